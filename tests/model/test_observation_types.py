"""Every type of data: its prediction and likelihood against sums written out here, and SciPy."""

import numpy as np
import pandas as pd
import pytest
from model.small_stock import (
    CRAB,
    EDGES,
    GEAR,
    GROWTH,
    SELECTIVITY,
    SIZES,
    WEIGHT,
    YEARS,
    every,
    growth_matrix,
    steps,
    stock,
)
from numpy.testing import assert_allclose
from scipy import stats

from instar.inputs.problems import InputError

LEGAL = SIZES > 55
TWO_SEXES = {
    "population.categories": ["male", "female"],
    "population.maturity": GEAR,
    "recruitment.deviations": {"sd": 0.5, "start": {"2002": 0.7, "2005": -0.5, "otherwise": 0}},
    "fleets.pots": {
        "rate": 0.4,
        "selectivity": GEAR,
        "vulnerability": {"male": 1, "female": 0.5},
        "minimum_size": 55,
    },
}
GEAR_BY_SEX = np.outer([1, 0.5], SELECTIVITY)
VALUES = np.array([50, 61, 44, 39, 47, 30, 35, 28.0])
SERIES = every(year=YEARS).assign(value=VALUES)


def observe(table, changes=TWO_SEXES, **settings):
    """The prediction, the cost, and the numbers at the start of the fished years."""
    run = stock(changes | {"data.seen": settings | {"table": "seen"}}, seen=table).run()
    term = run.term("seen")
    return term.predicted(run.history), term.cost(run.history).sum(), run.history.start[:-1, 0]


@pytest.mark.parametrize(("part", "share"), [("retained", LEGAL), ("discarded", ~LEGAL), ("total", 1)])
@pytest.mark.parametrize(("units", "each"), [("weight", WEIGHT), ("numbers", 1)])
@pytest.mark.parametrize(
    ("likelihood", "scale"), [("normal", np.array), ("lognormal", np.log), ("square_root", np.sqrt)]
)
def test_catches(part, share, units, each, likelihood, scale):
    ours, cost, numbers = observe(
        SERIES, type="catch", fleet="pots", part=part, units=units, likelihood=likelihood, sd=2
    )
    expected = (0.4 * numbers * GEAR_BY_SEX * share * each).sum((1, 2))
    assert_allclose(ours, expected)
    assert_allclose(cost, -stats.norm.logpdf(scale(VALUES), scale(expected), 2).sum())


def test_a_relative_index_has_its_best_catchability():
    table = SERIES.assign(cv=np.linspace(0.1, 0.4, 8))
    ours, cost, numbers = observe(
        table, type="index", fleet="pots", part="retained", power=0.7, extra_sd=0.15
    )
    basis, variance = (
        (numbers * GEAR_BY_SEX * LEGAL * WEIGHT).sum((1, 2)) ** 0.7,
        np.log1p(table.cv**2) + 0.15**2,
    )
    assert_allclose(ours, basis * np.exp(np.average(np.log(VALUES / basis), weights=1 / variance)))
    assert_allclose(cost, -stats.norm.logpdf(np.log(VALUES / ours), 0, np.sqrt(variance)).sum())


def test_separate_catchabilities_are_reported_by_name():
    table = every(year=[2001], sex=["female", "male"]).assign(value=[3, 5])
    settings = {"type": "index", "table": "seen", "units": "numbers", "analytic_by": "category", "sd": 1}
    series = stock(TWO_SEXES | {"data.seen": settings}, seen=table).run().series()
    assert_allclose(series["catchability[seen, male]"], 5 * (1 - np.exp(-0.2)) / 500)


def test_an_absolute_index_with_heavy_tails():
    settings = {
        "catchability": 1,
        "at": "after natural_mortality",
        "categories": "female",
        "mature_only": True,
    }
    ours, cost, numbers = observe(SERIES, type="index", likelihood="student_t", sd=0.2, **settings)
    assert_allclose(
        ours, numbers[:, 1] * (1 - 0.2 * SELECTIVITY * LEGAL) * np.exp(-0.2) @ (SELECTIVITY * WEIGHT)
    )
    assert_allclose(cost, -stats.t.logpdf(np.log(VALUES / ours), 4, scale=0.2).sum())


def test_catch_rates_under_baranov_follow_mean_numbers():
    changes = TWO_SEXES | steps("mortality", "growth", "recruitment")
    settings = {
        "type": "index",
        "fleet": "pots",
        "part": "total",
        "units": "numbers",
        "catchability": 0.1,
        "sd": 1,
    }
    ours, _, numbers = observe(SERIES, changes, **settings)
    z = 0.2 + 0.4 * GEAR_BY_SEX * LEGAL
    assert_allclose(ours, 0.1 * (numbers * GEAR_BY_SEX * (1 - np.exp(-z)) / z).sum((1, 2)))
    ours = observe(SERIES, changes, at="start", timing=0.3, **settings)[0]
    assert_allclose(ours, 0.1 * (numbers * GEAR_BY_SEX * np.exp(-0.3 * z)).sum((1, 2)))


def test_change_in_ratio_measures_the_exploitation_of_legal_animals():
    changes = {"fleets.pots": {"rate": 0.35, "minimum_size": 55}}
    ours, cost, _ = observe(SERIES.assign(value=0.3), changes, type="change_in_ratio", fleet="pots", sd=0.05)
    assert_allclose(ours, 0.35)
    assert_allclose(cost, -8 * stats.norm.logpdf(0.3, 0.35, 0.05))
    fishing = {"name": "open", "repeat": 3, "processes": ["fishing", "natural_mortality"]}
    changes["seasons"] = [fishing, {"name": "closed", "processes": ["growth", "recruitment"]}]
    ours = observe(SERIES, changes, type="change_in_ratio", fleet="pots", season="open", sd=0.05)[0]
    assert_allclose(ours, 1 - 0.65**3)


def test_settlement_and_effort():
    ours = observe(SERIES[:5], type="settlement", lag=3, power=0.5, catchability=2, sd=0.3)[0]
    assert_allclose(ours, 2 * np.sqrt(1000 * np.exp([0, -0.5, 0, 0, 0])))
    assert_allclose(observe(SERIES, type="effort", fleet="pots", catchability=100, sd=0.3)[0], 40)


LENGTHS = every(year=[2003, 2006], sex=["male", "female"], size=SIZES)
LENGTHS["count"] = np.ravel([[0, 1, 4, 9, 20, 30, 18, 12, 5, 1], [1, 2, 6, 14, 12, 9, 4, 1, 1, 0]] * 2)
COUNTS = LENGTHS["count"].to_numpy().reshape(2, 2, 10)
CATCH_LENGTHS = {"type": "composition", "fleet": "pots", "part": "total"}


def shares(array):
    flat = array.reshape(len(array), -1)
    return flat / flat.sum(1, keepdims=True)


def deviance(counts, proportions):
    pairs = zip(counts.reshape(len(proportions), -1), proportions, strict=True)
    return sum(
        np.subtract(*(stats.multinomial.logpmf(n, n.sum(), q) for q in (n / n.sum(), p))) for n, p in pairs
    )


@pytest.mark.parametrize(("groups", "samples"), [("together", 2), ("separate", 4)])
def test_compositions_sum_over_the_sexes_or_within_each(groups, samples):
    ours, cost, numbers = observe(LENGTHS, groups=groups, **CATCH_LENGTHS)
    expected = shares((numbers[[2, 5]] * GEAR_BY_SEX).reshape(samples, -1))
    assert_allclose(ours, expected)
    assert_allclose(cost, deviance(COUNTS, expected), rtol=1e-6)


def test_compositions_by_maturity_and_shell_pool_what_they_do_not_name():
    changes = {
        "population.categories": CRAB,
        "maturation": {"probability": GEAR, "at": "size_after_moult"},
        "growth.terminal_moult": True,
    }
    for column, labels, pooling in (
        ("shell", ["new", "old"], [[1, 1, 0], [0, 0, 1]]),
        ("maturity", ["immature", "mature"], [[1, 0, 0], [0, 1, 1]]),
    ):
        table = every(year=[2003], **{column: labels}, size=SIZES).assign(count=5)
        ours, _, numbers = observe(table, changes, type="composition")
        assert_allclose(ours, shares(pooling @ numbers[[2]]), atol=1e-12)


@pytest.mark.parametrize("tails", ["accumulate", "drop"])
def test_compositions_have_their_own_bins(tails):
    table = every(year=[2003], size=[45, 55, 65]).assign(count=[10, 30, 20])
    ours, _, numbers = observe(table, bins={"edges": [40, 52, 60, 70]}, tails=tails, **CATCH_LENGTHS)
    n = (numbers[2] * GEAR_BY_SEX).sum(0)
    expected = np.array([n[2] + n[3] + 0.4 * n[4], 0.6 * n[4] + n[5], n[6] + n[7]])
    expected += np.array([n[:2].sum(), 0, n[8:].sum()]) * (tails == "accumulate")
    assert_allclose(ours[0], expected / expected.sum())


def test_thin_tails_are_compressed_in_data_and_prediction_alike():
    ours, cost, numbers = observe(LENGTHS, tail_compression=0.05, **CATCH_LENGTHS)

    def compressed(array):
        # Males reach 5% in their third and ninth classes; females in their second and seventh.
        return np.hstack(
            [
                np.add.reduceat(array[:, 0], [0, *range(3, 9)], 1),
                np.add.reduceat(array[:, 1], [0, *range(2, 7)], 1),
            ]
        )

    expected = shares(compressed(numbers[[2, 5]] * GEAR_BY_SEX))
    assert_allclose(ours[ours > 0], expected.ravel())
    assert_allclose(cost, deviance(compressed(COUNTS), expected), rtol=1e-6)


def test_measurement_error_blurs_the_prediction():
    ours, _, numbers = observe(LENGTHS, measurement_sd=3, **CATCH_LENGTHS)
    blur = np.diff([stats.norm.cdf([-np.inf, *EDGES[1:-1], np.inf], size, 3) for size in SIZES])
    assert_allclose(ours, shares(numbers[[2, 5]] * GEAR_BY_SEX @ blur))


def test_a_sex_missing_from_one_sample_is_pointed_out():
    table = LENGTHS[(LENGTHS.year == 2003) | (LENGTHS.sex == "male")]
    model = stock(TWO_SEXES | {"data.seen": CATCH_LENGTHS | {"table": "seen"}}, seen=table)
    assert any("none were found" in note.message for note in model.notes)


def test_sex_ratios_and_maturity_samples_are_binomial():
    table = every(year=[2004], sex=["male", "female"]).assign(count=[70, 30])
    ours, cost, numbers = observe(table, type="sex_ratio", fleet="pots", part="retained")
    assert_allclose(ours, shares((numbers[[3]] * GEAR_BY_SEX * LEGAL).sum(-1)))
    assert_allclose(cost, np.subtract(*stats.binom.logpmf(70, 100, [0.7, ours[0, 0]])), rtol=1e-6)
    table = pd.DataFrame({"size": [41.0, 56.0], "mature": [3, 15], "examined": 20})
    ours, cost, _ = observe(table, type="maturity")
    assert_allclose(ours, stats.logistic.cdf([41, 56], 50, 4))
    assert_allclose(
        cost, (stats.binom.logpmf([3, 15], 20, [0.15, 0.75]) - stats.binom.logpmf([3, 15], 20, ours)).sum()
    )
    changes = {"population.categories": CRAB, "maturation": {"probability": GEAR, "at": "size_after_moult"}}
    ours, _, numbers = observe(table.assign(year=2002), changes, type="maturity")
    assert_allclose(ours, (1 - numbers[1, 0] / numbers[1].sum(0))[[2, 5]])


def test_increments_of_one_moult_and_of_two():
    table = pd.DataFrame({"size": [41.0, 63.0], "increment": [8.0, 7.0], "moults": [1, 2]})
    ours, cost, _ = observe(
        table, {"growth.moult_probability": 0.5}, type="moult_increments", measurement_sd=1
    )
    mean = np.array([12 + 0.88 * 41, 12 + 0.88 * (12 + 0.88 * 63)]) - table["size"]
    assert_allclose(ours, mean)
    assert_allclose(cost, -stats.norm.logpdf(table.increment, mean, np.sqrt([10, 9 * 0.88**2 + 10])).sum())


def test_a_few_animals_with_many_moults_among_many_with_one():
    moults = np.where(np.arange(1500) % 400 == 7, 9, 1)
    table = pd.DataFrame({"size": np.linspace(35, 65, 1500), "increment": 8.0, "moults": moults})
    ours = observe(table, {}, type="moult_increments", measurement_sd=1)[0]
    assert_allclose(ours, (100 - table["size"]) * (1 - 0.88**moults))


TERMINAL = {
    "population.categories": CRAB,
    "growth.terminal_moult": True,
    "maturation": {"probability": GEAR, "at": "size_after_moult"},
}


def test_a_tagged_animal_past_its_terminal_moult_does_not_grow():
    table = pd.DataFrame(
        {"release_size": 50, "increment": 1, "years_at_liberty": 1, "maturity": ["immature", "mature"]}
    )
    assert_allclose(observe(table, TERMINAL, type="tag_increments", measurement_sd=1)[0], [6, 0])


TRANSITIONS = pd.DataFrame({"release_size": 42, "recapture_size": [44, 52, 57], "count": [2, 5, 3]}).assign(
    release_year=2002, recapture_year=2004
)
STEP = 0.7 * GROWTH + 0.3 * np.eye(10)
AGEING = {
    "population.categories": [{"shell": "new"}, {"shell": "old"}],
    "growth.moult_probability": {"new": 0.4, "old": 1},
}


@pytest.mark.parametrize(
    ("changes", "settings", "expected"),
    [
        ({"growth.moult_probability": 0.7}, {}, (STEP @ STEP)[2]),
        (
            {"growth": {"matrix": STEP.tolist()}, "fleets.pots.selectivity": GEAR},
            {"fleet": "pots"},
            (STEP @ STEP)[2] * SELECTIVITY,
        ),
        (AGEING, {"categories": "new"}, (0.16 * GROWTH @ GROWTH + (0.24 + 0.6) * GROWTH)[2]),
        (
            TERMINAL,
            {"categories": "immature"},
            GROWTH[2] * SELECTIVITY + GROWTH[2] * (1 - SELECTIVITY) @ GROWTH,
        ),
        (TERMINAL, {"categories": "immature", "keeps_category": True}, (GROWTH @ GROWTH)[2]),
    ],
)
def test_tag_transitions_go_through_the_growth_of_the_stock(changes, settings, expected):
    cost = observe(TRANSITIONS, changes, type="tag_transitions", **settings)[1]
    assert_allclose(cost, -np.log(expected[[2, 4, 5]] / expected.sum()) @ [2, 5, 3], rtol=1e-6)


def test_the_animals_of_one_row_are_simulated_independently():
    model = stock(
        {"data.tags": {"type": "tag_transitions", "table": "tags"}}, tags=TRANSITIONS.assign(count=1000)
    )
    drawn = model.simulate(seed=1).engine.data["tags"]
    assert_allclose(
        np.bincount(drawn.observed.astype(int), drawn.count, 10) / 3000, (GROWTH @ GROWTH)[2], atol=0.03
    )


def moving(process):
    """Two seasons, with a fishery in the second whose rate differs by area and year."""
    natural = [] if process == "mortality" else ["natural_mortality"]
    return {
        "population.areas": ["a", "b"],
        "population.categories": ["male", "female"],
        "seasons": [
            {"name": "winter", "processes": ["movement", "growth", "recruitment"]},
            {"name": "summer", "processes": [process, *natural]},
        ],
        "growth.increment.intercept": {"-2003": 12, "2004-": 14},
        "movement": [
            {"from": "a", "to": "b", "probability": {"male": GEAR, "female": 0.1}},
            {"from": "b", "to": "a", "probability": 0.05},
        ],
        "recruitment.male_share": 0.3,
        "fleets.pots": {"selectivity": GEAR, "rate": {"a": {"-2003": 0.5, "2004-": 0.3}, "b": 0.2}},
    }


RECAPTURES = every(release_season=["winter", "summer"], recapture_area=["a", "b"]).assign(
    count=[4, 9, 7, 6],
    release_year=2002,
    release_area="a",
    release_size=41,
    recapture_year=2004,
    recapture_season="summer",
    sex="male",
)


@pytest.mark.parametrize("process", ["fishing", "mortality"])
def test_tag_movement_follows_a_batch_through_the_stock(process):
    reporting = {"a": 1, "b": 0.5}
    ours, cost, _ = observe(
        RECAPTURES, moving(process), type="tag_movement", fleet="pots", reporting=reporting
    )
    expected = []
    for first_winter in (2002, 2003):
        numbers = np.outer([1, 0], np.eye(10)[2])
        for year in range(first_winter, 2005):
            flow = numbers[0] * SELECTIVITY - 0.05 * numbers[1]
            numbers = (numbers + np.array([-flow, flow])) @ growth_matrix(
                (12 if year < 2004 else 14) - 0.12 * SIZES
            )
            rate = np.outer([0.5 if year < 2004 else 0.3, 0.2], SELECTIVITY)
            caught = numbers * rate * (1 if process == "fishing" else -np.expm1(-rate - 0.2) / (rate + 0.2))
            numbers = numbers * (1 - rate if process == "fishing" else np.exp(-rate))
        expected.append(caught.sum(1) * [1, 0.5])
    assert_allclose(ours, 13 * shares(np.array(expected)))
    assert_allclose(cost, deviance(RECAPTURES["count"].to_numpy(), ours / 13))


def test_unsexed_tags_are_shared_as_the_stock_is():
    def in_b(table, male_share):
        changes = moving("fishing") | {"recruitment.male_share": male_share}
        return observe(table, changes, type="tag_movement", fleet="pots")[0][:, 1]

    unsexed = RECAPTURES.drop(columns="sex")
    assert_allclose(in_b(unsexed, 1), in_b(RECAPTURES, 0.5))
    assert_allclose(in_b(unsexed, 0), in_b(RECAPTURES.assign(sex="female"), 0.5))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"recapture_year": 2002}, "in a season after the release"),
        ({"recapture_season": "winter"}, "does not fish there then"),
        ({"release_area": "all"}, "must name one area"),
        ({"recapture_area": "bb"}, "Did you mean 'b'"),
        ({"release_size": 200}, "size classes run from"),
        ({"count": 0}, "no animal like this was recaptured"),
    ],
)
def test_impossible_recaptures_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        observe(RECAPTURES.assign(**columns), moving("fishing"), type="tag_movement", fleet="pots")
