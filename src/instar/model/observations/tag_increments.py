"""Growth increments of tagged or captive animals."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from instar.inputs.problems import InputError, refuse
from instar.model import arrays as xp
from instar.model import sense
from instar.model.arrays import Array, pytree
from instar.model.forms.likelihoods import LIKELIHOODS
from instar.model.grid import AREA, AXES, CATEGORY, SEASON, YEAR
from instar.model.history import History
from instar.model.observations.dataset import DATA, Dataset, Observations, Placement, Setting, Term
from instar.model.observations.platoons import PlatoonShares, in_each_platoon
from instar.model.observations.tag_tables import Liberty, check_increments, read_liberty, size_column
from instar.model.processes import biology
from instar.model.quantities import expressions as ex
from instar.model.quantities.expressions import Expression
from instar.model.quantities.nodes import Bound, at_size
from instar.model.sections.growth import GrowthPart
from instar.model.settings import Key, NonNegative
from instar.model.sources import Rows

_UNROLLED_STEPS, _TINY = 3, 1e-100
_WORTH_SAVING = 5000
"""Steps of all animals together."""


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


def _by_liberty(steps: np.ndarray) -> list[np.ndarray]:
    """The animals all together; or, if a few have far more growth steps than the rest, those apart.

    Every animal of a journey is taken through as many steps as the one that was at liberty for longest.
    """
    longest, counts = steps.max(), np.unique(steps)
    saved = np.array([(longest - count) * (steps <= count).sum() for count in counts])
    if saved.max() < max(_WORTH_SAVING, longest * len(steps) / 2):
        return [np.arange(len(steps))]
    is_short = steps <= counts[saved.argmax()]
    return [np.flatnonzero(is_short), np.flatnonzero(~is_short)]


def _of_mixture(residuals: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The standard normal residual under a mixture, from those under its parts."""
    from scipy.special import ndtr, ndtri

    below, above = ((shares * ndtr(side * residuals)).sum(0) for side in (1, -1))
    return np.sign(above - below) * ndtri(np.maximum(np.minimum(below, above), _TINY))


@pytree
class Increments(Term):
    journeys: tuple[Journey, ...]
    order: Array
    """Where each row is among the animals of all the journeys."""
    likelihood: Bound
    measurement_sd: Array
    given_sd: Array
    """Each row's own sd on the likelihood's scale, in place of the spread of growth."""
    platoons: PlatoonShares | None = None
    """Given if an increment is a mixture over platoons. The journeys then have each row once for each."""

    def _moments(self) -> tuple[Array, Array]:
        """The mean and the likelihood's sd, with the platoon as a first axis if there are any."""
        means, variances = zip(*(journey.moments() for journey in self.journeys), strict=True)
        mean, variance = means[0], variances[0]
        if len(means) > 1:
            mean, variance = (xp.take(xp.concatenate(each), self.order) for each in (means, variances))
        if self.platoons is not None:
            mean, variance = (each.reshape(-1, len(self.observed)) for each in (mean, variance))
        if self.given_sd is not None:
            return mean, self.given_sd
        sd = xp.sqrt(variance if self.measurement_sd is None else variance + self.measurement_sd[:, 0] ** 2)
        likelihood = self.likelihood.option()
        return mean, sd if likelihood.sd_scale == "natural" else likelihood.sd_from_cv(sd / mean, mean)

    def predicted(self, history: History) -> Array:
        mean = self._moments()[0]
        return mean if self.platoons is None else (self.platoons(history) * mean).sum(0)

    def cost(self, history: History) -> Array:
        cost = self.likelihood.option().cost(self.observed, *self._moments())
        if self.platoons is not None:
            cost = cost - xp.log(self.platoons(history) + _TINY)
            least = xp.stop_gradient(cost.min(0))
            cost = least - xp.log(xp.exp(least - cost).sum(0))
        return self.weight * cost

    def sample(self, random: np.random.Generator, history: History) -> np.ndarray:
        mean, sd = np.broadcast_arrays(*self._moments())
        if self.platoons is not None:
            drawn = random.multinomial(1, self.platoons(history).T).T
            mean, sd = (drawn * mean).sum(0), (drawn * sd).sum(0)
        return self.likelihood.option().sample(random, mean, sd / np.sqrt(self.information))

    def details(self, history: History) -> dict[str, np.ndarray]:
        mean, sd = self._moments()
        sd = sd / np.sqrt(self.information)
        likelihood = self.likelihood.option()
        residual = likelihood.residual(self.observed, mean, sd)
        if self.platoons is not None:
            shares, centres = self.platoons(history), likelihood.transform(mean)
            variance = (shares * (sd**2 + (centres - (shares * centres).sum(0)) ** 2)).sum(0)
            mean, sd, residual = (shares * mean).sum(0), np.sqrt(variance), _of_mixture(residual, shares)
        return {"observed": self.observed, "predicted": mean, "sd": sd, "residual": residual}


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

    def _journeys(
        self,
        part: GrowthPart,
        chosen: np.ndarray,
        sizes: np.ndarray,
        liberty: Liberty,
        placement: Placement,
        key: Key,
        setting: Setting,
    ) -> Iterator[tuple[np.ndarray, Journey]]:
        """Those of the chosen animals, each after its rows."""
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
        half_class = np.array(
            [min(np.diff(grid.for_categories(part.categories).edges).min(), sizes[chosen].min()) / 2]
        )
        counts = (liberty.taken[:, chosen] > 0).sum(0)
        for group in _by_liberty(counts):
            rows, count = np.flatnonzero(chosen)[group], counts[group].max()
            area, category = (each[group] for each in here.first_cells[2:])
            cells = (
                liberty.year[:count, rows],
                liberty.season[:count, rows],
                area[None],
                category[None],
                grid.class_of(sizes[rows], category)[None],
            )

            def node(expression: Expression, cells: Any = cells) -> Any:
                return context.node_of_size(ex.at_cells(expression, cells))

            steps = Steps(
                liberty.taken[:count, rows, None],
                node(part.increment),
                Bound(part.spread, {name: node(each) for name, each in part.spread_inputs.items()}),
                node(part.moult_probability) if moults else None,
            )
            yield rows, Journey(sizes[rows, None], half_class, steps)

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
        check_increments(rows, column, sizes, observed)
        sense.check_unused(rows, ("count", "n", "frequency"), "so each row is one animal. Repeat the rows")
        if likelihood.needs_positive:
            rows.table.report(
                observed <= 0, column, "but this likelihood needs an increment above 0.", rows.problems
            )
        outside = (sizes < grid.size_span[0] / 4) | (sizes > 2 * grid.size_span[1])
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
        repeated, within, platoons = in_each_platoon(
            placement, liberty, sizes, setting, known_to_moult=self.every_animal_moults
        )
        whose = np.array([(within.categories & part.categories).any(1) for part in setting.growth])
        for row in repeated[whose.sum(0) > 1][:3]:
            context.problems.add(
                rows.table.place(row), "the categories of this row grow differently. Name its sex"
            )
        found = [
            each
            for part, chosen in zip(setting.growth, whose, strict=True)
            if chosen.any()
            for each in self._journeys(part, chosen, sizes[repeated], liberty[repeated], within, key, setting)
        ]
        places = np.array([row for own, _ in found for row in own])
        recipe = context.parts(likelihood, key / "likelihood")[0]
        term = Increments(
            observed,
            weight,
            tuple(journey for _, journey in found),
            places.argsort().astype(np.int32),
            Bound(recipe, {}),
            placement.node(self, "measurement_sd", key, context),
            given_sd,
            platoons,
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
