"""Built-in rules under perfect knowledge, as formulas that a compiled path can hold.

A rule is plain Python, so that anyone can write one, and a `Manager` applies it once a year. Those that need
only the stock itself also have a formula here, whose numbers are arguments of compiled code. The tests hold
each to its rule.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from instar.forecast.coming_year import ComingYear
from instar.forecast.outcome import AVAILABLE, Outcome
from instar.forecast.plan import Plan
from instar.forecast.stock import Stock
from instar.harvest.rate_rules import (
    AcceptableCatch,
    ConstantRate,
    OverfishingLimit,
    SlidingRate,
    Threshold,
    sloped,
)
from instar.harvest.rules import ConstantCatch, ConstantEffort, Rule
from instar.model import arrays as xp
from instar.model import trees
from instar.model.arrays import Array, pytree, static

_NONE, _NO_EFFORT = np.float64(0.0), np.float64(np.nan)


class Amounts(NamedTuple):
    """A year's order for a zone, which is a TAC or a rate; the other is None, or 0 if either is possible.

    An effort is ordered as the rate that it comes to. `effort` is NaN for any other order.
    """

    tac: Array = None
    rate: Array = None
    effort: Array = _NO_EFFORT

    def as_tac(self, year: ComingYear) -> Array:
        if self.rate is None:
            return self.tac
        return year.tac_at(self.rate) + (0.0 if self.tac is None else self.tac)

    def unless(self, condition: Array, other: "Amounts") -> "Amounts":
        def chosen(ours: Array, theirs: Array) -> Array:
            if ours is None and theirs is None:
                return None
            return xp.where(condition, 0.0 if theirs is None else theirs, 0.0 if ours is None else ours)

        return Amounts(*map(chosen, self, other))


def _reported(outcome: Outcome, position: int) -> Array:
    return outcome.part("quantities")[position].sum()


@pytree
class _Catch:
    """`by_year` has an entry for each year of the path."""

    by_year: Array
    times_recent: Array

    def __call__(self, year: ComingYear) -> Amounts:
        catch = xp.take(self.by_year, year.number.astype(np.int32))
        return Amounts(tac=catch + self.times_recent * year.bearings.recent_catch)


@pytree
class _Slope:
    """A share that falls with biomass over its target; or with a quantity over its mean in some past `years`."""

    quantity: int | None = static()
    looks_ahead: bool = static()
    years: Array
    shape: tuple[Array, Array, Array]

    def __call__(self, year: ComingYear) -> Array:
        if self.quantity is None:
            return sloped(xp.ratio(year.biomass, year.bearings.target_biomass), *self.shape)
        amount = _reported(year.unfished if self.looks_ahead else year.latest, self.quantity)
        return sloped(
            xp.ratio(amount, (year.bearings.past[:, self.quantity] * self.years).sum()), *self.shape
        )


@pytree
class _Rate:
    """A rate, or with `share_of` a TAC that is that share of a reported quantity."""

    share_of: int | None = static()
    rate: Array
    times_recent: Array
    times_target: Array
    effort: Array = _NO_EFFORT
    slope: _Slope | None = None

    def __call__(self, year: ComingYear) -> Amounts:
        own = year.bearings
        rate = self.rate + self.times_recent * own.recent_rate + self.times_target * own.target_rate
        rate = rate if self.slope is None else rate * self.slope(year)
        if self.share_of is None:
            return Amounts(rate=rate, effort=self.effort)
        return Amounts(tac=rate * _reported(year.unfished, self.share_of))


@pytree
class _Limit:
    """`allowed` is the share of the overfishing limit that may be killed, or None for all of it."""

    alpha: Array
    beta: Array
    highest: Array
    allowed: Array

    def __call__(self, year: ComingYear) -> Amounts:
        rate = year.limit_rate(self.alpha, self.beta, self.highest)
        if self.allowed is None:
            return Amounts(rate=rate)
        return Amounts(rate=year.rate_that_kills(self.allowed * year.at_rate(rate)["dead"], rate))


@pytree
class Formula:
    """A rule's own advice; the share of its catch that a buffer leaves, if it has one; and its caps."""

    kinds: tuple[str, ...] = static()
    """Those of the orders that it can give: "tac", "rate" or both."""
    own: Callable[[ComingYear], Amounts]
    left: Array
    at_most: tuple["Formula", ...]

    def __call__(self, year: ComingYear) -> Amounts:
        amounts = self.own(year)
        if self.left is not None:
            amounts = Amounts(tac=self.left * amounts.as_tac(year))
        for formula in self.at_most:
            cap = formula(year)
            amounts = amounts.unless(cap.as_tac(year) < amounts.as_tac(year), cap)
        return amounts


class _NoFormula(Exception):
    """The rule needs something that only a `Manager` can give it."""


class _Writer:
    """Writes formulas for paths of some years from a stock."""

    def __init__(self, stock: Stock, plan: Plan, years: int) -> None:
        self._stock, self._plan, self._years = stock, plan, years

    def _position(self, quantity: str) -> int:
        if quantity not in self._stock.roles.quantities:
            raise _NoFormula
        return self._stock.roles.quantities.index(quantity)

    def _share_of(self, quantity: str) -> int:
        if self._stock.fleets.quota.in_numbers:  # The mean weight that converts it changes from year to year.
            raise _NoFormula
        return self._position(quantity)

    def _slope(self, rule: SlidingRate | Threshold, years: list[int]) -> _Slope:
        shape = rule.zero_at, rule.full_at, rule.closed_below
        if not years:
            return _Slope(None, False, None, shape)
        chosen = np.isin(self._stock.grid.years[: self._stock.position], years)
        if chosen.sum() != len(years):
            raise _NoFormula
        return _Slope(self._position(rule.quantity), type(rule) is Threshold, chosen / len(years), shape)

    def _catch(self, rule: ConstantCatch) -> _Catch:
        by_year = np.take(rule.catch or [0.0], np.arange(self._years), mode="clip")
        return _Catch((1 - rule.buffer) * by_year, (1 - rule.buffer) * (rule.times_recent or 0.0))

    def _effort(self, rule: ConstantEffort) -> _Rate:
        effort = (1 - rule.buffer) * rule.times_recent
        return _Rate(None, _NONE, effort, _NONE, effort=effort)

    def _rate(self, rule: ConstantRate) -> _Rate:
        is_of_target = rule.rate is None and rule.times_recent is None
        times_target = is_of_target * (1.0 if rule.times_target is None else rule.times_target)
        slope = None
        if isinstance(rule, SlidingRate):
            slope = self._slope(rule, [] if rule.reference_year is None else [rule.reference_year])
        share_of = self._share_of(AVAILABLE) if rule.is_share else None
        return _Rate(share_of, rule.rate or 0.0, rule.times_recent or 0.0, times_target, slope=slope)

    def _threshold(self, rule: Threshold) -> _Rate:
        rate = rule.rate * (rule.mean_weight or 1.0)
        slope = self._slope(rule, rule.years) if rule.years else None
        return _Rate(self._share_of(rule.quantity), rate, _NONE, _NONE, slope=slope)

    def _limit(self, rule: OverfishingLimit) -> _Limit:
        alpha, beta, buffer = rule.settings_under(self._plan)
        allowed = (1 - buffer) * rule.quantile(0.0) if buffer or rule.p_star is not None else None
        return _Limit(alpha, beta, np.inf if rule.maximum_rate is None else rule.maximum_rate, allowed)

    def __call__(self, rule: Any) -> Formula:
        # The types must match exactly, since a rule that is derived from one of these may do anything.
        writers: dict[type, Callable[[Any], Any]] = {
            ConstantCatch: self._catch,
            ConstantEffort: self._effort,
            ConstantRate: self._rate,
            SlidingRate: self._rate,
            Threshold: self._threshold,
            OverfishingLimit: self._limit,
            AcceptableCatch: self._limit,
        }
        if type(rule) not in writers:
            raise _NoFormula
        own, caps = writers[type(rule)](rule), tuple(map(self, rule.at_most))
        # The other formulas have allowed for their buffers.
        left = 1 - rule.buffer if rule.buffer and isinstance(rule, ConstantRate | Threshold) else None
        is_tac = left is not None or isinstance(own, _Catch) or getattr(own, "share_of", None) is not None
        kinds = {"tac" if is_tac else "rate"}.union(*(each.kinds for each in caps))
        return Formula(tuple(sorted(kinds)), own, left, caps)


def formula_of(rule: Rule, stock: Stock, plan: Plan, years: int) -> Formula | None:
    """For paths of some years from a stock like this one. None if the rule has no formula."""
    try:
        formula = _Writer(stock, plan, years)(rule)
    except _NoFormula:
        return None
    return trees.mapped(lambda each: np.asarray(each, dtype=float), formula)
