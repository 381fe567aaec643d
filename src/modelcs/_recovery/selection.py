"""Choosing a CEMD model from the measurements alone."""

import functools
import math
import warnings
from typing import Any

import numpy as np

from .. import _checks
from .._backend import ArrayLike, to_host
from .._models.paths.cemd import CEMD
from .api import recover, without_doubts
from .inputs import checked_inputs
from .options import Options
from .result import Result

_HOLDOUT = 0.1
_STEPS = (0.125, 0.5, 2.0)  # rows that a path moves for each column, on average
_CLEARLY_BETTER = 0.97


def select_cemd(
    A: Any,
    y: ArrayLike,
    shape: tuple[int, int],
    *,
    noise: float | None = None,
    backend: str | None = None,
    order: str = "C",
) -> CEMD:
    """Pick `per_column` and `budget` by cross-validation.

    Candidates are recovered from nine tenths of the measurements and judged by the rest, which
    takes about as long as eight recoveries. If one recovers the signal exactly, the answer is the
    smallest model that holds it.

    Parameters
    ----------
    A : matrix or operator of shape (m, n)
        As in `recover`.
    y : array of shape (m,)
        The measurements.
    shape : (int, int)
        The signal's rows and columns.
    noise, backend, order
        As in `recover`.

    Returns
    -------
    CEMD

    Examples
    --------
    >>> import modelcs as mc
    >>> x = mc.CEMD((32, 8), per_column=2, budget=6).sample(rng=0)
    >>> A = mc.operators.gaussian(80, x.size, rng=1)
    >>> select_cemd(A, mc.measure(A, x), x.shape).per_column
    2
    """
    height, width = size = _checks.dimensions("shape", shape, [2])
    m = checked_inputs(
        A, y, CEMD(size, 1, 0), Options("auto", True, backend=backend), False
    ).A.shape[0]
    most = max(1, min(height, int(m * (1 - _HOLDOUT) / (1.5 * width))))

    options: dict[str, Any] = {"noise": noise, "backend": backend, "order": order}

    def model(paths: int, step: float) -> CEMD:
        return CEMD(size, paths, math.ceil(step * paths * (width - 1)))

    @functools.cache
    def attempt(candidate: CEMD, holdout: float = _HOLDOUT) -> Result:
        with warnings.catch_warnings(), without_doubts():
            warnings.filterwarnings("ignore", "too few measurements")
            return recover(A, y, candidate, holdout=holdout, **options)

    def error(candidate: CEMD) -> float:
        return attempt(candidate).estimated_error or 0.0

    def is_exact(result: Result) -> bool:
        return result.converged and not noise

    # Two to three measurements for each free entry suit most signals, so start there.
    paths, step = max(1, min(most, round(m / (2.5 * width)))), _STEPS[1]
    counts = sorted({max(1, min(most, round(paths * 1.4**power))) for power in range(-12, 3)})
    best, at = model(paths, step), counts.index(paths)
    for direction in (-1, 1):
        for count in counts[at::direction][1:]:
            if is_exact(attempt(best)) or error(model(count, step)) > _CLEARLY_BETTER * error(best):
                break
            best = model(count, step)
    for candidate in [model(best.per_column, other) for other in _STEPS]:
        if not is_exact(attempt(best)) and error(candidate) < _CLEARLY_BETTER * error(best):
            best = candidate

    result = attempt(best) if is_exact(attempt(best)) else attempt(best, 0.0)
    x = to_host(result.x)
    if is_exact(result) and x.any():
        return CEMD.from_signal(np.where(np.abs(x) > 1e-5 * np.abs(x).max(), x, 0), energy=1)
    return best
