"""Rows of cells from delimited text, whose separator is found from the text."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from instar.inputs.cells import MISSING, looks_like_figure
from instar.inputs.layout import bounded
from instar.inputs.problems import refuse
from instar.inputs.sheets import Row

_SAMPLE = 200
_NO_SEPARATOR = "\x1f"


def split_text(text: str, name: str, separator: str | None = None) -> tuple[list[Row], str]:
    """The rows of delimited text that hold anything, and the separator."""
    if separator is not None:
        return bounded(_rows(text, separator, name), name), separator
    # The fence of a table that was copied from a web page. Blanking it keeps the rows' numbers.
    text = re.sub(r"(?m)^```\w*$", "", text)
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
            if len(parts) >= len(cells) and any(map(looks_like_figure, parts)):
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
    first_figure = next((index for index, line in enumerate(lines) if looks_like_figure(line)), 0)
    if first_figure and "," not in lines[first_figure - 1]:
        body = lines[first_figure:]
        if all(line in MISSING or re.fullmatch(r"-?\d+(,\d+)?(\.\d+)?", line) for line in body):
            return _NO_SEPARATOR
    for separator, rows in samples.items():
        split = [index for index, cells in enumerate(rows) if len(cells) > 1]
        if not split or (2 * len(split) <= len(rows) - split[0]) or (len(split) == 1 < len(rows) - 1):
            continue
        # Semicolons in a comma-separated column of remarks start below the header, and end above any footnote.
        commas = {len(cells) for cells in samples[","][max(split[0] - 1, 0) : split[-1] + 1]}
        has_figures = any(map(looks_like_figure, rows[split[-1]]))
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
