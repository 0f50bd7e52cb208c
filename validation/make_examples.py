"""Rebuilds the tables of the crab, abalone and prawn examples: `python validation/make_examples.py [--check]`.

With --check it writes nothing, and tests that a fit of each recovers its true values.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from comparison import Comparison
from made_up_data import SEXES, every, make_up, rise_and_fall
from recovery import check_recovery
from review import samples

from instar import load_model
from instar.examples import example_folder

REPLICATES = 30
SEED = 1


def crab(year):
    area = ["bay", "shelf"]
    kinds = [
        f"{kind}_{sex}"
        for sex in SEXES
        for kind in ("new_shell_immature", "new_shell_mature", "old_shell_mature")
    ]
    tags = every(
        release_year=year[[5, 11]],
        release_size=[66, 82, 98],
        years=[1, 2, 3],
        sex=["male"],
        maturity=["immature"],
    )
    return {
        "landings": every(year=year),
        "discards": every(year=year),
        "pot_sizes": samples(400, year=year[4:], sex=["male"], shell=["new", "old"]),
        "discard_sexes": samples(300, year=year[4:], area=area, sex=SEXES),
        "survey": every(year=year, area=area, sex=SEXES),
        "survey_sizes": samples(800, year=year, category=kinds),
        "moults": pd.concat(
            [every(sex=["male"], size=range(32, 105)), every(sex=["female"], size=range(32, 66))]
        ),
        "tags": tags.assign(
            release_area="bay",
            recapture_year=tags.release_year + tags.pop("years"),
            recapture_area="bay",
            count=15,
        ),
    }


def abalone(year):
    area = ["north", "south", "island"]

    def closed(table):
        return (table.area == "island") & (table.year >= 2008)

    catch = rise_and_fall(every(year=year, area=area), catch=0.3)
    cpue, sizes = every(year=year[2:], area=area), samples(300, year=year[10::2], area=area)
    return {
        "simulated_catch.csv": catch.assign(catch=catch.catch.mask(closed(catch), 0)),
        "cpue": cpue[~closed(cpue)],
        "landed_sizes": sizes[~closed(sizes)],
        "survey": every(year=year[13::3], area=area),
        "survey_sizes": samples(400, year=year[13::3], area=area),
        "tags": every(area=area, release_size=range(65, 150), years_at_liberty=[1]),
        "maturity": every(size=range(80, 135, 3), examined=[20]),
    }


def prawn(year):
    species, weeks = ["tiger", "endeavour"], [*range(14, 23), *range(31, 48)]
    effort = rise_and_fall(every(year=year, season=weeks), days=300)
    return {
        "simulated_effort.csv": effort.assign(
            days=(effort.days * np.where(effort.season < 30, 0.6, 1)).round().astype(int)
        ),
        "landings": every(year=year, season=weeks, species=species),
        "landed_sizes": samples(400, year=year, season=[40], species=species, sex=SEXES),
        "survey": every(year=year, season=[6, 28], species=species),
        "survey_sizes": samples(400, year=year, season=[6, 28], species=species, sex=SEXES),
        "tags": every(
            species=species,
            sex=SEXES,
            release_size=[19, 22, 25, 28, 31],
            years_at_liberty=[0.125, 0.25],
            count=[8],
        ),
    }


def simulated(folder, design, number):
    made_up = make_up(folder / "model.toml", design, SEED + number)
    return load_model(folder, made_up.tables), made_up.truth


def main(check):
    comparison = Comparison()
    for design in (crab, abalone, prawn):
        folder = example_folder(design.__name__)
        if check:
            check_recovery(partial(simulated, folder, design), REPLICATES, comparison)
            continue
        made_up = make_up(folder / "model.toml", design, SEED)
        for name, table in made_up.tables.items():
            table.to_csv(folder / name, index=False, lineterminator="\n")
        truth = pd.Series(made_up.truth, name="value").rename_axis("name")
        truth.to_csv(folder / "true_values.csv", lineterminator="\n")
    if check:
        comparison.finish()


if __name__ == "__main__":
    main("--check" in sys.argv)
