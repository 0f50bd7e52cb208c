"""The tables that a model file names, and the years, seasons, areas and categories of their rows."""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from instar.inputs.problems import Problems, refuse, suggest
from instar.inputs.tables import Table, read_table, report_duplicates
from instar.inputs.text import normalise
from instar.model.grid import AREA, AXES, CATEGORY, SEASON, TRAITS, Grid, describe_years, within, year_ranges
from instar.model.settings import Key, Label, OneOrMore, Settings

LABEL_COLUMNS = {SEASON: ("season",), AREA: ("area",), CATEGORY: ("category", *TRAITS)}
READING_KEYS = ("sheet", "encoding", "decimal")


class TableSource(Settings):
    """Where a table is, and which of its rows and columns to use."""

    table: str = Field(description="A CSV, TSV or Excel file, relative to the model file.")
    sheet: Label | None = Field(None, description="The sheet of an Excel workbook.")
    encoding: str | None = Field(None, description="Needed only for a code page other than Western European.")
    decimal: Literal[".", ","] | None = Field(
        None, description="Needed only if the table leaves it in doubt."
    )
    columns: dict[str, Label] = Field({}, description="Your names for columns, such as { area = 'region' }.")
    where: dict[str, Annotated[list[Any], OneOrMore]] = Field(
        {}, description="Keeps rows that hold one of these values, such as { series = [2, 3] }."
    )
    labels: dict[str, Label] = Field({}, description="Renames labels, such as { AW = 'autumn_winter' }.")
    years: Label | None = Field(None, description="Keeps the rows of these years, such as '1980-2005'.")


class Tables:
    """The tables of one model: given in memory, or read once each from beside the model file."""

    def __init__(self, directory: Path | None, given: Mapping[str, Table]) -> None:
        self._directory = directory
        self._read: dict[tuple[Any, ...], Table] = {}
        self._given = given
        self.used: dict[tuple[str | int, ...], Table] = {}
        """The whole table behind each key of the model file that names one."""

    def open(self, source: TableSource, key: Key) -> Table:
        identity = (source.table, source.sheet, source.encoding, source.decimal)
        if source.table in self._given:
            self._read[identity] = self._given[source.table]
        elif self._directory is None:
            raise refuse(
                str(key / "table"), f"no table '{source.table}'. {suggest(source.table, self._given)}"
            )
        elif identity not in self._read:
            path = self._directory / source.table.replace("\\", "/")
            self._read[identity] = read_table(
                path, sheet=source.sheet, encoding=source.encoding, decimal=source.decimal
            )
        self.used[key.path] = self._read[identity]
        return self._read[identity]


def years_setting(text: str, key: Key) -> list[tuple[float, float]]:
    ranges = year_ranges(text)
    if ranges is None or any(first > last for first, last in ranges):
        raise refuse(str(key), f"found '{text}', but expected years, such as '1980-1995, 2001' or '1993-'")
    return ranges


class Rows:
    """The chosen rows of a table, placed on a model's axes."""

    def __init__(self, source: TableSource, key: Key, tables: Tables, grid: Grid, problems: Problems) -> None:
        self.source, self.key, self.grid, self.problems = source, key, grid, problems
        whole = tables.open(source, key)
        table = whole.renamed(source.columns)
        keep = np.ones(len(table), dtype=bool)
        for column, values in source.where.items():
            searched = whole if whole.has(column) else table
            wanted = np.zeros_like(keep)
            for value in values:
                matching = searched.matches(column, value)
                if not matching.any():  # A slip here would quietly lose rows.
                    problems.note(str(key / "where"), f"no row of {whole.name} has '{value}' in '{column}'.")
                wanted |= matching
            keep &= wanted
        table = table.select(keep)
        if source.years is not None:
            years = table.years("year", problems)
            table = table.select((years < 0) | within(years, years_setting(source.years, key / "years")))
        if not len(table):
            why = "no row matches 'where' and 'years'" if len(whole) else "it has no rows"
            raise refuse(str(key), f"nothing to use in {whole.name}: {why}")
        self.table = table
        self.placed = np.ones(len(table), dtype=bool)
        """False for rows whose year or labels are faulty, and so must not give rise to further complaints."""
        self._asked: set[str] = {normalise(column) for column in source.where}

    def __len__(self) -> int:
        return len(self.table)

    def has(self, column: str) -> bool:
        self._asked.add(normalise(column))
        return self.table.has(column)

    def first_of(self, *columns: str) -> str:
        """The first of these columns that the table has; failing that, the first, for the error to name."""
        return next((column for column in columns if self.has(column)), columns[0])

    def numbers(self, column: str, **rules: Any) -> np.ndarray:
        self.has(column)
        return self.table.numbers(column, self.problems, **rules)

    def keep(self, mask: np.ndarray) -> None:
        self.table, self.placed = self.table.select(mask), self.placed[mask]

    def replace(self, table: Table) -> None:
        self.table, self.placed = table, np.ones(len(table), dtype=bool)

    def skip_empty(self, column: str) -> None:
        """Leave out, with a note, the rows that have no value: a year without a survey, say."""
        if not self.has(column):
            return
        empty = np.array([not text for text in self.table.texts(column)])
        if empty.all():
            raise refuse(str(self.key), f"column '{self.table.header(column)}' of {self.table.name} is empty")
        if empty.any():
            lines = describe_years(self.table.lines[empty])
            place = f"{self.table.name}, column '{self.table.header(column)}'"
            self.problems.note(place, f"{empty.sum()} rows have no value and are not used (rows {lines}).")
            self.keep(~empty)

    def year_positions(self, column: str = "year", *, shift: int = 0, year_after: bool = False) -> np.ndarray:
        """Positions on the year axis of the rows' years plus `shift`, which must lie within the model."""
        self.has(column)
        years = self.table.years(column, self.problems)
        first, last = self.grid.first_year - shift, self.grid.last_year + year_after - shift
        outside = (years >= 0) & ((years < first) | (years > last))
        reason = (
            f"but the model can use {first} to {last}. "
            f"Extend the model's years, or choose rows with years = '{first}-{last}'."
        )
        self.table.report(outside, column, reason, self.problems)
        self.placed &= (years >= 0) & ~outside
        return np.clip(years, first, last) + shift - self.grid.years[0]

    def members(self, axis: int, columns: tuple[str, ...] | None = None) -> np.ndarray | None:
        """For each row, which members of an axis it covers; None if no column says."""
        present = [column for column in columns or LABEL_COLUMNS[axis] if self.has(column)]
        if not present:
            return None
        renamed = {normalise(theirs): ours for theirs, ours in self.source.labels.items()}
        members = np.ones((len(self), self.grid.shape[axis]), dtype=bool)
        for column in present:
            texts = np.array(self.table.texts(column), dtype=object)
            for text in dict.fromkeys(texts):
                label = renamed.get(normalise(text), text)
                found = self.grid.find(axis, label) if label else None
                if found is not None:
                    members[texts == text] &= found
                    continue
                empty = "expected a label. Write 'all' for a row that covers every one."
                hint = self.grid.unknown(axis, label) if label else empty
                self.table.report(texts == text, column, f"but {hint}", self.problems)
                self.placed &= texts != text
        nothing = np.asarray(~members.any(1))
        self.table.report(
            nothing, present[-1], "which no category combines with the row's other labels.", self.problems
        )
        members[nothing] = True
        self.placed &= ~nothing
        return members

    def one_member(self, axis: int, column: str, hint: str = "") -> np.ndarray:
        """The one season or area that a column gives each row. A model with only one needs no column."""
        members = self.members(axis, (column,))
        if members is None:
            if self.grid.shape[axis] > 1:
                raise refuse(self.table.name, f"there is no column '{column}'{hint}")
            return np.zeros(len(self), dtype=int)
        several = self.placed & (members.sum(1) > 1)
        self.table.report(several, column, f"but it must name one {AXES[axis]}.", self.problems)
        return members.argmax(1)

    def check_distinct(self, what: str, *keys: np.ndarray | list[Any] | None) -> None:
        """Report rows that agree in every key. A key may be a matrix of members."""
        columns = [
            [row.tobytes() for row in key] if isinstance(key, np.ndarray) and key.ndim == 2 else key
            for key in keys
            if key is not None
        ]
        placed = np.where(self.placed, 0, -1)
        report_duplicates(self.table, [*columns, placed], what, self.problems)  # type: ignore[list-item]

    def note_misspelt_columns(self) -> None:
        """Point out unused columns that look like optional ones, since a slip would otherwise pass unseen."""
        missing = [column for column in self._asked if not self.table.has(column)]
        for column in set(self.table.columns) - self._asked:
            if close := get_close_matches(column, missing, n=1, cutoff=0.8):
                place = f"{self.table.name}, column '{self.table.header(column)}'"
                self.problems.note(place, f"it is not used by {self.key.dotted}. Did you mean '{close[0]}'?")
