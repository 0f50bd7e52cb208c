"""Years as users write them: "1980-1984, 1990", "2005-", or relative to the model's last, as "last-4 to last"."""

import re

import numpy as np

Ranges = list[tuple[float, float]]

_RANGE = re.compile(r"\s*(\d+)?\s*([-–]|to)?\s*(\d+)?\s*")
# An offset has at most three figures, so that in "last-2020" the dash cannot be taken for a minus.
_RELATIVE = re.compile(r"last(?:\s*([-–−+])\s*(\d{1,3})(?!\d))?")


def written_out(text: str, last: int) -> str:
    """The text with numbers in place of its relative years."""

    def year(match: re.Match[str]) -> str:
        offset = int(match[2] or 0)
        return f" {max(last + offset if match[1] == '+' else last - offset, 0)} "

    return _RELATIVE.sub(year, text)


def year_ranges(text: str, last: int | None = None) -> Ranges | None:
    """The ranges that some text names, or None if it is not years. The word "last" needs `last`."""
    ranges = []
    for part in (text if last is None else written_out(text, last)).split(","):
        match = _RANGE.fullmatch(part)
        if not match or not (match[1] or match[3]) or (match[1] and match[3] and not match[2]):
            return None
        first = float(match[1]) if match[1] else -np.inf
        ranges.append((first, (float(match[3]) if match[3] else np.inf) if match[2] else first))
    return ranges


def one_year(text: str, last: int) -> float | None:
    """The year that some text such as "last-2" names, or None if it does not name just one."""
    ranges = year_ranges(text, last) or []
    return ranges[0][0] if len(ranges) == 1 and ranges[0][0] == ranges[0][1] else None


def within(years: np.ndarray, ranges: Ranges) -> np.ndarray:
    return np.any([(years >= first) & (years <= last) for first, last in ranges], axis=0)


def describe_years(years: np.ndarray) -> str:
    """Years as "1980-1984, 1990"."""
    years = np.unique(years)
    runs = np.split(years, np.flatnonzero(np.diff(years) != 1) + 1)
    return ", ".join(f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs if len(run))
