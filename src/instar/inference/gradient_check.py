"""A cheap check on the compiler, made at every fit."""

import numpy as np

from instar.inference.convergence import Finding
from instar.inference.objective import Objective
from instar.inference.optimise import Space

# In units of `Space.scale`. The gradient is 0 at the estimates, so it is tried a little way off.
_AWAY = 1e-2
# Rounding spoils a short difference, and a corner a long one, so one that agrees is enough.
_STEPS = (1e-6, 1e-5, 1e-4, 1e-3)
_TOLERANCE = 1e-3
_ADVICE = "This is a fault in Instar: please report it. Setting INSTAR_BACKEND=xla, or native, uses the other compiler."


def _slope_agrees(
    objective: Objective, theta: np.ndarray, space: Space, step: float, random: np.random.Generator
) -> bool:
    away, direction = space.free * space.scale * random.uniform(-1, 1, (2, len(theta)))
    margin = 2 * step * abs(direction)
    at = np.clip(theta + _AWAY * away, space.lower + margin, space.upper - margin)
    value, gradient = objective(at)
    difference = (objective(at + step * direction)[0] - objective(at - step * direction)[0]) / (2 * step)
    rounding = 1e-14 * (1 + abs(value)) / step
    allowed = _TOLERANCE * np.linalg.norm(gradient * direction) + 100 * rounding
    return not (np.isfinite(difference) and abs(gradient @ direction - difference) > allowed)


def check_compiled(objective: Objective, theta: np.ndarray, space: Space) -> list[Finding]:
    """The objective must be that of NumPy, and its gradient that of a finite difference."""
    value, random = objective(theta)[0], np.random.default_rng(0)
    with np.errstate(all="ignore"):
        uncompiled = float(objective.engine.objective(theta))
    if abs(value - uncompiled) > 1e-6 * (1 + abs(uncompiled)):
        return [
            Finding(
                "error", f"The compiled objective is {value:.10g}, but should be {uncompiled:.10g}.", _ADVICE
            )
        ]
    if not any(_slope_agrees(objective, theta, space, step, random) for step in _STEPS):
        return [
            Finding(
                "error", "The compiled gradient does not agree with differences of the objective.", _ADVICE
            )
        ]
    return []
