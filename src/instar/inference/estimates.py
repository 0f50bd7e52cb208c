"""Tidy tables of a fit's parameters and derived quantities."""

from typing import Any

import numpy as np
import pandas as pd

from instar.inference.mode import Mode
from instar.model.engine import Run
from instar.model.model import Model
from instar.model.parameters import Parameter

Z95 = 1.959963984540054


def _prior_text(parameter: Parameter) -> str:
    if parameter.prior is None:
        return ""
    settings = ", ".join(
        f"{name} {value:g}" for name, value in parameter.prior if name in parameter.prior.model_fields_set
    )
    return f"{parameter.prior.option_name} ({settings})"


def parameter_table(model: Model, mode: Mode) -> pd.DataFrame:
    parameters, theta, verdict = model.parameters, mode.theta, mode.verdict
    estimated = parameters.free & ~verdict.on_bound
    working_se = np.where(estimated, np.sqrt(np.diag(verdict.covariance)), np.nan)
    lower, upper = parameters.column("lower"), parameters.column("upper")
    estimate = np.clip(parameters.natural(theta), lower, upper)
    bound = np.where(theta <= parameters.lower, "at lower bound", "at upper bound")
    table = pd.DataFrame(
        {
            "name": pd.Series(parameters.names, dtype=str),
            "estimate": estimate,
            "se": working_se * np.where(parameters.log_scale, estimate, 1.0),
            "lower": np.maximum(parameters.natural(theta - Z95 * working_se), lower),
            "upper": np.minimum(parameters.natural(theta + Z95 * working_se), upper),
            "status": np.where(verdict.on_bound, bound, np.where(parameters.free, "estimated", "fixed")),
            "kind": ["deviation" if each.deviations else "parameter" for each in parameters.each],
            "start": parameters.column("start"),
            "lower_bound": lower,
            "upper_bound": upper,
            "phase": parameters.column("phase"),
            "scale": np.where(parameters.log_scale, "log", "linear"),
            "prior": [_prior_text(each) for each in parameters.each],
            "gradient": np.where(parameters.free, mode.point.gradient, np.nan),
        }
    )
    fixed = [
        {"name": name, "estimate": value, "status": "fixed", "kind": "parameter", "scale": "", "prior": ""}
        for name, value in model.fixed_values.items()
    ]
    return pd.DataFrame([*table.to_dict("records"), *fixed], columns=table.columns)


def unit_of(quantity: str, model: Model) -> str:
    unit = model.engine.derived.unit(quantity)
    return model.settings.units.weight if unit == "weight" else unit


def series_labels(model: Model, run: Run) -> pd.DataFrame:
    """The quantity, year and area of each entry of `flat_series`, and whether it is `reported`."""
    grid, parts = model.grid, []
    for name, array in sorted(run.series().items()):
        yearly = len(array) > 1
        areas = ["all", *grid.areas][: array.shape[1]]
        own = model.engine.derived.areas_of(name)
        covered = [True] * len(areas) if own is None else [True, *(own.ravel() > 0)]
        columns: dict[str, Any] = {
            "quantity": name,
            "year": np.repeat(grid.years if yearly else [np.nan], len(areas)),
            "area": areas * len(array),
            "unit": unit_of(name, model),
            "reported": np.outer(grid.is_reported if yearly else [True], covered).ravel(),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True).astype({"year": "Int64"})


def with_intervals(table: pd.DataFrame, estimate: np.ndarray, se: np.ndarray) -> pd.DataFrame:
    """Adds estimates with 95% intervals, which are symmetric on the log scale and so stay positive."""
    with np.errstate(all="ignore"):
        factor = np.exp(Z95 * np.where(estimate == 0, 0 * se, se / estimate))
        return table.assign(estimate=estimate, se=se, lower=estimate / factor, upper=estimate * factor)


def quantity_table(model: Model, run: Run, mode: Mode) -> pd.DataFrame:
    table = with_intervals(series_labels(model, run), mode.series, mode.delta_se(mode.series_jacobian))
    columns = ["quantity", "year", "area", "estimate", "se", "lower", "upper", "unit"]
    return table.loc[table["reported"], columns].reset_index(drop=True)
