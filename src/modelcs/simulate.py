"""Monte-Carlo studies of how many measurements a design needs."""

import dataclasses
import itertools
import math
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from . import _checks
from ._models.base import Model, require_model
from ._simulate.identity import describe
from ._simulate.records import FAILED, Record, point_of
from ._simulate.result import Sweep, is_success
from ._simulate.runner import Runner, open_runner
from ._simulate.trial import OPERATORS, Experiment
from ._solvers.registry import as_solver, name_of

__all__ = ["required_measurements", "sweep"]


def sweep(
    model: Model,
    measurements: int | Iterable[int],
    solvers: Any = ("auto",),
    *,
    operator: str | Callable[..., Any] = "gaussian",
    snr_db: float | Sequence[float | None] | None = None,
    trials: int | range = 100,
    seed: int = 0,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    backend: str | None = None,
    signal: Callable[[np.random.Generator], Any] | None = None,
    progress: bool = True,
    workers: int | None = None,
) -> Sweep:
    """Draw signals, measure them and recover them, over a grid of solvers, m and noise levels.

    All solvers see the same problems. A trial's result depends only on `seed`, its number and its
    point of the grid. Trials are sent, solved and stored in batches.

    Parameters
    ----------
    model : Model
        What the signals may be.
    measurements : int or sequence of int
        The values of m.
    solvers : name or solver, or a sequence of them
        As in `recover`. Each is run on the same problems.
    operator : str or callable
        "gaussian", "rademacher", "expander", "random_dct" or "random_fourier", or a function
        ``(m, n, rng)`` that returns anything that `recover` takes as A.
    snr_db : float or sequence, optional
        None is no noise.
    trials : int or range
        How many for each point of the grid, or which. A range is a shard of a study; shards may
        run at the same time on one `store`.
    seed : int
        Together with a trial's number, it fixes all that the trial draws.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        By default, one process for each core, or for each GPU if `backend` finds any.
    store : str or path, optional
        A SQLite file that keeps finished trials. The same call resumes from it, and one with more
        trials or grid points extends it.
    backend : {None, "numpy", "cupy", "auto"}
        As in `recover`, on each worker.
    signal : callable, optional
        From a `numpy.random.Generator` to an array of ``model.shape``. By default ``model.sample``.
    progress : bool
        Show a progress bar.
    workers : int, optional
        The most processes to start, if there is no `executor`.

    Returns
    -------
    sweep
        With ``records``, ``success_rates()`` and ``to_csv(path)``.

    Warns
    -----
    UserWarning
        If trials raised; if some met a fault of the machine in every attempt, and so are left out
        of the rates; if they were run by more than one version of modelcs; or if a GPU was found
        and cannot be used.

    Examples
    --------
    >>> import modelcs as mc
    >>> result = sweep(mc.Sparse(64, k=3), [5, 32], "htp", trials=4, progress=False)
    >>> [(row["m"], row["rate"]) for row in result.success_rates()]
    [(5, 0.0), (32, 1.0)]
    """
    experiment = _experiment(model, operator, signal, seed, backend)
    sizes = _grid("measurements", measurements, lambda m: _checks.whole("measurements", m, 1))
    labelled = {_label(each): each for each in _grid("solvers", solvers, as_solver, convert=False)}
    levels, trials = _grid("snr_db", snr_db, _noise_level), _numbers(trials)
    experiment = dataclasses.replace(experiment, solvers=labelled)
    with open_runner(experiment, executor, workers, store) as runner:
        records = _run(runner, list(labelled), sizes, levels, trials, progress)
    _warn_about(records)
    return Sweep(experiment.model, records)


def required_measurements(
    model: Model,
    solver: Any = "auto",
    *,
    success: float = 0.9,
    threshold: float | None = None,
    operator: str | Callable[..., Any] = "gaussian",
    snr_db: float | None = None,
    trials: int = 50,
    seed: int = 0,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    backend: str | None = None,
    signal: Callable[[np.random.Generator], Any] | None = None,
    progress: bool = True,
    workers: int | None = None,
) -> int:
    """Find the fewest measurements that give a success rate, to within 2%.

    It bisects on m, and leaves each m as soon as its remaining trials cannot change the verdict.

    Parameters
    ----------
    model : Model
        What the signals may be.
    solver : name or solver
        As in `recover`.
    success : float
        The share of `trials` that must succeed.
    threshold : float, optional
        The largest relative error of a success, as in a sweep's ``success_rates``.
    operator, snr_db, trials, seed, executor, store, backend, signal, progress, workers
        As in `sweep`, with one noise level.

    Returns
    -------
    int

    Raises
    ------
    ValueError
        If as many measurements as the signal has entries are not enough.

    Examples
    --------
    >>> import modelcs as mc
    >>> 8 < required_measurements(mc.Sparse(64, k=3), "htp", trials=8, progress=False) < 32
    True
    """
    experiment = _experiment(model, operator, signal, seed, backend)
    label, seen = _label(solver), list[Record]()
    experiment = dataclasses.replace(experiment, solvers={label: solver})
    trials, level = _checks.whole("trials", trials, 1), _noise_level(snr_db)
    success = _checks.real("success", success, above=0, most=1)
    threshold = None if threshold is None else _checks.real("threshold", threshold, least=0)

    def suffices(runner: Runner, m: int) -> bool:
        wins = losses = done = 0
        while done < trials:
            batch = range(done, min(trials, max(8, 2 * done)))
            seen.extend(records := _run(runner, [label], [m], [level], batch, progress, False))
            valid, done = [record for record in records if not record["fault"]], batch.stop
            won = sum(is_success(record, threshold) for record in valid)
            wins, losses = wins + won, losses + len(valid) - won
            is_barren = done == trials and not wins + losses
            if is_barren or (valid and all(each["status"].startswith(FAILED) for each in valid)):
                raise ValueError(
                    f"every trial at m={m} ended with {(valid or records)[0]['status']}"
                )
            most = wins + losses + trials - done
            needed = math.ceil(success * most - 1e-9)
            if wins >= needed or losses > most - needed:
                break
        return wins >= needed

    with open_runner(experiment, executor, workers, store) as runner:
        low, high = 0, min(model.size, 3 * model.k)
        while not suffices(runner, high):
            if high == model.size:
                raise ValueError(
                    f"a success rate of {success} is not reached even at m = n = {high}; "
                    "raise threshold or snr_db"
                )
            low, high = high, min(model.size, 2 * high)
        while high - low > max(1, 0.02 * high):
            middle = (low + high) // 2
            low, high = (low, middle) if suffices(runner, middle) else (middle, high)
    _warn_about(seen)
    return high


def _warn_about(records: list[Record]) -> None:
    valid = [record for record in records if not record["fault"]]
    faults = [record["status"] for record in records if record["fault"]]
    raised = [record["status"] for record in valid if record["status"].startswith(FAILED)]
    for found, what in (
        (raised, "raised"),
        (faults, "raised or died through a fault of the machine, and are left out of the rates"),
    ):
        if found:
            message = f"{len(found)} of {len(records)} trials {what}, the first with {found[0]}"
            warnings.warn(message, stacklevel=3)
    if len(versions := sorted({record["version"] for record in valid})) > 1:
        warnings.warn(
            f"these trials mix versions {' and '.join(versions)} of modelcs, whose solvers may "
            "differ; tell them apart by their version, or start another store",
            stacklevel=3,
        )


def _experiment(model: Any, operator: Any, signal: Any, seed: Any, backend: Any) -> Experiment:
    if not callable(operator):
        _checks.one_of("operator", operator, OPERATORS)
    if signal is not None and not callable(signal):
        raise TypeError(f"signal must be a function of a Generator, got {type(signal).__name__}")
    if backend is not None:
        _checks.one_of("backend", backend, ("numpy", "cupy", "auto"))
    return Experiment(require_model(model), operator, signal, _checks.whole("seed", seed), backend)


def _grid(name: str, values: Any, check: Callable[[Any], Any], convert: bool = True) -> list[Any]:
    """One value or many, as a list of distinct, checked ones."""
    values = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if not values:
        raise ValueError(f"{name} is empty; it needs at least one value")
    checked = [check(value) for value in values]
    return list(dict.fromkeys(checked)) if convert else values


def _numbers(trials: Any) -> range:
    if not isinstance(trials, range):
        return range(_checks.whole("trials", trials, 1))
    if not trials or min(trials[0], trials[-1]) < 0:
        raise ValueError(f"trials must hold at least one number, and none below 0; got {trials}")
    return trials


def _noise_level(snr_db: Any) -> float | None:
    is_silent = snr_db is None or (isinstance(snr_db, float) and snr_db == math.inf)
    return None if is_silent else _checks.real("snr_db", snr_db, least=-300, most=3000)


def _label(given: Any) -> str:
    """A solver's name, or its description if it has options."""
    solver = as_solver(given)
    if solver is None:
        return "auto"
    is_default = all(getattr(solver, field.name) is None for field in dataclasses.fields(solver))
    return name_of(solver) if is_default else describe(solver)


def _run(
    runner: Runner,
    solvers: list[str],
    sizes: list[int],
    levels: list[float | None],
    trials: range,
    progress: bool,
    leave: bool = True,
) -> list[dict[str, Any]]:
    from tqdm.auto import tqdm

    cells = {cell: at for at, cell in enumerate(itertools.product(solvers, sizes, levels))}
    records: list[Any] = [None] * (len(cells) * len(trials))
    bar = tqdm(total=len(records), unit=" trials", disable=not progress, leave=leave)

    def deliver(finished: list[Record]) -> None:
        for record in finished:
            point = point_of(record)
            records[cells[point[:3]] * len(trials) + trials.index(point.trial)] = record
        bar.update(len(finished))

    with bar:
        runner.run(list(cells), trials, deliver)
    return records
