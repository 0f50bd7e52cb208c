"""The true stock of one replicate: its past, and then one managed year at a time."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.compiled import Compiled
from instar.model.derived import Derived
from instar.model.grid import SEASON, YEAR
from instar.model.history import History
from instar.model.observations.measures import ByLength, Measure
from instar.model.population import run
from instar.model.processes import State
from instar.model.quantities.nodes import evaluate
from instar.model.rates import Fleet, Rates
from instar.studies.conditioning import OutOfReach, Target
from instar.studies.loop.reporting import Recorder, Reporting
from instar.studies.loop.size_limits import Change, Retention
from instar.studies.operating_model import MOST_SHORTFALL, OperatingModel, with_catchability
from instar.studies.random_inputs import RandomInput

ONE = np.ones((1, 1, 1, 1, 1))
_MOST_DRAWS = 50


def by_area(history: History, derived: Derived, quantities: tuple[str, ...]) -> Array:
    """Reported quantities on axes (quantity, year, area)."""
    series, areas = derived.series(history, ONE), history.start.shape[1]
    return xp.stack([series[name][:, -areas:] for name in quantities])


def _scaled(rates: Rates, state: State, factor: Array) -> tuple[Rates, State]:
    unfished = rates.recruitment.unfished_spawning
    rates = rates.with_recruitment(
        mean=rates.recruitment.mean * factor,
        unfished_spawning=None if unfished is None else unfished * factor,
    )
    return rates, jax.tree.map(lambda each: each * factor, state)


def _potential(rates: Rates, name: str, numbers: Array) -> Array:
    """What a fleet could take from the numbers at the start of each year, on axes (year, its season, area)."""
    now = rates.in_seasons(rates.fleets[name].seasons)
    fleet = now.fleets[name]
    weight = (numbers[:, None] * fleet.share(fleet.catch_part) * now.weight).sum((3, 4))
    return xp.broadcast_to(weight, (len(weight), len(fleet.seasons), weight.shape[2]))


def _by_class(measure: Measure, key: Array, history: History) -> Array:
    """What a sample sees, by length where the classes are ages and there is a key."""
    return measure(history) if key is None else ByLength(measure, key)(history)


@dataclass(frozen=True)
class _Years:
    """Some years of the stock, with mean recruitment and the start scaled by area, and what is seen of them."""

    count: int
    quantities: tuple[str, ...]
    in_full: bool = True

    def __call__(self, tree: Any, factor: Array) -> Any:
        rates, state, derived, measures, keys, groups, regions = tree
        history = run(*_scaled(rates, state, factor[:, None, None]), self.count)
        series = by_area(history, derived, self.quantities)
        if not self.in_full:
            return series
        seen: dict[str, Any] = {key: {} for key in ("weight", "numbers", "rate", "potential", "samples")}
        for name, fleet in rates.fleets.items():
            if fleet.seasons:
                caught = history.caught(name, fleet.catch_part, fleet.seasons)
                seen["numbers"][name] = caught.sum((3, 4))
                seen["weight"][name] = (caught * xp.along(rates.weight, SEASON, fleet.seasons)).sum((3, 4))
                rate = history.rate(name, fleet.seasons)[..., 0]
                seen["rate"][name] = xp.broadcast_to(rate, (*caught.shape[:3], rate.shape[-1]))
                seen["potential"][name] = _potential(rates, name, history.start)
        for name, measure in measures.items():
            animals = caught = _by_class(measure, keys.get(name), history)
            if measure.fleet is not None and set(measure.seasons) & set(rates.fleets[measure.fleet].seasons):
                caught = _by_class(replace(measure, at="catch"), keys.get(name), history)
            pooled = [
                xp.einsum("ra,gc,ysacl->ysrgl", regions, groups[name], each) for each in (animals, caught)
            ]
            seen["samples"][name] = (*pooled, (animals.sum(4) * groups[name].sum(0)).sum(3))
        everywhere = np.ones(len(factor))
        shares = (everywhere * share.min((0, 1, 3, 4)) for share in history.allowed().values())
        seen["allowed"] = xp.stack([everywhere, *shares]).min(0)
        return seen | {"series": series, "final": history.final}


@dataclass(frozen=True, eq=False)
class Condition:
    target: Target
    quantity: str
    reference: int


@dataclass(frozen=True, eq=False)
class Fishery:
    """One scenario's operating model, and how it is fished and recorded. Years are positions on its axis.

    Attributes:
        errors: Random effects, each with what it acts on: ("sample" | "catch" | "availability", a name).
        tac: The latest TAC as (areas, amount), where the study states it.
    """

    operating: OperatingModel
    reporting: Reporting
    condition: Condition | None
    errors: tuple[tuple[tuple[str, str], RandomInput], ...]
    first: int
    years: int
    recent: np.ndarray
    managed: tuple[str, ...]
    followers: tuple[str, ...]
    retention: dict[str, Retention]
    tac: tuple[tuple[np.ndarray, float], ...]
    quantities: tuple[str, ...]

    @cached_property
    def expected(self) -> "World":
        """The past without any randomness."""
        return World(self, None)

    @cached_property
    def as_seen(self) -> OperatingModel:
        """The operating model with the reporting areas for its own, which is how estimators are set up."""
        seen = replace(self.operating, grid=self.reporting.design.grid, design=self.reporting.design)
        vars(seen)["expected"] = self.operating.expected  # It can be worked out only on the true areas.
        return seen

    def draw(self, seed: np.random.SeedSequence) -> tuple["World", int]:
        """A past that agrees with the conditions and the known catches, and how many were rejected before it."""
        for rejected in range(_MOST_DRAWS):
            key = (*seed.spawn_key, rejected) if rejected else seed.spawn_key
            with suppress(OutOfReach):
                world = World(self, np.random.SeedSequence(seed.entropy, spawn_key=key))
                if self.condition is None or world.past_shortfall <= MOST_SHORTFALL:
                    return world, rejected
        raise OutOfReach(
            f"none of {_MOST_DRAWS} random pasts both met the conditions and supplied the catches"
        )


@dataclass(frozen=True, eq=False)
class Orders:
    """What applies in one year. Each of `tacs` is (areas, amount); elsewhere `effort`, by area, is used.

    `open` is on axes (season, area), and each of `limits` is (areas, minimum size, maximum size).
    """

    tacs: list[tuple[np.ndarray, float]]
    effort: np.ndarray
    open: np.ndarray
    limits: list[Change]

    @property
    def by_effort(self) -> np.ndarray:
        """The areas that have no TAC."""
        return ~np.any([np.zeros(len(self.effort)), *(areas for areas, _ in self.tacs)], axis=0)


class World:
    """Strategies never hold this. They get `recorder.data`.

    Attributes:
        now: The position of the next year to be fished.
        series: True quantities on axes (quantity, year, area).
        past_shortfall: The largest share of a past catch that the stock could not supply.
        landings, wanted: What the managed fleets took and set out to take, on axes (year, area).
    """

    def __init__(self, fishery: Fishery, seed: np.random.SeedSequence | None) -> None:
        self.fishery, operating, first = fishery, fishery.operating, fishery.first
        self.grid, design = operating.grid, operating.design
        theta, catchability = operating.drawn_inputs(seed)
        values = operating.engine.scales(theta)
        if operating.target is None:
            rates, self.state = operating.engine.initial(values)
            rates = with_catchability(rates, catchability)
        else:
            history = operating.draw(seed).history
            rates, self.state = history.rates, history.state(0)
        self._effects: dict[tuple[str, str], np.ndarray] = {}
        for name, q in catchability.items():
            self._effects["catchability", name] = q[:, 0, :, 0, 0]
        for what, error in fishery.errors:
            self._effects[what] = self._effect(*what) * np.exp(error.effect(seed))
        self.derived = evaluate(design.without_measures(operating.engine.derived), values)
        self._measures = {
            name: evaluate(operating.engine.derived.declared[design.internal(name)].measure, values)
            for name in design.plans
        }
        lengths = evaluate(operating.engine.lengths, values)
        self._keys = {
            n: lengths.key(plan.edges) for n, plan in design.plans.items() if lengths and plan.through_key
        }
        self.rates = self._with_errors(rates)
        self.scale = np.zeros(0) if fishery.condition is None else self._condition(fishery.condition, seed)
        seen = self._run(self.rates, 0, first)
        shape = (first + fishery.years, len(self.grid.areas))
        self.series, self.landings = np.zeros((len(fishery.quantities), *shape)), np.zeros(shape)
        self.wanted, self.recorder = np.zeros(shape), self._recorder(seed)
        self._keep(seen, 0)
        self.past_shortfall = 1 - float(seen["allowed"].min())
        self._learn_habits(seen, seed)

    def _effect(self, kind: str, name: str) -> np.ndarray:
        found = self._effects.get((kind, name))
        return np.ones((len(self.grid.years), len(self.grid.areas))) if found is None else found

    def _with_errors(self, rates: Rates) -> Rates:
        catches, available = {}, {}
        for (kind, name), effect in self._effects.items():
            if kind == "catch" and rates.fleets[name].catch is not None:
                catches[name] = rates.fleets[name].catch * effect[:, None, :, None, None]
            if kind == "availability" and rates.fleets[name].pool is not None:
                available[name] = effect[:, None, :, None, None]
        return with_catchability(rates.with_fleets(catch=catches), available)

    def _compiled(self, function: _Years, rates: Rates, first: int) -> Compiled:
        years, plans = tuple(range(first, first + function.count)), self.fishery.operating.design.plans
        rates, derived, measures, keys = xp.along(
            (rates, self.derived, self._measures, self._keys), YEAR, years
        )
        groups = {name: plan.members for name, plan in plans.items()}
        tree = rates, self.state, derived, measures, keys, groups, self.fishery.reporting.regions
        return Compiled(function, tree, len(self.grid.areas))

    def _run(self, rates: Rates, first: int, count: int) -> dict[str, Any]:
        compiled = self._compiled(_Years(count, self.fishery.quantities), rates, first)
        return jax.tree.map(np.asarray, compiled(np.ones(len(self.grid.areas))))

    def _condition(self, condition: Condition, seed: Any) -> np.ndarray:
        target = condition.target
        compiled = self._compiled(_Years(target.year + 1, (condition.quantity,), False), self.rates, 0)

        def ratio_at(logarithms: np.ndarray) -> np.ndarray:
            series = np.asarray(compiled(np.exp(logarithms @ target.areas)))[0] @ target.areas.T
            return series[target.year] / series[condition.reference]

        scale = target.solve(
            ratio_at, np.zeros(len(target.areas)) if seed is None else self.fishery.expected.scale
        )
        self.rates, self.state = _scaled(self.rates, self.state, np.exp(scale @ target.areas)[:, None, None])
        return scale

    def _recorder(self, seed: Any) -> Recorder:
        operating, factors = self.fishery.operating, {}
        for name, measure in self._measures.items():
            fleet = "" if measure.at == "catch" else measure.fleet or ""
            factors[name] = self._effect("sample", name) * self._effect("catchability", fleet)
        own = {name: operating.engine.data[name].observed for name in operating.own_data}
        return Recorder(self.fishery.reporting, factors, own, seed or np.random.SeedSequence(0))

    def _keep(self, seen: dict[str, Any], first: int) -> None:
        self.state, self.now = seen["final"], first + seen["series"].shape[1]
        if not np.isfinite(self.state.numbers).all():
            raise FloatingPointError(f"the operating model is not finite in {self.grid.years[self.now - 1]}")
        self.series[:, first : self.now] = seen["series"]
        self.landings[first : self.now] = sum(seen["weight"][name].sum(1) for name in self.fishery.managed)
        self.recorder.add(first, seen)

    def _in_region(self, values: np.ndarray) -> np.ndarray:
        """For each area, the total of its reporting area."""
        return values @ self.fishery.reporting.regions.T @ self.fishery.reporting.regions

    def _learn_habits(self, seen: dict[str, Any], seed: Any) -> None:
        """Each fleet's recent effort and catch per unit of biomass (Eq. 8), and what follows a unit landed."""
        fishery, recent, fleets = self.fishery, self.fishery.recent, dict(self.rates.fleets)
        self._attraction: dict[str, np.ndarray] = {}
        self._effort: dict[str, np.ndarray] = {}
        self.following: dict[str, np.ndarray] = {}
        landed = self._in_region(self.landings[recent].sum(0))
        for name, weight in seen["weight"].items():
            caught, fleet = self._in_region(weight[recent].sum(0)), fleets[name]
            if name in fishery.managed:
                potential = self._in_region(seen["potential"][name][recent].sum(0))
                self._attraction[name] = xp.ratio(caught, potential)
            if name in fishery.followers:
                self.following[name] = (
                    xp.ratio(caught, landed) if seed is None else fishery.expected.following[name]
                )
            effort = (seen["rate"][name][recent] / self._catchability(name)[recent, None, :, None]).mean(0)
            if name in (*fishery.managed, *fishery.followers) and effort.shape[-1] > 1:
                # A catch gives one rate for all categories, so their differences move into the selectivity.
                highest = effort.max(-1, keepdims=True)
                relative = np.where(highest > 0, xp.ratio(effort, highest), 1.0)
                selectivity = fleet.selectivity * self._on_all_axes(fleet, relative, 1.0)
                fleet, effort = replace(fleet, selectivity=selectivity), highest
            self._effort[name] = effort
            fleets[name] = replace(fleet, rate=None, pool=None, catch=None, catch_in_numbers=False)
        self.rates = replace(self.rates, fleets=fleets)

    def _catchability(self, fleet: str) -> np.ndarray:
        return self._effect("availability", fleet) * self._effect("catchability", fleet)

    def _on_all_axes(self, fleet: Fleet, values: np.ndarray, elsewhere: float = 0.0) -> np.ndarray:
        """From the axes (the fleet's season, area, category)."""
        array = np.full((1, len(self.grid.seasons), *values.shape[1:], 1), elsewhere)
        array[0, list(fleet.seasons), ..., 0] = values
        return array

    def _catches(self, rates: Rates, orders: Orders) -> dict[str, np.ndarray]:
        """This year's catches by fleet under the TACs, on axes (its season, area) (Eqs. 6 and 9)."""
        usual, scale = {}, np.zeros(len(self.grid.areas))
        for name, attraction in self._attraction.items():
            biomass = _potential(rates, name, self.state.numbers[None])[0]
            biomass = biomass * orders.open[list(rates.fleets[name].seasons)]
            drawn = biomass * self._catchability(name)[self.now]
            usual[name] = attraction * self._in_region(biomass) * xp.ratio(drawn, self._in_region(drawn))
        total = np.sum([each.sum(0) for each in usual.values()], axis=0)
        for areas, tac in orders.tacs:
            scale[areas] = xp.ratio(tac, total[areas].sum())
        followers = {name: ratio * total * scale for name, ratio in self.following.items()}
        return {name: catch * scale for name, catch in usual.items()} | followers

    def _efforts(self, rates: Rates, orders: Orders) -> dict[str, np.ndarray]:
        """This year's fishing rates of the fleets that no TAC drives, on axes (its season, area, category)."""
        fishery, times = self.fishery, (orders.effort * orders.by_effort)[:, None]
        efforts = {n: e for n, e in self._effort.items() if n not in (*fishery.managed, *fishery.followers)}
        if orders.by_effort.any():
            for name in fishery.managed:
                opened = orders.open[list(rates.fleets[name].seasons), :, None]
                efforts[name] = self._effort[name] * times * opened
            now, usual = (sum(e[n].sum(0) for n in fishery.managed) for e in (efforts, self._effort))
            efforts |= {name: self._effort[name] * xp.ratio(now, usual) for name in fishery.followers}
        return {name: each * self._catchability(name)[self.now, :, None] for name, each in efforts.items()}

    def fished(self, orders: Orders, *, exactly: bool = False) -> Rates:
        """This year's rates, with the size limits, catches and effort that follow from the orders.

        With `exactly`, there is no implementation error.
        """
        rates = self.rates.in_years(self.now)
        if changes := [(areas[:, None, None], low, high) for areas, low, high in orders.limits]:
            retention = {  # Followers obey the size limits too.
                name: each.in_year(self.now).changed(rates.fleets[name].retention, changes, self.grid)
                for name, each in self.fishery.retention.items()
            }
            rates = rates.with_fleets(retention=retention)

        def with_error(name: str, values: np.ndarray) -> np.ndarray:
            error = 1.0 if exactly else self._effect("catch", name)[self.now, :, None]
            return self._on_all_axes(rates.fleets[name], values * error)

        return rates.with_fleets(
            catch={n: with_error(n, each[..., None]) for n, each in self._catches(rates, orders).items()},
            rate={n: with_error(n, each) for n, each in self._efforts(rates, orders).items()},
        )

    def advance(self, orders: Orders) -> None:
        """Fish for a year, and record its data."""
        now, rates = self.now, self.fished(orders)
        seen = self._run(rates, now, 1)
        self._keep(seen, now)
        given = sum(rates.fleets[name].catch.sum((0, 1, 3, 4)) for name in self.fishery.managed)
        self.wanted[now] = np.where(orders.by_effort, xp.ratio(self.landings[now], seen["allowed"]), given)
        for areas, tac in orders.tacs:
            if not self.wanted[now, areas].any():  # All is closed or empty.
                self.wanted[now, areas] = tac / areas.sum()
