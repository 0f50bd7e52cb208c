"""The numbers that repeat from year to year under constant rates."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.grid import AREA
from instar.model.population import advance, one_year, prepare, run, spawning_output
from instar.model.processes import State
from instar.model.processes.biology import relative_spawning
from instar.model.rates import Rates, Route
from instar.model.settling import settled

Shape = tuple[int, int, int]
_MIXING_ROUNDS = 2000
# A share of mean recruitment below this is what is left of a stock that is dying out.
_EXTINCT = 1e-9


@cache
def _blocks(
    areas: int, categories: int, routes: tuple[Route, ...], moves: tuple[tuple[int, int], ...]
) -> np.ndarray:
    """Sets of (area, category) that exchange animals, as rows of flat positions padded with -1."""
    label = np.arange(areas * categories).reshape(areas, categories)
    pairs = [((a, c), (a, to)) for route in routes for c, to in enumerate(route) for a in range(areas)]
    pairs += [((origin, c), (destination, c)) for origin, destination in moves for c in range(categories)]
    for one, other in pairs:
        label[label == label[one]] = label[other]
    groups = [np.flatnonzero(label == each) for each in np.unique(label)]
    width = max(map(len, groups))
    return np.array([np.pad(group, (0, width - len(group)), constant_values=-1) for group in groups])


def connected(rates: Rates, shape: Shape) -> np.ndarray:
    """The sets of (area, category) that exchange animals under these rates, one set to a row."""
    routes: list[Route | None] = [each.route for each in (rates.maturation, *rates.transitions) if each]
    routes += [rates.growth.moulted_to, rates.growth.unmoulted_to] if rates.growth else []
    routes += [rates.ageing.route(shape[1])] if rates.ageing else []
    return _blocks(*shape[:2], tuple(filter(None, routes)), rates.movement.routes if rates.movement else ())


def system_cells(rates: Rates, shape: Shape) -> int:
    """The size of the largest array that an equilibrium needs."""
    return connected(rates, shape).size * connected(rates, shape).shape[1] * shape[2] ** 2


def _each_block(function: Callable[..., Array], *arrays: Array) -> Array:
    """One block at a time. A batched call to LAPACK waits for XLA's threads, and hangs if all are waiting."""
    count = len(arrays[0])
    return xp.scan(lambda _, block: (None, function(*block)), None, arrays, count, unroll=count <= 2)[1]


def _factorise(system: Array) -> Array:
    import jax

    # No step makes animals, so the diagonal dominates each column and no rows are exchanged. Applying the
    # exchanges would cost more than all the rest; if there are any, the rates were impossible.
    factors, pivots, _ = jax.lax.linalg.lu(system)
    return xp.where((pivots == np.arange(len(system))).all(), factors, np.nan)


def _substitute(transposed: bool, factors: Array, right: Array) -> Array:
    import jax

    for lower in (not transposed, transposed):
        right = jax.lax.linalg.triangular_solve(
            factors, right, left_side=True, lower=lower, transpose_a=transposed, unit_diagonal=lower
        )
    return right


def _solver(rates: Rates, shape: Shape) -> Callable[[Array], Array]:
    """Solves N = N A + b for N, where A is a year without recruits.

    A is found by sending single animals through the ordinary population step. Parts of the stock that never
    meet share those animals and get their own, smaller, factorisation.
    """
    blocks, classes = connected(rates, shape), shape[2]
    width, present = blocks.shape[1], (blocks >= 0)[:, :, None]
    order = np.array([np.flatnonzero(blocks.ravel() == node)[0] for node in range(shape[0] * shape[1])])
    prepared = one_year(prepare(rates, spawning=False))

    def by_block(numbers: Array) -> Array:
        nodes = numbers.reshape(*numbers.shape[:-3], -1, classes)
        return (nodes[..., np.maximum(blocks, 0), :] * present).reshape(*nodes.shape[:-2], len(blocks), -1)

    def from_blocks(vectors: Array) -> Array:
        return vectors.reshape(-1, classes)[order].reshape(shape)

    def survivors(numbers: Array, prepared: Array = prepared) -> Array:
        return advance(rates.calendar, State(numbers), prepared, recruit=False)[0].numbers

    compiled = xp.uses_jax(prepared)
    count = xp.arange(width * classes, compiled=compiled)
    place = (order % width).reshape(*shape[:2], 1) * classes + np.arange(classes)
    single_animals = (count[:, None, None, None] == place).astype(float)
    moved = by_block(survivors(single_animals, xp.stop_gradient(prepared))).transpose(1, 2, 0)
    system = (count[:, None] == count) - moved
    if not compiled:
        inverse = np.linalg.inv(system)
        return lambda right: from_blocks((inverse * by_block(right)[:, None, :]).sum(-1))

    import jax

    factors = _each_block(_factorise, system)

    def solve(right: Array, transposed: bool) -> Array:
        return from_blocks(_each_block(partial(_substitute, transposed), factors, by_block(right)[..., None]))

    # Derivatives are implicit: they pass through one ordinary year, not through the making of A.
    return lambda right: jax.lax.custom_linear_solve(
        lambda numbers: numbers - survivors(numbers),
        right,
        lambda _, b: solve(b, False),
        lambda _, b: solve(b, True),
    )


def _year_of_recruits(rates: Rates, shape: Shape) -> Array:
    prepared = one_year(prepare(rates, spawning=False))
    return advance(rates.calendar, State(np.zeros(shape)), prepared)[0].numbers


def _steady(rates: Rates) -> Rates:
    return rates.with_recruitment(relation=None, multiplier=np.ones((1, 1, 1, 1, 1)))


def at_mean_recruitment(rates: Rates, shape: Shape) -> tuple[Array, Array]:
    """Numbers at the start of the year and spawning output (five axes), if mean recruitment never changes.

    The rates are those of one year, with no fleet driven by a catch.
    """
    rates = _steady(rates)
    if rates.density_dependence is None:
        numbers = _solver(rates, shape)(_year_of_recruits(rates, shape))
    else:
        numbers = _settled_state(rates, State(np.zeros(shape))).numbers
    return numbers, spawning_output(rates, numbers)


def in_closed_form(rates: Rates) -> bool:
    """Whether every animal spawns for the group of areas in which it recruited, and each group has one curve."""
    recruitment, routes = rates.recruitment, rates.movement.routes if rates.movement else ()
    groups, inputs = recruitment.spawner_groups, recruitment.relation.inputs if recruitment.relation else {}
    one_curve = not recruitment.pooled or all(each.shape[AREA] == 1 for each in inputs.values())
    return one_curve and all(groups[origin] == groups[destination] for origin, destination in routes)


def unfished_state(rates: Rates, shape: Shape) -> tuple[Rates, Array, Array]:
    """The rates with the levels that are measured against the unfished stock, and its numbers and spawning output.

    That stock has the first year's biology and mean recruitment.
    """
    first, dependence = _steady(rates.in_years(0).unfished()), rates.density_dependence
    if dependence is None or not dependence.from_unfished:
        numbers, spawning = at_mean_recruitment(first, shape)
    else:
        # The stock is at its reference density by definition, so its mortality is known.
        assert first.density_dependence is not None
        known = first.with_extra_mortality(first.density_dependence.extra_mortality)
        numbers, spawning = at_mean_recruitment(known, shape)
        by_season = run(known, State(numbers), 1).at_density_points(rates.calendar.seasons)
        rates = rates.with_reference_density(first.density_dependence.density(by_season))
    return rates.with_recruitment(unfished_spawning=spawning), numbers, spawning


def _settled_state(rates: Rates, start: State) -> State:
    """Where mortality depends on density, the equilibrium is found by letting the years go by."""
    prepared = one_year(prepare(rates, spawning=start.spawning is not None))
    compiled = xp.uses_jax(prepared, start)
    return settled(lambda state: advance(rates.calendar, state, prepared)[0], start, compiled=compiled)


def _settled_with_relation(rates: Rates, shape: Shape) -> tuple[Array, Array, Array]:
    recruitment = rates.recruitment
    assert recruitment.relation is not None
    numbers, spawning = at_mean_recruitment(rates, shape)
    start = State(numbers, xp.broadcast_to(spawning[0], (recruitment.lag + 1, shape[0], 1, 1)))
    state = _settled_state(_steady(rates).with_recruitment(relation=recruitment.relation), start)
    spawning = state.spawning[None, :1]
    relative = relative_spawning(spawning, recruitment.unfished_spawning, recruitment.spawner_groups)
    share = recruitment.relation.option().recruitment(relative)
    persists = xp.where(share.max() < _EXTINCT, 0.0, 1.0)
    return state.numbers * persists, spawning * persists, share * persists


def equilibrium(rates: Rates, shape: Shape) -> tuple[Array, Array, Array]:
    """Numbers, spawning output and the share of mean recruitment that sustain themselves.

    Without a stock-recruit relation that share is 1, and it is 0 if the stock cannot persist.
    """
    recruitment, steady = rates.recruitment, _steady(rates)
    if recruitment.relation is None:
        return *at_mean_recruitment(rates, shape), np.ones((1, 1, 1, 1, 1))
    if rates.density_dependence is not None:
        return _settled_with_relation(rates, shape)
    relation = recruitment.relation.option()
    groups = recruitment.spawner_groups
    if in_closed_form(rates):
        numbers, spawning = at_mean_recruitment(rates, shape)
        per_recruit = relative_spawning(spawning, recruitment.unfished_spawning, groups)
        share = xp.maximum(relation.equilibrium(xp.maximum(per_recruit, 1e-12)), 0.0)
        return numbers * share[0, 0], spawning * share, share

    # Recruits of one area spawn in or for others, so the areas' recruitments depend on each other.
    solve, by_origin = _solver(steady, shape), []
    for area in np.eye(shape[0]):
        own = steady.with_recruitment(mean=recruitment.mean * area[:, None, None])
        numbers = solve(_year_of_recruits(own, shape))
        by_origin.append((numbers, spawning_output(own, numbers)))
    numbers, spawning = (xp.stack(each) for each in zip(*by_origin, strict=True))

    def mix(share: Array, parts: Array) -> Array:
        return (share.reshape(-1, *[1] * (parts.ndim - 1)) * parts).sum(0)

    def halfway(share: Array) -> Array:
        relative = relative_spawning(mix(share, spawning), recruitment.unfished_spawning, groups)
        return (share + relation.recruitment(relative)) / 2

    share = xp.repeat(
        halfway,
        np.ones((1, 1, shape[0], 1, 1)),
        _MIXING_ROUNDS,
        compiled=xp.uses_jax(spawning, recruitment),
    )
    return mix(share, numbers), mix(share, spawning), share
