"""Whole paths of a strategy that has perfect knowledge, for many stocks in one compiled call."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from instar.forecast.coming_year import Bearings, ComingYear, Response
from instar.forecast.future import Future
from instar.forecast.orders import Fishing, Order, Orders
from instar.forecast.outcome import Outcome
from instar.forecast.prospects import Prospects
from instar.forecast.reference_points import ReferencePoints
from instar.forecast.size_limits import NewLimits
from instar.forecast.stock import Stock
from instar.harvest.formulas import Formula, formula_of
from instar.harvest.knowledge import Advice, Situation
from instar.harvest.manager import Strategy
from instar.harvest.rules import Rule
from instar.model import arrays as xp
from instar.model import trees
from instar.model.arrays import Array, pytree


class Paths(NamedTuple):
    """On axes (stock, year, ...): the `outcomes`, and by zone the `Amounts` that were ordered."""

    rows: Array
    tacs: Array
    rates: Array
    efforts: Array

    def are_finite(self) -> bool:
        """Whole paths that are not must be left to a `Manager`, which can cope with a rule that fails."""
        return bool(np.isfinite(self.rows).all() and np.isfinite(self.tacs + self.rates).all())


@pytree
class _Start:
    """One stock at the start of its path. `response` is to each kind of order for each zone, in that order."""

    future: Future
    position: Array
    state: Array
    latest: Array
    zones: tuple[Bearings, ...]
    response: Response


def _kinds(formulas: Sequence[Formula]) -> list[str]:
    return sorted({kind for formula in formulas for kind in formula.kinds})


def _path(formulas: tuple[Formula, ...], start: _Start, multipliers: Array) -> Paths:
    """`multipliers` has the axes (year, as it is known and as it is, area)."""

    def year(carry: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple[Array, Array], Paths]:
        (state, latest), (number, (as_known, as_it_is)) = carry, now
        future, position = start.future, start.position + number

        def look(response: Response, amounts: Array) -> Array:
            return response(future, position, as_known, state, amounts)[0]

        orders = [
            formula(ComingYear(zone, number, Outcome(latest, future.roles, zone.areas), look))
            for formula, zone in zip(formulas, start.zones, strict=True)
        ]
        tacs, rates, efforts = (
            xp.stack([np.float64(0.0) if each is None else each for each in column])
            for column in zip(*orders, strict=True)
        )
        amounts = xp.concatenate([tacs if kind == "tac" else rates for kind in _kinds(formulas)])
        row, following = start.response(future, position, as_it_is, state, amounts)
        return (following, row), Paths(row, tacs, rates, efforts)

    years = len(multipliers)
    inputs = np.arange(years, dtype=float), multipliers
    return xp.scan(year, (start.state, start.latest), inputs, years, recompute=False)[1]


def _paths(tree: tuple[tuple[Formula, ...], _Start], multipliers: Array) -> Paths:
    formulas, starts = tree
    count, areas = len(starts.state), starts.future.roles.shape[0]
    inputs = starts, multipliers.reshape(count, -1, 2, areas)
    return xp.scan(lambda _, each: (None, _path(formulas, *each)), None, inputs, count, recompute=False)[1]


def formulas_of(strategy: Strategy, stock: Stock, points: ReferencePoints, years: int) -> tuple[Formula, ...]:
    """One for each zone; or none, if the strategy needs a `Manager`."""
    controls, standing = strategy.controls, strategy.standing
    has_memory = controls.first_catches or controls.assess_every > 1
    has_closures = standing.closed_areas or standing.closed_seasons
    if not strategy.applies_rates or has_memory or has_closures or len(strategy.units) > len(strategy.zones):
        return ()
    if not stock.fleets.conduct.is_steady:
        return ()
    found = [
        formula_of(unit.rule, stock.under(strategy.quota), points.plan, years) for unit in strategy.units
    ]
    return () if None in found else tuple(filter(None, found))


class Batch:
    """Stocks of one model, each with its reference points.

    Args:
        recent: The positions of the years that give the recent catch.
        size: The stocks in a compiled call. Fewer are made up to this number, so that one compilation serves.
    """

    def __init__(
        self, stocks: Sequence[Stock], points: Sequence[ReferencePoints], years: int, recent: Sequence[int], size: int
    ) -> None:  # fmt: skip
        self._stocks, self._points, self._recent, self._basis = stocks, points, list(recent), points[0].basis
        spare = size - len(stocks) if self._basis.compiled else 0
        self._padded = [*range(len(stocks)), *[0] * spare]
        both = [
            np.stack([each.recruitment_as_known(years), each.recruitment(years)], axis=1) for each in stocks
        ]
        self._multipliers = np.array(both)[self._padded].ravel()
        self._starts: dict[Any, _Start] = {}

    def paths(self, strategy: Strategy, formulas: tuple[Formula, ...]) -> Paths:
        standing, kinds = strategy.standing, _kinds(formulas)
        zones = tuple(zone.areas.tobytes() for zone in strategy.zones)
        alike = zones, *kinds, strategy.quota.in_numbers, standing.minimum_size, standing.maximum_size
        if alike not in self._starts:  # Most strategies differ only in their numbers.
            starts = list(map(partial(_start, strategy, kinds, self._recent), self._stocks, self._points))
            self._starts[alike] = trees.mapped(lambda *each: np.array(each)[self._padded], *starts)
        run = self._basis.bind(_paths, (formulas, self._starts[alike]), len(self._multipliers))
        return Paths._make(np.asarray(each)[: len(self._stocks)] for each in run(self._multipliers))


def _start(
    strategy: Strategy, kinds: list[str], recent: list[int], stock: Stock, points: ReferencePoints
) -> _Start:
    stock, standing, zones = stock.under(strategy.quota), strategy.standing, strategy.zones
    sizes = standing.minimum_size, standing.maximum_size
    limits = tuple(NewLimits(stock.year, zone.areas, *sizes) for zone in zones if strategy.has_size_limits)

    def fishing_for(amounts: np.ndarray) -> Fishing:
        found = {}
        for kind, each in zip(kinds, amounts.reshape(len(kinds), -1), strict=True):
            orders = (Order(zone.areas, kind, amount) for zone, amount in zip(zones, each, strict=True))  # type: ignore[arg-type]
            found[kind] = stock.fishing(Orders(tuple(orders), limits=limits), exactly=True)
        by_rate, by_catch = found[kinds[0]], found[kinds[-1]]
        return Fishing(by_rate.rates, by_catch.catches, by_catch.pooled)

    landed = stock.past.by_area(strategy.quota.counted)[recent].mean(0)
    fixed = points.plan.projection.target_biomass
    return _Start(
        stock.with_limits(limits),
        np.float64(stock.position),
        stock.state,
        stock.rows[-1],
        tuple(
            Bearings.of(Prospects(stock, points, each.areas, limits, fixed), landed @ each.areas)
            for each in zones
        ),
        Response.of(fishing_for, len(kinds) * len(zones), strategy.quota.in_numbers),
    )


class _Planned(Rule):
    """The advice that a whole path gave, year by year."""

    advice: list[Any]

    def advise(self, situation: Situation) -> Advice:
        return self.advice[situation.year - situation.first_year]


def _advice(tac: float, rate: float, effort: float) -> Advice:
    if not np.isnan(effort):
        return Advice(effort=effort)
    return Advice(rate=rate) if rate else Advice(tac=tac)


def planned(
    strategy: Strategy, stock: Stock, points: ReferencePoints, years: int, recent: Sequence[int]
) -> Strategy:
    """The strategy for one stock, with all its advice worked out beforehand if that can be done and saves time.

    A closed loop scores and observes every year, so its manager still gives the orders one by one.
    """
    if not any(rule.uses_target for unit in strategy.units for rule in unit.rule.all()):
        return strategy
    if not (formulas := formulas_of(strategy, stock, points, years)) or not points.target.biomass > 0:
        return strategy
    paths, zones = Batch([stock], [points], years, recent, 1).paths(strategy, formulas), []
    if not paths.are_finite():
        return strategy
    for number, zone in enumerate(strategy.zones):
        amounts = (each[0, :, number].tolist() for each in (paths.tacs, paths.rates, paths.efforts))
        rule = _Planned.model_construct(advice=list(map(_advice, *amounts)))
        zones.append(replace(zone, units=(replace(zone.units[0], rule=rule),)))
    return replace(strategy, zones=tuple(zones))
