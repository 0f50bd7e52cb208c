"""Made-up stocks like a crab, a lobster and one in two areas, each with a catch rate and a survey."""

import numpy as np
from advice.saved_fits import saved
from model.small_stock import CRAB, GEAR, YEARS, every, stock

import instar

_POTS = {"rate": 0.25, "selectivity": GEAR, "minimum_size": 45, "discard_mortality": 0.2}
_COMMON = {
    "recruitment": {
        "mean": {"start": 1000},
        "multiplier": dict(zip(map(str, YEARS), (1.3, 0.6, 1, 1.5, 0.7, 0.9, 1.2, 0.8), strict=True)),
    },
    "fleets.pots": _POTS,
    "data.cpue": {"type": "index", "table": "cpue", "fleet": "pots", "part": "retained", "sd": 0.1},
    "quantities": {"large": {"units": "numbers", "times": [0] * 5 + [1] * 5}},
    "advice": {"overfishing_limit": {"tier": 4, "buffer": 0.2}, "fleets": "pots", "uncertainty": "mode"},
}
STOCKS = {
    "crab": {
        "population.categories": CRAB,
        "seasons": [
            {"name": "pots", "length": 0.2, "processes": ["mortality"]},
            {"name": "rest", "length": 0.8, "processes": ["natural_mortality", "growth", "recruitment"]},
        ],
        "maturation": {"probability": 0.4, "at": "size_after_moult"},
        "spawning": {"seasons": "rest"},
        "data.cpue.season": "pots",
        "fleets.trawl": {"rate": 0.02, "retention": 0, "discard_mortality": 0.8},
    },
    "lobster": {
        "population.categories": ["male", "female"],
        "seasons": [
            {"name": name, "processes": ["recruitment", "fishing", "natural_mortality", "growth"]}
            for name in ("winter", "summer")
        ],
        "fleets.pots.rate": {"winter": {"male": 0.2, "female": 0.05}, "summer": 0.08},
        "data.cpue.season": "winter",
        "recruitment.relation": {"form": "beverton_holt", "steepness": 0.7},
        "advice.overfishing_limit": {"tier": 3, "buffer": 0.2},
    },
    "spatial": {
        "population.areas": ["north", "south"],
        "seasons.1.processes": ["fishing", "natural_mortality", "growth", "movement", "recruitment"],
        "movement": [{"from": "north", "to": "south", "probability": 0.1}],
        "fleets.pots.rate": {"north": 0.3, "south": 0.15},
        "data.cpue.area": "all",
    },
}


def made_up(name, changes=None):
    cpue = every(year=YEARS).assign(value=np.linspace(2, 1.2, len(YEARS)))
    return stock(_COMMON | STOCKS[name] | (changes or {}), cpue=cpue)


def advised(model, scenarios, rules=None, length=4, **settings):
    """A projection with recruitment at its mean."""
    projection = {"length": length, "recruitment": "constant"}
    settings = {"draws": 1, "projection": projection, "scenarios": scenarios} | settings
    return instar.project(saved(model), settings, rules=rules)
