"""From a vector of parameters to the stock's past, its present state and its possible futures."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from instar.forecast.future import (
    ONE,
    Future,
    Roles,
    flat_state,
    fleet_rate,
    in_all_seasons,
    measured,
    outcomes,
    rate_by_season,
)
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree, static
from instar.model.derived import Derived
from instar.model.engine import Engine
from instar.model.grid import SEASON, YEAR, on_axis
from instar.model.history import History
from instar.model.population import run
from instar.model.processes.mortality import Pulse
from instar.model.quantities.nodes import evaluate
from instar.model.rates import Fleet, Rates

Positions = tuple[int, ...]
# Searches for reference points end where the most exposed class has this fishing mortality in a year.
_HIGHEST_MORTALITY = 10.0


@dataclass(frozen=True)
class Years:
    """Positions on the year axis. `pattern` is `fishing`, unless the managed fleets were closed then."""

    fishing: Positions
    pattern: Positions
    selectivity: Positions
    natural_mortality: Positions
    season_length: Positions
    growth: Positions
    recruitment: Positions | None
    sex_ratio: Positions


@pytree
class Variant:
    """A model's rates, perhaps changed, as nodes. `slots` picks its parameters from the fitted ones."""

    years: Years = static()
    rates: Rates
    derived: Derived
    slots: Array


@pytree
class Setup:
    """The first variant is that of the reference points."""

    roles: Roles = static()
    engine: Engine
    variants: tuple[Variant, ...]
    season_share: Array
    price: Array


@pytree
class Outlook:
    """What one vector of parameters implies, with a future for each variant.

    Attributes:
        past: The `outcomes` of every year.
        unfished: Each year's biomass had there been no fishing.
        state: The `flat_state` that the future starts from.
        multipliers: Of recruitment, on axes (year, area).
        least_allowed: The smallest share of a past catch that the cap let the fleets take.
        recent_rate: That of the managed fleets, in the averaged years.
    """

    futures: tuple[Future, ...]
    past: Array
    unfished: Array
    state: Array
    multipliers: Array
    least_allowed: Array
    recent_rate: Array
    values: Array


def _mean(tree: Any, positions: Positions) -> Any:
    return jax.tree.map(lambda array: array.mean(YEAR, keepdims=True), xp.along(tree, YEAR, positions))


def _mean_gear(fleet: Fleet, positions: Positions) -> Fleet:
    """The gear that catches, lands and kills the mean shares, which the means of its settings would not."""
    gear = xp.along(replace(fleet, catch=None, pool=None, rate=None), YEAR, positions)
    if len(positions) == 1:
        return gear
    caught, kept, killed = (gear.share(p).mean(YEAR, keepdims=True) for p in ("total", "retained", "dead"))
    dying = xp.minimum(xp.maximum(xp.ratio(killed - kept, caught - kept), 0.0), 1.0)
    return replace(gear, selectivity=caught, retention=xp.ratio(kept, caught), discard_mortality=dying)


def _recruitment(history: History, years: Years, reported: Positions) -> tuple[Any, Array]:
    """Future recruitment, and the average that stands in for a stock-recruit relation."""
    recruitment, recruits = history.rates.recruitment, history.recruits()
    related = recruitment.relation is not None
    last = xp.along(recruitment, YEAR, reported[-1:])
    split = last.split
    if len(recruitment.split) > 1:
        weights = xp.along(recruits, YEAR, years.sex_ratio)
        shares = xp.ratio(weights, weights.sum(YEAR, keepdims=True))
        split = (shares * xp.along(recruitment.split, YEAR, years.sex_ratio)).sum(YEAR, keepdims=True)
    average = last.mean * np.ones(recruits[:1].shape)
    if related or years.recruitment is not None:
        average = _mean(recruits, years.recruitment or reported)
    return replace(last, split=split, multiplier=ONE, mean=last.mean if related else average), average


def _applied_rate(history: History, rates: Rates, name: str, roles: Roles) -> Array:
    fleet = rates.fleets[name]
    if fleet.catch is not None:
        return fleet_rate(history, name, roles)
    return fleet.rate * on_axis(SEASON, np.isin(np.arange(roles.seasons), fleet.seasons))


def _as_pattern(parts: dict[str, Array], by_season: Array, share: Array) -> dict[str, Array]:
    """The parts scaled to a total of 1, in the given shares of the seasons or else their own."""
    by_season = by_season.reshape(1, -1, 1, 1, 1)
    factor = xp.ratio(1.0, by_season.sum()) if share is None else xp.ratio(share, by_season)
    return {name: part * factor for name, part in parts.items()}


def _future(setup: Setup, variant: Variant, history: History, values: Array, reported: Positions) -> Future:
    roles, years = setup.roles, variant.years
    rates, derived = evaluate((variant.rates, variant.derived), xp.take(values, variant.slots))
    rate, catches, pools = {}, {}, {}
    for name in roles.fishing:
        fleet = history.rates.fleets[name]
        positions = years.pattern if name in roles.managed else years.fishing
        rate[name] = _mean(_applied_rate(history, rates, name, roles), positions)
        caught = history.catch_weight(name, "retained" if name in roles.landing else "total")
        catches[name] = in_all_seasons(_mean(caught, positions), fleet.seasons, roles.seasons)
        pool = xp.along(fleet.pool, YEAR, positions[-1:])
        # An area that had no catch may name a pool that does not name it.
        pools[name] = None if pool is None else pool * pool.swapaxes(2, 3)

    managed = {name: rate[name] for name in roles.managed}
    rate |= _as_pattern(managed, rate_by_season(list(managed.values())), setup.season_share)
    landed: Any = sum(catches[name].sum((2, 3, 4)) for name in roles.managed if name in roles.landing)
    catches |= _as_pattern({name: catches[name] for name in roles.managed}, landed, setup.season_share)
    for name, pool in pools.items():
        if pool is not None:
            catches[name] = (pool * catches[name].swapaxes(2, 3)).sum(3, keepdims=True)

    gear = {name: _mean_gear(fleet, years.selectivity) for name, fleet in rates.fleets.items()}
    recruitment, average = _recruitment(history, years, reported)
    averaged = replace(
        _mean(replace(rates, fleets={}, recruitment=None), years.growth),  # type: ignore[arg-type]
        natural_mortality=_mean(rates.natural_mortality, years.natural_mortality),
        season_length=_mean(rates.season_length, years.season_length),
        recruitment=recruitment,
        fleets={name: replace(fleet, rate=rate.get(name)) for name, fleet in gear.items()},
    )
    return Future(roles, averaged, average, catches, pools, gear, _mean(derived, years.growth), setup.price)


def look_ahead(setup: Setup, theta: Array) -> Outlook:
    engine, roles = setup.engine, setup.roles
    values = engine.scales(theta)
    rates, start = engine.initial(values)
    history, derived = run(rates, start, engine.years), evaluate(engine.derived, values)
    first, *others = (_future(setup, each, history, values, roles.reported) for each in setup.variants)
    recent = [_applied_rate(history, rates, name, roles) for name in roles.managed]
    allowed = [share.min() for share in history.allowed().values()]
    return Outlook(
        futures=(first, *(replace(each, gear=first.gear, derived=first.derived) for each in others)),
        past=outcomes(history, measured(history, derived, roles), setup.price, roles),
        unfished=measured(run(rates.unfished(), start, engine.years), derived, roles)[0].sum(1),
        state=flat_state(history.state(-1)),
        multipliers=(rates.recruitment.multiplier * np.ones((engine.years, 1, roles.shape[0], 1, 1)))[
            :, 0, :, 0, 0
        ],
        least_allowed=xp.stack([np.float64(1.0), *allowed]).min(),
        recent_rate=rate_by_season(_mean(recent, setup.variants[0].years.fishing)).sum(),
        values=values,
    )


def highest_rate(future: Future) -> float:
    """The rate at which a pulse meets the model's cap, or the most exposed class is as good as fished out."""
    roles, rates = future.roles, future.rates
    pressure = {name: rates.fleets[name].rate * rates.fleets[name].share("dead") for name in roles.fishing}
    managed: Any = sum(pressure[name] for name in roles.managed)
    others = sum(each for name, each in pressure.items() if name not in roles.managed)
    pulses = [season for season, _ in rates.calendar.steps_of(Pulse)]
    room = np.maximum(rates.maximum_exploitation - others, 1e-3)
    fullest = (managed / room)[:, pulses].max(initial=0.0)
    return float(1 / max(fullest, managed.sum(SEASON).max() / _HIGHEST_MORTALITY, 1e-12))
