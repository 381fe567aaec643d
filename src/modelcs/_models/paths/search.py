"""The search for the price of movement at which a flow just keeps to the budget.

A flow at any price proves a bound: no route within the budget loses less than
`loss + price * (cost - budget)`. Routes on the two sides of the budget are spliced into one that
nearly meets the bound.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from .network import Network, Route

_ELASTICITY = 1.6  # typical of -d log(price) / d log(cost)
_GUESSES = 6  # at most, before the slower but certain secant steps


class _Probe(NamedTuple):
    price: float
    route: Route


class _Bracket:
    """The closest routes seen on either side of the budget."""

    def __init__(self, over: Route, under: Route, budget: float) -> None:
        self.over, self.under, self.budget = _Probe(0.0, over), _Probe(math.inf, under), budget
        self._count = 0

    def add(self, price: float, route: Route) -> None:
        if self.under.route.cost <= route.cost <= self.over.route.cost:
            self._count += 1
            if route.cost > self.budget:
                self.over = _Probe(price, route)
            else:
                self.under = _Probe(price, route)

    def is_closed(self) -> bool:
        """Whether both routes come from flows at a finite, positive price."""
        return self.over.price > 0 and self.under.price < math.inf

    def tie(self) -> float:
        """The price at which the two routes are equally good."""
        over, under = self.over.route, self.under.route
        return (under.loss - over.loss) / (over.cost - under.cost)

    def guess(self) -> float:
        """The price that would meet the budget if cost were a power of price."""
        (low, over), (high, under) = self.over, self.under
        if self.is_closed():
            share = math.log(over.cost / self.budget) / math.log(over.cost / (under.cost or 0.5))
            price = low ** (1 - min(share, 1)) * high ** min(share, 1)
        else:  # aim past the budget, and further each time, to get a route on its other side
            margin = 1 + 0.01 * 4.0 ** (self._count - 1)
            ratio = over.cost * margin if low else under.cost / margin
            price = (low or high) * min(max(ratio / self.budget, 0.1), 10) ** _ELASTICITY
        return price if low < price < high else self.tie()


class Search:
    """The state of one search, which is finished by calling `run`."""

    def __init__(self, network: Network, budget: float) -> None:
        self.network, self.budget = network, budget
        self.best = network.still
        """The best route within the budget."""
        self.least = 0.0
        """No route within the budget loses less."""
        self.price = 0.0
        """The price that proved `least`, or else the first one tried."""
        self.over: Route | None = None
        """The cheapest route beyond the budget that is known to lose no more than the optimum."""

    @property
    def held(self) -> float:
        """The weight of `best`."""
        return self.network.most - self.best.loss

    @property
    def bound(self) -> float:
        """No route within the budget weighs more."""
        return self.network.most * (1 + 1e-14) - self.least

    def within(self, gap: float) -> bool:
        """Whether `best` is within `gap` of the optimum, both in what it holds and leaves out."""
        return self.best.loss - self.least <= gap * min(self.held, self.network.rest + self.least)

    def offer(self, route: Route | None, *partners: Route) -> None:
        """Consider a route, and its splices with others."""
        if route is None:
            return
        options: list[Route | None] = [route]
        for other in partners:
            options += [self.network.splice(route, other, self.budget)]
            options += [self.network.splice(other, route, self.budget)]
        for option in options:
            if option and option.cost <= self.budget and option.loss < self.best.loss:
                self.best = option

    def probe(self, price: float) -> Route:
        """One flow, and the bound that it proves."""
        route = self.network.solve(price)
        least = route.loss + price * (route.cost - self.budget) - self.network.rounding(price)
        if least > self.least:
            self.least, self.price = least, price
        self.offer(route)
        return route

    def run(self, enough: Callable[["Search"], bool]) -> "Search":
        """Search until `enough` or the best bound."""
        network, still = self.network, self.network.still
        if not self.best.loss:
            return self
        if not network.rest:
            self.offer(network.cover())
            if not self.best.loss:
                return self
        free = network.free()
        if free.cost <= self.budget:
            self.offer(free)
            self.least = max(0.0, free.loss - network.rounding(0.0))
            return self
        self.over = free
        if not self.budget and network.must_stay_still:
            self.least = still.loss * (1 - 1e-14)
            return self

        bracket = _Bracket(free, still, self.budget)
        price = self._first_price(bracket)
        guesses = _GUESSES if self.budget else 0
        while price > 0:
            self.price = self.price or price
            route = self.probe(price)
            is_new = bracket.under.route.cost < route.cost < bracket.over.route.cost
            was_tie = price == bracket.tie()
            bracket.add(price, route)
            self.over = bracket.over.route
            other = bracket.under if route.cost > self.budget else bracket.over
            self.offer(route, other.route)
            if enough(self) or (was_tie and not is_new):
                break
            guesses -= 3 if bracket.is_closed() else 1
            price = bracket.guess() if guesses > 0 else bracket.tie()
        return self

    def _first_price(self, bracket: _Bracket) -> float:
        """One step a column is worth about a quarter of an entry just outside the support."""
        price = 0.25 * self.network.outside * self.network.paths / (self.budget or math.inf)
        return min(price, 30 * bracket.tie()) or bracket.tie()
