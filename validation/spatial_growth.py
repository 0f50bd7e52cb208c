"""Tables 3 and 4 of Punt (2003), from the example `spatial-growth`, beside the published figures.

    python validation/spatial_growth.py DIR              run everything (about an hour on one core); it resumes
    python validation/spatial_growth.py DIR --tables     print what has been run so far, as Markdown

Table 3 is about zone 2 alone, so a row that is not also in Table 4 fits only that zone.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from instar.examples import example_folder
from instar.studies.simtest.running import simtest
from instar.studies.study import Study

# Bias and MARE of fishable biomass in year 1, in year 50, and in year 50 relative to year 20.
TABLE_3 = {
    ("base", "zone2"): (-20.4, 37.4, 3.4, 8.6, 4.4, 8.5),
    ("base", "zone1"): (-5.5, 59.0, -3.5, 11.2, 1.3, 8.2),
    ("base", "zone3"): (-35.4, 54.7, -1.5, 12.3, 2.2, 11.5),
    ("base", "zone4"): (-44.9, 58.1, -3.3, 10.8, -0.7, 8.8),
    ("jitter_4", "zone2"): (-20.1, 47.0, 3.5, 10.1, 4.0, 9.6),
    ("jitter_4_drift_2", "zone2"): (-22.9, 47.6, -0.4, 12.0, -0.8, 12.1),
    ("jitter_8_drift_4", "zone2"): (-35.6, 48.4, -4.6, 17.7, -9.1, 15.8),
    ("zone_catchability", "zone2"): (-18.1, 40.4, 3.3, 8.5, 3.7, 8.7),
    ("yearly_catchability", "zone2"): (-18.8, 37.8, 4.0, 16.7, 4.5, 16.9),
    ("depletion_low", "zone2"): (-21.2, 37.8, 25.0, 8.7, 44.9, 17.4),
    ("depletion_high", "zone2"): (-17.0, 53.1, 6.4, 11.3, 1.3, 6.8),
    ("steepness", "zone2"): (-19.5, 39.0, 3.1, 9.2, 3.3, 9.3),
    ("overlap", "zone2"): (-42.8, 52.8, 17.5, 16.1, 1.4, 9.8),
    ("all_noise", "zone2"): (-35.4, 54.9, -9.1, 22.4, -13.2, 21.5),
    ("early_lengths_1", "zone2"): (-3.3, 7.6, 2.6, 10.4, 3.4, 9.6),
    ("early_lengths_2", "zone2"): (-6.0, 8.3, -0.6, 10.1, 2.7, 9.4),
    ("fewer_lengths", "zone2"): (-39.8, 41.3, -0.8, 9.5, 1.6, 8.7),
    ("fewer_tags", "zone2"): (-17.3, 70.2, 2.6, 10.2, 4.0, 8.8),
    ("scientific_lengths", "zone2"): (-20.5, 39.6, -2.5, 6.7, -2.0, 7.4),
}
# Pooled less separate MARE, for each of AREAS and then each of STATISTICS.
AREAS, STATISTICS = ("zone1 + zone2", "zone3 + zone4", "all"), ("1", "50", "40", "50/1", "50/20")
TABLE_4 = {
    "base": (27, 6, 6, 77, 0, -10, 3, 3, -60, 0, -20, 10, 11, -11, 0),
    "jitter_4": (40, 5, 6, 233, 3, 15, 1, 4, -1, 2, -30, 12, 13, -30, 1),
    "jitter_4_drift_2": (50, 2, 3, 290, -2, 16, -1, 5, -6, -1, -31, 11, 12, -40, 0),
    "jitter_8_drift_4": (33, 3, 5, 201, -1, 28, 0, 3, -5, -5, -34, 8, 9, -62, -2),
    "zone_catchability": (16, 8, 9, 23, 2, -3, 5, 4, -47, 1, -18, 9, 13, -5, 1),
    "yearly_catchability": (27, 6, 7, 85, 1, -8, 3, 3, -58, 1, -20, 9, 12, -13, 0),
    "depletion_low": (2, 1, 4, 10, 4, 6, 4, 2, -11, 7, -1, -2, 11, -4, 16),
    "depletion_high": (44, 14, 14, 749, 1, -38, 5, 8, -56, 0, -39, 17, 19, -72, 0),
    "early_lengths_1": (32, 6, 8, 40, 3, 0, 3, 4, -2, 0, 11, 10, 12, 3, 0),
    "early_lengths_2": (36, 7, 7, 48, 2, -2, 4, 4, -5, -1, 9, 10, 12, 2, 1),
    "fewer_lengths": (11, 5, 7, 2, 2, 33, 4, 5, 679, 1, 4, 8, 11, 8, 3),
    "fewer_tags": (39, 2, 4, 109, 1, 1, 3, 3, -10, -1, -29, 9, 10, -26, 2),
    "all_noise": (30, 6, 6, 134, -1, 22, -2, 3, 1, -6, -33, 6, 9, -38, 3),
    "scientific_lengths": (30, 8, 4, 119, 2, -9, 5, 2, -55, 1, -20, 11, 7, -10, 1),
}
# Not the paper's: these look for what its large errors in year 1 could come from.
_GROWTH = "operating_model.changes.growth.increment.slope"
_ASSESSMENT = "estimators.separate.changes"
_FREE_START = {"form": "fished", "rates": {"pots": 0}, "recruitment": {"start": 1e6, "bounds": [1e4, 1e8]}}
PROBES = {
    "slow_growth": {_GROWTH: -0.07},
    "lengths_weighted_10_times": {f"{_ASSESSMENT}.data.lengths.weight": 20},
    "weak_settlement_penalty": {f"{_ASSESSMENT}.recruitment.deviations.sd": 2.0},
    "growth_spread_rises_with_size": {"operating_model.changes.growth.spread.size_cv": 0.03},
    "free_first_year": {f"{_ASSESSMENT}.initial": _FREE_START},
    "free_first_year_early_lengths": {"based_on": "early_lengths_1", f"{_ASSESSMENT}.initial": _FREE_START},
    "late_catches": {},
    "late_catches_free_first_year": {"based_on": "late_catches", f"{_ASSESSMENT}.initial": _FREE_START},
    "late_catches_free_first_year_weak_penalty": {
        "based_on": "late_catches_free_first_year",
        f"{_ASSESSMENT}.recruitment.deviations.sd": 2.0,
    },
}
FURTHER = ("known_growth", "growth_inside", *PROBES)


def run(folder: Path, scenario: str, replicates: int, *, every_zone: bool, workers: int) -> None:
    study = Study.read(example_folder("spatial-growth") / "tables.toml")
    study.document["scenarios"] |= PROBES
    if scenario.startswith("late_catches"):
        years, table = np.arange(1, 51), folder.resolve() / "late_catches.csv"
        catch = np.interp(years, [1, 10, 22, 35, 50], [10, 100, 1500, 900, 800])
        pd.DataFrame({"year": years, "catch": catch}).to_csv(table, index=False)
        study.document["scenarios"]["late_catches"] = {
            "operating_model.changes.fleets.pots.catch.table": str(table)
        }
    if not every_zone:
        study.document["estimators"]["separate"]["assess"] = "zone2"
    chosen = None if every_zone else ["separate"]
    results = simtest(
        study,
        replicates=replicates,
        scenarios=[scenario],
        estimators=chosen,
        directory=folder,
        workers=workers,
    )
    for name in ("errors", "errors_by_year", "pooling", "fits"):
        if f"simtest_{name}" in results.tables:
            results.tables[f"simtest_{name}"].to_csv(folder / f"{name}-{scenario}.csv", index=False)
    summary = results.summaries["simtest"]
    print(
        scenario,
        {name: summary[name] for name in ("fits", "retried_fits", "failed_fits", "failed_replicates")},
        flush=True,
    )


def saved(folder: Path, name: str, scenario: str) -> pd.DataFrame | None:
    path = folder / f"{name}-{scenario}.csv"
    if not path.exists():
        return None
    table = pd.read_csv(path, dtype={"statistic": str})
    return table[table["quantity"] == "fishable_biomass"] if "quantity" in table else table


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |".replace(" -", " −").replace("(-", "(−"))


def header(*cells: str) -> None:
    print(f"\n| {' | '.join(cells)} |\n|{' --- |' * len(cells)}")


def print_table_3(folder: Path, rows: dict) -> None:
    header(
        "Scenario",
        "Replicates (failed)",
        *(f"{b} {m}" for b in ("B1", "B50", "B50/B20") for m in ("bias", "MARE")),
    )
    for (scenario, area), published in rows.items():
        errors, fits = (saved(folder, name, scenario) for name in ("errors", "fits"))
        if errors is None:
            row(f"`{scenario}`", "not run", *(f"({each})" for each in published or [""] * 6))
            continue
        errors, fits = (
            errors[errors["area"] == area].set_index("statistic"),
            fits[fits["area"] == area].iloc[0],
        )
        ours = [_error(errors.at[s, name]) for s in ("1", "50", "50/20") for name in ("bias", "mare")]
        cells = [f"{a} ({b})" for a, b in zip(ours, published, strict=True)] if published else ours
        row(
            f"`{scenario}`" + ("" if area == "zone2" else f", {area}"),
            f"{fits['fits']} ({fits['failed']})",
            *cells,
        )


def _error(value: float) -> str:
    return "over 1,000" if value > 1000 else f"{value:.1f}".replace("-", "−")


def print_tables(folder: Path) -> None:
    header("Scenario", "Assessment", "Replicates", "Year 1", "Year 30", "Year 40", "Year 50")
    for scenario in ("error_free", "error_free_12mm"):
        table = saved(folder, "errors_by_year", scenario)
        for area, part in (
            () if table is None else table[table["assessments"] == 1].groupby("area", sort=False)
        ):
            years = part.set_index("year").loc[[1, 30, 40, 50]].itertuples()
            cells = [f"{_error(y.median)} [{_error(y.lower)}, {_error(y.upper)}]" for y in years]
            row(f"`{scenario}`", area, part["replicates"].max(), *cells)
    print_table_3(folder, TABLE_3)
    print_table_3(folder, {(name, "zone2"): () for name in FURTHER})
    for position, area in enumerate(AREAS):
        header(f"Scenario, for {area}", "Replicates", "B1", "B50", "B40", "B50/B1", "B50/B20")
        for scenario, published in (TABLE_4 | {"catch_weighted": ()}).items():
            table, theirs = saved(folder, "pooling", scenario), published[5 * position :][:5]
            theirs = [f"({each})" for each in theirs] or [""] * 5
            if table is None:
                row(f"`{scenario}`", "not run", *theirs)
                continue
            ours = table[table["area"] == area].set_index("statistic").loc[list(STATISTICS)]
            cells = [f"{round(a)} {b}".strip() for a, b in zip(ours["difference"], theirs, strict=True)]
            row(f"`{scenario}`", int(ours["replicates"].min()), *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tables", action="store_true")
    parser.add_argument("--replicates", type=int, default=250)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--parts", nargs="+", default=["base", "error_free", "table3", "further", "table4"])
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    parts = {
        "base": (["base"], True),
        "error_free": (["error_free", "error_free_12mm"], True),
        "table3": ([name for name, _ in TABLE_3 if name not in TABLE_4], False),
        "further": (FURTHER, False),
        "table4": ([*list(TABLE_4)[1:], "catch_weighted"], True),
    }
    for scenarios, every_zone in () if options.tables else (parts[name] for name in options.parts):
        for scenario in scenarios:
            run(options.folder, scenario, options.replicates, every_zone=every_zone, workers=options.workers)
    print_tables(options.folder)


if __name__ == "__main__":
    main()
