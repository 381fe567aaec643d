"""Checking a study's arguments, so that bad ones are refused before any trial runs."""

import dataclasses
import inspect
import itertools
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import _checks
from .._backend import as_numbers, to_host
from .._models.base import Model, require_model
from .._operators.adapt import as_map
from .._solvers.base import Solver
from .._solvers.registry import as_solver, name_of
from .identity import describe
from .records import PLACE, RESULTS, Axes, Cell
from .result import ROW_KEYS
from .trial import OPERATORS, Experiment, first_rows, is_fixed, keywords


def one_or_many(name: str, values: Any, check: Callable[[Any], Any]) -> list[Any]:
    """As a list of distinct, checked values."""
    return list(dict.fromkeys(map(check, _listed(name, values))))


def _listed(name: str, values: Any) -> list[Any]:
    values = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if not values:
        raise ValueError(f"{name} is empty; it needs at least one value")
    return values


def trial_numbers(trials: Any) -> range:
    """From a count or a range."""
    if not isinstance(trials, range):
        return range(_checks.whole("trials", trials, 1))
    if not trials or min(trials[0], trials[-1]) < 0:
        raise ValueError(f"trials must hold at least one number, and none below 0; got {trials}")
    return trials


def noise_level(snr_db: Any) -> float | None:
    """None stands for no noise."""
    is_silent = snr_db is None or (isinstance(snr_db, float) and snr_db == math.inf)
    return None if is_silent else _checks.real("snr_db", snr_db, least=-300, most=3000)


def is_function(solver: Any) -> bool:
    """Whether a solver is a user's own."""
    return callable(solver) and not isinstance(solver, Solver | type)


def label_of(given: Any) -> str:
    """A solver's name, or its description if it has options."""
    if is_function(given):
        return str(getattr(given, "__name__", type(given).__name__))
    if (solver := as_solver(given)) is None:
        return "auto"
    is_default = all(getattr(solver, field.name) is None for field in dataclasses.fields(solver))
    return name_of(solver) if is_default else describe(solver)


def labelled(solvers: Any) -> dict[str, Any]:
    """Solvers by their labels."""
    if isinstance(solvers, Mapping):
        for label in _listed("solvers", solvers):
            if not isinstance(label, str) or not label:
                raise TypeError(f"a solver's label must be a string, got {label!r}")
            label_of(solvers[label])
        return dict(solvers)
    found: dict[str, Any] = {}
    for each in _listed("solvers", solvers):
        other = found.setdefault(label := label_of(each), each)
        if other is not each and (is_function(each) or is_function(other)):
            raise ValueError(
                f"two solvers are called {label!r}; pass a dict from labels to solvers"
            )
    return found


def _names(argument: str, given: Any, taken: set[str]) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{argument} must be a dict from names, got {type(given).__name__}")
    for name in given or ():
        if not isinstance(name, str):
            raise TypeError(f"{argument} must have strings as its names, got {name!r}")
        if name in taken:
            raise ValueError(f"{argument} names {name!r}, which a column has; choose another name")
    return dict(given or {})


def _axis_value(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str | int | float) or (isinstance(value, float) and math.isnan(value)):
        kind = ValueError if isinstance(value, numbers.Real) else TypeError
        raise kind(f"a grid's values must be real numbers or strings, got {value!r}")
    return value


def places_of(grid: Any) -> list[Axes]:
    """Every combination of a `grid` argument's values."""
    axes = _names("grid", grid, {*PLACE, *RESULTS, *ROW_KEYS})
    values = [one_or_many(f"grid[{name!r}]", each, _axis_value) for name, each in axes.items()]
    return [tuple(sorted(zip(axes, each, strict=True))) for each in itertools.product(*values)]


def experiment_of(
    model: Any,
    operator: Any,
    signal: Any,
    seed: Any,
    backend: Any = None,
    solvers: dict[str, Any] | None = None,
    measure: Any = None,
    metrics: Any = None,
    axes: Axes = (),
) -> Experiment:
    """`axes` is any place in the grid."""
    if isinstance(model, Model | type) or not callable(model):
        require_model(model)
    if isinstance(operator, str):
        _checks.one_of("operator", operator, OPERATORS)
    elif is_fixed(operator) and isinstance(operator, list | tuple):
        operator = as_numbers("operator", operator)[0]
    if signal is not None and not callable(signal):
        if not np.iterable(signal) or isinstance(signal, str):
            kind = type(signal).__name__
            raise TypeError(f"signal must be a function of a Generator, or an array; got {kind}")
        signal = to_host(as_numbers("signal", signal)[0])
    if backend is not None:
        _checks.one_of("backend", backend, ("numpy", "cupy", "auto"))
    names = tuple(name for name, _ in axes)
    metrics = _names("metrics", metrics, {*PLACE, *RESULTS, *names})
    for name, each in [("measure", measure or print), *metrics.items()]:
        if not callable(each):
            raise TypeError(f"{name} must be a function, got {type(each).__name__}")
    seed = _checks.whole("seed", seed)
    found = Experiment(
        model, operator, signal, seed, backend, solvers or {}, measure, metrics, names
    )
    _require_taken(found)
    return found


def _require_taken(experiment: Experiment) -> None:
    functions = [(name, getattr(experiment, name)) for name in ("model", "signal", "measure")]
    functions += [("operator", None if is_fixed(experiment.operator) else experiment.operator)]
    functions += [("solver", each) for each in experiment.solvers.values()]
    functions += [("metric", each) for each in experiment.metrics.values()]
    own = [(kind, each) for kind, each in functions if is_function(each)]
    taken = set().union(*(keywords(each, kind) for kind, each in own))
    if idle := [name for name in experiment.axes if name not in taken]:
        raise ValueError(
            f"nothing takes the grid's axis {idle[0]!r}; give the model, operator, signal, "
            "measure, a solver or a metric as a function with an argument of that name"
        )
    if not isinstance(experiment.model, Model):
        named = keywords(experiment.model, "model") & {"m", *experiment.axes}
        try:
            inspect.signature(experiment.model).bind(**dict.fromkeys(named))
        except TypeError as error:
            raise TypeError(
                f"model must be a Model, or a function of m and the grid: {error}"
            ) from None


def cells_of(experiment: Experiment, sizes: Any, snr_db: Any, places: list[Axes]) -> list[Cell]:
    """The whole grid. What would make every trial of a cell raise is refused."""
    sizes = one_or_many("measurements", sizes, lambda m: _checks.whole("measurements", m, 1))
    levels = one_or_many("snr_db", snr_db, noise_level)
    cells = [Cell(*each) for each in itertools.product(experiment.solvers, sizes, levels, places)]
    signals, operator = experiment.signal, experiment.operator
    for cell in cells[: len(cells) // len(experiment.solvers)]:
        model = experiment.model_at(cell)
        if isinstance(signals, np.ndarray) and (
            signals.shape[1:] != model.shape or not signals.size
        ):
            shape = ", ".join(map(str, model.shape))
            raise ValueError(f"signal must have the shape (t, {shape}), got {signals.shape}")
        if (
            is_fixed(operator)
            and (n := as_map(first_rows(operator, cell.m)).shape[1]) != model.size
        ):
            raise ValueError(f"operator has {n} columns, but the model has {model.size} entries")
        if isinstance(operator, str) and operator == "banded" and len(model.shape) != 2:
            raise ValueError(f'operator="banded" needs a 2-D signal, got the shape {model.shape}')
        reads_noise = experiment.measure is None or "snr_db" in keywords(
            experiment.measure, "measure"
        )
        if cell.snr_db is not None and not reads_noise:
            raise ValueError("measure replaces the noise of snr_db; give it an argument snr_db too")
    return cells
