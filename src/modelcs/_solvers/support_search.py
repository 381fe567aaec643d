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
import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .problem import Iterate, Problem

Support: TypeAlias = frozenset[int]

_BEYOND_DOUBT = 60.0  # a margin, in units of cost, that is safe although it is only estimated
_AT_ONCE = 12  # doubtful entries in one working set
_RIVALS = 16  # columns in the set for each of them: a neighbourhood in one or two dimensions
_MOST_SETS = 8  # each takes a few products; further entries get their probability from the margin
_MOST_SUPPORTS = 150  # in one set. Where more are about as good, the answer is ambiguous anyway.
_MOST_RIVALS = 2000  # likewise for their neighbours, of which the cheapest count
_GROUP = 256  # entries whose margins come from one Gram matrix
_NEAR = 0.3  # two entries can move together if some column has this cosine with both
_NEGLIGIBLE = (
    10.0  # a support that costs this much more than the best adds nothing to a probability
)


class Comparison(NamedTuple):
    """For one signal; arrays are (n,)."""

    x: NDArray[Any]
    """The posterior mean on the best support that was found."""
    probability: NDArray[np.float64]


class _Supports:
    """The costs of subsets of a working set. All that are met are kept in `costs`."""

    def __init__(
        self,
        problem: Problem,
        gram: NDArray[Any],
        b: NDArray[Any],
        noise: float,
        gamma: float,
        most: int,
    ) -> None:
        model, self._half, self._nonnegative = problem.model, problem.half, problem.nonnegative
        self._gram, self._b, self._most = gram + noise / gamma * np.eye(len(b)), b, most
        self._noise, self._ratio = noise, gamma / noise
        self._entry = math.log(max(model.size - model.k, 1) / model.k)
        self.costs: dict[Support, float] = {}
        self._moves: dict[Support, tuple[NDArray[Any], NDArray[Any]]] = {}

    def solve(self, used: list[int]) -> tuple[NDArray[Any], NDArray[Any]]:
        """H, and the posterior mean."""
        inverse = np.linalg.inv(self._gram[np.ix_(used, used)])
        return inverse, inverse @ self._b[used]

    def _added(self, q: NDArray[Any], s: NDArray[Any]) -> NDArray[Any]:
        """The cost of adding columns of Tipping's quality factors q and sparsity factors s."""
        s = np.maximum(s, 1 / self._ratio)
        cost = self._half * (np.log(s * self._ratio) - np.abs(q) ** 2 / (s * self._noise))
        return np.where(self._nonnegative & (q.real < 0), np.inf, cost + self._entry)

    def moves(self, support: Support) -> tuple[NDArray[Any], NDArray[Any]]:
        """Its entries, and the cost after removing the i-th and adding column j; -1 is none."""
        if support not in self._moves:
            used = sorted(support)
            (inverse, x), rows = self.solve(used), self._gram[used]
            h, made = np.diag(inverse).real, inverse @ rows
            q, s = (
                self._b - rows.conj().T @ x,
                (np.diag(self._gram) - np.sum(rows.conj() * made, 0)).real,
            )
            fit = np.vdot(self._b[used], x).real / self._noise
            cost = self._half * (
                -np.linalg.slogdet(inverse / self._ratio)[1] - fit
            ) + self._entry * len(used)
            removed = -self._added(np.abs(x) / h, 1 / h)[:, None]
            swapped = self._added(
                q + made.conj() * (x / h)[:, None], s + np.abs(made) ** 2 / h[:, None]
            )
            added = self._added(q, s) + (np.inf if len(used) >= self._most else 0)
            table = cost + np.block([[removed + swapped, removed], [added, np.inf]])
            table[:, used] = np.inf
            self.costs[support] = np.inf if self._nonnegative and (x.real < 0).any() else cost
            self._moves[support] = np.array([*used, -1]), table
        return self._moves[support]

    def moved(self, support: Support, i: int, j: int) -> Support:
        """The support at place (i, j) of its table."""
        return (support | {j}) - {int(self.moves(support)[0][i]), len(self._b)}

    def descend(self, support: Support, barred: int = -1) -> None:
        """Take the best move for as long as that lowers the cost, without the column `barred`."""
        while len(self._moves) < _MOST_SUPPORTS:
            used, table = self.moves(support)
            table = np.where(
                (np.arange(table.shape[1]) == barred)
                | (barred in support) & (used != barred)[:, None],
                np.inf,
                table,
            )
            i, j = np.unravel_index(np.argmin(table), table.shape)
            after, before = (
                self.moved(support, int(i), int(j)),
                np.inf if barred in support else self.costs[support],
            )
            if not table[i, j] < before:
                return
            self.moves(after)
            if not self.costs[after] < before:  # rounding, or a negative entry
                return
            support = after

    def best(self, support: Support, doubtful: set[int]) -> Support:
        """The cheapest support that is found from this one."""
        self.descend(support)
        tried: set[Support] = set()
        while (best := min(self.costs, key=self.costs.__getitem__)) not in tried:
            tried.add(best)
            used, table = self.moves(best)
            for entry, cost in zip(used, table.min(axis=1) - self.costs[best], strict=True):
                if entry in best - (support - doubtful) and not self._is_safe(best, entry, cost):
                    self.descend(best, entry)
        return best

    def _is_safe(self, support: Support, entry: int, cost: float) -> bool:
        """Whether the best move without an entry, at this `cost`, is all that there is to find.

        That is so if no other entry is near enough to move with it, and none can be added.
        """
        cosines = np.abs(self._gram) / self._gram[entry, entry].real
        is_alone = not (cosines[cosines[entry] > _NEAR][:, list(support - {entry})] > _NEAR).any()
        return len(support) >= self._most and cost > _NEGLIGIBLE and is_alone

    def probabilities(self, best: Support) -> NDArray[np.float64]:
        """Each column's, from the supports met and their neighbours.

        Entries far apart are nearly independent, so each is weighed against its own rivals only.
        """
        costs, least = dict(self.costs), self.costs[best]
        near = np.concatenate(
            [table[table < least + _NEGLIGIBLE] for _, table in self._moves.values()]
        )
        limit = np.sort(near)[_MOST_RIVALS] if len(near) > _MOST_RIVALS else least + _NEGLIGIBLE
        for support, (_, table) in self._moves.items():
            for i, j in np.argwhere(table < limit).tolist():
                costs.setdefault(self.moved(support, i, j), table[i, j])
        rivals = [
            (each, math.exp(min(least - cost, 0)))
            for each, cost in costs.items()
            if cost < least + _NEGLIGIBLE
        ]
        against, probability = np.zeros((2, len(self._b)))
        for rival, weight in rivals:
            against[list(best - rival)] += weight
        for rival, weight in rivals:
            probability[list(rival - best)] += weight / (
                1 + against[list(best - rival)].max(initial=weight)
            )
        probability[list(best)] = 1 / (1 + against[list(best)])
        return np.minimum(probability, 1)


def compare(problem: Problem, fit: Iterate, most: int, is_suspect: bool) -> Comparison:
    """For one signal's least-squares `fit`, and supports of at `most` so many entries.

    If the fit `is_suspect`, its least certain entries are examined however large their margins.
    """
    x, m = problem.backend.download(fit.x)[0], problem.A.shape[0]
    affordable = m if problem.A.has_cheap_gram(problem.y) else min(m, _GROUP)
    if 0 < np.count_nonzero(x) < affordable:
        with contextlib.suppress(np.linalg.LinAlgError):  # unscaled data may leave the float range
            return _compare(problem, fit, most, is_suspect)
    return Comparison(x, 0.5 * (x != 0))  # nothing is known


def _compare(problem: Problem, fit: Iterate, most: int, is_suspect: bool) -> Comparison:
    backend, (m, n) = problem.backend, problem.A.shape
    x = backend.download(fit.x)[0].astype(np.result_type(backend.dtype(fit.x), float))
    used, probability = np.flatnonzero(x), np.zeros(n)
    floor = (problem.tolerances.exact * problem.y_norm.item()) ** 2
    left = backend.download(backend.row_energy(fit.residual)).item()
    margins = _margins(problem, x, used) * problem.half * (m - len(used)) / max(left, floor)
    probability[used] = 1 / (1 + _RIVALS * np.exp(-margins))
    count = max(np.count_nonzero(margins < _BEYOND_DOUBT), _AT_ONCE * is_suspect)
    doubtful = np.sort(used[np.argsort(margins)[: min(count, _MOST_SETS * _AT_ONCE)]])
    for at in range(0, len(doubtful), _AT_ONCE):
        if not _compare_near(problem, x, probability, doubtful[at : at + _AT_ONCE], most):
            break
    return Comparison(x, probability)


def _gram(problem: Problem, index: NDArray[Any]) -> NDArray[Any]:
    gram = problem.backend.download(problem.A.gram(problem.backend.upload(index[None]), problem.y))
    return gram[0].astype(np.result_type(gram, float))


def _margins(problem: Problem, x: NDArray[Any], used: NDArray[Any]) -> NDArray[np.float64]:
    """Roughly the least that the squared residual would grow if an entry were replaced.

    With a cosine c to the nearest column, one neighbour in its place leaves `1 - c^2` of its
    energy, and two about the square of that. Other entries in use can make up for more.
    """
    width = min(_GROUP, len(used))
    starts = np.minimum(np.arange(0, len(used), width), len(used) - width)
    gram, outside = (
        _gram(problem, used[groups := starts[:, None] + np.arange(width)]),
        np.zeros(len(used)),
    )
    energies = np.diagonal(gram, axis1=1, axis2=2).real
    inverse = np.linalg.inv(gram + 1e-12 * energies.max() * np.eye(width))
    outside[groups] = energies / (np.diagonal(inverse, axis1=1, axis2=2).real * energies) ** 2
    return np.abs(x[used]) ** 2 * outside * (1 - problem.system.coherence.closest**2) ** 2


def _compare_near(
    problem: Problem, x: NDArray[Any], probability: NDArray[Any], doubtful: NDArray[Any], most: int
) -> bool:
    """Update x and the probabilities around some entries, with the rest of x held fixed.

    Returns whether the search came to an end within its limit.
    """
    backend, A, (m, n), dtype = (
        problem.backend,
        problem.A,
        problem.A.shape,
        problem.backend.dtype(problem.y),
    )
    # One product with random signs shows the neighbourhoods of all doubtful entries.
    combs = np.zeros((3, n), x.dtype)
    combs[0], combs[1:, doubtful] = x, np.random.default_rng(0).choice([-1, 1], (2, len(doubtful)))
    images = A.forward(backend.upload(combs, dtype))
    residual = problem.y - images[:1, :]
    back = backend.download(A.adjoint(backend.xp.concat([residual, images[1:, :]])))
    nearness, gradient = np.abs(back[1:]).max(axis=0), back[0].astype(x.dtype)
    lists = (
        (nearness, _RIVALS * len(doubtful)),
        (np.abs(gradient), _AT_ONCE),
        (nearness * (x != 0), 4 * _AT_ONCE),
    )
    tops = [np.argpartition(-values, min(count, n) - 1)[:count] for values, count in lists]
    index = np.unique(np.concatenate([doubtful, tops[0], tops[1], tops[2][x[tops[2]] != 0]]))

    gram, start, entries = _gram(problem, index[None])[0], x[index], int(np.count_nonzero(x))
    support, floor = (
        frozenset(np.flatnonzero(start).tolist()),
        (problem.tolerances.exact * problem.y_norm.item()) ** 2,
    )
    b, left = gradient[index] + gram @ start, backend.download(backend.row_energy(residual)).item()
    gamma, room = np.vdot(x, x).real / max(entries, 1), most - entries + len(support)
    noise = max(left, floor) / max(m - entries, 1)
    supports = _Supports(problem, gram, b, noise, gamma, room)
    best = supports.best(support, set(np.searchsorted(index, doubtful).tolist()))
    x[index] = 0
    x[index[sorted(best)]] = supports.solve(sorted(best))[1]
    is_new = ~np.isin(np.arange(len(index)), list(support)) | np.isin(index, doubtful)
    found = supports.probabilities(best)
    probability[index] = np.where(
        is_new,
        np.maximum(found, probability[index] * (start == 0)),
        np.minimum(found, probability[index]),
    )
    return len(supports.costs) < _MOST_SUPPORTS
