"""The few columns on which sparse Bayesian learning works, and the posterior on them.

A large set is cut into groups of nearby entries. Each group finds its variances as if the others
were known, and conjugate gradients then settle the mean of all together. Arrays on the set are
(signals, channels, groups * w).
"""

import math
from typing import NamedTuple

import numpy as np

from ..._backend import Array, backend_of, folded, gather, over_channels, scatter, unfolded
from ..._problem.problem import Problem
from ..._systems.conjugate_gradients import conjugate_gradients

_PER_ENTRY = 4  # columns for each of the model's k entries; half of them are new in each iteration
_SPARE = 16  # further columns, which a very small k needs
_LOCAL_GROUP = 160  # columns: enough to hold an entry's whole neighbourhood
_WIDE_GROUP = 768  # where all columns overlap: as many as can be inverted in about 50 ms
_CG_STEPS = 5  # the groups' own inverses precondition them, so a few settle the borders
_PROBES = 6  # find each sparsity factor to within 2, which is enough to rank the columns
_FINE_PROBES = 16  # find each leverage to a third


def width(problem: Problem) -> int:
    """How many columns the working set has, before it is rounded to whole groups."""
    return min(problem.model.size, _PER_ENTRY * problem.model.k + _SPARE)


def entries_in(columns: int) -> int:
    """The k for which the working set has so many columns."""
    return (columns - _SPARE) // _PER_ENTRY


def choose(problem: Problem, priority: Array, iteration: int) -> Array:
    """The entries of highest priority, (signals, groups, w). The borders move in each iteration."""
    backend, n, count = problem.backend, problem.model.size, width(problem)
    xp, shape = backend.xp, problem.layout.shape[:: -1 if problem.layout.column_major else 1]
    groups = -(-count // (_LOCAL_GROUP if problem.system.coherence.is_local.all() else _WIDE_GROUP))
    columns = shape[-1] if len(shape) > 1 else 1
    across = max(1, min(groups, columns, round(math.sqrt(groups * columns**2 / n) / 1.3)))
    down = -(-groups // across)
    count -= count % (across * down)
    index = backend.positions(backend.largest(priority[:, 0, :], count), count)
    if groups > 1:
        shift = iteration * 0.382 % 1  # the golden ratio never repeats a border
        for parts, along in ((1, True), (across, False)):
            index = xp.reshape(index, (-1, count // parts))
            place, size = (index % columns, columns) if along else (index, n)
            order = xp.argsort((place + int(shift * size)) % size, axis=1)
            index = xp.take_along_axis(index, order, axis=1)
    return xp.reshape(index, (-1, across * down, count // (across * down)))


class Covariance(NamedTuple):
    """The posterior covariance of each group, in units of the noise's variance."""

    matrix: Array
    determined: Array
    """The share of each entry's prior variance that the measurements have removed."""

    @classmethod
    def of(cls, gram: Array, ratio: Array) -> "Covariance":
        """For prior variances that are `ratio` times the noise's."""
        backend = backend_of(gram)
        xp, root = backend.xp, backend.xp.reshape(backend.xp.sqrt(ratio), (-1, *gram.shape[1:3]))
        outer = root[..., None] * root[..., None, :]
        unit = backend.eye(gram.shape[-1], backend.dtype(ratio))
        inverse = backend.inv(gram * outer + unit)
        direct = 1 - xp.real(xp.linalg.diagonal(inverse))
        # Equal to `direct`, without its cancellation for small ratios.
        small = backend.at_least(backend.dot(inverse, gram * outer)[..., 0], 0)
        return cls(inverse * outer, _on_the_set(xp.where(direct > 0.1, direct, small), ratio))

    @property
    def diagonal(self) -> Array:
        """The posterior variances."""
        xp = backend_of(self.matrix).xp
        return _on_the_set(xp.real(xp.linalg.diagonal(self.matrix)), self.determined)

    def times(self, b: Array) -> Array:
        """The product with `b`."""
        return times_groups(self.matrix, b)


def _on_the_set(values: Array, like: Array) -> Array:
    """Where channels have their own matrices, the mean over them."""
    return over_channels(backend_of(like).xp.reshape(values, (like.shape[0], -1, like.shape[2])))


def times_groups(matrices: Array, b: Array) -> Array:
    """The product with a matrix for each group."""
    xp, (signals, groups, size, _) = backend_of(b).xp, matrices.shape
    if signals > b.shape[0]:  # one for each channel
        return unfolded(times_groups(matrices, folded(b, signals)), b.shape[1])
    parts = xp.permute_dims(xp.reshape(b, (signals, -1, groups, size)), (0, 2, 3, 1))
    return xp.reshape(xp.permute_dims(matrices @ parts, (0, 3, 1, 2)), b.shape)


def largest_ratio(like: Array) -> float:
    """The largest ratio of a prior variance to the noise's that rounding allows."""
    return float(np.finfo(backend_of(like).dtype(like)).eps) ** -0.6


def posterior_mean(
    problem: Problem, places: Array, posterior: Covariance, ratio: Array, start: Array
) -> tuple[Array, Array]:
    """The mean as whole signals, and its residual, by conjugate gradients from `start`."""
    backend, A, n = problem.backend, problem.A, problem.system.shape[1]
    chosen = A.on(places)
    ridge = backend.divide(backend.xp.ones_like(ratio), ratio)
    values, residual = conjugate_gradients(
        chosen,
        start,
        problem.y - chosen.forward(start),
        _CG_STEPS if posterior.matrix.shape[1] > 1 else 1,
        penalty=lambda values: ridge * values,
        preconditioner=posterior.times,
    )
    return scatter(values, places, n), residual


def leverages(problem: Problem, places: Array, posterior: Covariance) -> Array:
    """The share of its own value in each reading's fit, from the fits to random measurements."""
    A, (m, n), channels = problem.A, problem.system.shape, problem.system.channels
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (1, _FINE_PROBES, m))
    noise = problem.upload(signs.repeat(channels, axis=1))
    made = A.forward(scatter(posterior.times(gather(A.adjoint(noise), places)), places, n))
    xp, energy = problem.backend.xp, problem.backend.energy
    fitted, left = (
        xp.sum(xp.reshape(energy(u), (u.shape[0], -1, channels, m)), axis=1)
        for u in (made, noise - made)
    )
    return problem.backend.clip(fitted / (fitted + left), 1e-4, 0.95)


def sparsity_factors(problem: Problem, places: Array, posterior: Covariance, seed: int) -> Array:
    """Tipping's s for all n columns, from what the entries in use leave of random measurements."""
    backend, A, (m, n) = problem.backend, problem.A, problem.system.shape
    noise = np.random.default_rng(seed).standard_normal((1, _PROBES, m))
    noise = noise.repeat(problem.system.channels, axis=1)
    back = A.adjoint(problem.upload(noise))
    made = A.adjoint(A.forward(scatter(posterior.times(gather(back, places)), places, n)))
    share = backend.divide(problem.energy(back - made), problem.energy(back))
    return backend.at_least(share, 100 / largest_ratio(problem.y)) * problem.system.energies
