"""Advice where mortality depends on density and settlement leads recruitment, against a plain loop."""

import numpy as np
import pytest
from advice.saved_fits import figure, path, saved
from model.small_stock import GEAR, RECRUITS, SELECTIVITY, WEIGHT, YEARS, every, settled, stock
from model.test_density_dependence import BARANOV, KEY, SQUARED, UNFISHED, mortality, year
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import instar
from instar.inputs.problems import InputError

AHEAD = {"2009": 0.5, "2010": -0.4, "2011": 0.3, "otherwise": 0}
ADVICE = {
    "uncertainty": "mode",
    "draws": 1,
    "projection": {"length": 4, "rates": 0.2, "recruitment": "constant"},
}


def lobster(changes=None):
    own = {
        KEY: SQUARED,
        "years.recruits_ahead": 3,
        "recruitment": {"mean": {"start": 1000}, "deviations": {"sd": 0.5, "start": AHEAD}},
        "fleets.pots": {"selectivity": GEAR, "rate": 0.2},
        "data.larvae": {"type": "settlement", "table": "larvae", "lag": 3, "sd": 0.1},
        "seasons.1.processes": ["mortality", "growth", "recruitment"],
        "advice": ADVICE,
    }
    # The settlement of the last year has not come in, so the recruits of 2011 are not foreseen.
    return stock(BARANOV | own | (changes or {}), larvae=every(year=YEARS[:-1]).assign(value=10.0))


@pytest.fixture(scope="module")
def advice():
    return instar.project(saved(lobster()))


def test_the_greatest_yield_allows_for_the_mortality_that_fishing_relieves(advice):
    def lost_yield(rate):
        numbers = settled(lambda numbers: year(numbers, rate), UNFISHED, 150)
        z = mortality(numbers) + rate * SELECTIVITY
        return -(numbers * rate * SELECTIVITY * -np.expm1(-z) / z) @ WEIGHT

    best = minimize_scalar(lost_yield, bounds=(0.1, 9), options={"xatol": 1e-6})
    assert_allclose(figure(advice, "msy", "yield"), -best.fun, rtol=1e-8)
    assert_allclose(figure(advice, "msy", "rate"), best.x, rtol=1e-4)
    assert_allclose(figure(advice, "unfished", "biomass"), UNFISHED @ WEIGHT)


def test_a_projection_begins_with_the_recruits_that_have_settled(advice):
    numbers, biomass = settled(lambda numbers: year(numbers, 0.2), UNFISHED, 8), []
    for deviation in (0.5, -0.4, 0, 0, 0):
        biomass.append(numbers @ WEIGHT)
        numbers = year(numbers, 0.2, RECRUITS * np.exp(deviation))
    assert_allclose(path(advice, "biomass")[0], biomass)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"overfishing_limit": {"tier": 4}}, "M depends on density"),
        ({"stock_recruit": {"form": "ricker", "steepness": 0.7, "lag": 3}}, "not in proportion"),
        ({"stock_recruit": {"form": "ricker", "steepness": 0.7, "through": "unfished"}}, "must be 2 or more"),
        ({"changes": {KEY: "remove"}}, "cannot begin, end or change"),
    ],
)
def test_what_could_not_be_right_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        instar.project(saved(lobster()), settings)


def test_larvae_cannot_settle_before_they_are_spawned():
    with pytest.raises(InputError, match="lag is 1"):
        lobster({"recruitment.relation": {"form": "ricker", "steepness": 0.7}})
