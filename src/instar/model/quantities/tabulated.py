"""Fixed quantities that come from a table."""

from dataclasses import replace

import numpy as np

from instar.inputs.problems import InputError, refuse
from instar.inputs.size_classes import SizeClass, cell_classes
from instar.model import sense
from instar.model.grid import AREA, CATEGORY, SEASON, SIZE, YEAR, Grid
from instar.model.quantities.syntax import FromTable
from instar.model.settings import Key
from instar.model.sources import Rows
from instar.model.years import describe_years, within, year_ranges


def _years(rows: Rows) -> np.ndarray | None:
    """Which years each row covers: by a `year` column, or a `years` column of ranges."""
    grid, table = rows.grid, rows.table
    if rows.has("year"):
        years = rows.years("year")
        members = years[:, None] == grid.years
        rows.placed &= years >= 0
    elif rows.has("years"):
        texts, kind = np.unique(table.texts("years"), return_inverse=True)
        ranges = [year_ranges(text, grid.last_written) for text in texts]
        unread = np.array([each is None for each in ranges])[kind]
        table.report(unread, "years", "but expected years such as 1980-1995.", rows.problems)
        rows.placed &= ~unread
        members = np.array([within(grid.years, each or [(0, -1)]) for each in ranges])[kind]
    else:
        return None
    if (outside := rows.placed & ~members.any(1)).any():
        lines = describe_years(table.lines[outside])
        rows.problems.note(table.name, f"rows {lines} are outside the model's years and are not used.")
    return members


def _grids(rows: Rows, categories: np.ndarray | None) -> list[tuple[np.ndarray, Grid]]:
    """The rows that have each set of size classes, with its grid."""
    grid = rows.grid if categories is None else replace(rows.grid, sex=None)
    if not grid.classes_differ:
        return [(np.ones(len(rows), dtype=bool), grid)]
    categories = rows.members(CATEGORY) if categories is None else categories
    masks = grid.sharing_classes()
    whose = None if categories is None else [(categories & mask).any(1) for mask in masks]
    if whose is None or (np.all(whose, axis=0) & rows.placed).any():
        raise refuse(rows.table.name, "the sexes have different size classes, so each row must name one sex")
    return [(own, grid.for_categories(mask)) for own, mask in zip(whose, masks, strict=True)]


def classes(rows: Rows, column: str, categories: np.ndarray | None = None) -> np.ndarray:
    """The class of each row, from any size within it, or from a label such as 30-32 that lies within it.

    `categories` has those of each row, if more than the table's own columns decide them.
    """
    grids = _grids(rows, categories)
    if labelled := cell_classes(rows.table, column, rows.problems):
        _place_labels(rows, column, labelled, grids)
    sizes, found = rows.numbers(column), np.zeros(len(rows), dtype=int)
    for own, grid in grids:
        lowest, highest = grid.size_span
        outside = own & ((sizes < lowest - 1e-9) | (sizes > highest + 1e-9))
        rows.table.report(
            outside, column, f"but the size classes run from {lowest:g} to {highest:g}.", rows.problems
        )
        rows.placed &= ~outside & ~np.isnan(sizes)
        found[own] = grid.class_of(np.nan_to_num(sizes[own]))
    return found


def _place_labels(
    rows: Rows, column: str, labelled: list[SizeClass], grids: list[tuple[np.ndarray, Grid]]
) -> None:
    limits, sizes = np.array([(each.lower, each.largest) for each in labelled]), np.zeros(len(rows))
    for own, grid in grids:
        lower, largest = limits.clip(*grid.size_span).T
        several = own & (grid.class_of(lower) < grid.class_of(largest - 1e-6))
        rows.table.report(several, column, "which covers several of the model's classes.", rows.problems)
        rows.placed &= ~several & ~np.isnan(lower)
        sizes[own] = np.nan_to_num(lower[own], nan=grid.edges[0])
    rows.table = rows.table.with_columns({column: sizes})


def on_grid(rows: Rows, values: np.ndarray, further: list[tuple[np.ndarray, int]]) -> np.ndarray:
    """Each row's value in the cells that it covers, with NaN elsewhere.

    The first four axes are those of the model. `further` gives each row's position on more axes, and
    their lengths.
    """
    members = {YEAR: _years(rows)} | {axis: rows.members(axis) for axis in (SEASON, AREA, CATEGORY)}
    shape = [1 if each is None else each.shape[1] for each in members.values()] + [n for _, n in further]
    if not rows.placed.all():
        raise InputError()
    row_of = np.full(shape, -1)
    whole = np.zeros(1, dtype=int)
    blocks: dict[bytes, tuple[np.ndarray, ...]] = {}  # Long tables repeat their labels for every size.
    labels = np.column_stack(
        [np.ones(len(rows), bool), *(each for each in members.values() if each is not None)]
    )
    for row in range(len(rows)):
        if (label := labels[row].tobytes()) not in blocks:
            blocks[label] = np.ix_(
                *(whole if each is None else np.flatnonzero(each[row]) for each in members.values())
            )
        cells = (*blocks[label], *(position[row] for position, _ in further))
        earlier = row_of[cells].max(initial=-1)
        if earlier >= 0:
            message = (
                f"row {rows.table.lines[earlier]} already gives this value. Keep one, or tell them apart with "
                "a column named year, season, area, category, sex or size."
            )
            rows.problems.add(rows.table.place(row), message)
        row_of[cells] = row
    rows.note_misspelt_columns()
    # A cell that has been reported as unreadable gets a stand-in, so that it is not reported again as missing.
    result = np.where(row_of >= 0, np.nan_to_num(values, nan=0.5)[row_of], np.nan)
    if len(result) > 1:
        unnamed = np.asarray(np.isnan(result).all(axis=tuple(range(1, result.ndim))))
        _fill_outside_the_file(result, unnamed, rows)
    return result


def _fill_outside_the_file(values: np.ndarray, unnamed: np.ndarray, rows: Rows) -> None:
    """The run-in follows the first year, and later years than the file's follow the year before."""
    grid, otherwise = rows.grid, getattr(rows.source, "otherwise", None)
    values[unnamed & (grid.years < grid.first_year)] = values[grid.run_in]
    later = np.flatnonzero(unnamed & (grid.years > grid.last_written))
    if grid.added_years and len(later):
        if otherwise is not None and (is_recruitment_factor(rows.key) or not grid.carries_on):
            if (np.nan_to_num(values[later[0] - 1], nan=otherwise) != otherwise).any():
                rows.problems.note(str(rows.key), falls_back(grid))
            return
        if is_recruitment_factor(rows.key):
            values[later] = 1.0
            return
    for position in later:
        values[position] = values[position - 1]


def is_recruitment_factor(key: Key) -> bool:
    """A strong or weak last year of recruitment must not carry on for ever, as other quantities do."""
    return key.path[:2] == ("recruitment", "multiplier") and set(key.path[2:]) <= {"base", "times"}


def falls_back(grid: Grid) -> str:
    return f"its value of {grid.last_written} does not carry on: the added years take that of 'otherwise'."


def tabulate(rows: Rows, source: FromTable) -> np.ndarray:
    if source.otherwise is not None:
        rows.skip_empty(source.column)
    values = rows.numbers(source.column)
    column = "age" if rows.grid.by_age else "size"
    by_size = rows.has(column) and source.column != column
    size = (classes(rows, column), rows.grid.shape[SIZE]) if by_size else (np.zeros(len(rows), dtype=int), 1)
    result = on_grid(rows, values, [size])
    if rows.has("year") and (values >= 0).all():
        labels = [size[0], *(rows.members(axis) for axis in (SEASON, AREA, CATEGORY))]
        sense.check_series(rows, source.column, values, rows.years("year"), labels, may_stop=True)
    return result if source.otherwise is None else np.nan_to_num(result, nan=source.otherwise)
