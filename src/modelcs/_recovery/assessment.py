"""What can be said of an answer: its status, its noise, and whether it is a success."""

import math
from typing import NamedTuple

import numpy as np

from .._backend import Array
from .._solvers import residuals, support_search
from .._solvers.answers import Answer, Fit, Posterior
from .._solvers.criteria import is_in_model, is_significant, neighbours_agree
from .._solvers.problem import Iterate, Problem
from .._solvers.together import Signal
from .._solvers.uniqueness import are_unique, has_twin
from .result import Status

_LUCK = 12.0  # a log likelihood ratio that a choice among supports practically never gains
# Entries that were missed look like noise. Below this residual they would do little harm. Above it,
# they must be ruled out: by the stated noise, or by so many measurements that none would be missed.
_HARMLESS = 0.1
_MISSED = 3.0  # the most entries that a failed run misses for each one found, over its residual
_MOST_ERROR = 0.2  # that the noise causes on the right support, for a success
_MOST_DOUBT = 0.1  # the root mean square error from entries that may belong elsewhere
_HOPELESS = 0.5  # an estimated error that is worth a warning


class Assessment(NamedTuple):
    """Norms are relative to that of y."""

    status: Status
    success: bool
    noise: float
    probability: Array
    """Of each entry's lying in the support, (1, n)."""
    entries: int
    """How many the answer has fitted."""
    doubt: str | None = None
    """The key of a warning in `advice`."""


def assess_all(
    signals: list[Signal], answers: list[Answer], has_own_tail: bool = False
) -> list[Assessment]:
    """For signals of one problem. With a user's tail oracle, a fit need not lie in the model."""
    used = [residuals.stands_out(s.alone, a) for s, a in zip(signals, answers, strict=True)]
    found = [_assess(*each, has_own_tail) for each in zip(signals, answers, used, strict=True)]
    doubtful = [at for at, (each, is_sure) in enumerate(found) if each.success and not is_sure]
    unique = are_unique([signals[at] for at in doubtful], [used[at] for at in doubtful])
    twinned = {at for at, is_unique in zip(doubtful, unique, strict=True) if not is_unique}
    return [_not_unique(each) if at in twinned else each for at, (each, _) in enumerate(found)]


def _assess(
    signal: Signal, answer: Answer, used: Array, has_own_tail: bool
) -> tuple[Assessment, bool]:
    """The assessment, and whether it needs no test of uniqueness."""
    problem = signal.alone
    if not problem.y_norm.item():
        return Assessment(Status.CONVERGED, True, 0.0, problem.backend.energy(answer.x), 0), True
    status = _status(signal, answer, has_own_tail)
    probability = answer.probability
    if probability is None:
        probability = problem.backend.cast(used, problem.real)
    entries = int(np.nan_to_num(problem.backend.download(problem.count(probability))).item() + 0.5)
    if not answer.residual < 1 or status in (Status.UNDERDETERMINED, Status.DIVERGED):
        noise = answer.noise or answer.residual
        return Assessment(status, False, noise, probability, entries), True

    if status is Status.CONVERGED and answer.residual <= problem.tolerances.exact:
        return Assessment(status, True, answer.residual, probability, entries), False
    if problem.system.coherence.closest:
        return _among_parallel_columns(signal, answer, status), True
    return _among_independent_columns(signal, answer, status, probability, entries), False


def assess_picture(signal: Signal, answer: Answer, everywhere: Array) -> Assessment:
    """Only flat regions are ever singled out: a photograph has texture that no reading shows."""
    problem, is_zero = signal.problem, not signal.problem.y_norm[signal.row]
    status, noise = Status.CONVERGED if is_zero else Status(answer.ending), answer.noise or 0.0
    # The residual holds the spare readings' share of the noise, which must be most of it.
    is_determined = answer.at_noise_floor and answer.residual**2 > noise**2 / 2
    success = is_zero or (is_determined and not signal.is_above_noise(noise, 0))
    return Assessment(status, success, noise, problem.backend.cast(everywhere, problem.real), 0)


def _not_unique(found: Assessment) -> Assessment:
    status = Status.UNDERDETERMINED if found.status is Status.CONVERGED else found.status
    return found._replace(status=status, success=False, doubt="not unique")


def _status(signal: Signal, answer: Answer, has_own_tail: bool) -> Status:
    """Converged if a signal in the model explains y, to the tolerance or the stated noise."""
    problem, fit = signal.alone, answer
    is_too_large = not answer.at_noise_floor and problem.model.k >= problem.rank
    if isinstance(answer, Posterior) and (signal.noise or is_too_large):
        fit = _step_of_htp(signal.alone, answer)
    explains = isinstance(fit, Fit) and fit.residual <= max(signal.noise, problem.tolerances.exact)
    if not (explains or is_too_large):
        return Status(answer.ending)
    if is_significant(problem, fit) and (not has_own_tail or is_in_model(problem, fit)):
        return Status.CONVERGED if explains else Status(answer.ending)
    return Status.STOPPED if answer.ending == "stopped" else Status.UNDERDETERMINED


def _step_of_htp(problem: Problem, answer: Answer) -> Fit:
    now = problem.first((answer.x, answer.support))
    fit = problem.least_squares(problem.project(now.x + problem.gradient(now)), now)
    return Fit(
        fit.x, fit.support, problem.relative_norm(fit.residual), answer.solver, answer.ending
    )


def _is_only_noise(signal: Signal, left: residuals.Residual) -> bool:
    """Whether a white residual is the noise, and that noise leaves a usable signal."""
    problem, model, m = signal.problem, signal.problem.model, signal.problem.A.shape[0]
    if not left.is_white or not left.entries or signal.is_above_noise(left.noise, left.entries):
        return False
    spare = m - left.entries
    if -2 * problem.half * spare * math.log(left.noise) < left.entries * problem.log_size / model.k:
        return False  # as in `is_significant`, some support would fit this well by luck
    # A choice among many supports can fit a few spare readings far better than their noise allows.
    noise = left.relative * math.exp(min(_LUCK / (2 * problem.half * spare * problem.sharing), 50))
    stated = signal.noise * left.relative / left.noise
    error = min(noise, stated or noise) * (left.entries / spare) ** 0.5
    is_oversampled = _is_oversampled(signal, left)
    if left.entries > model.k and not is_oversampled:  # nor then does the model vouch for them
        return False
    is_unmistakable = (is_oversampled or signal.noise > 0) and left.relative < residuals.MOST_NOISE
    return error < _MOST_ERROR and (noise < _HARMLESS or is_unmistakable)


def _is_oversampled(signal: Signal, left: residuals.Residual) -> bool:
    """Whether all entries would have been found without noise, if so many were found with it.

    A run that fails still finds the largest third or so of them. A model that was given caps their
    number; one that was learned from the same run does not, and the residual has to.
    """
    problem, k = signal.problem, signal.problem.model.k
    cap = left.entries * (1 + _MISSED * left.relative) + 2 if signal.has_learned_model else k
    most = max(left.entries, min(cap, 3 * left.entries + 4))
    return problem.A.shape[0] > most * (1 + problem.log_size / k)


def _among_independent_columns(
    signal: Signal, answer: Answer, status: Status, probability: Array, entries: int
) -> Assessment:
    problem = signal.alone
    if answer.at_noise_floor and answer.noise is not None:  # the polish has tested it
        entries = max(1, min(entries, problem.model.k))
        relative = max(answer.noise, answer.error * (problem.A.shape[0] / entries - 1) ** 0.5)
        left = residuals.Residual(answer.noise, relative, entries, True)
    elif _HOPELESS < answer.error < np.inf:
        return Assessment(
            status, False, answer.noise or answer.residual, probability, entries, "ambiguous"
        )
    else:
        fit = residuals.least_squares_near(problem, answer)
        left = residuals.examine(problem, fit)
        # A posterior mean that has found a smooth background has shown that it is not noise.
        background = problem.backend.keep(answer.x, fit.x == 0)
        if problem.backend.download(neighbours_agree(problem, background)).item():
            left = left._replace(noise=answer.noise or left.noise, is_white=False)
    return Assessment(status, _is_only_noise(signal, left), left.noise, probability, left.entries)


def _among_parallel_columns(signal: Signal, answer: Answer, status: Status) -> Assessment:
    problem, backend = signal.alone, signal.problem.backend
    fit = residuals.least_squares_near(problem, answer)
    left, probability = residuals.examine(problem, fit), answer.probability
    if probability is None or isinstance(answer, Posterior):
        most = problem.model.k if left.entries <= problem.model.k else problem.model.size
        rivals = support_search.compare(problem, fit, most, not left.is_white)
        probability = backend.upload(rivals.probability[None], problem.real)
    doubt = _doubt(problem, answer, fit, probability)
    success = doubt < _MOST_DOUBT and _is_only_noise(signal, left)
    # Parallel columns amplify whatever is not noise, so a result that is no success may be far off.
    is_fair = doubt < _HOPELESS and left.is_white and _is_oversampled(signal, left)
    is_finished = status in (Status.CONVERGED, Status.STALLED)
    warning = "ambiguous" if is_finished and not (success or is_fair) else None
    found = Assessment(status, success, left.noise, probability, left.entries, warning)
    return _not_unique(found) if success and has_twin(problem, fit.x != 0, fit.residual) else found


def _doubt(problem: Problem, answer: Answer, fit: Iterate, probability: Array) -> float:
    """The expected relative error, if each entry of the fit may belong somewhere else."""
    backend = problem.backend
    moved = problem.count(2 * (1 - probability) * backend.energy(fit.x))
    squared = (moved + backend.row_energy(answer.x - fit.x)) / backend.row_energy(fit.x)
    return float(np.sqrt(backend.download(squared).item()))
