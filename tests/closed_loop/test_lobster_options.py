"""Density dependence, shared closed forms, a bias ramp and leading settlement, all run on in a closed loop."""

import numpy as np
from closed_loop.any_fit import check_run_on
from model.small_stock import GEAR, YEARS, every, stock
from model.test_density_dependence import BARANOV, KEY, SQUARED

RAMP = {"bias_correction": True, "bias_ramp": [2001, 2003, 2007, 2011]}


def lobster():
    random, index = np.random.default_rng(2), {"type": "index", "sd": 0.2}
    changes = {
        KEY: SQUARED,
        "years.recruits_ahead": 2,
        "recruitment": {"mean": {"start": 1000}, "deviations": {"sd": 0.5, "start": 0.2} | RAMP},
        "fleets.pots": {"selectivity": GEAR, "catch": {"table": "catch"}},
        "data.larvae": {"type": "settlement", "table": "larvae", "lag": 2, "sd": 0.1},
        "data.cpue": index | {"table": "cpue", "fleet": "pots", "sd_multiplier": "analytic"},
        "data.survey": index | {"table": "survey", "catchability": "data.cpue.catchability"},
        "data.survey.sd_multiplier": "data.cpue.sd_multiplier",
    }
    tables = {
        name: every(year=YEARS).assign(value=random.lognormal(0, 0.3, 8))
        for name in ("larvae", "cpue", "survey")
    }
    return stock(BARANOV | changes, catch=every(year=YEARS).assign(catch=30.0), **tables)


def test_the_loop_follows_the_projection_and_every_data_set_goes_on(tmp_path):
    assert check_run_on(lobster(), tmp_path) == {"larvae", "cpue", "survey"}
