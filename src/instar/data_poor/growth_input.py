"""Reading a table of tag returns."""

import numpy as np

from instar.data_poor.common import LENGTH_UNITS, find_column, unit_of
from instar.data_poor.growth_model import Tags
from instar.inputs.odd_values import check_codes
from instar.inputs.problems import Problems, refuse
from instar.inputs.tables import Table

SIZE_WORDS = ("size", "length", "width")
_TIME_UNITS = ("yr", "years")


def _size_column(table: Table, event: str, problems: Problems) -> str | None:
    names = [name for word in SIZE_WORDS for name in (f"{event}_{word}", f"{word}_at_{event}")]
    return find_column(table, names, problems, LENGTH_UNITS)


def _times(
    table: Table, day_first: bool | None, problems: Problems
) -> tuple[np.ndarray, np.ndarray, str | None]:
    """Each animal's time at liberty, its time of release if known, and the column to blame for a bad one."""
    events, unknown = ("release", "recapture"), np.full(len(table), np.nan)
    times = [find_column(table, [f"{event}_time"], problems, _TIME_UNITS) for event in events]
    if times[0] and times[1]:
        released, caught = table.numbers(times[0], problems), table.numbers(times[1], problems)
        return caught - released, released, times[1]
    if table.has("release_date"):
        released, caught = (table.dates(f"{event}_date", problems, day_first=day_first) for event in events)
        return caught - released, released, "recapture_date"
    for column, per_year in (("years_at_liberty", 1.0), ("days_at_liberty", 365.25), ("moults", 1.0)):
        if table.has(column):
            return table.numbers(column, problems) / per_year, unknown, column
    return np.ones(len(table)), unknown, None


def read_tags(table: Table, day_first: bool | None, problems: Problems) -> tuple[Tags, str, bool]:
    """The tags, the unit of size, and whether durations are years and not moults."""
    release = _size_column(table, "release", problems) or find_column(
        table, SIZE_WORDS, problems, LENGTH_UNITS
    )
    recapture = _size_column(table, "recapture", problems)
    stated = find_column(table, ["increment"], problems, LENGTH_UNITS)
    if release is None or (recapture is None and stated is None):
        found = ", ".join(map(table.header, table.columns))
        raise refuse(
            table.name,
            f"expected the columns release_size and recapture_size (or increment), but found {found}.",
        )
    size = table.numbers(release, problems, positive=True)
    increments = [table.numbers(recapture, problems, positive=True) - size] if recapture else []
    increments += [table.numbers(stated, problems)] if stated else []
    if stated:
        differs = abs(increments[0] - increments[-1]) > 0.01 * size
        table.report(differs, stated, "which is not the difference between the two sizes.", problems)
    measured = [column for column in (release, recapture, stated) if column]
    if len({unit_of(column, LENGTH_UNITS) for column in measured} - {""}) > 1:
        problems.add(table.name, f"{' and '.join(map(table.header, measured))} are not all in the same unit.")
    for each in measured:
        check_codes(table, each, table.numbers(each, Problems()), problems)
    duration, released, column = _times(table, day_first, problems)
    if column is not None:
        table.report(duration < 0, column, "but recapture cannot come before release.", problems)
        table.report(
            duration > 100, column, "which is over 100 years. For days, name it days_at_liberty.", problems
        )
    elif recapture is not None:
        hint = "years_at_liberty, days_at_liberty, moults, or release_date and recapture_date"
        problems.add(table.name, f"the time at liberty is missing. Add {hint}.")
    return (
        Tags(size, increments[0], duration, released),
        unit_of(release, LENGTH_UNITS),
        column not in (None, "moults"),
    )
