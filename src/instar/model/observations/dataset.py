"""What every kind of data has in common."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from instar.inputs.problems import InputError, refuse, suggest
from instar.inputs.tables import Table
from instar.model.arrays import Array, pytree
from instar.model.grid import AREA, AXES, CATEGORY, SEASON, SIZE, Grid
from instar.model.history import History
from instar.model.observations.weights import row_weights
from instar.model.quantities import expressions as ex
from instar.model.quantities.context import Context
from instar.model.quantities.expressions import Expression
from instar.model.sections.ages import LengthAtAge
from instar.model.sections.fleets import FleetPlan
from instar.model.sections.growth import GrowthPart
from instar.model.sections.seasons import Season
from instar.model.settings import Family, Key, Label, Labels, Option
from instar.model.sources import Rows, TableSource


@pytree
class Term:
    """One data set's part of the objective. Its first axis is the observation, or the sample.

    To leave observations out of a fit, set their `weight` to 0; to refit to other data, replace `observed`.
    Neither needs a new compilation. The methods are for a term whose nodes have been evaluated.
    """

    observed: Array
    weight: Array

    def predicted(self, history: History) -> Array:
        raise NotImplementedError

    def cost(self, history: History) -> Array:
        """Each observation's weighted negative log-likelihood."""
        raise NotImplementedError

    def sample(self, random: np.random.Generator, history: History) -> np.ndarray:
        """Observations drawn from the likelihood, in which a weight counts as that much more information."""
        raise NotImplementedError

    def details(self, history: History) -> dict[str, np.ndarray]:
        """Columns of the table of results, each of the shape of `observed` or able to take it."""
        raise NotImplementedError

    def derived(self, history: History) -> dict[tuple[str, str], Array]:
        """Further numbers to report with standard errors, by their name and the rows that they are for."""
        return {}

    @property
    def information(self) -> np.ndarray:
        """The weights, as factors on the precision of residuals and samples."""
        return np.where(self.weight > 0, self.weight, 1.0)


@dataclass(frozen=True, eq=False)
class Dataset:
    """A data set as it was read: its term of the objective, and what is needed to report on it.

    Attributes:
        results_table: The table of results that it goes to.
        years: The year of each observation or sample; NaN if it has none.
        labels: Further columns of the table of results, each able to take the shape of `term.observed`.
        reported: Which entries of `term.observed` are real.
        places: Names the row of an observation or sample in the user's file.
        rewrite: For other observations, the table that holds them and the settings that change with it.
    """

    type: str
    term: Term
    results_table: str
    years: np.ndarray
    labels: dict[str, Any]
    places: Callable[[int], str]
    rewrite: Callable[[np.ndarray], tuple[Table, dict[str, Any]]]
    reported: np.ndarray | None = None


@dataclass(frozen=True)
class Setting:
    """The parts of a model that data refer to."""

    context: Context
    seasons: list[Season]
    fleets: dict[str, FleetPlan]
    growth: list[GrowthPart]
    maturity: Expression
    weight_unit: str
    faulty: set[str]
    """The fleets, and perhaps "growth", whose faults have been reported, so that their data cannot be checked."""
    length_at_age: LengthAtAge | None = None

    def fleet(self, name: str, key: Key) -> FleetPlan:
        if name in self.faulty and name not in self.fleets:
            raise InputError()
        if name not in self.fleets:
            raise refuse(str(key), f"there is no fleet '{name}'. {suggest(name, self.fleets)}")
        return self.fleets[name]


@dataclass(frozen=True)
class Placement:
    """For each row: its position on the year axis, and masks of its seasons, areas and categories."""

    grid: Grid
    year: np.ndarray
    seasons: np.ndarray
    areas: np.ndarray
    categories: np.ndarray

    def __getitem__(self, rows: Any) -> "Placement":
        return Placement(
            self.grid, self.year[rows], self.seasons[rows], self.areas[rows], self.categories[rows]
        )

    @property
    def years(self) -> np.ndarray:
        return self.grid.years[self.year].astype(float)

    @property
    def first_cells(self) -> ex.Cells:
        return self.year, self.seasons.argmax(1), self.areas.argmax(1), self.categories.argmax(1)

    def cells(self) -> tuple[np.ndarray, ex.Cells]:
        """Every cell of every row, with the row that it belongs to."""
        masks = self.seasons[:, :, None, None] & self.areas[:, None, :, None] & self.categories[:, None, None]
        row, *others = np.nonzero(masks)
        return row, (self.year[row], *others)

    def names(self, axis: int) -> np.ndarray:
        masks = {SEASON: self.seasons, AREA: self.areas, CATEGORY: self.categories}[axis]
        kinds, inverse = np.unique(masks, axis=0, return_inverse=True)
        return np.array([self.grid.describe(axis, kind) for kind in kinds], dtype=object)[inverse.ravel()]

    def labels(self) -> dict[str, np.ndarray]:
        return {"season": self.names(SEASON), "area": self.names(AREA), "group": self.names(CATEGORY)}

    def require_alike(self, expression: Expression) -> None:
        """An expression must not vary within a row."""
        row, cells = self.cells()
        identities = ex.identities(expression)[..., None]
        identity, first = (ex.pick(identities, each)[:, 0] for each in (cells, self.first_cells))
        if len(identity) > 1 and (identity != first[row]).any():
            message = "this differs between the seasons, areas or categories that one row of the data covers"
            raise refuse(str(expression.key), message)

    def take(
        self, expression: Expression, context: Context, size_class: np.ndarray | None = None
    ) -> Expression:
        """A fitted expression at each row, on axes (row, 1)."""
        self.require_alike(expression)
        if size_class is None:
            return ex.at_cells(context.require_constant_over(expression, SIZE), self.first_cells)
        return ex.at_cells(expression, (*self.first_cells, size_class))

    def scope(self, context: Context) -> np.ndarray:
        return context.cells_scope(self.cells()[1])

    def node(self, settings: Option, name: str, key: Key, context: Context) -> Any:
        """The node of a field of the data's settings, on axes (row, 1); None if it is not given."""
        if getattr(settings, name) is None:
            return None
        return context.node(self.take(context.quantity(settings, name, key, self.scope(context)), context))


class Observations(TableSource, Option):
    """A table of data. A column named by `columns = { weight = '...' }` multiplies each row's negative log-likelihood."""

    sums_over_seasons: ClassVar[bool] = False

    weight: float = Field(1.0, ge=0, description="Multiplies the negative log-likelihood of all the rows.")
    season: Label | None = Field(None, description="The season of every row, in place of a column.")
    area: Label | None = Field(None, description="The area of every row, or 'all', in place of a column.")
    categories: Labels = Field([], description="Limits every row to these categories.")

    def build(self, rows: Rows, key: Key, setting: Setting) -> Dataset:
        raise NotImplementedError

    def members(
        self, rows: Rows, axis: int, key: Key, context: Context, *, needed: bool = True
    ) -> np.ndarray:
        """Each row's seasons, areas or categories, from the table's columns and these settings."""
        name = "categories" if axis == CATEGORY else AXES[axis]
        given = getattr(self, name)
        stated = context.scope(axis, [given] if isinstance(given, str) else given, key / name)
        named = rows.members(axis)
        if named is None:
            if needed and not given and axis != CATEGORY and len(stated) > 1:
                hint = f"Add a column '{name}' to {rows.table.name}, or the setting {name} = '...' ('all' for every one)"
                raise refuse(
                    str(key), f"the model has several {name}s, but these data do not say which. {hint}"
                )
            return np.tile(stated, (len(rows), 1))
        for row in np.flatnonzero(~(named & stated).any(1))[:3]:
            context.problems.add(
                rows.table.place(row), f"its {AXES[axis]} is not among those of {(key / name).dotted}"
            )
        return np.where((named & stated).any(1, keepdims=True), named & stated, stated)

    def place(self, rows: Rows, key: Key, setting: Setting) -> Placement:
        context = setting.context
        seasons = self.members(rows, SEASON, key, context, needed=not self.sums_over_seasons)
        areas, categories = (self.members(rows, axis, key, context) for axis in (AREA, CATEGORY))
        return Placement(context.grid, rows.year_positions(years_after=1), seasons, areas, categories)

    def weights(self, rows: Rows) -> np.ndarray:
        return self.weight * row_weights(rows)


DATA: Family[Observations] = Family("type of data", chosen_by="type")
