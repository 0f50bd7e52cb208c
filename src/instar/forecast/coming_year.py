"""The coming year within a compiled path, where a stock is a vector and its fleets' response is a line."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from instar.forecast.basis import RateScale
from instar.forecast.future import Fished, Future
from instar.forecast.orders import Fishing
from instar.forecast.outcome import Outcome
from instar.forecast.prospects import PRECISION, Prospects, over_the_limit
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree, static

_MOST_STEPS = 100


@pytree
class Response:
    """The rates and catches with which the fleets carry out orders: base + amounts × slopes."""

    step: Fished = static()
    base: Array
    slopes: Array

    @classmethod
    def of(cls, fishing_for: Callable[[np.ndarray], Fishing], count: int, in_numbers: bool) -> "Response":
        """From what the fleets do for any `count` amounts, to which they must respond in proportion."""
        idle = fishing_for(np.zeros(count))
        slopes = [fishing_for(each).amounts() - idle.amounts() for each in np.eye(count)]
        return cls(idle.step(1, in_numbers), idle.amounts(), np.array(slopes))

    def __call__(
        self, future: Future, position: Array, multipliers: Array, state: Array, amounts: Array
    ) -> tuple[Array, Array]:
        """The year's row of outcomes, and the next state."""
        fishing = self.base + (amounts[:, None] * self.slopes).sum(0)
        vector = xp.concatenate([position.reshape(1), multipliers, fishing, state])
        found = xp.traced_once(self.step, future, vector)
        return found[: future.roles.width], found[future.roles.width :]


@pytree
class Bearings:
    """What stays the same for one zone throughout one path.

    Attributes:
        past: The zone's reported quantities before the path, on axes (year, quantity).
        look: The response to a rate in this zone, while the others are fished with their recent effort.
    """

    before_fishing: bool = static()
    counted: str = static()
    areas: Array
    target_rate: Array
    target_biomass: Array
    recent_rate: Array
    recent_catch: Array
    scale: RateScale
    past: Array
    look: Response

    @classmethod
    def of(cls, prospects: Prospects, recent_catch: float) -> "Bearings":
        stock, target = prospects.stock, prospects.target
        look = Response.of(
            lambda rate: stock.fishing(prospects.orders_at(rate[0]), exactly=True),
            1,
            stock.fleets.quota.in_numbers,
        )
        return cls(
            before_fishing=prospects.points.basis.before_fishing,
            counted=stock.fleets.quota.counted,
            areas=prospects.areas * 1.0,
            target_rate=target.rate,
            target_biomass=target.biomass,
            recent_rate=prospects.recent_rate,
            recent_catch=recent_catch,
            scale=prospects.rate_scale,
            past=stock.past.part("quantities") @ prospects.areas,
            look=look,
        )


@dataclass(frozen=True, eq=False)
class ComingYear:
    """The `Prospects` of a zone, worked out with no branch that depends on a number.

    Attributes:
        number: Of the year within the path, from 0.
        latest: The outcome of the year before.
        run: From a response and its amounts to the year's row of outcomes.
    """

    bearings: Bearings
    number: Array
    latest: Outcome
    run: Callable[[Response, Array], Array]

    def at_rate(self, rate: Array) -> Outcome:
        row = self.run(self.bearings.look, xp.stack([rate]))
        return Outcome(row, self.latest.roles, self.bearings.areas)

    @cached_property
    def unfished(self) -> Outcome:
        return self.at_rate(np.float64(0.0))

    def tac_at(self, rate: Array) -> Array:
        return self.at_rate(rate)[self.bearings.counted]

    @property
    def biomass(self) -> Array:
        return (self.unfished if self.bearings.before_fishing else self.latest)["biomass"]

    def limit_rate(self, alpha: Array, beta: Array, highest: Array) -> Array:
        own = self.bearings

        def excess(rate: Array) -> Array:
            relative = self.at_rate(rate)["biomass"] / own.target_biomass
            return over_the_limit(rate, relative, own.target_rate, alpha, own.scale)

        rate = _largest_rate(excess, xp.minimum(highest, own.target_rate))
        return xp.where(self.unfished["biomass"] < beta * own.target_biomass, 0.0, rate)

    def rate_that_kills(self, dead: Array, highest: Array) -> Array:
        return _largest_rate(lambda rate: self.at_rate(rate)["dead"] - dead, highest)


def _largest_rate(excess: Callable[[Array], Array], highest: Array) -> Array:
    """Where a rising function passes 0, between no fishing and the highest rate.

    It is the Illinois method (Dowell and Jarratt 1971): false position, in which an end that stays put counts
    for half as much each time.
    """
    at_none, at_highest = excess(np.float64(0.0)), excess(highest)
    crosses = (at_none < 0) & (at_highest > 0)

    def is_wide(bracket: tuple[Any, ...]) -> Array:
        steps, older, _, newer, at_newer = bracket
        return crosses & (steps < _MOST_STEPS) & (abs(newer - older) > PRECISION * highest) & (at_newer != 0)

    def narrowed(bracket: tuple[Any, ...]) -> tuple[Any, ...]:
        steps, older, at_older, newer, at_newer = bracket
        rate = newer - at_newer * (newer - older) / (at_newer - at_older)
        found = excess(rate)
        passed = (found > 0) != (at_newer > 0)
        return (
            steps + 1,
            xp.where(passed, newer, older),
            xp.where(passed, at_newer, at_older / 2),
            rate,
            found,
        )

    first = (np.float64(0.0), 0 * highest, at_none, highest, at_highest)
    root = xp.repeat_while(is_wide, narrowed, first, compiled=xp.uses_jax(at_highest))[3]
    return xp.where(at_highest > 0, xp.where(crosses, root, 0.0), highest)
