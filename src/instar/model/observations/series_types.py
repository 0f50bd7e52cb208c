"""Data with one number in each row: indices, catches, settlement, effort and change-in-ratio estimates."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from instar.inputs.problems import refuse
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree, static
from instar.model.grid import AREA, CATEGORY, YEAR
from instar.model.history import History, Seasons
from instar.model.observations.dataset import DATA, Placement, Setting
from instar.model.observations.measures import Measured, Picker, Total, picker, seasons_of, total
from instar.model.observations.series import Series
from instar.model.observations.series_data import ScaledSeries, SeriesData
from instar.model.quantities.context import Context
from instar.model.rates import Part
from instar.model.sections.reproduction import RecruitmentSettings
from instar.model.settings import Key
from instar.model.sources import Rows
from instar.model.years import describe_years


@DATA.member("index")
class Index(Measured, ScaledSeries):
    """A catch rate or survey: q × (Σ numbers × selectivity × weight)^power.

    By default it is measured 'during fishing' if the fleet fishes in a season of the data, and otherwise at the start.
    """

    value_columns = ("cpue", "index")
    units: Literal["weight", "numbers"] = Field(
        "weight", description="Whether the index follows biomass or numbers."
    )

    def basis(self, placement: Placement, key: Key, setting: Setting) -> Total:
        measure = self.measure(seasons_of(placement), "during fishing", self.units == "weight", key, setting)
        return total(measure, placement)


@DATA.member("catch")
class Catch(Measured, SeriesData):
    """A catch observed with error, for a fleet whose rate is estimated or follows effort; or a fleet's discards.

    A row with no season is the total of the year.
    """

    value_columns = ("catch",)
    sums_over_seasons = True
    fleet: str = Field(description="The fleet that took it.")
    units: Literal["weight", "numbers"] = Field(
        "weight", description="Whether the figures weigh or count animals."
    )

    @model_validator(mode="after")
    def _counts_the_catch(self) -> Self:
        self.only_if(
            self.at in ([], ["catch"]) and self.timing is None, "an index, not a catch", "at", "timing"
        )
        return self

    def place(self, rows: Rows, key: Key, setting: Setting) -> Placement:
        placement = super().place(rows, key, setting)
        active = setting.fleet(self.fleet, key / "fleet").active.any(axis=(2, 3, 4))
        fished = placement.seasons & np.broadcast_to(active, setting.context.grid.shape[:2])[placement.year]
        idle = rows.placed & ~fished.any(1)
        rows.table.report(idle, "year", f"but fleet '{self.fleet}' does not fish then.", rows.problems)
        return replace(
            placement, seasons=np.where(fished.any(1, keepdims=True), fished, active.any(0) | ~active.any())
        )

    def basis(self, placement: Placement, key: Key, setting: Setting) -> Total:
        return total(
            self.measure(seasons_of(placement), "catch", self.units == "weight", key, setting), placement
        )

    def unit(self, setting: Setting) -> str:
        return setting.weight_unit if self.units == "weight" else "animals"


@pytree
class _Recruits:
    picker: Picker

    def __call__(self, history: History) -> Array:
        return self.picker(history.recruits())[:, 0, 0]


@DATA.member("settlement")
class Settlement(ScaledSeries):
    """An index of larvae or juveniles: q × (recruitment `lag` years later)^power.

    With `years.recruits_ahead`, the latest rows tell of recruits after the last year, and so inform projections.
    """

    value_columns = ("settlement", "index")
    lag: int = Field(ge=0, description="Years from settlement to entering the model.")

    @model_validator(mode="after")
    def _counts_all_recruits(self) -> Self:
        self.only_if(
            not self.categories, "other data: settlement follows all of a year's recruits", "categories"
        )
        return self

    def idle(self) -> dict[str, str]:
        return {"season": "settlement follows all of a year's recruits"}

    def place(self, rows: Rows, key: Key, setting: Setting) -> Placement:
        context = setting.context
        first_season = np.tile(np.arange(len(setting.seasons)) == 0, (len(rows), 1))
        everyone = np.ones((len(rows), context.grid.shape[CATEGORY]), dtype=bool)
        areas = self.members(rows, AREA, key, context)
        hint = f"To use the latest settlement, add recruits_ahead = {self.lag} to [years]. Otherwise extend"
        years = rows.year_positions(shift=self.lag, years_after=context.grid.recruits_ahead, extend=hint)
        if later := set(context.grid.years[years[years >= context.grid.reported.stop]].tolist()):
            self._check_foresight(later, key, context)
        return Placement(context.grid, years, first_season, areas, everyone)

    def _check_foresight(self, years: set[int], key: Key, context: Context) -> None:
        """Recruits after the last year must be estimated, and not come from spawners that may yet be fished."""
        own = [each for each in context.registry.used if each.declaration.key.path[0] == "recruitment"]
        estimated = {int(each.labels[YEAR]) for each in own if YEAR in each.labels}
        if fixed := sorted(years - estimated):
            message = (
                f"these data reach the recruits of {describe_years(np.array(fixed))}, which are not estimated"
            )
            context.problems.note(
                str(key), f"{message}. Projections will not use them: extend recruitment's deviations."
            )
        lag = context.written(("recruitment", "lag"))
        lag = lag if isinstance(lag, int) else RecruitmentSettings.model_fields["lag"].default
        if context.written(("recruitment", "relation")) is not None and lag < self.lag:
            message = f"larvae cannot settle before they are spawned, but recruitment.lag is {lag}"
            raise refuse(str(key / "lag"), f"{message}. Make that {self.lag} or more")

    def basis(self, placement: Placement, key: Key, setting: Setting) -> _Recruits:
        return _Recruits(picker(placement, average_seasons=False))

    def years_of(self, placement: Placement) -> np.ndarray:
        return placement.years - self.lag


@pytree
class _Rate:
    fleet: str = static()
    seasons: Seasons = static()
    picker: Picker
    categories: Array

    def __call__(self, history: History) -> Array:
        years, areas, categories, _ = history.start.shape
        rate = xp.broadcast_to(
            history.rate(self.fleet, self.seasons), (years, len(self.seasons), areas, categories, 1)
        )
        return (self.picker(rate)[..., 0] * self.categories).sum(-1)


@pytree
class _RateOfCatch:
    caught: Total

    def __call__(self, history: History) -> Array:
        measure, cells = self.caught.measure, self.caught.picker
        caught, exposed = (
            (xp.take(seen.reshape(-1, seen.shape[-1]), cells.cells) * self.caught.categories[:, None]).sum(-1)
            for seen in (each(history).sum(-1) for each in (measure, replace(measure, at="during_fishing")))
        )
        rates = xp.ratio(caught, exposed)
        return (rates if cells.shares is None else rates * cells.shares).sum(-1)


@DATA.member("effort")
class Effort(ScaledSeries):
    """Effort observed with error: q × (the fleet's rate)^power.

    The rate is averaged over a row's categories, and added up over its seasons and areas.
    With an optional column `calibrates` of 0 and 1, an analytic q comes from the rows marked 1 alone, with
    equal weights. Give those rows weight 0 to infer unknown catches from effort as GMACS does.
    """

    value_columns = ("effort",)
    fleet: str = Field(description="The fleet whose rate follows the effort.")
    part: Part | None = Field(
        None, description="Weights each category's rate by how much of it this part of the catch could take."
    )
    units: Literal["weight", "numbers"] = Field("weight", description="Those of that catch.")

    def idle(self) -> dict[str, str]:
        return {} if self.part else {"units": "there is no 'part'"}

    def basis(self, placement: Placement, key: Key, setting: Setting) -> _Rate | _RateOfCatch:
        seasons = seasons_of(placement)
        if not set(seasons) <= set(setting.fleet(self.fleet, key / "fleet").seasons):
            raise refuse(str(key), f"fleet '{self.fleet}' does not fish in every season of these data")
        if self.part is not None:
            seen = Measured.model_construct(fleet=self.fleet, part=self.part)
            caught = seen.measure(seasons, "catch", self.units == "weight", key, setting)
            return _RateOfCatch(total(caught, placement))
        shares = placement.categories / placement.categories.sum(1, keepdims=True)
        return _Rate(self.fleet, seasons, picker(placement, average_seasons=False), shares)

    def finish(self, term: Series, rows: Rows, placement: Placement, key: Key, setting: Setting) -> Series:
        marked = rows.numbers("calibrates", minimum=0, maximum=1) if rows.has("calibrates") else None
        term = super().finish(term, rows, placement, key, setting)
        if marked is not None and term.catchability_groups is None:
            rows.problems.note(str(key), "the column 'calibrates' has no effect, since q is not analytic.")
        return replace(term, calibrating=marked)


@pytree
class _ChangeInRatio:
    legal_before: Total
    legal_after: Total
    released_before: Total
    released_after: Total

    def __call__(self, history: History) -> Array:
        before = self.legal_before(history) / self.released_before(history)
        return 1 - self.legal_after(history) / self.released_after(history) / before


@DATA.member("change_in_ratio")
class ChangeInRatio(SeriesData):
    """An estimate of the exploitation rate: 1 − r(after fishing) / r(before).

    r is the ratio of animals that the fleet would keep to those that it would release. A row for several
    seasons compares the time before fishing in the first with that after fishing in the last.
    """

    usual_likelihood = "normal"
    fleet: str = Field(description="The fleet whose gear and limits tell kept from released.")
    released_from: float = Field(
        0.0, description="Only released animals in classes from this midpoint, or age, up are counted."
    )

    def basis(self, placement: Placement, key: Key, setting: Setting) -> _ChangeInRatio:
        if not setting.fleet(self.fleet, key / "fleet").settings.discards:
            raise refuse(str(key / "fleet"), "this needs a fleet with a size limit or retention curve")
        counted = (setting.context.grid.midpoints >= self.released_from) * 1.0
        totals, order = [], np.cumsum(placement.seasons, axis=1) * placement.seasons
        ends = {"before fishing": order == 1, "after fishing": order == order.max(1, keepdims=True)}
        for part in ("retained", "discarded"):
            for at, seasons in ends.items():
                then = replace(placement, seasons=seasons)
                seen = Measured.model_construct(fleet=self.fleet, part=part, at=[at])
                measure = seen.measure(seasons_of(then), at, False, key, setting)
                totals.append(total(replace(measure, factor=counted if part == "discarded" else None), then))
        return _ChangeInRatio(*totals)
