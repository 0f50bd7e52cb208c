"""The projection file's levels of fishing and harvest rules, as scenarios."""

from typing import Any

from instar.gmacs.document import Section
from instar.gmacs.translation.draft import Draft
from instar.gmacs.translation.quantities import years_label

FEDERAL_RULE, STATE_RULE = "Federal rule", "State rule"
_MATURE, _LEGAL = "mature_males", "legal_males"
# The State of Alaska's rule for St Matthew blue king crab.
_REFERENCE_YEARS = range(1982, 2013)
_MATURE_RATE, _LEGAL_RATE, _THRESHOLD = 0.1, 0.25, 0.5


def left_out(draft: Draft, setting: str) -> None:
    """A projection setting does not touch the fit, so it does not stop the import."""
    draft.problems.note(draft.assessment.starter.projection_file, f"NOT IMPORTED: {setting}")


def _has_state_rule(draft: Draft) -> bool:
    """GMACS has one for St Matthew alone. It needs the mean weights of mature and of legal males."""
    name, weights = draft.assessment.starter.stock.lower(), draft.assessment.projection.state_parameters
    is_st_matthew = "matthew" in name or "smbkc" in name
    has_years = set(_REFERENCE_YEARS) <= set(draft.size.years)
    return is_st_matthew and has_years and len(weights) >= 2 and min(weights[:2]) > 0


def state_quantities(draft: Draft) -> Section | None:
    if not _has_state_rule(draft):
        return None
    males = {"categories": draft.sexes[0], "units": "numbers", "at": "start"}
    quantities: dict[str, Any] = {
        _MATURE: males | {"times": draft.control.mature[0].tolist()},
        _LEGAL: males | {"times": draft.control.legal[0].tolist()},
    }
    return Section("The numbers that the state's harvest rule reads.", **quantities)


def _state_rule(draft: Draft, caps: list[str]) -> Section:
    mature_weight, legal_weight = draft.assessment.projection.state_parameters[:2]
    legal_cap = {"rule": "threshold", "quantity": _LEGAL, "rate": _LEGAL_RATE, "mean_weight": legal_weight}
    return Section(
        "The State of Alaska's rule: a share of the mature males, and at most a share of the legal ones.",
        rule="threshold",
        quantity=_MATURE,
        rate=_MATURE_RATE,
        mean_weight=mature_weight,
        reference_years=years_label(_REFERENCE_YEARS),
        closed_below=_THRESHOLD,
        at_most=[legal_cap, *caps],
    )


def _level(draft: Draft, level: float) -> tuple[str, dict[str, Any]]:
    settings = draft.assessment.projection
    if settings.share_of_current:
        return f"{level:g} times the recent rate", {"times_recent": level}
    if settings.share_of_target:
        return f"{level:g} times the target rate", {"times_target": level}
    return f"Rate {level:g}", {"rate": level}


def scenarios(draft: Draft, *, has_limit: bool) -> Section | None:
    """As in GMACS, the rules that the file switches on cap the catch at each level of fishing."""
    settings, rules = draft.assessment.projection, dict[str, Any]()
    caps = ["acceptable_catch"] if has_limit else []
    if has_limit and settings.federal_rule and settings.levels:
        rules[FEDERAL_RULE] = {"rule": "overfishing_limit", "alpha": settings.alpha, "beta": settings.beta}
    if _has_state_rule(draft):
        rules[STATE_RULE] = _state_rule(draft, caps)
        caps = [STATE_RULE] if settings.state_rule else caps
    elif settings.state_rule:
        left_out(draft, "the state's harvest rule. GMACS has one only for St Matthew, with two mean weights.")
    levels: dict[str, Any] = {}
    for level in settings.levels:
        name, amount = _level(draft, level)
        cap = {"at_most": caps} if settings.federal_rule and caps else {}
        levels[f"{name}, capped" if cap else name] = {"rule": "constant_rate"} | amount | cap
    return Section(**levels, **rules) if levels or rules else None
