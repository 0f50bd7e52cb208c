"""The axes of a model (year, season, area, category, size class) and the labels that pick parts of them."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from instar.inputs.problems import InputError, Problem, suggest
from instar.inputs.text import normalise

YEAR, SEASON, AREA, CATEGORY, SIZE = range(5)
AXES = ("year", "season", "area", "category", "size")
TRAITS = ("sex", "maturity", "shell", "stage", "platoon", "age")

_EVERYTHING = ("all", "both", "combined")
_SYNONYMS = {
    "m": "male",
    "males": "male",
    "f": "female",
    "females": "female",
    "new_shell": "new",
    "old_shell": "old",
}
_SHELL_WORDS = {"new": "new_shell", "old": "old_shell"}
_AGES = re.compile(r"([^+]*\s)?ages?[\s_]*(\d+)(?:\s*[-–]\s*(\d+))?", re.IGNORECASE)
_SEASON_RANGE = re.compile(r"\s*(\d+)\s*[-–]\s*(\d+)\s*")


class ClassesDiffer(InputError):
    """One set of size classes was asked of a model in which each sex has its own."""

    def __init__(self) -> None:
        message = "the sexes have different size classes, but something here needs one set for both"
        super().__init__(Problem("population.female_sizes", message))


@dataclass(frozen=True)
class Category:
    """A kind of animal, with the first and last size class in which it occurs."""

    name: str
    sex: str | None
    maturity: str | None
    shell: str | None
    stage: str | None
    first_class: int
    last_class: int
    age: str | None = None
    """Such as "age_2", where animals have an age as well as a size."""
    platoon: str | None = None


def on_axis(axis: int, values: np.ndarray) -> np.ndarray:
    """A vector laid along one of the five axes."""
    return np.reshape(values, [-1 if each == axis else 1 for each in range(5)])


@dataclass(frozen=True)
class Extension:
    """Years that a study adds to a model, which is then read as if its file went on.

    Attributes:
        years: How many are managed or looked ahead to.
        first_year: The first of those; by default, the year after the file's last. From then on, fleets
            catch what they are told to.
        assessed: Whether the added years get deviations to estimate, as they do in an assessment.
        carries_on: Whether a quantity keeps its last year's value, even if the file gives an 'otherwise'.
    """

    years: int
    first_year: int | None = None
    assessed: bool = False
    carries_on: bool = False


@dataclass(frozen=True, eq=False)
class Grid:
    """The axes of a model.

    The year axis starts `run_in` years before `first_year` and ends one unfished year after `last_year`,
    which gives the stock that advice starts from and predicts a survey made after the last fishery.
    """

    first_year: int
    last_year: int
    run_in: int
    seasons: tuple[str, ...]
    areas: tuple[str, ...]
    categories: tuple[Category, ...]
    class_edges: dict[str | None, np.ndarray]
    """By sex, or under None for all. The size axis has room for the sex that has more classes."""
    groups: dict[int, dict[str, list[int]]]
    """Further names for sets of seasons or areas, by axis."""
    by_age: bool = False
    """Whether the classes are ages, which then stand in for the midpoints of sizes."""
    recruits_ahead: int = 0
    """For how many years after `last_year` recruitment is estimated. The year axis takes them in."""
    extension: Extension | None = None
    added_years: int = 0
    """How far the extension has moved `last_year` beyond the file's own."""
    sex: str | None = None
    """Whose classes `edges` and `sizes` are, where the sexes have their own."""

    def extended(self, extension: Extension) -> "Grid":
        first_year = extension.first_year or self.last_year + 1
        added = max(first_year + extension.years - 1 - self.last_year, 0)
        extension = replace(extension, first_year=first_year)
        return replace(self, last_year=self.last_year + added, extension=extension, added_years=added)

    @property
    def last_written(self) -> int:
        """The last year of the model file."""
        return self.last_year - self.added_years

    @cached_property
    def ages_within_sizes(self) -> int:
        """How many ages each kind of animal is divided into. They are neighbours on the category axis."""
        return len({category.age for category in self.categories})

    @property
    def last_data_year(self) -> int:
        """The year before a study's management begins, or else the model's last."""
        return self.last_year if self.extension is None else (self.extension.first_year or 0) - 1

    @cached_property
    def platoons(self) -> list[np.ndarray]:
        """A mask of the categories of each growth platoon. A model without platoons has one."""
        names = [category.platoon for category in self.categories]
        return [np.array([each == name for each in names]) for name in dict.fromkeys(names)]

    @property
    def carries_on(self) -> bool:
        return self.extension is not None and self.extension.carries_on

    @cached_property
    def is_written(self) -> np.ndarray:
        return self.is_reported & (self.years <= self.last_written)

    @cached_property
    def is_added(self) -> np.ndarray:
        return (self.years > self.last_written) & (self.added_years > 0)

    @cached_property
    def is_managed(self) -> np.ndarray:
        """The years in which a study decides the catch."""
        return self.is_reported & (self.years > self.last_data_year)

    @cached_property
    def years(self) -> np.ndarray:
        return np.arange(self.first_year - self.run_in, self.last_year + max(self.recruits_ahead, 1) + 1)

    @property
    def reported(self) -> slice:
        """The positions of the first to the last year on the year axis."""
        return slice(self.run_in, self.run_in + self.last_year - self.first_year + 1)

    @cached_property
    def is_reported(self) -> np.ndarray:
        return (self.years >= self.first_year) & (self.years <= self.last_year)

    @property
    def classes_differ(self) -> bool:
        """Whether `edges` and `sizes` are refused, since no one set of classes applies."""
        return self.sex not in self.class_edges

    def for_categories(self, categories: np.ndarray) -> "Grid":
        """The grid with the classes of some categories, if they share them."""
        sexes = {category.sex for category, chosen in zip(self.categories, categories, strict=True) if chosen}
        return replace(self, sex=sexes.pop()) if self.classes_differ and len(sexes) == 1 else self

    def sharing_classes(self) -> list[np.ndarray]:
        """A mask of the categories that have each set of classes."""
        return [np.array([sex in (None, each.sex) for each in self.categories]) for sex in self.class_edges]

    @property
    def edges(self) -> np.ndarray:
        if self.classes_differ:
            raise ClassesDiffer()
        return self.class_edges[self.sex]

    @property
    def axis_edges(self) -> np.ndarray:
        """The edges, carried on at the last width to fill the size axis."""
        edges = self.edges
        return np.append(
            edges, edges[-1] + np.diff(edges)[-1] * np.arange(1, self.shape[SIZE] + 2 - len(edges))
        )

    @cached_property
    def class_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Each class's lower and upper edge, on the five axes. A sex with fewer classes repeats its last."""
        sexes = [None] if None in self.class_edges else [category.sex for category in self.categories]
        own, position = [self.class_edges[sex] for sex in sexes], np.arange(self.shape[SIZE])
        lower, upper = (
            np.array([edges[np.minimum(position, len(edges) - 2) + side] for edges in own], ndmin=5)
            for side in (0, 1)
        )
        return lower, upper

    @cached_property
    def midpoints(self) -> np.ndarray:
        """Those of every class, on the five axes."""
        return (self.class_limits[1] + self.class_limits[0]) / 2

    @property
    def size_span(self) -> tuple[float, float]:
        """The lowest and the highest edge."""
        own = list(self.class_edges.values()) if self.classes_differ else [self.edges]
        return min(edges[0] for edges in own), max(edges[-1] for edges in own)

    @cached_property
    def sizes(self) -> np.ndarray:
        """Class midpoints, along the size axis."""
        midpoints = (self.edges[1:] + self.edges[:-1]) / 2
        return midpoints[np.minimum(np.arange(self.shape[SIZE]), len(midpoints) - 1)]

    @property
    def shape(self) -> tuple[int, int, int, int, int]:
        classes = max(map(len, self.class_edges.values())) - 1
        return len(self.years), len(self.seasons), len(self.areas), len(self.categories), classes

    @cached_property
    def exists(self) -> np.ndarray:
        """Which classes each category has, on the five axes."""
        classes = np.arange(self.shape[SIZE])
        return np.array([(classes >= c.first_class) & (classes <= c.last_class) for c in self.categories])[
            None, None, None
        ]

    def names(self, axis: int) -> list[str]:
        if axis == CATEGORY:
            return [category.name for category in self.categories]
        if axis == SIZE and self.classes_differ:
            return [f"class {number + 1}" for number in range(self.shape[SIZE])]
        if axis == SIZE:
            return [f"{size:g}" for size in self.sizes]
        return [str(name) for name in (self.years, self.seasons, self.areas)[axis]]

    @cached_property
    def labels(self) -> dict[int, dict[str, np.ndarray]]:
        """For the season, area and category axes, the members that each label picks."""
        labels: dict[int, dict[str, np.ndarray]] = {}
        for axis in (SEASON, AREA, CATEGORY):
            positions = np.arange(self.shape[axis])
            found = {
                normalise(name): np.isin(positions, members) for name, members in self._sets(axis).items()
            }
            labels[axis] = found | {
                normalise(name): positions == i for i, name in enumerate(self.names(axis))
            }
        return labels

    def _sets(self, axis: int) -> dict[str, list[int]]:
        sets = dict(self.groups.get(axis, {}))
        if axis == CATEGORY:
            for position, category in enumerate(self.categories):
                for trait in TRAITS:
                    if value := getattr(category, trait):
                        sets[value] = [*sets.get(value, []), position]
        return sets

    def find(self, axis: int, label: str) -> np.ndarray | None:
        """The members of an axis that a label picks, or "a + b" together. Seasons also go by number, from 1."""
        name, known = normalise(label), self.labels[axis]
        positions = np.arange(1, self.shape[axis] + 1)
        for candidate in (name, _SYNONYMS.get(name, name)):
            if candidate in known:
                return known[candidate]
        if name in _EVERYTHING:
            return positions > 0
        if axis == CATEGORY and self.ages_within_sizes > 1 and (ages := _AGES.fullmatch(label.strip())):
            return self._of_ages((ages[1] or "all").strip(), int(ages[2]), int(ages[3] or ages[2]))
        if "+" in label:
            parts = [self.find(axis, part) for part in label.split("+")]
            return None if any(part is None for part in parts) else np.any(np.array(parts), axis=0)
        if axis == CATEGORY and len(words := label.split()) > 1:
            # Traits in a row, as in "mature female", pick the categories that have them all.
            traits = [self.find(axis, word) for word in words]
            if all(each is not None for each in traits) and (common := np.all(np.array(traits), 0)).any():
                return common
        if axis == SEASON:
            span = _SEASON_RANGE.fullmatch(label) or re.fullmatch(r"((\d+))", name)
            if span and 1 <= int(span[1]) <= int(span[2]) <= len(positions):
                return (positions >= int(span[1])) & (positions <= int(span[2]))
        return None

    def _of_ages(self, kind: str, first: int, last: int) -> np.ndarray | None:
        """The categories of a label such as "female age 1-2"."""
        known, members = self.labels[CATEGORY], self.find(CATEGORY, kind)
        if members is None or first > last or not {f"age_{first}", f"age_{last}"} <= known.keys():
            return None
        return members & np.any([known[f"age_{age}"] for age in range(first, last + 1)], axis=0)

    def unknown(self, axis: int, label: str) -> str:
        """The message for a label that picks nothing."""
        return f"the model has no {AXES[axis]} '{label}'. {suggest(label, [*self.labels[axis], 'all'])}"

    def describe(self, axis: int, members: np.ndarray) -> str:
        """The shortest name for some members of an axis; empty if the axis has only one."""
        if self.shape[axis] == 1:
            return ""
        names = self.names(axis)
        if members.all():
            return "all"
        if members.sum() > 1:
            sets = {name: np.isin(np.arange(len(members)), each) for name, each in self._sets(axis).items()}
            covering = {name: mask for name, mask in sets.items() if mask[members].all()}
            for name, mask in covering.items():
                if (mask == members).all():
                    return name
            if covering and (np.all(list(covering.values()), axis=0) == members).all():
                words = [name for name, mask in covering.items() if not mask.all()]
                words.sort(key=lambda word: word in ("male", "female"))
                return " ".join(_SHELL_WORDS.get(word, word) for word in words)
        return " + ".join(names[position] for position in np.flatnonzero(members))

    def describe_cell(self, mask: np.ndarray) -> str:
        """Where the first true cell of a mask on the five axes is, along the axes that the mask has."""
        cell = np.argwhere(mask)[0]
        return ", ".join(
            f"{AXES[axis]} {self.names(axis)[cell[axis]]}" for axis in range(5) if mask.shape[axis] > 1
        )

    def class_of(self, sizes: np.ndarray | float, category: np.ndarray | None = None) -> np.ndarray:
        """The class that holds each size; the first and last classes take what lies beyond them.

        The position of each one's `category` is needed only where the sexes have their own classes.
        """
        if self.classes_differ and category is not None:
            masks = self.sharing_classes()
            found = [self.for_categories(mask).class_of(sizes) for mask in masks]
            return np.select([mask[category] for mask in masks], found)
        above = np.searchsorted(self.edges, sizes + 1e-9, side="right")
        return np.asarray(np.clip(above - 1, 0, len(self.edges) - 2))

    def shares_in_bins(self, edges: np.ndarray) -> np.ndarray:
        """The share of each class's width that lies in each bin, on the five axes and a sixth."""
        lower, upper = (each[..., None] for each in self.class_limits)
        return np.diff(np.clip((edges - lower) / (upper - lower), 0, 1))
