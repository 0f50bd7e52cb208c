"""Finding the values of a series and their errors, in a table that may hold several series side by side."""

from collections.abc import Collection

import numpy as np

from instar.inputs.problems import Problems
from instar.inputs.text import normalise
from instar.inputs.warning_names import WarningName
from instar.model.columns import without_unit
from instar.model.sources import Rows

_ERRORS = ("sd", "cv")
_OTHER_ROLES = ("year", "season", "area", "weight", *_ERRORS)


def value_column(rows: Rows, usual_names: tuple[str, ...], fleets: Collection[str]) -> str:
    """A column that is called after the data set is a candidate too."""
    names, own = ("value", *usual_names), normalise(str(rows.key.path[-1]))
    present = [name for name in names if rows.table.has(name)]
    is_named = any(map(rows.names, present))
    if present[:1] == [own] and not is_named:
        rows.table = rows.table.without(present[1:])
    if own in (*names, *_OTHER_ROLES):
        return rows.choose(*names)
    if not rows.table.has(own):
        return rows.choose(*names, otherwise=(own,))
    is_shared = bool(present and rows.claims(present[0]))
    is_text = np.isnan(rows.table.numbers(own, Problems())).all() and not rows.table.missing(own).all()
    if own in rows.unasked() and not is_text:
        if is_named or is_shared or not present or own not in map(normalise, fleets):
            if (column := rows.choose(*names, own)) == own:
                rows.table = rows.table.renamed({"value": own})
            return rows.first_of("value", column)
        # A column called after the fleet, such as 'pots', is more often its effort.
        header = rows.table.header(present[0])
        message = f"it reads '{header}', not '{rows.table.header(own)}'. If so, add {rows.line_naming('value', header)}."
        rows.problems.warn(WarningName.AMBIGUOUS_COLUMN, str(rows.key), message)
    rows.table = rows.table.without([own])
    return rows.choose(*names)


def error_column(rows: Rows, value: str) -> list[str]:
    """Which of 'sd' and 'cv' the table gives, alone or with the name of the values, as in 'cpue_cv'."""
    if named := [name for name in _ERRORS if rows.names(name)]:
        return [name for name in named if rows.has(name)]
    stem = without_unit(rows.table.header(value))
    spellings = {name: (name, f"{stem}_{name}", f"{name}_{stem}") for name in _ERRORS}
    found = [name for name in _ERRORS if rows.table.has(name)]
    found = found or [name for name in _ERRORS if any(map(rows.table.has, spellings[name]))]
    for name in found:
        rows.table = rows.table.renamed({name: rows.choose(*spellings[name])})
    return [name for name in _ERRORS if rows.has(name)]
