"""The chapters of a growth curve fitted to tags."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtri

from instar.report import plots
from instar.report.blocks import (
    Block,
    Chapter,
    Figure,
    KeyFigure,
    KeyFigures,
    Paragraph,
    Table,
    Verdict,
    number,
)
from instar.report.csa import settings_table
from instar.results import Results


def estimates(results: Results, summary: dict[str, Any], file: str) -> list[Block]:
    """The verdict and the table of parameters, which a maturity ogive has too."""
    table = results.tables["parameters"][["group", "name", "estimate", "se", "lower", "upper"]]
    table.columns = ["Group", "Parameter", "Estimate", "SE", "Lower 95%", "Upper 95%"]
    return [
        *([Verdict("good", "The fit converged.")] if summary["converged"] else []),
        *(Verdict(**finding) for finding in summary["findings"]),
        Table(table, "Estimates, with standard errors from the Hessian."),
        Paragraph(f"The file inputs/{file} holds this curve as a section for a model file."),
    ]


def _curve(results: Results, summary: dict[str, Any]) -> Figure:
    tags, curves, per = results.tables["growth_tags"], results.tables["growth_curve"], summary["per"]
    groups = list(summary["estimates"])
    figure, panels = plots.panels(
        [group * (len(groups) > 1) for group in groups],
        xlabel=plots.with_unit("Size at release", summary["unit"]),
        ylabel=plots.with_unit(f"Increment in a {per}", summary["unit"]),
    )
    for axes, group in zip(panels, groups, strict=True):
        own, curve = tags[tags["group"] == group], curves[curves["group"] == group]
        # Dividing by a short time at liberty would magnify the error of measurement.
        adjusted = np.interp(own["release_size"], curve["size"], curve["estimate"])
        adjusted += (own["observed"] - own["predicted"]) / np.maximum(own["duration"], 1)
        axes.plot(own["release_size"], adjusted, ".", color=plots.GREY, alpha=0.5)
        plots.band(axes, curve["size"], curve["lower"], curve["upper"])
        axes.plot(curve["size"], curve["estimate"], color=plots.BLUE)
    caption = (
        f"The mean increment in one {per}, with its 95% interval. Each point is the curve plus an animal's "
        f"residual, which is taken per {per} if it was at liberty for longer."
    )
    return Figure(
        "growth_curve", figure, caption, "Increments against size at release, with the fitted curve."
    )


def _residuals(results: Results, summary: dict[str, Any]) -> Figure:
    tags = results.tables["growth_tags"]
    ordered = np.sort(tags["residual"])
    against = {
        plots.with_unit("By size at release", summary["unit"]): (tags["release_size"], tags["residual"]),
        f"By {summary['per']}s at liberty": (tags["duration"], tags["residual"]),
        "By normal quantile": (ndtri((np.arange(len(ordered)) + 0.5) / len(ordered)), ordered),
    }
    figure, panels = plots.panels(list(against), xlabel="", ylabel="Standardised residual")
    for position, (axes, (x, y)) in enumerate(zip(panels, against.values(), strict=True)):
        axes.plot(x, y, ".", color=plots.BLUE, alpha=0.5)
        axes.axline(
            (x.min(), x.min() * (position == 2)), slope=float(position == 2), color=plots.GREY, linewidth=1
        )
    caption = "Residuals should scatter evenly about zero, and follow the line in the last panel."
    return Figure(
        "growth_residuals", figure, caption, "Residuals against size, time at liberty and normal quantiles."
    )


def chapters(results: Results) -> Iterator[Chapter]:
    summary = results.summaries["growth"]
    figures = [
        KeyFigure("Curve", summary["curve"].replace("_", " ")),
        KeyFigure("Records", number(summary["records"])),
        KeyFigure("AIC", number(summary["aic"], 6), "Lower is better, for the same records"),
    ]
    blocks = [KeyFigures(figures), *estimates(results, summary, "growth.toml")]
    yield Chapter("Growth", [*blocks, _curve(results, summary), _residuals(results, summary)])
    yield Chapter("Settings", [settings_table(summary["settings"])])
