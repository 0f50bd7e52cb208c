"""Spawning and recruitment."""

from dataclasses import dataclass
from itertools import product
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from instar.inputs.problems import refuse
from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.forms.stock_recruit import STOCK_RECRUIT
from instar.model.grid import AREA, CATEGORY, SEASON, SIZE, YEAR, Grid, on_axis
from instar.model.processes import biology
from instar.model.quantities import expressions as ex
from instar.model.quantities.bias_ramp import less_ramped_variance
from instar.model.quantities.context import Context
from instar.model.quantities.expressions import Expression
from instar.model.quantities.nodes import call
from instar.model.rates import Recruitment
from instar.model.sections.seasons import Season, seasons_with
from instar.model.settings import Key, Label, Labels, NonNegative, Positive, Proportion, Settings, parse


class SpawningSettings(Settings):
    """When and how spawning output is measured. It is the basis of depletion and of any stock-recruit relation."""

    seasons: Labels = Field([], description="By default the first. The output of several is added up.")
    at: Labels = Field(["start"], min_length=1, description="A point in the season, or several to average.")
    weighting: NonNegative = Field(
        None, description="How much each animal counts. By default 1, but 0 for males if there are females."
    )
    fecundity: NonNegative = Field(None, description="Eggs per mature animal; without it, weight is used.")


class RecruitmentSettings(Settings):
    """How many animals enter the model, and where."""

    mean: Positive = Field(None, description="Recruits a year when unfished, of both sexes, in each area.")
    unfished_spawning: Positive = Field(None, description="In place of `mean`: the spawning output it gives.")
    area_share: NonNegative = Field(
        None, description="If given, `mean` is a total, shared in these proportions."
    )
    deviations: Any = Field(None, description="Such as { years = '1980-2015', sd = 0.5 }.")
    multiplier: NonNegative = Field(
        None, description="A factor by year that leaves the unfished state alone."
    )
    relation: Any = Field(None, description="Such as { form = 'beverton_holt', steepness = 0.7 }.")
    lag: int = Field(1, ge=0, le=50, description="Years from spawning to recruitment, for the relation.")
    spawners: Literal["local", "pooled"] | list[Label] = Field(
        "local",
        description="Whose spawning sets an area's recruitment, in the relation: its own, that of all areas, or "
        "that of its group in a list such as ['west', 'a + b']. Areas in no listed group rely on their own.",
    )
    size: NonNegative = Field(
        None, description="Relative numbers by size. By default, all are in the first class."
    )
    male_share: Proportion = Field(0.5, description="The share of recruits that is male.")
    platoon_share: NonNegative = Field(1.0, description="Relative numbers in the growth platoons.")
    season_share: NonNegative = Field(
        1.0, description="Relative numbers in the seasons with a 'recruitment' step."
    )
    categories: Labels = Field(
        [], description="One for each sex. By default, the first that is neither mature nor old-shelled."
    )

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        self.exactly_one("mean", "unfished_spawning")
        return self


@dataclass(frozen=True)
class Spawning:
    points: dict[int, tuple[int, ...]]
    output: Any
    counts_eggs: bool


def build_spawning(
    raw: Any, weight: Expression, maturity: Expression, seasons: list[Season], key: Key, context: Context
) -> Spawning:
    settings, grid = parse(SpawningSettings, raw, key, context.problems), context.grid
    when = context.scope(SEASON, settings.seasons or [seasons[0].name], key / "seasons")
    scope = on_axis(SEASON, when)
    if settings.weighting is None:
        female = np.array([category.sex == "female" for category in grid.categories])
        counted = on_axis(CATEGORY, female) if female.any() else ex.EVERYWHERE
        weighting: Expression = ex.constant(counted, key, "structure")
        scope = scope & counted
    else:
        weighting = context.quantity(settings, "weighting", key, scope)
    each = weight if settings.fecundity is None else context.quantity(settings, "fecundity", key, scope)
    points = {int(i): seasons[i].points(settings.at, key / "at") for i in np.flatnonzero(when)}
    return Spawning(
        points, context.field(ex.product(each, maturity, weighting)), settings.fecundity is not None
    )


def _entry(settings: RecruitmentSettings, grid: Grid, key: Key, context: Context) -> np.ndarray:
    """The categories that recruits join."""
    allowed = context.scope(CATEGORY, settings.categories, key)
    youngest = np.array([category.age == grid.categories[0].age for category in grid.categories])
    allowed = allowed & youngest if (allowed & youngest).any() else allowed
    entry = np.zeros(len(grid.categories), dtype=bool)
    for sex, platoon in product({category.sex for category in grid.categories}, grid.platoons):
        choices = [i for i in np.flatnonzero(allowed & platoon) if grid.categories[i].sex == sex]
        if not choices or (settings.categories and len(choices) > 1):
            raise refuse(str(key), f"name exactly one category for the recruits of {sex or 'the stock'}")
        ages = [
            (grid.categories[i].maturity == "mature", grid.categories[i].shell not in (None, "new"))
            for i in choices
        ]
        entry[choices[ages.index(min(ages))]] = True
    return entry


@dataclass(frozen=True)
class _Shares:
    """Relative numbers as shares of their sum along one axis, within a mask."""

    axis: int

    def __call__(self, relative: Array, mask: Array) -> Array:
        relative = relative * mask
        return xp.ratio(relative, relative.sum(self.axis, keepdims=True))


def _by_sex(male_share: Array, male: Array, female: Array) -> Array:
    return male * male_share + female * (1 - male_share)


def _within_sex(relative: Array, rivals: Array) -> Array:
    """Shares of a sex's recruits. `rivals[category]` marks the categories that those enter."""
    return xp.ratio(relative, (rivals * relative.swapaxes(CATEGORY, SIZE)).sum(SIZE, keepdims=True))


def _split(settings: RecruitmentSettings, seasons: list[Season], key: Key, context: Context) -> Any:
    grid = context.grid
    steps = on_axis(
        SEASON, np.array([sum(isinstance(s, biology.Recruitment) for s in each.steps) for each in seasons])
    )
    if steps.max() > 1:
        raise refuse(str(context.root / "seasons"), "a season may have only one 'recruitment' step")
    entry = on_axis(CATEGORY, _entry(settings, grid, key / "categories", context))
    scope = (steps > 0) & entry
    size = (
        np.cumsum(grid.exists, axis=SIZE) == 1
        if settings.size is None
        else context.setting(settings, "size", key, scope)
    )
    split = call(_Shares(SIZE), relative=size, mask=(grid.exists & entry).astype(float))
    sexes = {
        sex: on_axis(CATEGORY, np.array([c.sex == sex for c in grid.categories], float))
        for sex in ("male", "female")
    }
    if all(mask.any() for mask in sexes.values()):
        share = context.require_constant_over(
            context.quantity(settings, "male_share", key, scope), CATEGORY, SIZE
        )
        split = call(ex.times, base=split, change=call(_by_sex, male_share=context.node(share), **sexes))
    elif "male_share" in settings.model_fields_set:
        raise refuse(str(key / "male_share"), "this needs male and female categories")
    if len(grid.platoons) > 1:
        relative = context.require_constant_over(
            context.quantity(settings, "platoon_share", key, scope), SIZE
        )
        sex = np.array([category.sex for category in grid.categories])
        rivals = (sex[:, None] == sex) * entry.ravel() * 1.0
        shares = call(_within_sex, relative=context.node(relative), rivals=rivals)
        split = call(ex.times, base=split, change=shares)
    elif "platoon_share" in settings.model_fields_set:
        raise refuse(str(key / "platoon_share"), "this needs two or more population.platoons")
    if steps.sum() > 1:
        by_season = context.quantity(settings, "season_share", key, scope)
        shares = call(
            _Shares(SEASON),
            relative=context.node(context.require_constant_over(by_season, SIZE)),
            mask=steps * 1.0,
        )
        if isinstance(shares, np.ndarray):
            shares = ex.without_repeats(np.where(steps > 0, shares, shares[:, [steps.argmax()]]))
        split = call(ex.times, base=split, change=shares)
    elif "season_share" in settings.model_fields_set:
        context.problems.note(
            str(key / "season_share"), "it has no effect, since one season has all recruits."
        )
    return split


def _by_year_and_area(settings: Settings, name: str, key: Key, context: Context) -> Expression:
    return context.require_constant_over(context.quantity(settings, name, key), SEASON, CATEGORY, SIZE)


def _spawner_groups(settings: RecruitmentSettings, key: Key, context: Context) -> tuple[int, ...]:
    """For each area, the first area of the group whose spawners it shares."""
    areas, stated = context.grid.areas, settings.spawners
    if isinstance(stated, str):
        return tuple(range(len(areas))) if stated == "local" else (0,) * len(areas)
    groups, listed = np.arange(len(areas)), np.zeros(len(areas), dtype=bool)
    for label in stated:
        members = context.scope(AREA, [label], key)
        if (twice := members & listed).any():
            raise refuse(str(key), f"area '{areas[twice.argmax()]}' is in two of these groups")
        groups[members], listed = members.argmax(), listed | members
    if settings.relation is None:
        context.problems.note(
            str(key), "it has no effect on the fit, whose recruitment has no relation to spawning."
        )
    elif len(set(groups)) == len(areas):
        context.problems.note(
            str(key), "each of these is one area, so none is pooled. Join areas as in 'a + b'."
        )
    return tuple(groups.tolist())


def build_recruitment(
    raw: Any, seasons: list[Season], spawning: Spawning, key: Key, context: Context
) -> tuple[Recruitment, Any]:
    """Recruitment, and the unfished spawning output that it must be scaled to give, if that was stated."""
    settings = parse(RecruitmentSettings, raw, key, context.problems)
    recruiting = seasons_with(seasons, biology.Recruitment).ravel()
    if not recruiting.any():
        raise refuse(str(key), "no season has a 'recruitment' step")
    name = "unfished_spawning" if settings.mean is None else "mean"
    scale = _by_year_and_area(settings, name, key, context)
    target = None if settings.mean is not None else context.node(context.require_constant_over(scale, YEAR))
    mean = np.ones(ex.SCALAR) if settings.mean is None else context.node(scale)
    if settings.area_share is not None:
        context.require_constant_over(scale, AREA)
        share = context.node(_by_year_and_area(settings, "area_share", key, context))
        everywhere = on_axis(AREA, np.ones(len(context.grid.areas)))
        mean = call(ex.times, base=mean, change=call(_Shares(AREA), relative=share, mask=everywhere))
    elif settings.mean is None and len(context.grid.areas) > 1:
        raise refuse(str(key / name), "with several areas this is their total, so 'area_share' is needed too")
    multiplier: Expression = ex.constant(1.0, key, "structure")
    if settings.multiplier is not None:
        multiplier = context.read(settings.multiplier, key / "multiplier")
    if settings.deviations is not None:
        deviations, effect = context.deviations(settings.deviations, key / "deviations")
        # So that a penalty can name them. A ramp in the bias correction is no part of what it penalises.
        ramped = isinstance(deviations, ex.Formula) and deviations.function is less_ramped_variance
        context.known[(key / "deviations").path] = next(ex.leaves(deviations)) if ramped else deviations
        multiplier = ex.Formula(
            ex.EFFECTS[effect], {"base": multiplier, "change": deviations}, key / "deviations"
        )
    multiplier = context.fitted(multiplier, settings.domains()["multiplier"])
    relation = None
    if settings.relation is not None:
        form = STOCK_RECRUIT.parse(settings.relation, key / "relation", context.problems)
        relation = context.bound(
            form,
            key / "relation",
            ex.EVERYWHERE,
            lambda e: context.node(context.require_constant_over(e, SEASON, CATEGORY, SIZE)),
        )
        first = int(recruiting.argmax())
        step = next(i for i, each in enumerate(seasons[first].steps) if isinstance(each, biology.Recruitment))
        if settings.lag == 0 and max((s, max(points)) for s, points in spawning.points.items()) > (
            first,
            step,
        ):
            raise refuse(
                str(key / "lag"), "with no lag, spawning must come before recruitment within the year"
            )
    recruitment = Recruitment(
        lag=settings.lag,
        spawner_groups=_spawner_groups(settings, key / "spawners", context),
        split=_split(settings, seasons, key, context),
        mean=mean,
        multiplier=context.node(context.require_constant_over(multiplier, SEASON, CATEGORY, SIZE)),
        relation=relation,
    )
    return recruitment, target
