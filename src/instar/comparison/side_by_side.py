"""The tables of several fits, one under another."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from instar.advice.standing import standing
from instar.diagnostics.changes import BASE
from instar.diagnostics.refits import Outcome, followed_quantities
from instar.diagnostics.runs import Recipe
from instar.diagnostics.sensitivities import judge_changes
from instar.inference.findings import Finding
from instar.model.model import Model
from instar.results.plain import plain
from instar.results.results import Results
from instar.results.soundness import faults


def stacked(parts: Mapping[Any, pd.DataFrame], column: str) -> pd.DataFrame:
    """One table, whose first column says which part each row is from."""
    return pd.concat(parts, names=[column, None]).reset_index(level=0).reset_index(drop=True)


def main_series(results: Results, model: Model) -> pd.DataFrame:
    """The yearly quantities by which a fit of the model is set beside others."""
    table = results.tables["quantities"]
    rows = table[table["quantity"].isin(followed_quantities(model)) & table["year"].notna()]
    rows = rows[rows["year"] <= model.grid.last_year].astype({"year": int}).fillna({"unit": ""})
    return rows[["quantity", "year", "area", "unit", "estimate", "lower", "upper"]].reset_index(drop=True)


def advice_tables(fits: Mapping[str, Results]) -> dict[str, pd.DataFrame]:
    """The status and the decision tables of those fits that have been projected."""
    advised = {label: results for label, results in fits.items() if "project" in results.summaries}
    if not advised:
        return {}
    status, decisions = {}, {}
    for label, results in advised.items():
        summary = results.summaries["project"]
        about = {"converged": results.summaries["fit"]["converged"], "uncertainty": summary["uncertainty"]}
        units = {"unit": summary["biomass_unit"], "catch_unit": summary["catch_unit"]}
        status[label] = standing(results.tables["reference_points"]).assign(
            **about, **units, biomass=summary["biomass"], year=summary["current_year"]
        )
        decisions[label] = results.tables["decision_table"].assign(**about, final_year=summary["final_year"])
    return {"run_status": stacked(status, "run"), "run_decisions": stacked(decisions, "run")}


def _on_the_other_side(status: pd.DataFrame) -> list[Finding]:
    """The runs that put the stock or its fishing on the other side of a reference point from the base case."""
    rows = status[(status["area"] == "all") & status["converged"]]
    findings, whole = [], rows.pivot(index="run", columns="measure", values="estimate")
    for subject, point, ratios in (
        ("biomass", "target", whole["biomass_over_target"].dropna()),
        ("biomass", "limit", (whole["biomass"] / whole["limit_biomass"]).dropna()),
        ("fishing", "target", whole["rate_over_target"].dropna()),
    ):
        if BASE in ratios and len(others := ratios[(ratios > 1) != (ratios[BASE] > 1)]):
            listed = ", ".join(f"{name} ({each:.2f} times)" for name, each in others.items())
            side = "below" if ratios[BASE] > 1 else "above"
            message = f"Unlike the base case, these runs put {subject} {side} its {point}: {listed}."
            findings.append(
                Finding("warning", message, "Give the advice under each, or reasons to set it aside.")
            )
    return findings


def runs_beside(base: Results, runs: Mapping[str, Results]) -> Results:
    """The analysis "runs": each run's series, estimates, status and decision table beside the base case's."""
    fits, summary = {BASE: base, **runs}, base.summaries["fit"]
    quantities = list(dict.fromkeys([summary["managed"], summary["status"]["quantity"]]))
    series = {
        name: main_series(each, Model.from_files(each.inputs)).assign(
            converged=each.summaries["fit"]["converged"]
        )
        for name, each in fits.items()
    }
    tables = {"run_series": stacked(series, "run"), **advice_tables(fits)}
    for name in ("parameters", "likelihood"):
        tables[f"run_{name}"] = stacked({label: each.tables[name] for label, each in fits.items()}, "run")
    final = tables["run_series"].query(f"area == 'all' and year == {summary['last_year']} and converged")
    outcome, changes = Outcome(), {}
    for quantity in quantities:
        values = final[final["quantity"] == quantity].set_index("run")["estimate"]
        changes[quantity] = {str(name): each / values[BASE] - 1 for name, each in values.drop(BASE).items()}
        judge_changes(outcome, quantity, changes[quantity])
    findings = [
        Finding("warning", f"The run '{name}' did not converge. {' '.join(reasons)}", "")
        for name, each in runs.items()
        if (reasons := faults("fit", each.summaries["fit"]))
    ]
    findings += _on_the_other_side(tables["run_status"]) if "run_status" in tables else []
    found = {
        "quantity": quantities[-1],
        "managed": quantities[0],
        "change": changes[quantities[0]],
        "changes": {name: Recipe.of(each).changes for name, each in runs.items()},
        "findings": [*map(asdict, findings), *outcome.verdicts],
    }
    return Results(base.title, {"runs": plain(found)}, tables)
