"""A made-up stock of two areas, small enough to test on."""

import numpy as np

from instar.inputs.documents import dump_toml
from instar.parallel.job import replicate_seed
from instar.studies.loop.evaluation import Evaluation
from instar.studies.loop.loop import Loop
from instar.studies.study import Study

GEAR = {"selectivity": {"form": "logistic", "size_50": 70, "width": 15}, "minimum_size": 70}
BIOLOGY = {
    "format": 1,
    "years": {"first": 1990, "last": 2009},
    "population": {
        "sizes": {"first": 50, "width": 10, "count": 7},
        "weight": {"form": "power", "a": 1e-9, "b": 3},
        "natural_mortality": 0.15,
    },
    "seasons": [{"processes": ["fishing", "natural_mortality", "growth", "recruitment"]}],
    "growth": {
        "increment": {"form": "von_bertalanffy", "asymptotic_size": 120, "k": 0.2},
        "spread": {"form": "normal", "sd": 4},
    },
}
OPERATING = BIOLOGY | {
    "population": BIOLOGY["population"] | {"areas": ["north", "south"]},
    "recruitment": {"mean": 4e5},
    "fleets": {name: GEAR | {"catch": {"table": "catch.csv", "column": name}} for name in ("pots", "divers")},
}
ASSESSMENT = BIOLOGY | {
    "recruitment": {"mean": {"start": 1e6}, "deviations": {"sd": 0.4}},
    "fleets": {"pots": GEAR | {"catch": {}}},
    "data": {
        "cpue": {"type": "index", "fleet": "pots", "part": "retained", "sd": 0.1},
        "lengths": {"type": "composition", "fleet": "pots", "part": "total"},
    },
}
GOAL = {"quantity": "exploitable_biomass", "share": 0.4}
REBUILDING = {
    "rule": "rebuilding",
    "reference_year": 1990,
    "aim": GOAL,
    "require": GOAL | {"probability": 0.75},
}
STUDY = {
    "format": 1,
    "replicates": 3,
    "operating_model": {
        "model": "operating.toml",
        "random": {
            "recruitment": {"quantity": "recruitment.multiplier", "sd": 0.4, "each": ["year", "area"]}
        },
    },
    "condition": {"reference_year": 1990, "ratio": {"north": 0.3, "south": 0.45}},
    "management": {"years": 4, "followers": "divers"},
    "levels": {"area": ["north", "south"]},
    "sampling": {
        "cpue": {"type": "index", "fleet": "pots", "part": "retained", "sd": 0.1},
        "lengths": {"type": "composition", "fleet": "pots", "part": "total", "sample_size": {"2000-": 200}},
    },
    "assessments": {"model": {"model": "assessment.toml", "catch_multiplier": 1.1}},
    "strategies": {"usual": {"assessment": "model", "assess_by": "area", "rule": REBUILDING}},
    "performance": {"goals": {"healthy": GOAL}},
}


def write_study(folder, strategy=None, **sections):
    """The study, with `strategy` added as "tested" and whole sections replaced, or with None left out."""
    rows = [
        f"{year},{area},{catch},{catch / 10}"
        for year in range(1990, 2010)
        for area, catch in (("north", 60.0), ("south", 30.0))
    ]
    (folder / "catch.csv").write_text("\n".join(["year,area,pots,divers", *rows]))
    study = (
        STUDY | sections | {"strategies": STUDY["strategies"] | ({"tested": strategy} if strategy else {})}
    )
    study = {name: section for name, section in study.items() if section is not None}
    for name, document in (("operating", OPERATING), ("assessment", ASSESSMENT), ("study", study)):
        (folder / f"{name}.toml").write_text(dump_toml(document))
    return folder / "study.toml"


class Trial:
    """One replicate, a year at a time."""

    def __init__(self, folder, strategy=None, function=None, replicate=0, **sections):
        functions = {"own": function}
        evaluation = Evaluation(Study.read(write_study(folder, strategy, **sections)), functions)
        name, self.case = evaluation.case("base", "tested" if strategy else "usual")
        self.loop, self.seed = Loop({name: self.case}, functions), replicate_seed(1, replicate)
        self.world = self.case.fishery.draw(self.seed)[0]
        self.assessors = {
            u.name: self.loop.assessor(self.case, u, self.world) for u in self.case.strategy.units
        }
        self.manager = self.loop.manager(self.case, self.world, self.assessors)

    def year(self):
        """The next year's landings by area."""
        world = self.world
        world.advance(self.manager.decide(world.recorder.data, int(world.grid.years[world.now])))
        return world.landings[world.now - 1]

    def years(self, count=4):
        return np.array([self.year() for _ in range(count)])

    def true(self, quantity="exploitable_biomass"):
        return self.world.series[self.case.fishery.quantities.index(quantity)]


OWN = {"rule": {"rule": "python", "function": "own"}}
