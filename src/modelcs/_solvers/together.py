"""Writing for one signal, and running a batch.

A strategy such as `default.auto` is a coroutine about one signal, with plain `if` and `return`.
Where it needs a solver, it says `await signal.run(solver, start)`. `run_together` gathers the
signals that wait for the same solver, runs them as one batch, and resumes each with its answer.
There are no threads and no event loop in this.
"""

import dataclasses
import functools
from collections.abc import Callable, Coroutine, Generator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from .._backend import Array, take
from .._models.base import Model
from .answers import Answer
from .problem import History, Problem, Start

A = TypeVar("A", bound=Answer)

_ROUGHLY = 1.25  # users know their noise to about this factor
ASTRAY = 2.0
"""A later solver knows better than an earlier one, unless it leaves this many times more."""


@dataclass(frozen=True)
class Signal:
    """One row of a problem."""

    problem: Problem
    row: int
    x0: Array | None = None
    """The user's start, (1, n)."""
    has_learned_model: bool = False

    @property
    def history(self) -> History:
        return self.problem.histories[self.row]

    @property
    def noise(self) -> float:
        """As `Problem.noise`."""
        return float(self.problem.noise[self.row])

    def with_model(self, model: Model | None) -> "Signal":
        """This signal under a built-in model, or for None under its own."""
        if model is None:
            return self
        return Signal(self.problem.with_model(model), self.row, self.x0, has_learned_model=True)

    def count(self, values: Array) -> float:
        """The sum of a row, on the host."""
        return self.problem.backend.download(self.problem.count(values)).item()

    def is_above_noise(self, noise: float, entries: int) -> bool:
        """Whether a `noise` that was learned beside so many entries exceeds the stated one."""
        spare = max(self.problem.A.shape[0] - entries, 1)
        return self.noise > 0 and noise > self.noise * (_ROUGHLY + 2 / spare**0.5)

    @functools.cached_property
    def alone(self) -> Problem:
        """The problem of this signal only."""
        return some_of(self.problem, [self.row])

    def run(
        self, solver: Callable[..., list[A]], start: Answer | None = None, /, **options: Any
    ) -> "_Request[A]":
        """Await this for `solver(problem, start, **options)`. The default start is the user's."""
        if start is not None:
            return _Request(self, solver, (start.x, start.support), options)
        return _Request(self, solver, None if self.x0 is None else (self.x0, self.x0 != 0), options)


Strategy: TypeAlias = Callable[[Signal], Coroutine[Any, Any, Answer]]


@dataclass(frozen=True)
class _Request(Generic[A]):
    signal: Signal
    solver: Callable[..., list[A]]
    start: Start
    options: dict[str, Any]

    def __await__(self) -> Generator["_Request[A]", A, A]:
        return (yield self)

    def joins(self, other: "_Request[Any]") -> bool:
        """Whether the two can run as one batch."""
        return (
            self.signal.problem is other.signal.problem
            and (self.solver, self.start is None) == (other.solver, other.start is None)
            and self.options == other.options
        )


def some_of(problem: Problem, rows: list[int]) -> Problem:
    """The problem of some signals."""
    is_whole = rows == list(range(problem.y.shape[0]))
    return problem if is_whole else take(problem, np.array(rows), problem.backend)


def _serve(requests: list[_Request[A]]) -> list[A]:
    first, starts = requests[0], [each.start for each in requests if each.start is not None]
    problem = some_of(first.signal.problem, [each.signal.row for each in requests])
    start = tuple(problem.backend.xp.concat(rows) for rows in zip(*starts, strict=True))
    return first.solver(problem, start or None, **first.options)


def run_together(
    strategy: Strategy, signals: Sequence[Signal], slow: Sequence[Callable[..., Any]] = ()
) -> list[Answer]:
    """Each signal's answer, by its strategy, or as far as the callback and `max_iter` let it get.

    The `slow` solvers run last, and in that order, so that signals on a detour can join them.
    """
    programs = [strategy(signal) for signal in signals]
    turns = {solver: turn for turn, solver in enumerate(slow)}
    waiting: dict[int, _Request[Any]] = {}
    answers: dict[int, Answer] = {}

    def resume(at: int, answer: Any) -> None:
        is_spent = signals[at].history.is_spent
        if answer is not None:
            is_astray = at in answers and answer.residual > ASTRAY * answers[at].residual
            if answer.ending == "stopped" or not is_astray:
                answers[at] = answer
            if answer.ending == "stopped":
                return
        if not (is_spent and answer.ending == "max_iter"):
            try:
                request = programs[at].send(answer)
            except StopIteration as finished:
                answers[at] = finished.value
                return
            if not is_spent:
                waiting[at] = request
                return
        answers[at] = dataclasses.replace(answers[at], ending="max_iter")

    try:
        for at in range(len(signals)):
            resume(at, None)
        while waiting:
            first = min(waiting.values(), key=lambda request: turns.get(request.solver, -1))
            group = sorted(at for at, request in waiting.items() if request.joins(first))
            for at, answer in zip(group, _serve([waiting.pop(at) for at in group]), strict=True):
                resume(at, answer)
    finally:
        for program in programs:
            program.close()
    return [answers[at] for at in range(len(signals))]
