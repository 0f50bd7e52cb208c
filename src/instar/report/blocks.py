"""The pieces that chapters are built from. All text is plain text: the page and the documents escape it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import matplotlib.figure
    import pandas as pd

MISSING = "–"
CHANGES = "changes"
"""How the name begins of a table that says how runs or steps differ."""
_MOST_ROWS = 2000


@dataclass(frozen=True)
class Verdict:
    """A judgement that the reader must not miss, with what to do about it.

    A warning that a model file can accept has a `name`, and `accepted` is the reason if it does.
    """

    level: Literal["good", "note", "warning", "error"]
    message: str
    advice: str = ""
    name: str = ""
    accepted: str = ""

    @property
    def label(self) -> str:
        return {"good": "OK", "error": "Problem"}.get(self.level, self.level.capitalize())

    @property
    def headline(self) -> str:
        return f"{self.message} [{self.name}]" if self.name else self.message

    @property
    def small_print(self) -> str:
        return f"Accepted in the model file: {self.accepted}" if self.accepted else self.advice


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Heading:
    """A heading within a chapter; it is listed in the contents."""

    text: str


@dataclass(frozen=True)
class KeyFigure:
    """One headline number; `detail` is small print, such as its interval."""

    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class KeyFigures:
    figures: Sequence[KeyFigure]


@dataclass(frozen=True)
class Equation:
    """One line of mathematics, written as the options' docstrings write it: "y = a x^b"."""

    text: str


@dataclass(frozen=True)
class TableText:
    """A table as it is shown. `left_out` counts the rows that are too many to show."""

    header: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]
    left_out: int


@dataclass(frozen=True)
class Table:
    """A table whose column names are shown as they are.

    Attributes:
        folded: It opens on a click, and a document has it in the appendix.
        name: What an author refers to it by, year after year. By default, the first words of its caption.
        verbatim: It quotes the user's files, so its names are not turned into words.
    """

    frame: pd.DataFrame
    caption: str
    folded: bool = False
    digits: int = 4
    name: str = ""
    verbatim: bool = False

    def text(self) -> TableText:
        from pandas.api.types import is_bool_dtype, is_numeric_dtype

        shown = self.frame.head(_MOST_ROWS)
        columns = [[cell_text(cell, self.digits) for cell in values.tolist()] for _, values in shown.items()]
        return TableText(
            header=[str(name) for name in shown.columns],
            numeric=[is_numeric_dtype(dtype) and not is_bool_dtype(dtype) for dtype in shown.dtypes],
            rows=list(zip(*columns, strict=True)),
            left_out=len(self.frame) - len(shown),
        )


@dataclass(frozen=True)
class Figure:
    """A plot, also saved as `figures/NAME.svg`. `alt` says what it shows to someone who cannot see it."""

    name: str
    figure: matplotlib.figure.Figure
    caption: str
    alt: str
    folded: bool = False


@dataclass(frozen=True)
class Explorer:
    """Plots and tables that follow the reader's choices. `data` is for `scripts/explorer.js`. Documents omit it."""

    data: dict[str, Any]


Block = Verdict | Paragraph | Heading | KeyFigures | Equation | Table | Figure | Explorer


@dataclass(frozen=True)
class Chapter:
    """A titled run of blocks. A chapter with no blocks is left out."""

    title: str
    blocks: Sequence[Block]


def number(value: Any, digits: int = 3) -> str:
    """A number for people: `digits` significant digits, but every digit before the decimal point."""
    if value is None or math.isnan(value):
        return MISSING
    size = abs(value)
    if math.isinf(value):
        text = "∞"
    elif size == 0 or (isinstance(value, Integral) and size < 1e9):
        text = f"{int(size):,}"
    elif not 1e-4 <= size < 1e9:
        text = f"{size:.{digits - 1}e}"
    else:
        rounded = float(f"{size:.{digits - 1}e}")
        text = f"{size:,.{max(0, digits - 1 - math.floor(math.log10(rounded)))}f}"
    return f"−{text}" if value < 0 else text


def percent(fraction: float | None, digits: int = 2) -> str:
    """A fraction as a percentage."""
    return MISSING if fraction is None or math.isnan(fraction) else f"{number(100.0 * fraction, digits)}%"


def cell_text(value: Any, digits: int = 4) -> str:
    """A table's cell. Whole numbers of up to four digits have no separator, since most are years."""
    if isinstance(value, str):
        return value
    if type(value).__name__ == "bool":  # Python's or NumPy's
        return "yes" if value else "no"
    if isinstance(value, Real):
        real = float(value)
        if real.is_integer() and abs(real) < 10_000:
            return str(int(real)).replace("-", "−")
        # A round figure such as 0.1 was given, not estimated, so it is not padded with zeros.
        needed = next((n for n in range(1, digits) if float(f"{real:.{n}g}") == real), digits)
        return number(real, needed)
    return MISSING if value is None or str(value) in ("<NA>", "NaT") else str(value)
