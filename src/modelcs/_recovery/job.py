"""One call to `recover` or `recover_batch`: from checked inputs to results."""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array, Clock, UsersArray, backend_of, move, take
from .._models.base import Model
from .._models.layout import Layout
from .._operators.measure import is_column_major
from .._solvers.plans import Plan
from .._solvers.problem import Problem
from .._systems import prepare
from . import loop
from .holdout import Holdout
from .inputs import Inputs
from .options import Options
from .result import Result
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
        self.backend = backend = backend_of(inputs.y)
        self.cancelled, self._callback_lock = threading.Event(), threading.Lock()
        A, y, normalize = inputs.A, inputs.y, bool(options.normalize)
        self._noise = options.noise_levels(y.shape[0])
        layout = Layout(tuple(model.shape), is_column_major(options.order, A))
        self._holdout = Holdout(A, options.holdout) if options.holdout else None
        if self._holdout:
            A.column_norms(y)  # a NaN in a row that is kept back must be refused too
            used = self._holdout.used
            A, y = A.rows(used), backend.gather(y, backend.upload(used[None]))
        prepared = prepare(A, y[:1, :], normalize)
        if plan.require:
            plan.require(inputs.A, y)
        self._units = Units(prepared, y, normalize)
        self.problem = Problem.create(prepared.system, model, layout, self._units.y, normalize)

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
                x0 = problem.layout.flat(x0 if x0.shape[0] == 1 else take(x0, index, backend))
                x0 = self._units.inward(x0, index)
            loop.run(self._plan, problem, verdicts, x0, observe)
            parts = [self._conclude(*pair) for pair in zip(rows, verdicts, strict=True)]
        share = {name: seconds / len(rows) for name, seconds in clock.seconds.items()}
        return [Result(**part, backend=backend.name, timings=dict(share)) for part in parts]

    def _verdict(self, row: int) -> Verdict:
        m, noise = self.problem.A.shape[0], self._noise[row] / (self._units.of_y[row] or 1.0)
        # Two standard deviations above the expected norm of the noise in the rows that are used.
        limit = noise * math.sqrt(m / self._inputs.A.shape[0]) * (1 + math.sqrt(2 / m))
        tolerances = Tolerances.create(self._options.tol, self._inputs.eps)
        return Verdict(self._units.sizes[row], limit, tolerances, self._options.max_iter)

    def _deliver(self, row: Array, dtype: Any) -> UsersArray:
        with self._inputs.home.scope():
            home, signal = self._inputs.home, self.problem.layout.shaped(row)[0, ...]
            signal = move(signal, home, home.supported(dtype))
            return np.array(signal, order="C") if home.on_host else signal

    def _observe(self, row: int, iteration: int, z: Array) -> bool:
        self._tick()
        if self.cancelled.is_set() or self._options.callback is None:
            return self.cancelled.is_set()
        x = self._deliver(self._units.outward(z, row), self._inputs.dtype)
        with self._callback_lock:
            answer = self._options.callback(State(iteration, x, row))
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _conclude(self, row: int, verdict: Verdict) -> dict[str, Any]:
        backend, inputs, problem = self.backend, self._inputs, self.problem
        (answer, status), real = verdict.conclude(problem), np.finfo(inputs.dtype).dtype
        if answer is None:
            zero = backend.full((problem.model.size,), 0, backend.dtype(problem.y))
            answer = Outcome(self._plan.stages[0], zero, zero != 0)
        x, support, probability = self._units.outward(answer.x, row), answer.support[None, :], None
        if answer.probability is not None:
            one = take(problem, np.array([row]), backend).prepared(whiten=False)
            support = one.select("projection", None, answer.x[None, :])
            probability = self._deliver(answer.probability[None, :], real)
        elif self._plan.gives_probability:
            probability = self._deliver(support, real)
        error, signal, xp = None, self._deliver(x, inputs.dtype), inputs.home.xp
        with inputs.home.scope():
            if not inputs.home.download(xp.all(xp.isfinite(signal))):
                raise ValueError(f"the signal overflows {inputs.dtype}; scale y down or A up")
        if self._holdout:
            y = inputs.y[row : row + 1, :]
            error = self._holdout.error(x, y, self._noise[row], problem.model.k)
        return {
            "x": signal,
            "support": self._deliver(support, bool),
            "status": status,
            "iterations": len(verdict.residuals),
            "residuals": np.array(verdict.residuals) * self._units.of_y[row],
            "solver": answer.stage.name,
            "probability": probability,
            "estimated_error": error,
        }
