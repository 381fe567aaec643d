"""One call to `recover` or `recover_batch`: from checked inputs to results."""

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
from .._solvers.plans import Plan
from .._solvers.problem import Problem
from .._systems import prepare
from . import advice, loop
from .inputs import Inputs
from .options import Options
from .reduction import Reduction
from .result import Result, Status, advised
from .units import Units
from .verdict import Outcome, Tolerances, Verdict


class State(NamedTuple):
    """What a callback sees."""

    iteration: int
    x: UsersArray
    index: int  # type: ignore[assignment]
    """Which column of Y this is."""


class Job:
    """Holds what all signals share, and recovers any subset of them, from any thread."""

    def __init__(
        self, inputs: Inputs, model: Model, plan: Plan, options: Options, tick: Callable[[], Any]
    ) -> None:
        """`tick` is called after each iteration of each signal."""
        self._inputs, self._plan, self._options, self._tick = inputs, plan, options, tick
        self.backend = backend_of(inputs.y)
        self.cancelled, self._callback_lock = threading.Event(), threading.Lock()
        self._noise, normalize = options.noise_levels(inputs.y.shape[0]), bool(options.normalize)
        self._layout = layout = Layout(tuple(model.shape), is_column_major(options.order, inputs.A))
        if plan.require:
            plan.require(inputs.A, inputs.y, options.offset)
        self._reduction = plain = Reduction(inputs, options)
        if plain.is_paired:
            model = Paired(model)
            layout = PairedLayout(model.shape, inner=layout)
        prepared = prepare(plain.A, plain.y[:1, :], normalize)
        self._units = units = Units(prepared, plain.y, plain.unseen, normalize)
        self.problem = Problem(
            system=prepared.system,
            model=model,
            layout=layout,
            y=units.y,
            normalized=normalize,
            nonnegative=options.values == "nonnegative",
            unexplained=units.unexplained,
        )
        self.before = advice.about_problem(plain.A.shape[0], model.k, plain.mismatch)
        self.after: set[str] = set()
        """Warnings about the problem, and about the results."""

    def solve(self, rows: range) -> list[Result]:
        """Recover some of the signals, as one batch."""
        backend, clock, verdicts = self.backend, Clock(), [self._verdict(row) for row in rows]

        def observe(at: int, z: Array) -> bool:
            return self._observe(rows[at], len(verdicts[at].residuals) + 1, z)

        with backend.scope(), clock.running(), np.errstate(all="ignore"):
            problem, index, x0 = self.problem, np.array(rows), self._inputs.x0
            if len(rows) < problem.y.shape[0]:
                problem = take(problem, index, backend)
            if x0 is not None:
                x0 = self._layout.flat(x0 if x0.shape[0] == 1 else take(x0, index, backend))
                x0 = problem.allowed(self._units.inward(self._reduction.inward(x0), index))
            loop.run(self._plan, problem, verdicts, x0, observe)
            parts = self._conclude(problem, rows, verdicts)
        share = {name: seconds / len(rows) for name, seconds in clock.seconds.items()}
        return [Result(**part, backend=backend.name, timings=dict(share)) for part in parts]

    def _verdict(self, row: int) -> Verdict:
        m, noise = self._reduction.rows, self._noise[row] / (self._units.of_y[row] or 1.0)
        # Two standard deviations above the expected norm of the noise in the rows that are used.
        limit = noise * math.sqrt(self._reduction.share) * (1 + math.sqrt(2 / m))
        tolerances = Tolerances.create(self._options.tol, self._inputs.eps)
        return Verdict(self._units.sizes[row], limit, tolerances, self._options.max_iter)

    def _deliver(self, rows: Array, dtype: Any) -> list[UsersArray]:
        with (home := self._inputs.home).scope():
            signals = self._layout.shaped(self._reduction.outward(rows, dtype))
            signals = move(signals, home, home.supported(dtype))
            each = (signals[at, ...] for at in range(signals.shape[0]))
            return [np.array(signal, order="C") if home.on_host else signal for signal in each]

    def _observe(self, row: int, iteration: int, z: Array) -> bool:
        self._tick()
        if self.cancelled.is_set() or self._options.callback is None:
            return self.cancelled.is_set()
        (x,) = self._deliver(
            self._units.outward(z[None, :], range(row, row + 1)), self._inputs.dtype
        )
        with self._callback_lock:
            answer = self._options.callback(State(iteration, x, row))
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _conclude(
        self, problem: Problem, rows: range, verdicts: list[Verdict]
    ) -> list[dict[str, Any]]:
        backend, dtype, xp = self.backend, self._inputs.dtype, self.backend.xp
        zero = backend.full((problem.model.size,), 0, backend.dtype(problem.y))
        nothing = Outcome(self._plan.stages_for(problem)[0], zero, zero != 0)
        endings, real = [verdict.conclude(problem) for verdict in verdicts], np.finfo(dtype).dtype
        answers = [answer or nothing for answer, _ in endings]
        z, support = xp.stack([a.x for a in answers]), xp.stack([a.support for a in answers])
        if len(means := np.flatnonzero([answer.probability is not None for answer in answers])):
            part = take(problem, means, backend).prepared(whiten=False)
            order = np.arange(len(rows))
            order[means] = len(rows) + np.arange(len(means))
            projected = part.select("projection", None, take(z, means, backend))
            support = take(xp.concat([support, projected]), order, backend)
        largest = min(float(np.finfo(each).max) for each in (dtype, backend.dtype(z)))
        x = self._units.outward(problem.allowed(z), rows)
        signals, supports = self._deliver(x, dtype), self._deliver(support, bool)
        if not backend.download(xp.all(xp.abs(x) <= largest)):
            raise ValueError(f"the signal overflows {dtype}; scale y down or A up")
        probabilities: list[Any] = [None] * len(rows)
        if self._plan.gives_probability:
            certain = backend.cast(support, backend.dtype(problem.unexplained))
            chances = [
                certain[at, :] if a.probability is None else a.probability
                for at, a in enumerate(answers)
            ]
            probabilities = self._deliver(xp.stack(chances), real)

        parts = []
        for at, (row, verdict, answer) in enumerate(zip(rows, verdicts, answers, strict=True)):
            _, status = endings[at]
            offset, error = self._reduction.appraise(
                x[at : at + 1, :], row, self._noise[row], problem.model.k
            )
            if verdict.residuals and not verdict.is_exact:
                misfit = answer.misfit / self._units.sizes[row]
                ran_away = status is Status.DIVERGED and misfit > 2  # so nothing cancelled
                cancellation = 0.0 if ran_away else self._units.cancellation(answer.x, row)
                self.after.update(advice.about_result(misfit, cancellation, self._plan.name))
            facts = {"clear"} if verdict.is_clear else set()
            parts.append(
                {
                    "x": signals[at],
                    "support": supports[at],
                    "status": advised(status, self._options.used() | facts),
                    "iterations": len(verdict.residuals),
                    "residuals": np.array(verdict.residuals) * self._units.of_y[row],
                    "solver": answer.stage.name,
                    "probability": probabilities[at],
                    "estimated_error": error,
                    "offset": offset,
                }
            )
        return parts
