"""Rebuilds the tables of the `yearly` example, which are simulated from its own model."""

from pathlib import Path

import numpy as np
import pandas as pd

from instar import load_model

FOLDER = Path(__file__).resolve().parents[1] / "src" / "instar" / "examples" / "yearly"
YEARS, AREAS = np.arange(1995, 2026), ["north", "south"]
TRUTH = {"recruitment.mean[north]": 4e5, "recruitment.mean[south]": 2.6e5}
TRUTH |= {"fleets.pots.selectivity.size_50": 82, "fleets.pots.selectivity.width": 12}
CATCH = {"north": [30, 135, 110, 80], "south": [10, 70, 85, 62]}
# Animals from one pot are alike, so a sample tells less than its size says. Reweighting should find that.
MEASURED, EFFECTIVE = 300, 100


def rows(**axes):
    return pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)


def main():
    random, cells = np.random.default_rng(3), rows(year=YEARS, area=AREAS)
    smooth = [np.interp(year, [1995, 2004, 2014, 2025], CATCH[area]) for year, area in cells.to_numpy()]
    catch = cells.assign(catch=(smooth * random.lognormal(0, 0.06, len(cells))).round(1))
    sizes = [f"{size}-{size + 5}" for size in range(60, 130, 5)]
    tables = {
        "catch.csv": catch,
        "cpue.csv": cells.assign(cpue=1.0),
        "lengths.csv": cells.assign(sample_size=EFFECTIVE, **dict.fromkeys(sizes, 1)),
    }
    model = load_model(FOLDER, tables).changed({"recruitment.deviations.years": "1995 to last"})
    run = model.run(
        TRUTH | {each.name: random.normal(0, 0.3) for each in model.parameters.each if each.deviations}
    )
    index = run.term("cpue").sample(random, run.history)
    tables["cpue.csv"]["cpue"] = (1.5 * index).round(3)
    shares = run.term("lengths").sample(random, run.history).reshape(len(cells), -1)
    counts = np.rint(MEASURED * shares / shares.sum(1, keepdims=True)).astype(int)
    tables["lengths.csv"] = cells.assign(sample_size=MEASURED, **dict(zip(sizes, counts.T, strict=True)))
    for name, table in tables.items():
        table = table if name == "catch.csv" else table[table["year"] >= 2000]
        table.to_csv(FOLDER / "next-year" / name, index=False)
        first = table[table["year"] < YEARS[-1]].copy()
        if name == "catch.csv":  # The last year's returns were not yet all in.
            first.loc[first["year"] == YEARS[-2], "catch"] *= 0.85
        first.round(3 if name == "cpue.csv" else 1).to_csv(FOLDER / name, index=False)


if __name__ == "__main__":
    main()
