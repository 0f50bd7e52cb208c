"""Observing a stock that is being run ahead, through the likelihoods of its model's own data sets."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from instar.forecast.continuing import Schedule
from instar.forecast.future import relative_to_highest
from instar.forecast.outlook import Outlook
from instar.forecast.stock import Stock
from instar.model import arrays as xp
from instar.model import trees
from instar.model.arrays import Array
from instar.model.compiled import Compiled
from instar.model.grid import YEAR, Grid
from instar.model.history import History
from instar.model.observations import Term, measures
from instar.model.observations.proportions import Composition
from instar.model.observations.series import Series
from instar.model.population import run
from instar.model.processes import State
from instar.model.rates import Rates

TRACE = 1e-12
"""A rate or catch that takes nothing, but still shows what the gear would find."""


@dataclass(frozen=True)
class Observed:
    """One data set so far. A composition's `values` have axes (year, category, size class)."""

    years: np.ndarray
    values: np.ndarray


class LazyData(Mapping[str, Observed]):
    """Data sets by name, each worked out only when a rule asks for it."""

    def __init__(self, names: Mapping[str, Any] | list[str], observed: Callable[[str], Observed]) -> None:
        self._names, self._observed = list(names), observed

    def __getitem__(self, name: str) -> Observed:
        if name not in self._names:
            raise KeyError(name)
        return self._observed(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _bare(rates: Rates) -> Rates:
    nothing = dict.fromkeys(rates.fleets)
    return rates.unfished().with_fleets(limits=nothing, by_category=nothing)


def _history(tree: tuple[Rates, State], years: Array) -> History:
    return replace(run(*tree, len(years)), rates=None)  # type: ignore[arg-type]


class Replay:
    """The whole history of a stock, past and future, as the classes of observation need to see it."""

    def __init__(self, stock: Stock, outlook: Outlook, grid: Grid) -> None:
        self._stock, self._grid, self.start, years = stock, grid, outlook.start, len(grid.years)
        past, future = tuple(range(stock.first)), tuple(range(stock.first, years))

        def spliced(before: np.ndarray, after: np.ndarray) -> np.ndarray:
            if before is after or (len(before) == 1 and np.array_equal(before, after)):
                return before
            return xp.join(
                [xp.along(before, YEAR, past), xp.along(after, YEAR, future)], YEAR, [len(past), len(future)]
            )

        multipliers = np.ones((years, 1, stock.roles.shape[0], 1, 1))
        if stock.multipliers is not None:
            multipliers[stock.first :, 0, :, 0, 0][: len(stock.multipliers)] = stock.multipliers[
                : len(future)
            ]
        ahead = _bare(stock.future.rates).with_recruitment(multiplier=multipliers)
        # The rates that are replayed have been capped already.
        self._rates = replace(
            trees.mapped(spliced, _bare(outlook.rates), ahead),
            maximum_exploitation=np.full((1,) * 5, 1 - TRACE),
        )

    def rates(self) -> Rates:
        """Those of every year. Where and when a fleet has not fished, it leaves a `TRACE`."""
        stock, rates, years = self._stock, self._rates, len(self._grid.years)
        realised, fished, retention = stock.past.part("rates").swapaxes(-1, -2)[..., None], {}, {}
        for position, name in enumerate(stock.roles.fishing):
            relative = relative_to_highest(stock.future.habits.rates[name])
            own = realised[:, position, :, :, : 1 if relative is None else None]
            trace = TRACE * (1.0 if relative is None else relative) * np.ones((years, *own.shape[1:]))
            fished[name] = np.concatenate([np.maximum(own, trace[: len(own)]), trace[len(own) :]])
            if any(stock.limits):
                shape = self._grid.shape
                retention[name] = np.array(np.broadcast_to(rates.fleets[name].retention, shape))
                for year, limits in enumerate(stock.limits, stock.first):
                    new = stock.with_limits(limits).rates.fleets[name].retention
                    retention[name][year:] = np.broadcast_to(new, shape)[year:]
        return rates.with_fleets(rate=fished, retention=retention)

    def history(self, *, compiled: bool) -> History:
        rates, years = self.rates(), np.zeros(len(self._grid.years))
        if not compiled:
            return run(rates, self.start, len(years))
        history = Compiled(_history, (rates, self.start), len(years))(years)
        return replace(history, rates=rates)


def with_rows(term: Any, known: np.ndarray) -> Any:
    """The term with no weight, in its likelihood or its catchability, for the rows that are not known."""
    changes = {
        name: each * known
        for name in ("weight", "calibrating")
        if (each := getattr(term, name, None)) is not None
    }
    return replace(term, **changes)


def as_fitted(term: Series, name: str, schedules: Mapping[str, Schedule], history: History) -> Series:
    """A data set with any analytic catchability and error held at those of the real rows."""
    partners = {other: with_rows(each, schedules[other].is_real) for other, each in term.partners.items()}
    real = replace(with_rows(term, schedules[name].is_real), partners=partners)
    return replace(real.settled(history), weight=term.weight)


@dataclass(frozen=True, eq=False)
class Collected:
    """The observations of one of a model's data sets, and which of its rows have them so far."""

    observed: np.ndarray
    known: np.ndarray
    schedule: Schedule
    animals: Any = None
    """For proportions, what turns them into animals on axes (sample, group, bin)."""

    def in_areas(self, areas: np.ndarray) -> Observed:
        """By year, the mean of the rows that lie within some areas; or for proportions, all their animals."""
        schedule = self.schedule
        inside = np.isfinite(schedule.years) & (schedule.areas <= areas).all(1)
        rows = self.known & inside
        years, which = np.unique(schedule.years[rows].astype(int), return_inverse=True)
        values = (
            self.observed
            if self.animals is None
            else self.observed.reshape(self.animals.shape) * self.animals
        )
        totals = np.zeros((len(years), *values.shape[1:]))
        np.add.at(totals, which, values[rows])
        if values.ndim > 1:
            return Observed(years, totals)
        means = totals / np.bincount(which)
        if schedule.type == "index":
            for year in np.intersect1d(years, schedule.years[inside & schedule.is_new & ~self.known]):
                means[years == year] *= self._for_the_missing(inside & (schedule.years == year))
        return Observed(years, means)

    def _for_the_missing(self, rows: np.ndarray) -> float:
        """The usual mean of some rows over that of the known ones, so that a closure makes no step in their mean."""
        schedule, usual = self.schedule, np.zeros(len(rows))
        cells = np.hstack([schedule.seasons, schedule.areas])
        for row in np.flatnonzero(rows):
            alike = schedule.is_real & (cells == cells[row]).all(1)
            if not alike.any():
                return 1.0
            usual[row] = self.observed[alike & (schedule.years == schedule.years[alike].max())].mean()
        return float(xp.ratio(usual[rows].mean(), usual[rows & self.known].mean()))


class Collector:
    """Fills in the new rows of a model's data sets as their years go by.

    Args:
        terms: With their nodes evaluated.
        random: The random numbers for a data set and a year, or None for data with no error.
        research: The data sets that go on when their fishery is closed.
        catchability, errors: Factors on indices, on axes (year, area): by their fleet, and by their name.
    """

    def __init__(
        self, terms: Mapping[str, Term], schedules: Mapping[str, Schedule], stock: Stock, replay: Replay, compiled: bool,
        random: Callable[[str, int], np.random.Generator | None] = lambda name, year: None, research: tuple[str, ...] = (),
        catchability: Mapping[str, np.ndarray] | None = None, errors: Mapping[str, np.ndarray] | None = None,
    ) -> None:  # fmt: skip
        self._terms, self._random, self._research, self._catchability = (
            terms,
            random,
            research,
            catchability or {},
        )
        self._errors = errors or {}
        self._stock, self._replay, self._compiled, self._until = stock, replay, compiled, -np.inf
        self.data: dict[str, Collected] = {}
        for name, schedule in schedules.items():
            term = terms[name]
            animals = term.bins.used * term.sample_size[..., None] if isinstance(term, Composition) else None
            self.data[name] = Collected(np.array(term.observed), schedule.is_real, schedule, animals)

    def _waiting(self, schedule: Schedule, year: int) -> np.ndarray:
        return schedule.is_new & (schedule.due > self._until) & (schedule.due <= year)

    def collect(self) -> None:
        """Add what has come due since the last call."""
        year, first_year = self._stock.year - 1, self._stock.grid.years[0]
        waiting = {
            name: rows
            for name, each in self.data.items()
            if (rows := self._waiting(each.schedule, year)).any()
        }
        self._until = year
        if not waiting:
            return
        past = self._replay.history(compiled=self._compiled)
        for name, rows in waiting.items():
            collected, schedule = self.data[name], self.data[name].schedule
            if schedule.fleet is not None and (
                name not in self._research or schedule.type in ("catch", "effort")
            ):
                active = self._stock.fished(schedule.fleet)
                # A row that is due before its year goes by the fishing of the year before, whenever it is collected.
                when = np.nan_to_num(np.minimum(schedule.years, schedule.due), nan=year)[rows]
                active = active[when.astype(int) - first_year]
                rows[rows] = (active & schedule.seasons[rows, :, None] & schedule.areas[rows, None]).any(
                    (1, 2)
                )
            with np.errstate(all="ignore"):
                values = self._drawn(name, rows, year, past)
            collected.observed[rows], collected.known[rows] = values[rows], True

    def _drawn(self, name: str, rows: np.ndarray, year: int, history: History) -> np.ndarray:
        term, real = self._terms[name], self.data[name].schedule.is_real
        if isinstance(term, Series):
            term = as_fitted(term, name, {each: data.schedule for each, data in self.data.items()}, history)
        values = with_rows(term, real).predicted(history)
        if (random := self._random(name, year)) is not None:
            exact = np.where(rows.reshape(-1, *[1] * (values.ndim - 1)), values, term.observed)
            weighted = with_rows(replace(term, observed=exact), real | (rows & (term.weight != 1)))
            values = weighted.sample(random, history)
        return values * catchability_of(term, history, self._catchability, self._errors.get(name))


def catchability_of(
    term: Term, history: History, catchability: Mapping[str, np.ndarray], error: np.ndarray | None = None
) -> np.ndarray | float:
    """For each row of an index, its fleet's random catchability times any error, weighted by what is seen in each area."""
    basis = getattr(term, "basis", None)
    if not isinstance(basis, measures.Total):
        return 1.0
    own = None if basis.measure.at == "catch" else catchability.get(basis.measure.fleet or "")
    if not (effects := [each[:, None, :, None, None] for each in (own, error) if each is not None]):
        return 1.0
    factor = math.prod(effects, start=1.0 if basis.measure.factor is None else basis.measure.factor)
    return xp.ratio(replace(basis, measure=replace(basis.measure, factor=factor))(history), basis(history))
