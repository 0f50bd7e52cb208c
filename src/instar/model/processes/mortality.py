"""Natural and fishing mortality."""

from dataclasses import replace
from functools import reduce
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from instar.model import arrays as xp
from instar.model.arrays import Array, pytree
from instar.model.processes.process import PROCESSES, Process, State
from instar.model.rates import Part, Rates

# Keeps catch / biomass finite when there is nothing to catch.
_TINY = 1e-30
_MOST_NEWTON_STEPS = 20
_SOLVED = 1e-12
_Newton = tuple[Any, Array, list[Array], list[list[Array]]]
"""The steps so far, the relative length of the last, the rates, and the derivatives of the catches."""


def _total(array: Array) -> Array:
    """The sum over categories and sizes, for each area."""
    return array.sum((-2, -1), keepdims=True)


def _sum(terms: list[Array]) -> Array:
    return reduce(lambda total, term: total + term, terms)


def smooth_cap(value: Array, limit: Array, room: Array) -> Array:
    """The factor that leaves a value alone up to `limit`, and beyond it bends it towards limit + room.

    The result has two continuous derivatives, so optimisers can find their way back from the cap.
    """
    over = xp.where(value > limit, value - limit, 0.0)
    return (limit + over / xp.sqrt(1 + (over / room) ** 2)) / (limit + over)


def mean_survival(total_mortality: Array) -> Array:
    """(1 − exp(−Z)) / Z: mean numbers during a step, as a share of those at its start."""
    z = total_mortality
    small = z < 1e-4
    return xp.where(small, 1 - z * (0.5 - z / 6), (1 - xp.exp(-z)) / xp.where(small, 1.0, z))


class _TakesTime(Process):
    takes_time = True
    share: float | None = Field(
        None,
        ge=0,
        le=1,
        description="Its share of the season's length; by default, such steps share equally.",
    )

    def natural(self, rates: Rates) -> Array:
        return rates.natural_mortality * (rates.season_length * self.share)


@PROCESSES.member("natural_mortality")
class NaturalMortality(_TakesTime):
    """N′ = N exp(−M Δt), where Δt is this step's part of the year."""

    def prepare(self, rates: Rates, seasons: tuple[int, ...]) -> Array:
        return xp.exp(-self.natural(rates))

    def apply(self, state: State, prepared: Array) -> tuple[Array, None]:
        return state.numbers * prepared, None

    def with_extra_mortality(self, prepared: Array, extra: Array) -> Array:
        return prepared * xp.exp(-extra * self.share)


@pytree
class Gear:
    """One fleet in one step. `counted` is what each animal adds to the given catch, per unit of rate."""

    killed: Array
    depleting: Array
    rate: Array
    catch: Array
    counted: Array
    pool: Array
    by_category: Array

    def spread(self, values: Array) -> Array:
        """Values that go with the rate which takes the catch, as each category meets it."""
        return values if self.by_category is None else values * self.by_category


@pytree
class Effort:
    """All that fishes in one step. `survival` is known beforehand if no fleet is driven by its catch."""

    gears: dict[str, Gear]
    natural: Array
    limit: Array
    survival: Array = None


@pytree
class Removal:
    """The rate at which each fleet fished, and the share of its due that the cap allowed."""

    rates: dict[str, Array]
    allowed: Array


class Fishing(Process):
    """A step in which fleets fish."""

    fishes = True
    depleted_by: ClassVar[Part] = "dead"

    def natural(self, rates: Rates) -> Array:
        return None

    def effort(self, rates: Rates, seasons: tuple[int, ...]) -> Effort:
        gears = {}
        for name, fleet in rates.fleets.items():
            if set(seasons) & set(fleet.seasons) and (fleet.catch is not None or fleet.rate is not None):
                counted = None
                if fleet.catch is not None:
                    counted = fleet.share(fleet.catch_part) * (
                        1.0 if fleet.catch_in_numbers else rates.weight
                    )
                depleting = None if self.depleted_by == "dead" else fleet.share(self.depleted_by)
                gears[name] = Gear(
                    fleet.share("dead"),
                    depleting,
                    fleet.rate,
                    fleet.catch,
                    counted,
                    fleet.pool,
                    fleet.by_category,
                )
        return Effort(gears, self.natural(rates), rates.maximum_exploitation)

    def prepare(self, rates: Rates, seasons: tuple[int, ...]) -> Effort:
        effort = self.effort(rates, seasons)
        if any(gear.catch is not None for gear in effort.gears.values()):
            return effort
        return Effort({}, None, None, self.remove(None, effort)[0])

    def apply(self, state: State, prepared: Effort) -> tuple[Array, Removal | None]:
        if prepared.limit is None:
            return state.numbers if prepared.survival is None else state.numbers * prepared.survival, None
        survival, removal = self.remove(state.numbers, prepared)
        return state.numbers * survival, removal

    def remove(self, numbers: Array, effort: Effort) -> tuple[Array, Removal]:
        """The share that survives (None for all), and what the fleets did."""
        raise NotImplementedError

    def total_rate(self, numbers: Array, effort: Effort, removal: Removal) -> Array:
        survival = self.remove(numbers, effort)[0]
        return None if survival is None else -xp.log(survival)

    def exposure(self, effort: Effort, removal: Removal) -> Array:
        """Catch in numbers per animal at the start, per unit of rate and selectivity; None for 1."""
        return None


@PROCESSES.member("fishing")
class Pulse(Fishing):
    """N′ = N (1 − Σ u k): fleets take exploitation rates u = catch / biomass at one instant.

    k is the share killed: selectivity × (retention + discard mortality × (1 − retention)). Where the most
    exposed class would lose more than `maximum_exploitation`, all rates are smoothly reduced.
    """

    def remove(self, numbers: Array, effort: Effort) -> tuple[Array, Removal]:
        if not effort.gears:
            return None, Removal({}, None)
        wanted = {name: self._wanted(numbers, gear) for name, gear in effort.gears.items()}
        pressure = _sum([wanted[name] * gear.killed for name, gear in effort.gears.items()])
        allowed = smooth_cap(xp.largest(pressure, (-2, -1)), effort.limit, (1 - effort.limit) / 2)
        return 1 - allowed * pressure, Removal({name: allowed * u for name, u in wanted.items()}, allowed)

    def _wanted(self, numbers: Array, gear: Gear) -> Array:
        if gear.catch is None:
            return gear.rate
        biomass = _total(numbers * gear.spread(gear.counted))
        if gear.pool is not None:
            biomass = (gear.pool * biomass.swapaxes(-3, -2)).sum(-2, keepdims=True)
        rate = gear.spread(gear.catch / (biomass + _TINY))
        return rate if gear.rate is None else rate + gear.rate


def _solve(matrix: list[list[Array]], right: list[Array]) -> list[Array]:
    """Gaussian elimination on a few equations for each area. A call to LAPACK would break up the loop."""
    if len(right) == 1:
        return [right[0] / matrix[0][0]]
    (pivot, *top), *rest = matrix
    reduced = [
        [entry - row[0] * above / pivot for entry, above in zip(row[1:], top, strict=True)] for row in rest
    ]
    others = _solve(
        reduced, [value - row[0] * right[0] / pivot for value, row in zip(right[1:], rest, strict=True)]
    )
    return [(right[0] - _sum([above * x for above, x in zip(top, others, strict=True)])) / pivot, *others]


class _Continuous(Fishing):
    """Fishing at instantaneous rates, F. Those of fleets with a given catch are solved by Newton's method."""

    def depletion(self, effort: Effort, rates: dict[str, Array]) -> Array:
        """Z, the rate at which animals stop being available."""
        terms = [
            rates[name] * (gear.killed if gear.depleting is None else gear.depleting)
            for name, gear in effort.gears.items()
            if rates.get(name) is not None
        ]
        terms += [] if effort.natural is None else [effort.natural]
        return _sum(terms) if terms else None

    def total_rate(self, numbers: Array, effort: Effort, removal: Removal) -> Array:
        return self.depletion(effort, removal.rates)

    def exposure(self, effort: Effort, removal: Removal) -> Array:
        depletion = self.depletion(effort, removal.rates)
        return None if depletion is None else mean_survival(depletion)

    def removal(self, numbers: Array, effort: Effort) -> Removal:
        rates = {name: gear.rate for name, gear in effort.gears.items()}
        driven = {name: gear for name, gear in effort.gears.items() if gear.catch is not None}
        if not driven:
            return Removal(rates, None)
        known = self.depletion(effort, rates)
        gears, nothing = list(driven.values()), np.zeros((*numbers.shape[:-2], 1, 1))
        solved, allowed = xp.unless_idle(
            _sum([gear.catch.sum() for gear in gears]) == 0,
            lambda inputs: _rates_for_catches(*inputs),
            (numbers, gears, 0.0 if known is None else known, effort.limit),
            ([nothing] * len(gears), 1 + nothing),
        )
        for (name, gear), rate in zip(driven.items(), solved, strict=True):
            rate = gear.spread(rate)
            rates[name] = rate if rates[name] is None else rate + rates[name]
        return Removal(rates, allowed)


@pytree
class _CatchEquations:
    """catch = F Σ available × (1 − exp(−Z)) / Z for each fleet, where Z = known + Σ F × depleting."""

    available: list[Array]
    depleting: list[Array]
    known: Array
    catches: list[Array]

    def _at(self, rates: list[Array]) -> tuple[list[Array], list[list[Array]]]:
        """How far each fleet's catch is from the given one, and the derivatives of that by the rates."""
        z = self.known + _sum([rate * each for rate, each in zip(rates, self.depleting, strict=True)])
        exposure = mean_survival(z)
        slope = xp.where(z < 1e-4, z / 3 - 0.5, (xp.exp(-z) - exposure) / xp.where(z < 1e-4, 1.0, z))
        per_rate = [_total(each * exposure) + _TINY for each in self.available]
        jacobian = [
            [
                rates[i] * _total(self.available[i] * slope * each) + (i == j) * per_rate[i]
                for j, each in enumerate(self.depleting)
            ]
            for i in range(len(rates))
        ]
        return [
            f * each - catch for f, each, catch in zip(rates, per_rate, self.catches, strict=True)
        ], jacobian

    def _newton(self, carry: _Newton) -> _Newton:
        count, _, rates, _ = carry
        errors, jacobian = self._at(rates)
        steps = _solve(jacobian, errors)
        moved = [(abs(step) / (abs(rate) + _TINY)).max() for rate, step in zip(rates, steps, strict=True)]
        return (
            count + 1,
            _sum(moved),
            [rate - step for rate, step in zip(rates, steps, strict=True)],
            jacobian,
        )

    def solution(self, start: list[Array]) -> list[Array]:
        """The rates, by Newton's method. Only one further step is differentiated, which is exact at the solution."""
        frozen, start = xp.stop_gradient((self, start))
        shape = np.broadcast_shapes(*(each.shape for each in start))
        start = [xp.broadcast_to(each, shape) for each in start]
        _, _, rates, jacobian = xp.repeat_while(
            lambda carry: (carry[0] < _MOST_NEWTON_STEPS) & (carry[1] > _SOLVED),
            frozen._newton,
            (0, np.float64(np.inf), start, [start] * len(start)),
            compiled=xp.uses_jax(self),
        )
        rates, jacobian = xp.kept((rates, jacobian))
        return [rate - step for rate, step in zip(rates, _solve(jacobian, self._at(rates)[0]), strict=True)]


def _rates_for_catches(
    numbers: Array, gears: list[Gear], known: Array, limit: Array
) -> tuple[list[Array], Array]:
    available = [numbers * gear.spread(gear.counted) for gear in gears]
    depleting = [gear.spread(gear.killed if gear.depleting is None else gear.depleting) for gear in gears]
    shares = [gear.catch / (_total(each) + _TINY) for gear, each in zip(gears, available, strict=True)]
    pressure = _sum([share * each for share, each in zip(shares, depleting, strict=True)])
    peak = xp.largest(pressure, (-2, -1))

    # The largest catches allowed are those taken when the most exposed class has F = −ln(1 − limit).
    stretch = -xp.log1p(-limit) / xp.where(peak > 0, peak, 1.0)
    exposure = mean_survival(known + stretch * pressure)
    demands = [xp.ratio(_total(each), stretch * _total(each * exposure)) for each in available]
    demand = xp.where(peak > 0, reduce(xp.maximum, demands), 0.0)
    allowed = smooth_cap(demand, 1.0, (1 - limit) / 2)

    equations = _CatchEquations(available, depleting, known, [allowed * gear.catch for gear in gears])
    return equations.solution([allowed * share for share in shares]), allowed


@PROCESSES.member("mortality")
class Baranov(_TakesTime, _Continuous):
    """N′ = N exp(−Z), Z = M Δt + Σ F k, and the catch is N F s (1 − exp(−Z)) / Z (Baranov 1918).

    s is selectivity and k the share killed. F is the total over this step, not a rate per year.
    """

    def remove(self, numbers: Array, effort: Effort) -> tuple[Array, Removal]:
        removal = self.removal(numbers, effort)
        return xp.exp(-self.depletion(effort, removal.rates)), removal

    def with_extra_mortality(self, prepared: Effort, extra: Array) -> Effort:
        if prepared.survival is not None:
            return replace(prepared, survival=prepared.survival * xp.exp(-extra * self.share))
        return replace(prepared, natural=prepared.natural + extra * self.share)


@PROCESSES.member("instantaneous_fishing")
class Instantaneous(_Continuous):
    """N′ = N (1 − Σ F k (1 − exp(−C)) / C), with C = Σ F s: a pulse in which no animal is caught twice."""

    depleted_by = "total"

    def remove(self, numbers: Array, effort: Effort) -> tuple[Array, Removal]:
        removal = self.removal(numbers, effort)
        if not effort.gears:
            return None, removal
        killed = _sum([removal.rates[name] * gear.killed for name, gear in effort.gears.items()])
        return 1 - killed * self.exposure(effort, removal), removal
