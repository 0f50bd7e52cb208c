"""What one cell of a table means: missing, a number, a year or a date."""

import calendar
import math
import re
from collections.abc import Iterable
from datetime import date

MISSING = frozenset(
    form for word in ("", ".", "NA", "N/A", "#N/A", "NaN", "NULL", "<NA>") for form in (word, word.lower())
)
# Figures that other programs write for a missing value. They are read as numbers, with a warning.
MISSING_CODES = frozenset(
    sign * nines
    for sign in (1, -1)
    for nines in (99, 999, 9999, 99999, 999999, 99.9, 99.99, 999.9, 999.99, 9999.9)
) | {-9, -9.9, -9.99}
_FIGURE = re.compile(r"[+\-−]?[.,]?\d[\d.,/\- ]*([eE][+-]?\d+)?")
_YEAR_WORD = r"(?:(?:fishing|quota|financial|fiscal|crab|licen[cs]e)[ _])?(?:year|season)|fy|yr"
_ABOUT_A_YEAR = re.compile(
    rf"(?:(?:{_YEAR_WORD}|[xy])[ _.:]*)?['’]?(?P<year>\d.*?)\s*(?:{_YEAR_WORD})?\s*(?:[*†‡]+|\(\D*\))?", re.I
)
_SPLIT_YEAR = re.compile(r"(\d{4}|\d{2})\s*(?:[/\\\-\u2010-\u2015−_]|to)\s*['’]?(\d{4}|\d{2}|\d)")
_RUN_TOGETHER = re.compile(r"((?:18|19|20|21)\d\d)[. ]?(\d{4}|\d{2})")
_FIRST_OF_A_MONTH = re.compile(r"(\d{4})-(\d\d)-01")
_CLOCK = re.compile(r"[T ]\s*\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*([ap]m)?\s*(Z|UTC|[+-]\d\d:?\d\d)?$", re.I)
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {"sept": 9} | {
    form: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for form in (name, name[:3])
}
_FORMULA = re.compile(r"'*[=+\-@]")


def number(cell: str) -> float:
    """The finite number in a cell, or NaN."""
    try:
        value = float(cell)
    except ValueError:
        return math.nan
    return value if math.isfinite(value) and "_" not in cell else math.nan


def is_number(cell: str) -> bool:
    return not math.isnan(number(cell))


def looks_like_figure(cell: str) -> bool:
    """Whether a cell is a number, range or date in any convention, and so not a word."""
    return bool(_FIGURE.fullmatch(cell))


def spelled(value: float) -> str:
    """The shortest text that reads back as the same number; empty for NaN."""
    return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")


def in_runs(numbers: Iterable[int], most: int = 8) -> str:
    """Row numbers as "2-5, 9", cut short after `most` runs."""
    runs: list[list[int]] = []
    for each in sorted(set(numbers)):
        if runs and runs[-1][1] == each - 1:
            runs[-1][1] = each
        else:
            runs.append([each, each])
    texts = [f"{first}" if first == last else f"{first}-{last}" for first, last in runs[:most]]
    return ", ".join(texts) + (", ..." if len(runs) > most else "")


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    return "an empty cell" if not cell else f"'{cell[:40]}...'" if len(cell) > 40 else f"'{cell}'"


def guarded(cell: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe, which `unguarded` removes."""
    return f"'{cell}" if _FORMULA.match(cell) and not is_number(cell) else cell


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def year(cell: str, near: int | None = None) -> int:
    """A year, or the first year of a split one such as 1998/99; -1 if the cell is neither.

    A split year with no century, such as 98/99, is the one nearest to the year `near`, if that is given.
    """
    value = number(cell)
    if 0 <= value <= 9999 and value.is_integer():
        return int(value)
    if len(cell) > 60 or not (about := _ABOUT_A_YEAR.fullmatch(cell)):
        return -1
    text = about["year"]
    if re.fullmatch(r"\d{4}", text):
        return int(text)
    if day := _FIRST_OF_A_MONTH.fullmatch(text):
        # A year that was stored as a date, or 2001-02 once a spreadsheet has taken it for February.
        return int(day[1]) if int(day[2]) in (1, (int(day[1]) + 1) % 100) else -1
    if not (split := _SPLIT_YEAR.fullmatch(text) or _RUN_TOGETHER.fullmatch(text)):
        return -1
    first = int(split[1])
    if len(split[1]) == 2:
        if near is None or near < 1800 or len(split[2]) != 2:
            return -1
        first += 100 * round((near - first) / 100)
    return first if str(first + 1).endswith(split[2]) else -1


def date_readings(cell: str) -> tuple[float, float]:
    """A date as a decimal year, read day first and read month first; NaN where there is no such date."""
    text = _CLOCK.sub("", cell).strip().lower()
    parts = re.split(r"[\s/.,\-]+", text)
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        parts = list(compact.groups())
    elif is_number(text):
        value = number(text) if 1800 <= number(text) < 2300 else math.nan
        return value, value
    if len(parts) != 3:
        return math.nan, math.nan
    first, second, third = parts
    if len(first) == 4 and first.isdecimal():
        return (_decimal_year(first, second, third),) * 2
    if first in _MONTHS:
        return (_decimal_year(third, first, second),) * 2
    if second in _MONTHS:
        return (_decimal_year(third, second, first),) * 2
    return _decimal_year(third, second, first), _decimal_year(third, first, second)


def _decimal_year(year: str, month: str, day: str) -> float:
    try:
        when = date(int(year), _MONTHS.get(month) or int(month), int(day))
    except (ValueError, OverflowError):
        return math.nan
    if not 1800 <= when.year < 2300:
        return math.nan
    return when.year + (when.timetuple().tm_yday - 1) / (365 + calendar.isleap(when.year))
