"""Seeded problems of every kind, half of them too hard, on which to count false successes."""

from typing import Any, NamedTuple

import numpy as np

import modelcs as mc
from tests.instruments import blur, low_pass, on_true_support, ricker, toeplitz, tomograph
from tests.problems import error

# Each model, and the measurements for each entry at which half of its exact signals are recovered.
MODELS = [
    (mc.Sparse(600, 20), 3.3),
    (mc.Sparse(400, 6), 4.3),
    (mc.CEMD((48, 16), 2, 24), 1.8),
    (mc.Tree(512, 40), 1.8),
    (mc.Blocks(512, 8, 4), 1.6),
    (mc.Clusters(400, 30, 3), 1.6),
]
SNRS = [None, None, 50, 40, 30, 25, 20, 15]


class Case(NamedTuple):
    kind: str
    A: Any
    y: np.ndarray
    model: mc.Model
    x: np.ndarray
    options: dict


def _mixing(rng, is_hard):
    model, threshold = MODELS[rng.integers(len(MODELS))]
    m = round(model.k * threshold * (rng.uniform(0.65, 1.05) if is_hard else rng.uniform(1.5, 3)))
    n, kind = model.size, rng.choice(["gaussian", "dct", "fourier", "masks", "uneven", "expander"])
    build = {
        "gaussian": lambda: rng.standard_normal((m, n)),
        "dct": lambda: mc.operators.random_dct(m, n, rng),
        "fourier": lambda: mc.operators.random_fourier(m, n, rng),
        "masks": lambda: 1.0 * (rng.random((m, n)) < 0.5),
        "uneven": lambda: np.geomspace(1, 0.2, m)[:, None] * rng.standard_normal((m, n)),
        "expander": lambda: mc.operators.expander(m, n, 7, rng),
    }
    return kind, build[kind](), model


def _by_column(rng, is_hard):
    rows = rng.integers(3, 5) if is_hard else rng.integers(8, 16)
    A = mc.operators.per_column(rng.standard_normal((16, rows, 48)))
    return "per column", A, MODELS[2][0]


def _instrument(rng, is_hard):
    kind = rng.choice(["blur", "wavelet", "low pass", "tomography"])
    if kind == "blur":
        return kind, blur(200, 4 if is_hard else 1.5), mc.Sparse(200, 24 if is_hard else 6)
    if kind == "wavelet":
        A = toeplitz(200, lambda lag: ricker(lag, 10 if is_hard else 30))
        return kind, A, mc.Sparse(200, 24 if is_hard else 6)
    if kind == "low pass":
        return kind, low_pass(200, 14 if is_hard else 40), mc.Sparse(200, 10 if is_hard else 6)
    A = tomograph(16, np.linspace(0, np.pi, 2 if is_hard else 6, endpoint=False) + 0.3)
    return kind, A, mc.Sparse((16, 16), 20 if is_hard else 10)


def draw(seed):
    """Odd seeds are too hard. A quarter of the noisy problems state their noise."""
    rng = np.random.default_rng(seed)
    make = rng.choice([_mixing, _by_column, _instrument], p=[0.6, 0.1, 0.3])
    kind, A, model = make(rng, seed % 2)
    x, snr = model.sample(rng), SNRS[rng.integers(len(SNRS))]
    x = np.sign(x) * (0.5 + np.abs(x) / 2) if rng.random() < 0.3 else x
    y = mc.measure(A, x, snr, rng)
    options = {"noise": np.linalg.norm(y - mc.measure(A, x))} if snr and rng.random() < 0.25 else {}
    return Case(kind, A, y, model, x, options)


def outcome(case):
    """Whether the result is a success, whether it is wrong, and whether it is as good as can be."""
    result = mc.recover(case.A, case.y, case.model, **case.options)
    found, oracle = error(result.x, case.x), error(on_true_support(case.A, case.y, case.x), case.x)
    return result.success, found > max(0.1, 3 * oracle), found <= max(1.3 * oracle, 1e-6)
