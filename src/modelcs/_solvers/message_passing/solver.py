"""Expectation propagation: Gaussian messages between the measurements and the prior.

From the prior's message N(mean, V) about x, one iteration is

    r, v     = the LMMSE step: what y says about each entry, as an observation r of variance v
    x, var   = the prior's posterior mean and variance, given r
    alpha    = mean(var) / v                    the Onsager coefficient
    mean, V <- (x - alpha r) / (1 - alpha),  v alpha / (1 - alpha),  both damped

With one variance for all entries this is VAMP: Rangan, Schniter and Fletcher, "Vector approximate
message passing", IEEE Trans. Inf. Theory 65(10), 2019.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._backend import Array, Batch, over_channels
from ..._priors.protocol import Prior
from ..._priors.structured import LearnedMixture
from ..._priors.supports import has_paths
from ..._problem.answers import Answers
from ..._problem.problem import Problem
from ..._problem.routing import band_of, where
from ..._systems import lmmse
from ..._verdict.whiteness import has_huge_entry, neighbours_agree
from ..base import MESSAGE_PASSING, Solver
from ..loop import Iterate, Stopping, estimate
from .fronts import along_fronts


@dataclass(frozen=True)
class MessagePassing(Solver):
    """Expectation propagation with the model as its prior, which weighs all supports at once.

    It learns the noise, the background, the distribution of amplitudes and how well neighbours
    predict an entry. A model of your own gets independent entries. If the signal is exactly in
    the model, least squares finishes the recovery; otherwise the result is the posterior mean,
    which may be nonzero off its support.
    """


class Variant(NamedTuple):
    """A prior, and how to iterate under it."""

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
FIXED = Variant(False, 1e-12, 0.8, 0.9, Stopping(250, patience=30, progress=0.01, goal=1e-4))
# A prior that changes under the messages needs more damping. The noise starts at 20 dB, from
# where it falls faster than it would rise.
LEARNING = Variant(True, 1e-2, 0.7, 0.8, Stopping(150, patience=14, progress=0.03, goal=1e-7))
# Signals whose neighbouring amplitudes agree improve steadily, with no plateau to cross.
STEADY = LEARNING._replace(stopping=Stopping(150, patience=10, progress=0.04, goal=1e-7))

# With so many real readings, a prior that was learned from them predicts them e times too well.
_OVERFIT = 150


@dataclass(frozen=True)
class _State(Batch):
    prior: Prior
    power: Array
    """The mean power of an entry."""
    energy: Array
    """That of y."""
    mean: Array
    variance: Array
    """With `mean`, the prior's message about x."""
    residual: Array
    """That of `mean`."""
    noise: Array
    """The variance of a measurement's noise."""


def propagate(problem: Problem, variant: Variant) -> Answers:
    """Run expectation propagation. The support holds the entries that are likely, or large."""
    backend, system, first = problem.backend, problem.system, problem.first()
    m, gain, n = problem.m, problem.column(np.maximum(system.gain, 1e-300)), system.shape[1]
    energy = backend.row_energy(problem.y) * (n / m / gain)  # that of each channel's signal
    measured = problem.power(problem.y) / m
    # A perfect start must still leave the measurements something to say.
    variance = (problem.power(first.residual) / m + 1e-6 * measured) / gain
    prior: Prior = (
        learning_prior(problem, energy) if variant.learns else problem.spike_and_slab(energy)
    )
    noise, variance = variant.first_noise * measured, system.pooled(variance)
    state = _State(prior, measured / gain, measured * m, first.x, variance, first.residual, noise)
    step = functools.partial(_step, variant)
    if band := band_of(problem):
        found = along_fronts(problem, band, prior, variance)
    else:
        found = estimate(MESSAGE_PASSING, problem, step, first, state, variant.stopping)
    if not variant.learns:  # this prior takes any noise for entries that stray from the model
        return where(problem, found.error < np.inf, _within_model, found)
    # A model that is too small leaves large entries to the prior's background.
    share = found.error**2 / problem.k * problem.chance(np.log(n))
    level = problem.column(share) * problem.power(found.x)
    flattery = np.minimum((_OVERFIT / (2 * problem.half * system.readings)) ** 2, 4)
    support = found.support | (problem.energy(found.x) > level)
    return found.replace(support=support, surprise=found.surprise * np.exp(flattery))


def learning_prior(problem: Problem, energy: Array) -> Prior:
    """For channels of so much `energy`."""
    support, isotropic = problem.support_prior(exact=False), not has_paths(problem.model)
    energies = problem.backend.download(energy)[:, :, 0]
    return LearnedMixture(
        support, problem.layout, isotropic, energies, problem.k, problem.nonnegative
    )


def _within_model(problem: Problem, found: Answers) -> Answers:
    return found.replace(support=found.support & problem.project(found.x))


def least_noise(problem: Problem, variance: Array) -> Array:
    """The variance that keeps the LMMSE step clear of rounding, under a message of a `variance`."""
    rounding = problem.column(float(np.finfo(problem.real).eps) ** 0.6 * problem.system.gain)
    return rounding * over_channels(problem.backend.row_mean(variance))


def message(
    problem: Problem, variant: Variant, last: Any, r: Array, v: Array, x: Array, variance: Array
) -> tuple[Array, Array]:
    """The prior's next mean and variance, from the `last` and from its posterior given r."""
    alpha = problem.backend.clip(problem.system.pooled(variance) / v, 1e-9, variant.max_onsager)
    new, old = variant.damping / (1 - alpha), 1 - variant.damping
    return old * last.mean + new * (x - alpha * r), old * last.variance + new * (v * alpha)


def _step(variant: Variant, problem: Problem, now: Iterate) -> Iterate:
    backend, system, state = problem.backend, problem.system, now.state
    channels = problem.y.shape[1]
    xp, m, k, n = backend.xp, problem.m, problem.column(problem.k), system.shape[1]

    noise = xp.maximum(state.noise, least_noise(problem, state.variance))
    solved = system.solve_lmmse(state.variance, noise, state.residual)
    # Among blocks, a few stuck columns would speak for all if the residual corrected the variances.
    rescale = system.blocks == 1
    r, v, noise = lmmse.observation(solved, state.mean, state.variance, noise, m, rescale)
    x, posterior_variance, probability, prior = state.prior.denoise(r, v)
    mean, variance = message(problem, variant, state, r, v, x, posterior_variance)

    made = problem.A.forward(xp.concat([mean, x], axis=1))
    of_mean, residual = problem.y - made[:, :channels, :], problem.y - made[:, channels:, :]
    # Each of k entries is seen in noise of variance v.
    error = over_channels(backend.row_mean(v)) / state.power * (k / n)
    if system.blocks > 1:  # a column can be far off while its variances are small
        error = error + problem.power(residual) / state.energy
    is_refuted = None
    if not variant.learns:  # by neighbours that agree, or by one entry that dwarfs the rest
        is_refuted, noise = neighbours_agree(problem, r), state.noise
        if now.probability is None:  # later, a part of x that is stuck may be huge for a while
            is_refuted = is_refuted | has_huge_entry(problem, x, state.power * n, k)
    return Iterate(
        x,
        probability > 0.5,
        residual,
        state=_State(prior, state.power, state.energy, mean, variance, of_mean, noise),
        probability=probability,
        variance=posterior_variance,
        error=xp.sqrt(error),
        noise=xp.sqrt(noise * m) if variant.learns else None,
        surprise=solved.noise_ratio * m / solved.trace if variant.learns else None,
        prior_rejected=is_refuted,
    )
