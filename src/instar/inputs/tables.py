"""Reading tables as people save them: CSV, TSV and Excel."""

import re
from collections.abc import Hashable, Sequence
from itertools import pairwise
from os import PathLike
from pathlib import Path

import numpy as np

from instar.inputs.cells import unguarded
from instar.inputs.decimals import Settled, settle
from instar.inputs.layout import Row, find_grid, split_text
from instar.inputs.problems import Problem, Problems, refuse
from instar.inputs.table import Column, Table
from instar.inputs.text import decode, read_bytes
from instar.inputs.workbook import is_workbook, read_sheet

__all__ = ["Table", "parse_table", "read_table", "report_duplicates", "size_headers"]

_MOST_DUPLICATES = 5
_FIGURE = r"\d+(?:[.,]\d+)?"
_SIZE_HEADER = re.compile(
    rf"(?:x|l|cl|cw|tw|sl|tl|fl|len|length|size|bin)?[\s_.]*(?:>=?|≥|[\[(])?\s*(?P<lower>{_FIGURE})\s*(?:mm|cm)?"
    rf"(?:\s*(?:[-–—_]|to|,\s)\s*<?{_FIGURE}[\])]?|\s*\+|_?plus|\.|-)?[\s_]*(?:\(?(?:mm|cm)\)?)?",
    re.IGNORECASE,
)


def read_table(
    path: str | PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    name: str | None = None,
) -> Table:
    """Read a CSV or TSV file, or a sheet of an Excel workbook.

    Args:
        sheet: Needed only when a workbook has several sheets in use.
        encoding: Needed only for a code page other than Western European.
        decimal: "." or ",". Needed only when no figure in the table settles it.
        name: What messages call the table; the name of the file by default.
    """
    label = name or Path(path).name
    if decimal not in (None, ".", ","):
        raise refuse(label, f"the decimal mark is given as '{decimal}', but expected '.' or ','.")
    content = read_bytes(path)
    if is_workbook(content):
        rows, title = read_sheet(content, label, sheet)
        return _build(rows, name or f"{label}, sheet '{title}'", "", decimal, ())
    if sheet is not None:
        raise refuse(label, f"the sheet '{sheet}' was asked for, but this is a text file, not a workbook.")
    text, notes = decode(content, label, encoding)
    rows, separator = split_text(text, label)
    return _build(rows, label, separator, decimal, notes)


def parse_table(text: str, name: str, *, saved: bool = False) -> Table:
    """Read a table from delimited text; `name` stands for the file in messages.

    Text `saved` by `Table.to_csv` has plain numbers already, so a label such as 1,2 is left as it is.
    """
    rows, separator = split_text(re.sub(r"\r\n?", "\n", text.lstrip("\ufeff")), name)
    return _build(rows, name, separator, None, (), saved)


def _build(
    rows: list[Row],
    name: str,
    separator: str,
    decimal: str | None,
    notes: tuple[Problem, ...],
    saved: bool = False,
) -> Table:
    problems = Problems()
    grid = find_grid(rows, name, problems)
    columns = []
    plain = map(Settled, grid.columns) if saved else settle(grid.columns, separator, decimal)
    for header, settled in zip(grid.headers, plain, strict=True):
        if settled.note:
            problems.note(f"{name}, column '{header}'", settled.note)
        cells = list(map(unguarded, settled.cells)) if "'" in "".join(settled.cells) else settled.cells
        columns.append(
            Column(" ".join(unguarded(header).split()), np.array(cells, dtype=object), settled.doubts)
        )
    return Table.from_columns(name, grid.lines, columns, notes + problems.notes)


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


def size_headers(table: Table) -> dict[str, float]:
    """The columns of a wide length table, in the table's order, each with its lower or only figure.

    Headers may be written 30, 30.5, X30, L30, 30-32, 30 mm or 90+.
    """
    figures = {
        column: found["lower"].replace(",", ".")
        for column in table.columns
        if (found := _SIZE_HEADER.fullmatch(table.header(column)))
    }
    # R turns the ranges 30-32 and 32-34 into X30.32 and X32.34, which are not decimals.
    parts = [figure.partition(".") for figure in figures.values()]
    if len(parts) > 2 and all(
        upper and int(lower) < int(upper) and int(following) - int(upper) in (0, 1)
        for (lower, _, upper), (following, _, _) in pairwise(parts)
    ):
        return {column: float(lower) for column, (lower, _, _) in zip(figures, parts, strict=True)}
    return {column: float(figure) for column, figure in figures.items()}
