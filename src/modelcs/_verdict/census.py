"""Counting a fit's entries, and the noise that they leave.

A fit on a well-chosen support understates the noise, since its weakest entries were picked for
fitting it. So entries that chance could have made are counted back into the residual, until the
two agree. A wrong answer has many such entries, and its residual then grows to its true size.

Entries that were missed lie below the level at which an entry is found, and the sizes of those
above it say how many to expect there.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import over_channels
from .._problem.answers import Fit
from .._problem.problem import Problem, relative
from .._problem.routing import band_of
from .description import Entries
from .whiteness import neighbours_agree

_CROWDED = 3  # readings for each entry


class Sums(NamedTuple):
    """Sums for each signal, on the host. Energies are means over the channels."""

    energy: NDArray[np.float64]
    """Of the residual."""
    whole: NDArray[np.float64]
    """The same with the readings that no signal could explain."""
    squares: NDArray[np.float64]
    """Of the readings' energies."""
    seen: NDArray[np.float64]
    """The gradient's energy."""
    seen_squares: NDArray[np.float64]
    largest: NDArray[np.float64]
    """The most that a column would take from the residual, if it were orthogonal to the fit's."""
    is_smooth: NDArray[np.float64]


class Census(NamedTuple):
    """What a fit's entries and its residual say of each other."""

    size: NDArray[np.float64]
    """How many entries it has."""
    is_strong: NDArray[np.bool_]
    """For each of them: whether it gains more than chance would."""
    strong: NDArray[np.float64]
    """How many do."""
    hidden: NDArray[np.float64]
    """How many more to expect below the `level`."""
    log_odds: NDArray[np.float64]
    """That they are the head of a compressible signal, and the residual its tail."""
    level: NDArray[np.float64]
    """The gain that chance reaches, in noise variances."""
    s: NDArray[np.float64]
    """As `Problem.sparsity_factor`."""
    variance: NDArray[np.float64]
    """Of the noise."""
    noise: NDArray[np.float64]
    """Its norm, relative to y."""
    share: NDArray[np.float64]
    """The same, relative to the informative part of y."""


def rounding_floor(problem: Problem, misfit: NDArray[Any]) -> NDArray[np.float64]:
    """The energy of `A x` below which an entry of a fit is only rounding."""
    rounding = 100 * np.minimum(misfit, problem.tolerances.exact) + 100 * np.finfo(problem.real).eps
    return (np.minimum(rounding, 1e-3) * problem.y_norm) ** 2


def sums_of(problem: Problem, fit: Fit) -> Sums:
    backend, readings = problem.backend, problem.energy(fit.residual)
    xp, energy = backend.xp, problem.count(readings)
    sums = [energy, energy + over_channels(problem.unexplained), backend.row_energy(readings)]
    if fit.gradient is None:  # every fit is exact
        return Sums(*problem.fetch(*sums), *np.zeros((4, energy.shape[0])))
    seen = problem.energy(fit.gradient)
    gains = problem.energy(problem.feasible(fit.gradient, fit.x)) if problem.nonnegative else seen
    if not isinstance(problem.system.energies, float):
        gains = backend.divide(gains, problem.system.energies)
    sums += [problem.count(seen), backend.row_energy(seen), xp.max(gains, axis=2, keepdims=True)]
    has_blocks = problem.system.blocks > 1
    is_smooth = energy < 0 if has_blocks else neighbours_agree(problem, fit.gradient)
    return Sums(*problem.fetch(*sums, is_smooth))


def evened(problem: Problem, fit: Fit, left: Sums, entries: Entries) -> Sums:
    """In a band, a crowded fit leaves far more of the noise at the ends than in the middle."""
    is_crowded = _CROWDED * entries.total() > problem.system.readings
    if fit.gradient is None or not is_crowded.any() or not (band := band_of(problem)):
        return left
    backend, even = problem.backend, []
    for values, usual in zip(
        (fit.residual, fit.gradient), band.left_by_fit(fit.support, problem.unit), strict=True
    ):
        even.append(backend.divide(values, backend.xp.sqrt(usual)))
    own = sums_of(problem, fit.replace(residual=even[0], gradient=even[1]))
    rows, columns = left.energy / own.energy, left.seen / own.seen
    squares = own.squares * rows**2, left.seen, own.seen_squares * columns**2, own.largest * columns
    found = Sums(left.energy, left.whole, *squares, left.is_smooth)
    return Sums(*np.where(is_crowded, found, left))


def entries_of(problem: Problem, fit: Fit, misfit: NDArray[Any]) -> Entries:
    """Without the zeros up to rounding that fill a model which is too large."""
    backend, (count, _, n), energies = problem.backend, fit.x.shape, problem.system.energies
    signals, places = np.divmod(backend.download(fit.support).ravel().nonzero()[0], n)
    values = np.abs(backend.download(fit.x)[signals, :, places]).astype(float)
    sizes = np.vecdot(values, values) / values.shape[1]
    lengths: Any = 1.0
    if not isinstance(energies, float):
        lengths = np.broadcast_to(backend.download(energies)[:, 0], (count, n))[signals, places]
    floor = rounding_floor(problem, misfit)
    return Entries(signals, places, sizes, count).where(sizes * lengths > floor[signals])


def census_of(
    problem: Problem, entries: Entries, left: Sums, is_close: NDArray[np.bool_]
) -> Census:
    m, n, size = problem.system.readings, problem.system.shape[1], entries.total()
    s = left.seen / np.maximum(n - size, 1) * np.maximum(m - size, m / 10) / left.energy
    gains = entries.energies * np.where(is_close | (size >= n) | ~(s > 0), 1, s)[entries.signals]
    cost = np.log(n / np.maximum(size, 1)) + 1  # what naming an entry takes, as a log likelihood
    if problem.has_model:
        cost = np.minimum(cost, problem.model.log_size / problem.model.k)
    level = problem.chance(cost + 1)
    # Among parallel columns, sparse Bayes has weighed each entry already.
    is_weighed = problem.is_parallel | is_close
    is_strong, count, variance = _strong(entries, gains, left.energy, m, level * ~is_weighed)
    hidden, log_odds = _hidden(problem, entries, gains / variance[entries.signals], level)
    hidden = hidden * ~is_weighed
    noise = share = relative(problem, m * variance + left.whole - left.energy)
    if not problem.has_parallel:  # a large mean in A adds to y, but says nothing of the entries
        informative = relative(problem, entries.total(gains) * m / np.maximum(m - size, 1))
        share = noise / np.minimum(informative, 1)
    return Census(size, is_strong, count, hidden, log_odds, level, s, variance, noise, share)


def _strong(
    entries: Entries, gains: NDArray[Any], left: NDArray[Any], m: NDArray[Any], level: NDArray[Any]
) -> tuple[NDArray[np.bool_], NDArray[np.float64], NDArray[np.float64]]:
    """Which entries gain over `level` times the noise's variance, how many, and that variance."""
    is_strong = np.ones(len(gains), bool)
    while True:
        count = entries.total(is_strong)
        variance = (left + entries.total(gains * ~is_strong)) / np.maximum(m - count, 1)
        if not (is_weak := is_strong & (gains < (level * variance)[entries.signals])).any():
            return is_strong, count, variance
        is_strong &= ~is_weak


def _hidden(
    problem: Problem, entries: Entries, scores: NDArray[Any], level: NDArray[Any]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """From energies in noise variances: how many entries Gaussian amplitudes would hide below the
    `level`, and the log odds that those above it are rather the head of a compressible signal.

    In units t of the level, Gaussian amplitudes have energies with a gamma density, and sizes that
    fall as 1 / i have the density `t^-1.5 / 2`. Peaks of the noise add to both.
    """
    from scipy.special import gammaincc

    shape, rate = problem.y.shape[1] / 2, problem.half * level
    t = scores / level[entries.signals]
    above, t = entries.where(t > 1), t[t > 1]
    count, own = above.total(), above.signals
    ratio = shape * count / np.maximum(above.total(t), 1e-300)
    seen = gammaincc(shape, ratio)
    logs = shape * np.log(ratio[own] * t) - ratio[own] * t - math.lgamma(shape)
    peaks = problem.system.shape[1] * gammaincc(problem.half, rate) * rate / count
    junk = peaks[own] * np.exp(rate[own] * (1 - t))
    odds = (t**-1.5 / 2 + junk) / (np.exp(logs) / (t * seen[own]) + junk)
    return count * (1 - seen), above.total(np.log(odds))
