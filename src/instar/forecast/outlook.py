"""From a vector of parameters to the stock's past, its present state and its possible futures."""

from dataclasses import replace
from typing import Any

import numpy as np

from instar.forecast.future import Future, Habits, flat_state
from instar.forecast.outcome import ONE, Roles, fleet_rate, in_all_seasons, measured, outcomes
from instar.model import arrays as xp
from instar.model import trees
from instar.model.arrays import Array, pytree, static
from instar.model.derived import Derived
from instar.model.engine import Engine
from instar.model.equilibrium import at_mean_recruitment
from instar.model.grid import SEASON, YEAR, on_axis
from instar.model.history import History, per_area
from instar.model.population import run
from instar.model.processes import State
from instar.model.processes.biology import relative_spawning
from instar.model.quantities.nodes import Bound, evaluate
from instar.model.rates import Fleet, Rates


@pytree
class Years:
    """The weight of each year in each average. They are numbers, so other years need no new compilation.

    `pattern` is `fishing`, unless the managed fleets were closed then. `recruitment` and `multiplier` are
    None unless years are chosen for them.
    """

    last: Array
    fitted: Array
    fishing: Array
    pattern: Array
    selectivity: Array
    natural_mortality: Array
    season_length: Array
    growth: Array
    sex_ratio: Array
    recruitment: Array = None
    multiplier: Array = None


@pytree
class Variant:
    """A model's rates, perhaps changed, as nodes. `slots` picks its parameters from the fitted ones."""

    years: Years
    rates: Rates
    derived: Derived
    slots: Array


@pytree
class FutureRelation:
    """A stock-recruit relation that the fit did not have."""

    lag: int = static()
    through_average: bool = static()
    form: Bound


@pytree
class Setup:
    """The first variant has no changes, and is the yardstick with which the stock is measured.

    `catchability` has, by fleet, a factor on its rate that is no part of its effort.
    """

    roles: Roles = static()
    engine: Engine
    variants: tuple[Variant, ...]
    relation: FutureRelation | None
    season_share: Array
    price: Array
    catchability: dict[str, Array]


@pytree
class Outlook:
    """What one vector of parameters implies, with a future for each variant.

    Attributes:
        past: The `outcomes` of every year of the model.
        rates, start: With these, the past runs again.
        state: The `flat_state` at the start of the year after the last.
        least_allowed: By year, the smallest share of a catch that the cap let the fleets take.
    """

    futures: tuple[Future, ...]
    past: Array
    rates: Rates
    start: State
    state: Array
    least_allowed: Array
    values: Array


def mean(tree: Any, weights: Array) -> Any:
    """Every array averaged over the years."""

    def average(array: Array) -> Array:
        if len(array) == 1:
            return array
        return (array * weights.reshape(-1, *[1] * (array.ndim - 1))).sum(YEAR, keepdims=True)

    return trees.mapped(average, tree)


def _mean_gear(fleet: Fleet, weights: Array) -> Fleet:
    """The gear that catches, lands and kills the mean shares, which the means of its settings would not."""
    fleet = replace(fleet, catch=None, pool=None, rate=None, by_category=None)
    gear = mean(fleet, weights)
    if len(fleet.retention) == len(fleet.discard_mortality) == 1:
        return gear
    caught, kept, released = (mean(fleet.share(part), weights) for part in ("total", "retained", "discarded"))
    dying = mean(fleet.share("discarded") * fleet.discard_mortality, weights)
    return replace(
        gear,
        retention=xp.where(caught > 0, xp.ratio(kept, caught), gear.retention),
        discard_mortality=xp.where(released > 0, xp.ratio(dying, released), gear.discard_mortality),
    )


def _recruitment(history: History, years: Years) -> tuple[Any, Array]:
    """Future recruitment, and the average that stands in for a stock-recruit relation."""
    recruitment, recruits = history.rates.recruitment, history.recruits()
    future, related = mean(recruitment, years.last), recruitment.relation is not None
    if len(recruitment.split) > 1:
        split = xp.ratio(*mean((recruits * recruitment.split, recruits), years.sex_ratio))
        future = replace(future, split=split)
    average = future.mean * np.ones(recruits[:1].shape)
    if related or years.recruitment is not None:
        average = mean(recruits, years.fitted if years.recruitment is None else years.recruitment)
    level = future.mean if related else average
    if related and years.multiplier is not None:
        level = level * mean(recruitment.multiplier, years.multiplier)
    return replace(future, multiplier=ONE, mean=level), average


def joint_rate(rates: list[Array], axes: tuple[int, ...] = (2, 3, 4)) -> Array:
    """The joint rate of some fleets in each season, in the area and category where it is highest."""
    joint: Any = sum(rates)
    return joint.max(axes, keepdims=True)


def _effort(setup: Setup, history: History, variant: Fleet, name: str) -> Array:
    """A fleet's rate in every year. Where the model states it, a change to the model applies."""
    seasons, stated = setup.roles.seasons, history.rates.fleets[name].rate
    rate = fleet_rate(history, name, seasons) / setup.catchability.get(name, 1.0)
    if variant.rate is None:
        return rate
    changed = variant.rate * on_axis(SEASON, np.isin(np.arange(seasons), variant.seasons))
    return (
        changed if history.rates.fleets[name].catch is None else xp.where(changed + stated > 0, changed, rate)
    )


def _in_shares(parts: dict[str, Array], by_season: Array, share: Array) -> dict[str, Array]:
    """The parts, moved among the seasons to the given shares of their total."""
    factor = 1.0 if share is None else xp.ratio(share * by_season.sum(), by_season)
    return {name: part * factor for name, part in parts.items()}


def _habits(setup: Setup, history: History, rates: Rates, years: Years) -> Habits:
    roles, areas = setup.roles, np.ones((1, 1, setup.roles.shape[0], 1, 1))
    efforts = {name: _effort(setup, history, rates.fleets[name], name) * areas for name in roles.fishing}
    recent, catches, numbers, potential, pools = {}, {}, {}, {}, {}
    for name, part in zip(roles.fishing, roles.counted, strict=True):
        fleet, weights = history.rates.fleets[name], years.pattern if name in roles.managed else years.fishing
        weight, gear = xp.along((history.rates.weight, fleet), SEASON, fleet.seasons)
        caught = history.caught(name, part, fleet.seasons)
        catches[name], numbers[name], potential[name] = (
            in_all_seasons(mean(per_area(animals), weights), fleet.seasons, roles.seasons)
            for animals in (caught * weight, caught, history.start[:, None] * gear.share(part) * weight)
        )
        recent[name], pool = mean(efforts[name], weights), mean(fleet.pool, years.last)
        # An area that had no catch may name a pool that does not name it.
        pools[name] = None if pool is None else (pool * pool.swapaxes(2, 3) > 0) * 1.0

    pattern = {name: recent[name] for name in roles.managed}
    pattern = _in_shares(pattern, joint_rate(list(pattern.values())), setup.season_share)
    total = joint_rate(list(pattern.values())).sum()
    for amounts in (catches, numbers):
        landed: Any = sum(amounts[name].sum((2, 3, 4), keepdims=True) for name in roles.with_quota)
        amounts |= _in_shares({name: amounts[name] for name in roles.managed}, landed, setup.season_share)

    # An area that was closed in the recent years is fished as it was on average.
    is_open = joint_rate(list(pattern.values()), (1, 3, 4)) > 0
    by_area = {n: xp.where(is_open, pattern[n], mean(efforts[n], years.fitted)) for n in roles.managed}
    area_total = joint_rate(list(by_area.values()), (3, 4)).sum(SEASON, keepdims=True)
    return Habits(
        rates=recent | {name: xp.ratio(rate, total) for name, rate in pattern.items()},
        area_rates={name: xp.ratio(rate, area_total) for name, rate in by_area.items()},
        recent_rate=joint_rate([mean(efforts[name], years.fishing) for name in roles.managed]).sum(),
        catches=catches,
        numbers=numbers,
        potential=potential,
        pools=pools,
    )


def _future(setup: Setup, variant: Variant, history: History, values: Array) -> Future:
    years = variant.years
    rates, derived = evaluate((variant.rates, variant.derived), xp.take(values, variant.slots))
    if (fitted := history.rates.density_dependence) is not None and fitted.from_unfished:
        rates = rates.with_reference_density(fitted.reference)
    gear = {name: _mean_gear(fleet, years.selectivity) for name, fleet in rates.fleets.items()}
    recruitment, average = _recruitment(history, years)
    averaged = replace(
        mean(replace(rates, fleets={}, recruitment=None), years.growth),  # type: ignore[arg-type]
        natural_mortality=mean(rates.natural_mortality, years.natural_mortality),
        density_dependence=mean(rates.density_dependence, years.natural_mortality),
        season_length=mean(rates.season_length, years.season_length),
        recruitment=recruitment,
        fleets=gear,
    )
    habits = _habits(setup, history, rates, years)
    return Future(setup.roles, averaged, habits, average, gear, mean(derived, years.growth), setup.price)


def _with_relation(history: History, setup: Setup) -> History:
    """The same past, told as deviations from the future's stock-recruit relation."""
    relation, years, rates = setup.relation, setup.variants[0].years, history.rates
    assert relation is not None
    form, groups = relation.form.option(), rates.recruitment.spawner_groups
    spawning, recruits = history.spawning().sum(SEASON, keepdims=True), history.recruits()
    # Years before the first are taken to have spawned as much as it did.
    ages = np.maximum(np.arange(len(spawning))[:, None] - np.arange(relation.lag + 1), 0)
    parents, level = spawning[ages[:, -1]], mean(rates.recruitment.mean, years.last) + 0 * recruits[:1]
    if relation.through_average:
        weights = years.fitted if years.recruitment is None else years.recruitment
        level = mean(recruits, weights)
    unfished = mean(rates.unfished(), years.last).with_recruitment(mean=level)
    unfished = at_mean_recruitment(unfished, setup.roles.shape)[1]
    if relation.through_average:
        # The average recruits are those that sustain the average spawners, which tells their share of unfished.
        share = form.equilibrium(relative_spawning(mean(parents, weights), unfished, groups))
        share = xp.where(share > 0, share, np.nan)
        level, unfished = level / share, unfished / share
    expected = level * form.recruitment(relative_spawning(parents, unfished, groups))
    rates = rates.with_recruitment(
        lag=relation.lag,
        relation=relation.form,
        mean=level,
        multiplier=xp.ratio(recruits, expected),
        unfished_spawning=unfished,
    )
    earlier = xp.broadcast_to(spawning[0], (relation.lag + 1, *spawning.shape[2:]))
    return run(rates, State(history.start[0], earlier), len(spawning))


def outlook_of(setup: Setup, history: History, values: Array) -> Outlook:
    """`values` are the parameters, on their natural scale, that gave the history."""
    roles, derived = setup.roles, evaluate(setup.engine.derived, values)
    if derived.needs_unfished(roles.quantities):
        unfished = history.rates.recruitment.unfished_spawning
        if unfished is None:
            unfished = at_mean_recruitment(history.rates.in_years(0).unfished(), roles.shape)[1]
        history = replace(history, rates=history.rates.with_recruitment(unfished_spawning=unfished))
    quantities = measured(
        history, derived, roles.quantities, None, history.rates.recruitment.unfished_spawning
    )
    past = outcomes(history, quantities, setup.price, roles)
    if setup.relation is not None:
        history = _with_relation(history, setup)
    first, *others = (_future(setup, each, history, values) for each in setup.variants)
    allowed = [share.min((1, 2, 3, 4)) for share in history.allowed().values()]
    following = xp.concatenate([np.zeros(1), setup.variants[0].years.last[:-1]])
    state = trees.mapped(
        lambda each: each[0], mean(State(history.start, history.earlier_spawning), following)
    )
    return Outlook(
        futures=(first, *(replace(each, gear=first.gear, derived=first.derived) for each in others)),
        past=past,
        rates=history.rates,
        start=history.state(0),
        state=flat_state(state),
        least_allowed=xp.stack(
            [xp.broadcast_to(each, (len(past),)) for each in (ONE[0, 0, 0, 0], *allowed)]
        ).min(0),
        values=values,
    )


def look_ahead(setup: Setup, theta: Array) -> Outlook:
    values = setup.engine.scales(theta)
    return outlook_of(setup, run(*setup.engine.initial(values), setup.engine.years), values)


def never_fished(setup: Setup, theta: Array) -> Array:
    """Each year's biomass had there been no fishing, not even that which gave a fished start."""
    engine, values = setup.engine, setup.engine.scales(theta)
    if engine.start.rates is not None:
        engine = replace(engine, start=replace(engine.start, rates={}))
    rates, start = engine.initial(values)
    history = run(rates.unfished(), start, engine.years)
    return measured(history, evaluate(engine.derived, values), (setup.roles.biomass,))[0].sum(1)
