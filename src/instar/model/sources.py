"""The rows that a key of a model file takes from its table: their columns, and their places on the axes."""

from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from instar.inputs.odd_values import check_codes
from instar.inputs.problems import Problems, refuse
from instar.inputs.tables import Table, report_duplicates
from instar.inputs.text import normalise
from instar.inputs.units import split_unit, unit_named
from instar.inputs.warning_names import WarningName
from instar.model import sense
from instar.model.columns import READING_KEYS, Claim, plausible, table_identity, with_units, year_columns
from instar.model.grid import AREA, AXES, CATEGORY, SEASON, TRAITS, Grid
from instar.model.labels import sex_meant
from instar.model.reading import ColumnRead, Reading, RowsLeftOut
from instar.model.settings import Key
from instar.model.table_store import Tables, TableSource
from instar.model.years import describe_years, within, year_ranges

__all__ = ["READING_KEYS", "Rows", "TableSource", "Tables", "years_setting"]

_LABEL_COLUMNS = {SEASON: ("season",), AREA: ("area",), CATEGORY: ("category", *TRAITS)}
_MOST_LABELS = 6


def years_setting(text: str, key: Key, grid: Grid) -> list[tuple[float, float]]:
    ranges = year_ranges(text, grid.last_written)
    if ranges is None or any(first > last for first, last in ranges):
        examples = "'1980-1995, 2001', '1993-' or 'last-4 to last'"
        raise refuse(str(key), f"found '{text}', but expected years, such as {examples}")
    return ranges


def _listed(labels: Sequence[str]) -> str:
    distinct = [label or "empty" for label in dict.fromkeys(labels)]
    if len(distinct) > _MOST_LABELS:
        return f"{len(distinct):,} values, {distinct[0]} to {distinct[-1]}"
    return ", ".join(distinct)


def _span(least: float, most: float) -> str:
    ends = [f"{each:.0f}" if 1000 <= abs(each) < 1e9 else f"{each:.4g}" for each in (least, most)]
    return " to ".join(dict.fromkeys(ends))


class Rows:
    """The chosen rows of a table, placed on a model's axes. It keeps account of what is used and what is not."""

    def __init__(self, source: TableSource, key: Key, tables: Tables, grid: Grid, problems: Problems) -> None:
        self.source, self.key, self.grid, self.problems = source, key, grid, problems
        self.whole = tables.open(source, key)
        self.units, self.from_file = tables.units, not tables.is_given(source)
        self.counted: dict[tuple[str, str], str] = {}
        """The role of each (kind of data, header) that no other key should count as well."""
        self.after_a_run: list[Callable[[Any, Any], None]] = []
        """Checks that need the data's term and the history at the starting values."""
        self._tables = tables
        self._named = set(map(normalise, source.columns))
        self._asked: set[str] = set(map(normalise, source.where))
        self._found: dict[str, str] = {}
        self._melted: dict[str, list[str]] = {}
        self._left_out: dict[str, set[int]] = {}
        self._samples: Rows | None = None
        self._joined: Rows | None = None

        self.table = self.whole.renamed(source.columns)
        self.table = self.table.without(each for each in source.ignore if not self.names(each))
        self.placed = np.ones(len(self.table), dtype=bool)
        """False for rows whose year or labels are faulty, and so must not give rise to further complaints."""
        if (source.needs_year or source.years) and not self.table.has("year"):
            self._take_for("year", year_columns(self.table))
        self.unfiltered = self.table
        self._filter()
        tables.readers[key.path] = self

    def _filter(self) -> None:
        source, whole, kept = self.source, self.whole, np.ones(len(self.whole), dtype=bool)
        for column, values in source.where.items():
            searched = whole if whole.has(column) else self.unfiltered
            wanted = np.zeros_like(kept)
            for value in values:
                matching = searched.matches(column, value)
                if not matching.any():  # A slip here would quietly lose rows.
                    self.problems.note(
                        str(self.key / "where"), f"no row of {whole.name} has '{value}' in '{column}'."
                    )
                wanted |= matching
            labels, header = np.array(searched.texts(column), dtype=object), searched.header(column)
            # Blanks beside a single label are the other half of a yes-or-no column.
            if (unknown := kept & ~wanted & (labels == "")).any() and not self._is_a_mark(labels):
                message = (
                    f"'{header}' is empty, so {self.key.dotted} leaves this row out ({unknown.sum()} in all)."
                )
                self.problems.warn(WarningName.UNMATCHED_ROWS, whole.place(unknown.argmax()), message)
            self.leave_out(~wanted[kept], f"where '{header}' is {_listed(labels[kept & ~wanted].tolist())}")
            kept &= wanted
        if source.years is not None:
            years = self.years("year")
            inside = within(years, years_setting(source.years, self.key / "years", self.grid))
            self.leave_out((years >= 0) & ~inside, f"outside the years {source.years}")
        if not len(self):
            why = "no row matches 'where' and 'years'" if len(whole) else "it has no rows"
            raise refuse(str(self.key), f"nothing to use in {whole.name}: {why}")

    @staticmethod
    def _is_a_mark(labels: np.ndarray) -> bool:
        return {normalise(label) for label in set(labels)} <= {"", "1", "x", "y", "yes", "true"}

    def __len__(self) -> int:
        return len(self.table)

    def has(self, column: str) -> bool:
        """Whether there is such a column. One that is asked for counts as used."""
        self._asked.add(normalise(column))
        return self.table.has(column)

    def used(self) -> Table:
        """The rows and columns that are used, under the names of their roles."""
        return self.table.without(self.unasked())

    def unasked(self) -> list[str]:
        return [column for column in self.table.columns if column not in self._asked]

    def names(self, role: str) -> bool:
        """Whether the model file says which column has this role."""
        return normalise(role) in self._named

    def name(self, role: str) -> None:
        """Record that the model file names a column by some other setting than `columns`."""
        self._named.add(normalise(role))

    def line_naming(self, role: str, header: str) -> str:
        """The line of the model file that gives a column a role."""
        if role == "catch" and "column" in type(self.source).model_fields:
            return f'column = "{header}"'
        pairs = ", ".join(
            f'{ours} = "{theirs}"' for ours, theirs in {**self.source.columns, role: header}.items()
        )
        return f"columns = {{ {pairs} }}"

    def claims(self, column: str) -> list[Claim]:
        """What other keys of the model file say of a column of this table."""
        table = table_identity(vars(self.source))
        wanted = table, normalise(self.table.header(column))
        return [
            each
            for each in self._tables.claims
            if (each.table, each.column) == wanted and each.path != self.key.path
        ]

    def object(self, name: WarningName, place: str, message: str) -> None:
        """Refuse something, unless the table was saved with results: those always open, with a warning."""
        if self.table.saved:
            self.problems.warn(name, place, message)
        else:
            self.problems.add(place, message)

    def first_of(self, *columns: str) -> str:
        """The first of these columns that the table has; failing that, the first, for the error to name."""
        return next((column for column in columns if self.has(column)), columns[0])

    def choose(self, *names: str, otherwise: Sequence[str] = (), unit: str | None = None) -> str:
        """The column for a role: the one that the model file names, or else the only one with any of these names.

        Failing those, it is the only one of `otherwise`, or of any of the names followed by `unit` (None for any).
        Rivals are removed from the table. If there is no such column, the first name is left for the error.
        """
        present = [name for name in names if self.table.has(name)]
        if named := [name for name in present if self.names(name)]:
            candidates = named
        elif len(present) > 1:
            # A proportion beside a count is worked out from it.
            candidates = [each for each in present if each != "proportion" or "count" not in present]
            candidates = plausible(
                self.table, [each for each in candidates if not self._is_taken(each)] or candidates
            )
        elif present:
            candidates = present
        else:
            found = [name for name in otherwise if self.table.has(name)]
            found += with_units(self.table, [*names, *otherwise], unit and unit_named(unit))
            self._take_for(
                names[0], [each for each in found if each not in self._asked and not self._is_taken(each)]
            )
            return self.first_of(*names)
        self._check_one(names[0], candidates)
        self.table = self.table.without(name for name in present if name != candidates[0])
        return self.first_of(candidates[0])

    def _is_taken(self, column: str) -> bool:
        """Whether the column chooses the rows, or another key plainly has it."""
        return normalise(column) in map(normalise, self.source.where) or any(
            claim.role == "column" or (claim.role == "name" and not claim.rows and not self.source.where)
            for claim in self.claims(column)
        )

    def _check_one(self, role: str, candidates: Sequence[str]) -> None:
        if len(candidates) > 1:
            first, second = map(self.table.header, candidates[:2])
            lines = f"{self.line_naming(role, first)} or {self.line_naming(role, second)}"
            message = f"both '{first}' and '{second}' of {self.table.name} could be the {role}. Add {lines}."
            self.object(WarningName.AMBIGUOUS_COLUMN, str(self.key), message)

    def _take_for(self, role: str, candidates: Sequence[str]) -> None:
        self._check_one(role, candidates)
        if candidates:
            self.table = self.table.renamed({role: candidates[0]})

    def numbers(self, column: str, **rules: Any) -> np.ndarray:
        self.has(column)
        values = self.table.numbers(column, self.problems, **rules)
        if not np.isnan(values).all():
            self._found[normalise(column)] = _span(np.nanmin(values), np.nanmax(values))
            check_codes(self.table, column, values, self.problems)
        return values

    def years(self, column: str) -> np.ndarray:
        """A column of years, with -1 where a cell is bad."""
        self.has(column)
        years = self.table.years(
            column, self.problems, near=(self.grid.first_year + self.grid.last_year) // 2
        )
        if (years >= 0).any():
            self._found[normalise(column)] = _span(years[years >= 0].min(), years.max())
        return years

    def count_as_own(self, kind: str, role: str = "") -> None:
        """Say that no other key should count a column, or with no `role` these rows, as that kind of data."""
        self.counted[kind, self.table.header(role) if role else ""] = role

    def keep(self, mask: np.ndarray) -> None:
        self.table, self.placed = self.table.select(mask), self.placed[mask]

    def leave_out(self, mask: np.ndarray, reason: str) -> None:
        """Drop rows, for a reason that follows the words "3 rows" in the account of what was read."""
        if mask.any():
            gone = set(self.table.lines[mask].tolist()) - set(self.table.lines[~mask].tolist())
            self._left_out.setdefault(reason, set()).update(gone)
            self.keep(~mask)

    def replace(self, table: Table) -> None:
        self.table, self.placed = table, np.ones(len(table), dtype=bool)

    def melt(self, columns: Mapping[str, Any], role: str, value: str) -> None:
        """Make a row of each cell of these columns, with its column's entry under `role`."""
        self._melted[role] = self._melted[value] = [self.table.header(column) for column in columns]
        self.replace(self.table.melted(columns, role, value))

    def join(self, samples: "Rows", positions: np.ndarray, shared: Sequence[str]) -> None:
        """Add the columns of another table, whose row at each of `positions` describes one of ours."""
        self._samples, samples._joined = samples, self
        self._named |= {role for role in samples._named if not self.table.has(role)}
        self._asked.update(shared)
        samples._asked.update(shared)
        self.table = self.table.beside(samples.table.without(self.source.ignore).select(positions))

    def holder(self, column: str) -> "Rows":
        """The rows whose table has a column: these, or those of their samples."""
        return self if self._samples is None or self.unfiltered.has(column) else self._samples

    def skip_empty(self, column: str) -> None:
        """Leave out, with a note, the rows that have no value: a year without a survey, say."""
        if not self.has(column):
            return
        empty = self.table.missing(column)
        if empty.all():
            raise refuse(str(self.key), f"column '{self.table.header(column)}' of {self.table.name} is empty")
        if empty.any():
            lines = describe_years(self.table.lines[empty])
            place = f"{self.table.name}, column '{self.table.header(column)}'"
            self.problems.note(place, f"{empty.sum()} rows have no value and are not used (rows {lines}).")
            self.leave_out(empty, "with no value")

    def year_positions(
        self, column: str = "year", *, shift: int = 0, years_after: int = 0, extend: str = "Extend"
    ) -> np.ndarray:
        """Positions on the year axis of the rows' years plus `shift`, which must lie within the model."""
        years = self.years(column)
        first, last = self.grid.first_year - shift, self.grid.last_year + years_after - shift
        outside = (years >= 0) & ((years < first) | (years > last))
        reason = (
            f"but the model can use {first} to {last}. "
            f"{extend} the model's years, or choose rows with years = '{first}-{last}'."
        )
        self.table.report(outside, column, reason, self.problems)
        self.placed &= (years >= 0) & ~outside
        return np.clip(years, first, last) + shift - self.grid.years[0]

    def label_columns(self, axis: int) -> tuple[str, ...]:
        """A column `age` picks categories only where they have ages. Elsewhere it may give the class."""
        has_ages = self.grid.ages_within_sizes > 1
        return tuple(column for column in _LABEL_COLUMNS[axis] if column != "age" or has_ages)

    def members(self, axis: int, columns: tuple[str, ...] | None = None) -> np.ndarray | None:
        """For each row, which members of an axis it covers; None if no column says."""
        present = [column for column in columns or self.label_columns(axis) if self.has(column)]
        if not present:
            return None
        renamed = {normalise(theirs): ours for theirs, ours in self.source.labels.items()}
        members = np.ones((len(self), self.grid.shape[axis]), dtype=bool)
        for column in present:
            texts = np.array(self.table.texts(column), dtype=object)
            distinct, meanings = list(dict.fromkeys(texts)), []
            for text in distinct:
                label = renamed.get(normalise(text), text)
                label = f"age {label}" if column == "age" and label[:1].isdecimal() else label
                found = self.grid.find(axis, label) if label else None
                if found is None and axis == CATEGORY and (sex := sex_meant(label, distinct[:5])):
                    label, found = sex, self.grid.find(axis, sex)
                meanings.append(text if label == text else f"{text} as {label}")
                if found is not None:
                    members[texts == text] &= found
                    continue
                empty = "expected a label. Write 'all' for a row that covers every one."
                hint = self.grid.unknown(axis, label) if label else empty
                if label.isdecimal():
                    hint += f' Say what each code means, as in labels = {{ {label} = "..." }}.'
                self.table.report(texts == text, column, f"but {hint}", self.problems)
                self.placed &= texts != text
            self._found[column] = _listed(meanings)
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
        missing = sorted(column for column in self._asked if not self.table.has(column))
        for column in self.unasked():
            # A column such as 'weights' is more often kilograms than a slip.
            likely = [each for each in missing if each != "weight" or "weight" not in column]
            place = f"{self.table.name}, column '{self.table.header(column)}'"
            if column in map(normalise, self.source.columns):
                close = get_close_matches(column, [*missing, "value"], n=1)
                hint = f" Did you mean '{close[0]}'?" if close and close != [column] else ""
                message = f"'columns' names it as '{column}', but {self.key.dotted} does not use that.{hint}"
                self.problems.warn(WarningName.UNUSED_COLUMN, place, message)
            elif (close := get_close_matches(column, likely, n=1, cutoff=0.8)) and not split_unit(column)[1]:
                self.problems.note(place, f"it is not used by {self.key.dotted}. Did you mean '{close[0]}'?")
        sense.check_unit_columns(self)

    def reading(self) -> Reading:
        """The account of what was read. The columns that a table of samples gave are listed under that table."""
        reader = self._joined or self
        own = {self.whole.header(column) for column in self.whole.columns}
        columns, used = [], {self.whole.header(column) for column in self.source.where}
        for role in self.table.columns:
            header, found = self.table.header(role), reader._found.get(role, "")
            if headers := self._melted.get(role):
                used.update(headers)
                columns.append(ColumnRead(role, f"{headers[0]}' to '{headers[-1]}", found))
            elif header in own and (
                role in self._asked or (role in reader._asked and reader.table.has(role))
            ):
                used.add(header)
                columns.append(ColumnRead(role, header, found or _listed(self.table.texts(role))))
        return Reading(
            self.key.dotted,
            self.whole.name,
            len(self.whole),
            len(np.unique(self.table.lines)),
            columns,
            [header for header in map(self.whole.header, self.whole.columns) if header not in used],
            [RowsLeftOut.at(reason, lines) for reason, lines in self._left_out.items() if lines],
        )

    def show(self, role: str, found: str) -> None:
        """Say how a column was understood, in place of its range."""
        self._found[normalise(role)] = found
