"""Advice and comparisons in plain language, for the report and the command line."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from instar.report.blocks import number, percent
from instar.report.fit.wording import in_words, interval, known

if TYPE_CHECKING:
    import pandas as pd

Summary = dict[str, Any]
Rows = tuple[list[str], list[list[Any]]]

_SMALL_RISK = 0.1
_CLEAR_AIC = 2.0


def chance(probability: float) -> str:
    """A probability as a whole percentage, which is 0% or 100% only if no draw says otherwise."""
    if 0 < probability < 0.005 or 0.995 <= probability < 1 - 1e-12:
        return "<1%" if probability < 0.5 else ">99%"
    return f"{probability:.0%}"


def point_names(summary: Summary) -> dict[str, str]:
    return {
        "unfished": "Unfished",
        "recent": "Recent rate",
        "msy": "MSY",
        "msy_by_area": "MSY, each area at its own rate",
        "mey": "MEY",
        "spawning_ratio": f"F{100 * summary['spawning_ratio']:g}%",
        "f_0.1": "F0.1",
        "f_max": "F_max",
    }


def msy_caution(summary: Summary) -> str:
    text = " With no stock-recruit relation, MSY is the greatest yield at constant recruitment (F_max)."
    return "" if summary.get("stock_recruit", True) else text


def target_name(summary: Summary) -> str:
    return {
        "msy": "B_MSY",
        "mey": "B_MEY",
        "spawning_ratio": f"B{100 * summary['spawning_ratio']:g}%",
        "tier_4": "the Tier 4 proxy for B_MSY",
        "reference_years": f"the level of {summary.get('reference_years') or 'the reference years'}",
    }[summary["target"]]


def whole_stock(points: pd.DataFrame) -> pd.DataFrame:
    """The reference points that are not of one area, season or fleet, by (point, quantity)."""
    whole = (points[["area", "season", "fleet"]] == "all").all(axis=1)
    return points[whole].set_index(["point", "quantity"])


def _with_interval(row: Any, unit: str = "", show: Callable[[Any], str] = number) -> str:
    text = f"{show(row['estimate'])} {unit}".rstrip()
    return f"{text} ({interval(row['lower'], row['upper'], show)})" if known(row["lower"]) else text


def status_level(summary: Summary) -> str:
    status = summary["reference_points"]["status"]
    if not summary["converged"] or status["biomass_over_target"] < summary["limit"]:
        return "error"
    rate = status["rate_over_target"]
    fine = status["biomass_over_target"] >= 1 and known(rate) and rate <= 1
    return "good" if fine and summary["target_found"] else "warning"


def status_sentences(summary: Summary, points: pd.DataFrame) -> list[str]:
    """The verdict first, then the figures behind it."""
    rows, status, unit = whole_stock(points), summary["reference_points"]["status"], summary["catch_unit"]
    relative, rate = status["biomass_over_target"], status["rate_over_target"]
    place = "at or above its target" if relative >= 1 else "below its target but above its limit"
    verdict = f"The stock is {'below its limit' if relative < summary['limit'] else place}"
    if known(rate):
        verdict += (
            f", and fishing in {summary['last_year']} was {'above' if rate > 1 else 'within'} the target rate"
        )
    if not summary["target_found"]:
        depletion = _with_interval(rows.loc["status", "depletion"], "of the unfished level", percent)
        return [
            f"Status cannot be judged: {target_name(summary)} lies beyond the rates that the model allows.",
            f"{in_words(summary['biomass'])} in {summary['current_year']} is {depletion}.",
        ]
    sentences = [
        f"{verdict}.",
        f"{in_words(summary['biomass'])} in {summary['current_year']} is "
        f"{_with_interval(rows.loc['status', 'biomass_over_target'], 'times ' + target_name(summary))}.",
    ]
    if known(status["p_above_target"]):
        sentences.append(
            f"The chance that it is above the target is {chance(status['p_above_target'])}, and that it is "
            f"below the limit, {chance(status['p_below_limit'])}."
        )
    if summary["tier"]:
        sentences.append(
            f"The Tier {summary['tier']} overfishing limit for {summary['last_year'] + 1} is "
            f"{_with_interval(rows.loc['overfishing_limit', 'catch'], unit)}, and the acceptable catch is "
            f"{number(rows.at[('overfishing_limit', 'acceptable_catch'), 'estimate'])} {unit}."
        )
        if summary["current_year"] == summary["last_year"]:
            left = rows.loc["overfishing_limit", "biomass_over_target"]
            sentences.append(f"Taking the limit would leave {_with_interval(left, 'times the target')}.")
    elif "msy" not in summary["at_end_of_range"]:
        sentences.append(f"MSY is {_with_interval(rows.loc['msy', 'yield'], unit)}.")
    return sentences


def _spread(row: dict[str, Any], name: str, intervals: bool) -> str:
    lower, upper = number(row[f"{name}_lower"]), number(row[f"{name}_upper"])
    # The word joiner keeps an interval on one line.
    return number(row[name]) + (f" ({lower}–\u2060{upper})" if intervals and lower != upper else "")


def zone_rows(summary: Summary, *, intervals: bool) -> Rows:
    final = f"B{summary['final_year']}"
    spreads = {"catch": f"Catch ({summary['catch_unit']})", "final_exploitation_rate": "U"}
    chances = (
        {"p_above_target": "Above target", "p_below_limit": "Below limit"} if summary["target_found"] else {}
    )
    spreads |= {"final_over_target": f"{final} / target"} if chances else {"final_biomass": final}
    rows = [
        [row["scenario"], row["zone"]]
        + [_spread(row, name, intervals) for name in spreads]
        + [chance(row[name]) for name in chances]
        for row in summary["decision_table_by_zone"]
    ]
    return ["Scenario", "Zone", *spreads.values(), *chances.values()], rows


def decision_rows(summary: Summary, *, intervals: bool) -> Rows:
    final = f"B{summary['final_year']}"
    spreads = {
        "catch": f"Catch ({summary['catch_unit']})",
        "final_over_current": f"{final} / B{summary['current_year']}",
        "final_over_target": f"{final} / target",
    }
    chances = {
        "p_above_current": "B rises",
        "p_above_target": "Above target",
        "p_below_limit": "Below limit",
        "p_overfishing": "Overfishing",
        "p_not_taken": "Not taken",
    }
    if not summary["target_found"]:
        del spreads["final_over_target"]
        chances = {name: chances[name] for name in ("p_above_current", "p_not_taken")}
    rows = [
        [
            row["scenario"],
            *(_spread(row, name, intervals) for name in spreads),
            *(chance(row[name]) for name in chances),
        ]
        for row in summary["decision_table"]
    ]
    return ["Scenario", *spreads.values(), *chances.values()], rows


def best_scenario(summary: Summary) -> dict[str, Any] | None:
    """The row of the decision table that lands the most at small risk, if any has small risk."""
    safe = [
        row
        for row in summary["decision_table"]
        if max(row["p_below_limit"], row["p_not_taken"]) <= _SMALL_RISK and row["p_overfishing"] <= 0.5
    ]
    return max(safe, key=lambda row: row["catch"], default=None)


def risk_sentence(summary: Summary) -> str:
    if not summary["target_found"]:
        return "The target was not found, so rely on the change in biomass, or choose another target."
    terms = (
        f"the chances of passing the limit and of failing to take the catch to {_SMALL_RISK:.0%}, "
        "and that of overfishing to 50%"
    )
    if (best := best_scenario(summary)) is None:
        return f"No scenario keeps {terms}."
    return (
        f"Of the scenarios that keep {terms}, '{best['scenario']}' lands the most: "
        f"{number(best['catch'])} {summary['catch_unit']} a year."
    )


def model_rows(summary: Summary) -> Rows:
    columns = {
        "model": "Fit",
        "converged": "Converged",
        "n_parameters": "Parameters",
        "effective_parameters": "Effective",
        "data_likelihood": "Data -lnL",
        "data_group": "" if summary["same_data"] else "Data group",
        "delta_aic": "AIC - best",
        "aic_weight": "AIC weight" if summary["same_data"] else "",
        "delta_cross_validation": "CV - best",
        "delta_cross_validation_se": "SE",
        "weight": "Ensemble weight",
    }
    shown = [name for name, title in columns.items() if title and name in summary["models"][0]]

    def cell(value: Any) -> Any:
        return round(value, 2) if isinstance(value, float) else value

    return [columns[name] for name in shown], [
        [cell(row[name]) for name in shown] for row in summary["models"]
    ]


def comparison_sentences(summary: Summary) -> list[str]:
    sentences = []
    for group in dict.fromkeys(row["data_group"] for row in summary["models"]):
        rivals = [row for row in summary["models"] if row["data_group"] == group and known(row["delta_aic"])]
        if rivals:
            best, second, *_ = sorted(rivals, key=lambda row: row["delta_aic"])
            gap = f"{number(second['delta_aic'])}"
            sentences.append(
                f"AIC favours {best['model']}, by {gap} over {second['model']}."
                if second["delta_aic"] > _CLEAR_AIC
                else f"AIC hardly separates {best['model']} from {second['model']}: they differ by {gap}."
            )
    scored = [row for row in summary["models"] if known(row.get("delta_cross_validation"))]
    if len(scored) > 1:
        best, second, *_ = sorted(scored, key=lambda row: row["delta_cross_validation"])
        gap, se = second["delta_cross_validation"], second["delta_cross_validation_se"]
        sentences.append(
            f"{best['model']} best predicts the years left out, by {number(gap)} (SE {number(se)}) over "
            f"{second['model']}{'' if gap > 2 * se else ', which is within the noise'}."
        )
    if (ensemble := summary["ensemble"]) and ensemble["target_found"]:
        relative = ensemble["biomass_over_target"]
        sentences.append(
            f"In the ensemble, {in_words(ensemble['biomass']).lower()} in {ensemble['current_year']} is "
            f"{number(relative['estimate'])} times {target_name(ensemble)} (90% interval "
            f"{number(relative['lower'])} to {number(relative['upper'])}), and the chance that it is below "
            "the limit is "
            f"{chance(ensemble['p_below_limit'])}."
        )
    return sentences
