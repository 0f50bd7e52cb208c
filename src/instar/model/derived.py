"""The series that are reported with standard errors: biomass, recruitment, exploitation and depletion."""

from typing import Literal

import numpy as np
from pydantic import Field

from instar.model import arrays as xp
from instar.model.arrays import Array, pytree, static
from instar.model.grid import AREA, CATEGORY, SEASON, on_axis
from instar.model.history import History, per_area
from instar.model.observations import Setting
from instar.model.observations.measures import Measure, Measured
from instar.model.settings import Key, Labels


class QuantitySettings(Measured):
    """A series of your own to report. It replaces a standard one of the same name."""

    seasons: Labels = Field(
        [], description="By default the first. Several are averaged, or for a catch added up."
    )
    categories: Labels = Field([], description="By default, all.")
    units: Literal["weight", "numbers"] = Field("weight", description="Whether it weighs or counts animals.")

    def build(self, key: Key, setting: Setting) -> "Declared":
        context = setting.context
        seasons = context.scope(SEASON, self.seasons or [context.grid.seasons[0]], key / "seasons")
        measure = self.measure(
            tuple(np.flatnonzero(seasons).tolist()), "start", self.units == "weight", key, setting
        )
        return Declared(
            measure, on_axis(CATEGORY, context.scope(CATEGORY, self.categories, key / "categories")) * 1.0
        )


@pytree
class Declared:
    measure: Measure
    categories: Array

    def __call__(self, history: History) -> Array:
        by_season = per_area(self.measure(history) * self.categories)
        return by_season.sum(SEASON, keepdims=True) / (
            1 if self.measure.at == "catch" else len(self.measure.seasons)
        )


def _with_total(series: Array) -> Array:
    """From five axes to (year, area), with the sum of the areas first if there are several."""
    series = series.sum(SEASON)[..., 0, 0]
    return series if series.shape[1] == 1 else xp.concatenate([series.sum(1, keepdims=True), series], axis=1)


@pytree
class Derived:
    """`main_fleet` is the first that fishes. `males` marks the male categories, if there are any."""

    spawning_name: str = static()
    main_fleet: str | None = static()
    males: Array
    declared: dict[str, Declared]

    def exploitable_biomass(self, history: History) -> Array:
        """What the main fleet could keep just before it fishes, averaged over its seasons, by area."""
        assert self.main_fleet is not None
        calendar, seasons = history.rates.calendar, history.rates.fleets[self.main_fleet].seasons
        points = tuple((calendar.stretch_of(season).fishing_step or 0,) for season in seasons)
        seen = Measure(seasons, points, self.main_fleet, "retained", True)(history)
        return per_area(seen).mean(SEASON, keepdims=True)

    def series(self, history: History, unfished_spawning: Array) -> dict[str, Array]:
        """Each series on axes (year, area). With several areas, the first column is the whole stock."""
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
        series = {name: _with_total(each) for name, each in totals.items()}
        if self.main_fleet is not None:
            series["exploitation_rate"] = xp.ratio(series["landings"], series["exploitable_biomass"])
        shape = (1, 1, history.start.shape[AREA - 1], 1, 1)
        unfished = _with_total(xp.broadcast_to(unfished_spawning, shape))
        series["depletion"] = xp.ratio(series[self.spawning_name], unfished)
        series[f"unfished_{self.spawning_name}"] = unfished
        return series | {name: _with_total(each(history)) for name, each in self.declared.items()}
