"""One trial, which a worker builds from its seeds alone."""

import inspect
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import operators
from .._backend import to_host
from .._models.base import Model
from .._models.oracle import checked_signal
from .._operators.measure import measure
from .._recovery.api import recover, without_doubts
from .._resources import core_share, one_blas_thread
from .records import Point, Record, failure, record_of

OPERATORS = ("gaussian", "rademacher", "expander", "random_dct", "random_fourier")


@dataclass(frozen=True)
class Experiment:
    """What all trials of a sweep share."""

    model: Model
    operator: str | Callable[..., Any]
    signal: Callable[..., Any] | None
    seed: int
    backend: str | None
    solvers: dict[str, Any] = field(default_factory=dict)
    """By the labels that points name."""

    def _rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def problem(self, point: Point) -> tuple[Any, Any, Any]:
        """A, y and x. A trial keeps its signal for every m, and its A and noise for every SNR.

        These seeds are part of the store's format: a change would mix two experiments in one file.
        """
        x = (self.signal or self.model.sample)(self._rng(0, point.trial))
        x = checked_signal(x, self.model.shape, "signal")
        make = (
            getattr(operators, self.operator) if isinstance(self.operator, str) else self.operator
        )
        rng = self._rng(1, point.trial, point.m)
        A = (
            make(point.m, self.model.size, rng=rng)
            if _takes_rng(make)
            else make(point.m, self.model.size, rng)
        )
        return A, measure(A, x, point.snr_db, self._rng(2, point.trial, point.m)), x


def _takes_rng(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(0, 0, rng=None)
    except (TypeError, ValueError):
        return False
    return True


def run_trial(experiment: Experiment, point: Point) -> Record:
    """The record of one trial. One thread makes it the same wherever it runs."""
    solver = experiment.solvers[point.solver]
    try:
        with one_blas_thread, core_share(1), without_doubts():
            A, y, x = experiment.problem(point)
            start = time.perf_counter()
            result = recover(A, y, experiment.model, solver, backend=experiment.backend)
            seconds = time.perf_counter() - start
            found, true = (to_host(each) for each in (result.x, x))
            scale = np.abs(true).max() or 1.0
            error = np.linalg.norm((found - true) / scale) / (np.linalg.norm(true / scale) or 1.0)
    except Exception as raised:
        return failure(point, raised)
    return record_of(point, float(error), seconds, result.iterations, str(result.status))
