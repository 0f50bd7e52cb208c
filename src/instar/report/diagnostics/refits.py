"""Diagnostics that fit the model again."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from instar.diagnostics.changes import BASE
from instar.diagnostics.profiles import RISE_95
from instar.report.blocks import CHANGES, Block, Table
from instar.report.diagnostics.residuals import headed
from instar.report.fit.view import FitView, axis_label, joined, split
from instar.report.fit.wording import in_words
from instar.report.grid import Panel, figures
from instar.report.labels import key_in_words
from instar.report.plots import BLUE, COLOURS, DASHES, GREY, INK, ORANGE, VERMILION

_YEARS_BEFORE_PEELS = 15
_SECTIONS = {
    "fit": "Fit",
    "objective": "Objective",
    "sdnr": "SDNR",
    "parameter": "Parameter",
    "quantity": "Stock",
}
_JITTER_COLOURS = {"same": BLUE, "worse": ORANGE, "better": VERMILION, "failed": GREY}


def _look(index: int) -> tuple[str, str]:
    """The colour and dashes of a line; black is kept for the base."""
    colours = COLOURS[:-1]
    return colours[index % len(colours)], DASHES[index // len(colours) % len(DASHES)]


def overlaid(table: pd.DataFrame, found: dict[str, Any]) -> list[Panel]:
    """The whole stock's series, with a line for each `run`. The first run is the base."""
    table, panels = table[table.area == "all"], []
    judged = dict.fromkeys([found.get("managed", found["quantity"]), found["quantity"]])
    for quantity in (*judged, "depletion", "recruitment", "exploitation_rate"):
        if (rows := table[table.quantity == quantity]).empty:
            continue
        panel = Panel(in_words(quantity), "Year", axis_label(rows))
        panel.ceiling = 1.5 * rows.estimate[rows.converged | ~rows.converged.any()].max() or np.inf
        for index, (run, part) in enumerate(rows.groupby("run", sort=False)):
            label = str(run) if part.converged.all() else f"{run} (not converged)"
            colour, dashes = _look(index - 1) if index else (INK, "-")
            panel.line(part.year, part.estimate, colour, dashes, 1.1 if index else 1.8, label)
            panel.points(part.year.iloc[-1], part.estimate.iloc[-1], colour, 4)
            if not index:
                panel.band(part.year, part.lower, part.upper, GREY)
        panels.append(panel)
    return panels


def _rho_table(table: pd.DataFrame, heading: str, caption: str) -> Table:
    columns = {"quantity": "Quantity", **({"area": "Area"} if table.area.nunique() > 1 else {})}
    columns |= {"rho": heading, "peels": "Runs", "outside": "Outside the 95% interval"}
    return Table(headed(table.assign(quantity=table.quantity.map(in_words)), **columns), caption, digits=3)


def retrospective(view: FitView, found: dict[str, Any]) -> Iterator[Block]:
    table = view.table("retrospective")
    table = table[table.year >= table.last_year.min() - _YEARS_BEFORE_PEELS]
    panels = overlaid(table.assign(run="to " + table.last_year.astype(str)), found)
    caption = (
        "The assessment as it would have been in earlier years. The band is the full fit's 95% interval."
    )
    yield from figures("retrospective", panels, caption, "One line for each peel, ending in a dot.")
    caption = (
        "The mean relative difference between a peel's last year and the full fit's estimate for that year."
    )
    yield _rho_table(view.table("retrospective_rho"), "Mohn's rho", caption)


def prospective(view: FitView, found: dict[str, Any]) -> Iterator[Block]:
    table = view.table("prospective")
    panels = overlaid(table.assign(run="data from " + table.first_year.astype(str)), found)
    caption = "Fits without the earliest observations. Catches are kept."
    yield from figures("prospective", panels, caption, "One line for each first year of data.")
    yield _rho_table(
        view.table("prospective_rho"), "Mean relative change", "Changes in the model's last year."
    )


def hindcast(view: FitView, found: dict[str, Any]) -> Iterator[Block]:
    columns = {"data": "Data", "predictions": "Predictions", "mean_error": "Mean error"}
    shown = headed(
        view.table("hindcast_skill"), **columns, mean_naive_error="That of 'no change'", mase="MASE"
    )
    yield Table(shown, "Skill a year ahead. A MASE below 1 beats repeating the latest observation.", digits=3)
    panels = []
    for name, rows in view.table("hindcast").groupby("data", sort=False):
        timed, keys = view.over_time(rows)
        for title, part in split(timed, keys):
            panel = Panel(joined(str(name), title), "Year", in_words(part.measure.iloc[0]), zero=False)
            panel.ranges(part.time, part.observed, part.predicted, BLUE)
            panel.points(part.time, part.naive, ORANGE, 4, label="No change")
            panel.points(part.time, part.predicted, BLUE, 5, label="Predicted a year ahead")
            panel.points(part.time, part.observed, INK, 5, label="Observed")
            panels.append(panel)
    caption = "Observations, and their predictions by fits that had not seen them."
    yield from figures("hindcast", panels, caption, "Observed and predicted values in the last years.")


def jitter(view: FitView, found: dict[str, Any]) -> Iterator[Block]:
    table, headline = view.table("jitter"), view.summary.get("managed", "")
    if headline not in table:
        headline = view.summary["status"]["quantity"]
    panels = [
        Panel("Objective, less that of the fit", "Start"),
        Panel(f"Final {in_words(headline).lower()}", "Start"),
    ]
    panels[0].guide(0)
    panels[0].guide(1)
    for outcome, rows in table.groupby("outcome", sort=False):
        for panel, column in zip(panels, ("objective_change", headline), strict=True):
            panel.points(
                rows.start, rows[column], _JITTER_COLOURS[str(outcome)], 5, label=in_words(str(outcome))
            )
    yield from figures("jitter", panels, "Where each jittered start ended.", "One point for each start.")
    if found["better"]:
        shown = headed(
            view.table("jitter_best"), name="Parameter", estimate="The fit", better="The best start"
        )
        yield Table(shown, "The better estimates that were found.", folded=True)


def profiles(view: FitView, found: dict[str, Any]) -> Iterator[Block]:
    table, panels = view.table("profiles"), []
    components = list(dict.fromkeys(zip(table.kind, table.component, strict=True)))[1:]
    for name, rows in table.groupby("profile", sort=False):
        panel, good = Panel("", key_in_words(str(name)), "Rise in the objective"), rows[rows.converged]
        panel.ceiling = max(2 * np.nan_to_num(good.rise[good.kind == "total"].max()), 4)
        panel.guide(RISE_95)
        for index, (kind, component) in enumerate(components):
            part = good[(good.kind == kind) & (good.component == component)]
            if part.rise.max() > 0.01:
                panel.line(part.value, part.rise, *_look(index), 1.1, key_in_words(component))
        total = good[good.kind == "total"]
        panel.line(total.value, total.rise, INK, width=2.2, label="Total")
        panel.points(total.value, total.rise)
        if len(failed := rows[~rows.converged]):
            panel.points(failed.value.unique(), 0, VERMILION, 6, label="Not converged")
        panels.append(panel)
    caption = "Each component rises from its own least value. The dashed line marks the total's 95% limits."
    alt = "The objective and its components against the profiled value."
    yield from figures("profiles", panels, caption, alt, columns=min(len(panels), 2), height=3, per_figure=6)


def _side_by_side(table: pd.DataFrame, caption: str, folded: bool = False) -> Table:
    runs = table.run.where(table.converged, table.run + " (not converged)")
    wide = table.assign(run=runs).pivot_table("value", ["section", "name"], "run", "first", sort=False)
    wide = wide.loc[
        sorted(wide.index, key=lambda row: list(_SECTIONS).index(row[0])), list(dict.fromkeys(runs))
    ]
    wide.index = pd.MultiIndex.from_tuples([(_SECTIONS[section], name) for section, name in wide.index])
    return Table(wide.rename_axis(["", " "]).reset_index(allow_duplicates=True), caption, folded, digits=6)


def changes_table(changes: dict[str, dict[str, Any]]) -> Table:
    rows = [
        (name, "; ".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in own.items()))
        for name, own in changes.items()
    ]
    return Table(
        pd.DataFrame(rows, columns=["Run", "Changes"]),
        f"How each run differs from the {BASE}.",
        verbatim=True,
        name=f"{CHANGES}-by-run",
    )


def sensitivities(view: FitView, found: dict[str, Any]) -> Iterator[Block]:
    yield changes_table(found["changes"])
    panels = overlaid(view.table("sensitivity_series"), found)
    caption = "The stock under each sensitivity. The band is the base's 95% interval."
    yield from figures("sensitivities", panels, caption, "One line for each run.")
    caption = "The runs side by side. Objectives compare only between runs with the same data and weights."
    yield _side_by_side(view.table("sensitivities"), caption)


def reweighting(view: FitView, found: dict[str, Any]) -> Iterator[Block]:
    shown = headed(
        view.table("reweighting"), round="Round", data="Data", weight="Weight", multiplier="Multiplier"
    )
    yield Table(shown, "Each round's weights, and the further multipliers that its fit asks for.", digits=3)
    yield _side_by_side(view.table("reweighted"), "The fit before and after reweighting.", folded=True)


def bootstrap(view: FitView, found: dict[str, Any]) -> Iterator[Block]:
    table, panels = view.table("bootstrap"), []
    for quantity in (found["quantity"], "depletion", "recruitment"):
        rows = table[(table.quantity == quantity) & (table.area == "all")]
        panel = Panel(in_words(quantity), "Year", axis_label(rows))
        panel.band(rows.year, rows.lower, rows.upper, label="95% of the bootstrap fits")
        panel.line(rows.year, rows["median"], label="Their median")
        panel.line(rows.year, rows.estimate, INK, "--", 1, "The fit")
        panels.append(panel)
    caption = "Fits to data drawn from the fitted model. A median that strays from the fit shows bias."
    yield from figures("bootstrap", panels, caption, "Bootstrap intervals by year, with the fit.")
    columns = {
        "name": "Parameter",
        "estimate": "Estimate",
        "mean": "Bootstrap mean",
        "se": "SE",
        "sd": "Bootstrap SD",
    }
    shown = headed(view.table("bootstrap_parameters"), **columns, lower="2.5%", upper="97.5%")
    yield Table(shown, "Parameters under the bootstrap.", folded=True)
