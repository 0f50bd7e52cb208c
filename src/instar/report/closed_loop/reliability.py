"""The errors of the assessments, and what failed."""

from collections.abc import Iterator

import pandas as pd

from instar.report import plots
from instar.report.blocks import Block, Paragraph, Table, Verdict
from instar.report.closed_loop.scorecard import place, with_error, words
from instar.report.grid import Panel, figures
from instar.results import Results

_MOST_EVENTS = 200


def estimation(results: Results) -> Iterator[Block]:
    if "estimation" not in results.tables:
        return
    summary, rows = results.summaries["mse"], results.tables["estimation"]
    rows = rows[rows["scenario"] == rows["scenario"].iloc[0]]
    yield Paragraph(
        f"Errors are 100 × (estimate − truth) / truth, in scenario {rows['scenario'].iloc[0]}. Lines are medians, "
        "and bands hold 9 replicates in 10. Above zero, the assessment is too hopeful."
    )
    for number, (strategy, own) in enumerate(rows.groupby("strategy", sort=False), 1):
        latest, full = [], []
        for (quantity, area), found in own.groupby(["quantity", "area"], sort=False):
            title = f"{place(str(area)).capitalize()}: {words(str(quantity))}"
            latest.append(Panel(title, "Last year of data", "Error (%)"))
            full.append(Panel(title, "Year", "Error (%)"))
            for scale, colour in (("absolute", plots.BLUE), ("relative", plots.VERMILION)):
                each = found[found["assessment_year"].isna() & (found["scale"] == scale)]
                label = "The amount" if scale == "absolute" else f"As a share of {summary['reference_year']}"
                latest[-1].band(each["year"], 100 * each["lower"], 100 * each["upper"], colour)
                latest[-1].line(each["year"], 100 * each["median"], colour, label=label)
            for index, (year, each) in enumerate(
                found[found["scale"] == "absolute"].groupby("assessment_year")
            ):
                colour = plots.line_style(index)["color"]
                full[-1].band(each["year"], 100 * each["lower"], 100 * each["upper"], colour)
                full[-1].line(each["year"], 100 * each["median"], colour, label=f"Data to {year:.0f}")
            latest[-1].guide(0)
            full[-1].guide(0)
        caption = f"Strategy {strategy}: the error of each year's assessment, in its latest year."
        yield from figures(f"latest_error_{number}", latest, caption, caption, folded=number > 1)
        caption = f"Strategy {strategy}: the errors of some assessments, in all their years."
        yield from figures(f"error_{number}", full, caption, caption, folded=True)
    if "coverage" in results.tables:
        table = results.tables["coverage"]
        held = [with_error("goal", *pair) for pair in zip(table["coverage"], table["mc_error"], strict=True)]
        caption = "How often an assessment's 90% interval held the true relative exploitable biomass."
        table = table[["scenario", "strategy", "area"]].assign(held=held).rename(columns=str.capitalize)
        yield Table(table, caption, folded=True)


def events(results: Results) -> Iterator[Block]:
    summary = results.summaries["mse"]
    if summary["rejected_pasts"]:
        yield Paragraph(
            f"{summary['rejected_pasts']:,} random pasts were drawn again, because they could not both "
            "reach the stated depletion and supply the known catches."
        )
    if "events" not in results.tables:
        yield Verdict("good", "No assessment or replicate failed, and every catch could be taken.")
        return
    rows = results.tables["events"]
    counts = rows.groupby(["scenario", "strategy", "event", "fallback"], sort=False)["replicate"].agg(
        ["size", "nunique"]
    )
    counts = counts.reset_index().rename(columns={"size": "times", "nunique": "replicates"})
    yield Table(counts.rename(columns=str.capitalize), "What failed, and what was done instead.")
    caption = (
        "Each event."
        if len(rows) <= _MOST_EVENTS
        else f"The first {_MOST_EVENTS} events; events.csv has them all."
    )
    yield Table(pd.DataFrame(rows.head(_MOST_EVENTS)).rename(columns=str.capitalize), caption, folded=True)
