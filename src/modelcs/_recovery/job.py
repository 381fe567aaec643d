"""One call to `recover` or `recover_batch`: from checked inputs to results."""

import dataclasses
import functools
import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array, Clock, UsersArray, backend_of, move, take
from .._models.base import Model
from .._models.layout import Layout
from .._models.paired import Paired, PairedLayout
from .._operators.measure import is_column_major
from .._operators.median import require_expander
from .._solvers import registry
from .._solvers.answers import Answer, Fit, Posterior
from .._solvers.default import SLOW
from .._solvers.problem import History, Problem, Tolerances
from .._solvers.together import Signal, run_together
from .._systems import prepare
from . import advice
from .inputs import Inputs
from .options import Options
from .reduction import Reduction
from .result import Result, Status, advised
from .status import status_of
from .units import Units


class State(NamedTuple):
    """What a callback sees."""

    iteration: int
    x: UsersArray
    index: int  # type: ignore[assignment]
    """Which column of Y this is."""


class Job:
    """Holds what all signals share, and recovers any subset of them, from any thread."""

    def __init__(
        self, inputs: Inputs, model: Model, options: Options, tick: Callable[[], Any]
    ) -> None:
        """`tick` is called after each iteration of each signal."""
        self._inputs, self._options, self._tick = inputs, options, tick
        self.backend, self._name = backend_of(inputs.y), registry.name_of(options.solver)
        self.cancelled, self._callback_lock = threading.Event(), threading.Lock()
        self._noise, normalize = options.noise_levels(inputs.y.shape[0]), bool(options.normalize)
        self._layout = layout = Layout(tuple(model.shape), is_column_major(options.order, inputs.A))
        if self._name == "am-iht-rip1":
            require_expander(inputs.A, inputs.y, options.offset)
        self._reduction = plain = Reduction(inputs, options)
        if plain.is_paired:
            model = Paired(model)
            layout = PairedLayout(model.shape, inner=layout)
        prepared = prepare(plain.A, plain.y[:1, :], normalize)
        self._units = units = Units(prepared, plain.y, plain.unseen, normalize)
        # Two standard deviations above the expected norm of the noise in the rows that are used.
        noise = np.array(self._noise) * math.sqrt(plain.share) * (1 + math.sqrt(2 / plain.rows))
        self.problem = Problem(
            system=prepared.system,
            model=model,
            layout=layout,
            y=units.y,
            y_norm=units.y_norm,
            unexplained=units.unexplained,
            noise=np.nan_to_num(noise / units.of_y / units.y_norm),
            normalized=normalize,
            nonnegative=options.values == "nonnegative",
            tolerances=Tolerances.create(options.tol, inputs.eps),
            histories=[History(lambda *_: False, None)] * len(noise),  # each attempt gets its own
        )
        self.before = advice.about_problem(plain.A.shape[0], model.k, plain.mismatch)
        self.after: set[str] = set()
        """Warnings about the problem, and about the results."""

    def solve(self, rows: range) -> list[Result]:
        """Recover some of the signals, as one batch."""
        backend, clock = self.backend, Clock()
        with backend.scope(), clock.running(), np.errstate(all="ignore"):
            signals = self._signals(rows)
            answers = _with_supports_in_model(signals, run_together(self._answer, signals, SLOW))
            parts = self._describe(rows, signals, answers)
        share = {name: seconds / len(rows) for name, seconds in clock.seconds.items()}
        return [Result(**part, backend=backend.name, timings=dict(share)) for part in parts]

    def _signals(self, rows: range) -> list[Signal]:
        backend, problem, index, x0 = self.backend, self.problem, np.array(rows), self._inputs.x0
        if len(rows) < problem.y.shape[0]:
            problem = take(problem, index, backend)
        callbacks = (functools.partial(self._call_back, row) for row in rows)
        histories = [History(callback, self._options.max_iter) for callback in callbacks]
        problem = dataclasses.replace(problem, histories=histories)
        if x0 is None:
            return [Signal(problem, at) for at in range(len(rows))]
        x0 = self._layout.flat(x0 if x0.shape[0] == 1 else take(x0, index, backend))
        x0 = problem.allowed(self._units.inward(self._reduction.inward(x0), index))
        return [Signal(problem, at, x0[at : at + 1, :]) for at in range(len(rows))]

    async def _answer(self, signal: Signal) -> Answer:
        if signal.problem.y_norm[signal.row]:
            return await registry.strategy_of(self._options.solver)(signal)
        zero = signal.alone.first(None)
        return Fit(
            zero.x, zero.support, 0.0, "htp" if self._name == "auto" else self._name, "stalled"
        )

    def _call_back(self, row: int, iteration: int, fetch: Callable[[], Array]) -> bool:
        self._tick()
        if self.cancelled.is_set() or self._options.callback is None:
            return self.cancelled.is_set()
        (x,) = self._deliver(self._units.outward(fetch(), range(row, row + 1)), self._inputs.dtype)
        with self._callback_lock:
            answer = self._options.callback(State(iteration, x, row))
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _deliver(self, rows: Array, dtype: Any) -> list[UsersArray]:
        with (home := self._inputs.home).scope():
            signals = self._layout.shaped(self._reduction.outward(rows, dtype))
            signals = move(signals, home, home.supported(dtype))
            each = (signals[at, ...] for at in range(signals.shape[0]))
            return [np.array(signal, order="C") if home.on_host else signal for signal in each]

    def _describe(
        self, rows: range, signals: list[Signal], answers: list[Answer]
    ) -> list[dict[str, Any]]:
        """The fields of each signal's result."""
        backend, dtype, xp, problem = (
            self.backend,
            self._inputs.dtype,
            self.backend.xp,
            self.problem,
        )
        x = self._units.outward(problem.allowed(xp.concat([each.x for each in answers])), rows)
        values = self._deliver(x, dtype)
        supports = self._deliver(xp.concat([each.support for each in answers]), bool)
        probabilities: list[Any] = [None] * len(rows)
        if self._name not in registry.GREEDY:
            chances = [
                a.probability if isinstance(a, Posterior) else backend.cast(a.support, problem.real)
                for a in answers
            ]
            probabilities = self._deliver(xp.concat(chances), np.finfo(dtype).dtype)
        largest = min(float(np.finfo(each).max) for each in (dtype, backend.dtype(x)))
        if not backend.download(xp.all(xp.abs(x) <= largest)):
            raise ValueError(f"the signal overflows {dtype}; scale y down or A up")

        parts = []
        for at, (row, signal, answer) in enumerate(zip(rows, signals, answers, strict=True)):
            offset, error = self._reduction.appraise(
                x[at : at + 1, :], row, self._noise[row], problem.model.k
            )
            unit = self._units.of_y[row] * self._units.y_norm[row]
            parts.append(
                {
                    "x": values[at],
                    "support": supports[at],
                    "status": self._status(row, signal, answer),
                    "iterations": len(signal.history.residuals),
                    "residuals": np.array(signal.history.residuals) * unit,
                    "solver": answer.solver,
                    "probability": probabilities[at],
                    "estimated_error": error,
                    "offset": offset,
                }
            )
        return parts

    def _status(self, row: int, signal: Signal, answer: Answer) -> Status:
        """The status with its advice. Any warnings go to `after`."""
        if not signal.history.residuals and not answer.residual:  # y is zero
            return Status.CONVERGED
        has_own_tail = getattr(self._options.solver, "tail", None) is not None
        status = status_of(signal, answer, has_own_tail)
        is_exact = status is Status.CONVERGED and answer.residual <= self.problem.tolerances.exact
        if signal.history.residuals and not is_exact:
            ran_away = status is Status.DIVERGED and answer.residual > 2  # so nothing cancelled
            cancellation = 0.0 if ran_away else self._units.cancellation(answer.x, row)
            self.after.update(advice.about_result(answer.residual, cancellation, self._name))
        facts = {
            "noise floor": answer.at_noise_floor,
            "no restart": self._name not in registry.GREEDY,
        }
        return advised(status, self._options.used() | {name for name in facts if facts[name]})


def _with_supports_in_model(signals: list[Signal], answers: list[Answer]) -> list[Answer]:
    """A posterior mean has no support of its own, and gets that of its projection."""
    if not (means := [at for at, answer in enumerate(answers) if isinstance(answer, Posterior)]):
        return answers
    problem, answers = signals[0].problem, list(answers)
    supports = problem.project(problem.backend.xp.concat([answers[at].x for at in means]))
    for row, at in enumerate(means):
        answers[at] = dataclasses.replace(answers[at], support=supports[row : row + 1, :])
    return answers
