"""Classes that are ages, against the textbook equations."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import instar

AGES, M, F = np.arange(1, 7), 0.4, 0.3
EDGES = np.arange(10.0, 62, 4)


def document(**sections):
    return {
        "format": 1,
        "years": {"first": 2000, "last": 2007},
        "population": {
            "ages": {
                "first": 1,
                "last": 6,
                "length": {"form": "von_bertalanffy", "asymptotic_size": 55, "k": 0.4},
                "length_cv": 0.1,
            },
            "weight": {"form": "power", "a": 1e-5, "b": 3},
            "maturity": {"form": "logistic", "of": "age", "size_50": 2.5, "width": 1},
            "natural_mortality": M,
        },
        "seasons": [
            {"name": "early", "processes": ["mortality"], "length": 0.25},
            {"name": "late", "processes": ["mortality", "ageing", "recruitment"]},
        ],
        "recruitment": {"mean": 1000},
        "fleets": {"nets": {"rate": F / 2, "selectivity": {"form": "logistic", "size_50": 30, "width": 8}}},
    } | sections


def length(age, k=0.4):
    return 55 * (1 - np.exp(-k * age))


def selectivity(age):
    return 1 / (1 + 19 ** (-(length(age) - 30) / 8))


def numbers_by_loop(years):
    numbers = 1000 * np.exp(-M * (AGES - 1.0))
    numbers[-1] /= 1 - np.exp(-M)
    for _ in range(years):
        left = numbers * np.exp(-M - F / 2 * (selectivity(AGES) + selectivity(AGES + 0.25)))
        numbers = np.array([1000, *left[:-2], left[-2] + left[-1]])
    return numbers


def test_numbers_and_spawning_biomass():
    run = instar.load_model(document()).run()
    np.testing.assert_allclose(run.history.start[:, 0, 0], [numbers_by_loop(year) for year in range(9)])
    mature_weight = 1e-5 * length(AGES) ** 3 / (1 + 19 ** (2.5 - AGES))
    assert run.series()["spawning_biomass"][3, 0] == pytest.approx(numbers_by_loop(3) @ mature_weight)


def test_age_and_length_compositions():
    data = {
        "ages": {
            "type": "age_composition",
            "table": "ages",
            "fleet": "nets",
            "at": "start",
            "season": "late",
        },
        "lengths": {
            "type": "composition",
            "table": "lengths",
            "fleet": "nets",
            "at": "start",
            "season": "late",
        },
    }
    data["lengths"]["bins"] = {"edges": EDGES.tolist()}
    tables = {
        "ages": pd.DataFrame({"year": 2004, "age": AGES, "count": 20}),
        "lengths": pd.DataFrame({"year": 2004, "length": EDGES[:-1], "count": 20}),
    }
    model = instar.load_model(document(data=data), tables)
    seen = numbers_by_loop(4) * np.exp(-M / 4 - F / 2 * selectivity(AGES)) * selectivity(AGES + 0.25)
    mean = length(AGES + 0.25)[:, None]
    key = np.diff(norm.cdf([-np.inf, *EDGES[1:-1], np.inf], mean, 0.1 * mean))
    rebuilt = model.simulate(noise=False)
    for name, expected in (("ages", seen), ("lengths", seen @ key)):
        np.testing.assert_allclose(
            model.run().term(name).predicted(model.run().history)[0], expected / expected.sum()
        )
        np.testing.assert_allclose(rebuilt.engine.data[name].observed[0], expected / expected.sum())


def test_a_keyhole_limit_keeps_the_share_of_each_age_that_is_legal():
    model = instar.load_model(document()).changed(
        {"fleets.nets.minimum_size": 36, "fleets.nets.maximum_size": 46}
    )
    spread = norm(length(AGES), 0.1 * length(AGES))
    np.testing.assert_allclose(
        model.run().history.rates.fleets["nets"].retention[0, 0, 0, 0], spread.cdf(46) - spread.cdf(36)
    )


def test_a_cohort_keeps_its_own_growth():
    k = {"2002": 0.6, "otherwise": 0.4}
    weight = instar.load_model(document()).changed(
        {"population.ages.length.k": {"base": k, "by_cohort": True}}
    )
    born = np.arange(2000, 2009)[:, None] - (AGES - 1)
    expected = 1e-5 * length(AGES, np.where(born == 2002, 0.6, 0.4)) ** 3
    np.testing.assert_allclose(weight.run().history.rates.weight[:, 0, 0, 0], expected)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"seasons.2.processes": ["ageing", "mortality", "recruitment"]}, "after all mortality"),
        ({"seasons.2.processes": ["mortality", "recruitment"]}, "needs one 'ageing' step"),
        ({"population.sizes": {"first": 0, "width": 1, "count": 5}}, "ages.length cannot go with sizes"),
    ],
)
def test_what_cannot_work_is_refused(changes, words):
    with pytest.raises(instar.InputError, match=words):
        instar.load_model(document()).changed(changes)
