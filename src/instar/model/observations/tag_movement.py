"""Where tagged animals were recaptured, given that they were."""

from typing import Any

import numpy as np
from pydantic import Field

from instar.inputs.problems import InputError, refuse
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree, static
from instar.model.grid import AREA, AXES, CATEGORY, SEASON, SIZE, on_axis
from instar.model.history import History, Points, Seasons
from instar.model.observations.dataset import DATA, Dataset, Observations, Setting, Term
from instar.model.observations.tagged_animals import (
    MOST_YEARS,
    Clock,
    Schedule,
    at_times,
    follow,
    shared_as_the_stock,
    stock_hazards,
    usual_points,
)
from instar.model.processes import biology
from instar.model.quantities.tabulated import classes
from instar.model.rates import Part
from instar.model.settings import Key, NonNegative
from instar.model.sources import Rows

_OFFSET = 1e-10


@pytree
class Recaptures(Term):
    """`observed` holds counts on axes (batch, area). A batch's animals differ only in where they were caught."""

    fleet: str = static()
    part: Part = static()
    seasons: Seasons = static()
    """Those with recaptures, which the second array of `recaptured` counts through."""
    release_points: Points | None = static()
    """Given if a batch covers several categories, among which it is shared as the stock is."""
    released: Array
    release_time: tuple[Array, Array]
    recaptured: tuple[Array, Array]
    schedule: Schedule
    reporting: Array

    def _survivors(self, history: History) -> Array:
        numbers = self.released
        if self.release_points is not None:
            stock = history.numbers(tuple(range(len(self.release_points))), self.release_points)
            numbers = shared_as_the_stock(numbers, at_times(stock, *self.release_time), (1, 2, 3))
        return follow(numbers, self.schedule, history.realised(), stock_hazards(history))[0]

    def predicted(self, history: History) -> Array:
        chance = history.chance_of_capture(self.fleet, self.part, self.seasons)
        if self.reporting is not None:
            chance = chance * xp.along(self.reporting, SEASON, self.seasons)
        caught = (self._survivors(history) * at_times(chance, *self.recaptured)).sum((2, 3))
        return self.observed.sum(-1, keepdims=True) * xp.ratio(caught, caught.sum(-1, keepdims=True))

    def cost(self, history: History) -> Array:
        gap = xp.log((self.observed + _OFFSET) / (self.predicted(history) + _OFFSET))
        return self.weight[:, None] * self.observed * gap

    def sample(self, random: np.random.Generator, history: History) -> np.ndarray:
        total = self.observed.sum(-1, keepdims=True)
        animals = np.maximum(np.rint(total[:, 0] * self.information), 1).astype(np.int64)
        return random.multinomial(animals, self.predicted(history) / total) * total / animals[:, None]

    def details(self, history: History) -> dict[str, np.ndarray]:
        predicted = self.predicted(history)
        variance = predicted * (1 - predicted / self.observed.sum(-1, keepdims=True))
        sd = np.sqrt(np.maximum(variance, 1e-12) / self.information[:, None])
        residual = (self.observed - predicted) / sd
        return {"observed": self.observed, "predicted": predicted, "sd": sd, "residual": residual}


@DATA.member("tag_movement")
class TagMovement(Observations):
    """The area of recapture is multinomial, given that it took place and when (McGarvey and others 2010).

    P(area) ∝ Σ n c r. A tagged animal moves, grows, changes category and dies like any other, which gives n;
    c is its chance of capture by the fleet, and r of being reported. The number released does not enter, nor
    do tag loss and reporting where they are the same in all areas. Animals are released after the season's
    fishing step, or at its start if it has none.
    Columns: release_year, release_season, release_area, release_size, sex (or category), recapture_year,
    recapture_season, recapture_area, and `count` unless each row is one animal.
    """

    fleet: str = Field(description="The fleet that recaptured them.")
    part: Part = Field("total", description="The part of its catch from which tags are returned.")
    reporting: NonNegative = Field(None, description="The relative rate of reporting, by area, say.")

    def build(self, rows: Rows, key: Key, setting: Setting) -> Dataset:
        context, grid = setting.context, setting.context.grid
        if not any(isinstance(step, biology.Movement) for each in setting.seasons for step in each.steps):
            raise refuse(str(key), "the model has no movement, so no likelihood would use these data")
        if grid.by_age:
            raise refuse(str(key), "these data need classes that are sizes")
        if self.season or self.area:
            raise refuse(str(key), "give the season and area of release and of recapture as columns")
        plan, before = setting.fleet(self.fleet, key / "fleet"), len(context.problems)
        events = ("release", "recapture")
        year = np.array([rows.year_positions(f"{event}_year") for event in events])
        season, area = (
            np.array([rows.one_member(axis, f"{event}_{AXES[axis]}") for event in events])
            for axis in (SEASON, AREA)
        )
        categories = self.members(rows, CATEGORY, key, context)
        size_class = classes(rows, "release_size", categories)
        count = rows.numbers("count", minimum=0) if rows.has("count") else np.ones(len(rows))
        weight = self.weights(rows)

        clock, handled = Clock(setting.seasons), usual_points(setting.seasons) - 1
        time = clock(year, season, handled[season])
        fished = np.broadcast_to(plan.active.any((CATEGORY, SIZE)), grid.shape[:3])[year[1], season[1]]
        possible = categories & grid.exists[0, 0, 0].T[size_class]
        for wrong, column, reason in (
            (
                time[1] <= time[0],
                "recapture_year",
                "but the recapture must be in a season after the release.",
            ),
            (year[1] - year[0] > MOST_YEARS, "recapture_year", f"over {MOST_YEARS} years after release."),
            (
                ~fished.any(1) | (~fished[np.arange(len(rows)), area[1]] & (count > 0)),
                "recapture_area",
                f"but fleet '{self.fleet}' does not fish there then.",
            ),
            (~possible.any(1), "release_size", "which is outside the sizes of its category."),
        ):
            rows.table.report(wrong & rows.placed, column, reason, rows.problems)
        if len(context.problems) > before:
            raise InputError()

        alike = np.column_stack([*time, area[0], size_class, categories, weight])
        _, first, batch = np.unique(alike, axis=0, return_index=True, return_inverse=True)
        observed = np.zeros((len(first), len(grid.areas)))
        np.add.at(observed, (batch.ravel(), area[1]), count)
        for row in first[observed.sum(1) == 0][:3]:
            context.problems.add(rows.table.place(row), "no animal like this was recaptured. Remove the row")
        year, season, time, origin = year[:, first], season[:, first], time[:, first], area[0, first]
        years = year[0] + np.arange((year[1] - year[0]).max() + 1)[:, None]
        steps = clock.steps_in(years)
        released = np.zeros((len(first), *grid.shape[AREA:]))
        released[np.arange(len(first)), origin, :, size_class[first]] = possible[first]
        seasons, position = np.unique(season[1], return_inverse=True)
        shared = possible.sum(1).max() > 1
        term = Recaptures(
            observed,
            weight[first],
            self.fleet,
            self.part,
            tuple(seasons.tolist()),
            tuple((max(point, 0),) for point in handled.tolist()) if shared else None,
            released,
            (year[0].astype(np.int32), season[0].astype(np.int32)),
            (year[1].astype(np.int32), position.astype(np.int32)),
            Schedule(
                np.minimum(years, len(grid.years) - 1).astype(np.int32),
                (steps > time[0, :, None]) & (steps < time[1, :, None]),
            ),
            context.setting(self, "reporting", key, on_axis(SEASON, np.isin(range(len(handled)), seasons))),
        )
        table, names = rows.table.select(first), np.array(grid.areas, dtype=object)
        midpoints = np.broadcast_to(grid.midpoints[0, 0, 0], grid.shape[CATEGORY:])
        labels = {
            "row": table.lines,
            "area": names[origin],
            "release_size": midpoints[categories[first].argmax(1), size_class[first]],
            "years_at_liberty": year[1] - year[0] + (season[1] - season[0]) / len(handled),
        }
        labels = {name: column[:, None] for name, column in labels.items()}
        labels["group"] = names[origin, None] + " to " + names

        def rewrite(counts: np.ndarray) -> tuple[Any, dict[str, Any]]:
            batch, area = np.nonzero(counts)
            return table.select(batch).with_columns(
                {"recapture_area": names[area], "count": counts[batch, area]}
            ), {}

        return Dataset(
            self.option_name, term, "tags", grid.years[year[1]].astype(float), labels, table.place, rewrite
        )
