"""St Matthew blue king crab and Bristol Bay red king crab, imported and fitted from their control files.

Run: python validation/gmacs.py [smbkc] [bbrkc]
"""

import math
import sys

import numpy as np
import pandas as pd
from comparison import CASES, Comparison

from instar import fit
from instar.gmacs.importer import convert

HALF_LN_2PI = 0.5 * math.log(2 * math.pi)
# GMACS writes these on their natural scale and estimates their logarithms.
LOGGED = ("log_selectivity", "log_retention", "log_extra_cv")
# The rest of GMACS's objective, by the start of our own names for it.
OTHERS = {
    "recruitment_deviations": "recruitment.deviations",
    "sex_ratio_deviations": "recruitment.male_share",
    "overall_sex_ratio_penalty": "overall_sex_ratio",
    "initial_numbers_penalty": "initial_numbers",
    "mean_f_deviation_penalty": "mean_",
}


def uniform_priors(expected):
    """GMACS adds ln(upper − lower) for each estimate with a uniform prior. Instar adds nothing."""
    rows = pd.read_csv(expected / "parameters.csv").query("estimated and prior == 'uniform'")
    bounds = rows[["lower", "upper"]].to_numpy()
    bounds = np.where(rows.parameter.str.startswith(LOGGED).to_numpy()[:, None], np.exp(bounds), bounds)
    return np.log(np.diff(bounds)).sum()


def components(model, costs, expected):
    """Our objective in GMACS's components and with its constants. `costs` is keyed by (kind, name).

    GMACS leaves ½ ln 2π out of each index value and each bin of a composition.
    """
    found, constants, numbers = {}, 0, dict.fromkeys(("catch", "index", "size_composition"), 0)
    for name, dataset in model.datasets.items():
        component = {"effort": "catch", "composition": "size_composition"}.get(dataset.type, dataset.type)
        numbers[component] += dataset.type != "effort"  # It belongs to the catch series before it.
        terms = len(dataset.years) if dataset.reported is None else dataset.reported.sum()
        key = f"{component} {numbers[component]}"
        constant = 0 if component == "catch" else -HALF_LN_2PI * terms
        found[key] = found.get(key, 0) + costs["data", name] + constant
        constants += constant
    for component, start in OTHERS.items():
        ours = [cost for (kind, name), cost in costs.items() if kind != "data" and name.startswith(start)]
        found[component] = sum(ours)
    found["priors"] = sum(cost for (kind, _), cost in costs.items() if kind == "prior") + uniform_priors(
        expected
    )
    found["total"] = sum(costs.values()) + constants + uniform_priors(expected)
    return found


def reference_components(expected):
    rows = pd.read_csv(expected / "likelihood.csv")
    names = rows.component + rows.series.map(lambda series: "" if np.isnan(series) else f" {series:.0f}")
    return dict(zip(names, rows.weighted_value, strict=True))


def compare(comparison, case):
    expected, model = CASES / case / "expected", convert(CASES / case / "gmacs").model
    results = fit(model)
    comparison.section(model.name)
    comparison.holds("converged", results.summaries["fit"]["converged"])
    ours = results.tables["quantities"].query("quantity == 'mature_male_biomass'").set_index("year")
    theirs = pd.read_csv(expected / "mature_male_biomass.csv", index_col="year")
    ours = ours.loc[theirs.index]
    comparison.close("mature male biomass", ours.estimate, theirs.mmb, relative=1e-3)
    comparison.close("its standard error", ours.se, theirs.mmb * theirs.se_log_mmb, relative=2e-2)
    costs = results.tables["likelihood"].set_index(["kind", "component"]).value.to_dict()
    found = components(model, costs, expected)
    for name, value in reference_components(expected).items():
        comparison.close(name.replace("_", " "), found[name], value, absolute=1e-2)


if __name__ == "__main__":
    comparison = Comparison()
    for case in sys.argv[1:] or ("smbkc", "bbrkc"):
        compare(comparison, case)
    comparison.finish()
