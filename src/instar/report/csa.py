"""The chapters of a catch-survey analysis."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from instar.report import plots
from instar.report.blocks import (
    Block,
    Chapter,
    Figure,
    KeyFigure,
    KeyFigures,
    Paragraph,
    Table,
    Verdict,
    number,
)
from instar.results import Results

_INPUTS = {
    "natural_mortality": "M, all stages",
    "recruit_catchability": "Recruit catchability φ",
    "pre_recruit_mortality": "M, pre-recruits only",
    "moult_probability": "Moult probability m",
    "theta": "θ, held fixed",
}


def chapters(results: Results) -> Iterator[Chapter]:
    summary, tables = results.summaries["csa"], results.tables
    yield Chapter("Catch-survey analysis", list(_overview(summary)))
    if summary["converged"]:
        yield Chapter("Abundance and harvest", list(_stock(summary, tables["quantities"])))
    yield Chapter(
        "Fit to the survey", list(_fit(summary, tables["csa_indices"], tables["csa_residual_tests"]))
    )
    if "csa_moulting" in tables:
        yield Chapter("Moult probability", [_moulting(summary, tables["csa_moulting"])])
    if "csa_sensitivities" in tables:
        yield Chapter(
            "Sensitivity to assumed inputs", list(_sensitivities(summary, tables["csa_sensitivities"]))
        )
    if "csa_monte_carlo" in tables:
        yield Chapter("Simulation test", list(_monte_carlo(tables)))
    yield Chapter("Settings", [settings_table(summary["settings"])])


def settings_table(settings: dict[str, Any]) -> Table:
    """The options as the command line names them."""
    rows = [
        (
            f"--{name.replace('_', '-')}",
            " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value),
        )
        for name, value in settings.items()
        if value is not None and value is not False and value != {}
    ]
    return Table(pd.DataFrame(rows, columns=["Option", "Value"]), "These are assumed, not estimated.")


def _words(name: str) -> str:
    return name.replace("_recruits", "-recruits").replace("_", " ").capitalize()


def _overview(summary: dict[str, Any]) -> Iterator[Block]:
    yield Paragraph(
        f"{summary['stages']} stages, {summary['first_year']} to {summary['last_year']}, fitted "
        "by least squares "
        "on the logarithms of the survey indices, with observation error only."
    )
    if summary["converged"]:
        yield Verdict("good", "The fit converged.")
        figures = [
            KeyFigure(
                plots.with_unit(f"{_words(name)} abundance, {summary['last_year']}", summary["unit"]),
                number(final["estimate"]),
                f"95% interval {number(final['lower'])} to {number(final['upper'])}",
            )
            for name, final in summary["final"].items()
        ]
        names = {"q": "Catchability q", "theta": "Relative catchability of pre-recruits θ"}
        figures += [
            KeyFigure(label, number(summary[name]), f"standard error {number(summary[f'{name}_se'], 2)}")
            for name, label in names.items()
            if summary[name] is not None
        ]
        detail = f"sum of squares {number(summary['ssq'], 4)} on {summary['df']} df"
        yield KeyFigures([*figures, KeyFigure("Residual sd", number(summary["residual_sd"]), detail)])
    yield from (Verdict(**finding) for finding in summary["findings"])


def _stock(summary: dict[str, Any], quantities: pd.DataFrame) -> Iterator[Block]:
    series = dict(list(quantities.groupby("quantity")))
    numbers = plots.with_unit("Numbers", summary["unit"] or "in the unit of the catch")
    intervals = f"Bands are 95% intervals ({summary['intervals']})."
    three = summary["stages"] == 3

    def draw(names: list[str], ylabel: str) -> Any:
        figure, panels = plots.panels(
            [_words(name) for name in names], xlabel="Year", ylabel=ylabel, height=2.7
        )
        for name, axes in zip(names, panels, strict=True):
            rows = series[name]
            plots.band(axes, rows["year"], rows["lower"], rows["upper"])
            axes.plot(rows["year"], rows["estimate"])
            axes.set_ylim(bottom=0)
            plots.whole_years(axes, 5)
        return figure

    last = "mature" if three else "legal"
    yield Figure(
        "csa-abundance",
        draw(list(summary["final"]), numbers),
        f"Abundance at the time of the survey. {intervals} The last year's {last} abundance uses the "
        f"{'pre-recruit' if three else 'recruit'} index unsmoothed.",
        f"Abundance by year, ending at {number(summary['final']['legal']['estimate'])} of legal size.",
    )
    yield Figure(
        "csa-harvest",
        draw([f"{name}_harvest_rate" for name in summary["final"]] + ["fishing_mortality"], "Rate per year"),
        "The catch as a share h of those alive when it is taken, and F = −ln(1 − h) of legal "
        f"animals. {intervals}",
        "Harvest rates and fishing mortality by year.",
    )
    if three:
        figure, (axes,) = plots.panels(xlabel="Year", ylabel=numbers, legend_rows=1)
        for name, label, dashes in (
            ("pre_recruits", "All pre-recruits", "-"),
            ("non_moulting_pre_recruits", "Left from the year before", "--"),
        ):
            axes.plot(series[name]["year"], series[name]["estimate"], dashes, label=label)
        axes.set_ylim(bottom=0)
        plots.whole_years(axes)
        plots.legend(figure, axes)
        caption = (
            "Pre-recruits that did not moult are part of next year's, so the dashed line should be the lower."
        )
        yield Figure("csa-non-moulting", figure, caption, "All pre-recruits and unmoulted ones, by year.")
    wide = quantities.pivot(index="year", columns="quantity", values="estimate")[
        quantities["quantity"].unique()
    ]
    yield Table(wide.reset_index().rename(columns=_words), "Estimates by year", folded=True, digits=3)


def _fit(summary: dict[str, Any], indices: pd.DataFrame, tests: pd.DataFrame) -> Iterator[Block]:
    stages = {_words(str(name)): rows for name, rows in indices.groupby("stage", sort=False)}
    figure, panels = plots.panels(list(stages), xlabel="Year", ylabel="Survey index", legend_rows=1)
    for rows, axes in zip(stages.values(), panels, strict=True):
        axes.plot(rows["year"], rows["observed"], "o", color=plots.INK, label="Observed", clip_on=False)
        axes.plot(rows["year"], rows["fitted"], label="Fitted")
        axes.set_ylim(bottom=0)
        plots.whole_years(axes, 4)
    plots.legend(figure, panels[0])
    yield Figure(
        "csa-indices",
        figure,
        "Observed and fitted indices.",
        "Survey indices of each stage with the fitted line.",
    )

    figure, panels = plots.panels(list(stages), xlabel="Year", ylabel="ln(observed / fitted)")
    limit = 1.1 * max(indices["residual"].abs().max(), 0.01)
    for rows, axes in zip(stages.values(), panels, strict=True):
        axes.axhline(0, color=plots.GREY, linewidth=0.8)
        axes.vlines(rows["year"], 0, rows["residual"], linewidth=2)
        axes.set_ylim(-limit, limit)
        plots.whole_years(axes, 4)
    caption = f"Residuals, with the offset of {summary['settings']['offset']:g} added to both indices."
    yield Figure("csa-residuals", figure, caption, "Residuals of each stage by year, about zero.")
    if len(tests):
        shown = tests.assign(
            test=tests["test"].map(_words),
            stages=tests["stages"].map(_words),
            probability=tests["probability"].round(3),
        )
        caption = (
            "Tests of the weighted residuals, leaving out zero indices. A lagged correlation "
            "pairs the first stage "
            "with the second a year later; fitting tends to make it negative. Normality is by Shapiro-Wilk."
        )
        yield Table(shown.rename(columns=_words), caption, digits=3)


def _moulting(summary: dict[str, Any], tags: pd.DataFrame) -> Figure:
    moulting = summary["moulting"]
    figure, (axes,) = plots.panels(
        xlabel=plots.with_unit("Length at release", moulting["unit"]),
        ylabel="Share that moulted",
        legend_rows=1,
    )
    groups = tags.groupby(np.arange(len(tags)) * min(12, len(tags) // 5) // len(tags)).mean()
    axes.axvspan(*summary["settings"]["pre_recruit_sizes"], color=plots.PALE, label="Pre-recruits")
    axes.plot(groups["length"], groups["moulted"], "o", color=plots.INK, label="Tags, in equal groups")
    curve = tags.drop_duplicates("length")
    axes.plot(curve["length"], curve["fitted"], color=plots.BLUE, label="Logistic curve")
    axes.set_ylim(-0.03, 1.03)
    plots.legend(figure, axes)
    caption = (
        f"From {moulting['tags']} tags, pre-recruits moult with probability "
        f"{number(summary['moult_probability'])} "
        f"(standard error {number(moulting['se'], 2)}). The analysis then treats that as known."
    )
    return Figure(
        "csa-moulting", figure, caption, "The share of tagged animals that moulted, against length."
    )


def _sensitivities(summary: dict[str, Any], table: pd.DataFrame) -> Iterator[Block]:
    outputs = {
        "q": "q",
        "theta": "θ",
        "final_legal": f"Legal abundance, {summary['last_year']}",
        "ssq_increase": "Increase in the sum of squares",
    }
    if summary["stages"] == 2:
        del outputs["theta"]
    figure, panels = plots.panels(
        list(outputs.values()),
        xlabel="Input, as a multiple of the value used",
        ylabel="Estimate",
        legend_rows=2,
    )
    for index, (name, rows) in enumerate(table[table["converged"]].groupby("input", sort=False)):
        for output, axes in zip(outputs, panels, strict=True):
            marks: dict[str, Any] = {
                "marker": "os^xd"[index],
                "fillstyle": "none",
                "markersize": 5,
                "linewidth": 1,
            }
            axes.plot(
                rows["multiplier"], rows[output], label=_INPUTS[str(name)], **marks, **plots.line_style(index)
            )
    plots.legend(figure, panels[0], columns=3)
    caption = (
        "Refits with one input changed. Where the sum of squares does not rise, the data cannot "
        "tell the values apart."
    )
    yield Figure(
        "csa-sensitivities", figure, caption, "Estimates against each assumed input, from half to 1.5 times."
    )
    shown = table.assign(input=table["input"].map(_INPUTS), ssq_increase=table["ssq_increase"].round(4))
    yield Table(
        shown.rename(columns=lambda name: outputs.get(name, _words(name))),
        "Every refit",
        folded=True,
        digits=3,
    )


def _monte_carlo(tables: dict[str, pd.DataFrame]) -> Iterator[Block]:
    yield Paragraph(
        "Simulated data: each fit is taken as true, given lognormal observation and process "
        "errors of mean 1, and "
        "refitted. Bias and CV of legal abundance are about that fit, averaged over years."
    )
    names = {
        "stages": "Stages",
        "observation_sd": "Observation sd",
        "correlation": "Correlation",
        "process_sd": "Process sd",
        "converged": "Converged",
        "q_bias": "Bias of q",
        "q_sd": "Sd of q",
        "legal_bias_percent": "Legal bias %",
        "legal_absolute_bias_percent": "Absolute bias %",
        "legal_cv_percent": "CV %",
    }
    table = tables["csa_monte_carlo"]
    shown = table.reindex(columns=list(names)).rename(columns=names)
    yield Table(shown, f"{table['replicates'].iloc[0]:,} replicates of each scenario", digits=2)
    scenarios = list(
        tables["csa_monte_carlo_by_year"].groupby(["observation_sd", "correlation", "process_sd"], sort=False)
    )
    titles = ["sd {:g}, r {:g}, process {:g}".format(*key) for key, _ in scenarios]
    figure, panels = plots.panels(
        titles, xlabel="Year", ylabel="Bias of legal abundance (%)", height=1.6, legend_rows=1
    )
    for (_, rows), axes in zip(scenarios, panels, strict=True):
        axes.axhline(0, color=plots.GREY, linewidth=0.8)
        for stages, part in rows.groupby("stages"):
            axes.plot(
                part["year"],
                part["legal_bias_percent"],
                "-" if stages == 3 else "--",
                label=f"{stages} stages",
            )
        plots.whole_years(axes, 4)
    plots.legend(figure, panels[0])
    yield Figure(
        "csa-monte-carlo",
        figure,
        "Bias by year in simulated data, by observation sd, its correlation r, and process sd.",
        "Percent bias of legal abundance by year in each scenario.",
    )
