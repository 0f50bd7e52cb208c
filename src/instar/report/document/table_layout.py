"""Fitting a table across a printed page."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from instar.report.blocks import TableText

TEXT_WIDTH = 6.7  # inches, which both A4 and US Letter have room for
FONT_SIZE = 8.0  # points
_LETTER, _PADDING = 0.54 * FONT_SIZE / 72, 0.14  # inches
_LONGEST_WORD, _LONGEST_LINE = 26, 200  # letters; longer ones are broken
_SHORT_CELL = 13  # letters; it is never broken
_MOST_SQUEEZE, _MOST_STRETCH = 1.04, 1.5
_MOST_LINES_KEPT_TOGETHER = 22
_EXPONENT = re.compile(
    r"(?<=\de)-(?=\d\d\b)"
)  # A line would break at the hyphen of 4.6e-05, but not at a minus.


@dataclass(frozen=True)
class TableLayout:
    """`widths` are those of the columns, in inches."""

    text: TableText
    widths: list[float]

    @property
    def is_short(self) -> bool:
        """Whether it is worth keeping on one page."""
        letters = np.maximum((np.array(self.widths) - _PADDING) / _LETTER, 1)
        lines = sum(np.ceil([len(cell) for cell in row] / letters - 0.01).max() for row in self.text.rows)
        return bool(lines <= _MOST_LINES_KEPT_TOGETHER)


def laid_out(text: TableText) -> Iterator[TableLayout]:
    """The table in as few parts as will fit. Each part repeats the columns that name the rows."""
    if not text.header:
        return
    least, wanted = np.transpose([_widths(text, column) for column in range(len(text.header))])
    naming = list(range(_naming_columns(text)))
    parts = [list(naming)]
    for column in range(len(naming), len(text.header)):
        if least[[*parts[-1], column]].sum() > _MOST_SQUEEZE * TEXT_WIDTH and parts[-1] != naming:
            parts.append(list(naming))
        parts[-1].append(column)
    for columns in parts:
        part = TableText(
            header=[text.header[column] for column in columns],
            numeric=[text.numeric[column] for column in columns],
            rows=[tuple(_EXPONENT.sub("−", row[column]) for column in columns) for row in text.rows],
            left_out=text.left_out,
        )
        yield TableLayout(part, _shared_out(least[columns], wanted[columns]).tolist())


def _widths(text: TableText, column: int) -> tuple[float, float]:
    """The width in which no word of a column is broken, and that in which few cells need a second line."""
    cells = [row[column] for row in text.rows]
    words = [len(word) for cell in cells for word in cell.split()]
    header = [len(word) for word in text.header[column].split()]
    longest_word = min(max([1, *words, *header]), _LONGEST_WORD)
    lengths = [len(cell) for cell in cells] or [0]
    # One long cell among many short ones may take a second line.
    usual = max(lengths) if max(lengths) <= _SHORT_CELL else float(np.quantile(lengths, 0.9))
    line = min(max(longest_word, 0.6 * len(text.header[column]), usual), _LONGEST_LINE)
    # A long label in a column one word wide would run to many lines.
    least = max(longest_word, min(usual, _SHORT_CELL))
    return _PADDING + _LETTER * least, _PADDING + _LETTER * line


def _naming_columns(text: TableText) -> int:
    """How many of the first columns it takes to tell the rows apart: one, or at most two."""
    first_is_enough = len({row[0] for row in text.rows}) == len(text.rows)
    return 1 if first_is_enough else min(2, len(text.header))


def _shared_out(least: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    spare, asked = TEXT_WIDTH - least.sum(), (wanted - least).sum()
    widths = least + (wanted - least) * np.clip(spare / asked if asked else 0, 0, 1)
    return widths * min(TEXT_WIDTH / widths.sum(), _MOST_STRETCH)
