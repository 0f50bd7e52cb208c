"""The chapter on a sample from the posterior."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from instar.report.blocks import Block, Chapter, Heading, Paragraph, Table, Verdict
from instar.report.fit.view import FitView, axis_label, joined, split
from instar.report.fit.wording import in_words
from instar.report.grid import Panel, figures
from instar.report.labels import key_in_words
from instar.report.plots import BLUE, COLOURS, INK, VERMILION, with_unit
from instar.report.posterior_wording import mixing_sentence, status_sentence
from instar.results import Results

_MOST_TRACES, _TRACE_POINTS, _MOST_DENSITIES = 9, 250, 96
_SPREAD = {"median": "Median", "lower": "2.5%", "upper": "97.5%"}


def chapters(results: Results) -> Iterator[Chapter]:
    view, summary = FitView(results), results.summaries["sample"]
    blocks: list[Block] = [Verdict("good" if summary["converged"] else "error", mixing_sentence(summary))]
    blocks += [Paragraph(status_sentence(results)), *(Verdict(**finding) for finding in summary["findings"])]
    for part in (_series, _parameters, _traces, _predictive):
        blocks += part(view)
    yield Chapter("The posterior", blocks)


def _series(view: FitView) -> Iterator[Block]:
    table, panels = view.table("posterior_quantities"), []
    for (quantity, area), rows in table[table.year.notna()].groupby(["quantity", "area"], sort=False):
        if quantity == "landings":
            continue
        name = in_words(str(quantity))
        panel = Panel(name if area == "all" else joined(name, str(area)), "Year", axis_label(rows))
        panel.band(rows.year, rows.lower, rows.upper, label="95% credible interval")
        panel.line(rows.year, rows["median"], label="Posterior median")
        panel.line(rows.year, rows["mode"], VERMILION, "--", 1, label="Mode")
        panels.append((area != "all", panel))
    alt = "Posterior medians and intervals of each reported quantity by year, with the fit's mode."
    ordered = [panel for _, panel in sorted(panels, key=lambda pair: pair[0])]
    yield from figures(
        "posterior_series", ordered, "The stock over time under the posterior.", alt, columns=3
    )


def _draws(view: FitView) -> dict[str, np.ndarray]:
    values = view.results.arrays["posterior/value"]
    return dict(zip(map(str, values["parameter"].values), np.moveaxis(values.values, -1, 0), strict=True))


def _parameters(view: FitView) -> Iterator[Block]:
    yield Heading("Priors and posteriors")
    table, priors, draws = view.table("posterior_parameters"), view.table("prior_densities"), _draws(view)
    main, panels = table[table.kind == "parameter"], []
    for row in main.head(_MOST_DENSITIES).to_dict("records"):
        panel, prior = (
            Panel(key_in_words(row["name"]), "", "Density / peak"),
            priors[priors["name"] == row["name"]],
        )
        density, edges = np.histogram(draws[row["name"]], 24, density=True)
        panel.bars(edges[:-1], edges[1:], density / density.max(), label="Posterior")
        panel.ceiling = 1.5
        if len(prior):
            panel.line(prior.value, prior.density / density.max(), BLUE, label="Prior")
        panel.points(row["mode"], 0, VERMILION, 6, label="Mode")
        panels.append(panel)
    caption = "Posteriors, with their priors on the same scale. An improper prior has no line."
    if len(main) > _MOST_DENSITIES:
        caption += f" These are the first {_MOST_DENSITIES} of {len(main)} parameters."
    alt = "A histogram of each parameter's draws, with a line for its prior."
    yield from figures("prior_and_posterior", panels, caption, alt, columns=3, height=1.7, per_figure=18)
    columns = {"name": "Parameter", "mode": "Mode", **_SPREAD, "sd": "SD", "rhat": "R-hat"}
    shown = table.round({"ess_bulk": 0, "ess_tail": 0})
    columns |= {"ess_bulk": "Bulk ESS", "ess_tail": "Tail ESS"}
    caption = "The posterior of every estimated parameter. ESS is the effective sample size."
    yield Table(shown[list(columns)].rename(columns=columns), caption, folded=True)


def _traces(view: FitView) -> Iterator[Block]:
    yield Heading("Traces")
    table, draws, panels = view.table("posterior_parameters"), _draws(view), []
    for name in table.sort_values("ess_bulk", na_position="first")["name"].head(_MOST_TRACES):
        panel, count = Panel(key_in_words(name), "Draw", zero=False), draws[name].shape[1]
        shown = np.arange(0, count, max(count // _TRACE_POINTS, 1))
        for chain, values in enumerate(draws[name]):
            panel.line(
                shown, values[shown], COLOURS[chain % len(COLOURS)], width=0.5, label=f"Chain {chain + 1}"
            )
        panels.append(panel)
    caption = (
        "Traces of the parameters with the fewest effective draws. The chains should overlap, and not drift."
    )
    yield from figures("traces", panels, caption, "Each chain's draws in order.", height=1.7)


def _predictive(view: FitView) -> Iterator[Block]:
    checks = view.table("predictive_checks")
    if checks.empty:
        return
    yield Heading("Posterior predictive checks")
    shown = {"Data": checks.data, "Values": checks["values"], "Inside 95% range (%)": 100 * checks.inside_95}
    caption = "p is the chance that drawn data fit worse than the real data. Near 0 means misfit."
    yield Table(pd.DataFrame(shown | {"p": checks.p}), caption, digits=3)
    series, panels = view.table("predictive_series"), []
    observed = view.table("observations")
    units = dict(zip(observed.data, observed.unit, strict=True)) if len(observed) else {}
    for name, rows in split(series, ["data"]):
        by_size, unit = rows["size"].notna().all(), units.get(rows.data.iloc[0])
        timed, keys = (rows.assign(time=rows["size"]), ["area", "group"]) if by_size else view.over_time(rows)
        for title, part in split(timed, keys):
            label = with_unit("Size", view.size_unit) if by_size else "Year"
            panel = Panel(joined(name or rows.data.iloc[0], title), label, with_unit("Value", unit))
            panel.ranges(part.time, part.lower, part.upper, BLUE)
            panel.points(part.time, part.observed, INK, label="Observed")
            panels.append(panel)
    caption = "Observations, with the 95% range of data drawn from the posterior."
    yield from figures("predictive", panels, caption, "Each series against its predictive range.")
