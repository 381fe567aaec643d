"""The few columns on which sparse Bayesian learning works, and the posterior on them.

A large set is cut into groups of nearby entries. Each group finds its variances as if the others
were known, and conjugate gradients then settle the mean of all together.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._backend import Array, backend_of
from ..._models.layout import Layout
from ..problem import Problem

_PER_ENTRY = 4  # columns for each of the model's k entries; half of them are new in each iteration
_SPARE = 16  # further columns, which a very small k needs
_LOCAL_GROUP = 160  # columns: enough to hold an entry's whole neighbourhood
_WIDE_GROUP = 768  # where all columns overlap: as many as can be inverted in about 50 ms
_CG_STEPS = 5  # the groups' own inverses precondition them, so a few settle the borders
_PROBES = 6  # find each sparsity factor to within 2, which is enough to rank the columns


class WorkingSet(NamedTuple):
    """Some of the n entries of each signal, in groups."""

    places: Array
    """(signals, groups * w)."""
    groups: Array
    """The same as (signals, groups, w)."""
    n: int

    def gather(self, values: Array) -> Array:
        """From (signals, n) to the set."""
        backend = backend_of(values)
        return backend.xp.reshape(backend.gather(values, self.places), self.groups.shape)

    def scatter(self, values: Array) -> Array:
        """From the set to (signals, n), with zeros elsewhere."""
        backend = backend_of(values)
        return backend.scatter(backend.xp.reshape(values, self.places.shape), self.places, self.n)


def width(problem: Problem) -> int:
    """How many columns the working set has, before it is rounded to whole groups."""
    return min(problem.model.size, _PER_ENTRY * problem.model.k + _SPARE)


def entries_in(columns: int) -> int:
    """The k for which the working set has so many columns."""
    return (columns - _SPARE) // _PER_ENTRY


def peaks(values: Array, layout: Layout) -> Array:
    """Where `values` are at least as large as all their neighbours."""
    xp, shaped = backend_of(values).xp, layout.shaped(values)
    top = shaped
    for axis in range(1, shaped.ndim):
        top = xp.maximum(top, xp.maximum(xp.roll(top, 1, axis=axis), xp.roll(top, -1, axis=axis)))
    return layout.flat(shaped >= top)


def choose(problem: Problem, priority: Array, iteration: int) -> WorkingSet:
    """The entries of highest priority, in groups whose borders move in each iteration."""
    backend, n, count = problem.backend, problem.model.size, width(problem)
    xp, shape = backend.xp, problem.layout.shape[:: -1 if problem.layout.column_major else 1]
    groups = -(-count // (_LOCAL_GROUP if problem.system.coherence.is_local else _WIDE_GROUP))
    columns = shape[-1] if len(shape) > 1 else 1
    across = max(1, min(groups, columns, round(math.sqrt(groups * columns**2 / n) / 1.3)))
    down = -(-groups // across)
    count -= count % (across * down)
    index = backend.positions(backend.largest(priority, count), count)
    if groups > 1:
        shift = iteration * 0.382 % 1  # the golden ratio never repeats a border
        for parts, along in ((1, True), (across, False)):
            index = xp.reshape(index, (-1, count // parts))
            place, size = (index % columns, columns) if along else (index, n)
            order = xp.argsort((place + int(shift * size)) % size, axis=1)
            index = xp.take_along_axis(index, order, axis=1)
    grouped = xp.reshape(index, (-1, across * down, count // (across * down)))
    return WorkingSet(xp.reshape(index, (-1, count)), grouped, n)


class Covariance(NamedTuple):
    """The posterior covariance of each group, in units of the noise's variance."""

    matrix: Array
    determined: Array
    """The share of each entry's prior variance that the measurements have removed."""

    @classmethod
    def of(cls, gram: Array, ratio: Array) -> "Covariance":
        """For prior variances that are `ratio` times the noise's, (signals, groups, w)."""
        backend = backend_of(gram)
        xp, root = backend.xp, backend.xp.sqrt(ratio)
        outer = root[..., None] * root[..., None, :]
        unit = xp.eye(gram.shape[-1], dtype=ratio.dtype, device=backend.device)
        inverse = backend.inv(gram * outer + unit)
        direct = 1 - xp.real(xp.linalg.diagonal(inverse))
        # Equal to `direct`, without its cancellation for small ratios.
        small = backend.at_least(backend.dot(inverse, gram * outer)[..., 0], 0)
        return cls(inverse * outer, xp.where(direct > 0.1, direct, small))

    @property
    def diagonal(self) -> Array:
        """The posterior variances."""
        xp = backend_of(self.matrix).xp
        return xp.real(xp.linalg.diagonal(self.matrix))

    def times(self, b: Array) -> Array:
        """The product with `b`, (signals, groups, w)."""
        return (self.matrix @ b[..., None])[..., 0]


def largest_ratio(like: Array) -> float:
    """The largest ratio of a prior variance to the noise's that rounding allows."""
    return float(np.finfo(backend_of(like).dtype(like)).eps) ** -0.6


def posterior_mean(
    problem: Problem, columns: WorkingSet, posterior: Covariance, ratio: Array, start: Array
) -> tuple[Array, Array]:
    """The mean as whole signals, and its residual, by conjugate gradients from `start`."""
    backend, A, (places, index, n) = problem.backend, problem.A, columns
    xp, values = backend.xp, backend.xp.reshape(start, places.shape)
    residual = problem.y - A.forward(backend.scatter(values, places, n))
    ridge = xp.reshape(backend.divide(xp.ones_like(ratio), ratio), places.shape)
    direction, previous = 0 * values, 0 * problem.unexplained
    for _ in range(_CG_STEPS if index.shape[1] > 1 else 1):
        gradient = backend.gather(A.adjoint(residual), places) - ridge * values
        turned = xp.reshape(posterior.times(xp.reshape(gradient, index.shape)), places.shape)
        size = backend.dot(gradient, turned)
        direction, previous = turned + backend.divide(size, previous) * direction, size
        image = A.forward(backend.scatter(direction, places, n))
        curvature = backend.row_energy(image) + backend.dot(direction, ridge * direction)
        length = backend.divide(backend.dot(gradient, direction), curvature)
        values, residual = values + length * direction, residual - length * image
    return backend.scatter(values, places, n), residual


def sparsity_factors(
    problem: Problem, columns: WorkingSet, posterior: Covariance, seed: int
) -> Array:
    """Tipping's s for all n columns, from what the entries in use leave of random measurements."""
    backend, A, index = problem.backend, problem.A, columns.groups
    xp, (m, n), count = backend.xp, A.shape, index.shape[0]
    noise = np.random.default_rng(seed).standard_normal((_PROBES, m))
    back = A.adjoint(backend.upload(noise, backend.dtype(problem.y)))
    seen = xp.reshape(xp.take(back.T, xp.reshape(index, (-1,)), axis=0), (*index.shape, _PROBES))
    fitted = xp.reshape(posterior.matrix @ seen, (count, -1, _PROBES)).mT
    places = xp.broadcast_to(xp.reshape(index, (count, 1, -1)), fitted.shape)
    values, places = (xp.reshape(each, (count * _PROBES, -1)) for each in (fitted, places))
    made = xp.reshape(A.adjoint(A.forward(backend.scatter(values, places, n))), (count, _PROBES, n))
    left = xp.sum(backend.energy(back - made), axis=1)
    share = backend.divide(left, xp.sum(backend.energy(back), axis=0))
    rounding = 100 / largest_ratio(problem.y)
    return backend.at_least(share, rounding) * problem.system.energies.like(back)
