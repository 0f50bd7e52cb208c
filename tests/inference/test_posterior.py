"""The map from the sampler's position to the parameters, and its Jacobians."""

from dataclasses import replace

import numpy as np
import pytest
from model.small_stock import GEAR, YEARS, every, stock
from numpy.testing import assert_allclose

from instar.inference.fitter import Fitter
from instar.inference.geometry import Geometry
from instar.inference.objective import Objective
from instar.inference.posterior import dynamics, first_geometry, posterior_at


def estimate(value, **more):
    return {"start": value, "prior": {"form": "lognormal", "median": value, "sd": 0.3}} | more


@pytest.fixture(scope="module")
def fitted():
    changes = {
        "population.natural_mortality": estimate(0.2, bounds=[0.1, 0.25]),
        "recruitment.mean": estimate(1000),
        "fleets.pots.rate": {"start": 0.2, "bounds": [0.01, 0.7], "each": "year"},
        "fleets.pots.selectivity": GEAR | {"size_50": estimate(45)},
        "data.catch": {"type": "catch", "table": "catch", "fleet": "pots", "sd": 0.02},
    }
    model = stock(changes, catch=every(year=YEARS).assign(catch=50.0)).simulate(noise=False)
    objective = Objective(model.engine)
    mode = Fitter(model).fit(objective).theta
    return model, objective, mode, posterior_at(objective, model.parameters, mode)


def test_the_sampled_density_is_the_posterior_times_the_jacobian_of_the_whole_map(fitted):
    model, objective, mode, posterior = fitted
    parameters, random, count = model.parameters, np.random.default_rng(0), len(mode)
    geometry = first_geometry(posterior, parameters, mode)
    geometry = replace(geometry, skew=replace(geometry.skew, amount=random.uniform(-0.9, 0.9, count)))
    motion, gaps = dynamics(posterior, geometry), []
    assert posterior.compensation.is_rate.sum() == len(YEARS)

    def natural(z):
        return parameters.natural(posterior.theta(geometry(z)[0])[0])

    for z in random.normal(0, 1, (4, count)):
        steps, state = 1e-5 * np.eye(count), motion.at(z)
        jacobian = np.array([(natural(z + step) - natural(z - step)) / 2e-5 for step in steps])
        gaps.append(state.log_density + objective(state.carried)[0] - np.linalg.slogdet(jacobian)[1])
        assert_allclose(parameters.natural(state.carried), natural(z), rtol=1e-10)
        slopes = [
            (motion.at(z + step).log_density - motion.at(z - step).log_density) / 2e-5 for step in steps
        ]
        assert_allclose(state.gradient, slopes, rtol=1e-5, atol=1e-6)
        y, gradient = geometry.unwhitened(z, state.gradient)
        assert_allclose(geometry.whitened(y), z, atol=1e-8)
        of_y = dynamics(posterior, Geometry.unskewed(np.zeros(count), np.eye(count)))
        assert_allclose(gradient, of_y.at(y).gradient, rtol=1e-7, atol=1e-7)
    assert np.ptp(gaps) == pytest.approx(0, abs=1e-5)


def test_rates_follow_the_stock_so_that_the_catches_stay(fitted):
    model, _, mode, posterior = fitted

    def catches(posterior):
        y = mode + 0.02 * (np.array(model.parameters.names) == "recruitment.mean")
        run = model.engine.run(posterior.theta(y)[0])
        return run.term("catch").predicted(run.history)

    observed = model.engine.data["catch"].observed
    unbent = replace(posterior, bounds=replace(posterior.bounds, width=1e-6 * posterior.bounds.width))
    assert_allclose(catches(replace(unbent, compensation=None)) / observed, np.exp(0.02), rtol=1e-6)
    assert_allclose(catches(unbent) / observed, 1, atol=0.002)  # The shift is right to first order.


def test_the_factor_is_stretched_only_along_a_parameter_whose_draws_reach_further():
    count, random = 30, np.random.default_rng(0)
    z = random.normal(size=(4000, count))
    z[:, 3] *= 2
    geometry = Geometry.unskewed(np.zeros(count), np.eye(count))
    assert_allclose(geometry._stretched(z).factor, np.diag(1 + (np.arange(count) == 3)), atol=0.05)
