"""Batches of tagged animals, followed through the stock's own steps from their release."""

from functools import partial
from typing import Any

import numpy as np

from instar.model import arrays as xp
from instar.model import trees
from instar.model.arrays import Array, pytree
from instar.model.calendar import Stretch
from instar.model.history import History
from instar.model.processes import Process, State, biology
from instar.model.rates import Rates
from instar.model.sections.seasons import Season

MOST_YEARS = 30
_OFFSET = 1e-10


def at_times(array: Array, year: Array, season: Array) -> Array:
    """For each batch, the last three axes of an array in its year and season."""
    years, seasons = array.shape[:2]
    return xp.take(array.reshape(-1, *array.shape[2:]), year % years * seasons + season % seasons)


def shared_as_the_stock(possible: Array, stock: Array, axes: tuple[int, ...]) -> Array:
    """Shares of an animal among the cells in which it may be, in proportion to the stock's numbers."""
    numbers = possible * (stock + _OFFSET)
    return xp.ratio(numbers, numbers.sum(axes, keepdims=True))


def usual_points(seasons: list[Season]) -> np.ndarray:
    """Where in each season animals are released: after its fishing step, or at its start if it has none."""
    return np.array([0 if each.fishing_step is None else each.fishing_step + 1 for each in seasons])


class Clock:
    """Counts time in steps, with room for the longest season in each."""

    def __init__(self, seasons: list[Season]) -> None:
        self.seasons, self.width = len(seasons), max(len(each.steps) for each in seasons)

    def __call__(self, year: np.ndarray, season: np.ndarray, step: np.ndarray) -> np.ndarray:
        return (year * self.seasons + season) * self.width + step

    def steps_in(self, years: np.ndarray) -> np.ndarray:
        """From years on axes (year at liberty, batch), to times on (year at liberty, season, batch, step)."""
        return self(years[:, None, :, None], np.arange(self.seasons)[:, None, None], np.arange(self.width))


@pytree
class Hazard:
    """What a fishing step does to a tagged animal."""

    survival: Array
    returned: Array = None
    """The chance that its tag comes back."""
    spared: Array = None
    """Its survival if the fleet that returns tags did not fish."""


@pytree
class Schedule:
    """`years` has axes (year at liberty, batch), and `at_liberty` (year at liberty, season, batch, step).

    `unmixed` has the area in place of the step. It holds the tags that came back before they had mixed with
    the stock, and -1 once they have mixed.
    """

    years: Array
    at_liberty: Array
    unmixed: Array = None


def _in_years(year: Array, array: Array) -> Array:
    """From axes (year, season, ...) to (season, batch, ...), leaving out the batch if all years are alike."""
    return array[0] if len(array) == 1 else xp.take(array, year).swapaxes(0, 1)


def _fished(numbers: Array, hazard: Hazard, unmixed: Array) -> tuple[Array, Array]:
    """The survivors, and the tags that are expected back from each area."""
    if hazard.returned is None:
        return numbers * hazard.survival, np.zeros(numbers.shape[:2])
    expected, survival = (numbers * hazard.returned).sum((2, 3)), hazard.survival
    if unmixed is not None:
        # The fleet takes as many unmixed animals as their returns imply, whatever it takes of the stock.
        pressure = xp.where(unmixed < 0, 1.0, unmixed / (expected + _OFFSET))[..., None, None]
        survival = xp.maximum(hazard.spared - pressure * (hazard.spared - survival), 0.0)
    return numbers * survival, expected


def _season(steps: tuple[Process, ...], numbers: Array, now: Any) -> tuple[Array, Array]:
    inputs, at_liberty, unmixed = now
    returned = np.zeros(numbers.shape[:2])
    for position, (step, prepared) in enumerate(zip(steps, inputs, strict=True)):
        if isinstance(step, biology.Recruitment):
            continue
        if step.fishes:
            after, returned = _fished(numbers, prepared, unmixed)
        else:
            after = step.apply(State(numbers), prepared)[0]
        numbers = xp.where(at_liberty[:, position, None, None, None], after, numbers)
    return numbers, returned


def _prepared(step: Process, stretch: Stretch, rates: Rates, hazards: dict[Stretch, Hazard]) -> Any:
    if step.fishes:
        return hazards[stretch]
    if isinstance(step, biology.Recruitment):
        return None
    return step.prepare(rates.in_seasons(stretch.seasons), stretch.seasons)


def stock_hazards(history: History) -> dict[Stretch, Hazard]:
    """Those of animals that fare just as untagged ones do."""
    fished = [each for each in history.rates.calendar.stretches if each.fishing_step is not None]
    return {stretch: Hazard(history.survival(stretch.seasons)) for stretch in fished}


def follow(
    released: Array, schedule: Schedule, rates: Rates, hazards: dict[Stretch, Hazard]
) -> tuple[Array, Array]:
    """The animals that are left, on axes (batch, area, category, size), and the tags that are expected back.

    Those have axes (year at liberty, season, batch, area).
    """
    stretches = rates.calendar.stretches
    prepared = [[_prepared(step, each, rates, hazards) for step in each.steps] for each in stretches]

    def year(numbers: Array, now: Schedule) -> tuple[Array, Array]:
        returns = []
        for stretch, inputs in zip(stretches, prepared, strict=True):
            own = trees.mapped(partial(_in_years, now.years), inputs)
            when = xp.along((now.at_liberty, now.unmixed), 0, stretch.seasons)
            numbers, returned = xp.scan(
                partial(_season, stretch.steps), numbers, (own, *when), len(stretch.seasons)
            )
            returns.append(returned)
        return numbers, xp.concatenate(returns)

    return xp.scan(year, released, schedule, len(schedule.years))
