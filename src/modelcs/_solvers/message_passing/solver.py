"""The loop of expectation propagation."""

from dataclasses import dataclass
from typing import NamedTuple

from ..._backend import Array, Batch
from ..._priors.protocol import Prior
from ..._priors.structured import Learning, Plain
from ..base import Solver
from ..problem import Iterate, Problem
from ..whiteness import neighbours_agree


@dataclass(frozen=True)
class MessagePassing(Solver):
    """Expectation propagation with the model as its prior, which weighs all supports at once.

    It learns the noise, the background, the distribution of amplitudes and how well neighbours
    predict an entry. A model of your own gets independent entries. If the signal is exactly in
    the model, least squares finishes the recovery; otherwise the result is the posterior mean,
    which may be nonzero off its support.
    """


class Settings(NamedTuple):
    """A variant of message passing."""

    learns: bool
    """Whether it learns the noise and the amplitudes, or takes none and a Gaussian."""
    first_noise: float
    """As a share of the measurements' power."""
    step: float
    """How much of each new message is taken."""
    most_kept: float
    """Limits how far a message may extrapolate, where the posterior is no tighter than r."""


@dataclass(frozen=True)
class _State(Batch):
    prior: Prior
    power: Array
    """The mean power of an entry."""
    mean: Array
    variance: Array
    """With `mean`, the prior's Gaussian message about x."""
    residual: Array
    """That of `mean`."""
    noise: Array


def _start(settings: Settings, problem: Problem, iterate: Iterate) -> _State:
    backend, system, m = problem.backend, problem.system, problem.A.shape[0]
    measured = backend.row_energy(problem.y) / m
    variance = (backend.row_energy(iterate.residual) / m + 1e-6 * measured) / system.gain
    power, noise = measured / system.gain, settings.first_noise * measured
    kind = Learning if settings.learns else Plain
    prior = kind.of(problem.model, problem.layout, power, problem.nonnegative)
    return _State(prior, power, iterate.x, system.pooled(variance), iterate.residual, noise)


def advance(settings: Settings, problem: Problem, iterate: Iterate) -> Iterate:
    """One iteration."""
    xp, system, model, count = problem.backend.xp, problem.system, problem.model, problem.y.shape[0]
    state = iterate.state or _start(settings, problem, iterate)

    # The measurements turn the prior's message into a noisy observation r of each entry.
    r, v, noise = system.observe(state.mean, state.variance, state.noise, state.residual)
    noise = noise if settings.learns else state.noise

    # The prior denoises r.
    x, spread, on, prior = state.prior.denoise(r, v)

    # Its message is that posterior with r's own contribution divided out, and damped.
    kept = problem.backend.clip(system.pooled(spread) / v, 1e-9, settings.most_kept)
    gain, rest = settings.step / (1 - kept), 1 - settings.step
    mean = rest * state.mean + gain * (x - kept * r)
    variance = rest * state.variance + gain * (v * kept)

    residuals = problem.y - xp.reshape(problem.A.forward(xp.concat([mean, x])), (2, count, -1))
    state = _State(prior, state.power, mean, variance, residuals[0, ...], noise)
    risk = problem.backend.row_mean(v) / state.power * (model.k / model.size)
    risk = risk + system.hidden_error(problem.y, residuals[1, ...])
    is_smooth = None if settings.learns else neighbours_agree(problem, r)
    return Iterate(x, on > 0.5, residuals[1, ...], on, xp.sqrt(risk), state, is_smooth=is_smooth)
