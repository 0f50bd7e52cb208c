"""Catch-survey analysis with observation error only: arrays in, arrays out.

After Collie, DeLong and Kruse, "Three-stage catch-survey analysis applied to blue king crabs". With n, r and
p the survey indices of pre-recruits, recruits and post-recruits, C the catch, taken T years after the survey,

    p[t+1] = (r[t] / φ + p[t]) exp(−M[t]) − q C[t] exp(−M[t] (1 − T[t]))
    r[t+1] = m n[t] (φ / θ) exp(−M_pre[t])                                  (three stages only)

and the fit minimises Σ w² (ln(observed + δ) − ln(fitted + δ))². Abundances are n / qθ, r / qφ and p / q.
The youngest stage is free in each year but the last, where its observed index stands in for an estimate.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from instar.data_poor.least_squares import Array, minimise

STAGES = ("pre_recruits", "recruits", "post_recruits")

_CHUNK_CELLS = 500_000  # Jacobian entries held at once
_LOG_THETA_LIMIT = 12.0


@dataclass(frozen=True)
class CatchSurvey:
    """The data and assumptions of one analysis. Each may carry a leading axis of replicates.

    Attributes:
        indices: Survey indices [stage, year], youngest of two or three stages first; NaN where not surveyed.
        catch: Catch in numbers [year].
        natural_mortality: M, per year; one value or [year].
        catch_timing: T, the time in years from the survey to the middle of the fishery; one value or [year].
        moult_probability: m, the chance that a pre-recruit becomes a recruit within a year.
        recruit_catchability: φ, relative to post-recruits.
        pre_recruit_mortality: M of pre-recruits, if it differs; one value or [year].
        weights: w [stage], applied to the residuals before squaring.
        offset: δ, in the units of the indices, which keeps the logarithm of a zero finite.
        theta: θ, the catchability of pre-recruits relative to post-recruits, if it is not to be estimated.
    """

    indices: Array
    catch: Array
    natural_mortality: Any
    catch_timing: Any
    moult_probability: Any = 1.0
    recruit_catchability: Any = 1.0
    pre_recruit_mortality: Any = None
    weights: Any = 1.0
    offset: Any = 0.001
    theta: Any = None

    def stacked(self, replicates: int = 1) -> CatchSurvey:
        """The same with every field a full array, led by an axis of replicates."""
        stages, years = np.shape(self.indices)[-2:]
        if stages not in (2, 3):
            raise ValueError(f"indices has {stages} stages, but expected 2 or 3 on its last axis but one")
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        if self.pre_recruit_mortality is None:
            values["pre_recruit_mortality"] = self.natural_mortality
        shapes: dict[str, tuple[int, ...]] = {"indices": (stages, years), "weights": (stages,)}
        shapes |= dict.fromkeys(
            ("catch", "natural_mortality", "catch_timing", "pre_recruit_mortality"), (years,)
        )
        arrays = {
            name: np.asarray(np.nan if value is None else value, float) for name, value in values.items()
        }
        count = max(
            [replicates] + [len(a) for name, a in arrays.items() if a.ndim > len(shapes.get(name, ()))]
        )
        return CatchSurvey(
            **{name: np.broadcast_to(a, (count, *shapes.get(name, ()))) for name, a in arrays.items()}
        )

    def taken(self, replicates: Any) -> CatchSurvey:
        """Some replicates of stacked data."""
        return CatchSurvey(**{item.name: getattr(self, item.name)[replicates] for item in fields(self)})


@dataclass(frozen=True)
class CatchSurveyFit:
    """Estimates. From `fit_many`, each has a leading axis of replicates.

    Attributes:
        parameters: q, ln θ (three stages), ln(index + δ) of the older stages in the first year, and then
            ln(index + δ) of the youngest stage in each year but the last.
        theta: NaN with two stages.
        fitted: Indices [stage, year].
        abundance: Numbers at the time of the survey [stage, year], in the units of the catch.
        residuals: ln(observed + δ) − ln(fitted + δ), unweighted [stage, year]; NaN where there is none.
        converged: False too if q ran to zero, so that abundance has no upper limit.
    """

    parameters: Array
    q: Any
    theta: Any
    fitted: Array
    abundance: Array
    residuals: Array
    ssq: Any
    df: Any
    converged: Any

    @property
    def legal(self) -> Array:
        return self.abundance[..., -2:, :].sum(axis=-2)

    @property
    def mature(self) -> Array:
        """All stages together: the mature animals, if maturity comes one moult below legal size."""
        return self.abundance.sum(axis=-2)

    @property
    def residual_sd(self) -> Any:
        return np.sqrt(self.ssq / self.df)

    def taken(self, replicates: Any) -> CatchSurveyFit:
        return CatchSurveyFit(**{item.name: getattr(self, item.name)[replicates] for item in fields(self)})


def fit(data: CatchSurvey) -> CatchSurveyFit:
    """Fit one data set, keeping the best of several starts."""
    several = data.stacked(3)
    fits = fit_many(several, _start(several, np.array([0.9, 0.5, 0.1])))
    return fits.taken(np.lexsort((~fits.converged, np.round(fits.ssq, 7)))[0])


def fit_many(data: CatchSurvey, start: ArrayLike | None = None) -> CatchSurveyFit:
    """Fit every replicate at once. `start` is earlier `parameters`, ignored where they are impossible."""
    data = data.stacked()
    count, stages, years = data.indices.shape
    size = max(1, _CHUNK_CELLS // (stages * years * (years + 3)))
    starts = None if start is None else np.broadcast_to(start, (count, years + 2 * stages - 3))
    chunks = [slice(first, first + size) for first in range(0, count, size)]
    with np.errstate(all="ignore"):  # Impossible trial steps give NaN, and are rejected for it.
        parts = [_solve(data.taken(chunk), None if starts is None else starts[chunk]) for chunk in chunks]
    names = [item.name for item in fields(CatchSurveyFit)]
    return CatchSurveyFit(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})


def harvest_rate(data: CatchSurvey, abundance: Array) -> Array:
    """h = C / (N exp(−M T)): the catch as a share of those still alive when the fishery takes it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = data.catch / (abundance * np.exp(-np.multiply(data.natural_mortality, data.catch_timing)))
    return np.where(np.equal(data.catch, 0), 0.0, rate)


def fishing_mortality(rate: Array) -> Array:
    """F = −ln(1 − h); NaN if the catch is the whole stock or more."""
    return -np.log1p(-np.where(rate < 1, rate, np.nan))


def standard_errors(data: CatchSurvey, estimate: CatchSurveyFit) -> dict[str, Any]:
    """Standard errors of one fit by the delta method, from the covariance s² (JᵀJ)⁻¹ with s² = SSQ / df.

    The keys are "q", "theta", "abundance" [stage, year], "legal" and "mature". The index that stands in for
    the youngest stage in the last year adds its own observation error. All are NaN if the data do not
    determine every parameter.
    """
    one, parameters = data.stacked(), estimate.parameters[None]
    stages = len(estimate.fitted)
    with np.errstate(all="ignore"):
        jacobian = _residuals(one, parameters)[1][0]
        lower, upper = _bounds(one)
        free = np.less(lower[0], upper[0])
        scale = np.maximum(np.linalg.norm(jacobian[:, free], axis=0), 1e-300)
        _, singular, axes = np.linalg.svd(jacobian[:, free] / scale, full_matrices=False)
        determined = singular[-1] > 1e-7 and estimate.df > 0
        root = np.zeros((len(free), len(singular)))
        root[free] = axes.T / singular / scale[:, None] * (estimate.residual_sd if determined else np.nan)

        slopes = _project(one, parameters)[1][0] / _catchabilities(one, parameters)[0, :, None, None]
        slopes[..., 0] -= estimate.abundance / estimate.q
        if stages == 3:
            slopes[0, :, 1] -= estimate.abundance[0]
        # Each column of `spread` is the effect of one independent source of error.
        spread = np.concatenate([slopes @ root, np.zeros((*estimate.fitted.shape, 1))], axis=-1)
        spread[0, -1, -1] = estimate.abundance[0, -1] * estimate.residual_sd / one.weights[0, 0]
    return {
        "q": np.linalg.norm(root[0]),
        "theta": estimate.theta * np.linalg.norm(root[1]),
        "abundance": np.linalg.norm(spread, axis=-1),
        "legal": np.linalg.norm(spread[-2:].sum(axis=0), axis=-1),
        "mature": np.linalg.norm(spread.sum(axis=0), axis=-1),
    }


def _solve(data: CatchSurvey, start: Array | None) -> CatchSurveyFit:
    lower, upper = _bounds(data)
    first = _start(data, 0.7)
    if start is not None:
        start = np.clip(start, lower, upper)
        first = np.where(np.isfinite(_residuals(data, start)[0]).all(axis=1, keepdims=True), start, first)
    parameters, converged = minimise(
        lambda trial, fits: _residuals(data.taken(fits), trial), first, lower, upper
    )
    fitted = _project(data, parameters)[0]
    offset, used = data.offset[:, None, None], _used(data)
    residuals = np.where(used, np.log(data.indices + offset) - np.log(fitted + offset), np.nan)
    q, has_theta = parameters[:, 0], fitted.shape[1] == 3
    return CatchSurveyFit(
        parameters=parameters,
        q=q,
        theta=np.exp(parameters[:, 1]) if has_theta else np.full(len(q), np.nan),
        fitted=fitted,
        abundance=fitted / _catchabilities(data, parameters)[:, :, None],
        residuals=residuals,
        ssq=(np.where(used, residuals * data.weights[:, :, None], 0) ** 2).sum(axis=(1, 2)),
        df=used.sum(axis=(1, 2)) - (lower < upper).sum(axis=1),
        converged=converged & (q > 0) & ((np.abs(parameters[:, 1]) < _LOG_THETA_LIMIT) | (not has_theta)),
    )


def _project(data: CatchSurvey, parameters: Array) -> tuple[Array, Array]:
    """Fitted indices [replicate, stage, year], and their derivatives [..., parameter]."""
    count, stages, years = data.indices.shape
    fitted = np.empty((count, stages, years))
    slopes = np.zeros((count, stages, years, parameters.shape[1]))
    # The stage and year of each parameter that is an index.
    stage = np.r_[1:stages, np.zeros(years - 1, int)]
    year = np.r_[np.zeros(stages - 1, int), : years - 1]
    shifted = np.exp(parameters[:, stages - 1 :])
    fitted[:, stage, year] = np.maximum(shifted - data.offset[:, None], 0)
    slopes[:, stage, year, np.arange(stages - 1, parameters.shape[1])] = shifted
    fitted[:, 0, -1] = data.indices[:, 0, -1]

    phi = data.recruit_catchability
    if stages == 3:
        relative = data.moult_probability * phi / np.exp(parameters[:, 1])
        promoted = relative[:, None] * np.exp(-data.pre_recruit_mortality[:, :-1])
        fitted[:, 1, 1:] = promoted * fitted[:, 0, :-1]
        slopes[:, 1, 1:] = promoted[..., None] * slopes[:, 0, :-1]
        slopes[:, 1, 1:, 1] = -fitted[:, 1, 1:]
    survival, removed = survival_and_removals(data)
    for t in range(years - 1):
        legal = fitted[:, -2, t] / phi + fitted[:, -1, t]
        fitted[:, -1, t + 1] = legal * survival[:, t] - parameters[:, 0] * removed[:, t]
        slopes[:, -1, t + 1] = (slopes[:, -2, t] / phi[:, None] + slopes[:, -1, t]) * survival[:, t, None]
        slopes[:, -1, t + 1, 0] -= removed[:, t]
    return fitted, slopes


def survival_and_removals(data: CatchSurvey) -> tuple[Array, Array]:
    """Yearly natural survival, and how many of the catch would otherwise have lived to the next survey."""
    mortality = data.natural_mortality
    return np.exp(-mortality), data.catch * np.exp(-mortality * (1 - data.catch_timing))


def _residuals(data: CatchSurvey, parameters: Array) -> tuple[Array, Array]:
    fitted, slopes = _project(data, parameters)
    offset, used = data.offset[:, None, None], _used(data)
    weights = data.weights[:, :, None]
    residuals = np.where(used, weights * np.log((data.indices + offset) / (fitted + offset)), 0)
    residuals[fitted < -offset] = np.nan  # Unsurveyed years cannot go negative either.
    slopes *= np.where(used, -weights / (fitted + offset), 0)[..., None]
    return residuals.reshape(len(fitted), -1), slopes.reshape(len(fitted), -1, parameters.shape[1])


def _used(data: CatchSurvey) -> NDArray[np.bool_]:
    used = ~np.isnan(data.indices)
    used[:, 0, -1] = False
    return used


def _catchabilities(data: CatchSurvey, parameters: Array) -> Array:
    relative = np.column_stack(
        [np.exp(parameters[:, 1]), data.recruit_catchability, np.ones(len(parameters))]
    )
    return parameters[:, :1] * relative[:, -data.indices.shape[1] :]


def _bounds(data: CatchSurvey) -> tuple[Array, Array]:
    """Neither q nor an index can be negative, and a given θ is held."""
    _, stages, years = data.indices.shape
    lower = np.repeat(np.log(data.offset)[:, None], years + 2 * stages - 3, axis=1)
    upper = np.full_like(lower, np.inf)
    lower[:, 0] = 0.0
    if stages == 3:
        lower[:, 1] = np.where(np.isnan(data.theta), -_LOG_THETA_LIMIT, np.log(data.theta))
        upper[:, 1] = np.where(np.isnan(data.theta), _LOG_THETA_LIMIT, np.log(data.theta))
    return lower, upper


def _start(data: CatchSurvey, share: ArrayLike) -> Array:
    """The observed indices, with q at a share of the largest value that leaves survivors in every year."""
    count, stages, _ = data.indices.shape
    surveyed = np.maximum((~np.isnan(data.indices)).sum(axis=2, keepdims=True), 1)
    typical = np.nansum(data.indices, axis=2, keepdims=True) / surveyed
    indices = np.maximum(np.where(np.isnan(data.indices), typical, data.indices), 0.02 * typical)
    with np.errstate(all="ignore"):
        logs = np.log(indices + data.offset[:, None, None])
        head = np.zeros((count, stages - 1))
        if stages == 3:
            promoted = (indices[:, 0] * np.exp(-data.pre_recruit_mortality))[:, :-1].sum(axis=1)
            theta = (
                data.moult_probability * data.recruit_catchability * promoted / indices[:, 1, 1:].sum(axis=1)
            )
            head[:, 1] = np.log(np.where(np.isnan(data.theta), theta, data.theta))
        parameters = np.column_stack([head, logs[:, 1:, 0], logs[:, 0, :-1]])
        # Post-recruits are linear in q, so the limit is exact.
        unfished, slopes = _project(replace(data, indices=indices), parameters)
        largest = np.where(slopes[:, -1, :, 0] < 0, unfished[:, -1] / -slopes[:, -1, :, 0], np.inf).min(
            axis=1
        )
    parameters[:, 0] = np.where(np.isfinite(largest), largest * np.asarray(share), 0.0)
    return parameters
