"""The ramp in the bias correction, and recruits after the last year."""

import numpy as np
import pytest
from model.small_stock import YEARS, every, stock
from numpy.testing import assert_allclose

from instar.inputs.problems import InputError
from instar.model.quantities.bias_ramp import with_ramps_moved

RAMP = {"sd": 0.6, "start": 0.1, "bias_correction": True, "bias_ramp": [2001, 2003, 2004, 2008]}
SETTLEMENT = {
    "data.larvae": {"type": "settlement", "table": "larvae", "lag": 3, "sd": 0.1, "catchability": 0.01}
}
LARVAE = every(year=YEARS).assign(value=10.0)


@pytest.mark.parametrize("moved", [0, -2])
def test_the_correction_follows_the_ramp_and_is_not_penalised(moved):
    smooth = {
        "form": "smoothness",
        "of": "recruitment.deviations",
        "along": "year",
        "scale": "linear",
        "weight": 1,
    }
    model = stock({"recruitment.deviations": RAMP | {"most_correction": 0.8}, "penalties.smooth": smooth})
    run = with_ramps_moved(model.engine, moved).run(model.parameters.start)
    share = np.minimum(
        np.interp(YEARS, [2001, 2003], [0, 1]), np.interp(np.array(YEARS) - moved, [2004, 2008], [1, 0])
    )
    assert_allclose(run.history.recruits().ravel(), [*(1000 * np.exp(0.1 - 0.8 * share * 0.18)), 1000])
    assert not run.costs()["penalty", "smooth"].any()


@pytest.mark.parametrize(
    "yearly", [{"deviations": {"sd": 0.5}}, {"multiplier": {"start": 1, "each": "year"}}], ids=str
)
def test_the_latest_settlement_is_of_recruits_after_the_last_year(yearly):
    changes = {"years.recruits_ahead": 3, "recruitment": {"mean": 1000} | yearly}
    model = stock(SETTLEMENT | changes, larvae=LARVAE)
    (name,) = yearly
    run = model.run({f"recruitment.{name}[2011]": np.log(2) if name == "deviations" else 2})
    assert len(model.parameters) == 11 and model.grid.years[model.grid.reported][-1] == 2008
    assert_allclose(run.term("larvae").predicted(run.history), [10] * 7 + [20])


def test_settlement_of_recruits_that_are_not_estimated_is_noted():
    changes = {"years.recruits_ahead": 3, "recruitment.deviations": {"sd": 0.5, "years": "2001-2009"}}
    (note,) = stock(SETTLEMENT | changes, larvae=LARVAE).notes
    assert "recruits of 2010-2011, which are not estimated" in str(note)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (SETTLEMENT, "add recruits_ahead = 3"),
        ({"recruitment.deviations": RAMP | {"bias_correction": False}}, "only go with bias_correction"),
        ({"recruitment.deviations": RAMP | {"bias_ramp": [2001, 2005, 2004, 2008]}}, "in rising order"),
        ({"recruitment.deviations": RAMP | {"bias_ramp": [1, 2, 3, 4]}}, "none of the deviations"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        stock(changes, larvae=LARVAE)
