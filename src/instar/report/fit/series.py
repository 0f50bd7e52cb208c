"""Fits to data with one number in each record: indices, catches, effort, proportions."""

from collections.abc import Iterator

import pandas as pd

from instar.report.blocks import Block, Heading, number
from instar.report.fit.view import FitView, joined, residual_panel, residual_spread, split
from instar.report.fit.wording import in_words, known
from instar.report.grid import Panel, figures
from instar.report.plots import BLUE, with_unit


def blocks(view: FitView) -> Iterator[Block]:
    table = view.table("observations")
    if table.empty:
        return
    for kind, of_kind in table.groupby("type", sort=False, observed=True):
        if table["type"].nunique() > 1:
            yield Heading(in_words(str(kind)))
        for name, rows in of_kind.groupby("data", sort=False, observed=True):
            yield from _data_set(view, str(name), in_words(str(kind)), rows)


def _data_set(view: FitView, name: str, kind: str, rows: pd.DataFrame) -> Iterator[Block]:
    if rows["size"].nunique() > 1 and rows["size"].nunique() >= rows.year.nunique():
        rows, keys, xlabel = rows.assign(x=rows["size"]), ["area", "group"], view.axis("size")
    elif rows.year.notna().all():
        rows, keys = view.over_time(rows)
        rows, xlabel = rows.assign(x=rows.time), "Year"
    else:
        rows, keys, xlabel = rows.assign(x=rows.row), ["area", "group"], "Row of the table"
    panels = []
    for title, unsorted in split(rows, keys):
        part = unsorted.sort_values("x")
        fit = Panel(joined(name, title), xlabel, with_unit(kind, part.unit.iloc[0]))
        if (greatest := max(part.observed.max(), part.predicted.max())) > 0:
            fit.ceiling = 2 * greatest
        fit.ranges(part.x, part.lower, part.upper)
        fit.points(part.x, part.observed, size=3.5 if len(part) <= 80 else 2, label="Observed")
        if part.x.is_unique:
            fit.line(part.x, part.predicted, label="Predicted")
        else:
            fit.points(part.x, part.predicted, BLUE, 3, label="Predicted")
        panels += [fit, residual_panel("Residuals", xlabel, part.x, part.residual)]
    caption = f"Fit to {name}. Grey strokes are the 95% range of the observation error."
    if known(spread := residual_spread(rows.residual)):
        caption += f" The residuals' standard deviation is {number(spread)}."
    alt = f"{len(rows)} observations of {name} with the model's predictions, and beside them the residuals."
    yield from figures(f"fit_{name}", panels, caption, alt, columns=2, per_figure=10)
