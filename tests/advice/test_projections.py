"""Projections, rules, and requests that cannot be met."""

import numpy as np
import pytest
from advice.saved_fits import figure, path, saved
from model.random_models import Draw
from model.small_stock import GEAR, every, stock
from numpy.testing import assert_allclose
from scipy.special import digamma

import instar
from instar.advice.adviser import Adviser
from instar.advice.scenarios import read_request
from instar.forecast.basis import Basis
from instar.forecast.orders import Order, Orders
from instar.forecast.recruitment import Lognormal
from instar.forecast.reference_points import ReferencePoints
from instar.forecast.solving import Search
from instar.forecast.uncertainty import posterior_mean

FIXED = {"draws": 1, "uncertainty": "mode"}
POTS = {"rate": 0.2, "selectivity": GEAR, "minimum_size": 45, "discard_mortality": 0.2}
RELATION = {"form": "beverton_holt", "steepness": 0.6}
BASE = {"fleets.pots": POTS, "recruitment": {"mean": {"start": 1000}, "relation": RELATION, "lag": 2}}


def projected(model, settings=None, **projection):
    return instar.project(
        saved(model), FIXED | {"projection": {"recruitment": "constant"} | projection} | (settings or {})
    )


def test_a_projection_is_the_model_run_on_with_pooled_catches():
    def model(last):
        years = range(2001, last + 1)
        catches = every(year=years).assign(catch=[30.0 if year <= 2008 else 45.0 for year in years])
        changes = {
            "years.last": last,
            "population.areas": ["a", "b"],
            "recruitment.mean": {"a": 1000, "b": 400},
            "fleets.pots.rate": None,
            "fleets.pots.catch": {"table": "catches"},
            "fleets.trawl": {"rate": 0.05, "areas": "b"},
        }
        return stock(BASE | changes, catches=catches)

    results = projected(model(2008), {"fleets": "pots"}, catches=[45], length=4)
    series = model(2012).run().series()
    assert_allclose(path(results, "biomass")[0], series["spawning_biomass"][8:, 0])
    assert_allclose(path(results, "landings")[0, :4], series["landings"][8:12, 0])
    by_area = results.tables["projections"].query("area == 'b'")
    assert_allclose(by_area["estimate"], series["spawning_biomass"][8:, 2])


def test_a_new_size_limit_acts_only_on_the_future_and_does_not_redefine_biomass():
    scenario = {"rule": "constant_rate", "times_recent": 1, "changes": {"fleets.pots.minimum_size": 60}}
    results = projected(stock(BASE), {"scenarios": {"larger": scenario}, "biomass": "exploitable_biomass"})
    later = stock(BASE | {"years.last": 2013, "fleets.pots.minimum_size": {"-2008": 45, "2009-": 60}})
    assert_allclose(path(results, "yield")[0, :5], later.run().series()["landings"][8:13, 0])
    assert_allclose(path(results, "biomass")[0, 0], figure(results, "status", "biomass"))


def test_a_catch_keeps_the_rates_that_differ_by_sex():
    model = stock(
        BASE | {"population.categories": ["male", "female"], "fleets.pots.rate": {"male": 0.3, "female": 0.1}}
    )
    at_rate = projected(model, {"biomass": "exploitable_biomass"}, rates=[0.3])
    scenario = {"rule": "constant_catch", "catch": path(at_rate, "yield")[0].tolist()}
    at_catch = projected(model, {"biomass": "exploitable_biomass", "scenarios": {"same": scenario}})
    assert_allclose(at_catch.arrays["projection/draws"], at_rate.arrays["projection/draws"])


class WithoutData(Draw):
    def data(self, kind):
        pass


def test_any_model_settles_at_its_equilibrium():
    models = [model for seed in range(6) if (model := WithoutData(seed).model())]
    assert len(models) >= 3
    for model in models:
        check_settles(model)


def check_settles(model):
    basis = Basis(read_request(model).plan, model.run())
    outlook, everywhere = basis.outlook(model.parameters.start), np.ones(len(model.grid.areas), dtype=bool)
    stock, points = basis.stock(outlook, basis.reference), ReferencePoints(basis, outlook, Search())
    assert_allclose(stock.look(Orders((Order(everywhere, "tac", 1e-3),)))["yield"], 1e-3, rtol=1e-6)
    for _ in range(150):
        outcome = stock.advance(Orders((Order(everywhere, "rate", 0.05),)))
    assert_allclose(outcome.values, points.steady(0.05).values, rtol=2e-3, atol=1e-6)


def test_resampling_takes_only_the_chosen_years_and_risk_counts_the_draws():
    multiplier = {"2002": 0.1, "2003": 1.5, "otherwise": 1}
    model = stock({"fleets.pots": POTS, "recruitment.multiplier": multiplier})
    settings = {"draws": 30, "target": "spawning_ratio", "limit": 0.9}
    results = projected(
        model, settings, catches=[90, 1e4], recruitment={"form": "resample", "years": "2002-2003"}
    )
    assert set(path(results, "recruitment").round(6).ravel()) == {100, 1500}
    assert_allclose(path(results, "recruitment", 0), path(results, "recruitment", 1))
    table, target = results.tables["decision_table"], figure(results, "target", "biomass")
    risk = (path(results, "biomass")[:, 1:] < 0.9 * target).any(1).mean()
    assert 0 < risk < 1
    assert_allclose(table["p_below_limit"][0], risk)
    assert table["p_not_taken"][1] == 1 and table["catch"][1] < 200


def test_covariance_draws_have_its_spread_and_compile_to_the_same_numbers():
    settings = {"draws": 200, "projection": {"catches": [20], "length": 1, "recruitment": "constant"}}
    results = instar.project(saved(stock(BASE), se=0.1), settings)
    assert_allclose(np.log(path(results, "biomass")[:, 0]).std(), 0.1, rtol=0.15)
    few = instar.project(saved(stock(BASE), se=0.1), settings | {"draws": 3})
    assert_allclose(few.arrays["projection/draws"], results.arrays["projection/draws"][:3], rtol=1e-8)
    assert_allclose(*(each.tables["reference_points"]["se"] for each in (few, results)), rtol=1e-3, atol=1e-6)


def test_lognormal_recruitment_has_its_mean_sd_and_autocorrelation():
    drawn = Lognormal(sd=0.5, autocorrelation=0.6).multipliers(
        np.random.default_rng(1), np.ones((1, 1)), 50_000
    )
    logs = np.log(drawn[:, 0])
    assert_allclose(
        [drawn.mean(), logs.std(), np.corrcoef(logs[1:], logs[:-1])[0, 1]], [1, 0.5, 0.6], rtol=0.02
    )


def test_the_overfishing_rule_starts_at_the_limit():
    model = stock(BASE | {"fleets.pots.rate": 0.6, "spawning.at": "after fishing"})
    settings = {"overfishing_limit": {"tier": 3}, "scenarios": {"rule": {"rule": "overfishing_limit"}}}
    results = projected(model, settings)
    assert 0 < path(results, "rate")[0, 0] < figure(results, "target", "rate")
    assert_allclose(path(results, "dead")[0, 0], figure(results, "overfishing_limit", "catch"), rtol=1e-6)


def test_every_problem_is_reported_at_once():
    settings = {
        "fleets": "pot",
        "biomass": "legal",
        "target": "mey",
        "season_share": {"1": 0.5},
        "years": {"fishing": "1990-2005", "grwth": 2003},
        "overfishing_limit": {"tier": 5},
        "projection": {"catches": [-1], "recruitment": {"form": "resample", "years": "2009"}},
        "scenarios": {
            "a": {"rule": "constant"},
            "b": {"rule": "constant_rate", "changes": {"fleets.pots.minimum_size": {"start": 50}}},
            "c": {"rule": "constant_rate", "changes": {"recruitment.mean": 5}},
        },
    }
    with pytest.raises(instar.InputError) as caught:
        read_request(stock(BASE | {"advice": settings}))
    assert {problem.place.split("'")[1].removeprefix("advice.") for problem in caught.value.problems} == {
        *(
            "fleets",
            "biomass",
            "target",
            "season_share",
            "years.fishing",
            "years.grwth",
            "overfishing_limit.tier",
        ),
        *("projection.catches.1", "projection.recruitment.years", "scenarios.a"),
        *("scenarios.b.changes", "scenarios.c.changes"),
    }
    assert "Did you mean 'pots'?" in str(caught.value)


@pytest.mark.parametrize(
    ("changes", "settings", "words"),
    [
        ({}, {}, "a fleet that fishes"),
        (BASE | {"fleets.pots.rate": 0}, {}, "never|ever landed"),
        (BASE, {"uncertainty": "posterior"}, "no posterior draws"),
        (BASE, {"draws": 100_000, "projection": {"length": 200}}, "the limit is"),
    ],
)
def test_impossible_requests(changes, settings, words):
    with pytest.raises(instar.InputError, match=words):
        instar.project(saved(stock(changes)), settings)


def test_new_scenarios_replace_the_saved_ones_and_other_settings_stay():
    advice = {"projection": {"rates": [0.1], "length": 9}, "scenarios": {"old": {"rule": "constant_rate"}}}
    request = read_request(stock(BASE | {"advice": advice}), {"projection": {"catches": [5]}})
    assert list(request.scenarios) == ["Catch 5 t"] and request.plan.projection.length == 9


def test_normal_draws_are_centred_on_the_posterior_mean():
    """The logarithm of a gamma variable has the mean digamma(shape). A linear mix of two is checked."""
    shapes, mix = np.array([8.0, 20.0]), np.array([[1.0, 0.6], [-0.3, 1.0]])

    def objective(theta):
        logs = mix @ theta
        return (np.exp(logs) - shapes * logs).sum(), mix.T @ (np.exp(logs) - shapes)

    mode, root = np.linalg.solve(mix, np.log(shapes)), np.linalg.inv(mix) / np.sqrt(shapes)
    exact = np.linalg.solve(mix, digamma(shapes))
    assert_allclose(posterior_mean(objective, mode, root) - mode, exact - mode, rtol=0.05)
    # With a covariance far too wide, the expansion overshoots.
    assert_allclose(posterior_mean(objective, mode, 10 * root), mode)


@pytest.fixture(scope="module")
def two_areas():
    model = stock(BASE | {"population.areas": ["a", "b"], "fleets.trawl": {"rate": 0.05, "areas": "b"}})
    future = {"recruitment": {"form": "lognormal", "sd": 0.5}}
    return Adviser(saved(model), FIXED | {"fleets": "pots", "projection": future})
