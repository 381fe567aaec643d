"""Priors that join a distribution of supports to one of amplitudes.

An entry is seen as `r = x + noise` of variance v. Its probability of lying in the support is

    logit(p) = log(likelihood of r if on / likelihood if off) + the support prior's log odds

where the odds come from the other entries' likelihood ratios. This is the turbo scheme of Schniter,
"Turbo reconstruction of structured sparse signals", CISS 2010. Channels share their support, so
their log likelihood ratios add up.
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
    odds = backend.xp.exp(backend.clip(support.log_odds(total) + total, -40.0, 40.0))
    return (odds / (1 + odds))[:, None, :]


@dataclass(frozen=True)
class SpikeAndSlab(Batch):
    """A `Prior` for signals exactly in the model: an entry is 0, or else drawn from N(0, s).

    With `g = s / (s + v)`, an entry that is on has the posterior `N(g r, g v)`.
    """

    support: SupportPrior
    strength: Array
    """The variance s, (signals, channels, 1)."""
    nonnegative: bool

    def denoise(self, value: Array, variance: Array) -> Denoised:
        backend, total = backend_of(value), self.strength + variance
        half, gain = 1.0 if backend.is_complex(value) else 0.5, self.strength / total
        energy = backend.energy(value)
        evidence = energy * (half * gain / variance) + half * backend.xp.log(variance / total)
        spread = gain * variance
        if not self.nonnegative:
            on = _probability(self.support, evidence)
            spread = on * over_channels(spread + (1 - on) * (energy * gain**2))
            return Denoised((on * gain) * value, spread, on, self)
        cut = truncate(gain * value, spread)
        on, mean = _probability(self.support, evidence + cut.log_gain), gain * value + cut.lift
        spread = on * over_channels(spread * cut.narrowing + (1 - on) * mean**2)
        return Denoised(on * mean, spread, on, self)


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
        spread = over_channels(xp.reshape(spread, shape)) * typical
        mean, learned = value - xp.reshape(shift, shape) * unit, mixture.regrouped(1, shape[:2])
        return Denoised(mean, spread, backend.cast(on, real), self.replace(mixture=learned))
