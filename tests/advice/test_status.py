"""Every figure of status and of the targets, against the model's own series and plain loops."""

import numpy as np
import pytest
from advice.saved_fits import figure, path, saved
from advice.test_reference_points import BASE, RELATED, best, per_recruit, sustained
from advice.three_stocks import advised, made_up
from model.small_stock import GEAR, SIZES, WEIGHT, stock
from numpy.testing import assert_allclose

import instar

FIXED = {"uncertainty": "mode", "draws": 1, "projection": {"catches": [0], "length": 1}}
RATES = {"-2004": 0.1, "2005-2007": 0.35, "2008": 0.2}


@pytest.fixture(scope="module")
def varied():
    model = stock(RELATED | {"fleets.pots.rate": RATES})
    settings = {"target": "reference_years", "reference_years": "2004-2005", "limit": 0.4}
    results = instar.project(saved(model), FIXED | settings | {"economics": {"price": 2, "cost_share": 0.6}})
    return results, {name: each[:, 0] for name, each in model.run().series().items()}


def test_status_against_reference_years(varied):
    results, series = varied
    biomass, landings, exploitation = (
        series[name] for name in ("spawning_biomass", "landings", "exploitation_rate")
    )
    target, usual, rate = biomass[3:5].mean(), exploitation[3:5].mean(), best(lambda u: sustained(u)[0])
    expected = {
        ("status", "biomass"): biomass[8],
        ("status", "biomass_over_target"): biomass[8] / target,
        ("status", "biomass_over_reference"): biomass[8] / target,
        ("status", "biomass_over_msy"): biomass[8] / sustained(rate)[1],
        ("status", "depletion"): biomass[8] / biomass[0],
        ("status", "dynamic_depletion"): biomass[8] / biomass[0],
        ("status", "rate"): 0.2,
        ("status", "rate_over_target"): 0.2 / 0.225,
        ("status", "exploitation_rate"): exploitation[7],
        ("status", "exploitation_over_msy"): 0.2 / rate,
        ("status", "exploitation_over_reference"): exploitation[7] / usual,
        ("reference_years", "yield"): landings[3:5].mean(),
        ("target", "exploitation_rate"): usual,
        ("limit", "biomass"): 0.4 * target,
    }
    assert {at: figure(results, *at) for at in expected} == pytest.approx(expected, rel=1e-6)
    by_year = results.tables["status"].pivot(index="year", columns="quantity", values="estimate")
    for name in ("biomass_over_target", "biomass_over_reference"):
        assert_allclose(by_year[name], biomass[: len(by_year)] / target)
    assert_allclose(by_year["rate_over_target"][:8], np.repeat([0.1, 0.35, 0.2], [4, 3, 1]) / 0.225)
    assert_allclose(by_year["exploitation_over_target"][:8], exploitation[:8] / usual)


def test_every_figure_of_an_equilibrium(varied):
    results, series = varied
    (landings, spawners), each, unfished = sustained(0.2), per_recruit(0.2), per_recruit(0)[1]
    expected = {
        "rate": 0.2,
        "exploitation_rate": 0.2,
        "yield": landings,
        "biomass": spawners,
        "recruitment": 1000 * spawners / each[1],
        "depletion": spawners / unfished,
        "spawning_ratio": each[1] / unfished,
        "yield_per_recruit": each[0] / 1000,
        "spawners_per_recruit": each[1] / 1000,
        "profit": 2 * landings - 0.6 * 2 * series["landings"][7],
    }
    assert {name: figure(results, "recent", name) for name in expected} == pytest.approx(expected, rel=1e-6)
    assert figure(results, "unfished", "spawning_ratio") == pytest.approx(1)
    rate = figure(results, "f_max", "rate")
    assert figure(results, "f_max", "yield_per_recruit") == pytest.approx(per_recruit(rate)[0] / 1000)
    assert figure(results, "f_max", "depletion") == pytest.approx(per_recruit(rate)[1] / unfished)


def test_only_figures_that_rest_on_an_unreached_point_are_marked():
    model = stock(
        BASE
        | {
            "fleets.pots.minimum_size": 70,
            "fishing.maximum_exploitation": 0.4,
            "fleets.pots.discard_mortality": 0,
        }
    )
    results = instar.project(saved(model), FIXED | {"target": "reference_years", "reference_years": "2002"})
    marked = results.tables["reference_points"].query("point in ['status', 'target'] and not reached")
    assert marked["quantity"].tolist() == ["biomass_over_msy", "exploitation_over_msy"]
    assert marked["estimate"].isna().all() and results.tables["status"]["reached"].all()


def test_status_is_of_the_last_year_if_fishing_alters_the_biomass():
    model = stock(BASE | {"fleets.pots.rate": RATES, "spawning": {"at": "after fishing"}})
    results, biomass = instar.project(saved(model), FIXED), model.run().series()["spawning_biomass"][:, 0]
    assert figure(results, "status", "biomass") == pytest.approx(biomass[7])
    assert figure(results, "status", "dynamic_depletion") == pytest.approx(biomass[7] / per_recruit(0)[1])


@pytest.mark.parametrize("spawners", ["spawning_biomass", "mature_male_biomass"])
def test_tier_4_takes_the_mean_mortality_of_the_spawners(spawners):
    mortality = np.array([0.3 - 0.003 * SIZES, 0.1 + 0.004 * SIZES])
    by_sex = dict(zip(("male", "female"), mortality.tolist(), strict=True))
    changes = {"population.categories": list(by_sex), "population.natural_mortality": by_sex}
    model = stock(BASE | changes | {"population.maturity": GEAR})
    mature = np.asarray(model.run().history.start[8, 0]) * WEIGHT / (1 + np.exp((50 - SIZES) / 4))
    sex = int(spawners == "spawning_biomass")
    limit = {"spawners": spawners, "overfishing_limit": {"tier": 4, "gamma": 0.8}}
    results = instar.project(saved(model), FIXED | limit)
    expected = 0.8 * np.average(mortality[sex], weights=mature[sex])
    assert figure(results, "target", "rate") == pytest.approx(1 - np.exp(-expected))


def test_tier_4_takes_the_estimate_of_a_parameter():
    model = stock(
        BASE | {"parameters.m": {"start": 0.27}, "population.natural_mortality": {"base": "m", "times": 0.5}}
    )
    results = instar.project(
        saved(model), FIXED | {"overfishing_limit": {"tier": 4, "natural_mortality": "m"}}
    )
    assert figure(results, "target", "rate") == pytest.approx(1 - np.exp(-0.27))


def test_rules_that_read_the_target_and_a_fixed_one():
    model, seen = made_up("spatial"), []
    sliding = {"rule": "sliding_rate", "times_target": 0.5, "zero_at": 0.1, "full_at": 1.5}

    def own(now):
        estimate = now.estimate
        seen.append([estimate.value(name, 2008) for name in ("exploitation_rate", "depletion")])
        seen[-1] += [estimate.reference("status", name) for name in ("biomass", "biomass_over_target")]
        return 0

    scenarios = {
        "sliding": sliding,
        "own": {"rule": "python", "function": "own", "uses": ["exploitation_rate", "depletion"]},
    }
    projection = {"length": 1, "recruitment": "constant", "target_biomass": 1200}
    results, series = advised(model, scenarios, {"own": own}, projection=projection), model.run().series()
    biomass, rate = figure(results, "status", "biomass"), figure(results, "target", "rate")
    assert 0.1 < biomass / 1200 < 1.5
    assert path(results, "rate")[0, 0] == pytest.approx(0.5 * rate * (biomass / 1200 - 0.1) / 1.4)
    assert seen[0] == pytest.approx(
        [series["exploitation_rate"][7, 0], series["depletion"][7, 0], biomass, biomass / 1200]
    )


@pytest.mark.parametrize(("keep", "times"), [("rate", None), ("catch", 1), ("none", 0)])
def test_what_the_other_fleets_keep_to(keep, times):
    model = stock(BASE | {"fleets.divers": {"rate": 0.05}})
    projection = {"length": 2, "recruitment": "constant", "other_fleets": keep}
    results, history = (
        advised(model, {"closed": 0}, fleets="pots", projection=projection, uncertainty="mode"),
        model.run().history,
    )
    last, biomass = history.catch_weight("divers")[7].sum(), np.asarray(history.start[8]).ravel() @ WEIGHT
    assert path(results, "landings")[0, 0] == pytest.approx(0.05 * biomass if times is None else times * last)
