"""A compiled path must be the one that the same rule gives when a manager applies it once a year."""

import numpy as np
import pytest
from advice.saved_fits import saved
from model.small_stock import GEAR, stock
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from instar.advice.adviser import Adviser
from instar.advice.projection import Projector
from instar.advice.scenarios import read_request
from instar.advice.status import Status
from instar.forecast.coming_year import _largest_rate
from instar.forecast.solving import Nearby
from instar.model.compiled import Compiled

POTS = {"rate": 0.2, "selectivity": GEAR, "minimum_size": 45, "discard_mortality": 0.2}
TWO_AREAS = {
    "population.areas": ["a", "b"],
    "fleets.pots": POTS,
    "fleets.trawl": {"rate": 0.05, "areas": "b"},
    "recruitment": {
        "mean": {"start": 1000},
        "relation": {"form": "beverton_holt", "steepness": 0.6},
        "lag": 2,
    },
}
ADVICE = {
    "draws": 1,
    "uncertainty": "mode",
    "fleets": "pots",
    "zones": ["a", "b"],
    "overfishing_limit": {"tier": 3, "alpha": 0.3, "buffer": 0.2},
    "projection": {"recruitment": {"form": "lognormal", "sd": 1.0}},
}
THRESHOLD = {"rule": "threshold", "quantity": "total_biomass", "rate": 0.1}
SLIDING = {"rule": "sliding_rate", "rate": 0.3, "full_at": 3, "zero_at": 0.2}
WHOLE = [
    {"rule": "constant_catch", "catch": 45, "minimum_size": 55},
    {"rule": "constant_catch", "catch": 1e4, "buffer": 0.1},
    {"rule": "constant_catch", "times_recent": 2, "buffer": 0.3},
    {"rule": "constant_catch", "catch": [20, 0, 40]},
    {"rule": "constant_catch", "catch": 300, "quota_in": "numbers"},
    {"rule": "constant_catch", "catch": 250, "at_most": "overfishing_limit"},
    {"rule": "constant_effort", "times_recent": 1.5, "buffer": 0.1},
    {"rule": "constant_effort", "times_recent": 9},
    {"rule": "constant_effort", "times_recent": 1.5, "at_most": 230},
    {"rule": "constant_rate"},
    {"rule": "constant_rate", "rate": 0},
    {"rule": "constant_rate", "rate": 2},
    {"rule": "constant_rate", "times_target": 0.8},
    {"rule": "constant_rate", "times_recent": 0.8, "buffer": 0.1},
    {"rule": "constant_rate", "rate": 0.3, "at_most": [230, SLIDING | {"full_at": 2}]},
    {"rule": "constant_rate", "rate": 0.25, "at_most": "acceptable_catch", "maximum_size": 70},
    {"rule": "constant_rate", "rate": 0.2, "rate_is": "share_of_biomass", "minimum_size": 55},
    SLIDING,
    SLIDING | {"closed_below": 1.3},
    SLIDING | {"reference_year": 2003, "quantity": "total_biomass", "full_at": 1.5},
    THRESHOLD,
    THRESHOLD | {"reference_years": "2002-2004", "full_at": 2, "closed_below": 0.9, "buffer": 0.2},
    {"rule": "overfishing_limit"},
    {"rule": "overfishing_limit", "beta": 1, "maximum_rate": 0.2},
    {"rule": "overfishing_limit", "p_star": 0.3, "sd": 0.4, "buffer": 0.1},
    {"rule": "acceptable_catch", "buffer": 0.99},
    {"rule_by_zone": {"a": 20, "b": "acceptable_catch"}},
    {"rule_by_zone": {"a": SLIDING, "b": {"rule": "constant_effort", "times_recent": 2}}},
]
YEARLY = [
    {"rule": "constant_rate", "rate": 0.3, "assess_every": 2},
    {"rule": "constant_catch", "catch": 45, "first_catches": [10]},
    {"rule": "constant_catch", "catch": 5, "maximum_change": 0.1},
    {"rule": "constant_catch", "catch": 5, "delay": 1},
    {"rule": "constant_rate", "rate": 0.3, "closed_areas": "b"},
    THRESHOLD | {"quota_in": "numbers"},
]


def adviser_of(scenarios, other_fleets="rate"):
    projection = ADVICE["projection"] | {"other_fleets": other_fleets}
    return Adviser(saved(stock(TWO_AREAS)), ADVICE | {"projection": projection, "scenarios": scenarios})


@pytest.fixture(scope="module")
def adviser():
    return adviser_of({str(number): each for number, each in enumerate(WHOLE)})


def both_ways(adviser, scenario, *, compiled):
    adviser.basis.compiled = compiled
    projector = Projector(adviser.basis, adviser.mode, {"tried": scenario})
    assert all(projector.formulas)
    statuses = [Status(adviser.basis, adviser.fit.theta + each, Nearby(adviser.search)) for each in (0, -0.3)]
    seeds = [np.random.SeedSequence(each) for each in (1, 2)]
    whole, projector.formulas, adviser.basis.compiled = projector.draws(statuses, seeds), [()], True
    for one, other in zip(whole, projector.draws(statuses, seeds), strict=True):
        assert one.is_finite
        assert_allclose(one.paths, other.paths, rtol=1e-8, atol=1e-9)
        assert_allclose(one.zones, other.zones, rtol=1e-8, atol=1e-9)
        assert (one.short == other.short).all()


@pytest.mark.parametrize("number", range(len(WHOLE)))
def test_a_whole_path_is_that_of_a_decision_each_year(adviser, number):
    both_ways(adviser, adviser.scenarios[str(number)], compiled=False)


@pytest.mark.parametrize("number", [5, 14, 21, 26])
def test_so_it_is_when_compiled_for_several_draws(adviser, number):
    both_ways(adviser, adviser.scenarios[str(number)], compiled=True)


@pytest.mark.parametrize("other_fleets", ["catch", "none"])
def test_and_whatever_the_other_fleets_keep_to(other_fleets):
    adviser = adviser_of({"tried": WHOLE[5]}, other_fleets)
    both_ways(adviser, adviser.scenarios["tried"], compiled=False)


@pytest.mark.parametrize("scenario", YEARLY)
def test_controls_with_a_memory_are_left_to_the_manager(adviser, scenario):
    scenarios = read_request(adviser.fit.model, {"scenarios": {"tried": scenario}}).scenarios
    assert Projector(adviser.basis, adviser.mode, scenarios).formulas == [()]


def _root(_, numbers):
    level, power, highest = numbers
    return _largest_rate(lambda rate: (rate + 1e-3) ** power - level, highest)


@pytest.mark.parametrize("power", [0.1, 1.0, 12.0])
def test_the_compiled_root_is_scipys_or_an_end(power):
    compiled = Compiled(_root, (), 3)
    expected = brentq(lambda rate: (rate + 1e-3) ** power - 0.7, 0, 2, xtol=1e-14)
    assert compiled(np.array([0.7, power, 2.0])) == pytest.approx(expected, abs=1e-9)
    assert compiled(np.array([0.7, power, expected / 2])) == expected / 2
    assert compiled(np.array([-1.0, power, 2.0])) == 0
