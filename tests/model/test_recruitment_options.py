"""Recruitment, spawning, and quantities that vary in time."""

import numpy as np
import pytest
from model.small_stock import (
    EDGES,
    GEAR,
    GROWTH,
    RECRUITS,
    SELECTIVITY,
    SIZES,
    WEIGHT,
    YEARS,
    every,
    growth_matrix,
    steps,
    stock,
    unfished,
)
from numpy.testing import assert_allclose
from scipy import stats

from instar.inputs.problems import InputError

DEVIATIONS = np.array([0.3, -0.2, 0.5, 0.1, -0.6, 0.0, 0.2, -0.4])


def relation(form, virgin, steepness=0.6):
    """In the textbooks' α and β, not our steepness form."""
    if form == "beverton_holt":
        alpha, beta = (
            4 * steepness * 1000 / (5 * steepness - 1),
            virgin * (1 - steepness) / (5 * steepness - 1),
        )
        return lambda spawners: alpha * spawners / (beta + spawners)
    beta = np.log(5 * steepness) / (0.8 * virgin)
    return lambda spawners: 1000 / virgin * np.exp(beta * virgin) * spawners * np.exp(-beta * spawners)


@pytest.mark.parametrize("lag", [0, 1, 4])
@pytest.mark.parametrize("form", ["beverton_holt", "ricker"])
def test_recruits_follow_the_eggs_of_an_earlier_year(form, lag):
    changes = {
        "population.maturity": GEAR,
        "spawning": {"at": "mid natural_mortality", "fecundity": {"form": "power", "a": 0.1, "b": 3}},
        "recruitment": {"mean": 1000, "relation": {"form": form, "steepness": 0.6}, "lag": lag},
        "fleets.pots.rate": 0.4,
    }
    eggs = SELECTIVITY * 0.1 * SIZES**3 * (1 + np.exp(-0.2)) / 2
    numbers = unfished()
    spawned, recruits = [numbers @ eggs] * lag, relation(form, numbers @ eggs)
    for _ in YEARS:
        spawned.append(0.6 * numbers @ eggs)
        numbers = 0.6 * np.exp(-0.2) * numbers @ GROWTH + RECRUITS / 1000 * recruits(spawned[-1 - lag])
    run = stock(changes).run()
    assert_allclose(run.history.start[-1, 0, 0], numbers)
    assert_allclose(run.series()["egg_production"][:-1, 0], spawned[lag:])
    assert_allclose(run.series()["depletion"][:-1, 0], spawned[lag:] / (unfished() @ eggs))


@pytest.mark.parametrize("moves", [False, True])
@pytest.mark.parametrize("spawners", ["local", "pooled"])
@pytest.mark.parametrize("form", ["beverton_holt", "ricker"])
def test_a_fished_equilibrium_is_where_long_fishing_leads(form, spawners, moves):
    changes = {
        "population.areas": ["a", "b"],
        "recruitment": {
            "mean": {"a": 1000, "b": 300},
            "relation": {"form": form, "steepness": 0.7},
            "spawners": spawners,
            "lag": 2,
        },
        "fleets.pots": {"rate": {"a": 0.4, "b": 0.1}, "selectivity": GEAR},
    }
    if moves:
        changes |= steps("fishing", "natural_mortality", "movement", "growth", "recruitment")
        changes["movement"] = [{"from": "a", "to": "b", "probability": 0.2}]
    steady = (
        stock(changes | {"initial": {"form": "fished", "rates": {"pots": "fleets.pots.rate"}}})
        .run()
        .history.start
    )
    reached = stock(changes | {"years.last": 2199}).run().history.start[-1]
    assert_allclose(steady, [reached] * 9, rtol=1e-6)


def test_spawning_after_recruitment_needs_a_lag():
    changes = {
        "spawning.at": "end",
        "recruitment.lag": 0,
        "recruitment.relation": {"form": "ricker", "steepness": 1},
    }
    with pytest.raises(InputError, match="spawning must come before recruitment"):
        stock(changes)


def test_recruitment_can_be_scaled_by_unfished_spawning():
    run = stock({"recruitment": {"unfished_spawning": 500}}).run()
    assert_allclose(run.history.start[-1, 0, 0], unfished() * 500 / (unfished() @ WEIGHT))


@pytest.mark.parametrize(
    ("size", "distribution"),
    [
        ({"form": "uniform_distribution", "smallest": 30, "largest": 42}, stats.uniform(30, 12)),
        ({"form": "normal_distribution", "mean": 34, "sd": 5}, stats.norm(34, 5)),
        ({"form": "gamma_distribution", "mean": 8, "scale": 2, "origin": 30}, stats.gamma(4, 30, 2)),
    ],
)
def test_recruits_are_shared_by_size_sex_season_and_area(size, distribution):
    changes = {
        "population.categories": ["male", "female"],
        "population.areas": ["a", "b"],
        "seasons": [
            {"name": name, "processes": ["recruitment", "natural_mortality", "growth"]}
            for name in ("wet", "dry")
        ],
        "recruitment": {
            "mean": 1000,
            "size": size,
            "male_share": 0.4,
            "season_share": {"wet": 3, "dry": 1},
            "area_share": {"a": 9, "b": 1},
        },
    }
    history = stock(changes).run().history
    entered = history.numbers((0, 1), ((1,), (1,))) - history.numbers((0, 1), ((0,), (0,)))
    shares = np.diff(distribution.cdf(EDGES))
    expected = np.einsum("s,a,c,l->sacl", [0.75, 0.25], [900, 100], [0.4, 0.6], shares / shares.sum())
    assert_allclose(entered[3], expected, atol=1e-9)
    assert_allclose(history.recruits()[3].ravel(), [900, 100])


LAGS = abs(np.subtract.outer(YEARS, YEARS))


@pytest.mark.parametrize(
    ("form", "covariance"),
    [
        ({"form": "independent"}, np.eye(8)),
        ({"form": "autocorrelated", "correlation": 0.6}, 0.6**LAGS),
        ({"form": "autocorrelated", "correlation": -0.6, "years": "2001-2003, 2006-"}, (-0.6) ** LAGS),
        ({"form": "random_walk"}, np.minimum.outer(range(1, 9), range(1, 9))),
        ({"form": "autoregressive", "correlation": 0.6}, np.tril(0.6**LAGS) @ np.triu(0.6**LAGS)),
    ],
)
def test_deviations_have_their_joint_normal_density(form, covariance):
    model = stock({"recruitment.deviations": form | {"sd": 0.4}})
    chosen = np.isin(YEARS, [each.year for each in model.parameters.each])
    run = model.engine.run(DEVIATIONS[chosen])
    density = stats.multivariate_normal(cov=0.16 * covariance[np.ix_(chosen, chosen)])
    assert_allclose(run.objective(), -density.logpdf(DEVIATIONS[chosen]))
    assert_allclose(run.history.recruits()[:-1].ravel(), 1000 * np.exp(DEVIATIONS * chosen))


def test_deviations_can_be_centred_and_corrected_for_bias():
    model = stock({"recruitment.deviations": {"sd": 0.4, "bias_correction": True, "sum_to_zero": True}})
    recruits = model.engine.run(DEVIATIONS).history.recruits()[:-1].ravel()
    assert_allclose(recruits, 1000 * np.exp(DEVIATIONS - DEVIATIONS.mean() - 0.08))


WALK = {"form": "random_walk", "sd": 0.1, "years": "2003, 2006", "start": {"2003": 0.2, "2006": -0.1}}
SEA = {"values": {"table": "sea"}, "coefficient": {"start": 0.5}}


@pytest.mark.parametrize(
    ("varying", "factor"),
    [
        ({"times": {"2001-2002, 2007-": 1, "2003-2006": {"start": 1.2}}}, [1, 1, 1.2, 1.2, 1.2, 1.2, 1, 1]),
        ({"deviations": {"sd": 0.3, "start": {"table": "sea"}}}, np.exp(DEVIATIONS)),
        ({"deviations": WALK}, np.exp([0, 0, 0.2, 0.2, 0.2, -0.1, -0.1, -0.1])),
        ({"covariate": SEA}, np.exp(DEVIATIONS / 2)),
    ],
)
def test_growth_mortality_and_selectivity_vary_in_time(varying, factor):
    changes = {
        "population.natural_mortality": {"base": 0.2} | varying,
        "growth.increment.intercept": {"base": 12} | varying,
        "fleets.pots": {"rate": 0.3, "selectivity": GEAR | {"size_50": {"base": 50} | varying}},
    }
    ours = stock(changes, sea=every(year=YEARS).assign(value=DEVIATIONS)).run().history.start[:, 0, 0]
    for year, each in enumerate(factor):
        left = ours[year] * (1 - 0.3 * stats.logistic.cdf(SIZES, 50 * each, 4)) * np.exp(-0.2 * each)
        assert_allclose(ours[year + 1], left @ growth_matrix(12 * each - 0.12 * SIZES) + RECRUITS)


def test_effects_add_or_act_on_the_logit():
    fleet = {
        "selectivity": {"base": 1, "covariate": SEA | {"effect": "add"}},
        "retention": {"base": 0.8, "covariate": SEA | {"effect": "logit"}},
    }
    ours = (
        stock({"fleets.pots": fleet}, sea=every(year=YEARS).assign(value=DEVIATIONS))
        .run()
        .history.rates.fleets["pots"]
    )
    assert_allclose(ours.selectivity[:-1].ravel(), 1 + DEVIATIONS / 2)
    assert_allclose(ours.retention[:-1].ravel(), stats.logistic.cdf(np.log(4) + DEVIATIONS / 2))
