"""Growth, changes of category, movement and recruitment."""

from dataclasses import replace

import numpy as np

from instar.model import arrays as xp
from instar.model import rates as types
from instar.model.arrays import Array, pytree, static
from instar.model.processes.process import PROCESSES, Process, State, reroute
from instar.model.quantities.nodes import Bound
from instar.model.rates import Rates, Transition


def _change_category(numbers: Array, transition: Transition | None) -> Array:
    if transition is None:
        return numbers
    changing = numbers * transition.probability
    return numbers - changing + reroute(changing, transition.route)


def _grow(numbers: Array, matrix: Array) -> Array:
    if numbers.ndim == 3 or matrix.ndim > 4:
        # For one stock this fuses into the compiled loop, which a matrix product does not.
        return (numbers[..., :, None] * matrix).sum(-2)
    matrix = xp.broadcast_to(matrix, (*numbers.shape[1:], numbers.shape[-1]))
    return xp.einsum("bacl,aclm->bacm", numbers, matrix)


@pytree
class _Moult:
    growth: types.Growth
    matures_before: Transition | None
    matures_after: Transition | None


@PROCESSES.member("growth")
class Growth(Process):
    """N′(m) = N(m) (1 − p(m)) + Σ N(l) p(l) G(l, m), with moult probability p and growth matrix G.

    Where shell condition is tracked, animals that moult become new-shelled and the others age one condition.
    """

    needs = "growth"

    def prepare(self, rates: Rates, seasons: tuple[int, ...]) -> _Moult:
        growth = rates.growth
        assert growth is not None
        before = rates.maturation if rates.matures_at == "size_before_moult" else None
        after = rates.maturation if rates.matures_at == "size_after_moult" else None
        moulting = growth.moult_probability
        simple = before is None and after is None and growth.moulted_to is None
        if simple and moulting is not None and len(moulting) == len(growth.matrix) == 1:
            staying = np.eye(growth.matrix.shape[-1])
            matrix = staying + moulting[..., None] * (growth.matrix - staying)
            growth = replace(growth, matrix=matrix, moult_probability=None)
        return _Moult(growth, before, after)

    def apply(self, state: State, prepared: _Moult) -> tuple[Array, None]:
        growth, numbers = prepared.growth, state.numbers
        moulting = numbers if growth.moult_probability is None else numbers * growth.moult_probability
        grown = _grow(_change_category(moulting, prepared.matures_before), growth.matrix)
        grown = reroute(_change_category(grown, prepared.matures_after), growth.moulted_to)
        if growth.moult_probability is None:
            return grown, None
        return grown + reroute(numbers - moulting, growth.unmoulted_to), None


def _a_year_older(numbers: Array, axis: int) -> Array:
    numbers = numbers.swapaxes(axis, -1)
    oldest = numbers[..., -2:-1] + numbers[..., -1:]
    return xp.concatenate([0 * oldest, numbers[..., :-2], oldest], axis=-1).swapaxes(axis, -1)


@PROCESSES.member("ageing")
class Ageing(Process):
    """N′(a + 1) = N(a), and the last age keeps its animals. Where they have a size as well, they keep that."""

    def prepare(self, rates: Rates, seasons: tuple[int, ...]) -> types.Ageing | None:
        return rates.ageing

    def apply(self, state: State, prepared: types.Ageing | None) -> tuple[Array, None]:
        numbers = state.numbers
        if prepared is None:
            return _a_year_older(numbers, -1), None
        by_age = numbers.reshape(*numbers.shape[:-2], -1, prepared.ages, numbers.shape[-1])
        return _a_year_older(by_age, -2).reshape(numbers.shape), None


@PROCESSES.member("maturation")
class Maturation(Process):
    """A share q(l) of immature animals becomes mature."""

    needs = "maturation"

    def prepare(self, rates: Rates, seasons: tuple[int, ...]) -> Transition | None:
        return rates.maturation

    def apply(self, state: State, prepared: Transition) -> tuple[Array, None]:
        return _change_category(state.numbers, prepared), None


@PROCESSES.member("transitions")
class Transitions(Process):
    """Each of the model's transitions in turn moves its share of animals to another category."""

    needs = "transitions"

    def prepare(self, rates: Rates, seasons: tuple[int, ...]) -> tuple[Transition, ...]:
        return rates.transitions

    def apply(self, state: State, prepared: tuple[Transition, ...]) -> tuple[Array, None]:
        numbers = state.numbers
        for transition in prepared:
            numbers = _change_category(numbers, transition)
        return numbers, None


@PROCESSES.member("movement")
class Movement(Process):
    """N′(b) = N(b) + Σ N(a) m(a, b) − N(b) Σ m(b, a): all routes act at once."""

    needs = "movement"

    def prepare(self, rates: Rates, seasons: tuple[int, ...]) -> types.Movement | None:
        return rates.movement

    def apply(self, state: State, prepared: types.Movement) -> tuple[Array, None]:
        numbers = state.numbers
        origin, destination = np.array(prepared.routes).T
        areas = np.eye(numbers.shape[-3])
        # Picking the areas by index would need a slow scatter on the way back.
        leaving = (numbers[..., None, :, :, :] * areas[origin][:, :, None, None]).sum(-3) * prepared.share
        change = (areas[destination] - areas[origin])[:, :, None, None]
        return numbers + (leaving[..., :, None, :, :] * change).sum(-4), None


@pytree
class _Recruits:
    lag: int = static()
    spawner_groups: tuple[int, ...] = static()
    split: Array
    expected: Array
    relation: Bound | None
    unfished_spawning: Array


def pooled_spawning(spawning: Array, groups: tuple[int, ...]) -> Array:
    """For each area, the spawning output of all the areas in its group."""
    if len(set(groups)) == len(groups):
        return spawning
    if len(set(groups)) == 1:
        return spawning.sum(-3, keepdims=True)
    together = np.equal.outer(groups, groups)[:, :, None] * 1.0
    return (together * spawning.swapaxes(-3, -2)).sum(-2, keepdims=True)


def relative_spawning(spawning: Array, unfished: Array, groups: tuple[int, ...]) -> Array:
    """The spawning output of each area's group, as a share of unfished."""
    return xp.ratio(pooled_spawning(spawning, groups), pooled_spawning(unfished, groups))


@PROCESSES.member("recruitment")
class Recruitment(Process):
    """Adds this season's share of R = mean × r(S / S0) × exp(deviation), spread over sexes and sizes."""

    def prepare(self, rates: Rates, seasons: tuple[int, ...]) -> _Recruits:
        each = rates.recruitment
        unfished = None if each.relation is None else each.unfished_spawning
        return _Recruits(
            each.lag, each.spawner_groups, each.split, each.mean * each.multiplier, each.relation, unfished
        )

    def apply(self, state: State, prepared: _Recruits) -> tuple[Array, Array]:
        if prepared.relation is None:
            return state.numbers + prepared.expected * prepared.split, None
        spawning = relative_spawning(
            state.spawning[prepared.lag], prepared.unfished_spawning, prepared.spawner_groups
        )
        response = prepared.relation.option().recruitment(spawning)
        return state.numbers + response * prepared.expected * prepared.split, response
