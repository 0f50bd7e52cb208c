"""A made-up stock of two areas, small enough to test on."""

import numpy as np

from instar.inputs.documents import dump_toml
from instar.parallel.job import replicate_seed
from instar.studies.loop.evaluation import Evaluation
from instar.studies.loop.loop import Replicate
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


class Trial(Replicate):
    """One replicate, a year at a time."""

    def __init__(self, folder, strategy=None, function=None, replicate=0, **sections):
        evaluation = Evaluation(Study.read(write_study(folder, strategy, **sections)), {"own": function})
        case = evaluation.case("base", "tested" if strategy else "usual")[1]
        super().__init__(case, replicate_seed(1, replicate))

    def year(self):
        """The next year's landings by area."""
        super().year()
        return self.landings[-1]

    def years(self, count=4):
        return np.array([self.year() for _ in range(count)])

    @property
    def landings(self):
        return self.world.stock.past.by_area("taken")

    @property
    def numbers(self):
        """At the start of the coming year, on axes (area, size class)."""
        return self.world.stock.state[:14].reshape(2, 7)

    def true(self, quantity="exploitable_biomass"):
        return self.world.stock.past.quantity(quantity)


OWN = {"rule": {"rule": "python", "function": "own"}}
