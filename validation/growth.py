"""Growth from tags, and maturity, beside other programs' answers: `python validation/growth.py`."""

import pandas as pd
from comparison import CASES, Comparison

import instar

OUR_NAMES = {
    "galpha": "increment_1",
    "gbeta": "increment_2",
    "Linf": "asymptotic_size",
    "K": "k",
    "s": "sd",
    "sigma": "sd",
    "nu": "cv",
    "u": "amplitude",
    "w": "peak",
    "m": "bias",
    "p": "outliers",
    "max_increment": "maximum",
    "L50": "size_50",
    "a": "intercept",
    "b": "slope",
}
VARIABLE = {"variability": True, "negative_mean": 1.0}
FULL = VARIABLE | {"seasonal": True, "bias": True, "outliers": True}
GROWTH = [
    ("abalone-black-island-tags", "Fabens", {"curve": "von_bertalanffy"}),
    ("abalone-black-island-tags", "inverse logistic", {"curve": "inverse_logistic"}),
    ("bonito-tag-growth", "constant sd", {"sizes": (35, 55)}),
    ("bonito-tag-growth", "growth variability", {"sizes": (35, 55)} | VARIABLE),
    ("bonito-tag-growth", "full", {"sizes": (35, 55)} | FULL),
    ("clam-tag-growth", "von Bertalanffy", {"sizes": (50, 80)}),
    ("clam-tag-growth", "asymptotic", {"sizes": (50, 80), "transition_size": 80}),
    *(
        ("rock-lobster-cra3", f"{sex}; {words}", {"sizes": (50, 60), "where": {"sex": sex}} | options)
        for sex in ("male", "female")
        for words, options in (("constant sd", {}), ("growth variability", VARIABLE))
    ),
]


def compare(comparison, case, settings, results, totals):
    comparison.section(f"{case}: {settings}")
    peer = pd.read_csv(CASES / case / "expected.csv")
    ours = results.tables["parameters"].set_index("name")
    for name, value in peer[peer.settings.str.startswith(settings)].set_index("quantity").value.items():
        own = OUR_NAMES.get(name.removeprefix("se_"), name)
        if name in totals:
            comparison.close(name, totals[name], value, relative=1e-6)
        elif name == "L95_minus_L50":
            comparison.close(name, ours.estimate["size_95"] - ours.estimate["size_50"], value, relative=1e-3)
        elif not name.startswith("se_"):
            comparison.close(name, ours.estimate[own], value, relative=1e-3)
        elif settings != "full":
            # In the full fit, the peer's errors ignore that p is on its bound; ours treat it as fixed there.
            comparison.close(name, ours.se[own], value, relative=1e-2)


def growth(comparison):
    for case, settings, options in GROWTH:
        results = instar.fit_growth(CASES / case / "tags.csv", **options)
        summary = results.summaries["growth"]
        compare(comparison, case, settings, results, {"neg_log_lik": summary["negative_log_likelihood"]})
        comparison.holds("converged", summary["converged"])
        warned = any("K is negative" in finding["message"] for finding in summary["findings"])
        comparison.holds("warns just if K is negative", warned == ((case, settings) == GROWTH[2][:2]))


def maturity(comparison):
    for settings, where in (("both sites", {}), ("site 1", {"site": "1"}), ("site 2", {"site": "2"})):
        results = instar.fit_maturity(CASES / "abalone-maturity" / "maturity.csv", where=where)
        summary = results.summaries["maturity"]
        totals = {"deviance": summary["deviance"]["all"], "n": summary["records"]}
        compare(comparison, "abalone-maturity", settings, results, totals)


if __name__ == "__main__":
    comparison = Comparison()
    growth(comparison)
    maturity(comparison)
    comparison.finish()
