"""The population step, which serves the fit, projections, simulations and operating models alike."""

from dataclasses import replace
from functools import partial
from typing import Any

from instar.model import arrays as xp
from instar.model import trees
from instar.model.arrays import Array, pytree
from instar.model.calendar import Calendar, Stretch
from instar.model.grid import SEASON
from instar.model.history import History
from instar.model.processes import Process, State
from instar.model.processes.biology import Recruitment
from instar.model.rates import DensityDependence, Rates


@pytree
class _Prepared:
    """What a loop over seasons needs. `taken` says by step which seasons take it, and is None if all do."""

    inputs: tuple[Any, ...]
    taken: tuple[Array, ...]
    spawning: dict[int, Array]
    """By point, what each animal adds to spawning output."""
    density_dependence: DensityDependence | None
    season_length: Array


def prepare(rates: Rates, *, spawning: bool) -> tuple[_Prepared, ...]:
    """What each step needs, for all years. With `spawning`, that includes each animal's spawning output."""
    prepared = []
    for loop in rates.calendar.loops:
        now, weights = rates.in_seasons(loop.seasons), loop.spawning_weights() if spawning else {}
        prepared.append(
            _Prepared(
                tuple(step.prepare(now, loop.seasons) for step in loop.steps),
                tuple(map(loop.taken_in, range(len(loop.steps)))),
                {point: now.spawning_output * weight for point, weight in weights.items()},
                now.density_dependence,
                None if now.density_dependence is None else now.season_length,
            )
        )
    return tuple(prepared)


def _step(step: Process, state: State, inputs: Any, taken: Array) -> tuple[Array, Any]:
    if taken is None:
        return step.apply(state, inputs)
    if isinstance(step, Recruitment):  # It has a record, which every season must give.
        numbers, record = step.apply(state, inputs)
        return xp.where(taken, numbers, state.numbers), record
    return xp.only_if(
        taken, lambda numbers, inputs: step.apply(State(numbers), inputs)[0], state.numbers, inputs
    ), None


def _season(loop: Stretch, recruit: bool, state: State, prepared: _Prepared) -> tuple[State, Any]:
    inputs, snapshots, records = prepared.inputs, [], []
    for point in range(len(loop.steps) + 1):
        snapshots.append(state.numbers)
        if prepared.density_dependence is not None and point == loop.density_point:
            extra = prepared.density_dependence.mortality(state.numbers) * prepared.season_length
            inputs = tuple(
                step.with_extra_mortality(each, extra) for step, each in zip(loop.steps, inputs, strict=True)
            )
        if point in prepared.spawning:
            spawned = (state.numbers * prepared.spawning[point]).sum((-2, -1), keepdims=True)
            state = replace(
                state, spawning=xp.concatenate([state.spawning[:1] + spawned, state.spawning[1:]])
            )
        if point < len(loop.steps) and (recruit or not isinstance(loop.steps[point], Recruitment)):
            numbers, record = _step(loop.steps[point], state, inputs[point], prepared.taken[point])
            state = replace(state, numbers=numbers)
            records.append(record)
    return state, (tuple(snapshots), tuple(records))


def advance(calendar: Calendar, state: State, prepared: Any, *, recruit: bool = True) -> tuple[State, Any]:
    """One year. Returns the new state, and for each loop its numbers at every point and its records."""
    if state.spawning is not None:
        state = replace(state, spawning=xp.concatenate([0 * state.spawning[:1], state.spawning[:-1]]))
    outputs = []
    for loop, inputs in zip(calendar.loops, prepared, strict=True):
        state, output = xp.scan(partial(_season, loop, recruit), state, inputs, len(loop.seasons))
        outputs.append(output)
    return state, tuple(outputs)


def run(rates: Rates, state: State, years: int) -> History:
    """The population over some years from a starting state. Each rate has that many years, or one for all."""

    def year(state: State, prepared: Any) -> tuple[State, Any]:
        after, outputs = advance(rates.calendar, state, prepared)
        return after, (state.spawning, outputs)

    prepared = prepare(rates, spawning=state.spawning is not None)
    final, (spawning, outputs) = xp.scan(
        year, state, prepared, years, recompute=rates.calendar.whole_year is None
    )
    snapshots, records = zip(*outputs, strict=True)
    return History(rates, snapshots, records, spawning, final)


def one_year(prepared: Any) -> Any:
    """Prepared rates of a single year, without the year axis."""
    return trees.mapped(lambda array: array[0], prepared)


def spawning_output(rates: Rates, numbers: Array) -> Array:
    """The spawning output of one year that starts with these numbers, with five axes."""
    return run(rates.with_recruitment(relation=None), State(numbers), 1).spawning().sum(SEASON, keepdims=True)
