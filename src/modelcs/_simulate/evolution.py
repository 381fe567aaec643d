"""State evolution: the error of message passing, predicted without a matrix.

For Gaussian entries, message passing sees each entry of x in Gaussian noise. With e the squared
error of a column of x, and E the share of that column's energy that a reading gets:

    t = noise + E e                 for each reading
    v = 1 / (E^T (1 / t))           for each column
    e <- |denoise(x + sqrt(v) z, v) - x|^2

A dense matrix is one column, for which `v = noise + e / m`. Each trial keeps its x. As it
would keep its matrix, it also keeps half of z's power, and the other half is new in each iteration.
Berthier, Montanari and Nguyen, "State evolution for approximate message passing with non-separable
functions", Information and Inference 9(1), 2020.
"""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import HOST, Batch, take, to_host
from .._models.base import Model
from .._models.layout import Layout
from .._operators.banded import chosen_width, window_profile
from .._priors.protocol import Prior
from .._priors.structured import LearnedMixture, SpikeAndSlab
from .._priors.supports import has_paths, support_prior
from .records import Cell, Record
from .trial import Experiment

PREDICTED = "predicted"
_AT_ONCE = 2**20  # entries
_PROGRESS, _PATIENCE = 0.97, 10  # a run ends once no v has beaten its record so, for so long
_STRIDE = 7919  # a prime, by which z is shifted further in each iteration
_EXACT = 1e-20  # of the first v


@dataclass(frozen=True)
class _Runs(Batch):
    """Arrays of entries are (signals, 1, n)."""

    rows: NDArray[Any]
    prior: Prior
    x: NDArray[Any]
    z: NDArray[Any]
    noise: NDArray[np.float64]
    record: NDArray[np.float64]
    waited: NDArray[np.int64]


def predicted(experiment: Experiment, cell: Cell, trials: range) -> list[Record]:
    """The better of the default's two priors, for each trial."""
    model, records = experiment.model_at(cell), list[Record]()
    shares, step = _shares(experiment.operator, cell.m, model), max(1, _AT_ONCE // model.size)
    for at in range(0, len(trials), step):
        points, start = [cell.point(each) for each in trials[at : at + step]], time.perf_counter()
        x = np.stack([to_host(experiment.signal_at(each, model)).reshape(1, -1) for each in points])
        norms = np.linalg.norm(x, axis=2, keepdims=True)
        x = (x / np.where(norms > 0, norms, 1)).astype(np.result_type(x, float))
        z = np.stack([_noise(experiment.noise_source(each), x[0]) for each in points])
        level = 0.0 if cell.snr_db is None else 10 ** (-cell.snr_db / 10)
        errors, counts = _evolved(model, shares, x, z, level, learns=False)
        if experiment.signal is not None:  # which need not have Gaussian amplitudes
            learned, more = _evolved(model, shares, x, z, level, learns=True)
            errors, counts = np.minimum(errors, learned), counts + more
        seconds, errors = (time.perf_counter() - start) / len(points), errors * (norms[:, 0, 0] > 0)
        each = zip(points, errors.tolist(), counts.tolist(), strict=True)
        records += [
            Record(p, e, seconds, count, PREDICTED, backend="numpy") for p, e, count in each
        ]
    return records


def _noise(rng: np.random.Generator, like: NDArray[Any]) -> NDArray[Any]:
    z = rng.standard_normal(like.shape)
    return (z + 1j * rng.standard_normal(like.shape)) / 2**0.5 if np.iscomplexobj(like) else z


def _shares(operator: str, m: int, model: Model) -> Any:
    """E, as a sparse array (readings, columns)."""
    from scipy.sparse import csc_array

    if operator != "banded":
        return csc_array(np.full((m, 1), 1 / m))
    columns = model.shape[1]
    rows, shares = window_profile(m, columns, chosen_width(m, columns))
    starts = rows.shape[1] * np.arange(columns + 1)
    return csc_array((shares.ravel() * columns / m, rows.ravel(), starts), (m, columns))


def _evolved(
    model: Model, shares: Any, x: NDArray[Any], z: NDArray[Any], level: float, learns: bool
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The last errors, and the iterations, for signals of unit norm."""
    (count, _, n), (m, columns), layout = x.shape, shares.shape, Layout(model.shape)
    k, one = np.array([model.k]), HOST.full((count, 1, 1), 1, float)
    support = support_prior(model, layout, k, one, exact=not learns)
    prior: Prior = SpikeAndSlab(support, one / model.k, False)
    if learns:
        prior = LearnedMixture(support, layout, not has_paths(model), np.ones((count, 1)), k, False)

    def by_column(values: Any) -> NDArray[np.float64]:
        return (np.abs(values) ** 2).reshape(len(values), -1, columns).sum(axis=1)

    left, errors, iterations = by_column(x), np.ones(count), np.zeros(count, int)
    noise = (level + _EXACT) * (left @ shares.T).mean(axis=1, keepdims=True) + _EXACT**2 / m
    runs = _Runs(np.arange(count), prior, x, z, noise, left + np.inf, iterations + 0)
    while True:
        v = 1 / ((1 / (runs.noise + left @ shares.T)) @ shares + _EXACT)
        each = (v if columns == 1 else np.tile(v, n // columns))[:, None]
        z = runs.z + np.roll(runs.z, 1 + iterations.max() * _STRIDE % max(n - 1, 1), axis=2)
        mean, _, _, prior = runs.prior.denoise(runs.x + np.sqrt(each / 2) * z, each)
        found, is_record = by_column(mean - runs.x), v < _PROGRESS * runs.record
        left = (left + found) / 2
        errors[runs.rows], iterations[runs.rows] = (
            np.sqrt(found.sum(axis=1)),
            iterations[runs.rows] + 1,
        )
        waited = np.where(is_record.any(axis=1), 0, runs.waited + 1)
        runs = runs.replace(prior=prior, record=np.where(is_record, v, runs.record), waited=waited)
        if not len(going := np.flatnonzero(waited < _PATIENCE)):
            return errors, iterations
        if len(going) < len(left):
            runs, left = take(runs, going), left[going]
