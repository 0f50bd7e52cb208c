"""What a fleet or survey sees of the stock, and the picking out of the rows of data from that."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from instar.inputs.problems import refuse
from instar.inputs.text import normalise
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree, static
from instar.model.grid import SEASON, on_axis
from instar.model.history import History, Points, Seasons
from instar.model.observations.dataset import Placement, Setting
from instar.model.quantities import expressions as ex
from instar.model.rates import Part
from instar.model.settings import Key, Labels, NonNegative, Settings


@pytree
class Measure:
    """Numbers or weight on the five axes, in some seasons: those at `points`, those exposed to fishing, or those caught."""

    seasons: Seasons = static()
    at: Points | Literal["during_fishing", "catch"] = static()
    fleet: str | None = static()
    part: Part = static()
    by_weight: bool = static()
    factor: Array = None
    timing: Array = None

    def __call__(self, history: History) -> Array:
        seen = (
            history.numbers(self.seasons, self.at)
            if isinstance(self.at, tuple)
            else history.exposed(self.seasons)
        )
        gear = None if self.fleet is None else history.rates.fleets[self.fleet]
        gear, weight, factor, timing = xp.along(
            (gear, history.rates.weight, self.factor, self.timing), SEASON, self.seasons
        )
        if timing is not None:
            seen = seen * xp.exp(-timing * history.total_mortality(self.seasons))
        if self.fleet is not None and gear is not None:
            seen = seen * gear.share(self.part)
            if self.at == "catch":
                seen = seen * history.rate(self.fleet, self.seasons)
        if self.by_weight:
            seen = seen * weight
        return seen if factor is None else seen * factor


class Measured(Settings):
    """Settings that say what is seen of the stock, and when."""

    fleet: str | None = Field(None, description="Whose selectivity applies; with none, all animals are seen.")
    part: Part | None = Field(None, description="Of what the gear catches. Needed if the fleet discards.")
    at: Labels = Field(
        [],
        description="'start', 'end', 'before STEP', 'after STEP' or 'mid STEP', the mean of those two "
        "(several are averaged); 'during fishing' for the mean numbers then; or 'catch'.",
    )
    mature_only: bool = Field(
        False, description="Multiplies by `population.maturity`, so that only mature animals count."
    )
    times: NonNegative = Field(None, description="A further factor, by size or anything else.")
    timing: NonNegative = Field(
        None,
        description="Multiplies by exp(−timing × Z), where Z is the mortality of the season's fishing step. "
        "`at` is then 'before fishing' by default.",
    )

    def measure(self, seasons: Seasons, default: str, by_weight: bool, key: Key, setting: Setting) -> Measure:
        """`default` is when a fleet is measured in the seasons that it fishes; otherwise that is at the start."""
        context, fishes = setting.context, False
        if self.fleet is not None:
            plan = setting.fleet(self.fleet, key / "fleet")
            plan.observed_seasons.update(seasons)
            fishes = bool(set(seasons) & set(plan.seasons))
            if self.part is None and plan.settings.discards:
                message = f"fleet '{self.fleet}' discards, so say what these data count: 'retained', 'discarded' or 'total'"
                raise refuse(str(key / "part"), message)
        elif self.part is not None:
            raise refuse(str(key / "part"), "this needs a fleet")
        at = self.at or ["before fishing" if self.timing is not None else default if fishes else "start"]
        when: Any = normalise(at[0])
        if when not in ("during_fishing", "catch") or len(at) > 1:
            when = tuple(setting.seasons[season].points(at, key / "at") for season in seasons)
        elif self.timing is not None:
            message = f"at = '{at[0]}' already allows for deaths during fishing. Use at = 'before fishing'"
            raise refuse(str(key / "timing"), message)
        elif when == "catch" and not fishes:
            raise refuse(str(key), "a catch needs a fleet that fishes in the seasons of these data")
        if not isinstance(when, tuple) or self.timing is not None:
            for season in seasons:
                if setting.seasons[season].fishing_step is None:
                    raise refuse(
                        str(key / "at"), f"season '{setting.seasons[season].name}' has no fishing step"
                    )
        scope = on_axis(SEASON, np.isin(np.arange(len(setting.seasons)), seasons))
        factors = [setting.maturity] if self.mature_only else []
        factors += [] if self.times is None else [context.quantity(self, "times", key, scope)]
        factor = context.field(ex.product(*factors)) if factors else None
        timing = context.setting(self, "timing", key, scope)
        return Measure(seasons, when, self.fleet, self.part or "total", by_weight, factor, timing)


@pytree
class Picker:
    """Gives each row of data the sum of its cells. `cells` counts through (year, measured season, area)."""

    cells: Array
    shares: Array = None

    def __call__(self, measured: Array) -> Array:
        """From five axes, to (row, category, size)."""
        picked = xp.take(measured.reshape(-1, *measured.shape[-2:]), self.cells)
        return picked[:, 0] if self.shares is None else (picked * self.shares[:, :, None, None]).sum(1)


def seasons_of(placement: Placement) -> Seasons:
    return tuple(np.flatnonzero(placement.seasons.any(0)).tolist())


def picker(placement: Placement, *, average_seasons: bool) -> Picker:
    seasons = placement.seasons[:, list(seasons_of(placement))]
    covered = (seasons[:, :, None] & placement.areas[:, None]).reshape(len(seasons), -1)
    most = covered.sum(1).max()
    order = np.argsort(~covered, axis=1, kind="stable")[:, :most]
    cells = (placement.year[:, None] * covered.shape[1] + order).astype(np.int32)
    shares = np.take_along_axis(covered, order, axis=1) / (
        seasons.sum(1, keepdims=True) if average_seasons else 1.0
    )
    return Picker(cells, None if most == 1 else shares)


@pytree
class Total:
    """The sum of a measure over the cells of each row."""

    measure: Measure
    picker: Picker
    categories: Array

    def __call__(self, history: History) -> Array:
        by_category = self.picker(self.measure(history).sum(-1, keepdims=True))
        return (by_category[..., 0] * self.categories).sum(-1)


def total(measure: Measure, placement: Placement) -> Total:
    return Total(
        measure, picker(placement, average_seasons=measure.at != "catch"), placement.categories * 1.0
    )


@pytree
class ByLength:
    """A measure by age, turned into one by length. `key` has the five axes and a sixth, the length bin."""

    measure: Measure
    key: Array

    def __call__(self, history: History) -> Array:
        return (self.measure(history)[..., None] * xp.along(self.key, SEASON, self.measure.seasons)).sum(-2)
