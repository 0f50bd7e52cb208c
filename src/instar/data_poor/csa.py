"""Catch-survey analysis of one table, from the file to labelled results."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from instar.data_poor import csa_checks, csa_simulation
from instar.data_poor.common import finding, title_of, with_notes
from instar.data_poor.csa_input import CatchSurveySettings, Series, read_series
from instar.data_poor.csa_model import (
    STAGES,
    CatchSurvey,
    CatchSurveyFit,
    fishing_mortality,
    fit,
    harvest_rate,
    standard_errors,
)
from instar.data_poor.least_squares import Array
from instar.data_poor.moulting import fit_moult_curve, read_moults
from instar.inputs.given_tables import TableSource, as_table
from instar.inputs.problems import Problems, refuse
from instar.inputs.tables import Table
from instar.results.entry_points import entry_point, with_options
from instar.results.results import Results

_NORMAL_95 = 1.959963984540054


@entry_point("csa")
@with_options(CatchSurveySettings)
def catch_survey_analysis(
    table: TableSource, *, tags: "TableSource | None" = None, **options: Any
) -> Results:
    """Estimate abundance from survey indices by stage and the catch in numbers.

    Args:
        table: A path or data frame with the columns year, recruits, post_recruits and catch, and optionally
            pre_recruits, catch_timing, natural_mortality and pre_recruit_mortality.
        tags: Tag returns from which to estimate the moult probability.
    """
    settings, problems = CatchSurveySettings(**options), Problems()
    source = as_table(table, "survey")
    series = read_series(source, settings, tags is not None, problems)
    results = Results(title_of(source), {"csa": {}}, inputs={"catch_survey.csv": source.to_csv()})
    summary, stages = results.summaries["csa"], len(series.data.indices)
    if tags is not None and stages == 3:
        probability = _add_moulting(results, as_table(tags, "tags"), settings, problems)
        series = replace(series, data=replace(series.data, moult_probability=probability))
    data = series.data
    estimate = fit(data)
    findings = csa_checks.check_catches(series, estimate)
    errors = standard_errors(data, estimate)
    tests = csa_checks.residual_analysis(data, estimate)
    findings += csa_checks.review(series, estimate, errors["q"], tests)
    converged = bool(estimate.converged and np.isfinite(errors["q"]))
    summary |= {
        "converged": converged,
        "stages": stages,
        "q": float(estimate.q),
        "q_se": _figure(errors["q"]),
        "theta": _figure(estimate.theta),
        "theta_se": _figure(errors["theta"]),
        "ssq": float(estimate.ssq),
        "df": int(estimate.df),
        "residual_sd": float(estimate.residual_sd),
        "moult_probability": data.moult_probability if stages == 3 else None,
        "first_year": int(series.years[0]),
        "last_year": int(series.years[-1]),
        "unit": series.unit,
        "settings": asdict(settings),
    }
    results.tables["csa_indices"] = _indices(series, estimate)
    results.tables["csa_residual_tests"] = pd.DataFrame(tests)
    if estimate.q > 0:
        replicates = None
        if converged and settings.bootstrap:
            fits = csa_simulation.bootstrap(
                data, estimate, settings.bootstrap, settings.seed, settings.bootstrap_sd
            )
            replicates = fits.taken(fits.converged) if fits.converged.sum() > 1 else None
            summary["bootstrap"] = {"replicates": settings.bootstrap, "converged": int(fits.converged.sum())}
            if (failed := int((~fits.converged).sum())) > 0.01 * settings.bootstrap:
                message = f"{failed} of {settings.bootstrap} bootstrap fits failed and are left out."
                advice = "Most such fits have no upper limit on abundance, so the upper limits are too low."
                findings.append(finding("warning", message, advice))
        _add_estimates(results, series, estimate, errors, replicates)
    if converged:
        results.tables["csa_sensitivities"] = pd.DataFrame(csa_simulation.sensitivities(data, estimate))
        if settings.monte_carlo:
            _add_monte_carlo(results, series, settings, problems)
    summary["findings"] = with_notes(findings, problems)
    return results


def _figure(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _indices(series: Series, estimate: CatchSurveyFit) -> pd.DataFrame:
    stages, years = estimate.fitted.shape
    fitted = estimate.fitted.copy()
    fitted[0, -1] = np.nan
    return pd.DataFrame(
        {
            "stage": np.repeat(STAGES[-stages:], years),
            "year": np.tile(series.years, stages),
            "observed": series.data.indices.ravel(),
            "fitted": fitted.ravel(),
            "residual": estimate.residuals.ravel(),
        }
    )


def _quantities(data: CatchSurvey, estimate: CatchSurveyFit) -> dict[str, Array]:
    stages = estimate.abundance.shape[-2]
    values = {name: estimate.abundance[..., index, :] for index, name in enumerate(STAGES[-stages:])}
    for name in ("legal", "mature")[: stages - 1]:
        values[name] = getattr(estimate, name)
        values[f"{name}_harvest_rate"] = harvest_rate(data, values[name])
    return values


def _interval(value: Any, se: Any, draws: Array | None) -> dict[str, Any]:
    """A positive estimate with its 95% limits: bootstrap percentiles, or else lognormal ones."""
    if draws is not None:
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
        spread = {"bootstrap_mean": draws.mean(axis=0), "bootstrap_sd": draws.std(axis=0, ddof=1)}
        return {"estimate": value, "se": se, "lower": lower, "upper": upper} | spread
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        factor = np.exp(_NORMAL_95 * np.sqrt(np.log1p(np.where(se == 0, 0, se / value) ** 2)))
        return {"estimate": value, "se": se, "lower": value / factor, "upper": value * factor}


def _add_estimates(
    results: Results,
    series: Series,
    estimate: CatchSurveyFit,
    errors: dict[str, Any],
    replicates: CatchSurveyFit | None,
) -> None:
    data, stages = series.data, len(estimate.fitted)
    values = _quantities(data, estimate)
    draws = {} if replicates is None else _quantities(data, replicates)
    ses = errors | dict(zip(STAGES[-stages:], errors["abundance"], strict=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        for name in ("legal", "mature")[: stages - 1]:
            rate = values[f"{name}_harvest_rate"]
            ses[f"{name}_harvest_rate"] = np.where(rate == 0, 0, rate * ses[name] / values[name])
        columns = {name: _interval(value, ses[name], draws.get(name)) for name, value in values.items()}
        legal = columns["legal_harvest_rate"]
        columns["fishing_mortality"] = {
            key: fishing_mortality(legal[key]) for key in ("estimate", "lower", "upper")
        }
        columns["fishing_mortality"]["se"] = np.where(
            legal["estimate"] < 1, legal["se"] / (1 - legal["estimate"]), np.nan
        )
    columns["catch"] = {"estimate": data.catch}
    if stages == 3:
        columns["non_moulting_pre_recruits"] = {"estimate": csa_checks.non_moulting(data, estimate)}
    frames = [pd.DataFrame({"quantity": name, "year": series.years} | part) for name, part in columns.items()]
    results.tables["quantities"] = pd.concat(frames, ignore_index=True)
    parameters = [
        {"name": name} | _interval(getattr(estimate, name), errors[name], getattr(replicates, name, None))
        for name in ("q", "theta")[: stages - 1]
    ]
    results.tables["parameters"] = pd.DataFrame(parameters)
    results.summaries["csa"]["final"] = {
        name: {key: _figure(columns[name][key][-1]) for key in ("estimate", "se", "lower", "upper")}
        for name in ("legal", "mature")[: stages - 1]
    }
    results.summaries["csa"]["intervals"] = "delta method" if replicates is None else "bootstrap"


def _add_moulting(results: Results, tags: Table, settings: CatchSurveySettings, problems: Problems) -> float:
    assert settings.pre_recruit_sizes is not None
    smallest, largest = settings.pre_recruit_sizes
    lengths, moulted, unit = read_moults(tags, settings.moult_increments, problems)
    if (curve := fit_moult_curve(lengths, moulted)) is None:
        message = "animals that moulted and those that did not must overlap in length for a logistic curve."
        raise refuse(tags.name, f"{message} Give --moult-probability instead.")
    tagged = f"the tags were released at {lengths.min():g} to {lengths.max():g}"
    if largest < lengths.min() or smallest > lengths.max():
        raise refuse(
            "--pre-recruit-sizes", f"found {smallest:g} to {largest:g}, but {tagged}. Check the units."
        )
    if smallest < lengths.min() or largest > lengths.max():
        problems.note("--pre-recruit-sizes", f"{tagged}, so the moult curve is extrapolated.")
    probability, se = curve.mean(smallest, largest)
    results.inputs["tags.csv"] = tags.to_csv()
    results.summaries["csa"]["moulting"] = {
        "tags": len(lengths),
        "log_a": curve.log_a,
        "b": curve.b,
        "se": se,
        "unit": unit,
    }
    frame = pd.DataFrame({"length": lengths, "moulted": moulted, "fitted": curve.probability(lengths)})
    results.tables["csa_moulting"] = frame.sort_values("length", ignore_index=True)
    return probability


def _add_monte_carlo(
    results: Results, series: Series, settings: CatchSurveySettings, problems: Problems
) -> None:
    """Test the analysis that was run and, beside three stages, the simpler two."""
    data = series.data
    rows, frames = [], []
    for stages in range(2, len(data.indices) + 1):
        part = replace(data, indices=data.indices[-stages:], weights=data.weights[-stages:])
        if not fit(part).converged:
            problems.note("--monte-carlo", f"the {stages}-stage fit did not converge, so it was not tested.")
            continue
        statistics, biases = csa_simulation.monte_carlo(part, settings.monte_carlo, settings.seed)
        rows += statistics
        for row, bias in zip(statistics, biases, strict=True):
            scenario = {key: row[key] for key in ("stages", "observation_sd", "correlation", "process_sd")}
            frames.append(pd.DataFrame(scenario | {"year": series.years, "legal_bias_percent": bias}))
    results.tables["csa_monte_carlo"] = pd.DataFrame(rows)
    results.tables["csa_monte_carlo_by_year"] = pd.concat(frames, ignore_index=True)
