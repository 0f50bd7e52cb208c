"""What happened in a run of the population, and the ways to look at it."""

from collections.abc import Callable
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from instar.model import arrays as xp
from instar.model.arrays import Array, pytree
from instar.model.grid import SEASON
from instar.model.processes import State
from instar.model.processes.biology import Recruitment
from instar.model.processes.mortality import Effort, Fishing, Removal
from instar.model.rates import Part, Rates

Seasons = tuple[int, ...]
Points = tuple[tuple[int, ...], ...]
"""For each of some seasons, the points within it whose numbers are averaged. Point i is before step i."""

_FishingStep = tuple[Fishing, Effort, Removal, Array]
_ZERO = np.zeros((1, 1, 1, 1, 1))


def per_area(array: Array) -> Array:
    """The sum over categories and sizes, keeping five axes."""
    return array.sum((-2, -1), keepdims=True)


@pytree
class History:
    """Methods give arrays on the five axes, where the season axis holds the seasons that were asked for."""

    rates: Rates
    snapshots: tuple[tuple[Array, ...], ...]
    """By the calendar's loop, and point."""
    records: tuple[tuple[Any, ...], ...]
    """By loop and step."""
    earlier_spawning: Array
    final: State

    @property
    def start(self) -> Array:
        """Numbers at the start of each year, on axes (year, area, category, size)."""
        return self.snapshots[0][0][:, 0]

    def state(self, year: int) -> State:
        """The state at the start of a year, given by its position."""
        return State(self.start[year], None if self.earlier_spawning is None else self.earlier_spawning[year])

    def _over(
        self, seasons: Seasons, of: Callable[..., Array], details: tuple[Any, ...] | None = None
    ) -> Array:
        """`of(stretch number)`, or `of(stretch number, detail)`, for the stretch of each season in turn."""
        stretches = self.rates.calendar.loops
        number = {season: i for i, stretch in enumerate(stretches) for season in stretch.seasons}
        keys = [
            (number[season],) if details is None else (number[season], details[i])
            for i, season in enumerate(seasons)
        ]
        parts, lengths = [], []
        for key, group in groupby(zip(keys, seasons, strict=True), key=lambda pair: pair[0]):
            positions = tuple(season - stretches[key[0]].seasons[0] for _, season in group)
            parts.append(xp.along(of(*key), SEASON, positions))
            lengths.append(len(positions))
        return xp.join(parts, SEASON, lengths)

    def numbers(self, seasons: Seasons, points: Points) -> Array:
        def average(stretch: int, points: tuple[int, ...]) -> Array:
            first, *others = (self.snapshots[stretch][point] for point in points)
            return sum(others, first) / len(points) if others else first

        loop_of = {season: loop for loop in self.rates.calendar.loops for season in loop.seasons}
        in_loops = (
            tuple(loop_of[s].point(s, own) for own in each) for s, each in zip(seasons, points, strict=True)
        )
        return self._over(seasons, average, tuple(in_loops))

    def at_density_points(self, seasons: Seasons) -> Array:
        """The numbers that set the mortality which depends on density."""
        return self.numbers(
            seasons, tuple((self.rates.calendar.stretch_of(s).density_point,) for s in seasons)
        )

    def realised(self, seasons: Seasons | None = None) -> Rates:
        """The rates of some seasons or of all, with all the natural mortality that there turned out to be."""
        seasons = seasons or self.rates.calendar.seasons
        rates = self.rates.in_seasons(seasons)
        if rates.density_dependence is None:
            return rates
        return rates.with_extra_mortality(rates.density_dependence.mortality(self.at_density_points(seasons)))

    @cached_property
    def _known_fishing(self) -> dict[int, _FishingStep]:
        return {}

    def _fishing(self, number: int) -> _FishingStep:
        """Every data set asks for it. What is being traced is not kept, since it could outlive its branch."""
        if (found := self._known_fishing.get(number)) is None:
            found = self._work_out_fishing(number)
            if not xp.uses_jax(found[1:]):
                self._known_fishing[number] = found
        return found

    def _work_out_fishing(self, number: int) -> _FishingStep:
        stretch = self.rates.calendar.loops[number]
        position = stretch.fishing_step
        assert position is not None
        step = stretch.steps[position]
        assert isinstance(step, Fishing)
        effort = step.effort(self.realised(stretch.seasons), stretch.seasons)
        removal = self.records[number][position] or step.remove(None, effort)[1]
        return step, effort, removal, self.snapshots[number][position]

    def exposed(self, seasons: Seasons) -> Array:
        """Mean numbers while fishing goes on: the catch per unit of rate and selectivity."""

        def of(stretch: int) -> Array:
            step, effort, removal, numbers = self._fishing(stretch)
            exposure = step.exposure(effort, removal)
            return numbers if exposure is None else numbers * exposure

        return self._over(seasons, of)

    def rate(self, fleet: str, seasons: Seasons) -> Array:
        """The fleet's exploitation rate or F on fully selected animals."""
        return self._over(seasons, lambda stretch: self._fishing(stretch)[2].rates.get(fleet, _ZERO))

    def total_mortality(self, seasons: Seasons) -> Array:
        """The rate at which animals stop being available in the fishing step; in a pulse, −ln(survival)."""

        def of(stretch: int) -> Array:
            step, effort, removal, numbers = self._fishing(stretch)
            rate = step.total_rate(numbers, effort, removal)
            return _ZERO if rate is None else rate

        return self._over(seasons, of)

    def survival(self, seasons: Seasons) -> Array:
        """The share of animals that lives through the fishing step."""

        def of(stretch: int) -> Array:
            step, effort, _, numbers = self._fishing(stretch)
            share = step.remove(numbers, effort)[0]
            return 1 + _ZERO if share is None else share

        return self._over(seasons, of)

    def chance_of_capture(self, fleet: str, part: Part, seasons: Seasons) -> Array:
        """The chance that an animal alive before the fishing step ends in this part of the fleet's catch."""

        def of(stretch: int) -> Array:
            step, effort, removal, _ = self._fishing(stretch)
            exposure = step.exposure(effort, removal)
            return 1 + _ZERO if exposure is None else exposure

        share = xp.along(self.rates.fleets[fleet], SEASON, seasons).share(part)
        return self._over(seasons, of) * self.rate(fleet, seasons) * share

    def allowed(self) -> dict[Seasons, Array]:
        """The share of their due that the cap let the fleets take, for each stretch in which it could bind."""
        shares = {
            stretch.seasons: self._fishing(number)[2].allowed
            for number, stretch in enumerate(self.rates.calendar.loops)
            if stretch.fishing_step is not None
        }
        return {seasons: share for seasons, share in shares.items() if share is not None}

    def caught(self, fleet: str, part: Part, seasons: Seasons) -> Array:
        """Numbers caught, landed, discarded or killed."""
        share = xp.along(self.rates.fleets[fleet], SEASON, seasons).share(part)
        return self.exposed(seasons) * self.rate(fleet, seasons) * share

    def catch_weight(self, fleet: str, part: Part = "retained") -> Array:
        """The fleet's catch in each of its seasons, by area."""
        seasons = self.rates.fleets[fleet].seasons
        return per_area(self.caught(fleet, part, seasons) * xp.along(self.rates.weight, SEASON, seasons))

    def at_spawning(self, per_animal: Array) -> Array:
        """Numbers × `per_animal` in each spawning season, summed over categories and sizes."""
        spawning = [
            (s, each.spawning)
            for each in self.rates.calendar.stretches
            if each.spawning
            for s in each.seasons
        ]
        seasons, points = zip(*spawning, strict=True)
        return per_area(self.numbers(seasons, points) * xp.along(per_animal, SEASON, seasons))

    def spawning(self) -> Array:
        """Spawning output in each spawning season; their sum is the year's."""
        return self.at_spawning(self.rates.spawning_output)

    def recruits(self) -> Array:
        """Each year's recruits, by area."""
        recruitment, total = self.rates.recruitment, 0.0
        for stretch, records in zip(self.rates.calendar.loops, self.records, strict=True):
            for position, (step, response) in enumerate(zip(stretch.steps, records, strict=True)):
                if isinstance(step, Recruitment):
                    share = per_area(xp.along(recruitment.split, SEASON, stretch.seasons))
                    share = share if response is None else share * response
                    share = share if (taken := stretch.taken_in(position)) is None else share * taken
                    total = total + share.mean(SEASON, keepdims=True) * len(stretch.seasons)
        years, areas = self.start.shape[:2]
        return xp.broadcast_to(recruitment.mean * recruitment.multiplier * total, (years, 1, areas, 1, 1))
