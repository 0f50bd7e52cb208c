"""Reference points beside those of GMACS and of Breen, Starr and Bentley (2001)."""

import numpy as np
import pandas as pd
from comparison import CASES, Comparison
from make_lobster_example import EXAMPLE, PUBLISHED, SEASONS
from scipy.optimize import brentq

import instar
from instar.advice.scenarios import read_request
from instar.forecast.basis import Basis
from instar.forecast.reference_points import Label, ReferencePoints
from instar.forecast.solving import Search
from instar.gmacs.importer import convert

# GMACS's own limit uses the capture rate in one place where the death rate belongs. These use the latter.
CONSISTENT_LIMIT = {"smbkc": 129.462, "bbrkc": 5912.67}

# The base case of Table 9. The selectivity before 1993 has no bearing on the equilibrium.
NSN = {
    "recruitment.mean": 2 * np.exp(13.60),
    "population.natural_mortality": 0.119,
    "growth.increment.zero_size[male]": 83.2,
    "growth.increment.zero_size[female]": 72.6,
    "growth.increment.slope[male]": -0.094,
    "growth.increment.slope[female]": -0.178,
    "growth.moult_probability.female.spring_summer.size_50": 57.4,
    "maturation.probability.size_50": 57.8,
    "maturation.probability.width": 16.2,
    "vulnerability.autumn_winter.male": 1.0,
    "vulnerability.autumn_winter.immature_female": 0.425,
    "vulnerability.spring_summer.female": 0.735,
    "vulnerability.autumn_winter.mature_female": 0.431,
    "selectivity.left.1993-[male]": 18.1,
    "selectivity.left.1993-[female]": 77.2,
}
# Parameters, the male biennial moult size, and the ranges of U_MSY and B_MSY / B0 from an independent script.
LOBSTERS = {
    "NSN": (NSN, 162.4, (0.18, 0.28), (0.18, 0.24)),
    "CRA 4/5": (PUBLISHED, 213.1, (0.27, 0.42), (0.15, 0.20)),
}
IN_THE_PAPER = {"NSN": (0.208, 0.217), "CRA 4/5": (0.330, 0.201)}
WINTER_SHARES = (0.58, 0.71)


def crab(comparison, case):
    comparison.section(f"{case}, refitted from GMACS's files")
    results = instar.project(instar.fit(convert(CASES / case / "gmacs").model), {"draws": 100})
    comparison.holds("the fit converged", results.summaries["project"]["converged"])
    ours = results.tables["reference_points"].query("fleet == 'all' and season == 'all'")
    ours = ours.set_index(["point", "quantity"])
    theirs = pd.read_csv(CASES / case / "expected" / "reference_points.csv")
    theirs = theirs.drop_duplicates("quantity").set_index("quantity")
    biomass, rate = ("b35", "f35") if case == "bbrkc" else ("bmsy_proxy", "fmsy_proxy")
    pairs = {
        biomass: ("target", "biomass"),
        rate: ("target", "rate"),
        "unfished_mmb": ("unfished", "biomass"),
        "f_ofl": ("overfishing_limit", "rate"),
        "projected_mmb_over_bmsy": ("overfishing_limit", "biomass_over_target"),
    }
    for name, at in pairs.items():
        comparison.close(name, ours.at[at, "estimate"], theirs.at[name, "estimate"], relative=5e-3)
    limit = ours.loc["overfishing_limit", "catch"]
    comparison.close(
        "overfishing limit (consistent value)", limit["estimate"], CONSISTENT_LIMIT[case], relative=5e-3
    )
    for name, at in (pairs | {"ofl": ("overfishing_limit", "catch")}).items():
        if (se := theirs.at[name, "standard_error"]) > 0:
            comparison.close(f"SE of {name}", ours.at[at, "se"], se, relative=0.05)


def lobster_model(male_moult, shrinkage):
    """The example with one fleet. Biomass is all above the size limit when autumn-winter fishing starts."""
    above_limit = {"male": [0] * 12 + [1] * 19, "female": [0] * 15 + [1] * 16}
    changes = {
        "data": {},
        "advice": {"biomass": "recruited", "exploited_biomass": "recruited"},
        "fleets.illegal": None,
        "fleets.legal.catch": None,
        "fleets.legal.rate": 0.1,
        "growth.shrinkage": shrinkage,
        "growth.moult_probability.male.autumn_winter.size_50": male_moult,
        "quantities": {"recruited": {"at": "before fishing", "times": above_limit}},
    }
    return instar.load_model(EXAMPLE).changed(changes)


def lobster_msy(model, values, winter_share):
    """U_MSY and B_MSY / B0 when that share of the MSY is caught in autumn-winter."""

    def points(rate_share):
        plan = read_request(
            model, {"season_share": {SEASONS[0]: rate_share, SEASONS[1]: 1 - rate_share}}
        ).plan
        theta = model.parameters.theta(values)
        basis = Basis(plan, model.engine.run(theta))
        return dict(ReferencePoints(basis, basis.outlook(theta), Search()).equilibrium_rows("msy"))

    def excess(rate_share):
        found = points(rate_share)
        return found[Label("msy", "yield", season=SEASONS[0])] / found[Label("msy", "yield")] - winter_share

    found = points(brentq(excess, 0.5, 0.95, xtol=1e-3))
    return found[Label("msy", "exploitation_rate")], found[Label("msy", "depletion")]


def lobster(comparison, stock):
    """The paper's seasonal split is lost. The middle of its likely range is checked; the ends are shown."""
    values, male_moult, rates, depletions = LOBSTERS[stock]
    comparison.section(f"Rock lobster, {stock}, at the published estimates")
    found, ends = [], []
    for shrinkage in ("none", "allowed"):
        model = lobster_model(male_moult, shrinkage)
        rate, depletion = lobster_msy(model, values, float(np.mean(WINTER_SHARES)))
        comparison.within(f"U_MSY, shrinkage {shrinkage}", rate, *rates)
        comparison.within(f"B_MSY / B0, shrinkage {shrinkage}", depletion, *depletions)
        found.append((rate, depletion))
        ends += [lobster_msy(model, values, share) for share in WINTER_SHARES]
    # The paper does not say whether lobsters shrink, so the nearer of the two readings is judged.
    for name, ours, theirs in zip(
        ("U_MSY", "B_MSY / B0"), np.transpose(found), IN_THE_PAPER[stock], strict=True
    ):
        comparison.close(f"{name} against the paper", ours[abs(ours - theirs).argmin()], theirs, relative=0.1)
    for name, ours, theirs in zip(
        ("U_MSY", "B_MSY / B0"), np.transpose(ends), (rates, depletions), strict=True
    ):
        print(f"  {name} at the ends: {min(ours):.3f} to {max(ours):.3f}, beside {theirs[0]} to {theirs[1]}")


def main():
    comparison = Comparison()
    for stock in LOBSTERS:
        lobster(comparison, stock)
    for case in CONSISTENT_LIMIT:
        crab(comparison, case)
    comparison.finish()


if __name__ == "__main__":
    main()
