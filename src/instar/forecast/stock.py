"""A stock that takes a year's orders. Projections, closed loops and overfishing limits all run it."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from instar.forecast.future import Fished, Future
from instar.forecast.orders import Conduct, Fishing, Fleets, Orders, Quota
from instar.forecast.outcome import Outcome
from instar.forecast.size_limits import NewLimits, with_limits
from instar.model.grid import Grid

Bind = Callable[[Callable[[Any, Any], Any], Any, int], Callable[[np.ndarray], Any]]
"""Makes `function(tree, vector)` a function of a vector of some length, compiled or not."""


class Stock:
    """A stock at the start of a year.

    Attributes:
        state: Its `flat_state`.
        rows: The `outcomes` of the years so far. Their number is the position of the coming year.
        multipliers: Of recruitment, on axes (year from the first to be fished, area); None for its mean.
        knows_recruitment: Whether looking ahead shows the coming year's recruitment, or only its mean.
        foreseen: The multipliers that are expected of the first years, where settlement has told of them.
        attempted: What the fleets set out to do in the latest year.
        limits: For each year that it has been fished, the changes of size limit in force.
    """

    def __init__(
        self, future: Future, state: np.ndarray, past: np.ndarray, grid: Grid, bind: Bind,
        conduct: Conduct, multipliers: np.ndarray | None = None, knows_recruitment: bool = True,
        foreseen: np.ndarray | None = None,
    ) -> None:  # fmt: skip
        self.future, self.roles, self.state, self.rows, self.grid = future, future.roles, state, past, grid
        self.multipliers, self.knows_recruitment, self.first = multipliers, knows_recruitment, len(past)
        self.foreseen = np.ones((0, future.roles.shape[0])) if foreseen is None else foreseen
        self.fleets = Fleets(future, conduct, Quota())
        self.limits: tuple[tuple[NewLimits, ...], ...] = ()
        self.attempted, self._bind = Fishing({}, {}, False), bind
        self._futures: dict[tuple[NewLimits, ...], Future] = {(): future}
        self._steps: dict[tuple[Fished, tuple[NewLimits, ...]], Callable[[np.ndarray], Any]] = {}
        self._latest: list[Any] = [None, None]

    def as_it_is(self) -> "Stock":
        """A copy that stays as it is when this one is fished. Copies share what is compiled."""
        return copy(self)

    def under(self, quota: Quota) -> "Stock":
        """A copy to be fished under a quota of this kind."""
        stock = self.as_it_is()
        if quota.in_numbers or quota.is_shared:
            stock.fleets = Fleets(self.future, self.fleets.conduct, quota)
        return stock

    def fished(self, fleet: str) -> np.ndarray:
        """Where and when a fleet has fished, on axes (year, season, area)."""
        return self.past.of_fleets("rates", [fleet]).sum(2) > 0

    @property
    def position(self) -> int:
        return len(self.rows)

    @property
    def year(self) -> int:
        return int(self.grid.years[0]) + self.position

    @property
    def past(self) -> Outcome:
        return Outcome(self.rows, self.roles)

    def with_limits(self, limits: tuple[NewLimits, ...]) -> Future:
        """The future under new size limits, which the managed fleets and their followers obey."""
        if limits not in self._futures:
            rates, obeying = self.future.rates, (*self.roles.managed, *self.fleets.conduct.followers)
            fleets = rates.fleets | {
                name: with_limits(rates.fleets[name], limits, self.grid) for name in obeying
            }
            self._futures[limits] = replace(self.future, rates=replace(rates, fleets=fleets))
        return self._futures[limits]

    def look(self, orders: Orders, years: int = 1) -> Outcome:
        """What some years would give if the orders were obeyed exactly, and this year's rates went on."""
        multipliers = self._expected(years)
        multipliers[:1] = self.recruitment_as_known(1)
        rows = self._run(orders, self.fishing(orders, exactly=True), multipliers)[: years * self.roles.width]
        return Outcome(rows.reshape(years, -1), self.roles)

    def advance(self, orders: Orders) -> Outcome:
        """Fish for a year."""
        self.attempted = self.fishing(orders, exactly=False)
        values = self._run(orders, self.attempted, self.recruitment(1))
        self.state = values[self.roles.width :]
        self.limits += (self._in_force(orders),)
        self.rows = np.concatenate([self.rows, values[None, : self.roles.width]])
        return Outcome(self.rows[-1], self.roles)

    def fishing(self, orders: Orders, *, exactly: bool) -> Fishing:
        """What the fleets would set out to do in the coming year. With `exactly`, there is no overrun."""

        def potential(name: str) -> np.ndarray:
            rates, now = self.with_limits(self._in_force(orders)).rates, self.position
            fleet, part = rates.fleets[name], self.roles.counted[self.roles.fishing.index(name)]
            selectivity, retention, mortality, weight = (
                each[now % len(each)]
                for each in (fleet.selectivity, fleet.retention, fleet.discard_mortality, rates.weight)
            )
            share = replace(
                fleet, selectivity=selectivity, retention=retention, discard_mortality=mortality
            ).share(part)
            numbers = self.state[: np.prod(self.roles.shape)].reshape(self.roles.shape)
            return np.broadcast_to((numbers * share * weight).sum((2, 3)), (self.roles.seasons, len(numbers)))

        return self.fleets.respond(orders, self.position, potential, exactly=exactly)

    def _expected(self, years: int) -> np.ndarray:
        known = self.foreseen[self.position - self.first :][:years]
        return np.concatenate([known, np.ones((years - len(known), self.roles.shape[0]))])

    def recruitment(self, years: int) -> np.ndarray:
        """The true multipliers of the coming years, on axes (year, area)."""
        if self.multipliers is None:
            return self._expected(years)
        return self.multipliers[self.position - self.first + np.arange(years)]

    def recruitment_as_known(self, years: int) -> np.ndarray:
        """The multiplier that each of the coming years will be expected to have, at its start."""
        return self.recruitment(years) if self.knows_recruitment else self._expected(years)

    def _in_force(self, orders: Orders) -> tuple[NewLimits, ...]:
        return tuple(each for each in orders.limits if each.year <= self.year)

    def _run(self, orders: Orders, fishing: Fishing, multipliers: np.ndarray) -> np.ndarray:
        step, limits = fishing.step(len(multipliers), self.fleets.quota.in_numbers), self._in_force(orders)
        vector = np.concatenate([[self.position], multipliers, fishing.amounts(), self.state], axis=None)
        # A rule often looks at the very year that is then fished.
        if (asked := (step, limits, vector.tobytes())) != self._latest[0]:
            if (step, limits) not in self._steps:
                self._steps[step, limits] = self._bind(step, self.with_limits(limits), len(vector))
            self._latest[:] = asked, np.asarray(self._steps[step, limits](vector))
        return self._latest[1]
