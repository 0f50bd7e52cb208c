"""Runs beside the base case: their stocks, status, decision tables and estimates."""

from collections.abc import Iterator, Mapping

import pandas as pd

from instar.report.advice.wording import chance
from instar.report.blocks import Block, Chapter, Table, Verdict, number
from instar.report.fit.wording import known
from instar.results import Results

_MEASURES = {
    "biomass": "Biomass",
    "target_biomass": "Target",
    "limit_biomass": "Limit",
    "biomass_over_target": "Biomass / target",
    "rate_over_target": "Fishing / target",
    "exploitation_rate": "Exploitation rate",
    "catch_at_target_rate": "Catch at target rate",
    "overfishing_limit": "Overfishing limit",
    "acceptable_catch": "Acceptable catch",
}
_DECISIONS = {
    "catch": "The median yearly catch",
    "final_over_target": "The median biomass at the end, over the run's own target,",
    "p_below_limit": "The chance of passing the limit",
    "p_overfishing": "The chance of overfishing",
    "p_above_target": "The chance of ending above the target",
}


def estimated(rows: pd.DataFrame) -> list[str]:
    pairs = zip(rows["estimate"], rows["se"], strict=True)
    return [
        number(each, 4) + (f" ± {number(se, 2)}" if known(se) and se > 1e-6 * abs(each) else "")
        for each, se in pairs
    ]


def beside(columns: pd.Series, names: object, cells: object, heading: str = "") -> pd.DataFrame:
    """A table with a column for each distinct value of `columns`, and a row for each of `names`."""
    long = columns.to_frame("column").assign(name=names, cell=cells)  # type: ignore[arg-type]
    wide = long.pivot_table("cell", "name", "column", "first", sort=False).reindex(columns=columns.unique())
    return wide.rename_axis(index=heading, columns=None).reset_index(allow_duplicates=True)


def _names(rows: pd.DataFrame) -> pd.Series:
    return rows["run"].where(rows["converged"].astype(bool), rows["run"] + " (not converged)")


def status_table(status: pd.DataFrame, area: str = "all") -> pd.DataFrame:
    rows = status[status["area"] == area]
    cells = [number(each) for each in rows["estimate"]]
    for position, row in enumerate(rows.itertuples()):
        if row.measure == "biomass_over_target" and known(row.lower):
            cells[position] += f" ({number(row.lower)} to {number(row.upper)})"
    return beside(rows["measure"].map(_MEASURES), _names(rows), cells, "Run")


def advice_blocks(tables: Mapping[str, pd.DataFrame]) -> Iterator[Block]:
    """The status and the decision tables of runs, or of fits that are compared."""
    if "run_status" not in tables:
        return
    status, decisions = tables["run_status"], tables["run_decisions"]
    kinds = status[["biomass", "unit", "year"]].drop_duplicates().to_numpy()
    what = " or ".join(f"{name.replace('_', ' ')} ({unit}) in {year}" for name, unit, year in kinds)
    catch_unit = " or ".join(status["catch_unit"].unique())
    sampled = status.loc[status["uncertainty"] == "posterior", "run"].unique()
    source = f" Those of {', '.join(sampled)} are from the posterior." if len(sampled) else ""
    for area in dict.fromkeys(["all", *status["area"]]):
        caption = (
            f"The status of {'the whole stock' if area == 'all' else area} in each run, against the run's own target, "
            f"with a 95% interval. Biomass is {what}, and catches are in {catch_unit}.{source}"
        )
        yield Table(status_table(status, area), caption)
    for column, words in _DECISIONS.items():
        if decisions[column].notna().any():
            cells = decisions[column].map(chance if column.startswith("p_") else number)
            unit = f" ({catch_unit})" * (column == "catch")
            caption = f"{words}{unit} under each scenario, in each run."
            table = beside(_names(decisions), decisions["scenario"], cells, "Scenario")
            yield Table(table, caption, folded=column == "catch")


def chapters(results: Results) -> Iterator[Chapter]:
    yield Chapter("Sensitivities", list(_blocks(results)))


def _blocks(results: Results) -> Iterator[Block]:
    from instar.report.diagnostics.refits import changes_table, overlaid
    from instar.report.grid import figures

    summary, tables = results.summaries["runs"], results.tables
    yield from (Verdict(**finding) for finding in summary["findings"])
    yield changes_table(summary["changes"])
    caption = "The stock in each run. The band is the base case's 95% interval."
    yield from figures("runs", overlaid(tables["run_series"], summary), caption, "One line for each run.")
    yield from advice_blocks(tables)
    rows = tables["run_likelihood"]
    names = rows["component"] + " (" + rows["kind"] + ")"
    caption = "The objective by component. Runs compare only where their data and weights are the same."
    yield Table(beside(rows["run"], names, rows["value"].round(2), "Component"), caption, digits=7)
    rows = tables["run_parameters"]
    rows = rows[(rows["kind"] == "parameter") & rows["name"].isin(rows["name"][rows["status"] != "fixed"])]
    table = beside(rows["run"], rows["name"], estimated(rows), "Parameter")
    yield Table(table, "The parameters in each run, ± their standard errors.", folded=True)
