"""Reference points, stock status and overfishing limits under one vector of parameters."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from instar.forecast.future import Outcome
from instar.forecast.rules import OverfishingRate, Status
from instar.forecast.solving import Search, slope_of
from instar.forecast.stock import Stock
from instar.model import arrays as xp


class Label(NamedTuple):
    point: str
    quantity: str
    area: str = "all"
    season: str = "all"
    fleet: str = "all"


Rows = Iterator[tuple[Label, float]]


@dataclass(frozen=True)
class Target:
    rate: float
    biomass: float
    exploitation_rate: float


def _over(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else np.nan


class ReferencePoints:
    """Each point is worked out when it is first asked for."""

    def __init__(self, stock: Stock, search: Search) -> None:
        self.stock, self.search = stock, search
        self.basis, self.plan = stock.basis, stock.basis.plan

    @cached_property
    def msy(self) -> float:
        """The rate that gives the managed fleets their greatest landings at equilibrium."""
        stock = self.stock
        return self.search.peak("msy", lambda rate: stock.steady(rate)["yield"], stock.highest)

    @cached_property
    def cost(self) -> float:
        """Of a year's fishing at a rate of 1."""
        economics, years = self.plan.economics, self.basis.years.pattern
        assert economics is not None
        if economics.cost_share is None:
            return economics.cost or 0.0
        return economics.cost_share * self.stock.mean("revenue", years) / self.stock.mean("rate", years)

    @cached_property
    def mey(self) -> float:
        """The rate that maximises revenue − cost × rate at equilibrium, without discounting."""
        stock = self.stock
        return self.search.peak("mey", lambda f: stock.steady(f)["revenue"] - self.cost * f, stock.highest)

    @cached_property
    def spawning_ratio(self) -> float:
        """F35%: the rate that leaves a given share of the spawners per recruit of no fishing at all."""
        stock = self.stock
        unfished, ratio = stock.unfished_average["spawners"], self.plan.settings.spawning_ratio
        return self.search.root(
            "spawning_ratio", lambda f: stock.steady_average(f)["spawners"] / unfished - ratio, stock.highest
        )

    @cached_property
    def f_max(self) -> float:
        stock = self.stock
        return self.search.peak("f_max", lambda rate: stock.steady_average(rate)["yield"], stock.highest)

    @cached_property
    def f_tenth(self) -> float:
        """F0.1: where yield per recruit rises a tenth as fast as it does at first."""
        stock = self.stock
        slope = slope_of(lambda rate: stock.steady_average(rate)["yield"], stock.highest)
        return self.search.root("f_0.1", lambda rate: slope(rate) - 0.1 * slope(0.0), stock.highest)

    def _natural_mortality(self) -> float:
        assert self.plan.overfishing is not None
        given, model, future = self.plan.overfishing.natural_mortality, self.plan.model, self.stock.future
        if isinstance(given, str):
            values = dict(zip(model.parameters.names, self.stock.outlook.values, strict=True))
            return float((model.fixed_values | values)[given])
        if given is not None:
            return given
        rates, shape = future.rates, future.roles.shape
        seasons = np.ones((1, future.roles.seasons, 1, 1, 1))
        yearly = (rates.natural_mortality * rates.season_length * seasons).sum(1)
        each = rates.spawning_output
        if self.plan.spawners == "mature_male_biomass" and future.derived.males is not None:
            each = rates.weight * rates.maturity * future.derived.males
        spawners = self.stock.outlook.state[: np.prod(shape)].reshape(shape) * each.mean(1)
        return float((yearly * spawners).sum() / spawners.sum())

    @cached_property
    def target(self) -> Target:
        stock, plan = self.stock, self.plan
        if plan.target == "reference_years":
            years = plan.reference_years or ()
            return Target(*(stock.mean(name, years) for name in ("rate", "biomass", "exploitation_rate")))
        if plan.target == "tier_4":
            assert plan.overfishing is not None
            rate = plan.overfishing.gamma * self._natural_mortality()
            exploitation = stock.steady_average(rate)["exploitation_rate"]
            return Target(rate, stock.mean("biomass", plan.proxy_years), exploitation)
        rate = getattr(self, plan.target)
        outcome = (stock.steady_average if plan.target == "spawning_ratio" else stock.steady)(rate)
        return Target(rate, outcome["biomass"], outcome["exploitation_rate"])

    def _overfishing_limit(self) -> Rows:
        """All that fishing kills in the year after the data, at the rate that `OverfishingRate` gives."""
        stock, target, limit = self.stock, self.target, self.plan.overfishing
        assert limit is not None
        rule = OverfishingRate(alpha=limit.alpha, beta=limit.beta, maximum_rate=None)
        status = Status(
            0, stock.biomass, target.biomass, target.rate, 0.0, 0.0, lambda f: stock.next_year(f)["biomass"]
        )
        # The range goes past the target, so that a stock above its target has a root like any other.
        rate = self.search.root("overfishing_limit", lambda f: -rule.excess(f, status), 1.1 * target.rate)
        outcome = stock.next_year(0.0 if rule.is_closed(status) else rate)
        values = {
            "rate": outcome["rate"],
            "catch": outcome["dead"],
            "acceptable_catch": (1 - limit.buffer) * outcome["dead"],
            "yield": outcome["yield"],
            "biomass": outcome["biomass"],
            "biomass_over_target": _over(outcome["biomass"], target.biomass),
        }
        yield from ((Label("overfishing_limit", name), value) for name, value in values.items())
        for fleet, dead in zip(stock.roles.fishing, outcome.dead_by_fleet, strict=True):
            yield Label("overfishing_limit", "catch", fleet=fleet), dead

    def _equilibrium(self, point: str, rate: float | None, *, average: bool = False) -> Rows:
        """A rate of None is no fishing by any fleet."""
        stock, grid = self.stock, self.basis.grid
        unfished = stock.unfished_average if average else stock.unfished
        outcome = unfished if rate is None else (stock.steady_average if average else stock.steady)(rate)
        each = stock.unfished_average if rate is None else stock.steady_average(rate)
        values = describe(outcome, each, unfished, stock.unfished_average)
        if self.plan.economics is not None:
            values["profit"] = outcome["revenue"] - self.cost * values["rate"]
        yield from ((Label(point, name), value) for name, value in values.items())
        if len(grid.areas) > 1:
            for name in ("biomass", "yield"):
                for area, value in zip(grid.areas, outcome.by_area(name), strict=True):
                    yield Label(point, name, area=area), value
        fished = sorted({s for name in stock.roles.managed for s in stock.future.rates.fleets[name].seasons})
        for season in fished if len(fished) > 1 and rate is not None else ():
            yield Label(point, "rate", season=grid.seasons[season]), outcome.rate_by_season[season]
            yield Label(point, "yield", season=grid.seasons[season]), outcome.yield_by_season[season]

    def _status(self) -> Rows:
        stock, target, past, years = self.stock, self.target, self.stock.past, self.plan.reference_years
        now, at_msy = -1 if self.basis.before_fishing else -2, stock.steady(self.msy)
        rate, exploitation = past["rate"][-2], past["exploitation_rate"][-2]
        values = {
            "biomass": stock.biomass,
            "biomass_over_target": _over(stock.biomass, target.biomass),
            "biomass_over_msy": _over(stock.biomass, at_msy["biomass"]),
            "depletion": stock.biomass / stock.unfished["biomass"],
            "dynamic_depletion": _over(past["biomass"][now], stock.outlook.unfished[now]),
            "rate": rate,
            "rate_over_target": _over(rate, target.rate),
            "exploitation_rate": exploitation,
            "exploitation_over_msy": _over(exploitation, at_msy["exploitation_rate"]),
        }
        if years is not None:
            values["biomass_over_reference"] = _over(stock.biomass, stock.mean("biomass", years))
            values["exploitation_over_reference"] = _over(
                exploitation, stock.mean("exploitation_rate", years)
            )
            for name in ("rate", "exploitation_rate", "yield", "biomass"):
                yield Label("reference_years", name), stock.mean(name, years)
        yield from ((Label("status", name), value) for name, value in values.items())
        yield from ((Label("target", name), value) for name, value in vars(target).items())
        yield Label("limit", "biomass"), self.plan.settings.limit * target.biomass

    def rows(self) -> Rows:
        yield from self._equilibrium("unfished", None)
        yield from self._equilibrium("recent", self.stock.recent_rate)
        yield from self._equilibrium("msy", self.msy)
        if self.plan.economics is not None:
            yield from self._equilibrium("mey", self.mey)
        yield from self._equilibrium("spawning_ratio", self.spawning_ratio, average=True)
        yield from self._equilibrium("f_0.1", self.f_tenth, average=True)
        if self.stock.related:
            yield from self._equilibrium("f_max", self.f_max, average=True)
        yield from self._status()
        if self.plan.overfishing is not None:
            yield from self._overfishing_limit()

    def series(self) -> dict[str, np.ndarray]:
        """By year, from the first to the last."""
        stock, target, years = self.stock, self.target, self.plan.reference_years
        biomass, exploitation = stock.past["biomass"], stock.past["exploitation_rate"]
        series = {
            "biomass": biomass,
            "dynamic_unfished_biomass": stock.outlook.unfished,
            "dynamic_depletion": xp.ratio(biomass, stock.outlook.unfished),
            "biomass_over_target": biomass * _over(1.0, target.biomass),
            "rate_over_target": stock.past["rate"] * _over(1.0, target.rate),
            "exploitation_over_target": exploitation * _over(1.0, target.exploitation_rate),
        }
        if years is not None:
            series["biomass_over_reference"] = biomass * _over(1.0, stock.mean("biomass", years))
        return {name: values[self.basis.grid.reported] for name, values in series.items()}


def describe(
    outcome: Outcome, per_recruit: Outcome, unfished: Outcome, unfished_per_recruit: Outcome
) -> dict[str, float]:
    """An equilibrium. Figures per recruit come from one at average recruitment, which cannot collapse."""
    names = ("rate", "exploitation_rate", "yield", "biomass", "recruitment")
    return {name: float(outcome[name]) for name in names} | {
        "depletion": outcome["biomass"] / unfished["biomass"],
        "spawning_ratio": per_recruit["spawners"] / unfished_per_recruit["spawners"],
        "yield_per_recruit": per_recruit["yield"] / per_recruit["recruitment"],
        "spawners_per_recruit": per_recruit["spawners"] / per_recruit["recruitment"],
    }
