"""The years, size classes, areas and categories of a model."""

import math
from dataclasses import replace
from itertools import product
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from instar.inputs import limits
from instar.inputs.problems import Problems, refuse
from instar.inputs.text import normalise
from instar.model.grid import AREA, CATEGORY, SEASON, TRAITS, Category, Grid
from instar.model.settings import Key, Label, Labels, NonNegative, Positive, Proportion, Settings, parse

SHELLS = ("new", "old", "very_old")


class Years(Settings):
    """The years of fishing that the model covers."""

    first: int = Field(ge=0, description="The first year with catches and reported results.")
    last: int = Field(
        description="The last such year, or 'data' to follow the tables. The model runs one more, without fishing.",
        # `with_last_year` has put a number in place of the word by the time that this is checked.
        json_schema_extra={"type": ["integer", "string"], "pattern": "^data$"},
    )
    recruits_ahead: int = Field(
        0,
        ge=0,
        le=50,
        description="For how many years after the last recruitment is estimated, as from settlement.",
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not 0 <= self.last - self.first < limits.MAX_YEARS:
            raise ValueError(f"{self.first} to {self.last} is not a span of 1 to {limits.MAX_YEARS} years")
        return self


class Sizes(Settings):
    """Size classes: `first`, `width` and `count`, or else `edges`. The last class is a plus group."""

    first: float | None = Field(None, ge=0, description="The lower edge of the first class.")
    width: float | None = Field(None, gt=0, description="The width of every class, in units of size.")
    count: int | None = Field(None, ge=1, le=limits.MAX_CLASSES, description="The number of classes.")
    edges: list[float] | None = Field(
        None,
        min_length=2,
        max_length=limits.MAX_CLASSES + 1,
        description="The lower edge of each class, and then the upper edge of the last.",
    )

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        regular = [each is not None for each in (self.first, self.width, self.count)]
        if not (all(regular) if self.edges is None else not any(regular)):
            raise ValueError("give either first, width and count, or edges")
        if self.edges and (self.edges[0] < 0 or (np.diff(self.edges) <= 0).any()):
            raise ValueError("edges must start at 0 or above, and each must exceed the one before")
        return self

    def to_edges(self) -> np.ndarray:
        if self.first is None or self.width is None or self.count is None:
            return np.array(self.edges, dtype=float)
        return self.first + self.width * np.arange(self.count + 1)


class Ages(Settings):
    """Ages, of which the last is a plus group. A year needs one 'ageing' step.

    Without `sizes` the classes are ages. With them, every category is divided into these ages.
    """

    first: int = Field(0, ge=0, description="The age of the first class at the start of the year, in years.")
    last: int = Field(description="The age of the plus group.")
    length: Positive = Field(
        None,
        description="Mean length at the start of each season, as a curve of age. Other curves are then of it.",
    )
    length_sd: Positive = Field(None, description="The sd of length within an age, in units of size.")
    length_cv: Positive = Field(
        None, description="In place of `length_sd`: that sd divided by the mean length."
    )

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if not 0 < self.last - self.first < limits.MAX_CLASSES:
            raise ValueError(f"{self.first} to {self.last} is not a span of 2 to {limits.MAX_CLASSES} ages")
        self.exactly_one("length_sd", "length_cv", or_none=True)
        if self.length is None and (self.length_sd, self.length_cv) != (None, None):
            raise ValueError("length_sd and length_cv need a length")
        return self

    def to_edges(self) -> np.ndarray:
        return np.arange(self.first, self.last + 2) - 0.5


class CategorySettings(Settings):
    """A kind of animal. List only the combinations that can exist."""

    name: Label | None = Field(None, description="By default its traits, as in 'mature_female'.")
    sex: Literal["male", "female"] | None = Field(
        None, description="Either every category has one or none has."
    )
    maturity: Literal["immature", "mature"] | None = Field(
        None, description="Immature animals never spawn; [maturation] makes them mature."
    )
    shell: Literal["new", "old", "very_old"] | None = Field(
        None, description="Animals that moult become new, and the others one condition older."
    )
    stage: Label | None = Field(None, description="A stage of your own naming, such as 'white' or 'red'.")
    size_range: list[float] | None = Field(
        None,
        min_length=2,
        max_length=2,
        description="The lower edge of its first class and upper edge of its last.",
    )


class AreaSettings(Settings):
    """An area, or a separate stock."""

    name: Label = Field(description="Its label in tables and splits.")
    groups: Labels = Field([], description="Names of larger regions that it belongs to.")


class Population(Settings):
    """The structure and basic biology of the stock."""

    sizes: Sizes | None = Field(None, description="The size classes.")
    female_sizes: Sizes | None = Field(
        None, description="The females' own classes; `sizes` are then the males'."
    )
    ages: Ages | None = Field(None, description="In place of sizes, or as well.")
    areas: list[Any] = Field([], max_length=limits.MAX_AREAS, description="Names, or tables with groups.")
    categories: list[Any] = Field(
        [],
        max_length=limits.MAX_CATEGORIES,
        description="Tables of traits; 'male' is short for { sex = 'male' }.",
    )
    platoons: list[str] = Field(
        [],
        description="Names such as ['slow', 'fast'], into which every category is divided. Animals keep theirs "
        "for life, so growth that is split by them makes some grow faster than others throughout.",
    )
    weight: Positive = Field(description="The weight of an animal, in the units of the catch.")
    natural_mortality: NonNegative = Field(description="The instantaneous rate per year.")
    density_dependence: Any = Field(
        None,
        description="More natural mortality at high density, as { form = 'power', extra_mortality = 0.1 }.",
    )
    maturity: Proportion = Field(
        None, description="The share that is mature. By default 1, or 0 in immature categories."
    )

    @model_validator(mode="after")
    def _one_kind_of_class(self) -> Self:
        self.only_if(self.sizes is not None, "sizes", "female_sizes")
        if self.sizes is None and self.ages is None:
            raise ValueError("give sizes, ages or both")
        if self.sizes is not None and self.ages is not None and self.ages.length is not None:
            raise ValueError("ages.length cannot go with sizes, where [growth] gives the lengths of each age")
        return self


def _class_edges(population: Population) -> dict[str | None, np.ndarray]:
    classes = population.sizes or population.ages
    assert classes is not None
    edges = classes.to_edges()
    if population.female_sizes is None or np.array_equal(edges, population.female_sizes.to_edges()):
        return {None: edges}
    return {"male": edges, "female": population.female_sizes.to_edges()}


def _category(raw: Any, class_edges: dict[str | None, np.ndarray], key: Key, problems: Problems) -> Category:
    if isinstance(raw, str):
        raw = {"sex": raw} if raw in ("male", "female") else {"stage": raw}
    given = parse(CategorySettings, raw, key, problems)
    traits = [given.stage, given.shell and f"{given.shell}_shell", given.maturity, given.sex]
    edges = class_edges.get(given.sex, next(iter(class_edges.values())))
    first, last = 0, len(edges) - 1
    if given.size_range:
        first, last = (int(abs(edges - size).argmin()) for size in given.size_range)
        if first >= last or not np.allclose(edges[[first, last]], given.size_range):
            raise refuse(
                str(key / "size_range"), f"{given.size_range} are not two class edges in rising order"
            )
    name = given.name or "_".join(filter(None, traits)) or "all"
    return Category(name, given.sex, given.maturity, given.shell, given.stage, first, last - 1)


def _divided(
    kinds: list[Category], population: Population, key: Key
) -> tuple[list[Category], dict[str, list[int]]]:
    """Each kind of animal in every platoon and at every age, and the categories that its name now stands for."""
    ages = (
        range(population.ages.first, population.ages.last + 1) if population.sizes and population.ages else ()
    )
    if not (ages or population.platoons):
        return kinds, {}
    platoons: list[str | None] = [*population.platoons] or [None]
    labels: list[str | None] = [f"age_{age}" for age in ages] or [None]
    if (count := len(kinds) * len(platoons) * len(labels)) > limits.MAX_CATEGORIES_WITH_AGES:
        found = f"categories{' × platoons' * bool(population.platoons)}{' × ages' * bool(ages)} is {count}"
        raise refuse(
            str(key / ("ages" if ages else "platoons")), f"{found}, above {limits.MAX_CATEGORIES_WITH_AGES}"
        )
    categories = []
    for kind, platoon, age in product(kinds, platoons, labels):
        name = "_".join(filter(None, ["" if kind.name == "all" else kind.name, platoon, age]))
        categories.append(replace(kind, name=name, platoon=platoon, age=age))
    members = np.arange(count).reshape(len(kinds), -1).tolist()
    named = {kind.name: each for kind, each in zip(kinds, members, strict=True)}
    traits = {getattr(kind, trait) for kind in kinds for trait in TRAITS}
    return categories, {name: each for name, each in named.items() if name not in {"all", *traits}}


def check_names(names: list[str], groups: list[str], key: Key, problems: Problems) -> None:
    """Names must differ from each other, and from those of groups, however they are spelt."""
    seen = set(map(normalise, groups))
    for name in names:
        if not name.strip() or normalise(name) in seen or (normalise(name) == "all" and len(names) > 1):
            problems.add(str(key), f"the name '{name}' is empty, reserved or used twice")
        seen.add(normalise(name))


def build_grid(
    years: Years, population: Population, seasons: dict[str, str], run_in: int, key: Key, problems: Problems
) -> Grid:
    """`seasons` maps the name of each season to that of the entry it comes from."""
    edges, before = _class_edges(population), len(problems)
    categories, areas = [], []
    for position, raw in enumerate(population.categories or [{}]):
        with problems.collecting():
            categories.append(_category(raw, edges, key / "categories" / position, problems))
    for position, raw in enumerate(population.areas or ["all"]):
        with problems.collecting():
            raw = raw if isinstance(raw, dict) else {"name": raw}
            areas.append(parse(AreaSettings, raw, key / "areas" / position, problems))
    for trait in TRAITS:
        values = [getattr(category, trait) for category in categories]
        for category in categories:
            if category.name in values and (
                values.count(category.name) > 1 or getattr(category, trait) != category.name
            ):
                problems.add(
                    str(key / "categories"),
                    f"'{category.name}' names one category and also a {trait} of others",
                )
    if len({category.sex is None for category in categories}) > 1:
        problems.add(str(key / "categories"), "either every category has a sex or none has")
    if population.female_sizes and {category.sex for category in categories} != {"male", "female"}:
        raise refuse(str(key / "female_sizes"), "this needs male and female categories")
    area_groups = {
        group: [i for i, a in enumerate(areas) if group in a.groups] for a in areas for group in a.groups
    }
    season_groups = {
        entry: [i for i, each in enumerate(seasons.values()) if each == entry] for entry in seasons.values()
    }
    check_names([category.name for category in categories], [], key / "categories", problems)
    check_names([area.name for area in areas], list(area_groups), key / "areas", problems)
    taken = [getattr(category, trait) or "" for category in categories for trait in ("name", *TRAITS)]
    check_names(population.platoons, taken, key / "platoons", problems)
    categories, kinds = _divided(categories, population, key)
    grid = Grid(
        years.first,
        years.last,
        run_in,
        tuple(seasons),
        tuple(area.name for area in areas),
        tuple(categories),
        edges,
        {SEASON: season_groups, AREA: area_groups, CATEGORY: kinds},
        recruits_ahead=years.recruits_ahead,
        by_age=population.sizes is None,
    )
    if grid.by_age and not grid.exists.all():
        problems.add(str(key / "categories"), "where classes are ages, every category has all of them")
    if math.prod(grid.shape) > limits.MAX_CELLS:
        shape = " × ".join(map(str, grid.shape))
        problems.add(
            str(key), f"years × seasons × areas × categories × classes is {shape}, above {limits.MAX_CELLS:,}"
        )
    if len(problems) > before:
        problems.raise_if_any()
    return grid
