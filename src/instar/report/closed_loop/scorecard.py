"""Performance measures in words and tables. The command line prints these too."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from instar.report.blocks import MISSING, number

_MOST_HEADLINE_AREAS = 4


def words(quantity: str) -> str:
    return quantity.replace("_", " ")


def place(area: str) -> str:
    return "the whole stock" if area == "all" else words(area)


def headline_level(performance: pd.DataFrame) -> str:
    """The coarsest division of the stock, if it has few enough areas for a summary."""
    counts = performance.groupby("level", sort=False)["area"].nunique()
    few = counts[(counts > 1) & (counts <= _MOST_HEADLINE_AREAS)]
    return str(few.idxmin()) if len(few) else "all"


def with_error(kind: str, value: float, error: float) -> str:
    if kind == "catch":
        decimals = len(number(value).partition(".")[2]) if 1e-4 <= value < 1e9 else 0
        return f"{number(value)} ±{error:,.{decimals}f}" if np.isfinite(error) else number(value)
    decimals = int(kind == "stability" and value < 0.1 and not error > 0.02)
    return f"{100 * value:.{decimals}f}%" + (f" ±{100 * error:.{decimals}f}" if np.isfinite(error) else "")


def scorecard(
    rows: pd.DataFrame, summary: Mapping[str, Any], by: tuple[str, ...] = (), kinds: tuple[str, ...] = ()
) -> pd.DataFrame:
    """A column for each measure, and a row for each strategy and scenario, or for each of `by`."""
    by = by or (("scenario", "strategy") if rows["scenario"].nunique() > 1 else ("strategy",))
    rows = rows[rows["kind"].isin(kinds) if kinds else ~rows["kind"].eq("status")]
    table: dict[tuple[str, ...], dict[str, str]] = {}
    for row in rows.to_dict("records"):
        kind, name, labels = row["kind"], row["measure"], tuple(row[each] for each in by)
        if not kinds and name == "Share of years with a cut":
            continue
        text = with_error(kind, row["value"], row["mc_error"])
        if kind == "goal" and row["value"] < summary["goals"][name]["probability"]:
            text += " *"
        name = f"{name} ({summary['units']['weight']})" if kind == "catch" else name
        name = f"Median {words(name)}, of {summary['reference_year']}" if kind == "status" else name
        table.setdefault(labels, {each.capitalize(): label for each, label in zip(by, labels, strict=True)})[
            name
        ] = text
    return pd.DataFrame(list(table.values())).fillna(MISSING)
