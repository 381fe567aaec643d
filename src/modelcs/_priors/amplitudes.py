"""The prior over values: a mixture of Gaussians, learned by EM from the observations themselves.

Entries on a path and entries off it each have their own components. A component's mean is either
a constant or a linear prediction from the neighbours, and its weight within its class is a softmax
of how loud the neighbours are. Arrays are (signals, components, entries).
"""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._backend import Array, Batch, backend_of
from .neighbours import Context
from .truncation import Truncation, truncate


class Component(NamedTuple):
    """How a component starts. Sizes are relative to those of an entry on a path."""

    on_path: bool
    weight: float
    variance: float
    """A component that starts at 0 stays an exact zero."""
    mean: float = 0.0
    """A component that starts with a mean learns it."""
    predictor: int = 0
    """Which regression on the neighbours it shares, counted from 1."""


PLAIN = (Component(False, 1, 0), Component(True, 1, 1))
RICH = (
    Component(False, 0.9, 0),
    Component(False, 0.09, 0.02, predictor=1),
    Component(False, 0.01, 0.2, predictor=2),
    Component(True, 0.3, 0.2, mean=0.8),
    Component(True, 0.3, 0.2, mean=-0.8),
    Component(True, 0.2, 0.3, predictor=3),
    Component(True, 0.2, 1.5, predictor=3),
)

# The prior is learned from the data that it then denoises, so it must be kept from fitting noise.
_RIDGE = 40.0  # as many entries that say every slope is zero
_SHRINKAGE = 0.8  # a regression counts once it explains this many times what chance would


class Fit(NamedTuple):
    """How well each component explains each observation."""

    error: Array
    total: Array
    """The variance of `error`."""
    gate: Array
    """The component's weight within its class, before seeing the observation."""
    share: Array
    """The same after seeing it."""
    evidence: Array
    """(signals, entries): the log likelihood ratio of the two classes."""
    cut: Truncation | None
    """What it does to each component's posterior that x cannot be negative."""


@dataclass(frozen=True)
class Mixture(Batch):
    """The components' parameters for each signal."""

    components: tuple[Component, ...]
    means: Array
    variances: Array
    gates: Array
    slopes: Array | None = None
    """(signals, components, features)."""

    @classmethod
    def initial(
        cls, components: tuple[Component, ...], power: Array, context: Context
    ) -> "Mixture":
        """The start for entries on a path of the given `power`, (signals, 1)."""
        backend, power = backend_of(power), power[:, :, None]
        _, weight, variance, mean, _ = np.array(components, float).T[:, :, None]
        gates = np.log(weight) * np.eye(1, context.loudness.shape[1])
        mean, variance, gates = (
            backend.upload(a, backend.dtype(power)) for a in (mean, variance, gates)
        )
        return cls(components, backend.xp.sqrt(power) * mean, power * variance, gates + 0 * power)

    @property
    def _off(self) -> int:
        return sum(not component.on_path for component in self.components)

    def _stack(self, rows: list[Array]) -> Array:
        return backend_of(self.gates).xp.stack(rows, axis=1)

    def _classes(self, on: Array) -> Array:
        off = 1 - on
        return self._stack([on if component.on_path else off for component in self.components])

    def fit(self, r: Array, variance: Array, context: Context, nonnegative: bool) -> Fit:
        """Compare observations `r`, whose noise has the given variance, with each component."""
        backend = backend_of(r)
        xp, error = backend.xp, r[:, None, :] - self.means
        if self.slopes is not None:
            error = error - backend.cast(self.slopes, backend.dtype(r)) @ context.values
        total = self.variances + variance[:, None, :]
        half = 1.0 if backend.dtype(r).kind == "c" else 0.5
        likelihood = backend.energy(error) * (-half / total) - half * xp.log(total)
        cut = None
        if nonnegative:
            pull = variance[:, None, :] / total
            cut = truncate(r[:, None, :] - pull * error, pull * self.variances)
            likelihood = likelihood + cut.log_gain
        if len(self.components) == 2:
            ones = xp.ones_like(self.variances)
            return Fit(error, total, ones, ones, likelihood[:, 1, :] - likelihood[:, 0, :], cut)
        logits, classes = self.gates @ context.loudness, (slice(self._off), slice(self._off, None))
        gates, before = zip(*(_softmax(logits[:, part, :]) for part in classes), strict=True)
        logits = logits + likelihood
        shares, after = zip(*(_softmax(logits[:, part, :]) for part in classes), strict=True)
        evidence = (after[1] - before[1]) - (after[0] - before[0])
        return Fit(error, total, xp.concat(gates, axis=1), xp.concat(shares, axis=1), evidence, cut)

    def posterior(self, r: Array, variance: Array, fit: Fit, on: Array) -> tuple[Array, Array]:
        """Each entry's mean and variance, given its probability `on` of lying on a path."""
        backend, weight = backend_of(r), self._classes(on) * fit.share
        pull = variance[:, None, :] / fit.total
        shifts, spreads = pull * fit.error, pull * self.variances
        if fit.cut:
            shifts, spreads = shifts - fit.cut.lift, spreads * fit.cut.narrowing
        shift = backend.xp.sum(weight * shifts, axis=1)
        spreads = spreads + backend.energy(shifts - shift[:, None, :])
        return r - shift, backend.xp.sum(weight * spreads, axis=1)

    def learn(
        self, r: Array, variance: Array, context: Context, fit: Fit, on: Array, power: Array
    ) -> "Mixture":
        """One step of EM. `power` is the mean power of an entry, which no component can exceed."""
        backend, classes = backend_of(r), self._classes(on)
        xp, real = backend.xp, backend.dtype(on)

        def total(values: Array) -> Array:
            return xp.sum(values, axis=2, keepdims=True)

        weight = classes * fit.share
        count, precision = total(weight) + 1e-6, weight / fit.total
        # Fisher scoring. A variance that falls far below the noise could never be told from zero.
        sharp = precision / fit.total
        excess = backend.divide(
            total(sharp * (backend.energy(fit.error) - fit.total)), total(sharp)
        )
        least = xp.mean(variance, axis=1)[:, None, None] / xp.sqrt(count + 1)
        most = 2 * r.shape[1] * power[:, :, None] / (count + 1)
        variances = xp.minimum(xp.maximum(self.variances + excess, least), most)
        means = self.means + backend.divide(total(precision * fit.error), total(precision))
        has = backend.upload(np.array(self.components, float).T[:, :, None] != 0, real)
        gates = self._learn_gates(context.loudness, classes * fit.gate, weight)
        slopes = (
            None if context.values is None else self._regress(r, context.values, precision, count)
        )
        return dataclasses.replace(
            self,
            means=means * has[3, ...],
            variances=variances * has[2, ...],
            gates=gates,
            slopes=slopes,
        )

    def _learn_gates(self, loudness: Array, expected: Array, weight: Array) -> Array:
        """A damped Newton step of each component's logistic regression."""
        backend = backend_of(weight)
        strengths = [0.1] + [3.0] * (loudness.shape[1] - 1)
        ridge = backend.upload(np.diag(strengths), backend.dtype(weight))
        slope = (weight - expected) @ loudness.mT - self.gates @ ridge
        bound = backend.xp.maximum(expected, weight)
        curvature = self._stack(
            [(loudness * bound[:, k : k + 1, :]) @ loudness.mT for k in range(len(self.components))]
        )
        return self.gates + backend.xp.linalg.solve(curvature + ridge, slope[..., None])[..., 0]

    def _regress(self, r: Array, values: Array, precision: Array, count: Array) -> Array:
        """Weighted ridge regressions, shrunk to zero where they explain no more than chance."""
        backend, features = backend_of(r), values.shape[1]
        xp, parts = backend.xp, 2 if backend.dtype(r).kind == "c" else 1
        unit = xp.eye(features, dtype=count.dtype, device=backend.device)
        slopes = {0: backend.full((r.shape[0], features), 0, backend.dtype(count))}
        for predictor in {component.predictor for component in self.components} - {0}:
            members = [k for k, c in enumerate(self.components) if c.predictor == predictor]
            weighted = backend.conj(values) * sum(precision[:, k : k + 1, :] for k in members)
            gram, pull = xp.real(weighted @ values.mT), xp.real(weighted @ r[:, :, None])
            typical = xp.linalg.trace(gram)[:, None, None] / features
            entries = sum(count[:, k : k + 1, :] for k in members)
            ridge = (_RIDGE / entries + 1e-5) * (gram * unit + (1e-3 * typical + 1e-30) * unit)
            slope = xp.linalg.solve(gram + ridge, pull)
            explained = parts * (slope.mT @ gram @ slope)
            shrink = xp.clip(1 - _SHRINKAGE * features / (explained + 1e-30), 0.0, None)
            slopes[predictor] = (slope * shrink)[:, :, 0]
        return self._stack([slopes[component.predictor] for component in self.components])


def _softmax(logits: Array) -> tuple[Array, Array]:
    """The weights along the components, and the log of their sum before normalising."""
    xp = backend_of(logits).xp
    top = xp.max(logits, axis=1, keepdims=True)
    weights = xp.exp(xp.clip(logits - top, -30.0, None))
    total = xp.sum(weights, axis=1, keepdims=True)
    return weights / total, (top + xp.log(total))[:, 0, :]
