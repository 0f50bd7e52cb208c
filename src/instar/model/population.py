"""The population step, which serves the fit, projections, simulations and operating models alike."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.grid import SEASON
from instar.model.history import History
from instar.model.processes import State
from instar.model.processes.biology import Recruitment
from instar.model.rates import Calendar, Rates, Stretch


def prepare(rates: Rates, *, spawning: bool) -> tuple[Any, ...]:
    """What each step needs, for all years. With `spawning`, that includes each animal's spawning output."""
    prepared = []
    for stretch in rates.calendar.stretches:
        now = rates.in_seasons(stretch.seasons)
        output = now.spawning_output / len(stretch.spawning) if spawning and stretch.spawning else None
        crowding = None if now.density_dependence is None else (now.density_dependence, now.season_length)
        prepared.append(
            (tuple(step.prepare(now, stretch.seasons) for step in stretch.steps), output, crowding)
        )
    return tuple(prepared)


def _season(stretch: Stretch, recruit: bool, state: State, prepared: Any) -> tuple[State, Any]:
    inputs, output, crowding = prepared
    snapshots, records = [], []
    for point in range(len(stretch.steps) + 1):
        snapshots.append(state.numbers)
        if crowding is not None and point == stretch.density_point:
            dependence, season_length = crowding
            extra = dependence.mortality(state.numbers) * season_length
            inputs = [
                step.with_extra_mortality(each, extra)
                for step, each in zip(stretch.steps, inputs, strict=True)
            ]
        if output is not None and point in stretch.spawning:
            # A point that is listed twice has twice the weight in the average.
            spawned = stretch.spawning.count(point) * (state.numbers * output).sum((-2, -1), keepdims=True)
            state = replace(
                state, spawning=xp.concatenate([state.spawning[:1] + spawned, state.spawning[1:]])
            )
        if point < len(stretch.steps) and (recruit or not isinstance(stretch.steps[point], Recruitment)):
            numbers, record = stretch.steps[point].apply(state, inputs[point])
            state = replace(state, numbers=numbers)
            records.append(record)
    return state, (tuple(snapshots), tuple(records))


def advance(calendar: Calendar, state: State, prepared: Any, *, recruit: bool = True) -> tuple[State, Any]:
    """One year. Returns the new state, and for each stretch its numbers at every point and its records."""
    if state.spawning is not None:
        state = replace(state, spawning=xp.concatenate([0 * state.spawning[:1], state.spawning[:-1]]))
    outputs = []
    for stretch, inputs in zip(calendar.stretches, prepared, strict=True):
        state, output = xp.scan(partial(_season, stretch, recruit), state, inputs, len(stretch.seasons))
        outputs.append(output)
    return state, tuple(outputs)


def run(rates: Rates, state: State, years: int) -> History:
    """The population over some years from a starting state. Each rate has that many years, or one for all."""

    def year(state: State, prepared: Any) -> tuple[State, Any]:
        after, outputs = advance(rates.calendar, state, prepared)
        return after, (state.spawning, outputs)

    prepared = prepare(rates, spawning=state.spawning is not None)
    final, (spawning, outputs) = xp.scan(year, state, prepared, years)
    snapshots, records = zip(*outputs, strict=True)
    return History(rates, snapshots, records, spawning, final)


def one_year(prepared: Any) -> Any:
    """Prepared rates of a single year, without the year axis."""
    return jax.tree.map(lambda array: array[0], prepared)


def spawning_output(rates: Rates, numbers: Array) -> Array:
    """The spawning output of one year that starts with these numbers, with five axes."""
    return run(rates.with_recruitment(relation=None), State(numbers), 1).spawning().sum(SEASON, keepdims=True)
