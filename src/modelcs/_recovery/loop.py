"""Running a plan's stages on a batch, from which signals drop out as they finish."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from .._backend import Array, take
from .._solvers.base import Stage
from .._solvers.plans import Plan
from .._solvers.problem import Iterate, Problem
from .verdict import Outcome, Verdict

Observer: TypeAlias = Callable[[int, Array], bool]
"""Sees a signal's place in the batch and its iterate, and says whether to stop it."""


def run(
    plan: Plan, problem: Problem, verdicts: list[Verdict], x0: Array | None, observe: Observer
) -> None:
    """Show every iterate to its signal's verdict, until each has had enough."""
    backend, stages = problem.backend, plan.stages_for(problem)
    for stage in stages:
        rows = [row for row, verdict in enumerate(verdicts) if verdict.wants(stage, problem)]
        if not rows:
            continue
        part = problem if len(rows) == len(verdicts) else take(problem, np.array(rows), backend)
        part = part.prepared(stage.whiten)
        if stage.continues:
            ends = [last for row in rows if (last := verdicts[row].latest)]
            support = backend.xp.stack([last.support for last in ends])
            iterate = replace(
                _first(part, backend.xp.stack([last.x for last in ends])), support=support
            )
        else:
            iterate = _first(part, None if x0 is None else take(x0, np.array(rows), backend))
        for at, row in enumerate(rows):
            verdicts[row].begin(Outcome.of(stage, iterate, at), len(stages) == 1)
        _iterate(stage, part, iterate, [(row, verdicts[row]) for row in rows], observe)
        for row in rows:
            verdicts[row].end(problem)


def _first(problem: Problem, x: Array | None) -> Iterate:
    if x is not None:
        return Iterate(x, x != 0, problem.y - problem.A.forward(x))
    backend = problem.backend
    zero = backend.full((problem.y.shape[0], problem.A.shape[1]), 0, backend.dtype(problem.y))
    return Iterate(zero, zero != 0, problem.y)


def _iterate(
    stage: Stage,
    problem: Problem,
    iterate: Iterate,
    active: list[tuple[int, Verdict]],
    observe: Observer,
) -> None:
    backend = problem.backend
    while active:
        try:
            iterate = stage.step(problem, iterate)
        except Exception as error:
            if backend.is_singular(error):  # unscaled data has left the floating-point range
                return
            raise
        going, outcomes = [], Outcome.each(stage, problem, iterate)
        for at, ((row, verdict), now) in enumerate(zip(active, outcomes, strict=True)):
            if verdict.goes_on(now, observe(row, now.x)):
                going.append(at)
        if 0 < len(going) < len(active):
            problem = take(problem, np.array(going), backend)
            iterate = take(iterate, np.array(going), backend)
        active = [active[at] for at in going]
