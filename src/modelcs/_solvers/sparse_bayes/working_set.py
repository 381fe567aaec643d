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
_LOCAL_GROUP = 160  # columns: enough to hold an entry's whole neighbourhood
_WIDE_GROUP = 768  # where all columns overlap: as many as can be inverted in about 50 ms
_CG_STEPS = 5


def width(problem: Problem) -> int:
    """How many columns the working set has, before it is rounded to whole groups."""
    return min(problem.model.size, _PER_ENTRY * problem.model.k + 16)


def peaks(values: Array, layout: Layout) -> Array:
    """Where `values` are at least as large as all their neighbours."""
    xp, shaped = backend_of(values).xp, layout.shaped(values)
    top = shaped
    for axis in range(1, shaped.ndim):
        top = xp.maximum(top, xp.maximum(xp.roll(top, 1, axis=axis), xp.roll(top, -1, axis=axis)))
    return layout.flat(shaped >= top)


def choose(problem: Problem, priority: Array, turn: int) -> Array:
    """The entries of highest priority, as (signals, groups, w). The borders move in each turn."""
    backend, n, count = problem.backend, problem.model.size, width(problem)
    xp, shape = backend.xp, problem.layout.shape[:: -1 if problem.layout.column_major else 1]
    groups = -(-count // (_LOCAL_GROUP if problem.system.coherence.is_local else _WIDE_GROUP))
    columns = shape[-1] if len(shape) > 1 else 1
    across = max(1, min(groups, columns, round(math.sqrt(groups * columns**2 / n) / 1.3)))
    down = -(-groups // across)
    count -= count % (across * down)
    index = backend.positions(backend.largest(priority, count), count)
    if groups > 1:
        shift = turn * 0.382 % 1  # the golden ratio never repeats a border
        for parts, along in ((1, True), (across, False)):
            index = xp.reshape(index, (-1, count // parts))
            place, size = (index % columns, columns) if along else (index, n)
            order = xp.argsort((place + int(shift * size)) % size, axis=1)
            index = xp.take_along_axis(index, order, axis=1)
    return xp.reshape(index, (-1, across * down, count // (across * down)))


class Factor(NamedTuple):
    """The posterior covariance of each group, in units of the noise's variance."""

    covariance: Array
    learned: Array
    """The share of each entry's prior variance that the measurements have removed."""

    @classmethod
    def of(cls, gram: Array, ratio: Array) -> "Factor":
        """For prior variances that are `ratio` times the noise's, (signals, groups, w)."""
        backend = backend_of(gram)
        xp, root = backend.xp, backend.xp.sqrt(ratio)
        outer = root[..., None] * root[..., None, :]
        unit = xp.eye(gram.shape[-1], dtype=ratio.dtype, device=backend.device)
        inverse = xp.linalg.inv(gram * outer + unit)
        # Equal to 1 - diag(inverse), without its cancellation for small ratios.
        learned = backend.dot(inverse, gram * outer)[..., 0]
        direct = 1 - xp.real(xp.linalg.diagonal(inverse))
        return cls(inverse * outer, xp.where(direct > 0.1, direct, backend.at_least(learned, 0)))

    def times(self, b: Array) -> Array:
        """The covariance times `b`, (signals, groups, w)."""
        return (self.covariance @ b[..., None])[..., 0]


def ceiling(like: Array) -> float:
    """The largest ratio of a prior variance to the noise's that rounding allows."""
    return float(np.finfo(backend_of(like).dtype(like)).eps) ** -0.6


def settle(
    problem: Problem, index: Array, factor: Factor, ratio: Array, start: Array
) -> tuple[Array, Array]:
    """The posterior mean as whole signals, and its residual, from a start on the set."""
    backend, A, count = problem.backend, problem.A, index.shape[0]
    xp, n = backend.xp, A.shape[1]
    places, values = xp.reshape(index, (count, -1)), xp.reshape(start, (count, -1))
    residual = problem.y - A.forward(backend.scatter(values, places, n))
    ridge = xp.reshape(backend.divide(xp.ones_like(ratio), ratio), (count, -1))
    direction, previous = 0 * values, 0 * problem.unexplained
    for _ in range(_CG_STEPS if index.shape[1] > 1 else 1):
        gradient = backend.gather(A.adjoint(residual), places) - ridge * values
        turned = xp.reshape(factor.times(xp.reshape(gradient, index.shape)), (count, -1))
        size = backend.dot(gradient, turned)
        direction, previous = turned + backend.divide(size, previous) * direction, size
        image = A.forward(backend.scatter(direction, places, n))
        curvature = backend.row_energy(image) + backend.dot(direction, ridge * direction)
        length = backend.divide(backend.dot(gradient, direction), curvature)
        values, residual = values + length * direction, residual - length * image
    return backend.scatter(values, places, n), residual
