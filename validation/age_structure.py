"""The age-structured examples beside their papers: `python validation/age_structure.py [PART ...]`.

The parts are morwong, jones and scallop. `rebuild` instead writes the scallop example's simulated tables.
"""

import sys

import morwong_by_loop
import numpy as np
import pandas as pd
from comparison import Comparison

import instar
from instar.examples import example_folder
from instar.inputs.documents import read_toml
from instar.studies.simtest.running import prepare

MORWONG, BIAS = example_folder("banded-morwong"), example_folder("equilibrium-bias")
MORTALITY, TRUE_MORTALITY = "population.natural_mortality", 0.31
EMPTY = np.nan
TABLE_1 = pd.DataFrame(  # Haddon and others (2005)
    [
        [EMPTY, EMPTY, EMPTY, EMPTY, 0.484, 0.532, 0.593],
        [EMPTY, EMPTY, EMPTY, 0.480, 0.543, 0.566, 0.599],
        [EMPTY, 0.410, 0.469, 0.533, 0.563, 0.580, 0.602],
        [0.386, 0.460, 0.507, 0.555, 0.577, 0.588, 0.604],
        [0.459, 0.509, 0.539, 0.571, 0.587, 0.594, 0.604],
        [0.517, 0.545, 0.563, 0.583, 0.593, 0.598, 0.606],
        [0.557, 0.573, 0.581, 0.593, 0.599, 0.602, 0.606],
    ],
    index=[0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8],
    columns=[0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 1.0],
)
MONTHS = tuple(range(12))
CONVENTIONS = {
    "one sample a year": {"seasons.1.repeat": 1, "parameters.per_month": 1},
    "selectivity by whole age": {"fleets.trawl.selectivity.of": [1, 2, 3, 4, 5, 6, 7]},
}
TABLE_3 = {"equilibrium": 0.29, "six_years": 0.67, "base": 1.34}  # Ernst and Valero (2005)


def morwong(comparison):
    results = instar.sweep(MORWONG)
    grid = results.tables["sweep_grid"].query("unfished_biomass == 1200")
    ours = grid.pivot(index="fished_share", columns="mobility", values="female_share")
    ours = ours.loc[TABLE_1.index, TABLE_1.columns]
    print("\nTable 1, ours (theirs): female share of the catch, by fished share and mobility")
    ours_text, theirs_text = (each.map("{:.3f}".format).replace("nan", "-") for each in (ours, TABLE_1))
    print((ours_text + " (" + theirs_text + ")").to_string())
    both = (ours.notna() & TABLE_1.notna()).to_numpy()
    pairs = ours.to_numpy()[both], TABLE_1.to_numpy()[both]
    print(f"Ours less theirs: {np.subtract(*pairs).min():.3f} to {np.subtract(*pairs).max():.3f}.")
    print(f"Correlation: {np.corrcoef(*pairs)[0, 1]:.3f}.")
    print(
        f"Cells that agree on whether the catch can be taken: {(ours.isna() == TABLE_1.isna()).sum().sum()} of 49."
    )
    series = results.tables["sweep_series"].query(
        "point == 'published' and quantity == 'exploitable_biomass'"
    )
    biomass = series.pivot(index="area", columns="year", values="value")
    print(f"\nFig. 6: exploitable biomass (t)\n{biomass.round().to_string()}")
    shares = results.tables["sweep_series"].query(
        "point == 'published' and area == 'all' and quantity != 'exploitable_biomass' and year in (1, 13)"
    )
    print(f"\nThe catch there\n{shares.pivot(index='quantity', columns='year', values='value').round(3)}")
    crossings = instar.sweep(MORWONG / "crossing.toml").tables["sweep_crossings"]
    print(f"\nCrossings for simulated targets\n{crossings.round(4).to_string(index=False)}")

    comparison.section("Banded morwong, with assumed growth, selectivity, steepness and catches")
    comparison.close("Table 1", *pairs, absolute=0.05)
    comparison.holds(
        "share rises with mobility and fished share",
        not any((ours.diff(axis=a) < 0).any().any() for a in (0, 1)),
    )
    comparison.holds("our empty cells are empty in theirs", (TABLE_1.isna() | ours.notna()).all().all())
    comparison.holds("the contours of 50% and 30% cross", results.summaries["sweep"]["crossings"])
    fished, refuge = biomass.loc["fished"], biomass.loc["refuge"]
    comparison.within("Fig. 6: fished area, year 13 / year 8", fished[13] / fished[8], 0.9, 1.1)
    comparison.within("Fig. 6: refuge, year 4 / year 1", refuge[4] / refuge[1], 0.98, 1)
    comparison.holds("Fig. 6: the refuge falls from year 5 on", (refuge.diff().loc[5:] < 0).all())

    comparison.section("The same stock in plain loops, with SciPy's root finders")
    cells = grid.dropna(subset="female_share")
    by_loop = [
        morwong_by_loop.catch_shares(*cell, 1200) for cell in cells[["mobility", "fished_share"]].values
    ]
    comparison.close(
        "shares of the catch", cells[["female_share", "females_15_and_over"]], by_loop, absolute=1e-6
    )
    targets = morwong_by_loop.catch_shares(0.1575, 0.34, 1200)
    by_loop = [morwong_by_loop.crossing(targets, biomass) for biomass in (1000, 1200, 1500)]
    comparison.close("crossings", crossings[["mobility", "fished_share"]], by_loop, absolute=1e-3)


def jones_at_equilibrium(changes):
    study = read_toml(BIAS / "study.toml")
    study["operating_model"] = {"model": str(BIAS / "squat_lobster.toml"), "changes": changes}
    results = instar.simtest(
        study, scenarios=["base"], estimators=["known_terminal"], replicates=1, workers=1
    )
    return results.tables["simtest_errors_by_year"]["median"].mean()


def jones(comparison):
    table = instar.simtest(BIAS, workers=1).tables["simtest_errors_by_year"]
    median = table.pivot_table(index=["estimator", "scenario"], columns="year", values="median", sort=False)
    print(f"\nMedian error (%) of Jones' mean numbers\n{median[[1, 5, 10, 15, 19, 20]].round(1).to_string()}")
    print("At equilibrium, under other conventions. The paper has -21%.")
    for convention, changes in CONVENTIONS.items():
        print(f"  {convention}: {jones_at_equilibrium(changes):.1f}%")
    history = instar.load_model(BIAS / "squat_lobster.toml").run().history
    level, mean_numbers = (
        median.loc["known_terminal", "base"].mean(),
        history.exposed(MONTHS)[0].mean(0).sum(),
    )
    print(
        f"  against numbers at the start: {(100 + level) * mean_numbers / history.start[0].sum() - 100:.1f}%"
    )
    comparison.section("Squat lobster at equilibrium")
    comparison.close("error of Jones' estimate (%)", level, -21, absolute=5)
    for estimator in ("known_terminal", "fixed_terminal"):
        errors = median.loc[estimator]
        level = errors.loc["base"].mean()
        comparison.section(f"Squat lobster, {estimator}: points of error above scenario A")
        comparison.within("A: range over the years", np.ptp(errors.loc["base"]), 0, 0.01)
        comparison.within("B: mean over the years", errors.loc["B"].mean() - level, -5, 5)
        for name in "CE":
            comparison.within(
                f"{name}: F rising, years 5 to 20, least", errors.loc[name, 5:].min() - level, 0, np.inf
            )
        for name in "DF":
            comparison.within(f"{name}: F rising, year 10", errors.loc[name, 10] - level, 0, np.inf)
            comparison.within(f"{name}: F falling, year 19", errors.loc[name, 19] - level, -np.inf, 0)


def catch_curve_by_last_year():
    """M from lengths without error, pooled from 1995 to each later year, with one growth curve."""
    study = read_toml(BIAS / "scallop_study.toml") | {"error": False}
    study["operating_model"] = {
        "model": str(BIAS / "scallop_truth.toml"),
        "changes": {"population.ages.length.k": 0.4},
    }
    study["scenarios"] = {
        str(year): {"sampling.lengths.sample_size": {f"1995-{year}": 300}} for year in range(1995, 2001)
    }
    results = instar.simtest(
        study, scenarios=list(study["scenarios"]), estimators=["catch_curve"], replicates=1, workers=1
    )
    return TRUE_MORTALITY * (1 + results.tables["simtest_parameters"].set_index("scenario")["median"] / 100)


def scallop(comparison):
    fit = instar.fit(instar.load_model(BIAS / "scallop.toml"))
    found = fit.tables["parameters"].set_index("name").loc[MORTALITY]
    print(
        f"\nThe example's fit: M = {found.estimate:.3f}, se {found.se:.3f}. The paper: 0.31 (0.21 to 0.42)."
    )
    results = instar.simtest(BIAS / "scallop_study.toml", workers=1)
    table = (
        results.tables["simtest_parameters"].query("name == @MORTALITY").set_index(["estimator", "scenario"])
    )
    estimates = (TRUE_MORTALITY * (1 + table[["median", "lower", "upper"]] / 100)).sort_index()
    papers = [TABLE_3.get(name, EMPTY) if kind == "catch_curve" else EMPTY for kind, name in estimates.index]
    print(f"\nM: median and 90% range\n{estimates.assign(paper=papers).round(3).to_string()}")
    print(results.tables["simtest_fits"].to_string(index=False))
    print(f"\nCatch curve, by the last year pooled\n{catch_curve_by_last_year().round(2).to_string()}")
    comparison.section("Scallop, with assumed growth and recruitment")
    comparison.holds("the example's fit converges", fit.summaries["fit"]["converged"])
    comparison.within(
        "its M, in standard errors from the truth", (found.estimate - TRUE_MORTALITY) / found.se, -2, 2
    )
    curve = estimates.loc["catch_curve", "median"]
    comparison.within("catch curve at equilibrium", curve["equilibrium"], 0.22, 0.37)
    for name in ("six_years", "one_growth_curve", "base"):
        comparison.within(f"catch curve, {name}", curve[name], 0.42, np.inf)
    for name, median in estimates.loc["integrated", "median"].items():
        comparison.within(f"integrated, {name}", median, 0.21, 0.42)


def rebuild():
    study = BIAS / "scallop_study.toml"
    scenario = prepare(study, scenarios=["base"], estimators=["catch_curve"]).scenarios[0]
    seed, grid = np.random.SeedSequence(read_toml(study).get("seed", 1)), scenario.operating.grid
    samples = scenario.data(scenario.operating.draw(seed), seed).samples
    year, season = np.nonzero(samples["survey"].seen[..., 0])
    months = pd.DataFrame({"year": grid.years[year], "season": season + 1})
    survey = months.assign(value=(samples["survey"].value[year, season, 0] / 1e6).round(1))
    bins = [f"{edge:g}" for edge in scenario.operating.design.plans["lengths"].edges[:-1]]
    lengths = months.join(
        pd.DataFrame(samples["lengths"].counts[year, season, 0, 0].astype(int), columns=bins)
    )
    for name, table in (("survey", survey), ("lengths", lengths)):
        table.to_csv(BIAS / f"simulated_{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    if sys.argv[1:] == ["rebuild"]:
        rebuild()
    else:
        parts, comparison = {each.__name__: each for each in (morwong, jones, scallop)}, Comparison()
        for part in sys.argv[1:] or parts:
            parts[part](comparison)
        comparison.finish()
