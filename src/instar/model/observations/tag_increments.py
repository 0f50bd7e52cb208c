"""Growth increments of tagged or captive animals."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from instar.inputs.problems import InputError, Problems, refuse
from instar.model import arrays as xp
from instar.model import sense
from instar.model.arrays import Array, pytree
from instar.model.forms.likelihoods import LIKELIHOODS
from instar.model.grid import AREA, AXES, CATEGORY, SEASON, YEAR
from instar.model.history import History
from instar.model.observations.dataset import DATA, Dataset, Observations, Placement, Setting, Term
from instar.model.processes import biology
from instar.model.quantities import expressions as ex
from instar.model.quantities.expressions import Expression
from instar.model.quantities.nodes import Bound, at_size
from instar.model.sections.growth import GrowthPart
from instar.model.settings import Key, NonNegative
from instar.model.sources import Rows

_MOST_STEPS = 1100
_UNROLLED_STEPS = 3


@pytree
class Steps:
    """The growth steps of some animals while at liberty, on axes (step, animal, 1).

    `taken` is 1 for a whole step, 0 once the animal has been recaptured, and between for part of a step.
    """

    taken: Array
    increment: Any
    spread: Bound
    moult_probability: Any


@pytree
class Journey:
    rows: Array
    release_size: Array
    half_class: Array
    steps: Steps

    def moments(self) -> tuple[Array, Array]:
        """The mean and variance of the total increment."""

        def step(carry: tuple[Array, Array], now: Steps) -> tuple[tuple[Array, Array], None]:
            size, variance = carry
            increment = at_size(now.increment, size)
            own = now.spread.option(size).variance(size, increment)
            moulting = 1.0 if now.moult_probability is None else at_size(now.moult_probability, size)
            own = moulting * (own + (1 - moulting) * increment**2)
            # An animal that has grown more than average so far will now grow less, which shrinks the variance.
            larger, smaller = (at_size(now.increment, size + side * self.half_class) for side in (1, -1))
            carried = 1 + now.taken * moulting * (larger - smaller) / (2 * self.half_class)
            return (size + now.taken * moulting * increment, variance * carried**2 + now.taken * own), None

        count = len(self.steps.taken)
        start = (self.release_size, 0 * self.release_size)
        (size, variance), _ = xp.scan(step, start, self.steps, count, unroll=count <= _UNROLLED_STEPS)
        return (size - self.release_size)[:, 0], variance[:, 0]


@pytree
class Increments(Term):
    journeys: tuple[Journey, ...]
    likelihood: Bound
    measurement_sd: Array
    given_sd: Array
    """Each row's own sd on the likelihood's scale, in place of the spread of growth."""

    def _moments(self) -> tuple[Array, Array]:
        means, variances = zip(*(journey.moments() for journey in self.journeys), strict=True)
        mean, variance = means[0], variances[0]
        if len(means) > 1:
            order = xp.concatenate([journey.rows for journey in self.journeys]).argsort()
            mean, variance = (xp.take(xp.concatenate(each), order) for each in (means, variances))
        if self.given_sd is not None:
            return mean, self.given_sd
        sd = xp.sqrt(variance if self.measurement_sd is None else variance + self.measurement_sd[:, 0] ** 2)
        likelihood = self.likelihood.option()
        return mean, sd if likelihood.option_name in ("normal", "gamma") else likelihood.sd_from_cv(
            sd / mean, mean
        )

    def predicted(self, history: History) -> Array:
        return self._moments()[0]

    def cost(self, history: History) -> Array:
        return self.weight * self.likelihood.option().cost(self.observed, *self._moments())

    def sample(self, random: np.random.Generator, history: History) -> np.ndarray:
        mean, sd = self._moments()
        return self.likelihood.option().sample(random, mean, sd / np.sqrt(self.information))

    def details(self, history: History) -> dict[str, np.ndarray]:
        mean, sd = self._moments()
        sd = sd / np.sqrt(self.information)
        residual = self.likelihood.option().residual(self.observed, mean, sd)
        return {"observed": self.observed, "predicted": mean, "sd": sd, "residual": residual}


@dataclass(frozen=True)
class Liberty:
    """The year and season of each growth step that each animal goes through, on axes (step, animal)."""

    year: np.ndarray
    season: np.ndarray
    taken: np.ndarray
    years_at_liberty: np.ndarray
    recapture_year: np.ndarray
    unknown: tuple[int, ...]
    """The axes along which the data do not say where the steps lie."""


def _moment(rows: Rows, event: str, setting: Setting) -> np.ndarray:
    """How many growth steps of the model's years come before each release or recapture.

    Animals are handled at the season's fishing step, or at its start if it has none.
    """
    growing = [[isinstance(step, biology.Growth) for step in season.steps] for season in setting.seasons]
    earlier = np.cumsum([0, *map(sum, growing)])
    within = [
        earlier[i] + sum(growing[i][: season.fishing_step or 0]) for i, season in enumerate(setting.seasons)
    ]
    season = rows.one_member(SEASON, f"{event}_season", ". Add it, or give 'years_at_liberty'")
    return rows.year_positions(f"{event}_year", year_after=True) * earlier[-1] + np.array(within)[season]


def _year_of_return(rows: Rows, years_free: np.ndarray, day_first: bool | None) -> np.ndarray:
    """The year in which each row became known, so that a retrospective run can leave it out; NaN if none.

    These columns do not bear on the fit, so a cell that cannot be read only leaves its row without a year.
    """
    found = np.full(len(rows), np.nan)
    for column in ("recapture_year", "recapture_date", "release_date", "release_year", "year", "date"):
        if not rows.table.has(column) or not np.isnan(found).any():
            continue
        rows.has(column)
        if column.endswith("date"):
            readings = [rows.table.dates(column, Problems(), day_first=each) for each in (day_first, True)]
            when = np.where(np.isnan(readings[0]), readings[1], readings[0])
        else:
            years = rows.table.years(column, Problems(), near=rows.grid.last_year)
            when = np.where(years < 0, np.nan, years)
        later = 0 if column.startswith("recapture") else years_free
        found = np.where(np.isnan(found), np.floor(when + later + 1e-9), found)
    return found


def size_column(rows: Rows, event: str, *others: str) -> str:
    """The column of sizes at release or recapture, which may be called a length or a width."""
    if found := next((name for name in (f"{event}_size", *others) if rows.has(name)), None):
        column = found
    else:
        words = ("size", "length", "width")
        names = [name for word in words for name in (f"{event}_{word}", f"{word}_at_{event}")]
        column = rows.choose(names[0], otherwise=names[1:], unit=rows.units.size)
    sense.check_unit(rows, column, rows.units.size, "Convert it, or correct units.size.")
    return column


def read_liberty(
    rows: Rows, setting: Setting, *, counted_in_moults: bool = False, day_first: bool | None = None
) -> Liberty:
    grid, problems = setting.context.grid, rows.problems
    seasons = [
        i
        for i, season in enumerate(setting.seasons)
        for step in season.steps
        if isinstance(step, biology.Growth)
    ]
    start, unknown = np.full(len(rows), grid.run_in * len(seasons)), [YEAR, SEASON]
    recapture_year = np.full(len(rows), np.nan)
    if rows.has("recapture_year") and not counted_in_moults:
        recapture_year = rows.years("recapture_year").astype(float)
    if counted_in_moults:
        steps = rows.numbers("moults", minimum=1, whole=True) if rows.has("moults") else np.ones(len(rows))
        column = "moults"
    elif rows.has("years_at_liberty"):
        steps, column = rows.numbers("years_at_liberty", positive=True) * len(seasons), "years_at_liberty"
    elif any([rows.has("release_date"), rows.has("recapture_date")]):
        released, caught = (
            rows.table.dates(f"{e}_date", problems, day_first=day_first) for e in ("release", "recapture")
        )
        steps, column, recapture_year = (caught - released) * len(seasons), "recapture_date", np.floor(caught)
    elif not rows.has("recapture_year") and rows.has("days_at_liberty"):
        steps, column = (
            rows.numbers("days_at_liberty", positive=True) / 365.25 * len(seasons),
            "days_at_liberty",
        )
    else:
        if not rows.has("release_year"):
            hint = "years_at_liberty; release_date and recapture_date; or release_year and recapture_year"
            raise refuse(rows.table.name, f"the time at liberty is missing. Give the columns {hint}")
        start, unknown, column = _moment(rows, "release", setting), [], "recapture_year"
        steps = (_moment(rows, "recapture", setting) - start).astype(float)
    if unknown and (dated := next((c for c in ("release_year", "year") if rows.has(c)), None)):
        start, unknown = (rows.years(dated) - grid.years[0]) * len(seasons), [SEASON]
    if np.isnan(recapture_year).any():
        years_free = 0 * steps if counted_in_moults else steps / len(seasons)
        recapture_year = _year_of_return(rows, years_free, day_first)
    rows.table.report(
        (steps <= 0) & rows.placed,
        column,
        "but the model has no growth between release and recapture.",
        problems,
    )
    rows.table.report(
        steps > _MOST_STEPS, column, f"which is more than {_MOST_STEPS} steps of growth.", problems
    )
    steps = np.clip(np.nan_to_num(steps), 1e-9, _MOST_STEPS)
    order = np.arange(int(np.ceil(steps.max() - 1e-9)) or 1)[:, None]
    year, position = np.divmod(start + np.minimum(order, np.ceil(steps - 1e-9) - 1).astype(int), len(seasons))
    return Liberty(
        np.clip(year, 0, len(grid.years) - 1),
        np.array(seasons)[position],
        np.clip(steps - order, 0, 1),
        np.full(len(rows), np.nan) if counted_in_moults else steps / len(seasons),
        recapture_year,
        tuple(unknown),
    )


class GrowthData(Observations):
    def idle(self) -> dict[str, str]:
        return {"season": "animals go through every growth step of their time at liberty"}

    def require_growth(self, key: Key, setting: Setting) -> None:
        if "growth" in setting.faulty:
            raise InputError()
        if not setting.growth:
            raise refuse(str(key), "the model has no growth, so no likelihood would use these data")


class _IncrementData(GrowthData):
    every_animal_moults: ClassVar[bool]

    likelihood: Any = Field("normal", description="The distribution of an increment about its mean.")
    measurement_sd: NonNegative = Field(None, description="The sd of the error in a measured increment.")

    def liberty(self, rows: Rows, setting: Setting) -> Liberty:
        raise NotImplementedError

    def _journey(
        self,
        part: GrowthPart,
        chosen: np.ndarray,
        sizes: np.ndarray,
        liberty: Liberty,
        placement: Placement,
        key: Key,
        setting: Setting,
    ) -> Journey:
        context, grid = setting.context, setting.context.grid
        if part.increment is None or part.spread is None or part.spread_inputs is None:
            raise refuse(str(key), "growth is a supplied matrix here, so no likelihood would use these data")
        skips = part.settings.moult_probability is not None or part.settings.terminal_moult
        moults = skips and not self.every_animal_moults
        expressions = [
            part.increment,
            *part.spread_inputs.values(),
            *([part.moult_probability] if moults else []),
        ]
        identity = ex.identities(*expressions)
        growing = np.unique(
            [
                s
                for s, season in enumerate(setting.seasons)
                if any(isinstance(p, biology.Growth) for p in season.steps)
            ]
        )
        identity = ex.without_repeats(identity if identity.shape[SEASON] == 1 else identity[:, growing])
        for axis in liberty.unknown:
            if identity.shape[axis] > 1:
                columns = (
                    "release_year"
                    if axis == YEAR
                    else "release and recapture years and seasons, and no time at liberty"
                )
                raise refuse(
                    str(key), f"growth differs by {AXES[axis]}, so these data need columns for the {columns}"
                )
        here = placement[chosen]
        for axis, masks in ((AREA, here.areas), (CATEGORY, here.categories)):
            for mask in np.unique(masks, axis=0) if identity.shape[axis] > 1 else ():
                if ex.without_repeats(identity.compress(mask, axis=axis)).shape[axis] > 1:
                    covered = grid.describe(axis, mask)
                    raise refuse(
                        str(key), f"growth differs within '{covered}', so each row must name its {AXES[axis]}"
                    )
        area, category = here.first_cells[2:]
        cells = (
            liberty.year[:, chosen],
            liberty.season[:, chosen],
            area[None],
            category[None],
            grid.class_of(sizes[chosen])[None],
        )

        def node(expression: Expression) -> Any:
            return context.node_of_size(ex.at_cells(expression, cells))

        steps = Steps(
            liberty.taken[:, chosen, None],
            node(part.increment),
            Bound(part.spread, {name: node(each) for name, each in part.spread_inputs.items()}),
            node(part.moult_probability) if moults else None,
        )
        half_class = np.array([min(np.diff(grid.edges).min(), sizes[chosen].min()) / 2])
        return Journey(np.flatnonzero(chosen).astype(np.int32), sizes[chosen, None], half_class, steps)

    def build(self, rows: Rows, key: Key, setting: Setting) -> Dataset:
        context, grid = setting.context, setting.context.grid
        self.require_growth(key, setting)
        before = len(context.problems)
        likelihood = LIKELIHOODS.parse(self.likelihood, key / "likelihood", context.problems)
        sizes = rows.numbers(size_column(rows, "release", "size"), positive=True)
        column = size_column(rows, "recapture", "increment")
        if self.weight:
            rows.count_as_own("growth")
        start = sizes if column == "recapture_size" else 0.0
        observed = rows.numbers(column, positive=column == "recapture_size") - start
        if likelihood.needs_positive:
            rows.table.report(
                observed <= 0, column, "but this likelihood needs an increment above 0.", rows.problems
            )
        outside = (sizes < grid.edges[0] / 4) | (sizes > 2 * grid.edges[-1])
        rows.table.report(
            outside,
            rows.first_of("release_size", "size"),
            "which is far outside the size classes.",
            rows.problems,
        )
        liberty = self.liberty(rows, setting)
        areas, categories = (
            self.members(rows, axis, key, context, needed=False) for axis in (AREA, CATEGORY)
        )
        moulting = np.any(
            [
                part.categories
                & ~(
                    part.settings.terminal_moult & np.array([c.maturity == "mature" for c in grid.categories])
                )
                for part in setting.growth
            ],
            axis=0,
        )
        categories = np.where(
            (categories & moulting).any(1, keepdims=True), categories & moulting, categories
        )
        placement = Placement(
            grid,
            liberty.year[0],
            liberty.season[0][:, None] == np.arange(len(grid.seasons)),
            areas,
            categories,
        )
        given_sd = rows.numbers("sd", positive=True) if rows.has("sd") else None
        if given_sd is not None and self.measurement_sd is not None:
            context.problems.add(str(key / "measurement_sd"), "the column 'sd' already gives the whole error")
        weight = self.weights(rows)
        if len(context.problems) > before:
            raise InputError()
        whose = np.array([(categories & part.categories).any(1) for part in setting.growth])
        for row in np.flatnonzero(whose.sum(0) > 1)[:3]:
            context.problems.add(
                rows.table.place(row), "the categories of this row grow differently. Name its sex"
            )
        journeys = tuple(
            self._journey(part, chosen, sizes, liberty, placement, key, setting)
            for part, chosen in zip(setting.growth, whose, strict=True)
            if chosen.any()
        )
        recipe = context.parts(likelihood, key / "likelihood")[0]
        term = Increments(
            observed,
            weight,
            journeys,
            Bound(recipe, {}),
            placement.node(self, "measurement_sd", key, context),
            given_sd,
        )
        table = rows.table
        labels = {"row": table.lines, "area": placement.names(AREA), "group": placement.names(CATEGORY)}
        labels |= {"release_size": sizes, "years_at_liberty": liberty.years_at_liberty}
        return Dataset(
            self.option_name,
            term,
            "tags",
            liberty.recapture_year,
            labels,
            table.place,
            lambda increments: (table.with_columns({column: start + increments}), {}),
        )


@DATA.member("tag_increments")
class TagIncrements(_IncrementData):
    """The increment between release and recapture, with the mean and variance of the growth steps between them.

    Columns: release_size, recapture_size (or increment), sex, and the time at liberty. That is given by
    release_year, release_season, recapture_year and recapture_season; by years_at_liberty or days_at_liberty; or
    by release_date and recapture_date. An `sd` column replaces the spread of growth. An animal keeps its category
    and area while at liberty.
    """

    every_animal_moults = False
    day_first: bool | None = Field(None, description="Needed only if the dates leave it in doubt.")

    def liberty(self, rows: Rows, setting: Setting) -> Liberty:
        return read_liberty(rows, setting, day_first=self.day_first)


@DATA.member("moult_increments")
class MoultIncrements(_IncrementData):
    """The increment of an animal that is known to have moulted.

    Columns: size, increment, sex; optionally moults (1 by default), and an `sd` that replaces the spread of growth.
    """

    every_animal_moults = True

    def liberty(self, rows: Rows, setting: Setting) -> Liberty:
        return read_liberty(rows, setting, counted_in_moults=True)
