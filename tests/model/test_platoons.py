"""Growth platoons, against plain loops and SciPy."""

import numpy as np
import pytest
from advice.saved_fits import figure, saved
from model.small_stock import (
    GEAR,
    RECRUITS,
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
from scipy import optimize, stats

import instar
from instar.inputs.problems import InputError

SHARES, INTERCEPTS = np.array([0.25, 0.75]), np.array([8, 15])
GROWTH = [growth_matrix(intercept - 0.12 * SIZES) for intercept in INTERCEPTS]
PLATOONS = {
    "population.platoons": ["slow", "fast"],
    "recruitment.platoon_share": {"slow": 1, "fast": 3},
    "growth.increment.intercept": {"slow": 8, "fast": 15},
    "fleets.pots": {"rate": 0.3, "selectivity": GEAR},
}
TAGS = every(release_size=[37.5, 57.5], recapture_size=[57.5, 62.5]).assign(
    release_year=2004, recapture_year=2005
)


def after(rates):
    """Numbers on axes (platoon, size) after years of fishing at these rates, from nothing."""
    numbers = np.zeros((2, 10))
    for rate in rates:
        for platoon in range(2):
            survivors = numbers[platoon] * (1 - rate * SELECTIVITY) * np.exp(-0.2)
            numbers[platoon] = survivors @ GROWTH[platoon] + SHARES[platoon] * RECRUITS
    return numbers


def tagged(kind, table=TAGS, **settings):
    run = stock(PLATOONS | {"data.tags": {"type": kind, "table": "tags"} | settings}, tags=table).run()
    in_2004 = after([0] * 200 + [0.3] * 3)[:, [1, 1, 5, 5]]
    return run.term("tags"), run.history, in_2004 / in_2004.sum(0)


def test_each_sex_is_divided_among_platoons_that_animals_keep():
    changes = {"population.categories": ["male", "female"], "recruitment.male_share": 0.4}
    expected = after([0] * 200 + [0.3] * len(YEARS))
    assert_allclose(
        stock(PLATOONS | changes).run().history.start[-1, 0], [*(0.4 * expected), *(0.6 * expected)]
    )


def test_animals_keep_their_platoon_as_they_change_category_and_age():
    changes = steps("fishing", "natural_mortality", "growth", "transitions", "ageing", "recruitment") | {
        "population.categories": [{"name": "young", "stage": "white"}, {"name": "old", "stage": "red"}],
        "population.ages": {"first": 1, "last": 3},
        "transitions": {"from": "young", "to": "old", "probability": 0.3},
    }
    numbers = stock(PLATOONS | changes).run().history.start[0, 0].reshape(2, 2, 3, 10)
    assert_allclose(numbers.sum((0, 2)), after([0] * 200))


def test_an_increment_is_a_mixture_in_the_shares_of_the_stock_at_that_size():
    term, history, shares = tagged("tag_increments")
    parts = stats.norm(INTERCEPTS[:, None] - 0.12 * TAGS.release_size.to_numpy(), 3)
    assert_allclose(term.cost(history), -np.log((shares * parts.pdf(term.observed)).sum(0)))
    assert_allclose(
        term.details(history)["residual"], stats.norm.ppf((shares * parts.cdf(term.observed)).sum(0))
    )
    term, history, _ = tagged("tag_increments", TAGS.loc[[0] * 3000].assign(tag=range(3000)))
    drawn = term.sample(np.random.default_rng(1), history)
    assert stats.kstest(drawn, lambda x: parts.cdf(x[:, None, None])[..., 0] @ shares[:, 0]).pvalue > 0.01
    term, history, _ = tagged("tag_increments", TAGS.assign(platoon="slow"))
    assert_allclose(term.cost(history), -parts.logpdf(term.observed)[0])


def test_transitions_are_mixed_before_the_gear_selects_them():
    term, history, shares = tagged("tag_transitions", fleet="pots")
    seen = sum(share[:, None] * growth[[1, 1, 5, 5]] for share, growth in zip(shares, GROWTH, strict=True))
    assert_allclose(term.probabilities(history), seen * SELECTIVITY / (seen @ SELECTIVITY)[:, None])


def test_reference_points_count_the_loss_of_fast_growers():
    def ratio(rate):
        return (after([rate] * 200) @ WEIGHT).sum() / (after([0] * 200) @ WEIGHT).sum()

    results = instar.project(
        saved(stock(PLATOONS)), {"draws": 1, "projection": {"catches": [0], "length": 1}}
    )
    expected = optimize.brentq(lambda rate: ratio(rate) - 0.35, 0, 0.9)
    assert_allclose(figure(results, "spawning_ratio", "rate"), expected, rtol=1e-6)


def test_lengths_without_noise_give_back_the_platoons():
    truth = {"growth.increment.intercept.slow": 8, "growth.increment.intercept.fast": 15}
    truth["recruitment.platoon_share.fast"] = 3
    changes = {name: {"start": start} for name, start in zip(truth, (9, 13, 1), strict=True)}
    changes["data.sizes"] = {"type": "composition", "table": "sizes"}
    model = stock(PLATOONS | changes, sizes=every(year=YEARS, size=SIZES).assign(count=100))
    estimates = instar.fit(model.simulate(truth, noise=False)).tables["parameters"].set_index("name").estimate
    assert_allclose(estimates[list(truth)], list(truth.values()), rtol=1e-4)


def test_platoons_that_do_nothing_get_a_note_and_their_names_must_be_their_own():
    assert "all alike" in stock({"population.platoons": ["a", "b"]}).notes[0].message
    with pytest.raises(InputError, match="'male' is empty, reserved or used twice"):
        stock({"population.platoons": ["male", "b"], "population.categories": ["male", "female"]})
    with pytest.raises(InputError, match="needs two or more"):
        stock({"recruitment.platoon_share": 2})
