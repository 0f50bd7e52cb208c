"""What the small analyses share: finding their table and columns, checking options, and giving warnings."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from pathlib import PurePath
from typing import Any

from instar.inputs.problems import InputWarning, Problems
from instar.inputs.tables import Table

Finding = dict[str, str]

LENGTH_UNITS = ("mm", "cm")
NUMBER_UNITS = ("n", "numbers", "thousands", "millions")


def title_of(table: Table) -> str:
    return PurePath(table.name.partition(", sheet")[0]).stem or table.name


def find_column(
    table: Table, names: Sequence[str], problems: Problems, units: Sequence[str] = ()
) -> str | None:
    """The column that has one of the names, alone or followed by a unit. Two such columns are a problem."""
    allowed = {*names, *(f"{name}_{unit}" for name in names for unit in units)}
    found = [column for column in table.columns if column in allowed]
    if len(found) > 1:
        first, second = (table.header(column) for column in found[:2])
        problems.add(
            table.name, f"both '{first}' and '{second}' could be the {names[0]}. Rename or remove one."
        )
    return found[0] if found else None


def unit_of(column: str | None, units: Sequence[str]) -> str:
    ending = (column or "").rpartition("_")[2]
    return ending if ending in units and ending not in ("n", "numbers") else ""


def note_unused(table: Table, used: Iterable[str | None], problems: Problems) -> None:
    """A misspelt optional column would otherwise be ignored without a word."""
    known = set(used)
    if unused := [f"'{table.header(column)}'" for column in table.columns if column not in known]:
        problems.note(table.name, f"these columns are not used: {', '.join(unused[:20])}.")


def flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def check_option(
    problems: Problems,
    option: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> None:
    """Report an option that is given but is not a finite number in its range."""
    if value is None:
        return
    limits = {"above": above, "at least": at_least, "below": below, "at most": at_most}
    if (
        not isinstance(value, Real)
        or not math.isfinite(number := float(value))
        or (above is not None and number <= above)
        or (at_least is not None and number < at_least)
        or (below is not None and number >= below)
        or (at_most is not None and number > at_most)
    ):
        expected = " and ".join(f"{words} {limit:,g}" for words, limit in limits.items() if limit is not None)
        problems.add(flag(option), f"found {value}, but expected a number {expected}".rstrip() + ".")


def finding(level: str, message: str, advice: str = "") -> Finding:
    """Something the reader must know: an "error", a "warning" or a "note"."""
    return {"level": level, "message": message, "advice": advice}


def with_notes(findings: list[Finding], problems: Problems) -> list[Finding]:
    """The findings and the notes on the input, gravest first."""
    everything = findings + [
        finding("warning" if isinstance(note, InputWarning) else "note", str(note)) for note in problems.notes
    ]
    return sorted(everything, key=lambda item: ("error", "warning", "note").index(item["level"]))


def listed(values: Iterable[Any]) -> str:
    texts = [f"{value:g}" for value in values]
    return ", ".join(texts[:8]) + (f" and {len(texts) - 8} more" if len(texts) > 8 else "")
