"""A maturity ogive, on its own."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, xlogy

from instar.data_poor.common import LENGTH_UNITS, find_column, finding, title_of, unit_of, with_notes
from instar.data_poor.grouped_fits import (
    Unknown,
    Values,
    by_group,
    chosen_rows,
    fit_group,
    groups_of,
    in_group,
    model_file_lines,
)
from instar.data_poor.growth_input import SIZE_WORDS
from instar.inference.estimates import Z95
from instar.inputs.given_tables import TableSource, as_table
from instar.inputs.problems import Problems, refuse
from instar.inputs.tables import Table
from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.forms.curves import LN19
from instar.results.entry_points import entry_point
from instar.results.results import Results

_DERIVED = {
    "intercept": lambda values: -LN19 * values["size_50"] / values["width"],
    "slope": lambda values: LN19 / values["width"],
    "interquartile_width": lambda values: values["width"] * 2 * math.log(3) / LN19,
}
_YES, _NO = ("mature", "yes", "true", "y"), ("immature", "no", "false", "n")


def _logit(values: Values, size: Array) -> Array:
    return LN19 * (size - values["size_50"]) / values["width"]


def _cost(values: Values, size: Array, mature: Array, examined: Array) -> Array:
    logit = _logit(values, size)
    return (examined * xp.softplus(logit) - mature * logit).sum()


def _read(table: Table, problems: Problems) -> tuple[np.ndarray, np.ndarray, np.ndarray, str]:
    column = find_column(table, SIZE_WORDS, problems, LENGTH_UNITS)
    if column is None or not table.has("mature"):
        found = ", ".join(map(table.header, table.columns))
        raise refuse(table.name, f"expected the columns size (or length) and mature, but found {found}.")
    yes, no = table.matches("mature", _YES), table.matches("mature", _NO)
    mature = yes * 1.0
    mature[~yes & ~no] = table.select(~yes & ~no).numbers("mature", problems, minimum=0)
    examined = (
        table.numbers("examined", problems, positive=True) if table.has("examined") else np.ones(len(table))
    )
    table.report(
        mature > examined, "mature", "but expected 0 or 1, or no more than the column 'examined'.", problems
    )
    return table.numbers(column, problems, positive=True), mature, examined, unit_of(column, LENGTH_UNITS)


@entry_point("maturity")
def fit_maturity(
    table: TableSource, *, group: str | None = None, where: Mapping[str, str] | None = None
) -> Results:
    """Fit the logistic ogive P(mature) = 1 / (1 + 19^((size_50 − size) / width)) by binomial regression.

    Args:
        table: A path or data frame with the columns size and mature (0 or 1, or a count beside `examined`).
        group: A column, such as sex, whose groups are fitted apart and tested for a difference.
        where: Use only the rows that have these values, by column.
    """
    source, problems = chosen_rows(as_table(table, "maturity"), where or {}), Problems()
    size, mature, examined, unit = _read(source, problems)
    groups = groups_of(source, group, problems)
    problems.raise_if_any()
    for name, rows in groups.items():
        grown, young = size[rows & (mature > 0)], size[rows & (mature < examined)]
        if not (len(grown) and len(young) and grown.min() < young.max()):
            whose = "" if name == "all" else f" in '{name}'"
            problems.add(
                source.name,
                f"no mature animal{whose} is smaller than an immature one, so no slope can be fitted.",
            )
    problems.raise_if_any()

    fits, findings, parameters, curves, deviance = {}, [], [], [], {}
    for name, rows in groups.items():
        span = np.ptp(size[rows])
        middle = np.quantile(size[rows], 1 - mature[rows].sum() / examined[rows].sum())
        start = {
            "size_50": Unknown(middle, scale=span / 4),
            "width": Unknown(span / 5, 1e-6 * span, 1e3 * span),
        }
        fit = fits[name] = fit_group(
            partial(_cost, size=size[rows], mature=mature[rows], examined=examined[rows]), start
        )
        warnings = []
        if not size[rows].min() < fit.values["size_50"] < size[rows].max():
            warnings.append(
                finding(
                    "warning", "The size at 50% maturity lies outside the sizes sampled.", "Sample that size."
                )
            )
        findings += in_group(fit.findings + warnings, name)
        parameters.append(fit.table(_DERIVED).assign(group=name))
        perfect = sum(xlogy(count, count / examined)[rows].sum() for count in (mature, examined - mature))
        deviance[name] = 2 * (fit.cost + perfect)
        grid = np.linspace(size[rows].min(), size[rows].max(), 120)
        logit, se = fit.with_se(partial(_logit, size=grid))
        bounds = {
            "estimate": expit(logit),
            "lower": expit(logit - Z95 * se),
            "upper": expit(logit + Z95 * se),
        }
        curves.append(pd.DataFrame({"group": name, "size": grid} | bounds))

    ogive = {"form": "logistic"} | {name: by_group(fits, name) for name in ("size_50", "width")}
    model_file = model_file_lines(
        "The share that is mature at each size.", {"population": {"maturity": ogive}}
    )
    summary = {
        "converged": all(fit.converged for fit in fits.values()),
        "records": float(examined.sum()),
        "deviance": deviance,
        "estimates": {
            name: dict(zip(rows["name"], rows["estimate"], strict=True))
            for name, rows in zip(fits, parameters, strict=True)
        },
        "unit": unit,
        "model_file": model_file,
        "findings": with_notes(findings, problems),
    }
    labels = np.select(list(groups.values()), list(groups), "")
    tables = {
        "parameters": pd.concat(parameters, ignore_index=True),
        "maturity_samples": pd.DataFrame(
            {"group": labels, "size": size, "mature": mature, "examined": examined}
        ),
        "maturity_curve": pd.concat(curves, ignore_index=True),
    }
    return Results(
        title_of(source),
        {"maturity": summary},
        tables,
        inputs={"maturity.csv": source.to_csv(), "maturity.toml": model_file},
    )
