"""A strategy at work: each year it learns of the stock, applies its rules and gives orders."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from instar.forecast.observing import Observed
from instar.forecast.orders import Order, Orders, Quota
from instar.forecast.prospects import Prospects
from instar.forecast.reference_points import ReferencePoints
from instar.forecast.size_limits import NewLimits
from instar.forecast.stock import Stock
from instar.harvest.estimate import Estimate, Perfect, RefitError
from instar.harvest.knowledge import Advice, Situation, is_open
from instar.harvest.reading import Controls
from instar.harvest.rules import Rule, RuleError
from instar.inputs.problems import InputError, refuse
from instar.model.grid import Grid

Assess = Callable[[int, tuple[NewLimits, ...], np.ndarray | None], Estimate]
"""From the last year with data, the size limits that have been decided, and what the standing closures leave
open on axes (season, area), or None if there are none. It may raise RefitError."""


@dataclass(frozen=True, eq=False)
class Unit:
    """Areas that a rule is applied to."""

    name: str
    areas: np.ndarray
    rule: Rule

    @property
    def years_ahead(self) -> int:
        return max(each.years_ahead for each in self.rule.all())


@dataclass(frozen=True, eq=False)
class Zone:
    """Areas that have one TAC."""

    name: str
    areas: np.ndarray
    units: tuple[Unit, ...]


@dataclass(frozen=True, eq=False)
class Strategy:
    """`standing` holds the size limits and closures that apply whatever the rule says.

    With `perfect` knowledge, a rule's fishing rate is applied as it is, if no control stands in the way.
    Otherwise it becomes the TAC that the assessment expects it to take.
    """

    place: str
    controls: Controls
    zones: tuple[Zone, ...]
    between: Rule | None
    standing: Advice
    quota: Quota
    perfect: bool

    @property
    def units(self) -> list[Unit]:
        return [unit for zone in self.zones for unit in zone.units]

    @property
    def has_size_limits(self) -> bool:
        return (self.standing.minimum_size, self.standing.maximum_size) != (None, None)

    @property
    def applies_rates(self) -> bool:
        controls = self.controls
        held_back = controls.maximum_change is not None or controls.minimum_change or controls.delay
        return self.perfect and not held_back and not self.quota.is_shared


@dataclass(frozen=True)
class Informant:
    """All that a unit's rule learns of the stock, but for its landings."""

    data: Mapping[str, Observed]
    assess: Assess | None = None


def perfect_knowledge(
    stock: Stock, points: ReferencePoints, unit: Unit, fixed_target: float | None
) -> Assess:
    def assess(year: int, limits: tuple[NewLimits, ...], opened: np.ndarray | None) -> Estimate:
        prospects = Prospects(stock.as_it_is(), points, unit.areas, limits, fixed_target, is_open=opened)
        return Perfect(prospects, unit.years_ahead)

    return assess


@dataclass(frozen=True)
class Review:
    """One unit's assessment in one year: its estimate, or why it failed; or neither, if none was due."""

    estimate: Estimate | None = None
    failure: str = ""


@dataclass
class _Desk:
    """What is remembered of one unit. `share` is its part of its zone's latest landings."""

    informant: Informant
    advice: Advice = field(default_factory=Advice)
    tac: float = 0.0
    effort: float = 1.0
    share: float = 0.0
    limits: tuple[Any, Any] = (None, None)
    memory: dict[str, Any] = field(default_factory=dict)


class Manager:
    """One replicate of a strategy.

    Args:
        recent: The positions of the recent years.
        tacs: The latest TAC of each zone.

    Attributes:
        tacs: The TAC of each zone in the year that was last decided; NaN where effort is set.
        reviews: That year's assessment of each unit.
    """

    def __init__(
        self, strategy: Strategy, informants: Mapping[str, Informant], grid: Grid, first_year: int,
        recent: Sequence[int], tacs: Sequence[float],
    ) -> None:  # fmt: skip
        self.strategy, self._grid, self._first_year, self._recent = strategy, grid, first_year, list(recent)
        self._desks = {unit.name: _Desk(informants[unit.name]) for unit in strategy.units}
        self._orders = [Order(zone.areas, "tac", tac) for zone, tac in zip(strategy.zones, tacs, strict=True)]
        self._advised, self._limits = list(tacs), tuple[NewLimits, ...]()
        self.tacs, self.reviews = list(tacs), dict[str, Review]()
        for unit in strategy.units:  # Standing measures wait neither for a delay nor for a first assessment.
            self._adopt(unit, Advice(), first_year)
        opened = is_open(strategy.standing, grid)
        self._open = None if opened.all() else opened
        self._waiting = deque[tuple[Orders, list[float]]]()
        for step in range(strategy.controls.delay):
            self._take_known_catch(step)
            self._queue()

    def fish(self, stock: Stock) -> Orders:
        """Decide orders from the stock's landings, and have it carry them out for a year."""
        past, year = stock.past, stock.year
        orders = self.decide(year, past.by_area(self.strategy.quota.counted), past.by_area("taken"))
        try:
            stock.advance(orders)
        except ValueError as error:
            raise refuse(self.strategy.place, f"in {year}, the advice cannot be applied: {error}") from None
        return orders

    def decide(self, year: int, landings: np.ndarray, weights: np.ndarray) -> Orders:
        """The orders for a year. Earlier landings are on axes (year, area): as the TAC counts them, and by weight."""
        self.reviews = dict.fromkeys(self._desks, Review())
        known = self._take_known_catch(year - self._first_year + self.strategy.controls.delay)
        for number, zone in enumerate(self.strategy.zones):
            latest, answers = np.array([landings[-1] @ unit.areas for unit in zone.units]), []
            for unit, landed in zip(zone.units, latest, strict=True):
                desk = self._desks[unit.name]
                desk.share = landed / latest.sum() if latest.sum() > 0 else desk.share or 1 / len(latest)
                if year == self._first_year or known:
                    desk.tac = float(self._advised[number] * desk.share)
                elif self._orders[number].kind == "effort":
                    desk.tac = float(landed)
                if not known:
                    answers.append(self._advise(unit, year, landings @ unit.areas, weights @ unit.areas))
            self._settle(zone, number, answers, year)
        self._queue()
        orders, self.tacs = self._waiting.popleft()
        return orders

    def _take_known_catch(self, step: int) -> bool:
        """Share a catch that is already decided among the zones, as their latest TACs are."""
        catches, latest = self.strategy.controls.first_catches, np.array(self._advised)
        if step < len(catches):
            shares = latest / latest.sum() if latest.sum() > 0 else np.full(len(latest), 1 / len(latest))
            self._advised = (catches[step] * shares).tolist()
            self._orders = [
                replace(each, amount=tac) for each, tac in zip(self._orders, self._advised, strict=True)
            ]
        return step < len(catches)

    def _advise(self, unit: Unit, year: int, landed: np.ndarray, weights: np.ndarray) -> Advice | None:
        """The unit's advice; None if its assessment failed, or nothing is decided this year."""
        desk, controls = self._desks[unit.name], self.strategy.controls
        first_advised = self._first_year + max(len(controls.first_catches) - controls.delay, 0)
        due = (year - first_advised) % controls.assess_every == 0
        if (rule := unit.rule if due else self.strategy.between) is None:
            return None
        fished = np.flatnonzero(landed)[-1:]
        try:
            assess = desk.informant.assess if due else None
            estimate = assess(year - 1, self._limits, self._open) if assess else None
            self.reviews[unit.name] = Review(estimate)
            situation = Situation(
                year=year,
                first_year=self._first_year,
                area=unit.name,
                tac=desk.tac,
                effort=desk.effort,
                recent_catch=float(landed[self._recent].mean()),
                landings=Observed(self._grid.years[: len(landed)].copy(), landed),
                data=desk.informant.data,
                estimate=estimate,
                memory=desk.memory,
                unit_weight=float((weights[fished] / landed[fished]).sum()) or 1.0,
            )
            advice = rule(situation)
            if advice.rate is not None:
                advice = replace(advice, tac=advice.as_tac(situation))
            if advice.effort is not None and advice.cap < np.inf:
                held = Advice(effort=limited(advice.effort, desk.effort, controls))
                if held.as_tac(situation) > advice.cap:
                    advice = replace(advice, tac=advice.cap, effort=None)
            if not np.isfinite(advice.tac or advice.effort or 0.0):
                raise RefitError("the rule gave no finite advice")
            self._adopt(unit, advice, year + controls.delay)
        except RefitError as error:
            self.reviews[unit.name] = Review(failure=str(error))
            return None
        except RuleError as error:
            raise self._fault(str(error), unit, year) from error
        except ValueError as error:
            raise self._fault(
                f"the advice of the rule '{rule.option_name}' cannot be used: {error}", unit, year
            ) from error
        return advice

    def _fault(self, message: str, area: Unit | Zone, year: int) -> InputError:
        return refuse(self.strategy.place, f"in {year}, for area '{area.name}', {message}")

    def _adopt(self, unit: Unit, advice: Advice, year: int) -> None:
        desk, standing = self._desks[unit.name], self.strategy.standing
        desk.advice = Advice(
            closed_areas=advice.closed_areas + standing.closed_areas,
            closed_seasons=advice.closed_seasons + standing.closed_seasons,
        )
        is_open(desk.advice, self._grid)
        minimum, maximum = (
            next((each for each in options if each is not None), None)
            for options in (
                (advice.minimum_size, desk.limits[0], standing.minimum_size),
                (advice.maximum_size, desk.limits[1], standing.maximum_size),
            )
        )
        if (minimum, maximum) != desk.limits:
            desk.limits = minimum, maximum
            self._limits += (NewLimits(year, unit.areas, minimum, maximum),)

    def _settle(self, zone: Zone, number: int, answers: list[Advice | None], year: int) -> None:
        """Limit the change in each unit's advice, and add it up. A unit that has none keeps its last."""
        by_effort = {advice.effort is not None for advice in answers if advice}
        if len(by_effort) > 1:
            raise self._fault("the rules gave a TAC for some parts and an effort for others", zone, year)
        desks, controls = [self._desks[unit.name] for unit in zone.units], self.strategy.controls
        for desk, advice in zip(desks, answers, strict=False):
            if advice and advice.tac is not None:
                desk.tac = min(limited(advice.tac, desk.tac, controls), advice.cap)
            if advice and advice.effort is not None:
                desk.effort = limited(advice.effort, desk.effort, controls)
        if by_effort == {True} or (not by_effort and self._orders[number].kind == "effort"):
            self._orders[number] = Order(
                zone.areas, "effort", sum(desk.share * desk.effort for desk in desks)
            )
            return
        self._advised[number] = tac = sum(desk.tac for desk in desks)
        self._orders[number] = Order(zone.areas, "tac", tac)
        as_it_is = self.strategy.applies_rates and is_open(desks[0].advice, self._grid)[:, zone.areas].all()
        if as_it_is and len(answers) == 1 and answers[0] and answers[0].rate is not None:
            self._orders[number] = Order(zone.areas, "rate", answers[0].rate)

    def _queue(self) -> None:
        opened = np.ones(self._grid.shape[1:3], dtype=bool)
        for unit in self.strategy.units:
            opened &= is_open(self._desks[unit.name].advice, self._grid) | ~unit.areas
        tacs = [
            np.nan if each.kind == "effort" else tac
            for each, tac in zip(self._orders, self._advised, strict=True)
        ]
        self._waiting.append(
            (Orders(tuple(self._orders), None if opened.all() else opened, self._limits), tacs)
        )


def limited(wanted: float, latest: float, controls: Controls) -> float:
    """The new TAC or effort within the limits on change, which do not hold up reopening from 0."""
    if abs(wanted - latest) < controls.minimum_change * latest:
        return latest
    if controls.maximum_change is None or latest == 0:
        return wanted
    return min(max(wanted, (1 - controls.maximum_change) * latest), (1 + controls.maximum_change) * latest)
