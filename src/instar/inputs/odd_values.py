"""Warnings on figures that stand out from their column: codes for missing values, and slips of unit or digit.

The limits are wide, so that real series with closures and noisy bycatch pass in silence.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from instar.inputs.cells import MISSING_CODES, in_runs
from instar.inputs.problems import Problems
from instar.inputs.table import Table
from instar.inputs.warning_names import WarningName

_CODES = np.array(sorted(MISSING_CODES))
_FEWEST_YEARS = 5
_NEIGHBOURS = 3
_SLIP = 7.0
"""A misplaced decimal point is a factor of 10, less the noise."""
_CHANGES_OF_UNIT = (300.0, 5000.0)
"""Around 1,000 kg or 2,205 lb to the tonne. Catches change for good reasons, but seldom by just so much."""
_USUAL_CHANGES = 6.0
_ABOVE_ALL = 100.0
"""No series is so noisy that one value is this many times all the others."""
_MOST_WARNINGS = 3


def _and_others(table: Table, marked: np.ndarray) -> str:
    others = np.unique(table.lines[marked])[1:]
    return f" Likewise in row {in_runs(others.tolist(), 4)}." if len(others) else ""


def _warn_of_code(
    table: Table, column: str, values: np.ndarray, coded: np.ndarray, problems: Problems
) -> None:
    row = int(coded.argmax())
    message = f"{values[row]:g} is used as a number. If it stands for a missing value, write NA."
    place = table.place(row, column)
    problems.warn(WarningName.MISSING_VALUE_CODE, place, message + _and_others(table, coded))


def are_codes(values: np.ndarray) -> np.ndarray:
    """Which figures are codes such as 999 or -99 that lie well beyond all the others."""
    coded = np.isin(values, _CODES)
    others = values[~coded & ~np.isnan(values)] if coded.any() else []
    if len(others) < 3:
        return np.zeros_like(coded)
    margin = np.where(abs(values) < 999, 3.0, 1.3)
    return coded & np.where(
        values > 0, values > margin * np.max(others), values < margin * min(np.min(others), 0)
    )


def check_codes(table: Table, column: str, values: np.ndarray, problems: Problems) -> None:
    if (coded := are_codes(values)).any():
        _warn_of_code(table, column, values, coded, problems)


def check_series(
    table: Table,
    column: str,
    values: np.ndarray,
    years: np.ndarray,
    keys: Sequence[np.ndarray | None],
    problems: Problems,
    *,
    may_stop: bool,
    log_sd: np.ndarray | float = 0.0,
) -> None:
    """Warn of values far from those of the years around them.

    Args:
        keys: What tells one series from another, each with an entry or a mask for each row.
        may_stop: Whether the series can rightly fall to almost nothing, as a catch can.
        log_sd: Each value's own error, which excuses it.
    """
    usable = np.flatnonzero((values > 0) & ~are_codes(values))
    if len(usable) < _NEIGHBOURS or values[usable].max() < 2 * values[usable].min():
        return
    labels = np.column_stack([np.zeros(len(values)), *(key for key in keys if key is not None)])
    series = np.unique(labels[usable], axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((years[usable], series))
    excused = 4 * np.broadcast_to(np.nan_to_num(log_sd), values.shape)
    found = []
    for members in np.split(usable[order], np.flatnonzero(np.diff(series[order])) + 1):
        if len(members) >= _NEIGHBOURS:
            odd = _oddities(values[members], excused[members], may_stop)
            found += [(members[each.position], each) for each in odd]
    for row, oddity in found[:_MOST_WARNINGS]:
        if oddity.name == WarningName.MISSING_VALUE_CODE:
            _warn_of_code(table, column, values, np.arange(len(values)) == row, problems)
            continue
        ratio = values[row] / oddity.level
        size = f"about {_rounded(ratio)} times" if ratio > 1 else f"about 1/{_rounded(1 / ratio)} of"
        if oddity.name == WarningName.MIXED_UNITS:
            message = (
                f"from here the values are {size} those before ({oddity.level:.4g}). Did the unit change?"
            )
        else:
            message = f"{values[row]:g} is {size} the values around it ({oddity.level:.4g}). Check its unit and digits."
        if row == found[:_MOST_WARNINGS][-1][0] and len(found) > _MOST_WARNINGS:
            lines = [table.lines[other] for other, _ in found[_MOST_WARNINGS:]]
            message += f" Likewise in row {in_runs(lines, 4)}."
        problems.warn(oddity.name, table.place(row, column), message)


def _rounded(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):,.0f}"


@dataclass(frozen=True)
class _Oddity:
    position: int
    name: WarningName
    level: float
    """That of its neighbours."""


def _oddities(values: np.ndarray, excused: np.ndarray, may_stop: bool) -> list[_Oddity]:
    """The single odd values of one series, or else the place where its level changes."""
    logs = np.log(values)
    *_, second, highest = np.argsort(logs).tolist()
    if logs[highest] - logs[second] > np.log(_ABOVE_ALL):
        return [
            _Oddity(highest, WarningName.FAR_FROM_NEIGHBOURS, float(np.median(np.delete(values, highest))))
        ]
    if len(values) < _FEWEST_YEARS:
        return []
    changes = abs(np.diff(logs))
    # 1.48 times the median of absolute changes is their sd, whatever a few slips do.
    usual = max(_USUAL_CHANGES * 1.48 * np.median(changes), np.log(2))
    jumps = np.flatnonzero(changes > usual) + 1
    found = []
    for at in np.union1d(jumps - 1, jumps).tolist():
        before, after = logs[max(at - _NEIGHBOURS, 0) : at], logs[at + 1 : at + 1 + _NEIGHBOURS]
        # A side with one value is joined to the other, since that value may be the odd one.
        sides = [before, after] if min(len(before), len(after)) > 1 else [np.append(before, after)]
        gaps = [logs[at] - np.median(side) for side in sides]
        gap = min(gaps, key=abs) if gaps[0] * gaps[-1] > 0 else 0.0
        if may_stop and gap < 0:
            # A closure leaves a token catch, and a fishery starts and ends small.
            in_full_swing = len(before) > 0 and len(after) > 0 and _steady(np.append(before, after), 3)
            is_slip = in_full_swing and -gap < np.log(_CHANGES_OF_UNIT[1])
            gap = gap if is_slip or (_like_a_unit(gap) and _steady(np.append(before, after), 3)) else 0.0
        elif may_stop and logs[at] < np.median(logs) + np.log(2):
            gap = 0.0  # It is high only beside token catches.
        if values[at] in MISSING_CODES and abs(gap) > usual:
            found.append(_Oddity(at, WarningName.MISSING_VALUE_CODE, values[at]))
        elif abs(gap) > max(np.log(_SLIP), usual, excused[at]):
            found.append(_Oddity(at, WarningName.FAR_FROM_NEIGHBOURS, np.exp(logs[at] - gap)))
    for at in [] if found else jumps.tolist():
        before, after = logs[max(at - _NEIGHBOURS, 0) : at], logs[at : at + _NEIGHBOURS]
        step = np.median(after) - np.median(before)
        lower = after if step < 0 else before
        is_token = lower.max() <= 0 and not np.diff(lower).all()
        is_fishery = _like_a_unit(step) and _steady(lower, 4) and not is_token
        if abs(step) > max(np.log(_SLIP), usual, excused[at]) and (is_fishery or not may_stop):
            return [_Oddity(at, WarningName.MIXED_UNITS, np.exp(np.median(before)))]
    return found


def _steady(logs: np.ndarray, factor: float) -> bool:
    return bool(np.ptp(logs) < np.log(factor))


def _like_a_unit(log_ratio: float) -> bool:
    return bool(np.log(_CHANGES_OF_UNIT[0]) < abs(log_ratio) < np.log(_CHANGES_OF_UNIT[1]))
