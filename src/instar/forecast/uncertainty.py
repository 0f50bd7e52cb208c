"""Where the uncertainty of advice comes from: the covariance at the mode, or draws from the posterior."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from instar.forecast.plan import Plan
from instar.inference.fitting import SavedFit
from instar.inference.objective import Objective
from instar.inference.optimise import Function
from instar.inputs.problems import refuse
from instar.results.results import Results

Source = Literal["mode", "covariance", "posterior"]

POSTERIOR = "posterior/theta"
# In standard errors: small enough for a forward difference, and far above rounding.
_STEP = 1e-4
_REDRAWS = 100
_CURVATURE_STEP = 0.05
_TRIAL_DRAWS = 100
# So that a few absurd draws do not decide between two centres.
_LARGEST_GAIN = 20.0


def choose_source(results: Results, fit: SavedFit, plan: Plan) -> Source:
    """The source that was asked for, or else the best one that the results have."""
    wanted, place = plan.settings.uncertainty, str(plan.key / "uncertainty")
    sampled, known = POSTERIOR in results.arrays, bool(np.isfinite(fit.covariance).all())
    if wanted == "posterior" and not sampled:
        raise refuse(
            place, "these results hold no posterior draws. Run `instar sample`, or choose 'covariance'"
        )
    if wanted == "covariance" and not known:
        raise refuse(
            place, "the fit has no covariance, as its Hessian is singular. Mend the fit, or choose 'mode'"
        )
    source = wanted or (
        "posterior" if sampled else "covariance" if known and fit.covariance.any() else "mode"
    )
    if source == "posterior":
        names = results.arrays[POSTERIOR]["parameter"].values
        if sorted(map(str, names)) != sorted(fit.model.parameters.names):
            raise refuse(
                place, "the posterior draws are of another model's parameters. Run `instar sample` again"
            )
    return source


def square_root(covariance: np.ndarray) -> np.ndarray:
    """L with L Lᵀ = covariance, and a column for each parameter that varies."""
    varying = np.flatnonzero(np.diag(covariance) > 0)
    se = np.sqrt(np.diag(covariance)[varying])
    values, vectors = np.linalg.eigh(covariance[np.ix_(varying, varying)] / np.outer(se, se))
    root = np.zeros((len(covariance), len(varying)))
    root[varying] = se[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
    return root


def delta_method(
    values_at: Callable[[np.ndarray], np.ndarray], theta: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """Standard errors: the root sum of squares of the derivatives along the columns of `square_root`."""
    here = values_at(theta)
    variance = 0 * here
    for direction in square_root(covariance).T:
        variance += ((values_at(theta + _STEP * direction) - here) / _STEP) ** 2
    return np.sqrt(variance)


def posterior_mean(objective: Function, mode: np.ndarray, root: np.ndarray) -> np.ndarray:
    """The mean to second order (Lindley 1980), or the mode if draws about that fit the data better.

    Data pin down sums of recruitments better than each one. Normal draws of their logarithms about the
    mode make those sums too large, and so overstate the stock; about the mean, they do not.
    """
    here, bend = objective(mode)[1], np.zeros(len(mode))
    for step in _CURVATURE_STEP * root.T:
        bend += (objective(mode + step)[1] + objective(mode - step)[1] - 2 * here) / _CURVATURE_STEP**2
    mean = mode - root @ (root.T @ bend) / 2
    # The expansion fails where a parameter is hardly determined.
    offsets = np.random.default_rng(0).standard_normal((_TRIAL_DRAWS // 2, root.shape[1])) @ root.T
    gains = np.array(
        [objective(mode + each)[0] - objective(mean + each)[0] for each in (*offsets, *-offsets)]
    )
    return mean if np.nan_to_num(gains, nan=0.0).clip(-_LARGEST_GAIN, _LARGEST_GAIN).sum() > 0 else mode


def _normal_draws(
    fit: SavedFit, centre: np.ndarray, count: int, random: np.random.Generator
) -> tuple[np.ndarray, int]:
    root, parameters = square_root(fit.covariance), fit.model.parameters
    lower, upper = parameters.lower, parameters.upper
    draws = np.zeros((count, len(fit.theta)))
    outside: Any = np.ones(count, dtype=bool)
    for _ in range(_REDRAWS):
        draws[outside] = centre + random.standard_normal((outside.sum(), root.shape[1])) @ root.T
        outside = ((draws < lower) | (draws > upper)).any(1)
    return np.clip(draws, lower, upper), int(outside.sum())


def parameter_draws(
    source: Source, results: Results, fit: SavedFit, count: int, random: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Vectors on the working scale, and how many of them had to be moved onto a bound."""
    if source == "mode":
        return np.broadcast_to(fit.theta, (count, len(fit.theta))), 0
    if source == "covariance":
        centre, parameters = fit.theta, fit.model.parameters
        # With random effects, the covariance is not that of the objective.
        if not parameters.column("random", bool).any():
            mean = posterior_mean(Objective(fit.model.engine), fit.theta, square_root(fit.covariance))
            centre = np.clip(mean, parameters.lower, parameters.upper)
        return _normal_draws(fit, centre, count, random)
    saved = results.arrays[POSTERIOR].transpose("chain", "draw", "parameter")
    names = [str(name) for name in saved["parameter"].values]
    pooled = saved.values.reshape(-1, len(names))[
        :, [names.index(name) for name in fit.model.parameters.names]
    ]
    return pooled[np.arange(count) * len(pooled) // count], 0
