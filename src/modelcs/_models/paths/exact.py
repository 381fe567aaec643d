"""Closing the gap that the Lagrangian bound leaves, to project on CEMD exactly."""

import contextlib
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .grid import Grid
from .search import Search
from .single_path import best_path

_CLOSED = 1e-10
_SCALE = 1e4  # HiGHS works to absolute tolerances of about 1e-6


def close(search: Search, grid: Grid, budget: int, deadline: float) -> None:
    """Make `search.best` optimal; or, by the deadline, as good as it and the bound will get."""
    if search.within(_CLOSED) or not search.price or time.monotonic() > deadline:
        return
    if grid.paths == 1:
        with contextlib.suppress(TimeoutError):
            search.offer(grid.route(best_path(grid.weights, budget, deadline)[:, None]))
            search.least = search.best.loss * (1 - 1e-13)
        return

    price = search.price
    with np.errstate(over="ignore"):
        costs = np.clip((grid.level[:, None] - grid.weights) / price, -1e15, 1e15)
    gap = (search.best.loss - search.least) / price + 1e-6
    possible, certain = _decide(costs, grid.potentials(price), gap)
    costs = np.where(certain, 0, costs) * _SCALE
    rows, least = _integer_program(costs, possible, certain, grid.paths, budget, deadline)
    if rows is not None:
        route = grid.route(rows)
        search.offer(route)
        shortfall = np.take_along_axis(costs, rows, axis=1).sum() - least
        proven = route.loss - price * (max(shortfall, 0) + 1e-5) / _SCALE
        search.least = max(search.least, min(proven, search.best.loss) * (1 - _CLOSED))


def _decide(
    costs: NDArray[Any], potentials: NDArray[Any], gap: float
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which entries a better route could use, and which it must.

    A route exceeds the bound by at least the positive reduced costs along any one of its paths,
    and by the negative reduced cost of any entry that it leaves out.
    """
    reduced = costs + potentials[:-1] - potentials[1:]
    paid = costs - np.minimum(reduced, 0)
    rows = np.arange(costs.shape[1])

    def cheapest_arrival(columns: NDArray[Any]) -> NDArray[Any]:
        arrival = np.zeros(columns.shape)
        for j in range(1, len(columns)):
            value = arrival[j - 1] + columns[j - 1]
            down = np.minimum.accumulate(value - rows) + rows
            arrival[j] = np.minimum.accumulate((down + rows)[::-1])[::-1] - rows
        return arrival

    through = cheapest_arrival(paid) + paid + cheapest_arrival(paid[::-1])[::-1]
    return through - (potentials[-1, 0] - potentials[0, 0]) <= gap, reduced < -gap


def _integer_program(
    costs: NDArray[Any],
    possible: NDArray[np.bool_],
    certain: NDArray[np.bool_],
    paths: int,
    budget: int,
    deadline: float,
) -> tuple[NDArray[Any] | None, float]:
    """The best rows that HiGHS finds among the possible entries, and its bound on their cost."""
    from scipy import optimize, sparse

    width, height = costs.shape
    entries = np.flatnonzero(possible)
    # The inner rails keep only the nodes that an entry touches; each is a row of the program.
    nodes = np.flatnonzero(possible[:-1] | possible[1:])
    arcs = np.flatnonzero(np.diff(nodes // height) == 0)
    lengths = nodes[arcs + 1] - nodes[arcs]

    def incidence(targets: NDArray[Any], valid: Any = slice(None)) -> Any:
        columns = np.arange(len(targets))[valid]
        shape = (len(nodes), len(targets))
        return sparse.csr_array((np.ones(len(columns)), (targets[valid], columns)), shape=shape)

    arriving = incidence(np.searchsorted(nodes, entries), entries < (width - 1) * height)
    leaving = incidence(np.searchsorted(nodes, entries - height), entries >= height)
    down = incidence(arcs + 1) - incidence(arcs)
    balance = sparse.hstack([arriving - leaving, down, -down])
    zeros, is_entry = np.zeros(2 * len(arcs)), np.ones(len(entries))
    constraints = [
        optimize.LinearConstraint(balance, 0, 0),
        optimize.LinearConstraint(np.concatenate([entries < height, zeros]), paths, paths),
        optimize.LinearConstraint(np.concatenate([0 * is_entry, lengths, lengths]), 0, budget),
    ]
    result = _interruptible(
        lambda: optimize.milp(
            np.concatenate([costs.flat[entries], zeros]),
            integrality=np.concatenate([is_entry, zeros]),
            bounds=optimize.Bounds(
                np.concatenate([certain.flat[entries], zeros]),
                np.concatenate([is_entry, zeros + paths]),
            ),
            constraints=constraints,
            options={"mip_rel_gap": 0, "time_limit": max(deadline - time.monotonic(), 1e-3)},
        )
    )
    if result.x is None:
        return None, -np.inf
    chosen = entries[result.x[: len(entries)] > 0.5]
    return chosen.reshape(width, paths) % height, result.mip_dual_bound


def _interruptible(work: Callable[[], Any]) -> Any:
    """HiGHS ignores Ctrl-C, so it runs on a thread that the caller can walk away from."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome.result()
