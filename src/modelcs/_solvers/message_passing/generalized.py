"""Expectation propagation that learns the noise, or a whole likelihood, under a spike and slab.

The LMMSE step says what all else makes of each entry, and of each reading. The prior answers for
the entries, as in `solver`, and the likelihood for the readings. Where the step keeps only one
variance, this is Schniter, Rangan and Fletcher, "Vector approximate message passing for the
generalized linear model", Asilomar 2016.
"""

from dataclasses import dataclass

import numpy as np

from ..._backend import Array, Batch, over_channels, select
from ..._priors.protocol import Prior
from ..._priors.structured import LearnedSlab
from ..._problem import sites
from ..._problem.answers import Answers
from ..._problem.problem import Problem
from ..._problem.routing import band_of
from ..._systems import lmmse
from ..base import MESSAGE_PASSING
from ..guesses import under_guess
from ..loop import Iterate, Stopping, estimate
from .fronts import along_fronts
from .solver import LEARNING, learning_prior, least_noise, message

_STOPPING = Stopping(150, patience=20, progress=0.02, goal=1e-5)
_SETTLED = 1e-4  # of the posterior's variance: a smaller step of x, and of its spread, is the last
_FIRST_NOISE = 0.9  # of y's power. From far below, the noise would be taken for entries.
_FIRST_ENTRIES = 0.3  # of a guessed model's, which is generous


@dataclass(frozen=True)
class _State(Batch):
    prior: Prior
    mean: Array
    variance: Array
    """With `mean`, the prior's message about x."""
    noise: Array
    """Its variance, unless there is a likelihood."""


def propagation_with_likelihood(
    problem: Problem, is_in_model: bool = True
) -> tuple[Problem, Answers]:
    """The problem with a likelihood, and the posterior: for a signal in its model, or near it.

    A converter bounds its readings, so there only a second try doubts the largest from the start.
    """
    is_robust = problem.readings.sensor is None or not is_in_model
    problem = sites.learning(problem, is_robust, LEARNING.first_noise)
    return problem, under_guess(problem, lambda guess: _propagate(guess, is_in_model))


def propagation_from_noise(problem: Problem) -> Answers:
    """For Gaussian noise of any size: y starts as nearly all noise, and entries rise from it."""
    found = under_guess(problem.replace(x0=None), lambda guess: _propagate(guess, True))
    is_empty = problem.fetch(problem.count(found.support))[0] == 0  # so all of y is noise
    none = found.replace(x=0 * found.x, residual=problem.y, misfit=1 + 0 * found.misfit)
    return select(is_empty, none, found)


def _propagate(problem: Problem, is_in_model: bool) -> Answers:
    backend, system, first = problem.backend, problem.system, problem.first()
    noise = _FIRST_NOISE * problem.power(problem.y) / problem.m
    power = sites.first_power(problem) if problem.likelihood else noise / 2
    power = power / problem.column(np.maximum(system.gain, 1e-300))
    energy = power * system.shape[1] + 0 * backend.row_energy(problem.y)
    if is_in_model:
        share = 1.0 if problem.has_model else _FIRST_ENTRIES
        support, tilt = problem.support_prior(problem.has_model), 0 * power + float(np.log(share))
        strength = energy / problem.column(share * problem.k)
        prior: Prior = LearnedSlab(support, strength, problem.nonnegative, tilt)
    else:
        prior = learning_prior(problem, energy)
    if band := band_of(problem):
        return along_fronts(problem, band, prior, power)
    state = _State(prior, first.x, system.pooled(power), noise)
    return estimate(MESSAGE_PASSING, problem, _step, first, state, _STOPPING)


def _step(problem: Problem, now: Iterate) -> Iterate:
    backend, system, state = problem.backend, problem.system, now.state
    has_sites = problem.likelihood is not None
    noise = sites.noise(problem) if has_sites else state.noise
    noise = backend.xp.maximum(noise, least_noise(problem, state.variance))
    residual = problem.y - problem.A.forward(state.mean)
    solved = system.solve_lmmse(state.variance, noise, residual, by_reading=has_sites)
    r, v, learned = lmmse.observation(solved, state.mean, state.variance, noise, problem.m, False)
    x, variance, probability, prior = state.prior.denoise(r, v)
    after = _State(prior, *message(problem, LEARNING, state, r, v, x, variance), learned)
    expected, step = over_channels(problem.count(variance)), problem.power(x - now.x)
    shrunk = (
        expected if now.variance is None else expected - over_channels(problem.count(now.variance))
    )
    return Iterate(
        x,
        probability > 0.5,
        problem.y - problem.A.forward(x),
        state=after,
        probability=probability,
        variance=variance,
        error=backend.xp.sqrt((expected + step) / (problem.power(x) + expected)),
        is_final=step + shrunk**2 / expected / 4 < _SETTLED * expected,
        surprise=solved.noise_ratio * problem.m / solved.trace,
        noise=backend.xp.sqrt(learned * problem.m),
        left_out=sites.LeftOut(*lmmse.leave_out(solved, noise)) if has_sites else None,
    )
