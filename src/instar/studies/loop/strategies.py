"""Checking a strategy, and fitting it to a scenario's areas and data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from instar.advice.scenarios import named_rules
from instar.forecast.basis import Basis, measurable
from instar.forecast.future import relative_to_highest
from instar.forecast.outcome import AVAILABLE, EXPLOITABLE
from instar.forecast.reference_points import ReferencePoints
from instar.forecast.solving import Search
from instar.harvest.catch_rate_rules import OnCatchRate
from instar.harvest.functions import Functions
from instar.harvest.manager import Strategy, Unit, Zone
from instar.harvest.reading import (
    RuleReader,
    check_against_model,
    check_rule,
    limits_in_doubt,
    reference_years,
    units_in_doubt,
)
from instar.harvest.rules import Python, Rule
from instar.inputs.problems import Problems, refuse, suggest
from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.derived import ratio_with_part
from instar.model.grid import AREA, YEAR, on_axis
from instar.model.overrides import overridden
from instar.model.quantities.nodes import call
from instar.model.settings import Key, parse
from instar.model.years import describe_years
from instar.parallel.checkpoints import fingerprint
from instar.studies.estimators import ESTIMATORS
from instar.studies.estimators.added_years import can_catch
from instar.studies.estimators.assessment import Assessment
from instar.studies.estimators.assessment_setup import AssessmentSettings
from instar.studies.loop.assessors import Method
from instar.studies.loop.likeness import unlike_the_file
from instar.studies.loop.loop import Case, data_of
from instar.studies.loop.plan import Scenario, plan_of
from instar.studies.loop.settings import EvaluationSettings, InTheLoop, StrategySettings
from instar.studies.loop.yardstick import indices_of
from instar.studies.operating_model import OperatingSettings
from instar.studies.study import Study, members

PERFECT = "perfect"


@dataclass(frozen=True)
class Written:
    """A strategy as its file gives it. `rules` are by area."""

    settings: StrategySettings
    rules: dict[str, Rule]
    between: Rule | None

    @property
    def all_rules(self) -> list[Rule]:
        return [*self.rules.values(), *filter(None, [self.between])]


def read_strategy(
    study: Study,
    settings: EvaluationSettings,
    name: str,
    problems: Problems,
    functions: Functions | None,
    tuned: float | None,
) -> Written:
    """`tuned` is the value of the setting that the strategy tunes."""
    key, truth = study.root / "strategies" / name, study.root / "operating_model"
    source = study.source(parse(OperatingSettings, settings.operating_model, truth, problems), truth)
    advice = source.document.get("advice")
    named = named_rules(
        advice.get("scenarios") if isinstance(advice, Mapping) else None,
        Key(source.file, ("advice", "scenarios")),
    )
    named |= {each: (raw, study.root / "rules" / each) for each, raw in settings.rules.items()}
    given, rules = parse(StrategySettings, settings.strategies[name], key, problems), {}
    read = RuleReader(
        problems, named, functions, shares_in=None if settings.follows_advice else study.root.file
    )
    for area, raw in (given.rule_by_area or {"all": given.rule}).items():
        place = key / "rule_by_area" / area if given.rule_by_area else key / "rule"
        if tuned is not None:
            raw, place = named.get(raw, ({"rule": raw}, place)) if isinstance(raw, str) else (raw, place)
            raw = overridden(raw, {given.tune["setting"]: tuned}, f"the rule of '{name}'")
        rules[area] = read(raw, place)
    return Written(given, rules, read.between(given, key))


def _holding(by_area: Mapping[str, Any], areas: np.ndarray, scenario: Scenario, key: Key) -> list[Any]:
    """The entries whose label holds all these areas, the widest first."""
    masks = {label: members(scenario.fishery.grid, AREA, label, key) for label in by_area}
    holding = [label for label, mask in masks.items() if mask[areas].all()]
    return [by_area[label] for label in sorted(holding, key=lambda label: -masks[label].sum())]


def _settings_in(raw: Any, areas: np.ndarray, scenario: Scenario, key: Key) -> dict[str, Any]:
    """An assessment's settings, with those of `in` that hold for these areas."""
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
    return given


def _adjusted(own: Array, times: Array, plus: Array) -> Array:
    return own * times + plus


def _tell_of_the_future(assessment: Assessment, basis: Basis, *, gear_too: bool) -> None:
    """Fleets share a catch among categories as the projections do, and perhaps have their gear and regulations."""
    engine, coming = assessment.engine, on_axis(YEAR, assessment.grid.years > assessment.grid.last_data_year)
    future = basis.outlook(assessment.start).futures[basis.projected]
    fleets, written = dict(engine.rates.fleets), engine.initial(engine.scales(assessment.start))[0].fleets
    for name in basis.roles.fishing:
        changes = (
            {"by_category": relative_to_highest(future.habits.rates[name])}
            if fleets[name].rate is not None
            else {}
        )
        for part in ("selectivity", "retention", "discard_mortality") if gear_too else ():
            own, wanted = getattr(written[name], part), getattr(future.rates.fleets[name], part)
            if (differs := coming & ~np.isclose(own, wanted, rtol=1e-9, atol=1e-12)).any():
                times, plus = (
                    np.where(differs, xp.ratio(wanted, own), 1.0),
                    np.where(differs & (own == 0), wanted, 0.0),
                )
                changes[part] = call(_adjusted, own=getattr(fleets[name], part), times=times, plus=plus)
        if gear_too and fleets[name].catch is not None:
            reach = can_catch(future.rates.fleets[name], fleets[name].catch_part)
            changes["catch"] = fleets[name].catch * (~coming | reach)
        fleets[name] = replace(fleets[name], **changes)
    assessment.engine = replace(engine, rates=replace(engine.rates, fleets=fleets))


def _method(
    study: Study, scenario: Scenario, name: str, label: str, areas: np.ndarray, rules: list[Rule]
) -> tuple[Method, str]:
    """The assessment of one area, and a digest of it. `rules` are those that any strategy applies to it."""
    key, fishery, problems = study.root / "assessments" / name, scenario.fishery, Problems()
    given = _settings_in(scenario.settings.assessments[name], areas, scenario, key)
    with problems.collecting():
        own = parse(
            InTheLoop, {each: given[each] for each in given if each in InTheLoop.model_fields}, key, problems
        )
        rest = {each: given[each] for each in given if each not in InTheLoop.model_fields}
        settings = ESTIMATORS.parse(rest | {"assess": [label]}, key, problems)
    problems.raise_if_any()
    estimator, roles = settings.build(study, fishery.as_seen, key), fishery.basis.roles
    method = Method(
        estimator,
        own,
        (EXPLOITABLE,),
        fishery.grid.years,
        roles.with_quota,
        (*roles.managed, *fishery.followers),
    )
    if isinstance(estimator, Assessment) and isinstance(settings, AssessmentSettings):
        model, source = estimator.model, study.source(settings, key)
        if missing := [fleet for fleet in roles.managed if fleet not in model.settings.fleets]:
            raise refuse(str(key), f"its model needs the managed fleet '{missing[0]}'")
        asked = {
            *scenario.yardstick.quantities,
            *(
                each
                for each in roles.quantities
                if each == AVAILABLE or each.startswith("unfished_") or ratio_with_part(each)
            ),
        }
        quantities = tuple(sorted(asked & set(measurable(model))))
        method = replace(
            method, quantities=quantities, areas=estimator.covers @ fishery.reporting.regions * areas
        )
        every = [each for rule in rules for each in rule.all()]
        for_target = any(each.uses_target for each in every)
        by_rate = any(fleet.rate is not None for fleet in model.engine.rates.fleets.values())
        if (
            by_rate
            or scenario.settings.follows_advice
            or for_target
            or any(isinstance(each, Python) or each.looks_at_rates for each in every)
        ):
            advice = overridden(source.document, settings.changes, source.file).get("advice", {})
            plan, usable = plan_of(model, advice, {"fleets": list(roles.managed)}, needed=for_target)
            engine = estimator.with_data(
                fishery.expected.data, estimator.units[0], fishery.grid.last_data_year
            )
            basis, search = Basis(plan, engine.run(estimator.start)), Search()
            basis = basis.later(engine, basis.last, np.zeros(len(model.grid.years), dtype=bool))
            _tell_of_the_future(estimator, basis, gear_too=fishery.likeness is not None)
            points = ReferencePoints(basis, basis.outlook(estimator.start), search)
            if for_target and not points.target.biomass > 0:
                message = f"its model dies out at the rate of its target ('{plan.target}')"
                raise refuse(str(key), f"{message}. Set another advice.target")
            method = replace(method, has_target=for_target and points.is_reached(plan.target))
            method = replace(method, basis=basis if usable else None, search=search)
    return method, fingerprint(
        estimator.digest, given, method.quantities, method.basis and method.basis.plan.settings.model_dump()
    )


def _check_rule(
    rule: Rule, method: Method | None, written: Written, scenario: Scenario, key: Key, problems: Problems
) -> None:
    fishery, assessment = scenario.fishery, written.settings.assessment
    modelled = method is None or isinstance(method.estimator, Assessment)
    for each in rule.all():
        if each.knowledge_needed != "data" and assessment is None:
            raise refuse(str(key), f"the rule '{each.option_name}' needs an assessment")
        if each.knowledge_needed == "model" and not modelled:
            raise refuse(
                str(key),
                f"the rule '{each.option_name}' needs projections or reference points, which only a model gives",
            )
        if each.uses_target and assessment == PERFECT and not fishery.expected.points.target.biomass > 0:
            message = (
                f"the rule '{each.option_name}' needs a target, and the operating model dies out at its own"
            )
            raise refuse(str(key), f"{message}. Set another advice.target")
    grid = getattr(method and method.estimator, "grid", fishery.grid)
    known = fishery.basis.roles.quantities if method is None else method.quantities
    check_rule(
        rule,
        known,
        range(grid.first_year, fishery.grid.last_data_year + 1),
        indices_of(fishery.operating),
        key,
    )
    if basis := fishery.basis if method is None else method.basis:
        check_against_model(rule, basis.plan, key, problems)
    if method is not None and not modelled:
        sampled = method.years[method.estimator.years_sampled(method.estimator.units[0])]
        for year in {year for each in rule.all() for year in reference_years(each)} - set(sampled):
            message = (
                f"this assessment has estimates only for the years of its samples, {describe_years(sampled)}"
            )
            raise refuse(str(key), f"the rule's reference_year is {year}, but {message}")


def _drift(basis: Basis, unit: Unit, case: Case) -> Iterator[str]:
    """What parts a refit from the truth in the managed years, however good its data."""
    strategy, fishery = case.strategy, case.fishery
    moved = strategy.quota.is_shared or strategy.standing.closed_areas or strategy.standing.closed_seasons
    if moved and "fishing" not in basis.plan.years and any(each.looks_at_rates for each in unit.rule.all()):
        yield (
            "the closures or shares change the pattern of fishing, which each refit takes from its last year. So "
            "rates and targets change their meaning after the first. To hold them, set its advice.years.fishing."
        )
    if fishery.likeness is not None and (parts := unlike_the_file(fishery)):
        yield (
            f"the true {' and '.join(parts)} of the managed years is that of the projections, but refits run their "
            "model file on. To tell them of it, use the assessment's changes."
        )


def notes_on(case: Case) -> Iterator[str]:
    """What would leave a strategy without feedback, or with the wrong one. It may be a mistake or the point of it."""
    fishery, strategy = case.fishery, case.strategy
    plans, own = fishery.reporting.design.plans, fishery.operating.own_data
    yield from limits_in_doubt(strategy.standing, fishery.expected.stock)
    for unit in strategy.units:
        regions, method = fishery.reporting.regions @ unit.areas > 0, case.methods.get(unit.name)
        later = {
            name
            for name, each in own.items()
            if name not in plans and (each.is_new & (each.due > fishery.grid.last_data_year)).any()
        }
        later |= {name for name, plan in plans.items() if plan.amount[fishery.first :, regions].any()}
        if method is not None and not later & set(method.estimator.samples):
            yield f"the assessment of '{unit.name}' gets no new data in the managed years."
        if (
            method is not None
            and isinstance(method.estimator, Assessment)
            and method.estimator.parameters.column("random", bool).any()
        ):
            yield "refits do not integrate out random effects: their sd is held at the fit's estimate."
        if method is not None and method.basis is not None:
            yield from _drift(method.basis, unit, case)
        has_target = case.yardstick.has_target if method is None else method.has_target
        if not has_target and any(each.uses_target for each in unit.rule.all()):
            yield (
                "the rule aims at a target that lies beyond the rates that the model allows, so it fishes as hard "
                "as they allow. Set another advice.target."
            )
        for rule in filter(None, (unit.rule, strategy.between)):
            for name in {each.data for each in rule.all() if isinstance(each, OnCatchRate)} - later:
                yield f"'{name}' is not sampled in '{unit.name}' in the managed years, so the rule reuses old values."
            yield from units_in_doubt(rule, data_of(fishery.expected, unit.areas))


def _level(name: str | None, scenario: Scenario, key: Key) -> dict[str, np.ndarray]:
    levels = scenario.yardstick.levels
    if (name := name or "all") not in levels:
        raise refuse(str(key), f"[levels] has no '{name}'. {suggest(name, levels)}")
    return levels[name]


def plan_strategy(
    study: Study,
    scenario: Scenario,
    name: str,
    written: Written,
    rules: list[Rule],
    methods: dict[Any, tuple[Method, str]],
    problems: Problems,
) -> tuple[Case, str]:
    """The case and a digest of its strategy.

    `rules` are those of all strategies that use its assessment, and `methods` keeps the assessments that have
    been set up for this scenario.
    """
    key, fishery, settings = study.root / "strategies" / name, scenario.fishery, written.settings
    assessment, known, regions = (
        settings.assessment,
        [*scenario.settings.assessments, PERFECT],
        fishery.reporting.regions,
    )
    if assessment is not None and assessment not in known:
        raise refuse(
            str(key / "assessment"), f"[assessments] has no '{assessment}'. {suggest(assessment, known)}"
        )
    zones, units, own, digests = _level(settings.tac_by, scenario, key / "tac_by"), [], {}, []
    for label, areas in _level(settings.assess_by or settings.tac_by, scenario, key / "assess_by").items():
        inside = regions @ areas
        if ((inside > 0) & (inside < regions.sum(1))).any():
            raise refuse(str(key), f"'{label}' has no data of its own: it is part of one of reporting.areas")
        if not any(zone[areas].all() for zone in zones.values()):
            raise refuse(str(key / "assess_by"), f"'{label}' must lie within one area of tac_by")
        if not (rule := _holding(written.rules, areas, scenario, key / "rule_by_area")):
            raise refuse(str(key / "rule_by_area"), f"no rule covers all of '{label}'")
        if assessment is not None and assessment != PERFECT:
            if (assessment, label) not in methods:
                methods[assessment, label] = _method(study, scenario, assessment, label, areas, rules)
            own[label], digest = methods[assessment, label]
            digests.append(digest)
        for each in filter(None, (rule[-1], written.between)):
            _check_rule(each, own.get(label), written, scenario, key, problems)
        units.append(Unit(label, areas, rule[-1]))
    problems.raise_if_any()
    stock = fishery.expected.stock
    strategy = Strategy(
        str(key),
        settings,
        tuple(Zone(n, mask, tuple(u for u in units if mask[u.areas].all())) for n, mask in zones.items()),
        written.between,
        settings.standing(stock, key),
        settings.quota(stock, key),
        assessment == PERFECT,
    )
    digest = fingerprint(
        settings.model_dump(exclude={"description", "tune"}), repr(written.all_rules), digests
    )
    return Case(fishery, scenario.yardstick, strategy, own), digest
