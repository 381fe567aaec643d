"""What an outcome says for and against outliers, in a problem that was taken to be Gaussian.

Arrays are (signals, channels, readings), on the host.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, select
from .._likelihoods.mixture import learned_factors, log_odds_of_outliers, quantile
from .._problem.problem import Problem
from .._problem.routing import band_of
from .verdict import Outcome

# A picture's prior leaves errors of a few hundredths of each reading, and its edges leave some
# that stand out. The square of the largest of m stays below this times log m, times the errors'
# 98th percentile, times y's spread.
_BIAS, _APART = 0.02, 0.07
_GAUSSIAN = 2.8  # their 90th percentile over their median, if A has mixed those edges away


def log_odds(problem: Problem, outcome: Outcome) -> NDArray[np.float64]:
    """That the outcome has missed outliers. If it has failed, y may say more than its errors."""
    root = np.sqrt(outcome.stand_in.weights)
    errors, y = _errors(problem, outcome), problem.readings.on_host(problem.readings.y)
    real, is_read = _flat(y.real, root > 0)
    errors, y = errors * root, (y - quantile(real, is_read, 0.5)[..., None]) * root
    if not outcome.is_dense.any() and problem.readings.parts == 1 and (band := band_of(problem)):
        errors, y = band.evened(errors), band.evened(y)
    odds, of_y = (log_odds_of_outliers(*_flat(each, root > 0)) for each in (errors, y))
    if outcome.is_dense.any():
        sizes, spread = _flat(np.abs(errors), np.abs(y))
        usual = quantile(sizes, is_read, 0.98) * quantile(spread, is_read, 0.68)
        usual = np.sqrt(_APART * np.log(sizes.shape[1]) * usual)
        is_gaussian = quantile(sizes, is_read, 0.9) < _GAUSSIAN * quantile(sizes, is_read, 0.5)
        usual = usual * ~(is_gaussian & ~outcome.is_blurred[:, None])
        odds[outcome.is_dense & (sizes - _BIAS * spread <= usual).all(axis=1)] = -np.inf
        odds[outcome.is_dense & _has_absorbed(problem, outcome, spread, is_read)] = np.inf
    if outcome.is_parallel.any():
        # What a wrong support leaves through a blur is as smooth as the blur. And such columns can
        # absorb an outlier, and leave no sign of it but a doubtful answer.
        odds[outcome.is_parallel & _is_smooth(errors)] = -np.inf
        of_y = np.where(outcome.is_parallel, np.where(outcome.doubt > 0, 0, -np.inf), of_y)
    return np.where(outcome.success | outcome.is_dense, odds, np.maximum(odds, of_y))


def _has_absorbed(
    problem: Problem, outcome: Outcome, spread: NDArray[Any], is_read: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """A picture may take in a gross outlier as texture, but its sketch misses that reading by far.

    The limit is the largest of m Gaussian errors, were their deviation the 90th percentile.
    """
    if outcome.sketch is None:
        return np.zeros(1, bool)
    errors = _left_by(problem, outcome.sketch, outcome) * np.sqrt(outcome.stand_in.weights)
    (sizes,) = _flat(np.abs(errors))
    limit = quantile(sizes, is_read, 0.9) * np.sqrt(2 * np.log(sizes.shape[1]))
    return (sizes - _BIAS * spread > limit).any(axis=1)


def learned(problem: Problem, errors: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """`learned_factors` of some errors."""
    root, y = np.sqrt(problem.stand_in.given), problem.readings.on_host(problem.readings.y)
    weighted, sizes, is_read = _flat(errors * root, np.abs(y) * root, root > 0)
    floor = problem.tolerances.exact * quantile(sizes, is_read, 0.75)
    factors, log_likelihood = learned_factors(weighted, is_read, floor)
    return factors.reshape(errors.shape), log_likelihood


def log_evidence(problem: Problem, outcome: Outcome) -> NDArray[np.float64]:
    """Of y: the likelihood of what x leaves, less what it takes to name and to size its entries."""
    readings, given, model = problem.readings, problem.stand_in.given, problem.model
    errors, entries = _errors(problem, outcome), np.maximum(outcome.entries, 1)
    made, is_read = _flat((readings.on_host(readings.y) - errors) * np.sqrt(given), given > 0)
    count, half = is_read.sum(axis=1), 1.0 if np.iscomplexobj(errors) else 0.5
    freedom = np.minimum(entries * errors.shape[1] / readings.parts, count - 1)
    _, each = learned(problem, errors / np.sqrt(1 - freedom / count)[:, None, None])
    size = np.maximum(quantile(np.abs(made), is_read, 0.9)[:, 0], 1e-300)
    occam = np.maximum(each + half * (2 * np.log(size) + np.log(count / freedom)), 0)
    naming = entries * np.log(np.e * model.size / entries)
    if problem.has_model:
        naming = np.where(entries <= model.k, np.minimum(naming, model.log_size), naming)
    # A posterior mean has no count of entries, but has predicted each reading from the others.
    # Among blocks, that figure is a median, which overlooks the columns that have gone wrong.
    predicted = -half * count * (1 + 2 * np.log(outcome.surprise))
    is_whole = (outcome.stand_in.weights == given).all(axis=(1, 2)) & (problem.system.blocks == 1)
    return np.fmax(count * each - freedom * occam - naming, np.where(is_whole, predicted, -np.inf))


def _errors(problem: Problem, outcome: Outcome) -> NDArray[Any]:
    """What x leaves of y; or least squares within the model, which cannot absorb bad readings."""
    is_own = outcome.success | outcome.is_dense
    x = outcome.x if outcome.fit is None else select(is_own, outcome.x, outcome.fit)
    return _left_by(problem, x, outcome)


def _left_by(problem: Problem, x: Array, outcome: Outcome) -> NDArray[Any]:
    readings = problem.readings
    return readings.on_host(readings.y) - sum(readings.prediction(x, outcome.stand_in.weights)[0])


def _flat(*arrays: NDArray[Any]) -> list[NDArray[Any]]:
    return [each.reshape(len(each), -1) for each in np.broadcast_arrays(*arrays)]


def _is_smooth(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether successive readings have a correlation above a half."""
    unit = values / np.maximum(np.abs(values).max(axis=(1, 2), keepdims=True), 1e-300)
    near, own = np.vecdot(unit[..., 1:], unit[..., :-1]).real, np.vecdot(unit, unit).real
    return near.sum(axis=1) > own.sum(axis=1) / 2
