"""One call to `recover` or `recover_batch`: into the solvers' units, and back out of them."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array, Clock, backend_of, move
from .._models.base import Model
from .._operators.design import Design
from .._solvers.base import Solver
from .._solvers.htp import HTP
from .._solvers.message_passing.solver import MessagePassing
from .._solvers.problem import Problem, take
from .holdout import Holdout
from .inputs import Inputs
from .loop import Loop
from .result import Result, Status
from .stopping import Outcome, Record, Tolerances, is_better


class State(NamedTuple):
    """What a callback sees."""

    iteration: int
    x: Array
    index: int  # type: ignore[assignment]
    """Which column of Y this is."""


@dataclass(frozen=True)
class Options:
    """The checked keyword arguments."""

    solver: Solver | None
    noise: Any
    """For each signal."""
    tol: float | None
    max_iter: int | None
    normalize: bool
    column_major: bool
    holdout: Holdout | None
    callback: Callable[[State], Any] | None
    tick: Callable[[], Any]
    """Called after each iteration of each signal."""


class Job:
    """Holds what all signals share, and recovers any subset of them, from any thread."""

    def __init__(self, inputs: Inputs, model: Model, options: Options) -> None:
        self.inputs, self.model, self.options = inputs, model, options
        self.backend = backend = backend_of(inputs.y)
        self.cancelled = threading.Event()
        self._callback_lock = threading.Lock()
        A, y = inputs.A, inputs.y
        if options.holdout:
            A._column_norms(y)  # a NaN in a row that is kept back must be refused too
            used = options.holdout.used
            A, y = A._rows(used), backend.gather(y, backend.upload(used[None]))
        self.design = Design(A, y[:1, :], options.normalize)
        if options.solver:
            options.solver._require(inputs.A, y)
        # Dividing by the largest entry first keeps the squares in a norm within range.
        peaks = backend.xp.max(backend.xp.abs(y), axis=1, keepdims=True)
        self._scales = peaks if options.normalize else backend.xp.ones_like(peaks)
        norms = backend.xp.sqrt(backend.row_energy(backend.divide(y, peaks)))
        both = backend.xp.concat(
            [self._scales, norms * backend.divide(peaks, self._scales)], axis=1
        )
        self._units, self._sizes = backend.download(both).astype(float).T
        if not np.isfinite(self._units).all():
            raise ValueError(f"y is too large for {backend.dtype(y)}; scale it down")
        self.problem = Problem.create(
            self.design, model, options.column_major, backend.divide(y, self._scales)
        )

    def solve(self, rows: range) -> list[Result]:
        """Recover some of the signals, as one batch."""
        backend, options, clock = self.backend, self.options, Clock()
        with backend.scope(), clock.running(), np.errstate(all="ignore"):
            problem, index = self.problem, np.array(rows)
            if len(rows) < problem.y.shape[0]:
                problem = take(problem, index, backend)
            records = [self._record(row) for row in rows]
            tolerances = Tolerances.create(options.tol, self.inputs.eps)
            loop = Loop(options.solver, tolerances, options.max_iter, self._observe)
            loop.run(problem, records, self._start(index))
            parts = [self._conclude(loop, record) for record in records]
        share = {name: seconds / len(rows) for name, seconds in clock.seconds.items()}
        return [Result(**part, backend=backend.name, timings=dict(share)) for part in parts]

    def _record(self, row: int) -> Record:
        m, noise = self.design.A.shape[0], self.options.noise[row] / (self._units[row] or 1.0)
        # Two standard deviations above the expected norm of the noise in the rows that are used.
        limit = noise * math.sqrt(m / self.inputs.A.shape[0]) * (1 + math.sqrt(2 / m))
        return Record(row, self._sizes[row], limit)

    def _start(self, rows: Any) -> Array | None:
        backend, x0 = self.backend, self.inputs.x0
        if x0 is None:
            return None
        x0 = self.problem.flat(x0 if x0.shape[0] == 1 else take(x0, rows, backend))
        norms = backend.upload(self.design.norms, backend.dtype(self._scales))
        start = backend.divide(x0 * norms, take(self._scales, rows, backend))
        return backend.keep(start, backend.xp.isfinite(start))

    def _signal(self, z: Array, row: int) -> Array:
        """A solver's row as a row in the user's units."""
        return z[None, :] * self.design.scale.like(z) * self._scales[row : row + 1, :]

    def _deliver(self, row: Array, dtype: Any) -> Array:
        with self.inputs.home.scope():
            home, signal = self.inputs.home, self.problem.shaped(row)[0, ...]
            signal = move(signal, home, home.supported(dtype))
            return np.array(signal, order="C") if home.on_host else signal

    def _observe(self, record: Record, z: Array) -> bool:
        self.options.tick()
        if self.cancelled.is_set() or self.options.callback is None:
            return self.cancelled.is_set()
        x = self._deliver(self._signal(z, record.index), self.inputs.dtype)
        with self._callback_lock:
            answer = self.options.callback(State(len(record.residuals), x, record.index))
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _choose(self, loop: Loop, record: Record) -> tuple[Outcome, Status]:
        """The best of a signal's stages, and the verdict on it."""
        answer, fit, solver = record.answer, record.fit, self.options.solver
        if answer is None:  # y is zero
            zero = self.backend.full((self.model.size,), 0, self.backend.dtype(self.problem.y))
            return Outcome(solver or HTP(), zero, zero != 0), Status.CONVERGED
        if fit and (loop.is_exact(record) or is_better(self.problem, fit, answer, record.size)):
            answer = fit
        if fit and (loop.is_exact(record) or fit.misfit <= record.noise):
            return answer, Status.CONVERGED
        status = record.interrupted or answer.status or Status.STALLED
        explained = max(record.noise, loop.tolerances.exact * record.size)
        by_luck = answer.probability is None and answer.misfit <= explained and not fit
        if status is not Status.STOPPED and (by_luck or self.problem.load >= 1):
            status = Status.UNDERDETERMINED
        return answer, status

    def _conclude(self, loop: Loop, record: Record) -> dict[str, Any]:
        backend, options, row = self.backend, self.options, record.index
        (answer, status), real = self._choose(loop, record), np.finfo(self.inputs.dtype).dtype
        x, support, probability = self._signal(answer.x, row), answer.support[None, :], None
        if answer.probability is not None:
            one = take(self.problem, np.array([row]), backend).prepared(whiten=False)
            support = one.select("projection", None, answer.x[None, :])
            probability = self._deliver(answer.probability[None, :], real)
        elif options.solver is None or isinstance(options.solver, MessagePassing):
            probability = self._deliver(support, real)
        error, signal = None, self._deliver(x, self.inputs.dtype)
        xp = self.inputs.home.xp
        with self.inputs.home.scope():
            if not self.inputs.home.download(xp.all(xp.isfinite(signal))):
                raise ValueError(f"the signal overflows {self.inputs.dtype}; scale y down or A up")
        if options.holdout:
            y = self.inputs.y[row : row + 1, :]
            error = options.holdout.error(x, y, options.noise[row], self.model.k)
        return {
            "x": signal,
            "support": self._deliver(support, bool),
            "status": status,
            "iterations": len(record.residuals),
            "residuals": np.array(record.residuals) * self._units[row],
            "solver": answer.solver._name,
            "probability": probability,
            "estimated_error": error,
        }
