"""Strategies side by side: the scorecard, trade-offs, other scenarios and single areas."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from instar.report import plots
from instar.report.blocks import (
    Block,
    Figure,
    Heading,
    KeyFigure,
    KeyFigures,
    Paragraph,
    Table,
    Verdict,
    number,
    percent,
)
from instar.report.closed_loop.scorecard import (
    CARDS,
    headline_level,
    place,
    scorecard,
    scorecards,
    words,
    yardstick,
)
from instar.report.grid import Panel, figures
from instar.results import Results

_CATCH, _VARIATION = "Median catch", "Catch variation (AAV)"
_FEW_REPLICATES = 100
_MARKERS = "osD^v<>P"
_MEANINGS = {
    "Median TAC": "The average TAC over the same years, in a middling future.",
    "Median catch rate": "The average of the catch rates that were observed in those years, in the index's units.",
    "Share of years closed": "The share of managed years in which the advice was not to fish.",
    "Chance of overfishing": "The share of managed years in which fishing killed more than the true overfishing "
    "limit, or, with no such limit, more than the true target rate would have.",
    "Chance of being overfished": "The share of managed years in which the true biomass was below its limit.",
    "Median error in the limit": "The assessment's overfishing limit over the true one, less 1, in a middling year.",
    "Median absolute error in the limit": "The same, whatever its sign.",
}


def _of(quantity: str, summary: Mapping[str, Any]) -> str:
    basis = yardstick(quantity, summary)
    return f"that in {basis}" if basis.isdigit() else basis


def _headline(results: Results, *, every_scenario: bool = False) -> pd.DataFrame:
    rows = results.tables["performance"]
    rows = rows[rows["level"] == headline_level(rows)]
    return rows if every_scenario else rows[rows["scenario"] == rows["scenario"].iloc[0]]


def _listed(names: list[str]) -> str:
    *others, last = (f"'{name}'" for name in names)
    return f"{', '.join(others)} and {last}" if others else last


def _verdict(area: str, rows: pd.DataFrame, summary: Mapping[str, Any]) -> Verdict:
    goals = rows[rows["kind"] == "goal"]
    margin = goals["value"] - goals["measure"].map(lambda name: summary["goals"][name]["probability"])
    worst = margin.groupby(goals["strategy"], sort=False).min()
    meeting, where = worst.index[worst >= 0].tolist(), place(area).capitalize()
    deciding = goals.loc[margin.groupby(goals["strategy"], sort=False).idxmin()].set_index("strategy")
    close = worst.index[abs(worst) < 2 * deciding["mc_error"]].tolist()
    caution = f"For {_listed(close)}, meeting or missing is within Monte Carlo error." if close else ""
    if not meeting:
        nearest = deciding.loc[worst.idxmax()]
        wanted = percent(summary["goals"][nearest["measure"]]["probability"])
        who = (
            f"no strategy meets every goal. The nearest is '{worst.idxmax()}'"
            if len(worst) > 1
            else f"'{worst.idxmax()}' misses a goal"
        )
        chance = (
            f"'{nearest['measure']}' has a chance of {100 * nearest['value']:.0f}%, where {wanted} is wanted"
        )
        return Verdict("warning", f"{where}: {who}. {chance}.", caution)
    catches = rows[rows["measure"] == _CATCH].set_index("strategy")["value"][meeting]
    best = f"{number(catches.max())} {summary['units']['weight']} a year"
    if len(meeting) == 1:
        return Verdict("good", f"{where}: '{meeting[0]}' meets every goal, with a catch of {best}.", caution)
    return Verdict(
        "good",
        f"{where}: {_listed(meeting)} meet every goal. Of these, '{catches.idxmax()}' catches most: {best}.",
        caution,
    )


def overview(results: Results) -> Iterator[Block]:
    summary, rows = results.summaries["mse"], _headline(results)
    scenario, years = rows["scenario"].iloc[0], summary["catch_years"]
    if summary["assumed"]:
        yield Verdict("note", summary["assumed"])
    yield from (Verdict(**finding) for finding in summary.get("findings", ()))
    for note in summary["notes"]:
        yield Verdict("note", note)
    about = f" ({summary['scenarios'][scenario]})" if summary["scenarios"][scenario] else ""
    yield Paragraph(
        f"{summary['description']} Each strategy managed a simulated stock from {summary['first_year']} to "
        f"{summary['last_year']}, in {summary['replicates']:,} possible futures that were the same for all. "
        f"The verdicts and scorecards are for scenario {scenario}{about}.".strip()
    )
    for area, own in rows.groupby("area", sort=False):
        yield _verdict(str(area), own, summary)
    if summary["failed_replicates"] or summary["failed_refits"] > 0.01 * summary["refits"]:
        yield Verdict(
            "error",
            "Some replicates or assessments failed, which may bias these results.",
            "See 'What went wrong'.",
        )
    if summary["replicates"] < _FEW_REPLICATES:
        error = f"A chance near 50% is uncertain by about {100 / np.sqrt(summary['replicates'] + 4):.0f} points either way."
        yield Verdict(
            "note",
            f"There are only {summary['replicates']} replicates. {error}",
            "Run more with --replicates.",
        )
    yield KeyFigures(
        [
            KeyFigure(
                "Strategies", str(len(summary["strategies"])), f"scenarios: {len(summary['scenarios'])}"
            ),
            KeyFigure("Replicates", number(summary["replicates"]), "of each"),
            KeyFigure("Assessments", number(summary["refits"]), f"{summary['failed_refits']:,} failed"),
        ]
    )
    for area, own in rows.groupby("area", sort=False):
        for title, card in scorecards(own, summary).items():
            marks = ", and * marks a goal that is missed" * ("goal" in CARDS[title])
            yield Table(card, f"{title} in {place(str(area))}. ± is the Monte Carlo error{marks}.")
    described = [
        (
            name,
            text + (f" (tuned to {number(summary['tuned'][name], 4)})" if name in summary["tuned"] else ""),
        )
        for name, text in summary["strategies"].items()
    ]
    if any(text for _, text in described):
        yield Table(pd.DataFrame(described, columns=["Strategy", "What it does"]), "The strategies.")
    meanings = [
        (
            name,
            f"The chance that {words(goal['quantity'])} in {summary['judgement_year']} is above {percent(goal['share'])} "
            f"of {_of(goal['quantity'], summary)}. The goal is a chance of {percent(goal['probability'])} or more.",
        )
        for name, goal in summary["goals"].items()
    ]
    meanings += [
        (_CATCH, f"Average yearly landings over {years[0]} to {years[-1]}, in a middling future."),
        ("Lower 5% catch", "The same in a bad future: only one in twenty is worse."),
        (_VARIATION, "The average change in catch from one year to the next, as a share of the catch."),
        ("Chance of a cut", "The chance that the TAC is lowered at least once in those years."),
    ]
    measures = set(rows["measure"].str.replace(r" \(.*", "", regex=True))
    meanings += [(name, text) for name, text in _MEANINGS.items() if name in measures]
    yield Table(pd.DataFrame(meanings, columns=["Measure", "Meaning"]), "What the measures mean.")
    if summary.get("future"):
        yield Table(
            pd.DataFrame({"Assumption": summary["future"]}), "What a future like the past was taken to mean."
        )
    if "tuning" in results.tables:
        yield Table(
            results.tables["tuning"].rename(columns=str.capitalize),
            "The values tried in tuning.",
            folded=True,
        )


def _trade_off(rows: pd.DataFrame, measure: str, summary: Mapping[str, Any], number_: int) -> Figure:
    areas, strategies = list(dict.fromkeys(rows["area"])), list(dict.fromkeys(rows["strategy"]))
    goal, found = summary["goals"].get(measure), rows.set_index(["area", "strategy", "measure"])
    columns = min(max(100 // max(map(len, strategies)), 2), 6)
    figure, axes = plots.panels(
        [place(area).capitalize() for area in areas],
        xlabel=f"Median catch ({summary['units']['weight']} a year)",
        ylabel=f"Chance of '{plots.shorten(measure, 28)}' (%)" if goal else "Yearly change in catch (%)",
        height=3.0,
        legend_rows=1 + (len(strategies) - 1) // columns,
    )
    for area, panel in zip(areas, axes, strict=True):
        for index, strategy in enumerate(strategies):
            x, y = found.loc[(area, strategy, _CATCH)], found.loc[(area, strategy, measure)]
            look = {"color": plots.line_style(index)["color"], "marker": _MARKERS[index % len(_MARKERS)]}
            panel.errorbar(
                x["value"],
                100 * y["value"],
                100 * y["mc_error"],
                x["mc_error"],
                elinewidth=0.7,
                color=look["color"],
            )
            panel.plot(x["value"], 100 * y["value"], linestyle="", markersize=7, label=strategy, **look)
        if goal:
            panel.axhline(100 * goal["probability"], color=plots.GREY, linestyle="--", linewidth=0.8)
        panel.set_ylim(-3 if goal else 0, 103 if goal else None)
    plots.legend(figure, axes[0], columns)
    reading = (
        "Higher and further right is better; the dashed line is the goal."
        if goal
        else "Lower and further right is better."
    )
    caption = f"Catch against {f'the chance of {measure!r}' if goal else 'its yearly variation'}. {reading}"
    return Figure(
        f"trade_off_{number_}",
        figure,
        f"{caption} Bars are Monte Carlo errors.",
        f"A point for each strategy. {caption}",
    )


def trade_offs(results: Results) -> Iterator[Block]:
    summary, rows = results.summaries["mse"], _headline(results)
    if rows["strategy"].nunique() > 1:
        lowest = rows[rows["kind"] == "goal"].groupby("measure")["value"].min().sort_values()
        for number_, measure in enumerate([*lowest.index, _VARIATION], 1):
            always_met = number_ > 1 and lowest.get(measure, 0) == 1
            yield replace(_trade_off(rows, measure, summary, number_), folded=bool(always_met))


def robustness(results: Results) -> Iterator[Block]:
    summary, rows = results.summaries["mse"], _headline(results, every_scenario=True)
    scenarios = list(summary["scenarios"])[::-1]
    if len(scenarios) < 2:
        return
    yield Paragraph("Each scenario changes the true stock or its data. The strategies are not told.")
    for number_, (area, own) in enumerate(rows.groupby("area", sort=False), 1):
        panels, strategies = [], list(summary["strategies"])
        for measure in [*summary["goals"], _CATCH]:
            times, unit = (1, summary["units"]["weight"]) if measure == _CATCH else (100, "Chance (%)")
            panels.append(Panel(measure, unit, rows=scenarios))
            for index, strategy in enumerate(strategies):
                found = own[(own["measure"] == measure) & (own["strategy"] == strategy)]
                height = found["scenario"].map(scenarios.index) - 0.5 * (index / len(strategies) - 0.5) * (
                    len(strategies) > 1
                )
                colour, value, error = (
                    plots.line_style(index)["color"],
                    times * found["value"],
                    times * found["mc_error"],
                )
                panels[-1].points(value, height, colour, 6, label=strategy)
                gaps = np.full(len(found), np.nan)
                strokes = (
                    np.column_stack([value - error, value + error, gaps]),
                    np.column_stack([height, height, gaps]),
                )
                panels[-1].line(strokes[0].ravel(), strokes[1].ravel(), colour, width=0.8)
        caption = f"Performance in {place(str(area))} under each scenario, with Monte Carlo errors."
        yield from figures(
            f"scenarios_{number_}", panels, caption, caption, height=1.2 + 0.2 * len(scenarios)
        )
        for title, card in scorecards(own, summary).items():
            yield Table(card, f"{title} in {place(str(area))}, under each scenario.", folded=True)
    yield Table(
        pd.DataFrame(summary["scenarios"].items(), columns=["Scenario", "What differs"]), "The scenarios."
    )


def by_area(results: Results) -> Iterator[Block]:
    summary, rows = results.summaries["mse"], results.tables["performance"]
    labels = ("scenario", "area", "strategy")[len(summary["scenarios"]) == 1 :]
    for number_, (level, own) in enumerate(rows.groupby("level", sort=False)):
        yield Heading("The whole stock" if level == "all" else f"By {level}")
        first = own[(own["scenario"] == own["scenario"].iloc[0]) & (own["kind"] == "status")]
        areas = list(dict.fromkeys(first["area"]))[::-1]
        if len(areas) > 2:
            panels = []
            for quantity, found in first.groupby("measure", sort=False):
                panels.append(
                    Panel(
                        words(str(quantity)).capitalize(),
                        f"% of {yardstick(str(quantity), summary)}",
                        rows=areas,
                    )
                )
                for index, strategy in enumerate(summary["strategies"]):
                    each, colour = found[found["strategy"] == strategy], plots.line_style(index)["color"]
                    panels[-1].points(
                        100 * each["value"], each["area"].map(areas.index), colour, 6, label=strategy
                    )
            year, scenario = summary["judgement_year"], own["scenario"].iloc[0]
            caption = f"Where each {level} stands in {year}, in the median future of scenario {scenario}."
            yield from figures(f"areas_{number_}", panels, caption, caption, height=1.2 + 0.2 * len(areas))
        table = scorecard(own, summary, tuple(own["kind"].unique()), labels)
        yield Table(table, "Every measure. A cut is counted only for areas that have a TAC.", folded=True)
