"""How few measurements each solver needs for signals in the model, with default options."""

from collections.abc import Callable
from typing import Any

import numpy as np

import modelcs as mc
from tests.instruments import on_true_support
from tests.problems import error, two_paths

from . import peers
from .common import main

MODEL, NARROW = mc.CEMD((128, 64), 4, 256), mc.CEMD((128, 32), 4, 128)
TRIALS = 20


def rate(
    model: mc.Model, m: int, solver: str, trials: int, threshold: float, **options: Any
) -> str:
    """Solved trials, out of all. No failure may claim to have converged."""
    sweep = mc.simulate.sweep(model, m, solver, trials=trials, progress=False, **options)
    assert not [r for r in sweep.records if r["status"] == "converged" and r["error"] > 1e-4]
    return f"{sweep.success_rates(threshold)[0]['successes']}/{trials}"


def compare(label: str, model: mc.CEMD, m: int, make: Callable, signal: Callable) -> None:
    """The default solver to an error of 1e-6, and the others to 0.05."""
    options = {"operator": make, "signal": signal}
    rates = {"auto": rate(model, m, "auto", TRIALS, 1e-6, **options)}
    for solver in ("htp", "am-cosamp", "am-iht"):
        rates[solver] = rate(model, m, solver, TRIALS, 0.05, **options)
    plain = mc.Sparse(model.shape, model.k)
    rates["CoSaMP"] = rate(plain, m, "model-cosamp", TRIALS, 0.05, **options)
    for peer in (peers.omp, peers.basis_pursuit):
        wins = 0
        for rng in np.random.default_rng(0).spawn(TRIALS):
            A, x = np.array(make(m, model.size, rng)), signal(rng).ravel()
            wins += error(peer(A, A @ x, model.k), x) < 0.05
        rates[peer.__name__] = f"{wins}/{TRIALS}"
    print(f"  {label}:", ", ".join(f"{name} {value}" for name, value in rates.items()), flush=True)


def thresholds() -> None:
    """128 x 64, s = 4, B = 256, without noise"""
    for make in (mc.operators.random_dct, mc.operators.gaussian):
        compare(f"{make.__name__}, normal, 1.8k", MODEL, 461, make, MODEL.sample)
        compare(
            f"{make.__name__}, signs, 2.3k",
            MODEL,
            589,
            make,
            lambda g: np.sign(MODEL.sample(g)),
        )


def two_path() -> None:
    """the two-path problem, Gaussian A"""
    x, model = two_paths()
    compare("m = 60", model, 60, mc.operators.gaussian, lambda _: x)
    for solver, m in (("model-cosamp", 60), ("htp", 85), ("am-cosamp", 110), ("am-iht", 170)):
        print(f"  {solver}, m = {m}:", rate(model, m, solver, 100, 0.05, signal=lambda _: x))


def structured_operators() -> None:
    """128 x 32, s = 4, B = 128"""

    def blocks(m: int, n: int, rng: np.random.Generator) -> Any:
        return mc.operators.per_column(rng.standard_normal((32, m // 32, 128)))

    compare("10 rows a column", NARROW, 320, blocks, NARROW.sample)
    print(
        "  RIP-1, degree 7, 8k:", rate(NARROW, 1024, "am-iht-rip1", 40, 1e-6, operator="expander")
    )


def noise() -> None:
    """5% noise at m = 3k: the error over that of least squares on the true support"""
    ratios = []
    for rng in np.random.default_rng(0).spawn(36):
        A, x = mc.operators.random_dct(3 * MODEL.k, MODEL.size, rng), MODEL.sample(rng)
        y = mc.measure(A, x, -20 * np.log10(0.05), rng)
        yardstick = on_true_support(A, y, x)
        ratios.append(error(mc.recover(A, y, MODEL).x, x) / error(yardstick, x))
    print(f"  median {np.median(ratios):.2f}, worst {max(ratios):.2f}")


if __name__ == "__main__":
    main(thresholds, two_path, structured_operators, noise)
