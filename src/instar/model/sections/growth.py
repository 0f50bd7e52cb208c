"""Growth: mean increments and their spread, or a supplied matrix."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from instar.inputs import limits
from instar.inputs.problems import refuse
from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.forms.growth_matrices import GROWTH_MATRICES
from instar.model.forms.increments import INCREMENTS
from instar.model.forms.spreads import SPREADS
from instar.model.grid import CATEGORY, SIZE, TRAITS, Category, Grid, on_axis
from instar.model.processes import biology
from instar.model.quantities import expressions as ex
from instar.model.quantities.context import Context, expand
from instar.model.quantities.expressions import Expression, Formula
from instar.model.quantities.nodes import Bound, Recipe, call
from instar.model.quantities.tabulated import classes, on_grid
from instar.model.rates import Growth, Route
from instar.model.sections.seasons import Season, seasons_with
from instar.model.sections.structure import SHELLS
from instar.model.settings import ANY, PROPORTION, Key, Labels, Proportion, Settings, parse
from instar.model.sources import TableSource

_ROUNDED_ROWS, _WRONG_ROWS = 1e-6, 5e-3
_POINTS_IN_CLASS = 24
_FORMAT_1_DEFAULTS = {"shrinkage": "none", "within_class": "midpoint"}


class GrowthSettings(Settings):
    """Growth in each 'growth' step. Repeat the section as [[growth]] where the form differs by category."""

    categories: Labels = Field([], description="The categories that grow this way; by default, all.")
    increment: Any = Field(None, description="The mean increment, such as { form = 'linear', ... }.")
    spread: Any = Field(None, description="Its distribution, such as { form = 'normal', sd = 2 }.")
    matrix: Any = Field(
        None,
        description="In place of those two: rows for each class before growth, or a table with columns "
        "from, to and probability, or a form such as 'individual_von_bertalanffy'.",
    )
    moult_probability: Proportion = Field(
        None, description="The share that grows in a step; by default, all."
    )
    terminal_moult: bool = Field(False, description="Whether mature animals never moult again.")
    shrinkage: Literal["none", "allowed", "truncated"] = Field(
        "allowed",
        description="Animals that would shrink stay in their class, do shrink, or are left out. Only "
        "'allowed' keeps the mean increment. In format 1 the default is 'none'.",
    )
    upper_tail: Literal["accumulated", "truncated"] = Field(
        "accumulated", description="Animals that would outgrow the last class join it, or are left out."
    )
    most_classes_gained: int | None = Field(
        None, ge=1, description="The most classes that an animal gains in a step; by default, any number."
    )
    larger_gains: Literal["accumulated", "truncated"] = Field(
        "accumulated", description="Animals that would gain more than that gain the most, or are left out."
    )
    within_class: Literal["midpoint", "uniform", "interpolated"] = Field(
        "interpolated",
        description="An animal starts at its class's midpoint, or anywhere in the class, and joins the class "
        "in which it ends. With 'interpolated' it starts at the midpoint and is shared between the two "
        "midpoints around its new size, which keeps the mean increment however wide the classes are. "
        "In format 1 the default is 'midpoint'.",
    )

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        self.exactly_one("increment", "matrix")
        if (self.spread is None) != (self.increment is None):
            raise ValueError("increment and spread go together")
        cutting = ("shrinkage", "upper_tail", "within_class", "most_classes_gained")
        self.only_if(self.matrix is None, "an increment, not a matrix", *cutting)
        self.only_if(self.most_classes_gained is not None, "most_classes_gained", "larger_gains")
        return self


@dataclass(frozen=True)
class StatedGrowth:
    """The nodes from which matrices are made, on axes (version, size).

    Attributes:
        duration: Years of growth in a step, if the increment is annual.
        ends: The first and the last class of each version.
    """

    increment: Any
    spread: Bound
    duration: Any
    ends: dict[str, np.ndarray]


@dataclass(frozen=True)
class GrowthPart:
    """The growth of some categories, as fitted expressions that tag data can also use."""

    settings: GrowthSettings
    categories: np.ndarray
    moult_probability: Expression
    increment: Expression | None = None
    spread: Recipe | None = None
    spread_inputs: dict[str, Expression] | None = None
    version: Array = None
    """Which of its matrices each cell has, on the first four axes."""
    stated: StatedGrowth | None = None


@dataclass(frozen=True)
class CutAtEdges:
    """Cuts the distribution of sizes after growth at the class edges. Axes: (version, from, to)."""

    shrinkage: str
    upper_tail: str
    within_class: str

    def __call__(self, increment: Array, spread: Bound, edges: Array, first: Array, last: Array) -> Array:
        sizes = (edges[1:] + edges[:-1])[None] / 2
        if self.within_class == "midpoint":
            below = spread.option().below(edges, sizes, increment)
        elif self.within_class == "interpolated":
            beyond = 2 * edges[:1] - sizes[0, :1], 2 * edges[-1:] - sizes[0, -1:]
            points = xp.concatenate([beyond[0], sizes[0], beyond[1]])
            below = spread.option().below_between(points, sizes, increment)
        else:
            offsets = ((np.arange(_POINTS_IN_CLASS) + 0.5) / _POINTS_IN_CLASS - 0.5)[:, None, None, None]
            shifted = edges - offsets * (edges[1:] - edges[:-1])[:, None]
            below = spread.option().below(shifted, sizes, increment).mean(0)
        own, edge = np.arange(len(edges) - 1)[:, None], np.arange(len(edges))
        lowest = first if self.shrinkage == "allowed" else xp.minimum(own, last)
        if self.shrinkage != "truncated":
            below = xp.where(edge <= lowest, 0.0, below)
        if self.upper_tail != "truncated":
            below = xp.where(edge > last, 1.0, below)
        matrix = below[..., 1:] - below[..., :-1]
        if self.within_class == "interpolated":
            matrix = xp.maximum(matrix, 0.0)  # Rounding leaves specks of either sign in the far tails.
        if "truncated" not in (self.shrinkage, self.upper_tail):
            return matrix
        # A class from which nothing is left after truncation keeps its animals.
        matrix = xp.where((lowest <= own.T) & (last >= own.T), matrix, 0.0) + 1e-30 * (own == own.T)
        return matrix / matrix.sum(-1, keepdims=True)


@dataclass(frozen=True)
class _LimitedGain:
    """Keeps animals from gaining more than `most` classes."""

    most: int
    larger_gains: str

    def __call__(self, matrix: Array) -> Array:
        position = np.arange(matrix.shape[-1])
        gain = position - position[:, None]
        kept = xp.where(gain <= self.most, matrix, 0.0)
        if self.larger_gains == "accumulated":
            return kept + (gain == self.most) * (matrix - kept).sum(-1, keepdims=True)
        # A class from which nothing is left keeps its animals.
        kept = kept + 1e-30 * (gain == 0)
        return kept / kept.sum(-1, keepdims=True)


def _from_increments(
    part: GrowthPart, duration: Expression | None, key: Key, context: Context
) -> tuple[GrowthPart, Any, np.ndarray]:
    assert part.increment is not None and part.spread is not None and part.spread_inputs is not None
    grid, member = context.grid, int(part.categories.argmax())
    ranges = {
        name: ex.constant(
            ex.without_repeats(on_axis(CATEGORY, np.where(part.categories, each, each[member]))), key
        )
        for name, each in zip(
            ("first", "last"),
            np.array([[c.first_class, c.last_class] for c in grid.categories]).T,
            strict=True,
        )
    }
    cells, index = ex.distinct(part.increment, *part.spread_inputs.values(), *ranges.values())
    if index.size * grid.shape[SIZE] ** 2 > limits.MAX_CELLS:
        found = f"this needs {index.size:,} growth matrices of {grid.shape[SIZE]} classes"
        raise refuse(str(key), f"{found}, above the limit of {limits.MAX_CELLS:,} cells")
    count = len(cells[0])
    stated = StatedGrowth(
        context.node(ex.at_cells(part.increment, cells)),
        Bound(part.spread, {n: context.node(ex.at_cells(e, cells)) for n, e in part.spread_inputs.items()}),
        None if duration is None else context.node(ex.at_cells(duration, cells)),
        {
            name: np.broadcast_to(ex.pick(each.constant, cells), (count, 1))[..., None]
            for name, each in ranges.items()
        },
    )
    matrices = call(
        CutAtEdges(part.settings.shrinkage, part.settings.upper_tail, part.settings.within_class),
        increment=stated.increment,
        spread=stated.spread,
        edges=grid.for_categories(part.categories).axis_edges,
        **stated.ends,
    )
    if (most := part.settings.most_classes_gained) is not None:
        matrices = call(_LimitedGain(most, part.settings.larger_gains), matrix=matrices)
    return replace(part, stated=stated), matrices, index


def _matrix_of_form(form: Bound, edges: Array, last: Array) -> Array:
    below, edge = form.option().below(edges), np.arange(len(edges))
    below = xp.where(edge > last, 1.0, xp.where(edge <= xp.minimum(edge[:-1, None], last), 0.0, below))
    return below[..., 1:] - below[..., :-1]


def _from_form(part: GrowthPart, scope: np.ndarray, key: Key, context: Context) -> tuple[Any, np.ndarray]:
    grid = context.grid
    form = GROWTH_MATRICES.parse(part.settings.matrix, key, context.problems)
    recipe, inputs = context.fitted_parts(form, key, scope)
    ends = np.array([category.last_class for category in grid.categories])
    last = ex.constant(ex.without_repeats(on_axis(CATEGORY, ends)), key)
    cells, index = ex.distinct(last, *inputs.values())
    matrices = call(
        _matrix_of_form,
        form=Bound(recipe, {name: context.node(ex.at_cells(each, cells)) for name, each in inputs.items()}),
        edges=grid.for_categories(part.categories).axis_edges,
        last=np.broadcast_to(ex.pick(last.constant, cells), (len(cells[0]), 1))[..., None],
    )
    return matrices, index


def _read_matrix(raw: Any, key: Key, context: Context) -> np.ndarray:
    count = context.grid.shape[SIZE]
    if context.grid.classes_differ and not isinstance(raw, dict):
        raise refuse(str(key), "the sexes have different size classes. Give each its own [[growth]]")
    if isinstance(raw, dict):
        rows = context.rows(parse(TableSource, raw, key, context.problems), key)
        positions = [(classes(rows, column), count) for column in ("from", "to")]
        return np.nan_to_num(on_grid(rows, rows.numbers("probability", minimum=0, maximum=1), positions))
    square = isinstance(raw, list) and all(isinstance(row, list) and len(row) == len(raw) for row in raw)
    if (
        not square
        or not 0 < len(raw) <= count
        or not all(type(p) in (int, float) and 0 <= p <= 1 for row in raw for p in row)
    ):
        raise refuse(str(key), f"expected a table, or {count} rows of {count} probabilities")
    return np.pad(np.array(raw, dtype=float), (0, count - len(raw)))[None, None, None, None]


def _supplied(part: GrowthPart, scope: np.ndarray, key: Key, context: Context) -> tuple[Any, np.ndarray]:
    before = len(context.problems)
    own = context.for_categories(np.asarray(scope.any((0, 1, 2, 4))))
    matrix, grid = _read_matrix(part.settings.matrix, key, own), context.grid
    kept = (matrix * grid.exists[..., None, :]).sum(-1)
    error = np.where(ex.collapse(scope & grid.exists, kept.shape), abs(kept - 1), 0.0)
    if error.max() > _ROUNDED_ROWS and len(context.problems) == before:
        worst = error == error.max()
        found = f"the probabilities from {grid.describe_cell(worst)} add up to {kept[worst][0]:.6g}"
        if error.max() > _WRONG_ROWS:
            raise refuse(str(key), f"{found}, not 1. Each class before growth needs a full row")
        context.problems.note(str(key), f"{found}. They are used as given, so animals are gained or lost.")
    versions = matrix.reshape(-1, *matrix.shape[-2:])
    return versions, np.arange(len(versions)).reshape(matrix.shape[:4])


def counterpart(category: Category, grid: Grid, **traits: str) -> int | None:
    """The category that differs from this one in just these traits."""
    wanted = replace(category, **traits)  # type: ignore[arg-type]
    matches = (
        i for i, c in enumerate(grid.categories) if all(getattr(c, t) == getattr(wanted, t) for t in TRAITS)
    )
    return next(matches, None)


def _shell_routes(grid: Grid, key: Key) -> tuple[Route | None, Route | None]:
    if not any(category.shell for category in grid.categories):
        return None, None
    moulted, unmoulted = [], []
    for position, category in enumerate(grid.categories):
        new = position if category.shell is None else counterpart(category, grid, shell="new")
        if new is None:
            raise refuse(str(key), f"category '{category.name}' has no new-shell counterpart to moult into")
        later = SHELLS[SHELLS.index(category.shell) + 1 :] if category.shell else ()
        older = [found for shell in later if (found := counterpart(category, grid, shell=shell)) is not None]
        moulted.append(new)
        unmoulted.append(older[0] if older else position)
    return tuple(moulted), tuple(unmoulted)


def check_route(route: Route, grid: Grid, key: Key) -> None:
    for origin, position in zip(grid.categories, route, strict=True):
        destination = grid.categories[position]
        if grid.classes_differ and destination.sex != origin.sex:
            raise refuse(
                str(key), f"'{origin.name}' becomes '{destination.name}', which has other size classes"
            )
        if destination.last_class < origin.last_class or destination.first_class > origin.first_class:
            raise refuse(
                str(key), f"'{origin.name}' becomes '{destination.name}', which lacks some of its sizes"
            )


def _part(
    raw: Any, among: np.ndarray, growing: np.ndarray, steps: int, key: Key, context: Context
) -> tuple[GrowthPart, Any, np.ndarray] | None:
    """An entry's growth, for those of its categories that are `among` some that share size classes."""
    settings, grid = parse(GrowthSettings, raw, key, context.problems), context.grid
    format_1 = context.written(("format",)) == 1
    if format_1:
        unset = _FORMAT_1_DEFAULTS.keys() - settings.model_fields_set
        settings = settings.model_copy(update={name: _FORMAT_1_DEFAULTS[name] for name in unset})
    categories = context.scope(CATEGORY, settings.categories, key / "categories")
    if not (categories & among).any():
        return None
    mature = np.array([category.maturity == "mature" for category in grid.categories])
    if settings.terminal_moult and not (mature & categories).any():
        message = (
            "a terminal moult needs immature and mature categories, and goes in the entry of the mature ones"
        )
        raise refuse(str(key / "terminal_moult"), message)
    scope = growing & on_axis(CATEGORY, categories)
    moulting: Expression = ex.constant(1.0, key, "structure")
    if settings.moult_probability is not None:
        moulting = context.read(settings.moult_probability, key / "moult_probability")
    if settings.terminal_moult:
        never = on_axis(CATEGORY, mature)
        moulting = ex.split([(~never, moulting), (never, ex.constant(0.0, key))], key / "moult_probability")
    part = GrowthPart(settings, categories & among, context.fitted(moulting, PROPORTION, scope))
    if isinstance(settings.matrix, dict) and "form" in settings.matrix:
        return part, *_from_form(part, scope, key / "matrix", context)
    if settings.matrix is not None:
        return part, *_supplied(part, scope, key / "matrix", context)
    increment = INCREMENTS.parse(settings.increment, key / "increment", context.problems)
    recipe, inputs = context.parts(increment, key / "increment")
    whole_years = steps == 1 and "duration" not in inputs
    inputs.setdefault("duration", ex.constant(1 / steps if increment.annual else 1.0, key, "structure"))
    spread = SPREADS.parse(settings.spread, key / "spread", context.problems)
    mean = context.fitted(Formula(recipe, inputs, key / "increment"), ANY, scope)
    assert isinstance(mean, Formula)
    duration = mean.inputs["duration"] if increment.annual and not whole_years else None
    spread_recipe, spread_inputs = context.fitted_parts(spread, key / "spread", scope)
    if duration is not None and not format_1:
        spread_inputs.setdefault("duration", duration)
    part = replace(part, increment=mean, spread=spread_recipe, spread_inputs=spread_inputs)
    return _from_increments(part, duration, key, context)


def _concatenate(parts: list[Array]) -> Array:
    return xp.concatenate(parts)


def build_growth(
    entries: list[tuple[Any, Key]], seasons: list[Season], context: Context
) -> tuple[Growth, list[GrowthPart]]:
    grid, key = context.grid, context.root / "growth"
    growing = seasons_with(seasons, biology.Growth)
    steps = sum(isinstance(step, biology.Growth) for season in seasons for step in season.steps)
    parts, matrices, index = [], [], np.zeros((1, 1, 1, 1), dtype=int)
    offset = 0
    built = [
        _part(raw, among, growing, max(steps, 1), place, context)
        for raw, place in entries
        for among in grid.sharing_classes()
    ]
    for part, versions, own in filter(None, built):
        index = np.where(part.categories, own + offset, index)
        offset += int(own.max()) + 1
        parts.append(replace(part, version=own))
        matrices.append(versions)
    times_covered = np.sum([part.categories for part in parts], axis=0)
    for category, count in zip(grid.categories, times_covered, strict=True):
        if count != 1:
            raise refuse(
                str(key), f"{count} entries give the growth of '{category.name}', but exactly one must"
            )
    moulted_to, unmoulted_to = _shell_routes(grid, key)
    for route in filter(None, (moulted_to, unmoulted_to)):
        check_route(route, grid, key)
    moulting = None
    if any(part.settings.moult_probability is not None or part.settings.terminal_moult for part in parts):
        branches = [(on_axis(CATEGORY, part.categories), part.moult_probability) for part in parts]
        whole = (
            branches[0][1]
            if len(parts) == 1
            else context.fitted(ex.split(branches, key), PROPORTION, growing)
        )
        moulting = context.field(whole)
    versions = matrices[0] if len(parts) == 1 else call(_concatenate, parts=matrices)
    return Growth(moulted_to, unmoulted_to, expand(versions, ex.without_repeats(index)), moulting), parts
