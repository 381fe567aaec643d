"""What both stages share: the stated noise, and levels that fall."""

from ..._backend import Array
from ..._problem import sites
from ..._problem.problem import Problem

_HELD = 0.15  # the share of a stage's iterations that it spends at its last level


def falling(first: float, last: float, done: int, iterations: int) -> float:
    """A level that falls geometrically."""
    return float(first * (last / first) ** min(done / ((1 - _HELD) * iterations), 1))


def mean_and_range(problem: Problem, x: Array) -> tuple[Array, Array]:
    """The range is taken as four standard deviations. Levels are shares of it."""
    backend, mean = problem.backend, problem.backend.xp.mean(x, axis=2, keepdims=True)
    rounding = 1e-10 * backend.energy(mean) + 1e-30  # a picture may be constant
    return mean, 4 * backend.xp.sqrt(backend.row_mean(backend.energy(x - mean)) + rounding)


def stated_or(problem: Problem, learned: Array) -> Array:
    """The variance of the noise."""
    if problem.readings.sensor:
        return sites.noise(problem)
    norms = problem.backend.upload((problem.noise * problem.y_norm)[:, None, None], problem.real)
    return problem.backend.xp.where(norms > 0, norms**2 / problem.m, learned)


def left_out(problem: Problem, residual: Array, noise: Array, spare: Array) -> sites.LeftOut:
    """If all readings are predicted equally well, and so many are `spare`."""
    backend, gains = problem.backend, problem.system.weighted.gains
    weights = backend.xp.ones_like(problem.energy(residual)) if gains is None else gains**2
    freedom = backend.at_least(problem.m - spare, 1)
    odds = weights * (freedom / spare)
    for _ in range(6):
        odds = odds * (freedom / problem.count(odds / (1 + odds)))
    if problem.readings.sensor is None:  # only outliers are sought, so errors are compared alone
        noise = 1e-3 * sites.noise(problem) * (spare / freedom)
    return sites.LeftOut.of(residual, noise, odds)
