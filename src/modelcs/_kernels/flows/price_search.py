"""The CEMD projection inside a recovery, for a whole batch of signals.

It is the search of `_models.paths.search`, which explains the method, cut down to what an iteration
needs: a good support and no bound. Each call is much like the one before, so it starts from that
one's price, threshold and paths. Early in a large recovery the input is mostly noise, where flows
are slow and no support is much better than the next; so their work is limited, and greedy paths
stand in beyond that.

Arrays are indexed [column, row]. A route has increasing rows in each column, and a search keeps
its few routes in slots.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import helper, inlined, lean_kernel, variable
from . import grid_flow
from .grid_threshold import PRICE, Workspace, greedy_paths, threshold

MEMORY = 4
"""Numbers for each signal: a start for `threshold`, and the last price over `outside`, or 0."""
_LAST_PRICE = 3
_GAP = 5e-3  # between a support and its bound, at which the search stops
_ELASTICITY = 1.6  # typical of -d log(price) / d log(cost)
GUESSES = 6  # at most, before the slower but certain secant steps
_MOST_ESTIMATES = 4
_BEST, _OVER, _UNDER, _KNOWN, _NEW = range(_SLOTS := 5)


class Routes(NamedTuple):
    """One search's routes, by slot."""

    rows: NDArray[Any]
    """(slots, columns, paths)."""
    losses: NDArray[Any]
    """(slots, columns): the weight missed in comparison with the column's largest entries."""
    loss: NDArray[Any]
    cost: NDArray[Any]
    after: NDArray[Any]
    """(columns + 1,): scratch."""

    @classmethod
    def of(cls, width: int, paths: int) -> "Routes":
        """Empty slots."""
        rows, totals = np.empty((_SLOTS, width, paths), np.int64), np.empty((2, _SLOTS))
        return cls(rows, np.empty((_SLOTS, width)), totals[0], totals[1], np.zeros(width + 1))


@helper
def _moves(rows: NDArray[Any], left: int, right: int, j: int) -> int:
    """From column j of one slot to the next column of another."""
    total = 0
    for path in range(rows.shape[2]):
        total += abs(rows[left, j, path] - rows[right, j + 1, path])
    return total


@helper
def _join(routes: Routes, slot: int, left: int, right: int, cut: int) -> None:
    """Put in a slot the route that follows `left` before column `cut`, and `right` from there."""
    rows, losses = routes.rows, routes.losses
    routes.loss[slot] = routes.cost[slot] = 0
    for j in range(rows.shape[1]):
        source = left if j < cut else right
        for path in range(rows.shape[2]):
            rows[slot, j, path] = rows[source, j, path]
        losses[slot, j] = losses[source, j]
        routes.loss[slot] += losses[slot, j]
        routes.cost[slot] += _moves(rows, slot, slot, j - 1) if j else 0


@helper
def _weigh(routes: Routes, slot: int, weights: NDArray[Any], level: NDArray[Any]) -> None:
    """Find the loss and cost of the rows in a slot. No term of the loss is negative."""
    width, height = weights.shape
    for j in range(width):
        rows, loss, path = routes.rows[slot, j], 0.0, 0
        for i in range(height):
            excess = weights[j, i] - level[j]
            if path < len(rows) and rows[path] == i:
                excess, path = -excess, path + 1
            loss += max(excess, 0.0)
        routes.losses[slot, j] = loss
    _join(routes, slot, slot, slot, slot)


@helper
def _offer(routes: Routes, left: int, right: int, budget: int) -> None:
    """Keep the best route within the budget that starts as `left` and ends as `right`."""
    rows, losses, width = routes.rows, routes.losses, routes.rows.shape[1]
    after = routes.after
    for j in range(width - 1, -1, -1):
        after[j] = after[j + 1] + losses[right, j]
    least, best, before, spent = routes.loss[_BEST], variable(0), 0.0, routes.cost[right]
    for cut in range(1, width + 1):
        before += losses[left, cut - 1]
        joint = _moves(rows, left, right, cut - 1) if cut < width else 0
        spent -= _moves(rows, right, right, cut - 1) if cut < width else 0
        spent += _moves(rows, left, left, cut - 2) if cut > 1 else 0
        if spent + joint <= budget and before + after[cut] < least:
            least, best = before + after[cut], cut
    if best:
        _join(routes, variable(_BEST), left, right, best)


@inlined
def _flow(
    weights: NDArray[Any],
    ranked: NDArray[Any],
    level: NDArray[Any],
    price: float,
    unit: int,
    start: NDArray[Any],
    space: Workspace,
    rows: NDArray[Any],
) -> bool:
    """Fill `rows` with the route of least `loss + price * cost`, unless that is too much work."""
    nodes, sources, paths = space.nodes, space.sources, rows.shape[1]
    threshold(weights, ranked, level, price, start, space)
    waiting = grid_flow.seat(nodes, weights, level, price, space.threshold, unit, paths, sources)
    effort, reach = 3 * weights.size // 2 + 2**18, variable(grid_flow.FIRST_REACH)
    while waiting:
        done, visits = grid_flow.route(
            space.flat, nodes.shape[1], unit, sources[:waiting], reach, effort, space.scratch
        )
        if done < waiting:
            return False
        effort, reach, waiting = effort - visits, grid_flow.FURTHER * reach, 0
        for at in range(done):
            sources[waiting] = sources[at]
            waiting += sources[at] >= 0
    grid_flow.used_rows(nodes, rows)
    return True


@inlined
def _estimate(
    weights: NDArray[Any], level: NDArray[Any], price: float, space: Workspace, rows: NDArray[Any]
) -> None:
    """As `_flow`, by greedy paths, which prove nothing."""
    found = space.greedy[:-1]
    greedy_paths(weights, level, price, found, space.tables)
    for j in range(rows.shape[0]):
        for path in range(rows.shape[1]):
            at = path
            while at and rows[j, at - 1] > found[path, j]:
                rows[j, at], at = rows[j, at - 1], at - 1
            rows[j, at] = found[path, j]


@helper
def guess(low: float, high: float, over: float, under: float, count: int) -> float:
    """The price that would meet the budget if cost were a power of price.

    `over` and `under` are the costs at the prices `low` and `high`, in budgets.
    """
    if low > 0 and high < np.inf:
        share = min(np.log(over) / np.log(over / under), 1.0)
        return low ** (1 - share) * high**share
    margin = 1 + 0.01 * 4.0 ** (count - 1.0)  # to get a route on the budget's other side
    ratio = over * margin if low else under / margin
    return (low if low else high) * min(max(ratio, 0.1), 10.0) ** _ELASTICITY


@inlined
def _search(
    weights: NDArray[Any],
    ranked: NDArray[Any],
    level: NDArray[Any],
    budget: int,
    unit: int,
    memory: NDArray[Any],
    routes: Routes,
    space: Workspace,
) -> None:
    """From the free route in `_OVER`, the still one in `_UNDER`, and the last in `_KNOWN`."""
    (width, height), paths = weights.shape, routes.rows.shape[2]
    loss, cost = routes.loss, routes.cost
    best = variable(_BEST)
    over, under, known, new = best + _OVER, best + _UNDER, best + _KNOWN, best + _NEW
    most = rest = outside = 0.0
    for j in range(width):
        outside += ranked[j, min(2 * paths, height - 1)]
        for i in range(height):
            most, rest = most + (i < paths) * ranked[j, i], rest + (i >= paths) * ranked[j, i]
    for slot in range(over, new):
        _weigh(routes, slot, weights, level)
    _join(routes, best, known, known, best)
    _offer(routes, under, under, budget)
    _offer(routes, over, over, budget)
    if not loss[best]:
        return

    # The price keeps in step with the entries that miss the support. At first, one step a column
    # is taken to be worth a quarter of such an entry.
    price, tie = memory[_LAST_PRICE] * outside, loss[under] / cost[over]
    if loss[known] <= 2 * price * budget and price > memory[PRICE] / 2 > 0:
        memory[PRICE] = price  # little has changed, so the last threshold still serves
    price = price or min(0.25 * outside * paths / budget, 30 * tie) or tie
    low, high, least, proving = 0.0, np.inf, 0.0, price
    guesses, count, estimates = GUESSES, variable(0), 0
    while price > 0:
        rows = routes.rows[new]
        if estimates or not _flow(weights, ranked, level, price, unit, memory, space, rows):
            _estimate(weights, level, price, space, rows)
            estimates, proving = estimates + 1, price
        _weigh(routes, new, weights, level)
        bound = loss[new] + price * (cost[new] - budget - 4 * width * paths / unit)
        if bound > least and not estimates:
            least, proving = bound, price
        is_stuck = price == tie and not cost[under] < cost[new] < cost[over]
        if cost[under] <= cost[new] <= cost[over]:
            low, high = (price, high) if cost[new] > budget else (low, price)
            _join(routes, over if cost[new] > budget else under, new, new, best)
            count += 1
        for other in (under if cost[new] > budget else over, known):
            _offer(routes, new, other, budget)
            _offer(routes, other, new, budget)
        is_closed = low > 0 and high < np.inf
        if is_stuck or loss[best] - least <= _GAP * min(most - loss[best], rest + least):
            break
        if estimates == _MOST_ESTIMATES or (estimates and is_closed):
            break
        guesses -= 3 if is_closed else 1
        tie = (loss[under] - loss[over]) / (cost[over] - cost[under])
        price = guess(low, high, cost[over] / budget, max(cost[under], 0.5) / budget, count)
        price = price if (guesses > 0 or estimates) and low < price < high else tie
    memory[_LAST_PRICE] = proving / outside if outside else 0.0


@lean_kernel
def choose(
    weights: NDArray[Any],
    ranked: NDArray[Any],
    levels: NDArray[Any],
    still: NDArray[Any],
    budget: int,
    unit: int,
    memories: NDArray[Any],
    rows: NDArray[Any],
    routes: Routes,
    space: Workspace,
) -> None:
    """Replace each signal's last `rows` by its new ones.

    `levels` holds each column's s-th largest weight, and `still` a signal's heaviest whole rows.
    """
    (count, width, height), paths = weights.shape, rows.shape[2]
    slots = routes.rows
    for at in range(count):
        for j in range(width):
            level, tied, path = levels[at, j], 0, 0
            for i in range(paths):
                slots[_UNDER, j, i], slots[_KNOWN, j, i] = still[at, i], rows[at, j, i]
                tied += ranked[at, j, i] == level
            for i in range(height):
                if weights[at, j, i] > level or (weights[at, j, i] == level and tied > 0):
                    slots[_OVER, j, path], path = i, path + 1
                    tied -= weights[at, j, i] == level
        _search(weights[at], ranked[at], levels[at], budget, unit, memories[at], routes, space)
        for j in range(width):
            for i in range(paths):
                rows[at, j, i] = slots[_BEST, j, i]
