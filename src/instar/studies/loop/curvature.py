"""Refitting a model whose data have changed a little, and standard errors without a new Hessian.

A year's data change the Hessian in few directions. Last year's inverse Hessian therefore makes quasi-Newton
steps converge at once, and makes conjugate gradients solve H x = g in two or three products with the true H.
"""

import numpy as np
from scipy.linalg import blas, lapack

from instar.inference.optimise import Function, Point, Space, hessian_at, minimise

# In units of log-likelihood: the estimates are then within about 0.002 standard errors of the optimum.
_TOLERANCE = 1e-6
# Of a variance, whose error is of second order in that of the solution.
_VARIANCE_TOLERANCE = 1e-3
_QUICK_STEPS, _MOST_PRODUCTS, _ROUNDS = 40, 25, 3
_DIFFERENCE = 1e-6


class RefitError(Exception):
    """An assessment that gave no usable answer. The message says why."""


class Optimum:
    """The minimum of a function, which follows it as it changes.

    Attributes:
        inverse: Nearly the inverse Hessian, with zeros for parameters that are fixed or on a bound.
    """

    def __init__(self, function: Function, space: Space, theta: np.ndarray) -> None:
        self.function, self.space, self.theta = function, space, theta
        self.inverse: np.ndarray | None = None
        self.value, self.gradient = np.nan, np.zeros(len(theta))

    def follow(self) -> None:
        """Move to the minimum of the function as it now is."""
        if self.inverse is None or not self._quick_steps():
            self._search()

    def _learn(self, step: np.ndarray, change: np.ndarray) -> None:
        """The BFGS formula for the inverse, as one symmetric update of rank 2."""
        assert self.inverse is not None
        along, image = step @ change, self.inverse @ change
        partner = ((1 + change @ image / along) / 2 * step - image) / along
        blas.dger(1.0, step, partner, a=self.inverse, overwrite_a=True)
        blas.dger(1.0, partner, step, a=self.inverse, overwrite_a=True)

    def _quick_steps(self) -> bool:
        assert self.inverse is not None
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

    def _search(self) -> None:
        """The ordinary optimiser, which copes with bounds and bad starts, and then a true Hessian."""
        self.inverse = None
        for _ in range(_ROUNDS):
            point = minimise(self.function, self.theta, self.space, tolerance=_TOLERANCE / 10)
            if not point.is_finite:
                raise RefitError("the objective is not finite")
            self.theta, self.value, self.gradient = point.theta, point.value, point.gradient
            self._invert()
            if self.inverse is not None and self._quick_steps():
                return
        raise RefitError(
            "the Hessian is not positive definite" if self.inverse is None else "the search did not converge"
        )

    def _invert(self) -> None:
        inside = self.space.free & ~self.space.held_by_bounds(self.theta, self.gradient)
        point, block = Point(self.theta, self.value, self.gradient), np.ix_(inside, inside)
        hessian = hessian_at(self.function, point, self.space.with_free(inside))[block]
        self.inverse = np.zeros((len(inside),) * 2, order="F")
        if inside.any():
            _, solution, failed = lapack.dposv(hessian, np.eye(len(hessian)))
            self.inverse[block] = (solution + solution.T) / 2
            if failed or not np.isfinite(solution).all():
                self.inverse = None

    def variance(self, slopes: np.ndarray) -> float:
        """gᵀ H⁻¹ g, the delta method's variance of a quantity whose derivatives are g."""
        found = self._conjugate_gradients(slopes)
        if found is not None:
            return found
        self._invert()
        if self.inverse is None:
            raise RefitError("the Hessian is not positive definite")
        return float(slopes @ self.inverse @ slopes)

    def _conjugate_gradients(self, slopes: np.ndarray) -> float | None:
        assert self.inverse is not None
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
