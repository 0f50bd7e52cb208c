"""Spawners that are pooled over groups of areas."""

import numpy as np
import pytest
from advice.saved_fits import figure, path, saved
from model.small_stock import (
    GEAR,
    GROWTH,
    RECRUITS,
    SELECTIVITY,
    WEIGHT,
    YEARS,
    every,
    steps,
    stock,
    unfished,
)
from numpy.testing import assert_allclose
from scipy import optimize

import instar
from instar.inputs.problems import InputError

MEANS, RATES = np.array([1.0, 0.3, 0.6]), np.array([0.4, 0.1, 0.3])
GROUPED = {
    "population.areas": [{"name": "a", "groups": "west"}, {"name": "b", "groups": "west"}, "c"],
    "recruitment": {
        "mean": {"a": 1000, "b": 300, "c": 600},
        "relation": {"form": "beverton_holt", "steepness": 0.6},
        "spawners": ["west"],
    },
    "fleets.pots": {"rate": {"a": 0.4, "b": 0.1, "c": 0.3}, "selectivity": GEAR},
}


def test_each_group_recruits_from_its_own_spawners():
    numbers, relative = np.outer(MEANS, unfished()), np.ones(3)
    virgin = numbers @ WEIGHT
    for _ in YEARS:
        recruits, (a, b, c) = MEANS * 2.4 * relative / (0.4 + 2 * relative), numbers @ WEIGHT
        relative = np.array([(a + b) / virgin[:2].sum()] * 2 + [c / virgin[2]])
        numbers = numbers * (1 - np.outer(RATES, SELECTIVITY)) * np.exp(-0.2) @ GROWTH
        numbers += np.outer(recruits, RECRUITS)
    assert_allclose(stock(GROUPED).run().history.start[-1, :, 0], numbers)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"recruitment.relation.steepness": {"a": 0.5, "otherwise": 0.8}},
        *(
            steps("fishing", "natural_mortality", "movement", "growth", "recruitment")
            | {"movement": [{"from": "a", "to": area, "probability": 0.2}]}
            for area in "bc"
        ),
    ],
    ids=["apart", "steepness by area", "movement within", "movement between"],
)
def test_their_equilibrium_is_where_long_fishing_leads(changes):
    fished = {"initial": {"form": "fished", "rates": {"pots": "fleets.pots.rate"}}}
    reached = stock(GROUPED | changes | {"years.last": 2249}).run().history.start[-1]
    assert_allclose(stock(GROUPED | changes | fished).run().history.start[0], reached, rtol=1e-6)


def test_groups_may_not_overlap_and_single_areas_get_a_note():
    with pytest.raises(InputError, match="area 'b' is in two of these groups"):
        stock(GROUPED | {"recruitment.spawners": ["west", "b + c"]})
    assert "none is pooled" in stock(GROUPED | {"recruitment.spawners": ["a", "b"]}).notes[0].message


def test_advice_is_where_the_model_leads_if_it_is_run_on():
    settings = {"draws": 1, "uncertainty": "mode", "projection": {"recruitment": "constant", "length": 4}}
    settings["scenarios"] = {"as now": {"rule": "constant_rate", "times_recent": 1}}
    results = instar.project(saved(stock(GROUPED)), settings)
    later = stock(GROUPED | {"years.last": 2012}).run().series()
    assert_allclose(path(results, "biomass")[0, :4], later["spawning_biomass"][8:12, 0])
    rates = RATES / RATES.max() * figure(results, "msy", "rate")
    at_msy = {"years.last": 2299, "fleets.pots.rate": dict(zip("abc", rates.tolist(), strict=True))}
    assert_allclose(
        figure(results, "msy", "yield"), stock(GROUPED | at_msy).run().series()["landings"][-2, 0], rtol=1e-6
    )


def test_surveys_without_noise_give_back_the_steepness():
    changes = {
        "recruitment.relation.steepness": {"start": 0.6},
        "data.survey": {"type": "index", "table": "survey", "sd": 0.1},
    }
    model = stock(GROUPED | changes, survey=every(year=YEARS, area=list("abc")).assign(value=1.0)).simulate(
        noise=False
    )
    best = optimize.minimize_scalar(
        lambda h: model.run({"recruitment.relation.steepness": h}).objective(), bounds=(0.3, 0.95)
    )
    assert_allclose(best.x, 0.6, rtol=1e-4)
