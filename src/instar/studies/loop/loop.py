"""One replicate of one strategy in one scenario: data, assessment, advice and catch, year after year."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from instar.inputs.problems import refuse
from instar.parallel.job import RunReplicate
from instar.studies.conditioning import OutOfReach
from instar.studies.estimators.assessment import Assessment
from instar.studies.loop.assessors import Assessor, Method, Oracle, Pilot, Refitter
from instar.studies.loop.curvature import RefitError
from instar.studies.loop.knowledge import Estimate
from instar.studies.loop.manager import Functions, Manager, Strategy, Unit
from instar.studies.loop.plan import Yardstick
from instar.studies.loop.world import Fishery, World

# Every replicate's first fit starts from a fit to these made-up data, so none depends on another.
_PILOT_SEED = np.random.SeedSequence(0, spawn_key=(2**31,))
_pilots: WeakKeyDictionary[Method, Pilot | None] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Case:
    """A strategy in a scenario."""

    fishery: Fishery
    yardstick: Yardstick
    strategy: Strategy


@dataclass(frozen=True, eq=False)
class Loop:
    """The job that workers are sent."""

    cases: Mapping[str, Case]
    functions: Functions

    def setup(self) -> RunReplicate:
        return lambda name, _, seed: self.replicate(self.cases[name], seed)

    def _pilot(self, fishery: Fishery, unit: Unit) -> Pilot | None:
        assert unit.method is not None
        if unit.method not in _pilots:
            refitter, _pilots[unit.method] = Refitter(unit.method), None
            with suppress(RefitError, OutOfReach):
                refitter.assess(fishery.draw(_PILOT_SEED)[0].recorder.data, unit.method.first_year - 1)
                _pilots[unit.method] = refitter.optimum.theta, refitter.optimum.inverse
        return _pilots[unit.method]

    def assessor(self, case: Case, unit: Unit, world: World) -> Assessor | None:
        if unit.method is None:
            perfect = case.strategy.settings.assessment is not None
            return Oracle(world, unit.areas, unit.rule.years_ahead) if perfect else None
        if isinstance(unit.method.estimator, Assessment):
            return Refitter(unit.method, self._pilot(case.fishery, unit))
        return Assessor(unit.method)

    def manager(self, case: Case, world: World, assessors: Mapping[str, Assessor | None]) -> Manager:
        fishery, landed = case.fishery, world.landings[case.fishery.first - 1]
        tac = landed.copy()
        for areas, amount in fishery.tac:
            share = landed[areas] if landed[areas].any() else np.ones(areas.sum())
            tac[areas] = amount * share / share.sum()
        tacs = [float(tac[zone.areas].sum()) for zone in case.strategy.zones]
        reference = int(world.grid.years[case.yardstick.reference])
        return Manager(
            case.strategy,
            assessors,
            self.functions,
            world.grid,
            fishery.managed,
            fishery.recent,
            tacs,
            reference,
            int(world.grid.years[fishery.first]),
        )

    def replicate(self, case: Case, seed: np.random.SeedSequence) -> dict[str, np.ndarray]:
        """What happened, with years from the reference year on. `tac` starts with the one before management."""
        fishery, yardstick, strategy = case.fishery, case.yardstick, case.strategy
        (world, rejected), units = fishery.draw(seed), strategy.units
        manager = self.manager(case, world, {unit.name: self.assessor(case, unit, world) for unit in units})
        years = world.grid.years[: fishery.first + fishery.years].tolist()
        tac = np.full((fishery.years + 1, len(strategy.zones)), np.nan)
        tac[0], failures = manager.tacs, np.full((fishery.years, len(units)), "", dtype=object)
        se = np.full(failures.shape, np.nan)
        latest = np.full((fishery.years, len(units), len(fishery.quantities), 2), np.nan)
        reviewed = np.full(
            (len(yardstick.review_years), len(units), len(fishery.quantities), len(years)), np.nan
        )
        for step, year in enumerate(years[fishery.first :]):
            orders = manager.decide(world.recorder.data, year)
            for number, unit in enumerate(units):
                review = manager.reviews[unit.name]
                failures[step, number], se[step, number] = review.failure, review.se
                if unit.method is not None and review.estimate is not None and not review.failure:
                    table = _table(review.estimate, fishery.quantities, years)
                    latest[step, number] = table[:, [fishery.first + step - 1, yardstick.reference]]
                    if year - 1 in yardstick.review_years:
                        reviewed[yardstick.review_years.index(year - 1), number] = table
            for number, zone in enumerate(strategy.zones):
                tac[step + 1, number] = next(
                    (each for areas, each in orders.tacs if areas is zone.areas), np.nan
                )
            try:
                world.advance(orders)
            except ValueError as error:
                raise refuse(strategy.place, f"in {year}, the advice cannot be applied: {error}") from None
        start = min(yardstick.reference, fishery.first - 1)
        return {
            "series": world.series[:, start:],
            "landings": world.landings[start:],
            "wanted": world.wanted[fishery.first :],
            "past_shortfall": np.array(world.past_shortfall),
            "rejected": np.array(rejected),
            "tac": tac,
            "latest": latest,
            "se": se,
            "reviewed": reviewed[..., start:].astype(np.float32),
            "failures": failures.astype(str),
        }


def _table(estimate: Estimate, quantities: tuple[str, ...], years: list[int]) -> np.ndarray:
    """An assessment's estimates up to its last year, on axes (quantity, year); NaN where it has none."""
    table = np.full((len(quantities), len(years)), np.nan)
    first, past = estimate.past()
    for row, name in enumerate(quantities):
        if name in past:
            table[row, max(first - years[0], 0) : estimate.year + 1 - years[0]] = past[name][
                max(years[0] - first, 0) :
            ]
    return table
