"""Which data there are in which years, and the catches."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from instar.report.blocks import Block, Table, Verdict
from instar.report.fit import reading
from instar.report.fit.view import FitView, joined
from instar.report.fit.wording import in_words
from instar.report.grid import Panel, figures
from instar.report.plots import BLUE, GREEN, GREY, ORANGE, VERMILION, with_unit

_ROWS_PER_FIGURE = 45


def blocks(view: FitView) -> Iterator[Block]:
    yield from _coverage(view)
    yield from _data_table(view)
    yield from reading.blocks(view)
    yield from _catches(view)


def _coverage(view: FitView) -> Iterator[Block]:
    catches = view.table("catches")
    if not catches.empty:
        catches = catches[(catches.dead > 0) | (catches.retained > 0)]
    rows = [
        (prefix + str(name), np.sort(part.year.dropna().unique()), colour, kind)
        for table, column, prefix, colour, kind in (
            (catches, "fleet", "Catch: ", GREY, "Catches"),
            (view.table("observations"), "data", "", BLUE, "Data series"),
            (view.table("compositions"), "data", "", GREEN, "Compositions"),
            (view.table("tags"), "data", "", ORANGE, "Tags"),
        )
        if "year" in table
        for name, part in table.groupby(column, sort=False, observed=True)
        if part.year.notna().any()
    ]
    first, last = view.summary["first_year"], view.summary["last_year"]
    for start in range(0, len(rows), _ROWS_PER_FIGURE):
        page = rows[start : start + _ROWS_PER_FIGURE][::-1]
        panel = Panel(xlabel="Year", rows=[name for name, *_ in page])
        panel.points([first, last], np.nan)
        for height, (_, years, colour, kind) in reversed(list(enumerate(page))):
            panel.points(years, height, colour, min(7, max(2.5, 420 / (last - first + 1))), label=kind)
        yield from figures(
            "data_coverage",
            [panel],
            "The years in which there are catches and data.",
            f"Dots mark the years of {len(page)} fleets and data sets, from {first} to {last}.",
            height=0.65 + 0.2 * len(page),
        )


def _data_table(view: FitView) -> Iterator[Block]:
    rows = []
    for name in ("observations", "compositions", "tags"):
        table = view.table(name)
        for data, part in table.groupby("data", sort=False, observed=True) if len(table) else ():
            years = part.year if "year" in part else pd.Series([np.nan])
            kind = "samples" if name == "compositions" else part["type"].iloc[0].replace("_", " ")
            count = part["sample"].nunique() if name == "compositions" else len(part)
            rows.append((data, kind, count, years.min(), years.max()))
    if rows:
        columns = ["Data set", "Kind", "Records", "First year", "Last year"]
        yield Table(pd.DataFrame(rows, columns=columns), "The data that were fitted.", folded=len(rows) > 15)


def _catches(view: FitView) -> Iterator[Block]:
    catches = view.table("catches")
    if catches.empty:
        return
    panels, columns = [], {}
    for (fleet, unit), part in catches.groupby(["fleet", "unit"], sort=False, observed=True):
        yearly = part.groupby("year")[["requested", "retained", "dead"]].sum(min_count=1)
        yearly["requested"] = yearly.requested.where(yearly.requested > 0)
        years = yearly.index.to_numpy()
        panel = Panel(str(fleet), "Year", with_unit("Catch", unit))
        panel.bars(years - 0.42, years + 0.42, yearly.retained, label="Retained in the model")
        if yearly.requested.notna().any():
            panel.points(years, yearly.requested, size=2.5, label="Catch given")
        if not np.allclose(yearly.dead, yearly.retained):
            panel.line(years, yearly.dead, VERMILION, width=1, label="All deaths from fishing")
        panels.append(panel)
        if yearly.retained.any():
            columns[with_unit(f"{in_words(str(fleet))}, retained", unit)] = yearly.retained
        if not np.allclose(yearly.dead, yearly.retained):
            columns[with_unit(f"{in_words(str(fleet))}, all deaths", unit)] = yearly.dead
    yield from figures(
        "catches",
        panels,
        "Catch by fleet, summed over seasons and areas.",
        "Bars of each fleet's yearly catch in the model.",
    )
    if columns:
        by_year = pd.DataFrame(columns).reset_index(names="Year")
        yield Table(by_year, "Catch by fleet and year, in the model.", folded=True)
    capped = catches[catches.capped.astype(bool)]
    if len(capped):
        fleets = joined(*capped.fleet.unique())
        yield Verdict(
            "warning",
            f"The limit on the exploitation rate held back {len(capped)} of the catches ({fleets}).",
            "The model's stock was too small to supply them in full.",
        )
        shown = capped[["fleet", "year", "season", "area", "requested", "retained", "rate", "unit"]]
        yield Table(shown.rename(columns=str.capitalize), "Catches that were held back.", folded=True)
