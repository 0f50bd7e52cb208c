"""Penalties that keep estimates smooth or balanced."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from instar.inputs.problems import Problems, refuse, suggest
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree, static
from instar.model.forms.priors import normal_cost
from instar.model.grid import AXES, CATEGORY, SEASON, SIZE, YEAR, on_axis
from instar.model.history import History
from instar.model.processes.biology import Recruitment
from instar.model.quantities import expressions as ex
from instar.model.quantities.context import Context
from instar.model.quantities.nodes import Lookup
from instar.model.sections.seasons import read_seasons
from instar.model.settings import ANY, Family, Key, Label, Labels, NonNegative, Option, Positive
from instar.model.years import within, year_ranges


class Penalty(Option):
    weight: float = Field(ge=0, description="Multiplies the penalty.")

    def build(self, key: Key, context: Context) -> Any:
        """A pytree whose `cost(history)` gives the terms that are added to the objective."""
        raise NotImplementedError


PENALTIES: Family[Penalty] = Family("penalty")


@pytree
class _Differences:
    axis: int = static()
    order: int = static()
    log: bool = static()
    only: str | None = static()
    values: Array
    weight: Array

    def cost(self, history: History) -> Array:
        values = xp.broadcast_to(self.values, self.weight.shape)
        values = (xp.log(values) if self.log else values).swapaxes(0, self.axis)
        for _ in range(self.order):
            values = values[1:] - values[:-1]
        if self.only is not None:
            values = xp.minimum(values, 0.0) if self.only == "falls" else xp.maximum(values, 0.0)
        return self.weight.swapaxes(0, self.axis)[self.order :] * values**2


@PENALTIES.member("smoothness")
class Smoothness(Penalty):
    """weight × Σ d², where d are the differences of a quantity between neighbouring sizes, years or seasons.

    Along size, a curve that several years, seasons, areas or categories share counts once.
    """

    example = {"of": "fleets.pots.selectivity", "weight": 2.0}
    of: str = Field(description="The name or key of a quantity, such as 'initial.numbers'.")
    along: Literal["size", "year", "season"] = Field(
        "size", description="The axis on which differences are taken."
    )
    order: int = Field(
        1, ge=0, le=3, description="1 for differences, 2 for curvature, 0 for the values themselves."
    )
    scale: Literal["log", "linear"] = Field(
        "log", description="Whether they are differences of the quantity's logarithm or of itself."
    )
    only: Literal["falls", "rises"] | None = Field(
        None, description="Counts differences of one sign: 'falls' keeps an ogive rising."
    )
    categories: Labels = Field([], description="By default, all.")

    def build(self, key: Key, context: Context) -> _Differences:
        grid, axis = context.grid, AXES.index(self.along)
        expression = context.read(self.of, key / "of")
        shape = ex.shape_of(expression)
        scope = grid.exists & on_axis(CATEGORY, context.scope(CATEGORY, self.categories, key / "categories"))
        last = grid.last_written + context.years_ahead(expression.key)
        scope = scope & on_axis(YEAR, grid.years <= last) & context.in_use(expression)
        if shape[axis] <= self.order or not scope.any():
            raise refuse(str(key / "of"), f"'{self.of}' is not an estimate that varies by {self.along}")
        counted = ex.collapse(scope, shape).copy().swapaxes(0, axis)
        for _ in range(self.order):
            counted[1:], counted[0] = counted[1:] & counted[:-1], False
        fitted = context.fitted(expression, ANY, scope)
        if axis == 4:
            identity = np.broadcast_to(ex.identities(fitted), shape[:4])
            series = np.where(counted.swapaxes(0, axis).any(-1), identity, -1)
            first = np.isin(np.arange(series.size), np.unique(series, return_index=True)[1]).reshape(
                series.shape
            )
            counted = counted & first[..., None].swapaxes(0, axis)
        weight = self.weight * counted.swapaxes(0, axis)
        return _Differences(axis, self.order, self.scale == "log", self.only, context.node(fitted), weight)


@pytree
class _SexBalance:
    male: Array
    female: Array
    weight: Array

    def cost(self, history: History) -> Array:
        rates = history.rates
        seasons = tuple(season for season, _ in rates.calendar.steps_of(Recruitment))
        split = xp.along(rates.recruitment.split, SEASON, seasons)
        recruits = history.recruits() * split.mean(SEASON, keepdims=True)
        return self.weight * xp.log((recruits * self.male).sum() / (recruits * self.female).sum()) ** 2


@PENALTIES.member("recruit_sex_ratio")
class RecruitSexRatio(Penalty):
    """weight × ln(male recruits / female recruits)², where each is the total over the model's years."""

    example = {"weight": 10.0}

    def build(self, key: Key, context: Context) -> _SexBalance:
        years = on_axis(YEAR, context.grid.is_written)
        male, female = (
            years * on_axis(CATEGORY, context.scope(CATEGORY, [sex], key)) * 1.0 for sex in ("male", "female")
        )
        return _SexBalance(male, female, np.array([self.weight]))


@pytree
class _SquaredMean:
    values: Array
    weight: Array

    def cost(self, history: History) -> Array:
        return self.weight * self.values.mean() ** 2


@PENALTIES.member("zero_mean")
class ZeroMean(Penalty):
    """weight × (the mean of the parameters in a quantity)², which softly makes deviations sum to zero."""

    example = {"of": "recruitment.deviations", "weight": 100.0}
    of: str = Field(description="The name or key of a quantity.")

    def build(self, key: Key, context: Context) -> _SquaredMean:
        leaves = ex.leaves(context.read(self.of, key / "of"))
        numbers = np.unique(np.concatenate([leaf.parameter.ravel() for leaf in leaves]))
        numbers = numbers[
            (numbers >= 0) & context.registry.is_used(numbers) & ~context.registry.is_added(numbers)
        ]
        if not len(numbers):
            raise refuse(str(key / "of"), f"'{self.of}' has no parameter that the model uses")
        return _SquaredMean(Lookup(context.registry.slots(numbers)), np.array([self.weight]))


@pytree
class _MeanRate:
    fleet: str = static()
    seasons: tuple[int, ...] = static()
    shares: Array
    effort: Array
    median: Array
    sd: Array
    weight: Array

    def cost(self, history: History) -> Array:
        mean = (history.rate(self.fleet, self.seasons) * self.shares).sum()
        if self.effort is not None:
            mean = mean / (xp.along(self.effort, SEASON, self.seasons) * self.shares).sum()
        return self.weight * normal_cost(xp.log(mean / self.median.reshape(1)), self.sd)


@PENALTIES.member("mean_rate")
class MeanRate(Penalty):
    """ln F̄ ~ Normal(ln median, sd), where F̄ is a fleet's mean rate in a season, over years and areas.

    With `effort`, F̄ is that mean over the mean effort of the same times, which is a catchability.
    """

    example = {"fleet": "pots", "median": 0.3, "sd": 1.0, "weight": 1.0}
    fleet: str = Field(description="The fleet whose exploitation rate or F is averaged.")
    season: Label | None = Field(
        None, description="By default the first with a fishing step, or with `weighting` all that have one."
    )
    categories: Labels = Field([], description="By default, all.")
    years: Label | None = Field(None, description="Such as '1990-2005'. By default, the model's years.")
    weighting: NonNegative = Field(
        None, description="How much each year, season and area counts in the mean. It cannot be estimated."
    )
    effort: NonNegative = Field(None, description="The fleet's effort, by year, season and area.")
    median: Positive = Field(description="The mean rate at which the penalty is least. It may be estimated.")
    sd: float = Field(gt=0, description="The sd of ln F̄.")

    def build(self, key: Key, context: Context) -> _MeanRate:
        grid, fleets = context.grid, context.written(("fleets",)) or {}
        if self.fleet not in fleets:
            raise refuse(
                str(key / "fleet"), f"there is no fleet '{self.fleet}'. {suggest(self.fleet, fleets)}"
            )
        written = context.written(("seasons",))
        seasons = read_seasons(written if isinstance(written, list) else [written], key, Problems())
        chosen = context.scope(SEASON, [self.season] if self.season else [], key / "season")
        chosen &= [season.fishing_step is not None for season in seasons]
        if not chosen.any():
            raise refuse(str(key / "season"), "this needs a season with a fishing step")
        years = grid.is_written
        if self.years is not None:
            years = years & within(grid.years, year_ranges(self.years, grid.last_written) or [])
        if not years.any():
            raise refuse(str(key / "years"), "expected some of the model's years, such as '1990-2005'")
        cells = on_axis(YEAR, years) * np.ones((1, 1, len(grid.areas), 1, 1))
        cells = cells * on_axis(CATEGORY, context.scope(CATEGORY, self.categories, key / "categories"))
        counted = tuple(np.flatnonzero(chosen).tolist()[: 1 if self.weighting is None else None])
        scope = (cells > 0) & on_axis(SEASON, np.isin(range(len(chosen)), counted))
        weighting, effort = (self._by_time(name, scope, key, context) for name in ("weighting", "effort"))
        if weighting is not None:
            cells = cells * xp.along(weighting, SEASON, counted) * on_axis(SEASON, np.ones(len(counted)))
        if not cells.any():
            raise refuse(str(key / "weighting"), "it is 0 in all of these years and seasons")
        median = context.require_constant_over(context.quantity(self, "median", key), *range(len(AXES)))
        sd, weight = np.array([[self.sd], [self.weight]])
        return _MeanRate(self.fleet, counted, cells / cells.sum(), effort, context.node(median), sd, weight)

    def _by_time(self, name: str, scope: np.ndarray, key: Key, context: Context) -> np.ndarray | None:
        if getattr(self, name) is None:
            return None
        given = context.require_constant_over(context.quantity(self, name, key, scope), CATEGORY, SIZE)
        values = context.node(given)
        if not isinstance(values, np.ndarray):
            raise refuse(str(key / name), "this cannot be estimated")
        return values
