"""Checking a scenario, and making from it all that its replicates need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from instar.forecast.basis import Basis
from instar.forecast.outcome import EXPLOITABLE
from instar.forecast.plan import Plan, merged, read_plan
from instar.harvest.reading import quantities_for
from instar.harvest.rules import Rule
from instar.inputs.problems import InputError, Problems, refuse, suggest
from instar.model.grid import Extension
from instar.model.model import Model
from instar.model.overrides import overridden
from instar.model.settings import Key, parse
from instar.parallel.checkpoints import fingerprint
from instar.studies.conditioning import Target
from instar.studies.estimators.assessment_setup import grid_of
from instar.studies.loop.likeness import in_fitted_units, likeness_of, what_is_assumed
from instar.studies.loop.settings import (
    ConditionSettings,
    EvaluationSettings,
    ManagementSettings,
    PerformanceSettings,
)
from instar.studies.loop.world import Fishery
from instar.studies.loop.yardstick import (
    OVER_TARGET,
    Yardstick,
    indices_of,
    known_quantity,
    position,
    yardstick_of,
)
from instar.studies.observing.reporting import ReportingSettings, plan_reporting
from instar.studies.operating_model import (
    OperatingModel,
    OperatingSettings,
    build_operating_model,
    try_without_randomness,
)
from instar.studies.random_inputs import RandomSettings, random_input
from instar.studies.study import Study, area_sets, years_in

_ERRORS = ("sample", "catch", "availability")
_RECENT_YEARS = 5


@dataclass(frozen=True, eq=False)
class Scenario:
    """`notes` say what may be a mistake, and `assumed` what a future like the past was taken to mean."""

    settings: EvaluationSettings
    fishery: Fishery
    yardstick: Yardstick
    digest: str
    notes: list[str]
    assumed: list[str]


def _errors(raw: Mapping[str, Any], operating: OperatingModel, key: Key, problems: Problems) -> Any:
    for name, each in raw.items():
        with problems.collecting():
            kinds = [kind for kind in _ERRORS if isinstance(each, Mapping) and kind in each]
            if len(kinds) != 1 or {"quantity", "catchability"} & each.keys():
                raise refuse(str(key / name), f"give exactly one of {', '.join(_ERRORS)}")
            subject, valid = (
                each[kinds[0]],
                indices_of(operating) if kinds == ["sample"] else list(operating.design.fleets),
            )
            if subject not in valid:
                raise refuse(str(key / name / kinds[0]), f"found {subject!r}. {suggest(str(subject), valid)}")
            rest = {setting: value for setting, value in each.items() if setting != kinds[0]}
            settings = parse(RandomSettings, rest | {"catchability": subject}, key / name, problems)
            yield (
                (kinds[0], subject),
                random_input(f"error {name}", settings, operating.grid, operating.parameters, key / name),
            )


def _condition(raw: Any, operating: OperatingModel, key: Key, problems: Problems) -> Target:
    settings, grid = parse(ConditionSettings, raw, key, problems), operating.grid
    last = int(grid.last_data_year - grid.years[0])
    year = last if settings.year is None else position(settings.year, grid, last, key / "year")
    areas = area_sets(grid, list(settings.ratio), key / "ratio") * 1.0
    movement = operating.expected.history.rates.movement
    for route, (origin, destination) in enumerate(movement.routes if movement else ()):
        assert movement is not None
        if (areas[:, origin] != areas[:, destination]).any() and movement.share[0, :, route].any():
            raise refuse(
                str(key / "ratio"), "animals move between these areas. Use operating_model.depletion"
            )
    return Target(
        tuple(settings.ratio),
        areas,
        settings.times * np.array(list(settings.ratio.values())),
        year,
        known_quantity(settings.quantity, operating, key / "quantity"),
        position(settings.reference_year, grid, year - 1, key / "reference_year"),
    )


def plan_of(model: Model, advice: Any, own: Mapping[str, Any], *, needed: bool) -> tuple[Plan, bool]:
    """The plan of a model's advice with a study's own settings over it, and whether that advice could be used.

    Unless it is `needed`, a study runs whatever the advice says.
    """
    key = Key(model.file, ("advice",))

    def plan(advice: Any) -> Plan:
        problems = Problems()
        with problems.collecting():
            found = read_plan(model, merged(advice, own) | {"scenarios": {}}, key, problems)
        problems.raise_if_any()
        return found

    try:
        return plan(advice), True
    except InputError:
        if needed:
            raise
        return plan({}), False


def _management(
    settings: EvaluationSettings, given: ManagementSettings, operating: OperatingModel, key: Key
) -> dict[str, Any]:
    """The settings of advice that the study's management stands for."""
    grid, fishing, usual = operating.grid, list(operating.design.fleets), settings.follows_advice
    if not fishing:
        raise refuse(str(key), "no fleet of the operating model fishes")
    for setting, names in (("fleets", given.fleets), ("followers", given.followers)):
        for name in set(names) - set(fishing):
            raise refuse(str(key / setting), f"there is no fishing fleet '{name}'. {suggest(name, fishing)}")
    own: dict[str, Any] = {"fleets": given.fleets or ([] if usual else [operating.engine.derived.main_fleet])}
    if usual and given.followers and not own["fleets"] and not operating.model.settings.advice.get("fleets"):
        landing = (name for name in fishing if operating.expected.history.catch_weight(name).any())
        own["fleets"] = [name for name in landing if name not in given.followers]
    recent = given.recent_years
    if (
        recent is not None
        and grid.years[years_in(grid, recent, key / "recent_years")].max() > grid.last_data_year
    ):
        raise refuse(str(key / "recent_years"), f"expected years before {grid.last_data_year + 1}")
    if not usual:
        recent = (
            recent or f"{max(grid.last_data_year + 1 - _RECENT_YEARS, grid.first_year)}-{grid.last_data_year}"
        )
        own |= {"projection": {"other_fleets": "rate", "years": {}}, "season_share": None}
    if recent is not None:
        written = merged(operating.model.settings.advice, own).get("projection", {})
        years = written.get("years", {}) if isinstance(written, Mapping) else {}
        own["projection"] = own.get("projection", {}) | {"years": {**years, "fishing": recent}}
    if operating.future is None:
        own["stock_recruit"] = None
    return {name: each for name, each in own.items() if each != []}


def _has_target(fishery: Fishery, notes: list[str]) -> bool:
    points = fishery.expected.points
    if found := bool(points.target.biomass > 0 and points.is_reached(points.plan.target)):
        return found
    notes.append(
        f"The operating model has no target ('{points.plan.target}') within the rates that it allows, so overfishing is not "
        "judged. Set another advice.target."
    )
    return False


def plan_scenario(study: Study, name: str, rules: Sequence[Rule]) -> Scenario:
    """`rules` are those of all the study's strategies."""
    problems, root, document, notes = Problems(), study.root, study.scenario(name), list[str]()
    key, every = root / "management", [each for rule in rules for each in rule.all()]
    with problems.collecting():
        settings = parse(EvaluationSettings, document, root, problems)
        management = parse(ManagementSettings, settings.management, key, problems)
        choice = parse(OperatingSettings, settings.operating_model, root / "operating_model", problems)
        source = study.source(choice, root / "operating_model")
        past = grid_of(overridden(source.document, choice.changes, source.file), Key(source.file))
        if (
            not past.first_year
            < (first_year := management.first_year or past.last_year + 1)
            <= past.last_year + 1
        ):
            raise refuse(
                str(key / "first_year"),
                f"found {first_year}, but expected {past.first_year + 1} to {past.last_year + 1}",
            )
        years = management.years + max([2, *(each.years_ahead for each in every)]) - 1
        extension = Extension(years, first_year, carries_on=settings.follows_advice)
        operating = build_operating_model(study, choice, settings.sampling, problems, extension)
    problems.raise_if_any()
    effects, targets = (
        tuple(_errors(settings.errors, operating, root / "errors", problems)),
        operating.targets,
    )
    with problems.collecting():
        given = parse(ReportingSettings, settings.reporting, root / "reporting", problems)
        reporting = plan_reporting(given, operating.design, list(operating.own_data), root / "reporting")
    with problems.collecting():
        if settings.condition is not None:
            targets += (_condition(settings.condition, operating, root / "condition", problems),)
    with problems.collecting():
        performance = parse(PerformanceSettings, settings.performance, root / "performance", problems)
        goals = {
            name: goal.quantity for name, goal in performance.goals.items() if goal.quantity != OVER_TARGET
        }
        wanted = [
            known_quantity(each, operating, root / "performance" / "goals" / name / "quantity")
            for name, each in goals.items()
        ]
    with problems.collecting():
        own, advice = _management(settings, management, operating, key), operating.model.settings.advice
        needed = (
            settings.follows_advice
            or len(goals) < len(performance.goals)
            or any(each.uses_target for each in every)
        )
        plan, has_advice = plan_of(operating.model, advice, own, needed=needed)
        sets = area_sets(operating.grid, list(management.tac), key / "tac") if management.tac else ()
    problems.raise_if_any()
    if effects or settings.condition is not None:
        operating = replace(operating, effects=operating.effects + effects, targets=targets)
        try_without_randomness(operating, root / "condition")
    wanted += [EXPLOITABLE, operating.engine.derived.spawning_name, *quantities_for(rules, operating.model)]
    basis = Basis(plan, operating.expected.run, wanted, as_reported=not settings.follows_advice)
    if both := set(basis.roles.managed) & set(management.followers):
        raise refuse(str(key / "followers"), f"'{both.pop()}' is managed, so it cannot also follow")
    fishery = Fishery(
        operating,
        in_fitted_units(settings, operating, reporting, notes),
        basis,
        likeness_of(study, source, operating) if operating.future else None,
        management.years,
        tuple(management.followers),
        management.sharing == "biomass" if management.sharing else not settings.follows_advice,
        tuple(zip(sets, management.tac.values(), strict=True)),
    )
    with np.errstate(all="ignore"):
        has_target = (needed or (has_advice and bool(advice))) and _has_target(fishery, notes)
    yardstick = yardstick_of(settings, performance, fishery, has_target, rules, root)
    sections = [
        document.get(each) for each in ("format", "management", "condition", "reporting", "errors", "levels")
    ]
    digest = fingerprint(
        operating.digest,
        sections,
        basis.roles.quantities,
        yardstick.quantities,
        yardstick.review_years,
        yardstick.reference,
        has_target,
    )
    notes += [
        *dict.fromkeys(basis.notes),
        *(str(each) for each in operating.model.notes if "does not carry on" in each.message),
    ]
    return Scenario(settings, fishery, yardstick, digest, notes, what_is_assumed(fishery))
