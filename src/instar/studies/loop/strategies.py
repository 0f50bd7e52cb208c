"""Checking a strategy, and fitting it to a scenario's areas and data."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from instar.inputs.problems import Problems, refuse, suggest
from instar.model.grid import AREA, describe_years
from instar.model.overrides import overridden
from instar.model.settings import Key, parse
from instar.parallel.checkpoints import fingerprint
from instar.studies.estimators.assessment import Assessment
from instar.studies.estimators.assessment_setup import AssessmentSettings
from instar.studies.estimators.estimator import ESTIMATORS
from instar.studies.loop.assessors import Method
from instar.studies.loop.extension import extension
from instar.studies.loop.knowledge import Advice, read_advice
from instar.studies.loop.manager import Strategy, Unit, Zone, is_open
from instar.studies.loop.plan import Scenario, quantities_of
from instar.studies.loop.rules import OnCatchRate, Rebuilding, Rule, read_rule
from instar.studies.loop.settings import EvaluationSettings, StrategySettings
from instar.studies.loop.size_limits import retention_of
from instar.studies.loop.world import Fishery
from instar.studies.study import Study, members

PERFECT = "perfect"
_STANDING = ("minimum_size", "maximum_size", "closed_areas", "closed_seasons")
_FROM_SIMPLE_METHODS = ("exploitable_biomass",)


def read_strategy(
    study: EvaluationSettings, name: str, root: Key, problems: Problems, tuned: float | None = None
) -> tuple[StrategySettings, dict[str, Rule]]:
    """A strategy's settings, and its rules by area. `tuned` is the value of the setting that it tunes."""
    key = root / "strategies" / name
    settings, rules = parse(StrategySettings, study.strategies[name], key, problems), {}
    for area, raw in (settings.rule_by_area or {"all": settings.rule}).items():
        place = key / "rule_by_area" / area if settings.rule_by_area else key / "rule"
        if tuned is not None:
            raw = study.rules.get(raw, {"rule": raw}) if isinstance(raw, str) else raw
            raw = overridden(raw, {settings.tune["setting"]: tuned}, f"the rule of '{name}'")
        rules[area] = read_rule(raw, study.rules, place, problems)
    return settings, rules


def _holding(by_area: Mapping[str, Any], areas: np.ndarray, scenario: Scenario, key: Key) -> list[Any]:
    """The entries whose label holds all these areas, the widest first."""
    grid = scenario.fishery.operating.grid
    masks = {label: members(grid, AREA, label, key) for label in by_area}
    holding = [label for label, mask in masks.items() if mask[areas].all()]
    return [by_area[label] for label in sorted(holding, key=lambda label: -masks[label].sum())]


def _method(study: Study, scenario: Scenario, name: str, label: str, areas: np.ndarray) -> tuple[Method, str]:
    """The assessment of one area, and a digest of it."""
    key, fishery, problems = study.root / "assessments" / name, scenario.fishery, Problems()
    raw = scenario.settings.assessments[name]
    if not isinstance(raw, Mapping) or not isinstance(by_area := raw.get("in", {}), Mapping):
        raise refuse(str(key), "expected a table of settings, in which 'in' has a table for each area")
    given: dict[str, Any] = {"type": "assessment"} | {
        setting: value for setting, value in raw.items() if setting != "in"
    }
    for local in _holding(by_area, areas, scenario, key / "in"):
        if not isinstance(local, Mapping) or not isinstance(local.get("changes", {}), Mapping):
            raise refuse(str(key / "in"), f"expected a table of settings, found {local!r}")
        both = "changes" in given and "changes" in local
        given |= {**local, "changes": {**given["changes"], **local["changes"]}} if both else local
    for setting in {"assess", "overlap", "fit_first"} & given.keys():
        raise refuse(
            str(key / setting), "this is not used in a closed loop, where a strategy has 'assess_by'"
        )
    if given.get("terminal_exploitation") == "known":
        raise refuse(str(key / "terminal_exploitation"), "a strategy may not know the truth. Give a number")
    multiplier = given.pop("catch_multiplier", 1.0)
    if isinstance(multiplier, bool) or not isinstance(multiplier, int | float) or not 0 < multiplier < 100:
        raise refuse(str(key / "catch_multiplier"), f"found {multiplier!r}, but expected a number above 0")
    with problems.collecting():
        settings = ESTIMATORS.parse(given | {"assess": [label]}, key, problems)
    problems.raise_if_any()
    grid, retention, known = fishery.operating.grid, {}, list(_FROM_SIMPLE_METHODS)
    if isinstance(settings, AssessmentSettings):
        source = study.source(settings, key)
        document = overridden(source.document, settings.changes, source.file)
        longer = settings.changes | extension(document, grid.last_year, assessed=True)
        settings = settings.model_copy(update={"changes": longer})
    estimator = settings.build(study, fishery.as_seen, key)
    if isinstance(estimator, Assessment):
        model = study.model_with(estimator.digest)
        retention = {n: retention_of(n, model) for n in fishery.retention if n in model.settings.fleets}
        if missing := [fleet for fleet in fishery.managed if fleet not in retention]:
            raise refuse(str(key), f"its model needs the managed fleet '{missing[0]}'")
        known, last = quantities_of(estimator.engine, estimator.start), grid.years[fishery.first - 1]
        estimator.end_own_data(fishery.first)  # Later real data are of a stock that was managed otherwise.
        for each in estimator.parameters.each:
            if (each.year or last) > last and not (each.fixed or each.deviations or each.prior):
                message = f"no data could estimate '{each.name}' before its year. Use deviations, or give it a prior"
                raise refuse(str(key), message)
    quantities = tuple(quantity for quantity in fishery.quantities if quantity in known)
    first_year = int(grid.years[fishery.first])
    method = Method(
        estimator,
        quantities,
        grid.years,
        first_year,
        fishery.managed,
        fishery.followers,
        multiplier,
        retention,
    )
    return method, fingerprint(estimator.digest, given, multiplier)


def _check_rule(
    rule: Rule, method: Method | None, settings: StrategySettings, scenario: Scenario, key: Key
) -> None:
    fishery = scenario.fishery
    if rule.needs_estimate and settings.assessment is None:
        raise refuse(str(key), f"the rule '{rule.option_name}' needs an assessment")
    modelled = method is None or isinstance(method.estimator, Assessment)
    if isinstance(rule, Rebuilding) and not modelled:
        raise refuse(str(key), "the rule 'rebuilding' needs projections, which only a model gives")
    known = fishery.quantities if method is None else method.quantities
    for name in set(rule.quantities) - set(known):
        raise refuse(str(key), f"the rule asks for '{name}', which is not reported. {suggest(name, known)}")
    grid = getattr(method and method.estimator, "grid", fishery.operating.grid)
    last = fishery.operating.grid.years[fishery.first - 1]
    if not grid.first_year <= (year := getattr(rule, "reference_year", last)) <= last:
        raise refuse(
            str(key), f"the rule's reference_year is {year}, but must be {grid.first_year} to {last}"
        )
    if method is not None and not modelled and hasattr(rule, "reference_year"):
        sampled = method.years[method.estimator.years_sampled(method.estimator.units[0])]
        if year not in sampled:
            message = (
                f"this assessment has estimates only for the years of its samples, {describe_years(sampled)}"
            )
            raise refuse(str(key), f"the rule's reference_year is {year}, but {message}")
    indices = [
        n for n, plan in fishery.reporting.design.plans.items() if plan.settings.option_name == "index"
    ]
    if isinstance(rule, OnCatchRate) and rule.data not in indices:
        raise refuse(str(key), f"[sampling] has no index '{rule.data}'. {suggest(rule.data, indices)}")


def notes_on(strategy: Strategy, fishery: Fishery) -> Iterator[str]:
    """What would leave a strategy without feedback, which may be a mistake or the point of it."""
    plans = fishery.reporting.design.plans
    for unit in strategy.units:
        later = {n for n, plan in plans.items() if plan.amount[fishery.first :, unit.regions].any()}
        if unit.method is not None and not later & set(unit.method.estimator.samples):
            yield f"the assessment of '{unit.name}' gets nothing from [sampling] in the managed years"
        if isinstance(unit.rule, OnCatchRate) and unit.rule.data not in later:
            yield f"'{unit.rule.data}' is not sampled in '{unit.name}' in the managed years, so the rule reuses old values"


def _standing(settings: StrategySettings, scenario: Scenario, key: Key) -> Advice:
    fishery = scenario.fishery
    try:
        advice = read_advice(
            {"tac": 0} | {n: each for n in _STANDING if (each := getattr(settings, n)) is not None}
        )
        is_open(advice, fishery.operating.grid)
        if (advice.minimum_size, advice.maximum_size) != (None, None):
            for name, each in fishery.retention.items():
                retention = fishery.expected.rates.in_years(fishery.first).fleets[name].retention
                change = np.array(True), advice.minimum_size, advice.maximum_size
                each.in_year(fishery.first).changed(retention, [change], fishery.operating.grid)
    except ValueError as error:
        raise refuse(str(key), str(error)) from None
    return replace(advice, tac=None)


def _level(name: str | None, scenario: Scenario, key: Key) -> dict[str, np.ndarray]:
    levels = scenario.yardstick.levels
    if (name := name or "all") not in levels:
        raise refuse(str(key), f"[levels] has no '{name}'. {suggest(name, levels)}")
    return levels[name]


def plan_strategy(
    study: Study,
    scenario: Scenario,
    name: str,
    methods: dict[Any, tuple[Method, str]],
    tuned: float | None = None,
) -> tuple[Strategy, str]:
    """The strategy and a digest of it. `methods` keeps the assessments that have been set up for this scenario."""
    key, problems, regions = study.root / "strategies" / name, Problems(), scenario.fishery.reporting.regions
    with problems.collecting():
        settings, rules = read_strategy(scenario.settings, name, study.root, problems, tuned)
    problems.raise_if_any()
    assessment, known = settings.assessment, [*scenario.settings.assessments, PERFECT]
    if assessment is not None and assessment not in known:
        raise refuse(
            str(key / "assessment"), f"[assessments] has no '{assessment}'. {suggest(assessment, known)}"
        )
    zones, units, digests = _level(settings.tac_by, scenario, key / "tac_by"), [], []
    for label, areas in _level(settings.assess_by or settings.tac_by, scenario, key / "assess_by").items():
        inside = regions @ areas
        if ((inside > 0) & (inside < regions.sum(1))).any():
            raise refuse(str(key), f"'{label}' has no data of its own: it is part of one of reporting.areas")
        if not any(zone[areas].all() for zone in zones.values()):
            raise refuse(str(key / "assess_by"), f"'{label}' must lie within one area of tac_by")
        if not (rule := _holding(rules, areas, scenario, key / "rule_by_area")):
            raise refuse(str(key / "rule_by_area"), f"no rule covers all of '{label}'")
        method = None
        if assessment is not None and assessment != PERFECT:
            if (assessment, label) not in methods:
                methods[assessment, label] = _method(study, scenario, assessment, label, areas)
            method, digest = methods[assessment, label]
            digests.append(digest)
        _check_rule(rule[-1], method, settings, scenario, key)
        units.append(Unit(label, areas, inside > 0, rule[-1], method))
    strategy = Strategy(
        str(key),
        settings,
        tuple(Zone(n, mask, tuple(u for u in units if mask[u.areas].all())) for n, mask in zones.items()),
        _standing(settings, scenario, key),
    )
    written = {area: [rule.option_name, rule.model_dump()] for area, rule in rules.items()}
    return strategy, fingerprint(settings.model_dump(exclude={"description", "tune"}), written, digests)
