"""Reading rules and their controls, and checking them against what they will be told."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from instar.forecast.basis import measurable
from instar.forecast.orders import Quota
from instar.forecast.outcome import AVAILABLE, EXPLOITABLE
from instar.forecast.plan import Plan
from instar.forecast.settings import Amount, Amounts
from instar.forecast.size_limits import NewLimits, with_limits
from instar.forecast.stock import Stock
from instar.harvest.catch_rate_rules import OnCatchRate
from instar.harvest.estimate import parts_of
from instar.harvest.functions import Functions
from instar.harvest.knowledge import Advice, is_open, read_advice
from instar.harvest.rate_rules import AcceptableCatch, ConstantRate, OverfishingLimit, Threshold
from instar.harvest.rules import RULES, ConstantCatch, Python, Rule
from instar.inputs.problems import Problems, refuse, suggest
from instar.model.grid import AREA, SIZE
from instar.model.model import Model
from instar.model.own_options import is_own
from instar.model.settings import Key, Label, Labels, Settings

_STANDING = ("minimum_size", "maximum_size", "closed_areas", "closed_seasons")
_DEEPEST = 8
_SHARE_PRECISION = 0.005
# A rule whose catch rates are this many times off those of its index was written for other units.
_OTHER_UNITS = 5.0
Share = Annotated[float, Field(ge=0, le=1)]


class Controls(Settings):
    """How a rule's advice is applied, in a scenario of a projection or a strategy of a closed loop."""

    first_catches: Amounts = Field(
        [], description="Catches that are already decided, from the first year on."
    )
    maximum_change: Amount | None = Field(None, description="Of the TAC or effort in a year, as a share.")
    minimum_change: Amount = Field(0.0, description="Smaller changes are not made.")
    delay: int = Field(0, ge=0, le=10, description="Further years before advice takes effect.")
    assess_every: int = Field(
        1, ge=1, le=50, description="Years from one assessment and use of the rule to the next."
    )
    rule_between: Any = Field(None, description="A rule for the other years. By default, the advice stays.")
    quota_in: Literal["weight", "numbers"] = Field(
        "weight", description="What the TAC and a rule's catches count."
    )
    fleet_shares: dict[str, Share] = Field({}, description="Of the TAC, for every managed fleet.")
    area_shares: dict[Label, Share] = Field({}, description="Of the TAC, by area or group of areas.")
    minimum_size: Any = Field(None, description="A new size limit, or one for each sex.")
    maximum_size: Any = Field(None, description="A new upper size limit, or one for each sex.")
    closed_areas: Labels = Field([], description="Areas in which the managed fleets may not fish.")
    closed_seasons: Labels = Field([], description="Seasons in which they may not fish.")

    def standing(self, stock: Stock, key: Key) -> Advice:
        """The size limits and closures that apply whatever the rule says."""
        try:
            advice = read_advice(
                {"tac": 0} | {n: each for n in _STANDING if (each := getattr(self, n)) is not None}
            )
            is_open(advice, stock.grid)
            if (advice.minimum_size, advice.maximum_size) != (None, None):
                everywhere = np.ones(len(stock.grid.areas), dtype=bool)
                stock.with_limits(
                    (NewLimits(stock.year, everywhere, advice.minimum_size, advice.maximum_size),)
                )
        except ValueError as error:
            raise refuse(str(key), str(error)) from None
        return replace(advice, tac=None)

    def quota(self, stock: Stock, key: Key) -> Quota:
        fleets, areas = stock.roles.with_quota, list[tuple[np.ndarray, float]]()
        caught = {name: stock.future.habits.catches[name][0, ..., 0, 0] for name in fleets}
        for name in ("fleet_shares", "area_shares"):
            if (shares := getattr(self, name)) and abs((total := sum(shares.values())) - 1) > 1e-6:
                raise refuse(str(key / name), f"the shares add up to {total:g}, not 1")
        if self.fleet_shares and set(self.fleet_shares) != set(fleets):
            raise refuse(
                str(key / "fleet_shares"), f"expected a share for each of {', '.join(fleets)}, and no other"
            )
        for label, share in self.area_shares.items():
            if (found := stock.grid.find(AREA, label)) is None:
                raise refuse(str(key / "area_shares" / label), stock.grid.unknown(AREA, label))
            areas.append((found, share))
        if areas and not (np.sum([each for each, _ in areas], axis=0) == 1).all():
            raise refuse(str(key / "area_shares"), "together these must hold every area once")
        idle = [n for n, share in self.fleet_shares.items() if share and not caught[n].any()]
        for label, (found, share) in zip(self.area_shares, areas, strict=True):
            idle += [label] if share and not any(each[:, found].any() for each in caught.values()) else []
        if idle:
            message = f"'{idle[0]}' has a share, but no catch in the recent years to show when it fishes"
            raise refuse(str(key), f"{message}. Choose other recent years")
        quota = Quota(self.quota_in == "numbers", dict(self.fleet_shares), tuple(areas))
        by_area = np.sum(list(quota.in_shares(caught, fleets).values()), axis=(0, 1))
        for label, (found, share) in zip(self.area_shares, areas, strict=True):
            if abs((given := by_area[found].sum() / by_area.sum()) - share) > _SHARE_PRECISION:
                message = f"where the fleets fished in the recent years, '{label}' would get {given:.3g} and not {share:g}"
                raise refuse(str(key), f"fleet_shares and area_shares cannot both hold: {message}")
        return quota


@dataclass(frozen=True)
class RuleReader:
    """Reads rules, which may be named.

    Attributes:
        named: The rules that have names, each with its key.
        functions: The user's own; None if the rules are only being checked.
        shares_in: A study file of format 1, in which a `rate` is a share of biomass unless it says otherwise.
    """

    problems: Problems
    named: Mapping[str, tuple[Any, Key]] = field(default_factory=dict)
    functions: Functions | None = None
    shares_in: str | None = None

    def __call__(self, raw: Any, key: Key, depth: int = 0) -> Rule:
        """A rule written in place, the name of one, or a catch."""
        if depth > _DEEPEST:
            raise refuse(str(key), "this rule is capped by itself")
        if isinstance(raw, int | float) and not isinstance(raw, bool):
            raw = {"rule": ConstantCatch.option_name, "catch": raw}
        if isinstance(raw, str) and raw in self.named:
            raw, key = self.named[raw]
        elif isinstance(raw, str) and raw not in RULES.members and not is_own(raw):
            raise refuse(str(key), f"there is no rule '{raw}'. {suggest(raw, [*self.named, *RULES.members])}")
        rule = RULES.parse(raw, key, self.problems)
        if (
            key.file == self.shares_in
            and isinstance(rule, ConstantRate)
            and "rate_is" not in raw
            and rule.rate is not None
        ):
            rule = rule.model_copy(update={"rate_is": "share_of_biomass"})
            self.problems.note(
                str(key),
                "in a study of format 1, 'rate' is the TAC as a share of exploitable biomass, whereas in `instar "
                "project` it is the fishing rate. Say which with rate_is = 'share_of_biomass' or 'fishing_rate'.",
            )
        if isinstance(rule, Python) and not is_own(rule.option_name) and self.functions is not None:
            if rule.function not in self.functions:
                hint = "Give the file that defines it with --rules FILE; a model or study file alone never runs code"
                hint = suggest(rule.function, self.functions) if self.functions else hint
                raise refuse(str(key), f"it needs your function '{rule.function}'. {hint}")
            rule.supply(self.functions)
        if rule.at_most:
            caps = [self(each, key / "at_most", depth + 1) for each in rule.at_most]
            rule = rule.model_copy(update={"at_most": caps})
        return rule

    def between(self, controls: Controls, key: Key) -> Rule | None:
        if controls.rule_between is None:
            return None
        rule = self(controls.rule_between, key / "rule_between")
        if controls.assess_every == 1 or any(each.knowledge_needed != "data" for each in rule.all()):
            message = "this is for years without an assessment. It needs assess_every above 1, and a rule that needs none"
            raise refuse(str(key / "rule_between"), message)
        return rule


def quantities_for(rules: Iterable[Rule], model: Model) -> list[str]:
    """Those that must be measured for some rules, as far as the model has them."""
    known = measurable(model)
    asked = (name for rule in rules for each in rule.all() for name in each.quantities)
    return [part for name in asked for part in parts_of(name, known) if part in known]


def check_rule(rule: Rule, known: Sequence[str], years: range, indices: Sequence[str], key: Key) -> None:
    """Refuse a rule that asks for a quantity, a year or an index that it cannot have."""
    for each in rule.all():
        for name in each.quantities:
            if not set(parts_of(EXPLOITABLE if name == AVAILABLE else name, list(known))) <= set(known):
                raise refuse(
                    str(key), f"the rule asks for '{name}', which is not reported. {suggest(name, known)}"
                )
        for year in reference_years(each):
            if year not in years:
                raise refuse(
                    str(key), f"the rule's reference_year is {year}, but must be {years[0]} to {years[-1]}"
                )
        if isinstance(each, OnCatchRate) and each.data not in indices:
            raise refuse(str(key), f"there is no index '{each.data}'. {suggest(each.data, indices)}")


def reference_years(rule: Rule) -> list[int]:
    year = getattr(rule, "reference_year", None)
    return rule.years if isinstance(rule, Threshold) else [] if year is None else [year]


def check_against_model(rule: Rule, plan: Plan, key: Key, problems: Problems) -> None:
    """Check a rule against the model and the advice settings of its assessment."""
    limit, derived = plan.overfishing, plan.model.engine.derived
    for each in rule.all():
        if isinstance(each, AcceptableCatch) and limit is None:
            problems.add(
                str(key), "the rule 'acceptable_catch' needs [advice.overfishing_limit] in the model"
            )
        if type(each) is OverfishingLimit and limit is not None:
            for name in {"alpha", "beta"} - each.model_fields_set:
                if getattr(each, name) != getattr(limit, name):
                    found = f"its {name} is {getattr(each, name):g} by default"
                    problems.note(
                        str(key), f"{found}, but that of the stock's own limit is {getattr(limit, name):g}."
                    )
        if isinstance(each, Threshold):
            counts = derived.unit(each.quantity) == "animals"
            if not counts and derived.unit(each.quantity.replace(AVAILABLE, EXPLOITABLE)) != "weight":
                problems.add(
                    str(key), f"a catch cannot be a share of '{each.quantity}'. Use a biomass or a number"
                )
            elif counts != (each.mean_weight is not None):
                why = "counts animals, so the rule needs a" if counts else "is a weight, so the rule takes no"
                problems.add(str(key), f"'{each.quantity}' {why} mean_weight")


def limits_in_doubt(standing: Advice, stock: Stock) -> Iterator[str]:
    """A size limit takes the place of a fleet's `minimum_size`, but cannot undo its curve of retention."""
    if standing.minimum_size is None:
        return
    change = NewLimits(stock.year, np.ones(len(stock.grid.areas), dtype=bool), standing.minimum_size, None)
    for name in stock.roles.with_quota:
        fleet = stock.future.rates.fleets[name]
        if fleet.limits is not None and (wanted := fleet.limits.wanted) is not None:
            bare = replace(fleet, retention=np.zeros((1,) * 5), limits=replace(fleet.limits, wanted=None))
            legal = with_limits(bare, [change], stock.grid).retention > 0.99
            too_small = np.maximum.accumulate(wanted, SIZE) < 0.5 * wanted.max(SIZE, keepdims=True)
            if (legal & too_small & (fleet.selectivity > 0)).any():
                yield (
                    f"the `retention` of '{name}' still applies, and returns most animals at the new minimum size. "
                    "If that curve stands for the old limit, move it under `changes`."
                )


def units_in_doubt(rule: Rule, data: Mapping[str, Any]) -> Iterator[str]:
    """Warnings of catch-rate rules whose index is empty, or whose settings are far from its latest values."""
    for each in rule.all():
        if not isinstance(each, OnCatchRate):
            continue
        if not len(values := data[each.data].values):
            yield f"the rule has no values of '{each.data}' from within its area, and keeps the TAC until it has."
        elif each.level is not None:
            latest = float(values[-each.years :].mean())
            if not each.level / _OTHER_UNITS < latest < each.level * _OTHER_UNITS:
                yield (
                    f"the rule expects catch rates near {each.level:.3g}, but the latest values of '{each.data}' are "
                    f"near {latest:.3g}. Are they in the same units?"
                )
