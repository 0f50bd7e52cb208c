"""Catch-survey analysis and the length methods beside published and peer figures. Exits 1 on a miss.

Table 3 of Collie, DeLong and Kruse is random and rests on unstated details, so it is shown and not judged.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from comparison import CASES, Comparison

from instar.data_poor.csa import catch_survey_analysis
from instar.data_poor.lengths import length_analysis

# What is compared, ours, the reference, and either a relative or an absolute tolerance.
Check = tuple[str, Any, Any, float, float]

MOULT_PROBABILITY = {"st_matthew": 0.63, "pribilof": 0.75}
BASELINE = {"first_year": 1980, "last_year": 1997}
RECOMPUTED = [
    ("st_matthew", {"stages": 3}, {"q": 1.1699, "theta": 0.6039, "ssq": 10.8822, "df": 48}),
    ("st_matthew", {"stages": 2}, {"q": 1.2794, "ssq": 4.6044, "df": 24}),
    ("st_matthew", BASELINE, {"q": 1.1043, "theta": 0.5163, "ssq": 4.0610, "df": 32}),
    ("pribilof", {"stages": 3}, {"q": 0.9849, "theta": 0.8126, "ssq": 46.9243, "df": 54}),
    ("pribilof", {"stages": 2}, {"q": 1.1313, "ssq": 5.4402, "df": 27}),
    ("pribilof", BASELINE, {"q": 1.335}),
    ("pribilof", {"offset": 0.1}, {"residual_sd": 0.450}),
    ("pribilof", {"offset": 0.01}, {"residual_sd": 0.686}),
    ("pribilof", {"offset": 0.001}, {"residual_sd": 0.932}),
    ("pribilof", {"offset": 0.0001}, {"residual_sd": 1.196}),
]
TABLE_2 = {"correlation": [0.702, 0.588, 0.613], "lagged correlation": [-0.585, -0.407, -0.380]}
# For two and then three stages, in the order of the scenarios.
TABLE_3 = {
    "q_bias": "-0.01 -0.01 -0.02 -0.02 -0.02 -0.06 -0.08 -0.10 0.01 0.07 -0.01 -0.02 "
    "-0.03 -0.06 -0.10 -0.14 -0.04 -0.09 -0.15 -0.21 0.00 0.05 -0.03 0.00",
    "q_sd": "0.11 0.18 0.25 0.31 0.11 0.17 0.23 0.29 0.04 0.14 0.12 0.11 "
    "0.11 0.18 0.24 0.30 0.11 0.18 0.23 0.29 0.04 0.14 0.12 0.04",
    "legal_bias_percent": "-0.6 -2.2 -4.9 -9.0 0.7 0.8 -0.9 -4.3 -0.3 -3.2 -0.1 0.6 "
    "0.3 -0.2 -2.5 -6.4 1.4 2.4 1.1 -2.2 -0.3 -5.2 0.5 1.3",
    "legal_absolute_bias_percent": "0.7 2.5 5.3 9.7 0.6 1.4 2.8 6.1 0.4 3.2 0.4 0.5 "
    "0.2 0.8 2.8 6.3 1.2 2.4 4.5 7.0 0.4 5.2 0.6 1.3",
    "legal_cv_percent": "15.29 26.72 38.36 51.02 14.71 25.66 37.96 50.93 11.00 46.69 19.56 19.28 "
    "13.22 24.06 37.35 54.94 13.42 24.66 39.37 59.55 12.83 58.94 19.23 19.41",
    "converged": "999 998 995 995 1000 999 997 979 988 989 998 1000 "
    "999 1000 998 983 1000 1000 995 985 983 931 993 995",
}


def crab(stock: str, **options: Any) -> Any:
    table = CASES / "blue-king-crab-csa" / f"{stock}.csv"
    return catch_survey_analysis(
        table, natural_mortality=0.3, moult_probability=MOULT_PROBABILITY[stock], **options
    )


def expected(case: str, setting: str) -> dict[str, np.ndarray]:
    """A case's figures under one setting, with those that differ only by a bracket as one array."""
    table = pd.read_csv(CASES / case / "expected.csv")
    table = table[table["settings"].str.contains(setting)]
    return {
        name: rows["value"].to_numpy()
        for name, rows in table.groupby(table["quantity"].str.split("[").str[0])
    }


def series(results: Any, name: str) -> np.ndarray:
    table = results.tables["quantities"]
    return table["estimate"][table["quantity"] == name].to_numpy()


def blue_king_crab() -> Iterator[Check]:
    for stock, options, figures in RECOMPUTED:
        summary = crab(stock, **options).summaries["csa"]
        label = " ".join(f"{name}={value}" for name, value in options.items())
        yield from (
            (f"{stock} {label}: {name}", summary[name], value, 1e-3, 0) for name, value in figures.items()
        )
    yield "st_matthew: se of q", crab("st_matthew").summaries["csa"]["q_se"], 0.157, 0, 0.0005
    for stock in MOULT_PROBABILITY:
        results = crab(stock)
        published = pd.read_csv(CASES / "blue-king-crab-csa" / f"{stock}.csv")[
            "published_mature_harvest_rate"
        ]
        ratio = series(results, "catch") / series(results, "mature")
        yield f"{stock}: catch / mature abundance", ratio[:-1], published.to_numpy()[:-1], 0, 0.001
    tests = crab("st_matthew", **BASELINE).tables["csa_residual_tests"]
    for test, published in TABLE_2.items():
        yield f"st_matthew Table 2: {test}", tests["statistic"][tests["test"] == test], published, 0, 0.005


def northern_shrimp() -> Iterator[Check]:
    table = CASES / "northern-shrimp-csa" / "survey_catch.csv"
    results = catch_survey_analysis(
        table, natural_mortality=0.25, catch_timing=0.5, recruit_catchability=0.9, offset=0
    )
    ours = {"q": results.summaries["csa"]["q"], "sum_of_squares": results.summaries["csa"]["ssq"]}
    ours |= {"recruits": series(results, "recruits")[:-1], "post_recruits": series(results, "post_recruits")}
    ours["F"] = series(results, "fishing_mortality")[:-1]
    for name, values in expected("northern-shrimp-csa", "^converged").items():
        yield f"shrimp: {name}", ours[name], values, 1e-3, 0


def goatfish() -> Iterator[Check]:
    case, growth = "goatfish-catch-curve", {"linf": 23.1, "k": 0.59}
    table = CASES / case / "length_frequency.csv"
    keys = {"Z": "z", "se_Z": "regression_se", "Z_lower95": "z_lower", "Z_upper95": "z_upper"}
    runs = [("beverton-holt", "Beverton-Holt", {"full_size": 13})]
    for first in (13, 14):
        for method, theirs in {"catch-curve": "length-converted", "cumulative": "cumulative"}.items():
            runs.append((method, f"{theirs}.*edge {first}", {"classes": (first, first + 6)}))
    for method, setting, options in runs:
        summary = length_analysis(method, table, **growth, **options).summaries["lengths"]
        for name, value in expected(case, setting).items():
            yield (
                f"goatfish {method} {[*options.values()][-1]}: {name}",
                summary[keys.get(name, name)],
                value,
                1e-6,
                0,
            )


def pinfish() -> Iterator[Check]:
    case, keys = "pinfish-beverton-holt", {"Z": "z", "bootstrap_se_Z": "z_se"}
    for size in (120, 150):
        results = length_analysis(
            "beverton-holt", CASES / case / "lengths.csv", linf=219.9, k=0.33, full_size=size
        )
        for name, value in expected(case, f"Lc={size}").items():
            tolerance = 0.05 if name == "bootstrap_se_Z" else 1e-6
            yield (
                f"pinfish {size}: {name}",
                results.summaries["lengths"][keys.get(name, name)],
                value,
                tolerance,
                0,
            )


def hake() -> Iterator[Check]:
    case = "hake-length-cohort"
    options = {"linf": 130, "k": 0.1, "natural_mortality": 0.28, "terminal_exploitation": 0.5}
    keys = {
        "N_thousands": "numbers",
        "F": "f",
        "mean_N_thousands": "mean_numbers",
        "mean_biomass_t": "mean_biomass",
    }
    for form in ("jones", "exact"):
        table = CASES / case / "catch_at_length.csv"
        results = length_analysis("cohort", table, exact=form == "exact", length_weight=(1e-5, 3), **options)
        for name, values in expected(case, f"^{form}").items():
            # The peer solves the exact form loosely, to about 1e-4 in F.
            tolerances = (1e-6, 0) if form == "jones" else (0, 1e-4) if name == "F" else (1e-3, 0)
            yield f"hake {form}: {name}", results.tables["lengths_classes"][keys[name]], values, *tolerances


def print_table_3() -> None:
    ours = crab("st_matthew", monte_carlo=1000, **BASELINE).tables["csa_monte_carlo"]
    shown = ours[["stages", "observation_sd", "correlation", "process_sd", "catch_cut"]].copy()
    for name, published in TABLE_3.items():
        digits = 0 if name == "converged" else 2 if name.startswith("q") else 1
        pairs = zip(ours[name], map(float, published.split()), strict=True)
        shown[name] = [f"{our:.{digits}f} ({their:.{digits}f})" for our, their in pairs]
    print("\nTable 3, on simulated data: ours (published)\n" + shown.to_string(index=False))


def main() -> None:
    if not CASES.is_dir():
        sys.exit("The reference cases are not at ../shared/cases.")
    comparison = Comparison()
    for case in (blue_king_crab, northern_shrimp, goatfish, pinfish, hake):
        comparison.section(case.__name__.replace("_", " "))
        for label, ours, reference, relative, absolute in case():
            comparison.close(label, ours, reference, relative=relative, absolute=absolute or None)
    print_table_3()
    comparison.finish()


if __name__ == "__main__":
    main()
