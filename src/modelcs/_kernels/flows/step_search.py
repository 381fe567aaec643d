"""The search of `_models.paths.search` for paths whose steps have any costs, for a whole batch.

Arrays are indexed [column, row]. A route is a table with a line for each column: the loss there,
the cost of moving on, and then the rows in use, increasing.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import helper, inlined, kernel, variable
from .price_search import GUESSES, guess
from .step_flow import FREE, add_path

_LOSS, _COST, _ROWS = range(3)


@inlined
def _total(table: NDArray[Any], part: int) -> float:
    return _sum(table, variable(part), variable(part + 1))


@helper
def _sum(table: NDArray[Any], first: int, stop: int) -> float:
    total = 0.0
    for j in range(len(table)):
        for part in range(first, stop):
            total += table[j, part]
    return total


@kernel
def _weigh(route: NDArray[Any], weights: NDArray[Any], ranked: NDArray[Any]) -> None:
    """Fill in the losses. No term is negative, so they keep their relative accuracy."""
    for j in range(len(route)):
        level, path = ranked[j, route.shape[1] - _ROWS - 1], _ROWS
        for i in range(weights.shape[1]):
            excess = weights[j, i] - level
            if path < route.shape[1] and route[j, path] == i:
                excess, path = -excess, path + 1
            route[j, _LOSS] += max(excess, 0.0)


@kernel
def _flow(
    weights: NDArray[Any], ranked: NDArray[Any], paths: int, steps: NDArray[Any], price: float
) -> NDArray[Any]:
    """The route of least `loss + price * cost`."""
    (width, height), size = weights.shape, weights.size
    before, after, arcs = np.full(size, FREE), np.full(size, FREE), size * (2 * len(steps) + 3)
    costs, potential, prices = np.empty((width, height)), np.zeros(2 * size + 1), steps * price
    keys, items, route = np.empty(arcs), np.empty(arcs, np.int64), np.zeros((width, _ROWS + paths))
    for j in range(width):
        for i in range(height):
            costs[j, i] = ranked[j, 0] - weights[j, i]
    for _ in range(paths):
        add_path(costs, prices, potential, before, after, keys, items)
    for j in range(width):
        path = _ROWS
        for entry in range(j * height, (j + 1) * height):
            if before[entry] != FREE:
                route[j, path], path = entry - j * height, path + 1
                route[j, _COST] += steps[abs(after[entry] - height - entry)] if j + 1 < width else 0
    _weigh(route, weights, ranked)
    return route


@kernel
def _offer(
    best: NDArray[Any], left: NDArray[Any], right: NDArray[Any], steps: NDArray[Any], budget: float
) -> None:
    """Keep the best route within the budget that starts as `left` and ends as `right`."""
    width, least, chosen = len(best), _total(best, _LOSS), 0
    later, lost, spent = np.zeros((width + 1, _ROWS)), 0.0, 0.0
    for j in range(width - 1, -1, -1):
        for part in (_LOSS, _COST):
            later[j, part] = later[j + 1, part] + right[j, part]
    for cut in range(1, width + 1):
        lost, joint = lost + left[cut - 1, _LOSS], 0.0
        for path in range(_ROWS, best.shape[1] if cut < width else 0):
            length = int(abs(left[cut - 1, path] - right[cut, path]))
            joint += steps[length] if length < len(steps) else np.inf
        if spent + joint + later[cut, _COST] <= budget and lost + later[cut, _LOSS] < least:
            least, chosen = lost + later[cut, _LOSS], cut
        spent += left[cut - 1, _COST]
    for j in range(width if chosen else 0):
        for part in range(best.shape[1]):
            best[j, part] = left[j, part] if j < chosen else right[j, part]


@kernel
def _search(
    weights: NDArray[Any],
    ranked: NDArray[Any],
    best: NDArray[Any],
    steps: NDArray[Any],
    budget: float,
    gap: float,
) -> None:
    """Improve `best`, which does not move, until it is within `gap` of the bound."""
    paths = best.shape[1] - _ROWS
    most, rest = _sum(ranked, variable(0), paths), _sum(ranked, paths, ranked.shape[1])
    outside = _total(ranked, min(2 * paths, ranked.shape[1] - 1))
    over, under = _flow(weights, ranked, paths, steps, 0.0), best.copy()
    _offer(best, over, over, steps, budget)
    if _total(over, _COST) <= budget:
        return
    tie = (_total(under, _LOSS) - _total(over, _LOSS)) / _total(over, _COST)
    price = min(0.25 * outside * paths / budget, 30 * tie) or tie
    low, high, least, guesses, count = 0.0, np.inf, 0.0, GUESSES, variable(0)
    while price > 0:
        new = _flow(weights, ranked, paths, steps, price)
        cost = _total(new, _COST)
        least = max(least, _total(new, _LOSS) + price * (cost - budget))
        is_stuck = price == tie and not _total(under, _COST) < cost < _total(over, _COST)
        if _total(under, _COST) <= cost <= _total(over, _COST):
            count += 1
            if cost > budget:
                low, over = price, new
            else:
                high, under = price, new
        other = under if cost > budget else over
        for left, right in ((new, new), (new, other), (other, new)):
            _offer(best, left, right, steps, budget)
        loss, dear, cheap = _total(best, _LOSS), _total(over, _COST), _total(under, _COST)
        if is_stuck or loss - least <= gap * min(most - loss, rest + least):
            return
        guesses -= 3 if low > 0 and high < np.inf else 1
        tie = (_total(under, _LOSS) - _total(over, _LOSS)) / (dear - cheap)
        price = guess(low, high, dear / budget, (cheap or 0.5) / budget, count)
        price = price if guesses > 0 and low < price < high else tie


@kernel
def choose(
    weights: NDArray[Any],
    ranked: NDArray[Any],
    steps: NDArray[Any],
    budget: float,
    gap: float,
    rows: NDArray[Any],
) -> None:
    """Replace each signal's `rows`, which do not move, by paths within a positive budget."""
    count, width, paths = rows.shape
    for at in range(count):
        best = np.zeros((width, _ROWS + paths))
        for j in range(width):
            for path in range(paths):
                best[j, _ROWS + path] = rows[at, j, path]
        _weigh(best, weights[at], ranked[at])
        _search(weights[at], ranked[at], best, steps, budget, gap)
        for j in range(width):
            for path in range(paths):
                rows[at, j, path] = best[j, _ROWS + path]
