"""One replicate of one strategy in one scenario: data, assessment, advice and catch, year after year."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from instar.forecast.observing import Observed
from instar.forecast.orders import Orders, Quota
from instar.forecast.outcome import EXPLOITABLE
from instar.harvest.estimate import Estimate, RefitError
from instar.harvest.manager import Assess, Informant, Manager, Strategy, Unit, perfect_knowledge
from instar.harvest.paths import planned
from instar.inference.fitter import Refit
from instar.model import arrays as xp
from instar.parallel.job import RunReplicate
from instar.studies.conditioning import OutOfReach
from instar.studies.estimators.assessment import Assessment
from instar.studies.loop.assessors import Method, Refitter, Unvouched, simple_assessor
from instar.studies.loop.world import Fishery, World
from instar.studies.loop.yardstick import Yardstick

# Every replicate's first fit starts from a fit to these made-up data, so none depends on another.
_PILOT_SEED = np.random.SeedSequence(0, spawn_key=(2**31,))
_pilots: WeakKeyDictionary[Method, Refit | None] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Case:
    """A strategy in a scenario. `methods` has the assessment of each unit that has one."""

    fishery: Fishery
    yardstick: Yardstick
    strategy: Strategy
    methods: dict[str, Method]

    @property
    def start(self) -> int:
        """The position of the first year that is kept."""
        return min(self.yardstick.reference, self.fishery.first - 1)


def _pilot(fishery: Fishery, method: Method) -> Refit | None:
    if method not in _pilots:
        _pilots[method] = None
        with suppress(RefitError, OutOfReach):
            refitter = Refitter(method, fishery.draw(_PILOT_SEED)[0].data, Quota())
            refitter.assess(fishery.grid.last_data_year)
            _pilots[method] = refitter.refit
    return _pilots[method]


def data_of(world: World, areas: np.ndarray) -> Mapping[str, Observed]:
    return world.data.seen_in(world.fishery.reporting.regions @ areas > 0, areas, world.fishery.grid.years)


class Replicate:
    """One future of a case, a year at a time. With `defer`, refits may leave their full test to a later one."""

    def __init__(self, case: Case, seed: np.random.SeedSequence, *, defer: bool = True) -> None:
        self.case, self._defer, fishery, strategy = case, defer, case.fishery, case.strategy
        self.world, self._rejected = fishery.draw(seed, strategy.quota, exact=strategy.perfect)
        self.refitters: dict[str, Refitter] = {}
        stock = self.world.stock
        informants = {
            unit.name: Informant(data_of(self.world, unit.areas), self._assessor(unit))
            for unit in strategy.units
        }
        landed = stock.past.by_area(strategy.quota.counted)[-1]
        tac = landed.copy()
        for areas, amount in fishery.tac:
            share = landed[areas] if landed[areas].any() else np.ones(areas.sum())
            tac[areas] = amount * share / share.sum()
        self._tacs = [[float(tac[zone.areas].sum()) for zone in strategy.zones]]
        recent = fishery.basis.projection_years["fishing"]
        strategy = planned(strategy, stock, self.world.points, fishery.years, recent)
        # Advice that was planned beforehand reads no data.
        self._collects_yearly = strategy is case.strategy or not self.world.can_collect_late
        self.manager = Manager(strategy, informants, stock.grid, stock.year, recent, self._tacs[0])
        self._yearly: dict[str, list] = {}

    def _assessor(self, unit: Unit) -> Assess | None:
        case, world = self.case, self.world
        if case.strategy.perfect:
            return perfect_knowledge(
                world.stock, world.points, unit, world.points.plan.projection.target_biomass
            )
        if (method := case.methods.get(unit.name)) is None:
            return None
        if not isinstance(method.estimator, Assessment):
            return simple_assessor(method, world.data)
        defer = self._defer and not method.settings.test_every_refit
        refitter = Refitter(
            method, world.data, case.strategy.quota, _pilot(case.fishery, method), defer=defer
        )
        self.refitters[unit.name] = refitter
        return refitter.assess

    def _keep(self, **values: object) -> None:
        for name, value in values.items():
            self._yearly.setdefault(name, []).append(value)

    def year(self) -> None:
        """Assess, advise, fish and observe."""
        world, yardstick = self.world, self.case.yardstick
        before = world.prospects()
        orders = self.manager.fish(world.stock)
        if yardstick.has_target:
            truth = replace(before, limits=world.stock.limits[-1])
            at_limit = truth.overfishing_limit or truth.at_rate(truth.target.rate)
            self._keep(limit=at_limit.by_area("dead"))
        world.observe()
        if self._collects_yearly:
            world.collect()
        self._tacs.append(self.manager.tacs)
        reviews = [self.manager.reviews[unit.name] for unit in self.case.strategy.units]
        found = [
            self._estimates(unit, each.estimate)
            for unit, each in zip(self.case.strategy.units, reviews, strict=True)
        ]
        tables, se, limits = zip(*found, strict=True)
        self._keep(
            wanted=self._wanted(orders),
            closed=[each.amount == 0 for each in orders.zones],
            failures=[each.failure for each in reviews],
            assessed=[bool(each.failure) or each.estimate is not None for each in reviews],
            latest=np.array(tables)[..., [world.stock.position - 2, yardstick.reference]],
            se=se,
            estimated_limit=limits,
        )
        if world.stock.year - 2 in yardstick.review_years:
            self._keep(reviewed=np.array(tables, dtype=np.float32)[..., self.case.start :])

    def _wanted(self, orders: Orders) -> np.ndarray:
        """What the managed fleets set out to catch in the latest year, by area."""
        stock, counted = self.world.stock, self.case.strategy.quota.counted
        past, wanted = stock.past, np.zeros(len(stock.grid.areas))
        for zone in orders.zones:
            if zone.kind == "tac":
                given = sum(stock.attempted.catches[name].sum(0) for name in stock.roles.with_quota)[
                    zone.areas
                ]  # type: ignore[index]
                wanted[zone.areas] = (
                    given if given.any() else zone.amount / zone.areas.sum()
                )  # All may be closed.
            else:
                tried = sum(stock.attempted.rates[name].sum((0, 2)) for name in stock.roles.managed)
                allowed = xp.ratio(past.of_fleets("rates", stock.roles.managed)[-1].sum((0, 1)), tried)
                wanted[zone.areas] = xp.ratio(past.by_area(counted)[-1], allowed)[zone.areas]
        return wanted

    def _estimates(self, unit: Unit, estimate: Estimate | None) -> tuple[np.ndarray, float, float]:
        """An assessment's series on axes (quantity, year), the error of its status, and its overfishing limit."""
        fishery, yardstick, method = self.case.fishery, self.case.yardstick, self.case.methods.get(unit.name)
        years = fishery.grid.years[: fishery.first + fishery.years]
        table, se, limit = np.full((len(yardstick.quantities), len(years)), np.nan), np.nan, np.nan
        if estimate is None or method is None:
            return table, se, limit
        first, past = estimate.past()
        for row, name in enumerate(yardstick.quantities):
            if name in past:
                table[row, max(first - years[0], 0) : estimate.year + 1 - years[0]] = past[name][
                    max(years[0] - first, 0) :
                ]
        with suppress(RefitError):
            if (reference := int(years[yardstick.reference])) in estimate.years:
                se = estimate.ratio_se(EXPLOITABLE, estimate.year, reference)
            if (
                yardstick.has_target
                and method.basis is not None
                and method.basis.plan.overfishing is not None
            ):
                limit = estimate.reference("overfishing_limit", "catch")
        return table, se, limit

    def _catch_rates(self) -> np.ndarray:
        """As they were observed, on axes (index, set of areas, year)."""
        case, years = self.case, self.case.fishery.grid.years[: self.world.stock.position]
        regions, sets = case.fishery.reporting.regions, [areas for _, _, areas in case.yardstick.areas()]
        rates = np.full((len(case.yardstick.catch_rates), len(sets), len(years)), np.nan)
        for column, areas in enumerate(sets):
            if np.isin(xp.ratio(regions @ areas, regions.sum(1)), (0, 1)).all():
                for row, name in enumerate(case.yardstick.catch_rates):
                    index = data_of(self.world, areas)[name]
                    rates[row, column, index.years[index.years <= years[-1]] - years[0]] = index.values[
                        index.years <= years[-1]
                    ]
        return rates[..., case.start :]

    def run(self) -> dict[str, np.ndarray]:
        """What happened, with years from the case's `start` on. `tac` begins with the one before management."""
        for _ in range(self.case.fishery.years):
            self.year()
        self.world.collect()
        for refitter in self.refitters.values():
            refitter.vouch()
        world, yardstick, start = self.world, self.case.yardstick, self.case.start
        past, arrays = world.stock.past, {name: np.array(each) for name, each in self._yearly.items()}
        if yardstick.has_target:
            each_area = np.eye(len(world.stock.grid.areas), dtype=bool)
            targets = [replace(world.prospects(), areas=area).target.biomass for area in each_area]
            arrays |= {
                "target": np.array(targets),
                "biomass": past.by_area("biomass")[start:],
                "dead": past.by_area("dead")[world.fishery.first :],
            }
        return arrays | {
            "series": np.stack([past.quantity(name)[start:] for name in yardstick.quantities]),
            "landings": past.by_area("taken")[start:],
            "counted": past.by_area(self.case.strategy.quota.counted)[world.fishery.first :],
            "catch_rates": self._catch_rates(),
            "past_shortfall": np.array(world.past_shortfall),
            "rejected": np.array(self._rejected),
            "tac": np.array(self._tacs),
        }


@dataclass(frozen=True, eq=False)
class Loop:
    """The job that workers are sent."""

    cases: Mapping[str, Case]

    def setup(self) -> RunReplicate:
        for case in self.cases.values():
            for basis in (case.fishery.basis, *(method.basis for method in case.methods.values())):
                if basis is not None:
                    basis.compiled = True
        return lambda name, _, seed: self.replicate(self.cases[name], seed)

    def replicate(self, case: Case, seed: np.random.SeedSequence) -> dict[str, np.ndarray]:
        with np.errstate(all="ignore"):
            try:
                return Replicate(case, seed).run()
            except Unvouched:
                return Replicate(case, seed, defer=False).run()
