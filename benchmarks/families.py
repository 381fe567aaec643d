"""A wide set of seeded problems, on which `benchmarks.released` holds the errors of a release.

They use only the public interface, so that any release can run them. Changing one needs its frozen
errors to be made again.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import aslinearoperator

import modelcs as mc
from tests import instruments, pictures
from tests.problems import layers
from tests.real_signals import SIGNALS, load

Rng = np.random.Generator


class Case(NamedTuple):
    """A call of `recover`; or of `recover_batch`, if the options have `joint`."""

    A: Any
    y: np.ndarray
    x: np.ndarray
    options: dict[str, Any]


class Family(NamedTuple):
    """A way to draw problems, and how many seeds to run."""

    draw: Callable[[Rng], Case]
    seeds: int


def _ill_conditioned(m: int, n: int, rng: Rng) -> np.ndarray:
    rotation = np.linalg.qr(rng.standard_normal((m, m)))[0]
    return rotation * np.geomspace(1, 0.01, m) @ rng.standard_normal((m, n))


OPERATORS: dict[str, Callable[[int, int, Rng], Any]] = {
    "gaussian": lambda m, n, rng: rng.standard_normal((m, n)),
    "float32": lambda m, n, rng: rng.standard_normal((m, n), np.float32),
    "complex": lambda m, n, rng: mc.operators.gaussian(m, n, rng, complex),
    "dct": mc.operators.random_dct,
    "fourier": mc.operators.random_fourier,
    "masks": lambda m, n, rng: 1.0 * (rng.random((m, n)) < 0.5),
    "uneven": lambda m, n, rng: np.geomspace(1, 0.1, m)[:, None] * rng.standard_normal((m, n)),
    "ill-conditioned": _ill_conditioned,
    "expander": lambda m, n, rng: mc.operators.expander(m, n, 7, rng),
    "matrix-free": lambda m, n, rng: aslinearoperator(rng.standard_normal((m, n))),
    "per-column": lambda m, n, rng: mc.operators.per_column(
        rng.normal(size=(16, m // 16, n // 16))
    ),
}
AMPLITUDES: dict[str, Callable[[np.ndarray, Rng], np.ndarray]] = {
    "normal": lambda x, rng: x,
    "signs": lambda x, rng: np.sign(x),
    "positive": lambda x, rng: np.abs(x),
    "lognormal": lambda x, rng: np.sign(x) * rng.lognormal(0, 1.5, x.shape),
    "compressible": lambda x, rng: rng.permutation(
        rng.choice([-1, 1], x.size) / np.arange(1, x.size + 1)
    ).reshape(x.shape),
}
MODELS = {
    "6 of 256": mc.Sparse(256, 6),
    "10 of 200": mc.Sparse(200, 10),
    "20 of 1000": mc.Sparse(1000, 20),
    "80 of 1024": mc.Sparse(1024, 80),
    "400 of 16384": mc.Sparse(2**14, 400),
    "30 of 32 x 32": mc.Sparse((32, 32), 30),
    "one path": mc.CEMD((32, 8), 1, 6),
    "two paths": mc.CEMD((64, 16), 2, 20),
    "four paths": mc.CEMD((128, 64), 4, 256),
    "faulted paths": mc.GeneralizedCEMD((48, 12), 2, 16, [0, 1, 1.5, 1.7]),
    "tree": mc.Tree(1024, 60),
    "blocks": mc.Blocks(512, 8, 4),
    "runs": mc.Clusters(512, 30, 3),
    "separated": mc.Separated(600, 20, 15),
}


def _mixed(model: mc.Model, kind: str, m: int, snr_db: Any, amplitudes: str, rng: Rng) -> Case:
    A, x = OPERATORS[kind](m, model.size, rng), AMPLITUDES[amplitudes](model.sample(rng), rng)
    x = x.astype(np.float32) if kind == "float32" else x
    return Case(A, mc.measure(A, x, snr_db, rng), x, {"model": model})


def _spiked(name: str, snr_db: Any, gap: int | None, rng: Rng) -> Case:
    build, shape, k, usual = instruments.COHERENT[name]
    A, x = build(), instruments.spikes(shape, k, gap or usual, rng)
    return Case(A, mc.measure(A, x, snr_db, rng), x, {"model": mc.Sparse(shape, k)})


def _rings(rng: Rng) -> Case:
    A, x, model = instruments.rings(rng)
    return Case(A, A @ x.ravel(), x, {"model": model})


def _arrivals(snr_db: Any, rng: Rng) -> Case:
    A = np.exp(1j * np.pi * np.arange(16)[:, None] * np.sin(np.radians(np.arange(-60, 61))))
    x = np.zeros(121, complex)
    x[rng.integers(15, 40) + np.array([0, 30, 36])] = np.exp(2j * np.pi * rng.random(3))
    return Case(A, mc.measure(A, x, snr_db, rng), x, {"model": mc.Sparse(121, 3)})


def _points(rng: Rng) -> Case:
    x = instruments.spikes((96, 96), 60, 4, rng, signs=[1])
    A = mc.operators.convolution(instruments.psf(1.5), x.shape)
    return Case(A, mc.measure(A, x, 30, rng), x, {"model": mc.Sparse(x.shape, 60)})


def _calcium(rng: Rng) -> Case:
    A = np.tril(instruments.toeplitz(300, lambda lag: 0.95 ** abs(lag)))
    x = instruments.spikes(300, 8, 10, rng, signs=[1])
    options = {"model": mc.Sparse(300, 8), "values": "nonnegative", "offset": True}
    return Case(A, A @ x + rng.normal(2, 0.05, 300), x, options)


def _spoilt(draw: Callable[[Rng], Case], kind: str, rng: Rng) -> Case:
    """`draw` must be without noise. The good readings get 1% of it."""
    case = draw(rng)
    m, options = len(case.y), case.options
    rank = rng.permutation(m)
    levels = {
        "a few outliers": np.where(rank < 0.02 * m, 1e3, 1.0),
        "many outliers": np.where(rank < 0.15 * m, 1e3, 1.0),
        "Student's t": np.sqrt(2 / rng.chisquare(2, m)),
    }.get(kind, np.where(rank < m / 4, 30.0, 1.0))
    y = case.y + 0.01 * case.y.std() * levels * rng.standard_normal(m)
    weights = {"weights": levels**-2, "a mask": levels == 1}.get(kind)
    return case._replace(y=y, options=options | {"weights": weights})


def _channels(A: np.ndarray | None, k: int, count: int, snr_db: float, rng: Rng) -> Case:
    A, X = rng.standard_normal((32, 200)) if A is None else A, np.zeros((count, 200))
    X[:, rng.choice(200, k, replace=False)] = rng.standard_normal((count, k))
    Y = mc.measure(np.kron(np.eye(count), A), X, snr_db, rng).reshape(count, -1).T
    return Case(A, Y, X, {"model": mc.Sparse(200, k), "joint": True})


def _picture(name: str, instrument: Callable[..., Any], rng: Rng) -> Case:
    x = pictures.phantom(64) if name == "phantom" else pictures.photo(name, 64)
    A = instrument(64, rng)
    return Case(A, mc.measure(A, x, 40, rng), x, {"model": mc.Image(x.shape)})


def _in_wavelets(rng: Rng) -> Case:
    W, A = mc.operators.wavelet((64, 64)), mc.operators.random_dct(1200, 4096, rng)
    x = (W.H @ pictures.photo("camera", 64).ravel()).reshape(64, 64)
    return Case(A @ W, mc.measure(A @ W, x, 40, rng), x, {"model": mc.Tree(x.shape, 400)})


def _roughly(x: np.ndarray, paths: int, budget: int, rng: Rng) -> Case:
    model = mc.CEMD(x.shape, paths, budget)
    A = mc.operators.random_dct(2 * model.k, x.size, rng)
    return Case(A, mc.measure(A, x), x, {"model": model})


def _with(draw: Callable[[Rng], Case], rng: Rng, **options: Any) -> Case:
    case = draw(rng)
    if options.get("noise"):
        options["noise"] = np.linalg.norm(case.y - mc.measure(case.A, case.x))
    return case._replace(options=case.options | {"shape": case.options["model"].shape} | options)


def families() -> dict[str, Family]:
    """By name. Those of real signals are left out if their files are absent."""
    found: dict[str, Family] = {}

    def add(name: str, draw: Callable[[Rng], Case], seeds: int = 24, untold: bool = True) -> None:
        found[name] = Family(draw, seeds)
        if untold:
            found[f"{name}; no model"] = Family(partial(_with, draw, model=None), seeds)

    def mixed(
        model: str, kind: str, m: int, snr_db: Any, amplitudes: str = "normal"
    ) -> tuple[str, Callable[[Rng], Case]]:
        name = f"{model}, {kind}, m = {m}, {snr_db or 'inf'} dB, {amplitudes}"
        return name, partial(_mixed, MODELS[model], kind, m, snr_db, amplitudes)

    for model, kind, sizes, levels, seeds in [
        ("6 of 256", "gaussian", (30, 64), (None, 30, 15), 60),
        ("20 of 1000", "gaussian", (80, 100, 150), (None, 30), 24),
        ("20 of 1000", "gaussian", (300,), (50, 20, 10, 5), 24),
        ("80 of 1024", "dct", (210, 256), (None, 30), 16),
        ("400 of 16384", "dct", (2400,), (None, 25), 4),
        ("10 of 200", "gaussian", (2000,), (None, 10), 16),
        ("30 of 32 x 32", "dct", (140, 200), (30,), 16),
        ("one path", "gaussian", (24, 64), (None, 30), 60),
        ("two paths", "gaussian", (60, 70, 100), (None, 30), 24),
        ("two paths", "dct", (200,), (20, 10), 24),
        ("two paths", "per-column", (96, 224), (None, 30), 12),
        ("four paths", "dct", (480, 640, 1536), (None, 30), 6),
        ("faulted paths", "dct", (60, 120), (30,), 8),
        ("tree", "dct", (130, 160, 300), (30,), 16),
        ("blocks", "gaussian", (64, 160), (None, 30), 16),
        ("runs", "dct", (60, 160), (None, 30), 16),
        ("separated", "gaussian", (70, 160), (30,), 16),
    ]:
        for m in sizes:
            for snr_db in levels:
                add(*mixed(model, kind, m, snr_db), seeds)
    for kind in list(OPERATORS)[1:-1]:
        add(*mixed("20 of 1000", kind, 160, 40), 16)
        add(*mixed("two paths", kind, 90, None), 8, untold=False)
    add(*mixed("10 of 200", "masks", 1000, 40), 8)
    for amplitudes in ("signs", "lognormal", "compressible"):
        for snr_db in (None, 25):
            add(*mixed("20 of 1000", "gaussian", 200, snr_db, amplitudes), 16)
    add(*mixed("two paths", "gaussian", 80, None, "signs"), 16)
    add(*mixed("two paths", "gaussian", 110, 20, "signs"), 16)

    for m in (100, 200):
        name, draw = mixed("20 of 1000", "gaussian", m, 30)
        add(f"{name}; noise told", partial(_with, draw, noise=True), 16)
        for k in (5, 14, 30, 80):
            add(f"{name}; k = {k}", partial(_with, draw, model=mc.Sparse(1000, k)), 16, False)
    for given, wrong in [
        ("two paths", mc.CEMD((64, 16), 3, 30)),
        ("two paths", mc.CEMD((64, 16), 2, 6)),
        ("two paths", mc.CEMD((64, 16), 1, 10)),
        ("tree", mc.Tree(1024, 80)),
        ("tree", mc.Tree(1024, 45)),
        ("blocks", mc.Blocks(512, 8, 6)),
    ]:
        name, draw = mixed(given, "dct", 5 * MODELS[given].k, 25)
        add(f"{name}; {wrong}", partial(_with, draw, model=wrong), 12, untold=False)
    for m, snr_db in [(65, None), (80, 30), (200, 20)]:
        name, draw = mixed("20 of 1000", "gaussian", m, snr_db, "positive")
        add(f"{name}; sign told", partial(_with, draw, values="nonnegative"), 16)
    name, draw = mixed("two paths", "fourier", 50, 30)
    add(f"{name}; real", partial(_with, draw, values="real"), 12)
    for kind in ("gaussian", "masks"):
        name, draw = mixed("two paths", kind, 160, 30)
        add(f"{name}; offset", partial(_with, draw, offset=True, holdout=0.1), 8)
        for solver in ("htp", "am-iht", "am-cosamp", "model-iht", "model-cosamp"):
            add(f"{name}; {solver}", partial(_with, draw, solver=solver), 6, untold=False)
        for solver in ("message-passing", "sparse-bayes"):
            add(f"{name}; {solver}", partial(_with, draw, solver=solver), 8)

    for name in instruments.COHERENT:
        add(f"{name}, 40 dB", partial(_spiked, name, 40, None), 8)
        add(f"{name}, 15 dB", partial(_spiked, name, 15, None), 12)
    add("microscope, close spikes", partial(_spiked, "microscope", 30, 2), 16)
    add("seismic trace, close spikes", partial(_spiked, "seismic trace", 40, 3), 16)
    add("slow decay, no noise", partial(_spiked, "slow decay", None, 2), 8)
    add("thin rings", _rings, 8)
    add("arrivals", partial(_arrivals, None), 16)
    add("arrivals, 30 dB", partial(_arrivals, 30), 16)
    add("blurred points", _points, 4)
    add("calcium", _calcium, 12)

    clean = {
        "20 of 1000": mixed("20 of 1000", "gaussian", 200, None)[1],
        "two paths": mixed("two paths", "dct", 200, None)[1],
        "microscope": partial(_spiked, "microscope", None, None),
    }
    for name, draw in clean.items():
        for kind in ("a few outliers", "many outliers", "Student's t", "uneven noise", "weights"):
            add(f"{name}, {kind}", partial(_spoilt, draw, kind), 10, name == "20 of 1000")
        add(f"{name}, a mask", partial(_spoilt, draw, "a mask"), 10, untold=False)

    for count, k, snr_db in [(12, 20, 30), (3, 8, 20), (40, 24, 15)]:
        add(f"{count} channels", draw := partial(_channels, None, k, count, snr_db), 12)
        add(f"{count} channels; sparse-bayes", partial(_with, draw, solver="sparse-bayes"), 12)
    add("blurred channels", partial(_channels, instruments.blur(200, 3), 14, 4, 50), 12)
    for instrument in pictures.INSTRUMENTS:
        for name in ("camera", "phantom"):
            draw = partial(_picture, name, instrument)
            add(f"{name}, {instrument.__name__}", draw, 1, untold=name == "camera")
    add("camera in wavelets", _in_wavelets, 1)
    add("layers", partial(_roughly, layers(), 6, 60), 6)
    for name, (paths, budget, _) in SIGNALS.items():
        if (x := load(name)) is not None:
            add(name, partial(_roughly, x, paths, budget), 5)
    return found
