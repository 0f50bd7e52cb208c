"""The sampler's transition, against distributions that are known."""

import numpy as np
import pytest
from scipy import stats

from instar.inference.nuts import Dynamics, Transition, leapfrog


def chain(log_density, start, step, draws, most_doublings=10):
    def with_nothing_carried(z):
        density, gradient = log_density(z)
        return (density, np.zeros(0)), gradient

    dynamics = Dynamics(lambda numbers: leapfrog(with_nothing_carried, numbers, len(start)), len(start), 0)
    random, state, found, transitions = np.random.default_rng(1), dynamics.at(np.array(start)), [], []
    for _ in range(draws):
        transitions.append(Transition(dynamics, step, random))
        state = transitions[-1].draw(state, most_doublings)
        found.append(state.position)
    return np.array(found), transitions


@pytest.mark.parametrize("step", [0.3, 0.9])
def test_it_leaves_a_skewed_distribution_as_it_is_even_with_long_steps(step):
    def log_density(z):
        """The logarithm of a Gamma(2) variable, and a normal one about it with an sd of 2."""
        gap = (z[1] - z[0]) / 4
        return 2 * z[0] - np.exp(z[0]) - 2 * gap**2, np.array([2 - np.exp(z[0]) + gap, -gap])

    draws, transitions = chain(log_density, [0.0, 0.0], step, 8000)
    # They are worth about 2,000 independent draws, whose gap from their distribution passes this once in 100.
    assert stats.kstest(np.exp(draws[:, 0]), stats.gamma(2).cdf).statistic < 0.036
    assert stats.kstest((draws[:, 1] - draws[:, 0]) / 2, stats.norm.cdf).statistic < 0.036
    assert (np.mean([each.acceptance for each in transitions]) > 0.95) == (step < 0.5)


def test_steps_in_parts_reach_the_neck_of_a_funnel():
    def log_density(z):
        """A normal variable with an sd of 1.5, and another whose sd is its exponential."""
        precision = np.exp(-2 * z[0])
        squared = precision * z[1] ** 2
        return -(z[0] ** 2) / 4.5 - z[0] - squared / 2, np.array(
            [squared - 1 - z[0] / 2.25, -precision * z[1]]
        )

    with np.errstate(all="ignore"):
        draws, transitions = chain(log_density, [0.0, 0.0], 0.7, 10_000, 5)
    # Whole steps are unstable where the sd is under 0.35, which is a quarter of the distribution.
    assert np.mean(draws[:, 0] < -2) == pytest.approx(stats.norm.cdf(-2 / 1.5), abs=0.025)
    assert np.var(draws[:, 1] * np.exp(-draws[:, 0])) == pytest.approx(1, abs=0.1)
    assert np.mean([each.diverged for each in transitions]) < 0.01


def test_paths_end_at_half_an_orbit_or_at_the_limit():
    def normal(z):
        return -z @ z / 2, -z

    draws, transitions = chain(normal, np.ones(200), 0.25, 300)
    assert {each.steps for each in transitions[20:]} == {15} and draws[20:].var() == pytest.approx(
        1, abs=0.03
    )
    assert {each.steps for each in chain(normal, np.ones(200), 0.01, 5, 3)[1]} == {7}


def test_a_density_that_is_not_finite_is_a_divergence_and_is_never_drawn():
    draws, transitions = chain(lambda z: (-z @ z / 2 if z[0] > 0 else np.nan, -z), [1.0], 0.3, 4000)
    assert draws.min() > 0 and any(each.diverged for each in transitions)
    assert draws.mean() == pytest.approx(np.sqrt(2 / np.pi), abs=0.05)
