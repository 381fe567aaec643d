"""Running the solvers on signals whose readings have the same weights."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of, take
from .._models.base import Model
from .._models.image import Image
from .._models.layout import Layout
from .._solvers import registry, unknown
from .._solvers.answers import Answer, Fit, Posterior
from .._solvers.default import SLOW, under_own_model
from .._solvers.problem import History, Problem, Tolerances
from .._solvers.together import Signal, Strategy, run_together
from .._systems import prepare, prepare_for_products
from .._systems.kinds import Prepared
from .assessment import Assessment, assess_all, assess_picture
from .nonnegative import never_worse
from .options import Options
from .readings import Readings
from .reduction import Plain, reduced
from .units import Units


class Setting(NamedTuple):
    """What all jobs of one call share."""

    readings: Readings
    model: Model
    """The one that was given, or else a stand-in of the right shape."""
    strategy: Strategy
    layout: Layout
    options: Options
    tolerances: Tolerances
    noise: NDArray[np.float64]
    """For each signal: the stated norm of its weighted noise, over the root of its readings."""
    x0: Array | None
    """(1 or signals, n), as the unknown of `readings.A`."""
    callback: Callable[[int, int, Callable[[], Array]], bool]
    """Gets a signal's number, an iteration's, and a way to fetch x; and says whether to stop."""


class Attempt(NamedTuple):
    """One signal's recovery under some weights. Norms are weighted, and in the user's units."""

    x: Array
    """(1, n), as the unknown of `readings.A`."""
    in_model: Callable[[], Array]
    """Gives least squares on `support`, which cannot absorb bad readings as a posterior can."""
    model: Model
    support: Array
    """In the model: for a posterior mean, that of its projection."""
    answer: Answer
    assessment: Assessment
    weights: NDArray[np.float64]
    residuals: list[float]
    noise: float
    cancellation: float
    """As `Units.cancellation`, or 0 for a success."""
    is_coherent: Callable[[], bool]
    """Whether columns are nearly parallel, which takes some products to find out."""


def _prepared(plain: Plain, normalize: bool, is_picture: bool) -> Prepared:
    like = plain.y[:1, :]
    return prepare_for_products(plain.A, like) if is_picture else prepare(plain.A, like, normalize)


class Job:
    """Holds what some `signals` share, and recovers any part of them, from any thread."""

    def __init__(
        self,
        setting: Setting,
        signals: Sequence[int],
        weights: NDArray[Any],
        stack: Prepared | None = None,
    ) -> None:
        """`stack` is the system of signals that have a matrix each, and plain readings."""
        self.setting, self.signals, self._weights = setting, np.array(signals), weights
        readings, options, y = setting.readings, setting.options, setting.readings.y
        if len(signals) < y.shape[0]:
            y = take(y, self.signals, backend_of(y))
        self.is_picture = isinstance(setting.model, Image)
        normalize = bool(options.normalize) or self.is_picture
        if stack:
            plain, prepared = Plain(stack.system.A, y, y[:, :0], 1.0), stack
        else:
            plain = reduced(readings.of(signals[0]), y, weights, options.offset)
            prepared = _prepared(plain, normalize, self.is_picture)
        self._units = units = Units(prepared, plain.y, plain.unseen, normalize, options.joint)
        self._norms = plain.unit * units.of_y * units.y_norm
        # Two standard deviations above the expected norm of the noise in the rows that are used.
        count = np.count_nonzero(weights)
        noise = setting.noise[self.signals] * (count**0.5 + math.sqrt(2 / readings.parts))
        self.problem = Problem(
            system=prepared.system,
            model=setting.model,
            layout=setting.layout,
            y=units.y,
            y_norm=units.y_norm,
            unexplained=units.unexplained,
            noise=np.nan_to_num(noise / self._norms),
            normalized=bool(options.normalize),
            nonnegative=options.values == "nonnegative",
            tolerances=setting.tolerances,
            sharing=len(signals) if options.joint else 1,
            histories=[History(lambda *_: False, None)] * len(signals),  # each run gets its own
        )

    def attempt(self, rows: range, spent: int = 0) -> list[Attempt]:
        """Recover `signals[rows]` as one batch, after each has `spent` some iterations."""
        signals = self._start(rows, spent)
        answers = run_together(self._answer, signals, SLOW)
        sizes, xp = [answer.x for answer in answers], self.problem.backend.xp
        if self.problem.sharing > 1:
            sizes = [xp.linalg.vector_norm(xp.concat(sizes), axis=0, keepdims=True)] * len(sizes)
        if self.is_picture:
            return list(map(self._conclude_picture, rows, signals, answers))
        answers = list(map(self._with_final_model, signals, answers))
        signals = list(map(Signal.with_model, signals, (answer.model for answer in answers)))
        has_own_tail = getattr(self.setting.options.solver, "tail", None) is not None
        found = assess_all(signals, answers, has_own_tail)
        return list(map(self._conclude, rows, signals, answers, found, sizes))

    def _with_final_model(self, signal: Signal, answer: Answer) -> Answer:
        if self.setting.options.has_model:  # which may have had the wrong size
            return answer if answer.model is None else under_own_model(signal, answer)
        was_cut_short = answer.model is None and signal.problem.y_norm[signal.row]
        return unknown.named(signal, answer) if was_cut_short else answer

    def _conclude(
        self, row: int, signal: Signal, answer: Answer, found: Assessment, sizes: Array
    ) -> Attempt:
        """The support of a posterior mean is the projection of `sizes`."""
        problem, norm = signal.alone, float(self._norms[row])
        is_mean = isinstance(answer, Posterior)
        support = problem.project(sizes) if is_mean else answer.support

        def outward(z: Array) -> Array:
            return self._units.outward(problem.allowed(z), range(row, row + 1))

        def in_model() -> Array:
            now = problem.at(answer.x, support)
            return outward(problem.least_squares(support, now).x if is_mean else now.x)

        return Attempt(
            outward(answer.x),
            in_model,
            problem.model,
            support,
            answer,
            found,
            self._weights,
            [norm * residual for residual in signal.history.residuals],
            norm * found.noise,
            0.0 if found.success else self._units.cancellation(answer.x, row),
            lambda: problem.system.coherence.closest > 0,
        )

    def _conclude_picture(self, row: int, signal: Signal, answer: Answer) -> Attempt:
        problem, norm = signal.problem, float(self._norms[row])
        x = self._units.outward(problem.allowed(answer.x), range(row, row + 1))
        residuals, everywhere = [norm * each for each in signal.history.residuals], x == x
        found = assess_picture(signal, answer, everywhere)
        return Attempt(
            x,
            lambda: x,
            problem.model,
            everywhere,
            answer,
            found,
            self._weights,
            residuals,
            norm * found.noise,
            0.0,
            lambda: False,
        )

    def _start(self, rows: range, spent: int) -> list[Signal]:
        setting, problem, index = self.setting, self.problem, np.array(rows)
        backend, max_iter, x0 = problem.backend, setting.options.max_iter, setting.x0
        if len(rows) < len(self.signals):
            problem = take(problem, index, backend)

        def history(row: int) -> History:
            def callback(iteration: int, fetch: Callable[[], Array]) -> bool:
                def outward() -> Array:
                    return self._units.outward(self.problem.allowed(fetch()), range(row, row + 1))

                return setting.callback(int(self.signals[row]), spent + iteration, outward)

            return History(callback, max_iter and max_iter - spent)

        problem = dataclasses.replace(problem, histories=[history(row) for row in rows])
        if x0 is None:
            return [Signal(problem, at) for at in range(len(rows))]
        x0 = x0 if x0.shape[0] == 1 else take(x0, self.signals[index], backend)
        x0 = problem.allowed(self._units.inward(x0, index))
        return [Signal(problem, at, x0[at : at + 1, :]) for at in range(len(rows))]

    async def _answer(self, signal: Signal) -> Answer:
        solver = self.setting.options.solver
        name, strategy = registry.name_of(solver), self.setting.strategy
        if signal.problem.y_norm[signal.row] or (signal.problem.sharing > 1 and self._norms.any()):
            is_signed = name == "auto" and signal.problem.nonnegative
            is_signed &= signal.problem.sharing == 1 and not self.is_picture
            return await (never_worse(strategy, signal) if is_signed else strategy(signal))
        zero = signal.alone.first(None)
        return Fit(zero.x, zero.support, 0.0, "htp" if name == "auto" else name, "stalled")
