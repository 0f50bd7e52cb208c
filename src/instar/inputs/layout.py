"""Finding the table in a file: its header, and what surrounds it."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_high

from instar.inputs.cells import MISSING, in_runs, looks_like_figure, number, shown, year
from instar.inputs.headers import are_units, read_header
from instar.inputs.limits import MAX_COLUMNS, MAX_ROWS, MAX_TABLE_CELLS
from instar.inputs.problems import Problems, refuse
from instar.inputs.sheets import Merge, Row
from instar.inputs.text import normalise

_SAMPLE = 200
_TOTAL = re.compile(
    r"(\S+ )?(grand |sub-? ?)?(totals?|sum|mean|average|all years)( ?\(.*\))?:?", re.IGNORECASE
)
_FOOTNOTE = re.compile(r"(sources?|notes?|data source)\s*:|[*†‡]+\s*\w", re.IGNORECASE)
_FIGURE_WORDS = {"year", "yr", "size", "length", "width", "age"}
_LABEL_WORDS = {"year", "yr", "season", "month", "date", "area", "region", "zone", "sex", "sample", "fleet"}


@dataclass(frozen=True)
class Grid:
    """A rectangle of text under its headers. If it is `turned`, its `lines` are the columns of the file."""

    headers: list[str]
    columns: list[list[str]]
    lines: list[int]
    units: list[str]
    turned: bool = False


def bounded(rows: Iterable[Row], name: str) -> list[Row]:
    """The rows that hold anything, refused as soon as they pass a limit."""
    kept, widest = [], 0
    for line, cells in rows:
        if not any(cells):
            continue
        if len(cells) > MAX_COLUMNS and any(cells[MAX_COLUMNS:]):
            raise refuse(f"{name}, row {line}", f"it has more than the limit of {MAX_COLUMNS:,} columns.")
        if len(cells) > MAX_COLUMNS:
            cells = cells[: _width(cells)]
        kept.append((line, cells))
        widest = max(widest, len(cells))
        if len(kept) > MAX_ROWS + 1 or len(kept) * widest > MAX_TABLE_CELLS:
            raise refuse(name, f"it is past the limit of {MAX_ROWS:,} rows or {MAX_TABLE_CELLS:,} cells.")
    return kept


def find_grid(rows: list[Row], name: str, problems: Problems, merges: list[Merge] | None = None) -> Grid:
    """Separate the header and the data from titles, comments and footnotes, noting all that is left out.

    `merges` are the merged cells of a sheet; a text file has None.
    """
    if not rows:
        raise refuse(name, "it is empty. Expected a row of headers and then rows of data.")
    start = _header_position(rows[:_SAMPLE])
    header = read_header(rows[:_SAMPLE], start, merges or [], name, problems)
    header_line, headers, units = rows[start][0], header.names, header.units
    _refuse_headerless(headers, f"{name}, row {header_line}")
    for line, cells in rows[: header.first]:
        problems.note(f"{name}, row {line}", f"skipped {_opening(cells)} as a title above the header.")
    body = _without_remarks(rows[header.body :], _filled(headers), name, problems)
    if merges is not None:
        # The rows of a sheet end at their last value, and a remark beside the table is just another column.
        width = max([len(headers), *(_width(cells) for _, cells in body)])
        for cells in (headers, units, *(cells for _, cells in body)):
            cells += [""] * (width - len(cells))
    _square(body, len(headers), name, problems)
    problems.raise_if_any()
    _fill_merged_labels(body, headers, merges or [])
    body = _without_totals(
        _without_repeated_headers(body, rows[start][1], name, problems), headers, name, problems
    )
    if _has_years_across(headers, body):
        problems.note(f"{name}, row {header_line}", "the years run across, so each column was read as a row.")
        return _turned(headers, body)
    columns = [list(cells) for cells in zip(*(cells for _, cells in body), strict=True)] or [
        [] for _ in headers
    ]
    grid = Grid([], [], [line for line, _ in body], [])
    for position, (text, cells, unit) in enumerate(zip(headers, columns, units, strict=True), 1):
        if text in ("", "Unnamed: 0", "...1"):
            if not any(cells) or (position == 1 and _are_row_names(cells)):
                continue
            text = f"unnamed {position}"
            problems.note(f"{name}, row {header_line}", f"column {position} has values but no header.")
        grid.headers.append(text)
        grid.columns.append(cells)
        grid.units.append(unit)
    return grid


def plain_grid(rows: list[Row], name: str, problems: Problems) -> Grid:
    """The table of rows that are known to be a header and then data."""
    if not rows:
        raise refuse(name, "it is empty. Expected a row of headers and then rows of data.")
    (_, headers), *body = rows
    _square(body, len(headers), name, problems)
    problems.raise_if_any()
    columns = [[cells[position] for _, cells in body] for position in range(len(headers))]
    return Grid(headers, columns, [line for line, _ in body], [""] * len(headers))


def _fill_merged_labels(body: list[Row], headers: list[str], merges: list[Merge]) -> None:
    """A year or other label that is merged down several rows belongs to each. A figure is not repeated."""
    lines = [line for line, _ in body]
    for merge in merges:
        first, end = bisect_left(lines, merge.first_row), bisect_right(lines, merge.last_row)
        position = merge.first_column - 1
        if end - first < 2 or lines[first] != merge.first_row or position >= len(headers):
            continue
        label = body[first][1][position]
        if not looks_like_figure(label) or _LABEL_WORDS & set(normalise(headers[position]).split("_")):
            for _, cells in body[first:end]:
                cells[position] = label


def _without_repeated_headers(
    body: list[Row], headers: list[str], name: str, problems: Problems
) -> list[Row]:
    """Tables that were joined end to end bring their headers with them."""
    headers = (headers + [""] * len(body[0][1]))[: len(body[0][1])] if body else headers
    repeats = {line for line, cells in body if cells == headers} if _filled(headers) > 1 else set()
    if repeats:
        problems.note(name, f"skipped the repeated headers in row {in_runs(repeats)}.")
    return [row for row in body if row[0] not in repeats]


def _without_totals(body: list[Row], headers: list[str], name: str, problems: Problems) -> list[Row]:
    """Leave out rows with a word such as 'Total' in the first column, if that is otherwise years or sizes."""
    leading = next((position for position, cell in enumerate(body[0][1]) if cell), 0) if body else 0
    labels = {cells[leading] for _, cells in body}
    totals = {label for label in labels if _TOTAL.fullmatch(label)}
    if not totals or totals == labels:
        return body
    of_figures = _FIGURE_WORDS & set(normalise(headers[leading]).split("_"))
    if not all(re.search(r"\d", label) if of_figures else year(label) >= 1800 for label in labels - totals):
        return body
    lines = in_runs(line for line, cells in body if cells[leading] in totals)
    problems.note(f"{name}, row {lines}", f"skipped {shown(min(totals))} as a summary of other rows.")
    return [row for row in body if row[1][leading] not in totals]


def _has_years_across(headers: list[str], body: list[Row]) -> bool:
    corner, *years = [header for header in headers if header] or [""]
    return (
        normalise(corner).rpartition("_")[2] in ("year", "years", "yr")
        and len(years) > 1
        and all(1800 <= year(header) < 2300 for header in years)
        and all(bool(cells[headers.index(corner)]) for _, cells in body)
        and not any(1800 <= year(cells[headers.index(corner)]) < 2300 for _, cells in body)
        and not any(
            cell and not header for _, cells in body for header, cell in zip(headers, cells, strict=True)
        )
    )


def _turned(headers: list[str], body: list[Row]) -> Grid:
    corner, *positions = [position for position, header in enumerate(headers) if header]
    rows = [headers, *(cells for _, cells in body)]
    columns = [[cells[position] for position in positions] for cells in rows]
    lines = [position + 1 for position in positions]
    return Grid([cells[corner] for cells in rows], columns, lines, [""] * len(rows), turned=True)


def _header_position(rows: list[Row]) -> int:
    filled = [_filled(cells) for _, cells in rows]
    figures = [_figures(cells) for _, cells in rows]
    if max(filled) == 1:
        return max(next((index for index, count in enumerate(figures) if count), 0) - 1, 0)
    typical = median_high(count for count in filled if count > 1)
    for index, (line, cells) in enumerate(rows[:-1]):
        stands_apart = not figures[index] and rows[index + 1][0] > line + 1
        if are_units(rows, index + 1):
            return index
        words_follow = not figures[index + 1] and any(figures[index + 2 :])
        is_title = (
            filled[index] == 1
            or (2 * filled[index] <= typical and _width(cells) < typical - 1)
            or (
                words_follow
                and (filled[index + 1] + stands_apart > filled[index] or re.match(r"#\s", cells[0]))
            )
        )
        if not is_title:
            return index
        # A line of figures is data. The line above it is the header, however short.
        if figures[index + 1] == filled[index + 1] > 0 and not _are_sizes(rows[index + 1][1]):
            return index
    return len(rows) - 1


def _figures(cells: list[str]) -> int:
    """How many cells look like data. A row that is NA throughout is data too, and never the header."""
    if all(cell in MISSING for cell in cells):
        return _filled(cells)
    return sum(looks_like_figure(cell) for cell in cells)


def _refuse_headerless(headers: list[str], place: str) -> None:
    if all(looks_like_figure(cell) for cell in headers if cell) and not _are_sizes(headers):
        raise refuse(place, f"found only numbers, from {_opening(headers)}, but expected a row of headers.")


def _are_sizes(cells: list[str]) -> bool:
    values = [number(re.split(r"(?<=\d)-", cell)[0].replace(",", ".")) for cell in cells if cell]
    return len(values) > 2 and all(low < high for low, high in pairwise(values))


def _without_remarks(body: list[Row], width: int, name: str, problems: Problems) -> list[Row]:
    """Leave out comments, and lone lines of prose that stand apart below the table."""
    end = len(body)
    while (
        width > 1
        and end
        and _filled(body[end - 1][1]) == 1
        and re.search(r"[^\W\d]{2}\W+\w", _leading(body[end - 1][1]))
    ):
        end -= 1
    prose = end
    end = next(
        (index for index in range(max(end, 1), len(body)) if body[index][0] > body[index - 1][0] + 1),
        len(body),
    )
    kept = []
    for index, row in enumerate(body):
        line, cells = row
        is_footnote = index >= prose and _FOOTNOTE.match(_leading(cells))
        if index >= end or is_footnote or (cells[0].startswith("#") and _is_comment(cells, width)):
            problems.note(f"{name}, row {line}", f"skipped {_opening(cells)} as a remark.")
        else:
            kept.append(row)
    return kept


def _is_comment(cells: list[str], width: int) -> bool:
    """A full row is data whatever it starts with, since tags and stations are often labelled #1."""
    return (
        cells[0] not in MISSING and _filled(cells) < width and (_filled(cells) == 1 or cells[0][1:2] == " ")
    )


def _square(body: list[Row], width: int, name: str, problems: Problems) -> None:
    """Give every row the header's width, refusing those with values that belong to no column."""
    short, long = [], []
    for line, cells in body:
        if len(cells) < width:
            short.append(line)
            cells += [""] * (width - len(cells))
        elif len(cells) > width:
            if any(cells[width:]):
                long.append((line, _width(cells)))
            del cells[width:]
    for line, count in long[:5]:
        problems.add(
            f"{name}, row {line}",
            f"found {count} cells, but the header has {width}. "
            "Is a header missing, or is there a comma inside a number or a name?",
        )
    if len(long) > 5:
        problems.add(
            name, f"{len(long) - 5} more rows have too many cells, the last being row {long[-1][0]}."
        )
    if short:
        others = f" (as do {len(short) - 1} more rows)" if len(short) > 1 else ""
        message = f"it has fewer cells than the header{others}; the last columns were read as empty."
        problems.note(f"{name}, row {short[0]}", message)


def _are_row_names(cells: list[str]) -> bool:
    """R and pandas number the rows, with gaps after a subset. Years without their header are not that."""
    numbered = all(cell.isdecimal() and len(cell) < 9 for cell in cells) and len(set(cells)) == len(cells)
    return numbered and not all(1800 <= int(cell) < 2300 for cell in cells)


def _filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _width(cells: list[str]) -> int:
    return max(position for position, cell in enumerate(cells, 1) if cell)


def _leading(cells: list[str]) -> str:
    return next(cell for cell in cells if cell)


def _opening(cells: list[str]) -> str:
    return shown(_leading(cells))
