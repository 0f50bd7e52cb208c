"""The mode of a model: phases, Newton steps, and the derivatives that give standard errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from instar.inference.convergence import Verdict, judge
from instar.inference.laplace import marginal_minimum
from instar.inference.objective import Objective
from instar.inference.optimise import Point, Space, jacobian, minimise, polish, symmetric
from instar.model.parameters import Parameters

Progress = Callable[[str], None]

_PHASE_TOLERANCE = 1e-2
_FINAL_ROUNDS = 4


def search_space(parameters: Parameters) -> Space:
    start, lower, upper = parameters.start, parameters.lower, parameters.upper
    unitless = (
        parameters.log_scale
        | (start == 0)
        | np.array([each.deviations is not None for each in parameters.each], bool)
    )
    bounded = np.isfinite(upper - lower)
    natural = np.maximum(abs(start), np.where(bounded, np.minimum((upper - lower) / 20, 1.0), 0.0))
    return Space(
        lower, upper, np.minimum(np.where(unitless, 1.0, natural / 2), (upper - lower) / 2), parameters.free
    )


@dataclass(frozen=True)
class Mode:
    """A minimum with its exact Hessian. `series_jacobian` has a row for each entry of `flat_series`."""

    point: Point
    verdict: Verdict
    series: np.ndarray
    series_jacobian: np.ndarray

    @property
    def theta(self) -> np.ndarray:
        return self.point.theta

    def delta_se(self, derivatives: np.ndarray) -> np.ndarray:
        """Standard errors of the quantities whose derivatives these are, as (quantity, parameter)."""
        return delta_se(derivatives, self.verdict.covariance)


def delta_se(derivatives: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    variance = ((derivatives @ np.nan_to_num(covariance)) * derivatives).sum(-1)
    unknown = abs(derivatives[..., np.isnan(np.diag(covariance))]).sum(-1) > 0
    return np.where(unknown, np.nan, np.sqrt(np.maximum(variance, 0.0)))


def _examine(objective: Objective, point: Point, space: Space) -> tuple[Point, np.ndarray]:
    here = objective.gradient_and_series(point.theta)
    derivatives = jacobian(objective.gradient_and_series, point.theta, space, here, central=True)
    count = len(point.theta)
    return replace(point, hessian=symmetric(derivatives[:count], space.free)), derivatives[count:]


def _early_phases(
    objective: Objective, theta: np.ndarray, space: Space, phases: np.ndarray, say: Progress
) -> tuple[np.ndarray, np.ndarray | None]:
    """Rough fits of all phases but the last. Each hands on its Hessian, extended to the next phase."""
    hessian = None
    for phase, following in pairwise(np.unique(phases[space.free])):
        active, joining = space.free & (phases <= phase), space.free & (phases == following)
        say(f"Phase {phase}: {active.sum()} parameters")
        point = minimise(
            objective, theta, space.with_free(active), hessian=hessian, tolerance=_PHASE_TOLERANCE
        )
        theta, hessian = point.theta, None
        if point.hessian is not None and joining.sum() < active.sum() / 4:
            columns = jacobian(
                lambda at: objective(at)[1], theta, space.with_free(joining), point.gradient, central=False
            )
            hessian = point.hessian + symmetric(columns * np.where(active, 2, 1)[:, None], active | joining)
    return theta, hessian


def find_mode(
    objective: Objective,
    parameters: Parameters,
    *,
    start: np.ndarray | None = None,
    free: np.ndarray | None = None,
    hessian: np.ndarray | None = None,
    progress: Progress | None = None,
) -> Mode:
    """Fit by phases, or in one go given the `hessian` of a nearby fit. Only `free` parameters move."""
    say = progress or (lambda message: None)
    space = search_space(parameters).with_free(parameters.free if free is None else free)
    theta = parameters.start if start is None else start
    phases = parameters.column("phase", int)
    # Until random effects are integrated out, their sd would run to 0.
    joint = space.with_free(space.free & ~parameters.column("describes_random", bool))
    cold = hessian is None
    if cold:
        theta, hessian = _early_phases(objective, theta, joint, phases, say)
    if (random := space.free & parameters.column("random", bool)).any():
        say(f"Integrating over {random.sum()} random effects")
        if cold:
            theta = minimise(objective, theta, joint, hessian=hessian, tolerance=_PHASE_TOLERANCE).theta
        point = marginal_minimum(objective, theta, space, random)
        series = objective.gradient_and_series(point.theta)[len(theta) :]
        return Mode(
            point, judge(point, space, parameters.names), series, _examine(objective, point, space)[1]
        )
    say(f"Fitting all {space.free.sum()} parameters")
    for _ in range(_FINAL_ROUNDS):
        point = minimise(objective, theta, space, hessian=hessian)
        if point.hessian is not None:
            point = polish(objective, point, space)
        say("Standard errors")
        examined, derivatives = _examine(objective, point, space)
        point = polish(objective, examined, space)
        verdict = judge(point, space, parameters.names)
        # The Hessian stands only if the last Newton steps hardly moved the point where it was worked out.
        stayed = abs((point.theta - examined.theta) / space.scale).max(initial=0.0) < 1e-4
        stuck = abs((point.theta - theta) / space.scale).max(initial=0.0) < 1e-7
        if (verdict.converged and stayed) or stuck or not point.is_finite:
            break
        theta, hessian = point.theta, point.hessian
    return Mode(point, verdict, objective.gradient_and_series(point.theta)[len(theta) :], derivatives)
