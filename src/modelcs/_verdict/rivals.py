"""Comparing a support with its rivals, where columns are nearly parallel.

Let each entry be nonzero with the odds k / (n - k), and then Gaussian of variance gamma. In noise
of variance v, the negative log posterior of a support S is, for real data and up to a constant,

    cost(S) = -b^H H b / (2 v) - log det(H v / gamma) / 2 + |S| log((n - k) / k)
    with  b = A_S^H y  and  H = (A_S^H A_S + v / gamma)^-1

Rank-one updates give the cost of every addition, removal and swap at once. Each doubtful entry is
forbidden in turn, and the best support without it is sought by these moves. That escapes local
optima, and the supports that are met on the way say how probable each entry is. Compare Schniter,
Potter and Ziniel, "Fast Bayesian matching pursuit", ITA 2008. It runs on the host.
"""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import HOST, Batch, gather, scatter
from .._problem.answers import Fit
from .._problem.problem import Problem
from .._problem.routing import where
from .._resources import in_shares
from .._systems.gram import gram, has_cheap_gram

_BEYOND_DOUBT = 60.0  # a margin, in units of cost, that is safe although it is only estimated
_AT_ONCE = 12  # doubtful entries in one working set
_RIVALS = 16  # columns in the set for each of them: a neighbourhood in one or two dimensions
_MOST_SETS = 8  # each takes a few products; further entries get their probability from the margin
_GROUP = 256  # entries whose margins come from one Gram matrix


@dataclass(frozen=True)
class Comparison(Batch):
    """On the host, in double precision."""

    x: Any
    """The posterior mean on the best support that was found."""
    probability: Any
    is_finished: NDArray[np.bool_]
    """Whether the searches so far came to an end within their limit."""


def can_compare(problem: Problem) -> bool:
    """Whether all channels have one Gram matrix."""
    return problem.system.channels == 1


def compare(
    problem: Problem, fit: Fit, k: NDArray[Any], most: NDArray[Any], is_suspect: NDArray[np.bool_]
) -> Comparison:
    """For least-squares fits, where k entries are expected and at `most` so many allowed.

    If a fit `is_suspect`, its least certain entries are examined however large their margins.
    """
    x = problem.backend.download(fit.x)
    used = (x != 0).any(axis=1, keepdims=True)
    # Until supports are compared, nothing is known.
    found = Comparison(x.astype(np.result_type(x, float)), 0.5 * used, np.ones(len(x), bool))
    size = used.sum(axis=(1, 2))
    with contextlib.suppress(np.linalg.LinAlgError):  # unscaled data may leave the float range
        is_open = (size > 0) & (size < _affordable(problem))
        return where(problem, is_open, _compare, found, fit, k, most, is_suspect)
    return found


def _compare(
    problem: Problem,
    found: Comparison,
    fit: Fit,
    k: NDArray[Any],
    most: NDArray[Any],
    is_suspect: NDArray[np.bool_],
) -> Comparison:
    used, (left,) = found.probability > 0, problem.fetch(problem.power(fit.residual))
    size = used.sum(axis=(1, 2))
    unit = _variance(problem, left, size) / problem.half
    margins = _margins(problem, found.x, used) / unit[:, None]
    margins[~used[:, 0]] = np.inf
    found = found.replace(probability=used / (1 + _RIVALS * np.exp(-margins[:, None])))
    count = np.maximum(np.count_nonzero(margins < _BEYOND_DOUBT, axis=1), _AT_ONCE * is_suspect)
    count = np.minimum(np.minimum(count, size), _MOST_SETS * _AT_ONCE)
    is_doubtful = HOST.largest(-margins, np.maximum(count, 1)) & (count[:, None] > 0)
    turns = (np.cumsum(is_doubtful, axis=1) - 1) // _AT_ONCE
    for turn in range(-(-count.max() // _AT_ONCE)):
        some = is_doubtful & (turns == turn)
        is_open = found.is_finished & some.any(axis=1)
        found = where(problem, is_open, _compare_near, found, some, k, most)
    return found


def _variance(problem: Problem, left: NDArray[Any], size: NDArray[Any]) -> NDArray[np.float64]:
    floor = (problem.tolerances.exact * problem.y_norm) ** 2
    return np.maximum(left, floor) / np.maximum(problem.system.readings - size, 1)


def _gram(problem: Problem, index: NDArray[Any]) -> NDArray[Any]:
    found = problem.backend.download(gram(problem.A, problem.backend.upload(index), problem.y))
    return found.astype(np.result_type(found, float))


def _margins(problem: Problem, x: Any, used: Any) -> NDArray[np.float64]:
    """Roughly the least that the squared residual would grow if an entry were replaced.

    With a cosine c to the nearest column, one neighbour in its place leaves `1 - c^2` of its
    energy, and two about the square of that. Other entries in use can make up for more.
    """
    energies, inverse = _diagonals(problem, used)
    kept = (1 - problem.system.coherence.closest[:, None] ** 2) ** 2
    outside = np.nan_to_num(1 / (energies * inverse**2), posinf=0)[:, 0]
    return np.mean(np.abs(x) ** 2, axis=1) * outside * kept


def inverse_gram(problem: Problem, used: NDArray[np.bool_]) -> NDArray[np.float64] | None:
    """The diagonal of `(A^H A)^-1` on the entries `used`, unless that is too dear."""
    if 0 < used.sum(axis=2).max() < _affordable(problem).max():
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.nan_to_num(np.abs(_diagonals(problem, used)[1]), posinf=0)
    return None


def _affordable(problem: Problem) -> NDArray[np.float64]:
    m = problem.system.readings
    return m if has_cheap_gram(problem.A, problem.y) else np.minimum(m, _GROUP)


def _diagonals(problem: Problem, used: Any) -> tuple[NDArray[np.float64], ...]:
    """Those of the Gram matrix of the entries `used`, and of its inverse, in groups of them."""
    signals, size, n = len(used), int(used.sum(axis=2).max()), used.shape[2]
    groups = -(-size // _GROUP)
    width = min(-(-size // groups), n // groups)
    index = HOST.positions(used[:, 0], groups * width)
    valid = HOST.download(gather(used, index)).reshape(signals, groups, width)
    products = _gram(problem, np.reshape(index, valid.shape))
    ridge = np.where(valid, 1e-12 * np.diagonal(products, axis1=2, axis2=3).real, 1)
    inverse = np.linalg.inv(
        products * (valid[..., None] & valid[..., None, :]) + ridge[..., None] * np.eye(width)
    )
    found: Any = (np.diagonal(each, axis1=2, axis2=3).real * valid for each in (products, inverse))
    return tuple(
        HOST.download(scatter(each.reshape(signals, -1, groups * width), index, n))
        for each in found
    )


def _compare_near(
    problem: Problem,
    found: Comparison,
    is_doubtful: NDArray[np.bool_],
    k: NDArray[Any],
    most: NDArray[Any],
) -> Comparison:
    """Update x and the probabilities around some entries, with the rest of x held fixed."""
    from .._kernels.inference.rivals import search

    backend, x, (signals, channels, n) = problem.backend, found.x, found.x.shape
    used, rng = (x != 0).any(axis=1), np.random.default_rng(0)
    # One product with random signs shows the neighbourhoods of all doubtful entries.
    combs = is_doubtful[:, None] * rng.choice([-1, 1], (2, n))
    images = problem.A.forward(problem.upload(np.hstack([x, combs])))
    residual = problem.y - images[:, :channels, :]
    rows = backend.xp.concat([residual, images[:, channels:, :]], axis=1)
    back = backend.download(problem.A.adjoint(rows))
    gradient, nearness = back[:, :channels].astype(x.dtype), np.abs(back[:, channels:]).max(axis=1)
    chosen = is_doubtful | HOST.largest(nearness, np.minimum(_RIVALS * is_doubtful.sum(axis=1), n))
    chosen |= HOST.largest(np.linalg.norm(gradient, axis=1), min(_AT_ONCE, n))
    chosen |= HOST.largest(nearness * used, min(4 * _AT_ONCE, n)) & used

    widths, size = chosen.sum(axis=1), used.sum(axis=1)
    index: Any = HOST.positions(chosen, int(widths.max()))
    rows, is_valid = np.arange(signals)[:, None], np.arange(index.shape[1]) < widths[:, None]
    products, values = _gram(problem, index[:, None])[:, 0], x.mT[rows, index] * is_valid[..., None]
    b, was_used = gradient.mT[rows, index] + products @ values, used[rows, index] & is_valid
    noise = _variance(problem, problem.fetch(problem.power(residual))[0], size)
    gamma = np.mean(np.vecdot(x, x).real, axis=1) / np.maximum(size, 1)
    cost, room = np.log(np.maximum(n - k, 1) / k), most - size + was_used.sum(axis=1)
    terms = noise, gamma / noise, cost, problem.half / channels, room
    figures = np.stack(np.broadcast_arrays(*terms), axis=1)
    keys = np.append(rng.integers(2**50, size=index.shape[1]), 0)
    arrays = products, b, widths, is_doubtful[rows, index], figures
    given = [np.array(each, order="C") for each in arrays]
    values, chances = np.array(values, order="C"), np.zeros(index.shape)
    is_finished = np.zeros(signals, bool)

    def work(part: slice) -> None:
        inputs: Any = *(each[part] for each in given), problem.nonnegative, keys
        inputs += values[part], chances[part], is_finished[part]
        search(*inputs)

    in_shares(work, signals, 64 * index.shape[1])
    x, probability = x.copy(), found.probability.copy()
    before, is_new = probability[rows, 0, index], ~was_used | given[3]
    after = np.where(is_new, np.maximum(chances, before * ~was_used), np.minimum(chances, before))
    probability[rows, 0, index] = np.where(is_valid, after, before)
    x.mT[rows, index] = np.where(is_valid[..., None], values, x.mT[rows, index])
    return Comparison(x, probability, is_finished)
