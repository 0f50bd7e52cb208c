"""Headers that take more than one row: groups above their columns, and units below them."""

import re
from collections import Counter
from dataclasses import dataclass

from instar.inputs.cells import MISSING, looks_like_figure, shown
from instar.inputs.problems import Problems
from instar.inputs.sheets import Merge, Row
from instar.inputs.text import normalise
from instar.inputs.units import unit_named

_UNIT = re.compile(
    r"[(\[].*[)\]]|[^\W\d]+\.? ?(/| per ).*|%|n|no\.?|numbers?|years?|yr|units?", re.IGNORECASE
)
_SYMBOL = re.compile(r"[^\W\d]|°[CF]|km|ha|hr?s?|days?|pots|lifts")
_SAMPLE = 20


@dataclass(frozen=True)
class Header:
    """The name and unit of each column, and the positions of the first row of headers and the first of data."""

    names: list[str]
    units: list[str]
    first: int
    body: int


def read_header(rows: list[Row], start: int, merges: list[Merge], name: str, problems: Problems) -> Header:
    """The whole header, given the position of its main row."""
    first, last = start, start
    if _continues(rows, start + 1, merges):
        last += 1
    elif start and _completes(rows[start - 1], rows[start], merges):
        first -= 1
    names = list(rows[start][1]) if first == last else _joined(rows[first][1], rows[last][1])
    if first < last:
        problems.note(f"{name}, rows {rows[first][0]}-{rows[last][0]}", "read as one row of headers.")
    units = [""] * len(names)
    if are_units(rows, last + 1):
        last += 1
        line, cells = rows[last]
        units = [unit_named(cell) for cell in (cells + units)[: len(names)]]
        problems.note(
            f"{name}, row {line}", f"read as units, such as {shown(next(filter(None, cells[::-1])))}."
        )
    return Header(names, units, first, last + 1)


def _cell(cells: list[str], position: int) -> str:
    return cells[position] if position < len(cells) else ""


def _above_figures(rows: list[Row], index: int, position: int) -> bool:
    below = [_cell(cells, position) for _, cells in rows[index + 1 : index + 1 + _SAMPLE]]
    return any(map(looks_like_figure, below))


def are_units(rows: list[Row], index: int) -> bool:
    """Whether a row names the units of columns of figures, and holds no figure itself."""
    if not 0 < index < len(rows):
        return False
    cells = {position: cell for position, cell in enumerate(rows[index][1]) if cell not in MISSING | {"-"}}
    return (
        any(unit_named(cell) or _UNIT.fullmatch(cell) for cell in cells.values())
        and all(
            unit_named(cell) or _UNIT.fullmatch(cell) or _SYMBOL.fullmatch(cell) for cell in cells.values()
        )
        and any(_above_figures(rows, index, position) for position in cells)
        and sum(map(bool, rows[index - 1][1])) >= max(len(cells), 2)
    )


def _continues(rows: list[Row], index: int, merges: list[Merge]) -> bool:
    """Whether a row names the columns of groups in the row above, as 40, 44, 48 do under 'Length'."""
    if index >= len(rows) - 1 or rows[index][0] != rows[index - 1][0] + 1 or are_units(rows, index):
        return False
    (line, above), (_, cells) = rows[index - 1], rows[index]
    leading = next(position for position, cell in enumerate(above) if cell)
    if any(each.first_row == line < each.last_row and each.first_column == leading + 1 for each in merges):
        return True
    under_gaps = [position for position, cell in enumerate(cells) if cell and not _cell(above, position)]
    return (
        not _cell(cells, leading)
        and bool(_cell(rows[index + 1][1], leading))
        and any(position > leading for position in under_gaps)
        and all(_above_figures(rows, index, position) for position in under_gaps)
        and not any(map(looks_like_figure, above))
    )


def _completes(above: Row, row: Row, merges: list[Merge]) -> bool:
    """Whether the row above the main one has headers that it lacks, or groups that tell its own apart."""
    if above[0] + 1 != row[0] or any(each.first_row == above[0] < each.last_row for each in merges):
        return above[0] + 1 == row[0]
    filled = [position for position, cell in enumerate(above[1]) if cell]
    names = [normalise(cell) for cell in row[1] if cell]
    lacking = any(not _cell(row[1], position) for position in filled if position < len(row[1]))
    return len(filled) > 1 and (lacking or len(set(names)) < len(names))


def _joined(groups: list[str], parts: list[str]) -> list[str]:
    """A column takes its own name, or its group's if it has none, or both if its own is not the only one."""
    counts, names, group = Counter(map(normalise, parts)), [], ""
    for position in range(max(len(groups), len(parts))):
        own, part = _cell(groups, position), _cell(parts, position)
        group = own or group
        if not part:
            names.append(own)
        elif own and (unit_named(part) or re.fullmatch(r"\(\D*\)", part)):
            names.append(f"{own} {part}")
        else:
            names.append(f"{group} {part}".strip() if counts[normalise(part)] > 1 else part)
    return names
