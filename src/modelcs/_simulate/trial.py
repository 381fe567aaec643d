"""What the trials of a sweep share, and how each is drawn from its seeds alone."""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import operators
from .._backend import as_numbers, as_sparse, backend_of, is_array
from .._models.base import Model, require_model
from .._models.oracle import checked_signal
from .._operators.adapt import as_map, has_products
from .._operators.dense import Dense, empty_matrix
from .._recovery.measure import measure
from .records import Axes, Cell, Point

OPERATORS = ("gaussian", "rademacher", "expander", "random_dct", "random_fourier", "banded")
POSITIONAL = {"model": 0, "signal": 1, "operator": 3, "measure": 3, "solver": 3, "metric": 2}
"""How many arguments each kind of a user's function gets before the grid's."""
_WORTH_COMPILING = 2**14  # entries


def keywords(function: Any, kind: str) -> set[str]:
    """The names under which a user's function can take more than its usual arguments."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return set()
    ordered = [each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    named = ordered[POSITIONAL[kind] :] + [
        each for each in parameters if each.kind == each.KEYWORD_ONLY
    ]
    names = {each.name for each in named if each.kind != each.POSITIONAL_ONLY}
    return names - {"rng"} if kind == "operator" else names


def is_fixed(operator: Any) -> bool:
    """Whether an `operator` argument is one operator. Those of SciPy can be called too."""
    return not isinstance(operator, str) and (has_products(operator) or not callable(operator))


def first_rows(A: Any, m: int) -> Any:
    """A fixed operator for m measurements."""
    if (rows := (inner := as_map(A)).shape[0]) == m:
        return A
    is_stored = isinstance(inner, Dense) or as_sparse(A) is not None
    if m > rows or not is_stored:
        how = "at most" if is_stored else "exactly"
        raise ValueError(f"operator has {rows} rows, so measurements must be {how} that; got {m}")
    return inner.entries[:m, :] if isinstance(inner, Dense) else A.tocsr()[:m]


@dataclass(frozen=True)
class Experiment:
    """What all trials of a sweep share."""

    model: Any
    operator: Any
    signal: Any
    seed: int
    backend: str | None
    solvers: dict[str, Any] = field(default_factory=dict)
    """By the labels that points name."""
    measure: Callable[..., Any] | None = None
    metrics: dict[str, Callable[..., Any]] = field(default_factory=dict)
    axes: tuple[str, ...] = ()

    def _rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    @functools.cached_property
    def _keywords(self) -> dict[tuple[str, str], set[str]]:
        return {}

    def bound(self, function: Any, kind: str, axes: Axes, name: str = "") -> Callable[..., Any]:
        """A user's function, with the values that it names."""
        if not axes:
            return function
        if (kind, name) not in self._keywords:
            self._keywords[kind, name] = keywords(function, kind)
        named = self._keywords[kind, name]
        return functools.partial(function, **{key: value for key, value in axes if key in named})

    def model_at(self, at: Cell | Point) -> Model:
        """The model for a place in the grid."""
        if isinstance(self.model, Model):
            return self.model
        return require_model(self.bound(self.model, "model", (*at.axes, ("m", at.m)))())

    def problem(self, point: Point, model: Model | None = None) -> tuple[Any, Any, Any]:
        """A, y and x. A trial keeps its signal for every m, and its A and noise for every SNR.

        These seeds are part of the store's format: a change would mix two experiments in one file.
        """
        x = self.signal_at(point, model := model or self.model_at(point))
        A = self.design(point, model)
        return A, self.readings(point, A, x), x

    def signal_at(self, point: Point, model: Model) -> Any:
        """That of a trial."""
        if is_array(self.signal):
            return self.signal[point.trial % self.signal.shape[0], ...]
        draw = (
            model.sample if self.signal is None else self.bound(self.signal, "signal", point.axes)
        )
        return checked_signal(draw(self._rng(0, point.trial)), model.shape, "signal")

    def design(self, point: Point, model: Model) -> Any:
        """The operator, as a user's function gets it."""
        given, m, n = self.operator, point.m, model.size
        if is_fixed(given):
            return first_rows(given, m)
        rng = self._rng(1, point.trial, m)
        if given == "gaussian" and m * n >= _WORTH_COMPILING:
            return _gaussian(m, n, rng)
        if isinstance(given, str):
            return getattr(operators, given)(m, model.shape if given == "banded" else n, rng=rng)
        make = self.bound(given, "operator", point.axes)
        return make(m, n, rng=rng) if self._names_its_rng else make(m, n, rng)

    def noise_source(self, point: Point) -> np.random.Generator:
        """That of a trial."""
        return self._rng(2, point.trial, point.m)

    def readings(self, point: Point, A: Any, x: Any) -> Any:
        """y. A user's function gets a flat copy of x."""
        if self.measure is None:
            return measure(A, x, point.snr_db, self.noise_source(point))
        read = self.bound(self.measure, "measure", (*point.axes, ("snr_db", point.snr_db)))
        flat = backend_of(x).xp.reshape(x, (-1,)) + 0
        y = as_numbers("measure's result", read(A, flat, self.noise_source(point)))[0]
        if (count := math.prod(y.shape)) != as_map(A).shape[0]:
            raise ValueError(f"measure must return {as_map(A).shape[0]} readings, got {count}")
        return y + 0

    @functools.cached_property
    def _names_its_rng(self) -> bool:
        named = keywords(self.operator, "operator") & set(self.axes)
        try:
            inspect.signature(self.operator).bind(0, 0, rng=None, **dict.fromkeys(named))
        except (TypeError, ValueError):
            return False
        return True


def _gaussian(m: int, n: int, rng: np.random.Generator) -> Any:
    """`operators.gaussian`, whose drawing would take most of an easy trial."""
    from .._kernels.normal import fill
    from .._operators.public import Operator

    matrix = empty_matrix(m, n, np.dtype(float))
    fill(rng, math.sqrt(m), matrix.reshape(-1))
    return Operator(Dense(matrix, incoherent=True))
