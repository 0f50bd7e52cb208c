"""Categories, areas, seasons, starts and growth, each against a loop or a closed form."""

import numpy as np
import pytest
from model.small_stock import (
    CRAB,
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
    settled,
    steps,
    stock,
    unfished,
)
from numpy.testing import assert_allclose
from scipy import integrate, stats

from instar.inputs.problems import InputError

SURVIVAL = np.exp(-0.2)
FALLING = {"form": "logistic", "size_50": 60, "scale": 6, "falling": True}
MOULTING = stats.logistic.sf(SIZES, 60, 6)


def start(changes, **tables):
    return stock(changes, **tables).run().history.start


def matrix(changes, **tables):
    return stock(changes, **tables).run().history.rates.growth.matrix


def test_shells_age_until_the_next_moult():
    shells = [{"shell": shell} for shell in ("very_old", "new", "old")]

    def year(numbers):
        very_old, new, old = numbers * SURVIVAL
        moulted = ((very_old + new + old) * MOULTING) @ GROWTH
        return np.array([(old + very_old) * (1 - MOULTING), moulted + RECRUITS, new * (1 - MOULTING)])

    ours = start({"population.categories": shells, "growth.moult_probability": FALLING})
    assert_allclose(ours[-1, 0], settled(year, np.zeros((3, 10))))


@pytest.mark.parametrize("at", ["size_before_moult", "size_after_moult"])
def test_a_terminal_moult_ends_growth(at):
    def year(numbers):
        immature, new, old = numbers * SURVIVAL
        matured = (immature * SELECTIVITY) @ GROWTH if "before" in at else (immature @ GROWTH) * SELECTIVITY
        return np.array([immature @ GROWTH - matured + RECRUITS, matured, new + old])

    changes = {"population.categories": CRAB, "growth.terminal_moult": True}
    ours = start(changes | {"maturation": {"probability": GEAR, "at": at}})
    assert_allclose(ours[-1, 0], settled(year, np.zeros((3, 10))), atol=1e-9)


def test_traits_in_a_row_pick_the_categories_that_have_them_all():
    changes = {"population.categories": [each | {"sex": sex} for sex in ("male", "female") for each in CRAB]}
    changes["population.natural_mortality"] = {"mature female": 0.4, "otherwise": 0.2}
    assert_allclose(stock(changes).run().history.rates.natural_mortality.ravel(), [0.2] * 4 + [0.4] * 2)


def test_whites_migrate_and_turn_red():
    changes = {
        "population.categories": ["red", "white"],
        "population.areas": ["shallow", "deep"],
        "population.natural_mortality": {"white": 0.3, "red": 0.22},
        "seasons": [
            {"name": "summer", "length": 0.25, "processes": ["transitions", "movement", "natural_mortality"]},
            {"name": "rest", "processes": ["transitions", "natural_mortality", "growth", "recruitment"]},
        ],
        "transitions": [
            {"from": "red", "to": "white", "probability": {"summer": GEAR, "rest": 0}},
            {"from": "white", "to": "red", "probability": {"summer": 0, "rest": 1}},
        ],
        "movement": {"from": "shallow", "to": "deep", "probability": {"white": FALLING, "red": 0}},
        "recruitment.area_share": {"shallow": 4, "deep": 1},
    }

    def year(reds):
        whites, moving = reds * SELECTIVITY, reds[0] * SELECTIVITY * MOULTING
        both = (reds - whites) * np.exp(-0.22 / 4) + (whites + np.array([-moving, moving])) * np.exp(-0.3 / 4)
        return both * np.exp(-0.22 * 0.75) @ GROWTH + np.outer([0.8, 0.2], RECRUITS)

    ours = start(changes)[-1]
    assert_allclose(ours[:, 0], settled(year, np.zeros((2, 10))))
    assert_allclose(ours[:, 1], 0, atol=1e-9)


def test_each_sex_has_its_own_first_class_and_plus_group():
    categories = ["male", {"sex": "female", "size_range": [35, 60]}]
    ours = start({"population.categories": categories, "recruitment.male_share": 0.3})[-1, 0]
    short = GROWTH[1:6, 1:6].copy()
    short[:, -1] = GROWTH[1:6, 5:].sum(1)
    females = np.linalg.solve(np.eye(5) - SURVIVAL * short.T, [700, 0, 0, 0, 0])
    assert_allclose(ours, [0.3 * unfished(), [0, *females, 0, 0, 0, 0]], atol=1e-9)


def test_an_area_is_closed_for_good_or_for_some_years():
    fleet = {
        "rate": 0.3,
        "areas": ["open", "later"],
        "vulnerability": {"later": {"2001-2004": 1, "2005-": 0}, "open": 1},
    }
    totals = start({"population.areas": ["open", "later", "reserve"], "fleets.pots": fleet}).sum((2, 3))
    expected = [np.full(3, 1000 / (1 - SURVIVAL))]
    for year in YEARS:
        expected.append(expected[-1] * SURVIVAL * [0.7, 0.7 if year < 2005 else 1, 1] + 1000)
    assert_allclose(totals, expected)


def test_one_effort_fishes_several_stocks_week_by_week():
    effort = every(year=YEARS, season=range(1, 53)).assign(value=lambda t: t.season % 7 + t.year - 2000)
    changes = {
        "population.areas": ["tiger", "endeavour"],
        "population.natural_mortality": {"tiger": 2.0, "endeavour": 3.0},
        "seasons": {"name": "week", "repeat": 52, "processes": ["mortality", "growth", "recruitment"]},
        "growth.increment": {"form": "von_bertalanffy", "asymptotic_size": 85, "k": 2},
        "recruitment.season_share": {"season 1-13": 3, "otherwise": 1},
        "fleets.trawl": {
            "effort": {"table": "effort"},
            "catchability": {"tiger": 0.004, "endeavour": 0.001},
            "selectivity": GEAR,
        },
    }
    history = stock(changes, effort=effort).run().history
    weekly = growth_matrix((85 - SIZES) * (1 - np.exp(-2 / 52)))
    numbers, catch = history.start[0, :, 0], []
    for row in effort.itertuples():
        f = np.outer([0.004, 0.001], SELECTIVITY) * row.value
        z = f + np.array([[2], [3]]) / 52
        catch.append((numbers * f / z * (1 - np.exp(-z))) @ WEIGHT)
        numbers = (numbers * np.exp(-z)) @ weekly + RECRUITS * (3 if row.season <= 13 else 1) / 78
    assert_allclose(history.start[-1, :, 0], numbers)
    assert_allclose(history.catch_weight("trawl")[:-1].reshape(-1, 2), catch)


@pytest.mark.parametrize("driver", [{"rate": 0.4}, {"catch": {"table": "catch"}}])
def test_a_fished_start_runs_in_with_deviations(driver):
    changes = {
        "fleets.pots": {"selectivity": GEAR} | driver,
        "initial": {"form": "fished", "rates": {"pots": 0.25}, "run_in": 3},
        "recruitment.deviations": {"years": "1998-", "sd": 0.5},
    }
    model = stock(changes, catch=every(year=YEARS).assign(catch=20))
    ours = model.run({"recruitment.deviations[1999]": 0.6}).history.start[:, 0, 0]

    def year(numbers, deviation=0):
        return (numbers * (1 - 0.25 * SELECTIVITY) * SURVIVAL) @ GROWTH + RECRUITS * np.exp(deviation)

    steady = settled(year, RECRUITS)
    assert_allclose(ours[[0, 3]], [steady, year(year(year(steady), 0.6))])


@pytest.mark.parametrize(("order", "only"), [(1, None), (2, None), (1, "falls"), (1, "rises")])
def test_a_free_start_is_smoothed(order, only):
    numbers = np.array([50, 80, 70, 90, 40, 30, 35, 10, 5, 8.0])
    penalty = {"form": "smoothness", "of": "initial.numbers", "order": order, "weight": 3}
    initial = {"form": "free", "numbers": {"start": numbers.tolist(), "each": "size"}, "total": 900}
    run = stock({"initial": initial, "penalties.smooth": penalty | ({"only": only} if only else {})}).run()
    gaps = np.diff(np.log(numbers), order)
    counted = {None: gaps, "falls": gaps[gaps < 0], "rises": gaps[gaps > 0]}[only]
    assert_allclose(run.history.start[0, 0, 0], 900 * numbers / numbers.sum())
    assert_allclose(run.objective(), 3 * (counted**2).sum())


def test_a_free_start_at_the_equilibrium_stays_there_whenever_spawning_is():
    changes = {
        "seasons": {
            "name": "quarter",
            "repeat": 4,
            "processes": ["natural_mortality", "growth", "recruitment"],
        },
        "spawning": {"seasons": "2-4", "at": "end"},
        "recruitment.relation": {"form": "beverton_holt", "steepness": 0.5},
        "recruitment.lag": 3,
    }
    steady = start(changes)
    assert_allclose(
        start(changes | {"initial": {"form": "free", "numbers": steady[0, 0, 0].tolist()}}), steady
    )


def _schnute(x, b=1.5):
    """Francis (1995), as he wrote it."""
    y1, y2, l1, l2 = 40, 70, 46, 72.5
    a = np.log((y2**b - y1**b) / (l2**b - l1**b))
    c = (y2**b * l1**b - y1**b * l2**b) / (l1**b - y1**b + y2**b - l2**b)
    return (x**b * np.exp(-a) + c * (1 - np.exp(-a))) ** (1 / b) - x


@pytest.mark.parametrize(
    ("increment", "mean"),
    [
        ({"form": "von_bertalanffy", "asymptotic_size": 90, "k": 0.2}, (90 - SIZES) * (1 - np.exp(-0.2))),
        (
            {
                "form": "schnute",
                "size_1": 40,
                "size_2": 70,
                "increment_1": 6,
                "increment_2": 2.5,
                "shape": 1.5,
            },
            _schnute(SIZES),
        ),
        ({"form": "quadratic", "a": 2, "b": 0.1, "c": -0.001}, np.polyval([-0.001, 0.1, 2], SIZES)),
        ({"form": "exponential", "a": 14, "b": -0.02}, 14 * np.exp(-0.02 * SIZES)),
        ({"form": "power", "a": 1.7, "b": 0.89}, 1.7 * SIZES**0.89 - SIZES),
        (
            {"form": "inverse_logistic", "maximum": 8, "size_50": 60, "size_95": 85},
            8 / (1 + 19 ** ((SIZES - 60) / 25)),
        ),
        ({"form": "linear", "slope": -0.2, "zero_size": 60, "floor": True}, np.maximum(12 - 0.2 * SIZES, 0)),
    ],
    ids=lambda each: each["form"] if isinstance(each, dict) else "",
)
def test_increments_make_the_growth_matrix(increment, mean):
    assert_allclose(matrix({"growth.increment": increment})[0, 0, 0, 0], growth_matrix(mean), atol=1e-12)


@pytest.mark.parametrize("shrinkage", ["none", "allowed", "truncated"])
@pytest.mark.parametrize("upper_tail", ["accumulated", "truncated"])
@pytest.mark.parametrize("of", ["increment", "size"])
@pytest.mark.parametrize("form", ["normal", "gamma", "lognormal"])
def test_spreads_are_cut_at_the_class_edges(form, of, upper_tail, shrinkage):
    expected = np.zeros((10, 10))
    for row, size in enumerate(SIZES):
        origin = size if of == "increment" else 0
        mean, sd = size + 12 - 0.12 * size - origin, 4
        distribution, shape = {
            "normal": (stats.norm, {"loc": mean, "scale": sd}),
            "gamma": (stats.gamma, {"a": (mean / sd) ** 2, "scale": sd**2 / mean}),
            "lognormal": (
                stats.lognorm,
                {"s": np.log(1 + (sd / mean) ** 2) ** 0.5, "scale": mean**2 / np.hypot(mean, sd)},
            ),
        }[form]
        below = distribution.cdf(EDGES - origin, **shape)
        lowest = 0 if shrinkage == "allowed" else row
        expected[row, lowest:] = np.diff(below)[lowest:]
        expected[row, lowest] += below[lowest] * (shrinkage != "truncated")
        expected[row, -1] += (1 - below[-1]) * (upper_tail != "truncated")
    spread = {"form": form, "sd": 4, "of": of}
    ours = matrix({"growth.spread": spread, "growth.shrinkage": shrinkage, "growth.upper_tail": upper_tail})
    assert_allclose(ours[0, 0, 0, 0], expected / expected.sum(1, keepdims=True), atol=1e-12)


def test_a_normal_spread_can_be_cut_at_two_sd():
    ours = matrix({"growth.spread.truncate_at": 2, "growth.shrinkage": "allowed"})[0, 0, 0, 0, 4]
    assert_allclose(ours, np.diff(stats.truncnorm.cdf(EDGES, -2, 2, 12 + 0.88 * SIZES[4], 3)), atol=1e-12)


def test_small_steps_of_growth_keep_their_mean_if_animals_are_spread_through_the_class():
    changes = {"growth.increment": {"form": "per_class", "values": 0.6}, "growth.spread.sd": 0.3}
    assert 'within_class = "interpolated"' in stock(changes).warnings[0].message
    changes |= {"growth.within_class": "uniform", "growth.shrinkage": "allowed"}
    assert not stock(changes).notes
    assert_allclose((matrix(changes)[0, 0, 0, 0] @ SIZES - SIZES)[1:-1], 0.6)


def test_individual_growth_rates_integrate_over_the_class():
    form = {"form": "individual_von_bertalanffy", "asymptotic_size": 95, "k": 0.12, "k_sd": 0.3}
    ours = matrix({"growth": {"matrix": form}})[0, 0, 0, 0, 2]

    def below(size, edge):
        return stats.lognorm.cdf(np.log((95 - size) / (95 - edge)), 0.3, scale=0.12) / 5

    assert_allclose(
        np.cumsum(ours)[2:6], [integrate.quad(below, 40, 45, (e,))[0] for e in EDGES[3:7]], atol=1e-7
    )


def test_small_animals_moult_twice_a_year():
    changes = {
        "seasons": [
            {"name": "spring", "processes": ["growth"]},
            {"name": "autumn", "processes": ["growth", "natural_mortality", "recruitment"]},
        ],
        "growth.moult_probability": {"spring": 1, "autumn": FALLING},
    }
    year = SURVIVAL * GROWTH @ (MOULTING[:, None] * GROWTH + np.diag(1 - MOULTING))
    assert_allclose(start(changes)[-1, 0, 0], np.linalg.solve(np.eye(10) - year.T, RECRUITS))


def test_a_supplied_matrix_is_used_as_given():
    table = every(**{"from": SIZES, "to": SIZES}).assign(probability=GROWTH.ravel())
    for given in (GROWTH.tolist(), {"table": "growth"}):
        assert_allclose(start({"growth": {"matrix": given}}, growth=table)[-1, 0, 0], unfished())


def test_natural_mortality_varies_by_size_sex_and_year():
    mortality = {
        "male": {"form": "linear", "intercept": 0.5, "slope": -0.004},
        "female": {"-2003": 0.2, "2004-": 0.6},
    }
    ours = start({"population.categories": ["male", "female"], "population.natural_mortality": mortality})[
        :, 0
    ]
    for position, year in enumerate(YEARS):
        survival = np.exp([0.004 * SIZES - 0.5, np.full(10, -0.2 if year < 2004 else -0.6)])
        assert_allclose(ours[position + 1], (ours[position] * survival) @ GROWTH + RECRUITS / 2)


def test_more_cannot_leave_an_area_than_are_there():
    routes = [{"from": "a", "to": to, "probability": 0.6} for to in "bc"]
    with pytest.raises(InputError, match=r"leave 'a' add up to 1\.2"):
        stock(
            steps("movement", "natural_mortality", "growth", "recruitment")
            | {"population.areas": list("abc"), "movement": routes}
        )
