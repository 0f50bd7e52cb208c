"""The order of events in a year, and the loops that run them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from instar.model.grid import SEASON, on_axis

if TYPE_CHECKING:
    from instar.model.processes.process import Process


@dataclass(frozen=True)
class Stretch:
    """One season, or consecutive seasons with the same steps, which then share one compiled loop."""

    seasons: tuple[int, ...]
    steps: tuple["Process", ...]
    spawning: tuple[int, ...]
    """The points whose average gives spawning output. Point i is before step i."""

    @property
    def fishing_step(self) -> int | None:
        return next((i for i, step in enumerate(self.steps) if step.fishes), None)

    @property
    def density_point(self) -> int:
        """Where density is measured: before the first step with natural mortality."""
        return next((i for i, step in enumerate(self.steps) if step.takes_time), 0)

    def point(self, season: int, own: int) -> int:
        """The point here that one of a season's own points is."""
        return own

    def taken_in(self, position: int) -> np.ndarray | None:
        """The seasons that take a step, on the five axes; None if all do."""
        return None

    def spawning_weights(self) -> dict[int, np.ndarray]:
        """Each point's part in spawning output, on the five axes. One that is listed twice counts double."""
        return {
            point: on_axis(SEASON, np.array(self.spawning.count(point) / len(self.spawning)))
            for point in self.spawning
        }


@dataclass(frozen=True)
class WholeYear(Stretch):
    """Unlike seasons as one loop, with every step that any of them takes. Each skips those that are not its own.

    Solving for catches is most of the compiled code, which is then there once and not for every season.
    """

    own: tuple[Stretch, ...]
    """By season."""
    positions: tuple[tuple[int, ...], ...]
    """By season, where its own steps are."""

    @classmethod
    def of(cls, stretches: tuple[Stretch, ...]) -> "WholeYear":
        own = tuple(stretch for stretch in stretches for _ in stretch.seasons)
        parts = [(each.steps[: each.fishing_step], each.steps[each.fishing_step :]) for each in own]
        before, after = (_with_all(list(lists)) for lists in zip(*parts, strict=True))
        positions = tuple(
            (*_found(early, before), *(len(before) + each for each in _found(late, after)))
            for early, late in parts
        )
        return cls(tuple(range(len(own))), (*before, *after), (), own, positions)

    def point(self, season: int, own: int) -> int:
        return (*self.positions[season], len(self.steps))[own]

    def taken_in(self, position: int) -> np.ndarray | None:
        taken = np.array([position in each for each in self.positions])
        return None if taken.all() else on_axis(SEASON, taken)

    def spawning_weights(self) -> dict[int, np.ndarray]:
        weights: dict[int, np.ndarray] = {}
        for season, stretch in enumerate(self.own):
            for own, weight in stretch.spawning_weights().items():
                point, only = self.point(season, own), on_axis(SEASON, np.array(self.seasons) == season)
                weights[point] = weights.get(point, 0.0) + weight * only
        return weights


def _found(steps: tuple["Process", ...], among: list["Process"]) -> list[int]:
    """The positions of some steps in a list, in their order, for as many of them as are there."""
    positions: list[int] = []
    for step in steps:
        first = positions[-1] + 1 if positions else 0
        if step not in among[first:]:
            break
        positions.append(among.index(step, first))
    return positions


def _with_all(lists: list[tuple["Process", ...]]) -> list["Process"]:
    """A list in which the steps of each of these come in their own order."""
    merged: list[Process] = []
    for steps in sorted(lists, key=len, reverse=True):
        merged += steps[len(_found(steps, merged)) :]
    return merged


@dataclass(frozen=True)
class Calendar:
    """The order of events in a year."""

    stretches: tuple[Stretch, ...]
    whole_year: WholeYear | None = None

    @property
    def loops(self) -> tuple[Stretch, ...]:
        """What the population step runs, and a history records."""
        return self.stretches if self.whole_year is None else (self.whole_year,)

    def stretch_of(self, season: int) -> Stretch:
        return next(stretch for stretch in self.stretches if season in stretch.seasons)

    @property
    def seasons(self) -> tuple[int, ...]:
        return tuple(season for stretch in self.stretches for season in stretch.seasons)

    def steps_of(self, kind: type) -> list[tuple[int, int]]:
        """The (season, position) of each step of one kind, in order."""
        return [
            (season, position)
            for stretch in self.stretches
            for season in stretch.seasons
            for position, step in enumerate(stretch.steps)
            if isinstance(step, kind)
        ]
