"""From a `solver` argument to the strategy that runs it."""

import functools
from collections.abc import Callable
from typing import Any

from .. import _checks
from .._models.base import Model
from .._models.image import Image
from . import default, unknown
from .am_cosamp import AMCoSaMP, am_cosamp
from .am_iht import AMIHT, am_iht
from .am_iht_rip1 import AMIHTRIP1, am_iht_rip1
from .answers import Answer, Fit
from .base import Solver
from .htp import HTP, htp
from .loop import DESCENT, FOR_EVER, PURSUIT, Stopping
from .message_passing.solver import MessagePassing
from .model_cosamp import ModelCoSaMP, model_cosamp
from .model_iht import ModelIHT, model_iht
from .pictures.coefficients import or_as_picture
from .pictures.solver import picture
from .sparse_bayes import strategy as sparse_bayes
from .sparse_bayes.joint import jointly
from .sparse_bayes.solver import SparseBayes
from .together import Signal, Strategy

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

GREEDY: dict[str, tuple[Callable[..., list[Fit]], Stopping]] = {
    "am-iht": (am_iht, DESCENT),
    "am-cosamp": (am_cosamp, PURSUIT),
    "am-iht-rip1": (am_iht_rip1, DESCENT),
    "model-iht": (model_iht, DESCENT),
    "model-cosamp": (model_cosamp, PURSUIT),
    "htp": (htp, PURSUIT),
}
"""The solvers whose whole state is x, so that a run can go on from its result."""
_BAYESIAN: dict[str, Strategy] = {
    "auto": functools.partial(or_as_picture, unknown.despite_its_size, True),
    "message-passing": default.by_message_passing,
    "sparse-bayes": sparse_bayes.with_room,
}
_WITHOUT_MODEL: dict[str, Strategy] = {
    "auto": functools.partial(or_as_picture, unknown.auto, False),
    "message-passing": unknown.by_message_passing,
    "sparse-bayes": unknown.by_sparse_bayes,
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
    solver = as_solver(solver)
    return next((name for name, kind in _CLASSES.items() if isinstance(solver, kind)), "auto")


def strategy_of(solver: Any, model: Model | None, joint: bool) -> Strategy:
    """The strategy for a `solver` argument, or an error if that solver cannot do without a model,
    or cannot recover signals jointly."""
    name, options, has_model = name_of(solver), as_solver(solver), model is not None
    if isinstance(model, Image):
        if name != "auto" or joint:
            raise ValueError(
                'an Image is dense and has no support, so it needs solver="auto" and joint=False'
            )
        return picture
    if joint and name not in ("auto", "sparse-bayes"):
        raise ValueError(f'joint=True needs solver="auto" or "sparse-bayes", got "{name}"')
    if joint:
        return functools.partial(jointly, has_model=has_model)
    if name in _BAYESIAN:
        return (_BAYESIAN if has_model else _WITHOUT_MODEL)[name]
    if not has_model:
        raise ValueError(
            f'the solver "{name}" needs a model, such as Sparse(n, k); give one, or use '
            'solver="auto", which learns it'
        )
    function, rule = GREEDY[name]

    async def alone(signal: Signal) -> Answer:
        patience = rule.patience if signal.problem.tolerances.goal else FOR_EVER
        fit = await signal.run(function, solver=options, rule=rule._replace(patience=patience))
        if name == "am-iht-rip1":  # which never whitens
            return fit
        return await default.unwhitened(signal, fit, swaps=name == "htp")

    return alone
