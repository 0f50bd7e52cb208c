"""Ages as well as sizes, against a plain loop."""

import numpy as np
import pytest
from model.small_stock import GROWTH, RECRUITS, YEARS, every, settled, steps, stock
from numpy.testing import assert_allclose

from instar.inputs.problems import InputError

AGED = {"population.ages": {"first": 1, "last": 3}, "population.categories": ["female", "male"]}
AGED |= steps("natural_mortality", "growth", "ageing", "recruitment")
MORTALITY = np.array([[0.5, 0.3, 0.2], [0.5, 0.5, 0.2]])


def year(numbers):
    grown = numbers * np.exp(-MORTALITY[..., None]) @ GROWTH
    return np.stack([[RECRUITS / 2] * 2, grown[:, 0], grown[:, 1] + grown[:, 2]], axis=1)


@pytest.mark.parametrize(
    "mortality",
    [
        {"female age 1": 0.5, "female_age_2": 0.3, "male age 1-2": 0.5, "age 3": 0.2},
        {"table": "mortality"},
    ],
)
def test_each_age_has_its_own_rates_and_the_data_see_it(mortality):
    table = every(sex=["female", "male"], age=[1, 2, 3]).assign(value=MORTALITY.ravel())
    counts = every(year=YEARS, age=["1-2", "3"]).assign(count=20)
    changes = {
        "population.natural_mortality": mortality,
        "data.ages": {"type": "sex_ratio", "table": "counts"},
    }
    model = stock(AGED | changes, mortality=table, counts=counts)
    expected = settled(year, np.zeros((2, 3, 10)))
    run = model.run()
    assert_allclose(run.history.start[[0, -1], 0], [expected.reshape(6, 10)] * 2, atol=1e-9)
    assert_allclose(run.term("ages").predicted(run.history)[:, 1], expected[:, 2].sum() / expected.sum())
    assert_allclose(model.simulate(noise=False).run().objective(), 0, atol=1e-9)


def test_a_named_kind_keeps_its_name_and_an_estimate_may_go_by_age():
    kinds = [{"name": "hens", "sex": "female"}, "male"]
    mortality = {"hens": {"start": 0.2, "each": "age"}, "otherwise": 0.3}
    changes = {"population.categories": kinds, "population.natural_mortality": mortality}
    model = stock(AGED | changes | {"recruitment.categories": ["hens", "male"]})
    assert model.parameters.names == [f"population.natural_mortality.hens[age_{age}]" for age in (1, 2, 3)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (steps("natural_mortality", "growth", "recruitment"), "needs one 'ageing' step, but has 0"),
        ({"population.natural_mortality": {"age 1-4": 0.2}}, "'age 1-4' is not a key"),
        ({"population.ages.last": 150}, "categories × ages is 300"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        stock(AGED | changes)
