"""A year's orders, and the catches and rates with which the fleets carry them out."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from instar.forecast.future import Fished, Future
from instar.forecast.outlook import joint_rate
from instar.forecast.size_limits import NewLimits
from instar.model import arrays as xp

ByFleet = dict[str, np.ndarray]
_BALANCING_ROUNDS = 100


@dataclass(frozen=True, eq=False)
class Order:
    """For some areas: a TAC, an effort as a multiple of the recent one, or a fishing rate."""

    areas: np.ndarray
    kind: Literal["tac", "effort", "rate"]
    amount: float


@dataclass(frozen=True, eq=False)
class Orders:
    """What applies in one year. `is_open` is on axes (season, area), and None if nothing is closed."""

    zones: tuple[Order, ...]
    is_open: np.ndarray | None = None
    limits: tuple[NewLimits, ...] = ()


@dataclass(frozen=True, eq=False)
class Quota:
    """What a TAC counts, and any fixed shares of it: by fleet, and for sets of areas."""

    in_numbers: bool = False
    fleet_shares: dict[str, float] = field(default_factory=dict)
    area_shares: tuple[tuple[np.ndarray, float], ...] = ()

    @property
    def counted(self) -> str:
        """The name of the managed fleets' catch in an `Outcome`."""
        return "taken_numbers" if self.in_numbers else "taken"

    @property
    def is_shared(self) -> bool:
        return bool(self.fleet_shares or self.area_shares)

    def in_shares(self, catches: ByFleet, with_quota: tuple[str, ...]) -> ByFleet:
        """Catches on axes (season, area), moved to the shares by fleet and by area in turn until both hold.

        Their total stays, so that the bycatch of a managed fleet with no quota stays in proportion.
        """
        whole, catches = sum(catches[name].sum() for name in with_quota), dict(catches)
        for _ in range(_BALANCING_ROUNDS if self.fleet_shares and self.area_shares else self.is_shared):
            for areas, share in self.area_shares:
                total = sum(catches[name][:, areas].sum() for name in with_quota)
                factor = np.where(areas, whole * share / (total or np.inf), 1.0)
                catches = {name: each * factor for name, each in catches.items()}
            for name, share in self.fleet_shares.items():
                catches[name] = catches[name] * whole * share / (catches[name].sum() or np.inf)
        return catches


@dataclass(frozen=True, eq=False)
class Conduct:
    """How the fleets respond to orders.

    Attributes:
        regions: On axes (region, area). If given, a TAC is shared among regions in proportion to biomass ×
            recent catch per unit of biomass, and within one in proportion to biomass × catchability (Punt and
            Hobday 2009, Eqs. 6 to 9). Otherwise it is shared as the recent catch was.
        followers: Fleets whose catch or effort keeps its ratio to that of the managed ones.
        following: Their catch for each unit of managed catch, as the quota counts it, if not that of the
            stock's own past.
        other_fleets: What the rest keep to.
        catchability, overrun: By fleet, on axes (year, area): factors on its effort, and on all that it takes.
    """

    regions: np.ndarray | None = None
    followers: tuple[str, ...] = ()
    following: ByFleet = field(default_factory=dict)
    other_fleets: Literal["rate", "catch", "none"] = "rate"
    catchability: ByFleet = field(default_factory=dict)
    overrun: ByFleet = field(default_factory=dict)

    @property
    def is_steady(self) -> bool:
        """Whether the same orders bring the same fishing in every year, whatever the stock."""
        return self.regions is None and not self.catchability and not self.overrun


@dataclass(frozen=True, eq=False)
class Fishing:
    """Rates on axes (season, area, category), and catches on axes (season, area).

    With `pooled`, areas whose catches were given together go on supplying them together.
    """

    rates: ByFleet
    catches: ByFleet
    pooled: bool

    def step(self, years: int, in_numbers: bool) -> Fished:
        return Fished(years, tuple(self.rates), tuple(self.catches), in_numbers, self.pooled)

    def amounts(self) -> np.ndarray:
        """The rates and catches end to end, as that step takes them."""
        return np.concatenate([*self.rates.values(), *self.catches.values()], axis=None)


class Fleets:
    """The fleets of one stock, with their habits."""

    def __init__(self, future: Future, conduct: Conduct, quota: Quota) -> None:
        roles = future.roles
        self.roles, self.conduct, self.quota = roles, conduct, quota
        habits, shape = future.habits, (future.roles.seasons, *future.roles.shape[:2])
        self.recent_rate = float(habits.recent_rate)
        self._rates = {name: np.broadcast_to(rate[0, ..., 0], shape) for name, rate in habits.rates.items()}
        recent = habits.numbers if quota.in_numbers else habits.catches
        self._catches = {name: catch[0, ..., 0, 0] for name, catch in recent.items()}
        self._potential = {name: each[0, ..., 0, 0] for name, each in habits.potential.items()}
        self._others = [name for name in roles.fishing if name not in (*roles.managed, *conduct.followers)]
        self._joint = joint_rate([self._rates[name] for name in roles.managed], (2,))[..., 0]

    def rate_by_season(self, areas: np.ndarray) -> np.ndarray:
        """The joint rate of some areas, when that of the whole stock is 1."""
        return (self._joint * areas).max(1)

    def following(self, name: str) -> np.ndarray:
        landed = sum(self._catches[each].sum(0) for each in self.roles.with_quota)
        return xp.ratio(self._in_region(self._catches[name]), self._in_region(landed))

    def respond(self, orders: Orders, position: int, potential: Any, *, exactly: bool) -> Fishing:
        """`potential(fleet)` is what a rate of 1 could catch now. With `exactly`, there is no overrun."""
        conduct, zones = self.conduct, orders.zones
        rates = self._at_rates(orders, position) if any(zone.kind != "tac" for zone in zones) else {}
        catches = (
            self._at_tacs(orders, position, potential) if any(zone.kind == "tac" for zone in zones) else {}
        )
        if conduct.other_fleets == "rate":
            rates |= {
                name: self._rates[name] * self._catchability(name, position)[..., None]
                for name in self._others
            }
        elif conduct.other_fleets == "catch":
            catches |= {name: self._catches[name] for name in self._others}
        for name, overrun in {} if exactly else conduct.overrun.items():
            if name in rates:
                rates[name] = rates[name] * overrun[position, :, None]
            if name in catches:
                catches[name] = catches[name] * overrun[position]
        divided = len(zones) > 1 or orders.is_open is not None or bool(self.quota.area_shares)
        return Fishing(rates, catches, pooled=conduct.regions is None and not divided)

    def _catchability(self, name: str, position: int) -> np.ndarray:
        known = self.conduct.catchability.get(name)
        return np.ones(1) if known is None else known[position]

    def _in_region(self, values: Any) -> np.ndarray:
        """For each area, the total of its region."""
        regions = self.conduct.regions
        return values if regions is None else values @ regions.T @ regions

    def _at_rates(self, orders: Orders, position: int) -> ByFleet:
        level, by_effort = np.zeros((2, self.roles.shape[0]))
        for zone in orders.zones:
            if zone.kind == "effort":
                level[zone.areas], by_effort[zone.areas] = zone.amount * self.recent_rate, 1
            elif zone.kind == "rate":
                level[zone.areas] = zone.amount / (self.rate_by_season(zone.areas).sum() or np.inf)
        level = level if orders.is_open is None else level * orders.is_open
        rates = {name: self._rates[name] * level[..., None] for name in self.roles.managed}
        if self.conduct.followers:
            now, usual = (sum(each[name].sum(0) for name in rates) for each in (rates, self._rates))
            change = xp.ratio(now, usual * self.recent_rate)
            rates |= {name: self._rates[name] * change for name in self.conduct.followers}
        for name in rates.keys() & self.conduct.catchability.keys():
            rates[name] = rates[name] * np.where(by_effort, self._catchability(name, position), 1.0)[:, None]
        return rates

    def _usual_catch(self, name: str, orders: Orders, position: int, potential: Any) -> np.ndarray:
        """Where and when a fleet would take its catch, on any scale."""
        is_open = 1.0 if orders.is_open is None else orders.is_open
        if self.conduct.regions is None:
            return self._catches[name] * is_open
        attraction = xp.ratio(self._in_region(self._catches[name]), self._in_region(self._potential[name]))
        biomass = potential(name) * is_open
        drawn = biomass * self._catchability(name, position)
        return attraction * self._in_region(biomass) * xp.ratio(drawn, self._in_region(drawn))

    def _at_tacs(self, orders: Orders, position: int, potential: Any) -> ByFleet:
        roles, conduct = self.roles, self.conduct
        usual = {name: self._usual_catch(name, orders, position, potential) for name in roles.managed}
        catches = {name: np.zeros(each.shape) for name, each in usual.items()}
        for zone in orders.zones:
            if zone.kind == "tac":
                own = {name: each * zone.areas for name, each in usual.items()}
                own = self.quota.in_shares(own, roles.with_quota)
                scale = zone.amount / (sum(own[name].sum() for name in roles.with_quota) or np.inf)
                catches = {name: each + scale * own[name] for name, each in catches.items()}
        for name in conduct.followers:
            ratio = conduct.following[name] if conduct.following else self.following(name)
            catches[name] = ratio * sum(catches[each].sum(0) for each in roles.with_quota)
        return catches
