"""Diagnostics that need no refit: residuals, sample sizes and correlations."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtri

from instar.report.blocks import Block, Table
from instar.report.fit.view import FitView, joined, split
from instar.report.grid import Panel, figures
from instar.report.plots import GREY

_MOST_POINTS = 300


def headed(table: pd.DataFrame, **headings: str) -> pd.DataFrame:
    """The named columns, under these headings."""
    return table[list(headings)].rename(columns=headings)


def _quantile_panel(name: str, values: np.ndarray) -> Panel:
    count = len(values)
    # Evenly spaced on the normal scale, so that the tails keep all their points.
    every = ndtri((np.arange(count) + 0.5) / count)
    ranks = np.unique(
        np.searchsorted(every, np.linspace(every[0], every[-1], _MOST_POINTS)).clip(0, count - 1)
    )
    ranks = ranks if count > _MOST_POINTS else np.arange(count)
    panel, expected = Panel(name, "Normal quantile", "Residual"), every[ranks]
    panel.band(expected, *(ndtri(betaincinv(ranks + 1, count - ranks, p)) for p in (0.025, 0.975)))
    panel.line(expected, expected, GREY, width=0.8)
    panel.points(expected, np.sort(values)[ranks], size=2.5)
    return panel


def residuals(view: FitView, found: dict[str, Any]) -> Iterator[Block]:
    table, spread = view.table("residuals"), view.table("residual_spread")
    columns = {"data": "Data", "kind": "Residuals", "residuals": "Count", "mean": "Mean", "sdnr": "SDNR"}
    columns |= {
        "expected_lower": "Expected from",
        "expected_upper": "To",
        "median_absolute": "Median absolute",
    }
    caption = (
        "The standard deviation of normalised residuals (SDNR) should be near 1, and their median size 0.67."
    )
    yield Table(headed(spread.round({"mean": 3}), **columns), caption, digits=3)
    panels = [
        _quantile_panel(str(n), rows.residual.to_numpy()) for n, rows in table.groupby("data", sort=False)
    ]
    caption = "Q-Q plots. If the model is right, some 95% of the points lie in the band."
    yield from figures(
        "quantiles", panels, caption, "Sorted residuals against those of a normal distribution."
    )
    panels = []
    for name, rows in table[table.kind == "one step ahead"].groupby("data", sort=False):
        if rows["size"].nunique() > 1:
            timed, keys = view.over_time(rows)
            for title, part in split(timed, keys):
                ylabel = view.axis(view.measured(str(name)))
                panels.append(Panel(joined(str(name), title), "Year", ylabel, zero=False))
                panels[-1].bubbles(part.time, part["size"], part.residual, 4, 8)
    caption = (
        "One-step-ahead residuals: blue for more animals than expected, orange for fewer. Patches are misfit."
    )
    yield from figures(
        "one_step_ahead", panels, caption, "Bubbles by year and class.", height=2.6, per_figure=9
    )
    if len(runs := view.table("runs_tests")):
        series = [
            joined(*(part for part in row if part != "all"))
            for row in runs[["season", "area", "group"]].values
        ]
        columns = {
            "data": "Data",
            "series": "Series",
            "measure": "Of",
            "years": "Years",
            "runs": "Runs",
            "p": "p",
        }
        caption = "Runs tests. p is the chance of so few runs of one sign if residuals came in random order."
        yield Table(headed(runs.assign(series=series), **columns), caption, folded=len(runs) > 12, digits=2)


def sample_sizes(view: FitView, found: dict[str, Any]) -> Iterator[Block]:
    shown = headed(
        view.table("sample_sizes"),
        data="Data",
        samples="Samples",
        mean_size="Mean size now",
        mcallister_ianelli_size="McAllister-Ianelli size",
        francis_size="Francis size",
        francis="Francis multiplier",
        francis_lower="2.5%",
        francis_upper="97.5%",
    )
    yield Table(shown, "The sample sizes that the scatter about the fit implies.", digits=3)


def correlations(view: FitView, found: dict[str, Any]) -> Iterator[Block]:
    shown = headed(view.table("correlations"), first="Parameter", second="With", correlation="Correlation")
    yield Table(shown, "The strongest correlations at the mode, on the working scale.", folded=True, digits=3)
