"""Monte-Carlo studies of how many measurements a design needs."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from . import _checks
from ._backend import ArrayLike
from ._models.base import Model, require_model
from ._models.image import Image
from ._operators.adapt import as_map
from ._simulate import arguments
from ._simulate.doubts import warn_about, wrong_rows
from ._simulate.evolution import PREDICTED, predicted
from ._simulate.loading import loaded
from ._simulate.records import Cell, Record
from ._simulate.result import Sweep, threshold_at
from ._simulate.runner import Runner, open_runner
from ._simulate.trial import Experiment, is_fixed

__all__ = ["load", "predict", "required_measurements", "sweep"]


def sweep(
    model: Model | Callable[..., Model],
    measurements: int | Iterable[int],
    solvers: Any = ("auto",),
    *,
    operator: Any = "gaussian",
    snr_db: float | Sequence[float | None] | None = None,
    trials: int | range = 100,
    seed: int = 0,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    backend: str | None = None,
    signal: Callable[..., Any] | ArrayLike | None = None,
    progress: bool = True,
    workers: int | None = None,
    grid: Mapping[str, Iterable[Any]] | None = None,
    measure: Callable[..., Any] | None = None,
    metrics: Mapping[str, Callable[..., Any]] | None = None,
) -> Sweep:
    """Draw signals, measure them and recover them, over a grid of solvers, m and noise levels.

    All solvers see the same problems. A trial's result depends only on `seed`, its number and its
    point of the grid. Trials are sent, solved and stored in batches.

    Parameters
    ----------
    model : Model or callable
        What the signals may be; or a function that returns that, and may name ``m``.
    measurements : int or sequence of int
        The values of m.
    solvers : solver, or a sequence of them, or a dict from labels to them
        Each is as in `recover`, or a function ``(A, y, model)`` that returns x or a `Result`.
    operator : str, callable or operator
        "gaussian", "rademacher", "expander", "random_dct", "random_fourier" or "banded"; a function
        ``(m, n, rng)`` that returns anything that `recover` takes as A; or one such A for all
        trials. Of a stored matrix, the first m rows are used.
    snr_db : float or sequence, optional
        None is no noise.
    trials : int or range
        How many for each point of the grid, or which. A range is a shard of a study; give each
        shard its own `store`, and `load` them together.
    seed : int
        Together with a trial's number, it fixes all that the trial draws.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        By default, one process for each core, or for each GPU if `backend` finds any.
    store : str or path, optional
        A SQLite file that keeps finished trials. The same call resumes from it, and one with more
        trials or grid points extends it.
    backend : {None, "numpy", "cupy", "auto"}
        As in `recover`, on each worker.
    signal : callable or array, optional
        From a `numpy.random.Generator` to an array of ``model.shape``; by default ``model.sample``.
        Or t such arrays, of which trial i takes number ``i % t``.
    progress : bool
        Show a progress bar.
    workers : int, optional
        The most processes to start, if there is no `executor`.
    grid : dict, optional
        More axes, from names to numbers or strings. Each function of yours gets by keyword those
        that it names. Seeds do not depend on them.
    measure : callable, optional
        From ``(A, x, rng)`` to y, in place of white noise. x is flat. It may name ``snr_db``.
    metrics : dict, optional
        From names to functions ``(estimate, x)``, whose numbers each record keeps.

    Returns
    -------
    sweep
        With ``records``, ``success_rates()``, ``problem(record)`` and ``to_csv(path)``.

    Warns
    -----
    UserWarning
        If trials raised; if some met a fault of the machine in every attempt, and so are left out
        of the rates; if an operator has not m rows; if trials were run by more than one version of
        modelcs; or if a GPU was found and cannot be used.

    Examples
    --------
    >>> import modelcs as mc
    >>> result = sweep(mc.Sparse(64, k=3), [5, 32], "htp", trials=4, progress=False)
    >>> [(row["m"], row["rate"]) for row in result.success_rates()]
    [(5, 0.0), (32, 1.0)]
    """
    labelled, places = arguments.labelled(solvers), arguments.places_of(grid)
    experiment = arguments.experiment_of(
        model, operator, signal, seed, backend, labelled, measure, metrics, places[0]
    )
    cells = arguments.cells_of(experiment, measurements, snr_db, places)
    numbers = arguments.trial_numbers(trials)
    with open_runner(experiment, executor, workers, store) as runner:
        records = _run(runner, cells, numbers, progress)
    warn_about(records, tuple(experiment.metrics))
    return _study(experiment, records, can_draw=True)


def load(*stores: str | os.PathLike[str]) -> Sweep:
    """The study that some stores hold. It runs nothing, and changes no file.

    Parameters
    ----------
    *stores : str or path
        Files of one experiment, in any format. A trial that several hold counts once.

    Returns
    -------
    sweep
        As from `sweep`, with its records sorted.
    """
    if not stores:
        raise ValueError("load needs at least one store")
    study, records = loaded(stores)
    warn_about(records, ())
    return study


def predict(
    model: Model | Callable[..., Model],
    measurements: int | Iterable[int],
    *,
    snr_db: float | Sequence[float | None] | None = None,
    operator: str = "gaussian",
    trials: int | range = 32,
    seed: int = 0,
    signal: Callable[..., Any] | ArrayLike | None = None,
) -> Sweep:
    """Predict a sweep of the default solver by state evolution, without drawing a matrix.

    It follows the error of message passing under the solver's own priors. That is exact for large
    problems, and a few per cent of m too hopeful for small ones.

    Parameters
    ----------
    model, measurements, snr_db, trials, seed, signal
        As in `sweep`, whose signals it uses.
    operator : {"gaussian", "banded"}
        The design.

    Returns
    -------
    sweep
        As from `sweep`. Its solver is called "predicted".

    Examples
    --------
    >>> import modelcs as mc
    >>> [row["rate"] for row in predict(mc.Sparse(1000, k=50), [100, 200]).success_rates()]
    [0.0, 1.0]
    """
    if not isinstance(operator, str) or operator not in ("gaussian", "banded"):
        name = repr(operator) if isinstance(operator, str) else "an operator of your own"
        raise ValueError(f'predict knows "gaussian" and "banded", but not {name}; use sweep')
    experiment = arguments.experiment_of(model, operator, signal, seed, None, {PREDICTED: "auto"})
    cells = arguments.cells_of(experiment, measurements, snr_db, [()])
    if any(isinstance(experiment.model_at(cell), Image) for cell in cells):
        raise ValueError("predict has no state evolution for an Image; use sweep")
    numbers = arguments.trial_numbers(trials)
    records = [each for cell in cells for each in predicted(experiment, cell, numbers)]
    return _study(experiment, records, can_draw=False)


def required_measurements(
    model: Model,
    solver: Any = "auto",
    *,
    success: float = 0.9,
    threshold: float | None = None,
    operator: Any = "gaussian",
    snr_db: float | None = None,
    trials: int = 50,
    seed: int = 0,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    backend: str | None = None,
    signal: Callable[..., Any] | ArrayLike | None = None,
    progress: bool = True,
    workers: int | None = None,
    measure: Callable[..., Any] | None = None,
) -> int:
    """Find the fewest measurements that give a success rate, to within 2%.

    It bisects on m, and leaves each m as soon as its remaining trials cannot change the verdict.

    Parameters
    ----------
    model : Model
        What the signals may be.
    solver : name, solver or callable
        As one of those of `sweep`.
    success : float
        The share of `trials` that must succeed.
    threshold : float, optional
        The largest relative error of a success, as in a sweep's ``success_rates``.
    operator, snr_db, trials, seed, executor, store, backend, signal, progress, workers, measure
        As in `sweep`, with one noise level. One fixed operator must be a stored matrix.

    Returns
    -------
    int

    Raises
    ------
    ValueError
        If as many measurements as the signal has entries are not enough, or as a fixed matrix has
        rows; or if an operator has not the m rows that it was asked for.

    Examples
    --------
    >>> import modelcs as mc
    >>> 8 < required_measurements(mc.Sparse(64, k=3), "htp", trials=8, progress=False) < 32
    True
    """
    solvers, level = arguments.labelled([solver]), arguments.noise_level(snr_db)
    experiment = arguments.experiment_of(
        require_model(model), operator, signal, seed, backend, solvers, measure
    )
    trials, seen = _checks.whole("trials", trials, 1), list[Record]()
    success = _checks.real("success", success, above=0, most=1)
    threshold = None if threshold is None else _checks.real("threshold", threshold, least=0)
    top = min(model.size, as_map(operator).shape[0]) if is_fixed(operator) else model.size
    label = arguments.cells_of(experiment, [1, top], level, [()])[0].solver

    def suffices(runner: Runner, m: int) -> bool:
        wins = losses = done = 0
        while done < trials:
            batch, cell = range(done, min(trials, max(8, 2 * done))), Cell(label, m, level)
            seen.extend(records := _run(runner, [cell], batch, progress, False))
            valid, done = [record for record in records if not record.fault], batch.stop
            if wrong := wrong_rows(records):
                raise ValueError(f"{wrong}, so the fewest measurements cannot be found")
            won = sum(record.error <= threshold_at(level, threshold) for record in valid)
            wins, losses = wins + won, losses + len(valid) - won
            is_barren = done == trials and not wins + losses
            if is_barren or (valid and all(each.has_raised for each in valid)):
                raise ValueError(f"every trial at m={m} ended with {(valid or records)[0].status}")
            most = wins + losses + trials - done
            needed = math.ceil(success * most - 1e-9)
            if wins >= needed or losses > most - needed:
                break
        return wins >= needed

    with open_runner(experiment, executor, workers, store) as runner:
        low, high = 0, min(top, 3 * model.k)
        while not suffices(runner, high):
            if high == top:
                raise ValueError(
                    f"a success rate of {success} is not reached even at m = "
                    f"{'n = ' * (top == model.size)}{high}; raise threshold or snr_db"
                )
            low, high = high, min(top, 2 * high)
        while high - low > max(1, 0.02 * high):
            middle = (low + high) // 2
            low, high = (low, middle) if suffices(runner, middle) else (middle, high)
    warn_about(seen, ())
    return high


def _study(experiment: Experiment, records: list[Record], can_draw: bool) -> Sweep:
    model, metrics = experiment.model, tuple(experiment.metrics)
    shown = [record.shown(metrics) for record in records]
    model = model if isinstance(model, Model) else None
    return Sweep(model, shown, experiment.axes, experiment if can_draw else None)


def _run(
    runner: Runner, cells: list[Cell], trials: range, progress: bool, leave: bool = True
) -> list[Record]:
    from tqdm.auto import tqdm

    starts = {cell: at * len(trials) for at, cell in enumerate(cells)}
    records: list[Any] = [None] * (len(cells) * len(trials))
    bar = tqdm(total=len(records), unit=" trials", disable=not progress, leave=leave)

    def deliver(finished: list[Record]) -> None:
        for record in finished:
            records[starts[record.point.cell] + trials.index(record.point.trial)] = record
        bar.update(len(finished))

    with bar:
        runner.run(cells, trials, deliver)
    return records
