"""A study small enough for tests: two areas, twelve classes and fifteen years."""

from copy import deepcopy

from instar.inputs.documents import dump_toml
from instar.model.overrides import overridden

CATCHES = [20, 60, 100, 140, 160, 160, 150, 130, 110, 100, 90, 90, 80, 80, 80]
_SHARED = {
    "format": 1,
    "years": {"first": 2001, "last": 2015},
    "population": {
        "sizes": {"first": 40, "width": 10, "count": 12},
        "categories": ["male", "female"],
        "weight": {"form": "power", "a": 1e-9, "b": 3},
        "natural_mortality": 0.2,
    },
    "seasons": [
        {"processes": ["natural_mortality", "fishing", "natural_mortality", "growth", "recruitment"]}
    ],
    "growth": {
        "increment": {"form": "linear", "slope": -0.2, "zero_size": 150},
        "spread": {"form": "normal", "sd": 5},
    },
    "recruitment": {"mean": 2e5},
    "fleets": {
        "pots": {
            "catch": {"table": "catch.csv"},
            "selectivity": {"form": "logistic", "size_50": 70, "width": 20},
            "minimum_size": 85,
            "discard_mortality": 0.1,
        }
    },
}
OPERATING = overridden(
    _SHARED,
    {
        "population.areas": ["north", "south"],
        "growth.increment.zero_size": {"north": 150, "south": 120},
        "fleets.survey": {},
    },
    "",
)
ASSESSMENT = overridden(
    _SHARED,
    {
        "growth.increment.zero_size": {"start": 140},
        "growth.spread.sd": {"start": 4},
        "recruitment": {"mean": {"start": 1e6}, "deviations": {"sd": 0.5, "phase": 2}},
        "fleets.pots.catch": {},
        "data.cpue": {"type": "index", "fleet": "pots", "part": "retained", "sd": 0.1},
        "data.lengths": {"type": "composition", "fleet": "pots", "part": "total", "groups": "separate"},
        "data.tags": {"type": "tag_increments", "measurement_sd": 2},
    },
    "",
)
STUDY = {
    "format": 1,
    "name": "<b>Small</b>",
    "replicates": 3,
    "operating_model": {
        "model": "operating.toml",
        "depletion": 0.5,
        "random": {
            "recruits": {"quantity": "recruitment.multiplier", "each": ["year", "area"], "sd": 0.3},
            "q": {"catchability": "pots", "each": ["year", "area"], "sd": 0.1},
        },
    },
    "sampling": {
        "cpue": {"type": "index", "fleet": "pots", "part": "retained", "years": "2003-"},
        "lengths": {"type": "composition", "fleet": "pots", "part": "total", "sample_size": {"2005-2015": 300}},
        "tags": {"type": "tag_increments", "fleet": "survey", "sample_size": {"2004-2005": 200}, "measurement_sd": 2},
    },
    "estimators": {
        "separate": {"type": "assessment", "model": "assessment.toml", "fit_first": "tags", "assess": "each"},
        "pooled": {"type": "assessment", "model": "assessment.toml", "fit_first": "tags"},
    },
}  # fmt: skip


def write_study(folder, changes=None):
    """Write the study, with some dotted keys changed, and return its path."""
    rows = "".join(f"{2001 + position},{catch}\n" for position, catch in enumerate(CATCHES))
    (folder / "catch.csv").write_text(f"year,catch\n{rows}")
    study = overridden(deepcopy(STUDY), changes or {}, "study.toml")
    for name, document in {"operating": OPERATING, "assessment": ASSESSMENT, "study": study}.items():
        (folder / f"{name}.toml").write_text(dump_toml(document), "utf-8")
    return folder / "study.toml"
