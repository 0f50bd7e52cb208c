"""Rules that use what an assessment knows, combine, and share out a quota."""

from statistics import NormalDist

import numpy as np
import pytest
from advice.saved_fits import figure, path, saved
from advice.three_stocks import advised, made_up
from model.small_stock import SELECTIVITY, WEIGHT
from numpy.testing import assert_allclose

import instar
from instar.advice.adviser import Adviser
from instar.harvest.manager import Informant, Manager


def paths(results, quantity="yield"):
    draws = results.arrays["projection/draws"].sel(quantity=quantity, draw=0)
    return dict(zip(draws["scenario"].values, draws.values, strict=True))


@pytest.fixture(scope="module")
def crab():
    return made_up("crab")


def test_buffers_and_p_star_lower_all_deaths_by_their_share(crab):
    limit = {"rule": "overfishing_limit"}
    scenarios = {
        "limit": limit,
        "buffer": limit | {"buffer": 0.3},
        "acceptable": "acceptable_catch",
        "own buffer": {"rule": "acceptable_catch", "buffer": 0.1},
        "p star": limit | {"p_star": 0.3, "sd": 0.4, "buffer": 0.1},
        "ceiling": limit | {"maximum_rate": 0.01},
    }
    results = advised(crab, scenarios)
    dead = {
        name: each[0] / figure(results, "overfishing_limit", "catch")
        for name, each in paths(results, "dead").items()
    }
    p_star = 0.9 * np.exp(0.4 * NormalDist().inv_cdf(0.3))
    assert list(dead.values())[:5] == pytest.approx([1, 0.7, 0.8, 0.9, p_star], rel=1e-8)
    assert paths(results, "rate")["ceiling"][0] == pytest.approx(0.01)


def test_the_smallest_advice_is_taken_and_a_buffer_comes_before_a_cap(crab):
    hard = {"rule": "constant_rate", "rate": 2.0}
    scenarios = {
        "gentle": {"rule": "constant_rate", "rate": 0.05},
        "acceptable": "acceptable_catch",
        "by name": hard | {"at_most": ["acceptable_catch", "gentle"]},
        "by limit": hard | {"at_most": "acceptable_catch"},
        "by catch": hard | {"at_most": 5, "buffer": 0.5},
        "not binding": {"rule": "constant_catch", "catch": 10, "buffer": 0.25, "at_most": [hard, 8]},
        "less effort": {"rule": "constant_effort", "times_recent": 0.4, "buffer": 0.5},
        "less catch": {"rule": "constant_rate", "rate": 0.05, "buffer": 0.5},
    }
    found = paths(advised(crab, scenarios))
    assert_allclose(found["by name"], found["gentle"])
    assert_allclose(found["by limit"], found["acceptable"])
    assert_allclose(found["by catch"], 5)
    assert_allclose(found["not binding"], 7.5)
    assert_allclose(found["less effort"], found["gentle"])
    assert found["less catch"][0] == pytest.approx(found["gentle"][0] / 2)


@pytest.mark.parametrize(
    ("reference", "branch"), [("2008", "full"), ("2001-2003", "slope"), ("2001", "closed")]
)
def test_the_threshold_rule(reference, branch):
    model = made_up("spatial", {"recruitment.multiplier": {"-2005": 1, "2006-": 3}})
    large = model.run().series()["large"][:, 0]
    first, _, last = reference.partition("-")
    relative = large[8] / large[int(first) - 2001 : int(last or first) - 2000].mean()
    closed_below = 1.02 * large[8] / large[0]
    assert branch == ("closed" if relative < closed_below else "slope" if relative < 1 else "full")
    rule = {"rule": "threshold", "quantity": "large", "rate": 0.1, "mean_weight": 0.3}
    scenarios = {"rule": rule | {"reference_years": reference, "closed_below": closed_below}, "plain": rule}
    found = paths(advised(model, scenarios, length=1))
    assert found["plain"][0] == pytest.approx(0.03 * large[8])
    assert found["rule"][0] == pytest.approx(0.03 * large[8] * min(relative, 1) * (branch != "closed"))


def test_a_known_catch_comes_first_and_a_simpler_rule_between_assessments(crab):
    asked = []

    def assessed(now):
        asked.append((now.year, now.estimate.year, now.tac))
        return 20.0

    def between(now):
        assert now.estimate is None
        return now.tac - 1

    every_third = {"rule": {"rule": "python", "function": "assessed"}, "first_catches": 33, "assess_every": 3}
    scenarios = {
        "between": every_third | {"rule_between": {"rule": "python", "function": "between"}},
        "stays": every_third,
    }
    found = paths(advised(crab, scenarios, {"assessed": assessed, "between": between}, length=5))
    assert_allclose(found["between"], [33, 20, 19, 18, 20, 19])
    assert_allclose(found["stays"], [33, 20, 20, 20, 20, 20])
    assert asked[:2] == [(2010, 2009, 33), (2013, 2012, 18)]


@pytest.mark.parametrize(
    ("control", "share"), [({"maximum_change": 0.1}, 0.9), ({"minimum_change": 0.99}, 1), ({"delay": 1}, 1)]
)
def test_each_control_holds_back_a_rate_as_it_does_a_catch(crab, control, share):
    found = paths(advised(crab, {"tried": {"rule": "constant_rate", "rate": 0.05} | control}, length=1))
    assert found["tried"][0] == pytest.approx(share * crab.run().series()["landings"][7, 0])


def test_the_first_assessment_is_in_the_first_year(crab):
    scenario = {"rule": {"rule": "python", "function": "own"}, "assess_every": 4}
    found = paths(advised(crab, {"tried": scenario}, {"own": lambda now: now.year - 2000}))
    assert_allclose(found["tried"], [9, 9, 9, 9, 13])


def test_a_rule_reads_the_reference_points_of_the_table(crab):
    seen, wanted = (
        {},
        [("target", "biomass"), ("target", "rate"), ("limit", "biomass"), ("unfished", "biomass")],
    )
    wanted += [
        ("overfishing_limit", "catch"),
        ("overfishing_limit", "acceptable_catch"),
        ("spawning_ratio", "rate"),
    ]

    def own(now):
        seen.setdefault("figures", [now.estimate.reference(*each) for each in wanted])
        seen.setdefault("error", now.estimate.reference_se("target", "biomass"))
        return now.estimate.catch_at(0.1)

    results = advised(crab, {"own": {"rule": "python", "function": "own"}}, {"own": own})
    assert seen["figures"] == pytest.approx([figure(results, *each) for each in wanted])
    assert seen["error"] == 0
    assert_allclose(path(results, "rate"), 0.1)


def test_a_quota_in_numbers():
    model = made_up("spatial", {"fleets.pots.rate": 0.2, "movement.1.probability": 0})
    kept = np.asarray(model.run().history.start[8]).sum((0, 1)) * SELECTIVITY * (np.arange(10) >= 3)
    found = paths(advised(model, {"numbers": {"rule": 100, "quota_in": "numbers"}}))
    assert found["numbers"][0] == pytest.approx(100 * kept @ WEIGHT / kept.sum())


def test_shares_by_fleet_and_by_area():
    model = made_up("spatial", {"fleets.divers": {"rate": 0.05}, "advice.fleets": ["pots", "divers"]})
    shares = {"fleet_shares": {"pots": 0.4, "divers": 0.6}, "area_shares": {"north": 0.1, "south": 0.9}}
    adviser = Adviser(saved(model), {"scenarios": {"shared": {"rule": 50} | shares}})
    (strategy,) = adviser.projector(adviser.scenarios).strategies
    stock = adviser.mode.prospects(0).stock.under(strategy.quota)
    Manager(strategy, {"all": Informant({})}, stock.grid, stock.year, [7], [0.0]).fish(stock)
    landed = stock.past.part("landed")[-1].sum(1)
    assert_allclose(landed.sum(1), [20, 30])
    assert_allclose(landed.sum(0), [5, 45])


def test_a_looser_size_limit_is_that_of_the_model_run_on():
    results = advised(made_up("spatial"), {"looser": {"rule": "constant_effort", "minimum_size": 37}})
    later = made_up(
        "spatial",
        {
            "years.last": 2012,
            "fleets.pots.minimum_size": {"-2008": 45, "2009-": 37},
            "recruitment.multiplier.2009-": 1,
        },
    )
    assert_allclose(path(results, "yield")[0, :4], later.run().series()["landings"][8:12, 0])


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"rule": 5, "fleet_shares": {"pots": 0.5}}, "add up to 0.5"),
        ({"rule": 5, "area_shares": {"north": 1}}, "every area once"),
        ({"rule": 5, "area_shares": {"nort": 1}}, "'north'"),
        ({"rule": 5, "rule_between": 4}, "assess_every above 1"),
        ({"rule": 5, "assess_every": 2, "rule_between": "acceptable_catch"}, "a rule that needs none"),
        ({"rule": "constant_catch", "catch": 1, "at_most": "tried"}, "capped by itself"),
        ({"rule": "overfishing_limit", "p_star": 0.4}, "needs an sd"),
        ({"rule": "threshold", "quantity": "large", "rate": 0.1}, "counts animals"),
        ({"rule": "threshold", "quantity": "total_biomass", "rate": 0.1, "mean_weight": 1}, "is a weight"),
        ({"rule": "threshold", "quantity": "exploitation_rate", "rate": 0.1}, "cannot be a share"),
        ({"rule": "threshold", "quantity": "larg", "rate": 0.1, "mean_weight": 1}, "'large'"),
        ({"rule": "sliding_rate", "reference_year": 1990}, "2001 to 2008"),
        ({"rule": "catch_rate_slope", "data": "cpu"}, "'cpue'"),
        ({"rule": "python", "function": "own"}, "never runs code"),
        ({"rule": 5, "minimum_size": 500}, "no animal legal"),
    ],
)
def test_a_scenario_that_cannot_work_is_refused(scenario, words):
    with pytest.raises(instar.InputError, match=words):
        advised(made_up("spatial"), {"tried": scenario})
