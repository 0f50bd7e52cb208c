"""Whether a catch-survey fit can be believed: its catches, its residuals and its fragile assumptions."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from instar.data_poor.common import Finding, finding, listed
from instar.data_poor.csa_input import Series
from instar.data_poor.csa_model import STAGES, CatchSurvey, CatchSurveyFit, fit, harvest_rate, standard_errors
from instar.data_poor.least_squares import Array
from instar.inputs.problems import refuse

_SIGNIFICANT = 0.01


def check_catches(series: Series, estimate: CatchSurveyFit) -> list[Finding]:
    """Refuse a catch that no stock consistent with the other years could give.

    The model can absorb any one catch, however wrong, by making the whole stock larger. So the heaviest
    catch for its index is set to a usual size and the stock refitted. It is refused if it is more than twice
    that stock's legal abundance raised by three standard errors; the margin is wide because a noisy survey
    can mimic a smaller excess. The last catch, which the fit does not use, is held against the fit itself.
    """
    data, last = series.data, len(series.years) - 1
    suspects = {last: (data, estimate)}
    with np.errstate(divide="ignore", invalid="ignore"):
        pressure = np.nan_to_num(data.catch / data.indices[-2:].sum(axis=0), posinf=0.0)[:-1]
    if (pressure > 0).sum() > 2:
        heaviest = int(pressure.argmax())
        catch = data.catch.copy()
        catch[heaviest] *= np.median(pressure[pressure > 0]) / pressure[heaviest]
        usual = replace(data, catch=catch)
        suspects = {heaviest: (usual, fit(usual))} | suspects
    findings = []
    for row, (other_data, other) in suspects.items():
        rate = harvest_rate(data, other.legal)[row]
        if not other.converged or not rate > 1:
            continue
        spread = standard_errors(other_data, other)["legal"][row] / other.legal[row]
        available = data.catch[row] / rate
        # A survey that found no post-recruits drags the fitted stock down, and says little about the catch.
        empty_survey = (data.indices[-1, row : row + 2] == 0).any()
        if np.log(rate / 2) > 3 * spread and not empty_survey:
            raise refuse(
                series.table.place(row, series.catch_column),
                f"found {data.catch[row]:g}, more than any stock fitted to the other years could give: "
                f"about {available:.3g} were of legal size then. Check the figure and its unit.",
            )
        if row == last or rate > 1.5:
            message = (
                f"The catch of {series.years[row]} is {rate:.2g} times the stock that other years imply."
            )
            findings.append(finding("warning", message, "Check that catch and that year's indices."))
    return findings


def non_moulting(data: CatchSurvey, estimate: CatchSurveyFit) -> Array:
    """Pre-recruits left from the year before, (1 − m) N exp(−M), which cannot exceed all of them."""
    left = (
        (1 - data.moult_probability)
        * estimate.abundance[0]
        * np.exp(-data.stacked().pre_recruit_mortality[0])
    )
    return np.concatenate([[np.nan], left[:-1]])


def residual_analysis(data: CatchSurvey, estimate: CatchSurveyFit) -> list[dict[str, Any]]:
    """Tests of the weighted residuals, as in Table 2 of Collie, DeLong and Kruse, leaving out zero indices.

    Normality is judged by the Shapiro-Wilk test. A lagged correlation pairs the first stage with the second
    a year later. The probabilities take residuals as independent, so they are a guide only.
    """
    from scipy import stats

    weighted = np.where(data.indices > 0, estimate.residuals, np.nan) * data.stacked().weights[0][:, None]
    stages = dict(zip(STAGES[-len(weighted) :], weighted, strict=True))
    pooled = weighted[~np.isnan(weighted)]
    rows: list[tuple[Any, ...]] = []
    if (df := estimate.df - ((data.indices == 0) & ~np.isnan(estimate.residuals)).sum()) > 0:
        rows.append(("standard deviation", "all", len(pooled), np.sqrt(pooled @ pooled / df), np.nan))
    if np.ptp(pooled) > 1e-6:
        rows.append(("normality", "all", len(pooled), *stats.shapiro(pooled)))

    def compare(test: str, names: str, first: Array, second: Array) -> None:
        both = ~np.isnan(first + second)
        first, second, count = first[both], second[both], int(both.sum())
        if count < 4 or min(np.ptp(first), np.ptp(second)) < 1e-6:
            return
        if test == "variance ratio":
            ratio = first.var() / second.var()
            rows.append(
                (test, names, count, ratio, 2 * stats.f.sf(max(ratio, 1 / ratio), count - 1, count - 1))
            )
        else:
            rows.append((test, names, count, *stats.pearsonr(first, second)))

    for (name, first), (other, second) in combinations(stages.items(), 2):
        compare("correlation", f"{name}, {other}", first, second)
        compare("variance ratio", f"{name}, {other}", first, second)
        compare("lagged correlation", f"{name}, {other}", first[:-1], second[1:])
    for name, values in stages.items():
        compare("autocorrelation", name, values[:-1], values[1:])
    return [dict(zip(("test", "stages", "n", "statistic", "probability"), row, strict=True)) for row in rows]


def review(
    series: Series, estimate: CatchSurveyFit, q_se: float, tests: list[dict[str, Any]]
) -> list[Finding]:
    """Warnings wherever the method's assumptions are strained by these data."""
    data, years = series.data, series.years
    findings = []

    def warn(message: str, advice: str, level: str = "warning") -> None:
        findings.append(finding(level, message, advice))

    if estimate.q <= 0:
        advice = "Natural mortality may be set too high, or fishing too light for this method."
        warn(
            "The catches leave no mark on the survey: q ran to zero, so abundance is unknown.",
            advice,
            "error",
        )
        return findings
    if not estimate.converged:
        warn("The fit did not converge.", "Do not use it. Look for outlying indices or catches.", "error")
    elif np.isnan(q_se):
        advice = "Too many indices in a row are missing. Shorten the series."
        warn("The data do not determine every parameter, so the estimates are arbitrary.", advice, "error")
    elif q_se > 0.3 * estimate.q:
        advice = "Trends are better known than the level. Prefer bootstrap intervals to standard errors."
        warn(f"The scale of the stock is poorly known: q has a CV of {q_se / estimate.q:.0%}.", advice)
    if len(years) < 10:
        warn(f"There are only {len(years)} years.", "Expect the estimates to move as years are added.")
    zeros = (data.indices == 0) & ~np.isnan(estimate.residuals)
    if zeros.any():
        warn(
            f"Indices are zero in {listed(years[zeros.any(axis=0)])}, so the residual sd depends "
            "on the offset.",
            "Try an --offset ten times larger and smaller, and consider --bootstrap-sd.",
        )
    if data.offset > 0.05 * min(np.median(values[values > 0]) for values in data.indices):
        warn("The offset is over 5% of a typical index, which flattens the data.", "Give a smaller --offset.")
    if (emptied := estimate.fitted[-1] < 0).any():
        message = f"Fitted post-recruits are below zero, within the offset, in {listed(years[emptied])}."
        warn(message, "The catch of the year before took the whole fitted stock. Check it.")
    if len(estimate.fitted) == 3 and (broken := non_moulting(data, estimate) > estimate.abundance[0]).any():
        warn(
            f"In {listed(years[broken])} there are fewer pre-recruits than should be left, unmoulted, "
            "from the year before.",
            "The moult probability or M may be too low, or that survey missed them.",
        )
    # Fitting makes lagged correlations negative by itself, so only the other tests are raised.
    raised = ("normality", "correlation", "variance ratio")
    if failed := {
        row["test"] for row in tests if row["test"] in raised and row["probability"] < _SIGNIFICANT
    }:
        message = f"The residuals fail these tests at the 1% level: {', '.join(sorted(failed))}."
        warn(message, "The intervals assume independent lognormal errors, and may be too narrow.")
    warn("Abundance depends on natural mortality and recruit catchability, which are assumed.", "", "note")
    return findings
