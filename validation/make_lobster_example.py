"""Rebuilds the tables of the `lobster` example: `python validation/make_lobster_example.py`."""

from pathlib import Path

import numpy as np
import pandas as pd
from comparison import CASES

from instar.model.model import load_model

EXAMPLE = Path(__file__).resolve().parents[1] / "src" / "instar" / "examples" / "lobster"
SEASONS = ["autumn_winter", "spring_summer"]
SEED = 2001

# The base case of Table 12 in Breen, Starr and Bentley (2001).
PUBLISHED = {
    "recruitment.mean": 2 * np.exp(14.87),
    "population.natural_mortality": 0.137,
    "growth.increment.zero_size[male]": 86.2,
    "growth.increment.zero_size[female]": 75.2,
    "growth.increment.slope[male]": -0.043,
    "growth.increment.slope[female]": -0.071,
    "growth.moult_probability.female.spring_summer.size_50": 58.2,
    "maturation.probability.size_50": 52.8,
    "maturation.probability.width": 11.6,
    "vulnerability.autumn_winter.male": 1.0,
    "vulnerability.autumn_winter.immature_female": 0.372,
    "vulnerability.spring_summer.female": 0.827,
    "vulnerability.autumn_winter.mature_female": 0.368,
    "selectivity.left.1945-1992[male]": 49.1,
    "selectivity.left.1945-1992[female]": 97.2,
    "selectivity.left.1993-[male]": 19.8,
    "selectivity.left.1993-[female]": 20.6,
}
PUBLISHED_CATCHABILITY = np.exp(-7.632)


def catches():
    annual = pd.read_csv(CASES / "nz-lobster-catch" / "cra45_catch.csv").set_index("year") / 1000
    winter = np.interp(annual.index, [1978, 1988, 1997], [0.318, 0.27, 0.79])
    halves = [
        pd.DataFrame(
            {
                "season": season,
                "commercial": share * (annual.commercial_reported_kg + annual.commercial_unreported_kg),
                "recreational": recreational * annual.recreational_kg,
                "illegal": share * annual.illegal_kg,
            }
        )
        for season, share, recreational in zip(SEASONS, (winter, 1 - winter), (0.1, 0.9), strict=True)
    ]
    return pd.concat(halves).sort_index(kind="stable").round(3).reset_index()


def every(**columns):
    return pd.MultiIndex.from_product(columns.values(), names=columns).to_frame(index=False)


def sampling_design(random):
    """Tables with the right rows and stand-in values. The tags match the numbers and sizes of Table 6."""
    categories = ["male", "immature_female", "mature_female"]
    lengths = every(year=range(1984, 1997), season=SEASONS, category=categories, size=range(31, 92, 2))
    sex = np.repeat(["male", "female"], [769, 351])
    released = random.integers(2 * 1990, 2 * 1995, len(sex))
    caught = released + random.integers(1, 4, len(sex))
    size = np.round(np.minimum(45.2 + random.gamma(2.5, 4.5, len(sex)), 87.7), 1)
    tags = {"sex": sex, "release_year": released // 2, "release_season": np.take(SEASONS, released % 2)}
    tags |= {"recapture_year": caught // 2, "recapture_season": np.take(SEASONS, caught % 2)}
    return {
        "simulated_cpue.csv": every(year=range(1979, 1997), season=SEASONS).assign(cpue=1.0, sd=0.1),
        "simulated_lengths.csv": lengths.assign(count=1, sample_size=600),
        "simulated_tags.csv": pd.DataFrame(tags).assign(release_size=size, recapture_size=size),
        "simulated_settlement.csv": every(year=range(1980, 1993)).assign(settlement=1.0, sd=0.3),
    }


def main():
    random = np.random.default_rng(SEED)
    catches().to_csv(EXAMPLE / "catch.csv", index=False)
    design = sampling_design(random)
    model = load_model(EXAMPLE, design)
    model = model.changed(
        {"data.cpue.catchability": PUBLISHED_CATCHABILITY, "data.settlement.catchability": 1e-5}
    )
    deviations = [each.name for each in model.parameters.each if each.deviations]
    assert {*PUBLISHED, *deviations} == set(model.parameters.names)
    # The paper's deviations are not given, and mean recruitment could not have supplied the catches of the 1980s.
    while True:
        truth = PUBLISHED | dict(
            zip(deviations, random.normal(0, 0.4, len(deviations)).round(3), strict=True)
        )
        run = model.run(truth)
        if run.history.rate("legal", (0, 1)).max() < 0.5:
            break
    drawn = {name: run.term(name).sample(random, run.history) for name in model.datasets}
    tags = design["simulated_tags.csv"]
    tables = {
        "cpue": design["simulated_cpue.csv"].assign(cpue=drawn["cpue"].round(3)),
        "lengths": design["simulated_lengths.csv"]
        .assign(count=np.rint(600 * drawn["lengths"].ravel()).astype(int))
        .pivot_table("count", ["year", "season", "category"], "size", "sum", sort=False)
        .reset_index(),
        "tags": tags.assign(recapture_size=(tags.release_size + drawn["tags"]).round(1)),
        "settlement": design["simulated_settlement.csv"].assign(settlement=drawn["settlement"].round(1)),
    }
    for name, table in tables.items():
        table.to_csv(EXAMPLE / f"simulated_{name}.csv", index=False)
    pd.Series(truth, name="value").rename_axis("name").to_csv(EXAMPLE / "true_values.csv")


if __name__ == "__main__":
    main()
