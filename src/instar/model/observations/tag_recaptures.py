"""How many tagged animals were recaptured, which says how hard the stock is fished."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from instar.inputs.problems import InputError, Problems, refuse
from instar.inputs.tables import Table
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree, static
from instar.model.calendar import Stretch
from instar.model.forms.count_likelihoods import COUNT_LIKELIHOODS
from instar.model.grid import AREA, CATEGORY, SEASON, SIZE, Grid, on_axis
from instar.model.history import History, Points
from instar.model.observations.dataset import DATA, Dataset, Observations, Setting, Term
from instar.model.observations.tag_releases import Groups, Releases, counts, read_releases
from instar.model.observations.tagged_animals import (
    MOST_YEARS,
    Clock,
    Hazard,
    Schedule,
    follow,
    usual_points,
)
from instar.model.processes import biology
from instar.model.processes.mortality import Fishing
from instar.model.quantities import expressions as ex
from instar.model.quantities.nodes import Bound
from instar.model.rates import Part, Rates
from instar.model.sections.fleets import FleetPlan
from instar.model.settings import Key, NonNegative, Proportion, parse
from instar.model.sources import Rows, TableSource
from instar.model.years import describe_years

# The rates that tagged animals meet have been capped once, for the stock.
_NO_CAP = np.full(ex.SCALAR, 1e6)
_FIRST_CELL = (np.zeros(1, dtype=int),) * 4


def _through(step: Fishing, rates: Rates, stretch: Stretch) -> tuple[Array, Array]:
    """Survival through a fishing step at known rates, and the exposure to them."""
    effort = step.effort(rates, stretch.seasons)
    survival, removal = step.remove(None, effort)
    exposure = step.exposure(effort, removal)
    survival = np.ones(ex.SCALAR) if survival is None else xp.maximum(survival, 0.0)
    return survival, 1.0 if exposure is None else exposure


@pytree
class Returns(Term):
    """`observed` holds a count for each group, season and area in which tags could come back once mixed.

    `cells` places those in the array (year at liberty, season, group, area). `slots` lays them out
    on axes (group, time and place), where `rows` finds them again.
    """

    fleet: str = static()
    part: Part = static()
    releases: Releases
    schedule: Schedule
    cells: Array
    slots: Array
    rows: Array
    at_large: Array
    """The number in each group that had not come back when it had mixed."""
    reporting: Array
    initial_loss: Array
    tag_loss: Array
    likelihood: Bound

    def _hazard(self, history: History, rates: Rates, stretch: Stretch) -> Hazard:
        assert stretch.fishing_step is not None
        step, seasons = stretch.steps[stretch.fishing_step], stretch.seasons
        assert isinstance(step, Fishing)
        now = replace(rates.in_seasons(seasons).unfished(), maximum_exploitation=_NO_CAP)
        now = now.with_fleets(rate={name: history.rate(name, seasons) for name in now.fleets})
        fleet, reporting = now.fleets[self.fleet], xp.along(self.reporting, SEASON, seasons)
        if not set(seasons) & set(fleet.seasons):
            return Hazard(_through(step, now, stretch)[0])
        if self.part == "total":
            # Only a first recapture counts, so an animal that is reported and put back is as good as dead.
            leaving = 1 - (1 - fleet.discard_mortality) * (1 - reporting)
            now = now.with_fleets(discard_mortality={self.fleet: leaving})
        survival, exposure = _through(step, now, stretch)
        spared = None
        if self.schedule.unmixed is not None:
            spared = _through(step, now.with_fleets(rate={self.fleet: None}), stretch)[0]
        return Hazard(survival, exposure * fleet.rate * fleet.share(self.part) * reporting, spared)

    def predicted(self, history: History) -> Array:
        rates = history.realised()
        if self.tag_loss is not None:
            rates = replace(rates, natural_mortality=rates.natural_mortality + self.tag_loss)
        fished = [each for each in rates.calendar.stretches if each.fishing_step is not None]
        hazards = {stretch: self._hazard(history, rates, stretch) for stretch in fished}
        returns = follow(self.releases.numbers(history, self.initial_loss), self.schedule, rates, hazards)[1]
        return xp.take(returns.ravel(), self.cells)

    def _by_group(self, values: Array) -> Array:
        return xp.take(xp.concatenate([values, np.zeros(1)]), self.slots)

    def _by_row(self, values: Array) -> Array:
        return xp.take(values.ravel(), self.rows)

    def cost(self, history: History) -> Array:
        observed, predicted = self._by_group(self.observed), self._by_group(self.predicted(history))
        return self.weight * self._by_row(self.likelihood.option().cost(observed, predicted, self.at_large))

    def sample(self, random: np.random.Generator, history: History) -> np.ndarray:
        information = self.information.mean()
        predicted, released = (
            information * self._by_group(self.predicted(history)),
            information * self.at_large,
        )
        drawn = self.likelihood.option().sample(random, predicted, released) / information
        # Counts that are drawn one by one could add up to more than there are.
        return self._by_row(np.diff(np.minimum(drawn.cumsum(1), self.at_large), prepend=0))

    def details(self, history: History) -> dict[str, np.ndarray]:
        predicted = self.predicted(history)
        variance = self._by_row(self.likelihood.option().variance(self._by_group(predicted), self.at_large))
        sd = np.sqrt(np.maximum(variance, 1e-12) / self.information)
        residual = (self.observed - predicted) / sd
        return {"observed": self.observed, "predicted": predicted, "sd": sd, "residual": residual}


@dataclass(frozen=True)
class _Chances:
    """Where tags could come back and how many did, on axes (year at liberty, season, group, area)."""

    years: np.ndarray
    at_liberty: np.ndarray
    possible: np.ndarray
    unmixed: np.ndarray
    counts: np.ndarray


@DATA.member("tag_recaptures")
class TagRecaptures(Observations):
    """The tags that come back from each group of releases: Σ n c r in each season and area (Hilborn 1990).

    A tagged animal moves, grows, changes category and dies like any other, and may lose its tag, which gives
    n. c is its chance of capture by the fleet, and r of being reported. Only first recaptures count. A season
    and area with no row had none.
    Columns: recapture_year, recapture_season, recapture_area, `count` unless each row is one animal, and either
    `group` or else release_year, release_season and release_area. The table of `releases` has those too, with
    release_size, sex (or category) and `count`.
    """

    fleet: str = Field(description="The fleet that recaptured them.")
    releases: Any = Field(description="The table of all the animals that were tagged.")
    reporting: Proportion = Field(description="The share of recaptured tags that is reported.")
    part: Literal["total", "retained"] = Field(
        "total",
        description="Whether tags are reported from all that the fleet catches, or from what it keeps.",
    )
    initial_loss: Proportion = Field(
        None, description="The share that dies of tagging or sheds its tag at once."
    )
    tag_loss: NonNegative = Field(None, description="The instantaneous rate per year at which tags are shed.")
    mixing_seasons: int = Field(
        0,
        ge=0,
        description="How many of the fleet's seasons pass before tagged animals are fished as others are. "
        "Recaptures in those are not fitted, but are taken out of the group, with those that went unreported.",
    )
    released_at: str | None = Field(
        None,
        description="A point in the season, such as 'start'. By default after its fishing step, or at its "
        "start if it has none.",
    )
    last_year: int | None = Field(
        None, description="The last year in which tags were collected. By default, the table's last."
    )
    likelihood: Any = Field("multinomial", description="The distribution of the numbers that come back.")

    def _check_model(self, key: Key, setting: Setting) -> FleetPlan:
        if setting.context.grid.by_age:
            raise refuse(str(key), "these data need classes that are sizes")
        if self.season or self.area:
            raise refuse(str(key), "give the season and area of release and of recapture as columns")
        if self.years is not None:
            reason = "years that are left out would count as having no recaptures. Use 'last_year'"
            raise refuse(str(key / "years"), reason)
        plan = setting.fleet(self.fleet, key / "fleet")
        if not plan.seasons:
            raise refuse(str(key / "fleet"), f"'{self.fleet}' has no catch, rate or effort to take tags with")
        return plan

    def _points(self, groups: Groups, key: Key, setting: Setting) -> Points:
        points = usual_points(setting.seasons).tolist()
        for season in np.unique(groups.season) if self.released_at else ():
            points[season], *others = setting.seasons[season].points([str(self.released_at)], key)
            if others:
                raise refuse(str(key), "animals are released between steps. Use 'before' or 'after'")
        return tuple((point,) for point in points)

    def _last_year(self, rows: Rows, key: Key) -> int:
        """Its position. Later rows are left out."""
        grid = rows.grid
        if self.last_year is None:
            last = int(rows.year_positions("recapture_year").max())
            if grid.years[last] < grid.last_written:
                found = f"its table ends in {grid.years[last]}, so later years are not taken to have had no recaptures"
                rows.problems.note(str(key), f"{found}. Set last_year to when tags were last collected.")
            return last
        if not grid.first_year <= self.last_year <= grid.last_year:
            raise refuse(str(key / "last_year"), f"expected {grid.first_year} to {grid.last_year}")
        rows.leave_out(rows.years("recapture_year") > self.last_year, f"after {self.last_year}")
        if not len(rows):
            raise refuse(str(key / "last_year"), f"{rows.table.name} has no row up to {self.last_year}")
        return int(self.last_year - grid.years[0])

    def _chances(
        self, rows: Rows, groups: Groups, points: Points, plan: FleetPlan, key: Key, setting: Setting
    ) -> _Chances:
        grid, clock, before = rows.grid, Clock(setting.seasons), len(rows.problems)
        last = self._last_year(rows, key)
        group, year = groups.of(rows), rows.year_positions("recapture_year")
        season, area = rows.one_member(SEASON, "recapture_season"), rows.one_member(AREA, "recapture_area")
        count, free = counts(rows), year - groups.year[group]

        years = groups.year + np.arange(np.clip(last - groups.year.min(), 0, MOST_YEARS) + 1)[:, None]
        start = clock(groups.year, groups.season, np.ravel(points)[groups.season])
        at_liberty = clock.steps_in(years) >= start[:, None]
        fishing_steps = np.array([each.fishing_step or 0 for each in setting.seasons])
        exposed = np.take_along_axis(at_liberty, fishing_steps[None, :, None, None], axis=-1)
        fished = np.broadcast_to(plan.active.any((CATEGORY, SIZE)), grid.shape[:3])
        fished = fished[np.minimum(years, last)].swapaxes(1, 2) & (years <= last)[:, None, :, None]
        moves = any(isinstance(step, biology.Movement) for each in setting.seasons for step in each.steps)
        possible = exposed & fished & (groups.areas | moves)

        cell = np.clip(free, 0, len(years) - 1), season, group, area
        too_soon = "but that is before its release. If it was released before that season's fishing, set released_at."
        for wrong, column, reason in (
            ((free < 0) | ~exposed[..., 0][cell[:3]], "recapture_year", too_soon),
            (free > MOST_YEARS, "recapture_year", f"over {MOST_YEARS} years after release."),
            (~fished[cell], "recapture_year", f"but fleet '{self.fleet}' does not fish there then."),
            (
                ~possible[cell],
                "recapture_area",
                "but it was released elsewhere, and the model has no movement.",
            ),
        ):
            wrong = wrong & rows.placed & (count > 0)
            rows.table.report(wrong, column, reason, rows.problems)
            rows.placed &= ~wrong
        if len(rows.problems) > before:
            raise InputError()
        returned = np.zeros(possible.shape)
        np.add.at(returned, cell, count)
        groups.check_enough(returned.sum((0, 1, 3)), rows)
        seasons_fished = (exposed & fished).any(-1).reshape(-1, len(groups.year)).cumsum(0)
        unmixed = possible & (seasons_fished.reshape(exposed.shape) <= self.mixing_seasons)
        return _Chances(np.minimum(years, len(grid.years) - 1), at_liberty, possible, unmixed, returned)

    def build(self, rows: Rows, key: Key, setting: Setting) -> Dataset:
        context, grid, plan = setting.context, setting.context.grid, self._check_model(key, setting)
        if rows.names("weight"):
            raise refuse(str(key / "columns"), "seasons with no row count too, so give one 'weight' for all")
        tagged = context.rows(
            parse(TableSource, self.releases, key / "releases", context.problems), key / "releases"
        )
        groups = read_releases(
            tagged, self.members(tagged, CATEGORY, key, context), by_name=rows.has("group")
        )
        points = self._points(groups, key / "released_at", setting)
        chances = self._chances(rows, groups, points, plan, key, setting)

        # Rows run through each group's seasons in order of time.
        group, free, season, area = np.nonzero((chances.possible & ~chances.unmixed).transpose(2, 0, 1, 3))
        if not len(group):
            raise refuse(str(key), "no tag could come back between its mixing and the last year of returns")
        if (unseen := ~np.isin(np.arange(len(groups.year)), group)).any():
            years = describe_years(grid.years[groups.year[unseen]])
            context.problems.note(str(key), f"releases of {years} are too late to be fitted.")
        place = np.arange(len(group)) - np.searchsorted(group, group)
        slots = np.full((len(groups.year), place.max() + 1), len(group))
        slots[group, place] = np.arange(len(group))
        likelihood = COUNT_LIKELIHOODS.parse(self.likelihood, key / "likelihood", context.problems)
        early = chances.counts * chances.unmixed
        fishing = on_axis(SEASON, np.isin(range(len(grid.seasons)), plan.seasons)) & on_axis(AREA, plan.areas)
        cells = np.ravel_multi_index((free, season, group, area), chances.possible.shape)
        term = Returns(
            observed=chances.counts[free, season, group, area],
            weight=np.full(len(group), self.weight),
            fleet=self.fleet,
            part=self.part,
            releases=groups.releases(points),
            schedule=Schedule(
                chances.years.astype(np.int32),
                chances.at_liberty,
                np.where(chances.unmixed, early, -1.0) if self.mixing_seasons else None,
            ),
            cells=cells.astype(np.int32),
            slots=slots.astype(np.int32),
            rows=(group * slots.shape[1] + place).astype(np.int32),
            at_large=(groups.counts - early.sum((0, 1, 3)))[:, None],
            reporting=context.setting(self, "reporting", key, fishing),
            initial_loss=context.setting(self, "initial_loss", key, groups.scope),
            tag_loss=context.setting(self, "tag_loss", key),
            likelihood=context.bound(
                likelihood,
                key / "likelihood",
                ex.EVERYWHERE,
                lambda each: context.node(
                    ex.at_cells(context.require_constant_over(each, *range(5)), _FIRST_CELL)
                ),
            ),
        )
        years = grid.years[groups.year[group] + free]
        labels = {
            "season": np.array(grid.seasons, dtype=object)[season],
            "area": np.array(grid.areas, dtype=object)[area],
            "group": groups.names[group],
            "years_at_liberty": free + (season - groups.season[group]) / len(grid.seasons),
        }

        def place_of(row: int) -> str:
            return f"{rows.table.name}, group '{labels['group'][row]}' in {years[row]}"

        def rewrite(observed: np.ndarray) -> tuple[Table, dict[str, Any]]:
            returned = early.copy()
            returned[free, season, group, area] = observed
            return _table(rows.table.name, returned, chances.possible, groups, grid), {
                "last_year": int(years.max())
            }

        rows.after_a_run.append(partial(_note_impossible, place_of, context.problems))
        return Dataset(self.option_name, term, "tags", years.astype(float), labels, place_of, rewrite)


def _table(name: str, returned: np.ndarray, possible: np.ndarray, groups: Groups, grid: Grid) -> Table:
    free, season, group, area = np.nonzero(possible)
    columns = {column: values[group] for column, values in groups.columns.items()} | {
        "recapture_year": grid.years[groups.year[group] + free],
        "recapture_season": np.array(grid.seasons, dtype=object)[season],
        "recapture_area": np.array(grid.areas, dtype=object)[area],
        "count": returned[possible],
    }
    return Table.from_columns(name, np.arange(len(group)) + 2, []).with_columns(columns)


def _note_impossible(
    place_of: Callable[[int], str], problems: Problems, term: Returns, history: History
) -> None:
    if (impossible := (term.predicted(history) == 0) & (term.observed > 0)).any():
        found = (
            f"{term.observed[impossible].sum():g} tags came back where the model expects none, here and later"
        )
        advice = "Check the fleet's catch, its size limits and the routes of movement"
        problems.note(place_of(int(impossible.argmax())), f"{found}. {advice}.")
