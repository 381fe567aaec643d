"""Expectation propagation: Gaussian messages between the measurements and the prior.

From the prior's message N(mean, V) about x, one iteration is

    r, v     = the LMMSE step: what y says about each entry, as an observation r of variance v
    x, var   = the prior's posterior mean and variance, given r
    alpha    = mean(var) / v                    the Onsager coefficient
    mean, V <- (x - alpha r) / (1 - alpha),  v alpha / (1 - alpha),  both damped

With one variance for all entries this is VAMP: Rangan, Schniter and Fletcher, "Vector approximate
message passing", IEEE Trans. Inf. Theory 65(10), 2019.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import NamedTuple

from ..._backend import Array, Batch
from ..._priors.protocol import Prior
from ..._priors.structured import LearnedMixture, SpikeAndSlab
from ..answers import Posterior
from ..base import Solver
from ..criteria import has_huge_entry, neighbours_agree
from ..loop import Stopping, best_posteriors
from ..problem import Iterate, Problem, Start

NAME = "message-passing"


@dataclass(frozen=True)
class MessagePassing(Solver):
    """Expectation propagation with the model as its prior, which weighs all supports at once.

    It learns the noise, the background, the distribution of amplitudes and how well neighbours
    predict an entry. A model of your own gets independent entries. If the signal is exactly in
    the model, least squares finishes the recovery; otherwise the result is the posterior mean,
    which may be nonzero off its support.
    """


class _Variant(NamedTuple):
    learns: bool
    first_noise: float
    """The variance of the noise at the start, as a share of the measurements' power."""
    damping: float
    """The share of each new message that is taken."""
    max_onsager: float
    """Upper limit on alpha. The extrinsic mean diverges as alpha nears 1."""
    stopping: Stopping


# Near the fewest measurements, the error crosses a long plateau before it falls: hence the
# patience. From the goal, least squares can finish.
_FIXED = _Variant(False, 1e-12, 0.8, 0.9, Stopping(250, patience=30, progress=0.01, goal=1e-4))
# A prior that changes under the messages needs more damping. The noise starts at 20 dB, from
# where it falls faster than it would rise.
_LEARNING = _Variant(True, 1e-2, 0.7, 0.8, Stopping(150, patience=14, progress=0.03, goal=1e-7))
# Smooth signals improve steadily, with no plateau to cross.
_SMOOTH = _LEARNING._replace(stopping=Stopping(150, patience=10, progress=0.04, goal=1e-7))


@dataclass(frozen=True)
class _State(Batch):
    prior: Prior
    power: Array
    """The mean power of an entry."""
    mean: Array
    variance: Array
    """With `mean`, the prior's message about x."""
    residual: Array
    """That of `mean`."""
    noise: Array
    """The variance of a measurement's noise."""


def fixed_propagation(problem: Problem, start: Start) -> list[Posterior]:
    """For Gaussian amplitudes, and no noise: the stronger where that is true.

    It gives up, and ends as "diverged", on a signal that refutes this prior: neighbouring
    amplitudes agree, or one dwarfs the rest, as the coarsest of a picture's wavelets does.
    """
    return _propagate(_FIXED, problem, start)


def learning_propagation(problem: Problem, start: Start, is_smooth: bool) -> list[Posterior]:
    """For signals near the model: it learns the noise and the amplitudes by EM on the way."""
    return _propagate(_SMOOTH if is_smooth else _LEARNING, problem, start)


def _propagate(variant: _Variant, problem: Problem, start: Start) -> list[Posterior]:
    backend, system, m = problem.backend, problem.system, problem.A.shape[0]
    first, measured = problem.first(start), backend.row_energy(problem.y) / m
    # A perfect start must still leave the measurements something to say.
    variance = (backend.row_energy(first.residual) / m + 1e-6 * measured) / system.gain
    power, noise = measured / system.gain, variant.first_noise * measured
    kind = LearnedMixture if variant.learns else SpikeAndSlab
    prior = kind.of(problem.model, problem.layout, power, problem.nonnegative)
    state = _State(prior, power, first.x, system.pooled(variance), first.residual, noise)
    step, first = functools.partial(_step, variant), dataclasses.replace(first, state=state)
    return best_posteriors(NAME, problem, step, first, variant.stopping)


def _step(variant: _Variant, problem: Problem, now: Iterate) -> Iterate:
    backend, system, model, state = problem.backend, problem.system, problem.model, now.state
    xp, count, is_first = backend.xp, problem.y.shape[0], now.probability is None

    r, v, noise = system.lmmse_step(state.mean, state.variance, state.noise, state.residual)
    x, posterior_variance, probability, prior = state.prior.denoise(r, v)
    alpha = backend.clip(system.pooled(posterior_variance) / v, 1e-9, variant.max_onsager)
    new, old = variant.damping / (1 - alpha), 1 - variant.damping
    mean = old * state.mean + new * (x - alpha * r)
    variance = old * state.variance + new * (v * alpha)

    residuals = problem.y - xp.reshape(problem.A.forward(xp.concat([mean, x])), (2, count, -1))
    noise = noise if variant.learns else state.noise
    state = _State(prior, state.power, mean, variance, residuals[0, ...], noise)
    # Each of the model's k entries is seen in noise of variance v.
    error = backend.row_mean(v) / state.power * (model.k / model.size)
    error = xp.sqrt(error + system.hidden_error(problem.y, residuals[1, ...]))
    now = Iterate(x, probability > 0.5, residuals[1, ...], state, probability, error)
    if variant.learns:
        return dataclasses.replace(now, noise=xp.sqrt(noise * problem.A.shape[0]))
    is_refuted = neighbours_agree(problem, r)
    if is_first:  # later, a part of x that is stuck may be huge for a while
        is_refuted = is_refuted | has_huge_entry(problem, x, state.power * model.size)
    return dataclasses.replace(now, error=error / backend.cast(~is_refuted, problem.real))
