"""A sheet of a workbook, whatever program saved it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, time
from typing import Any

from instar.inputs.cells import spelled
from instar.inputs.decimals import Exact
from instar.inputs.problems import InputError, refuse, suggest
from instar.inputs.text import normalise

Row = tuple[int, list[str]]  # its line in the file, and its cells


@dataclass(frozen=True)
class Merge:
    """Merged cells, of which only the first has the value. Rows and columns count from 1."""

    first_row: int
    last_row: int
    first_column: int
    last_column: int


@dataclass
class Sheet:
    """The rows that hold anything, and what a spreadsheet shows of them that their text does not."""

    title: str
    rows: list[Row] = field(default_factory=list)
    hidden_rows: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)


def choose_sheet(
    titles: Mapping[str, bool], in_use: Callable[[str], bool], name: str, wanted: str | None
) -> str:
    """The sheet that was asked for, or the only one in use. `titles` says whether each is visible."""
    if wanted is not None:
        alike = [title for title in titles if normalise(title) == normalise(wanted)]
        if wanted in titles or len(alike) == 1:
            return wanted if wanted in titles else alike[0]
        raise refuse(name, f"there is no sheet '{wanted}'. {suggest(wanted, titles)}")
    used = [title for title, visible in titles.items() if visible and in_use(title)]
    if len(used) > 1:
        raise refuse(name, f"it has several sheets ({', '.join(used)}). Say which sheet to read.")
    return (used or list(titles))[0]


def place_of(name: str, title: str) -> str:
    return f"{name}, sheet '{title}'"


def unsaved_formula(place: str) -> InputError:
    return refuse(
        place, "a formula has no saved value. Open the workbook in a spreadsheet and save it again."
    )


def texts_of(values: Iterable[Any]) -> list[str]:
    return [_text(value) for value in values]


def _text(value: Any) -> str:
    if isinstance(value, float):
        return Exact(spelled(value))
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(value).strip()
