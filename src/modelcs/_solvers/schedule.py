"""The solvers' names, and the stages in which each runs."""

from typing import Any, NamedTuple

from .. import _checks
from .am_cosamp import AMCoSaMP
from .am_iht import AMIHT
from .am_iht_rip1 import AMIHTRIP1
from .base import Solver
from .htp import HTP
from .message_passing.column_search import ColumnSearch
from .message_passing.solver import MessagePassing, PlainMessagePassing
from .model_cosamp import ModelCoSaMP
from .model_iht import ModelIHT
from .problem import Problem

_CLASSES = (AMIHT, AMCoSaMP, AMIHTRIP1, ModelIHT, ModelCoSaMP, HTP, MessagePassing)
_BY_NAME = {kind._name: kind for kind in _CLASSES}
NAMES = ("auto", *_BY_NAME)


class _BriefHTP(HTP):
    """Gives way as soon as it slows down."""

    _patience = 3
    _progress = 0.03


class _Finish(_BriefHTP):
    """Turns a nearly exact estimate into an exact one."""

    _name = MessagePassing._name


class Stage(NamedTuple):
    """One run. A signal leaves the schedule as soon as a stage has recovered it exactly."""

    solver: Solver
    continues: bool = False
    """Whether it starts from the stage before, and counts only if it is exact."""
    needs_exact_signal: bool = False
    """Whether it is of no use when the user has said that there is noise."""


def as_solver(solver: Any) -> Solver | None:
    """Check a `solver` argument. None stands for "auto"."""
    if isinstance(solver, Solver):
        return solver
    if any(solver is kind for kind in _CLASSES):
        return solver()
    name = _checks.one_of("solver", solver, NAMES)
    return None if name == "auto" else _BY_NAME[name]()


def schedule(solver: Solver | None, problem: Problem) -> list[Stage]:
    """The stages of a solver, from the cheapest."""
    if solver is not None and not isinstance(solver, MessagePassing):
        return [Stage(solver)]
    model, (m, n) = problem.model, problem.A.shape
    # Without paths only HTP knows the model's structure, so it gets all the time it wants.
    has_paths = model._path_prior(exact=True) is not None
    stages = [] if solver else [Stage(_BriefHTP() if has_paths else HTP())]
    if m > model.k:
        plain: list[Solver] = [PlainMessagePassing()]
        blocks = problem.A._blocks
        if blocks > 1 and min(m, n) > 2 * blocks and has_paths:
            plain.append(ColumnSearch())
        stages += [Stage(each, at > 0, True) for at, each in enumerate([*plain, _Finish()])]
    return [*stages, Stage(MessagePassing()), Stage(_Finish(), continues=True)]
