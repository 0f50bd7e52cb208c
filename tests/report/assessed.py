"""Small stocks with a fit's results and advice, made without compiling, and ways to read their chapters."""

from functools import cache

import numpy as np
from advice.saved_fits import saved
from advice.three_stocks import made_up

import instar
from instar.inference.estimates import series_labels
from instar.report.blocks import Table
from instar.report.contents import chapters_of
from instar.report.plots import style
from instar.results import Results

_CHANGES = {
    "crab": {},
    "spatial": {
        "population.areas": ["far_north", "south"],
        "movement": [{"from": "far_north", "to": "south", "probability": 0.1}],
        "fleets.pots.rate": {"far_north": 0.6, "south": 0.15},
        "advice.overfishing_limit": None,
        "advice.biomass": "exploitable_biomass",
        "advice.target": "reference_years",
        "advice.reference_years": "2001-2002",
        "advice.msy_by_area": False,
    },
}


def model_of(name, changes=None):
    return made_up(name, _CHANGES[name] | (changes or {}))


@cache
def assessed(name):
    model = model_of(name)
    run, results = model.run(), saved(model)
    rows = series_labels(model, run)
    rows["estimate"] = np.concatenate([array.ravel() for _, array in sorted(run.series().items())])
    rows = rows[rows.pop("reported")].assign(se=np.nan, lower=np.nan, upper=np.nan)
    status = {"quantity": "spawning_biomass", "year": 2008}
    status |= dict.fromkeys(["estimate", "lower", "upper", "depletion", "exploitation_rate"])
    summary = results.summaries["fit"] | {
        "max_gradient": 0.0,
        "findings": [],
        "units": {"size": "mm", "weight": "t"},
        "first_year": 2001,
        "last_year": 2008,
        "status": status,
        "managed": model.settings.advice.get("biomass", "spawning_biomass"),
    }
    results = Results(name, {"fit": summary}, {"quantities": rows}, results.arrays, results.inputs)
    return instar.project(results, {"draws": 2, "projection": {"length": 2, "catches": [0, 10]}})


def first_chapter(results):
    with style():
        return next(iter(chapters_of("fit", results)))


def tables_of(blocks):
    return {block.name: block.frame for block in blocks if isinstance(block, Table)}


def text_of(blocks):
    fields = [vars(block) for block in blocks]
    return " ".join(each[name] for each in fields for name in ("message", "advice", "text") if name in each)
