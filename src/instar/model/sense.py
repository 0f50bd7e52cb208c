"""Warnings on a model's data that can be read but make no sense: the wrong scale, unit or column."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from instar.inputs import odd_values
from instar.inputs.units import SIZE_UNITS, unit_named
from instar.inputs.warning_names import WarningName

if TYPE_CHECKING:
    from instar.model.sources import Rows

_FEWEST_ERRORS = 8
_LARGEST_CV = 3.0
_LARGEST_USUAL_CV = 1.5
_SMALLEST_INDEX_CV = 0.002
_OVER_PRECISE = 30
_PERCENT_APART = 50
_UNIT_HEADER = re.compile(r"(^|_)(units?|uom)($|_)")
_COUNTED = re.compile(r"numbers?|n|no|animals|individuals|thousands|millions")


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
    placed = np.where(rows.placed, values, np.nan)
    odd_values.check_series(
        rows.table, column, placed, years, keys, rows.problems, may_stop=may_stop, log_sd=log_sd
    )


def check_unused(rows: Rows, columns: Sequence[str], consequence: str) -> None:
    """Warn of a column that its writer surely meant to count, unless it is 1 throughout."""
    for column in columns:
        if (
            column in rows.unasked()
            and rows.table.holds_numbers(column)
            and not rows.table.matches(column, 1).all()
        ):
            place = f"{rows.table.name}, column '{rows.table.header(column)}'"
            rows.problems.warn(WarningName.UNUSED_COLUMN, place, f"it is not used, {consequence}.")


def note_overruled_errors(rows: Rows, setting: str) -> None:
    for column in ("sd", "cv"):
        if column in rows.unasked() and not rows.claims(column) and rows.table.holds_numbers(column):
            header = rows.table.header(column)
            rows.problems.note(setting, f"this is used, and not the column '{header}' of {rows.table.name}.")


def _check_precision(rows: Rows, relative: np.ndarray, place: str) -> None:
    """An error that is next to nothing beside the others makes the fit pass through that one point."""
    if len(relative) and 0 < relative.min() < min(_SMALLEST_INDEX_CV, np.median(relative) / _OVER_PRECISE):
        message = (
            f"an error of {relative.min():g}, where most are near {np.median(relative):g}, "
            "gives one row more weight than all the others together."
        )
        rows.problems.warn(WarningName.OVER_PRECISE, place, message)


def check_cv(rows: Rows, cv: np.ndarray, place: str, header: str) -> None:
    cv = cv[~np.isnan(cv) & ~odd_values.are_codes(cv)]
    _check_precision(rows, cv, place)
    said = "%" in header or "percent" in header.lower()
    if not len(cv):
        return
    odd_one = cv.max() >= max(1.0, _PERCENT_APART * np.median(cv))
    if said or odd_one or cv.max() >= _LARGEST_CV or np.median(cv) > _LARGEST_USUAL_CV:
        message = (
            f"a cv of {cv.max():g} means {cv.max():,.0%}, which leaves the data almost no weight. "
            f"If it is in percent, write {cv.max() / 100:g}."
        )
        rows.problems.warn(WarningName.CV_IN_PERCENT, place, message)


def check_log_sd(rows: Rows, sd: np.ndarray, values: np.ndarray, place: str) -> None:
    """An sd for a likelihood on the log scale, which is about a cv."""
    known = (sd > 0) & (values > 0) & ~odd_values.are_codes(sd)
    if not known.any():
        return
    sd, values = sd[known], values[known]
    _check_precision(rows, sd, place)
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
    return bool(len(sd) >= _FEWEST_ERRORS and spread > 0.1 and np.std(np.log(sd / values)) < 0.6 * spread)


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
