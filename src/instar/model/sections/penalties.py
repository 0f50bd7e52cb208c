"""Penalties that keep estimates smooth or balanced."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from instar.inputs.problems import refuse
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree, static
from instar.model.grid import AXES, CATEGORY, SEASON, YEAR, on_axis
from instar.model.history import History
from instar.model.quantities import expressions as ex
from instar.model.quantities.context import Context
from instar.model.settings import ANY, Family, Key, Labels, Option


class Penalty(Option):
    weight: float = Field(ge=0)

    def build(self, key: Key, context: Context) -> Any:
        """A pytree whose `cost(history)` gives the terms that are added to the objective."""
        raise NotImplementedError


PENALTIES: Family[Penalty] = Family("penalty")


@pytree
class _Differences:
    axis: int = static()
    order: int = static()
    log: bool = static()
    values: Array
    weight: Array

    def cost(self, history: History) -> Array:
        values = xp.broadcast_to(self.values, self.weight.shape)
        values = (xp.log(values) if self.log else values).swapaxes(0, self.axis)
        for _ in range(self.order):
            values = values[1:] - values[:-1]
        return self.weight.swapaxes(0, self.axis)[self.order :] * values**2


@PENALTIES.member("smoothness")
class Smoothness(Penalty):
    """weight × Σ d², where d are the differences of a quantity between neighbouring sizes, years or seasons.

    A series that several areas or categories share counts once.
    """

    example = {"of": "fleets.pots.selectivity", "weight": 2.0}
    of: str = Field(description="The name or key of a quantity, such as 'initial.numbers'.")
    along: Literal["size", "year", "season"] = "size"
    order: int = Field(
        1, ge=0, le=3, description="1 for differences, 2 for curvature, 0 for the values themselves."
    )
    scale: Literal["log", "linear"] = "log"
    categories: Labels = Field([], description="By default, all.")

    def build(self, key: Key, context: Context) -> _Differences:
        grid, axis = context.grid, AXES.index(self.along)
        expression = context.read(self.of, key / "of")
        shape = ex.shape_of(expression)
        scope = grid.exists & on_axis(CATEGORY, context.scope(CATEGORY, self.categories, key / "categories"))
        scope = scope & on_axis(YEAR, grid.years <= grid.last_year) & context.in_use(expression)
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
        return _Differences(axis, self.order, self.scale == "log", context.node(fitted), weight)


@pytree
class _SexBalance:
    male: Array
    female: Array
    weight: Array

    def cost(self, history: History) -> Array:
        recruitment = history.rates.recruitment
        recruits = history.recruits() * recruitment.split.mean(SEASON, keepdims=True)
        return self.weight * xp.log((recruits * self.male).sum() / (recruits * self.female).sum()) ** 2


@PENALTIES.member("recruit_sex_ratio")
class RecruitSexRatio(Penalty):
    """weight × ln(male recruits / female recruits)², where each is the total over the model's years."""

    example = {"weight": 10.0}

    def build(self, key: Key, context: Context) -> _SexBalance:
        years = on_axis(YEAR, context.grid.is_reported)
        male, female = (
            years * on_axis(CATEGORY, context.scope(CATEGORY, [sex], key)) * 1.0 for sex in ("male", "female")
        )
        return _SexBalance(male, female, np.array([self.weight]))
