"""Warnings on figures that can be read but make no sense: codes, slips, and the wrong scale or unit.

The limits are wide, so that real series with closures and noisy bycatch pass in silence.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from instar.inputs.cells import MISSING_CODES, in_runs
from instar.inputs.units import SIZE_UNITS, unit_named
from instar.inputs.warning_names import WarningName

if TYPE_CHECKING:
    from instar.model.sources import Rows

_CODES = np.array(sorted(MISSING_CODES))
_FEWEST_YEARS = 5
_NEIGHBOURS = 3
_SLIP = 7.0
"""A misplaced decimal point is a factor of 10, less the noise."""
_CHANGES_OF_UNIT = (300.0, 5000.0)
"""Around 1,000 kg or 2,205 lb to the tonne. Catches change for good reasons, but seldom by just so much."""
_USUAL_CHANGES = 6.0
_LARGEST_CV = 3.0
_LARGEST_USUAL_CV = 1.5
_SMALLEST_INDEX_CV = 0.002
_MOST_WARNINGS = 3
_UNIT_HEADER = re.compile(r"(^|_)(units?|uom)($|_)")
_COUNTED = re.compile(r"numbers?|n|no|animals|individuals|thousands|millions")


def _and_others(rows: Rows, marked: np.ndarray) -> str:
    others = np.unique(rows.table.lines[marked])[1:]
    return f" Likewise in row {in_runs(others.tolist(), 4)}." if len(others) else ""


def _warn_of_code(rows: Rows, column: str, values: np.ndarray, coded: np.ndarray) -> None:
    row = int(coded.argmax())
    message = f"{values[row]:g} is used as a number. If it stands for a missing value, write NA."
    place = rows.table.place(row, column)
    rows.problems.warn(WarningName.MISSING_VALUE_CODE, place, message + _and_others(rows, coded))


def _codes(values: np.ndarray) -> np.ndarray:
    """Which figures are codes such as 999 or -99 that lie well beyond all the others."""
    coded = np.isin(values, _CODES)
    others = values[~coded & ~np.isnan(values)] if coded.any() else []
    if len(others) < 3:
        return np.zeros_like(coded)
    margin = np.where(abs(values) < 999, 3.0, 1.3)
    return coded & np.where(
        values > 0, values > margin * np.max(others), values < margin * min(np.min(others), 0)
    )


def check_codes(rows: Rows, column: str, values: np.ndarray) -> None:
    if (coded := _codes(values)).any():
        _warn_of_code(rows, column, values, coded)


def check_series(
    rows: Rows,
    column: str,
    values: np.ndarray,
    years: np.ndarray,
    keys: Sequence[np.ndarray | None],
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
    usable = np.flatnonzero((values > 0) & rows.placed & ~_codes(values))
    if len(usable) < _FEWEST_YEARS or values[usable].max() < 2 * values[usable].min():
        return
    labels = np.column_stack([np.zeros(len(values)), *(key for key in keys if key is not None)])
    series = np.unique(labels[usable], axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((years[usable], series))
    excused = 4 * np.broadcast_to(np.nan_to_num(log_sd), values.shape)
    found = []
    for members in np.split(usable[order], np.flatnonzero(np.diff(series[order])) + 1):
        if len(members) >= _FEWEST_YEARS:
            odd = _oddities(values[members], excused[members], may_stop)
            found += [(members[each.position], each) for each in odd]
    for row, oddity in found[:_MOST_WARNINGS]:
        if oddity.name == WarningName.MISSING_VALUE_CODE:
            _warn_of_code(rows, column, values, np.arange(len(values)) == row)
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
            lines = [rows.table.lines[other] for other, _ in found[_MOST_WARNINGS:]]
            message += f" Likewise in row {in_runs(lines, 4)}."
        rows.problems.warn(oddity.name, rows.table.place(row, column), message)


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
        is_fishery = _like_a_unit(step) and _steady(lower, 4) and np.diff(lower).all()
        if abs(step) > max(np.log(_SLIP), usual, excused[at]) and (is_fishery or not may_stop):
            return [_Oddity(at, WarningName.MIXED_UNITS, np.exp(np.median(before)))]
    return found


def _steady(logs: np.ndarray, factor: float) -> bool:
    return bool(np.ptp(logs) < np.log(factor))


def _like_a_unit(log_ratio: float) -> bool:
    return bool(np.log(_CHANGES_OF_UNIT[0]) < abs(log_ratio) < np.log(_CHANGES_OF_UNIT[1]))


def check_cv(rows: Rows, cv: np.ndarray, place: str, header: str) -> None:
    cv = cv[~np.isnan(cv) & ~_codes(cv)]
    said = "%" in header or "percent" in header.lower()
    if len(cv) and (said or cv.max() >= _LARGEST_CV or np.median(cv) > _LARGEST_USUAL_CV):
        message = (
            f"a cv of {cv.max():g} means {cv.max():,.0%}, which leaves the data almost no weight. "
            f"If it is in percent, write {cv.max() / 100:g}."
        )
        rows.problems.warn(WarningName.CV_IN_PERCENT, place, message)


def check_log_sd(rows: Rows, sd: np.ndarray, values: np.ndarray, place: str) -> None:
    """An sd for a likelihood on the log scale, which is about a cv."""
    known = (sd > 0) & (values > 0) & ~_codes(sd)
    if not known.any():
        return
    sd, values = sd[known], values[known]
    advice = "If it is in the units of the values, divide it by them and call it 'cv'."
    if sd.max() >= _LARGEST_CV or np.median(sd) > _LARGEST_USUAL_CV:
        found = f"the sd is that of the logarithm, so {sd.max():g} leaves the data almost no weight."
    elif _in_proportion(sd, values):
        found = (
            "the sd is taken as that of the logarithm, but it rises and falls in proportion to the values."
        )
    else:
        return
    rows.problems.warn(WarningName.SD_SCALE, place, f"{found} {advice}")


def _in_proportion(sd: np.ndarray, values: np.ndarray) -> bool:
    """Whether sd / value is much steadier than the sd itself."""
    spread = np.std(np.log(sd))
    return bool(
        len(sd) >= 2 * _FEWEST_YEARS - 2 and spread > 0.1 and np.std(np.log(sd / values)) < 0.6 * spread
    )


def check_natural_sd(rows: Rows, sd: np.ndarray, values: np.ndarray, place: str) -> None:
    """The sd of an index, for a likelihood on the scale of its values."""
    known = (sd > 0) & (values > 0)
    cv = np.median(sd[known] / values[known]) if known.any() else 1.0
    if not _SMALLEST_INDEX_CV < cv < _LARGEST_CV:
        message = (
            f"with this likelihood the sd is in the units of the values, and it is {cv:.2g} times their size."
        )
        rows.problems.warn(WarningName.SD_SCALE, place, f"{message} If it is relative, call it 'cv'.")


def check_unit(rows: Rows, column: str, expected: str, advice: str) -> None:
    """Warn if a header, or a column of units, gives figures another unit than the model's."""
    expected = unit_named(expected)
    if not expected or not rows.table.has(column):
        return
    stated = [rows.table.unit(column)] if rows.table.unit(column) else []
    stated += [units[0] for units in _unit_columns(rows).values() if len(units) == 1]
    unit = next((unit for unit in stated if unit_named(unit)), expected)
    if unit != expected and (unit in SIZE_UNITS) == (expected in SIZE_UNITS):
        place = f"{rows.table.name}, column '{rows.table.header(column)}'"
        rows.problems.warn(
            WarningName.MIXED_UNITS, place, f"it is in {unit}, but the model is in {expected}. {advice}"
        )


def check_same_unit(rows: Rows, columns: Sequence[str]) -> None:
    """Columns that are added or subtracted must share their unit."""
    units = {rows.table.unit(each): rows.table.header(each) for each in columns if rows.table.has(each)}
    if len(headers := [header for unit, header in units.items() if unit]) > 1:
        message = f"'{headers[0]}' and '{headers[1]}' are in different units, and nothing is converted."
        rows.problems.warn(WarningName.MIXED_UNITS, rows.table.name, message)


def _unit_columns(rows: Rows) -> dict[str, list[str]]:
    """The unused columns that hold units, each with the different ones that it has."""
    found = {}
    for column in rows.unasked():
        if rows.table.holds_numbers(column):
            continue
        texts = [text for text in dict.fromkeys(rows.table.texts(column)) if text]
        known = [
            bool(unit_named(re.split(r"/| per ", text)[0]) or _COUNTED.fullmatch(text)) for text in texts[:20]
        ]
        # Letters such as T and G are more often gears, and a unit may be one of management.
        if any(known) if _UNIT_HEADER.search(column) else all(known) and any(len(text) > 1 for text in texts):
            found[column] = list(dict.fromkeys(unit_named(text) or text.lower() for text in texts))
    return found


def check_unit_columns(rows: Rows) -> None:
    for column, units in _unit_columns(rows).items():
        if len(units) > 1:
            place = f"{rows.table.name}, column '{rows.table.header(column)}'"
            message = f"the rows are in different units ({', '.join(units[:4])}), and nothing is converted."
            rows.problems.warn(WarningName.MIXED_UNITS, place, f"{message} Put them all in one.")


def check_shared_cells(readers: Sequence[Rows]) -> None:
    """Warn where two keys take the same cells for their own without both saying so."""
    for one, other in combinations([each for each in readers if each.counted], 2):
        if one.whole is not other.whole or not np.isin(one.table.lines, other.table.lines).any():
            continue
        for (kind, header), role in one.counted.items():
            other_role = other.counted.get((kind, header))
            if other_role is None or (one.names(role) and other.names(other_role)):
                continue
            place = f"{one.whole.name}, column '{header}'" if header else one.whole.name
            advice = f"Name the column of each, as in {other.line_naming(other_role, '...')}"
            message = f"{one.key.dotted} and {other.key.dotted} both read the same cells."
            one.problems.warn(
                WarningName.READ_TWICE,
                place,
                f"{message} {advice if header else 'Choose the rows of each with where'}.",
            )
            break
