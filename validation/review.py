"""The nine assessments of Punt, Huang and Maunder (2013): `python validation/review.py [NAME ...]`.

Each model file in review/ simulates many stocks around its assumed values, and is fitted to each from its own starts.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from comparison import Comparison
from made_up_data import SEXES, every, make_up, rise_and_fall
from recovery import check_recovery

from instar import load_model

FOLDER = Path(__file__).with_name("review")
SEED = 2013


def samples(animals=1000, **columns):
    return every(**columns).assign(sample_size=animals)


def american_lobster(year):
    return {
        "landings": every(year=year, sex=SEXES),
        "landed_sizes": samples(year=year, sex=SEXES),
        "survey": every(year=year, season=[2, 4], sex=SEXES),
        "survey_sizes": samples(year=year, sex=SEXES),
    }


def tasmanian_lobster(year):
    area = ["north", "east", "south"]
    return {
        "catch.csv": rise_and_fall(
            every(year=year, season=range(1, 13), area=area), commercial=0.05, recreational=0.005
        ),
        "cpue": every(year=year, season=[1, 4, 7, 10], area=area),
        "numbers_landed": every(year=year, area=area),
        "sizes": samples(year=year, area=area, sex=SEXES),
        "change_in_ratio": every(year=year, area=["south"]),
    }


def new_zealand_lobster(year):
    rates = {"commercial": 0.25, "recreational": 0.02, "customary": 0.005, "illegal": 0.02}
    return {
        "catch.csv": rise_and_fall(every(year=year, season=[1, 2]), **rates),
        "cpue": every(year=year, season=[1, 2]),
        "sizes": samples(year=year, category=["male", "immature_female", "mature_female"]),
        "tags": every(sex=SEXES, release_size=np.arange(40, 75, 0.25), years_at_liberty=[0.5, 1, 1.5]),
    }


def south_african_lobster(year):
    by_sex = samples(year=year, sex=SEXES)
    return {
        "catch.csv": rise_and_fall(every(year=year), catch=0.35),
        "decades.csv": every(year=year).assign(value=(year - year[0]) / 10),
        "cpue": every(year=year),
        "survey": every(year=year[5:]),
    } | dict.fromkeys(["sizes", "females", "survey_sizes", "survey_females"], by_sex)


def western_lobster(year):
    area = ["shallow", "deep", "north"]
    fished = every(year=year, season=range(1, 9), area=area)
    tags = every(
        release_year=year[[2, 5]],
        release_area=area[:2],
        release_size=[67, 77],
        sex=SEXES,
        recapture_season=[3, 7],
    )
    return {
        "effort.csv": rise_and_fall(fished, value=1.5),
        "temperature.csv": every(year=year, season=range(1, 12)).assign(
            value=lambda t: np.sin(t.season / 2 + t.year)
        ),
        "landings": fished,
        "sizes": samples(year=year, area=area, sex=SEXES),
        "survey": every(year=year, area=area),
        "survey_sizes": samples(year=year[::2], area=area, sex=SEXES),
        "puerulus": every(year=year - 3, area=area),
        "tags": tags.assign(
            release_season=10, recapture_year=tags.release_year + 1, recapture_area="deep", count=25
        ),
    }


def new_zealand_abalone(year):
    rates = {"commercial": 0.25, "recreational": 0.01, "customary": 0.005, "illegal": 0.01}
    return {
        "catch.csv": rise_and_fall(every(year=year), **rates),
        "cpue": every(year=year[3:]),
        "sizes": samples(year=year[10:]),
        "survey": every(year=year[10::2]),
        "survey_sizes": samples(year=year[10::2]),
        "tags": every(release_size=np.arange(72, 140, 0.2), years_at_liberty=[1]),
        "maturity": every(size=range(72, 120, 2), examined=[20]),
    }


def snow_crab(year):
    kinds = [
        f"{kind}_{sex}"
        for sex in SEXES
        for kind in ("new_shell_immature", "new_shell_mature", "old_shell_mature")
    ]
    return {
        "retained": every(year=year),
        "total": every(year=year),
        "retained_sizes": samples(year=year, sex=["male"], shell=["new", "old"]),
        "discard_sizes": samples(year=year, sex=SEXES),
        "survey": every(year=year, sex=SEXES, maturity=["immature", "mature"]),
        "side_by_side": every(year=year[-2:], sex=SEXES),
        "survey_sizes": samples(3000, year=year, category=kinds),
    }


def red_king_crab(year):
    kinds = ["new_shell_male", "old_shell_male", "female"]
    return {
        "effort.csv": rise_and_fall(every(year=year), value=2),
        "retained": every(year=year),
        "discards": every(year=year, sex=SEXES),
        "bycatch": every(year=year[10:]),
        "retained_sizes": samples(year=year, category=kinds[:2]),
        "discard_sizes": samples(year=year, category=kinds),
        "survey": every(year=year, sex=SEXES),
        "survey_sizes": samples(3000, year=year, category=kinds),
    }


def northern_prawns(year):
    area, weeks = ["grooved", "brown", "endeavour"], range(14, 48)
    effort = rise_and_fall(every(year=year, season=weeks), grooved=2, brown=2)
    return {
        "effort.csv": effort.assign(brown=effort.brown * np.where(effort.season < 30, 1, 0.3)),
        "landings": every(year=year, season=weeks, area=area),
        "sizes": samples(year=year, season=[20, 40], area=area, sex=SEXES),
        "recruit_survey": every(year=year, area=area),
        "spawner_survey": every(year=year, area=area),
        "survey_sizes": samples(year=year, season=[6, 30], area=area, sex=SEXES),
        "tags": every(
            area=area, sex=SEXES, release_size=[22, 28, 34], years_at_liberty=[4 / 52, 10 / 52], count=[15]
        ),
    }


DESIGNS = {
    design.__name__: design
    for design in (
        american_lobster,
        tasmanian_lobster,
        new_zealand_lobster,
        south_african_lobster,
        western_lobster,
        new_zealand_abalone,
        snow_crab,
        red_king_crab,
        northern_prawns,
    )
}


def simulated(name, number=0):
    """The model with its simulated data, and the truth."""
    file = FOLDER / f"{name}.toml"
    made_up = make_up(file, DESIGNS[name], SEED + number)
    return load_model(file, made_up.tables), made_up.truth


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(DESIGNS))
    parser.add_argument("--replicates", type=int, default=100)
    options, comparison = parser.parse_args(), Comparison()
    for name in options.names:
        check_recovery(partial(simulated, name), options.replicates, comparison)
    comparison.finish()


if __name__ == "__main__":
    main()
