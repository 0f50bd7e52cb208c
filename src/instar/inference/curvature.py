"""Refitting a model whose data have changed a little, and standard errors without a new Hessian.

A year's data change the Hessian in few directions. Last year's inverse Hessian therefore makes quasi-Newton
steps converge at once, and makes conjugate gradients solve H x = g in two or three products with the true H.
"""

import numpy as np
from scipy.linalg import blas, lapack

from instar.inference.optimise import Function, Point, Space, hessian_at

# In units of log-likelihood: the estimates are then within about 0.002 standard errors of the optimum.
_TOLERANCE = 1e-6
# Of a variance, whose error is of second order in that of the solution.
_VARIANCE_TOLERANCE = 1e-3
_QUICK_STEPS, _MOST_PRODUCTS = 40, 25
_DIFFERENCE = 1e-6


class Optimum:
    """The minimum of a function, which follows it as it changes.

    Attributes:
        inverse: Nearly the inverse Hessian, with zeros for parameters that are fixed or on a bound.
    """

    def __init__(self, function: Function, space: Space, point: Point, inverse: np.ndarray) -> None:
        self.function, self.space, self.inverse = function, space, np.array(inverse, order="F")
        self.theta, self.value, self.gradient = point.theta, point.value, point.gradient

    def carried_to(self, function: Function) -> "Optimum":
        """A copy that is to `follow` another function."""
        return Optimum(function, self.space, Point(self.theta, np.nan, self.gradient), self.inverse)

    def hessian(self) -> np.ndarray | None:
        """What has been learnt of the curvature. A parameter on a bound gets that of its scale."""
        held = self.inverse.diagonal() == 0
        hessian = _inverted(self.inverse + np.diag(held * self.space.scale**2))
        return None if hessian is None else hessian * np.outer(self.space.free, self.space.free)

    def _learn(self, step: np.ndarray, change: np.ndarray) -> None:
        """The BFGS formula for the inverse, as one symmetric update of rank 2."""
        along, image = step @ change, self.inverse @ change
        partner = ((1 + change @ image / along) / 2 * step - image) / along
        blas.dger(1.0, step, partner, a=self.inverse, overwrite_a=True)
        blas.dger(1.0, partner, step, a=self.inverse, overwrite_a=True)

    def follow(self) -> bool:
        """Take quasi-Newton steps towards the minimum, and say whether they reached it."""
        space, theta, reach = self.space, self.theta, 1.0
        value, gradient = self.function(theta)
        for _ in range(_QUICK_STEPS):
            step = -(self.inverse @ gradient)
            gain = -(step @ gradient) / 2
            if not gain >= 0:
                return False
            if gain < _TOLERANCE:
                self.theta, self.value, self.gradient = theta, value, gradient
                held = space.free & (self.inverse.diagonal() == 0)
                return bool((held == space.held_by_bounds(theta, gradient)).all())
            length = reach / max(1.0, abs(step / space.scale).max())
            step *= length
            trial = theta + step
            if (trial < space.lower).any() or (trial > space.upper).any():
                return False
            found, slope = self.function(trial)
            if not found <= value - 1e-4 * length * gain:
                reach /= 4
                continue
            if step @ (slope - gradient) > 0:
                self._learn(step, slope - gradient)
            theta, value, gradient, reach = trial, found, slope, min(1.0, 4 * reach)
            self.theta = theta
        return False

    def variance(self, slopes: np.ndarray) -> float:
        """gᵀ H⁻¹ g, the delta method's variance of a quantity whose derivatives are g; NaN if there is none."""
        found = self._conjugate_gradients(slopes)
        return float(slopes @ self.covariance() @ slopes) if found is None else found

    def covariance(self) -> np.ndarray:
        """The inverse of the true Hessian, or NaN if that is not positive definite."""
        inside = self.inverse.diagonal() > 0
        point, block = Point(self.theta, self.value, self.gradient), np.ix_(inside, inside)
        inverse = _inverted(hessian_at(self.function, point, self.space.with_free(inside))[block])
        if inverse is None:
            return np.full(self.inverse.shape, np.nan)
        self.inverse[block] = inverse
        return self.inverse.copy()

    def _conjugate_gradients(self, slopes: np.ndarray) -> float | None:
        residual, direction = slopes, self.inverse @ slopes
        left, variance, products = residual @ direction, 0.0, []
        if left == 0:
            return 0.0
        for _ in range(_MOST_PRODUCTS):
            step = _DIFFERENCE / abs(direction / self.space.scale).max()
            product = (self.function(self.theta + step * direction)[1] - self.gradient) / step
            if not (along := direction @ product) > 0:
                return None
            products.append((direction, product))
            variance += left**2 / along
            residual = residual - left / along * product
            image = self.inverse @ residual
            left, before = residual @ image, left
            if left < _VARIANCE_TOLERANCE * variance:
                for pair in products:
                    self._learn(*pair)
                return float(variance + left)
            direction = image + left / before * direction
        return None


def _inverted(matrix: np.ndarray) -> np.ndarray | None:
    """None unless the matrix is positive definite."""
    if not len(matrix):
        return matrix
    _, solution, failed = lapack.dposv(matrix, np.eye(len(matrix)))
    return None if failed or not np.isfinite(solution).all() else (solution + solution.T) / 2
