"""Fisheries and surveys."""

from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from instar.inputs.problems import refuse
from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.grid import AREA, SEASON, SIZE, YEAR, on_axis
from instar.model.processes.mortality import Pulse
from instar.model.quantities import expressions as ex
from instar.model.quantities.context import Context
from instar.model.quantities.expressions import Expression
from instar.model.rates import Fleet, SizeLimits
from instar.model.sections.ages import LengthAtAge
from instar.model.sections.catches import CatchSettings, read_catches
from instar.model.sections.seasons import Season, seasons_with
from instar.model.settings import Key, Label, Labels, NonNegative, Positive, Proportion, Settings, parse
from instar.model.sources import years_setting
from instar.model.years import within


class FishingSettings(Settings):
    """Limits on all fishing."""

    maximum_exploitation: float = Field(
        0.9,
        gt=0,
        lt=1,
        description="Catches are taken exactly up to this share of a class in a step, and smoothly capped beyond.",
    )
    penalty: float = Field(
        1000.0, ge=0, description="Weight on ln(catch taken / catch given)² where the cap binds."
    )


class FleetSettings(Settings):
    """A fishery, driven by one of `catch`, `rate` and `effort`; or, with none of them, a survey."""

    catch: Any = Field(None, description="A table of catches; see its own settings.")
    rate: NonNegative = Field(
        None,
        description="The exploitation rate or F in each of its seasons, such as { start = 0.2, each = 'year' }.",
    )
    effort: NonNegative = Field(None, description="Usually a table. The rate is catchability × effort.")
    catchability: Positive = Field(None, description="The exploitation rate or F per unit of effort.")
    seasons: Labels = Field(
        [], description="When it fishes; by default, in every season with a fishing step."
    )
    years: Label | None = Field(
        None, description="When it fishes, such as '1980-1998, 2009-'; by default, always."
    )
    areas: Labels = Field([], description="Where it works; the other areas are closed to it.")
    selectivity: NonNegative = Field(
        1.0,
        description="The share of the fleet's rate that each animal meets. It is not rescaled to 1 unless you ask.",
    )
    vulnerability: NonNegative = Field(
        None, description="Multiplies selectivity, by season or category, say."
    )
    retention: Proportion = Field(
        None, description="The share of legal-sized animals that is kept; by default, all."
    )
    minimum_size: NonNegative = Field(None, description="Smaller animals are released.")
    maximum_size: NonNegative = Field(None, description="Larger animals are released.")
    size_limits: Literal["proportional", "midpoint"] = Field(
        "proportional", description="A class that a limit cuts is legal in proportion, or as its midpoint is."
    )
    discard_mortality: Proportion = Field(0.0, description="The share of released animals that dies.")

    @model_validator(mode="after")
    def _one_driver(self) -> Self:
        self.exactly_one("catch", "rate", "effort", or_none=True)
        if (self.effort is None) != (self.catchability is None):
            raise ValueError("effort and catchability go together")
        return self

    def idle(self) -> dict[str, str]:
        idle = (
            {}
            if self.fishes
            else dict.fromkeys(("seasons", "years"), "the fleet has no catch, rate or effort")
        )
        if self.minimum_size is None and self.maximum_size is None:
            idle["size_limits"] = "the fleet has no minimum_size or maximum_size"
        if not self.discards:
            idle["discard_mortality"] = "the fleet has no retention or size limit, and so releases nothing"
        return idle

    @property
    def fishes(self) -> bool:
        return any(each is not None for each in (self.catch, self.rate, self.effort))

    @property
    def discards(self) -> bool:
        return any(each is not None for each in (self.retention, self.minimum_size, self.maximum_size))


@dataclass
class FleetPlan:
    """A fleet whose fishing has been read, and whose gear is read once the seasons of its data are known."""

    settings: FleetSettings
    key: Key
    areas: np.ndarray
    active: np.ndarray
    """Where and when it may fish, on the five axes."""
    catch_settings: CatchSettings | None = None
    catch: np.ndarray | None = None
    pool: np.ndarray | None = None
    rate: Expression | None = None
    observed_seasons: set[int] = field(default_factory=set)

    @property
    def seasons(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.active.any(axis=(0, 2, 3, 4))).tolist())


def plan_fleet(raw: Any, seasons: list[Season], key: Key, context: Context) -> FleetPlan:
    settings, grid = parse(FleetSettings, raw, key, context.problems), context.grid
    areas = context.scope(AREA, settings.areas, key / "areas")
    if not settings.fishes:
        return FleetPlan(settings, key, areas, np.zeros(ex.SCALAR, dtype=bool))
    fishing = np.array([season.fishing_step is not None for season in seasons])
    when = context.scope(SEASON, settings.seasons, key / "seasons")
    if not (when & fishing).any() or (settings.seasons and (when & ~fishing).any()):
        raise refuse(str(key), "it fishes in a season that has no 'fishing' or 'mortality' step")
    # In the years that a study manages, the fleet may fish, but the study says how much.
    years = grid.is_written if settings.catch is not None else grid.is_written & ~grid.is_managed
    if settings.years is not None:
        years = years & within(grid.years, years_setting(settings.years, key / "years", grid))
    place = on_axis(SEASON, when & fishing) & on_axis(AREA, areas)
    stated = on_axis(YEAR, years) & place
    plan = FleetPlan(settings, key, areas, stated | (on_axis(YEAR, grid.is_managed) & place))
    with context.problems.collecting():
        if settings.catch is not None:
            plan.catch_settings = parse(CatchSettings, settings.catch, key / "catch", context.problems)
            plan.catch, plan.pool, caught = read_catches(
                plan.catch_settings, plan.active, key / "catch", context
            )
            plan.active = plan.active & on_axis(SEASON, caught)
        elif settings.rate is not None:
            plan.rate = context.quantity(settings, "rate", key, stated)
        else:
            plan.rate = ex.product(
                *(context.quantity(settings, n, key, stated) for n in ("catchability", "effort"))
            )
    if plan.rate is not None:
        plan.rate = ex.product(
            context.require_constant_over(plan.rate, SIZE), ex.constant(stated, key, "structure")
        )
    if plan.pool is not None and not seasons_with(seasons, Pulse).ravel()[list(plan.seasons)].all():
        raise refuse(
            str(key / "catch"), "a catch for several areas together needs the pulse process, 'fishing'"
        )
    return plan


def share_above(limit: Array, lower_edge: Array, upper_edge: Array) -> Array:
    return xp.minimum(xp.maximum((upper_edge - limit) / (upper_edge - lower_edge), 0.0), 1.0)


def midpoint_above(limit: Array, lower_edge: Array, upper_edge: Array) -> Array:
    return xp.where((lower_edge + upper_edge) / 2 >= limit, 1.0, 0.0)


def _less(base: Array, change: Array) -> Array:
    return xp.maximum(base - change, 0.0)


def _retention(
    plan: FleetPlan, scope: np.ndarray, lengths: LengthAtAge | None, context: Context
) -> tuple[Expression, SizeLimits]:
    settings, key = plan.settings, plan.key

    def above(name: str) -> Expression:
        limit, proportional = (
            context.quantity(settings, name, key, scope),
            settings.size_limits == "proportional",
        )
        if lengths is not None:
            return lengths.share_above(limit, by_mean=not proportional)
        if context.grid.by_age:
            raise refuse(str(key / name), "where classes are ages, a size limit needs population.ages.length")
        edges = {edge: context.class_sizes[edge] for edge in ("lower_edge", "upper_edge")}
        return ex.formula(share_above if proportional else midpoint_above, limit=limit, **edges)

    smallest, largest = (
        None if getattr(settings, name) is None else above(name) for name in ("minimum_size", "maximum_size")
    )
    wanted = None if settings.retention is None else context.quantity(settings, "retention", key, scope)
    legal = smallest or ex.constant(1.0, key, "structure")
    if largest is not None:
        legal = ex.formula(_less, base=legal, change=largest)
    parts = (None if each is None else context.field(each) for each in (wanted, smallest, largest))
    limits = SizeLimits(settings.size_limits == "midpoint", *parts)
    return legal if wanted is None else ex.product(wanted, legal), limits


def build_fleet(
    plan: FleetPlan, run_in_rate: Expression | None, lengths: LengthAtAge | None, context: Context
) -> Fleet:
    settings, key, grid = plan.settings, plan.key, context.grid
    used = np.isin(np.arange(len(grid.seasons)), [*plan.seasons, *plan.observed_seasons])
    scope = on_axis(SEASON, used | ~used.any()) & on_axis(AREA, plan.areas)
    selectivity = context.quantity(settings, "selectivity", key, scope)
    if settings.vulnerability is not None:
        selectivity = ex.product(selectivity, context.quantity(settings, "vulnerability", key, scope))
    reach = ex.without_repeats(on_axis(AREA, plan.areas) & grid.exists)
    if not reach.all():
        selectivity = ex.product(selectivity, ex.constant(reach, key, "structure"))
    rate = plan.rate
    if run_in_rate is not None and grid.run_in:
        early = ex.product(
            run_in_rate, ex.constant(on_axis(YEAR, grid.years < grid.first_year), key, "structure")
        )
        rate = early if rate is None else ex.formula(ex.plus, base=rate, change=early)
    catch = plan.catch_settings
    retention, limits = _retention(plan, scope, lengths, context)
    return Fleet(
        seasons=plan.seasons,
        catch_part=catch.part if catch else "retained",
        catch_in_numbers=bool(catch and catch.units == "numbers"),
        selectivity=context.field(selectivity),
        retention=context.field(retention),
        limits=limits,
        discard_mortality=context.setting(settings, "discard_mortality", key, scope),
        catch=plan.catch,
        pool=plan.pool,
        rate=None if rate is None else context.node(rate),
    )
