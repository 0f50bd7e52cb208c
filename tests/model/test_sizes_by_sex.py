"""Size classes that differ by sex, against a plain loop and against each sex as a stock of its own."""

import numpy as np
import pandas as pd
import pytest
from advice.saved_fits import figure, saved
from model.small_stock import GEAR, YEARS, every, stock
from numpy.testing import assert_allclose
from scipy import stats

import instar
from instar.inputs.problems import InputError

CLASSES = {"male": {"first": 30, "width": 10, "count": 5}, "female": {"first": 28, "width": 4, "count": 8}}
EDGES = {"male": np.arange(30.0, 81, 10), "female": np.arange(28.0, 61, 4)}
INTERCEPT = {"male": 14, "female": 8}
SHARED = {
    "population.maturity": GEAR | {"size_50": 42},
    "recruitment.size": {"form": "normal_distribution", "mean": 36, "sd": 20, "tails": "accumulate"},
    "fleets.pots": {"rate": 0.3, "selectivity": GEAR | {"rescale": "last"}, "minimum_size": 47},
}
BOTH = SHARED | {
    "population.categories": ["male", "female"],
    "population.sizes": CLASSES["male"],
    "population.female_sizes": CLASSES["female"],
    "growth.increment.intercept": INTERCEPT,
}


def lengths(sex):
    return every(year=[2003, 2007], sex=[sex], size=EDGES[sex][:-1]).assign(count=lambda t: 200 - t["size"])


def tags(sex):
    return every(sex=[sex], release_size=[33, 45], years_at_liberty=[1, 2]).assign(recapture_size=52)


def test_each_sex_follows_a_plain_loop_on_its_own_classes():
    ours = stock(BOTH).run().history.start[-1, 0]
    for row, (sex, edges) in zip(ours, EDGES.items(), strict=True):
        sizes, open_ended = (edges[1:] + edges[:-1]) / 2, [-np.inf, *edges[1:-1], np.inf]
        growth = np.diff(stats.norm.cdf(open_ended, (0.88 * sizes + INTERCEPT[sex])[:, None], 3))
        growth = np.triu(growth) + np.diag(np.tril(growth, -1).sum(1))
        selected = stats.logistic.cdf(sizes, 50, 4) / stats.logistic.cdf(sizes[-1], 50, 4)
        kept, numbers = selected * np.clip((edges[1:] - 47) / np.diff(edges), 0, 1), 0 * sizes
        for rate in [0] * 300 + [0.3] * len(YEARS):
            numbers = numbers * (1 - rate * kept) * np.exp(-0.2) @ growth
            numbers += 500 * np.diff(stats.norm.cdf(open_ended, 36, 20))
        assert_allclose(row, np.pad(numbers, (0, 8 - len(sizes))))


@pytest.mark.parametrize("sex", CLASSES)
@pytest.mark.parametrize("file_format", [1, 2])
def test_data_and_advice_are_those_of_that_sex_alone(sex, file_format):
    data = {
        "lengths": {"type": "composition", "table": "lengths", "fleet": "pots", "part": "total"},
        "blurred": {
            "type": "composition",
            "table": "lengths",
            "measurement_sd": {"base": 1.0, "times": GEAR},
        },
        "classes": {"type": "tag_transitions", "table": "tags"},
        "increments": {"type": "tag_increments", "table": "tags"},
    }
    changes = {"data": data, "format": file_format, "spawning.weighting": {sex: 1, "otherwise": 0}}
    alone = {"population.categories": [sex], "population.sizes": CLASSES[sex], "recruitment.mean": 500}
    alone["growth.increment.intercept"] = INTERCEPT[sex]
    models = [stock(each | changes, lengths=lengths(sex), tags=tags(sex)) for each in (BOTH, SHARED | alone)]
    for name in data:
        assert_allclose(*(model.run().costs()["data", name] for model in models), err_msg=name)
    larger = {"rule": "constant_rate", "times_recent": 1, "changes": {"fleets.pots.minimum_size": 49}}
    settings = {"draws": 1, "scenarios": {"larger": larger}, "projection": {"recruitment": "constant"}}
    settings |= {"spawning_ratio": 0.9}
    advice = [instar.project(saved(model), settings) for model in models]
    assert_allclose(*(figure(each, "spawning_ratio", "rate") for each in advice), rtol=1e-6)
    paths = [each.arrays["projection/draws"].sel(quantity="biomass").values[:, -1] for each in advice]
    assert_allclose(*paths)


def test_a_sample_of_both_sexes_shares_each_class_among_its_bins():
    table = every(year=[2003], sex=list(CLASSES), size=[30, 40, 50, 60, 70]).assign(count=20)
    settings = {"type": "composition", "table": "sizes", "at": "start", "bins": CLASSES["male"]}
    run = stock(BOTH | {"data.sizes": settings}, sizes=table).run()
    males, females = run.history.start[2, 0]
    binned = [
        females[:3].sum(),
        females[3:5].sum() + females[5] / 2,
        females[5] / 2 + females[6:].sum(),
        0,
        0,
    ]
    expected = np.concatenate([males[:5], binned])
    assert_allclose(run.term("sizes").predicted(run.history)[0], expected / expected.sum())


def test_ages_within_those_classes_change_nothing():
    aged = {"population.ages": {"first": 1, "last": 3}}
    aged["seasons.1.processes"] = ["fishing", "natural_mortality", "growth", "ageing", "recruitment"]
    by_age = stock(BOTH | aged).run().history.start[-1, 0]
    assert_allclose(by_age.reshape(2, 3, 8).sum(1), stock(BOTH).run().history.start[-1, 0])


def test_a_table_places_each_row_in_the_classes_of_its_sex():
    table = pd.concat(map(lengths, CLASSES)).query("year == 2003").drop(columns="year")
    weight = stock(BOTH | {"population.weight": {"table": "by_size", "column": "count"}}, by_size=table)
    males, females = weight.run().history.rates.weight[0, 0, 0]
    assert_allclose([*males[:5], *females], table["count"])


def test_a_fit_recovers_the_truth_and_reports_each_sex_at_its_own_sizes():
    truth = {"growth.increment.intercept[male]": 14, "growth.increment.intercept[female]": 8}
    truth["fleets.pots.rate"] = 0.3
    changes = {"growth.increment.intercept": {"start": 10, "each": "sex"}, "fleets.pots.rate": {"start": 0.2}}
    changes |= {f"data.{sex}": {"type": "composition", "table": sex} for sex in CLASSES}
    results = instar.fit(
        stock(BOTH | changes, **{s: lengths(s) for s in CLASSES}).simulate(truth, noise=False)
    )
    estimates = results.tables["parameters"].set_index("name").estimate
    assert_allclose(estimates[list(truth)], list(truth.values()), rtol=1e-5)
    weights = results.tables["curves"].query("curve == 'weight' and group == 'female'")
    assert_allclose(weights["size"], EDGES["female"][:-1] + 2)
    assert_allclose(results.arrays["midpoint"].sel(category="male")[:5], EDGES["male"][:-1] + 5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"population.maturity": [1.0] * 8}, "Give it for each sex"),
        ({"population.maturity": {"start": 0.5, "each": "size"}}, "Give it for each sex"),
        ({"population.weight": {"table": "unsexed", "column": "count"}}, "each row must name one sex"),
        ({"growth": {"matrix": np.eye(8).tolist()}}, "Give each its own"),
        ({"data.both": {"type": "composition", "table": "both"}}, "data.both.*or give 'bins'"),
        ({"data.tags": {"type": "tag_transitions", "table": "tags"}}, "a data set for each sex"),
        ({"population.categories": ["female"]}, "needs male and female"),
        (
            {
                "seasons.1.processes": ["mortality", "growth", "transitions", "recruitment"],
                "transitions": {"from": "male", "to": "female", "probability": 0.1},
            },
            "which has other size classes",
        ),
    ],
)
def test_what_would_mix_the_two_sets_of_classes_is_refused(changes, message):
    tables = {"both": pd.concat(map(lengths, CLASSES)), "tags": pd.concat(map(tags, CLASSES))}
    with pytest.raises(InputError, match=message):
        stock(BOTH | changes, unsexed=lengths("male")[["size", "count"]][:5], **tables)
