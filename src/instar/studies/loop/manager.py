"""A strategy at work: each year it assesses the data, applies its rules and gives orders."""

import traceback
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from instar.inputs.problems import InputError, refuse
from instar.model.grid import AREA, SEASON, Grid
from instar.studies.loop.assessors import Assessor, Method
from instar.studies.loop.curvature import RefitError
from instar.studies.loop.knowledge import Advice, Estimate, Observed, Situation, read_advice
from instar.studies.loop.reporting import observed
from instar.studies.loop.rules import Python, Rule
from instar.studies.loop.settings import StrategySettings
from instar.studies.loop.world import Orders
from instar.studies.observing.data import Data

Functions = Mapping[str, Callable[..., Any]]
STATUS = "exploitable_biomass"


@dataclass(frozen=True, eq=False)
class Unit:
    """An area that a rule is applied to. `areas` picks those of the operating model, `regions` those of the data."""

    name: str
    areas: np.ndarray
    regions: np.ndarray
    rule: Rule
    method: Method | None


@dataclass(frozen=True, eq=False)
class Zone:
    """An area that has one TAC."""

    name: str
    areas: np.ndarray
    units: tuple[Unit, ...]


@dataclass(frozen=True, eq=False)
class Strategy:
    """`standing` holds the size limits and closures that apply whatever the rule says."""

    place: str
    settings: StrategySettings
    zones: tuple[Zone, ...]
    standing: Advice

    @property
    def units(self) -> list[Unit]:
        return [unit for zone in self.zones for unit in zone.units]


class _Samples(Mapping[str, Observed]):
    """A unit's data, which are pooled only if its rule asks for them."""

    def __init__(self, data: Data, regions: np.ndarray, years: np.ndarray) -> None:
        self._samples, self._shares, self._years = data.samples, regions[None] * 1.0, years

    def __getitem__(self, name: str) -> Observed:
        return observed(self._samples[name].pooled(self._shares, "summed"), self._years)

    def __iter__(self) -> Iterator[str]:
        return iter(self._samples)

    def __len__(self) -> int:
        return len(self._samples)


@dataclass
class Review:
    """One unit's assessment in one year. `se` is that of STATUS, as a share of the reference year's."""

    estimate: Estimate | None = None
    se: float = np.nan
    failure: str = ""


@dataclass
class _Desk:
    """What is remembered of one unit. `share` is its part of its zone's latest landings."""

    assessor: Assessor | None
    advice: Advice = field(default_factory=Advice)
    tac: float = 0.0
    effort: float = 1.0
    share: float = 0.0
    limits: tuple[Any, Any] = (None, None)
    memory: dict[str, Any] = field(default_factory=dict)


class Manager:
    """One replicate of a strategy. All that reaches it from the stock is the `Data` given to `decide`."""

    def __init__(
        self,
        strategy: Strategy,
        assessors: Mapping[str, Assessor | None],
        functions: Functions,
        grid: Grid,
        fleets: tuple[str, ...],
        recent: np.ndarray,
        tacs: list[float],
        reference_year: int,
        first_year: int,
    ) -> None:
        self.strategy, self._functions, self._grid, self._fleets = strategy, functions, grid, fleets
        self._recent, self._reference_year, self._first_year = recent, reference_year, first_year
        self._desks = {unit.name: _Desk(assessors[unit.name]) for unit in strategy.units}
        self.tacs, self._efforts, self._by_effort = list(tacs), [1.0] * len(tacs), [False] * len(tacs)
        self._limits: list[Any] = []
        for unit in strategy.units:  # Standing measures wait neither for a delay nor for a first assessment.
            self._adopt(unit, Advice(), first_year)
        self._waiting = deque([self._orders()] * strategy.settings.delay)
        self.reviews: dict[str, Review] = {}

    def decide(self, data: Data, year: int) -> Orders:
        """The orders for a year, from the data of the years before it."""
        by_region = np.sum([data.catches[name].weight.sum(1) for name in self._fleets], axis=0)[
            : year - self._grid.years[0]
        ]
        for number, zone in enumerate(self.strategy.zones):
            landings = [by_region @ unit.regions for unit in zone.units]
            latest, answers = np.array([each[-1] for each in landings]), []
            for unit, landed in zip(zone.units, landings, strict=True):
                desk = self._desks[unit.name]
                desk.share = landed[-1] / latest.sum() if latest.sum() > 0 else desk.share or 1 / len(latest)
                if year == self._first_year:
                    desk.tac = float(self.tacs[number] * desk.share)
                elif self._by_effort[number]:
                    desk.tac = float(landed[-1])
                answers.append(self._advise(unit, data, year, landed))
            self._settle(zone, number, answers, year)
        self._waiting.append(self._orders())
        return self._waiting.popleft()

    def _advise(self, unit: Unit, data: Data, year: int, landed: np.ndarray) -> Advice | None:
        """The unit's advice, or None if its assessment failed."""
        desk, years, review = self._desks[unit.name], self._grid.years, Review()
        self.reviews[unit.name] = review
        try:
            if desk.assessor:
                review.estimate = desk.assessor.assess(data, year - 1)
                if self._reference_year in review.estimate.years:
                    review.se = review.estimate.ratio_se(STATUS, year - 1, self._reference_year)
        except RefitError as error:
            review.failure = str(error)
            return None
        situation = Situation(
            year=year,
            first_year=self._first_year,
            area=unit.name,
            tac=desk.tac,
            effort=desk.effort,
            recent_catch=float(landed[self._recent].mean()),
            landings=Observed(years[: len(landed)].copy(), landed.copy()),
            data=_Samples(data, unit.regions, years),
            estimate=review.estimate,
            memory=desk.memory,
        )
        rule = unit.rule
        name = (
            f"the function '{rule.function}'"
            if isinstance(rule, Python)
            else f"the rule '{rule.option_name}'"
        )
        try:
            if isinstance(rule, Python):
                answer = self._functions[rule.function](situation, **deepcopy(rule.settings))
            else:
                answer = rule(situation)
        except RefitError as error:
            review.failure = str(error)
            return None
        except (Exception, SystemExit) as error:
            raise self.fault(
                f"{name} raised {type(error).__name__}: {error}{_line(error)}", unit, year
            ) from error
        try:
            advice = read_advice(answer)
            self._adopt(unit, advice, year + self.strategy.settings.delay)
        except ValueError as error:
            raise self.fault(f"the advice of {name} cannot be used: {error}", unit, year) from None
        return advice

    def fault(self, message: str, area: Unit | Zone, year: int) -> InputError:
        return refuse(self.strategy.place, f"in {year}, for area '{area.name}', {message}")

    def _adopt(self, unit: Unit, advice: Advice, year: int) -> None:
        desk, standing = self._desks[unit.name], self.strategy.standing
        desk.advice = replace(
            advice,
            closed_areas=advice.closed_areas + standing.closed_areas,
            closed_seasons=advice.closed_seasons + standing.closed_seasons,
        )
        is_open(desk.advice, self._grid)
        limits = tuple(
            next((each for each in options if each is not None), None)
            for options in (
                (advice.minimum_size, desk.limits[0], standing.minimum_size),
                (advice.maximum_size, desk.limits[1], standing.maximum_size),
            )
        )
        if limits != desk.limits:
            desk.limits = limits[0], limits[1]
            self._limits.append((unit.areas, *limits))
            if desk.assessor:
                desk.assessor.tell_limits(year, *desk.limits)

    def _settle(self, zone: Zone, number: int, answers: list[Advice | None], year: int) -> None:
        """Limit the change in each unit's advice, and add it up. One whose assessment failed keeps its last."""
        kinds = {advice.tac is None for advice in answers if advice}
        if len(kinds) > 1:
            raise self.fault("the rules gave a TAC for some parts and an effort for others", zone, year)
        if not kinds:
            return
        self._by_effort[number], settings = kinds.pop(), self.strategy.settings
        desks = [self._desks[unit.name] for unit in zone.units]
        for desk, advice in zip(desks, answers, strict=True):
            if advice and advice.tac is not None:
                desk.tac = limited(advice.tac, desk.tac, settings)
            if advice and advice.effort is not None:
                desk.effort = limited(advice.effort, desk.effort, settings)
        self.tacs[number] = sum(desk.tac for desk in desks)
        self._efforts[number] = sum(desk.share * desk.effort for desk in desks)

    def _orders(self) -> Orders:
        effort, opened = np.ones(len(self._grid.areas)), np.ones(self._grid.shape[1:3], dtype=bool)
        tacs = []
        for number, zone in enumerate(self.strategy.zones):
            effort[zone.areas] = self._efforts[number]
            if not self._by_effort[number]:
                tacs.append((zone.areas, self.tacs[number]))
            for unit in zone.units:
                opened &= is_open(self._desks[unit.name].advice, self._grid) | ~unit.areas
        return Orders(tacs, effort, opened, list(self._limits))


def limited(wanted: float, latest: float, settings: StrategySettings) -> float:
    """The new TAC or effort within the limits on change, which do not hold up reopening from 0."""
    if abs(wanted - latest) < settings.minimum_change * latest:
        return latest
    if settings.maximum_change is None or latest == 0:
        return wanted
    return min(max(wanted, (1 - settings.maximum_change) * latest), (1 + settings.maximum_change) * latest)


def is_open(advice: Advice, grid: Grid) -> np.ndarray:
    """Where and when fishing is allowed, on axes (season, area)."""
    opened = np.ones(grid.shape[1:3], dtype=bool)
    for axis, labels, view in (
        (SEASON, advice.closed_seasons, opened),
        (AREA, advice.closed_areas, opened.T),
    ):
        for label in labels:
            if (found := grid.find(axis, label)) is None:
                raise ValueError(grid.unknown(axis, label))
            view[found] = False
    return opened


def _line(error: BaseException) -> str:
    """Where in the user's function an error arose."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    ours = str(Path(__file__).parent)
    theirs = [
        frame for frame in frames if frame.filename == frames[0].filename and ours not in frame.filename
    ]
    return f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
