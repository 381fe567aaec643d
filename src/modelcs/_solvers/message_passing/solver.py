"""The loop of expectation propagation."""

import dataclasses
import math
from dataclasses import dataclass
from typing import ClassVar

from ..._backend import Array
from ..base import Solver
from ..problem import Batch, Iterate, Problem
from . import paths
from .amplitudes import PLAIN, RICH, Mixture
from .linear import Linear
from .neighbours import context, no_context


@dataclass(frozen=True)
class _State(Batch):
    linear: Linear
    chains: list[paths.Chains] | None
    power: Array
    """The mean power of an entry."""
    mean: Array
    variance: Array
    """With `mean`, the prior's Gaussian message about x."""
    residual: Array
    """That of `mean`."""
    noise: Array
    mixture: Mixture | None = None


@dataclass(frozen=True)
class MessagePassing(Solver):
    """Expectation propagation with a prior over paths, which weighs all supports at once.

    It learns the noise, the background, the distribution of amplitudes and how well neighbours
    predict an entry. A model without paths gets independent entries. If the signal is exactly in
    the model, least squares finishes the recovery; otherwise the result is the posterior mean,
    which may be nonzero off its support.
    """

    _name = "message-passing"
    _max_iter = 150
    _patience = 14
    _progress = 0.03
    _whiten = False
    _least_risk = 1e-7
    _learns: ClassVar[bool] = True
    _step_size: ClassVar[float] = 0.7
    _most_kept: ClassVar[float] = 0.8
    """Limits how far a message may extrapolate, where the posterior is no tighter than r."""

    def _start(self, problem: Problem, iterate: Iterate) -> Iterate:
        backend, linear, m = problem.backend, Linear(problem), problem.A.shape[0]
        measured = backend.row_energy(problem.y) / m
        variance = (backend.row_energy(iterate.residual) / m + 1e-6 * measured) / linear.gain
        if linear.per_entry:
            variance = variance + backend.xp.zeros_like(backend.xp.real(iterate.x))
        noise = (1e-2 if self._learns else 1e-12) * measured
        chains = paths.new_chains(problem, problem.model._path_prior(exact=not self._learns))
        state = _State(
            linear, chains, measured / linear.gain, iterate.x, variance, iterate.residual, noise
        )
        return dataclasses.replace(iterate, state=state)

    def _step(self, problem: Problem, iterate: Iterate) -> Iterate:
        backend, model, state = problem.backend, problem.model, iterate.state
        xp, count, linear = backend.xp, problem.y.shape[0], state.linear

        # The measurements turn the prior's message into a noisy observation r of each entry.
        r, v, noise = linear.observe(
            problem, state.mean, state.variance, state.noise, state.residual
        )
        typical = xp.mean(v, axis=1, keepdims=True)

        # The prior denoises r.
        features = context(problem, r, typical) if self._learns and state.chains else no_context(r)
        mixture = state.mixture or Mixture.initial(
            RICH if self._learns else PLAIN, state.power * (model.size / model.k), features
        )
        fit = mixture.fit(r, v, features)
        if state.chains:
            prior = paths.log_odds(problem, state.chains, fit.evidence)
        else:
            prior = math.log(model.k / max(model.size - model.k, 0.01))
        on = 1 / (1 + xp.exp(-xp.clip(prior + fit.evidence, -40.0, 40.0)))
        x, spread = mixture.posterior(r, v, fit, on)
        if self._learns:
            mixture = mixture.learn(r, v, features, fit, on, state.power)
        else:
            noise = state.noise

        # Its message is that posterior with r's own contribution divided out, and damped.
        if not linear.per_entry:
            spread = xp.mean(spread, axis=1, keepdims=True)
        kept, step = xp.clip(spread / v, 1e-9, self._most_kept), self._step_size
        mean = state.mean + step * ((x - kept * r) / (1 - kept) - state.mean)
        variance = state.variance + step * (v * kept / (1 - kept) - state.variance)

        residuals = xp.concat([problem.y] * 2) - problem.A._forward(xp.concat([mean, x]))
        state = dataclasses.replace(
            state,
            mean=mean,
            variance=variance,
            residual=residuals[:count, :],
            noise=noise,
            mixture=mixture,
        )
        risk = typical / state.power * (model.k / model.size)
        if problem.A._blocks > 1:  # a column can be far off while its variances are small
            risk = risk + backend.row_energy(residuals[count:, :]) / backend.row_energy(problem.y)
        return Iterate(x, on > 0.5, residuals[count:, :], on, xp.sqrt(risk), state)


class PlainMessagePassing(MessagePassing):
    """Assumes no noise and Gaussian amplitudes: cheaper, and the stronger where that is true."""

    _max_iter = 250
    _patience = 30
    _progress = 0.01
    _least_risk = 1e-4
    _learns = False
    _step_size = 0.8
    _most_kept = 0.9
