"""Where a stock stands against its reference points, under one vector of parameters."""

from functools import cached_property

import numpy as np

from instar.advice.zones import zone_rows
from instar.forecast.basis import YARDSTICK, Basis
from instar.forecast.prospects import Prospects
from instar.forecast.reference_points import Label, ReferencePoints, Rows, over
from instar.forecast.solving import Search
from instar.model import arrays as xp

_OF_THE_TARGET = ("target", "limit", "overfishing_limit")


class Status:
    def __init__(self, basis: Basis, theta: np.ndarray, search: Search, variant: int | None = None) -> None:
        self.basis, self.plan, self.theta = basis, basis.plan, theta
        self.points = ReferencePoints(basis, basis.outlook(theta), search, variant)

    def prospects(self, variant: int) -> Prospects:
        everywhere = np.ones(len(self.basis.grid.areas), dtype=bool)
        return Prospects(self.basis.stock(self.points.outlook, variant), self.points, everywhere)

    @cached_property
    def biomass(self) -> float:
        """That of the basis's `current_year`. No change to the future alters it."""
        return self.prospects(YARDSTICK).biomass

    @cached_property
    def never_fished(self) -> np.ndarray:
        return self.basis.never_fished(self.theta)

    @property
    def recent_catch(self) -> float:
        return self.points.mean("yield", self.basis.years["fishing"])

    def _status(self) -> Rows:
        points, years = self.points, self.plan.reference_years
        target, past, now = points.target, points.past, -1 if self.basis.before_fishing else -2
        at_msy, rate, exploitation = (
            points.steady(points.msy),
            past["rate"][-2],
            past["exploitation_rate"][-2],
        )
        # Beyond the rates that the model allows, a ratio to MSY would be set by where the search was stopped.
        if_msy = 1.0 if points.is_reached("msy") else np.nan
        values = {
            "biomass": self.biomass,
            "biomass_over_target": over(self.biomass, target.biomass),
            "biomass_over_msy": if_msy * over(self.biomass, at_msy["biomass"]),
            "depletion": self.biomass / points.unfished["biomass"],
            "dynamic_depletion": over(past["biomass"][now], self.never_fished[now]),
            "rate": rate,
            "rate_over_target": over(rate, target.rate),
            "exploitation_rate": exploitation,
            "exploitation_over_msy": if_msy * over(exploitation, at_msy["exploitation_rate"]),
        }
        if years is not None:
            values["biomass_over_reference"] = over(self.biomass, points.mean("biomass", years))
            values["exploitation_over_reference"] = over(
                exploitation, points.mean("exploitation_rate", years)
            )
            for name in ("rate", "exploitation_rate", "yield", "biomass"):
                yield Label("reference_years", name), points.mean(name, years)
        yield from ((Label("status", name), value) for name, value in values.items())
        yield from ((Label("target", name), value) for name, value in vars(target).items())
        yield Label("limit", "biomass"), self.plan.settings.limit * target.biomass

    def rows(self) -> Rows:
        for point in self.points.equilibrium_points:
            yield from self.points.equilibrium_rows(point)
        yield from self._status()
        if len(self.basis.grid.areas) > 1:
            yield from zone_rows(self.prospects(YARDSTICK), self.prospects(self.basis.reference))
        if self.plan.overfishing is not None:
            yield from self.prospects(self.basis.reference).limit_rows(self.plan.overfishing)

    def is_reached(self, point: str, quantity: str) -> bool:
        """Whether a row or a series rests only on reference points that were found."""
        if point in _OF_THE_TARGET or quantity.endswith("_over_target"):
            point = self.plan.target
        return self.points.is_reached("msy" if quantity.endswith("_over_msy") else point)

    def series(self) -> dict[str, np.ndarray]:
        """By year, from the first to the last."""
        past, target, years = self.points.past, self.points.target, self.plan.reference_years
        biomass = past["biomass"]
        series = {
            "biomass": biomass,
            "dynamic_unfished_biomass": self.never_fished,
            "dynamic_depletion": xp.ratio(biomass, self.never_fished),
            "biomass_over_target": biomass * over(1.0, target.biomass),
            "rate_over_target": past["rate"] * over(1.0, target.rate),
            "exploitation_over_target": past["exploitation_rate"] * over(1.0, target.exploitation_rate),
        }
        if years is not None:
            series["biomass_over_reference"] = biomass * over(1.0, self.points.mean("biomass", years))
        return {name: values[self.basis.grid.reported] for name, values in series.items()}

    def values(self) -> np.ndarray:
        """All the rows and series, end to end."""
        return np.concatenate([[value for _, value in self.rows()], *self.series().values()])
