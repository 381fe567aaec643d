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
from ..._systems.tridiagonal import tridiagonal_solver
from ..._verdict.pictures import SHARP, sharpness
from . import common

ITERATIONS = 24
_CG_STEPS = 10  # each solve starts from the last, so the steps add up
_FIRST_FLOOR, _LAST_FLOOR = 0.2, 0.002
_LAST_IN_SERIES = 5e-5  # as along one axis, small differences add up to a random walk
# Where there are too few measurements to show the noise, its estimate would fall to zero and
# conjugate gradients would stall. So at least this share of the floor is assumed.
_LEAST_NOISE = 0.4
# A smooth x leaves detail in the residual, which as noise would keep x smooth. So in the first
# iterations only a share of the learned variance is assumed.
_EARLY, _EARLY_SHARE = 8, 0.3
_LEARNING = 2  # iterations for the metric; later ones would only confirm what it has imposed
_EDGE, _MOST_EDGES = 0.03, 0.075  # a difference that counts, and their most for each axis
_TELLING = 0.55  # with a smaller share of spare measurements, the score is far too low
_SEEN = 0.7  # of the pixels; a scanner may leave out the corners
_EXACT = 0.01  # of the assumed variance
_RISE = 1.06  # of the score over its least, which only a photograph exceeds; or chance does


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
    edges: Array
    """How many places have one."""
    least_noise: Array
    """Texture that the prior has smoothed away inflates later estimates of the noise."""

    @classmethod
    def at(cls, problem: Problem, x: Array, residual: Array) -> "Flat":
        """The start, which takes the noise to be 30 dB below its residual."""
        noise = 1e-3 * problem.power(residual) / problem.m
        metric, zero = Metric.first(problem.layout.shape), 0 * noise
        return cls(
            x,
            residual,
            noise,
            0 * x,
            noise + np.inf,
            zero,
            zero,
            noise,
            metric,
            zero,
            noise + np.inf,
        )


def step(problem: Problem, now: Flat, iteration: int) -> Flat:
    """One reweighting."""
    backend, A, layout, m = problem.backend, problem.A, problem.layout, problem.m
    xp, size = backend.xp, common.mean_and_range(problem, now.x)[1]
    last = _LAST_FLOOR if len(layout.shape) > 1 else _LAST_IN_SERIES
    floor = size * common.falling(_FIRST_FLOOR, last, iteration, ITERATIONS)
    noise = common.stated_or(problem, now.noise * (_EARLY_SHARE if iteration < _EARLY else 1))
    noise = xp.maximum(noise, (_LEAST_NOISE * floor) ** 2)

    def ordered(v: Array) -> Array:
        return xp.reshape(layout.shaped(v), (v.shape[0], -1))

    def returned(v: Array) -> Array:
        return layout.flat(xp.reshape(v, (-1, *layout.shape)))[:, None, :]

    edges = Edges(ordered(now.x) * min(iteration, 1), layout.shape, now.metric)
    prior = edges.precision(floor[:, 0, :], noise[:, 0, :])
    diagonal = problem.system.energies + returned(prior.diagonal)
    exactly = prior.beside is not None and tridiagonal_solver(diagonal, returned(prior.beside))

    def solve(start: Array, y: Array) -> tuple[Array, Array]:
        return conjugate_gradients(
            A,
            start,
            y - A.forward(start),
            _CG_STEPS,
            penalty=lambda v: returned(prior.times(ordered(v))),
            preconditioner=exactly or (lambda v: v / diagonal),
        )

    u = _signs(problem)
    (probe, missed), (x, residual) = solve(now.probe, u), solve(now.x, problem.y)
    spare = backend.at_least(m - backend.dot(u, u - missed), m / 50)
    learned = backend.row_energy(residual) / spare

    score = learned / spare**1.5
    least = xp.where(spare > _TELLING * m, xp.minimum(score, now.least_score), now.least_score)
    edges = Edges(ordered(x), layout.shape, now.metric)
    is_edge = backend.cast(edges.energy[:, None, :] > (_EDGE * size) ** 2, problem.real)
    count, share = problem.count(is_edge), backend.row_mean(is_edge) / len(extents(layout.shape))
    metric = edges.learned(floor[:, 0, :]) if iteration < _LEARNING else now.metric
    quietest = xp.minimum(now.least_noise, learned)
    rise = problem.column(np.maximum(_RISE, 1 + np.sqrt(8 / problem.system.readings)))
    excess = xp.maximum(backend.divide(score, rise * least), share / _MOST_EDGES)
    return Flat(x, residual, learned, probe, least, excess, spare, noise, metric, count, quietest)


def is_found(problem: Problem, last: Flat) -> Array:
    """Whether the picture is flat regions, after the last step.

    A likelihood changes the weights, so that scores cannot be compared. Then A must also see the
    finest detail, or a thin line could be taken for a wide, faint one. In any case, noise must not
    hide that detail, and the pixels along an edge must be seen.
    """
    backend, m, fine = problem.backend, problem.m, sharpness(problem)
    # Without noise the prior's floor sets the freedom, and fewer edges than readings must fit.
    is_exact = (last.noise < _EXACT * last.assumed) & (last.edges < 0.8 * m)
    is_flat = ((last.spare > m / 2) | is_exact) & (last.excess < 1)
    is_flat &= last.noise < fine * (common.mean_and_range(problem, last.x)[1] / 4) ** 2
    is_seen = problem.A.adjoint(_signs(problem)) != 0
    is_flat &= backend.row_mean(backend.cast(is_seen, problem.real)) > _SEEN
    return is_flat if problem.likelihood is None else is_flat & (fine > SHARP)


def _signs(problem: Problem) -> Array:
    return problem.upload(np.random.default_rng(0).choice([-1.0, 1.0], (1, 1, problem.A.shape[0])))
