"""How far a catch-survey analysis can be trusted: its bootstrap, sensitivities and Monte Carlo test."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from instar.data_poor.csa_model import CatchSurvey, CatchSurveyFit, fit, fit_many, survival_and_removals
from instar.data_poor.least_squares import Array

# Observation sd, its correlation between stages, and process sd: Table 3 of Collie, DeLong and Kruse.
SCENARIOS = (
    *((sd, correlation, 0.0) for correlation in (0.0, 0.5) for sd in (0.3, 0.5, 0.7, 0.9)),
    (0.0, 0.0, 0.1),
    (0.0, 0.0, 0.3),
    (0.3, 0.0, 0.1),
    (0.3, 0.5, 0.1),
)
LARGEST_HARVEST = 0.95

_MULTIPLIERS = np.linspace(0.5, 1.5, 11)


def bootstrap(
    data: CatchSurvey, estimate: CatchSurveyFit, replicates: int, seed: int, sd: float | None = None
) -> CatchSurveyFit:
    """Refit to the fitted indices times exp(ε), with ε ~ N(0, (sd / w)²), as the objective assumes.

    `sd` is that of the residuals unless given.
    """
    spread = (estimate.residual_sd if sd is None else sd) / data.stacked().weights[0]
    errors = np.random.default_rng(seed).standard_normal((replicates, *estimate.fitted.shape))
    indices = np.maximum(estimate.fitted, 0) * np.exp(errors * spread[:, None])
    return fit_many(
        replace(data, indices=np.where(np.isnan(data.indices), np.nan, indices)), estimate.parameters
    )


def sensitivities(data: CatchSurvey, estimate: CatchSurveyFit) -> list[dict[str, Any]]:
    """Refits with each assumed input at 0.5 to 1.5 times its value. A yearly input is shown by its mean."""
    base = data.stacked(len(_MULTIPLIERS))
    names = ["natural_mortality", "recruit_catchability"]
    if len(estimate.fitted) == 3:
        names += ["pre_recruit_mortality", "moult_probability", "theta"]
    rows = []
    for name in names:
        values = (_MULTIPLIERS * (estimate.theta if name == "theta" else getattr(base, name).T)).T
        changes = {name: values}
        if name == "natural_mortality":
            changes["pre_recruit_mortality"] = base.pre_recruit_mortality * _MULTIPLIERS[:, None]
        fits = fit_many(replace(base, **changes), estimate.parameters)
        rows += [
            {
                "input": name,
                "multiplier": round(float(multiplier), 2),
                "value": float(np.mean(values[index])),
                "converged": bool(fits.converged[index]),
                "q": fits.q[index],
                "theta": fits.theta[index],
                "ssq_increase": fits.ssq[index] - estimate.ssq,
                "final_legal": fits.legal[index, -1] if fits.converged[index] else np.nan,
            }
            for index, multiplier in enumerate(_MULTIPLIERS)
            if name != "moult_probability" or values[index] <= 1
        ]
    return rows


def simulate(
    data: CatchSurvey,
    truth: CatchSurveyFit,
    replicates: int,
    random: np.random.Generator,
    *,
    observation_sd: float,
    correlation: float = 0.0,
    process_sd: float = 0.0,
) -> tuple[CatchSurvey, Array]:
    """Data from a fitted stock, and the true legal abundance [replicate, year] behind them.

    Every error is lognormal with mean 1. Process error multiplies each predicted stage and carries forward;
    where it leaves too few animals, the catch is cut to `LARGEST_HARVEST` of them. Observation errors are
    correlated between the stages of a year.
    """
    stages, years = truth.fitted.shape
    base = data.stacked(replicates)
    shocks = np.exp(process_sd * random.standard_normal((replicates, stages, years)) - process_sd**2 / 2)
    indices = np.repeat(np.maximum(truth.fitted, 0)[None], replicates, axis=0)
    if stages == 3:
        indices[:, 1, 1:] *= shocks[:, 1, 1:]
    survival, removed = survival_and_removals(base)
    catch = base.catch.copy()
    legal = np.empty((replicates, years))
    for t in range(years):
        legal[:, t] = (indices[:, -2, t] / base.recruit_catchability + indices[:, -1, t]) / truth.q
        if t < years - 1:
            survivors = legal[:, t] * survival[:, t]
            lost = np.minimum(removed[:, t], survivors * (LARGEST_HARVEST if process_sd else 1))
            catch[:, t] *= np.divide(lost, removed[:, t], out=np.ones(replicates), where=lost < removed[:, t])
            indices[:, -1, t + 1] = truth.q * (survivors - lost) * shocks[:, -1, t + 1]
    factor = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(stages))
    errors = observation_sd * factor @ random.standard_normal((replicates, stages, years))
    observed = np.where(np.isnan(base.indices), np.nan, indices * np.exp(errors - observation_sd**2 / 2))
    return replace(base, indices=observed, catch=catch), legal


def monte_carlo(
    data: CatchSurvey, replicates: int, seed: int, scenarios: Sequence[tuple[float, float, float]] = SCENARIOS
) -> tuple[list[dict[str, Any]], Array]:
    """Take the fit to `data` as true, simulate each scenario and refit.

    Returns a row of statistics for each scenario, over the replicates that converged, and the percent bias
    of legal abundance [scenario, year]. Bias and CV are about the fit taken as true, so with process error
    they include real differences between replicates; `legal_median_error_percent` does not.
    """
    truth = fit(data)
    rows, biases = [], np.full((len(scenarios), len(truth.legal)), np.nan)
    for index, (observation_sd, correlation, process_sd) in enumerate(scenarios):
        random = np.random.default_rng([seed, index])
        simulated, legal = simulate(
            data,
            truth,
            replicates,
            random,
            observation_sd=observation_sd,
            correlation=correlation,
            process_sd=process_sd,
        )
        fits = fit_many(simulated, truth.parameters)
        good = fits.taken(fits.converged)
        row = {
            "stages": len(truth.fitted),
            "observation_sd": observation_sd,
            "correlation": correlation,
            "process_sd": process_sd,
            "replicates": replicates,
            "converged": len(good.q),
            "catch_cut": int((simulated.catch < data.catch).any(axis=1).sum()),
        }
        if len(good.q) > 1:
            known = truth.legal > 0
            biases[index, known] = 100 * (good.legal[:, known].mean(axis=0) / truth.legal[known] - 1)
            estimates, actual = good.legal[:, known], legal[fits.converged][:, known]
            row |= {
                "q_bias": good.q.mean() - truth.q,
                "q_sd": good.q.std(ddof=1),
                "legal_bias_percent": biases[index, known].mean(),
                "legal_absolute_bias_percent": np.abs(biases[index, known]).mean(),
                "legal_cv_percent": 100 * (estimates.std(axis=0, ddof=1) / estimates.mean(axis=0)).mean(),
                "legal_median_error_percent": 100 * np.median(np.abs(estimates / actual - 1)),
            }
        rows.append(row)
    return rows, biases
