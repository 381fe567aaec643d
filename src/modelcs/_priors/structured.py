"""Priors that join a distribution of supports to one of amplitudes.

An entry is seen as `r = x + noise` of variance v. Its probability of lying in the support is

    logit(p) = log(likelihood of r if on / likelihood if off) + the support prior's log odds

where the odds come from the other entries' likelihood ratios. This is the turbo scheme of Som,
Potter and Schniter, "Compressive imaging using approximate message passing and a Markov-tree
prior". Channels share their support, so their log likelihood ratios add up.
"""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from .._backend import WORTH_COMPILING, Array, Batch, backend_of, over_channels
from .._models.layout import Layout
from .amplitudes import MixtureFit
from .compiled_amplitudes import CompiledMixtureFit
from .mixture import Mixture
from .neighbours import context
from .protocol import Denoised, SupportPrior
from .truncation import truncate


def _probability(support: SupportPrior, evidence: Array) -> Array:
    backend = backend_of(evidence)
    total = evidence[:, 0, :] if evidence.shape[1] == 1 else backend.xp.sum(evidence, axis=1)
    return _logistic(support.log_odds(total) + total)[:, None, :]


def _logistic(log_odds: Array) -> Array:
    backend = backend_of(log_odds)
    odds = backend.xp.exp(backend.clip(log_odds, -40.0, 40.0))
    return odds / (1 + odds)


def _like(variance: Array, spread: Array) -> Array:
    """Channels that share the variance of their noise also share that of the posterior."""
    return over_channels(spread) if variance.shape[1] == 1 else spread


@dataclass(frozen=True)
class SpikeAndSlab(Batch):
    """A `Prior` for signals exactly in the model: an entry is 0, or else drawn from N(0, s).

    With `g = s / (s + v)`, an entry that is on has the posterior `N(g r, g v)`.
    """

    support: SupportPrior
    strength: Array
    """The variance s, (signals, channels, 1)."""
    nonnegative: bool

    def if_on(self, value: Array, variance: Array) -> tuple[Array, Array, Array]:
        """The log likelihood ratio of each entry's being on, and its mean and variance if it is."""
        backend, total = backend_of(value), self.strength + variance
        half, gain = 1.0 if backend.is_complex(value) else 0.5, self.strength / total
        evidence = backend.energy(value) * (half * gain / variance)
        evidence, mean = evidence + half * backend.xp.log(variance / total), gain * value
        if not self.nonnegative:
            return evidence, mean, gain * variance
        cut = truncate(mean, gain * variance)
        return evidence + cut.log_gain, mean + cut.lift, gain * variance * cut.narrowing

    def on_columns(self, columns: NDArray[Any]) -> "SpikeAndSlab | None":
        """As `SupportPrior.on_columns`."""
        support = self.support.on_columns(columns)
        return None if support is None else self.replace(support=support)

    def denoise(self, value: Array, variance: Array) -> Denoised:
        evidence, mean, spread = self.if_on(value, variance)
        on = _probability(self.support, evidence)
        spread = on * _like(variance, spread + (1 - on) * backend_of(mean).energy(mean))
        return Denoised(on * mean, spread, on, self)


@dataclass(frozen=True)
class LearnedSlab(Batch):
    """`SpikeAndSlab`, whose s and whose number of entries are learned by EM."""

    support: SupportPrior
    strength: Array
    nonnegative: bool
    tilt: Array
    """(signals, 1, 1): what is added to the support's log odds."""

    def denoise(self, value: Array, variance: Array) -> Denoised:
        backend, xp = backend_of(value), backend_of(value).xp
        prior = SpikeAndSlab(self.support, self.strength, self.nonnegative)
        evidence, mean, spread = prior.if_on(value, variance)
        total = xp.sum(evidence, axis=1, keepdims=True)
        odds = self.support.log_odds(total[:, 0, :])[:, None, :] + self.tilt
        on, before = _logistic(odds + total), _logistic(odds + 0 * total)
        count, energy = xp.sum(on, axis=2, keepdims=True), backend.energy(mean)
        tilt = self.tilt + xp.log((count + 1) / (xp.sum(before, axis=2, keepdims=True) + 1))
        strength = (xp.sum(on * (energy + spread), axis=2, keepdims=True) + self.strength) / (
            count + 1
        )
        spread = on * _like(variance, spread + (1 - on) * energy)
        return Denoised(on * mean, spread, on, self.replace(strength=strength, tilt=tilt))


@dataclass(frozen=True)
class LearnedMixture(Batch):
    """A `Prior` for signals near the model. It learns each channel's amplitudes and background."""

    support: SupportPrior
    layout: Layout
    isotropic: bool
    """Whether the signal has no preferred direction, as paths have."""
    energy: NDArray[Any]
    """That of each channel, (signals, channels)."""
    k: NDArray[Any]
    nonnegative: bool
    mixture: Mixture | None = None

    def denoise(self, value: Array, variance: Array) -> Denoised:
        backend, shape = backend_of(value), value.shape
        xp, dtype, real = backend.xp, backend.dtype(value), backend.dtype(variance)
        typical = backend.row_mean(variance)
        unit = xp.sqrt(typical)

        def rows(x: Array) -> Array:
            return xp.reshape(xp.broadcast_to(x, (*shape[:2], x.shape[2])), (-1, x.shape[2]))

        r, v, is_complex = rows(value / unit), rows(variance / typical), dtype.kind == "c"
        is_compiled = backend.on_host and shape[2] >= WORTH_COMPILING and not self.nonnegative
        if is_compiled:
            r, v = backend.cast(r, "c8" if is_complex else "f4"), backend.cast(v, "f4")
        features = context(self.layout, r, self.support, self.isotropic)
        if self.mixture is None:
            power, sizes = self.energy / self.k[:, None], features.log_energy.shape[1]
            mixture = Mixture.initial(power.reshape(-1, 1), sizes, features.values.shape[1] - 1)
        else:
            mixture = self.mixture.regrouped(2, (-1,))
        fit: MixtureFit | CompiledMixtureFit
        if is_compiled:
            fit = CompiledMixtureFit(mixture, r, v, rows(unit), features)
        else:
            fit = MixtureFit(mixture, r, v, rows(unit), features, self.nonnegative)
        on = _probability(self.support, xp.reshape(fit.evidence, shape))
        shift, spread, sums = fit.weigh(rows(on))
        mixture = mixture.learned(sums, self.energy.reshape(-1, 1), is_complex)
        spread = _like(variance, xp.reshape(spread, shape)) * typical
        mean, learned = value - xp.reshape(shift, shape) * unit, mixture.regrouped(1, shape[:2])
        return Denoised(mean, spread, backend.cast(on, real), self.replace(mixture=learned))
