"""One signal whose channels each have their own matrix, or their own weights.

For linear algebra they are so many signals. This view folds the channels into the first axis on
the way in, and back on the way out, so that solvers see one signal.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, folded, unfolded
from . import lmmse
from .design import ChannelDesign
from .direct import Solution
from .once import once
from .overlaps import Coherence
from .system import Scaled, System
from .working_set import WorkingSet


class Channels(System):
    """Facts on the host are those of the mean channel, or of the worst."""

    def __init__(self, each: System, channels: int) -> None:
        weighted, readings = ChannelDesign.of(each.weighted, channels), _mean(each.readings)
        super().__init__(weighted, readings, each.like, each.normalized)
        self.each, self.channels = each, channels

    @once
    def scaled(self) -> Scaled:
        own = self.each.scaled
        A, energies = ChannelDesign.of(own.A, self.channels), _mean(own.energies)
        return own.replace(A=A, scale=unfolded(own.scale), energies=energies, correlation=None)

    @once
    def energies(self) -> Array | float:
        if isinstance(own := self.each.energies, float):
            return own
        return self.backend.xp.mean(own, axis=0, keepdims=True)

    @once
    def coherence(self) -> Coherence:
        own = self.each.coherence
        return Coherence(own.closest.max(keepdims=True), np.array([own.is_local.all()]))

    @property
    def is_correlated(self) -> NDArray[np.bool_]:
        return np.array([self.each.is_correlated.any()])

    @property
    def spread(self) -> NDArray[np.float64]:
        return _mean(self.each.spread)

    @once
    def whitened(self) -> System:
        return Channels(self.each.whitened, self.channels)

    @once
    def rank(self) -> NDArray[np.float64]:
        return _mean(self.each.rank)

    @property
    def exact_ranks(self) -> NDArray[np.float64]:
        return _mean(self.each.exact_ranks)

    def shows_rank(self, rank: int) -> bool:
        return self.each.shows_rank(rank)

    def apply(self, x: Array, support: Array, last: WorkingSet) -> Array:
        return self.A.forward(x)

    def least_squares(self, y: Array, support: Array, start: Array, *rest: Any) -> Solution:
        given: Any = (folded(each, self.channels) for each in (y, support, start))
        found = self.each.least_squares(*given, *rest)
        return Solution(unfolded(found.x, y.shape[1]), unfolded(found.residual, y.shape[1]))

    def solve_lmmse(self, *arrays: Array, by_reading: bool = False) -> lmmse.Solved:
        given = (folded(each, self.channels) for each in arrays)
        found = self.each.solve_lmmse(*given, by_reading=by_reading)
        parts: Any = (each if each is None else unfolded(each) for each in found)
        z, g, ratio, trace, *rest = parts
        mean = self.backend.xp.mean
        return lmmse.Solved(z, g, *(mean(u, axis=1, keepdims=True) for u in (ratio, trace)), *rest)


def _mean(values: NDArray[Any]) -> NDArray[np.float64]:
    return values.mean(axis=0, keepdims=True)
