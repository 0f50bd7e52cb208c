"""Deviations as random effects, integrated out by the Laplace approximation (Skaug and Fournier 2006).

With objective f(φ, u), and û the u that minimises it for given fixed effects φ,

    L(φ) = f(φ, û) + ½ ln det H − (n / 2) ln 2π,  H = ∂²f/∂u² at û.

The gradient of L needs third derivatives of f, but only in one combination. If the columns v of V satisfy
V Vᵀ = H⁻¹, the gradient of ln det H is Σ ∂²(∇f)/∂v². Second differences of the compiled gradient along the n
columns give that for every parameter at once, so nothing more is compiled.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from instar.inference.optimise import (
    Function,
    Point,
    Space,
    hessian_at,
    jacobian,
    minimise,
    polish,
    symmetric,
)

_STEP = 0.01  # conditional standard deviations
_TOLERANCE = 1e-8
_MOST_WHITENINGS = 5
# The gradient of L is itself made of differences, so its own differences need longer steps.
_LONGER_STEPS = 100


class Marginal:
    """Call it with `theta` for L and its gradient. The random entries of `theta` are ignored.

    After a call that succeeds, `theta` holds û and `columns` holds the columns of f's Hessian for u.
    """

    def __init__(self, objective: Function, theta: np.ndarray, space: Space, random: np.ndarray) -> None:
        self.objective, self.random, self.inner = objective, random, space.with_free(random)
        self.theta = theta
        self.columns = jacobian(
            lambda t: objective(t)[1], theta, self.inner, objective(theta)[1], central=False
        )
        self.columns = self.columns[:, random]

    def _best_effects(self, theta: np.ndarray) -> Point:
        random, hessian = self.random, np.zeros((len(theta),) * 2)
        hessian[np.ix_(random, random)] = self.columns[random]
        hessian = symmetric(hessian, random)
        point = minimise(self.objective, np.where(random, self.theta, theta), self.inner, hessian=hessian)
        return polish(self.objective, point, self.inner) if point.is_finite else point

    def _differences(self, point: Point, hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The columns of f's Hessian for u, and the gradient of ½ ln det H if `hessian` is H."""
        factor = np.linalg.cholesky((hessian + hessian.T) / 2)
        moves = np.zeros((len(factor), len(point.theta)))
        moves[:, self.random] = _STEP * solve_triangular(factor, np.eye(len(factor)), lower=True)
        ahead, behind = (np.array([self.objective(point.theta + s * m)[1] for m in moves]) for s in (1, -1))
        columns = (factor @ (ahead - behind)).T / (2 * _STEP)
        return columns, (ahead + behind - 2 * point.gradient).sum(0) / (2 * _STEP**2)

    def _evaluate(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        random, point = self.random, self._best_effects(theta)
        if not point.is_finite or point.hessian is None:
            raise np.linalg.LinAlgError
        hessian = point.hessian[np.ix_(random, random)]
        for _ in range(_MOST_WHITENINGS):
            columns, pull = self._differences(point, hessian)
            change = abs(np.linalg.solve(hessian, columns[random]) - np.eye(len(hessian))).max()
            hessian, moved = (columns[random] + columns[random].T) / 2, point.theta.copy()
            if change < 1e-5:
                break
            moved[random] -= np.linalg.solve(hessian, point.gradient[random])
            point = Point(moved, *self.objective(moved))
        value = point.value + np.log(np.diag(np.linalg.cholesky(hessian / (2 * np.pi)))).sum()
        total = point.gradient + pull
        gradient = np.where(random, 0.0, total - columns @ np.linalg.solve(hessian, total[random]))
        if np.isfinite(value) and np.isfinite(gradient).all():
            self.theta, self.columns = point.theta, columns
        return float(value), gradient

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            return self._evaluate(theta)
        except (np.linalg.LinAlgError, ValueError):  # û is not a minimum here, so the optimiser steps back.
            return np.nan, np.full(len(theta), np.nan)

    def absorbed(self) -> np.ndarray:
        """The curvature in φ that u takes up by following it: H(φ, u) H⁻¹ H(u, φ), bordered by H itself."""
        return self.columns @ np.linalg.lstsq(self.columns[self.random], self.columns.T, rcond=1e-15)[0]


def marginal_minimum(objective: Function, theta: np.ndarray, space: Space, random: np.ndarray) -> Point:
    """The minimum of L near `theta`, with û in place.

    The inverse of its `hessian` is the covariance of φ and u together: that of u is H⁻¹, plus what the
    uncertainty in φ passes on (Kass and Steffey 1989).
    """
    outer, here = space.with_free(space.free & ~random), Point(theta, *objective(theta))
    if not here.is_finite:
        return replace(here, hessian=np.zeros((len(theta),) * 2))
    marginal = Marginal(objective, theta, space, random)
    hessian = symmetric(hessian_at(objective, here, space) - marginal.absorbed(), outer.free)
    long_steps = replace(outer, scale=outer.scale * _LONGER_STEPS)
    for _ in range(3):
        point = minimise(marginal, theta, outer, hessian=hessian, tolerance=_TOLERANCE)
        slopes = jacobian(lambda t: marginal(t)[1], point.theta, long_steps, point.gradient, central=True)
        hessian = symmetric(slopes, outer.free)
        theta = polish(marginal, replace(point, hessian=hessian), outer).theta
        if abs((theta - point.theta) / space.scale).max() < 1e-3:
            break
    value, gradient = marginal(theta)
    joint = symmetric(hessian + marginal.absorbed(), space.free)
    return Point(np.where(random, marginal.theta, theta), value, gradient, joint)
