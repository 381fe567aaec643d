"""From examined answers to statuses and successes."""

import enum
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Batch, select
from .._likelihoods.stand_in import StandIn
from .._models.base import Sparse
from .._problem.answers import PICTURE, Answers, Ending, Sizes
from .._problem.problem import Problem, relative
from .._problem.routing import grouped, where
from .description import distinct_models
from .deviations import variances
from .expected import expected_errors
from .probabilities import probabilities, standing_out
from .residuals import FALSE_ALARM, MOST_DOUBT, MOST_ERROR
from .uniqueness import are_unique
from .whiteness import neighbours_agree

HOPELESS = 0.4
"""An expected error that is worth a warning."""


class Doubt(enum.IntEnum):
    """What a result is warned of."""

    NONE = 0
    AMBIGUOUS = 1
    NOT_UNIQUE = 2
    UNSEEN_MEAN = 3


def _nothing(dtype: Any) -> Callable[[], NDArray[Any]]:
    return lambda: np.zeros(1, dtype)


@dataclass(frozen=True, kw_only=True)
class Outcome(Batch):
    """Judged answers, in the user's units, so that those under other weights can be compared."""

    x: Array
    support: Array
    """In the model: for a posterior mean, that of its projection."""
    probability: Array
    status: NDArray[Any]
    success: NDArray[np.bool_]
    misfit: NDArray[np.float64]
    """The norm of the residual, relative to that of y."""
    residual: NDArray[np.float64]
    """The same as a weighted norm, in the user's units."""
    noise: NDArray[np.float64]
    """That of the noise, likewise."""
    surprise: NDArray[np.float64]
    """The root of `Answers.surprise`, likewise."""
    solver: NDArray[np.str_]
    stand_in: StandIn
    std: Array | None = None
    sketch: Array | None = None
    """As in `Answers`."""
    entries: NDArray[Any] = field(default_factory=_nothing(float))
    sizes: Sizes | None = None
    """Those of the model that was learned, unless the signal is a picture."""
    is_exact: NDArray[np.bool_] = field(default_factory=_nothing(bool))
    is_heavy: NDArray[np.bool_] = field(default_factory=_nothing(bool))
    """Whether the residual has a heavy tail."""
    is_picture: NDArray[np.bool_] = field(default_factory=_nothing(bool))
    is_parallel: NDArray[np.bool_] = field(default_factory=_nothing(bool))
    is_blurred: NDArray[np.bool_] = field(default_factory=_nothing(bool))
    refutes_model: NDArray[np.bool_] = field(default_factory=_nothing(bool))
    """Whether it is a success, with large entries that the given model cannot hold."""
    is_converted: NDArray[np.bool_] = field(default_factory=_nothing(bool))
    """Whether the readings need a likelihood that they have not been given."""

    # These are found only for failures.
    fit: Array | None = None
    """Least squares within the model, which cannot absorb bad readings as x can."""
    doubt: NDArray[Any] = field(default_factory=_nothing(int))
    cancellation: NDArray[np.float64] = field(default_factory=_nothing(float))
    """How much larger y would be if the columns were orthogonal."""

    @property
    def is_dense(self) -> NDArray[np.bool_]:
        """Whether it was recovered as a picture, even if it is given in wavelets."""
        return self.solver == PICTURE


def judge(problem: Problem, answers: Answers, is_in_model: bool = False) -> Outcome:
    """The verdict on examined answers. A greedy solver's may be known to be in the model."""
    found, is_parallel = answers.found, problem.is_parallel
    support = answers.support if is_in_model else _support(problem, answers)
    status = _status(problem, answers, None if is_in_model or not problem.has_model else support)
    probability = probabilities(problem, answers)

    is_sane = (status != Ending.DIVERGED) & (status != Ending.UNDERDETERMINED)
    is_sane &= answers.misfit < 1
    success, is_doubted = is_sane & found.is_exact, np.zeros(1, bool)
    if is_parallel.any() or not success.all():
        expected = expected_errors(problem, answers, probability)
        is_usable = (expected.error < MOST_ERROR) & (expected.doubt < MOST_DOUBT)
        is_usable |= found.is_exact & ~is_parallel
        success = is_sane & (found.is_exact | found.is_singled_out) & is_usable
        # Parallel columns amplify whatever is not noise, so there any of that may do much harm.
        is_doubted = ~(expected.at_worst < HOPELESS) | is_parallel & ~found.is_singled_out
        is_doubted |= found.is_noise & ~found.is_significant  # a wrong support could do as well
    noise = np.where(found.is_exact | ~is_sane, answers.misfit, found.noise)
    judged = answers.replace(support=support, probability=probability, ending=status, noise=noise)
    judged = judged.replace(variance=variances(problem, answers, probability))
    outcome = outcome_of(problem, judged, success).replace(
        is_parallel=is_parallel, sizes=found.sizes
    )
    outcome = outcome.replace(
        is_exact=found.is_exact, is_heavy=found.is_heavy, entries=found.entries
    )
    outcome = where(problem, ~success, _as_failure, outcome, answers, is_sane, is_doubted)
    if problem.has_model and not is_in_model:
        may_refute = success & (
            (found.entries > problem.model.k) | (type(problem.model) is not Sparse)
        )
        outcome = where(problem, may_refute, _against_model, outcome, answers)
    if problem.A.base.incoherent or not success.any():
        return outcome
    return _unless_twinned(problem, outcome, answers)


def _as_failure(
    problem: Problem,
    outcome: Outcome,
    answers: Answers,
    is_sane: NDArray[np.bool_],
    is_doubted: NDArray[np.bool_],
) -> Outcome:
    """With what a warning, or a search for outliers, needs."""
    backend, found = problem.backend, answers.found
    is_hopeless = (answers.error > HOPELESS) & (answers.error < np.inf)
    is_cut = (problem.history.is_cut | problem.history.is_stopped)[problem.ids]
    is_cut |= (answers.ending == Ending.MAX_ITER) & bool(problem.history.max_iter)
    # A posterior mean that has found a smooth background has shown that it is not noise.
    is_smooth, apart = problem.fetch(
        neighbours_agree(problem, backend.keep(answers.x, ~found.fit.support)),
        problem.count(problem.energy(answers.x) * problem.system.energies),
    )
    is_own = (answers.noise > 0) & answers.is_mean & (is_hopeless | (is_smooth > 0))
    is_beyond = problem.has_model & (found.entries > problem.model.k) & is_sane
    support = outcome.support
    fit = where(problem, is_beyond, lambda p, old, on: p.least_squares(on, old), found.fit, support)
    return outcome.replace(
        fit=problem.outward(fit.x),
        doubt=Doubt.AMBIGUOUS * (is_doubted & ~is_cut & (is_sane | (answers.misfit == 1))),
        noise=np.where(is_own, answers.noise * problem.y_norm * problem.norm_unit, outcome.noise),
        cancellation=relative(problem, apart),
    )


def _against_model(problem: Problem, outcome: Outcome, answers: Answers) -> Outcome:
    """What lies outside the model's support must be far more than the noise could put there."""
    energy, found = problem.energy(answers.x), answers.found
    outside = problem.backend.keep(energy, ~outcome.support)
    outside, whole = problem.fetch(problem.count(outside), problem.count(energy))
    peak = problem.chance(np.log(problem.model.size / FALSE_ALARM)) * found.variance
    chance = peak * (2 + found.entries**0.5)
    return outcome.replace(
        refutes_model=outside > np.maximum(chance, problem.tolerances.exact * whole)
    )


def _unless_twinned(problem: Problem, outcome: Outcome, answers: Answers) -> Outcome:
    """A success, if no other signal in the model makes the same measurements."""
    may_be_dependent = answers.found.is_exact | ~problem.is_parallel
    used, fit = standing_out(problem, answers), answers.found.fit
    is_unique = are_unique(problem, outcome.success, may_be_dependent, used, fit)
    if is_unique.all():
        return outcome
    is_withdrawn = ~is_unique & ((outcome.status == Ending.CONVERGED) | outcome.is_exact)
    status = np.where(is_withdrawn, Ending.UNDERDETERMINED, outcome.status)
    doubt = np.where(is_unique, outcome.doubt, Doubt.NOT_UNIQUE)
    x = outcome.x if outcome.fit is None else select(is_unique, outcome.fit, outcome.x)
    return outcome.replace(fit=x, status=status, success=outcome.success & is_unique, doubt=doubt)


def judge_zeros(problem: Problem, answers: Answers) -> Outcome:
    """Where y is zero, so is x."""
    yes, one = np.ones(1, bool), np.ones(1, int)
    found = outcome_of(problem, answers.replace(variance=problem.energy(answers.x)), yes)
    sizes = Sizes(one, 0 * one, 0 * one, np.zeros(1))
    return found.replace(status=one * Ending.CONVERGED, is_exact=yes, sizes=sizes)


def outcome_of(problem: Problem, answers: Answers, success: NDArray[np.bool_]) -> Outcome:
    """The answers in the user's units."""
    on, variance = answers.probability, answers.variance
    return Outcome(
        x=problem.outward(answers.x),
        support=answers.support,
        probability=problem.backend.cast(answers.support, problem.real) if on is None else on,
        status=answers.ending,
        success=success,
        misfit=answers.misfit,
        residual=answers.misfit * problem.y_norm * problem.norm_unit,
        noise=answers.noise * problem.y_norm * problem.norm_unit,
        surprise=np.sqrt(answers.surprise * problem.readings.parts) * problem.norm_unit,
        solver=answers.solver,
        stand_in=problem.stand_in,
        sketch=None if answers.sketch is None else problem.outward(answers.sketch),
        std=None
        if variance is None
        else problem.backend.xp.sqrt(variance) * (problem.system.scale * problem.unit),
    )


def _support(problem: Problem, answers: Answers) -> Array:
    """The projection on the given model; or else on the learned one, unless the fit is exact."""
    x, sizes = answers.x, answers.found.sizes
    if problem.has_model:
        return problem.project(answers.x)
    if type(problem.model) is Sparse and not sizes.paths.any():
        projection = problem.largest(problem.energy(x), sizes.k)
    else:
        models, which = distinct_models(problem.model, sizes.k, sizes.paths, sizes.budget)
        projection = grouped(problem, which, lambda i, p, x: p.with_model(models[i]).project(x), x)
    return select(answers.found.is_exact, standing_out(problem, answers), projection)


def _status(problem: Problem, answers: Answers, support: Array | None) -> NDArray[Any]:
    """Converged if a signal on the model's `support` explains y to the tolerance or its noise."""
    found, system = answers.found, problem.system
    limit = np.maximum(problem.noise, problem.tolerances.exact)
    misfit = np.maximum(found.misfit, answers.misfit)
    is_close = misfit <= limit
    if support is not None and is_close.any():
        outside = problem.backend.keep(problem.energy(found.fit.x) * system.energies, ~support)
        misfit = np.hypot(misfit, relative(problem, problem.fetch(problem.count(outside))[0]))
    status = np.where(found.is_significant & (misfit <= limit), Ending.CONVERGED, answers.ending)
    is_too_large = (problem.model.k >= system.rank) & (system.readings <= problem.model.size)
    is_too_large = problem.has_model & is_too_large & ~(found.is_exact | found.is_noise)
    is_open = (is_close & ~found.is_significant | is_too_large) & (answers.ending != Ending.STOPPED)
    return np.where(is_open, Ending.UNDERDETERMINED, status)
