"""Fits to tag records of growth, of movement and of fishing."""

from collections.abc import Iterator

import pandas as pd

from instar.report.blocks import Block, Table
from instar.report.fit.view import FitView, residual_panel, split
from instar.report.grid import Panel, figures
from instar.report.plots import BLUE, GREY, VERMILION, with_unit


def blocks(view: FitView) -> Iterator[Block]:
    table = view.table("tags")
    if table.empty:
        return
    for name, rows in table.groupby("data", sort=False, observed=True):
        if rows["type"].iloc[0] == "tag_movement":
            yield from _movement(str(name), rows)
        elif rows["type"].iloc[0] == "tag_recaptures":
            yield from _recaptures(str(name), rows)
        else:
            yield from _growth(view, str(name), rows)


def _growth(view: FitView, name: str, rows: pd.DataFrame) -> Iterator[Block]:
    release = with_unit("Size at release", view.size_unit)
    timed = "years_at_liberty" in rows and rows.years_at_liberty.nunique() > 1
    panels = []
    for title, part in split(rows, ["area", "group"]):
        size = 3 if len(part) <= 150 else 2
        fit = Panel(title or name, release, with_unit("Increment", view.size_unit))
        fit.points(part.release_size, part.observed, GREY, size + 0.5, 0.6, "Observed")
        fit.points(part.release_size, part.predicted, BLUE, size, label="Predicted for that animal")
        panels += [fit, _with_trend("Residuals by size", release, part.release_size, part.residual)]
        if timed:
            panels.append(
                _with_trend("Residuals by time", "Years at liberty", part.years_at_liberty, part.residual)
            )
    yield from figures(
        f"fit_{name}",
        panels,
        f"Fit to {name}: each animal's growth, beside the mean that the model expects of it.",
        f"Observed and predicted increments of {len(rows)} records of {name}, and their residuals.",
        columns=3 if timed else 2,
        per_figure=12 if timed else 10,
    )


def _with_trend(title: str, xlabel: str, x: pd.Series, residuals: pd.Series) -> Panel:
    """Residuals, with their means in bins of similar count: a trend is hard to see in a cloud."""
    panel = residual_panel(title, xlabel, x, residuals)
    if (bins := min(len(x) // 25, 8)) > 1:
        means = pd.DataFrame({"x": x, "residual": residuals}).groupby(x.rank() * bins // (len(x) + 1)).mean()
        panel.line(means.x, means.residual, VERMILION, label="Mean residual")
    return panel


def _movement(name: str, rows: pd.DataFrame) -> Iterator[Block]:
    fit = Panel(name, "Predicted recaptures", "Observed recaptures")
    greatest = max(rows.observed.max(), rows.predicted.max())
    fit.line([0, 0, greatest, greatest], [0, 0, greatest, greatest], GREY, "--", 0.8)
    fit.points(rows.predicted, rows.observed, BLUE)
    yield from figures(
        f"fit_{name}",
        [fit, residual_panel("Residuals", "Predicted recaptures", rows.predicted, rows.residual)],
        f"Fit to {name}. On the dashed line, observed and predicted recaptures agree.",
        f"Observed against predicted recaptures in {name}, and the residuals.",
    )
    routes = rows.groupby("group", sort=False)[["observed", "predicted"]].sum().reset_index(names="route")
    yield Table(
        routes.rename(columns=str.capitalize), f"{name}: recaptures by route.", folded=len(routes) > 12
    )


def _recaptures(name: str, rows: pd.DataFrame) -> Iterator[Block]:
    panels = []
    for title, column, label in (
        ("By year of recapture", "year", "Year"),
        ("By time at liberty", "years_at_liberty", "Years at liberty"),
    ):
        totals = rows.groupby(column)[["observed", "predicted"]].sum()
        times = totals.index.to_numpy(float)
        panel = Panel(title, label, "Recaptures")
        panel.points(times, totals.observed, GREY, label="Observed")
        panel.line(times, totals.predicted, BLUE, label="Predicted")
        panels.append(panel)
    yield from figures(
        f"fit_{name}",
        [*panels, _with_trend("Residuals", "Years at liberty", rows.years_at_liberty, rows.residual)],
        f"Fit to {name}. A misfit soon after release suggests that tags had not mixed with the stock, "
        "and one long after that they are lost at another rate.",
        f"Observed and predicted recaptures in {name}, by year and by time at liberty, and the residuals.",
        columns=3,
    )
    groups = rows.groupby("group", sort=False)[["observed", "predicted"]].sum().reset_index(names="release")
    yield Table(
        groups.rename(columns=str.capitalize), f"{name}: recaptures by release.", folded=len(groups) > 12
    )
