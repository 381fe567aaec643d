"""Fitting the slope model tile by tile, and joining what overlapping tiles say.

A tile's say in a sample is its taper over a power of its variance there. So a tile that lies on
one side of a fault outvotes one that straddles it.
"""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Backend, halves, in_chunks
from .._resources import cores
from .heavy_tails import REJECTED
from .screening import Rows, gain_in_time
from .slope_range import fitted_waves
from .tiles import Tiles
from .waves import Fit, Traces

_CHUNK = 2**20  # numbers of covariance that are worked on together
_MOST_TILES = 12  # so that the table of their lags stays small


class _Pieces(NamedTuple):
    """Rows that some tiles have found, and the traces that they are of."""

    numbers: NDArray[Any]
    weights: NDArray[Any]
    mean: Rows
    variance: Rows


class Joined:
    """The weighted means of tiles' traces, (traces, samples)."""

    def __init__(self, count: int, samples: int) -> None:
        self._sums = np.zeros((3, count, samples), np.float32)

    def add(self, pieces: _Pieces) -> None:
        """Take in some more."""
        for number, weight, mean, variance in zip(*pieces, strict=True):
            say = weight / (variance + np.float32(1e-12))
            self._sums[:, number] += say, say * mean, say * variance

    def traces(self, gain: Rows) -> tuple[Rows, Rows]:
        """The mean and the deviation, which are zero for traces that no tile has answered for."""
        total, mean, variance = self._sums
        total += np.float32(1e-30)
        mean *= gain / total
        np.sqrt(variance / total, out=variance)
        variance *= gain
        return mean, variance


class Survey(NamedTuple):
    """What one pass over the tiles has found."""

    targets: tuple[Rows, Rows]
    known: tuple[Rows, Rows]
    """As `Mosaic.run` was asked to find them."""
    noise: Rows
    """For each known trace, the energy of the common noise; NaN if no tile has held it."""
    is_bad: Rows
    """For each known trace, whether all tiles that answer for it have set it aside."""


class Mosaic:
    """For `traces`, (known, samples), at `places`."""

    def __init__(
        self, traces: Rows, places: NDArray[Any], work: Backend, doing: str, progress: bool
    ) -> None:
        self.gain = gain_in_time(traces).astype(np.float32)
        self.traces = np.divide(traces, self.gain, dtype=np.float32)
        """Of even amplitude. They may be changed between runs."""
        self.waves = fitted_waves(self.traces, places)
        self._work, self._doing, self._progress = work, doing, progress

    def run(
        self,
        tiles: Tiles,
        wanted: int,
        of_known: Callable[[Fit], Traces] | None = None,
        noise: Callable[[Tiles], NDArray[Any]] | None = None,
    ) -> Survey:
        """Fit the tiles. `noise` gives their noise, if it is not to be learned."""
        work, (count, samples) = self._work, self.traces.shape
        targets, known = Joined(wanted, samples), Joined(count if of_known else 0, samples)
        sums = np.zeros((3, count))

        def fetched(found: Traces, numbers: Any, weights: Any) -> _Pieces:
            used = weights > 0
            return _Pieces(numbers[used], weights[used].astype("f4"), *(work.download(a)[used] for a in found))

        def fitted(rows: range) -> tuple[Any, ...]:
            part = tiles.part(slice(rows.start, rows.stop))
            given = None if noise is None else work.upload(noise(part), np.float32)
            fit = Fit(self.waves, part, work.upload(self.traces[part.members]), given)
            energy = work.download(fit.noise())[:, 0] @ self.gain**2
            return (
                part,
                fetched(fit.predicted(), part.numbers, part.weights) if part.weights.any() else None,
                fetched(of_known(fit), part.members, part.own_weights) if of_known else None,
                energy,
                work.download(fit.badness)[:, 0, 0],
            )

        def take_in(found: tuple[Any, ...]) -> None:
            part, *pieces, energy, badness = found
            for joined, piece in zip((targets, known), pieces, strict=True):
                if piece is not None:
                    joined.add(piece)
            for total, values in zip(sums, (1, energy[:, None], badness), strict=True):
                np.add.at(total, part.members, part.own_weights * values)

        step, total = self._tiles_at_once(tiles), len(tiles.members)
        chunks = [range(total)[at : at + step] for at in range(0, total, step)]
        for found in in_chunks(fitted, chunks, work, self._doing, self._progress, halves):
            take_in(found)
        energies, badness = sums[1:] / sums[0]
        return Survey(targets.traces(self.gain), known.traces(self.gain), energies, badness > REJECTED)

    def _tiles_at_once(self, tiles: Tiles) -> int:
        (count, size), frames = tiles.members.shape, self.waves.frames
        systems = len(frames.frequencies) * frames.count
        step = max(1, min(_CHUNK // (systems * size**2), _MOST_TILES, -(-count // cores())))
        lags = len(np.unique(np.diff(tiles.known, axis=1).round(9)))
        if self._work.batches:  # each tile holds some covariances, and a table over its lags
            step = max(step, self._work.portion(0) // (size**2 * (systems + size * max(2, lags))))
        return step
