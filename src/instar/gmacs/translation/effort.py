"""Years in which effort sets a fleet's F, at the mean F per unit of effort of some years with a catch."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping

from instar.gmacs.reading.data import CatchRow
from instar.gmacs.translation.draft import Draft
from instar.gmacs.translation.quantities import Quantity, modified, split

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
    if not any(row.effort for row in averaged) or any((row.year, row.season) in driven for row in averaged):
        advice = (
            "The rows to average need some effort, and each a catch. GMACS would count the mean F for none."
        )
        draft.refuse(place, f"F from the effort of catch series {number}", advice)
        return None
    mean_effort = math.fsum(row.effort for row in averaged) / len(averaged)
    means: dict[str, Quantity] = {}
    for sex, name in enumerate(draft.sexes):
        own = [row for row in averaged if row.sex in (0, sex + 1)]
        if not any(row.effort for row in own):
            message = f"as in GMACS, {name}s have no F in the years in which this series' effort sets it."
            draft.problems.note(place, message)
            means[name] = 0
            continue
        mean = sum(start((row.year, row.season), sex) for row in own) * mean_effort
        mean /= math.fsum(row.effort for row in own)
        means[name] = _mean_rate(draft, fleet, name, own, mean, mean_effort) if mean else 0
    relative = {(row.year, row.season): row.effort / mean_effort for row in rows}
    return modified(_by_time(draft, f"{fleet}_relative_effort", relative), times=split(means))


def _by_time(draft: Draft, name: str, values: Mapping[Time, float]) -> Quantity:
    records = ({"year": year, "season": season, "value": value} for (year, season), value in values.items())
    return {"table": draft.table(name, records), "otherwise": 0}


def _mean_rate(
    draft: Draft, fleet: str, sex: str, averaged: list[CatchRow], start: float, mean_effort: float
) -> str:
    estimate = {"start": start, "bounds": [start * 1e-8, start * 1e8], "log_uniform": True}
    name = draft.keep(draft.named(f"{fleet}_{sex}_f_at_mean_effort", estimate))
    counts, effort = Counter((row.year, row.season) for row in averaged), defaultdict[Time, float](float)
    for row in averaged:
        effort[row.year, row.season] += row.effort / mean_effort / counts[row.year, row.season]
    # With the effort here too, the ratio stays right when a retrospective run drops some of these years.
    draft.penalty(
        name,
        "mean_rate",
        1,
        None,
        fleet=fleet,
        categories=sex,
        weighting=_by_time(draft, f"{fleet}_{sex}_times_averaged", counts),
        effort=_by_time(draft, f"{fleet}_{sex}_effort_averaged", effort),
        median=name,
        sd=_TIE,
    )
    return name
