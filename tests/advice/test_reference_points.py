"""Reference points against plain loops and SciPy."""

import numpy as np
import pytest
from advice.saved_fits import figure, saved
from model.small_stock import GEAR, GROWTH, RECRUITS, SELECTIVITY, SIZES, WEIGHT, steps, stock
from numpy.testing import assert_allclose
from scipy import optimize

import instar
from instar.results.arrays import labelled

QUICK = {"draws": 1, "projection": {"catches": [0], "length": 1}}
KEPT = SIZES > 45
BASE = {
    "population.natural_mortality": {"start": 0.2},
    "fleets.pots": {"rate": 0.2, "selectivity": GEAR, "minimum_size": 45, "discard_mortality": 0.2},
}
RELATED = BASE | {"recruitment.relation": {"form": "beverton_holt", "steepness": 0.6}}


def per_recruit(u, m=0.2, other=0.0, price=1.0):
    """Landings and spawners of 1000 recruits a year."""
    left = 1 - u * SELECTIVITY * np.where(KEPT, 1, 0.2) - other
    numbers = np.linalg.solve(np.eye(10) - GROWTH.T * left * np.exp(-m), RECRUITS)
    return (u * numbers * SELECTIVITY * KEPT * WEIGHT * price).sum(), numbers @ WEIGHT


def sustained(u, m=0.2, price=1.0):
    (landings, spawners), unfished = per_recruit(u, m, price=price), per_recruit(0, m)[1]
    share = optimize.brentq(
        lambda r: 2.4 * spawners / unfished / (0.4 + 2 * r * spawners / unfished) - 1, -0.19, 2
    )
    return share * landings, share * spawners


def best(curve):
    return optimize.minimize_scalar(lambda u: -curve(u), bounds=(0, 0.5), options={"xatol": 1e-11}).x


@pytest.fixture(scope="module")
def related():
    economics = {"price": list(SIZES / 50), "cost": 90}
    settings = QUICK | {"economics": economics, "reference_years": "2002-2003"}
    return instar.project(saved(stock(RELATED)), settings)


def test_msy_and_mey(related):
    rate = best(lambda u: sustained(u)[0])
    found = [figure(related, "msy", name) for name in ("rate", "yield", "biomass")]
    assert_allclose(found, [rate, *sustained(rate)], rtol=1e-6)
    economic = best(lambda u: sustained(u, price=SIZES / 50)[0] - 90 * u)
    assert 0 < economic < rate
    assert_allclose(figure(related, "mey", "rate"), economic, rtol=1e-6)


def test_points_per_recruit(related):
    rate = optimize.brentq(lambda u: per_recruit(u)[1] / per_recruit(0)[1] - 0.35, 0, 0.9)
    assert_allclose(figure(related, "spawning_ratio", "rate"), rate, rtol=1e-7)
    assert_allclose(figure(related, "spawning_ratio", "yield_per_recruit"), per_recruit(rate)[0] / 1000)

    def slope(u):
        return per_recruit(u + 1e-7)[0] - per_recruit(u - 1e-7)[0]

    tenth = optimize.brentq(lambda u: slope(u) - 0.1 * slope(0), 0, 0.9)
    assert_allclose(figure(related, "f_0.1", "rate"), tenth, rtol=1e-5)


def test_implicit_standard_errors_match_solving_again(related):
    def msy(m):
        rate = best(lambda u: sustained(u, m)[0])
        return np.array([rate, *sustained(rate, m)])

    expected = 0.05 * abs(msy(0.2 * np.exp(0.005)) - msy(0.2 * np.exp(-0.005))) / 0.01
    found = [figure(related, "msy", name, "se") for name in ("rate", "yield", "biomass")]
    assert_allclose(found, expected, rtol=2e-3)


def test_dynamic_unfished_biomass_and_reference_years(related):
    model = stock(RELATED)
    fished = model.run().series()["spawning_biomass"][:, 0]
    assert_allclose(figure(related, "status", "biomass_over_reference"), fished[-1] / fished[1:3].mean())
    changes = RELATED | {"recruitment.multiplier": {"2003": 3, "otherwise": 1}}
    never = stock(changes | {"fleets.pots.rate": 0}).run().series()["spawning_biomass"][:-1, 0]
    status = instar.project(saved(stock(changes)), QUICK).tables["status"]
    assert_allclose(status.query("quantity == 'dynamic_unfished_biomass'")["estimate"], never)


def test_posterior_draws_are_matched_by_name_and_each_solved():
    model = stock(RELATED | {"recruitment.mean": {"start": 1000}})
    names, mortality = model.parameters.names[::-1], np.array([0.1, 0.25, 0.3])
    theta = [model.parameters.theta({"population.natural_mortality": m})[::-1] for m in mortality]
    results = saved(model)
    results.arrays["posterior/theta"] = labelled(
        [theta], {"chain": [0], "draw": range(3), "parameter": names}
    )
    results = instar.project(results, QUICK | {"draws": 3})
    rates = [best(lambda u, m=m: sustained(u, m)[0]) for m in mortality]
    assert results.summaries["project"]["uncertainty"] == "posterior"
    assert_allclose(
        [figure(results, "msy", "rate", c) for c in ("estimate", "se")], [rates[1], np.std(rates)], 1e-4
    )


def test_other_fleets_keep_their_average_and_recruitment_is_averaged():
    trawl = {"rate": {"2007": 0.06, "otherwise": 0}, "retention": 0, "discard_mortality": 1}
    model = stock(BASE | {"fleets.trawl": trawl, "recruitment.multiplier": {"2002": 3, "otherwise": 1}})
    years = {"fishing": "2006-2008", "recruitment": "2001-2004"}
    results = instar.project(saved(model), QUICK | {"years": years})
    rate = optimize.brentq(lambda u: per_recruit(u, other=0.02)[1] / per_recruit(0)[1] - 0.35, 0, 0.8)
    assert results.summaries["project"]["managed_fleets"] == ["pots"]
    assert_allclose(figure(results, "spawning_ratio", "rate"), rate, rtol=1e-7)
    assert_allclose(figure(results, "spawning_ratio", "biomass"), 0.35 * 1.5 * per_recruit(0)[1])


@pytest.mark.parametrize(("past_rate", "branch"), [(0.01, "full"), (0.25, "sliding"), (3.0, "closed")])
def test_tier_4_overfishing_limit(past_rate, branch):
    gear = {"rate": {"2001-2002": 0.0, "2003-": past_rate}, "selectivity": 1, "retention": 0.8}
    changes = steps("mortality", "growth", "recruitment") | {"spawning.at": "after mortality"}
    changes |= {"recruitment.multiplier": {"2001": 1, "2002-": 3 if branch == "full" else 1}}
    model = stock(BASE | changes | {"fleets.pots": gear | {"discard_mortality": 0.5}})
    limit = {"tier": 4, "gamma": 1.5, "buffer": 0.25, "biomass_years": "2001-2002", "beta": 0.15}
    results = instar.project(saved(model), QUICK | {"overfishing_limit": limit})
    run = model.run()
    start, proxy = run.history.start[-1].ravel() @ WEIGHT, run.series()["spawning_biomass"][:2].mean()
    rate = 0.0
    for _ in range(100 * (branch != "closed")):
        rate = 0.3 * min(1, (start * np.exp(-0.2 - 0.9 * rate) / proxy - 0.1) / 0.9)
    z = 0.2 + 0.9 * rate
    assert {"full": rate == 0.3, "sliding": 0 < rate < 0.3, "closed": start * np.exp(-z) < 0.15 * proxy}[
        branch
    ]
    dead = start * 0.9 * rate * -np.expm1(-z) / z
    found = [figure(results, "overfishing_limit", name) for name in ("rate", "catch", "acceptable_catch")]
    assert_allclose(found, [rate, dead, 0.75 * dead], rtol=1e-7)


def test_the_seasonal_split_and_a_closed_fishery():
    seasons = [
        {"name": name, "processes": ["fishing", "natural_mortality", "growth", "recruitment"]}
        for name in "ab"
    ]
    model = stock(
        RELATED | {"seasons": seasons, "fleets.pots.rate": {"2008": 0, "-2007": {"a": 0.3, "b": 0.1}}}
    )
    for given, share in (({}, 0.75), ({"season_share": {"a": 0.4, "b": 0.6}}, 0.4)):
        results = instar.project(saved(model), QUICK | given)
        assert_allclose(figure(results, "msy", "rate", season="a") / figure(results, "msy", "rate"), share)
    assert figure(results, "recent", "rate") == 0
    assert any("did not fish in 2008" in each["message"] for each in results.summaries["project"]["findings"])


def test_a_target_beyond_the_cap_gives_no_verdict():
    from instar.report.advice.wording import status_sentences

    results = instar.project(saved(stock(BASE | {"population.natural_mortality": 1.5})), QUICK)
    summary = results.summaries["project"]
    assert "msy" in summary["at_end_of_range"]
    assert status_sentences(summary, results.tables["reference_points"])[0].startswith(
        "Status cannot be judged"
    )


def test_a_discount_rate_gives_the_rate_from_which_no_change_gains():
    def worth(new, old):
        """The present value of a change of rate, from the equilibrium of the old."""

        def survivors(u):
            return GROWTH.T * (1 - u * SELECTIVITY * np.where(KEPT, 1, 0.2)) * np.exp(-0.2)

        numbers, total = np.linalg.solve(np.eye(10) - survivors(old), RECRUITS), 0.0
        for year in range(400):
            total += (new * (numbers * SELECTIVITY * KEPT) @ WEIGHT - 90 * new) / 1.1**year
            numbers = survivors(new) @ numbers + RECRUITS
        return total

    rate = optimize.brentq(lambda u: worth(u + 1e-5, u) - worth(u - 1e-5, u), 0.01, 0.9)
    plain, discounted = (
        instar.project(saved(stock(BASE)), QUICK | {"uncertainty": "mode", "economics": {"cost": 90, "discount_rate": each}})
        for each in (0.0, 0.1)
    )  # fmt: skip
    assert figure(discounted, "mey", "rate") == pytest.approx(rate, rel=1e-4)
    assert rate > 1.1 * figure(plain, "mey", "rate")


def test_msy_by_area_gives_each_area_its_own_best_rate():
    areas = {"population.areas": ["a", "b"], "population.natural_mortality": {"a": 0.15, "b": 0.25}}
    results = instar.project(saved(stock(RELATED | areas)), QUICK)
    rates = {area: best(lambda u, m=m: sustained(u, m)[0]) for area, m in (("a", 0.15), ("b", 0.25))}
    for area, rate in rates.items():
        assert figure(results, "msy_by_area", "rate", area=area) == pytest.approx(rate, rel=1e-4)
    total = sustained(rates["a"], 0.15)[0] + sustained(rates["b"], 0.25)[0]
    assert figure(results, "msy_by_area", "yield") == pytest.approx(total, rel=1e-6)
    assert total > 1.01 * figure(results, "msy", "yield")


def test_a_relation_for_the_future_alone(related):
    relation = {"form": "beverton_holt", "steepness": 0.6}
    settings = QUICK | {"uncertainty": "mode"}
    plain, unfished, average = (
        instar.project(saved(stock(BASE)), settings | each)
        for each in ({}, {"stock_recruit": relation | {"through": "unfished"}}, {"stock_recruit": relation})
    )
    assert figure(unfished, "msy", "yield") == pytest.approx(figure(related, "msy", "yield"), rel=1e-6)
    assert figure(average, "status", "biomass") == pytest.approx(figure(plain, "status", "biomass"))
    # The curve passes through the average parents and the average recruits, which are 1000.
    spawners = stock(BASE).run().series()["spawning_biomass"][:, 0]
    relative = np.r_[spawners[0], spawners[:7]].mean() / figure(average, "unfished", "biomass")
    recruits = figure(average, "unfished", "recruitment") * 2.4 * relative / (0.4 + 2 * relative)
    assert recruits == pytest.approx(1000, rel=1e-6)


def test_no_ceiling_decides_a_point_when_the_gear_all_but_misses_the_spawners():
    selectivity = np.array([0.004] * 9 + [1])

    def spawners(rate):
        return np.linalg.solve(np.eye(10) - GROWTH.T * np.exp(-0.2 - rate * selectivity), RECRUITS) @ WEIGHT

    fleet = {"fleets.pots": {"rate": 0.2, "selectivity": list(selectivity)}}
    model = stock(steps("mortality", "growth", "recruitment") | fleet)
    results = instar.project(saved(model), QUICK | {"target": "spawning_ratio"})
    rate = optimize.brentq(lambda rate: spawners(rate) / spawners(0) - 0.35, 0, 1000)
    assert rate > 20 and figure(results, "target", "rate") == pytest.approx(rate, rel=1e-6)
