"""Tests of an answer: is it exact, could it be luck, and is what it leaves white?"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array
from .answers import Answer, Fit
from .problem import Problem

FEWEST_SPARE = 24
"""Real measurements beyond a fit's entries. With fewer, a missed entry passes for noise."""
_STRONG = 12  # the energy, in noise variances, from which an entry is seldom chance
_FALSE_ALARM = 6.0  # standard deviations, at which chance correlations practically never count
_IMPOSSIBLE = 100.0  # an energy, in variances: ten standard deviations
_TAIL_ALARM = 4.0  # likewise for the kurtosis, whose false alarm costs only time


def is_exact(problem: Problem, answer: Answer) -> bool:
    """Whether a signal in the model explains y to the tolerance, and not by luck."""
    is_close = isinstance(answer, Fit) and answer.residual <= problem.tolerances.exact
    return is_close and is_significant(problem, answer)


def is_significant(problem: Problem, fit: Answer) -> bool:
    """Whether a fit is too close to be luck.

    A wrong support with f entries fits r independent measurements to a relative residual of rho
    with a probability of about `rho ** (r - f)`, and there are `exp(log_size)` supports to try.
    """
    if not fit.residual < 1:
        return False
    used = problem.backend.download(problem.layout.shaped(fit.x != 0))[0]
    needed = problem.log_size / -math.log(max(fit.residual, 1e-16))
    return _has_spare_rows(problem, used, needed)


def _has_spare_rows(problem: Problem, used: NDArray[np.bool_], needed: float) -> bool:
    """Whether each block has more independent rows than entries in use, by `needed` in all."""
    system, blocks = problem.system, problem.A.blocks
    # The spectrum is dear, and a solver that needs no whitening has not paid for it.
    if system.shows_rank(int(used.sum() + needed) + 1):
        return True
    rows, columns = (count / blocks for count in problem.A.shape)
    free = np.count_nonzero(used.reshape(-1, blocks), axis=0)
    ranks = system.ranks(exact=bool((free > 0.7 * system.ranks()).any()))
    spare = np.where(ranks > columns - 0.5, rows, ranks) - free
    return bool((spare[free > 0] >= 0.5).all() and spare.sum() >= needed)


def is_in_model(problem: Problem, fit: Answer) -> bool:
    """Whether the model holds all entries that stand out from the residual.

    A user's tail oracle may answer in a larger model, and fill it up with entries near zero.
    """
    sizes = np.abs(problem.backend.download(problem.layout.shaped(fit.x)))[0]
    return problem.model.contains(sizes > 10 * max(fit.residual, 1e-14) * sizes.max())


def neighbours_agree(problem: Problem, values: Array) -> Array:
    """Whether adjacent entries of `values`, (signals, n), are correlated far beyond chance."""
    backend, (m, n), count = problem.backend, problem.A.shape, values.shape[0]
    xp, found = backend.xp, backend.full((count, 1), False, bool)
    if problem.system.coherence.closest:  # then they would be, whatever the signal
        return found
    rows, energy = xp.reshape(problem.layout.shaped(values), (count, n)), backend.row_energy(values)
    for lag in {1, problem.layout.shape[-1]} - {n}:
        products = backend.conj(rows[:, lag:]) * rows[:, : n - lag]
        # Rows of a transform give all neighbours the same chance overlap, of about (4m) ** -0.5.
        chance = _FALSE_ALARM**2 * (backend.row_energy(products) + energy**2 * (0.25 / m))
        found = found | (backend.energy(xp.sum(products, axis=1, keepdims=True)) > chance)
    return found


def has_huge_entry(problem: Problem, x: Array, energy: Array) -> Array:
    """Whether x has an entry that k Gaussian amplitudes of that total `energy` never have."""
    largest = problem.backend.xp.max(problem.backend.energy(x), axis=1, keepdims=True)
    return largest > energy * (_IMPOSSIBLE / problem.model.k)


def has_heavy_tail(problem: Problem, values: Array) -> Array:
    """Whether the kurtosis of each row exceeds a Gaussian's, whose sample variance is 24 / n."""
    backend, n = problem.backend, values.shape[1]
    energy, gaussian = backend.energy(values), 2 if backend.is_complex(values) else 3
    kurtosis = n * backend.row_energy(backend.divide(energy, backend.row_energy(values)))
    return kurtosis > gaussian + 0.1 + _TAIL_ALARM * math.sqrt(24 / n)


class Entries(NamedTuple):
    """Each is (signals, 1)."""

    total: Array
    """How many there are, with those that the noise hides."""
    is_crowded: Array
    """Whether more lie just above the noise than Gaussian amplitudes have.

    The tail of a compressible signal comes back through the adjoint as white as noise. This crowd
    is what gives it away.
    """


def count_entries(problem: Problem, energy: Array) -> Entries:
    """From the entries' energies in noise variances, (signals, n)."""
    backend, strong = problem.backend, energy > _STRONG
    xp, count = backend.xp, problem.count(strong)
    near, power = problem.count(strong & (energy < 4 * _STRONG)), backend.keep(energy, strong)
    # Gaussian amplitudes of deviation s have the density 0.8 / s near zero. So many therefore lie
    # within a factor of two above the level, and about as many are hidden below it.
    expected = 0.8 * count * xp.sqrt(backend.divide(_STRONG * count, problem.count(power)))
    return Entries(count + expected, near > 2.2 * expected + 2 * xp.sqrt(expected) + 2)
