"""Priors that join a distribution of supports to one of amplitudes.

An entry is seen as `r = x + noise` of variance v. Its probability of lying in the support is

    logit(p) = log(likelihood of r if on / likelihood if off) + the support prior's log odds

where the odds come from the other entries' likelihood ratios. This is the turbo scheme of Schniter,
"Turbo reconstruction of structured sparse signals", CISS 2010.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from .._backend import WORTH_COMPILING, Array, Batch, backend_of
from .._models.base import Model
from .._models.layout import Layout
from .amplitudes import Likelihoods
from .compiled_amplitudes import CompiledLikelihoods
from .mixture import Mixture
from .neighbours import context
from .protocol import Denoised, SupportPrior
from .supports import has_paths, support_prior
from .truncation import truncate


def _probability(support: SupportPrior, evidence: Array) -> Array:
    backend = backend_of(evidence)
    odds = backend.xp.exp(backend.clip(support.log_odds(evidence) + evidence, -40.0, 40.0))
    return odds / (1 + odds)


@dataclass(frozen=True)
class SpikeAndSlab(Batch):
    """A `Prior` for signals exactly in the model: an entry is 0, or else drawn from N(0, s).

    With `g = s / (s + v)`, an entry that is on has the posterior `N(g r, g v)`.
    """

    support: SupportPrior
    strength: Array
    """The variance s, (signals, 1)."""
    nonnegative: bool

    @classmethod
    def of(cls, model: Model, layout: Layout, power: Array, nonnegative: bool) -> "SpikeAndSlab":
        """For signals whose entries have the given mean `power`, (signals, 1)."""
        support = support_prior(model, layout, power.shape[0], exact=True)
        return cls(support, power * (model.size / model.k), nonnegative)

    def denoise(self, value: Array, variance: Array) -> Denoised:
        backend, gain = backend_of(value), self.strength / (self.strength + variance)
        half, lost = (
            1.0 if backend.dtype(value).kind == "c" else 0.5,
            variance / (self.strength + variance),
        )
        evidence = backend.energy(value) * (half * gain / variance) + half * backend.xp.log(lost)
        mean, posterior_variance = gain * value, gain * variance
        if self.nonnegative:
            cut = truncate(mean, posterior_variance)
            evidence, mean, posterior_variance = (
                evidence + cut.log_gain,
                mean + cut.lift,
                posterior_variance * cut.narrowing,
            )
        on = _probability(self.support, evidence)
        return Denoised(
            on * mean, on * (posterior_variance + (1 - on) * backend.energy(mean)), on, self
        )


@dataclass(frozen=True)
class LearnedMixture(Batch):
    """A `Prior` for signals near the model, which learns their amplitudes and background."""

    model: Model
    layout: Layout
    support: SupportPrior
    power: NDArray[Any]
    """The mean power of an entry, (signals, 1)."""
    nonnegative: bool
    mixture: Mixture | None = None

    @classmethod
    def of(cls, model: Model, layout: Layout, power: Array, nonnegative: bool) -> "LearnedMixture":
        """The prior before anything has been learned."""
        support = support_prior(model, layout, power.shape[0], exact=False)
        return cls(model, layout, support, backend_of(power).download(power), nonnegative)

    def denoise(self, value: Array, variance: Array) -> Denoised:
        backend, model, (_, n) = backend_of(value), self.model, value.shape
        xp, dtype, real = backend.xp, backend.dtype(value), backend.dtype(variance)
        typical = backend.row_mean(variance)
        unit = xp.sqrt(typical)
        r, v, is_complex = value / unit, variance / typical, dtype.kind == "c"
        is_compiled = backend.on_host and n >= WORTH_COMPILING and not self.nonnegative
        if is_compiled:
            r, v = backend.cast(r, "c8" if is_complex else "f4"), backend.cast(v, "f4")
        features = context(self.layout, r, self.support, not has_paths(model))
        mixture = self.mixture or Mixture.initial(
            self.power * (n / model.k), features.log_energy.shape[1], features.values.shape[1] - 1
        )
        fit: Likelihoods | CompiledLikelihoods
        if is_compiled:
            fit = CompiledLikelihoods(mixture, r, v, unit, features)
        else:
            fit = Likelihoods(mixture, r, v, unit, features, self.nonnegative)
        on = _probability(self.support, fit.evidence)
        shift, posterior_variance, sums = fit.weigh(on)
        learned = dataclasses.replace(
            self, mixture=mixture.learned(sums, n * self.power, is_complex)
        )
        return Denoised(
            value - shift * unit, posterior_variance * typical, backend.cast(on, real), learned
        )
