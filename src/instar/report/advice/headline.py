"""What advice puts on the first page: the stock and its fishing against their targets, and the catch with its risk."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from instar.report import plots
from instar.report.advice.wording import (
    Summary,
    best_scenario,
    chance,
    risk_sentence,
    status_level,
    status_sentences,
    target_name,
    whole_stock,
)
from instar.report.blocks import (
    Block,
    Figure,
    KeyFigure,
    KeyFigures,
    Paragraph,
    Table,
    Verdict,
    number,
    percent,
)
from instar.report.fit import headline as fit
from instar.report.fit.view import FitView, label, trajectory
from instar.report.fit.wording import in_words, interval, known
from instar.report.grid import figures
from instar.report.plots import BLUE, GREEN, GREY, INK, ORANGE, VERMILION, with_unit

_YELLOW = "#F0E442"
_BEHIND_A_YEAR = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}


def status_blocks(view: FitView) -> Iterator[Block]:
    summary, points = view.results.summaries["project"], view.results.tables["reference_points"]
    verdict, *figures_behind = status_sentences(summary, points)
    level: Any = status_level(summary)
    trend = fit.trend(_biomass(view), summary["biomass"])
    areas = points[(points["point"] == "status") & (points["quantity"] == "biomass_over_target")]
    areas = areas[(areas["area"] != "all") & summary["target_found"]]
    if low := [label("area", area) for area in areas["area"][areas["estimate"] < summary["limit"]]]:
        verdict += (
            f" Below their own limits: {', '.join(low)}."
            if len(low) > 1
            else f" {in_words(low[0])} is below its own limit."
        )
        level = "warning" if level == "good" else level
    yield Verdict(level, verdict, " ".join([*figures_behind, *trend]))
    yield KeyFigures(list(_key_figures(summary, whole_stock(points))))
    if len(areas):
        yield _by_area(summary, points)
    else:  # Earlier releases judged only the areas that were zones.
        yield from fit.by_area(view, summary["biomass"])
    yield Paragraph(" ".join(_advice(summary)))


def _biomass(view: FitView) -> pd.DataFrame:
    """By year, up to that of its status, which may be the one after the last catch."""
    status, year = view.results.tables["status"], view.results.summaries["project"]["current_year"]
    past = status[(status["quantity"] == "biomass") & (status["year"] < year)]
    now = whole_stock(view.results.tables["reference_points"]).loc[[("status", "biomass")]].assign(year=year)
    return pd.concat([past, now], ignore_index=True)[["year", "estimate", "lower", "upper"]]


def _key_figures(summary: Summary, rows: pd.DataFrame) -> Iterator[KeyFigure]:
    def shown(point: str, quantity: str, unit: str = "") -> str:
        return f"{number(rows.at[(point, quantity), 'estimate'])} {unit}".strip()

    def limits(point: str, quantity: str, show: Any = number) -> str:
        return interval(rows.at[(point, quantity), "lower"], rows.at[(point, quantity), "upper"], show)

    name, unit, last = in_words(summary["biomass"]), summary["biomass_unit"], summary["last_year"]
    yield KeyFigure(
        f"{name}, {summary['current_year']}", shown("status", "biomass", unit), limits("status", "biomass")
    )
    if summary["target_found"]:
        levels = f"Target {shown('target', 'biomass', unit)}, limit {shown('limit', 'biomass', unit)}"
        yield KeyFigure(
            "Share of its target", percent(rows.at[("status", "biomass_over_target"), "estimate"]), levels
        )
    depletion = percent(rows.at[("status", "depletion"), "estimate"])
    yield KeyFigure("Share of its unfished level", depletion, limits("status", "depletion", percent))
    if not summary["target_found"]:
        exploitation = percent(rows.at[("status", "exploitation_rate"), "estimate"])
        yield KeyFigure(
            f"Exploitation rate, {last}", exploitation, limits("status", "exploitation_rate", percent)
        )
        return
    rates = f"Rate {shown('status', 'rate')}, target {shown('target', 'rate')}"
    yield KeyFigure(f"Fishing / its target, {last}", shown("status", "rate_over_target"), rates)
    if summary["tier"]:
        acceptable = (
            f"Acceptable catch {shown('overfishing_limit', 'acceptable_catch', summary['catch_unit'])}"
        )
        limit = shown("overfishing_limit", "catch", summary["catch_unit"])
        yield KeyFigure(f"Overfishing limit, {last + 1}", limit, acceptable)


def _by_area(summary: Summary, points: pd.DataFrame) -> Table:
    unit, shown = summary["biomass_unit"], []
    yearly = points[(points["season"] == "all") & (points["fleet"] == "all")]
    for area in yearly["area"][yearly["point"] == "status"].unique():
        value = yearly[yearly["area"] == area].set_index(["point", "quantity"])["estimate"]
        relative = value["status", "biomass_over_target"]
        shown.append(
            {
                "Area": "Whole stock" if area == "all" else in_words(label("area", area)),
                "Status": _standing(relative, summary["limit"]),
                with_unit("Biomass", unit): number(value["status", "biomass"]),
                with_unit("Target", unit): number(value["target", "biomass"]),
                with_unit("Limit", unit): number(value["limit", "biomass"]),
                "Share of target": percent(relative),
                "Share of unfished": percent(value["status", "depletion"]),
                "Exploitation rate": percent(value["status", "exploitation_rate"]),
                "Target exploitation": percent(value["target", "exploitation_rate"]),
            }
        )
    caption = (
        f"Status by area: {in_words(summary['biomass']).lower()} in {summary['current_year']} and fishing in "
        f"{summary['last_year']}. An area's target is its part of the whole stock's."
    )
    return Table(pd.DataFrame(shown), caption, name="status-by-area")


def _standing(relative: float, limit: float) -> str:
    if not known(relative):
        return "No target"
    return "Below limit" if relative < limit else "Below target" if relative < 1 else "Target met"


def _advice(summary: Summary) -> Iterator[str]:
    yield risk_sentence(summary)
    if not summary["target_found"]:
        return
    row, subject = best_scenario(summary), "Under it"
    if row is None:
        row = min(summary["decision_table"], key=lambda each: (each["p_below_limit"], -each["catch"]))
        subject = (
            f"The least risky for the stock is '{row['scenario']}', which lands {number(row['catch'])} "
            f"{summary['catch_unit']} a year. Under it"
        )
    yield (
        f"{subject}, the chance of being below the limit in any year to {summary['final_year']} is "
        f"{chance(row['p_below_limit'])}, that of overfishing is {chance(row['p_overfishing'])}, and that of ending "
        f"above the target is {chance(row['p_above_target'])}."
    )
    if summary["uncertainty"] == "mode":
        yield "These chances leave out the uncertainty of the estimates."
    yield "The chapter on advice compares all the scenarios."


def figure_blocks(view: FitView) -> Iterator[Block]:
    summary, rows = view.results.summaries["project"], _biomass(view)
    name, unit = in_words(summary["biomass"]), summary["biomass_unit"]
    panel = trajectory(rows, "", with_unit(name, unit))
    caption, alt = (
        f"{name}, with its 95% interval where there is one.",
        f"{name} by year, {fit.first_and_last(rows)}.",
    )
    if summary["target_found"]:
        levels = whole_stock(view.results.tables["reference_points"])["estimate"]
        for point, colour, dashes in (("target", GREEN, "--"), ("limit", VERMILION, ":")):
            level = levels[point, "biomass"]
            panel.line(
                rows["year"], level, colour, dashes, label=f"{point.capitalize()}, {number(level)} {unit}"
            )
            panel.ceiling = max(panel.ceiling, level)
            alt += f" The {point} is {number(level)}."
        caption += f" The target is {target_name(summary)}, and the limit is {summary['limit']:g} of it."
    yield from figures("status", [panel], caption, alt)
    kobe = list(_kobe(summary, view.results.tables["status"])) if summary["target_found"] else []
    yield from kobe or fit.phase_plot(view)


def _kobe(summary: Summary, status: pd.DataFrame) -> Iterator[Block]:
    biomass, rate = (status[status["quantity"] == f"{name}_over_target"] for name in ("biomass", "rate"))
    x, y, years = biomass["estimate"].to_numpy(), rate["estimate"].to_numpy(), biomass["year"].to_numpy()
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return
    figure, (axes,) = plots.panels(
        xlabel=f"{in_words(summary['biomass'])} / target", ylabel="Fishing rate / target", height=3.6
    )
    right, top = max(2.0, 1.08 * x.max()), max(2.0, 1.08 * y.max())
    for (left, bottom), colour in {
        (0, 0): _YELLOW,
        (1, 0): GREEN,
        (0, 1): VERMILION,
        (1, 1): ORANGE,
    }.items():
        across, ceiling = [left, right if left else 1], top if bottom else 1
        axes.fill_between(across, bottom, ceiling, color=colour, alpha=0.22, linewidth=0)
    axes.axvline(summary["limit"], color=GREY, linestyle="--", linewidth=1)
    axes.plot(x, y, color=INK, marker="o", linewidth=0.8, markersize=2.5, clip_on=False)
    axes.plot(biomass[["lower", "upper"]].iloc[-1], [y[-1]] * 2, color=BLUE)
    axes.plot([x[-1]] * 2, rate[["lower", "upper"]].iloc[-1], color=BLUE)
    axes.plot(x[-1], y[-1], "o", color=BLUE, markersize=7, clip_on=False)
    for at in {0, int(y.argmax()), len(x) - 1}:
        axes.annotate(
            str(years[at]),
            (x[at], y[at]),
            (6, 6),
            textcoords="offset points",
            color=BLUE,
            weight="bold",
            bbox=_BEHIND_A_YEAR,
        )
    axes.set(xlim=(0, right), ylim=(0, top))
    caption = (
        f"Phase (Kobe) plot: status by year against {target_name(summary)}. The dashed line is the limit, and "
        "the cross is the last year's 95% intervals. Past rates are those of their own year's gear."
    )
    alt = f"A path that ends at {number(x[-1])} of the target biomass and {number(y[-1])} of the target rate."
    yield Figure("kobe", figure, caption, alt)
