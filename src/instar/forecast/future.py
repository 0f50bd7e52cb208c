"""The rates that stand for the future, and what a year or an equilibrium under them gives.

Everything here is a pure function of a pytree and a vector, so it runs on NumPy or compiled.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from instar.forecast.outcome import Roles, measured, outcomes
from instar.model import arrays as xp
from instar.model import trees
from instar.model.arrays import Array, pytree, static
from instar.model.derived import Derived
from instar.model.equilibrium import Shape, equilibrium
from instar.model.grid import CATEGORY, SEASON
from instar.model.population import run
from instar.model.processes import State
from instar.model.processes.mortality import Pulse
from instar.model.rates import Fleet, Rates

# Searches for reference points look first where the most exposed class has up to this F in a year.
_USUAL_MORTALITY = 10.0
# They go on to here, if fishing is continuous: it fishes out a class that the gear all but misses.
_HIGHEST_MORTALITY = 1e6
# After this many years, a change in the rate has all but run its course.
_SETTLING_YEARS = 150


@pytree
class Habits:
    """Where and when each fleet fished in the recent years, on the five axes.

    Attributes:
        rates: Those of the managed fleets are a pattern, whose joint rate is 1. `recent_rate` was their level.
        area_rates: The same pattern, scaled to a joint rate of 1 in every area.
        catches, numbers: What was caught, of the part that is counted.
        potential: What a rate of 1 could have caught from the numbers at the start of the year.
    """

    rates: dict[str, Array]
    area_rates: dict[str, Array]
    recent_rate: Array
    catches: dict[str, Array]
    numbers: dict[str, Array]
    potential: dict[str, Array]
    pools: dict[str, Array]


@pytree
class Future:
    """Rates in which nothing fishes yet, for every year alike or for each year of a model.

    Attributes:
        gear: The fleets with which the stock is measured, so that a new size limit does not redefine it.
    """

    roles: Roles = static()
    rates: Rates
    habits: Habits
    average_recruitment: Array
    gear: dict[str, Fleet]
    derived: Derived
    price: Array

    def at_rate(self, rate: Array, *, each_area: bool = False) -> Rates:
        """The other fleets keep their recent rates."""
        pattern = self.habits.area_rates if each_area else self.habits.rates
        managed = {name: rate * pattern[name] for name in self.roles.managed}
        return self.rates.with_fleets(rate=self.habits.rates | managed)

    def at_average_recruitment(self) -> "Future":
        return replace(self, rates=self.rates.with_recruitment(relation=None, mean=self.average_recruitment))

    def without_fishing(self) -> "Future":
        rates = {name: 0 * rate for name, rate in self.habits.rates.items()}
        return replace(self, habits=replace(self.habits, rates=rates))

    def in_year(self, position: Array) -> "Future":
        def pick(array: Array) -> Array:
            return array if len(array) == 1 else xp.take(array, position.reshape(1).astype(np.int32))

        rates, gear, derived = trees.mapped(pick, (self.rates, self.gear, self.derived))
        return replace(self, rates=rates, gear=gear, derived=derived)

    def run(self, rates: Rates, state: State, years: int) -> tuple[Array, State]:
        """The `outcomes` of some years, and the state that follows them."""
        history, unfished = run(rates, state, years), rates.recruitment.unfished_spawning
        quantities = measured(history, self.derived, self.roles.quantities, self.gear, unfished)
        return outcomes(history, quantities, self.price, self.roles), history.final

    def highest_rates(self, *, each_area: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """By area, how far a search usually looks, and the most that the model's cap on a pulse allows."""
        roles, fished, idle = self.roles, self.at_rate(1.0, each_area=each_area), self.at_rate(0.0)

        def pressure(rates: Rates) -> Any:
            return sum(rates.fleets[name].rate * rates.fleets[name].share("dead") for name in roles.fishing)

        others = pressure(idle)
        managed = np.broadcast_to(pressure(fished) - others, (1, roles.seasons, *roles.shape))
        pulses = [season for season, _ in fished.calendar.steps_of(Pulse)]
        room = np.maximum(fished.maximum_exploitation - others, 1e-3)
        fullest = np.maximum((managed / room)[:, pulses].max((0, 1, 3, 4), initial=0.0), 1e-12)
        yearly = managed.sum(SEASON).max((0, 2, 3))
        return tuple(
            1 / np.maximum(fullest, yearly / most) for most in (_USUAL_MORTALITY, _HIGHEST_MORTALITY)
        )  # type: ignore[return-value]


def relative_to_highest(rate: Array) -> Array:
    """Each category's rate as a share of the highest, or None if they cannot differ."""
    if rate.shape[CATEGORY] == 1:
        return None
    highest = rate.max(CATEGORY, keepdims=True)
    return xp.where(highest > 0, xp.ratio(rate, highest), 1.0)


def pooled(catch: Array, pool: Array) -> Array:
    """Catches by area as a fleet with that `pool` takes them: each area has the total of its pool."""
    return catch if pool is None else (pool * catch.swapaxes(2, 3)).sum(3, keepdims=True)


def flat_state(state: State) -> Array:
    return xp.concatenate([each.ravel() for each in (state.numbers, state.spawning) if each is not None])


def state_from(flat: Array, rates: Rates, shape: Shape) -> State:
    numbers, spawning = flat[: math.prod(shape)], flat[math.prod(shape) :]
    return State(
        numbers.reshape(shape),
        None if rates.recruitment.relation is None else spawning.reshape(-1, shape[0], 1, 1),
    )


@dataclass(frozen=True)
class Steady:
    """The outcome at equilibrium under one rate, or with `each_area` under a rate for each area."""

    each_area: bool = False

    def __call__(self, future: Future, vector: Array) -> Array:
        rates = future.at_rate(vector.reshape(1, 1, -1, 1, 1), each_area=self.each_area)
        numbers, _, share = equilibrium(rates, future.roles.shape)
        rates = rates.with_recruitment(relation=None, mean=rates.recruitment.mean * share)
        return future.run(rates, State(numbers), 1)[0][0]


def discounted_revenue(future: Future, vector: Array) -> Array:
    """From (rate, new rate, discount factor) to the yearly worth of all revenue after such a change."""
    roles, recruitment, factor = future.roles, future.rates.recruitment, vector[2]
    numbers, spawning, _ = equilibrium(future.at_rate(vector[0]), roles.shape)
    earlier = xp.broadcast_to(spawning[0], (recruitment.lag + 1, roles.shape[0], 1, 1))
    state = State(numbers, None if recruitment.relation is None else earlier)
    rows = future.run(future.at_rate(vector[1]), state, _SETTLING_YEARS)[0]
    revenue, worth = rows[:, roles.layout["revenue"][0]].sum(1), factor ** np.arange(_SETTLING_YEARS)
    return (1 - factor) * (worth * revenue).sum() + factor**_SETTLING_YEARS * revenue[-1]


@dataclass(frozen=True)
class Fished:
    """Some years under the same orders. It is the only way in which a stock is run ahead.

    The vector holds the year's position, the recruitment multipliers by (year, area), the rates of `by_rate`
    on axes (season, area, category), the catches of `by_catch` on axes (season, area), and the `flat_state`.
    The result holds the `outcomes`, and then the next state.
    """

    years: int
    by_rate: tuple[str, ...]
    by_catch: tuple[str, ...]
    in_numbers: bool
    pooled: bool

    def __call__(self, future: Future, vector: Array) -> Array:
        roles, habits, used = future.roles, future.habits, 1
        areas, categories, _ = roles.shape

        def take(*shape: int) -> Array:
            nonlocal used
            first, used = used, used + math.prod(shape)
            return vector[first:used].reshape(shape)

        future = future.in_year(vector[0])
        rates = future.rates.with_recruitment(multiplier=take(self.years, 1, areas, 1, 1))
        rates = rates.with_fleets(
            rate={name: take(1, roles.seasons, areas, categories, 1) for name in self.by_rate}
        )
        fleets = dict(rates.fleets)
        for name in self.by_catch:
            pool = habits.pools[name] if self.pooled else None
            fleets[name] = replace(
                fleets[name],
                catch=pooled(take(1, roles.seasons, areas, 1, 1), pool),
                pool=pool,
                by_category=relative_to_highest(habits.rates[name]),
                catch_part=roles.counted[roles.fishing.index(name)],
                catch_in_numbers=self.in_numbers,
            )
        rows, state = future.run(
            replace(rates, fleets=fleets), state_from(vector[used:], rates, roles.shape), self.years
        )
        return xp.concatenate([rows.ravel(), flat_state(state)])
