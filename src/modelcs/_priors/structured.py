"""The priors that join a support part to an amplitude part."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from .._backend import WORTH_COMPILING, Array, Batch, backend_of
from .._models.base import Model
from .._models.layout import Layout
from .amplitudes import Fit
from .compiled_amplitudes import CompiledFit
from .mixture import Mixture
from .neighbours import context
from .protocol import Posterior, SupportPrior
from .supports import has_paths, support_prior
from .truncation import truncate


def _probability(support: SupportPrior, evidence: Array) -> Array:
    backend = backend_of(evidence)
    odds = backend.xp.exp(backend.clip(support.log_odds(evidence) + evidence, -40.0, 40.0))
    return odds / (1 + odds)


@dataclass(frozen=True)
class Plain(Batch):
    """A `Prior` for signals exactly in the model, with independent Gaussian amplitudes."""

    support: SupportPrior
    strength: Array
    """The mean power of an entry in the support, (signals, 1)."""
    nonnegative: bool

    @classmethod
    def of(cls, model: Model, layout: Layout, power: Array, nonnegative: bool) -> "Plain":
        """For signals whose entries have the given mean `power`, (signals, 1)."""
        support = support_prior(model, layout, power.shape[0], exact=True)
        return cls(support, power * (model.size / model.k), nonnegative)

    def denoise(self, value: Array, variance: Array) -> Posterior:
        backend, gain = backend_of(value), self.strength / (self.strength + variance)
        half, lost = (
            1.0 if backend.dtype(value).kind == "c" else 0.5,
            variance / (self.strength + variance),
        )
        evidence = backend.energy(value) * (half * gain / variance) + half * backend.xp.log(lost)
        mean, spread = gain * value, gain * variance
        if self.nonnegative:
            cut = truncate(mean, spread)
            evidence, mean, spread = (
                evidence + cut.log_gain,
                mean + cut.lift,
                spread * cut.narrowing,
            )
        on = _probability(self.support, evidence)
        return Posterior(on * mean, on * (spread + (1 - on) * backend.energy(mean)), on, self)


@dataclass(frozen=True)
class Learning(Batch):
    """A `Prior` for signals near the model, which learns their amplitudes and background."""

    model: Model
    layout: Layout
    support: SupportPrior
    power: NDArray[Any]
    """The mean power of an entry, (signals, 1)."""
    nonnegative: bool
    mixture: Mixture | None = None

    @classmethod
    def of(cls, model: Model, layout: Layout, power: Array, nonnegative: bool) -> "Learning":
        """The prior before anything has been learned."""
        support = support_prior(model, layout, power.shape[0], exact=False)
        return cls(model, layout, support, backend_of(power).download(power), nonnegative)

    def denoise(self, value: Array, variance: Array) -> Posterior:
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
            self.power * (n / model.k), features.loudness.shape[1], features.values.shape[1] - 1
        )
        fit: Fit | CompiledFit
        if is_compiled:
            fit = CompiledFit(mixture, r, v, unit, features)
        else:
            fit = Fit(mixture, r, v, unit, features, self.nonnegative)
        on = _probability(self.support, fit.evidence)
        shift, spread, sums = fit.weigh(on)
        learned = dataclasses.replace(
            self, mixture=mixture.learned(sums, n * self.power, is_complex)
        )
        return Posterior(value - shift * unit, spread * typical, backend.cast(on, real), learned)
