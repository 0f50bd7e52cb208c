"""Minimising a smooth function within bounds, to the last digit.

General optimisers stop with gradients of 1e-2 or so on assessments, whose curvatures span ten orders of
magnitude. Here the steps are damped Newton steps, on a Hessian that comes from differences of the gradient
and is kept up to date by the BFGS formula in between.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]

_FORWARD_STEP, _CENTRAL_STEP = 1e-7, 1e-5
_LEAST_DAMPING = 1e-9
_MOST_HESSIANS = 40
_POLISHING_STEPS = 8
# A Hessian this lopsided was differenced across a corner. It is then taken this many steps to each side.
_LOPSIDED, _CLEAR_OF_CORNER = 1e-2, 30


@dataclass(frozen=True)
class Space:
    """Where to search. `scale` is a change in each parameter that would be large but not absurd."""

    lower: np.ndarray
    upper: np.ndarray
    scale: np.ndarray
    free: np.ndarray

    def with_free(self, free: np.ndarray) -> "Space":
        return replace(self, free=free)

    def held_by_bounds(self, theta: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return self.free & (
            ((theta <= self.lower) & (gradient >= 0)) | ((theta >= self.upper) & (gradient <= 0))
        )


@dataclass(frozen=True)
class Point:
    """`hessian` covers all parameters, with zeros for those that are not free. It may be an approximation."""

    theta: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray | None = None

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.gradient).all())


def jacobian(
    function: Callable[[np.ndarray], np.ndarray],
    theta: np.ndarray,
    space: Space,
    at_theta: np.ndarray,
    *,
    central: bool,
) -> np.ndarray:
    """Derivatives by differences that stay within the bounds, as (output, parameter); 0 for those not free."""
    result = np.zeros((len(at_theta), len(theta)))

    def moved(position: int, step: float) -> np.ndarray:
        other = theta.copy()
        other[position] += step
        return function(other)

    for i in np.flatnonzero(space.free).tolist():
        step = space.scale[i] * (_CENTRAL_STEP if central else _FORWARD_STEP)
        above, below = space.upper[i] - theta[i], theta[i] - space.lower[i]
        if central and min(above, below) >= step:
            result[:, i] = (moved(i, step) - moved(i, -step)) / (2 * step)
            continue
        step = step if above >= below or above >= 2 * step else -step
        if central:
            result[:, i] = (4 * moved(i, step) - moved(i, 2 * step) - 3 * at_theta) / (2 * step)
        else:
            result[:, i] = (moved(i, step) - at_theta) / step
    return result


def symmetric(derivatives: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The Hessian of the free parameters, from the derivatives of the gradient."""
    return np.where(np.outer(free, free), derivatives + derivatives.T, 0.0) / 2


def _lopsidedness(derivatives: np.ndarray, free: np.ndarray) -> float:
    """How far the derivatives of the gradient are from symmetric, beside their diagonal."""
    block = derivatives[: len(free)][np.ix_(free, free)]
    root = np.sqrt(abs(np.diag(block)))
    root[root == 0] = np.inf
    return float((abs(block - block.T) / np.outer(root, root)).max(initial=0.0))


def exact_jacobian(
    function: Callable[[np.ndarray], np.ndarray], theta: np.ndarray, space: Space, at_theta: np.ndarray
) -> np.ndarray:
    """Central differences of a function whose first outputs are a gradient.

    A minimum often lies on a corner, such as that of a floor. Differences across it would take the gradient's
    jump for curvature, so the mean of those on its two sides is used instead.
    """
    found = jacobian(function, theta, space, at_theta, central=True)
    if not (lopsided := _lopsidedness(found, space.free)) > _LOPSIDED:
        return found
    random, room = np.random.default_rng(0), np.minimum(space.upper - theta, theta - space.lower)
    for _ in range(2):  # One direction might happen to run along the corner.
        shift = _CLEAR_OF_CORNER * _CENTRAL_STEP * space.scale * random.standard_normal(len(theta))
        shift = np.where(space.free & (abs(shift) < room), shift, 0.0)
        sides = [
            jacobian(function, at, space, function(at), central=True) for at in (theta + shift, theta - shift)
        ]
        if max(_lopsidedness(each, space.free) for each in sides) < lopsided / 100:
            return (sides[0] + sides[1]) / 2
    return found


def hessian_at(function: Function, point: Point, space: Space, *, central: bool = False) -> np.ndarray:
    arguments = (lambda theta: function(theta)[1], point.theta, space, point.gradient)
    return symmetric(
        exact_jacobian(*arguments) if central else jacobian(*arguments, central=False), space.free
    )


def _positive_definite(matrix: np.ndarray) -> np.ndarray:
    """The matrix if it is positive definite, or else the same with every curvature made positive."""
    matrix = np.nan_to_num(matrix, nan=0.0, posinf=0.0, neginf=0.0)
    if lapack.dpotrf(matrix)[1] == 0:
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(abs(values), 1e-6 + 1e-14 * abs(values).max())) @ vectors.T


def _step(
    curvature: np.ndarray, gradient: np.ndarray, damping: float, low: np.ndarray, high: np.ndarray
) -> np.ndarray | None:
    """The damped Newton step, with each parameter that would leave its bounds held on them."""
    step = np.zeros(len(gradient))
    moving = ~(((low >= 0) & (gradient > 0)) | ((high <= 0) & (gradient < 0)))
    while moving.any():
        block = curvature[moving][:, moving] if not moving.all() else curvature.copy()
        block.flat[:: len(block) + 1] += damping
        pull = gradient + curvature @ np.where(moving, 0.0, step)
        _, solution, failed = lapack.dposv(block.T, -pull[moving], overwrite_a=True)
        if failed:
            return None
        step[moving] = solution
        outside = (step < low) | (step > high)
        if not outside.any() or abs(step).max() > 1:
            break
        step, moving = np.clip(step, low, high), moving & ~outside
    return step


def _update(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> None:
    """The BFGS formula, with Powell's safeguard to keep the curvature positive."""
    expected = curvature @ step
    along, found = step @ expected, step @ change
    if not along > 0:
        return
    if found < 0.2 * along:
        share = 0.8 * along / (along - found)
        change, found = share * change + (1 - share) * expected, 0.2 * along
    factors = np.stack([change / np.sqrt(found), expected / np.sqrt(along)])
    curvature += (factors.T * [1.0, -1.0]) @ factors


def _descend(
    function: Function, point: Point, space: Space, damping: float, tolerance: float, steps: int
) -> tuple[Point, float, bool]:
    """Steps from one Hessian. Also returns the damping, and whether less than `tolerance` remains to gain."""
    assert point.hessian is not None
    free = np.flatnonzero(space.free)
    scale, lower, upper = space.scale[free], space.lower[free], space.upper[free]
    scales, block = np.outer(scale, scale), np.ix_(free, free)
    curvature = _positive_definite(point.hessian[block] * scales)
    settled, failures = False, 0
    while steps > 0 and not settled and failures < 12 and damping < 1e30:
        here, gradient = point.theta[free], point.gradient[free] * scale
        low, high = (lower - here) / scale, (upper - here) / scale
        step = _step(curvature, gradient, damping, low, high)
        gain = -1.0 if step is None else -step @ (gradient + curvature @ step / 2)
        if step is None or abs(step).max() > 1 or gain < -1e-14:
            damping = max(8 * damping, 1e-3)
            continue
        if (
            gain < tolerance
            and damping > _LEAST_DAMPING
            and not failures
            and damping * (step @ step) > gain / 4
        ):
            damping = max(damping / 100, _LEAST_DAMPING)
        else:
            settled = gain < tolerance
        theta = point.theta.copy()
        theta[free] = np.where(step <= low, lower, np.where(step >= high, upper, here + step * scale))
        trial = Point(theta, *function(theta))
        steps -= 1
        achieved = (
            (point.value - trial.value + 1e-13 * abs(point.value)) / max(gain, 1e-300)
            if trial.is_finite
            else -np.inf
        )
        if achieved > -3 and gain > 1e-14:
            _update(curvature, step, trial.gradient[free] * scale - gradient)
        if achieved < 0.1:
            damping = max(
                4 * damping,
                (step @ curvature @ step) / max(step @ step, 1e-300) / (4 if achieved > -3 else 0.5),
            )
        elif achieved > 0.5:
            damping = max(damping / 5, _LEAST_DAMPING)
        point, failures = (trial, 0) if achieved > 0 else (point, failures + 1)
    hessian = np.zeros((len(point.theta),) * 2)
    hessian[block] = curvature / scales
    return replace(point, hessian=hessian), damping, settled


def minimise(
    function: Function,
    theta: np.ndarray,
    space: Space,
    *,
    hessian: np.ndarray | None = None,
    tolerance: float = 1e-9,
) -> Point:
    """A minimum near `theta`: a point from which less than `tolerance` is left to gain, if one can be found.

    `hessian`, such as that of a fit to similar data, saves working one out to begin with.
    """
    theta = np.where(space.free, np.clip(theta, space.lower, space.upper), theta)
    point = Point(theta, *function(theta), hessian)
    if not point.is_finite or not space.free.any():
        return point
    damping = (
        _LEAST_DAMPING if hessian is not None else float(abs(point.gradient * space.scale)[space.free].max())
    )
    for _ in range(_MOST_HESSIANS):
        if point.hessian is None:
            point = replace(point, hessian=hessian_at(function, point, space))
        before = point.value
        point, damping, settled = _descend(
            function, point, space, damping, tolerance, 40 + int(space.free.sum()) // 2
        )
        if settled or (before - point.value < tolerance and hessian is None):
            break
        point, damping, hessian = replace(point, hessian=None), min(damping, 1e6), None
    return point


def polish(function: Function, point: Point, space: Space, enough: float = 0.0) -> Point:
    """Newton steps on the point's Hessian for as long as they shrink the gradient, and promise over `enough`.

    Near the minimum, changes in the objective are lost in rounding, but those in its gradient are not.
    """
    assert point.hessian is not None
    free = space.free & ~space.held_by_bounds(point.theta, point.gradient)
    if not free.any() or not point.is_finite:
        return point
    scale = space.scale[free]
    inverse = np.linalg.inv(_positive_definite(point.hessian[np.ix_(free, free)] * np.outer(scale, scale)))
    inverse *= np.outer(scale, scale)
    for _ in range(_POLISHING_STEPS):
        step = -inverse @ point.gradient[free]
        if -step @ point.gradient[free] < enough:
            break
        theta = point.theta.copy()
        theta[free] = np.clip(theta[free] + step, space.lower[free], space.upper[free])
        trial = Point(theta, *function(theta), point.hessian)
        left = trial.gradient[free] @ inverse @ trial.gradient[free]
        if not (
            trial.is_finite
            and left < -step @ point.gradient[free]
            and trial.value <= point.value + 1e-11 * (1 + abs(point.value))
        ):
            break
        point = trial
    return point
