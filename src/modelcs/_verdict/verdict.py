"""From examined answers to statuses and successes."""

import enum
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Batch, over_channels, select
from .._likelihoods.stand_in import StandIn
from .._models.base import Sparse
from .._problem.answers import PICTURE, Answers, Ending, Sizes
from .._problem.problem import Problem, relative
from .._problem.routing import grouped, where
from .census import rounding_floor
from .description import distinct_models
from .deviations import variances
from .residuals import MOST_ERROR, is_within_stated
from .rivals import can_compare, compare
from .uniqueness import are_unique
from .whiteness import neighbours_agree

HOPELESS = 0.5
"""An estimated error that is worth a warning."""


class Doubt(enum.IntEnum):
    """What a result is warned of."""

    NONE = 0
    AMBIGUOUS = 1
    NOT_UNIQUE = 2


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
    noise: NDArray[np.float64]
    """Its weighted norm."""
    solver: NDArray[np.str_]
    stand_in: StandIn
    std: Array | None = None
    entries: NDArray[Any] = field(default_factory=_nothing(float))
    sizes: Sizes | None = None
    """Those of the model that was learned, unless the signal is a picture."""
    is_exact: NDArray[np.bool_] = field(default_factory=_nothing(bool))
    is_heavy: NDArray[np.bool_] = field(default_factory=_nothing(bool))
    """Whether the residual has a heavy tail."""
    is_picture: NDArray[np.bool_] = field(default_factory=_nothing(bool))
    is_parallel: NDArray[np.bool_] = field(default_factory=_nothing(bool))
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
    probability = _probability(problem, answers)

    is_sane = (status != Ending.DIVERGED) & (status != Ending.UNDERDETERMINED)
    is_sane &= answers.misfit < 1
    success, is_fair = is_sane & found.is_exact, found.is_singled_out
    if not success.all():
        error, doubt = _expected_errors(problem, answers, probability)
        # Among parallel columns, only half may come from entries that could belong elsewhere.
        is_usable = (error < MOST_ERROR) & (doubt < MOST_ERROR / (1 + is_parallel))
        success = success | is_sane & found.is_singled_out & is_usable
        is_fair = is_fair & (doubt < HOPELESS)
    noise = np.where(found.is_exact | ~is_sane, answers.misfit, found.noise)
    judged = answers.replace(support=support, probability=probability, ending=status, noise=noise)
    judged = judged.replace(variance=variances(problem, answers, probability))
    outcome = _outcome(problem, judged, success).replace(is_parallel=is_parallel, sizes=found.sizes)
    outcome = outcome.replace(
        is_exact=found.is_exact, is_heavy=found.is_heavy, entries=found.entries
    )
    outcome = where(problem, ~success, _as_failure, outcome, answers, is_sane, is_fair)
    if problem.A.base.incoherent or not success.any():
        return outcome
    return _unless_twinned(problem, outcome, answers)


def _expected_errors(
    problem: Problem, answers: Answers, probability: Array
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Relative to x: that of the noise on the right support, and that of a wrong support."""
    fit, none = answers.found.fit, 0 * problem.unit
    doubt = problem.power(answers.x - fit.x) if answers.is_mean.any() else none
    variance = none if answers.variance is None else problem.count(over_channels(answers.variance))
    if problem.is_parallel.any():
        doubt, variance = doubt + problem.count(2 * (1 - probability) * problem.energy(fit.x)), none
    *parts, size = problem.fetch(variance, doubt, problem.power(fit.x))
    error, doubt = np.sqrt(parts / size)
    return np.maximum(answers.found.error, error), doubt


def _as_failure(
    problem: Problem,
    outcome: Outcome,
    answers: Answers,
    is_sane: NDArray[np.bool_],
    is_fair: NDArray[np.bool_],
) -> Outcome:
    """With what a warning, or a search for outliers, needs."""
    backend, found = problem.backend, answers.found
    # Parallel columns amplify whatever is not noise, so a result that is no success may be far off.
    is_hopeless = (answers.error > HOPELESS) & (answers.error < np.inf)
    is_ambiguous = ~is_fair & (answers.ending == Ending.STALLED)
    is_doubted = is_ambiguous if problem.is_parallel.any() else is_hopeless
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
        doubt=Doubt.AMBIGUOUS * (is_sane & is_doubted),
        noise=np.where(is_own, answers.noise * problem.y_norm * problem.norm_unit, outcome.noise),
        cancellation=relative(problem, apart),
    )


def _unless_twinned(problem: Problem, outcome: Outcome, answers: Answers) -> Outcome:
    """A success, if no other signal in the model makes the same measurements."""
    may_be_dependent = answers.found.is_exact | ~problem.is_parallel
    used, fit = _standing_out(problem, answers), answers.found.fit
    is_unique = are_unique(problem, outcome.success, may_be_dependent, used, fit)
    if is_unique.all():
        return outcome
    is_withdrawn = ~is_unique & ((outcome.status == Ending.CONVERGED) | outcome.is_exact)
    status = np.where(is_withdrawn, Ending.UNDERDETERMINED, outcome.status)
    doubt = np.where(is_unique, outcome.doubt, Doubt.NOT_UNIQUE)
    x = outcome.x if outcome.fit is None else select(is_unique, outcome.fit, outcome.x)
    return outcome.replace(fit=x, status=status, success=outcome.success & is_unique, doubt=doubt)


def judge_picture(problem: Problem, answers: Answers) -> Outcome:
    """Only flat regions are ever singled out: a photograph has texture that no reading shows."""
    # The residual holds the spare readings' share of the noise, which must be most of it.
    is_determined = answers.is_final & (answers.misfit**2 > answers.noise**2 / 2)
    success = is_determined & is_within_stated(problem, answers.noise, problem.system.readings)
    return _outcome(problem, answers, success).replace(is_picture=np.ones(1, bool))


def judge_zeros(problem: Problem, answers: Answers) -> Outcome:
    """Where y is zero, so is x."""
    yes, one = np.ones(1, bool), np.ones(1, int)
    found = _outcome(problem, answers.replace(variance=problem.energy(answers.x)), yes)
    sizes = Sizes(one, 0 * one, 0 * one, np.zeros(1))
    return found.replace(status=one * Ending.CONVERGED, is_exact=yes, sizes=sizes)


def _outcome(problem: Problem, answers: Answers, success: NDArray[np.bool_]) -> Outcome:
    on, variance = answers.probability, answers.variance
    return Outcome(
        x=problem.outward(answers.x),
        support=answers.support,
        probability=problem.backend.cast(answers.support, problem.real) if on is None else on,
        status=answers.ending,
        success=success,
        misfit=answers.misfit,
        noise=answers.noise * problem.y_norm * problem.norm_unit,
        solver=answers.solver,
        stand_in=problem.stand_in,
        std=None
        if variance is None
        else problem.backend.xp.sqrt(variance) * (problem.system.scale * problem.unit),
    )


def _standing_out(problem: Problem, answers: Answers) -> Array:
    """The fit's support, without the zeros up to rounding that fill a model which is too large."""
    fit = answers.found.fit
    if not answers.found.is_exact.any():
        return fit.support & problem.nonzero(fit.x) if problem.nonnegative else fit.support
    floor = problem.column(rounding_floor(problem, answers.found.misfit))
    return fit.support & (problem.energy(fit.x) * problem.system.energies > floor)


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
    return select(answers.found.is_exact, _standing_out(problem, answers), projection)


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


def _probability(problem: Problem, answers: Answers) -> Array:
    """The solver's own; but among parallel columns, that from a comparison with rival supports."""
    backend, found, probability = problem.backend, answers.found, answers.probability
    is_missing = np.full(len(found.misfit), probability is None)
    if probability is None or found.is_exact.any():
        certain = backend.cast(_standing_out(problem, answers), problem.real)
        own = certain if probability is None else probability
        probability = select(found.is_exact, certain, own)

    def compared(problem: Problem, _: Array, answers: Answers) -> Array:
        found, model = answers.found, problem.model
        k = np.where(problem.has_model & (found.entries <= model.k), model.k, found.sizes.k)
        most = np.where(problem.has_model & (found.entries > model.k), model.size, k)
        chances = compare(problem, found.fit, k, most, ~found.is_white).probability
        return backend.upload(chances, problem.real)

    is_open = ~found.is_exact & (answers.is_mean | is_missing) & (answers.misfit < 1)
    is_open = is_open & problem.is_parallel & can_compare(problem)
    return where(problem, is_open, compared, probability, answers)
