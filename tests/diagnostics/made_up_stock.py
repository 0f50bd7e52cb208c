"""One small simulated stock. Its variants differ only in numbers, so all the tests share one compilation."""

import numpy as np
import pandas as pd

from instar.model.model import load_model
from instar.model.overrides import overridden

FIRST, LAST = 2001, 2020
M, SD, MEAN, SIZE_50 = (
    "population.natural_mortality",
    "recruitment.deviations.sd",
    "recruitment.mean",
    "fleets.pots.selectivity.size_50",
)
DOCUMENT = {
    "format": 1,
    "population": {
        "sizes": {"first": 30, "width": 5, "count": 10},
        "weight": {"form": "power", "a": 4e-6, "b": 2.7},
        "natural_mortality": {"start": 0.2, "prior": {"form": "lognormal", "median": 0.2, "sd": 0.3}},
    },
    "seasons": [{"processes": ["fishing", "natural_mortality", "growth", "recruitment"]}],
    "growth": {
        "increment": {"form": "linear", "intercept": 12, "slope": -0.12},
        "spread": {"form": "normal", "sd": 3},
    },
    "recruitment": {"mean": {"start": 1000}, "deviations": {"sd": {"start": 0.3, "fixed": True}, "phase": 2}},
    "fleets": {
        "pots": {
            "catch": {"table": "catch"},
            "selectivity": {
                "form": "logistic",
                "size_50": {"start": 50, "prior": {"form": "normal", "mean": 50, "sd": 10}},
                "scale": 4,
            },
        }
    },
    "data": {
        "cpue": {"type": "index", "table": "cpue", "fleet": "pots", "sd": 0.1},
        "lengths": {"type": "composition", "table": "lengths", "fleet": "pots", "sample_size": 200},
        "settlement": {"type": "settlement", "table": "cpue", "lag": 0, "sd": 0.2, "catchability": 1},
    },
}


def design(changes=None, last=LAST):
    years = np.arange(FIRST, last + 1)
    lengths = pd.MultiIndex.from_product([years, np.arange(32.5, 80, 5)], names=["year", "size"])
    tables = {
        "catch": pd.DataFrame({"year": years, "catch": np.interp(years, [2001, 2008, 2020], [20, 90, 45])}),
        "cpue": pd.DataFrame({"year": years, "value": 1.0}),
        "lengths": lengths.to_frame(index=False).assign(count=1),
    }
    document = DOCUMENT | {"years": {"first": FIRST, "last": last}}
    return load_model(overridden(document, changes or {}, "model.toml"), tables)


def stock(changes=None, *, truth=None, seed=1, last=LAST):
    """The model with `changes`, and data up to `last` drawn from the model with the changes `truth`."""
    random, source = np.random.default_rng(seed), design(truth)
    run = source.run({each.name: random.normal(0, 0.3) for each in source.parameters.each if each.deviations})
    drawn = {name: run.term(name).sample(random, run.history)[: last - FIRST + 1] for name in source.datasets}
    return design(changes, last).with_observations(drawn, "All data are simulated.")
