"""The iterations of a batch, over all the solvers that its signals meet."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._backend import Array

Watcher: TypeAlias = Callable[[NDArray[Any], NDArray[Any], Callable[[], Array] | None], Any]
"""Gets some signals, their counts of iterations, and a way to fetch their x; says which to stop."""


class History:
    """Signals are numbered as in `Problem.ids`."""

    def __init__(
        self, count: int, max_iter: int | None, watcher: Watcher, is_watched: bool = False
    ) -> None:
        self.max_iter, self._watcher = max_iter, watcher
        """The user's limit. Without one, each solver has its own."""
        self.is_watched = is_watched
        """Whether the watcher looks at the iterates, as opposed to only counting them."""
        self.iterations = np.zeros(count, int)
        self.is_stopped = np.zeros(count, bool)
        self.is_cut = np.zeros(count, bool)
        """Whether `max_iter` has kept a signal from going on."""
        self._ids: list[NDArray[Any]] = []
        self._norms: list[NDArray[Any]] = []

    def record(self, ids: NDArray[Any], norms: NDArray[Any], fetch: Callable[[], Array]) -> None:
        """Count an iteration, with the norms of its residuals, (signals, channels)."""
        self.iterations[ids] += 1
        self._ids.append(ids)
        self._norms.append(norms)
        self.is_stopped[ids] = self._watcher(ids, self.iterations[ids], fetch)

    def record_runs(self, ids: NDArray[Any], norms: NDArray[Any]) -> None:
        """The same for iterations that nobody watched, with a signal's number for each of them."""
        self.iterations += np.bincount(ids, minlength=len(self.iterations))
        self._ids.append(ids)
        self._norms.append(norms)
        self.is_stopped[ids] = self._watcher(ids, self.iterations[ids], None)

    def allows(self, ids: NDArray[Any], wishes: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which of the signals that wish to go on may do so."""
        wishes = wishes & ~self.is_stopped[ids]
        if self.max_iter is None:
            return wishes
        is_spent = self.iterations[ids] >= self.max_iter
        self.is_cut[ids] |= wishes & is_spent
        return wishes & ~is_spent

    def residuals(self, channels: int) -> NDArray[np.float64]:
        """All norms, (channels, iterations): those of the first signal, and then of the next."""
        if not self._ids:
            return np.zeros((channels, 0))
        return np.concatenate(self._norms)[np.argsort(np.concatenate(self._ids), kind="stable")].T
