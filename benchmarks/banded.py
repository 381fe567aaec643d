"""Banded designs beside dense ones. Signals have four paths in 128 rows."""

import time
import warnings

import numpy as np
from loky import get_reusable_executor
from threadpoolctl import threadpool_limits

import modelcs as mc
from tests.problems import error

from .common import in_new_process, main
from .real import signals


def _trial(design: str, model: mc.Model, ratio: float, snr_db: float | None, seed: int) -> tuple:
    rng, m = np.random.default_rng(seed), int(ratio * model.k)
    size = model.shape if design == "banded" else model.size
    A, x = getattr(mc.operators, design)(m, size, rng=rng), model.sample(rng)
    y, start = mc.measure(A, x, snr_db, rng), time.perf_counter()
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        return error(mc.recover(A, y, model).x, x), time.perf_counter() - start


def fewest() -> None:
    """Of eight runs, those that are exact or within 0.03; and the median seconds on one core."""
    paths, plain = mc.CEMD((128, 128), 4, 512), mc.Sparse((128, 128), 512)
    for model, ratio, snr_db in [
        (paths, 1.45, None),
        (paths, 1.55, None),
        (paths, 1.65, 40),
        (plain, 2.4, None),
    ]:
        for design in ("banded", "random_dct"):
            jobs = [(design, model, ratio, snr_db, seed) for seed in range(8)]
            errors, took = np.array(
                list(get_reusable_executor().map(_trial, *zip(*jobs, strict=True)))
            ).T
            count = np.sum(errors < (0.03 if snr_db else 1e-6))
            print(
                type(model).__name__, ratio, snr_db, f"{design}: {count}, {np.median(took):.1f} s"
            )


def _long(columns: int, ratio: float, width: int | None) -> None:
    took, peak = in_new_process(
        f"model = mc.CEMD((128, {columns}), 4, {4 * columns})\n"
        f"A = mc.operators.banded(int({ratio} * model.k), model.shape, {width}, rng=0)\n"
        "y = mc.measure(A, x := model.sample(1))\n"
        "def work(): assert np.allclose(mc.recover(A, y, model).x, x, atol=1e-5)"
    )
    print(f"{columns} columns at {ratio}k: exact in {took:.0f} s and {peak:.2f} GiB", flush=True)


def growth() -> None:
    """Ten times the columns, at one width."""
    for columns in (400, 4000):
        _long(columns, 1.55, 24)


def million() -> None:
    """A million unknowns. This takes about ten minutes."""
    _long(8192, 1.34, None)


def real() -> None:
    """Errors on real signals at m = 2k, and seconds: a band, and a random DCT."""
    for name, x, model in signals():
        m, figures = 2 * model.k, []
        for A in (mc.operators.banded(m, x.shape, rng=0), mc.operators.random_dct(m, x.size, 0)):
            start, found = time.perf_counter(), mc.recover(A, mc.measure(A, x), model).x
            figures.append(f"{error(found, x):.2f} in {time.perf_counter() - start:.1f} s")
        print(name, *figures, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(fewest, growth, real, million)
