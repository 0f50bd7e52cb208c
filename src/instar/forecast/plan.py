"""The advice settings, checked against their model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from instar.forecast.outcome import ONE
from instar.forecast.outlook import FutureRelation
from instar.forecast.recruitment import FUTURE_RECRUITMENT, FutureRecruitment, Resample
from instar.forecast.settings import (
    AdviceSettings,
    AveragedYears,
    EconomicsSettings,
    OverfishingLimitSettings,
    ProjectionSettings,
    RelationSettings,
)
from instar.inputs.problems import InputError, Problem, Problems, refuse, suggest
from instar.model.forms.stock_recruit import STOCK_RECRUIT
from instar.model.grid import AREA, CATEGORY, SEASON, SIZE, Grid, on_axis
from instar.model.model import Model
from instar.model.overrides import REMOVE, key_path
from instar.model.quantities.nodes import Bound, Recipe
from instar.model.settings import Key, parse
from instar.model.sources import years_setting
from instar.model.years import within

Positions = tuple[int, ...]

_MERGED = ("years", "overfishing_limit", "stock_recruit", "economics", "projection")
_CHANGEABLE = (
    *("fleets", "population", "parameters", "growth", "maturation"),
    *("transitions", "movement", "spawning", "seasons", "fishing"),
)
_MOST_AREAS_UNASKED = 6


@dataclass(frozen=True)
class Span:
    """Some years. A range with no end reaches the last year with data, however late that is."""

    ranges: tuple[tuple[float, float], ...]

    def positions(self, grid: Grid, last_year: int) -> Positions:
        last = last_year + any(last_year + 1 in ends for ends in self.ranges)
        allowed = (grid.years >= grid.first_year) & (grid.years <= last)
        return tuple(np.flatnonzero(within(grid.years, list(self.ranges)) & allowed).tolist())


@dataclass
class Plan:
    """`last_year` is the last with data, and `future_model` is the model with `changes` made."""

    model: Model
    last_year: int
    key: Key
    settings: AdviceSettings
    future_model: Model
    projection: ProjectionSettings
    years: dict[str, Span] = field(default_factory=dict)
    projection_years: dict[str, Span] = field(default_factory=dict)
    reference_years: Span | None = None
    overfishing: OverfishingLimitSettings | None = None
    proxy_years: Span = Span(((-np.inf, np.inf),))
    economics: EconomicsSettings | None = None
    price: np.ndarray = field(default_factory=lambda: ONE)
    season_share: np.ndarray | None = None
    recruitment: FutureRecruitment = field(default_factory=Resample.model_construct)
    resampled_years: Span | None = None
    relation: FutureRelation | None = None
    zones: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def spawners(self) -> str:
        return self.settings.spawners or self.model.engine.derived.spawning_name

    @property
    def biomass(self) -> str:
        return self.settings.biomass or self.spawners

    @property
    def target(self) -> str:
        if self.overfishing is not None:
            return "spawning_ratio" if self.overfishing.tier == 3 else "tier_4"
        return self.settings.target or "msy"

    @property
    def msy_by_area(self) -> bool:
        areas, asked = len(self.model.grid.areas), self.settings.msy_by_area
        return areas > 1 and (areas <= _MOST_AREAS_UNASKED if asked is None else asked)

    def span(self, text: str, key: Key, *, year_after: bool = False) -> Span:
        ranges, first, last = (
            years_setting(text, key, self.model.grid),
            self.model.grid.first_year,
            self.last_year + year_after,
        )
        if any(np.isfinite(end) and not first <= end <= last for ends in ranges for end in ends):
            raise refuse(str(key), f"found '{text}', but expected years from {first} to {last}")
        return Span(tuple(ranges))

    @property
    def fishing(self) -> tuple[str, ...]:
        fleets = self.model.engine.rates.fleets
        return tuple(name for name in self.model.settings.fleets if fleets[name].seasons)


def merged(saved: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """Settings with others laid over them. New scenarios, catches or rates replace all the old ones."""
    result = {name: dict(each) if isinstance(each, Mapping) else each for name, each in saved.items()}
    projection = new.get("projection")
    if "scenarios" in new or (isinstance(projection, Mapping) and {"catches", "rates"} & projection.keys()):
        result.pop("scenarios", None)
        if isinstance(result.get("projection"), dict):
            result["projection"] |= dict.fromkeys(("catches", "rates"))
    for name, each in new.items():
        both = name in _MERGED and isinstance(each, Mapping) and isinstance(result.get(name), dict)
        result[name] = result[name] | dict(each) if both else each

    def kept(table: Mapping[str, Any]) -> dict[str, Any]:
        return {name: each for name, each in table.items() if each is not None and each != REMOVE}

    return {n: kept(e) if n in _MERGED and isinstance(e, Mapping) else e for n, e in kept(result).items()}


def _averaged(raw: Any, plan: Plan, key: Key, problems: Problems) -> dict[str, Span]:
    years = {}
    for name, text in parse(AveragedYears, raw, key, problems):
        if text is not None:
            with problems.collecting():
                after = name not in ("fishing", "recruitment", "multiplier", "sex_ratio")
                years[name] = plan.span(text, key / name, year_after=after)
    if "multiplier" in years and not (
        plan.model.engine.rates.recruitment.relation or plan.settings.stock_recruit
    ):
        problems.add(str(key / "multiplier"), "this needs a stock-recruit relation. Use years.recruitment")
    return years


def changed_for_the_future(fitted: Model, model: Model, changes: Any, key: Key) -> Model:
    """The model with changes that only the future sees. They cannot alter its structure or add estimates."""
    if not isinstance(changes, Mapping):
        raise refuse(str(key), f"expected a table of dotted keys, found {changes!r}")
    problems = Problems()
    for dotted, value in changes.items():
        path = key_path(model.document, dotted)
        # A penalty or a data set may have to go along with the deviations or the gear that it refers to.
        if path[0] in ("penalties", "data") and value in (None, REMOVE):
            continue
        if len(path) == 1:
            problems.add(
                str(key / dotted), 'write a whole key in quotes, as in "fleets.pots.minimum_size" = 140'
            )
        elif path[0] not in _CHANGEABLE:
            problems.add(
                str(key), f"'{path[0]}' cannot change in the future. {suggest(path[0], _CHANGEABLE)}"
            )
        elif path[0] == "fleets" and path[2:3] in (["catch"], ["seasons"], ["years"]):
            problems.add(str(key), f"'{dotted}' has no bearing on the future: use scenarios, or season_share")
    problems.raise_if_any()
    with problems.collecting():
        changed = model.changed(changes)
        old, new = fitted.engine.rates, changed.engine.rates
        driven = [
            {name: (f.seasons, f.catch is None) for name, f in each.fleets.items()} for each in (old, new)
        ]
        if changed.grid.shape != fitted.grid.shape or old.calendar != new.calendar or driven[0] != driven[1]:
            problems.add("", "the seasons, areas, categories, sizes and fleets must stay as they were fitted")
        if (
            len({each.density_dependence and each.density_dependence.from_unfished for each in (old, new)})
            > 1
        ):
            problems.add(
                "", "density dependence cannot begin, end or change its kind of reference. Change its numbers"
            )
        if added := [name for name in changed.parameters.names if name not in fitted.parameters.names]:
            problems.add("", f"'{added[0]}' was not estimated in the fit. Give it a fixed value")
    try:
        problems.raise_if_any()
    except InputError as error:
        raise InputError(*(Problem(str(key), str(each)) for each in error.problems)) from None
    return changed


def _labelled(table: Mapping[str, Any], axis: int, grid: Grid, key: Key) -> tuple[np.ndarray, np.ndarray]:
    """Values along an axis from a table by labels, and which members were named."""
    values, named = np.zeros(grid.shape[axis]), np.zeros(grid.shape[axis], dtype=bool)
    for label, value in table.items():
        members = grid.find(axis, label)
        if members is None:
            raise refuse(str(key / label), grid.unknown(axis, label))
        if (members & named).any():
            raise refuse(str(key / label), "this overlaps another key")
        values[members] = value / members.sum() if key.path[-1] == "season_share" else value
        named |= members
    return on_axis(axis, values), named


def _price(raw: Any, grid: Grid, key: Key) -> np.ndarray:
    numbers = list(raw.values()) if isinstance(raw, Mapping) else raw if isinstance(raw, list) else [raw]
    real = all(isinstance(each, int | float) and not isinstance(each, bool) for each in numbers)
    if not (numbers and real and all(0 <= each < np.inf for each in numbers)):
        raise refuse(str(key), f"expected prices of 0 or more, found {raw!r}")
    if isinstance(raw, list):
        if grid.classes_differ:
            raise refuse(str(key), "the sexes have different size classes, which one list cannot price")
        if len(raw) != len(grid.sizes):
            raise refuse(
                str(key), f"found {len(raw)} prices, but the model has {len(grid.sizes)} size classes"
            )
        return on_axis(SIZE, np.array(raw, dtype=float))
    if not isinstance(raw, Mapping):
        return raw * ONE
    label = next(iter(raw))
    axis = next((each for each in (SEASON, AREA) if grid.find(each, label) is not None), CATEGORY)
    prices, named = _labelled(raw, axis, grid, key)
    if not named.all():
        raise refuse(str(key), f"there is no price for {grid.describe(axis, ~named)}")
    return prices


def _check_names(plan: Plan, problems: Problems) -> None:
    settings, key, derived = plan.settings, plan.key, plan.model.engine.derived
    for name in settings.fleets:
        if name not in plan.fishing:
            problems.add(
                str(key / "fleets"), f"there is no fishing fleet '{name}'. {suggest(name, plan.fishing)}"
            )
    known = [derived.spawning_name, "exploitable_biomass", "total_biomass", *derived.own_amounts]
    known += [] if derived.males is None else ["mature_male_biomass"]
    for setting in ("spawners", "biomass", "exploited_biomass"):
        if (name := getattr(settings, setting)) is not None and name not in known:
            problems.add(str(key / setting), f"'{name}' is not a reported biomass. {suggest(name, known)}")
    if settings.target == "mey" and settings.economics is None:
        problems.add(str(key / "target"), "'mey' needs the section [advice.economics]")
    if settings.target == "reference_years" and settings.reference_years is None:
        problems.add(str(key / "target"), "this needs the setting reference_years")


def _read_overfishing(plan: Plan, problems: Problems) -> None:
    key, model = plan.key / "overfishing_limit", plan.model
    limit = plan.overfishing = parse(OverfishingLimitSettings, plan.settings.overfishing_limit, key, problems)
    if plan.settings.target not in (None, plan.target):
        problems.add(str(plan.key / "target"), f"Tier {limit.tier} has its own target, so leave this out")
    known = [*model.parameters.names, *model.fixed_values]
    if isinstance(name := limit.natural_mortality, str) and name not in known:
        problems.add(
            str(key / "natural_mortality"), f"there is no parameter '{name}'. {suggest(name, known)}"
        )
    if limit.tier == 4 and limit.natural_mortality is None and model.engine.rates.density_dependence:
        problems.add(
            str(key / "natural_mortality"), "M depends on density, so say which value stands for F_MSY"
        )
    if limit.biomass_years is not None:
        plan.proxy_years = plan.span(limit.biomass_years, key / "biomass_years")


def _read_relation(raw: Any, key: Key, problems: Problems) -> FutureRelation:
    settings = parse(RelationSettings, raw, key, problems)
    form = STOCK_RECRUIT.parse({"form": settings.form, "steepness": settings.steepness}, key, problems)
    if (domain := form.domains()["steepness"]).excludes(settings.steepness):
        raise refuse(
            str(key / "steepness"), f"found {settings.steepness:g}, but expected {domain.description}"
        )
    bound = Bound(Recipe(type(form)), {"steepness": settings.steepness * ONE})
    return FutureRelation(settings.lag, settings.through == "average", bound)


def _zones(labels: list[str], grid: Grid, key: Key) -> dict[str, np.ndarray]:
    zones = {}
    for label in labels:
        if (areas := grid.find(AREA, label)) is None:
            raise refuse(str(key), grid.unknown(AREA, label))
        zones[label] = areas
    if len(zones) < 2:
        raise refuse(str(key), "expected two or more areas, or groups of areas")
    for area, count in zip(grid.areas, np.sum(list(zones.values()), axis=0), strict=True):
        if count != 1:
            raise refuse(str(key), f"area '{area}' is in {count} of them, but must be in exactly one")
    return zones


def _read_projection(plan: Plan, problems: Problems) -> None:
    key = plan.key / "projection"
    projection = plan.projection = parse(ProjectionSettings, plan.settings.projection, key, problems)
    with problems.collecting():
        plan.projection_years = _averaged(projection.years, plan, key / "years", problems)
    plan.recruitment = FUTURE_RECRUITMENT.parse(projection.recruitment, key / "recruitment", problems)
    if isinstance(plan.recruitment, Resample) and plan.recruitment.years is not None:
        plan.resampled_years = plan.span(plan.recruitment.years, key / "recruitment" / "years")


def read_plan(model: Model, raw: Mapping[str, Any], key: Key, problems: Problems) -> Plan:
    """The plan of an `[advice]` section, but for its scenarios. It is usable only if no problem was added."""
    grid, given = model.grid, parse(AdviceSettings, raw, key, problems)
    plan = Plan(model, grid.last_data_year, key, given, model, ProjectionSettings.model_construct())
    if not plan.fishing:
        raise refuse(str(key), "advice needs a fleet that fishes, and this model has none")
    _check_names(plan, problems)
    with problems.collecting():
        plan.years = _averaged(given.years, plan, key / "years", problems)
    with problems.collecting():
        if given.changes:
            plan.future_model = changed_for_the_future(model, model, given.changes, key / "changes")
    with problems.collecting():
        if given.reference_years is not None:
            plan.reference_years = plan.span(given.reference_years, key / "reference_years")
    with problems.collecting():
        if given.season_share:
            plan.season_share = _labelled(given.season_share, SEASON, grid, key / "season_share")[0]
            if abs((total := plan.season_share.sum()) - 1) > 1e-6:
                problems.add(str(key / "season_share"), f"the shares add up to {total:g}, not 1")
    with problems.collecting():
        if given.overfishing_limit is not None:
            _read_overfishing(plan, problems)
    with problems.collecting():
        if given.stock_recruit is not None:
            plan.relation = _read_relation(given.stock_recruit, key / "stock_recruit", problems)
            if plan.relation.through_average and model.engine.rates.density_dependence is not None:
                message = (
                    "where M depends on density, spawners are not in proportion to recruits. Use 'unfished'"
                )
                problems.add(str(key / "stock_recruit" / "through"), message)
    with problems.collecting():
        if given.economics is not None:
            plan.economics = parse(EconomicsSettings, given.economics, key / "economics", problems)
            plan.price = _price(plan.economics.price, grid, key / "economics" / "price")
    with problems.collecting():
        if given.zones:
            plan.zones = _zones(given.zones, grid, key / "zones")
    with problems.collecting():
        _read_projection(plan, problems)
    return plan
