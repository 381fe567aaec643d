"""The search among supports that `_verdict.rivals` describes, in one working set for each signal.

A support is a mask, and is known by its key: the sum of a random number for each of its columns.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import inlined, kernel, variable

_MOST_SUPPORTS = 150  # where more are about as good, the answer is ambiguous anyway
_MOST_RIVALS = 8000  # likewise for their neighbours
_NEAR = 0.3  # two entries can move together if some column has this cosine with both
_NEGLIGIBLE = 10.0  # a support that costs this much more than the best is improbable


class Terms(NamedTuple):
    """What the cost of a support depends on, besides its columns."""

    noise: float
    ratio: float
    """The variance of an amplitude over that of the noise."""
    entry: float
    """The prior's cost of each entry."""
    half: float
    most: float
    """How many entries a support may have."""
    nonnegative: bool


class _Seen(NamedTuple):
    """The supports that have been met, and after them those one move away that cost little more."""

    masks: NDArray[Any]
    keys: NDArray[Any]
    costs: NDArray[Any]
    counts: NDArray[Any]
    """Of the two kinds."""
    column_keys: NDArray[Any]


@inlined
def _added(quality: float, sign: float, s: float, channels: int, terms: Terms) -> float:
    """The cost of a column with Tipping's squared quality factor and his sparsity factor s."""
    s = max(s, 1 / terms.ratio)
    cost = terms.half * (channels * np.log(s * terms.ratio) - quality / (s * terms.noise))
    return np.inf if terms.nonnegative and sign < 0 else cost + terms.entry


@kernel
def _solved(gram: NDArray[Any], b: NDArray[Any], used: NDArray[Any]) -> tuple[NDArray[Any], float]:
    """`H [gram[used] | b[used] | I]` by Gauss-Jordan elimination, and `log det H^-1`."""
    (width, channels), size, log_determinant = b.shape, len(used), 0.0
    rows = np.zeros((size, width + channels + size), gram.dtype)
    for i in range(size):
        for j in range(width):
            rows[i, j] = gram[used[i], j]
        for c in range(channels):
            rows[i, width + c] = b[used[i], c]
        rows[i, width + channels + i] = 1
    for i in range(size):
        pivot = max(rows[i, used[i]].real, 1e-300)
        log_determinant += np.log(pivot)
        for j in range(rows.shape[1]):
            rows[i, j] *= 1 / pivot
        for other in range(size):
            factor, source, target = rows[other, used[i]], rows[i], rows[other]
            for j in range(len(target) if other != i else 0):
                target[j] -= factor * source[j]
    return rows, log_determinant


@kernel
def _moves(
    gram: NDArray[Any], b: NDArray[Any], used: NDArray[Any], terms: Terms
) -> tuple[float, NDArray[Any]]:
    """A support's cost, and that after removing its i-th entry and adding column j; -1 is none."""
    (width, channels), size = b.shape, len(used)
    rows, log_determinant = _solved(gram, b, used)
    q, s, table = b.copy(), np.empty(width), np.full((size + 1, width + 1), np.inf)
    cost, is_barred = terms.half * channels * (log_determinant + size * np.log(terms.ratio)), False
    for j in range(width):
        s[j] = gram[j, j].real
        for i in range(size):
            s[j] -= (np.conj(gram[used[i], j]) * rows[i, j]).real
            for c in range(channels):
                q[j, c] -= np.conj(gram[used[i], j]) * rows[i, width + c]
    for i in range(size):
        sign = 0.0
        for c in range(channels):
            cost -= terms.half * (np.conj(b[used[i], c]) * rows[i, width + c]).real / terms.noise
            sign += rows[i, width + c].real
        cost, is_barred = cost + terms.entry, is_barred or (terms.nonnegative and sign < 0)
    for i in range(size + 1):
        h, own = rows[i, width + channels + i].real if i < size else np.inf, 0.0
        for c in range(channels if i < size else 0):
            own += (abs(rows[i, width + c]) / h) ** 2
        rest = cost - _added(own, 1.0, 1 / h, channels, terms) if i < size else cost
        table[i, width] = rest if i < size else np.inf
        for j in range(width if i < size or size < terms.most else 0):
            made, quality, sign = rows[i, j] if i < size else gram.dtype.type(0), 0.0, 0.0
            for c in range(channels):
                value = q[j, c] + (np.conj(made) * rows[i, width + c] * (1 / h) if i < size else 0)
                quality, sign = quality + value.real**2 + value.imag**2, sign + value.real
            table[i, j] = rest + _added(
                quality, sign, s[j] + (made.real**2 + made.imag**2) / h, channels, terms
            )
        for j in used:
            table[i, j] = np.inf
    return np.inf if is_barred else cost, table


@kernel
def _note(seen: _Seen, mask: NDArray[Any], key: int, cost: float, place: int) -> None:
    seen.keys[place], seen.costs[place] = key, cost
    for j in range(len(mask)):
        seen.masks[place, j] = mask[j]


@kernel
def _visit(
    gram: NDArray[Any], b: NDArray[Any], mask: NDArray[Any], terms: Terms, seen: _Seen
) -> tuple[float, NDArray[Any], NDArray[Any]]:
    """`_moves` for a mask, and its entries and then -1. New supports and neighbours are noted."""
    used, key, least = np.full(mask.sum() + 1, -1), 0, np.inf
    size = 0
    for j in range(len(mask)):
        if mask[j]:
            used[size], key, size = j, key + seen.column_keys[j], size + 1
    cost, table = _moves(gram, b, used[:-1], terms)
    for at in range(seen.counts[0]):
        if seen.keys[at] == key:
            return cost, table, used
        least = min(least, seen.costs[at])
    if seen.counts[0] < _MOST_SUPPORTS:
        _note(seen, mask, key, cost, seen.counts[0])
        seen.counts[0] += 1
    for i in range(len(used)):
        for j in range(table.shape[1]):
            if table[i, j] < min(least, cost) + _NEGLIGIBLE and seen.counts[1] < _MOST_RIVALS:
                place, added = _MOST_SUPPORTS + seen.counts[1], j if j < len(mask) else -1
                other = key - seen.column_keys[used[i]] + seen.column_keys[added]
                _note(seen, mask, other, table[i, j], place)
                seen.masks[place, used[i]], seen.masks[place, added] = False, True
                seen.counts[1] += 1
    return cost, table, used


@kernel
def _descend(
    gram: NDArray[Any], b: NDArray[Any], mask: NDArray[Any], barred: int, terms: Terms, seen: _Seen
) -> None:
    """Take the best move for as long as that lowers the cost, without the column `barred`."""
    before = np.inf
    while seen.counts[0] < _MOST_SUPPORTS:
        cost, table, used = _visit(gram, b, mask, terms, seen)
        must_move = barred >= 0 and mask[barred]
        if not cost < before and before < np.inf:  # rounding, or a negative entry
            return
        before = least = np.inf if must_move else cost
        removed = added = -1
        for i in range(len(used)):
            for j in range(table.shape[1] if used[i] == barred or not must_move else 0):
                if table[i, j] < least and j != barred:
                    least, removed, added = table[i, j], used[i], j
        if added < 0 or (cost == np.inf and removed < 0):
            return
        if removed >= 0:
            mask[removed] = False
        if added < len(mask):
            mask[added] = True
        if cost == np.inf and not must_move:
            before = np.finfo(np.float64).max


@kernel
def _is_alone(gram: NDArray[Any], used: NDArray[Any], entry: int) -> bool:
    """Whether no other entry is near enough to move with this one."""
    level = _NEAR * gram[entry, entry].real
    for j in range(len(gram)):
        for other in used[: len(used) - 1 if abs(gram[entry, j]) > level else 0]:
            if other != entry and abs(gram[j, other]) > level:
                return False
    return True


@kernel
def _weigh(seen: _Seen, best: int, probability: NDArray[Any]) -> None:
    """Entries far apart are nearly independent, so each is weighed against its own rivals only."""
    width, least, held = len(probability), seen.costs[best], seen.masks[best]
    weights, against = np.zeros(_MOST_SUPPORTS + seen.counts[1]), np.zeros(width)
    keys = np.full(4 * len(weights), -1)  # an open hash table, so that each support counts once
    for at in range(len(weights)):
        slot = seen.keys[at] % len(keys)
        while keys[slot] != -1 and keys[slot] != seen.keys[at]:
            slot = (slot + 1) % len(keys)
        if seen.costs[at] < least + _NEGLIGIBLE and keys[slot] == -1:
            keys[slot], weights[at] = seen.keys[at], np.exp(min(least - seen.costs[at], 0))
            for j in range(width):
                against[j] += weights[at] * (held[j] and not seen.masks[at, j])
    for at in range(len(weights)):
        most = weights[at]
        for j in range(width if weights[at] else 0):
            most = max(most, against[j] * (held[j] and not seen.masks[at, j]))
        for j in range(width if weights[at] else 0):
            probability[j] += weights[at] / (1 + most) * (seen.masks[at, j] and not held[j])
    for j in range(width):
        probability[j] = 1 / (1 + against[j]) if held[j] else min(probability[j], 1.0)


@kernel
def search(
    grams: NDArray[Any],
    correlations: NDArray[Any],
    widths: NDArray[Any],
    is_doubtful: NDArray[Any],
    figures: NDArray[Any],
    nonnegative: bool,
    column_keys: NDArray[Any],
    x: NDArray[Any],
    probability: NDArray[Any],
    is_finished: NDArray[Any],
) -> None:
    """Replace each signal's `x`, (columns, channels), by the mean on the best support nearby.

    Only the first `widths` columns count. `figures` has the numbers among the `Terms`, and the last
    of `column_keys` is 0.
    """
    for signal in range(len(grams)):
        width, row, size = widths[signal], figures[signal], _MOST_SUPPORTS + _MOST_RIVALS
        terms = Terms(row[0], row[1], row[2], row[3], row[4], nonnegative)
        gram, b = grams[signal, :width, :width].copy(), correlations[signal, :width].copy()
        start = np.zeros(width, np.bool_)
        for j in range(width):
            gram[j, j] += 1 / terms.ratio
            for c in range(b.shape[1]):
                start[j] |= x[signal, j, c] != 0
                x[signal, j, c] = 0
        masks, keys = np.empty((size, width + 1), np.bool_), np.zeros(size, np.int64)
        seen = _Seen(masks, keys, np.full(size, np.inf), np.zeros(2, np.int64), column_keys)
        _descend(gram, b, start.copy(), width * 0 - 1, terms, seen)
        best, tried = variable(np.argmin(seen.costs[:_MOST_SUPPORTS])), -1
        while True:
            cost, table, used = _visit(gram, b, masks[best, :width].copy(), terms, seen)
            if best == tried:
                break
            for i, entry in enumerate(used[:-1]):
                is_safe = len(used) > terms.most and table[i].min() > cost + _NEGLIGIBLE
                if (is_doubtful[signal, entry] or not start[entry]) and not (
                    is_safe and _is_alone(gram, used, entry)
                ):
                    _descend(gram, b, masks[best, :width].copy(), entry, terms, seen)
            best, tried = variable(np.argmin(seen.costs[:_MOST_SUPPORTS])), best
        rows = _solved(gram, b, used[:-1])[0]
        for i, entry in enumerate(used[:-1]):
            for c in range(b.shape[1]):
                x[signal, entry, c] = rows[i, width + c]
        _weigh(seen, best, probability[signal, :width])
        is_finished[signal] = seen.counts[0] < _MOST_SUPPORTS
