"""The series that are reported with standard errors: biomass, recruitment, exploitation and depletion.

Each either adds up over areas, or is the ratio of two that do.
"""

from collections.abc import Callable
from dataclasses import field
from functools import reduce
from typing import Literal

import numpy as np

from instar.model import arrays as xp
from instar.model.arrays import Array, pytree, static
from instar.model.grid import AREA, SEASON
from instar.model.history import History, per_area
from instar.model.observations.measures import Measure

Unit = Literal["weight", "animals", "eggs", ""]
DENSITY_MORTALITY = "mortality_from_density"
_PARTS = ("[numerator]", "[denominator]")


def parts_of_ratio(name: str) -> tuple[str, str]:
    """The names under which the two parts of a declared ratio add up over areas."""
    return name + _PARTS[0], name + _PARTS[1]


def ratio_with_part(name: str) -> str | None:
    """The declared ratio that a series is one part of, if any."""
    return next((name.removesuffix(part) for part in _PARTS if name.endswith(part)), None)


@pytree
class Declared:
    """A measure of the stock. `categories` and `areas` are 1 for those that count."""

    measure: Measure
    categories: Array
    areas: Array

    def __call__(self, history: History) -> Array:
        by_season = per_area(self.measure(history) * self.categories) * self.areas
        return by_season.sum(SEASON, keepdims=True) / (
            1 if self.measure.at == "catch" else len(self.measure.seasons)
        )


@pytree
class Sum:
    """Other series added up and multiplied by a factor, in some areas."""

    terms: tuple[str, ...] = static()
    factor: Array
    areas: Array

    def __call__(self, series: Callable[[str], Array]) -> Array:
        """`series` gives each term on axes (year, area), which are those of the result."""
        return sum(map(series, self.terms)) * (self.factor * self.areas)[:, 0, :, 0, 0]


def _by_area(series: Array) -> Array:
    """From five axes to (year, area)."""
    return series.sum(SEASON)[..., 0, 0]


def _with_total(series: Array) -> Array:
    """With the sum of the areas first, if there are several."""
    return series if series.shape[1] == 1 else xp.concatenate([series.sum(1, keepdims=True), series], axis=1)


def _mortality_from_density(history: History) -> dict[str, Array]:
    """The parts of its mean rate, over all animals and the whole year."""
    rates = history.rates
    if rates.density_dependence is None:
        return {}
    numbers = history.at_density_points(rates.calendar.seasons)
    at_risk = numbers * rates.season_length
    parts = per_area(at_risk * rates.density_dependence.mortality(numbers)), per_area(at_risk)
    return dict(zip(parts_of_ratio(DENSITY_MORTALITY), parts, strict=True))


@pytree
class Derived:
    """`main_fleet` is the first that fishes. `males` marks the male categories, if there are any.

    `sums` has those that the model file declares, and the `parts_of_ratio` of each ratio that it declares.
    """

    spawning_name: str = static()
    main_fleet: str | None = static()
    males: Array
    declared: dict[str, Declared]
    sums: dict[str, Sum] = field(default_factory=dict)

    @property
    def standard_units(self) -> dict[str, Unit]:
        """Of the standard series that add up over areas."""
        spawning: Unit = "eggs" if self.spawning_name == "egg_production" else "weight"
        weighed = ["mature_male_biomass"] * (self.males is not None) + ["total_biomass"]
        weighed += ["exploitable_biomass", "landings"] * (self.main_fleet is not None)
        units: dict[str, Unit] = {self.spawning_name: spawning, **dict.fromkeys(weighed, "weight")}
        return units | {"recruitment": "animals", f"unfished_{self.spawning_name}": spawning}

    @property
    def standard_ratios(self) -> dict[str, tuple[str, str]]:
        fished = {"exploitation_rate": ("landings", "exploitable_biomass")} if self.main_fleet else {}
        return fished | {"depletion": (self.spawning_name, f"unfished_{self.spawning_name}")}

    @property
    def own_names(self) -> list[str]:
        """Those that the model file declares."""
        return list(dict.fromkeys([*self.declared, *(ratio_with_part(name) or name for name in self.sums)]))

    @property
    def own_amounts(self) -> list[str]:
        """Those of them that add up over areas."""
        return [*self.declared, *(name for name in self.sums if not ratio_with_part(name))]

    def ingredients(self, name: str) -> set[str]:
        """The series that are measured, and not summed, to give this one."""
        if name not in self.sums:
            return {name}
        return {each for term in self.sums[name].terms for each in self.ingredients(term)}

    def needs_unfished(self, names: tuple[str, ...]) -> bool:
        return any(f"unfished_{self.spawning_name}" in self.ingredients(name) for name in names)

    def unit(self, name: str) -> Unit:
        """Empty for a ratio."""
        if name in self.declared:
            return "weight" if self.declared[name].measure.by_weight else "animals"
        return self.unit(self.sums[name].terms[0]) if name in self.sums else self.standard_units.get(name, "")

    def areas_of(self, name: str) -> Array:
        """1 for the areas that a series covers, on the five axes; None for all."""
        areas = self._covered(name)
        return None if np.all(areas) else areas

    def _covered(self, name: str) -> Array:
        """A sum has the areas of any of its terms, and a ratio those of both its parts."""
        above, below = parts_of_ratio(name)
        if above in self.sums:
            return self._covered(above) * self._covered(below)
        if name in self.sums:
            own = self.sums[name]
            return own.areas * reduce(np.maximum, map(self._covered, own.terms))
        return self.declared[name].areas if name in self.declared else 1.0

    def exploitable_biomass(self, history: History) -> Array:
        """What the main fleet could keep just before it fishes, averaged over its seasons, by area."""
        assert self.main_fleet is not None
        calendar, seasons = history.rates.calendar, history.rates.fleets[self.main_fleet].seasons
        points = tuple((calendar.stretch_of(season).fishing_step or 0,) for season in seasons)
        seen = Measure(seasons, points, self.main_fleet, "retained", True)(history)
        return per_area(seen).mean(SEASON, keepdims=True)

    def standard(self, history: History, unfished_spawning: Array) -> dict[str, Array]:
        """The standard series that add up over areas, on axes (year, area)."""
        rates = history.rates
        totals = {self.spawning_name: history.spawning()}
        if self.males is not None:
            mature = history.at_spawning(rates.weight * rates.maturity * self.males)
            totals["mature_male_biomass"] = mature.mean(SEASON, keepdims=True)
        totals["total_biomass"] = per_area(history.start[:, None] * rates.weight[:, :1])
        totals["recruitment"] = history.recruits()
        if self.main_fleet is not None:
            totals["exploitable_biomass"] = self.exploitable_biomass(history)
            landed = [history.catch_weight(name) for name, fleet in rates.fleets.items() if fleet.seasons]
            totals["landings"] = sum(each.sum(SEASON, keepdims=True) for each in landed)
        shape = (1, 1, history.start.shape[AREA - 1], 1, 1)
        totals[f"unfished_{self.spawning_name}"] = xp.broadcast_to(unfished_spawning, shape)
        return {name: _by_area(each) for name, each in totals.items()}

    def _own(self, history: History, standard: dict[str, Array]) -> dict[str, Array]:
        own = {name: _by_area(each(history)) for name, each in self.declared.items()}
        own |= {name: _by_area(each) for name, each in _mortality_from_density(history).items()}

        def series(name: str) -> Array:
            return self.sums[name](series) if name in self.sums else (standard | own)[name]

        return own | {name: series(name) for name in self.sums}

    def amounts(self, history: History, unfished_spawning: Array) -> dict[str, Array]:
        """All that adds up over areas, on axes (year, area). That includes the parts of declared ratios."""
        standard = self.standard(history, unfished_spawning)
        return standard | self._own(history, standard)

    def series(self, history: History, unfished_spawning: Array) -> dict[str, Array]:
        """Each series on axes (year, area). With several areas, the first column is the whole stock."""
        standard = self.standard(history, unfished_spawning)
        series, own = (
            {name: _with_total(each) for name, each in group.items()}
            for group in (standard, self._own(history, standard))
        )
        series |= {
            name: xp.ratio(series[above], series[below])
            for name, (above, below) in self.standard_ratios.items()
        }
        for name, each in own.items():
            if (ratio := ratio_with_part(name)) is None:
                series[name] = each
            else:
                above, below = (own[part] for part in parts_of_ratio(ratio))
                series[ratio] = xp.where((below == 0) & (above != 0), np.nan, xp.ratio(above, below))
        return series
