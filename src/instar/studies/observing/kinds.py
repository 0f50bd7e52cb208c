"""The kinds of sample that a study may collect, and the error of each."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from instar.inputs.problems import refuse
from instar.model.grid import AREA, Grid
from instar.model.model import Model
from instar.model.observations.measures import Measured
from instar.model.sections.structure import Sizes
from instar.model.settings import Family, Key, Label, Labels, Option
from instar.studies.observing.data import Index, Lengths, Sample, Tags
from instar.studies.study import members, years_in

_MOST_ANIMALS = 1e9
Moment = tuple[np.random.Generator | None, int]
"""The random numbers of one year's sample, or None if it has no error, and that year's position."""


class Sampling(Measured, Option):
    """Data that are collected in each area. `fleet`, `part` and `at` say what is seen, as in a model file."""

    seasons: Labels = Field([], description="By default those in which the fleet fishes, or else the first.")
    areas: Labels = Field([], description="By default, all.")
    categories: Labels = Field([], description="By default, all.")
    error: bool = Field(True, description="If false, the data are their expected values.")


class Designed(Sampling):
    """A sample that is kept by area and class, so that assessments with other areas and bins can use it."""

    def amounts(self, grid: Grid, key: Key) -> np.ndarray:
        """How much is sampled, on axes (year, area)."""
        raise NotImplementedError

    def groups(self, grid: Grid, key: Key) -> list[str]:
        return ["all"]

    def usual_point(self) -> str:
        return "during fishing"

    def length_bins(self, model: Model, key: Key) -> np.ndarray | None:
        """The edges of the bins that ages are spread over by the length-at-age key, if they are."""
        return None

    def empty(self, shape: tuple[int, ...]) -> Sample:
        """No data yet, on axes (year, season, area, group, class)."""
        raise NotImplementedError

    def collect(self, sample: Any, moment: Moment, seen: "Seen") -> None:
        """Write one year's data into the sample."""
        raise NotImplementedError


@dataclass(frozen=True)
class Seen:
    """One year: what is there to sample and the catch, on axes (season, area, group, class), and more by area."""

    animals: np.ndarray
    catch: np.ndarray
    amount: np.ndarray
    catchability: np.ndarray
    increments: tuple[np.ndarray, np.ndarray] | None


SAMPLING: Family[Sampling] = Family("type of sample", chosen_by="type")


@SAMPLING.member("index")
class IndexSampling(Designed):
    """A catch rate or survey: q (Σ numbers × selectivity × weight)^power × exp(e), with e ~ Normal(0, sd).

    q is 1 but for the fleet's random catchability. Catch rates of several areas are weighted by their catches;
    surveys, and catches themselves (at = "catch"), add up.
    """

    years: Label | None = Field(None, description="By default, all.")
    units: Literal["weight", "numbers"] = Field(
        "weight", description="Whether animals are weighed or counted."
    )
    sd: float = Field(0.0, ge=0, le=5, description="Of the lognormal error, whose median is 1.")
    power: float = Field(1.0, gt=0, description="Below 1, the index falls more slowly than the stock.")

    def amounts(self, grid: Grid, key: Key) -> np.ndarray:
        years = (
            grid.is_reported
            if self.years is None
            else years_in(grid, self.years, key / "years", year_after=True)
        )
        return np.outer(years, np.ones(len(grid.areas)))

    def empty(self, shape: tuple[int, ...]) -> Index:
        return Index(*np.zeros((3, *shape[:3])))

    def collect(self, sample: Index, moment: Moment, seen: Seen) -> None:
        random, year = moment
        value = seen.catchability * seen.animals.sum((2, 3)) ** self.power
        if random is not None:
            value = value * np.exp(self.sd * random.standard_normal(value.shape))
        sample.value[year], sample.catch[year] = value, seen.catch.sum((2, 3))
        sample.seen[year] = (seen.amount > 0) & (value > 0)


class _OfAnimals(Designed):
    sample_size: int | Annotated[dict[str, int | dict[str, int]], Field(min_length=1)] = Field(
        description="Animals a year in each area and group: one number, or by years as in { '21-38' = 600 }, "
        "or by years and area."
    )
    by: Labels | None = Field(None, description="The groups that are told apart; by default, the sexes.")

    def amounts(self, grid: Grid, key: Key) -> np.ndarray:
        amounts, given = np.zeros((2, len(grid.years), len(grid.areas)))
        given_as = self.sample_size
        by_years = given_as if isinstance(given_as, dict) else {f"{grid.first_year}-": given_as}
        for years, each in by_years.items():
            place = key / "sample_size" / years
            when = years_in(grid, years, place, year_after=isinstance(self, CompositionSampling))
            for area, size in (each if isinstance(each, dict) else {"all": each}).items():
                cells = np.outer(when, members(grid, AREA, area, place))
                if not 0 <= size <= _MOST_ANIMALS or (cells * given).any():
                    why = (
                        "an earlier key covers some of these years"
                        if 0 <= size <= _MOST_ANIMALS
                        else f"found {size}, but expected 0 to {_MOST_ANIMALS:,.0f}"
                    )
                    raise refuse(str(place), why)
                amounts[cells], given[cells] = size, 1
        return amounts

    def groups(self, grid: Grid, key: Key) -> list[str]:
        sexes = list(dict.fromkeys(category.sex for category in grid.categories))
        return self.by or (["all"] if None in sexes else [str(sex) for sex in sexes])

    def counts(
        self, random: np.random.Generator | None, animals: np.ndarray, amount: np.ndarray
    ) -> np.ndarray:
        """A multinomial sample along the last axis, with areas on the second. Where there are none, it is empty."""
        total = animals.sum(-1, keepdims=True)
        shares = np.where(total > 0, np.maximum(animals, 0), 1.0)
        shares = shares / shares.sum(-1, keepdims=True)
        size = amount.reshape(-1, *[1] * (animals.ndim - 3)) * (total[..., 0] > 0)
        return (
            shares * size[..., None] if random is None else random.multinomial(size.astype(np.int64), shares)
        )


@SAMPLING.member("composition")
class CompositionSampling(_OfAnimals):
    """A multinomial sample of sizes from a fleet's catch, or from what a survey sees."""

    groups_sampled: Literal["separate", "together"] = Field(
        "separate", description="Whether each group has a sample of that size, or they share one."
    )
    bins: Sizes | None = Field(
        None, description="The length bins, where the model's classes are ages or differ by sex."
    )
    sd: float = Field(
        0.0, ge=0, le=5, description="Each count is also multiplied by exp(e − sd² / 2), e ~ Normal(0, sd)."
    )

    def usual_point(self) -> str:
        return "catch"

    def length_bins(self, model: Model, key: Key) -> np.ndarray | None:
        if (model.grid.by_age or model.grid.classes_differ) != (self.bins is not None):
            when = "the operating model's classes are ages, or differ by sex"
            raise refuse(str(key / "bins"), f"give these if, and only if, {when}")
        if self.bins is None:
            return None
        if not model.grid.by_age:
            return self.bins.to_edges()
        lengths, fleet = model.run().lengths(), model.settings.fleets.get(self.fleet or "", {})
        if lengths is None or lengths.sd is None:
            raise refuse(str(key), "lengths need population.ages.length, with length_sd or length_cv")
        if self.part not in (None, "total") and {"minimum_size", "maximum_size"} & fleet.keys():
            raise refuse(
                str(key / "part"), "a size limit does not cut the lengths within an age. Use 'total'"
            )
        return self.bins.to_edges()

    def empty(self, shape: tuple[int, ...]) -> Lengths:
        return Lengths(np.zeros(shape), np.zeros(shape[:4]))

    def collect(self, sample: Lengths, moment: Moment, seen: Seen) -> None:
        random, year = moment
        animals = seen.animals
        if self.groups_sampled == "together":
            animals = animals.reshape(*animals.shape[:2], -1)
        sample.counts[year] = self.counts(random, animals, seen.amount).reshape(seen.animals.shape)
        if random is not None and self.sd:
            sample.counts[year] *= random.lognormal(-(self.sd**2) / 2, self.sd, seen.animals.shape)
        sample.catch[year] = seen.catch.sum(-1)


@SAMPLING.member("age_composition")
class AgeSampling(CompositionSampling):
    """A multinomial sample of ages, read without error, where the operating model's classes are ages."""

    def length_bins(self, model: Model, key: Key) -> None:
        if not model.grid.by_age or self.bins is not None:
            raise refuse(str(key), "ages need an operating model with population.ages, and take no 'bins'")


@SAMPLING.member("tag_increments")
class TagSampling(_OfAnimals):
    """Animals that are tagged at their class's midpoint and recaptured a year later (Punt 2003, Eq. A.18).

    Increments are normal, with the mean and variance of the operating model's growth plus measurement error.
    """

    measurement_sd: float = Field(0.0, ge=0, description="Of the error in a measured increment.")

    def empty(self, shape: tuple[int, ...]) -> Tags:
        return Tags(*np.zeros((3, *shape)))

    def collect(self, sample: Tags, moment: Moment, seen: Seen) -> None:
        random, year = moment
        assert seen.increments is not None
        count, (mean, sd) = self.counts(random, seen.animals, seen.amount), seen.increments
        scatter = count * sd**2
        if random is not None:
            # The mean of a normal sample and the scatter about it are independent: normal and chi-squared.
            mean = mean + sd * random.standard_normal(count.shape) / np.sqrt(np.maximum(count, 1))
            scatter = 2 * sd**2 * random.standard_gamma(np.maximum(count - 1, 0) / 2)
        sample.count[year], sample.total[year], sample.squares[year] = (
            count,
            count * mean,
            scatter + count * mean**2,
        )
