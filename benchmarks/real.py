"""Real signals, from the folder that MODELCS_DATA names; random DCT, m = 2k."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import modelcs as mc
from tests.problems import error
from tests.real_signals import SIGNALS, load

from . import peers
from .common import main


def signals() -> Iterator[tuple[str, np.ndarray, mc.CEMD]]:
    """Each signal that is present, with its listed model."""
    for name, (per_column, budget, _) in SIGNALS.items():
        if (x := load(name)) is None:
            print(f"  {name}: skipped, as it is not in the folder that MODELCS_DATA names")
        else:
            yield name, x, mc.CEMD(x.shape, per_column, budget)


def measured(x: np.ndarray, model: mc.CEMD, seed: int) -> tuple[Any, np.ndarray]:
    """An operator and its measurements."""
    A = mc.operators.random_dct(2 * model.k, x.size, seed)
    return A, mc.measure(A, x)


def errors() -> None:
    """relative errors: the median and worst of five seeds by default, one seed for the others"""
    for name, x, model in signals():
        ours = [error(mc.recover(*measured(x, model, seed), model).x, x) for seed in range(5)]
        A, y = measured(x, model, 0)
        others = {s: error(mc.recover(A, y, model, s).x, x) for s in ("htp", "am-cosamp", "am-iht")}
        others["CoSaMP"] = error(mc.recover(A, y, mc.Sparse(x.shape, model.k), "model-cosamp").x, x)
        y = y.astype(np.result_type(y, float))
        others["L1"] = min(
            error(peers.l1_in_basis(A, y, x.shape, on), x) for on in ((), (1,), (0, 1))
        )
        listed = ", ".join(f"{solver} {value:.2f}" for solver, value in others.items())
        print(f"  {name}: {np.median(ours):.3f} (worst {max(ours):.3f}); {listed}", flush=True)


def selection() -> None:
    """the error with `select_cemd`'s model over that with the listed one"""
    for name, x, model in signals():
        A, y = measured(x, model, 0)
        chosen = mc.select_cemd(A, y, x.shape)
        ratio = error(mc.recover(A, y, chosen).x, x) / error(mc.recover(A, y, model).x, x)
        print(f"  {name}: {ratio:.2f} with {chosen}", flush=True)


def estimates() -> None:
    """how often `estimated_error` is within a factor of 1.5, with 38 or more rows kept back"""
    ratios: dict[str, list[float]] = {"real": [], "noise given": [], "noise not given": []}
    for _, x, model in signals():
        for seed in range(5):
            result = mc.recover(*measured(x, model, seed), model, holdout=0.1)
            ratios["real"].append(result.estimated_error / error(result.x, x))
    model = mc.CEMD((128, 32), 4, 128)
    for rng in np.random.default_rng(0).spawn(30):
        A, x = mc.operators.random_dct(3 * model.k, model.size, rng), model.sample(rng)
        y = mc.measure(A, x, 26, rng)
        for label, noise in (("noise given", 0.05 * np.linalg.norm(y)), ("noise not given", None)):
            result = mc.recover(A, y, model, holdout=0.1, noise=noise)
            ratios[label].append(result.estimated_error / error(result.x, x))
    for label, found in ratios.items():
        close = np.abs(np.log(found)) < np.log(1.5)
        print(f"  {label}: {close.sum()}/{len(found)}, median ratio {np.median(found or [0]):.2f}")


if __name__ == "__main__":
    main(errors, selection, estimates)
