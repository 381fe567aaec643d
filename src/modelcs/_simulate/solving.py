"""Solving drawn problems, by the library or by a user's function, and scoring the estimates."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import as_numbers, backend_of, to_host
from .._models.base import Model
from .._problem.answers import Ending
from .._recovery.api import prepared
from .._recovery.delivery import deliver, require_in_range
from .._recovery.options import Options
from .._recovery.result import Result
from .._recovery.run import Part, run
from .._recovery.watcher import Watcher
from .records import Point
from .trial import Experiment

RETURNED = "returned"
"""The status of a trial whose solver gave only an array."""
_STATUSES = np.array(Ending.NAMES)


class Solved(NamedTuple):
    """For some trials. x is on the host, in the model's shape."""

    x: NDArray[Any]
    iterations: list[int]
    statuses: list[str]
    backend: str


def by_library(
    experiment: Experiment, point: Point, model: Model, A: Any, y: Any, is_batch: bool
) -> Solved:
    """Without making a `Result` for each."""
    options = Options(experiment.solvers[point.solver], True, backend=experiment.backend)
    call = prepared(A, y, model, None, options, is_batch)
    parts = run(call, Watcher(call, lambda _: None), _arrays)
    x, iterations, statuses = map(np.concatenate, zip(*parts, strict=True))
    x, names = x.reshape(-1, *model.shape), _STATUSES[statuses].tolist()
    return Solved(x, iterations.tolist(), names, call.problem.backend.name)


def _arrays(part: Part) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    require_in_range(part.call, part.outcome.x)
    x = to_host(deliver(part.call, part.outcome.x, part.call.inputs.dtype))
    return x, part.call.problem.history.iterations, part.status


def by_function(experiment: Experiment, point: Point, model: Model, A: Any, y: Any) -> Solved:
    """One trial. The function gets copies of arrays, which other trials may share."""
    solve = experiment.bound(experiment.solvers[point.solver], "solver", point.axes, point.solver)
    found = solve(A.copy() if isinstance(A, np.ndarray) else A, y + 0, model)
    count, status = (found.iterations, found.status) if isinstance(found, Result) else (0, RETURNED)
    name = f"the result of solver {point.solver!r}"
    x = as_numbers(name, found.x if isinstance(found, Result) else found, finite=False)[0]
    if tuple(x.shape) not in (model.shape, (model.size,), (model.size, 1)):
        raise ValueError(f"{name} must have the shape {model.shape} or be flat, got {x.shape}")
    return Solved(to_host(x).reshape(1, *model.shape), [count], [str(status)], backend_of(x).name)


def relative_errors(found: NDArray[Any], true: NDArray[Any]) -> NDArray[np.float64]:
    """For each signal; infinite where an estimate holds NaN."""
    found, true = found.reshape(len(true), -1), true.reshape(len(true), -1)
    scale = np.abs(true).max(axis=1, keepdims=True)
    scale = np.where(scale > 0, scale, 1)
    with np.errstate(all="ignore"):
        errors, norms = (np.linalg.norm(each / scale, axis=1) for each in (found - true, true))
    return np.where(np.isnan(errors), np.inf, errors / np.where(norms > 0, norms, 1))


def metrics_of(
    experiment: Experiment, point: Point, found: NDArray[Any], x: NDArray[Any]
) -> dict[str, float]:
    """The user's metrics, each of which gets its own copies."""
    values = {}
    for name, metric in experiment.metrics.items():
        value = np.asarray(experiment.bound(metric, "metric", point.axes, name)(found + 0, x + 0))
        if value.size != 1 or value.dtype.kind not in "biuf":
            raise ValueError(f"metric {name!r} must return one real number, got {value!r:.60}")
        values[name] = float(value.item())
    return values
