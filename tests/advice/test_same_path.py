"""A projection is a closed loop with perfect knowledge."""

from unittest.mock import patch

import numpy as np
import pytest
from advice.saved_fits import path, saved
from advice.three_stocks import _COMMON, STOCKS, made_up
from closed_loop.any_fit import SEED, like_the_past, replicate, uncompiled
from model.small_stock import every, stock

import instar
from instar.harvest.rules import RULES

YEARS = 4
GOAL = {"quantity": "exploitable_biomass", "share": 0.5}
STRATEGIES = {
    "constant_catch": {"rule": {"rule": "constant_catch", "catch": [30, 20]}},
    "constant_effort": {"rule": {"rule": "constant_effort", "times_recent": 0.7}},
    "constant_rate": {"rule": {"rule": "constant_rate", "rate": 0.15}},
    "share": {"rule": {"rule": "constant_rate", "rate": 0.15, "rate_is": "share_of_biomass"}},
    "sliding_rate": {"rule": {"rule": "sliding_rate", "full_at": 2.0}},
    "threshold": {
        "rule": {"rule": "threshold", "quantity": "large", "rate": 0.1, "mean_weight": 0.3, "reference_years": "2001-2004"}
    },
    "overfishing_limit": {"rule": {"rule": "overfishing_limit", "p_star": 0.4, "sd": 0.3}},
    "acceptable_catch": {"rule": "acceptable_catch", "first_catches": 25, "maximum_change": 0.1},
    "capped": {"rule": {"rule": "constant_effort", "times_recent": 0.9, "at_most": [200, "acceptable_catch"]}},
    "catch_rate_target": {"rule": {"rule": "catch_rate_target", "data": "cpue", "target": 1.5}},
    "catch_rate_slope": {"rule": {"rule": "catch_rate_slope", "data": "cpue"}, "delay": 1},
    "catch_rate_plateau": {
        "rule": {"rule": "catch_rate_plateau", "data": "cpue", "catch": 30, "plateau_from": 2, "plateau_to": 3},
        "minimum_size": 40,
    },
    "rebuilding": {"rule": {"rule": "rebuilding", "reference_year": 2001, "ahead": 2, "require": GOAL, "aim": GOAL}},
    "python": {"rule": {"rule": "python", "function": "own"}, "assess_every": 2},
}  # fmt: skip


def own(now):
    return 0.5 * now.estimate.reference("overfishing_limit", "yield") * now.data["cpue"].values[-1]


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        if values.dtype.kind == "f":
            np.testing.assert_allclose(found[name], values, 1e-8, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], values, err_msg=name)


def test_every_rule_is_tried():
    assert set(RULES.members) <= set(STRATEGIES)


@pytest.mark.parametrize("name", STOCKS)
def test_each_rule_gives_the_same_path_in_both(name, tmp_path):
    fitted, rules = saved(made_up(name)), {"own": own}
    settings = {"draws": 2, "seed": SEED, "projection": {"length": YEARS}, "scenarios": STRATEGIES}
    projected = instar.project(fitted, settings, rules=rules)
    assert not np.allclose(*path(projected, "recruitment"))

    strategies = {name: each | {"assessment": "perfect"} for name, each in STRATEGIES.items()}
    evaluation = like_the_past(fitted, tmp_path, strategies, YEARS, rules)
    for number, strategy in enumerate(STRATEGIES):
        with uncompiled():
            found = (loop := replicate(evaluation, strategy, 1)).run()
            if strategy in ("sliding_rate", "overfishing_limit", "capped"):
                assert loop.manager.strategy is not loop.case.strategy
                with patch("instar.studies.loop.loop.planned", lambda strategy, *_: strategy):
                    assert_same(found, replicate(evaluation, strategy, 1).run())
        for quantity in ("yield", "biomass", "dead", "rate"):
            expected = path(projected, quantity, number)[1, :YEARS]
            assert expected.any(), strategy
            np.testing.assert_allclose(
                loop.world.stock.past[quantity][-YEARS:], expected, 1e-9, err_msg=strategy
            )


def test_a_survey_before_the_season_goes_by_last_years_fishing_whenever_it_is_read(tmp_path):
    survey = every(year=range(2001, 2010)).assign(value=np.linspace(2, 1.2, 9))
    fitted = saved(stock(_COMMON | {"data.cpue.at": "start"}, cpue=survey))
    strategy = {"rule": {"rule": "catch_rate_slope", "data": "cpue"}, "first_catches": [0, 30]}
    evaluation = like_the_past(fitted, tmp_path, {"late": strategy | {"assessment": "perfect"}}, YEARS)
    with uncompiled():
        found = (loop := replicate(evaluation, "late", 1)).run()
    assert np.isnan(found["catch_rates"][0, 0, -YEARS:]).tolist() == [False, True, False, False]
    settings = {"draws": 2, "seed": SEED, "projection": {"length": YEARS}, "scenarios": {"late": strategy}}
    projected = path(instar.project(fitted, settings), "yield")[1, :YEARS]
    np.testing.assert_allclose(loop.world.stock.past["yield"][-YEARS:], projected, 1e-9)


def test_a_zone_with_no_animals_leaves_the_advice_for_the_others_alone(tmp_path):
    empty = {"movement.1.probability": 0.0, "recruitment.area_share": {"north": 1, "south": 0}}
    rule, common = (
        {"rule": "sliding_rate", "rate": 0.3, "full_at": 2},
        {"tac_by": "zone", "assessment": "perfect"},
    )
    strategies = {
        "both": {"rule": rule} | common,
        "north": {"rule_by_area": {"north": rule, "south": 0}} | common,
    }
    evaluation = like_the_past(
        saved(made_up("spatial", empty)), tmp_path, strategies, YEARS, levels={"zone": ["north", "south"]}
    )
    with uncompiled():
        both, north = (replicate(evaluation, name, 1).run() for name in strategies)
    assert np.ptp(north["tac"][:, 0]) > 10 and not any(both["failures"].ravel())
    np.testing.assert_allclose(both["tac"], north["tac"], 1e-9)
