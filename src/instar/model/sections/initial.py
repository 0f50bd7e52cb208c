"""The state of the stock at the start."""

from dataclasses import field, replace
from typing import Any

import numpy as np
from pydantic import Field

from instar.inputs.problems import refuse, suggest
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree
from instar.model.equilibrium import Shape, equilibrium
from instar.model.grid import AREA, CATEGORY, SEASON, SIZE, YEAR
from instar.model.population import spawning_output
from instar.model.quantities import expressions as ex
from instar.model.quantities.context import Context
from instar.model.quantities.expressions import Expression
from instar.model.quantities.nodes import call
from instar.model.rates import Rates
from instar.model.sections.fleets import FleetPlan
from instar.model.settings import NON_NEGATIVE, Family, Key, NonNegative, Option, Positive


@pytree
class Start:
    """Given numbers; or the equilibrium under some fishing rates; or, with neither, the unfished one."""

    numbers: Array = None
    rates: dict[str, Array] | None = None
    recruitment: Array = None
    is_total: bool = field(default=False, metadata={"static": True})
    """Whether `recruitment` is that of all areas, which share it as they do the usual mean."""

    def state(self, first_year: Rates, shape: Shape) -> tuple[Array, Array]:
        """Numbers, and the spawning output of earlier years. Not for an unfished start."""
        if self.recruitment is not None:
            usual = first_year.recruitment.mean
            shares = usual / usual.sum(AREA, keepdims=True) if self.is_total else 1.0
            first_year = first_year.with_recruitment(mean=self.recruitment * shares)
        if self.rates is not None:
            return equilibrium(first_year.unfished().with_fleets(rate=self.rates), shape)[:2]
        numbers = xp.broadcast_to(self.numbers[0, 0], shape)
        if first_year.recruitment.relation is None:
            return numbers, None
        return numbers, spawning_output(first_year, numbers)


class Initial(Option):
    def build(
        self, fleets: dict[str, FleetPlan], key: Key, context: Context
    ) -> tuple[Start, dict[str, Expression]]:
        """The start, and each fleet's rate during any run-in."""
        raise NotImplementedError


INITIAL_STATES: Family[Initial] = Family("initial state")


@INITIAL_STATES.member("unfished")
class Unfished(Initial):
    """N = N A + R: the equilibrium of the first year's biology with mean recruitment and no fishing."""

    def build(
        self, fleets: dict[str, FleetPlan], key: Key, context: Context
    ) -> tuple[Start, dict[str, Expression]]:
        return Start(), {}


@INITIAL_STATES.member("fished")
class Fished(Initial):
    """The equilibrium under constant fishing, followed by a run-in (Punt and Kennedy 1997).

    The run-in years come before the first year. Fishing stays the same in them, but they may have recruitment
    deviations, so that the first year need not be in equilibrium.
    """

    example = {"rates": {"pots": 0.1}, "run_in": 3}
    rates: dict[str, Any] = Field(description="By fleet: its exploitation rate or F in each of its seasons.")
    run_in: int = Field(
        0, ge=0, le=200, description="The number of years between the equilibrium and the first year."
    )
    recruitment: Positive = Field(
        None, description="Takes the place of `recruitment.mean` in the equilibrium, but not in the run-in."
    )

    def build(
        self, fleets: dict[str, FleetPlan], key: Key, context: Context
    ) -> tuple[Start, dict[str, Expression]]:
        rates: dict[str, Expression] = {}
        for name, raw in self.rates.items():
            place = key / "rates" / name
            if name not in fleets or not fleets[name].seasons:
                fishing = [each for each, plan in fleets.items() if plan.seasons]
                raise refuse(str(place), f"there is no fishing fleet '{name}'. {suggest(name, fishing)}")
            scope = np.asarray(fleets[name].active.any(YEAR, keepdims=True))
            rate = context.require_constant_over(
                context.fitted(context.read(raw, place), NON_NEGATIVE, scope), YEAR, SIZE
            )
            rates[name] = ex.product(rate, ex.constant(scope, place, "structure"))
        start = Start(rates={name: context.node(rate) for name, rate in rates.items()})
        if self.recruitment is None:
            return start, rates
        recruits = context.quantity(self, "recruitment", key)
        is_total = context.written(("recruitment", "area_share")) is not None
        context.require_constant_over(recruits, YEAR, SEASON, CATEGORY, SIZE, *[AREA] * is_total)
        return replace(start, recruitment=context.node(recruits), is_total=is_total), rates


def _scaled_to_total(relative: Array, total: Array, areas: Array) -> Array:
    return total * relative / (relative * areas).sum()


@INITIAL_STATES.member("free")
class Free(Initial):
    """N is given or estimated for every class. Estimates usually need a `smoothness` penalty.

    For a stock-recruit relation, earlier years are taken to have spawned as much as the first.
    """

    example = {"numbers": 1000.0}
    numbers: NonNegative = Field(description="Such as { start = 1000, each = ['category', 'size'] }.")
    total: Positive = Field(None, description="If given, `numbers` are only relative, and add up to this.")

    def build(
        self, fleets: dict[str, FleetPlan], key: Key, context: Context
    ) -> tuple[Start, dict[str, Expression]]:
        given = context.require_constant_over(context.quantity(self, "numbers", key), YEAR, SEASON)
        numbers = context.node(ex.product(given, ex.constant(context.grid.exists, key, "structure")))
        if self.total is not None:
            total = context.require_constant_over(context.quantity(self, "total", key), *range(5))
            areas = np.ones((1, 1, len(context.grid.areas), 1, 1))
            numbers = call(_scaled_to_total, relative=numbers, total=context.node(total), areas=areas)
        return Start(numbers=numbers), {}
