"""What an assessment needs in order to take in the years that a closed loop adds to it."""

from dataclasses import replace

import numpy as np

from instar.forecast.continuing import earlier_names
from instar.forecast.observing import TRACE
from instar.inputs.problems import refuse
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree
from instar.model.engine import Engine
from instar.model.grid import SEASON, YEAR, on_axis
from instar.model.model import Model
from instar.model.rates import Fleet, Part
from instar.model.settings import Key
from instar.studies.estimators.feeds import CatchFeed, DeviationFeed, Feed, StandIns
from instar.studies.operating_model import OperatingModel

_PRIOR = "yearly estimates in added years"


@pytree
class _AsBefore:
    """A normal prior on the working scale, for yearly estimates that no data may ever bear on."""

    slots: Array
    log_scale: Array
    mean: Array
    sd: Array

    def cost(self, values: Array) -> Array:
        natural = xp.take(values, self.slots)
        working = xp.where(self.log_scale, xp.log(xp.where(self.log_scale, natural, 1.0)), natural)
        return 0.5 * ((working - self.mean) / self.sd) ** 2


def _prior(model: Model, start: np.ndarray, key: Key) -> _AsBefore | None:
    """Each is taken to vary as its estimates did in the years of the fit."""
    parameters, slots, spread = model.parameters, [], []
    earlier = {each.name: start[slot] for slot, each in enumerate(parameters.each) if not each.added}
    for slot, each in enumerate(parameters.each):
        if each.added and not (each.fixed or each.deviations or each.prior):
            past = [earlier[name] for name in earlier_names(each, model.grid.first_year) if name in earlier]
            if len(set(past)) < 2:
                raise refuse(
                    str(key),
                    f"no data could estimate '{each.name}' before its year. Use deviations, or give it a prior",
                )
            slots.append(slot)
            spread.append((np.mean(past), np.std(past, ddof=1)))
    return (
        _AsBefore(np.array(slots, dtype=np.int32), parameters.log_scale[slots], *np.transpose(spread))
        if slots
        else None
    )


def _deviation_feeds(model: Model, their_years: np.ndarray) -> list[Feed]:
    """A file that stops estimating deviations some years before its end says how long data take to tell of them."""
    feeds: list[Feed] = []
    for name, density in model.engine.deviations.items():
        if density.to_come is not None:
            years, added = (
                np.array([model.parameters.each[slot].year for slot in density.slots]),
                density.to_come > 0,
            )
            wait = max(model.grid.last_written - years[~added].max(initial=-1), 0) if not added.all() else 0
            due = np.minimum(years + wait - their_years[0], len(their_years) - 1)
            feeds.append(DeviationFeed(name, np.where(added, due, -1)))
    return feeds


def can_catch(fleet: Fleet, part: Part) -> np.ndarray:
    """By year, season and area. Elsewhere, as in a reserve, even a trace of catch would need an endless rate."""
    return fleet.share(part).any((3, 4), keepdims=True)


def with_added_years(
    model: Model,
    start: np.ndarray,
    operating: OperatingModel,
    stand_ins: StandIns,
    feeds: list[Feed],
    key: Key,
) -> tuple[Engine, list[Feed]]:
    """The engine and further feeds. Once management begins, every fleet takes the catch that is reported for it."""
    engine, grid, design = model.engine, model.grid, operating.design
    fleets, added = dict(engine.rates.fleets), _deviation_feeds(model, operating.grid.years)
    fed = {feed.name for feed in feeds if isinstance(feed, CatchFeed)}
    coming = on_axis(YEAR, grid.years > grid.last_data_year)
    gear = engine.initial(engine.scales(start))[0].fleets
    for name in (
        each for each in design.fleets if each in fleets and fleets[each].seasons and each not in fed
    ):
        fleet, place = fleets[name], Key(model.file, ("fleets", name))
        feed = stand_ins.catch(name, design.fleets[name], operating.grid.years > grid.last_data_year, place)[
            0
        ]
        if feed.seasons != fleet.seasons or (
            fleet.catch is not None and fleet.catch_part != design.parts[name]
        ):
            raise refuse(
                str(place),
                "it must fish in the seasons, and count the part of the catch, that the operating model's does",
            )
        fishes = on_axis(SEASON, np.isin(np.arange(len(grid.seasons)), fleet.seasons))
        trace = (
            TRACE * (fishes & can_catch(gear[name], design.parts[name])) * np.ones((*grid.shape[:3], 1, 1))
        )
        pool = (
            None if fleet.pool is None else np.where(coming, np.eye(len(grid.areas))[..., None], fleet.pool)
        )
        catch = np.where(coming, trace, 0.0 if fleet.catch is None else fleet.catch)
        fleets[name] = replace(fleet, catch=catch, pool=pool, catch_part=design.parts[name])
        added.append(replace(feed, pool=pool))
    priors = engine.priors | ({} if (prior := _prior(model, start, key)) is None else {_PRIOR: prior})
    return replace(engine, rates=replace(engine.rates, fleets=fleets), priors=priors), added  # type: ignore[arg-type]
