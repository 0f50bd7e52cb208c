"""Whether a fit has converged, judged in a way that does not depend on the units of anything."""

from dataclasses import dataclass

import numpy as np

from instar.inference.findings import Finding
from instar.inference.optimise import Function, Point, Space
from instar.inputs.warning_names import WarningName

# The largest acceptable distance from the minimum, in standard errors.
_NEAR_ENOUGH = 2e-3
_FLAT = 1e-7
_SINGULAR = 1e-9
_CONFOUNDED = 0.995
_VAGUE = 5.0
_MOST_NAMED = 8
# At a corner of the objective the gradient does not vanish. Within this many standard errors of where it
# points, a fit stands if no step that way gains more than this much log-likelihood.
_NEAR_A_CORNER, _NO_BETTER = 1.0, 1e-4
_VAST = 1000
# The rise in the objective at the ends of a 95% profile interval.
_WITHIN_INTERVAL = 1.92
BOUNDLESS = 5.0
"""A standard error of the logarithm of a stock's size that only a fit running off to infinity has."""


@dataclass(frozen=True)
class Verdict:
    """`covariance` is that of theta: 0 for parameters that are fixed or on a bound, NaN where it is unknown."""

    covariance: np.ndarray
    on_bound: np.ndarray
    positive_definite: bool
    max_gradient: float
    findings: tuple[Finding, ...]

    @property
    def converged(self) -> bool:
        return all(finding.level != "error" for finding in self.findings)

    @property
    def failure(self) -> str:
        """Why the fit has not converged; empty if it has."""
        return " ".join(finding.message for finding in self.findings if finding.level == "error")


def _listed(names: list[str], positions: np.ndarray) -> str:
    more = f" and {len(positions) - _MOST_NAMED} more" if len(positions) > _MOST_NAMED else ""
    return ", ".join(names[position] for position in positions[:_MOST_NAMED]) + more


def _correlated(covariance: np.ndarray, names: list[str]) -> list[Finding]:
    se = np.sqrt(np.diag(covariance))
    correlation = np.triu(covariance / np.outer(se, se), 1)
    pairs = sorted(
        np.argwhere(abs(correlation) > _CONFOUNDED).tolist(), key=lambda pair: -abs(correlation[*pair])
    )
    if not pairs:
        return []
    listed = "; ".join(f"{names[i]} with {names[j]} ({correlation[i, j]:.3f})" for i, j in pairs[:4])
    more = f"; and {len(pairs) - 4} more pairs" if len(pairs) > 4 else ""
    advice = "The data can hardly tell them apart. Fix one of each pair, or give it a prior, if its own value matters."
    return [Finding("warning", f"Confounded parameters: {listed}{more}.", advice, WarningName.CONFOUNDED)]


def _invert(hessian: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[Finding]]:
    """The covariance, or NaN and the reason. With a unit diagonal, the eigenvalues have no units."""
    root = np.sqrt(abs(np.diag(hessian)))
    root[root == 0] = 1.0
    values, vectors = np.linalg.eigh(hessian / np.outer(root, root))
    if values[0] > _SINGULAR:
        covariance = (vectors / values) @ vectors.T / np.outer(root, root)
        return covariance, _correlated(covariance, names)
    loading = (vectors[:, values <= _SINGULAR] ** 2).sum(1)
    involved = _listed(names, np.argsort(-loading)[: (loading > 0.05 * loading.max()).sum()])
    if values[0] < -1e-5:
        message = f"This is not a minimum: the objective still curves downwards along {involved}."
        advice = "Try other starting values for these, or estimate them in a later phase."
    else:
        message = f"The data cannot separate {involved}: a change in one is fully made up by the others."
        advice = "Fix one of them, give it a prior, or add data that tell them apart."
    return np.full(hessian.shape, np.nan), [Finding("error", message, advice)]


def _stopped_short(
    point: Point, space: Space, step: np.ndarray, distance: float, name: str, function: Function | None
) -> Finding:
    if function is not None and distance < _NEAR_A_CORNER:
        trials = (
            np.clip(point.theta + share * step, space.lower, space.upper) for share in 0.3 ** np.arange(6)
        )
        if all(function(trial)[0] > point.value - _NO_BETTER for trial in trials):
            advice = "Standard errors are rough there. A floor or a step in the model makes such a corner."
            message = f"The minimum is at a corner of the objective in {name}."
            return Finding("warning", message, advice, WarningName.AT_A_CORNER)
    message = f"The search stopped {distance:.2g} standard errors short of the minimum in {name}."
    advice = "The objective may have a corner here: round any floor or step. Or try other starting values."
    return Finding("error", message, advice)


def _cost_of_a_vast_stock(slopes: np.ndarray, point: Point, function: Function) -> float:
    """How much worse the objective is if some area's stock is vastly larger, and nothing else changes."""
    here = function(point.theta)[0]
    steps = (np.log(_VAST) * row / (row @ row) for row in np.unique(slopes, axis=0) if row.any())
    costs = (function(point.theta + step)[0] - here for step in steps)
    return min((cost for cost in costs if np.isfinite(cost)), default=np.inf)


def judge_scale(
    slopes: np.ndarray, point: Point, space: Space, verdict: Verdict, function: Function
) -> list[Finding]:
    """Whether the stock has run off. `slopes` are those of its logarithm in each area, by parameter."""
    variances = ((slopes @ np.nan_to_num(verdict.covariance)) * slopes).sum(1)
    # A stock that only its bound has stopped would go on for next to no gain in fit.
    stopped = verdict.on_bound & (point.theta >= space.upper) & (abs(point.gradient) < slopes / BOUNDLESS**2)
    cost = _cost_of_a_vast_stock(slopes, point, function)
    advice = "Look for errors in the indices and catches. Add data that tell its size, or give it a prior."
    if variances.max() > BOUNDLESS**2 or stopped.any() or cost < _NO_BETTER:
        return [Finding("error", "The data put no upper limit on the size of the stock.", advice)]
    if cost < _WITHIN_INTERVAL:
        message = (
            f"A stock {_VAST:,} times as large fits almost as well, so its intervals are far too narrow."
        )
        return [Finding("warning", message, advice, WarningName.NO_UPPER_LIMIT)]
    return []


def judge_numbers(numbers: np.ndarray) -> list[Finding]:
    if numbers.min() >= -1e-9 * numbers.max():
        return []
    advice = (
        "A probability has left the range 0 to 1. Bound the parameters of movement, retention or moulting."
    )
    return [Finding("error", "Some numbers of animals are negative or not finite.", advice)]


def on_a_plateau(point: Point, space: Space) -> np.ndarray:
    """The parameters within their bounds that have no curvature here."""
    assert point.hessian is not None
    inside = space.free & ~space.held_by_bounds(point.theta, point.gradient)
    curvature = abs(point.hessian * np.outer(space.scale, space.scale))
    return inside & (curvature[:, inside].max(1, initial=0) < _FLAT)


def judge(point: Point, space: Space, names: list[str], function: Function | None = None) -> Verdict:
    """The verdict on a point that has an exact Hessian. With the `function`, a corner can be told from a miss."""
    assert point.hessian is not None
    count = len(point.theta)
    on_bound = space.held_by_bounds(point.theta, point.gradient)
    inside = space.free & ~on_bound
    if not (point.is_finite and np.isfinite(point.hessian).all()):
        advice = "Check the starting values, and set bounds that keep each parameter sensible."
        finding = Finding("error", "The objective or its derivatives are not finite here.", advice)
        return Verdict(np.full((count, count), np.nan), on_bound, False, np.nan, (finding,))
    findings = []
    flat = on_a_plateau(point, space)
    if flat.any():
        message = f"The objective does not respond to {_listed(names, np.flatnonzero(flat))}."
        advice = "No data inform it, or it has run to where it no longer matters. Fix it, bound it, or give it a prior."
        findings.append(Finding("error", message, advice))
    covariance, known = np.zeros((count, count)), np.flatnonzero(inside & ~flat)
    if len(known):
        covariance[np.ix_(known, known)], found = _invert(
            point.hessian[np.ix_(known, known)], [names[i] for i in known]
        )
        findings += found
    positive_definite = all(finding.level != "error" for finding in findings)
    if np.isfinite(covariance).all() and len(known):
        se = np.sqrt(np.diag(covariance))[known]
        step = -covariance @ point.gradient
        distance = abs(step)[known] / se
        if distance.max() > _NEAR_ENOUGH:
            worst = names[known[distance.argmax()]]
            findings.append(_stopped_short(point, space, step, distance.max(), worst, function))
        if (vague := known[se > _VAGUE * space.scale[known]]).size:
            advice = "Its standard error dwarfs it. Consider fixing it or giving it a prior."
            message = f"The data say little about {_listed(names, vague)}."
            findings.append(Finding("warning", message, advice, WarningName.VAGUE))
    for side, at in (("lower", point.theta <= space.lower), ("upper", point.theta >= space.upper)):
        if (held := np.flatnonzero(on_bound & at)).size:
            advice = "Standard errors treat it as fixed there. Widen the bound if it is arbitrary, or fix the parameter."
            message = f"On the {side} bound: {_listed(names, held)}."
            findings.append(Finding("warning", message, advice, WarningName.ON_A_BOUND))
    covariance[flat, flat] = np.nan
    max_gradient = float(abs(point.gradient[inside]).max(initial=0.0))
    return Verdict(covariance, on_bound, positive_definite, max_gradient, tuple(findings))
