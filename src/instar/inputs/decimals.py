"""Decimal commas and thousands separators, settled from the evidence in a table.

Only figures such as 1,234 and 1.234 can be read two ways. The other figures of their column decide, then
those of the table, then its separator. A reading that rests on less than the column is noted.
"""

import re
from dataclasses import dataclass, field

from instar.inputs.cells import MISSING

_SPACES = " \u00a0\u202f\u2009'’"
_UNUSUAL = re.compile(f"[,−–{_SPACES}]")
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{group}{_SPACES}]\d{{3}})+)([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, group in _OTHER.items()
}


class Exact(str):
    """The text of a cell that a workbook stored as a number, to which no convention applies."""


@dataclass
class Settled:
    """A column with its numbers in plain form, the cells that stay in doubt and why, and any note."""

    cells: list[str]
    doubts: dict[str, str] = field(default_factory=dict)
    note: str = ""


def settle(columns: list[list[str]], separator: str, decimal: str | None) -> list[Settled]:
    """Rewrite the numbers of each column with a decimal point and no grouping."""
    usual = decimal == "." or (decimal is None and separator != ";")
    if usual and not any(_UNUSUAL.search("".join(cells)) for cells in columns):
        return [Settled(cells) for cells in columns]
    figures = [_figures(cells) for cells in columns]
    evidence = [_evidence(column) for column in figures]
    in_table = {mark for marks in evidence for mark in marks}
    return [
        _settle_column(cells, column, marks, in_table, separator, decimal)
        for cells, column, marks in zip(columns, figures, evidence, strict=True)
    ]


def _figures(cells: list[str]) -> dict[str, dict[str, str]]:
    """For each distinct figure, its plain form under each decimal mark that suits it; none among labels."""
    distinct = dict.fromkeys(cell for cell in cells if not isinstance(cell, Exact) and cell not in MISSING)
    figures = {}
    for cell in distinct:
        signed = cell.replace("−", "-").replace("–", "-")
        forms = {
            mark: re.sub(f"[{_OTHER[mark]}{_SPACES}]", "", signed).replace(",", ".")
            for mark, pattern in _FORMS.items()
            if pattern.fullmatch(signed)
        }
        if forms:
            figures[cell] = forms
    return figures if 2 * len(figures) >= len(distinct) else {}


def _evidence(figures: dict[str, dict[str, str]]) -> list[str]:
    """The decimal marks that some figure requires, commonest first."""
    marks = [next(iter(forms)) for forms in figures.values() if len(forms) == 1]
    return sorted(dict.fromkeys(marks), key=lambda mark: -marks.count(mark))


def _settle_column(
    cells: list[str],
    figures: dict[str, dict[str, str]],
    in_column: list[str],
    in_table: set[str],
    separator: str,
    decimal: str | None,
) -> Settled:
    plain, doubts, note = {}, {}, ""
    known = decimal or (in_column[0] if in_column else None)
    written = {cell[-4] for cell in figures if _TWO_WAYS.fullmatch(cell)}
    mark = known or _likely_mark(written, in_table, separator)
    for cell, forms in figures.items():
        if len(forms) == 2 and forms["."] == forms[","]:
            plain[cell] = forms["."]
        elif mark is None:
            doubts[cell] = (
                f"which could be {forms['.']} or {forms[',']}. "
                "Remove thousands separators, or state the decimal mark."
            )
        elif mark not in forms:
            doubts[cell] = f"but expected a number with a decimal {_NAMES[mark]}, like the others."
        else:
            plain[cell] = forms[mark]
            if (
                len(forms) == 2
                and not known
                and (written != {mark} or in_table != {mark})
                and forms[mark] != cell
            ):
                note = note or f"'{cell}' was read as {forms[mark]}, and others like it in the same way."
    return Settled(
        [cell if isinstance(cell, Exact) else plain.get(cell, cell) for cell in cells], doubts, note
    )


def _likely_mark(written: set[str], in_table: set[str], separator: str) -> str | None:
    """The decimal mark of a column whose only marks, `written`, all stand before three digits."""
    if len(in_table) == 1:
        (mark,) = in_table
        # A comma-separated file rarely has decimal commas: too rarely to turn 1.234 into 1234.
        return None if mark == separator and "." in written else mark
    if written == {"."}:
        return "." if separator == "," or not (in_table or separator == ";") else None
    if written == {","} and not in_table:
        return {",": ".", ";": ","}.get(separator)
    return None
