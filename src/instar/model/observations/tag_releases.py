"""The groups in which tagged animals were released."""

from dataclasses import dataclass

import numpy as np

from instar.inputs.problems import InputError, refuse
from instar.model import sense
from instar.model.arrays import Array, pytree, static
from instar.model.grid import AREA, SEASON, Grid
from instar.model.history import History, Points
from instar.model.observations.tag_tables import size_column
from instar.model.observations.tagged_animals import at_times, shared_as_the_stock
from instar.model.quantities.tabulated import classes
from instar.model.sources import Rows


def counts(rows: Rows) -> np.ndarray:
    """The number of animals in each row."""
    if rows.has("count"):
        return np.nan_to_num(rows.numbers("count", minimum=0))
    advice = f"so each row is one animal. To use it, add {rows.line_naming('count', '...')}"
    sense.check_unused(rows, ("n", "number", "frequency", "released", "recaptures", "recaptured"), advice)
    return np.ones(len(rows))


@pytree
class Releases:
    """`counts` has axes (kind, group, area, 1, size). `kinds` holds the categories that each kind may be of."""

    points: Points = static()
    time: tuple[Array, Array]
    counts: Array
    kinds: Array

    def numbers(self, history: History, initial_loss: Array) -> Array:
        """The animals that keep their tags at first, on axes (group, area, category, size)."""
        stock = at_times(history.numbers(tuple(range(len(self.points))), self.points), *self.time)
        numbers = (self.counts * shared_as_the_stock(self.kinds, stock, (-2,))).sum(0)
        return numbers if initial_loss is None else numbers * (1 - at_times(initial_loss, *self.time))


@dataclass(frozen=True)
class Groups:
    """The year and season of each group, as positions, and its animals as `Releases` has them.

    `columns` holds what identifies each group in a table of recaptures.
    """

    grid: Grid
    table: str
    names: np.ndarray
    columns: dict[str, np.ndarray]
    year: np.ndarray
    season: np.ndarray
    by_kind: np.ndarray
    kinds: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        return self.by_kind.sum((0, 2, 3, 4))

    @property
    def areas(self) -> np.ndarray:
        """A mask on axes (group, area)."""
        return self.by_kind.sum((0, 3, 4)) > 0

    @property
    def scope(self) -> np.ndarray:
        """A mask of the times and places of release, on the five axes."""
        scope = np.zeros((*self.grid.shape[:3], 1, 1), dtype=bool)
        group, area = np.nonzero(self.areas)
        scope[self.year[group], self.season[group], area] = True
        return scope & self.kinds.any(0)

    def releases(self, points: Points) -> Releases:
        time = self.year.astype(np.int32), self.season.astype(np.int32)
        return Releases(points, time, self.by_kind, self.kinds * 1.0)

    def of(self, rows: Rows) -> np.ndarray:
        """The group of each row of recaptures."""
        position = {name: group for group, name in enumerate(self.names)}
        names = _given_names(rows) if "group" in self.columns else _names(self.grid, *_where_released(rows))
        group = np.array([position.get(name, -1) for name in names])
        reason = f"but {self.table} has no such release."
        rows.table.report((group < 0) & rows.placed, next(iter(self.columns)), reason, rows.problems)
        rows.placed &= group >= 0
        return np.maximum(group, 0)

    def check_enough(self, recaptured: np.ndarray, rows: Rows) -> None:
        if (over := recaptured > self.counts * (1 + 1e-9)).any():
            group = over.argmax()
            found = f"{recaptured[group]:g} tags of '{self.names[group]}' came back, of {self.counts[group]:g} released"
            raise refuse(rows.table.name, f"{found}. Keep only each animal's first recapture")


def _where_released(rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    year = rows.year_positions("release_year")
    return year, rows.one_member(SEASON, "release_season"), rows.one_member(AREA, "release_area")


def _given_names(rows: Rows) -> list[str]:
    names = list(rows.table.texts("group"))
    rows.table.report(np.array(names) == "", "group", "but expected the name of a group.", rows.problems)
    return names


def _names(grid: Grid, years: np.ndarray, seasons: np.ndarray, areas: np.ndarray) -> list[str]:
    """Groups that have no name of their own go by their time and place of release."""
    return [
        ", ".join(
            [str(grid.years[year])]
            + [grid.seasons[season]] * (len(grid.seasons) > 1)
            + [grid.areas[area]] * (len(grid.areas) > 1)
        )
        for year, season, area in zip(years, seasons, areas, strict=True)
    ]


def read_releases(rows: Rows, categories: np.ndarray, *, by_name: bool) -> Groups:
    grid, before = rows.grid, len(rows.problems)
    if by_name and not rows.has("group"):
        raise refuse(rows.table.name, "it needs a column 'group', as the table of recaptures has")
    year, season, area = _where_released(rows)
    column = size_column(rows, "release")
    size_class, count = classes(rows, column, categories), counts(rows)
    names = np.array(_given_names(rows) if by_name else _names(grid, year, season, area), dtype=object)
    _, first, group = np.unique(names, return_index=True, return_inverse=True)
    possible = categories & grid.exists[0, 0, 0].T[size_class]
    differs = (year != year[first][group]) | (season != season[first][group])
    for wrong, place, reason in (
        (~possible.any(1), column, "which is outside the sizes of its category."),
        (differs, "release_year", "but others of its group were released in another year or season."),
    ):
        rows.table.report(wrong & rows.placed, place, reason, rows.problems)
    rows.note_misspelt_columns()
    if len(rows.problems) > before:
        raise InputError()
    kinds, kind = np.unique(categories, axis=0, return_inverse=True)
    by_kind = np.zeros((len(kinds), len(first), len(grid.areas), 1, grid.shape[-1]))
    np.add.at(by_kind, (kind.ravel(), group, area, 0 * area, size_class), count)
    columns = {"group": names[first]}
    if not by_name:
        columns = {
            "release_year": grid.years[year[first]],
            "release_season": np.array(grid.seasons, dtype=object)[season[first]],
            "release_area": np.array(grid.areas, dtype=object)[area[first]],
        }
    kinds = kinds[:, None, None, :, None] & grid.exists
    return Groups(grid, rows.table.name, names[first], columns, year[first], season[first], by_kind, kinds)
