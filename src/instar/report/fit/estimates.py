"""Tables of the parameters and of the likelihood."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from instar.report.blocks import Block, Paragraph, Table, cell_text
from instar.report.fit.view import FitView, residual_spread
from instar.report.grid import Panel, figures
from instar.report.labels import key_in_words
from instar.report.plots import BLUE

_ESTIMATES = {
    "name": "Parameter",
    "estimate": "Estimate",
    "se": "SE",
    "lower": "Lower 95%",
    "upper": "Upper 95%",
}
_SETTINGS = {
    "name": "Parameter",
    "start": "Start",
    "lower_bound": "Lower bound",
    "upper_bound": "Upper bound",
    "phase": "Phase",
    "scale": "Scale",
    "gradient": "Gradient",
}
_STRONGEST = 10
_MOST_IN_ONE_TABLE = 40


def _shown(table: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    return table[list(columns)].rename(columns=columns)


def parameter_blocks(view: FitView) -> Iterator[Block]:
    table = view.table("parameters")
    if table.empty:
        return
    fixed, deviation = table.status == "fixed", table.kind == "deviation"
    if len(estimated := table[~fixed & ~deviation]):
        columns = _ESTIMATES | {"status": "Status", "prior": "Prior"}
        # Yearly fishing rates would bury the few parameters that a reader looks for.
        yearly = estimated.name.str.contains(r"\[\d{4}[],]") & (len(estimated) > _MOST_IN_ONE_TABLE)
        if not yearly.all():
            main = estimated[~yearly]
            yield Table(_shown(main, columns), "Estimated parameters.", folded=len(main) > 150)
        if yearly.any():
            yield Table(
                _shown(estimated[yearly], columns), "Parameters estimated for each year.", folded=True
            )
        yield Table(
            _shown(estimated, _SETTINGS),
            "Starting values, bounds and final gradients, by each parameter's key in the model file.",
            folded=True,
            verbatim=True,
        )
    if len(given := table[fixed & ~deviation]):
        caption = "Fixed parameters. Their uncertainty is in none of this report's intervals."
        yield Table(
            _shown(given, {"name": "Parameter", "estimate": "Value"}), caption, len(given) > 25, digits=5
        )
    if deviation.any():
        yield from _deviations(table[deviation])
        yield Table(_shown(table[deviation], _ESTIMATES | {"status": "Status"}), "Deviations.", folded=True)
    yield from _correlations(view)


def _deviations(table: pd.DataFrame) -> Iterator[Block]:
    """A panel for each series of deviations, whose names end in a year and perhaps an area or the like."""
    parts = table.name.str.extract(r"^(?P<family>[^[]*?)[\W_]*(?P<year>\d+)(?P<labels>, .*)?\]$")
    parts["family"] += parts.labels.fillna("")
    panels = []
    for family, rows in table.assign(year=parts.year.astype(float)).groupby(parts.family, sort=False):
        panel = Panel(key_in_words(str(family)), "Year" if rows.year.min() > 1000 else "Number", "Deviation")
        panel.guide(0)
        panel.ranges(rows.year, rows.lower, rows.upper)
        panel.points(rows.year, rows.estimate, BLUE)
        panels.append(panel)
    alt = "Each deviation as a dot, with a stroke for its interval, about a line at zero."
    yield from figures("deviations", panels, "Deviations, with their 95% intervals.", alt)


def _correlations(view: FitView) -> Iterator[Block]:
    covariance = view.results.arrays.get("covariance")
    if covariance is None or len(covariance) < 2:
        return
    names = covariance["parameter"].values
    first, second = np.triu_indices(len(names), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        se = np.sqrt(np.diag(covariance.values))
        correlation = covariance.values[first, second] / (se[first] * se[second])
    order = np.argsort(-abs(correlation))
    order = order[np.isfinite(correlation[order])][:_STRONGEST]
    if order.size:
        pairs = {
            "Parameter": names[first[order]],
            "With": names[second[order]],
            "Correlation": correlation[order],
        }
        caption = "The strongest correlations between estimates. Near ±1, the data cannot tell the two apart."
        yield Table(pd.DataFrame(pairs), caption, digits=3)


def likelihood_blocks(view: FitView) -> Iterator[Block]:
    table = view.table("likelihood")
    if table.empty:
        return
    spreads = {
        name: residual_spread(rows.residual)
        for data in map(view.table, ("observations", "compositions", "tags"))
        if len(data)
        for name, rows in data.groupby("data", sort=False, observed=True)
    }
    shown = table[["component", "kind", "observations", "weight", "value"]].rename(columns=str.capitalize)
    shown["SDNR"] = table.component.map(spreads).where(table.kind == "data").astype(float).round(2)
    objective = cell_text(view.summary["objective"], 7)
    yield Paragraph(
        f"The objective, a negative log-likelihood with priors and penalties, is {objective}. "
        "SDNR is the standard deviation of a data set's standardised residuals. Well above 1, the data are "
        "noisier than assumed or the model misses a pattern; well below 1, they could carry more weight."
    )
    yield Table(
        shown, "Components of the objective. Each observation's part is in the results folder's tables."
    )
