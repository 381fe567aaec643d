"""Recognising an experiment by what it draws.

A witness is a trial whose problem, or whose estimate by a user's solver, a store keeps in a few
numbers. They are part of the store's format.
"""

import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import to_host
from .._models.base import Model
from .._recovery.measure import measure
from .arguments import is_function, label_of
from .identity import describe
from .records import Cell, Point, Record, failure
from .solving import by_function, metrics_of
from .trial import Experiment

OWN = "own"
"""What a store says of anything that only witnesses can recognise."""
_ROUNDING = 1e-5  # of the norm; single precision stays within it, and one changed entry does not
_TRIALS = 31  # among which a cell's second witness is

Prints = dict[str, Any]
"""From the name of a part of the experiment to its fingerprint."""


def outline(experiment: Experiment) -> dict[str, str]:
    """What can be said of an experiment without drawing from it."""
    model, operator = experiment.model, experiment.operator
    return {
        "model": describe(model) if isinstance(model, Model) else OWN,
        "operator": repr(operator) if isinstance(operator, str) else OWN,
        "signal": "None" if experiment.signal is None else OWN,
        "seed": repr(experiment.seed),
        "measure": "None" if experiment.measure is None else OWN,
        "grid": ", ".join(experiment.axes) or "None",
    }


def solver_outlines(experiment: Experiment) -> dict[str, str]:
    """The same for each label."""
    solvers = experiment.solvers.items()
    return {label: OWN if is_function(each) else label_of(each) for label, each in solvers}


def witnesses_of(experiment: Experiment, cells: Iterable[Cell]) -> Iterator[Point]:
    """Two for each cell, whichever trials are run. Those of the problems have no solver."""
    is_builtin = type(experiment.model).__module__.startswith("modelcs.")
    has_own = OWN in outline(experiment).values() or experiment.metrics or not is_builtin
    for cell in cells:
        second = 1 + zlib.crc32(repr(cell.point(0).key[1:]).encode()) % _TRIALS
        labels = [""] * bool(has_own) + [cell.solver] * is_function(experiment.solvers[cell.solver])
        yield from (cell._replace(solver=s).point(t) for s in labels for t in (0, second))


def witness(experiment: Experiment, point: Point) -> Record:
    """Its `extras` are the fingerprints."""
    try:
        return Record(point, 0.0, 0.0, 0, "", extras=_prints(experiment, point))
    except Exception as raised:
        return failure(point, raised)


def _prints(experiment: Experiment, point: Point) -> Prints:
    A, y, x = experiment.problem(point, model := experiment.model_at(point))
    if point.solver:
        return {f"solver {point.solver!r}": _of(by_function(experiment, point, model, A, y).x)}
    x, probe = np.array(to_host(x)), _probe(model.size, 0).reshape(model.shape)
    signals = experiment.signal if isinstance(experiment.signal, np.ndarray) else x
    found = {"model": describe(model), "operator": _of(measure(A, probe)), "signal": _of(signals)}
    found["measure"] = _of(y)
    # A good estimate, a rough one and a wrong one.
    guesses = [x * (1 + probe / 500), x + probe * np.abs(x).max() / 8, np.roll(x, 1) + x / 2]
    values = [metrics_of(experiment, point, each, x) for each in guesses]
    for name in experiment.metrics:
        found[f"metric {name!r}"] = _of(np.arcsinh([each[name] for each in values]))
    return found


def _probe(size: int, number: int) -> NDArray[np.float64]:
    """As irregular as noise, and the same under every version of NumPy."""
    return np.cos((np.arange(size) % 9973.0 + 1 + number) ** 2 + np.arange(size))


def _of(values: Any) -> list[float]:
    """Their count, their norm, and some inner products."""
    flat = np.nan_to_num(np.ravel(to_host(values)), nan=7.0, posinf=11.0, neginf=-11.0)
    flat = np.concat([flat.real, flat.imag]) if np.iscomplexobj(flat) else flat.astype(float)
    peak = max(float(np.abs(flat).max()), 1e-300)
    products = [flat @ _probe(flat.size, number) for number in range(3)]
    return [flat.size, peak * float(np.linalg.norm(flat / peak)), *map(float, products)]


def changed(old: Prints, new: Prints) -> list[str]:
    """The parts that both have, and that differ by more than rounding."""

    def agree(a: Any, b: Any) -> bool:
        if isinstance(a, str):
            return bool(a == b)
        return a[0] == b[0] and np.abs(np.subtract(a, b)).max() <= _ROUNDING * a[1]

    return [name for name in old if name in new and not agree(old[name], new[name])]
