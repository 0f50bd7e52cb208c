"""The mode of a model, where to look for it, and the derivatives that give standard errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from instar.inference.convergence import Verdict
from instar.inference.optimise import Point, Space
from instar.model.parameters import Parameters

Progress = Callable[[str], None]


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


def best_of(modes: list[Mode]) -> Mode:
    """The lowest among those that converged or, if none did, among all."""
    return min(
        modes, key=lambda mode: (not mode.verdict.converged, np.nan_to_num(mode.point.value, nan=np.inf))
    )
