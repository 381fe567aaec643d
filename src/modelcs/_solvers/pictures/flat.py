"""Flat regions, by iteratively reweighted least squares under `_priors.differences`:

    x = H^-1 A^H y,   with  H = A^H A + sigma^2 D^T W D
    d = u^H A H^-1 A^H u            the degrees of freedom, from a random u (Hutchinson, 1989)
    sigma^2 <- |y - A x|^2 / (m - d)

The prior's floor falls, so that x goes from smooth to piecewise constant. If that is right, few
edges remain, and the generalised cross-validation score `|y - A x|^2 / (m - d)^2.5` never rises.
Its power would be 2 if W were fixed; but W adapts to y, and takes freedom that d does not count.
"""

from dataclasses import dataclass

import numpy as np

from ..._backend import Array, Batch
from ..._models.image import extents
from ..._priors.differences import Edges, Metric
from ..._problem.problem import Problem
from ..._systems.conjugate_gradients import conjugate_gradients
from ..._verdict.pictures import SHARP, sharpness
from . import common

ITERATIONS = 24
_CG_STEPS = 10  # each solve starts from the last, so the steps add up
_FIRST_FLOOR, _LAST_FLOOR = 0.2, 0.002
# Where there are too few measurements to show the noise, its estimate would fall to zero and
# conjugate gradients would stall. So at least this share of the floor is assumed.
_LEAST_NOISE = 0.4
# A smooth x leaves detail in the residual, which as noise would keep x smooth. So in the first
# iterations only a share of the learned variance is assumed.
_EARLY, _EARLY_SHARE = 8, 0.3
_LEARNING = 2  # iterations for the metric; later ones would only confirm what it has imposed
_EDGE, _MOST_EDGES = 0.03, 0.075  # a difference that counts, and their most for each axis
_TELLING = 0.55  # with a smaller share of spare measurements, the score is far too low
_RISE = 1.06  # of the score over its least, which only a photograph exceeds


@dataclass(frozen=True)
class Flat(Batch):
    """Arrays are (signals, 1, n) or (signals, 1, 1)."""

    x: Array
    residual: Array
    noise: Array
    """The variance sigma^2."""
    probe: Array
    """`H^-1 A^H u`."""
    least_score: Array
    excess: Array
    """Below 1 if the picture looks flat: the score's rise or the edges, over their limits."""
    spare: Array
    """`m - d`."""
    assumed: Array
    """The variance that x was found under."""
    metric: Metric
    score: Array

    @classmethod
    def at(cls, problem: Problem, x: Array, residual: Array) -> "Flat":
        """The start, which takes the noise to be 30 dB below its residual."""
        noise = 1e-3 * problem.power(residual) / problem.m
        metric, zero = Metric.first(problem.layout.shape), 0 * noise
        return cls(x, residual, noise, 0 * x, noise + np.inf, zero, zero, noise, metric, zero)


def step(problem: Problem, now: Flat, iteration: int, power: float = 0.0) -> Flat:
    """One reweighting."""
    backend, A, layout, m = problem.backend, problem.A, problem.layout, problem.m
    xp, size = backend.xp, common.mean_and_range(problem, now.x)[1]
    floor = size * common.falling(_FIRST_FLOOR, _LAST_FLOOR, iteration, ITERATIONS)
    noise = common.stated_or(problem, now.noise * (_EARLY_SHARE if iteration < _EARLY else 1))
    noise = xp.maximum(noise, (_LEAST_NOISE * floor) ** 2)

    def ordered(v: Array) -> Array:
        return xp.reshape(layout.shaped(v), (v.shape[0], -1))

    def returned(v: Array) -> Array:
        return layout.flat(xp.reshape(v, (-1, *layout.shape)))[:, None, :]

    edges = Edges(ordered(now.x) * min(iteration, 1), layout.shape, now.metric)
    times, diagonal = edges.precision(floor[:, 0, :], noise[:, 0, :], power)
    scaling = 1 / (problem.system.energies + returned(diagonal))

    def solve(start: Array, y: Array) -> tuple[Array, Array]:
        return conjugate_gradients(
            A,
            start,
            y - A.forward(start),
            _CG_STEPS,
            penalty=lambda v: returned(times(ordered(v))),
            preconditioner=lambda v: scaling * v,
        )

    u = problem.upload(np.random.default_rng(0).choice([-1.0, 1.0], (1, 1, A.shape[0])))
    (probe, missed), (x, residual) = solve(now.probe, u), solve(now.x, problem.y)
    spare = backend.at_least(m - backend.dot(u, u - missed), m / 50)
    learned = backend.row_energy(residual) / spare

    score = learned / spare**1.5
    least = xp.where(spare > _TELLING * m, xp.minimum(score, now.least_score), now.least_score)
    edges = Edges(ordered(x), layout.shape, now.metric)
    is_edge = backend.cast(edges.energy[:, None, :] > (_EDGE * size) ** 2, problem.real)
    share = backend.row_mean(is_edge) / len(extents(layout.shape))
    metric = edges.learned(floor[:, 0, :]) if iteration < _LEARNING else now.metric
    excess = xp.maximum(backend.divide(score, _RISE * least), share / _MOST_EDGES)
    return Flat(
        x,
        residual,
        learned,
        probe,
        least,
        excess,
        spare,
        noise,
        metric,
        score,
    )


def is_found(problem: Problem, last: Flat) -> Array:
    """Whether the picture is flat regions, after the last step.

    A likelihood changes the weights, so that scores cannot be compared. Then A must also see the
    finest detail, or a thin line could be taken for a wide, faint one.
    """
    is_flat = (last.spare > problem.m / 2) & (last.excess < 1)
    return is_flat if problem.likelihood is None else is_flat & (sharpness(problem) > SHARP)
