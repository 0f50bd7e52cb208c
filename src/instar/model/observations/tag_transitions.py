"""Tag recaptures as transitions between size classes."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from instar.inputs.problems import InputError, refuse
from instar.model import arrays as xp
from instar.model import trees
from instar.model.arrays import Array, pytree, static
from instar.model.grid import AREA, AXES, CATEGORY, SEASON, SIZE, YEAR, ClassesDiffer
from instar.model.history import History
from instar.model.observations.dataset import DATA, Dataset, Placement, Setting, Term
from instar.model.observations.platoons import PlatoonShares, in_each_platoon
from instar.model.observations.tag_increments import GrowthData
from instar.model.observations.tag_tables import read_liberty, size_column
from instar.model.processes import State, biology
from instar.model.quantities import expressions as ex
from instar.model.quantities.context import Context
from instar.model.quantities.tabulated import classes
from instar.model.sections.fleets import FleetPlan
from instar.model.sections.seasons import seasons_with
from instar.model.settings import Key
from instar.model.sources import Rows

_MOST_ANIMALS = 500_000


def _at(array: Array, cells: tuple[Array, ...]) -> Array:
    """An array's entries at some positions on the first axes, of which it may lack some."""
    flat = 0 * cells[0]
    for length, position in zip(array.shape, cells, strict=False):
        flat = flat * length + position % length
    return xp.take(array.reshape(-1, *array.shape[len(cells) :]), flat)


@pytree
class Transitions(Term):
    """`observed` is the class at recapture of each row's `count` animals.

    Rows that went through the same steps of growth share a journey. `steps` holds the cells of those, and
    `taken` marks the steps before recapture, on axes (step, journey).
    """

    fleet: str | None = static()
    changes_category: bool = static()
    steps: tuple[Array, ...]
    taken: Array
    journey: Array
    release: Array
    recaptured: tuple[Array, ...]
    count: Array
    sizes: Array
    offset: Array
    platoons: PlatoonShares | None = None
    """Given if rows are mixtures over platoons. `journey`, `release` and `recaptured` then have each once for each."""

    def _through_categories(self, history: History) -> Array:
        """Where animals of each journey and class end, on axes (journey × class, category, class)."""
        step, (_, _, count, classes) = biology.Growth(), history.start.shape
        moults = trees.mapped(
            lambda each: _at(each, self.steps[:3])[:, :, None], step.prepare(history.rates, ())
        )

        def moult(numbers: Array, now: tuple[Any, Array]) -> tuple[Array, None]:
            after = step.apply(State(numbers), now[0])[0]
            return numbers + now[1][:, None, None, None] * (after - numbers), None

        category = self.steps[CATEGORY][0][:, None] == np.arange(count)
        released = category[:, None, :, None] * np.eye(classes)[:, None]
        return xp.scan(moult, released, (moults, self.taken), len(self.taken))[0].reshape(-1, count, classes)

    def probabilities(self, history: History) -> Array:
        """The share of each row's recaptures that is expected in each class."""
        seen = self._seen(history)
        if self.platoons is not None:
            seen = (
                self.platoons(history)[..., None] * seen.reshape(-1, len(self.count), len(self.sizes))
            ).sum(0)
        return xp.ratio(seen, seen.sum(-1, keepdims=True))

    def _seen(self, history: History) -> Array:
        if self.changes_category:
            seen = xp.take(self._through_categories(history), self.journey * len(self.sizes) + self.release)
            if self.fleet is not None:
                seen = seen * _at(history.rates.fleets[self.fleet].selectivity, self.recaptured[:3])
            return seen.sum(1)
        growth, staying = history.rates.growth, np.eye(len(self.sizes))
        assert growth is not None
        moving = self.taken[..., None]
        if growth.moult_probability is not None:
            moving = moving * _at(growth.moult_probability, self.steps)
        matrices = staying + moving[..., None] * (_at(growth.matrix, self.steps) - staying)
        whole, _ = xp.scan(
            lambda before, matrix: (xp.matmul(before, matrix), None),
            xp.broadcast_to(staying, matrices.shape[1:]),
            matrices,
            len(matrices),
        )
        seen = xp.take(whole.reshape(-1, len(staying)), self.journey * len(staying) + self.release)
        if self.fleet is not None:
            seen = seen * _at(history.rates.fleets[self.fleet].selectivity, self.recaptured)
        return seen

    def predicted(self, history: History) -> Array:
        """The mean class at recapture."""
        return self.probabilities(history) @ np.arange(len(self.sizes))

    def cost(self, history: History) -> Array:
        # A class between two whole numbers, as in data simulated without noise, is shared between them.
        shares = xp.maximum(1 - abs(self.observed[:, None] - np.arange(len(self.sizes))), 0.0)
        logs = xp.log(self.probabilities(history) + self.offset)
        return -self.weight * self.count * (shares * logs).sum(-1)

    def sample(self, random: np.random.Generator, history: History) -> np.ndarray:
        below = np.cumsum(self.probabilities(history), axis=-1)[:, :-1]
        return (random.random((len(below), 1)) > below).sum(-1).astype(float)

    def details(self, history: History) -> dict[str, np.ndarray]:
        """As increments between class midpoints, like those of other tag data."""
        probabilities, start = self.probabilities(history), self.sizes[self.release[: len(self.count)]]
        mean = probabilities @ self.sizes
        sd = np.sqrt(np.maximum(probabilities @ self.sizes**2 - mean**2, 1e-12))
        observed = np.interp(self.observed, np.arange(len(self.sizes)), self.sizes)
        return {
            "observed": observed - start,
            "predicted": mean - start,
            "sd": sd,
            "residual": (observed - mean) / sd,
        }


@DATA.member("tag_transitions")
class TagTransitions(GrowthData):
    """−Σ ln(P(recapture class | release class) + offset), with P from the model's own growth matrices.

    P is proportional to the product of the matrices of the steps at liberty, moulting included, times the
    selectivity of `fleet` (Punt and others 1997). Columns are those of tag_increments, with an optional
    `count` of like animals, and an optional `growth_year` whose growth applies throughout. The row gives the
    category at release. Shell condition, and maturity that comes with a moult, then change as in the stock.
    """

    fleet: str | None = Field(None, description="The fleet that recaptured them, in `recapture_year`.")
    offset: float = Field(
        1e-10, gt=0, description="Limits the pull of a recapture that growth cannot explain."
    )
    keeps_category: bool = Field(False, description="Holds each animal in its category, as GMACS does.")
    day_first: bool | None = Field(None, description="Needed only if the dates leave it in doubt.")

    def build(self, rows: Rows, key: Key, setting: Setting) -> Dataset:
        context, grid = setting.context, setting.context.grid
        self.require_growth(key, setting)
        if grid.classes_differ:
            raise ClassesDiffer()
        before = len(context.problems)
        count = _one_row_each(rows)
        release, recapture = (classes(rows, size_column(rows, event)) for event in ("release", "recapture"))
        if self.weight:
            rows.count_as_own("growth")
        liberty, weight = read_liberty(rows, setting, day_first=self.day_first), self.weights(rows)
        year, unknown = liberty.year, set(liberty.unknown)
        if rows.has("growth_year"):
            year, unknown = rows.year_positions("growth_year") + 0 * year, unknown - {YEAR}
        areas, categories = (
            self.members(rows, axis, key, context, needed=False) for axis in (AREA, CATEGORY)
        )
        seasons = np.zeros((len(rows), len(grid.seasons)), dtype=bool)
        placement = Placement(grid, np.full(len(rows), grid.run_in), seasons, areas, categories)
        if self.fleet is not None:
            placement = _recaptured_by(setting.fleet(self.fleet, key / "fleet"), rows, placement, context)
        if len(context.problems) > before:
            raise InputError()
        liberty = replace(liberty, year=year)
        repeated, within, platoons = in_each_platoon(placement, liberty, grid.sizes[release], setting)
        _check_growth_is_known(unknown, within, key, setting)
        (area, category), free = within.first_cells[2:], liberty[repeated]
        paths = np.concatenate([free.year, free.season, free.taken, [area], [category]]).T
        _, first, journey = np.unique(paths, axis=0, return_index=True, return_inverse=True)
        steps = np.broadcast_arrays(free.year[:, first], free.season[:, first], area[first], category[first])
        term = Transitions(
            recapture.astype(float),
            weight,
            self.fleet,
            not self.keeps_category and any(each.shell or each.maturity for each in grid.categories),
            tuple(each.astype(np.int32) for each in steps),
            free.taken[:, first],
            journey.ravel().astype(np.int32),
            release[repeated].astype(np.int32),
            tuple(each.astype(np.int32) for each in within.first_cells),
            count,
            grid.sizes,
            np.array([self.offset]),
            platoons,
        )
        table = rows.table
        labels = {"row": table.lines, "area": placement.names(AREA), "group": placement.names(CATEGORY)}
        labels |= {"release_size": grid.sizes[release], "years_at_liberty": liberty.years_at_liberty}

        def rewrite(observed: np.ndarray) -> tuple[Any, dict[str, Any]]:
            sizes = grid.sizes[np.rint(observed).astype(int)]
            return table.with_columns({"recapture_size": sizes, "count": count}), {}

        return Dataset(self.option_name, term, "tags", liberty.recapture_year, labels, table.place, rewrite)


def _recaptured_by(plan: FleetPlan, rows: Rows, placement: Placement, context: Context) -> Placement:
    """When and where the fleet caught each row's animals, which must settle the selectivity that they met."""
    year = rows.year_positions("recapture_year", years_after=1)
    usual = np.isin(np.arange(len(context.grid.seasons)), list(plan.seasons or plan.observed_seasons or [0]))
    named = rows.members(SEASON, ("recapture_season",))
    seasons = np.tile(usual, (len(rows), 1))
    if named is not None:
        seasons = np.where((named & usual).any(1, keepdims=True), named & usual, seasons)
    areas = placement.areas & plan.areas
    if (closed := rows.placed & ~areas.any(1)).any():
        raise refuse(rows.table.place(int(closed.argmax())), f"{plan.key.dotted} does not work in its area")
    placement = Placement(context.grid, year, seasons, areas, placement.categories)
    plan.observed_seasons.update(placement.first_cells[SEASON].tolist())
    for name in ("selectivity", "vulnerability"):
        raw = getattr(plan.settings, name)
        if raw is not None and ex.shape_of(curve := context.read(raw, plan.key / name))[SIZE] > 1:
            placement.require_alike(curve)
    return placement


def _one_row_each(rows: Rows) -> np.ndarray:
    """Repeats a row for each of its animals, so that each is simulated alone. Returns their counts."""
    if not rows.has("count"):
        return np.ones(len(rows))
    count = np.nan_to_num(rows.numbers("count", minimum=0))
    if count.sum() > _MOST_ANIMALS:
        raise refuse(rows.table.name, f"it counts more than {_MOST_ANIMALS:,} animals")
    repeats = np.maximum(np.ceil(count), 1).astype(int)
    rows.keep(np.repeat(np.arange(len(rows)), repeats))
    return np.repeat(count / repeats, repeats)


def _check_growth_is_known(unknown: set[int], placement: Placement, key: Key, setting: Setting) -> None:
    """Growth must not differ along an axis on which the data do not say where the animals were."""
    grid, identity = placement.grid, np.zeros((1, 1, 1, 1), dtype=int)
    for part in setting.growth:
        own = ex.identities(part.moult_probability) * (part.version.max() + 1) + part.version
        identity = np.where(part.categories, own + identity.max() + 1, identity)
    identity = np.broadcast_to(identity, grid.shape[:4])[grid.reported]
    identity = identity.compress(seasons_with(setting.seasons, biology.Growth).ravel(), SEASON)
    for both in np.unique(np.concatenate([placement.areas, placement.categories], axis=1), axis=0):
        own = identity.compress(both[: len(grid.areas)], AREA).compress(both[len(grid.areas) :], CATEGORY)
        for axis in (*unknown, AREA, CATEGORY):
            if np.ptp(own, axis=axis).any():
                raise refuse(str(key), f"growth differs by {AXES[axis]}, so each row must say which it had")
