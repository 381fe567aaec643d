"""Telling readings that have passed a converter, of which the user has said nothing.

Gaussian noise never repeats a value. A converter's bias leaves a white residual, so only the
repeats show it.
"""

import numpy as np

from .._likelihoods.sensor import as_parts
from .._problem.problem import Problem
from .verdict import Outcome

_MOST_LEVELS = 16  # a finer converter adds what is as good as Gaussian noise
_REPEATS = 3  # of each level on average; or at a limit, times those of the mean level
_SLIGHT = 0.02  # of y: a picture with less noise has flat regions, which repeat values too


def unless_converted(problem: Problem, outcome: Outcome) -> Outcome:
    """No success, for readings that are plainly clipped or coarsely quantised and not explained."""
    readings = problem.readings
    if readings.sensor is not None or outcome.is_exact.all():
        return outcome
    y = problem.backend.download(readings.y)
    ordered = np.sort(y.real)
    if (ordered[..., 1:] == ordered[..., :-1]).sum(axis=2).max() < _REPEATS - 1:
        return outcome
    is_read = (readings.for_rows(problem.stand_in.given) > 0) & ~readings.blind_rows()
    ordered = np.sort(np.where(is_read[..., None], as_parts(y), np.nan).reshape(*y.shape[:2], -1))
    count, levels = np.sum(ordered == ordered, axis=2), 1 + np.sum(np.diff(ordered) > 0, axis=2)
    ends = (np.fmin.reduce(ordered, axis=2), np.fmax.reduce(ordered, axis=2))
    at_limit = np.maximum(*(np.sum(ordered == end[..., None], axis=2) for end in ends))
    is_clipped = at_limit > 1 + _REPEATS * (count - at_limit) / np.maximum(levels - 1, 1)
    is_coarse = (levels <= _MOST_LEVELS) & (count >= _REPEATS * levels)
    is_converted = ((is_clipped | is_coarse) & (levels > 1)).any(axis=1) & ~outcome.is_exact
    is_converted &= ~outcome.is_picture | (
        outcome.noise > _SLIGHT * problem.y_norm * problem.norm_unit
    )
    return outcome.replace(success=outcome.success & ~is_converted, is_converted=is_converted)
