"""Format 2's growth matrices keep the stated growth, whatever the classes and steps."""

from pathlib import Path

import numpy as np
import pytest
from model.small_stock import GROWTH, SIZES, stock
from numpy.testing import assert_allclose
from reading.test_faults import fitted_biomass
from scipy import optimize, stats

from instar import load_model

FAULTS = Path(__file__).parent / "faults"
ANNUAL = {"growth.increment": {"form": "von_bertalanffy", "asymptotic_size": 75, "k": 0.2}}
QUARTERS = {"seasons": [{"repeat": 4, "processes": ["natural_mortality", "growth", "recruitment"]}]}


def matrix(changes):
    return stock({"format": 2, "fleets": None} | changes).run().history.rates.growth.matrix[0, 0, 0, 0]


def ratchet(steps, changes=None):
    return load_model(FAULTS / "growth-steps-ratchet").changed({"seasons.2.repeat": steps} | (changes or {}))


@pytest.mark.parametrize(
    ("spread", "increments"),
    [
        ({"form": "normal"}, stats.norm(4, 2)),
        ({"form": "normal", "truncate_at": 1.5}, stats.truncnorm(-1.5, 1.5, 4, 2)),
        ({"form": "gamma"}, stats.gamma(4)),
        ({"form": "gamma", "of": "size"}, stats.gamma((51.5 / 2) ** 2, -47.5, 4 / 51.5)),
        ({"form": "lognormal"}, stats.lognorm(np.log(1.25) ** 0.5, scale=4 / 1.25**0.5)),
    ],
)
def test_animals_are_shared_between_the_midpoints_around_their_new_size(spread, increments):
    ours = matrix({"growth": {"increment": {"form": "per_class", "values": 4}, "spread": spread | {"sd": 2}}})
    after = SIZES[3] + increments.ppf((np.arange(20000) + 0.5) / 20000)
    assert_allclose(ours[3], [np.interp(after, SIZES, each).mean() for each in np.eye(10)], atol=3e-5)
    assert_allclose(ours.sum(1), 1)
    assert ours.min() >= 0


@pytest.mark.parametrize("form", ["normal", "gamma", "lognormal"])
def test_a_tiny_increment_is_kept_on_unequal_classes(form):
    edges = np.array([30, 32, 40, 43, 60, 64, 80.0])
    growth = {"increment": {"form": "per_class", "values": 0.02}, "spread": {"form": form, "sd": 0.01}}
    sizes = (edges[1:] + edges[:-1]) / 2
    ours = matrix({"growth": growth, "population.sizes": {"edges": edges.tolist()}})
    assert_allclose((ours @ sizes - sizes)[1:-1], 0.02, rtol=1e-7)


def test_the_steps_of_a_year_share_its_variance():
    shared = matrix(ANNUAL | QUARTERS)
    assert_allclose(
        shared, matrix(ANNUAL | QUARTERS | {"growth.spread.sd": 1.5, "growth.spread.duration": 1})
    )
    assert_allclose(matrix(QUARTERS), matrix({}), err_msg="a moult's spread is not shared")


def test_format_1_keeps_its_matrices_and_format_2_can_have_them():
    older = {"growth.shrinkage": "none", "growth.within_class": "midpoint", "growth.spread.duration": 1}
    assert_allclose(matrix({"format": 1}), GROWTH, atol=1e-12)
    assert_allclose(matrix(ANNUAL | QUARTERS | older), matrix(ANNUAL | QUARTERS | {"format": 1}), atol=1e-14)


def f_35(model):
    rates = model.run().history.rates
    growth, sizes = rates.growth.matrix[0, 0, 0, 0], model.grid.sizes

    def spawners(rate):
        survival = np.exp(-0.15 - rate * (sizes >= 110))
        numbers = np.linalg.solve(np.eye(10) - growth.T * survival, np.eye(10)[0])
        return numbers @ (rates.weight * rates.maturity).ravel()

    return optimize.brentq(lambda rate: spawners(rate) / spawners(0) - 0.35, 0.01, 5)


def test_coarse_classes_give_the_rate_of_single_animals():
    """Following 20,000 animals with no classes gives an F35% of 0.53."""
    model = load_model(FAULTS / "coarse-classes")
    assert f_35(model) == pytest.approx(1.64, abs=0.005)
    assert f_35(model.changed({"format": 2})) == pytest.approx(0.53, abs=0.035)


def test_monthly_growth_gives_about_the_yearly_stock():
    """The data were made with yearly growth, from a stock of 1,431 t. In format 1 monthly steps give 357 t."""
    yearly, monthly = (ratchet(steps, {"format": 2}) for steps in (1, 12))
    unfished = [each.run().unfished_spawning().item() for each in (yearly, monthly)]
    assert unfished[1] == pytest.approx(unfished[0], rel=0.02)
    assert fitted_biomass(monthly) == pytest.approx(1431, rel=0.1)


@pytest.mark.parametrize(
    ("steps", "changes", "direction"),
    [
        (12, {}, "faster"),
        (4, {}, "faster"),
        (12, {"growth.spread.sd": 0.866}, "more slowly"),
        (12, {"growth.spread.sd": 0.866, "growth.within_class": "uniform"}, "faster"),
        (12, {"format": 2, "growth.shrinkage": "none"}, "faster"),
        (1, {"format": 2, "growth.most_classes_gained": 1}, "more slowly"),
        (1, {}, None),
        (12, {"format": 2}, None),
        (
            12,
            {"growth.spread.sd": 0.866, "growth.within_class": "uniform", "growth.shrinkage": "allowed"},
            None,
        ),
    ],
)
def test_matrices_that_leave_the_stated_curve_get_a_warning(steps, changes, direction):
    warnings = ratchet(steps, changes).warnings
    assert [each.name for each in warnings] == (["growth-mismatch"] if direction else [])
    assert all(direction in each.message for each in warnings)


def test_growth_that_stalls_on_coarse_classes_gets_a_warning_whose_remedy_works():
    model = load_model(FAULTS / "coarse-classes")
    (warning,) = model.warnings
    assert "more slowly" in warning.message and 'within_class = "interpolated"' in warning.message
    assert not model.changed({"growth.within_class": "interpolated"}).warnings
