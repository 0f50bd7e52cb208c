"""A fit's results as its chapters read them, and the ways in which they all split and label data."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from instar.report.fit.wording import in_words
from instar.report.grid import Panel
from instar.report.plots import BLUE, with_unit
from instar.results import Results

_LABELS = ("season", "area", "group", "fleet", "years", "unit")
_MOST_SEASON_PANELS = 4


class FitView:
    """The fit's summary and tables, with labels as text and years as numbers (NaN where there is none)."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.summary = results.summaries["fit"]
        self.size_unit = self.summary["units"].get("size")
        self.classes = "age" if self.summary.get("by_age") else "size"
        # Results saved before the fit named its managed quantity are judged by their spawning output.
        self.managed: str = self.summary.get("managed") or (self.summary.get("status") or {}).get(
            "quantity", ""
        )
        self._tables: dict[str, pd.DataFrame] = {}

    def table(self, name: str) -> pd.DataFrame:
        """The table, which is empty if the results lack it."""
        if name not in self._tables:
            table = self.results.tables.get(name, pd.DataFrame())
            tidied = {
                label: table[label].astype(object).fillna("").astype(str) if label in table else ""
                for label in _LABELS
            }
            if "year" in table:
                tidied["year"] = pd.to_numeric(table["year"], errors="coerce").astype(float)
            self._tables[name] = table.assign(**tidied)
        return self._tables[name]

    def measured(self, data: str) -> str:
        """Whether a composition is by "age" or by "size"."""
        table = self.table("compositions")
        of_ages = "type" in table and (table["type"][table["data"] == data] == "age_composition").any()
        return "age" if of_ages else "size"

    def axis(self, measured: str, opening: str = "") -> str:
        """The label of an axis of "age" or "size", such as "Mean size (mm)"."""
        return with_unit(
            f"{opening}{measured}".capitalize(), "years" if measured == "age" else self.size_unit
        )

    def series(self, quantity: str, area: str = "all") -> pd.DataFrame:
        """One quantity by year."""
        table = self.table("quantities")
        if table.empty:
            return table
        return table[(table.quantity == quantity) & (table.area == area) & table.year.notna()].sort_values(
            "year"
        )

    @cached_property
    def seasons(self) -> list[str]:
        """The seasons in the order of the year."""
        tables = [self.table(name) for name in ("catches", "observations", "compositions")]
        seen = [season for table in tables for season in table.season.unique()]
        names = [season for season in dict.fromkeys([*self.summary.get("seasons", ()), *seen]) if season]
        return (
            sorted(names, key=int)
            if all(map(str.isdecimal, names)) and "seasons" not in self.summary
            else names
        )

    def over_time(self, table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
        """The table with a column `time`, and the columns that split it into series.

        A few seasons each make a series of their own; many are spread evenly through the year.
        """
        if table.season.nunique() <= _MOST_SEASON_PANELS:
            return table.assign(time=table.year), ["area", "group", "season"]
        offsets = {season: index / len(self.seasons) for index, season in enumerate(self.seasons)}
        return table.assign(time=table.year + table.season.map(offsets).fillna(0.0)), ["area", "group"]


def split(table: pd.DataFrame, columns: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """The table's parts in order of first appearance, each named by those of `columns` that vary."""
    if table.empty:
        return
    if not (varying := [column for column in columns if table[column].nunique() > 1]):
        yield "", table
        return
    for values, part in table.groupby(varying, sort=False, observed=True):
        yield joined(*map(label, varying, values)), part


def label(column: str, value: object) -> str:
    """A season or an area that is only a number is said to be one."""
    text = str(value)
    return f"{column} {text}" if column in ("season", "area") and text.isdecimal() else text


def joined(*parts: str) -> str:
    return ", ".join(part for part in parts if part)


def trajectory(rows: pd.DataFrame, title: str, ylabel: str) -> Panel:
    """A quantity by year with its interval, which is cut off at three times the greatest estimate."""
    panel = Panel(title, "Year", ylabel)
    if (greatest := rows.estimate.max()) > 0:
        panel.ceiling = 3 * greatest
    panel.band(rows.year, rows.lower, rows.upper)
    panel.line(rows.year, rows.estimate)
    return panel


def residual_panel(title: str, xlabel: str, x: pd.Series, residuals: pd.Series) -> Panel:
    """Standardised residuals, with guides at 0 and ±2."""
    panel = Panel(title, xlabel, "Standardised residual")
    for height in (-2, 0, 2):
        panel.guide(height)
    if len(x) <= 150:
        panel.ranges(x, 0, residuals)
        panel.points(x, residuals, BLUE)
    else:
        panel.points(x, residuals, BLUE, 2, 0.5)
    return panel


def axis_label(rows: pd.DataFrame) -> str:
    """For the rows of one quantity."""
    name, unit = rows.quantity.iloc[0], rows.unit.iloc[0]
    proportions = {
        "depletion": "Share of the unfished level",
        "exploitation_rate": "Landings / exploitable biomass",
    }
    return proportions.get(name) or with_unit("Biomass" if "biomass" in name else in_words(name), unit)


def residual_spread(residuals: pd.Series) -> float:
    """The standard deviation of standardised residuals (SDNR); near 1 if the assumed errors are right."""
    known = residuals[np.isfinite(residuals)]
    return float(known.std())
