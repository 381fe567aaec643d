"""Problems whose likelihood is being learned: their stand-in changes between iterations.

A solver gives a `LeftOut` with each iterate, and the loop then has the problem `informed`. The
units of x stay as they are. Figures for solvers are (signals, 1, 1).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array
from .._likelihoods.likelihood import Likelihood
from .answers import Answers, Fit
from .problem import Problem, relative

# The most readings that may dwarf the rest. Where each sees few entries, most may see none.
_TRIM, _LOCAL_TRIM = 0.3, 0.1


class LeftOut(NamedTuple):
    """How all other readings predict each row of y, in the problem's units."""

    errors: Array
    variances: Array
    """If all rows share one, so do the next sites, and the system need not change."""

    @classmethod
    def of(cls, residual: Array, noise: Array, odds: Array) -> "LeftOut":
        """From a linear fit in which each row has a leverage h, with the `odds` `h / (1 - h)`."""
        return cls(residual * (1 + odds), noise * odds)


def learning(problem: Problem, is_robust: bool, share: float = 1.0) -> Problem:
    """The problem under its first sites, for noise that starts at a `share` of the power of z.

    If it `is_robust`, readings that dwarf the rest are wrong from the start.
    """
    A = problem.readings.A
    is_local = is_robust and (A.blocks > 1 or A.sparse_columns() or problem.has_parallel)
    trim = is_robust * (_LOCAL_TRIM if is_local else _TRIM)
    likelihood, stand_in = problem.readings.first_sites(problem.stand_in.given, trim, share)
    return problem.under(stand_in).replace(likelihood=likelihood)


def informed(problem: Problem, left_out: LeftOut) -> Problem:
    """The problem under its next sites. This makes one transfer from the device."""
    backend, readings, old = problem.backend, problem.readings, _likelihood(problem)
    (errors, variances), weights, xp = left_out, problem.stand_in.weights, backend.xp
    is_shared = variances.shape[2] == 1
    variances = xp.broadcast_to(backend.cast(variances, backend.dtype(errors)), errors.shape)
    missed, parts = np.split(readings.on_host(xp.concat([errors, variances], axis=1)), 2, axis=1)
    units = problem.norm_unit[:, None, None] / old.unit / np.sqrt(np.where(weights > 0, weights, 1))
    new = old.learned(old.values - missed * units, (parts.real + parts.imag) * units**2)
    new = new.matched(weights if is_shared else None)
    stand_in, system = new.stand_in(weights), problem.system
    if is_shared:
        stand_in = stand_in.replace(weights=weights)
    else:
        system = readings.reweighted(system, stand_in.weights / problem.top_weight)
    y = system.weighted.measured(readings.seen_as(stand_in.values).y) / problem.unit
    return problem.replace(likelihood=new, stand_in=stand_in, system=system, y=y)


def adopted(problem: Problem, answers: Answers, source: Problem) -> Answers:
    """The answers to a `source` that has other weights, in the problem's own terms."""
    units = (each.system.scale * each.unit for each in (source, problem))
    factor = problem.backend.divide(*units)
    fit = problem.first(Fit(answers.x * factor, answers.support, problem.y))
    misfit = relative(problem, problem.fetch(problem.left(fit.residual).mT).mean(axis=0))
    variance = None if answers.variance is None else answers.variance * factor**2
    return answers.replace(**vars(fit), misfit=misfit, variance=variance, noise=0 * misfit)


def first_power(problem: Problem) -> Array:
    """The mean power of a row of `A x`, as a new likelihood expects it."""
    likelihood = _likelihood(problem)
    power = likelihood.average(likelihood.spread * problem.stand_in.weights)[:, 0, 0]
    return _by_row(problem, power * (likelihood.unit[:, 0, 0] / problem.norm_unit) ** 2)


def noise(problem: Problem) -> Array:
    """The variance of the stand-in's noise in each row."""
    assert problem.stand_in.deviation is not None
    return _by_row(problem, (problem.stand_in.deviation / problem.norm_unit) ** 2)


def level(problem: Problem) -> Array:
    """`Likelihood.level`, which ranks the iterates of a solver that has no error of its own."""
    return problem.backend.upload(_likelihood(problem).level, problem.real)


def _by_row(problem: Problem, variances: NDArray[np.float64]) -> Array:
    return problem.backend.upload(variances[:, None, None] / problem.readings.parts, problem.real)


def _likelihood(problem: Problem) -> Likelihood:
    assert problem.likelihood is not None
    return problem.likelihood
