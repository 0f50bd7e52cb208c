"""Putting simulated data into an assessment's engine, in arrays whose shapes never change.

The assessment is read once, on stand-in tables that have a row for every datum the design could give.
A datum that has not been collected has weight 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from instar.forecast.future import pooled
from instar.forecast.observing import TRACE, with_rows
from instar.inputs.problems import refuse
from instar.model.engine import Engine
from instar.model.grid import CATEGORY, SEASON, Grid
from instar.model.sections.structure import Sizes
from instar.model.settings import Key
from instar.studies.observing.data import Data, Index, Lengths, Tags, rebinned
from instar.studies.observing.design import SamplePlan, tag_rows
from instar.studies.observing.tabled import Columns
from instar.studies.study import combinations

_ABOUT_THE_TABLE = (
    "sheet", "encoding", "decimal", "columns", "where", "labels", "years", "season", "area", "samples", "layout",
)  # fmt: skip


def on_table(settings: dict[str, Any], table: str) -> dict[str, Any]:
    """The settings of a data set or a catch, for a table of ours."""
    return {name: value for name, value in settings.items() if name not in _ABOUT_THE_TABLE} | {
        "table": table
    }


@dataclass(frozen=True, eq=False)
class Feed:
    """`years` are positions on the operating model's year axis, of the rows of the stand-in table."""

    name: str
    years: np.ndarray

    def __call__(self, engine: Engine, data: Data, known: np.ndarray) -> Engine:
        """The engine with the data of the `known` years."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class CatchFeed(Feed):
    """The catches of `years` replace those of `rows` of the assessment's own years."""

    rows: np.ndarray
    seasons: tuple[int, ...]
    pool: np.ndarray | None = None

    def __call__(self, engine: Engine, data: Data, known: np.ndarray) -> Engine:
        fleet, caught = engine.rates.fleets[self.name], data.catches[self.name]
        values = (caught.numbers if fleet.catch_in_numbers else caught.weight) * known[:, None, None]
        catch = np.zeros(fleet.catch.shape)
        catch[self.rows[:, None], list(self.seasons), :, 0, 0] = values[self.years]
        # A row of data with no weight must still have a finite logarithm of its predicted catch.
        catch = np.maximum(pooled(catch, self.pool), TRACE * (fleet.catch > 0))
        fed = np.array(fleet.catch)
        fed[self.rows] = catch[self.rows]
        fleet = replace(fleet, catch=fed, pool=self.pool)
        return replace(engine, rates=replace(engine.rates, fleets=engine.rates.fleets | {self.name: fleet}))


@dataclass(frozen=True, eq=False)
class IndexFeed(Feed):
    """`cells` says which of (those years, season, area) have a row."""

    cells: np.ndarray

    def __call__(self, engine: Engine, data: Data, known: np.ndarray) -> Engine:
        sample = data.samples[self.name]
        assert isinstance(sample, Index)
        seen = ((sample.seen > 0) & known[:, None, None])[self.years][self.cells]
        observed = np.where(seen, sample.value[self.years][self.cells], 1.0)
        return engine.with_data(self.name, observed=observed, weight=engine.data[self.name].weight * seen)


@dataclass(frozen=True, eq=False)
class CompositionFeed(Feed):
    cells: np.ndarray
    edges: np.ndarray
    bins: np.ndarray
    tails: bool
    most_animals: float | None
    """The limit on a sample's size, or None if the assessment states that size itself."""

    @cached_property
    def _into_bins(self) -> np.ndarray:
        return rebinned(np.eye(len(self.edges) - 1), self.edges, self.bins, tails=self.tails)

    def __call__(self, engine: Engine, data: Data, known: np.ndarray) -> Engine:
        sample, term = data.samples[self.name], engine.data[self.name]
        assert isinstance(sample, Lengths)
        counts = sample.counts[self.years] * known[self.years, None, None, None, None]
        counts = counts[self.cells] @ self._into_bins
        bins: Any = term.bins  # type: ignore[attr-defined]
        counts = bins(counts.reshape(bins.used.shape)).reshape(term.observed.shape)
        animals = counts.sum(1, keepdims=True)
        changes = {
            "observed": np.where(animals > 0, counts / np.where(animals > 0, animals, 1.0), term.observed),
            "weight": term.weight * (animals[:, 0] > 0),
        }
        if self.most_animals is not None:
            changes["sample_size"] = np.minimum(np.where(animals > 0, animals, 1.0), self.most_animals)
        return engine.with_data(self.name, **changes)


@dataclass(frozen=True, eq=False)
class TagFeed(Feed):
    """Each class becomes two animals, at its mean increment ± its sd, that share its weight.

    They have the same normal likelihood as the animals that they stand for.
    """

    def __call__(self, engine: Engine, data: Data, known: np.ndarray) -> Engine:
        sample = data.samples[self.name]
        assert isinstance(sample, Tags)
        years = self.years[
            known[np.minimum(self.years + 1, len(known) - 1)]
        ]  # They are at liberty for a year.
        count, total, squares = (
            each[years].sum((0, 1)).ravel() for each in (sample.count, sample.total, sample.squares)
        )
        mean = total / np.where(count > 0, count, 1.0)
        sd = np.sqrt(np.maximum(squares / np.where(count > 0, count, 1.0) - mean**2, 0.0))
        weight = engine.data[self.name].weight * np.tile(count / 2, 2)
        return engine.with_data(self.name, observed=np.concatenate([mean - sd, mean + sd]), weight=weight)


@dataclass(frozen=True, eq=False)
class OwnFeed(Feed):
    """A data set that the operating model has too. `years` has, for each row, the year by which it is due."""

    def __call__(self, engine: Engine, data: Data, known: np.ndarray) -> Engine:
        collected = data.own[self.name]
        in_hand = collected.known & ((self.years < 0) | known[self.years])
        term = with_rows(replace(engine.data[self.name], observed=collected.observed), in_hand)
        return replace(engine, data=engine.data | {self.name: term})


@dataclass(frozen=True, eq=False)
class DeviationFeed(Feed):
    """Deviations that a study has added. `years` has the one from which data bear on each; -1 for the others."""

    def __call__(self, engine: Engine, data: Data, known: np.ndarray) -> Engine:
        density = replace(
            engine.deviations[self.name], to_come=((self.years >= 0) & ~known[self.years]) * 1.0
        )
        return replace(engine, deviations=engine.deviations | {self.name: density})


@dataclass(frozen=True)
class StandIns:
    """Makes the stand-in tables. `theirs` is the operating model's grid and `ours` the assessment's.

    `covers[our area, their area]` is 1 where ours holds theirs.
    """

    theirs: Grid
    ours: Grid
    covers: np.ndarray

    def _years(self, wanted: np.ndarray, key: Key, *, year_after: bool = False) -> np.ndarray:
        years = self.theirs.years
        last = self.ours.last_year + (year_after and self.ours.last_year == self.theirs.last_year)
        positions = np.flatnonzero(wanted & (years >= self.ours.first_year) & (years <= last))
        if not len(positions):
            raise refuse(str(key), "the study collects none of these data in the years of this model")
        return positions

    def _seasons(self, seasons: tuple[int, ...], key: Key) -> tuple[int, ...]:
        if len(self.ours.seasons) == 1 and len(seasons) == 1:
            return (0,)
        found = [self.ours.find(SEASON, self.theirs.seasons[season]) for season in seasons]
        positions = [int(each.argmax()) for each in found if each is not None and each.sum() == 1]
        if len(positions) < len(seasons) or positions != sorted(positions):
            names = ", ".join(self.theirs.seasons[season] for season in seasons)
            raise refuse(
                str(key),
                f"these data come from the seasons {names}, which this model needs too, in that order",
            )
        return tuple(positions)

    def _rows(
        self, years: np.ndarray, seasons: tuple[int, ...], cells: np.ndarray | None = None, **further: Any
    ) -> Columns:
        names = [self.ours.seasons[season] for season in seasons]
        columns = combinations(year=self.theirs.years[years], season=names, area=self.ours.areas, **further)
        kept = slice(None) if cells is None else np.repeat(cells, len(columns["year"]) // cells.size)
        return {name: column[kept] for name, column in columns.items()}

    def _cells(self, plan: SamplePlan, years: np.ndarray, key: Key) -> np.ndarray:
        """Where there can be data, on axes (those years, season, our area). Elsewhere the model may predict 0."""
        cells = (plan.visible & (plan.amount[:, None] > 0))[years] @ self.covers.T > 0
        if not cells.any():
            raise refuse(str(key), "the fleet catches nothing where and when the study samples these data")
        return cells

    def _groups(self, plan: SamplePlan, key: Key) -> list[str]:
        masks = [self.ours.find(CATEGORY, group) for group in plan.groups]
        firsts = [int(mask.argmax()) for mask in masks if mask is not None]
        if len(firsts) < len(masks) or firsts != sorted(firsts):
            groups = ", ".join(plan.groups)
            hint = "Give it those, in that order, or sample with by = 'all'"
            raise refuse(str(key), f"these data tell apart {groups}, unlike this model's categories. {hint}")
        return plan.groups

    def catch(
        self, fleet: str, seasons: tuple[int, ...], wanted: np.ndarray, key: Key
    ) -> tuple[CatchFeed, Columns]:
        years = self._years(wanted, key)
        seasons = self._seasons(seasons, key)
        feed = CatchFeed(fleet, years, self.theirs.years[years] - self.ours.years[0], seasons)
        return feed, self._rows(years, seasons) | {"catch": 0.0}

    def data(self, name: str, plan: SamplePlan, settings: dict[str, Any], key: Key) -> tuple[Feed, Columns]:
        kind = plan.settings.option_name
        if settings.get("type") != kind and (kind, settings.get("type")) != ("index", "catch"):
            raise refuse(
                str(key / "type"),
                f"found {settings.get('type')!r}, but the study's '{name}' is of type '{kind}'",
            )
        years = self._years(plan.amount.sum(1) > 0, key, year_after=kind != "tag_increments")
        seasons = self._seasons(plan.seasons, key)
        if kind == "index":
            stated = {} if {"sd", "cv"} & settings.keys() else {"sd": getattr(plan.settings, "sd", 0.0)}
            if stated and not stated["sd"]:
                raise refuse(str(key), "give the 'sd' or 'cv' that the assessment assumes for these data")
            cells = self._cells(plan, years, key)
            return IndexFeed(name, years, cells), self._rows(years, seasons, cells) | {"value": 1.0} | stated
        groups = self._groups(plan, key)
        if kind == "tag_increments":
            if settings.get("likelihood", "normal") not in ("normal", {"form": "normal"}):
                raise refuse(
                    str(key / "likelihood"), "the tags of a sampling design need the likelihood 'normal'"
                )
            return TagFeed(name, years), tag_rows(
                self.ours, self.ours.seasons[seasons[0]], release_year=[int(self.theirs.years[years[0]])] * 2,
                area=self.ours.areas, category=groups, release_size=self.theirs.sizes,
            )  # fmt: skip
        if settings.get("tail_compression"):
            raise refuse(
                str(key / "tail_compression"), "this would give each replicate other bins. Use 'size_range'"
            )
        apart = getattr(plan.settings, "groups_sampled", "") == "separate" and len(groups) > 1
        if apart and settings.get("groups") != "separate":
            hint = "Set groups = 'separate' here, or groups_sampled = 'together' in the study"
            raise refuse(
                str(key), f"each group has a sample of its own, which says nothing of their ratio. {hint}"
            )
        bins = plan.edges if self.ours.classes_differ else self.ours.edges
        column = "age" if kind == "age_composition" else "size"
        if self.ours.classes_differ:  # The model then has no bins of its own for both sexes.
            settings.setdefault("bins", {"edges": bins.tolist()})
        if "bins" in settings:
            try:
                bins = Sizes.model_validate(settings["bins"]).to_edges()
            except ValueError:
                raise refuse(str(key / "bins"), "expected first, width and count, or edges") from None
        most = None if "sample_size" in settings else settings.get("maximum_sample_size", np.inf)
        cells = self._cells(plan, years, key)
        feed = CompositionFeed(name, years, cells, plan.edges, bins, settings.get("tails") != "drop", most)
        middles = {column: (bins[1:] + bins[:-1]) / 2}
        return feed, self._rows(years, seasons, cells, category=groups, **middles) | {"count": 4.0}
