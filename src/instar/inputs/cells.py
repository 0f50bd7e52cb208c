"""What one cell of a table means: missing, a number, a year or a date."""

import calendar
import math
import re
from datetime import date

MISSING = frozenset(
    form for word in ("", ".", "NA", "N/A", "#N/A", "NaN", "NULL", "<NA>") for form in (word, word.lower())
)
_SPLIT_YEAR = re.compile(r"(\d{4})\s*[/\-–—_]\s*(\d{4}|\d{2}|\d)")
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


def spelled(value: float) -> str:
    """The shortest text that reads back as the same number; empty for NaN."""
    return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    return "an empty cell" if not cell else f"'{cell[:40]}...'" if len(cell) > 40 else f"'{cell}'"


def guarded(cell: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe, which `unguarded` removes."""
    return f"'{cell}" if _FORMULA.match(cell) and not is_number(cell) else cell


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def year(cell: str) -> int:
    """A year, or the first year of a split one such as 1998/99; -1 if the cell is neither."""
    if split := _SPLIT_YEAR.fullmatch(cell):
        first = int(split[1])
        return first if str(first + 1).endswith(split[2]) else -1
    value = number(cell)
    return int(value) if 0 <= value <= 9999 and value.is_integer() else -1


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
