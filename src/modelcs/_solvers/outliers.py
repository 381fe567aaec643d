"""Recovering again with the weights that the likelihood learns from the residual, till they settle.

Arrays are (signals, readings), on the host. Readings of given weight 0 have an error of 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Batch, select
from .._likelihoods.mixture import Mixture, quantile
from .._problem.problem import Problem
from .._problem.routing import prefer, resume, where
from .._verdict.residuals import HEAVY
from .._verdict.verdict import Outcome
from .._verdict.whiteness import excess_kurtosis
from .pictures.solver import NAME as PICTURE

_Solver = Callable[[Problem], Outcome]

_MOST_ROUNDS = 8  # each removes the worst readings that are left; two or three usually do
_SETTLED = 0.1  # the root mean square change of the weights below which a round gains nothing
# Where the model is only roughly true, some readings always fit worse than others. So weights that
# bring no success must raise the log likelihood by this much for each reading.
_MARKED_GAIN = 0.1
_AMONG_WORST = 0.7  # of the largest error; the neighbours that an outlier spoils stay below this
_LOST = 0.5  # a fit that leaves this share of y says less about the readings than y does
_GAP = 3.0  # between the sizes of successive readings; those of one population are far closer


@dataclass(frozen=True)
class _Search(Batch):
    best: Outcome
    log_likelihood: NDArray[np.float64]
    """That of its errors."""
    is_improved: NDArray[np.bool_]
    proposals: NDArray[np.float64]
    """(signals, 3, readings): factors on the given weights, to be tried in turn."""
    errors: NDArray[np.float64]
    """Likewise: the sizes of the errors that suggest them."""
    is_pending: NDArray[np.bool_]
    """(signals, 3)."""


def without_outliers(problem: Problem, solver: _Solver) -> Outcome:
    """The solver's outcome with learned weights, or its first where the noise looks Gaussian."""
    first = solver(problem)
    is_open = (first.is_heavy | ~first.success) & ~first.is_exact & (first.misfit < np.inf)
    is_open = is_open & (first.solver != PICTURE) & (problem.y.shape[1] == 1)
    return where(problem, is_open, partial(_reweighted, solver), first)


def _reweighted(solver: _Solver, problem: Problem, first: Outcome) -> Outcome:
    y, is_read, errors = _weighted(problem), problem.likelihood.given > 0, _errors(problem, first)
    # Outliers with more energy than the signal draw the fit so far that its residual hides them.
    # They then show in y itself.
    centred = (y - quantile(y.real, is_read, 0.5)) * is_read
    in_y = ~first.success & _has_heavy_tail(centred, is_read)
    is_lost = np.linalg.norm(errors, axis=1) > _LOST * np.linalg.norm(centred, axis=1)
    # What a wrong support leaves through a blur is as smooth as the blur, and is not noise.
    in_errors = _has_heavy_tail(errors, is_read) & ~(first.is_parallel & _is_smooth(errors))
    if not (in_y | in_errors).any():
        return first
    learned = _learned(problem, errors)
    of_y = _learned(problem, centred).factors if (in_y & is_lost).any() else learned.factors
    factors = np.stack([1.0 * ~_dwarf_the_rest(centred, is_read), of_y, learned.factors], axis=1)
    sizes = np.abs(np.stack([centred, centred, errors], axis=1))
    pending = np.stack([in_y, in_y & is_lost, in_errors], axis=1)
    search = _Search(first, learned.log_likelihood, np.zeros(len(y), bool), factors, sizes, pending)
    noise = np.maximum(first.noise, np.linalg.norm(errors, axis=1) * ~first.success)
    for _ in range(_MOST_ROUNDS):
        if not search.is_pending.any():
            break
        is_open = np.logical_or.reduce(search.is_pending, axis=1)
        search = where(problem, is_open, partial(_round, solver), search, noise)
    return search.best


def _round(
    solver: _Solver, problem: Problem, search: _Search, first_noise: NDArray[Any]
) -> _Search:
    """Try each signal's next proposal, if it differs from its best outcome's weights."""
    rows, turn = np.arange(len(search.proposals)), search.is_pending.argmax(axis=1)
    factors, is_read = search.proposals[rows, turn], problem.likelihood.given > 0
    search = search.replace(is_pending=search.is_pending & (np.arange(3) > turn[:, None]))
    if (is_new := _differ(factors, search.best.likelihood.factors, is_read)).any():
        factors = _leaving_all_seen(problem, factors, search.errors[rows, turn])
        is_new &= _differ(factors, search.best.likelihood.factors, is_read)

    def attempt(
        problem: Problem, old: _Search, factors: NDArray[Any], first_noise: NDArray[Any]
    ) -> _Search:
        outcome = solver(problem.under(problem.likelihood.replace(factors=factors)))
        learned = _learned(problem, errors := _errors(problem, outcome))
        is_better = learned.log_likelihood - old.log_likelihood > _MARKED_GAIN * ~old.is_improved
        factors, sizes = (
            each[:, None].repeat(3, axis=1) for each in (learned.factors, np.abs(errors))
        )
        pending = np.tile([True, False, False], (len(errors), 1))
        new = _Search(outcome, learned.log_likelihood, np.ones(1, bool), factors, sizes, pending)
        is_better = outcome.success | is_better & (outcome.noise < first_noise)
        return prefer(problem, is_better, new, old)

    return resume(problem, is_new, attempt, search, factors, first_noise)


def _weighted(problem: Problem) -> NDArray[Any]:
    return problem.readings.on_host(problem.readings.y)[:, 0] * np.sqrt(problem.likelihood.given)


def _learned(problem: Problem, errors: NDArray[Any]) -> Mixture:
    typical = quantile(np.abs(_weighted(problem)), problem.likelihood.given > 0, 0.75)
    return problem.likelihood.learned(errors, problem.tolerances.exact * typical)


def _errors(problem: Problem, outcome: Outcome) -> NDArray[Any]:
    """Roughly the error with which each reading would be predicted from the others.

    Its leverage is taken as `t w / (1 + t w)`, with t such that all add up to the fit's freedom.
    """
    given, likelihood = problem.likelihood.given, outcome.likelihood
    x = outcome.x if outcome.fit is None else select(outcome.success, outcome.x, outcome.fit)
    residual, _ = problem.readings.residual(x, likelihood.weights)
    weights, t = likelihood.factors * (given > 0), np.ones((len(residual), 1))
    entries = np.minimum(outcome.entries, problem.model.k) if problem.has_model else outcome.entries
    freedom = np.minimum(entries / problem.readings.parts, np.count_nonzero(weights, axis=1) / 2)
    for _ in range(8):
        total = np.sum(t * weights / (1 + t * weights), axis=1, keepdims=True)
        t *= freedom[:, None] / np.maximum(total, 1e-300)
    return residual[:, 0] * np.sqrt(given) * (1 + t * weights)


def _leaving_all_seen(problem: Problem, factors: NDArray[Any], sizes: NDArray[Any]) -> NDArray[Any]:
    """The factors, except where they would leave an entry unseen.

    A fit that chases an outlier spoils the readings around it. There, only the worst go.
    """
    given, irreplaceable = problem.likelihood.given, problem.readings.irreplaceable
    if not (needed := irreplaceable(given * factors, given)).any():
        return factors
    worst = (sizes * needed).max(axis=1, keepdims=True)
    factors = np.where(needed & (sizes < _AMONG_WORST * worst), 1, factors)
    return np.where(irreplaceable(given * factors, given), 1, factors)


def _differ(
    factors: NDArray[Any], others: NDArray[Any], is_read: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    change = np.abs(factors - others) * is_read
    is_reversed = ((factors == 0) != (others == 0)) & (change > 0.5)
    return is_reversed.any(axis=1) | (np.sum(change**2, axis=1) > _SETTLED**2 * is_read.sum(axis=1))


def _unit_sized(values: NDArray[Any]) -> NDArray[Any]:
    return values / np.maximum(np.abs(values).max(axis=1, keepdims=True), np.finfo(float).tiny)


def _has_heavy_tail(values: NDArray[Any], is_read: NDArray[np.bool_]) -> NDArray[np.bool_]:
    energy, half = np.abs(_unit_sized(values)) ** 2, 1.0 if np.iscomplexobj(values) else 0.5
    return excess_kurtosis(energy.sum(1), np.sum(energy**2, 1), is_read.sum(1), half) > HEAVY


def _is_smooth(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether successive readings have a correlation above a half."""
    unit = _unit_sized(values)
    return np.vecdot(unit[:, 1:], unit[:, :-1]).real > np.vecdot(unit, unit).real / 2


def _dwarf_the_rest(y: NDArray[Any], is_read: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The readings above the lowest wide gap among the largest quarter, if there is one."""
    ordered = np.sort(sizes := np.abs(y))
    quarter = np.maximum(is_read.sum(axis=1, keepdims=True) // 4, 2)
    low, high = ordered[:, :-1], ordered[:, 1:]
    is_gap = (high > _GAP * low) & (low > 0) & (np.arange(low.shape[1]) >= y.shape[1] - quarter)
    return sizes > np.where(is_gap, low, np.inf).min(axis=1, keepdims=True, initial=np.inf)
