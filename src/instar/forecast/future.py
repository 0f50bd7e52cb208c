"""The rates that stand for the future, and what one year or an equilibrium under them gives.

Everything here is a pure function of a pytree and a vector, so it runs on NumPy or compiled.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from instar.model import arrays as xp
from instar.model.arrays import Array, pytree, static
from instar.model.derived import Derived
from instar.model.equilibrium import Shape, equilibrium
from instar.model.grid import AREA, CATEGORY, SEASON
from instar.model.history import History, per_area
from instar.model.population import run
from instar.model.processes import State
from instar.model.rates import Fleet, Rates

ONE = np.ones((1, 1, 1, 1, 1))
BY_AREA = ("biomass", "exploited", "spawners", "recruitment", "yield", "landings", "dead", "revenue")


@dataclass(frozen=True)
class Roles:
    """Which fleets are managed, which land a catch, and the reported quantities that advice is given in."""

    fishing: tuple[str, ...]
    managed: tuple[str, ...]
    landing: tuple[str, ...]
    biomass: str
    exploited: str
    spawners: str
    seasons: int
    reported: tuple[int, ...]
    shape: Shape


@pytree
class Future:
    """One year's rates, in which the managed fleets fish at a rate of 1 and the others at their average.

    Attributes:
        catches: By fleet, season and area: the average, or if managed, per unit of managed landings.
        gear: The fleets with which biomass is measured, so that a new size limit does not redefine it.
    """

    roles: Roles = static()
    rates: Rates
    average_recruitment: Array
    catches: dict[str, Array]
    pools: dict[str, Array]
    gear: dict[str, Fleet]
    derived: Derived
    price: Array

    def at_rate(self, rate: Array) -> Rates:
        fleets = self.rates.fleets
        return self.rates.with_fleets(rate={name: rate * fleets[name].rate for name in self.roles.managed})

    def at_average_recruitment(self) -> "Future":
        return replace(self, rates=self.rates.with_recruitment(relation=None, mean=self.average_recruitment))

    def without_fishing(self) -> "Future":
        return replace(self, rates=_scaled(self.rates, self.roles.fishing, 0.0))

    def taking(self, rates: Rates, names: tuple[str, ...], factor: Array) -> Rates:
        """The rates with some fleets driven by a multiple of their `catches`."""
        fleets = dict(rates.fleets)
        for name in names:
            fleet = self.rates.fleets[name]
            # A catch gives one rate for all categories, so their differences move into the selectivity.
            by_category = xp.ratio(fleet.rate, fleet.rate.max(CATEGORY, keepdims=True))
            varies = fleet.rate.shape[CATEGORY] > 1
            fleets[name] = replace(
                fleet,
                selectivity=fleet.selectivity * by_category if varies else fleet.selectivity,
                rate=None,
                catch=factor * self.catches[name],
                pool=self.pools[name],
                catch_part="retained" if name in self.roles.landing else "total",
                catch_in_numbers=False,
            )
        return replace(rates, fleets=fleets)


def _scaled(rates: Rates, names: tuple[str, ...], factor: float) -> Rates:
    return rates.with_fleets(rate={name: factor * rates.fleets[name].rate for name in names})


def in_all_seasons(array: Array, seasons: tuple[int, ...], count: int) -> Array:
    """An array over some seasons, with zeros in the others."""
    places = np.eye(count)[list(seasons)]
    return (array[:, :, None] * places[:, :, None, None, None]).sum(1)


def rate_by_season(rates: list[Array]) -> Array:
    """The joint rate of some fleets in the area and category where it is highest, on axes (year, season)."""
    joint: Any = sum(rates)
    return joint.max((2, 3, 4))


def fleet_rate(history: History, name: str, roles: Roles) -> Array:
    seasons = history.rates.fleets[name].seasons
    return in_all_seasons(history.rate(name, seasons), seasons, roles.seasons)


def measured(history: History, derived: Derived, roles: Roles) -> list[Array]:
    """Biomass, exploited biomass and spawners, each on axes (year, area)."""
    wanted = (roles.biomass, roles.exploited, roles.spawners)
    declared = {name: each for name, each in derived.declared.items() if name in wanted}
    series = replace(derived, main_fleet=None, declared=declared).series(history, ONE)
    if "exploitable_biomass" in wanted and "exploitable_biomass" not in series:
        series["exploitable_biomass"] = derived.exploitable_biomass(history)[:, 0, :, 0, 0]
    return [series[name][:, -roles.shape[0] :] for name in wanted]


def outcomes(history: History, measures: list[Array], price: Array, roles: Roles) -> Array:
    """A row for each year, which `Outcome` reads."""
    landed, dead, revenue = {}, {}, []
    for name in roles.fishing:
        fleet = history.rates.fleets[name]
        weight, gear, prices = xp.along((history.rates.weight, fleet, price), SEASON, fleet.seasons)
        met = history.exposed(fleet.seasons) * history.rate(name, fleet.seasons) * weight
        kept = met * gear.share("retained")
        landed[name] = in_all_seasons(per_area(kept), fleet.seasons, roles.seasons)
        dead[name] = per_area(met * gear.share("dead")).sum(SEASON, keepdims=True)
        revenue += [per_area(kept * prices).sum(SEASON, keepdims=True)] if name in roles.managed else []
    managed: Any = sum(landed[name] for name in roles.managed)
    totals: list[Any] = [history.recruits(), managed, sum(landed.values()), sum(dead.values()), sum(revenue)]
    rate = rate_by_season([fleet_rate(history, name, roles) for name in roles.managed])
    return xp.concatenate(
        [
            *measures,
            *(each.sum(SEASON)[..., 0, 0] for each in totals),
            managed.sum(AREA)[..., 0, 0],
            xp.broadcast_to(rate, (len(managed), roles.seasons)),
            *(each.sum(AREA)[..., 0, 0] for each in dead.values()),
        ],
        axis=1,
    )


class Outcome:
    """One row of `outcomes`, or many. Index it by a name in `BY_AREA` for the whole stock."""

    def __init__(self, values: np.ndarray, roles: Roles) -> None:
        seasons = len(BY_AREA) * roles.shape[0]
        rates, fleets = seasons + roles.seasons, seasons + 2 * roles.seasons
        self.width = fleets + len(roles.fishing)
        self.values = values[..., : self.width]
        self._areas = values[..., :seasons].reshape(*values.shape[:-1], len(BY_AREA), -1)
        self.yield_by_season, self.rate_by_season = values[..., seasons:rates], values[..., rates:fleets]
        self.dead_by_fleet = values[..., fleets : self.width]

    def by_area(self, name: str) -> np.ndarray:
        return self._areas[..., BY_AREA.index(name), :]

    def __getitem__(self, name: str) -> Any:
        if name == "rate":
            return self.rate_by_season.sum(-1)
        if name == "exploitation_rate":
            return xp.ratio(self["landings"], self["exploited"])
        return self.by_area(name).sum(-1)


def _one_year(future: Future, rates: Rates, state: State) -> tuple[Array, State]:
    history = run(rates, state, 1)
    gear = {
        part: {n: getattr(f, part) for n, f in future.gear.items()} for part in ("selectivity", "retention")
    }
    measures = measured(replace(history, rates=rates.with_fleets(**gear)), future.derived, future.roles)
    return outcomes(history, measures, future.price, future.roles)[0], history.final


def steady(future: Future, vector: Array) -> Array:
    """The outcome at equilibrium under the rate `vector[0]`."""
    rates = future.at_rate(vector[0])
    numbers, _, share = equilibrium(rates, future.roles.shape)
    rates = rates.with_recruitment(relation=None, mean=rates.recruitment.mean * share)
    return _one_year(future, rates, State(numbers))[0]


def flat_state(state: State) -> Array:
    return xp.concatenate([each.ravel() for each in (state.numbers, state.spawning) if each is not None])


@dataclass(frozen=True)
class Year:
    """From (catch or rate, recruitment multipliers by area, `flat_state`) to (outcome, next state)."""

    kind: Literal["catch", "rate"]
    other_fleets: Literal["rate", "catch", "none"]

    def __call__(self, future: Future, vector: Array) -> Array:
        roles, recruitment = future.roles, future.rates.recruitment
        start = 1 + roles.shape[0]
        end = start + int(np.prod(roles.shape))
        spawning = None if recruitment.relation is None else vector[end:].reshape(-1, roles.shape[0], 1, 1)
        amount, by_rate = vector[0], self.kind == "rate"
        rates = future.at_rate(amount) if by_rate else future.taking(future.rates, roles.managed, amount)
        others = tuple(name for name in roles.fishing if name not in roles.managed)
        if self.other_fleets == "catch":
            rates = future.taking(rates, others, 1.0)
        elif self.other_fleets == "none":
            rates = _scaled(rates, others, 0.0)
        rates = rates.with_recruitment(multiplier=vector[1:start].reshape(1, 1, -1, 1, 1))
        outcome, state = _one_year(future, rates, State(vector[start:end].reshape(roles.shape), spawning))
        return xp.concatenate([outcome, flat_state(state)])
