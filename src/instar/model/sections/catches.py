"""Catches that drive a fleet."""

from typing import Literal

import numpy as np
from pydantic import Field

from instar.inputs.problems import refuse
from instar.inputs.text import normalise
from instar.model import sense
from instar.model.grid import AREA, CATEGORY, SEASON, SIZE
from instar.model.quantities import expressions as ex
from instar.model.quantities.context import Context
from instar.model.settings import Key, Labels, Proportion
from instar.model.sources import Rows, TableSource
from instar.model.years import describe_years


class CatchSettings(TableSource):
    """Catches that are taken as exact. Columns: year, catch, and season and area if the model has several."""

    column: Labels = Field(
        ["catch"], min_length=1, description="The column of catches, or several to add up."
    )
    units: Literal["weight", "numbers"] = Field(
        "weight", description="Whether the figures weigh or count animals."
    )
    part: Literal["retained", "total", "dead"] = Field("retained", description="What the figures count.")
    multiplier: float = Field(1.0, ge=0, description="Converts the figures to the model's units.")
    season_share: Proportion = Field(None, description="How a row for several seasons is shared among them.")
    missing: Literal["refuse", "zero"] = Field(
        "refuse", description="What to do where the table has no catch."
    )

    @property
    def needs_year(self) -> bool:
        return True


def _read_values(settings: CatchSettings, rows: Rows, key: Key) -> tuple[list[str], np.ndarray]:
    """The columns of catches, and the figures of each."""
    columns, unit = settings.column, rows.units.weight if settings.units == "weight" else "animals"
    if len(set(map(normalise, columns))) < len(columns):
        raise refuse(str(key / "column"), "a column is listed twice, so its catch would count double")
    if "column" not in settings.model_fields_set:
        columns = [rows.choose("catch", otherwise=("catches", "landings"), unit=unit)]
    parts = [rows.numbers(each, minimum=0, missing_ok=settings.missing == "zero") for each in columns]
    sense.check_same_unit(rows, columns)
    for column in columns:
        if "column" in settings.model_fields_set:
            rows.name(column)
        if settings.multiplier == 1:
            rows.count_as_own("series", column)
            sense.check_unit(
                rows, column, unit, f"Give {key.dotted} a 'multiplier', or correct units.weight."
            )
    return columns, np.array(parts)


def _season_shares(settings: CatchSettings, spread: np.ndarray, key: Key, context: Context) -> np.ndarray:
    """The share of a row's catch in each (year, season, area) of the rows that `spread` over seasons."""
    if not spread.any():
        if settings.season_share is not None:
            context.problems.note(
                str(key / "season_share"), "it has no effect, since no row covers several seasons."
            )
        return np.ones(spread.shape)
    if settings.season_share is None:
        raise refuse(str(key), "some catches cover several seasons. Add a season column, or 'season_share'")
    share = context.quantity(settings, "season_share", key, spread[..., None, None])
    if ex.is_estimated(context.require_constant_over(share, CATEGORY, SIZE)):
        raise refuse(str(key / "season_share"), "this cannot be estimated")
    return np.where(spread, context.node(share)[..., 0, 0], 1.0)


def _place(rows: Rows, active: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The row that gives the catch of each (year, season, area), or -1."""
    years = rows.year_positions()
    seasons, areas = (
        np.ones((len(rows), active.shape[axis]), dtype=bool)
        if (named := rows.members(axis)) is None
        else named
        for axis in (SEASON, AREA)
    )
    row_of = np.full(active.shape, -1)
    for row in np.flatnonzero(rows.placed):
        cells = active[years[row]] & np.outer(seasons[row], areas[row])
        earlier = row_of[years[row]][cells].max(initial=-1)
        if earlier >= 0:
            message = f"row {rows.table.lines[earlier]} has the same year, season and area. Keep one, or add them up"
            rows.problems.add(rows.table.place(row), message)
        if not cells.any() and values[row] > 0:
            message = "this catch is in a year, season or area in which the fleet does not fish"
            rows.problems.add(rows.table.place(row), message)
        row_of[years[row]][cells] = row
    return row_of


def read_catches(
    settings: CatchSettings, active: np.ndarray, key: Key, context: Context
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """A fleet's `catch` and `pool`, and which seasons have rows. `active` says where and when it may fish."""
    rows, grid, active = context.rows(settings, key), context.grid, active[..., 0, 0]
    columns, parts = _read_values(settings, rows, key)
    values = np.nansum(parts, axis=0) * settings.multiplier
    row_of = _place(rows, active, values)
    years, labels = rows.year_positions(), [rows.members(axis) for axis in (SEASON, AREA)]
    for column, part in zip(columns, parts, strict=True):
        sense.check_series(rows, column, part, years, labels, may_stop=True)
    rows.note_misspelt_columns()
    given = row_of >= 0
    seasons = np.asarray(given.any(axis=(0, 2)))
    gaps = active & seasons[:, None] & ~given & grid.is_written[:, None, None]
    if gaps.any() and settings.missing == "refuse" and rows.placed.all():
        context.problems.add(
            str(key),
            f"{rows.table.name} has no catch for {describe_years(grid.years[gaps.any(axis=(1, 2))])} "
            f"(first: {grid.describe_cell(gaps[..., None, None])}). "
            "Add rows, limit the fleet's years or areas, or set missing = 'zero'",
        )
    same_row = given[:, :, None] & (row_of[:, :, None] == row_of[:, None])
    before = len(context.problems)
    shares = _season_shares(settings, same_row.sum(2) > 1, key, context)
    total = (same_row * shares[:, None]).sum(2)
    if (wrong := given & (abs(total - 1) > 1e-6)).any() and len(context.problems) == before:
        where = grid.describe_cell(wrong[..., None, None])
        raise refuse(str(key / "season_share"), f"the shares of {where} add up to {total[wrong][0]:g}, not 1")
    catch = np.where(given, values[row_of] * shares, 0.0)[..., None, None]
    pool = (given[..., None] & (row_of[..., None] == row_of[:, :, None])) | np.eye(
        len(grid.areas), dtype=bool
    )
    if pool.sum(-1).max() == 1:
        return catch, None, seasons
    # Where there is no catch, any pool will do: the commonest keeps the array small.
    pool = np.where(given[..., None], pool, pool[np.unravel_index(pool.sum((2, 3)).argmax(), pool.shape[:2])])
    compact = ex.without_repeats(pool[..., None])
    return catch, np.broadcast_to(compact, (*compact.shape[:2], *pool.shape[2:], 1)).astype(float), seasons
