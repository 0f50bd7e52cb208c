"""The chapters that set several fits side by side."""

from collections.abc import Iterator

import pandas as pd

from instar.report.advice import projections
from instar.report.advice.wording import Summary, chance, comparison_sentences, model_rows
from instar.report.blocks import Block, Chapter, Paragraph, Table, Verdict
from instar.report.fit.view import axis_label
from instar.report.fit.wording import in_words
from instar.report.grid import Panel, figures
from instar.report.plots import line_style, with_unit
from instar.report.runs import advice_blocks, beside, estimated
from instar.results import Results

_MOST_BANDS = 4
_WEIGHTS = {"equal": "equally", "aic": "by AIC", "stacking": "by stacking", "given": "as you gave"}


def chapters(results: Results) -> Iterator[Chapter]:
    summary, tables = results.summaries["compare"], results.tables
    labels = [row["model"] for row in summary["models"]]
    yield Chapter("Comparison", list(_verdict(summary)))
    yield Chapter("The stock over time", list(_series(tables["quantities"], labels)))
    yield Chapter("Status and advice in each fit", list(advice_blocks(tables)))
    yield Chapter("Estimates", list(_estimates(tables, labels)))
    yield Chapter("Likelihood and prediction", list(_likelihood(tables, labels)))
    if summary["ensemble"]:
        yield Chapter("Advice from the ensemble", list(_ensemble(summary["ensemble"], tables)))


def _verdict(summary: Summary) -> Iterator[Block]:
    yield from (Verdict("note", sentence) for sentence in comparison_sentences(summary))
    yield from (Verdict(**finding) for finding in summary["findings"])
    header, rows = model_rows(summary)
    caption = (
        "The fits. AIC counts effective parameters: one that is held by a prior or a deviation's density "
        "counts as less than 1. It compares only fits to the same data."
    )
    caption += " CV is the negative log-likelihood of the years left out." * bool(summary["folds"])
    yield Table(pd.DataFrame(rows, columns=header), caption, digits=7)


def _series(quantities: pd.DataFrame, labels: list[str]) -> Iterator[Block]:
    whole = quantities[(quantities["area"] == "all") & quantities["year"].notna()].fillna({"unit": ""})
    panels = []
    for (name, _), rows in whole.groupby(["quantity", "unit"], sort=False):
        panel = Panel(in_words(str(name)), "Year", axis_label(rows), ceiling=3 * rows["estimate"].max())
        for label, part in rows.groupby("model", sort=False):
            style = line_style(labels.index(str(label)))
            if len(labels) <= _MOST_BANDS and part["lower"].notna().all():
                panel.band(part["year"], part["lower"], part["upper"], style["color"])
            panel.line(part["year"], part["estimate"], style["color"], style["linestyle"], label=str(label))
        panels.append(panel)
    caption = "The whole stock in each fit" + (", with 95% intervals." if len(labels) <= _MOST_BANDS else ".")
    alt = f"Lines by year for {len(labels)} fits, of {', '.join(panel.title.lower() for panel in panels)}."
    yield from figures("compared", panels, caption, alt, columns=2, per_figure=10)
    last = whole.groupby("model")["year"].max().min()
    rows = whole[whole["year"] == last]
    names = [
        with_unit(in_words(name), unit) for name, unit in zip(rows["quantity"], rows["unit"], strict=True)
    ]
    yield Table(_beside(rows, names, estimated(rows), labels), f"Estimates for {last} ± standard errors.")


def _beside(rows: pd.DataFrame, names: object, cells: object, labels: list[str]) -> pd.DataFrame:
    """A column for each fit."""
    return beside(rows["model"], names, cells).reindex(columns=["", *labels])


def _estimates(tables: dict[str, pd.DataFrame], labels: list[str]) -> Iterator[Block]:
    parameters = tables["parameters"]
    fixed = (
        parameters[parameters["status"] == "fixed"].groupby(["name", "estimate"])["model"].transform("size")
    )
    for kind, rows in parameters.drop(fixed.index[fixed == len(labels)]).groupby("kind", sort=False):
        caption = f"{in_words(str(kind))}s ± standard errors. Values fixed alike in all are left out."
        yield Table(_beside(rows, rows["name"], estimated(rows), labels), caption, folded=kind == "deviation")
    if (points := tables.get("reference_points")) is not None:
        rows = points[(points[["area", "season", "fleet"]] == "all").all(axis=1)]
        names = rows["point"].map(in_words) + ": " + rows["quantity"].str.replace("_", " ")
        caption = "Reference points of the fits that have them, each under its own advice settings."
        yield Table(_beside(rows, names, estimated(rows), labels), caption, folded=True)


def _likelihood(tables: dict[str, pd.DataFrame], labels: list[str]) -> Iterator[Block]:
    rows = tables["likelihood"]
    names = rows["component"] + " (" + rows["kind"] + ")"
    caption = "The objective by component. Lower is better, where the data and their weights are the same."
    yield Table(_beside(rows, names, rows["value"].round(2), labels), caption, digits=7)
    if (folds := tables.get("cross_validation")) is not None:
        rows = folds.groupby(["model", "data"], sort=False)["score"].sum().reset_index()
        caption = "The negative log-likelihood of observations when they were left out, by data set."
        yield Table(_beside(rows, rows["data"], rows["score"].round(2), labels), caption, digits=7)
        yield Table(folds.rename(columns=in_words), "Cross-validation by block.", folded=True, digits=6)


def _ensemble(summary: Summary, tables: dict[str, pd.DataFrame]) -> Iterator[Block]:
    yield Paragraph(
        f"Each fit is projected under the same scenarios against its own target, and the "
        f"{summary['draws']} draws of each ({summary['uncertainty']}) are weighted "
        f"{_WEIGHTS[summary['weights']]}."
    )
    yield from (Verdict(**finding) for finding in summary["findings"])
    yield from projections.decision_blocks(summary, tables)
    rows = tables["decision_table_by_model"]
    labels = list(dict.fromkeys(rows["model"]))
    for column, words in (
        ("p_below_limit", "passing the limit"),
        ("p_above_target", "ending above the target"),
    ):
        yield Table(
            _beside(rows, rows["scenario"], rows[column].map(chance), labels),
            f"The chance of {words}, in each fit.",
        )
    yield from projections.blocks(summary, tables)
