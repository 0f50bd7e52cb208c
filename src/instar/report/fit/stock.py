"""Biomass, recruitment and exploitation by year, for the whole stock and by area."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from instar.report.blocks import Block, Heading, Table
from instar.report.fit.view import FitView, axis_label, label, trajectory
from instar.report.fit.wording import in_words
from instar.report.grid import Panel, figures
from instar.report.labels import key_in_words
from instar.report.plots import INK, with_unit

_INTERVALS = "Shading is the 95% interval, where there is one, cut off at three times the highest estimate."
_FIRST = (
    "spawning_biomass",
    "egg_production",
    "depletion",
    "recruitment",
    "exploitation_rate",
    "exploitable_biomass",
    "landings",
)


def blocks(view: FitView) -> Iterator[Block]:
    table = view.table("quantities")
    if table.empty:
        return
    yearly = table[table.year.notna()].sort_values("year", kind="stable")
    names = list(table.quantity[table.year.notna()].unique())
    names.sort(key=lambda name: _FIRST.index(name) if name in _FIRST else len(_FIRST))
    whole = yearly[yearly.area == "all"]
    panels = [
        _panel(rows, _title(view, name)) for name in names if len(rows := whole[whole.quantity == name])
    ]
    alt = f"Lines by year of {', '.join(panel.title.lower() for panel in panels)}."
    yield from figures(
        "stock", panels, f"The whole stock. {_INTERVALS}", alt, columns=min(2, len(panels)), per_figure=10
    )
    yield from _size_structure(view)
    if len(constant := table[table.year.isna()]):
        shown = constant.assign(quantity=constant.quantity.map(key_in_words))
        shown = shown[["quantity", "area", "estimate", "se", "lower", "upper", "unit"]]
        header = ["Quantity", "Area", "Estimate", "SE", "Lower 95%", "Upper 95%", "Unit"]
        yield Table(shown.set_axis(header, axis=1), "Quantities that do not change by year.")
    if len(whole):
        wide = whole.pivot_table(
            index="year", columns="quantity", values="estimate", sort=False, observed=True
        )
        units = dict(zip(whole.quantity, whole.unit, strict=True))
        wide = wide[[name for name in names if name in wide]].rename(
            columns=lambda name: with_unit(_title(view, name), units[name])
        )
        yield Table(
            wide.sort_index().reset_index(names="Year"), "Estimates for the whole stock by year.", folded=True
        )
    by_area = yearly[yearly.area != "all"]
    if len(by_area):
        yield Heading("By area")
    for name, rows in by_area.groupby("quantity", sort=False, observed=True):
        panels = [_panel(part, label("area", area)) for area, part in rows.groupby("area", sort=False)]
        words = _title(view, str(name))
        alt = f"{words} by year, in a panel for each of {len(panels)} areas."
        yield from figures(f"{name}_by_area", panels, f"{words} by area. {_INTERVALS}", alt, height=1.9)


def _title(view: FitView, quantity: str) -> str:
    """Depletion is that of the spawners, which need not be the managed biomass."""
    spawners = (view.summary.get("status") or {}).get("quantity")
    return f"{in_words(spawners)} / unfished" if quantity == "depletion" and spawners else in_words(quantity)


def _panel(rows: pd.DataFrame, title: str) -> Panel:
    panel = trajectory(rows, title, axis_label(rows))
    if rows.quantity.iloc[0] == "depletion":
        panel.guide(1)
    return panel


def _size_structure(view: FitView) -> Iterator[Block]:
    numbers = view.results.arrays.get("numbers")
    if numbers is None or not numbers.size:
        return
    totals = numbers.transpose("year", "area", "category", "size").values.sum(axis=1)
    sizes, years = numbers["size"].values, numbers["year"].values
    midpoints = view.results.arrays.get("midpoint")  # Only where the sexes have their own classes.
    numeric = sizes.dtype.kind in "fiu" or midpoints is not None
    x = sizes if numeric else np.arange(1, len(sizes) + 1)
    panels = []
    for index, category in enumerate(numbers["category"].values):
        x = x if midpoints is None else midpoints.values[index]
        panel = Panel(str(category), view.axis(view.classes) if numeric else "Class", "Numbers")
        panel.line(x, totals[0, index], INK, "--", label=str(years[0]))
        panel.line(x, totals[-1, index], label=str(years[-1]))
        panels.append(panel)
    yield from figures(
        f"numbers_at_{view.classes}",
        panels,
        "Numbers in each class in the first and last years, summed over areas.",
        f"Numbers by {view.classes} in {years[0]} and {years[-1]}, in a panel for each category.",
    )
