"""The loop that every solver uses: it counts, calls back, stops, and keeps the best iterate."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._backend import take
from .answers import Ending, Fit, Posterior
from .problem import History, Iterate, Problem

Step: TypeAlias = Callable[[Problem, Iterate], Iterate]

_RUNAWAY = 1e8  # a residual this many times y is past recovery, and short of overflow


class Stopping(NamedTuple):
    """When a solver has run long enough.

    An iterate's score is its estimated error if it has one, and else its relative residual.
    """

    max_iter: int
    patience: int
    progress: float
    """It has stalled if `patience` iterations have not lowered the score by this share."""
    goal: float = 0.0
    """A score below which there is nothing more to gain."""
    close: float = 0.0
    """A score below which the first iteration without progress ends the run."""


FOR_EVER = 2**62
"""The patience of a run that only `max_iter` ends."""
PURSUIT = Stopping(max_iter=200, patience=10, progress=1e-3)
"""For least squares on changing supports, which settles in a few steps."""
DESCENT = Stopping(max_iter=1000, patience=25, progress=1e-3)
"""For gradient steps, which creep, and not steadily."""


def ending(scores: Sequence[float], rule: Stopping) -> Ending | None:
    """Why a run with these scores ends, or None if it goes on."""
    if not scores[-1] < math.inf:
        return "diverged"
    patience = 1 if min(scores) < rule.close else rule.patience
    before, lately = min(scores[:-patience], default=math.inf), min(scores[-patience:])
    if scores[-1] < rule.goal or lately >= (1 - rule.progress) * before:
        return "stalled"
    return "max_iter" if len(scores) == rule.max_iter else None


class _Run:
    """One signal's course through one solver."""

    def __init__(self, rule: Stopping, history: History, first: Iterate, row: int) -> None:
        self.rule = rule._replace(max_iter=history.max_iter or rule.max_iter)
        self.history, self.best = history, (first, row)
        self.figures: dict[str, Any] = {"residual": math.inf}
        self.ending: Ending | None = None
        self._scores: list[float] = []

    def note(self, now: Iterate, row: int, figures: dict[str, Any]) -> None:
        """Take in an iterate, which is row `row` of `now`."""
        history, is_sane = self.history, figures["residual"] <= _RUNAWAY
        score = figures.get("error", figures["residual"]) if is_sane else math.inf
        history.residuals.append(figures["residual"] if is_sane else math.inf)
        is_stopped = history.callback(len(history.residuals), lambda: now.x[row : row + 1, :])
        is_final = is_sane and (is_stopped or figures.get("at_noise_floor"))
        if is_final or score < min(self._scores, default=math.inf):
            self.best, self.figures = (now, row), figures
        self._scores.append(score)
        self.ending = "stalled" if is_final else ending(self._scores, self.rule)
        if is_stopped:
            self.ending = "stopped"
        elif history.is_spent:
            self.ending = self.ending or "max_iter"

    def fields(self, *arrays: str) -> dict[str, Any]:
        """Those of the answer, with the best iterate's `arrays`."""
        best, row = self.best
        rows = {name: getattr(best, name)[row : row + 1, :] for name in arrays}
        return self.figures | rows | {"ending": self.ending or "diverged"}


def _figures(problem: Problem, now: Iterate) -> list[dict[str, Any]]:
    """The numbers that describe each signal's iterate, fetched from the device all at once."""
    backend, columns = problem.backend, {"residual": problem.residual_norm(now.residual)}
    for name in ("error", "at_noise_floor", "noise", "noise_floor"):
        if (column := getattr(now, name)) is not None:
            columns[name] = backend.cast(column, problem.real)
    table = backend.download(backend.xp.concat(list(columns.values()), axis=1)).astype(float)
    table[:, [name in ("residual", "noise", "noise_floor") for name in columns]] /= problem.y_norm[
        :, None
    ]
    return [dict(zip(columns, row, strict=True)) for row in table.tolist()]


def _iterate(problem: Problem, step: Step, now: Iterate, rules: list[Stopping]) -> list[_Run]:
    """Step until each signal's rule says stop. Those that have stopped leave the batch."""
    backend, histories = problem.backend, problem.histories
    problem = dataclasses.replace(problem, memories={})
    active = runs = [_Run(rule, histories[row], now, row) for row, rule in enumerate(rules)]
    while active:
        try:
            now = step(problem, now)
        except Exception as error:
            if backend.is_singular(error):  # unscaled data has left the floating-point range
                break
            raise
        for row, figures in enumerate(_figures(problem, now)):
            active[row].note(now, row, figures)
        going = np.flatnonzero([run.ending is None for run in active])
        if 0 < len(going) < len(active):
            problem, now = take(problem, going, backend), take(now, going, backend)
        active = [active[row] for row in going]
    return runs


def best_fits(name: str, problem: Problem, step: Step, first: Iterate, rule: Stopping) -> list[Fit]:
    """Iterate, and return the x of least residual.

    Runs also stop at the user's tolerance, and lose patience once y is explained; unless the rule
    has patience for ever.
    """
    goal, exact = problem.tolerances
    rules = [
        rule._replace(goal=goal, close=max(rule.close, exact, noise))
        if rule.patience < FOR_EVER
        else rule
        for noise in problem.noise
    ]
    runs = _iterate(problem, step, first, rules)
    return [Fit(solver=name, **run.fields("x", "support")) for run in runs]


def best_posteriors(
    name: str, problem: Problem, step: Step, first: Iterate, rule: Stopping
) -> list[Posterior]:
    """Iterate, and return the x of least estimated error, or the first at the noise floor."""
    first = dataclasses.replace(
        first, probability=problem.backend.cast(first.support, problem.real)
    )
    runs = _iterate(problem, step, first, [rule] * len(problem.histories))
    return [Posterior(solver=name, **run.fields("x", "support", "probability")) for run in runs]
