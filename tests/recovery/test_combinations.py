"""Any combination of options works or is refused by name, and its result tells the truth."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import modelcs as mc
from modelcs.likelihoods import Clipped, Poisson, Quantized
from tests.instruments import psf, spikes
from tests.problems import error

SHAPE, N, M = (24, 16), 384, 288
MODELS = {
    "none": None,
    "sparse": mc.Sparse(SHAPE, 8),
    "paths": mc.CEMD(SHAPE, 1, 16),
    "picture": mc.Image(SHAPE),
}
OPERATORS = {
    "dense": lambda rng: rng.standard_normal((M, N)),
    "complex": lambda rng: mc.operators.gaussian(M, N, rng, complex),
    "masks": lambda rng: 1.0 * (rng.random((M, N)) < 0.5),
    "sparse": lambda rng: scipy.sparse.random_array((M, N), density=0.15, random_state=rng).tocsr(),
    "matrix-free": lambda rng: aslinearoperator(rng.random((M, N)) ** 3),
    "dct": lambda rng: mc.operators.random_dct(M, N, rng),
    "fourier": lambda rng: mc.operators.random_fourier(M, N, rng),
    "per-column": lambda rng: mc.operators.per_column(rng.random((16, 18, 24)) ** 3),
    "blur": lambda rng: mc.operators.convolution(psf(0.9), SHAPE),
    "tall": lambda rng: rng.standard_normal((2 * N, N)),
}
CHOICES = {
    "model": ["none", "none", "sparse", "paths", "paths", "picture"],
    "operator": list(OPERATORS),
    "likelihood": [None, None, "quantized", "dithered", "clipped", "counts"],
    "weights": [None, None, "uneven", "mask", "each"],
    "offset": [False, False, True, "columns"],
    "values": [None, None, "real", "nonnegative"],
    "signals": ["one", "one", "batch", "joint", "joint stack"],
    "outliers": [0, 0, 3],
    "holdout": [None, None, None, 0.1],
    "solver": ["auto"] * 7 + ["message-passing", "sparse-bayes", "htp"],
    "dtype": ["double", "double", "double", "single"],
}


class Case(NamedTuple):
    A: Any
    Y: np.ndarray
    X: np.ndarray
    matrices: np.ndarray
    """(signals, m, n)."""
    B: np.ndarray
    is_bad: np.ndarray
    options: dict[str, Any]


def _signals(rng, kind, count, is_complex):
    def amplitudes(size):
        turn = np.exp(2j * np.pi * rng.random(size)) if is_complex else 1
        return rng.uniform(0.7, 1.3, size) * turn

    if kind["model"] == "picture":
        block = np.outer(np.arange(24) > 10, np.arange(16) < 9).ravel()
        return (0.2 + block[:, None]) * amplitudes(count)
    if kind["model"] == "paths":
        support = np.equal.outer(np.arange(24), rng.integers(2, 6) + np.arange(16)).ravel()
    else:
        support = spikes(SHAPE, 8, 3, rng).ravel() != 0
    return support[:, None] * amplitudes((N, count))


def _instrument(rng, kind, Z):
    """A likelihood that suits the size of Z."""
    parts = np.append(Z.real, Z.imag) if np.iscomplexobj(Z) else Z.ravel()
    levels = np.linspace(parts.min(), parts.max(), 33)[1:-1]
    if kind == "dithered":
        return Quantized(levels + np.ptp(parts) / 32 * rng.uniform(-0.5, 0.5, (len(Z), 1)))
    if kind == "clipped":
        return Clipped(-np.inf, np.quantile(parts, 0.97))
    return {"quantized": Quantized(levels), "counts": Poisson(5), None: None}[kind]


def draw(seed):
    rng = np.random.default_rng(seed)
    kind = {name: options[rng.integers(len(options))] for name, options in CHOICES.items()}
    if kind["likelihood"] == "counts":
        kind["operator"] = rng.choice(["masks", "sparse", "matrix-free", "per-column", "blur"])
    if kind["signals"] == "joint stack":
        kind["operator"] = "masks" if kind["likelihood"] == "counts" else "dense"
    count, build = 1 if kind["signals"] == "one" else 3, OPERATORS[kind["operator"]]
    A = [build(rng) for _ in range(count)] if kind["signals"] == "joint stack" else build(rng)
    matrices = np.stack(A if isinstance(A, list) else [A @ np.eye(N)] * count)
    m, is_complex = matrices.shape[1], np.iscomplexobj(matrices)
    X = _signals(rng, kind, count, is_complex and kind["values"] is None)
    X *= 3000 if kind["likelihood"] == "counts" else 10.0 ** rng.integers(-3, 4)
    Z = np.einsum("tmn,nt->mt", matrices, X)
    B = np.ones((m, int(kind["offset"] is True)))
    if kind["offset"] == "columns":
        B = np.vander(np.linspace(0, 1, m), 3)
    Z = Z + B @ rng.uniform(0.5, 1, (B.shape[1], count)) * (size := Z.std())

    weights = {
        None: np.ones((m, 1)),
        "uneven": rng.choice([1, 0.1], (m, 1)),
        "mask": 1.0 * (rng.random((m, 1)) < 0.9),
        "each": rng.choice([1, 0.3, 0], (m, count), p=[0.6, 0.3, 0.1]),
    }[kind["weights"]]
    noise = rng.standard_normal((m, count, 2)) @ [1, 1j * is_complex] / (1 + is_complex) ** 0.5
    noise = (noise if is_complex else noise.real) * 0.005 * size / np.sqrt(weights + (weights == 0))
    is_bad = np.argsort(rng.random((m, count)), axis=0) < kind["outliers"]
    likelihood = _instrument(rng, kind["likelihood"], Z)
    Y = np.stack(
        [
            mc.measure(np.eye(m), z, rng=rng, likelihood=likelihood)
            for z in (Z + noise * (kind["likelihood"] != "counts") + 5 * size * is_bad).T
        ],
        axis=1,
    )
    if kind["dtype"] == "single":
        Y = Y.astype(np.complex64 if is_complex else np.float32)
    options = {name: kind[name] for name in ("values", "holdout", "solver")}
    options |= {"model": MODELS[kind["model"]], "shape": SHAPE, "likelihood": likelihood}
    options |= {"offset": B if kind["offset"] == "columns" else kind["offset"]}
    options |= {"weights": np.broadcast_to(weights, Y.shape), "joint": "joint" in kind["signals"]}
    return kind, Case(A, Y, X, matrices, B, is_bad, options)


def is_refused(kind):
    is_joint, is_greedy = "joint" in kind["signals"], kind["solver"] == "htp"
    if kind["model"] == "picture":
        return is_joint or kind["solver"] != "auto"
    return is_greedy and bool(is_joint or kind["likelihood"] or kind["model"] == "none")


def check(kind, case, result, at):
    """What one result says of its x; and its error."""
    x, y, truth = result.x.ravel(), case.Y[:, at], case.X[:, at]
    weights, missed = case.options["weights"][:, at], error(result.x.ravel(), truth)
    assert result.x.shape == result.support.shape == SHAPE
    assert np.isfinite(x).all()
    assert np.finfo(x.dtype).bits == (32 if kind["dtype"] == "single" else 64)
    assert kind["values"] is None or x.dtype.kind == "f"
    assert kind["values"] != "nonnegative" or x.min() >= 0
    assert not result.outliers[weights == 0].any()
    assert result.iterations == len(result.residuals)
    assert not result.converged
    assert (result.estimated_error is None) == (kind["holdout"] is None)
    if kind["solver"] == "htp" or isinstance(result.model, mc.Image):
        assert result.std is None
    else:
        assert np.isfinite(result.std).all()
        assert result.std.shape == SHAPE
    if not result.success:
        return missed

    assert missed < 0.2
    if result.std is not None:
        assert 0.2 < np.linalg.norm(x - truth) / np.linalg.norm(result.std) < 5
    if kind["offset"] is True and kind["operator"] == "per-column":
        baseline = np.repeat(result.offset, 18)
    else:
        baseline = case.B @ np.atleast_1d(result.offset) if kind["offset"] else result.offset
    left = (y - case.matrices[at] @ x - baseline) * np.sqrt(weights)
    if kind["likelihood"] is None:
        is_good = ~result.outliers & ~case.is_bad[:, at]
        assert 0.5 < np.linalg.norm(left[is_good]) / result.noise < 1.5
    else:
        assert np.median(np.abs(left)) < 0.1 * np.ptp(y.real)
    return missed


def run(seed):
    """The options, and the worst error; or None if they are refused, as they should be."""
    kind, case = draw(seed)
    if is_refused(kind):
        with pytest.raises(ValueError, match='solver="auto"'):
            mc.recover_batch(case.A, case.Y, **case.options)
        return kind, None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the result|estimated_error")
        results = mc.recover_batch(case.A, case.Y, **case.options)
    return kind, max(check(kind, case, result, at) for at, result in enumerate(results))


@pytest.mark.parametrize("seed", range(60))
def test_a_combination(seed):
    kind, missed = run(seed)
    if missed is not None and kind["solver"] == "auto":
        assert missed < 0.15
