"""One call to `recover` or `recover_batch`: from checked inputs to results."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Clock, UsersArray, backend_of, move
from .._models.base import Model
from .._models.image import Image
from .._models.layout import Layout
from .._models.paired import Paired, PairedLayout
from .._operators.measure import is_column_major
from .._operators.median import require_expander
from .._solvers import registry
from .._solvers.problem import Tolerances
from . import advice, holdout, pictures
from .inputs import Inputs
from .job import Attempt, Job, Setting
from .options import Options
from .readings import Readings
from .result import Result, Status, advised
from .robust import reweighted

_ROUGHLY = 1.05  # a count of entries includes a few peaks of the noise


class State(NamedTuple):
    """What a callback sees."""

    iteration: int
    x: UsersArray
    index: int  # type: ignore[assignment]
    """Which column of Y this is."""


class Call:
    """Hands out jobs, and turns their attempts into results, from any thread."""

    def __init__(
        self, inputs: Inputs, model: Model, options: Options, tick: Callable[[], Any]
    ) -> None:
        """`tick` is called after each iteration of each signal."""
        self._inputs, self._options, self._tick = inputs, options, tick
        self.backend, self._name = backend_of(inputs.y), registry.name_of(options.solver)
        self.cancelled, self._callback_lock = threading.Event(), threading.Lock()
        self.warnings: set[str] = set()
        """About the results."""
        self._layout = layout = Layout(tuple(model.shape), is_column_major(options.order, inputs.A))
        if self._name == "am-iht-rip1":
            require_expander(inputs.A, inputs.y, options.offset, inputs.weights)
        strategy = registry.strategy_of(
            options.solver, model if options.has_model else None, options.joint
        )
        readings, count = Readings(inputs), inputs.y.shape[0]
        x0 = None if inputs.x0 is None else readings.inward(layout.flat(inputs.x0))
        if readings.is_paired and isinstance(model, Image):
            raise ValueError(
                'an Image needs an A that is linear over its values; try values="real"'
            )
        if readings.is_paired:
            model = Paired(model)
            layout = PairedLayout(model.shape, inner=layout)
        self._weights = np.broadcast_to(inputs.weights, (count, inputs.A.shape[0]))
        self._noise = np.array(options.noise_levels(count))
        noise = self._noise / np.sqrt(np.count_nonzero(inputs.weights, axis=1))
        tolerances = Tolerances.create(options.tol, inputs.eps)
        self.setting = Setting(
            readings, model, strategy, layout, options, tolerances, noise, x0, self._call_back
        )
        self._held: dict[int, tuple[NDArray[Any], bool]] = {}
        for signal in range(count if options.holdout else 0):
            y = readings.for_readings(readings.on_host(0 if options.joint else signal))
            self._held[signal] = holdout.held_back(
                readings, y, self._weights[signal], options.holdout or 0
            )

    def groups(self) -> list[tuple[Setting, list[int], NDArray[Any]]]:
        """The arguments of each `Job`: signals go together if they share a model and weights."""
        setting, options = self.setting, self._options
        as_picture = setting
        may_be_picture = self._name == "auto" and not (options.has_model or options.joint)
        groups: dict[tuple[bool, bytes], tuple[Setting, list[int], NDArray[Any]]] = {}
        for signal, weights in enumerate(self._weights):
            weights = weights * ~self._held[signal][0] if self._held else weights
            if is_picture := may_be_picture and pictures.looks_like_picture(
                setting.readings, setting.layout, signal, weights
            ):
                model = Image(setting.model.shape)
                as_picture = setting._replace(
                    model=model, strategy=registry.strategy_of("auto", model, False)
                )
            key = (
                is_picture,
                b"" if len(self._inputs.weights) == 1 and not self._held else weights.tobytes(),
            )
            groups.setdefault(key, (as_picture if is_picture else setting, [], weights))[1].append(
                signal
            )
        if self._options.joint and len(groups) > 1:
            raise ValueError(
                "joint=True needs the same weights and mask for all signals; drop a reading from "
                "all of them, or recover them separately"
            )
        return list(groups.values())

    def warnings_about(self, job: Job) -> list[str]:
        """Those that can be given before it runs."""
        m, k = (
            job.problem.A.shape[0],
            job.problem.model.k if self._options.has_model and not job.is_picture else 0,
        )
        return advice.about_problem(m, k, self.setting.readings.mismatch)

    def solve(self, job: Job, rows: range) -> list[Result]:
        """Recover some of a job's signals, as one batch."""
        backend, clock, signals = self.backend, Clock(), job.signals[rows].tolist()
        with backend.scope(), clock.running(), np.errstate(all="ignore"):
            attempts = job.attempt(rows)
            if job.is_picture and not self._options.has_model:
                attempts = [
                    self._unless_sparse(*each) for each in zip(signals, attempts, strict=True)
                ]
            elif self._name == "auto" and not (self._options.joint or job.is_picture):
                attempts = [
                    reweighted(self.setting, *each) for each in zip(signals, attempts, strict=True)
                ]
            arrays = self._arrays(attempts)
            figures = [self._figures(*each) for each in zip(signals, attempts, strict=True)]
        share = {name: seconds / len(rows) for name, seconds in clock.seconds.items()}
        return [
            Result(**one, **other, backend=backend.name, timings=dict(share))
            for one, other in zip(arrays, figures, strict=True)
        ]

    def _unless_sparse(self, signal: int, picture: Attempt) -> Attempt:
        """A picture that is mostly dark gets a second attempt, as a sparse signal."""
        spent, is_cut = len(picture.residuals), picture.answer.ending != "stalled"
        if is_cut or spent == self._options.max_iter or not pictures.is_mostly_dark(picture.x):
            return picture
        (sparse,) = Job(self.setting, [signal], picture.weights).attempt(range(1), spent)
        best = sparse if sparse.assessment.success or sparse.answer.ending == "stopped" else picture
        return best._replace(residuals=picture.residuals + sparse.residuals)

    def _call_back(self, signal: int, iteration: int, fetch: Callable[[], Array]) -> bool:
        self._tick()
        if self.cancelled.is_set() or self._options.callback is None:
            return self.cancelled.is_set()
        (x,) = self._deliver([fetch()], self._inputs.dtype)
        with self._callback_lock:
            answer = self._options.callback(State(iteration, x, signal))
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _deliver(self, rows: list[Array], dtype: Any) -> list[UsersArray]:
        """The unknowns of `readings.A`, each (1, n), as arrays of the user's kind and shape."""
        flat = self.setting.readings.outward(self.backend.xp.concat(rows), dtype)
        with (home := self._inputs.home).scope():
            signals = move(self._layout.shaped(flat), home, home.supported(dtype))
            each = (signals[at, ...] for at in range(signals.shape[0]))
            return [np.array(signal, order="C") if home.on_host else signal for signal in each]

    def _arrays(self, attempts: list[Attempt]) -> list[dict[str, Any]]:
        """The fields of each result that have the signal's shape."""
        backend, dtype, xp = self.backend, self._inputs.dtype, self.backend.xp
        x = xp.concat([each.x for each in attempts])
        fields = {
            "x": self._deliver([x], dtype),
            "support": self._deliver([each.support for each in attempts], bool),
        }
        if self._name not in registry.GREEDY:
            probabilities = [each.assessment.probability for each in attempts]
            fields["probability"] = self._deliver(probabilities, np.finfo(dtype).dtype)
        largest = min(float(np.finfo(each).max) for each in (dtype, backend.dtype(x)))
        if not backend.download(xp.all(xp.abs(x) <= largest)):
            raise ValueError(f"the signal overflows {dtype}; scale y down or A up")
        return [dict(zip(fields, each, strict=True)) for each in zip(*fields.values(), strict=True)]

    def _figures(self, signal: int, attempt: Attempt) -> dict[str, Any]:
        """The other fields. Any warnings go to `warnings`."""
        found, answer, given = attempt.assessment, attempt.answer, self._weights[signal]
        held = self._held[signal][0] if self._held else np.zeros(len(given), bool)
        is_outlier = (given > 0) & ~held & (attempt.weights == 0)
        if attempt.residuals and not found.success:
            ran_away = (
                found.status is Status.DIVERGED and answer.residual > 2
            )  # so nothing cancelled
            cancellation = 0.0 if ran_away else attempt.cancellation
            self.warnings.update(
                advice.about_result(answer.residual, cancellation, found.doubt, self._name)
            )
        facts = {"success": found.success, "bayesian": self._name not in registry.GREEDY}
        facts["picture"] = isinstance(attempt.model, Image)
        facts["model too small"] = found.entries > _ROUGHLY * attempt.model.k + 2
        share = np.count_nonzero(given) / np.count_nonzero(given * ~held)
        with (home := self._inputs.home).scope():
            outliers = home.upload(is_outlier[self._inputs.places])
        return {
            "status": advised(
                found.status, self._options.used() | {name for name in facts if facts[name]}
            ),
            "success": found.success,
            "model": attempt.model.inner if isinstance(attempt.model, Paired) else attempt.model,
            "iterations": len(attempt.residuals),
            "residuals": np.array(attempt.residuals),
            "solver": answer.solver,
            "noise": float(self._noise[signal] or attempt.noise * share**0.5),
            "outliers": outliers,
            **(
                self._from_residual(signal, attempt, held)
                if self._held or self._options.offset
                else {}
            ),
        }

    def _from_residual(self, signal: int, attempt: Attempt, held: NDArray[Any]) -> dict[str, Any]:
        """The offset, and the error that the readings `held` back show."""
        readings, A, given = self.setting.readings, self._inputs.A, self._weights[signal]
        residual, offsets = readings.residual(
            attempt.x, signal, attempt.weights, self._options.offset
        )
        fields = {"offset": offsets.mean().item()} if self._options.offset else {}
        if not self._held:
            return fields
        if attempt.is_coherent or not self._held[signal][1]:
            self.warnings.add(advice.UNFAIR_HOLDOUT)
        y = readings.for_readings(readings.on_host(signal)) - np.repeat(
            offsets, len(given) // len(offsets)
        )
        counts, root = held | (attempt.weights > 0), np.sqrt(given)
        error = holdout.estimated_error(
            (y * root)[counts],
            (residual * root)[counts],
            held[counts],
            self._noise[signal],
            1 if isinstance(attempt.model, Image) else max(1, attempt.model.k // readings.parts),
            A.shape[1]
            if A.orthogonal and readings.parts == 1 and not np.ptp(given[counts])
            else None,
        )
        return fields | {"estimated_error": error}
