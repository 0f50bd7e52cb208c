"""Data sets that go on being collected as they were: their future rows, and when each comes to hand."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from instar.inputs.problems import Problems
from instar.inputs.tables import Table
from instar.model.grid import AREA, SEASON, TRAITS
from instar.model.history import History
from instar.model.model import Model
from instar.model.observations import Dataset
from instar.model.parameters import Parameter
from instar.model.sources import READING_KEYS

_RECENT = 5
_LONG_AGO = -1e9
_YEAR_COLUMNS = ("year", "release_year", "recapture_year", "growth_year")
_PRECISION_COLUMNS = ("sd", "sample_size")
# A year with less than this share of a fleet's usual rate was as good as closed, and could give no data.
_AS_GOOD_AS_CLOSED = 0.01


@dataclass(frozen=True, eq=False)
class Schedule:
    """When the observations of one data set come to hand. Each array has a row for each.

    Attributes:
        due: The last year of data of the first assessment that has it; ∞ if none has.
        is_new: Whether it is to be simulated. The others are real.
        fleet: The one that must fish for there to be an observation, in one of its `seasons` and `areas`.
    """

    type: str
    years: np.ndarray
    due: np.ndarray
    is_new: np.ndarray
    fleet: str | None
    seasons: np.ndarray
    areas: np.ndarray

    @property
    def is_real(self) -> np.ndarray:
        return ~self.is_new & (self.due < np.inf)


@dataclass(frozen=True)
class Continued:
    """The changes and tables that give a model its future rows, and what was assumed of each data set."""

    changes: dict[str, Any]
    tables: dict[str, Table]
    assumed: dict[str, str]


def earlier_names(parameter: Parameter, first_year: int) -> list[str]:
    """The names of a yearly estimate in the years before its own."""
    years = range(first_year, parameter.year or first_year)
    return [parameter.name.replace(f"[{parameter.year}", f"[{year}", 1) for year in years]


def values_in(model: Model, names: Sequence[str], values: np.ndarray) -> np.ndarray:
    """A model's parameters at the draws of another, a row for each. Those that are new or fixed keep their start.

    But a yearly estimate in an added year is the mean of the other's latest.
    """
    column = {name.replace(".base", ""): i for i, name in enumerate(names)}
    result = np.tile(model.parameters.column("start"), (len(values), 1))
    for slot, parameter in enumerate(model.parameters.each):
        own = [parameter.name]
        if parameter.name.replace(".base", "") not in column and parameter.deviations is None:
            own = earlier_names(parameter, model.grid.first_year)
        found = [column[name] for name in (each.replace(".base", "") for each in own) if name in column]
        if found and not parameter.fixed:
            result[:, slot] = values[:, found[-_RECENT:]].mean(1)
    return result


def _cells(model: Model, dataset: Dataset, axis: int, name: str) -> np.ndarray:
    """The seasons or areas of each observation."""
    grid, rows = model.grid, len(dataset.years)
    labels = np.broadcast_to(dataset.labels.get(name, ""), dataset.term.observed.shape).reshape(rows, -1)[
        :, 0
    ]
    found = {label: grid.find(axis, label or "all") for label in set(labels)}
    everywhere = np.ones(grid.shape[axis], dtype=bool)
    return np.array([everywhere if found[label] is None else found[label] for label in labels])


def _fishing_fleet(model: Model, name: str) -> str | None:
    """The fleet whose fishing gives these data. One that does not fish in their seasons only lends its gear."""
    fleet = model.engine.rates.fleets.get(named := model.document["data"][name].get("fleet"))
    seasons = _cells(model, model.datasets[name], SEASON, "season").sum(0) > 0
    return named if fleet is not None and seasons[list(fleet.seasons)].any() else None


def _is_real(years: np.ndarray, model: Model) -> np.ndarray:
    """A survey just after the model's last year is in its fit. Later data are of a stock that was managed otherwise."""
    last = model.grid.last_data_year
    return ~(years > last + (last == model.grid.last_written))


def schedules(model: Model, real: Mapping[str, Dataset], names: Iterable[str]) -> dict[str, Schedule]:
    """Those of some data sets of a model. `real` has the ones that are real, as they were before any future rows."""
    found, last = {}, model.grid.last_data_year
    for name in names:
        dataset = model.datasets[name]
        years, is_new, due = dataset.years, np.ones(len(dataset.years), dtype=bool), dataset.years
        if name in real:
            latest = np.nanmax(real[name].years[_is_real(real[name].years, model)], initial=-np.inf)
            is_new = (years > latest) & (not np.array_equal(years, real[name].years, equal_nan=True))
            # A survey that has come before the year's advice goes on doing so.
            coming = np.maximum(years - (latest > last), last + 1)
            due = np.where(is_new, coming, np.where(_is_real(years, model), np.minimum(years, last), np.inf))
        seasons, areas = _cells(model, dataset, SEASON, "season"), _cells(model, dataset, AREA, "area")
        due = np.where(np.isnan(years), _LONG_AGO, due)
        found[name] = Schedule(dataset.type, years, due, is_new, _fishing_fleet(model, name), seasons, areas)
    return found


def _open_years(history: History, fleet: str | None, years: np.ndarray) -> np.ndarray:
    if fleet is None:
        return years
    rate = history.rate(fleet, history.rates.fleets[fleet].seasons).max((1, 2, 3, 4)) * np.ones(len(years))
    return years[rate > _AS_GOOD_AS_CLOSED * np.median(rate[rate > 0])] if rate.any() else years[:0]


def _interval(sampled: np.ndarray, chances: np.ndarray) -> int | None:
    """The usual years from one sample to the next, counting those in which there could be one; None if it has ended."""
    places = np.searchsorted(np.union1d(chances, sampled), sampled)
    gaps, missed = np.diff(places)[-_RECENT:], (chances > sampled[-1]).sum()
    interval = int(gaps.mean() + 0.5) if len(gaps) else 1
    # The latest may not have been worked up yet. A single sample is no series, unless it is the latest possible.
    return interval if missed <= gaps.max(initial=0) else None


def _dated(dataset: Dataset, table: Table) -> tuple[Table, np.ndarray]:
    """The table with whole years for any dates, and the year of each row."""
    if len(table) == len(dataset.years) and dataset.type != "tag_movement":
        years = dataset.years
        if table.has("recapture_date") and np.isfinite(years).all():
            table = table.with_columns(
                {"recapture_year": years, "years_at_liberty": dataset.labels["years_at_liberty"]}
            )
        return table, years
    return table, _numbers(table, "recapture_year" if table.has("recapture_year") else "year")


def _numbers(table: Table, column: str) -> np.ndarray:
    problems = Problems()
    return table.years(column, problems) * 1.0 if column in _YEAR_COLUMNS else table.numbers(column, problems)


def _kinds(table: Table, columns: tuple[str, ...]) -> np.ndarray:
    """A number for each row, which rows share if they agree in these columns."""
    keys = [
        "\t".join(each)
        for each in zip([""] * len(table), *(table.texts(c) for c in columns if table.has(c)), strict=True)
    ]
    return np.unique(keys, return_inverse=True)[1]


def _with_future_rows(
    table: Table, years: np.ndarray, chances: np.ndarray, future: range
) -> tuple[Table, list[int]]:
    """Each season and area goes on with its latest rows, at its own interval, with its recent median precision."""
    rows, shifts, intervals = [np.arange(len(table))], [np.zeros(len(table))], []
    series = _kinds(table, ("season", "area"))
    for each in np.unique(series):
        sampled = np.unique(years[series == each]).astype(int)
        if (interval := _interval(sampled, chances)) is not None:
            latest = np.flatnonzero((series == each) & (years == sampled[-1]))
            coming = [year for year in future if year > years.max() and (year - sampled[-1]) % interval == 0]
            rows += [latest] * len(coming)
            shifts += [np.full(len(latest), year - sampled[-1]) for year in coming]
            intervals += [interval] * bool(coming)
    picked, shift = np.concatenate(rows), np.concatenate(shifts)
    columns = {c: _numbers(table, c)[picked] + shift for c in _YEAR_COLUMNS if table.has(c)}
    kinds = _kinds(table, ("season", "area", "category", *TRAITS))
    for column in filter(table.has, _PRECISION_COLUMNS if table.has("year") else ()):
        values, usual = _numbers(table, column), np.zeros(kinds.max() + 1)
        for kind in range(len(usual)):
            recent = np.unique(years[kinds == kind])[-_RECENT:]
            usual[kind] = np.median([np.median(values[(kinds == kind) & (years == year)]) for year in recent])
        columns[column] = np.where(shift > 0, usual[kinds[picked]], values[picked])
    return table.select(picked).with_columns(columns), intervals


def continued(model: Model, history: History, left_out: Collection[str] = ()) -> Continued:
    """Future rows for the data sets of an extended model that are still being collected.

    `history` shows when each fleet fished, since a closed year is no break in the data from a fishery.
    """
    result, grid, last = Continued({}, {}, {}), model.grid, model.grid.last_data_year
    for name in (each for each in model.datasets if each not in left_out):
        dataset, settings = model.datasets[name], model.document["data"][name]
        if not np.isfinite(dataset.years).all() or not _is_real(dataset.years, model).any():
            result.assumed[name] = "no more are collected, as they have no years before management."
            continue
        if "releases" in settings:
            result.assumed[name] = "no more are collected, as the tagging is not taken to go on."
            continue
        table, changes = dataset.rewrite(dataset.term.observed)
        table, years = _dated(dataset, table)
        table, years = table.select(_is_real(years, model)), years[_is_real(years, model)]
        # Settlement is seen some years before the recruits that it foretells.
        lag, fleet = settings.get("lag", 0), _fishing_fleet(model, name)
        chances = _open_years(history, fleet, grid.years)
        behind = max(lag - grid.recruits_ahead, 0)
        future = range(last + 1 - behind, grid.last_year + 1 - behind)
        table, intervals = _with_future_rows(table, years, chances[chances <= last - behind], future)
        if not intervals:
            result.assumed[name] = f"no more are collected, as they ended in {years.max():.0f}."
            continue
        result.tables[file := f"continued {name}"] = table
        settings = (
            settings | changes | dict.fromkeys(("columns", "where", "years", *READING_KEYS)) | {"table": file}
        )
        result.changes[f"data.{name}"] = {key: value for key, value in settings.items() if value is not None}
        often = " or ".join(
            "every year" if each == 1 else f"every {each} years" for each in sorted(set(intervals))
        )
        result.assumed[name] = f"they go on {often}" + (f", when {fleet} fishes." if fleet else ".")
    return result
