"""A request for advice: its plan, and the scenarios that are to be projected."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from instar.forecast.basis import measurable
from instar.forecast.plan import Plan, changed_for_the_future, merged, read_plan
from instar.harvest.functions import Functions
from instar.harvest.rate_rules import ConstantRate
from instar.harvest.reading import Controls, RuleReader, check_against_model, check_rule
from instar.harvest.rules import ConstantCatch, Rule
from instar.inputs.problems import Problems, refuse
from instar.model.model import Model
from instar.model.settings import Key, parse

_MOST_PROJECTED_YEARS = 20_000_000
_MULTIPLES = (0.0, 0.5, 0.75, 1.0, 1.25, 1.5)
_BESIDE_THE_RULE = {*Controls.model_fields, "changes"}


@dataclass(frozen=True)
class Scenario:
    """`rule` is one for the whole stock, or one for each zone. `model` has the scenario's own changes, if any."""

    key: Key
    rule: Rule | dict[str, Rule]
    controls: Controls = field(default_factory=Controls.model_construct)
    between: Rule | None = None
    model: Model | None = None

    @property
    def outermost(self) -> list[Rule]:
        """Its rules, but for those within others."""
        main = list(self.rule.values()) if isinstance(self.rule, dict) else [self.rule]
        return main + ([self.between] if self.between else [])

    @property
    def rules(self) -> list[Rule]:
        return [each for rule in self.outermost for each in rule.all()]


@dataclass(frozen=True)
class Request:
    """`settings` are the model's `[advice]`, with any others laid over them."""

    settings: dict[str, Any]
    plan: Plan
    scenarios: dict[str, Scenario]
    notes: list[str]


def named_rules(scenarios: Any, key: Key) -> dict[str, tuple[Any, Key]]:
    """The scenarios that are nothing but a rule, which other rules and studies may therefore name."""
    listed = scenarios.items() if isinstance(scenarios, Mapping) else ()
    return {
        name: (raw, key / name)
        for name, raw in listed
        if isinstance(raw, Mapping) and isinstance(raw.get("rule"), str) and not _BESIDE_THE_RULE & raw.keys()
    }


def _constant_catches(catches: list[float], plan: Plan) -> dict[str, Scenario]:
    unit, key = plan.model.settings.units.weight, plan.key / "projection" / "catches"
    return {
        f"Catch {each:.10g} {unit}": Scenario(key, ConstantCatch.model_construct(catch=[each]))
        for each in catches
    }


def default_scenarios(usual_catch: float, plan: Plan, *, with_target: bool) -> dict[str, Scenario]:
    scenarios = _constant_catches([float(f"{multiple * usual_catch:.4g}") for multiple in _MULTIPLES], plan)
    return scenarios | (
        {"Target rate": Scenario(plan.key, ConstantRate.model_construct())} if with_target else {}
    )


def _rules_by_zone(raw: Mapping[str, Any], plan: Plan, key: Key, read: RuleReader) -> dict[str, Rule]:
    given, place = raw["rule_by_zone"], key / "rule_by_zone"
    if others := sorted(raw.keys() - {"rule_by_zone"}):
        raise refuse(str(key / others[0]), "this cannot go with rule_by_zone. Put it in each zone's rule")
    if not plan.zones:
        raise refuse(str(place), "this needs advice.zones")
    if not isinstance(given, Mapping) or given.keys() != plan.zones.keys():
        raise refuse(str(place), f"expected a rule for each of {', '.join(plan.zones)}")
    return {zone: read(given[zone], place / zone) for zone in plan.zones}


def _read_scenario(raw: Any, plan: Plan, key: Key, read: RuleReader) -> Scenario:
    if not isinstance(raw, Mapping):
        return Scenario(key, read(raw, key))
    changed, problems = None, read.problems
    if "changes" in raw:
        with problems.collecting():
            changed = changed_for_the_future(plan.model, plan.future_model, raw["changes"], key / "changes")
    controls = parse(
        Controls, {name: raw[name] for name in raw if name in Controls.model_fields}, key, problems
    )
    rule = {name: each for name, each in raw.items() if name not in _BESIDE_THE_RULE}
    if "rule_by_zone" in rule:
        return Scenario(
            key, _rules_by_zone(rule, plan, key, read), controls, read.between(controls, key), changed
        )
    # As in a strategy, the rule may be a table of its own, or a name.
    whole = rule.keys() == {"rule"}
    return Scenario(
        key, read(rule["rule"] if whole else rule, key), controls, read.between(controls, key), changed
    )


def read_request(
    model: Model, settings: Mapping[str, Any] | None = None, functions: Functions | None = None
) -> Request:
    """Raises InputError with every problem that was found. Without `functions`, a user's rules are only read."""
    problems, key = Problems(), Key("settings" if settings else model.file, ("advice",))
    raw = merged(model.settings.advice, settings or {})
    with problems.collecting():
        plan = read_plan(model, raw, key, problems)
        scenarios = _constant_catches(plan.projection.catches, plan)
        scenarios |= {
            f"Rate {rate:.10g}": Scenario(
                key / "projection" / "rates", ConstantRate.model_construct(rate=rate)
            )
            for rate in plan.projection.rates
        }
        read = RuleReader(problems, named_rules(plan.settings.scenarios, key / "scenarios"), functions)
        indices = [name for name, each in model.datasets.items() if each.type == "index"]
        for name, each in plan.settings.scenarios.items():
            with problems.collecting():
                place = key / "scenarios" / name
                if name in scenarios:
                    problems.add(str(place), "a listed catch or rate already has this name")
                scenarios[name] = scenario = _read_scenario(each, plan, place, read)
                for rule in scenario.outermost:
                    check_rule(
                        rule,
                        measurable(model),
                        range(model.grid.first_year, plan.last_year + 1),
                        indices,
                        place,
                    )
                    check_against_model(rule, plan, place, problems)
        size = max(len(scenarios), 7) * plan.settings.draws * plan.projection.length * len(model.grid.areas)
        if size > _MOST_PROJECTED_YEARS:
            message = (
                f"scenarios × draws × years × areas is {size:,}, and the limit is {_MOST_PROJECTED_YEARS:,}"
            )
            problems.add(str(key / "draws"), message)
    problems.raise_if_any()
    return Request(raw, plan, scenarios, [str(note) for note in problems.notes])


def check_advice(model: Model) -> None:
    """Refuse a faulty `[advice]` section before any time is spent on a fit."""
    if model.settings.advice:
        read_request(model)
