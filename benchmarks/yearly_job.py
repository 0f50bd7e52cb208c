"""Two real stocks, each cut back by a year, taken to this year's document with no edit but the new rows.

python benchmarks/yearly_job.py [cra3 | smbkc] [--all-diagnostics] [--keep DIR]
"""

import argparse
import re
import tempfile
import tomllib
from pathlib import Path

import pandas as pd
from processes import CASES, Targets, instar

from instar import fit, load_model, load_results
from instar.inputs.documents import dump_toml
from instar.model.overrides import overridden

CRA3 = Path(__file__).resolve().parents[1] / "validation" / "models" / "rock-lobster-cra3.toml"
M = "population.natural_mortality"
# ASSUMED, as are all the sensitivities: the target of CRA 3 is its exploitable biomass of 1974 to 1979.
CRA3_CHANGES = {
    "years.last": "data",
    "recruitment.deviations.years": "1945 to last-2",
    "diagnostics": {"peels": 5, "hindcasts": 0, "prospective": 0, "jitters": 0, "profiles": []},
    "advice": {
        "fleets": ["legal"],
        "biomass": "exploitable_biomass",
        "target": "reference_years",
        "reference_years": "1974-1979",
        "years": {"fishing": "last-4 to last"},
    },
    "sensitivities": {
        "M": {"grid": {M: [0.1, 0.16]}},
        "No catch per day": {"data.catch_per_day": "remove"},
        "More weight on catch rates": {"data.cpue.weight": 2},
        "Steadier recruitment": {"recruitment.deviations.sd": 0.3},
    },
}


def cra3(folder, cache):
    """The model file, and its tables with and without the last year."""
    document, tables = load_model(CRA3).resolved()
    now = {name: table.to_frame() for name, table in tables.items()}
    samples = now["length_samples.csv"].query("year < 2018")["sample"]
    then = {name: table[table["year"] < 2018] if "year" in table else table for name, table in now.items()}
    then["length_frequency.csv"] = now["length_frequency.csv"][lambda rows: rows["sample"].isin(samples)]
    return overridden(document, CRA3_CHANGES, CRA3.name), then, now


def smbkc(folder, cache):
    """GMACS's ranges are written out, so those that reach the last year are made relative to it, once."""
    instar("import", "gmacs", CASES / "smbkc" / "gmacs", "--out", folder / "imported", cache=cache)
    text = (folder / "imported" / "model.toml").read_text("utf-8")
    for written, relative in (
        ("last = 2023", 'last = "data"'),
        ('"2019-2023"', '"last-4 to last"'),
        ('"2023"', '"last"'),
        ('"2021"', '"last-2"'),
        ('"2009-2024"', '"2009-"'),
        ("weight units", "t"),
    ):
        text = text.replace(written, relative)
    document = tomllib.loads(re.sub(r'-2023"', ' to last"', text))
    document["sensitivities"] = {
        "No pot survey": {"data.adfg_pot_index": "remove", "data.adfg_pot_sizes": "remove"}
    }
    now = {file.name: pd.read_csv(file) for file in (folder / "imported").glob("*.csv")}
    # The trawl survey and the weights run a year ahead of the fishery.
    ends = {name: 2023 if name.startswith(("nmfs", "weight")) else 2022 for name in now}
    return document, {name: table[table["year"] <= ends[name]] for name, table in now.items()}, now


def write(tables, folder):
    for name, table in tables.items():
        table.to_csv(folder / name, index=False)


def show(stock, folder, targets, all_diagnostics):
    folder.mkdir(parents=True)
    document, then, now = stock(folder, folder / "first cache")
    if all_diagnostics:
        document.pop("diagnostics", None)
    (folder / "model.toml").write_text(dump_toml(document), "utf-8")
    job = {"format": 2, "model": "model.toml"} | ({"reweight": "francis"} if stock is cra3 else {})
    (folder / "job.toml").write_text(dump_toml(job), "utf-8")
    command = ("assess", folder / "job.toml", "--out", folder / "results", "--workers", 2, "--json")
    write(then, folder)
    first = instar(*command, cache=folder / "first cache")
    targets.note(f"{stock.__name__}: the job of {first.figures['fit']['last_year']}", first.seconds, "s")
    write(now, folder)
    second = instar(*command, cache=folder / "cache")
    year = second.figures["fit"]["last_year"]
    targets.at_most(f"the job of {year}, with its bridge, cold cache", second.seconds, 180, "s")
    targets.note("its CPU time", second.cpu_seconds, "s")
    targets.note("the memory of all its processes", second.gigabytes, "GB")
    targets.at_most("again, with nothing changed", instar(*command, cache=folder / "cache").seconds, 3, "s")

    results = load_results(folder / "results")
    fresh, table = fit(results), results.tables["bridge"]
    rows = fresh.tables["quantities"].query(
        f"quantity == '{fresh.summaries['fit']['managed']}' and year == {year - 1}"
    )
    last = table[(table["step"] == table["step"].max()) & (table["measure"] == "biomass_in_common_year")]
    gap = abs(last["estimate"].to_numpy() / rows["estimate"].to_numpy() - 1).max()
    targets.at_most("the last step, from a fresh fit (relative)", gap, 1e-6)
    by_measure = table.groupby(["area", "measure"])
    whole = by_measure["estimate"].last() - by_measure["estimate"].first()
    unexplained = (abs(by_measure["change"].sum() - whole) / by_measure["estimate"].max()).max()
    targets.at_most("the sum of the steps, from the whole change", unexplained, 1e-12)
    steps = results.summaries["bridge"]["steps"]
    targets.at_most(
        f"unconverged among its {len(steps) - 1} steps", sum(not each["converged"] for each in steps), 0
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stock", nargs="?", choices=["cra3", "smbkc"])
    parser.add_argument("--keep", type=Path, help="A new folder in which to leave the results.")
    parser.add_argument("--all-diagnostics", action="store_true", help="For CRA 3, and not only 5 peels.")
    arguments, targets = parser.parse_args(), Targets()
    with tempfile.TemporaryDirectory() as scratch:
        for stock in (cra3, smbkc):
            if arguments.stock in (None, stock.__name__):
                show(
                    stock,
                    (arguments.keep or Path(scratch)) / stock.__name__,
                    targets,
                    arguments.all_diagnostics,
                )
    targets.finish()


if __name__ == "__main__":
    main()
