"""Checking a study, and making from it all that its replicates need."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from instar.inputs.problems import Problems, refuse, suggest
from instar.model.grid import Grid
from instar.model.overrides import overridden
from instar.model.settings import Key, parse
from instar.parallel.checkpoints import fingerprint
from instar.studies.conditioning import OutOfReach, Target
from instar.studies.loop.extension import extension
from instar.studies.loop.reporting import plan_reporting
from instar.studies.loop.settings import (
    ConditionSettings,
    EvaluationSettings,
    GoalSettings,
    ManagementSettings,
    PerformanceSettings,
    ReportingSettings,
)
from instar.studies.loop.size_limits import retention_of
from instar.studies.loop.world import Condition, Fishery
from instar.studies.operating_model import (
    MOST_SHORTFALL,
    RECENT_YEARS,
    OperatingModel,
    OperatingSettings,
    build_operating_model,
)
from instar.studies.random_inputs import RandomSettings, random_input
from instar.studies.study import Study, area_sets, years_in

_ERRORS = ("sample", "catch", "availability")


@dataclass(frozen=True, eq=False)
class Yardstick:
    """How one scenario is judged. Years are positions, and each of `levels` maps names to masks of areas."""

    goals: dict[str, GoalSettings]
    reference: int
    year: int
    catch_years: np.ndarray
    review_years: tuple[int, ...]
    levels: dict[str, dict[str, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Scenario:
    settings: EvaluationSettings
    fishery: Fishery
    yardstick: Yardstick
    unit: str
    digest: str


def position(year: int, grid: Grid, last: int, key: Key) -> int:
    """A year's position, which may be `last` at most."""
    if not grid.first_year <= year <= grid.years[last]:
        raise refuse(str(key), f"found {year}, but expected {grid.first_year} to {grid.years[last]}")
    return int(year - grid.years[0])


def known_quantity(name: str, known: list[str], key: Key) -> str:
    if name not in known:
        raise refuse(
            str(key), f"found '{name}', which is not a reported quantity that adds up. {suggest(name, known)}"
        )
    return name


def quantities_of(engine: Any, theta: np.ndarray) -> list[str]:
    """The reported quantities that have a value for each year, and add up over areas."""
    with np.errstate(all="ignore"):
        series = engine.run(theta).series()
    return [n for n, each in series.items() if len(each) > 1 and n not in ("depletion", "exploitation_rate")]


def _errors(raw: Mapping[str, Any], operating: OperatingModel, key: Key, problems: Problems) -> Any:
    design = operating.design
    indices = [name for name, plan in design.plans.items() if plan.settings.option_name == "index"]
    for name, each in raw.items():
        with problems.collecting():
            kinds = [kind for kind in _ERRORS if isinstance(each, Mapping) and kind in each]
            if len(kinds) != 1 or {"quantity", "catchability"} & each.keys():
                raise refuse(str(key / name), f"give exactly one of {', '.join(_ERRORS)}")
            subject, valid = each[kinds[0]], indices if kinds == ["sample"] else list(design.fleets)
            if subject not in valid:
                raise refuse(str(key / name / kinds[0]), f"found {subject!r}. {suggest(str(subject), valid)}")
            rest = {setting: value for setting, value in each.items() if setting != kinds[0]}
            settings = parse(RandomSettings, rest | {"catchability": subject}, key / name, problems)
            effect = random_input(f"error {name}", settings, operating.grid, operating.parameters, key / name)
            yield (kinds[0], subject), effect


def _condition(
    raw: Any, operating: OperatingModel, first: int, known: list[str], key: Key, problems: Problems
) -> Condition:
    settings, grid = parse(ConditionSettings, raw, key, problems), operating.grid
    year = first - 1 if settings.year is None else position(settings.year, grid, first - 1, key / "year")
    areas = area_sets(grid, list(settings.ratio), key / "ratio") * 1.0
    movement = operating.expected.history.rates.movement
    for route, (origin, destination) in enumerate(movement.routes if movement else ()):
        assert movement is not None
        if (areas[:, origin] != areas[:, destination]).any() and movement.share[0, :, route].any():
            raise refuse(
                str(key / "ratio"), "animals move between these areas. Use operating_model.depletion"
            )
    return Condition(
        Target(tuple(settings.ratio), areas, settings.times * np.array(list(settings.ratio.values())), year),
        known_quantity(settings.quantity, known, key / "quantity"),
        position(settings.reference_year, grid, year - 1, key / "reference_year"),
    )


def _yardstick(
    settings: EvaluationSettings,
    operating: OperatingModel,
    managed: range,
    known: list[str],
    root: Key,
    problems: Problems,
) -> Yardstick:
    key, grid, last = root / "performance", operating.grid, managed[-1]
    given, spawning = (
        parse(PerformanceSettings, settings.performance, key, problems),
        operating.engine.derived.spawning_name,
    )
    goals = given.goals or {
        "Above the limit": GoalSettings(quantity=spawning, share=0.2, probability=0.9),
        "Above the target": GoalSettings(quantity=spawning, share=0.4, probability=0.5),
    }
    for name, goal in goals.items():
        known_quantity(goal.quantity, known, key / "goals" / name / "quantity")
    catch_years = np.array(managed)
    if given.catch_years is not None:
        catch_years = np.flatnonzero(years_in(grid, given.catch_years, key / "catch_years"))
        catch_years = catch_years[catch_years <= last] if given.catch_years.endswith("-") else catch_years
        if not len(catch_years) or not np.isin(catch_years, managed).all():
            raise refuse(
                str(key / "catch_years"),
                f"expected years from {grid.years[managed[0]]} to {grid.years[last]}",
            )
    if given.year is not None and given.year not in grid.years[managed]:
        expected = f"{grid.years[managed[0]]} to {grid.years[last]}"
        raise refuse(str(key / "year"), f"found {given.year}, but expected a managed year, {expected}")
    assessed = grid.years[managed[0] - 1 : last].tolist()
    for year in set(given.review_years) - set(assessed):
        raise refuse(str(key / "review_years"), f"found {year}, but expected {assessed[0]} to {assessed[-1]}")
    levels = {"all": {"all": np.ones(len(grid.areas), dtype=bool)}}
    for name, labels in settings.levels.items():
        levels[name] = dict(
            zip(labels, area_sets(grid, labels or ["all"], root / "levels" / name), strict=False)
        )
        if not labels or not sum(levels[name].values(), np.zeros(len(grid.areas))).all():
            raise refuse(
                str(root / "levels" / name), "together these must hold every area of the operating model"
            )
    return Yardstick(
        goals,
        position(given.reference_year or grid.first_year, grid, managed[0] - 1, key / "reference_year"),
        last if given.year is None else position(given.year, grid, last, key / "year"),
        catch_years,
        tuple(sorted(set(given.review_years or (assessed[0], assessed[-1])))),
        levels,
    )


def _fleets(management: ManagementSettings, fishing: list[str], key: Key) -> tuple[str, ...]:
    managed = tuple(management.fleets or fishing[:1])
    if not managed:
        raise refuse(str(key), "no fleet of the operating model fishes")
    for setting, names in (("fleets", managed), ("followers", management.followers)):
        for name in names:
            if name not in fishing:
                raise refuse(
                    str(key / setting), f"there is no fishing fleet '{name}'. {suggest(name, fishing)}"
                )
    if both := set(managed) & set(management.followers):
        raise refuse(str(key / "followers"), f"'{both.pop()}' is managed, so it cannot also follow")
    return managed


def _try_without_randomness(fishery: Fishery, root: Key) -> None:
    try:
        world = fishery.expected
    except OutOfReach as error:
        raise refuse(str(root / "condition"), str(error)) from None
    if not world.landings[fishery.recent].any():
        raise refuse(
            str(root / "management" / "recent_years"), "the managed fleets landed nothing in these years"
        )
    if fishery.condition is not None and world.past_shortfall > MOST_SHORTFALL:
        message = (
            f"a stock this small could not have supplied the past catches ({world.past_shortfall:.0%} short)"
        )
        raise refuse(str(root / "condition"), f"{message}. Raise the ratios, or change the catches")


def plan_scenario(study: Study, name: str, ahead: int, wanted: list[str]) -> Scenario:
    """`ahead` is how far any rule projects, and `wanted` the quantities that the rules ask for."""
    problems, root, document = Problems(), study.root, study.scenario(name)
    with problems.collecting():
        settings = parse(EvaluationSettings, document, root, problems)
        key = root / "management"
        management = parse(ManagementSettings, settings.management, key, problems)
        choice = parse(OperatingSettings, settings.operating_model, root / "operating_model", problems)
        source = study.source(choice, root / "operating_model")
        as_written = overridden(source.document, choice.changes, source.file)
        past = study.model(source, as_written)[0]
        first_year = management.first_year or past.grid.last_year + 1
        if not past.grid.first_year < first_year <= past.grid.last_year + 1:
            expected = f"{past.grid.first_year + 1} to {past.grid.last_year + 1}"
            raise refuse(str(key / "first_year"), f"found {first_year}, but expected {expected}")
        changes = choice.changes | extension(
            as_written, first_year + management.years + ahead - 2, assessed=False
        )
        raw = settings.operating_model | {"changes": changes}
        if choice.depletion is not None and choice.depletion_year is None:
            raw["depletion_year"] = first_year - 1
        operating = build_operating_model(study, raw, settings.sampling, problems)
    problems.raise_if_any()
    grid = operating.grid
    first = int(first_year - grid.years[0])
    known = quantities_of(past.engine, past.parameters.start)
    errors = tuple(_errors(settings.errors, operating, root / "errors", problems))
    with problems.collecting():
        given = parse(ReportingSettings, settings.reporting, root / "reporting", problems)
        reporting = plan_reporting(given, operating, first, root / "reporting")
    with problems.collecting():
        yardstick = _yardstick(
            settings, operating, range(first, first + management.years), known, root, problems
        )
    with problems.collecting():
        raw = settings.condition
        condition = (
            None if raw is None else _condition(raw, operating, first, known, root / "condition", problems)
        )
    with problems.collecting():
        main = operating.engine.derived.main_fleet
        managed = _fleets(management, sorted(operating.design.fleets, key=lambda each: each != main), key)
        recent = np.arange(max(first - RECENT_YEARS, grid.run_in), first)
        if management.recent_years is not None:
            recent = np.flatnonzero(years_in(grid, management.recent_years, key / "recent_years"))
            if recent.max() >= first:
                raise refuse(str(key / "recent_years"), f"expected years before {first_year}")
        sets = area_sets(grid, list(management.tac), key / "tac") if management.tac else ()
    problems.raise_if_any()
    quantities = [goal.quantity for goal in yardstick.goals.values()] + [n for n in wanted if n in known]
    extended = study.model(source, operating.document)[0]
    fishery = Fishery(
        operating,
        reporting,
        condition,
        errors,
        first,
        management.years,
        recent,
        managed,
        tuple(management.followers),
        {n: retention_of(n, extended) for n in (*managed, *management.followers)},
        tuple(zip(sets, management.tac.values(), strict=True)),
        tuple(sorted({"exploitable_biomass", *quantities})),
    )
    _try_without_randomness(fishery, root)
    sections = [document.get(each) for each in ("management", "condition", "reporting", "errors", "levels")]
    digest = fingerprint(
        operating.digest, sections, fishery.quantities, yardstick.review_years, yardstick.reference
    )
    return Scenario(settings, fishery, yardstick, past.settings.units.weight, digest)
