"""The chapters of an equilibrium length method."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from instar.data_poor.length_settings import METHODS
from instar.report import plots
from instar.report.blocks import Block, Chapter, Figure, KeyFigure, KeyFigures, Table, Verdict, number
from instar.report.csa import settings_table
from instar.results import Results

_NAMES = {
    "z": "Total mortality Z (per year)",
    "f": "Fishing mortality F (per year)",
    "f_over_z": "F/Z",
    "mean_length": "Mean length",
    "mean_f": "Catch-weighted mean F (per year)",
    "recruits": "Number reaching the first class",
    "mean_biomass": "Mean biomass",
    "linf": "L∞",
    "k": "K",
    "natural_mortality": "M",
    "terminal_exploitation": "F/Z in the last class",
}


def chapters(results: Results) -> Iterator[Chapter]:
    summary, classes = results.summaries["lengths"], results.tables["lengths_classes"]
    blocks: list[Block] = [KeyFigures([_key_figure(summary, name) for name in _NAMES if name in summary])]
    blocks += [Verdict(**finding) for finding in summary["findings"]]
    if "x" in classes:
        blocks.append(_regression(summary, classes))
    if summary["method"] == "cohort":
        blocks += _cohort(summary, classes)
    blocks.append(_distribution(summary, classes))
    blocks.append(Table(classes.rename(columns=_words), "Results by length class", folded=True))
    yield Chapter(METHODS[summary["method"]], blocks)

    table = results.tables["lengths_sensitivities"]
    shown = table.assign(input=table["input"].map(_words)).rename(columns=_words)
    caption = "One input changed at a time, on the same classes. A dash means that some then lie beyond L∞."
    yield Chapter("Sensitivity to assumed inputs", [Table(shown, caption, digits=3)])
    yield Chapter("Settings", [settings_table(summary["settings"])])


def _words(name: str) -> str:
    return _NAMES.get(name, name.replace("_", " ").capitalize())


def _key_figure(summary: dict[str, Any], name: str) -> KeyFigure:
    detail = ""
    if summary.get(f"{name}_lower") is not None:
        detail = (
            f"95% interval {number(summary[f'{name}_lower'])} to "
            f"{number(summary[f'{name}_upper'])} ({summary['intervals']})"
        )
    unit = {"mean_length": summary["unit"], "recruits": summary["count_unit"]}.get(name)
    return KeyFigure(plots.with_unit(_NAMES[name], unit), number(summary[name]), detail)


def _regression(summary: dict[str, Any], classes: pd.DataFrame) -> Figure:
    method = summary["method"]
    age = "Relative age (years)" if summary["settings"]["t0"] is None else "Age (years)"
    xlabel, ylabel = (
        ("ln(L∞ − length)", "ln(number at or above)") if method == "cumulative" else (age, "ln(number / Δt)")
    )
    figure, (axes,) = plots.panels(xlabel=xlabel, ylabel=ylabel, height=3.4, legend_rows=1)
    points = classes.dropna(subset=["x", "y"])
    if method == "seasonal":  # Each sample has its own level, which would hide the common slope.
        level = points["fitted"] - summary["slope"] * points["x"]
        shift = level - level.mean()
        points = points.assign(y=points["y"] - shift, fitted=points["fitted"] - shift)
    used, unused, suggested = (
        points[points["used"]].sort_values("x"),
        points[~points["used"]],
        points[points["suggested"]],
    )
    if len(suggested):
        axes.axvspan(
            suggested["x"].min(), suggested["x"].max(), color=plots.PALE, alpha=0.6, label="Suggested range"
        )
    axes.plot(
        unused["x"], unused["y"], "o", color=plots.GREY, fillstyle="none", markersize=5, label="Not used"
    )
    axes.plot(used["x"], used["y"], "o", color=plots.INK, markersize=5, label="Used")
    axes.plot(used["x"], used["fitted"], color=plots.BLUE, label=f"Z = {number(summary['z'])}")
    if method != "seasonal":
        for row in points.iloc[:: 1 + len(points) // 20].itertuples():
            axes.annotate(
                f"{row.length_lower:g}",
                (row.x, row.y),
                (0, 6),
                textcoords="offset points",
                ha="center",
                size=7.5,
            )
    axes.margins(y=0.1)
    plots.legend(figure, axes)
    first, last = summary["classes"]
    extra = "Samples are shifted to a common level." if method == "seasonal" else "Labels are lower edges."
    caption = f"The regression uses the classes with lower edges from {first:g} to {last:g}. {extra}"
    return Figure(
        "lengths-catch-curve", figure, caption, f"A catch curve whose slope gives Z = {number(summary['z'])}."
    )


def _distribution(summary: dict[str, Any], classes: pd.DataFrame) -> Figure:
    pooled = classes.groupby("length_lower").agg({"length_upper": "first", "count": "sum"})
    lower = pooled.index.to_numpy()
    upper = pooled["length_upper"].fillna(lower[-1] + np.diff(lower, prepend=0)[-1]).to_numpy()
    figure, (axes,) = plots.panels(
        xlabel=plots.with_unit("Length", summary["unit"]),
        ylabel=plots.with_unit("Number", summary["count_unit"]),
        legend_rows=1,
    )
    axes.stairs(pooled["count"], [*lower, upper[-1]], fill=True, color=plots.SKY)
    marks = {"Full selection": summary.get("full_size"), "50% selection": summary.get("l50")}
    marks |= {"Mean length": summary.get("mean_length"), "L∞": summary["settings"]["linf"]}
    for (label, length), dashes in zip(marks.items(), ("--", "--", "-", ":"), strict=True):
        if length is not None:
            axes.axvline(
                length, color=plots.INK, linestyle=dashes, linewidth=1.2, label=f"{label} ({length:.4g})"
            )
    plots.legend(figure, axes)
    plus = " The last class is a plus group." if pooled["length_upper"].isna().any() else ""
    alt = f"A histogram of lengths from {lower[0]:g} to {upper[-1]:g}."
    return Figure("lengths-distribution", figure, f"The length distribution.{plus}", alt)


def _cohort(summary: dict[str, Any], classes: pd.DataFrame) -> Iterator[Figure]:
    xlabel, lower = plots.with_unit("Lower edge of the class", summary["unit"]), classes["length_lower"]
    figure, (axes,) = plots.panels(xlabel=xlabel, ylabel="Mortality (per year)", legend_rows=1)
    if "f_lower" in classes:
        plots.band(axes, lower, classes["f_lower"], classes["f_upper"], label="95% interval")
    axes.plot(lower, classes["f"], "o-", label="F")
    axes.axhline(
        summary["settings"]["natural_mortality"], color=plots.GREY, linestyle="--", label="M (assumed)"
    )
    axes.set_ylim(bottom=0)
    plots.legend(figure, axes)
    caption = "F by class. That of the last class is assumed, and those just below it depend on it."
    yield Figure("lengths-fishing-mortality", figure, caption, "Fishing mortality against length.")

    figure, (axes,) = plots.panels(
        xlabel=xlabel, ylabel=plots.with_unit("Number", summary["count_unit"]), legend_rows=1
    )
    axes.plot(lower, classes["numbers"], "o-", label="Reaching the class")
    axes.plot(lower, classes["count"], "s--", label="Caught in it")
    plots.log_scale(axes)
    plots.legend(figure, axes)
    yield Figure(
        "lengths-numbers",
        figure,
        "Numbers a year, on a logarithmic scale.",
        "Survivors and catch against length.",
    )
