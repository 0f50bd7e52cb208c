"""Equilibria, reference points and targets under one vector of parameters."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from instar.forecast.basis import Basis
from instar.forecast.future import Future, Steady, discounted_revenue
from instar.forecast.outcome import Outcome
from instar.forecast.outlook import Outlook, joint_rate
from instar.forecast.plan import Span
from instar.forecast.solving import Range, Search, slope_of
from instar.model.compiled import Compiled

# The points that assume average recruitment, whatever the stock-recruit relation.
_PER_RECRUIT = ("spawning_ratio", "f_0.1", "f_max")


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


def over(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else np.nan


class ReferencePoints:
    """Each point is worked out when it is first asked for.

    Attributes:
        past: The years up to the one after the data.
        steady: The equilibrium at a rate.
        steady_average: The same with average recruitment in place of any stock-recruit relation.
    """

    def __init__(self, basis: Basis, outlook: Outlook, search: Search, variant: int | None = None) -> None:
        self.basis, self.plan, self.outlook, self.search = basis, basis.plan, outlook, search
        self.future = outlook.futures[basis.reference if variant is None else variant]
        self.past = Outcome(outlook.past[: basis.last + 2], basis.roles)
        self.related = self.future.rates.recruitment.relation is not None
        self.steady = self.steady_average = self._equilibria(self.future)
        if self.related:
            self.steady_average = self._equilibria(self.future.at_average_recruitment())

    def _equilibria(self, future: Future, *, each_area: bool = False) -> Callable[..., Outcome]:
        basis = self.basis
        bound = cache(lambda: basis.bind(Steady(each_area), future, basis.roles.shape[0] if each_area else 1))
        return cache(lambda *rates: Outcome(np.asarray(bound()(np.array(rates, dtype=float))), basis.roles))

    @cached_property
    def span(self) -> Range:
        return Range(*(float(each.min()) for each in self.future.highest_rates()))

    @cached_property
    def unfished(self) -> Outcome:
        return self._equilibria(self.future.without_fishing())(0.0)

    @cached_property
    def unfished_average(self) -> Outcome:
        if not self.related:
            return self.unfished
        return self._equilibria(self.future.at_average_recruitment().without_fishing())(0.0)

    def mean(self, name: str, years: Span | tuple[int, ...], areas: np.ndarray | None = None) -> float:
        positions = list(self.basis.positions(years) if isinstance(years, Span) else years)
        return float(Outcome(self.past.values[positions], self.basis.roles, areas)[name].mean())

    @cached_property
    def msy(self) -> float:
        """The rate that gives the managed fleets their greatest landings at equilibrium."""
        return self.search.peak("msy", lambda rate: self.steady(rate)["yield"], self.span)

    @cached_property
    def cost(self) -> float:
        """Of a year's fishing at a rate of 1."""
        economics, years = self.plan.economics, self.basis.years["pattern"]
        assert economics is not None
        if economics.cost_share is None:
            return economics.cost or 0.0
        return economics.cost_share * self.mean("revenue", years) / self.mean("rate", years)

    @cached_property
    def mey(self) -> float:
        """The rate that maximises revenue − cost × rate at equilibrium.

        With a discount rate, it is the one from which no change would raise the present value of all profit
        to come: the golden rule of Clark and Munro (1975).
        """
        assert self.plan.economics is not None
        factor = 1 / (1 + self.plan.economics.discount_rate)
        if factor == 1:
            return self.search.peak(
                "mey", lambda rate: self.steady(rate)["revenue"] - self.cost * rate, self.span
            )
        worth = Compiled(discounted_revenue, self.future, 3)

        def gain(rate: float) -> float:
            slope = slope_of(lambda new: float(worth(np.array([rate, new, factor]))), self.span.usual)
            return slope(rate) - self.cost

        return self.search.root("mey", gain, self.span)

    @cached_property
    def spawning_ratio(self) -> float:
        """F35%: the rate that leaves a given share of the spawners per recruit of no fishing at all."""
        unfished, ratio = self.unfished_average["spawners"], self.plan.settings.spawning_ratio
        return self.search.root(
            "spawning_ratio", lambda rate: self.steady_average(rate)["spawners"] / unfished - ratio, self.span
        )

    @cached_property
    def f_max(self) -> float:
        return self.search.peak("f_max", lambda rate: self.steady_average(rate)["yield"], self.span)

    @cached_property
    def f_tenth(self) -> float:
        """F0.1: where yield per recruit rises a tenth as fast as it does at first."""
        slope = slope_of(lambda rate: self.steady_average(rate)["yield"], self.span.usual)
        return self.search.root("f_0.1", lambda rate: slope(rate) - 0.1 * slope(0.0), self.span)

    def _natural_mortality(self) -> float:
        assert self.plan.overfishing is not None
        given, model, future = self.plan.overfishing.natural_mortality, self.plan.model, self.future
        if isinstance(given, str):
            values = dict(zip(model.parameters.names, self.outlook.values, strict=True))
            return float((model.fixed_values | values)[given])
        if given is not None:
            return given
        rates, shape = future.rates, future.roles.shape
        seasons = np.ones((1, future.roles.seasons, 1, 1, 1))
        yearly = (rates.natural_mortality * rates.season_length * seasons).sum(1)
        each = rates.spawning_output
        if self.plan.spawners == "mature_male_biomass" and future.derived.males is not None:
            each = rates.weight * rates.maturity * future.derived.males
        spawners = self.outlook.state[: np.prod(shape)].reshape(shape) * each.mean(1)
        return float((yearly * spawners).sum() / spawners.sum())

    @cached_property
    def target(self) -> Target:
        return self.target_of(None)

    def target_of(self, areas: np.ndarray | None) -> Target:
        """The rate is that of the whole stock, and the rest are those of the areas."""
        plan, roles = self.plan, self.basis.roles
        if plan.target == "reference_years":
            assert plan.reference_years is not None
            levels = (
                self.mean(name, plan.reference_years, areas) for name in ("biomass", "exploitation_rate")
            )
            return Target(self.mean("rate", plan.reference_years), *levels)
        if plan.target == "tier_4":
            assert plan.overfishing is not None
            pattern = joint_rate([self.future.habits.rates[name] for name in roles.managed]).ravel()
            rate = self.basis.rate_scale(pattern).rate(plan.overfishing.gamma * self._natural_mortality())
            outcome = Outcome(self.steady_average(rate).values, roles, areas)
            return Target(rate, self.mean("biomass", plan.proxy_years, areas), outcome["exploitation_rate"])
        rate = getattr(self, plan.target)
        steady = self.steady_average if plan.target in _PER_RECRUIT else self.steady
        outcome = Outcome(steady(rate).values, roles, areas)
        return Target(rate, outcome["biomass"], outcome["exploitation_rate"])

    def is_reached(self, point: str) -> bool:
        """False for a point that has been searched for, and lies beyond every rate that the model allows."""
        root, summit = self.search.roots.get(point), self.search.summits.get(point)
        return (root is None or root.end != "highest") and (summit is None or summit.reached)

    @property
    def equilibrium_points(self) -> list[str]:
        plan = self.plan
        names = [
            "unfished",
            "recent",
            "msy",
            *["msy_by_area"] * plan.msy_by_area,
            *["mey"] * bool(plan.economics),
        ]
        return [*names, "spawning_ratio", "f_0.1", *["f_max"] * self.related]

    def _msy_by_area(self) -> Rows:
        """The greatest yield when every area has a rate of its own."""
        steady, areas = self._equilibria(self.future, each_area=True), self.basis.grid.areas
        spans = [Range(*each) for each in zip(*self.future.highest_rates(each_area=True), strict=True)]
        rates = self.search.summit("msy_by_area", lambda rates: steady(*rates)["yield"], spans)
        outcome = steady(*rates)
        for name in ("exploitation_rate", "yield", "biomass", "recruitment"):
            yield Label("msy_by_area", name), outcome[name]
        yield Label("msy_by_area", "depletion"), outcome["biomass"] / self.unfished["biomass"]
        for name, values in (
            ("rate", rates),
            *((name, outcome.by_area(name)) for name in ("biomass", "yield")),
        ):
            yield from (
                (Label("msy_by_area", name, area), each) for area, each in zip(areas, values, strict=True)
            )

    def equilibrium_rows(self, point: str) -> Rows:
        """Raises KeyError unless it is one of `equilibrium_points`."""
        if point not in self.equilibrium_points:
            raise KeyError(point)
        if point == "msy_by_area":
            yield from self._msy_by_area()
            return
        grid, roles, average = self.basis.grid, self.basis.roles, point in _PER_RECRUIT
        unfished = self.unfished_average if average else self.unfished
        outcome, each = unfished, self.unfished_average
        if point != "unfished":
            name = "f_tenth" if point == "f_0.1" else point
            rate = float(self.future.habits.recent_rate) if point == "recent" else getattr(self, name)
            outcome, each = (self.steady_average if average else self.steady)(rate), self.steady_average(rate)
        values = self.describe(outcome, each, unfished)
        yield from ((Label(point, name), value) for name, value in values.items())
        if len(grid.areas) > 1:
            for name in ("biomass", "yield"):
                for area, value in zip(grid.areas, outcome.by_area(name), strict=True):
                    yield Label(point, name, area=area), value
        fished = sorted(
            {season for name in roles.managed for season in self.future.rates.fleets[name].seasons}
        )
        if len(fished) > 1 and point != "unfished":
            rates, yields = outcome.rate_by_season, outcome.of_fleets("landed", roles.managed).sum(-1)
            for season in fished:
                yield Label(point, "rate", season=grid.seasons[season]), rates[season]
                yield Label(point, "yield", season=grid.seasons[season]), yields[season]

    def describe(self, outcome: Outcome, per_recruit: Outcome, unfished: Outcome) -> dict[str, float]:
        """An equilibrium. Figures per recruit come from one at average recruitment, which cannot collapse."""
        names, recruits = (
            ("rate", "exploitation_rate", "yield", "biomass", "recruitment"),
            per_recruit["recruitment"],
        )
        values = {name: float(outcome[name]) for name in names} | {
            "depletion": outcome["biomass"] / unfished["biomass"],
            "spawning_ratio": per_recruit["spawners"] / self.unfished_average["spawners"],
            "yield_per_recruit": per_recruit["yield"] / recruits,
            "spawners_per_recruit": per_recruit["spawners"] / recruits,
        }
        if self.plan.economics is not None:
            values["profit"] = outcome["revenue"] - self.cost * values["rate"]
        return values
