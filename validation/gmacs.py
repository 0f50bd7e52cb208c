"""Published GMACS assessments, imported and fitted from their control files.

Run: python validation/gmacs.py [smbkc] [bbrkc] [st-matthew-2024] [snow] [golden-west] [golden-two-sex]
[golden-east-2026]
"""

import sys

import numpy as np
import pandas as pd
from comparison import CASES, Comparison

from instar import fit
from instar.gmacs.importer import convert
from instar.gmacs.translation.draft import INITIAL_SIZES
from instar.gmacs_check import likelihood
from instar.gmacs_check.check import ADVICE_TOLERANCE, LIKELIHOOD_TOLERANCE, OVERFISHING_LIMIT, check_import
from instar.gmacs_check.stored_run import has_stored_run, read_stored_run

MORE = ("st-matthew-2024", "snow", "golden-west", "golden-two-sex", "golden-east-2026")
# The names of the stored tables' components, where ours differ.
OUR_NAMES = {
    "recruitment_deviations": likelihood.RECRUITMENT,
    "sex_ratio_deviations": likelihood.SEX_RATIOS,
    "overall_sex_ratio_penalty": likelihood.PENALTIES[7],
    "initial_numbers_penalty": likelihood.PENALTIES[INITIAL_SIZES],
    "mean_f_deviation_penalty": likelihood.PENALTIES[1],
}


def components_at_the_mode(imported, results):
    estimate = results.arrays["estimate"]
    found = likelihood.components(
        imported, dict(zip(estimate["parameter"].values, estimate.values, strict=True))
    )
    return found | {"total": sum(found.values())}


def mature_biomass(results):
    return results.tables["quantities"].query("quantity == 'spawning_biomass'").set_index("year").estimate


def reference_components(expected):
    rows = pd.read_csv(expected / "likelihood.csv")
    names = rows.component + rows.series.map(lambda series: "" if np.isnan(series) else f" {series:.0f}")
    return dict(zip(names, rows.weighted_value, strict=True))


def compare(comparison, case):
    expected, imported = CASES / case / "expected", convert(CASES / case / "gmacs")
    results = fit(imported.model)
    comparison.section(imported.model.name)
    comparison.holds("converged", results.summaries["fit"]["converged"])
    ours = results.tables["quantities"].query("quantity == 'mature_male_biomass'").set_index("year")
    theirs = pd.read_csv(expected / "mature_male_biomass.csv", index_col="year")
    ours = ours.loc[theirs.index]
    comparison.close("mature male biomass", ours.estimate, theirs.mmb, relative=1e-3)
    comparison.close("its standard error", ours.se, theirs.mmb * theirs.se_log_mmb, relative=2e-2)
    found = components_at_the_mode(imported, results)
    for name, value in reference_components(expected).items():
        ours = found.get(OUR_NAMES.get(name, name.removeprefix("size_")), 0.0)
        comparison.close(name.replace("_", " "), ours, value, absolute=1e-2)


def golden_west_limits(stored):
    """Baranov's catch at GMACS's own F, with the stock dwindling at the death rate and at the capture rate."""
    draft, history = stored.imported.draft, stored.imported.model.run().history
    rates, first_year = (
        history.rates.in_years(len(draft.size.years) - 1),
        draft.assessment.projection.years.selectivity[0],
    )
    mortality = draft.base_mortality * draft.data.season_shares[-1]
    numbers = history.start[-1].ravel() * np.exp(-mortality[:2].sum())
    directed, bycatch = (stored.output.value(f"fofl({fleet})") for fleet in (1, 2))
    gear = rates.fleets["directed_fishery"]
    caught, kept = (directed * np.ravel(gear.share(part))[-len(numbers) :] for part in ("total", "retained"))
    bycatch_deaths = np.mean(
        [row.discard_mortality for row in draft.data.catches[2] if row.year >= first_year]
    )
    dead = kept + draft.data.catches[0][-1].discard_mortality * (caught - kept) + bycatch * bycatch_deaths
    biomass = numbers * np.ravel(rates.weight)[-len(numbers) :]
    totals = (dead + mortality[2], caught + bycatch + mortality[2])
    return [np.sum(biomass * dead * -np.expm1(-total) / total) for total in totals]


def compare_with_stored_run(comparison, case):
    folder = CASES / "more-crab" / case
    imported = convert(folder)
    results = fit(imported.model)
    comparison.section(f"{case} (GMACS {imported.draft.assessment.layout})")
    comparison.holds("converged", results.summaries["fit"]["converged"])
    if not has_stored_run(folder):
        return
    check, stored = check_import(folder), read_stored_run(folder)
    for name, pairs, tolerance in (
        ("likelihood components", check.likelihood, {"absolute": LIKELIHOOD_TOLERANCE}),
        ("mature biomass", check.biomass, {"relative": 1e-3}),
        *((pair.name, [pair], {"relative": ADVICE_TOLERANCE}) for pair in check.reference_points),
    ):
        if pairs:
            ours, theirs = np.array([(pair.instar, pair.gmacs) for pair in pairs]).T
            comparison.close(f"at GMACS's parameters: {name}", ours, theirs, **tolerance)
    if case == "golden-west":
        (limit,) = (pair for pair in check.reference_points if pair.name == OVERFISHING_LIMIT)
        by_deaths, by_captures = golden_west_limits(stored)
        comparison.close("that limit by hand, from the death rate", limit.instar, by_deaths, relative=1e-6)
        comparison.close("and from the capture rate, as GMACS", by_captures, limit.gmacs, relative=1e-6)
    total = components_at_the_mode(imported, results)["total"]
    comparison.close(
        "objective, fitted from the control file", total, stored.objective, absolute=LIKELIHOOD_TOLERANCE
    )
    # If that fit found another minimum, GMACS's should still be one: a fit that starts there stays there.
    if abs(total - stored.objective) > LIKELIHOOD_TOLERANCE:
        results = fit(stored.imported.model)
        comparison.holds("converged from GMACS's estimates", results.summaries["fit"]["converged"])
        total = components_at_the_mode(stored.imported, results)["total"]
        comparison.close(
            "objective, fitted from those", total, stored.objective, absolute=LIKELIHOOD_TOLERANCE
        )
    theirs = stored.imported.model.run().series()["spawning_biomass"][:-1, 0]
    comparison.close("its mature biomass", mature_biomass(results), theirs, relative=1e-3)


if __name__ == "__main__":
    comparison = Comparison()
    for case in sys.argv[1:] or ("smbkc", "bbrkc", *MORE):
        (compare_with_stored_run if case in MORE else compare)(comparison, case)
    comparison.finish()
