"""Projections: closed loops with perfect knowledge, one for each draw and scenario."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from instar.advice.scenarios import Scenario
from instar.advice.status import Status
from instar.advice.tables import QUANTITIES, Projections
from instar.advice.zones import zone_paths
from instar.forecast.basis import Basis
from instar.forecast.continuing import Schedule, continued, schedules, values_in
from instar.forecast.observing import Collector, LazyData, Observed, Replay
from instar.forecast.orders import Conduct
from instar.forecast.outcome import Outcome
from instar.forecast.stock import Stock
from instar.harvest.catch_rate_rules import OnCatchRate
from instar.harvest.formulas import Formula
from instar.harvest.manager import Informant, Manager, Strategy, Unit, Zone, perfect_knowledge
from instar.harvest.paths import Batch, Paths, formulas_of
from instar.harvest.reading import limits_in_doubt, units_in_doubt
from instar.model.grid import Extension
from instar.model.model import Model

# Less than this share of what was ordered counts as not taken.
_TAKEN = 0.999
AT_ONCE = 25
"""The draws in one compiled call."""

Seed = np.random.SeedSequence | None


class Projector:
    """Runs scenarios on any draw of one fit. `mode` is the status at its estimates."""

    def __init__(self, basis: Basis, mode: Status, scenarios: Mapping[str, Scenario]) -> None:
        self.basis, self.plan, self._mode = basis, basis.plan, mode
        self._everywhere = np.ones(len(basis.grid.areas), dtype=bool)
        self._variants = [
            basis.projected if each.model is None else basis.variant_of[each.model]
            for each in scenarios.values()
        ]
        self._years, self.strategies = self.plan.projection.length + 1, list[Strategy]()
        self.formulas: list[tuple[Formula, ...]] = []
        """For each strategy, those of its whole paths; or none, if it must be run a year at a time."""
        for scenario, variant in zip(scenarios.values(), self._variants, strict=True):
            stock = basis.stock(mode.points.outlook, variant)
            self.strategies.append(strategy := self._strategy(scenario, stock))
            self.formulas.append(formulas_of(strategy, stock, mode.points, self._years))

    def _strategy(self, scenario: Scenario, stock: Stock) -> Strategy:
        if isinstance(scenario.rule, dict):
            units = [Unit(zone, self.plan.zones[zone], rule) for zone, rule in scenario.rule.items()]
        else:
            units = [Unit("all", self._everywhere, scenario.rule)]
        zones = tuple(Zone(unit.name, unit.areas, (unit,)) for unit in units)
        controls, key = scenario.controls, scenario.key
        standing, quota = controls.standing(stock, key), controls.quota(stock, key)
        return Strategy(str(key), controls, zones, scenario.between, standing, quota, perfect=True)

    @cached_property
    def _observed_model(self) -> tuple[Model, dict[str, Schedule]]:
        """The model with the rows that its data sets would get. Few rules read data, so it is made only then."""
        before = self.plan.model.extended(Extension(self.plan.projection.length + 2, carries_on=True))
        values = values_in(before, self.plan.model.parameters.names, self._mode.points.outlook.values[None])[
            0
        ]
        future = continued(before, before.engine.run(before.parameters.working(values)).history)
        model = before.changed(future.changes, future.tables)
        return model, schedules(model, before.datasets, before.datasets)

    def doubts(self, strategy: Strategy) -> Iterator[str]:
        """What would leave a size limit without effect, or a catch-rate rule without the right feedback."""
        variant = self._variants[self.strategies.index(strategy)]
        stock = self._mode.prospects(variant).stock
        yield from limits_in_doubt(strategy.standing, stock)
        for unit in strategy.units:
            for rule in filter(None, (unit.rule, strategy.between)):
                yield from units_in_doubt(rule, self.data(self._mode, stock, unit.areas))
                for name in (each.data for each in rule.all() if isinstance(each, OnCatchRate)):
                    if not (schedule := self._observed_model[1][name]).is_new.any():
                        yield f"'{name}' ended in {schedule.years.max():.0f}, so the rule reuses old values."

    def data(self, status: Status, stock: Stock, areas: np.ndarray | None = None) -> LazyData:
        """The real data of some areas or of all, followed by what would be observed without error."""
        made: dict[str, Any] = {}

        def observed(name: str) -> Observed:
            model, timetable = self._observed_model
            if name not in made:
                values = values_in(
                    model, self.plan.model.parameters.names, status.points.outlook.values[None]
                )[0]
                natural = model.engine.scales(model.parameters.working(values))
                names = (name, *getattr(model.engine.data[name], "shares_with", ()))
                terms = {each: model.engine.term(each, natural) for each in names}
                replay = Replay(stock, status.points.outlook, model.grid)
                own = {each: timetable[each] for each in names}
                made[name] = Collector(terms, own, stock, replay, self.basis.compiled)
            made[name].collect()
            return made[name].data[name].in_areas(self._everywhere if areas is None else areas)

        return LazyData(self.plan.model.datasets, observed)

    def _year_by_year(self, status: Status, strategy: Strategy, stock: Stock) -> Paths:
        """The path of one stock under a `Manager`."""
        counted, fixed = strategy.quota.counted, self.plan.projection.target_biomass
        informants = {
            unit.name: Informant(
                self.data(status, stock, unit.areas), perfect_knowledge(stock, status.points, unit, fixed)
            )
            for unit in strategy.units
        }
        latest = [float(stock.past.by_area(counted)[-1] @ zone.areas) for zone in strategy.zones]
        manager = Manager(strategy, informants, stock.grid, stock.year, self.basis.years["fishing"], latest)
        orders = [manager.fish(stock).zones for _ in range(self._years)]
        tacs, rates, efforts = (
            np.array([[order.amount if order.kind == kind else other for order in zones] for zones in orders])
            for kind, other in (("tac", 0.0), ("rate", 0.0), ("effort", np.nan))
        )
        return Paths(stock.rows[stock.first :], tacs, rates, efforts)

    def _fell_short(self, strategy: Strategy, paths: Paths) -> np.ndarray:
        """By draw and year, whether any zone's catch or rate was less than was ordered."""
        short = np.zeros(paths.rows.shape[:2], dtype=bool)
        for number, zone in enumerate(strategy.zones):
            outcome = Outcome(paths.rows, self.basis.roles, zone.areas)
            short |= outcome[strategy.quota.counted] < _TAKEN * paths.tacs[..., number]
            rate = np.where(np.isnan(paths.efforts), paths.rates, 0.0)[..., number]
            short |= outcome["rate"] < _TAKEN * rate
        return short

    def _paths(self, statuses: Sequence[Status], seeds: Sequence[Seed]) -> Iterator[Paths]:
        """Those of each strategy in turn."""
        conduct = Conduct(other_fleets=self.plan.projection.other_fleets)
        points = [each.points for each in statuses]
        stocks: dict[int, list[Stock]] = {variant: [] for variant in self._variants}
        for own, seed in zip(points, seeds, strict=True):
            multipliers = self.basis.multipliers(own.outlook, self._years, seed)
            for variant, so_far in stocks.items():
                so_far.append(
                    self.basis.stock(own.outlook, variant, conduct=conduct, multipliers=multipliers)
                )
        batches = {
            variant: Batch(each, points, self._years, self.basis.years["fishing"], AT_ONCE)
            for variant, each in stocks.items()
        }
        for strategy, formulas, variant in zip(self.strategies, self.formulas, self._variants, strict=True):
            if formulas and (paths := batches[variant].paths(strategy, formulas)).are_finite():
                yield paths
                continue
            found = [
                self._year_by_year(status, strategy, stock.under(strategy.quota))
                for status, stock in zip(statuses, stocks[variant], strict=True)
            ]
            yield Paths._make(map(np.array, zip(*found, strict=True)))

    def draws(self, statuses: Sequence[Status], seeds: Sequence[Seed]) -> list[Projections]:
        """Of up to `AT_ONCE` draws. All scenarios meet the same recruitment; with no seed, its expected value."""
        paths = list(self._paths(statuses, seeds))
        rows = np.stack([each.rows for each in paths], axis=1)
        short = np.stack(list(map(self._fell_short, self.strategies, paths)), axis=1)
        return list(map(self._projections, statuses, rows, short))

    def _projections(self, status: Status, rows: np.ndarray, short: np.ndarray) -> Projections:
        """Those of one draw, whose arrays start with the axes (scenario, year)."""
        points, plan, outcomes = status.points, self.plan, Outcome(rows, self.basis.roles)
        target_biomass = plan.projection.target_biomass or points.target.biomass
        values: list[Any] = [
            np.stack([outcomes[name] for name in QUANTITIES], axis=-1),
            outcomes.by_area("biomass"),
            zone_paths(outcomes, points),
            short,
            status.biomass,
            points.unfished["biomass"],
            points.steady(points.msy)["biomass"],
            target_biomass,
            plan.settings.limit * target_biomass,
            points.target.rate,
            points.past["exploitation_rate"][-2],
            points.past["landings"][-2] / (points.past["exploited"][-1] or np.inf),
            1.0,
        ]
        return Projections(*(np.asarray(each)[None] for each in values))
