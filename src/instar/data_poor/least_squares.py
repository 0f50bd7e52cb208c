"""Many small bounded least-squares problems solved side by side.

A bootstrap is a thousand fits of one shape. Stepping them together spends the time in a few large array
operations, where a library solver called in a loop would spend it in Python.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
# (parameters [fit, parameter], which fits these are) -> residuals [fit, residual], and their Jacobian
Residuals = Callable[[Array, NDArray[np.intp]], tuple[Array, Array]]

_MOST_STEPS = 1500  # Most fits take about ten; a stock fished to near zero takes hundreds.
_TOLERANCE = 1e-7  # on the cosine between the residuals and each column of the Jacobian


def minimise(
    evaluate: Residuals, start: Array, lower: Array, upper: Array
) -> tuple[Array, NDArray[np.bool_]]:
    """Levenberg-Marquardt, holding at its bound any parameter that presses on it.

    Residuals that are not finite mark a step as impossible. Returns the parameters and which fits converged.
    """
    solution = np.clip(start, lower, upper)
    converged = np.zeros(len(start), dtype=bool)
    fits = np.arange(len(start))
    squares, gradient, curvature = _quadratic(*evaluate(solution, fits))
    damping = np.full(len(start), 1e-3)
    identity = np.eye(start.shape[1])
    for _ in range(_MOST_STEPS):
        here = solution[fits]
        held = ((here <= lower[fits]) & (gradient >= 0)) | ((here >= upper[fits]) & (gradient <= 0))
        diagonal = np.einsum("fpp->fp", curvature)
        scale = np.where(held | (diagonal <= 0), 0.0, 1 / np.sqrt(np.maximum(diagonal, 1e-300)))
        slope = np.abs(gradient * scale).max(axis=1)
        done = np.isfinite(squares) & (slope <= _TOLERANCE * np.sqrt(squares) + 1e-10)
        converged[fits[done]] = True
        going = ~done & np.isfinite(squares) & (damping < 1e12)
        if not going.any():
            break
        fits, here, scale, damping = fits[going], here[going], scale[going], damping[going]
        squares, gradient, curvature = squares[going], gradient[going], curvature[going]

        system = curvature * scale[:, :, None] * scale[:, None, :] + damping[:, None, None] * identity
        step = -scale * np.linalg.solve(system, (gradient * scale)[..., None])[..., 0]
        trial = np.clip(here + step, lower[fits], upper[fits])
        new_squares, new_gradient, new_curvature = _quadratic(*evaluate(trial, fits))
        # Judging the damping by the promised gain, not just by any gain, stops large residuals zigzagging.
        promised = -np.einsum("fp,fp->f", step, 2 * gradient + np.einsum("fpq,fq->fp", curvature, step))
        gain = (squares - new_squares) / np.maximum(promised, 1e-300)
        better = new_squares < squares
        damping *= np.where(better, np.maximum(0.1, 1 - (2 * np.clip(gain, 0, 1) - 1) ** 3), 8.0)
        damping = np.maximum(damping, 1e-10)
        solution[fits[better]] = trial[better]
        squares[better], gradient[better] = new_squares[better], new_gradient[better]
        curvature[better] = new_curvature[better]
    return solution, converged


def _quadratic(residuals: Array, jacobian: Array) -> tuple[Array, Array, Array]:
    possible = np.isfinite(residuals).all(axis=1)
    residuals[~possible], jacobian[~possible] = 0.0, 0.0
    transposed = jacobian.transpose(0, 2, 1)
    squares = np.where(possible, (residuals**2).sum(axis=1), np.inf)
    return squares, (transposed @ residuals[..., None])[..., 0], transposed @ jacobian
