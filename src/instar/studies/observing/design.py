"""A study's sampling design, laid out on the axes of its operating model."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from instar.inputs.problems import InputError, Problem, Problems, refuse
from instar.model.derived import Derived
from instar.model.grid import AREA, CATEGORY, SEASON, Grid
from instar.model.history import History
from instar.model.model import Model
from instar.model.observations.measures import Measured
from instar.model.rates import Part
from instar.model.settings import Key
from instar.studies.observing.kinds import SAMPLING, Designed, TagSampling
from instar.studies.observing.tabled import Columns, Tabled, with_releases
from instar.studies.study import combinations, members

_PREFIX = "sample_"


@dataclass(frozen=True, eq=False)
class SamplePlan:
    """One kind of sample on the operating model's axes. `amount` is by (year, area), `members` by (group, category)."""

    settings: Designed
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
    in_reach: np.ndarray
    """By (year, its season, area): whether the fleet's gear could find anything, as it cannot in a reserve."""
    visible: np.ndarray
    """The same, but a sample of the catch also needs the fleet to have fished."""
    needs_fishing: bool
    """Whether it comes from a fleet's fishing. At the start or end of a season, it is a survey with that gear."""


@dataclass(frozen=True, eq=False)
class Design:
    """What is collected.

    Attributes:
        fleets, parts: The seasons of each fleet that fishes, and the part of its catch that is reported.
        tables: The rows of the samples that are data sets of the operating model. Those in `exact` have no error.
    """

    grid: Grid
    plans: dict[str, SamplePlan]
    fleets: dict[str, tuple[int, ...]]
    parts: dict[str, Part]
    tables: dict[str, Columns]
    exact: set[str]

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
            for name in self.tables:
                if f"'data.{name}" in problem.place or problem.place.startswith(self.internal(name)):
                    return Problem(str(key / name), problem.message)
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


def _in_sight(
    settings: Designed, seasons: tuple[int, ...], of_catch: bool, history: History
) -> tuple[np.ndarray, np.ndarray]:
    """A plan's `in_reach` and `visible`."""
    years, areas = history.start.shape[:2]
    in_reach = np.ones((years, len(seasons), areas), dtype=bool)
    if (fleet := history.rates.in_seasons(seasons).fleets.get(settings.fleet or "")) is None:
        return in_reach, in_reach
    in_reach &= fleet.share(settings.part or "total").any((3, 4))
    if not of_catch or not set(seasons) <= set(fleet.seasons):
        return in_reach, in_reach
    return in_reach, in_reach & history.rate(str(settings.fleet), seasons).any((3, 4))


def _plan(
    settings: Designed, model: Model, history: History, growth_varies: bool, key: Key
) -> tuple[SamplePlan, dict[str, Any]]:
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
    if grid.classes_differ and isinstance(settings, TagSampling):
        raise refuse(
            str(key), "these tags are drawn by class, so both sexes need the same. Use 'moult_increments'"
        )
    # An index adds up all classes, so it needs only their number.
    edges = np.arange(grid.shape[-1] + 1.0) if grid.classes_differ else grid.edges
    plan = SamplePlan(
        settings, seasons, amount, list(groups), np.array(list(groups.values())) * 1.0,
        not fishes or at == ["catch"], years if growth_varies else years[:1],
        edges if bins is None else bins, bins is not None,
        *_in_sight(settings, seasons, at == ["catch"], history), fishes and not set(at) <= {"start", "end"},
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
    sampling: Mapping[str, Any],
    model: Model,
    history: History,
    growth_varies: bool,
    key: Key,
    problems: Problems,
) -> tuple[Design, dict[str, Any], dict[str, Any]]:
    """The design, and the changes and tables that let the operating model work out what is seen."""
    grid, rates = model.grid, history.rates
    fleets = {name: fleet for name, fleet in rates.fleets.items() if fleet.seasons}
    # A fleet that is given its rate, and lands nothing, reports what it discards.
    parts = {
        n: f.catch_part if f.catch is not None or np.any(f.retention) else "total" for n, f in fleets.items()
    }
    design = Design(grid, {}, {name: fleet.seasons for name, fleet in fleets.items()}, parts, {}, set())
    growth = () if rates.growth is None else (rates.growth.matrix, rates.growth.moult_probability)
    growth_varies = growth_varies or any(each is not None and len(each) > 1 for each in growth)
    changes, tables = dict[str, Any](), dict[str, Any]()
    for name, raw in sampling.items():
        with problems.collecting():
            settings, internal = SAMPLING.parse(raw, key / name, problems), design.internal(name)
            if isinstance(settings, Tabled):
                data_set, design.tables[name] = settings.data_set(model, key / name)
                changes[f"data.{name}"], tables[internal] = (
                    with_releases(data_set | {"table": internal}),
                    design.tables[name],
                )
                design.exact.update([] if settings.error else [name])
                continue
            assert isinstance(settings, Designed)
            plan, changes[f"quantities.{internal}"] = _plan(
                settings, model, history, growth_varies, key / name
            )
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
