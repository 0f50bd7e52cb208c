"""Which column of a table plays which role, where the model file does not say."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from instar.inputs import cells
from instar.inputs.problems import Problems
from instar.inputs.tables import Table
from instar.inputs.text import normalise
from instar.inputs.units import split_unit

READING_KEYS = ("sheet", "encoding", "decimal")
_RATE = re.compile(r"(.+?)_[^\W_]+_?(/|per_).+")
_YEAR_COLUMNS = (
    *("yr", "years", "fyear", "fishyear"),
    *(f"{kind}_year" for kind in ("fishing", "quota", "calendar", "financial", "crab", "survey")),
)
_SEASON_COLUMNS = ("season", "fishing_season")


@dataclass(frozen=True)
class Claim:
    """A column that one key of the model file names, and that others therefore should not take by default.

    Attributes:
        role: What the key uses it for. It is "name" if a data set is only called after it.
        rows: The settings that choose the key's rows.
    """

    path: tuple[str | int, ...]
    table: tuple[str, ...]
    column: str
    role: str
    rows: Any


def table_identity(source: Mapping[str, Any]) -> tuple[str, ...]:
    """What makes two keys read the very same table."""
    file = str(source["table"]).replace("\\", "/").removeprefix("./")
    return file, *(str(source.get(key) or "") for key in READING_KEYS)


def find_claims(document: Mapping[str, Any]) -> list[Claim]:
    """The columns that a model file names. It has not been checked yet, so anything may be anywhere."""
    claims: list[Claim] = []
    sections = (
        item for item in document.items() if item[0] not in ("sensitivities", "diagnostics", "advice")
    )
    pending: list[tuple[tuple[str | int, ...], Any]] = [((name,), value) for name, value in sections]
    seen = set()
    while pending:
        path, value = pending.pop()
        if not isinstance(value, Mapping | list) or id(value) in seen:
            continue
        seen.add(id(value))
        parts = value.items() if isinstance(value, Mapping) else enumerate(value)
        pending += [((*path, name), part) for name, part in parts if isinstance(part, Mapping | list)]
        if isinstance(value, Mapping) and isinstance(value.get("table"), str):
            table = table_identity(value)
            for role, column in _named_columns(path, value):
                claims.append(Claim(path, table, normalise(str(column)), role, value.get("where")))
    return claims


def _named_columns(path: tuple[str | int, ...], source: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    renamed = source["columns"] if isinstance(source.get("columns"), Mapping) else {}
    yield from ((normalise(str(role)), column) for role, column in renamed.items())
    named = source.get("column", [])
    yield from (("column", column) for column in (named if isinstance(named, list) else [named]))
    if len(path) == 2 and path[0] == "data" and "value" not in renamed:
        yield "name", path[1]


def plausible(table: Table, candidates: Sequence[str]) -> list[str]:
    """The candidates without those that hold no figures, only number the rows, or repeat an earlier one."""
    kept: dict[str, np.ndarray] = {}
    for column in candidates:
        values = table.numbers(column, Problems())
        counts_rows = len(values) > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all()
        repeats = any(np.array_equal(values, other, equal_nan=True) for other in kept.values())
        if not (np.isnan(values).all() or (counts_rows and column in ("index", "number")) or repeats):
            kept[column] = values
    return list(kept) or list(candidates[:1])


def without_unit(header: str) -> str:
    """The name in a header such as 'Catch (t)' or 'CPUE (kg/pot)'."""
    rate = _RATE.fullmatch(normalise(header))
    return rate[1] if rate else split_unit(header)[0]


def with_units(table: Table, names: Sequence[str], unit: str | None) -> list[str]:
    """The columns that have one of the names and then the unit, such as 'Length (mm)'. None allows any."""
    return [
        column
        for column in table.columns
        if column not in names and without_unit(column) in names and unit in (None, split_unit(column)[1])
    ]


def year_columns(table: Table) -> list[str]:
    """The columns that plainly hold the year, in a table that has none of that name."""
    found = [column for column in _YEAR_COLUMNS if table.has(column)]
    return found or [
        column
        for column in _SEASON_COLUMNS
        if table.has(column) and all(cells.year(text, 2000) >= 1800 for text in set(table.texts(column)))
    ]
