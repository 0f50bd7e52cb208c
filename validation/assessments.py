"""Assessments of real data beside other programs' answers: `python validation/assessments.py [REPORT_FOLDER]`."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from comparison import CASES, Comparison

import instar
from instar.inference.fitted import data_tables

MODELS = Path(__file__).parent / "models"
TOLERANCE = 1e-3


def series(results, quantity):
    table = results.tables["quantities"]
    return table[(table.quantity == quantity) & (table.area == "all")].estimate.to_numpy()


def block12(comparison):
    case = CASES / "abalone-block12-assessment"
    expected, expected_series = pd.read_csv(case / "expected.csv"), pd.read_csv(case / "expected_series.csv")
    model = instar.load_model(MODELS / "abalone-block12.toml")
    for run, changes in (("no_deviations", {"recruitment.deviations.fixed": True}), ("deviations", {})):
        comparison.section(f"abalone-block12-assessment, {run}, beside fmr")
        results = instar.fit(model.changed(changes))
        peer = expected[expected.settings.str.startswith(run)].set_index("quantity").value
        theirs = expected_series[(expected_series.run == run) & (expected_series.year > 1963)]
        ours = results.tables["parameters"].set_index("name")
        comparison.holds("converged", results.summaries["fit"]["converged"])
        for name, key in (("R0", "recruitment.mean"), ("q", "data.cpue.catchability")):
            comparison.close(name, ours.estimate[key], np.exp(peer[f"ln_{name}"]), relative=TOLERANCE)
            # The peer's standard errors have three figures.
            comparison.close(
                f"se of ln {name}", ours.se[key] / ours.estimate[key], peer[f"se_ln_{name}"], relative=5e-3
            )
        if run == "deviations":
            deviations = ours[ours.kind == "deviation"].estimate
            comparison.close(
                "exp(deviations)", np.exp(deviations), np.exp(peer.filter(like="[")), relative=TOLERANCE
            )
        likelihood = results.tables["likelihood"].set_index("component").value
        cpue = results.tables["observations"]
        for name, found, reference in (
            ("B0", series(results, "unfished_spawning_biomass"), peer["B0_t"]),
            ("depletion in 2020", series(results, "depletion")[-1], peer["depletion_2020"]),
            ("catch-rate likelihood", likelihood["cpue"], peer["nll_cpue"]),
            ("mature biomass", series(results, "spawning_biomass"), theirs.mature_biomass_t),
            ("exploitable biomass", series(results, "exploitable_biomass"), theirs.exploitable_biomass_t),
            ("recruits", series(results, "recruitment"), theirs.recruits),
            ("harvest rate", results.tables["catches"].rate, theirs.harvest_rate),
            ("predicted catch rate", cpue.predicted, theirs.set_index("year").predicted_cpue[cpue.year]),
        ):
            comparison.close(name, found, reference, relative=TOLERANCE)


def casal(comparison):
    comparison.section("casal-length-projection, beside CASAL")
    peer = pd.read_csv(CASES / "casal-length-projection" / "expected.csv").set_index("quantity").value
    model = instar.load_model(MODELS / "casal-length-projection.toml")
    run = model.run()
    cpue = data_tables(model, run)["observations"]
    comparison.close(
        "predicted catch rate", cpue.predicted, peer.filter(like="predicted"), relative=TOLERANCE
    )
    without_constant = run.objective() - len(cpue) * np.log(2 * np.pi) / 2
    comparison.close("objective", without_constant, peer["objective"], relative=TOLERANCE)


def west_tasmania(comparison):
    case = CASES / "abalone-west-tasmania"
    peer = pd.read_csv(case / "expected_series.csv")
    tables = {}
    for name in ("parameters", "fishery", "recruitment_multipliers"):
        table = pd.read_csv(case / f"{name}.csv").rename(columns={"block": "area"})
        tables[name] = table[table.area.isin(peer.block) & (table.get("year", 1964) > 1963)]
    tables["parameters"] = tables["parameters"].eval("maturity_scale_mm = -maturity_L50_mm / maturity_a")
    model = instar.load_model(MODELS / "abalone-west-tasmania.toml", tables)
    run = model.run()
    found, cpue = run.series(), data_tables(model, run)["observations"]
    for position, block in enumerate(model.grid.areas):
        comparison.section(f"abalone-west-tasmania, block {block}, beside aMSE")
        theirs, here = peer[peer.block == int(block)].set_index("year"), cpue[cpue.area == block]
        for name, ours, reference in (
            ("mature biomass", found["spawning_biomass"][:-1, position + 1], theirs.mature_biomass_t),
            (
                "exploitable biomass",
                found["exploitable_biomass"][:-1, position + 1],
                theirs.exploitable_biomass_t,
            ),
            ("harvest rate", run.history.rate("divers", (0,))[:-1, 0, position, 0, 0], theirs.harvest_rate),
            ("predicted catch rate", here.predicted, theirs.predicted_cpue[here.year]),
        ):
            comparison.close(name, ours, reference, relative=TOLERANCE)


def cra3(comparison, report_folder=None):
    comparison.section("rock-lobster-cra3, which has no published answer")
    results = instar.fit(instar.load_model(MODELS / "rock-lobster-cra3.toml"))
    summary, cpue = results.summaries["fit"], results.tables["observations"]
    comparison.holds("converged", summary["converged"])
    comparison.holds("positive-definite Hessian", summary["positive_definite"])
    comparison.within("largest gradient", summary["max_gradient"], 0, 1e-4)
    # It has a lesser optimum at 4544.2, with the cv of males' growth on its bound.
    comparison.within("objective, beside the lowest known", summary["objective"], 0, 4530.25)
    for area, rows in cpue[cpue.data == "cpue"].groupby("area"):
        correlation = np.corrcoef(np.log(rows.observed), np.log(rows.predicted))[0, 1]
        comparison.within(f"correlation with log catch rate, {area}", correlation, 0.8, 1)
    for finding in summary["findings"]:
        print(f"  {finding['level']}: {finding['message']}")
    if report_folder:
        print(f"  report: {instar.write_results(results, report_folder)}")


if __name__ == "__main__":
    comparison = Comparison()
    for check in (block12, casal, west_tasmania):
        check(comparison)
    cra3(comparison, *sys.argv[1:2])
    comparison.finish()
