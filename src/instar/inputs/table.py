"""A table of a user's data, whose every cell remembers where it came from."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from instar.inputs import cells
from instar.inputs.problems import Problem, Problems, refuse, suggest
from instar.inputs.text import normalise
from instar.inputs.units import split_unit

if TYPE_CHECKING:
    import pandas as pd

_MOST_LISTED = 5
_SIGNS = re.compile(r"[\[(\]]\W*(\d[\d.]*|inf)\s*[,;]|\d\s*[-–.]$|^[-–.]\s*\d|^x\.+\d", re.IGNORECASE)
_SPREADSHEET_WHOLE = re.compile(r"(-?\d+)\.0+")


@dataclass(frozen=True, eq=False)
class Column:
    """Floats or trimmed text, under the header as written.

    Attributes:
        doubts: Cells that look like numbers but cannot be trusted as such, each with the reason.
        origins: After melting, the header that each cell stood under.
        unit: That which a row of units gives it.
    """

    header: str
    values: NDArray[Any]
    doubts: Mapping[str, str] = field(default_factory=dict)
    origins: NDArray[Any] | None = None
    unit: str = ""

    @classmethod
    def of(cls, header: str, values: ArrayLike) -> Column:
        array = np.asarray(values)
        if array.dtype.kind in "fiu":
            return cls(header, array.astype(float))
        texts = [_as_text(value) for value in np.asarray(values, dtype=object).ravel()]
        return cls(header, np.array(texts, dtype=object).reshape(array.shape))

    def taken(self, rows: NDArray[Any]) -> Column:
        origins = None if self.origins is None else self.origins[rows]
        return replace(self, values=self.values[rows], origins=origins)

    def texts(self) -> list[str]:
        values = self.values.tolist()
        return values if self.values.dtype == object else [cells.spelled(value) for value in values]

    def missing(self) -> NDArray[np.bool_]:
        if self.values.dtype != object:
            return np.isnan(self.values)
        return np.array([cell in cells.MISSING for cell in self.values], dtype=bool)

    def numbers(self) -> NDArray[np.float64]:
        """A new array, with NaN wherever there is no finite number."""
        try:
            if self.doubts or (self.values.dtype == object and "_" in "".join(self.values)):
                raise ValueError
            numbers = self.values.astype(float)
        except ValueError:
            read = {cell: np.nan if cell in self.doubts else cells.number(cell) for cell in set(self.values)}
            numbers = np.array([read[cell] for cell in self.values], dtype=float)
        numbers[np.isinf(numbers)] = np.nan
        return numbers


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """An immutable table. Columns are found by any spelling that normalises to their header.

    The readers (`numbers`, `years`, `dates`) return one entry a row and add what is wrong to a `Problems`,
    so that a user hears of every mistake at once.

    Attributes:
        name: The file, as messages name it.
        lines: Each row's line in the file.
        notes: What was skipped or assumed in reading it. The readers pass these on to their `Problems`.
        saved: Whether it was saved with results, and so must open as it did when they were made.
        turned: Whether its rows were the columns of the file.
    """

    name: str
    lines: NDArray[np.int64]
    _columns: Mapping[str, Column]
    notes: tuple[Problem, ...] = ()
    saved: bool = False
    turned: bool = False

    def __post_init__(self) -> None:
        self.lines.flags.writeable = False

    @classmethod
    def from_columns(
        cls, name: str, lines: ArrayLike, columns: Iterable[Column], notes: tuple[Problem, ...] = ()
    ) -> Table:
        problems = Problems()
        named: dict[str, Column] = {}
        for column in columns:
            if (first := named.setdefault(normalise(column.header), column)) is not column:
                problems.add(name, f"the columns '{first.header}' and '{column.header}' have the same name.")
        problems.raise_if_any()
        return cls(name, np.array(lines, dtype=np.int64), named, notes)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, name: str) -> Table:
        """A table from a data frame. A named index becomes columns; rows are numbered as in its CSV."""
        if any(level is not None and level not in frame.columns for level in frame.index.names):
            frame = frame.reset_index()
        columns = []
        for header, series in frame.items():
            if series.dtype.kind in "fiu":
                values = series.to_numpy(dtype=float, na_value=np.nan)
            else:
                values = series.astype(object).where(series.notna(), "").to_numpy()
            columns.append(Column.of(str(header).strip(), values))
        return cls.from_columns(name, np.arange(len(frame)) + 2, columns)

    def __len__(self) -> int:
        return len(self.lines)

    def __repr__(self) -> str:
        return f"<Table {self.name}: {len(self)} rows of {', '.join(self.columns)}>"

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._columns)

    def has(self, column: str) -> bool:
        return normalise(column) in self._columns

    def header(self, column: str) -> str:
        """The header as the user wrote it."""
        return self._column(column).header if self.has(column) else column

    def unit(self, column: str) -> str:
        """The unit of weight or size that the header, or a row of units, gives a column; otherwise empty."""
        return self._column(column).unit or split_unit(self.header(column))[1]

    def holds_numbers(self, column: str) -> bool:
        """Whether a column has a number, and otherwise only missing values."""
        found = self._column(column)
        unread = np.isnan(found.numbers())
        return not unread.all() and not (unread.any() and (unread & ~found.missing()).any())

    def missing(self, column: str) -> NDArray[np.bool_]:
        return self._column(column).missing()

    def blank(self, column: str) -> NDArray[np.bool_]:
        """Which cells were left empty, and not marked as missing. A data frame does not tell these apart."""
        values = self._column(column).values
        return values == "" if values.dtype == object else np.zeros(len(self), dtype=bool)

    def place(self, row: int | np.integer, column: str | None = None) -> str:
        """Where a row (counted from 0) or a cell is in the user's file."""
        along, across = ("column", "row") if self.turned else ("row", "column")
        place = f"{self.name}, {along} {self.lines[row]}"
        if column is None:
            return place
        origins = self._column(column).origins if self.has(column) else None
        return f"{place}, {across} '{self.header(column) if origins is None else origins[row]}'"

    def to_frame(self) -> pd.DataFrame:
        """A data frame under the normalised headers; columns of nothing but numbers are numeric."""
        import pandas as pd

        data: dict[str, Any] = {}
        for key, column in self._columns.items():
            numbers = column.numbers()
            if (np.isnan(numbers) & ~column.missing()).any():
                data[key] = [text or None for text in self.texts(key)]
            else:
                whole = np.all((numbers == np.round(numbers)) & (np.abs(numbers) < 2**53))
                data[key] = numbers.astype(np.int64) if whole else numbers
        return pd.DataFrame(data)

    def to_csv(self) -> str:
        """Clean CSV that reads back to the same values, with no cell that a spreadsheet would run."""
        stream = io.StringIO()
        writer = csv.writer(stream, lineterminator="\n")
        # The signs and brackets around the figures of a size class say what it is, and normalising drops them.
        headers = [
            column.header if _SIGNS.search(column.header) and normalise(column.header) == key else key
            for key, column in self._columns.items()
        ]
        writer.writerow(map(cells.guarded, headers))
        # An empty cell is written NA, since a sparse row could be taken for a blank line or a remark.
        columns = [
            [cells.guarded(text) or "NA" for text in column.texts()] for column in self._columns.values()
        ]
        writer.writerows(zip(*columns, strict=True))
        return stream.getvalue()

    def select(self, mask: ArrayLike) -> Table:
        """The rows that a mask, or a list of positions, picks."""
        rows = np.asarray(mask) if np.size(mask) else np.zeros(0, dtype=int)
        columns = {key: column.taken(rows) for key, column in self._columns.items()}
        return replace(self, lines=self.lines[rows], _columns=columns)

    def without(self, columns: Iterable[str]) -> Table:
        gone = set(map(normalise, columns))
        return replace(self, _columns={key: each for key, each in self._columns.items() if key not in gone})

    def beside(self, other: Table) -> Table:
        """With the further columns of another table that has as many rows."""
        further = {key: column for key, column in other._columns.items() if key not in self._columns}
        return replace(self, _columns={**self._columns, **further})

    def renamed(self, names: Mapping[str, str]) -> Table:
        """Columns under new names, given as {new: old}, displacing any that had them.

        Messages keep the user's header.
        """
        problems = Problems()
        for old in names.values():
            self._find(old, problems)
        problems.raise_if_any()
        pairs = {normalise(new): normalise(old) for new, old in names.items()}
        columns: dict[str, Column] = {}
        for key, column in self._columns.items():
            news = [new for new, old in pairs.items() if old == key]
            columns |= dict.fromkeys(news or ([] if key in pairs else [key]), column)
        return replace(self, _columns=columns)

    def with_columns(self, arrays: Mapping[str, ArrayLike]) -> Table:
        """Columns added or replaced, at full precision. A single value fills its column."""
        columns = dict(self._columns)
        for key, values in arrays.items():
            column = Column.of(self.header(key), values)
            origins = self._column(key).origins if self.has(key) else None
            columns[normalise(key)] = Column(
                column.header, np.broadcast_to(column.values, len(self)), {}, origins
            )
        return replace(self, _columns=columns)

    def melted(self, columns: Iterable[str] | Mapping[str, Any], key: str, value: str) -> Table:
        """Wide to long: a row for each cell of `columns`, with its column's name in `key`.

        If `columns` is a mapping, `key` holds its values instead of the names.
        """
        names = list(columns)
        wide = [self._column(name) for name in names]
        gone = set(map(normalise, names))
        rows = np.repeat(np.arange(len(self)), len(wide))
        long = {name: column.taken(rows) for name, column in self._columns.items() if name not in gone}
        for name in (key, value):
            if normalise(name) in long:
                message = (
                    f"it has both a column '{self.header(name)}' and a column for each {key}. Keep one form."
                )
                raise refuse(self.name, message)
        origins = np.tile(np.array([column.header for column in wide], dtype=object), len(self))
        labels = Column.of(key, list(columns.values()) if isinstance(columns, Mapping) else names)
        if any(column.values.dtype == object for column in wide):
            stacked = np.array([column.texts() for column in wide], dtype=object)
        else:
            stacked = np.array([column.values for column in wide])
        doubts = {cell: reason for column in wide for cell, reason in column.doubts.items()}
        long[normalise(key)] = Column(key, np.tile(labels.values, len(self)), {}, origins)
        long[normalise(value)] = Column(value, stacked.T.ravel(), doubts, origins)
        return replace(self, lines=self.lines[rows], _columns=long)

    def texts(self, column: str) -> list[str]:
        """Each cell as a label: empty where it is missing, and "1" for a spreadsheet's 1.0."""
        texts = self._column(column).texts()
        labels = {text: _label(text) for text in set(texts)}
        return [labels[text] for text in texts]

    def matches(self, column: str, values: Any) -> NDArray[np.bool_]:
        """Which rows hold one of the values. Numbers are compared as numbers, and text once normalised."""
        listed = [values] if isinstance(values, str) or not isinstance(values, Iterable) else values
        wanted = {_comparable(_as_text(value)) for value in listed}
        texts = self._column(column).texts()
        found = {text: _comparable(text) in wanted for text in set(texts)}
        return np.array([found[text] for text in texts], dtype=bool)

    def numbers(
        self,
        column: str,
        problems: Problems,
        *,
        minimum: float | None = None,
        maximum: float | None = None,
        positive: bool = False,
        whole: bool = False,
        missing_ok: bool = False,
    ) -> NDArray[np.float64]:
        """A column of finite numbers, with NaN where a cell is bad or missing."""
        if (found := self._find(column, problems)) is None:
            return np.full(len(self), np.nan)
        numbers = found.numbers()
        unread = np.isnan(numbers)
        if unread.any():
            missing = found.missing()
            self.report(unread & ~missing, column, lambda cell: _not_a_number(cell, found), problems)
            self.report(missing & (not missing_ok), column, "but a number is needed here.", problems)
        rules = []
        if positive:
            rules.append((numbers <= 0, "a number above 0"))
        if minimum is not None:
            rules.append((numbers < minimum, f"a number of at least {minimum:g}"))
        if maximum is not None:
            rules.append((numbers > maximum, f"a number of at most {maximum:g}"))
        if whole:
            rules.append((numbers != np.round(numbers), "a whole number"))
        for broken, expected in rules:
            reason = partial(_against_the_rule, expected)
            self.report(broken & ~np.isnan(numbers), column, reason, problems)
            numbers[broken] = np.nan
        return numbers

    def years(self, column: str, problems: Problems, *, near: int | None = None) -> NDArray[np.int64]:
        """A column of years, with -1 where a cell is bad. A split year such as 1998/99 is its first year.

        `near` is a year that settles the century of 98/99.
        """
        if (found := self._find(column, problems)) is None:
            return np.full(len(self), -1)
        texts = found.texts()
        read = {text: cells.year(text, near) for text in set(texts)}
        years = np.array([read[text] for text in texts], dtype=np.int64)
        self.report(years < 0, column, "but expected a year, such as 1998 or 1998/99.", problems)
        return years

    def dates(self, column: str, problems: Problems, *, day_first: bool | None = None) -> NDArray[np.float64]:
        """A column of dates as decimal years (1 January 2024 is 2024.0), with NaN where a cell is bad."""
        if (found := self._find(column, problems)) is None:
            return np.full(len(self), np.nan)
        texts = found.texts()
        read = {text: cells.date_readings(text) for text in set(texts)}
        by_day, by_month = np.array([read[text] for text in texts], dtype=float).reshape(-1, 2).T
        bad = np.isnan(by_day) & np.isnan(by_month)
        self.report(bad, column, "but expected a date with its year in full, such as 2024-02-01.", problems)
        if day_first is None:
            for_day, for_month = (np.isnan(by_month) & ~bad).sum(), (np.isnan(by_day) & ~bad).sum()
            if not for_day and not for_month:
                unclear = ~bad & (by_day != by_month)
                reason = "which could be day first or month first. Write dates as 2024-02-01, or say which."
                self.report(unclear, column, reason, problems)
                return np.where(unclear, np.nan, by_day)
            day_first = bool(for_day >= for_month)
        dates = by_day if day_first else by_month
        reason = f"but the dates of this column have the {'day' if day_first else 'month'} first."
        self.report(np.isnan(dates) & ~bad, column, reason, problems)
        return dates.copy()

    def report(
        self, bad: NDArray[np.bool_], column: str, reason: str | Callable[[str], str], problems: Problems
    ) -> None:
        """Add "found CELL, REASON" for each row that `bad` marks, summarising a long run."""
        rows = np.flatnonzero(bad)
        if not rows.size:
            return
        if self._column(column).origins is None:
            # A label of a wide table is one cell of the file, however many rows it was melted into.
            rows = rows[np.sort(np.unique(self.lines[rows], return_index=True)[1])]
        listed = rows if len(rows) <= _MOST_LISTED + 1 else rows[:_MOST_LISTED]
        for row, cell in zip(listed, self._column(column).taken(listed).texts(), strict=True):
            why = reason if isinstance(reason, str) else reason(cell)
            problems.add(self.place(row, column), f"found {cells.shown(cell)}, {why}")
        if len(listed) < len(rows):
            rest = self.lines[rows[_MOST_LISTED:]]
            message = f"{len(rest):,} more cells have the same mistake, from row {rest[0]} to row {rest[-1]}."
            problems.add(f"{self.name}, column '{self.header(column)}'", message)

    def _find(self, column: str, problems: Problems) -> Column | None:
        problems.keep(self.notes)
        with problems.collecting():
            return self._column(column)
        return None

    def _column(self, column: str) -> Column:
        if (found := self._columns.get(normalise(column))) is not None:
            return found
        headers: Sequence[str] = [other.header for other in self._columns.values()]
        with_unit = [header for header in headers if normalise(header).startswith(f"{normalise(column)}_")]
        hint = f"Did you mean '{with_unit[0]}'?" if len(with_unit) == 1 else suggest(column, headers)
        if not hint.startswith("Did you mean"):
            hint = f"Its columns are: {', '.join(headers[:15])}{', ...' if len(headers) > 15 else '.'}"
        raise refuse(self.name, f"there is no column '{column}'. {hint}")


def _as_text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return cells.spelled(float(value))
    return "" if value is None else str(value).strip()


def _label(text: str) -> str:
    whole = _SPREADSHEET_WHOLE.fullmatch(text)
    return "" if text in cells.MISSING else whole[1] if whole else text.replace("\u00a0", " ")


def _comparable(text: str) -> float | str:
    return cells.number(text) if cells.is_number(text) else normalise(_label(text))


def _against_the_rule(expected: str, cell: str) -> str:
    hint = " If it stands for a missing value, write NA." if cells.number(cell) in cells.MISSING_CODES else ""
    return f"but expected {expected}.{hint}"


def _not_a_number(cell: str, column: Column) -> str:
    if cell in column.doubts:
        return column.doubts[cell]
    if cell.startswith("#"):
        return "which is a spreadsheet's error, but expected a number."
    if cell.endswith("%"):
        return "but expected a plain number: write 25% as 0.25."
    if cell in ("-", "–", "—"):
        return "but expected a number. Write 0 for none, or NA if it is not known."
    return "but expected a number."
