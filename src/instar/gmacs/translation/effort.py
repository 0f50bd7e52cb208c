"""Years in which effort sets a fleet's F, at the mean F per unit of effort of some years with a catch."""

import math
from collections.abc import Callable

from instar.gmacs.reading.data import CatchRow
from instar.gmacs.translation.draft import Draft, season_name
from instar.gmacs.translation.quantities import Quantity, modified, split, years_label

Time = tuple[int, int]

# The mean F that scales effort is a parameter, which a penalty with this sd ties to the mean of the years' F.
_TIE = 1e-4


def effort_rows(draft: Draft, fleet: int) -> dict[Time, tuple[int, CatchRow]]:
    """The times at which effort sets F, each with the number of its series and its row. The last one counts."""
    if not draft.data.effort_sets_f:
        return {}
    return {
        (row.year, row.season): (number, row)
        for number, series in enumerate(draft.data.catches, start=1)
        for row in series
        if row.fleet == fleet + 1 and row.year in draft.size.years and row.effort and not row.value
    }


def with_effort(draft: Draft, fleet: int, rate: Quantity, start: Callable[[Time, int], float]) -> Quantity:
    """Add those times to a rate that is 0 in them. `start` gives the starting F of a time and sex."""
    driven = effort_rows(draft, fleet)
    for number in sorted({number for number, _ in driven.values()}):
        rows = [row for each, row in driven.values() if each == number]
        averaged = [
            row
            for row in draft.data.catches[number - 1]
            if row.averaged and row.fleet == fleet + 1 and row.year in draft.size.years
        ]
        rate = modified(rate, plus=_from_series(draft, number, rows, averaged, start))
    return rate


def _from_series(
    draft: Draft,
    number: int,
    rows: list[CatchRow],
    averaged: list[CatchRow],
    start: Callable[[Time, int], float],
) -> Quantity:
    place, fleet = rows[0].place, draft.fleets[rows[0].fleet - 1]
    driven = effort_rows(draft, rows[0].fleet - 1)
    if (
        not any(row.effort for row in averaged)
        or len({(row.season, row.sex) for row in averaged}) > 1
        or any((row.year, row.season) in driven for row in averaged)
    ):
        advice = "The rows to average need a catch, some effort, and one season and sex."
        draft.refuse(place, f"F from the effort of catch series {number}", advice)
        return None
    means: dict[str, Quantity] = {}
    for sex, name in enumerate(draft.sexes):
        if averaged[0].sex not in (0, sex + 1):
            message = f"as in GMACS, {name}s have no F in the years in which this series' effort sets it."
            draft.problems.note(place, message)
            means[name] = 0
            continue
        mean = sum(start((row.year, row.season), sex) for row in averaged) / len(averaged)
        means[name] = _mean_rate(draft, fleet, name, averaged, mean) if mean else 0
    mean_effort = math.fsum(row.effort for row in averaged) / len(averaged)
    records = ({"year": row.year, "season": row.season, "value": row.effort / mean_effort} for row in rows)
    relative_effort = {"table": draft.table(f"{fleet}_relative_effort", records), "otherwise": 0}
    return modified(relative_effort, times=split(means))


def _mean_rate(draft: Draft, fleet: str, sex: str, averaged: list[CatchRow], start: float) -> str:
    estimate = {"start": start, "bounds": [start * 1e-8, start * 1e8], "log_uniform": True}
    name = draft.keep(draft.named(f"{fleet}_{sex}_f_at_mean_effort", estimate))
    draft.penalty(
        name,
        "mean_rate",
        1,
        None,
        fleet=fleet,
        season=season_name(averaged[0].season),
        years=years_label(row.year for row in averaged),
        categories=sex,
        median=name,
        sd=_TIE,
    )
    return name
