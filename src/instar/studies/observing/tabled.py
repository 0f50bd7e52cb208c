"""Samples that become data sets of the operating model, and are drawn from those data sets' own likelihoods.

They serve assessments that have the operating model's areas. Each class here only lays out the rows.
"""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from instar.inputs.problems import refuse
from instar.model.grid import AREA, CATEGORY, SEASON
from instar.model.model import Model
from instar.model.processes.biology import Growth
from instar.model.settings import Key, Label, Labels
from instar.studies.observing.kinds import SAMPLING, Sampling
from instar.studies.study import combinations, members, years_in

Columns = dict[str, Any]
_MOST_ROWS = 200_000


class Tabled(Sampling):
    years: Label | None = Field(None, description="By default, all.")
    every: int = Field(1, ge=1, description="Years from one sample to the next.")
    settings: dict[str, Any] = Field(
        {}, description="Further keys of such a data set in a model file, such as its likelihood."
    )

    def rows(self, model: Model, years: np.ndarray, key: Key) -> Columns:
        """A table of this type of data, with any values that it can read."""
        raise NotImplementedError

    def data_set(self, model: Model, key: Key) -> tuple[dict[str, Any], Columns]:
        """The settings of the data set, but for its table, and the columns of that."""
        grid = model.grid
        chosen = grid.is_reported if self.years is None else years_in(grid, self.years, key / "years")
        rows = self.rows(model, grid.years[chosen][:: self.every], key)
        if not 0 < (count := max(np.size(column) for column in rows.values())) <= _MOST_ROWS:
            raise refuse(str(key), f"this gives {count:,} rows of data, but expected 1 to {_MOST_ROWS:,}")
        own = {"years", "every", "settings", "seasons", "areas", "error", "sd", "sample_size", "by", "sizes"}
        passed = {name: value for name, value in self if name in self.model_fields_set - own}
        return {"type": self.option_name} | self.usual_settings | passed | self.settings, rows

    usual_settings: ClassVar[dict[str, Any]] = {}

    def places(self, model: Model, key: Key) -> dict[str, list[str]]:
        """By default, the seasons in which the fleet fishes, or else the first; and every area that it works."""
        grid, fleet = model.grid, model.engine.rates.fleets.get(self.fleet or "")
        for axis, name in ((SEASON, "seasons"), (AREA, "areas")):
            for label in getattr(self, name):
                members(grid, axis, label, key / name)
        worked = model.settings.fleets.get(self.fleet or "", {}).get("areas") or "all"
        worked = grid.find(AREA, " + ".join(map(str, worked)) if isinstance(worked, list) else str(worked))
        seasons = [grid.seasons[season] for season in (fleet and fleet.seasons) or (0,)]
        return {
            "season": self.seasons or seasons,
            "area": self.areas or np.array(grid.areas)[worked].tolist(),
        }


class _OneNumber(Tabled):
    sd: float = Field(gt=0, description="Of the error, on the scale of the likelihood.")

    def rows(self, model: Model, years: np.ndarray, key: Key) -> Columns:
        return combinations(year=years, **self.places(model, key)) | {"value": 0.5, "sd": self.sd}


class _OfFishing(_OneNumber):
    def rows(self, model: Model, years: np.ndarray, key: Key) -> Columns:
        """There are no rows for a year in which the fleet has not fished, and will not."""
        fleet, grid = model.engine.rates.fleets.get(self.fleet or ""), model.grid
        if fleet is None or not fleet.seasons:
            raise refuse(str(key / "fleet"), "expected a fleet that fishes")
        fished = model.run().history.rate(str(self.fleet), fleet.seasons).any((1, 2, 3, 4)) | grid.is_managed
        return super().rows(model, np.intersect1d(years, grid.years[fished]), key)


@SAMPLING.member("catch")
class CatchSampling(_OfFishing):
    """A catch, or discards, observed with error."""


@SAMPLING.member("effort")
class EffortSampling(_OfFishing):
    """Effort observed with error: the fleet's rate, unless `settings` give a catchability."""

    usual_settings = {"catchability": 1.0}


@SAMPLING.member("change_in_ratio")
class ChangeInRatioSampling(_OfFishing):
    """An estimate of the exploitation rate from the ratio of kept to released animals."""


@SAMPLING.member("settlement")
class SettlementSampling(_OneNumber):
    """An index of the recruits of `lag` years later."""

    usual_settings = {"catchability": 1.0}
    lag: int = Field(ge=0, description="Years from settlement to entering the model.")

    def rows(self, model: Model, years: np.ndarray, key: Key) -> Columns:
        last = model.grid.last_year + model.grid.recruits_ahead
        rows = super().rows(model, years[years + self.lag <= last], key)
        return {name: column for name, column in rows.items() if name != "season"}


class _OfSomeAnimals(Tabled):
    sample_size: int = Field(ge=1, description="Animals a year in each area and group.")
    by: Labels | None = Field(None, description="The groups that are told apart; by default, the sexes.")

    def groups_in(self, model: Model, key: Key) -> list[str]:
        for label in self.by or ():
            members(model.grid, CATEGORY, label, key / "by")
        return self.by or list(dict.fromkeys(category.sex or "all" for category in model.grid.categories))


@SAMPLING.member("sex_ratio")
class SexRatioSampling(_OfSomeAnimals):
    """The shares of the sexes, or of other groups. `sample_size` is that of all groups together."""

    def rows(self, model: Model, years: np.ndarray, key: Key) -> Columns:
        rows = combinations(year=years, **self.places(model, key), category=self.groups_in(model, key))
        return rows | {"count": 1.0, "sample_size": self.sample_size}


class _BySize(_OfSomeAnimals):
    sizes: list[float] = Field(
        [], description="The animals are shared equally among these; by default, all classes."
    )

    def cells(self, model: Model, key: Key, **axes: Any) -> tuple[Columns, np.ndarray, float]:
        """A row for each place, group and size that exists; those sizes; and the animals in each row."""
        if model.grid.classes_differ and not self.sizes:
            raise refuse(str(key / "sizes"), "give these, since the sexes have different size classes")
        grid, sizes, groups = model.grid, self.sizes or model.grid.sizes.tolist(), self.groups_in(model, key)
        rows = combinations(**axes, area=self.places(model, key)["area"], category=groups, size=sizes)
        masks, categories = (
            {each: members(grid, CATEGORY, each, key) for each in groups},
            np.arange(grid.shape[CATEGORY]),
        )
        exists = grid.exists[0, 0, 0, categories, grid.class_of(rows["size"][:, None], categories)]
        kept = (exists & np.array([masks[each] for each in rows["category"]])).any(1)
        rows = {name: column[kept] for name, column in rows.items()}
        return rows, rows.pop("size"), max(round(self.sample_size / len(sizes)), 1)

    def released(self, model: Model, years: np.ndarray, key: Key) -> tuple[Columns, np.ndarray, float]:
        """Tags that are recaptured in these years, a year after their release."""
        season = self.places(model, key)["season"][0]
        rows, sizes, count = self.cells(model, key, recapture_year=years[years > model.grid.first_year])
        rows |= {"release_year": rows["recapture_year"] - 1, "release_size": sizes}
        return rows | {"release_season": season, "recapture_season": season}, sizes, count


@SAMPLING.member("maturity")
class MaturitySampling(_BySize):
    """Animals of some sizes, examined for whether they are mature."""

    def rows(self, model: Model, years: np.ndarray, key: Key) -> Columns:
        rows, sizes, count = self.cells(model, key, year=years, season=self.places(model, key)["season"][:1])
        return rows | {"size": sizes, "examined": count, "mature": 0.0}


@SAMPLING.member("moult_increments")
class MoultSampling(_BySize):
    """The increments of animals that are known to have moulted once."""

    def rows(self, model: Model, years: np.ndarray, key: Key) -> Columns:
        if not model.engine.rates.calendar.steps_of(Growth):
            raise refuse(str(key), "the operating model has no growth")
        rows, sizes, count = self.cells(model, key, year=years)
        return {name: np.repeat(each, int(count)) for name, each in (rows | {"size": sizes}).items()} | {
            "increment": 1.0
        }


@SAMPLING.member("tag_transitions")
class TagTransitionSampling(_BySize):
    """The size class of tagged animals a year after their release."""

    def rows(self, model: Model, years: np.ndarray, key: Key) -> Columns:
        rows, sizes, count = self.released(model, years, key)
        return rows | {"recapture_size": sizes, "count": count}


@SAMPLING.member("tag_movement")
class TagMovementSampling(_BySize):
    """Where a fleet recaptures tagged animals a year after their release. `sample_size` counts recaptures."""

    def rows(self, model: Model, years: np.ndarray, key: Key) -> Columns:
        rows, _, count = self.released(model, years, key)
        area = rows.pop("area")
        return rows | {"release_area": area, "recapture_area": area, "count": count}


@SAMPLING.member("tag_recaptures")
class TagRecaptureSampling(_BySize):
    """How many tags a fleet returns, from releases in these years to the model's last. `sample_size` counts releases.

    Give `reporting`, and any tag loss, in `settings`.
    """

    def rows(self, model: Model, years: np.ndarray, key: Key) -> Columns:
        """The releases, each beside a last season with no recaptures, which says how long tags are collected."""
        last, season = model.grid.last_year, self.places(model, key)["season"][0]
        rows, sizes, count = self.cells(model, key, release_year=years[years < last])
        area = rows.pop("area")
        releases = {"release_season": season, "release_area": area, "release_size": sizes, "tagged": count}
        returns = {"recapture_year": last, "recapture_season": season, "recapture_area": area, "count": 0}
        return rows | releases | returns


def with_releases(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings of a sampled data set. That of recaptures finds its releases in its own table."""
    if settings.get("type") != "tag_recaptures":
        return settings
    return settings | {"releases": {"table": settings["table"], "columns": {"count": "tagged"}}}
