"""Everything that drives a population, as arrays on the axes (year, season, area, category, size).

An axis of length 1 stands for all its members. A projection, a reference point or an operating model is a
run of the same population step on rates taken from these, with some of them replaced.
"""

from dataclasses import replace
from typing import Any, Literal

from instar.model import arrays as xp
from instar.model import trees
from instar.model.arrays import Array, pytree, static
from instar.model.calendar import Calendar
from instar.model.grid import SEASON, YEAR
from instar.model.quantities.nodes import Bound

Part = Literal["total", "retained", "discarded", "dead"]
Route = tuple[int, ...]
"""For each category, the category that its animals go to."""


@pytree
class SizeLimits:
    """What a fleet's retention is made of, so that advice can change a limit: wanted × (large enough − too large).

    Each is None if the model file does not give it.
    """

    by_midpoint: bool = static()
    wanted: Array = None
    large_enough: Array = None
    too_large: Array = None


@pytree
class Fleet:
    """A fishery or survey. It fishes at `rate`, plus whatever rate takes `catch`; either may be None.

    `pool[year, season, a, b, 0]` is 1 where area b helps to supply the catch given for area a. If it is None,
    each area has its own catch. The rate that takes a catch is alike for all categories, or in proportion to
    `by_category`.
    """

    seasons: tuple[int, ...] = static()
    catch_part: Part = static()
    catch_in_numbers: bool = static()
    selectivity: Array
    retention: Array
    discard_mortality: Array
    catch: Array = None
    pool: Array = None
    rate: Array = None
    by_category: Array = None
    limits: SizeLimits | None = None

    def share(self, part: Part) -> Array:
        """The share of animals that a unit of fishing rate catches, lands, discards or kills."""
        if part == "total":
            return self.selectivity
        if part == "retained":
            return self.selectivity * self.retention
        if part == "discarded":
            return self.selectivity * (1 - self.retention)
        return self.selectivity * (self.retention + (1 - self.retention) * self.discard_mortality)


@pytree
class Growth:
    """`matrix` has a sixth axis, the size after growth, and applies to the share that moults."""

    moulted_to: Route | None = static()
    unmoulted_to: Route | None = static()
    matrix: Array
    moult_probability: Array = None


@pytree
class Transition:
    """A share of animals that changes category."""

    route: Route = static()
    probability: Array


@pytree
class Ageing:
    """Ages within sizes: each run of this many categories is one kind of animal, from young to old."""

    ages: int = static()

    def route(self, categories: int) -> Route:
        return tuple(each + ((each + 1) % self.ages > 0) for each in range(categories))


@pytree
class Movement:
    """`share` has one entry for each route (from, to) in place of the area axis."""

    routes: tuple[tuple[int, int], ...] = static()
    share: Array


@pytree
class Recruitment:
    """Recruits are mean × multiplier × the stock-recruit relation, shared out by `split`.

    `split` sums to 1 over the seasons of a year, categories and sizes. The relation compares spawning output
    `lag` years before with `unfished_spawning`, summed over the areas that share a number in `spawner_groups`.
    """

    lag: int = static()
    spawner_groups: tuple[int, ...] = static()
    split: Array
    mean: Array
    multiplier: Array
    relation: Bound | None = None
    unfished_spawning: Array = None

    @property
    def pooled(self) -> bool:
        """Whether any area's recruitment depends on the spawners of another."""
        return len(set(self.spawner_groups)) < len(self.spawner_groups)


@pytree
class DensityDependence:
    """Natural mortality that depends on density. With `from_unfished`, the engine works out the `reference`."""

    from_unfished: bool = static()
    form: Bound
    extra_mortality: Array
    weighting: Array
    reference: Array = None

    def density(self, numbers: Array) -> Array:
        return (numbers * self.weighting).sum((-2, -1), keepdims=True)

    def mortality(self, numbers: Array) -> Array:
        """The rate per year that these numbers add to natural mortality."""
        form, relative = self.form.option(), xp.ratio(self.density(numbers), self.reference)
        relative = relative if form.ceiling is None else xp.minimum(relative, form.ceiling)
        return self.extra_mortality * form.response(relative)


@pytree
class Rates:
    calendar: Calendar = static()
    matures_at: Literal["step", "size_before_moult", "size_after_moult"] = static()
    weight: Array
    maturity: Array
    spawning_output: Array
    natural_mortality: Array
    season_length: Array
    maximum_exploitation: Array
    recruitment: Recruitment
    fleets: dict[str, Fleet]
    growth: Growth | None = None
    maturation: Transition | None = None
    transitions: tuple[Transition, ...] = ()
    movement: Movement | None = None
    ageing: Ageing | None = None
    density_dependence: DensityDependence | None = None

    def in_years(self, *positions: int) -> "Rates":
        return xp.along(self, YEAR, positions)

    def in_seasons(self, seasons: tuple[int, ...]) -> "Rates":
        return xp.along(self, SEASON, seasons)

    def averaged(self, *positions: int) -> "Rates":
        """The mean rates of some years, as the rates of every year."""
        return trees.mapped(lambda array: array.mean(YEAR, keepdims=True), self.in_years(*positions))

    def with_fleets(self, **changes: dict[str, Any]) -> "Rates":
        """These rates with fields of fleets replaced, given as field={fleet: value}."""
        fleets = {
            name: replace(fleet, **{field: each[name] for field, each in changes.items() if name in each})
            for name, fleet in self.fleets.items()
        }
        return replace(self, fleets=fleets)

    def unfished(self) -> "Rates":
        nothing = dict.fromkeys(self.fleets)
        return self.with_fleets(catch=nothing, pool=nothing, rate=nothing)

    def with_extra_mortality(self, extra: Array) -> "Rates":
        """These rates with a known mortality in place of the one that depends on density."""
        return replace(self, natural_mortality=self.natural_mortality + extra, density_dependence=None)

    def with_reference_density(self, reference: Array) -> "Rates":
        assert self.density_dependence is not None
        return replace(self, density_dependence=replace(self.density_dependence, reference=reference))

    def scaled(self, factor: Array) -> "Rates":
        """These rates for a stock with more recruits, whose unfished levels rise in proportion."""
        own, dependence = self.recruitment, self.density_dependence
        rates = self.with_recruitment(
            mean=own.mean * factor, unfished_spawning=own.unfished_spawning * factor
        )
        if dependence is None or not dependence.from_unfished:
            return rates
        return rates.with_reference_density(dependence.reference * factor)

    @property
    def is_proportional(self) -> bool:
        """Whether the unfished stock is in proportion to mean recruitment."""
        return self.density_dependence is None or self.density_dependence.from_unfished

    def with_recruitment(self, **changes: Any) -> "Rates":
        return replace(self, recruitment=replace(self.recruitment, **changes))
