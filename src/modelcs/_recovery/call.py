"""One call to `recover` or `recover_batch`: from checked inputs to results."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Clock, UsersArray, backend_of
from .._models.base import Model
from .._models.image import Image
from .._models.layout import Layout
from .._models.paired import Paired, PairedLayout
from .._operators.measure import is_column_major
from .._operators.median import require_expander
from .._operators.stacked import Stacked, members
from .._solvers import registry
from .._solvers.pictures.solver import NAME as PICTURE
from .._solvers.problem import Tolerances
from .._systems.kinds import prepare_stack
from . import advice, holdout, pictures
from .inputs import Inputs
from .job import Attempt, Job, Setting
from .options import Options
from .readings import Readings
from .report import Given, Reporter
from .result import Result
from .robust import reweighted

_NEVER_STACKED = ("sparse-bayes", "am-iht-rip1")  # they ask more of a matrix than a stack offers


class State(NamedTuple):
    """What a callback sees."""

    iteration: int
    x: UsersArray
    index: int  # type: ignore[assignment]
    """Which column of Y this is."""


class Watcher:
    """Tells the user of each iteration, and the solver whether to stop.

    It knows nothing of its `Call`: a cycle would keep the matrices until the next collection.
    """

    def __init__(
        self, reporter: Reporter, dtype: Any, options: Options, tick: Callable[[], Any]
    ) -> None:
        self._reporter, self._dtype, self._callback = reporter, dtype, options.callback
        self._tick, self._lock, self.cancelled = tick, threading.Lock(), threading.Event()

    def __call__(self, signal: int, iteration: int, fetch: Callable[[], Array]) -> bool:
        self._tick()
        if self.cancelled.is_set() or self._callback is None:
            return self.cancelled.is_set()
        (x,) = self._reporter.deliver([fetch()], self._dtype)
        with self._lock:
            answer = self._callback(State(iteration, x, signal))
        return isinstance(answer, bool | np.bool_) and bool(answer)


class Call:
    """Hands out jobs, and runs them to results, from any thread."""

    def __init__(
        self, inputs: Inputs, model: Model, options: Options, tick: Callable[[], Any]
    ) -> None:
        """`tick` is called after each iteration of each signal."""
        self._inputs, self._options = inputs, options
        self.backend, self._name = backend_of(inputs.y), registry.name_of(options.solver)
        layout = Layout(tuple(model.shape), is_column_major(options.order, inputs.A))
        if self._name == "am-iht-rip1":
            for A in members(inputs.A):
                require_expander(A, inputs.y, options.offset, inputs.weights)
        given_model = model if options.has_model else None
        strategy = registry.strategy_of(options.solver, given_model, options.joint)
        readings, levels = Readings(inputs), options.noise_levels(inputs.y.shape[0])
        self._stack = readings.A if isinstance(readings.A, Stacked) else None
        self.reporter = Reporter(inputs, readings, layout, options)
        watcher = Watcher(self.reporter, inputs.dtype, options, tick)
        self.cancelled = watcher.cancelled
        self._given = [self._about(readings, *each) for each in enumerate(levels)]
        x0 = None if inputs.x0 is None else readings.inward(layout.flat(inputs.x0))
        if readings.is_paired:
            if isinstance(model, Image):
                raise ValueError('an Image needs an A that is complex-linear, or values="real"')
            model, layout = Paired(model), PairedLayout((2, *model.shape), inner=layout)
        noise = np.array(levels) / np.sqrt(np.count_nonzero(inputs.weights, axis=1))
        tolerances = Tolerances.create(options.tol, inputs.eps)
        self._setting = Setting(
            readings, model, strategy, layout, options, tolerances, noise, x0, watcher
        )

    def _about(self, readings: Readings, signal: int, noise: float) -> Given:
        options, weights = self._options, self._inputs.weights
        weights = weights[signal % len(weights)]
        if not options.holdout:
            return Given(weights, noise, np.zeros(len(weights), bool), True)
        y = readings.for_readings(readings.on_host(0 if options.joint else signal))
        return Given(
            weights, noise, *holdout.held_back(readings.of(signal), y, weights, options.holdout)
        )

    def groups(self) -> list[tuple[Any, ...]]:
        """The arguments of each `Job`: signals go together if they share a model and weights.

        Those with a matrix each do so if their readings are plain, and their matrices of one kind.
        """
        members: dict[tuple[bool, bytes], list[int]] = {}
        for signal, given in enumerate(self._given):
            weights = given.weights * ~given.held
            key = self._is_picture(signal, weights), weights.tobytes()
            members.setdefault(key, []).append(signal)
        if self._options.joint and (len(members) > 1 or self._stack):
            raise ValueError(
                "joint=True needs one A, and the same weights and mask, for all signals; drop a "
                "reading from all of them, or recover them separately"
            )
        return [
            group
            for (is_picture, weights), signals in members.items()
            for group in self._jobs(is_picture, signals, np.frombuffer(weights))
        ]

    def _jobs(
        self, is_picture: bool, signals: list[int], weights: NDArray[Any]
    ) -> list[tuple[Any, ...]]:
        setting, options = self._for_pictures() if is_picture else self._setting, self._options
        if not self._stack:
            return [(setting, signals, weights)]
        is_plain = (weights == 1).all() and options.normalize and not options.offset
        stacks, rows = [], np.array(signals)
        if is_plain and self._name not in _NEVER_STACKED and not isinstance(setting.model, Image):
            found = prepare_stack(self._stack.taken(rows), setting.readings.y[:1, :])
            stacks = [(setting, rows[some].tolist(), weights, stack) for some, stack in found]
        rest = set(signals).difference(*(group[1] for group in stacks))
        return [*stacks, *((setting, [signal], weights) for signal in sorted(rest))]

    def _is_picture(self, signal: int, weights: NDArray[Any]) -> bool:
        setting, options = self._setting, self._options
        is_open = self._name == "auto" and not (options.has_model or options.joint)
        return is_open and pictures.looks_like_picture(
            setting.readings.of(signal), setting.layout, signal, weights
        )

    def _for_pictures(self) -> Setting:
        model = Image(self._setting.model.shape)
        return self._setting._replace(
            model=model, strategy=registry.strategy_of("auto", model, False)
        )

    def warnings_about(self, job: Job) -> list[str]:
        """Those that can be given before it runs."""
        free = job.problem.model.k if self._options.has_model and not job.is_picture else 0
        return advice.about_problem(job.problem.A.shape[0], free, self._setting.readings.mismatch)

    def solve(self, job: Job, rows: range) -> list[Result]:
        """Recover some of a job's signals, as one batch."""
        backend, clock, signals = self.backend, Clock(), job.signals[rows].tolist()
        with backend.scope(), clock.running(), np.errstate(all="ignore"):
            firsts = zip(signals, job.attempt(rows), strict=True)
            attempts = [self._improved(signal, first) for signal, first in firsts]
            fields = self.reporter.arrays(attempts)
            for each, signal, attempt in zip(fields, signals, attempts, strict=True):
                each.update(self.reporter.figures(signal, attempt, self._given[signal]))
        share = {name: seconds / len(rows) for name, seconds in clock.seconds.items()}
        return [Result(**each, backend=backend.name, timings=dict(share)) for each in fields]

    def _improved(self, signal: int, first: Attempt) -> Attempt:
        """The default solver tries again without outliers, or takes a dark picture for sparse."""
        options, spent = self._options, len(first.residuals)
        if self._name != "auto" or options.joint:
            return first
        if first.answer.solver != PICTURE and not isinstance(first.model, Image):
            return reweighted(self._setting, signal, first)
        is_cut = first.answer.ending != "stalled" or spent == options.max_iter
        is_guessed = isinstance(first.model, Image) and not options.has_model
        if not is_guessed or is_cut or not pictures.is_mostly_dark(first.x):
            return first
        (sparse,) = Job(self._setting, [signal], first.weights).attempt(range(1), spent)
        best = sparse if sparse.assessment.success or sparse.answer.ending == "stopped" else first
        return best._replace(residuals=first.residuals + sparse.residuals)
