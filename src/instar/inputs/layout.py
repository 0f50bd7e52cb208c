"""Finding the table in a file: its separator, its header, and what surrounds it."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from statistics import median_high

from instar.inputs.cells import MISSING, number, shown
from instar.inputs.limits import MAX_COLUMNS, MAX_ROWS, MAX_TABLE_CELLS
from instar.inputs.problems import Problems, refuse

Row = tuple[int, list[str]]  # its line in the file, and its cells

_SAMPLE = 200
_FIGURE = re.compile(r"[+\-−]?[.,]?\d[\d.,/\- ]*([eE][+-]?\d+)?")
_NO_SEPARATOR = "\x1f"


@dataclass(frozen=True)
class Grid:
    """A rectangle of text under its headers."""

    headers: list[str]
    columns: list[list[str]]
    lines: list[int]


def split_text(text: str, name: str) -> tuple[list[Row], str]:
    """The rows of delimited text that hold anything, and the separator."""
    if stated := re.match(r'"?sep=([^\n"])"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        text, separator = text[stated.end() :], stated[1]
    else:
        separator = _find_separator(text[:500_000])
    rows = bounded(_rows(text, separator, name), name)
    # R's write.table quotes its row names and gives them no header.
    if re.match(rf'.*\n"\d+"{re.escape(separator)}', text) and len(rows) > 1:
        headers, body = rows[0][1], [cells for _, cells in rows[1:]]
        if {len(cells) for cells in body} == {len(headers) + 1}:
            headers.insert(0, "")
    return rows, separator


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


def _rows(text: str, separator: str, name: str) -> Iterator[Row]:
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line:
                _refuse_open_quote(cells, separator, f"{name}, row {line}")
            yield line, list(map(str.strip, cells))
            line = reader.line_num + 1
    except csv.Error:
        raise refuse(f"{name}, row {line}", 'a cell is far too long. Is a quote (") left open?') from None


def _refuse_open_quote(cells: list[str], separator: str, place: str) -> None:
    """A stray quote swallows the rows after it, which would otherwise vanish into one cell."""
    for cell in cells:
        for inner in cell.split("\n")[1:]:
            parts = [part.strip() for part in inner.split(separator)]
            if len(parts) >= len(cells) and any(map(_FIGURE.fullmatch, parts)):
                raise refuse(
                    place, 'a quote (") opens here and runs on into the next rows. Close or remove it.'
                )


def _find_separator(text: str) -> str:
    samples = {separator: _sample(text, separator) for separator in "\t;|,"}
    is_rectangle = len({len(cells) for cells in samples[","]}) == 1
    if is_rectangle and re.match(r"[^\s;|]+,[^\s;|]+\n", text):
        return ","
    lines = [cells[0] for cells in _sample(text, _NO_SEPARATOR)]
    # One column of figures with decimal commas, under a header that has none.
    first_figure = next((index for index, line in enumerate(lines) if _FIGURE.fullmatch(line)), 0)
    if first_figure and "," not in lines[first_figure - 1]:
        body = lines[first_figure:]
        if all(line in MISSING or re.fullmatch(r"-?\d+(,\d+)?(\.\d+)?", line) for line in body):
            return _NO_SEPARATOR
    for separator, rows in samples.items():
        split = [index for index, cells in enumerate(rows) if len(cells) > 1]
        if not split or (2 * len(split) <= len(rows) - split[0]) or (len(split) == 1 < len(rows) - 1):
            continue
        # Semicolons in a comma-separated column of remarks start below the header.
        commas = {len(cells) for cells in samples[","][max(split[0] - 1, 0) :]}
        has_figures = any(map(_FIGURE.fullmatch, rows[split[-1]]))
        if separator != "," and split[0] > 0 and len(commas) == 1 and commas != {1} and not has_figures:
            continue
        return separator
    widths = [len(cells) for cells in _sample(re.sub(r"(?m)^ +| +$", "", text), " ")]
    if len(widths) > 1 and min(widths) > 1 and len(set(widths[1:])) == 1 and widths[0] >= widths[1] - 1:
        return " "
    return ","


def _sample(text: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for cells in islice(reader, _SAMPLE):
            if any(cell.strip() for cell in cells) and not re.match(r"#\s", cells[0]):
                rows.append([cell.strip() for cell in cells])
    except csv.Error:
        pass  # Reading in earnest reports it, with its row.
    return rows


def find_grid(rows: list[Row], name: str, problems: Problems) -> Grid:
    """Separate the header and the data from titles, comments and footnotes, noting all that is left out."""
    if not rows:
        raise refuse(name, "it is empty. Expected a row of headers and then rows of data.")
    start = _header_position(rows[:_SAMPLE])
    (header_line, headers), body = rows[start], rows[start + 1 :]
    _refuse_headerless(headers, f"{name}, row {header_line}")
    for line, cells in rows[:start]:
        problems.note(f"{name}, row {line}", f"skipped {_opening(cells)} as a title above the header.")
    body = _without_remarks(body, _filled(headers), name, problems)
    _square(body, len(headers), name, problems)
    problems.raise_if_any()
    columns = [list(cells) for cells in zip(*(cells for _, cells in body), strict=True)] or [
        [] for _ in headers
    ]
    kept_headers, kept_columns = [], []
    for position, (header, cells) in enumerate(zip(headers, columns, strict=True), 1):
        if header in ("", "Unnamed: 0", "...1"):
            if not any(cells) or (position == 1 and _are_row_names(cells)):
                continue
            header = f"unnamed {position}"
            problems.note(f"{name}, row {header_line}", f"column {position} has values but no header.")
        kept_headers.append(header)
        kept_columns.append(cells)
    return Grid(kept_headers, kept_columns, [line for line, _ in body])


def _header_position(rows: list[Row]) -> int:
    filled = [_filled(cells) for _, cells in rows]
    figures = [_figures(cells) for _, cells in rows]
    if max(filled) == 1:
        return max(next((index for index, count in enumerate(figures) if count), 0) - 1, 0)
    typical = median_high(count for count in filled if count > 1)
    for index, (line, cells) in enumerate(rows[:-1]):
        stands_apart = not figures[index] and rows[index + 1][0] > line + 1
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
    return sum(bool(_FIGURE.fullmatch(cell)) for cell in cells)


def _refuse_headerless(headers: list[str], place: str) -> None:
    if all(_FIGURE.fullmatch(cell) for cell in headers if cell) and not _are_sizes(headers):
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
        and re.search(r"[^\W\d]{2}\W+\w", body[end - 1][1][0])
    ):
        end -= 1
    end = next(
        (index for index in range(max(end, 1), len(body)) if body[index][0] > body[index - 1][0] + 1),
        len(body),
    )
    kept = []
    for index, row in enumerate(body):
        line, cells = row
        if index >= end or (cells[0].startswith("#") and _is_comment(cells, width)):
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


def _opening(cells: list[str]) -> str:
    return shown(next(cell for cell in cells if cell))
