"""From attempts to the fields of results, and to warnings."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, UsersArray, move
from .._models.image import Image
from .._models.layout import Layout
from .._models.paired import Paired
from .._solvers import registry
from . import advice, holdout
from .inputs import Inputs
from .job import Attempt
from .options import Options
from .readings import Readings
from .result import Status, advised

_ROUGHLY = 1.05  # a count of entries includes a few peaks of the noise


class Given(NamedTuple):
    """What the user has said of one signal's readings."""

    weights: NDArray[np.float64]
    noise: float
    """The stated norm, or 0."""
    held: NDArray[np.bool_]
    """The readings that `holdout` keeps back."""
    is_fair: bool
    """Whether those can measure the error."""


class Reporter:
    """Puts things in the user's terms: array type, precision, shape and order."""

    def __init__(
        self, inputs: Inputs, readings: Readings, layout: Layout, options: Options
    ) -> None:
        self._inputs, self._readings, self._layout, self._options = (
            inputs,
            readings,
            layout,
            options,
        )
        self.backend, self._name = readings.backend, registry.name_of(options.solver)
        self.warnings: set[str] = set()
        """About the results so far."""

    def deliver(self, rows: list[Array], dtype: Any) -> list[UsersArray]:
        """The unknowns of `readings.A`, each (1, n), as arrays of the user's kind and shape."""
        flat = self._readings.outward(self.backend.xp.concat(rows), dtype)
        with (home := self._inputs.home).scope():
            signals = move(self._layout.shaped(flat), home, home.supported(dtype))
            each = (signals[at, ...] for at in range(signals.shape[0]))
            return [np.array(signal, order="C") if home.on_host else signal for signal in each]

    def arrays(self, attempts: list[Attempt]) -> list[dict[str, Any]]:
        """The fields of each result that have the signal's shape."""
        backend, dtype, xp = self.backend, self._inputs.dtype, self.backend.xp
        x = xp.concat([each.x for each in attempts])
        fields = {
            "x": self.deliver([x], dtype),
            "support": self.deliver([each.support for each in attempts], bool),
        }
        if self._name not in registry.GREEDY:
            probabilities = [each.assessment.probability for each in attempts]
            fields["probability"] = self.deliver(probabilities, np.finfo(dtype).dtype)
        largest = min(float(np.finfo(each).max) for each in (dtype, backend.dtype(x)))
        if not backend.download(xp.all(xp.abs(x) <= largest)):
            raise ValueError(f"the signal overflows {dtype}; scale y down or A up")
        return [dict(zip(fields, each, strict=True)) for each in zip(*fields.values(), strict=True)]

    def figures(self, signal: int, attempt: Attempt, given: Given) -> dict[str, Any]:
        """The other fields of a signal's result."""
        found, is_used = attempt.assessment, (given.weights > 0) & ~given.held
        with (home := self._inputs.home).scope():
            outliers = home.upload((is_used & (attempt.weights == 0))[self._inputs.places])
        learned = attempt.noise * (np.count_nonzero(given.weights) / is_used.sum()) ** 0.5
        fields = {
            "status": self._status(attempt),
            "success": bool(found.success),
            "model": attempt.model.inner if isinstance(attempt.model, Paired) else attempt.model,
            "iterations": len(attempt.residuals),
            "residuals": np.array(attempt.residuals),
            "solver": attempt.answer.solver,
            "noise": float(given.noise or learned),
            "outliers": outliers,
        }
        if self._options.holdout or self._options.offset:
            fields |= self._from_residual(signal, attempt, given)
        return fields

    def _status(self, attempt: Attempt) -> Status:
        """The status with its advice. Any warnings go to `warnings`."""
        found, residual = attempt.assessment, attempt.answer.residual
        if attempt.residuals and not found.success:
            ran_away = found.status is Status.DIVERGED and residual > 2  # so nothing cancelled
            cancellation = 0.0 if ran_away else attempt.cancellation
            self.warnings.update(
                advice.about_result(residual, cancellation, found.doubt, self._name)
            )
        facts = {
            "success": found.success,
            "bayesian": self._name not in registry.GREEDY,
            "picture": isinstance(attempt.model, Image),
            "model too small": found.entries > _ROUGHLY * attempt.model.k + 2,
        }
        return advised(found.status, self._options.used() | {name for name in facts if facts[name]})

    def _from_residual(self, signal: int, attempt: Attempt, given: Given) -> dict[str, Any]:
        """The offset, and the error that the readings kept back show."""
        readings, A, has_offset = self._readings, self._inputs.A, self._options.offset
        residual, offsets = readings.residual(attempt.x, signal, attempt.weights, has_offset)
        fields = {"offset": offsets.mean().item()} if has_offset else {}
        if not self._options.holdout:
            return fields
        if attempt.is_coherent() or not given.is_fair:
            self.warnings.add(advice.UNFAIR_HOLDOUT)
        y = readings.for_readings(readings.on_host(signal))
        y = y - np.repeat(offsets, len(y) // len(offsets))
        counts = given.held | (attempt.weights > 0)
        root = np.sqrt(given.weights[counts])
        free = 1 if isinstance(attempt.model, Image) else max(1, attempt.model.k // readings.parts)
        size = A.shape[1] if A.orthogonal and readings.parts == 1 and not np.ptp(root) else None
        y, residual, held = y[counts] * root, residual[counts] * root, given.held[counts]
        error = holdout.estimated_error(y, residual, held, given.noise, free, size)
        return fields | {"estimated_error": error}
