"""Growth from tag returns, on its own."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from instar.data_poor.common import Finding, check_option, finding, title_of, with_notes
from instar.data_poor.grouped_fits import (
    GroupFit,
    Values,
    by_group,
    chosen_rows,
    fit_group,
    groups_of,
    in_group,
    model_file_lines,
)
from instar.data_poor.growth_input import read_tags
from instar.data_poor.growth_model import CURVES, GrowthModel, Tags
from instar.inference.estimates import Z95
from instar.inputs.given_tables import TableSource, as_table
from instar.inputs.problems import Problems, suggest
from instar.model.own_options import is_own
from instar.results.entry_points import entry_point
from instar.results.results import Results

_SPARE_RECORDS = 3


def _derived(model: GrowthModel) -> dict[str, Callable[[Values], Any]]:
    if model.curve != "francis":
        return {}
    first, second = model.sizes

    def slope(values: Values) -> Any:
        return (values["increment_2"] - values["increment_1"]) / (second - first)

    return {
        "asymptotic_size": lambda values: first - values["increment_1"] / slope(values),
        "k": lambda values: -np.log1p(slope(values)),
    }


def _warnings(
    model: GrowthModel, fit: GroupFit, estimates: "pd.Series[float]", tags: Tags, in_years: bool
) -> list[Finding]:
    findings, annual = [], model.increment(fit.values, tags.size, 1.0)
    if estimates.get("k", 1.0) < 0:
        message = f"K is negative ({estimates['k']:.3g}): the fit has large animals growing faster, which makes no sense."
        findings.append(
            finding(
                "warning", message, "A few large increments may drive it. Try --variability or --outliers."
            )
        )
    elif estimates.get("asymptotic_size", 0.0) > 3 * tags.size.max():
        message = f"The asymptotic size ({estimates['asymptotic_size']:.3g}) is far beyond the animals that were tagged."
        findings.append(finding("warning", message, "Use the curve only within their sizes."))
    if (shrinking := (annual < 0).mean()) > 0.05:
        message = f"The curve has {shrinking:.0%} of the tagged animals shrinking."
        findings.append(
            finding("warning", message, "Try --transition-size, or the inverse_logistic or schnute curve.")
        )
    mean, sd = model.moments(fit.values, tags)
    if (far := abs(tags.increment - mean) > 4 * sd).any() and not model.outliers:
        message = f"{far.sum()} increments lie more than 4 sd from the curve."
        findings.append(
            finding("warning", message, "Check them in growth_tags.csv, or allow for them with --outliers.")
        )
    if in_years and not model.variability and not 0.7 < (typical := float(np.median(tags.duration))) < 1.4:
        message = f"The sd is that of increments over about {typical:.2g} years, but a model file takes it for a year."
        findings.append(finding("note", message, "Use --variability, or fit the tags within the assessment."))
    return findings


def _for_model_file(model: GrowthModel, fits: Mapping[str, GroupFit]) -> str:
    names = model.curve_parameters(next(iter(fits.values())).values)
    increment = {"form": model.curve, **model.given} | {name: by_group(fits, name) for name in names}
    # Beside a cv, the sd is the error of measurement, unless that was given apart.
    terms = {"cv": model.variability, "sd": model.measurement_sd or not model.variability}
    spread = {"form": "normal"} | {name: by_group(fits, name) for name, wanted in terms.items() if wanted}
    comment = "Growth from tags. The first two keys keep the fitted mean in a file of any format."
    cutting = {"shrinkage": "allowed", "within_class": "interpolated"}
    return model_file_lines(comment, {"growth": cutting | {"increment": increment, "spread": spread}})


def _check(model: GrowthModel, tags: Tags, in_years: bool, problems: Problems) -> None:
    if not 0 < model.sizes[0] < model.sizes[1]:
        problems.add("--sizes", f"found {model.sizes}, but expected two different sizes, the smaller first.")
    if model.transition_size is not None and model.curve != "francis":
        problems.add("--transition-size", "only the francis curve has one.")
    if model.seasonal and np.isnan(tags.released).all():
        problems.add("--seasonal", "this needs release and recapture dates, or times in years.")
    if model.form.annual and not in_years:
        problems.add(
            "--curve", f"'{model.curve}' needs times at liberty. For moults, use linear, power or the like."
        )


@entry_point("growth")
def fit_growth(
    table: TableSource,
    *,
    curve: str = "francis",
    sizes: tuple[float, float] | None = None,
    transition_size: float | None = None,
    variability: bool = False,
    measurement_sd: float = 0.0,
    seasonal: bool = False,
    bias: bool = False,
    outliers: bool = False,
    negative_mean: float | None = None,
    group: str | None = None,
    where: Mapping[str, str] | None = None,
    day_first: bool | None = None,
) -> Results:
    """Fit a growth curve to tag returns by maximum likelihood (Francis 1988).

    `results.summaries["growth"]["model_file"]` holds the fitted curve as a section of a model file.

    Args:
        table: A path or data frame with the columns release_size and recapture_size, and either
            years_at_liberty or release_date and recapture_date.
        curve: "francis", "von_bertalanffy", "schnute", "inverse_logistic", "linear" or another increment.
        sizes: The two sizes whose annual increments are estimated; by default, a small and a large animal's.
        transition_size: For the curve "francis": above this size, growth fades without ending.
        variability: Add a standard deviation in proportion to the increment.
        measurement_sd: The known standard deviation of the error in an increment.
        seasonal: Let growth vary with the time of year.
        bias: Estimate a bias in measured increments.
        outliers: Estimate a share of wild records.
        negative_mean: With `variability`: the increment that stands for a negative mean increment.
        group: A column, such as sex, whose groups are fitted apart and tested for a difference.
        where: Use only the rows that have these values, by column.
        day_first: Whether dates give the day before the month, if they leave it open.
    """
    settings = {name: value for name, value in locals().items() if name != "table"}
    source, problems = chosen_rows(as_table(table, "tags"), where or {}), Problems()
    if curve not in CURVES and not is_own(curve):
        problems.add("--curve", f"found '{curve}'. {suggest(curve, CURVES)}")
    check_option(problems, "measurement_sd", measurement_sd, at_least=0)
    check_option(problems, "transition_size", transition_size, above=0)
    check_option(problems, "negative_mean", negative_mean, at_least=0)
    tags, unit, in_years = read_tags(source, day_first, problems)
    groups = groups_of(source, group, problems)
    problems.raise_if_any()
    low, high = sizes or (float(f"{each:.3g}") for each in np.quantile(tags.size, [0.1, 0.9]))
    model = GrowthModel(
        curve,
        (low, high),
        transition_size,
        variability,
        seasonal,
        bias,
        outliers,
        measurement_sd,
        negative_mean,
    )
    _check(model, tags, in_years, problems)
    problems.raise_if_any()
    starts = {name: model.starts(tags[rows]) for name, rows in groups.items()}
    for name, rows in groups.items():
        if rows.sum() < (needed := len(starts[name][0]) + _SPARE_RECORDS):
            problems.add(
                source.name, f"'{name}' has {rows.sum()} records, but this fit needs at least {needed}."
            )
    problems.raise_if_any()

    fits, findings, parameters, records, curves = {}, [], [], [], []
    for name, rows in groups.items():
        own = tags[rows]
        fit = fits[name] = fit_group(partial(model.cost, tags=own), *starts[name])
        if seasonal:
            fit.values["peak"] %= 1
        parameters.append(fit.table(_derived(model)).assign(group=name))
        estimates = parameters[-1].set_index("name")["estimate"]
        findings += in_group(fit.findings + _warnings(model, fit, estimates, own, in_years), name)
        mean, sd = model.moments(fit.values, own)
        columns = {
            "group": name,
            "row": source.lines[rows],
            "release_size": own.size,
            "duration": own.duration,
        }
        records.append(
            pd.DataFrame(
                columns
                | {
                    "observed": own.increment,
                    "predicted": mean,
                    "sd": sd,
                    "residual": (own.increment - mean) / sd,
                }
            )
        )
        grid = np.linspace(own.size.min(), own.size.max(), 60)
        annual, se = fit.with_se(partial(model.increment, size=grid, duration=1.0))
        curves.append(
            pd.DataFrame(
                {
                    "group": name,
                    "size": grid,
                    "estimate": annual,
                    "lower": annual - Z95 * se,
                    "upper": annual + Z95 * se,
                }
            )
        )

    table_of_parameters, cost = (
        pd.concat(parameters, ignore_index=True),
        sum(fit.cost for fit in fits.values()),
    )
    summary: dict[str, Any] = {
        "curve": curve,
        "converged": all(fit.converged for fit in fits.values()),
        "records": len(source),
        "negative_log_likelihood": cost,
        "aic": 2 * cost + 2 * sum(len(fit.values) for fit in fits.values()),
        "estimates": {
            name: dict(zip(rows["name"], rows["estimate"], strict=True))
            for name, rows in zip(fits, parameters, strict=True)
        },
        "unit": unit,
        "per": "year" if in_years else "moult",
        "model_file": _for_model_file(model, fits),
        "findings": with_notes(findings, problems),
        "settings": settings
        | {"sizes": [low, high] if "size_1" in model.given else None, "where": dict(where or {})},
    }
    tables = {
        "parameters": table_of_parameters,
        "growth_tags": pd.concat(records),
        "growth_curve": pd.concat(curves),
    }
    tables = {name: each.reset_index(drop=True) for name, each in tables.items()}
    inputs = {"tags.csv": source.to_csv(), "growth.toml": summary["model_file"]}
    return Results(title_of(source), {"growth": summary}, tables, inputs=inputs)
