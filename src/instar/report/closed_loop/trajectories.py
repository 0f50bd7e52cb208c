"""The stock and the catch over time."""

from collections.abc import Iterator

import pandas as pd

from instar.report import plots
from instar.report.blocks import Block, Heading, Paragraph
from instar.report.closed_loop.scorecard import headline_level, place, words, yardstick
from instar.report.grid import Panel, figures
from instar.report.plots import with_unit
from instar.results import Results

_YEARS_BEFORE = 25


def _fan(rows: pd.DataFrame, title: str, unit: str, times: float) -> Panel:
    panel = Panel(title, "Year", unit)
    panel.band(rows["year"], times * rows["lower"], times * rows["upper"], label="9 futures in 10")
    for run in (name for name in rows.columns if name.startswith("run_")):
        panel.line(rows["year"], times * rows[run], plots.ORANGE, width=0.6, label="Single futures")
    panel.line(rows["year"], times * rows["median"], width=2.0, label="Median")
    return panel


def _of_the_fishery(rows: pd.DataFrame, where: str, unit: str) -> Iterator[Panel]:
    """Landings, the TAC and each catch rate, as far as an area has them."""
    titles = {
        "landings": ("landings", with_unit("Landings", unit)),
        "tac": ("TAC", with_unit("TAC", unit)),
        "tac_in_numbers": ("TAC", "TAC (animals)"),
    }
    for quantity, own in rows.groupby("quantity", sort=False):
        name, _, index = str(quantity).partition("[")
        if name == "catch_rate":
            yield _fan(own.dropna(subset="median"), f"{where}: {index[:-1]}", "Catch rate", 1)
        elif name in titles:
            yield _fan(own, f"{where}: {titles[name][0]}", titles[name][1], 1)


def over_time(results: Results) -> Iterator[Block]:
    summary, rows = results.summaries["mse"], results.tables["trajectories"]
    scenario, goals = rows["scenario"].iloc[0], summary["goals"]
    rows = rows[(rows["scenario"] == scenario) & (rows["year"] >= summary["first_year"] - _YEARS_BEFORE)]
    headline = rows[rows["level"] == headline_level(results.tables["performance"])]
    yield Paragraph(f"These are for scenario {scenario}. Management begins in {summary['first_year']}.")
    panels = []
    for area, own in headline[headline["year"] >= summary["first_year"] - 1].groupby("area", sort=False):
        for name, goal in goals.items():
            panels.append(Panel(f"{place(str(area)).capitalize()}: {name}", "Year", "Chance (%)"))
            panels[-1].guide(100 * goal["probability"])
            for index, strategy in enumerate(summary["strategies"]):
                found, style = (
                    own[(own["quantity"] == name) & (own["strategy"] == strategy)],
                    plots.line_style(index),
                )
                panels[-1].line(
                    found["year"], 100 * found["median"], style["color"], style["linestyle"], label=strategy
                )
    caption = "The chance of meeting each goal, year by year. The level line is the chance that is wanted."
    yield from figures("goals", panels, caption, caption, columns=min(len(goals), 3))
    quantities = list(dict.fromkeys(goal["quantity"] for goal in goals.values()))
    finer = rows[~rows["level"].isin(["all", headline["level"].iloc[0]])]
    finer = finer[finer["level"] == finer["level"].iloc[0]] if len(finer) else finer
    for number, strategy in enumerate(dict.fromkeys(rows["strategy"]), 1):
        yield Heading(f"Strategy {strategy}")
        for name, part in (("trajectories", headline), ("trajectories_by_area", finer)):
            panels = []
            for area, own in part[part["strategy"] == strategy].groupby("area", sort=False):
                where = place(str(area)).capitalize()
                for quantity in quantities:
                    unit = f"% of {yardstick(quantity, summary)}"
                    panels.append(
                        _fan(own[own["quantity"] == quantity], f"{where}: {words(quantity)}", unit, 100)
                    )
                    for goal in goals.values():
                        if goal["quantity"] == quantity:
                            panels[-1].guide(100 * goal["share"])
                panels += _of_the_fishery(own, where, summary["units"]["weight"])
            detail = ", area by area" if part is finer else ""
            caption = f"The true stock and its fishery under {strategy}{detail}. Dashed lines are the goals."
            columns = 2 if len(panels) in (2, 4) else 3
            yield from figures(
                f"{name}_{number}",
                panels,
                caption,
                caption,
                per_figure=18,
                columns=columns,
                folded=part is finer,
            )
