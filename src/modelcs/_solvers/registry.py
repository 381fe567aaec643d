"""From a `solver` argument to the function that runs it."""

import functools
from collections.abc import Callable
from typing import Any

from .. import _checks
from .._models.base import Model
from .._models.image import Image
from .._problem.answers import Answers
from .._problem.problem import Problem
from .._problem.routing import by_kind, resume
from .._verdict.residuals import examine
from .._verdict.verdict import Outcome, judge
from .am_cosamp import AMCoSaMP, am_cosamp
from .am_iht import AMIHT, am_iht
from .am_iht_rip1 import AMIHTRIP1, am_iht_rip1
from .base import Solver
from .converters import Learner, through_converter
from .default import auto
from .htp import HTP, htp, refine
from .loop import DESCENT, FOR_EVER, PURSUIT, Stopping
from .message_passing.generalized import propagation_with_likelihood
from .message_passing.solver import MessagePassing
from .message_passing.strategy import message_passing
from .model_cosamp import ModelCoSaMP, model_cosamp
from .model_iht import ModelIHT, model_iht
from .sparse_bayes.solver import SparseBayes
from .sparse_bayes.strategy import sparse_bayes, sparse_bayes_with_likelihood

_CLASSES: dict[str, type[Solver]] = {
    "am-iht": AMIHT,
    "am-cosamp": AMCoSaMP,
    "am-iht-rip1": AMIHTRIP1,
    "model-iht": ModelIHT,
    "model-cosamp": ModelCoSaMP,
    "htp": HTP,
    "message-passing": MessagePassing,
    "sparse-bayes": SparseBayes,
}
NAMES = ("auto", *_CLASSES)

GREEDY: dict[str, tuple[Callable[..., Answers], Stopping]] = {
    "am-iht": (am_iht, DESCENT),
    "am-cosamp": (am_cosamp, PURSUIT),
    "am-iht-rip1": (am_iht_rip1, DESCENT),
    "model-iht": (model_iht, DESCENT),
    "model-cosamp": (model_cosamp, PURSUIT),
    "htp": (htp, PURSUIT),
}
"""The solvers whose whole state is x, so that a run can go on from its result."""
_BAYESIAN: dict[str, tuple[Callable[[Problem], Answers], Learner]] = {
    "message-passing": (message_passing, propagation_with_likelihood),
    "sparse-bayes": (sparse_bayes, sparse_bayes_with_likelihood),
}


def as_solver(solver: Any) -> Solver | None:
    """Check a `solver` argument. None stands for "auto"."""
    if isinstance(solver, Solver):
        return solver
    if any(solver is kind for kind in _CLASSES.values()):
        return solver()
    name = _checks.one_of("solver", solver, NAMES)
    return None if name == "auto" else _CLASSES[name]()


def name_of(solver: Any) -> str:
    """The name for a `solver` argument."""
    if type(solver) is str and solver in NAMES:
        return solver
    solver = as_solver(solver)
    return next((name for name, kind in _CLASSES.items() if isinstance(solver, kind)), "auto")


def require_suitable(solver: Any, model: Model | None, joint: bool, likelihood: Any) -> None:
    """Refuse a solver that cannot do without a model, or take channels or a likelihood."""
    name = name_of(solver)
    if isinstance(model, Image) and (name != "auto" or joint):
        raise ValueError(
            'an Image is dense and has no support, so it needs solver="auto" and joint=False'
        )
    if name in GREEDY and (joint or likelihood is not None):
        raise ValueError(
            f'{"joint=True" if joint else "likelihood="} needs solver="auto", "message-passing" or '
            f'"sparse-bayes"; "{name}" fits one signal by least squares'
        )
    if name in GREEDY and model is None:
        raise ValueError(
            f'the solver "{name}" needs a model, such as Sparse(n, k); give one, or use '
            'solver="auto", which learns it'
        )


def function_of(solver: Any) -> Callable[[Problem], Outcome]:
    """What runs and judges a `solver`."""
    if (name := name_of(solver)) == "auto":
        return auto
    if name in GREEDY:
        return lambda problem: by_kind(problem, functools.partial(_greedy, name, as_solver(solver)))
    return functools.partial(by_kind, function=functools.partial(_bayesian, name))


def _bayesian(name: str, problem: Problem) -> Outcome:
    gaussian, learner = _BAYESIAN[name]
    if problem.readings.sensor is None:
        return judge(problem, gaussian(problem))
    return through_converter(problem, [learner])


def _greedy(name: str, options: Any, problem: Problem) -> Outcome:
    """Whitening helps a greedy solver choose, but colours the noise. A last fit undoes the harm."""
    function, rule = GREEDY[name]
    rule = rule if problem.tolerances.goal else rule._replace(patience=FOR_EVER)
    white = problem if name == "am-iht-rip1" else problem.whitened()  # a median needs A's own rows
    answers = function(white, options, rule)
    if white is not problem:
        is_open = (problem.tolerances.exact < answers.misfit) & (answers.misfit < 1)
        answers = answers.replace(**vars(problem.first(answers)))
        answers = resume(problem, is_open, functools.partial(refine, swaps=name == "htp"), answers)
    # With a user's tail oracle, a fit need not lie in the model.
    outcome = judge(problem, examine(problem, answers), getattr(options, "tail", None) is None)
    return outcome.replace(support=answers.support)
