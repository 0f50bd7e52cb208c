"""Joining a table of sizes to the table that describes its samples."""

import numpy as np

from instar.inputs.cells import in_runs
from instar.inputs.problems import refuse
from instar.inputs.tables import Table
from instar.inputs.warning_names import WarningName
from instar.model.grid import CATEGORY
from instar.model.sources import Rows


def _keys(table: Table, columns: list[str]) -> list[tuple[str, ...]]:
    return list(zip(*map(table.texts, columns), strict=True))


def join_samples(rows: Rows, samples: Rows) -> None:
    """Give the rows the columns of their samples, matched on the columns that both tables have."""
    shared = [column for column in rows.table.columns if samples.table.has(column)]
    if not shared:
        raise refuse(str(samples.key), f"it has no column in common with {rows.table.name}, such as 'sample'")
    samples.check_distinct(" and ".join(shared), *map(samples.table.texts, shared))
    position = {key: row for row, key in enumerate(_keys(samples.table, shared))}
    ours = _keys(rows.table, shared)
    found = np.array([position.get(key, -1) for key in ours])
    # A sample that a filter left out is meant to go, but one that is nowhere in the table was forgotten.
    listed = set(_keys(samples.unfiltered, shared))
    absent = np.array([key not in listed for key in ours])
    if absent.any() and rows.table.saved:
        message = f"{samples.table.name} has no such sample, so it is not used."
        rows.problems.warn(WarningName.UNMATCHED_ROWS, rows.table.place(absent.argmax()), message)
    else:
        rows.table.report(absent, shared[0], f"but {samples.table.name} has no such sample.", rows.problems)
    if (found < 0).all():
        raise refuse(str(samples.key), f"none of its samples is in {rows.table.name}")
    _warn_of_samples_without_sizes(rows, samples, shared)
    rows.leave_out(found < 0, f"of samples that {samples.key.dotted} leaves out")
    rows.join(samples, found[found >= 0], shared)
    samples.leave_out(~np.isin(np.arange(len(samples)), found), f"with no sizes in {rows.table.name}")


def _warn_of_samples_without_sizes(rows: Rows, samples: Rows, shared: list[str]) -> None:
    # A sample often has no animals of one sex.
    shared = [column for column in shared if column not in rows.label_columns(CATEGORY)]
    if not shared or not all(map(rows.unfiltered.has, shared)):
        return
    measured = set(_keys(rows.unfiltered, shared))
    lacking = np.array([key not in measured for key in _keys(samples.table, shared)])
    if lacking.any():
        place = f"{samples.table.name}, row {in_runs(samples.table.lines[lacking].tolist())}"
        message = f"{rows.table.name} has no sizes for these samples, so they are not used."
        rows.problems.warn(WarningName.UNMATCHED_ROWS, place, message)
