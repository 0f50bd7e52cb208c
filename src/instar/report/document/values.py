"""The headline numbers as text, under names that an author can quote from year to year."""

from instar.report.advice.wording import chance, target_name, whole_stock
from instar.report.blocks import number, percent
from instar.report.fit.view import FitView
from instar.report.fit.wording import in_words, known
from instar.results import Results

# Each name's row of `reference_points.csv`.
_OF_THE_ADVICE = {
    "biomass": ("status", "biomass"),
    "biomass_over_target": ("status", "biomass_over_target"),
    "rate_over_target": ("status", "rate_over_target"),
    "target_biomass": ("target", "biomass"),
    "target_rate": ("target", "rate"),
    "limit_biomass": ("limit", "biomass"),
    "overfishing_limit": ("overfishing_limit", "catch"),
    "acceptable_catch": ("overfishing_limit", "acceptable_catch"),
}


def values_of(results: Results) -> dict[str, str]:
    """A number that the results lack has no name here, so a document cannot quote a stale one."""
    values = {"title": results.title}
    if "fit" in results.summaries:
        values |= _of_the_fit(FitView(results))
    if "project" in results.summaries:
        values |= _of_the_advice(results)
    return values


def _with_interval(name: str, estimate: float, lower: float, upper: float) -> dict[str, str]:
    ends = {name: estimate, f"{name}_lower": lower, f"{name}_upper": upper}
    return {key: number(value) for key, value in ends.items() if known(value)}


def _of_the_fit(view: FitView) -> dict[str, str]:
    summary = view.summary
    values = {name: str(summary[name]) for name in ("first_year", "last_year", "n_parameters")}
    values |= {
        "next_year": str(summary["last_year"] + 1),
        "weight_unit": summary["units"].get("weight") or "",
    }
    for row in view.series(view.managed).tail(1).itertuples():
        values |= {"biomass_name": in_words(view.managed).lower(), "biomass_unit": str(row.unit)}
        values["biomass_year"] = f"{row.year:.0f}"
        values |= _with_interval("biomass", row.estimate, row.lower, row.upper)
    for row in view.series("exploitation_rate").tail(1).itertuples():
        values["exploitation_rate"] = percent(row.estimate)
    return values


def _of_the_advice(results: Results) -> dict[str, str]:
    summary, rows = results.summaries["project"], whole_stock(results.tables["reference_points"])
    values = {
        "biomass_name": in_words(summary["biomass"]).lower(),
        "biomass_unit": summary["biomass_unit"],
        "biomass_year": str(summary["current_year"]),
        "target_name": target_name(summary),
        "share_of_unfished": percent(rows.at[("status", "depletion"), "estimate"]),
        "exploitation_rate": percent(rows.at[("status", "exploitation_rate"), "estimate"]),
    }
    for name, at in _OF_THE_ADVICE.items():
        if at in rows.index and (summary["target_found"] or name == "biomass"):
            values |= _with_interval(name, *rows.loc[at, ["estimate", "lower", "upper"]])
    for name in ("above_target", "below_limit"):
        if known(probability := summary["reference_points"]["status"][f"p_{name}"]):
            values[f"chance_{name}"] = chance(probability)
    return values
