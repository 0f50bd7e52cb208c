"""The sampling design of a study, and the collection of data from a run of the population."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from instar.inputs.problems import InputError, Problem, Problems, refuse
from instar.model import arrays as xp
from instar.model.derived import Derived
from instar.model.engine import Run
from instar.model.grid import AREA, CATEGORY, SEASON, YEAR, Grid
from instar.model.history import History
from instar.model.model import Model
from instar.model.observations.measures import ByLength, Measure, Measured
from instar.model.quantities.nodes import evaluate
from instar.model.sections.structure import Sizes
from instar.model.settings import Family, Key, Label, Labels, Option
from instar.simulation.random_inputs import stream
from instar.simulation.samples import Catches, Data, Index, Lengths, Sample, Tags, Total
from instar.simulation.study import combinations, members, years_in

_PREFIX = "sample_"
_MOST_ANIMALS = 1e9
Moment = tuple[np.random.Generator | None, int]
"""The random numbers of one year's sample, or None if it has no error, and that year's position."""


class Sampling(Measured, Option):
    """Data that are collected in each area. `fleet`, `part` and `at` say what is seen, as in a model file."""

    seasons: Labels = Field([], description="By default those in which the fleet fishes, or else the first.")
    areas: Labels = Field([], description="By default, all.")
    categories: Labels = Field([], description="By default, all.")
    error: bool = Field(True, description="If false, the data are their expected values.")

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
class IndexSampling(Sampling):
    """A catch rate or survey: q (Σ numbers × selectivity × weight)^power × exp(e), with e ~ Normal(0, sd).

    q is 1 but for the fleet's random catchability. Catch rates of several areas are weighted by their catches;
    surveys, and catches themselves (at = "catch"), add up.
    """

    years: Label | None = Field(None, description="By default, all.")
    units: Literal["weight", "numbers"] = "weight"
    sd: float = Field(0.0, ge=0, le=5)
    power: float = Field(1.0, gt=0)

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


class _OfAnimals(Sampling):
    sample_size: dict[str, int | dict[str, int]] = Field(
        min_length=1,
        description="Animals a year in each area and group, by years: { '21-38' = 600 }, or by years and area.",
    )
    by: Labels | None = Field(None, description="The groups that are told apart; by default, the sexes.")

    def amounts(self, grid: Grid, key: Key) -> np.ndarray:
        amounts, given = np.zeros((2, len(grid.years), len(grid.areas)))
        for years, each in self.sample_size.items():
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
    bins: Sizes | None = Field(None, description="The length bins, where the model's classes are ages.")
    sd: float = Field(
        0.0, ge=0, le=5, description="Each count is also multiplied by exp(e − sd² / 2), e ~ Normal(0, sd)."
    )

    def usual_point(self) -> str:
        return "catch"

    def length_bins(self, model: Model, key: Key) -> np.ndarray | None:
        if model.grid.by_age != (self.bins is not None):
            raise refuse(
                str(key / "bins"), "give these if, and only if, the operating model's classes are ages"
            )
        if self.bins is None:
            return None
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

    measurement_sd: float = Field(0.0, ge=0)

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


@dataclass(frozen=True, eq=False)
class Plan:
    """One kind of sample on the operating model's axes. `amount` is by (year, area), `members` by (group, category)."""

    settings: Sampling
    seasons: tuple[int, ...]
    amount: np.ndarray
    groups: list[str]
    members: np.ndarray
    adds_up: bool
    growth_years: np.ndarray
    """For tags, the positions of the years whose growth is worked out."""
    edges: np.ndarray
    """Of the sample's classes."""
    through_key: bool


@dataclass(frozen=True, eq=False)
class Design:
    """What is collected. `fleets` has the seasons of each fleet that fishes."""

    grid: Grid
    plans: dict[str, Plan]
    fleets: dict[str, tuple[int, ...]]

    def internal(self, name: str) -> str:
        """The name of the quantity, and for tags the data set, that the operating model has for a sample."""
        return f"{_PREFIX}{name.encode().hex()}"

    def without_measures(self, derived: Derived) -> Derived:
        ours = {self.internal(name) for name in self.plans}
        return replace(derived, declared={n: each for n, each in derived.declared.items() if n not in ours})

    @contextmanager
    def naming_its_own_keys(self, file: str, key: Key) -> Iterator[None]:
        """Reports faults in what was added to the operating model at the keys that asked for it."""

        def moved(problem: Problem) -> Problem:
            for name in self.plans:
                before, found, after = problem.place.partition(self.internal(name))
                if found:
                    own = before.startswith(file) and after.startswith(".")
                    return Problem(str(key / name / after[1:-1] if own else key / name), problem.message)
            return problem

        try:
            yield
        except InputError as error:
            raise InputError(*dict.fromkeys(map(moved, error.problems))) from None


def _any_of(grid: Grid, axis: int, labels: list[str], key: Key) -> np.ndarray:
    return np.any([members(grid, axis, label, key) for label in labels or ["all"]], axis=0)


def _plan(settings: Sampling, model: Model, growth_varies: bool, key: Key) -> tuple[Plan, dict[str, Any]]:
    grid, fleet = model.grid, model.engine.rates.fleets.get(settings.fleet or "")
    fished = fleet.seasons if fleet else ()
    seasons = fished or (0,)
    if settings.seasons:
        seasons = tuple(np.flatnonzero(_any_of(grid, SEASON, settings.seasons, key / "seasons")).tolist())
    if isinstance(settings, TagSampling):
        seasons = seasons[:1]
    amount = settings.amounts(grid, key) * _any_of(grid, AREA, settings.areas, key / "areas")
    if not amount.any():
        raise refuse(str(key), "nothing is sampled. To do without these data, remove them")
    included = _any_of(grid, CATEGORY, settings.categories, key / "categories")
    groups = {
        name: members(grid, CATEGORY, name, key / "by") & included for name in settings.groups(grid, key)
    }
    groups = {name: mask for name, mask in sorted(groups.items(), key=lambda g: g[1].argmax()) if mask.any()}
    if not groups or np.sum(list(groups.values()), axis=0).max() > 1:
        raise refuse(
            str(key / "by"), "expected groups that do not overlap, among the categories that are sampled"
        )
    fishes = bool(set(seasons) & set(fished))
    at = settings.at or [settings.usual_point() if fishes else "start"]
    years, bins = np.flatnonzero(amount.any(1)), settings.length_bins(model, key)
    plan = Plan(
        settings, seasons, amount, list(groups), np.array(list(groups.values())) * 1.0,
        not fishes or at == ["catch"], years if growth_varies else years[:1],
        grid.edges if bins is None else bins, bins is not None,
    )  # fmt: skip
    measure = {
        name: value for name in Measured.model_fields if (value := getattr(settings, name)) is not None
    }
    names = [grid.seasons[season] for season in seasons]
    return plan, measure | {"at": at, "seasons": names, "units": getattr(settings, "units", "numbers")}


def category_labels(grid: Grid, masks: np.ndarray) -> list[str]:
    return [" + ".join(np.array(grid.names(CATEGORY))[mask > 0]) for mask in masks]


def tag_rows(grid: Grid, season: str, **axes: Any) -> dict[str, Any]:
    """Columns of a table of tags, each at liberty for a year."""
    columns: dict[str, Any] = dict(combinations(**axes))
    seasons = {"release_season": season, "recapture_season": season} if len(grid.seasons) > 1 else {}
    return columns | seasons | {"recapture_year": columns["release_year"] + 1, "increment": 1.0}


def plan_sampling(
    sampling: Mapping[str, Any], model: Model, growth_varies: bool, key: Key, problems: Problems
) -> tuple[Design, dict[str, Any], dict[str, dict[str, Any]]]:
    """The design, and the changes and tables that let the operating model work out what is seen."""
    grid, rates = model.grid, model.run().history.rates
    design = Design(grid, {}, {name: fleet.seasons for name, fleet in rates.fleets.items() if fleet.seasons})
    growth = () if rates.growth is None else (rates.growth.matrix, rates.growth.moult_probability)
    growth_varies = growth_varies or any(each is not None and len(each) > 1 for each in growth)
    changes, tables = dict[str, Any](), {}
    for name, raw in sampling.items():
        with problems.collecting():
            settings, internal = SAMPLING.parse(raw, key / name, problems), design.internal(name)
            plan, changes[f"quantities.{internal}"] = _plan(settings, model, growth_varies, key / name)
            design.plans[name] = plan
            if isinstance(settings, TagSampling):
                tables[internal] = tag_rows(
                    grid, grid.seasons[plan.seasons[0]], release_year=grid.years[plan.growth_years], area=grid.areas,
                    category=category_labels(grid, plan.members), release_size=grid.sizes,
                )  # fmt: skip
                changes[f"data.{internal}"] = {
                    "type": "tag_increments", "table": internal, "measurement_sd": settings.measurement_sd
                }  # fmt: skip
    return design, changes, tables


class Sampler:
    """Collects one replicate's data into `data`, all at once or year by year.

    A year's random numbers depend only on the seed, the sample's name and the year.
    """

    def __init__(
        self,
        design: Design,
        run: Run,
        catchability: Mapping[str, np.ndarray],
        seed: np.random.SeedSequence | None,
    ) -> None:
        self._design, self._run, self._catchability, self._seed = design, run, catchability, seed
        years, _, areas, _, _ = design.grid.shape
        self._measures: dict[str, Measure] = {}
        self._increments: dict[str, list[np.ndarray]] = {}
        self._keys: dict[str, np.ndarray] = {}
        samples = {}
        for name, plan in design.plans.items():
            internal = design.internal(name)
            self._measures[name] = evaluate(run.engine.derived.declared[internal].measure, run.values)
            if plan.through_key and (lengths := run.lengths()) is not None:
                self._keys[name] = lengths.key(plan.edges)
            classes = len(plan.edges) - 1
            sample = plan.settings.empty((years, len(plan.seasons), areas, len(plan.groups), classes))
            samples[name] = Total(**vars(sample)) if isinstance(sample, Index) and plan.adds_up else sample
            if isinstance(sample, Tags):
                details = run.term(internal).details(run.history)
                self._increments[name] = [
                    details[each].reshape(-1, *sample.count.shape[1:]) for each in ("predicted", "sd")
                ]
        catches = {
            name: Catches(*np.zeros((2, years, len(each), areas))) for name, each in design.fleets.items()
        }
        self.data = Data(catches, samples, {})

    def collect(self, history: History, first: int = 0, years: int | None = None) -> Data:
        """Add the data of a history that starts at position `first` of the year axis: all, or its first `years`."""
        length = len(history.start)
        years = length if years is None else years
        for name, seasons in self._design.fleets.items():
            caught = history.caught(name, history.rates.fleets[name].catch_part, seasons)
            weight = caught * xp.along(history.rates.weight, SEASON, seasons)
            self.data.catches[name].numbers[first : first + years] = caught.sum((3, 4))[:years]
            self.data.catches[name].weight[first : first + years] = weight.sum((3, 4))[:years]
        for name, plan in self._design.plans.items():
            due = [year for year in range(first, first + years) if plan.amount[year].any()]
            if not due:
                continue
            measure = xp.along(self._measures[name], YEAR, tuple(range(first, first + length)))
            animals = catch = plan.members @ measure(history)
            if plan.through_key:
                key = xp.along(self._keys[name], YEAR, tuple(range(first, first + length)))
                animals = plan.members @ ByLength(measure, key)(history)
            if measure.at != "catch" and not plan.adds_up:
                catch = plan.members @ replace(measure, at="catch")(history)
            q = None if measure.at == "catch" else self._catchability.get(measure.fleet or "")
            for year in due:
                exact = self._seed is None or not plan.settings.error
                random = None if exact or self._seed is None else stream(self._seed, "sample", name, year)
                growth = min(int(np.searchsorted(plan.growth_years, year)), len(plan.growth_years) - 1)
                mean_and_sd: Any = tuple(each[growth] for each in self._increments.get(name, ())) or None
                factor = np.ones(1) if q is None else q[year].ravel()
                seen = Seen(
                    animals[year - first], catch[year - first], plan.amount[year], factor, mean_and_sd
                )
                plan.settings.collect(self.data.samples[name], (random, year), seen)
        return self.data

    def collect_own(self, names: list[str], *, error: bool = True) -> Data:
        """Add observations for the operating model's own data sets, from their likelihoods."""
        for name in names:
            term, history = self._run.term(name), self._run.history
            if error and self._seed is not None:
                self.data.own[name] = term.sample(stream(self._seed, "own", name), history)
            else:
                self.data.own[name] = term.predicted(history)
        return self.data
