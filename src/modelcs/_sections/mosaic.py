"""Fitting the slope model tile by tile, and joining what overlapping tiles say.

A tile's say in a sample is its taper over its variance there. So a tile that lies on
one side of a fault outvotes one that straddles it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its parts when they are first used
from numpy.typing import NDArray

from .._backend import Backend, halves, in_chunks
from .._resources import cores
from .heavy_tails import REJECTED, noisy_traces, own_share
from .screening import NORMAL_MEDIAN, Rows, Screened, among_neighbours, gain_in_time
from .slope_range import fitted_waves
from .tiles import IN_PASSING, Tiles
from .waves import Fit, Traces

_CHUNK = 2**20  # numbers of covariance that are worked on together
_EVEN_TRACES = 6  # to each side, over which the true amplitude is taken as even
_JUMP = 0.15  # in the log amplitude from trace to trace, beyond what events give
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
    """For each known trace, the energy of the common noise."""
    is_bad: Rows
    """For each known trace, whether a tile has set it aside, and none has found it good."""


def _jitter(values: Rows) -> float:
    """The share of some numbers' variance that is independent from one to the next."""
    steps = np.mean(np.diff(values) ** 2) / 2 if len(values) > 1 else 0.0
    return min(1.0, float(steps / (np.mean(values**2) + 1e-300)))


def _own_gains(clean: Screened, traces: Rows) -> Rows:
    """Each trace's amplitude over its neighbours', as far as that jumps from trace to trace."""
    power = np.vecdot(traces, traces) / np.maximum(np.count_nonzero(~clean.holes, axis=1), 1)
    is_good = (power > 0) & ~noisy_traces(
        clean.roughness**2 / (np.vecdot(clean.values, clean.values) + 1e-30)
    )
    logs, gains = np.log(power[is_good].astype(float)) / 2, np.ones(len(power))
    if len(logs) > 2 * _EVEN_TRACES:
        own = logs - among_neighbours(logs, 2 * _EVEN_TRACES + 1)
        own -= scipy.ndimage.gaussian_filter1d(np.clip(own, -1, 1), _EVEN_TRACES)
        jump = np.median(np.abs(np.diff(logs))) / NORMAL_MEDIAN / 2**0.5
        gains[is_good] = np.exp(own * own_share(np.asarray(jump**2), _JUMP**2))
    return gains[:, None]


class Mosaic:
    """For screened traces at `places`. It takes over their values."""

    def __init__(
        self, clean: Screened, places: NDArray[Any], work: Backend, doing: str, progress: bool
    ) -> None:
        traces, self.offsets = clean.values, clean.offsets
        # Smooth offsets are a part of the signal.
        if _jitter(clean.offsets[:, 0].astype(float)) < 0.5:
            traces += clean.offsets * ~clean.holes
            self.offsets = 0 * clean.offsets
        self.gain = gain_in_time(traces).astype(np.float32)
        self.traces = np.divide(traces, self.gain, dtype=np.float32)
        """Of even amplitude. They may be changed between runs."""
        self.gains = _own_gains(clean, self.traces)
        self.traces /= self.gains.astype(np.float32)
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
        sums, (least, most) = np.zeros((2, count)), np.full((2, count), np.nan)

        def fetched(found: Traces, numbers: Any, weights: Any) -> _Pieces:
            used = weights > 0
            return _Pieces(
                numbers[used], weights[used].astype("f4"), *(work.download(a)[used] for a in found)
            )

        def fitted(rows: range) -> tuple[Any, ...]:
            part = tiles.part(slice(rows.start, rows.stop))
            given = None if noise is None else work.upload(noise(part), np.float32)
            fit = Fit(self.waves, part, work.upload(self.traces[part.members]), given)
            badness = work.download(fit.badness())  # before `noise`, which ends the fit's use
            return (
                part,
                fetched(fit.predicted(), part.numbers, part.weights)
                if part.weights.any()
                else None,
                fetched(of_known(fit), part.members, part.own_weights) if of_known else None,
                work.download(fit.noise())[:, 0] @ self.gain**2,
                badness,
            )

        def take_in(found: tuple[Any, ...]) -> None:
            part, *pieces, energy, badness = found
            for joined, piece in zip((targets, known), pieces, strict=True):
                if piece is not None:
                    joined.add(piece)
            for total, values in zip(sums, (1, energy[:, None]), strict=True):
                np.add.at(total, part.members, part.own_weights * values)
            answers = part.own_weights > IN_PASSING
            np.fmin.at(least, part.members[answers], badness[answers])
            np.fmax.at(most, part.members[answers], badness[answers])

        step, total = self._tiles_at_once(tiles), len(tiles.members)
        chunks = [range(total)[at : at + step] for at in range(0, total, step)]
        for found in in_chunks(fitted, chunks, work, self._doing, self._progress, halves):
            take_in(found)
        energies = sums[1] / (sums[0] + 1e-30)
        is_bad = (most > REJECTED) & (least > 1 - REJECTED)
        return Survey(targets.traces(self.gain), known.traces(self.gain), energies, is_bad)

    def _tiles_at_once(self, tiles: Tiles) -> int:
        (count, size), frames = tiles.members.shape, self.waves.frames
        systems = len(frames.frequencies) * frames.count
        step = max(1, min(_CHUNK // (systems * size**2), _MOST_TILES, -(-count // cores())))
        if self._work.batches:  # each tile holds some covariances, and a table over its lags
            lags = len(np.unique(np.diff(tiles.known, axis=1).round(9)))
            step = max(step, self._work.portion(0) // (size**2 * (systems + size * max(2, lags))))
        return step
