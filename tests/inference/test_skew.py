"""The skew that straightens a posterior, and its Jacobians."""

from dataclasses import replace

import numpy as np
import pytest
from model.small_stock import stock
from numpy.testing import assert_allclose

from instar.inference.chains import _log_density, _state
from instar.inference.objective import Objective
from instar.inference.posterior import Geometry, geometry_at
from instar.inference.skew import Skew
from instar.model.compiled import Compiled

SKEW = Skew(np.array([0.3, -1.5]), np.array([0.5, 0.2]), np.array([-0.9, 0.6]))


def test_it_can_be_undone_and_has_its_slopes():
    x = np.random.default_rng(0).normal(0, 3, (50, 2))
    (y, slope), step = SKEW(x), 1e-6
    assert_allclose(SKEW.undone(y), x)
    assert_allclose(slope, (SKEW(x + step)[0] - SKEW(x - step)[0]) / (2 * step), rtol=1e-6)
    assert_allclose(SKEW.slopes(x)[1], np.log(SKEW(x + step)[1] / SKEW(x - step)[1]) / (2 * step), atol=1e-7)


def test_warm_up_finds_the_skew_that_made_some_draws():
    x = SKEW.middle + SKEW.reach / 2 * np.random.default_rng(0).normal(size=(500, 2))
    slope, of_jacobian = SKEW.slopes(x)
    gradients = (-(x - SKEW.middle) / (SKEW.reach / 2) ** 2 - of_jacobian) / slope
    found = replace(SKEW, amount=np.zeros(2))
    for _ in range(4):
        factor = np.diag(found.undone(SKEW(x)[0]).std(0))
        found = found.improved(SKEW(x)[0], gradients, factor)
    assert_allclose(found.amount, SKEW.amount, atol=0.101)


def test_the_sampled_density_is_the_posterior_times_the_jacobian_of_the_whole_map():
    def estimate(value, **more):
        return {"start": value, "prior": {"form": "lognormal", "median": value, "sd": 0.3}} | more

    model = stock(
        {
            "population.natural_mortality": estimate(0.2, bounds=[0.1, 0.25]),
            "recruitment.mean": estimate(1000),
        }
    )
    objective, parameters = Objective(model.engine), model.parameters
    geometry = geometry_at(objective, parameters, parameters.start)
    geometry = replace(geometry, skew=replace(SKEW, middle=geometry.centre))
    compiled, gaps = Compiled(_log_density, (model.engine, geometry), 2), []

    def natural(z):
        return parameters.natural(geometry.bent(geometry.unbounded(z)[0])[0])

    for z in np.random.default_rng(0).normal(0, 1.5, (6, 2)):
        jacobian = np.array([(natural(z + step) - natural(z - step)) / 2e-5 for step in 1e-5 * np.eye(2)])
        found, y = np.asarray(compiled(z)), geometry.unbounded(z)[0]
        gaps.append(
            found[-1] + objective(parameters.working(natural(z)))[0] - np.log(abs(np.linalg.det(jacobian)))
        )
        assert_allclose(_state(geometry, objective, y), [*z, *found], atol=1e-9)
        assert_allclose(geometry.unwhitened(z, found[:-1])[1], -geometry.cost(objective, y)[1], atol=1e-9)
    assert np.ptp(gaps) == pytest.approx(0, abs=1e-6)


def test_the_factor_is_stretched_only_along_a_parameter_whose_draws_reach_further():
    count, random = 30, np.random.default_rng(0)
    z = random.normal(size=(4000, count))
    z[:, 3] *= 2
    ones, unskewed = np.ones(count), Skew(np.zeros(count), np.ones(count), np.zeros(count))
    geometry = Geometry(*[ones] * 8, factor=np.eye(count), skew=unskewed)
    assert_allclose(geometry._stretched(z).factor, np.diag(1 + (np.arange(count) == 3)), atol=0.05)
