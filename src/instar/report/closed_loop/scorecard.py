"""Performance measures in words and tables. The command line prints these too."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from instar.report.blocks import MISSING, number

_MOST_HEADLINE_AREAS = 4
OVER_TARGET = "biomass_over_target"
# The kinds of measure in each table. Those of the first kinds are amounts, and the rest are shares.
AMOUNTS = ("catch", "tac", "catch_rate")
CARDS = {
    "Goals and catch": ("goal", "catch", "stability"),
    "TAC and catch rates": ("tac", "catch_rate"),
    "Risks": ("risk", "error"),
}


def words(quantity: str) -> str:
    return "biomass" if quantity == OVER_TARGET else quantity.replace("_", " ")


def yardstick(quantity: str, summary: Mapping[str, Any]) -> str:
    """What a quantity is shown as a share of."""
    return "the target" if quantity == OVER_TARGET else str(summary["reference_year"])


def place(area: str) -> str:
    return "the whole stock" if area == "all" else area.replace("_", " ")


def headline_level(performance: pd.DataFrame) -> str:
    """The coarsest division of the stock, if it has few enough areas for a summary."""
    counts = performance.groupby("level", sort=False)["area"].nunique()
    few = counts[(counts > 1) & (counts <= _MOST_HEADLINE_AREAS)]
    return str(few.idxmin()) if len(few) else "all"


def with_error(kind: str, value: float, error: float) -> str:
    if not np.isfinite(value):
        return MISSING
    if kind in AMOUNTS:
        decimals = len(number(value).partition(".")[2]) if 1e-4 <= value < 1e9 else 0
        return f"{number(value)} ±{error:,.{decimals}f}" if np.isfinite(error) else number(value)
    decimals = int(kind == "stability" and value < 0.1 and not error > 0.02)
    return f"{100 * value:.{decimals}f}%" + (f" ±{100 * error:.{decimals}f}" if np.isfinite(error) else "")


def cell_of(row: Mapping[Any, Any], summary: Mapping[str, Any]) -> str:
    """A row of the table of performance as text, with a star if it misses a goal."""
    missed = row["kind"] == "goal" and row["value"] < summary["goals"][row["measure"]]["probability"]
    return with_error(row["kind"], row["value"], row["mc_error"]) + " *" * bool(missed)


def measure_title(kind: str, name: str, summary: Mapping[str, Any]) -> str:
    if kind == "status":
        return f"Median {words(name)}, of {yardstick(name, summary)}"
    if kind == "catch" or (kind == "tac" and not name.endswith("(animals)")):
        return f"{name} ({summary['units']['weight']})"
    return name


def scorecard(
    rows: pd.DataFrame, summary: Mapping[str, Any], kinds: tuple[str, ...], by: tuple[str, ...] = ()
) -> pd.DataFrame:
    """A column for each measure, and a row for each strategy and scenario, or for each of `by`."""
    by = by or (("scenario", "strategy") if rows["scenario"].nunique() > 1 else ("strategy",))
    rows = rows[rows["kind"].isin(kinds)]
    table: dict[tuple[str, ...], dict[str, str]] = {}
    for row in rows.to_dict("records"):
        kind, name, labels = row["kind"], row["measure"], tuple(row[each] for each in by)
        if "status" not in kinds and name == "Share of years with a cut":
            continue
        named = {each.capitalize(): label for each, label in zip(by, labels, strict=True)}
        table.setdefault(labels, named)[measure_title(kind, name, summary)] = cell_of(row, summary)
    return pd.DataFrame(list(table.values())).fillna(MISSING)


def scorecards(rows: pd.DataFrame, summary: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """Those that have any measures, by title."""
    cards = {title: scorecard(rows, summary, kinds) for title, kinds in CARDS.items()}
    return {title: card for title, card in cards.items() if len(card)}
