"""The optimiser and the verdict, on functions whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from instar.inference.convergence import judge
from instar.inference.optimise import Point, Space, hessian_at, minimise, polish
from instar.model.runtime import with_our_flags


def space(count, lower=-np.inf, upper=np.inf, scale=1.0):
    return Space(
        *(np.full(count, each, dtype=float) for each in (lower, upper, scale)), np.ones(count, dtype=bool)
    )


def solve(function, start, where):
    point = minimise(function, np.array(start, dtype=float), where)
    point = polish(function, replace(point, hessian=hessian_at(function, point, where, central=True)), where)
    return point, judge(point, where, list("abcdefghijklmnop"))


def rosenbrock(x):
    return optimize.rosen(x), optimize.rosen_der(x)


def quadratic(matrix, centre):
    return lambda x: (0.5 * (x - centre) @ matrix @ (x - centre), matrix @ (x - centre))


def test_rosenbrock():
    point, verdict = solve(rosenbrock, [-1.2, 1, 0.5], space(3))
    np.testing.assert_allclose(point.theta, 1, atol=1e-9)
    np.testing.assert_allclose(verdict.covariance, np.linalg.inv(optimize.rosen_hess(np.ones(3))), rtol=1e-5)
    assert verdict.converged


@pytest.mark.parametrize("seed", range(8))
def test_bounded_least_squares_agree_with_scipy(seed):
    random = np.random.default_rng(seed)
    design, centre = random.normal(size=(20, 12)) * np.logspace(-1, 2, 12), 2 * random.normal(size=12)
    expected = optimize.lsq_linear(design, design @ centre, (-1, 1), method="bvls", tol=1e-14).x
    point, verdict = solve(quadratic(design.T @ design, centre), np.zeros(12), space(12, -1, 1))
    np.testing.assert_allclose(point.theta, expected, atol=1e-8)
    np.testing.assert_array_equal(verdict.on_bound, abs(expected) > 1 - 1e-12)
    assert verdict.converged and "bound" in " ".join(finding.message for finding in verdict.findings)
    assert not verdict.covariance[verdict.on_bound].any()


def test_parameters_that_are_not_free_stay():
    point = minimise(rosenbrock, np.array([0.5, 0.0]), space(2).with_free(np.array([False, True])))
    np.testing.assert_allclose(point.theta, [0.5, 0.25], atol=1e-6)


def test_the_search_backs_away_from_where_the_function_is_undefined():
    def barrier(x):
        with np.errstate(invalid="ignore"):
            return (1000 * x - np.log(x)).sum(), 1000 - 1 / x

    assert solve(barrier, [0.7], space(1))[0].theta == pytest.approx(1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(("distance", "converged"), [(1e-4, True), (0.1, False)])
def test_the_verdict_does_not_depend_on_units(unit, distance, converged):
    hessian, theta = np.diag([unit**-2, 1.0]), np.array([distance * unit, 0.0])
    point = Point(theta, *quadratic(hessian, 0)(theta), hessian)
    assert judge(point, space(2, scale=[unit, 1]), ["a", "b"]).converged == converged


@pytest.mark.parametrize(
    ("matrix", "words", "converged"),
    [
        ([[1, 0, 1], [0, 1, 0], [1, 0, 1]], "cannot separate", False),
        ([[1, 0, 0.999], [0, 1, 0], [0.999, 0, 1]], "a with c", True),
        ([[1, 0, 0], [0, 0, 0], [0, 0, 1]], "does not respond to b", False),
        ([[1, 0, 0], [0, -1, 0], [0, 0, 1]], "curves downwards along b", False),
    ],
)
def test_troublesome_parameters_are_named_with_a_next_step(matrix, words, converged):
    verdict = judge(
        Point(np.zeros(3), 0.0, np.zeros(3), np.array(matrix, dtype=float)), space(3), list("abc")
    )
    assert words in verdict.findings[0].message and verdict.findings[0].advice
    assert verdict.converged == converged


def test_a_users_xla_flags_are_kept():
    assert with_our_flags("--mine=1").startswith("--mine=1 --xla_backend_extra_options=")
    merged = with_our_flags("--xla_backend_extra_options=mine=1")
    assert merged.count("--xla_backend_extra_options") == 1 and merged.endswith(",mine=1")
    assert with_our_flags(merged) == merged


def test_the_jump_in_the_gradient_at_a_corner_is_not_taken_for_curvature():
    curvature, across = np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([1.0, -3.0])

    def creased(x):
        return x @ curvature @ x / 2 + abs(across @ x), curvature @ x + np.sign(across @ x) * across

    point = Point(np.array([4e-6, 0.0]), *creased(np.array([4e-6, 0.0])))
    np.testing.assert_allclose(hessian_at(creased, point, space(2), central=True), curvature, rtol=1e-6)
