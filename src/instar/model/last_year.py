"""`years.last = "data"`: the last year of a model, found from its tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from instar.inputs.problems import InputError, Problem, Problems, refuse
from instar.inputs.text import normalise
from instar.inputs.units import split_unit
from instar.model.grid import Grid
from instar.model.settings import Key, parse
from instar.model.sources import Rows, Tables, TableSource

FROM_DATA = "data"
_OF_FISHING = ("catch", "effort")
_VALUE_COLUMNS = ("catch", "catches", "landings", "effort", "value", "index", "cpue")
# Longer than a closure or a lapse in sampling is likely to be, and shorter than a slip in the tens.
_LONGEST_GAP = 8


class _DatedSource(TableSource):
    @property
    def needs_year(self) -> bool:
        return True


def follows_data(document: Mapping[str, Any]) -> bool:
    years = document.get("years")
    return isinstance(years, Mapping) and years.get("last") == FROM_DATA


def _entries(document: Mapping[str, Any], section: str) -> list[tuple[str, Mapping[str, Any]]]:
    entries = document.get(section)
    named = entries.items() if isinstance(entries, Mapping) else ()
    return [(name, entry) for name, entry in named if isinstance(entry, Mapping)]


def _sources(document: Mapping[str, Any], root: Key) -> Iterator[tuple[Any, Key, bool]]:
    """The keys that may have rows by year, and whether each tells of fishing. They have not been checked yet."""
    for name, fleet in _entries(document, "fleets"):
        yield from ((fleet.get(part), root / "fleets" / name / part, True) for part in _OF_FISHING)
    for name, data in _entries(document, "data"):
        if data.get("type") != "settlement":  # It tells of recruits to come.
            yield data, root / "data" / name, data.get("type") in _OF_FISHING
            yield data.get("samples"), root / "data" / name / "samples", False


def _years_with_rows(raw: Mapping[str, Any], key: Key, tables: Tables, first: int) -> np.ndarray:
    settings = {name: value for name, value in raw.items() if name in TableSource.model_fields}
    if "last" in str(settings.get("years")):
        return np.zeros(0, dtype=int)  # Rows that are chosen by the last year cannot decide it.
    # The grid serves only to give years of two figures their century.
    grid, problems = Grid(first, first + 100, 0, (), (), (), {}, {}), Problems()
    rows = Rows(parse(_DatedSource, settings, key, problems), key, tables, grid, problems)
    if not rows.has("year"):
        return np.zeros(0, dtype=int)
    named = raw.get("column", _VALUE_COLUMNS)
    wanted = {normalise(str(each)) for each in (named if isinstance(named, list | tuple) else [named])}
    columns = [each for each in rows.table.columns if wanted & {each, split_unit(each)[0]}]
    # A spreadsheet often has empty rows ready for years to come.
    filled = np.any([~rows.table.missing(each) for each in columns], axis=0) if columns else True
    years = rows.years("year")
    return years[filled & (years >= 0)]


def with_last_year(
    document: Mapping[str, Any], root: Key, tables: Tables
) -> tuple[Mapping[str, Any], list[Problem]]:
    """The document with a number as its last year, and a note of where that came from.

    It is the last year with catch or effort, or the year before the last of any other data if that is later,
    since a survey may come after the last fishery.
    """
    if not follows_data(document):
        return document, []
    place, first = str(root / "years" / "last"), document["years"].get("first")
    found: list[tuple[Key, bool, np.ndarray]] = []
    faults: list[Problem] = []
    for raw, key, of_fishing in _sources(document, root):
        if isinstance(raw, Mapping) and "table" in raw:
            try:
                years = _years_with_rows(raw, key, tables, first if type(first) is int else 1950)
                found += [(key, of_fishing, years)] if len(years) else []
            except InputError as error:
                faults += error.problems
    if faults:
        raise InputError(*dict.fromkeys(faults))
    if not found:
        raise refuse(place, "no table of catches or data has a column of years to follow. Give a year")
    every = np.unique(np.concatenate([years for _, _, years in found]))
    if len(every) > 1 and every[-1] - every[-2] > _LONGEST_GAP:
        key = next(key for key, _, years in found if every[-1] in years)
        message = f"{key.dotted} has the year {every[-1]}, but no table has any since {every[-2]}"
        raise refuse(place, f"{message}. Correct that row, or give the last year as a number")
    has_fishing = any(of_fishing for _, of_fishing, _ in found)
    ends = {key: years.max() - (has_fishing and not of_fishing) for key, of_fishing, years in found}
    decider = max(ends, key=ends.__getitem__)
    last = int(ends[decider])
    note = Problem(place, f"the last year is {last}, from the rows of {decider.dotted}.")
    return {**document, "years": {**document["years"], "last": last}}, [note]
