"""Telling a picture from a sparse signal, before either is recovered.

A sparse signal's spectrum is flat, and a picture's falls steeply. So the share of `A^H y` that lies
at the lowest frequencies is compared with the share that a white signal would put there.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backend import Array
from ..._models.image import extents, unfit
from ..._problem.problem import Problem

_MODES = 6  # cosines along each axis. What is constant along one is left out, as layers are so too.
# The factor between the odds of the two shares, which is 1 for a sparse signal. A third axis
# averages chance away, and half of it then suffices.
_STEEP = 5.0
_SLOW, _FALSE_ALARM = 1 / 16, 6.0  # cycles a sample, in a series; and standard deviations
_WHITE_PROBES = 4
_DARK, _MOSTLY = 0.05, 0.7  # a pixel that is nearly zero, and their share in a sparse signal


def may_be_picture(problem: Problem) -> bool:
    """Whether the signal has the shape of one."""
    return (
        not (unfit(problem.layout.shape) or problem.readings.is_paired) and problem.y.shape[1] == 1
    )


def looks_like_picture(problem: Problem) -> NDArray[np.bool_]:
    """Only a signal without a model may. It is judged along its two longest axes."""
    lengths = extents(problem.layout.shape)
    if problem.has_model or len(lengths) < 2 or not may_be_picture(problem):
        return np.zeros(1, bool)
    xp, axes = problem.backend.xp, sorted(np.argsort(lengths, kind="stable")[-2:].tolist())
    down, across = (problem.upload(_cosines(lengths[axis])) for axis in axes)

    def parts(back: Array) -> tuple[Array, Array]:
        back = xp.moveaxis(problem.layout.shaped(back), (axes[0] + 1, axes[1] + 1), (-2, -1))
        back = back - xp.mean(back, axis=-2, keepdims=True)
        back = back - xp.mean(back, axis=-1, keepdims=True)
        return down @ back @ across.T, back

    return _steepness(problem, parts) > _STEEP / (1 + (len(problem.layout.shape) > 2))


def looks_like_series(problem: Problem, _: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The same for one axis, whose spectrum may peak well away from zero."""
    backend, length = problem.backend, problem.layout.shape[0]
    count = int(_SLOW * length)

    def parts(back: Array) -> tuple[Array, Array]:
        back = backend.xp.moveaxis(problem.layout.shaped(back), 1, -1)
        spectra = backend.fft("fft", backend.cast(back, np.result_type(problem.real, 1j)), length)[
            ..., 1:
        ]
        return backend.xp.concat([spectra[..., :count], spectra[..., -count:]], axis=-1), spectra

    return _steepness(problem, parts) > 1 + max(_FALSE_ALARM / count**0.5, 1)


def may_be_series(problem: Problem) -> bool:
    """Whether the signal has one long axis, and no model."""
    (length, *others), is_open = extents(problem.layout.shape), not problem.has_model
    return is_open and not others and length >= 1 / _SLOW**1.5 and may_be_picture(problem)


def _steepness(problem: Problem, parts: Callable[[Array], tuple[Array, Array]]) -> NDArray[Any]:
    """The odds of the low one of two `parts` of `A^H y`, over those for a white signal."""
    backend, A = problem.backend, problem.system.weighted
    xp, dtype, (m, n) = backend.xp, backend.dtype(problem.y), A.shape
    white = np.random.default_rng(0).standard_normal((1, _WHITE_PROBES + 1, n), np.float32)
    white[:, 0] = 1
    made = _unit_sized(problem, A.forward(backend.upload(white, dtype)))
    # What the picture's mean would give, and an offset.
    levels = made[:, :1, :], A.measured(backend.full((1, 1, m), 1, dtype))

    def odds(rows: Array) -> NDArray[np.float64]:
        for level in levels:
            overlap = problem.count(rows * backend.conj(level))
            rows = rows - level * backend.divide(overlap, backend.row_energy(level))
        found = parts(_unit_sized(problem, A.adjoint(rows)))
        sums = [backend.row_energy(xp.reshape(u, (u.shape[0], -1))) for u in found]
        low, whole = backend.download(xp.stack(sums)).astype(float).reshape(2, rows.shape[0], -1)
        return np.mean(low / np.maximum(whole - low, 1e-300), axis=1)

    return odds(problem.y) / odds(made[:, 1:, :])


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
