"""Reading tables as people save them: delimited text, and Excel and OpenDocument workbooks."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from instar.inputs.cells import in_runs, unguarded
from instar.inputs.decimals import Settled, settle
from instar.inputs.delimited import split_text
from instar.inputs.layout import Grid, find_grid, plain_grid
from instar.inputs.problems import Problems, refuse
from instar.inputs.repeats import warn_of_repeats
from instar.inputs.sheets import Sheet, place_of
from instar.inputs.table import Column, Table
from instar.inputs.text import decode, read_bytes
from instar.inputs.warning_names import WarningName
from instar.inputs.workbook import is_workbook, read_sheet

__all__ = ["Table", "parse_table", "read_table", "report_duplicates"]

_MOST_DUPLICATES = 5


def read_table(
    path: str | PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    name: str | None = None,
) -> Table:
    """Read a CSV or TSV file, or a sheet of an Excel or OpenDocument workbook.

    Args:
        sheet: Needed only when a workbook has several sheets in use.
        encoding: Needed only for a code page other than Western European.
        decimal: "." or ",". Needed only when no figure in the table settles it.
        name: What messages call the table; the name of the file by default.
    """
    label = name or Path(path).name
    if decimal not in (None, ".", ","):
        raise refuse(label, f"the decimal mark is given as '{decimal}', but expected '.' or ','.")
    content, problems = read_bytes(path), Problems()
    if is_workbook(content):
        page = read_sheet(content, label, sheet)
        label = name or place_of(label, page.title)
        grid = find_grid(page.rows, label, problems, page.merges)
        _warn_of_hidden_cells(page, label, problems)
        return _build(grid, label, "", decimal, problems)
    if sheet is not None:
        raise refuse(label, f"the sheet '{sheet}' was asked for, but this is a text file, not a workbook.")
    text, notes = decode(content, label, encoding)
    problems.keep(notes)
    rows, separator = split_text(text, label)
    return _build(find_grid(rows, label, problems), label, separator, decimal, problems)


def parse_table(text: str, name: str, *, saved: bool = False) -> Table:
    """Read a table from delimited text; `name` stands for the file in messages.

    Text `saved` by `Table.to_csv` is clean already, so nothing in it is taken for a title, a total or a decimal comma.
    """
    text, problems = re.sub(r"\r\n?", "\n", text.lstrip("\ufeff")), Problems()
    rows, separator = split_text(text, name, "," if saved else None)
    grid = plain_grid(rows, name, problems) if saved else find_grid(rows, name, problems)
    return _build(grid, name, separator, None, problems, saved)


def _warn_of_hidden_cells(sheet: Sheet, name: str, problems: Problems) -> None:
    """People hide or filter rows to leave them out, and are then surprised that a program reads them."""
    if not sheet.hidden_rows and not sheet.hidden_columns:
        return
    lines = np.array([line for line, _ in sheet.rows])
    columns = np.unique(
        [position for _, cells in sheet.rows for position, cell in enumerate(cells, 1) if cell]
    )
    for what, filled, spans in (("row", lines, sheet.hidden_rows), ("column", columns, sheet.hidden_columns)):
        hidden = [
            each for span in spans for each in filled[slice(*filled.searchsorted([span.start, span.stop]))]
        ]
        if not hidden:
            continue
        place, message = f"{name}, {what} {in_runs(hidden)}", f"hidden {what}s are read like any others."
        if what == "row":
            problems.warn(WarningName.HIDDEN_ROWS, place, f"{message} To leave them out, delete them.")
        else:
            problems.note(place, message)


def _build(
    grid: Grid, name: str, separator: str, decimal: str | None, problems: Problems, saved: bool = False
) -> Table:
    columns = []
    plain = map(Settled, grid.columns) if saved else settle(grid.columns, separator, decimal)
    for header, unit, settled in zip(grid.headers, grid.units, plain, strict=True):
        if settled.note:
            problems.note(f"{name}, column '{header}'", settled.note)
        cells = list(map(unguarded, settled.cells)) if "'" in "".join(settled.cells) else settled.cells
        values = np.array(cells, dtype=object)
        columns.append(Column(" ".join(unguarded(header).split()), values, settled.doubts, unit=unit))
    warn_of_repeats(name, grid.columns, grid.lines, problems)
    table = Table.from_columns(name, grid.lines, columns, problems.notes)
    return replace(table, saved=saved, turned=grid.turned)


def report_duplicates(
    table: Table, keys: Sequence[Sequence[Hashable]], what: str, problems: Problems
) -> None:
    """Report rows that repeat an earlier one, naming both.

    Args:
        keys: The columns that identify a row, each with one entry a row, such as `[years, areas]`.
            Rows with a key that a reader has already refused (NaN, or the year -1) are passed over.
        what: Those columns in words, such as "year and area".
    """
    first: dict[tuple[Hashable, ...], int] = {}
    repeats: dict[tuple[int, int], int] = {}
    columns = [key.tolist() if isinstance(key, np.ndarray) else key for key in keys]
    for row, key in enumerate(zip(*columns, strict=True)):
        earlier = first.setdefault(key, row)
        if earlier != row and not any(part != part or part == -1 for part in key):
            repeats.setdefault((table.lines[row], table.lines[earlier]), row)
    for (_, earlier_line), row in list(repeats.items())[:_MOST_DUPLICATES]:
        problems.add(
            table.place(row), f"it has the same {what} as row {earlier_line}. Keep one, or combine them."
        )
    if len(repeats) > _MOST_DUPLICATES:
        problems.add(table.name, f"{len(repeats) - _MOST_DUPLICATES:,} more rows repeat an earlier {what}.")
