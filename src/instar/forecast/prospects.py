"""What the coming year could give in some areas, and the overfishing limit that follows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from instar.forecast.basis import RateScale
from instar.forecast.orders import Order, Orders
from instar.forecast.outcome import Outcome
from instar.forecast.reference_points import Label, ReferencePoints, Rows, Target, over
from instar.forecast.settings import OverfishingLimitSettings
from instar.forecast.size_limits import NewLimits
from instar.forecast.solving import root_between
from instar.forecast.stock import Stock
from instar.model import arrays as xp
from instar.model.arrays import Array

PRECISION = 1e-10
"""Of a rate that is solved for, as a share of the highest that it could be."""


def ramp(value: Array, zero_at: Array, full_at: Array) -> Array:
    return xp.minimum(xp.maximum((value - zero_at) / (full_at - zero_at), 0.0), 1.0)


def over_the_limit(rate: Array, relative: Array, target_rate: Array, alpha: Array, scale: RateScale) -> Array:
    """F − F* min(1, (b − α) / (1 − α)), for a rate that leaves a share b of the target biomass."""
    return scale.instantaneous(rate) - scale.instantaneous(target_rate) * ramp(relative, alpha, 1.0)


@dataclass(frozen=True, eq=False)
class Prospects:
    """Other areas are fished with their recent effort. `fixed_target` takes the place of the target biomass.

    `catch_multiplier` is what an assessment takes to be caught for each unit of the TAC. `is_open`, on axes
    (season, area), bears on the TAC that a rate would take, but not on status or the overfishing limit.
    """

    stock: Stock
    points: ReferencePoints
    areas: np.ndarray
    limits: tuple[NewLimits, ...] = ()
    fixed_target: float | None = None
    catch_multiplier: float = 1.0
    is_open: np.ndarray | None = None

    def _orders(self, order: Order, is_open: np.ndarray | None = None) -> Orders:
        elsewhere = () if self.areas.all() else (Order(~self.areas, "effort", 1.0),)
        return Orders((order, *elsewhere), is_open, self.limits)

    def orders_at(self, rate: float) -> Orders:
        return self._orders(Order(self.areas, "rate", rate))

    def look(self, order: Order, years: int = 1, is_open: np.ndarray | None = None) -> Outcome:
        rows = self.stock.look(self._orders(order, is_open), years).values
        return Outcome(
            rows[0] if years == 1 else rows, self.stock.roles, None if self.areas.all() else self.areas
        )

    @cached_property
    def _at_rates(self) -> dict[float, Outcome]:
        return {}

    def at_rate(self, rate: float) -> Outcome:
        if rate not in self._at_rates:
            self._at_rates[rate] = self.look(Order(self.areas, "rate", rate))
        return self._at_rates[rate]

    def tac_at(self, rate: float) -> float:
        if not rate:
            return 0.0
        order = Order(self.areas, "rate", rate)
        outcome = self.at_rate(rate) if self.is_open is None else self.look(order, is_open=self.is_open)
        return float(outcome[self.stock.fleets.quota.counted]) / self.catch_multiplier

    @cached_property
    def _by_season(self) -> np.ndarray:
        return self.stock.fleets.rate_by_season(self.areas)

    @cached_property
    def rate_scale(self) -> RateScale:
        return self.points.basis.rate_scale(self._by_season)

    @property
    def recent_rate(self) -> float:
        return self.stock.fleets.recent_rate * float(self._by_season.sum())

    @cached_property
    def target(self) -> Target:
        target = self.points.target_of(self.areas)
        share = target.biomass / self.points.target.biomass
        biomass = target.biomass if self.fixed_target is None else self.fixed_target * share
        return replace(target, rate=target.rate * float(self._by_season.sum()), biomass=biomass)

    @cached_property
    def biomass(self) -> float:
        """The coming year's if fishing cannot alter it, and otherwise the last year's."""
        if self.points.basis.before_fishing:
            return float(self.at_rate(0.0)["biomass"])
        return float(Outcome(self.stock.rows[-1], self.stock.roles, self.areas)["biomass"])

    def limit_rate(self, alpha: float, beta: float, highest: float | None = None) -> float:
        """The rate that solves F = F* min(1, (B(F) / B* − α) / (1 − α)), or 0 if B(0) < β B*.

        F is an instantaneous rate, whether the fleets fish in pulses or not.
        """
        target = self.target
        if self.at_rate(0.0)["biomass"] < beta * target.biomass:
            return 0.0

        def excess(rate: float) -> float:
            relative = self.at_rate(rate)["biomass"] / target.biomass
            return over_the_limit(rate, relative, target.rate, alpha, self.rate_scale)

        return _largest_rate(excess, target.rate if highest is None else min(highest, target.rate))

    def rate_that_kills(self, dead: float, highest: float) -> float:
        """The largest rate at which all fleets kill no more than this; 0 if the others alone kill more."""
        return _largest_rate(lambda rate: self.at_rate(rate)["dead"] - dead, highest)

    @cached_property
    def overfishing_limit(self) -> Outcome | None:
        """The coming year at the rate of the stock's tier, if it has one. Its "dead" is the limit."""
        settings = self.points.plan.overfishing
        return None if settings is None else self.at_rate(self.limit_rate(settings.alpha, settings.beta))

    def limit_rows(self, settings: OverfishingLimitSettings) -> Rows:
        outcome = self.overfishing_limit
        assert outcome is not None
        values = {
            "rate": outcome["rate"],
            "catch": outcome["dead"],
            "acceptable_catch": (1 - settings.buffer) * outcome["dead"],
            "yield": outcome["yield"],
            "biomass": outcome["biomass"],
            "biomass_over_target": over(outcome["biomass"], self.target.biomass),
        }
        yield from ((Label("overfishing_limit", name), value) for name, value in values.items())
        for fleet, dead in zip(self.stock.roles.fishing, outcome.part("dead").sum(-1), strict=True):
            yield Label("overfishing_limit", "catch", fleet=fleet), dead

    def figure(self, point: str, quantity: str) -> float:
        """A row of `reference_points.csv` as it stands in the coming year. Raises KeyError for any other."""
        plan = self.points.plan
        if point == "overfishing_limit" and plan.overfishing is not None:
            return float(dict(self.limit_rows(plan.overfishing))[Label(point, quantity)])
        if point == "target":
            return float(vars(self.target)[quantity])
        if point == "limit":
            return {"biomass": plan.settings.limit * self.target.biomass}[quantity]
        if point == "status":
            return {"biomass": self.biomass, "biomass_over_target": self.biomass / self.target.biomass}[
                quantity
            ]
        rows = dict(self.points.equilibrium_rows(point))
        if self.areas.all():
            return float(rows[Label(point, quantity)])
        return float(
            sum(rows[Label(point, quantity, area)] for area in np.array(self.stock.grid.areas)[self.areas])
        )


def _largest_rate(excess: Callable[[float], float], highest: float) -> float:
    """Where a rising function passes 0, between no fishing and the highest rate."""
    if not excess(highest) > 0:
        return highest
    return 0.0 if excess(0.0) >= 0 else root_between(excess, 0.0, highest, xtol=PRECISION * highest)
