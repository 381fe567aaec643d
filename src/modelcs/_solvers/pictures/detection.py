"""Telling a picture from a sparse signal, before either is recovered.

A sparse signal's spectrum is flat, and a picture's falls steeply. So the share of `A^H y` that lies
at the lowest frequencies is compared with the share that a white signal would put there.
"""

import numpy as np
from numpy.typing import NDArray

from ..._backend import Array
from ..._models.image import extents, unfit
from ..._problem.problem import Problem

_MODES = 6  # cosines along each axis. What is constant along one is left out, as layers are so too.
_STEEP = 5.0  # the factor between the odds of the two shares, which is 1 for a sparse signal
_WHITE_PROBES = 4
_DARK, _MOSTLY = 0.05, 0.7  # a pixel that is nearly zero, and their share in a sparse signal


def may_be_picture(problem: Problem) -> bool:
    """Whether the signal has the shape of one."""
    return (
        not (unfit(problem.layout.shape) or problem.readings.is_paired) and problem.y.shape[1] == 1
    )


def looks_like_picture(problem: Problem) -> NDArray[np.bool_]:
    """Only a signal without a model may."""
    if problem.has_model or not may_be_picture(problem) or len(problem.layout.shape) != 2:
        return np.zeros(1, bool)
    backend, A, layout = problem.backend, problem.system.weighted, problem.layout
    xp, dtype, (m, n) = backend.xp, backend.dtype(problem.y), A.shape
    white = np.random.default_rng(0).standard_normal((1, _WHITE_PROBES + 1, n), np.float32)
    white[:, 0] = 1
    made = _unit_sized(problem, A.forward(backend.upload(white, dtype)))
    # What the picture's mean would give, and an offset.
    levels = made[:, :1, :], A.measured(backend.full((1, 1, m), 1, dtype))
    down, across = (backend.upload(_cosines(size), dtype) for size in layout.shape)

    def odds(rows: Array) -> NDArray[np.float64]:
        for level in levels:
            overlap = problem.count(rows * backend.conj(level))
            rows = rows - level * backend.divide(overlap, backend.row_energy(level))
        back = layout.shaped(_unit_sized(problem, A.adjoint(rows)))
        back = back - xp.mean(back, axis=1, keepdims=True)
        back = back - xp.mean(back, axis=2, keepdims=True)
        sums = [xp.sum(backend.energy(u), axis=(1, 2)) for u in (down @ back @ across.T, back)]
        low, whole = backend.download(xp.stack(sums)).astype(float).reshape(2, rows.shape[0], -1)
        return np.mean(low / np.maximum(whole - low, 1e-300), axis=1)

    return odds(problem.y) > _STEEP * odds(made[:, 1:, :])


def _cosines(size: int) -> NDArray[np.float64]:
    phases = np.pi / size * np.outer(np.arange(1, _MODES), np.arange(size) + 0.5)
    return np.cos(phases) * (2 / size) ** 0.5


def _unit_sized(problem: Problem, rows: Array) -> Array:
    xp = problem.backend.xp
    return problem.backend.divide(rows, xp.max(xp.abs(rows), axis=2, keepdims=True))


def is_mostly_dark(problem: Problem, x: Array) -> NDArray[np.bool_]:
    """Whether a recovered picture is so nearly sparse that another model may do better."""
    (dark,) = problem.fetch(problem.count(problem.backend.xp.abs(_unit_sized(problem, x)) < _DARK))
    return dark > _MOSTLY * x.shape[2]
