"""Predicting a tile's missing traces from its known ones.

In a window, events are nearly straight, so at each frequency the traces are a sum of a few plane
waves. Sparse Bayesian learning finds their slopes. Those change slowly with frequency, so low
frequencies settle what aliasing leaves open at high ones.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, backend_of
from .._priors.smooth import gaussian_matrix
from .._solvers.sparse_bayes import coupled
from .._systems.slopes import Dictionary, Slopes
from .frames import Frames
from .tiles import Tiles, plain_weights

_WINDOW = 96  # samples, or about 8 periods if that is more
_PERIODS = 8
_BANDS = {1: 35, 2: 15}  # of slopes on each axis, by the number of axes
_STEEPEST = 6.0  # samples a trace, in a window of 96
_EVEN = 1.5  # up to this slope the bands are about equally wide; beyond, they widen
_ROUNDS = 6
_STRIDE = 1.3  # on the log of each update, which saves a third of the rounds
_TIED_FREQUENCIES = 4.0  # fewer leave aliases; more blur slopes that differ by frequency
_TIED_SLOPES = 0.4
_LEAST_NOISE = 1e-4  # of a frequency's power, as single precision needs
_OPTIMISM = 1.4  # of errors on traces that the variances were learned from; more if those are few
# Coupling and fading make the waves too uncertain, and the waves take some of the noise. With these
# factors on their variances, two deviations hold a little over 9 errors in 10.
_WAVE_DOUBT, _NOISE_DOUBT = 0.45, 1.7


class Prediction(NamedTuple):
    """For each tile; the first two are (tiles, targets, samples)."""

    mean: Array
    variance: Array
    noise: Array
    """The variance of the noise, (tiles, 1, samples)."""


class Predictor:
    """For traces of some `samples`, whose typical period is known, on one or two lateral axes."""

    def __init__(self, samples: int, period: float, axes: int) -> None:
        stretch = min(max(1.0, _PERIODS * period / _WINDOW), 8.0)
        self.frames = Frames(2 * max(2, min(round(_WINDOW * stretch / 2), samples)), samples)
        edges = _EVEN * np.sinh(
            np.linspace(-1, 1, _BANDS[axes] + 1) * np.arcsinh(_STEEPEST / _EVEN)
        )
        self._dictionary = Dictionary(stretch * edges, axes, self.frames.frequencies)
        # Gentle slopes are likelier, which decides between aliases where nothing else does.
        slopes = np.abs(self._dictionary.slopes) / stretch
        chance = (np.exp(-2 * slopes) + 0.003) * np.diff(edges)
        waves = functools.reduce(np.kron, [chance / chance.sum()] * axes)
        self._start = np.append(waves, 0.3)
        self._across = np.eye(len(self._start))
        self._across[:-1, :-1] = functools.reduce(
            np.kron, [gaussian_matrix(len(chance), _TIED_SLOPES)] * axes
        )
        self._along = gaussian_matrix(len(self.frames.frequencies), _TIED_FREQUENCIES)

    def predict(self, tiles: Tiles, traces: Array) -> Prediction:
        """From the tiles' known traces, (tiles, traces, samples), in single precision."""
        backend, y = backend_of(traces), self.frames.analyse(traces)
        xp = backend.xp
        along, across, start = (
            backend.upload(a, np.float32) for a in (self._along, self._across.T, self._start)
        )
        power = xp.mean(backend.energy(y), axis=3, keepdims=True)
        power = power + 1e-8 * xp.mean(power, axis=1, keepdims=True) + 1e-30
        scale, weight = xp.sqrt(power), xp.sqrt(power / xp.mean(power, axis=1, keepdims=True))

        def by_frequency(values: Array) -> Array:
            """Loud frequencies count for more, but not in proportion."""
            flat = xp.reshape(values * weight, (*values.shape[:2], -1))
            return xp.reshape(along @ flat, values.shape)

        system = Slopes(self._dictionary, tiles.known, y / scale)
        variance, noise = start + 0 * power, 0.1 + 0 * power
        for _ in range(_ROUNDS):
            evidence = system.evidence(variance, noise)
            learned = coupled.update(
                variance, evidence, lambda values: by_frequency(values) @ across
            )
            variance = backend.at_least(variance * (learned / variance) ** _STRIDE, 1e-7)
            variance = backend.at_most(variance, 10.0)
            noise = coupled.update(noise, system.noise_evidence(), by_frequency) + _LEAST_NOISE
        system.solve(variance, noise)
        mean, spread = system.predict(tiles.targets)

        # Where plain interpolation predicts the known traces better, it takes over.
        def plain(targets: NDArray[Any]) -> Array:
            return y @ backend.upload(plain_weights(tiles.known, targets).mT[:, None], np.complex64)

        errors = system.left_out_errors() * scale, plain(tiles.known) - y
        inner = (
            slice(1, -1) if tiles.known.shape[1] > 2 and tiles.known.shape[2] == 1 else slice(None)
        )
        ours, theirs = (
            xp.sum(backend.energy(e[..., inner]), axis=(1, 3), keepdims=True) for e in errors
        )
        ratio = ours / (theirs + 1e-30)
        optimism = _OPTIMISM * max(1.0, 8 / tiles.known.shape[1]) ** 2
        trust = 1 / (1 + backend.at_most(optimism * ratio, 1e3) ** 4)
        mean = trust * scale * mean + (1 - trust) * plain(tiles.targets)
        spread = (
            (_WAVE_DOUBT * spread + _NOISE_DOUBT * noise) * power / backend.at_least(ratio, 1.0)
        )
        return Prediction(
            self.frames.synthesise(mean), *map(self.frames.variances, (spread, noise * power))
        )
