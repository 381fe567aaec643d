"""The default solver, which is the only place that chooses among solvers.

It tries them from the cheapest, each on the signals that are not yet exact or down to their noise.
"""

import numpy as np
from numpy.typing import NDArray

from .._models.base import Sparse
from .._models.image import Image
from .._problem.answers import Answers
from .._problem.problem import Problem
from .._problem.routing import by_kind, either, prefer, resume, where
from .._verdict.pictures import judge_picture
from .._verdict.residuals import MOST_DOUBT, examine
from .._verdict.verdict import Outcome, judge
from .converters import picture_through_converter, through_converter
from .dense import unless_dense
from .guesses import pursuit_along_paths
from .message_passing.strategy import fixed_propagation, learning_propagation, unless_noise
from .nonnegative import sign_last
from .outliers import picture_without_outliers, without_outliers
from .pictures import detection
from .pictures.coefficients import hold_picture, through_pixels
from .pictures.solver import picture
from .polish import polish
from .pursuit import pursuit
from .retry import retry
from .sparse_bayes.strategy import sparse_bayes, suits

_CROWDED = 4  # readings for each entry


def auto(problem: Problem) -> Outcome:
    """The default solver."""
    if isinstance(problem.model, Image):
        return _as_picture(problem)
    if detection.may_be_series(problem):
        return _as_sparse_or_series(problem)
    is_picture = detection.looks_like_picture(problem)
    return either(problem, is_picture, _as_picture_unless_dark, _as_sparse)


def _as_picture(problem: Problem) -> Outcome:
    def judged(problem: Problem) -> Outcome:
        return judge_picture(problem := problem.as_whole(), picture(problem))

    if problem.readings.sensor is None:
        return picture_without_outliers(problem, judged)
    return picture_through_converter(problem)


def _as_picture_unless_dark(problem: Problem) -> Outcome:
    def again(problem: Problem, old: Outcome) -> Outcome:
        return prefer(problem, (new := _as_sparse(problem)).success, new, old)

    outcome = _as_picture(problem)
    return resume(problem, detection.is_mostly_dark(problem, outcome.x), again, outcome)


def _as_sparse_or_series(problem: Problem) -> Outcome:
    """Most signals of one axis are sparse, and must not pay for the question."""

    def again(problem: Problem, old: Outcome) -> Outcome:
        new = _as_picture(problem)
        return prefer(problem, new.success | ~detection.is_mostly_dark(problem, new.x), new, old)

    outcome = _as_sparse(problem)
    is_dense = where(problem, ~outcome.success, _may_be_dense, outcome.success & False, outcome)
    return resume(problem, is_dense, again, outcome)


def _may_be_dense(problem: Problem, no: NDArray[np.bool_], old: Outcome) -> NDArray[np.bool_]:
    is_poor = (old.doubt > 0) | ~detection.is_mostly_dark(problem, old.x)
    return where(problem, is_poor, detection.looks_like_series, no)


def _as_sparse(problem: Problem) -> Outcome:
    if problem.readings.sensor is not None:
        return by_kind(problem, through_converter)

    def judged(problem: Problem) -> Outcome:
        return judge(problem, sign_last(problem, _sparse))

    return without_outliers(problem, lambda weighted: by_kind(weighted, judged))


def _sparse(problem: Problem) -> Answers:
    start = problem.guessed()
    is_bayesian = suits(problem)
    answers = (
        sparse_bayes(problem, start) if is_bayesian else examine(problem, pursuit(problem, start))
    )
    answers = resume(problem, hold_picture(problem, answers), through_pixels, answers)
    answers = retry(problem, answers, pursuit_along_paths)
    answers = retry(problem, answers, fixed_propagation)
    answers = retry(problem, _unless_crowded(problem, answers), learning_propagation)
    return polish(problem, unless_dense(problem, unless_noise(problem, answers)))


def _unless_crowded(problem: Problem, answers: Answers) -> Answers:
    """So many scattered entries may have a structure, or only imitate a compressible signal."""
    found = answers.found
    is_crowded = (found.entries * _CROWDED > problem.system.readings) & (found.sizes.paths == 0)
    is_crowded &= (found.visible > MOST_DOUBT) & ~found.is_exact  # or there is little to gain
    if type(problem.model) is not Sparse or not is_crowded.any():
        return answers
    is_crowded &= ~problem.is_parallel & ~answers.is_mean & (problem.half <= 1)
    return answers.replace(findings=found.replace(is_settled=found.is_settled & ~is_crowded))
