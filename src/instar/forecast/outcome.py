"""What a year of fishing gave: the one record that the past, equilibria, projections and closed loops share."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.derived import Derived
from instar.model.equilibrium import Shape
from instar.model.grid import SEASON
from instar.model.history import History, per_area
from instar.model.rates import Fleet, Part

ONE = np.ones((1, 1, 1, 1, 1))
EXPLOITABLE = "exploitable_biomass"
AVAILABLE = "available_biomass"
"""Exploitable biomass under the size limits in force. All other quantities keep the gear that they began with."""


@dataclass(frozen=True)
class Roles:
    """Which fleets are managed, and the reported quantities that advice is given in.

    Attributes:
        counted: For each fishing fleet, the part of its catch that a quota or a ratio counts.
        landing: The fleets that land anything. A quota is the catch of those that are managed.
        quantities: All that are measured, among them `biomass`, `exploited` and `spawners`.
    """

    fishing: tuple[str, ...]
    counted: tuple[Part, ...]
    managed: tuple[str, ...]
    landing: tuple[str, ...]
    biomass: str
    exploited: str
    spawners: str
    quantities: tuple[str, ...]
    seasons: int
    shape: Shape

    @cached_property
    def with_quota(self) -> tuple[str, ...]:
        return tuple(name for name in self.managed if name in self.landing)

    def positions(self, fleets: Iterable[str]) -> list[int]:
        return [self.fishing.index(name) for name in fleets]

    @cached_property
    def layout(self) -> dict[str, tuple[slice, tuple[int, ...]]]:
        """Where each part of an outcome lies in its row, and its shape, in which the area comes last."""
        fleets, (areas, categories, _) = len(self.fishing), self.shape
        shapes = {
            "quantities": (len(self.quantities), areas),
            "recruits": (areas,),
            "revenue": (areas,),
            "dead": (fleets, areas),
            "landed": (fleets, self.seasons, areas),
            "caught": (fleets, self.seasons, areas),
            "numbers": (fleets, self.seasons, areas),
            "rates": (fleets, self.seasons, categories, areas),
        }
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()]).tolist()
        spans = map(slice, [0, *ends], ends)
        return {name: (span, shape) for (name, shape), span in zip(shapes.items(), spans, strict=False)}

    @cached_property
    def width(self) -> int:
        return self.layout["rates"][0].stop

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """The places in a row that add up to each total of an `Outcome`, on axes (term, area)."""
        at = {
            name: np.arange(span.start, span.stop).reshape(shape)
            for name, (span, shape) in self.layout.items()
        }
        managed, with_quota = self.positions(self.managed), self.positions(self.with_quota)
        terms = {
            "yield": at["landed"][managed],
            "taken": at["caught"][with_quota],
            "taken_numbers": at["numbers"][with_quota],
            "landings": at["landed"],
            "dead": at["dead"],
            "recruitment": at["recruits"],
            "revenue": at["revenue"],
        }
        for role in ("biomass", "exploited", "spawners"):
            terms[role] = at["quantities"][self.quantities.index(getattr(self, role))]
        return {name: each.reshape(-1, self.shape[0]) for name, each in terms.items()}

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, which would otherwise alter the key that a compiled program is kept under."""
        return {each.name: getattr(self, each.name) for each in fields(self)}


def in_all_seasons(array: Array, seasons: tuple[int, ...], count: int) -> Array:
    """An array over some seasons, with zeros in the others."""
    places = np.eye(count)[list(seasons)]
    return (array[:, :, None] * places[:, :, None, None, None]).sum(1)


def fleet_rate(history: History, name: str, seasons: int) -> Array:
    own = history.rates.fleets[name].seasons
    return in_all_seasons(history.rate(name, own), own, seasons)


class _SeenWith:
    """A history as other gear would have seen it. What the fleets did to the stock is unchanged."""

    def __init__(self, history: History, gear: dict[str, Fleet]) -> None:
        self._history, self.rates = history, replace(history.rates, fleets=gear)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._history, name)


def measured(
    history: History,
    derived: Derived,
    names: tuple[str, ...],
    gear: dict[str, Fleet] | None = None,
    unfished_spawning: Array = None,
) -> Array:
    """Reported quantities on axes (quantity, year, area). Those of the stock are seen with `gear`, if given."""
    years, areas = history.start.shape[:2]
    seen = history if gear is None else cast(History, _SeenWith(history, gear))
    fleet = derived.main_fleet if any("landings" in derived.ingredients(name) for name in names) else None
    unfished = ONE if unfished_spawning is None else unfished_spawning
    standard = replace(derived, main_fleet=fleet).standard(history, unfished)

    def series(name: str) -> Array:
        own = EXPLOITABLE if name == AVAILABLE else name
        if own in derived.sums:
            return derived.sums[own](series)
        declared = derived.declared.get(own)
        source = history if name == AVAILABLE or (declared and declared.measure.at == "catch") else seen
        if declared is not None:
            return declared(source)[:, 0, :, 0, 0]
        if own == EXPLOITABLE:
            return derived.exploitable_biomass(source)[:, 0, :, 0, 0]
        return standard[name]

    return xp.stack([xp.broadcast_to(series(name), (years, areas)) for name in names])


def outcomes(history: History, quantities: Array, price: Array, roles: Roles) -> Array:
    """A row for each year, which `Outcome` reads. `quantities` are those that `measured` gives."""
    years, areas, categories, _ = history.start.shape
    by_fleet: dict[str, list[Array]] = {name: [] for name in ("dead", "landed", "caught", "numbers", "rates")}
    revenue: Any = 0.0
    for name, part in zip(roles.fishing, roles.counted, strict=True):
        fleet = history.rates.fleets[name]
        weight, gear, prices = xp.along((history.rates.weight, fleet, price), SEASON, fleet.seasons)
        met = history.exposed(fleet.seasons) * history.rate(name, fleet.seasons)
        kept, counted = met * gear.share("retained") * weight, met * gear.share(part)
        for key, animals in (("landed", kept), ("caught", counted * weight), ("numbers", counted)):
            by_fleet[key].append(in_all_seasons(per_area(animals), fleet.seasons, roles.seasons))
        by_fleet["dead"].append(per_area(met * gear.share("dead") * weight).sum(SEASON))
        rate = fleet_rate(history, name, roles.seasons)
        by_fleet["rates"].append(
            xp.broadcast_to(rate, (years, roles.seasons, areas, categories, 1)).swapaxes(2, 3)
        )
        if name in roles.managed:
            revenue = revenue + per_area(kept * prices).sum(SEASON)
    parts = [quantities.swapaxes(0, 1), history.recruits(), revenue]
    parts += [each for key in by_fleet for each in by_fleet[key]]
    return xp.concatenate([part.reshape(years, -1) for part in parts], axis=1)


class Outcome:
    """One row of `outcomes`, or many. Index it by a name for the total of its `areas`.

    "yield" is what the managed fleets land, and "taken" what they catch of the part that a quota counts.
    "rate" is their joint rate in the area and category where it is highest, added over seasons.
    """

    def __init__(self, values: np.ndarray, roles: Roles, areas: np.ndarray | None = None) -> None:
        self.values, self.roles, self.areas = values, roles, areas

    def part(self, name: str) -> np.ndarray:
        """A part of `Roles.layout`."""
        span, shape = self.roles.layout[name]
        part = self.values[..., span].reshape(*self.values.shape[:-1], *shape)
        return part if self.areas is None else part * self.areas

    def of_fleets(self, name: str, fleets: Iterable[str]) -> np.ndarray:
        """A part, added over some fleets."""
        axis = self.values.ndim - 1
        return self.part(name).take(self.roles.positions(fleets), axis).sum(axis)

    def by_area(self, name: str) -> np.ndarray:
        total = self.values.take(self.roles.columns[name], -1).sum(-2)
        return total if self.areas is None else total * self.areas

    def quantity(self, name: str) -> np.ndarray:
        """A reported quantity, by area."""
        return self.part("quantities")[..., self.roles.quantities.index(name), :]

    @property
    def rate_by_season(self) -> np.ndarray:
        return self.of_fleets("rates", self.roles.managed).max((-2, -1))

    def __getitem__(self, name: str) -> Any:
        if name == "rate":
            return self.rate_by_season.sum(-1)
        if name == "exploitation_rate":
            return xp.ratio(self["landings"], self["exploited"])
        return self.by_area(name).sum(-1)
