"""The way for readings that have passed a converter or a counter.

A solver learns the likelihood as it goes. Its last sites make a Gaussian problem with the same
answer, on which that answer is judged.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._backend import Batch
from .._likelihoods.likelihood import Likelihood
from .._likelihoods.poisson import Counts
from .._likelihoods.stand_in import StandIn
from .._problem import sites
from .._problem.answers import Answers
from .._problem.problem import Problem
from .._problem.routing import prefer, resume
from .._verdict.pictures import judge_picture
from .._verdict.residuals import examine
from .._verdict.verdict import Outcome, judge
from .message_passing.generalized import propagation_with_likelihood
from .pictures.solver import picture
from .pursuit import pursuit
from .sparse_bayes.strategy import sparse_bayes_with_likelihood, suits

Learner = Callable[[Problem], tuple[Problem, Answers]]
"""A solver that learns a likelihood. It also gives the problem in whose units it answers."""

_NEARLY_EXACT = 1e-3  # the expected error from which least squares may finish
_PICTURE_NOISE = 0.01  # of z's power, at the start; with more, a picture would turn out blank


@dataclass(frozen=True)
class _Found(Batch):
    outcome: Outcome
    log_evidence: NDArray[np.float64]


def posterior_with_likelihood(problem: Problem) -> tuple[Problem, Answers]:
    """The `Learner` that suits the operator."""
    is_parallel = problem.has_parallel and suits(problem)
    return (sparse_bayes_with_likelihood if is_parallel else propagation_with_likelihood)(problem)


def through_converter(problem: Problem, learners: Sequence[Learner] = ()) -> Outcome:
    """The first of the `learners` that succeeds, or the one that predicts the readings best."""
    first, *others = learners or _learners(problem)

    def again(learner: Learner, problem: Problem, old: _Found) -> _Found:
        new = _judged(problem, learner)
        return prefer(problem, new.log_evidence > old.log_evidence, new, old)

    found = _judged(problem, first)
    for learner in others:
        found = resume(problem, ~found.outcome.success, partial(again, learner), found)
    return found.outcome


def _learners(problem: Problem) -> list[Learner]:
    if problem.has_parallel and suits(problem):
        return [sparse_bayes_with_likelihood]
    if _is_uneven(problem):
        return [sparse_bayes_with_likelihood, propagation_with_likelihood]
    return [propagation_with_likelihood, partial(propagation_with_likelihood, is_in_model=False)]


def _is_uneven(problem: Problem) -> bool:
    """A sparse matrix mixes too little for bright and dark counts to share one variance."""
    return isinstance(problem.readings.sensor, Counts) and bool(problem.readings.A.sparse_columns())


def picture_through_converter(problem: Problem) -> Outcome:
    """The same for an `Image`."""
    own = sites.learning(problem, False, _PICTURE_NOISE).as_whole()
    found = picture(own)
    outcome = judge_picture(own, found).replace(stand_in=found.learned.stand_in())
    return _in_full(problem, outcome, found.learned)


def _judged(problem: Problem, learner: Learner) -> _Found:
    """Unless columns are local, sites of one precision leave a residual as white as noise."""
    own, posterior = learner(problem)
    likelihood = posterior.learned
    pattern = None if problem.has_parallel or _is_uneven(problem) else own.stand_in.weights
    posterior = posterior.replace(variance=None) if _is_uneven(problem) else posterior
    stand_in = likelihood.matched(pattern, damping=1).stand_in()
    seen = problem.under(stand_in if pattern is None else stand_in.replace(weights=pattern))
    outcome = judge(seen, examine(seen, sites.adopted(seen, posterior, own)))
    outcome = _in_full(problem, outcome, likelihood)
    is_close = (posterior.error < _NEARLY_EXACT) & likelihood.sensor.is_exact.any(axis=(1, 2))
    return _Found(resume(problem, is_close, _exactly, outcome), likelihood.log_evidence[:, 0, 0])


def _exactly(problem: Problem, old: Outcome) -> Outcome:
    """Least squares on the readings that are no bounds, if it explains them."""
    sensor, (given, _, is_outlier, *_) = problem.readings.sensor, vars(old.stand_in).values()
    assert sensor is not None
    stand_in = StandIn(given, given * (sensor.is_exact & ~is_outlier), is_outlier)
    plain = problem.replace(readings=problem.readings.replace(sensor=None)).under(stand_in)
    start = plain.replace(guess=problem.backend.keep(old.x, old.probability > 0.5)).guessed()
    new = judge(plain, examine(plain, pursuit(plain, start)).replace(solver=old.solver))
    return prefer(problem, new.is_exact & new.success, new, old)


def _in_full(problem: Problem, outcome: Outcome, likelihood: Likelihood) -> Outcome:
    """With the noise before the sensor; and with unit norm, where nothing fixes the size."""
    outcome, backend = outcome.replace(noise=likelihood.noise_norm), problem.backend
    if not likelihood.is_scale_free.any():
        return outcome
    norms = np.sqrt(backend.download(backend.row_energy(outcome.x)))
    norms = np.where(likelihood.is_scale_free & (norms > 0), norms, 1)
    threshold, size = likelihood.sensor.typical * likelihood.unit, backend.upload(norms)
    values = threshold + (outcome.stand_in.values - threshold) / norms
    return outcome.replace(
        x=outcome.x / size,
        std=None if outcome.std is None else outcome.std / size,
        noise=outcome.noise / norms.mean(axis=(1, 2)),
        stand_in=outcome.stand_in.replace(values=values),
    )
