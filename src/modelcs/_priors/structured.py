"""The prior that joins a support part to an amplitude part."""

import dataclasses
from dataclasses import dataclass

from .._backend import Array, Batch, backend_of
from .._models.base import Model
from .._models.layout import Layout
from .amplitudes import PLAIN, RICH, Mixture
from .neighbours import context, no_context
from .protocol import Posterior, SupportPrior
from .supports import has_paths, support_prior


@dataclass(frozen=True)
class Structured(Batch):
    """A `Prior` with the model's supports, and amplitudes that are Gaussian or else learned."""

    model: Model
    layout: Layout
    support: SupportPrior
    power: Array
    """The mean power of an entry, (signals, 1)."""
    learns: bool
    nonnegative: bool
    mixture: Mixture | None = None

    @classmethod
    def of(
        cls, model: Model, layout: Layout, power: Array, learns: bool, nonnegative: bool = False
    ) -> "Structured":
        """The prior before anything has been learned."""
        support = support_prior(model, layout, power.shape[0], exact=not learns)
        return cls(model, layout, support, power, learns, nonnegative)

    def denoise(self, value: Array, variance: Array) -> Posterior:
        xp, model = backend_of(value).xp, self.model
        if self.learns:
            typical = xp.mean(variance, axis=1, keepdims=True)
            features = context(self.layout, value, typical, self.support, not has_paths(model))
        else:
            features = no_context(value)
        mixture = self.mixture or Mixture.initial(
            RICH if self.learns else PLAIN, self.power * (model.size / model.k), features
        )
        fit = mixture.fit(value, variance, features, self.nonnegative)
        odds = self.support.log_odds(fit.evidence) + fit.evidence
        on = 1 / (1 + xp.exp(-xp.clip(odds, -40.0, 40.0)))
        mean, spread = mixture.posterior(value, variance, fit, on)
        if self.learns:
            mixture = mixture.learn(value, variance, features, fit, on, self.power)
        return Posterior(mean, spread, on, dataclasses.replace(self, mixture=mixture))
