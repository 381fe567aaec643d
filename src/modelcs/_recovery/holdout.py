"""Judging a recovery by measurements that it has not seen."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._operators.base import LinearMap


class Holdout:
    """A fixed, random split of an operator's rows. Equal groups each give up the same number."""

    def __init__(self, A: LinearMap, share: float, groups: int) -> None:
        rows = A.shape[0] // groups
        count = max(1, round(share * rows))
        if count >= rows:
            raise ValueError(
                f"holdout={share} leaves none of the {A.shape[0]} measurements to recover from; "
                "lower it"
            )
        order = np.random.default_rng(0).permuted(np.arange(A.shape[0]).reshape(-1, rows), axis=1)
        self.held, self.used = np.sort(order[:, :count].ravel()), np.sort(order[:, count:].ravel())
        self._A = A

    def error(
        self, measured: NDArray[Any], residual: NDArray[Any], noise: float, free: int
    ) -> float:
        """The relative error of a signal, from all measurements and its residual.

        A random row sees an error in the same proportion as it sees the signal. Noise in the rows
        looks like error, and is taken out if its norm is known.
        """
        (m, n), scale = self._A.shape, np.abs(measured).max()
        if not scale:
            return 0.0
        residual = residual / scale
        measured, held, used = measured / scale, residual[self.held], residual[self.used]
        if self._A.orthogonal or len(held) < 8:
            signal, unseen = np.mean(np.abs(measured) ** 2), np.mean(np.abs(held) ** 2)
        else:  # a mean in A adds the same to every measurement, and says little about the error
            signal, unseen = np.var(measured), np.var(held, ddof=1)
        variance = min((noise / scale) ** 2 / m, signal / 2)
        # Least squares on the right support would leave this much, however the sample fell.
        unseen = max(unseen - variance, variance * free / max(len(used) - free, free))
        if self._A.orthogonal:  # the error is nearly orthogonal to the rows that were used
            unseen = (unseen * (n - len(used)) + np.sum(np.abs(used) ** 2)) / n
        return math.sqrt(unseen / max(signal - variance, 1e-300)) if unseen < np.inf else math.inf
