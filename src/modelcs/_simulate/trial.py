"""What the trials of a sweep share, and how each is drawn from its seeds alone."""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import operators
from .._models.base import Model
from .._models.oracle import checked_signal
from .._operators.dense import Dense, empty_matrix
from .._recovery.measure import measure
from .records import Point

OPERATORS = ("gaussian", "rademacher", "expander", "random_dct", "random_fourier")
_WORTH_COMPILING = 2**14  # entries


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
        A = self._design(point.m, self._rng(1, point.trial, point.m))
        return A, measure(A, x, point.snr_db, self._rng(2, point.trial, point.m)), x

    @functools.cached_property
    def _names_its_rng(self) -> bool:
        return isinstance(self.operator, str) or _takes_rng(self.operator)

    def _design(self, m: int, rng: np.random.Generator) -> Any:
        given, n = self.operator, self.model.size
        if given == "gaussian" and m * n >= _WORTH_COMPILING:
            return _gaussian(m, n, rng)
        make = getattr(operators, given) if isinstance(given, str) else given
        return make(m, n, rng=rng) if self._names_its_rng else make(m, n, rng)


def _gaussian(m: int, n: int, rng: np.random.Generator) -> Dense:
    """The matrix of `operators.gaussian`, whose drawing would take most of an easy trial."""
    from .._kernels.normal import fill

    matrix = empty_matrix(m, n, np.dtype(float))
    fill(rng, math.sqrt(m), matrix.reshape(-1))
    return Dense(matrix, incoherent=True)


def _takes_rng(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(0, 0, rng=None)
    except (TypeError, ValueError):
        return False
    return True
