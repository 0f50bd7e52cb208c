"""The report of a simulation test."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from instar.report.blocks import (
    MISSING,
    Block,
    Chapter,
    Heading,
    KeyFigure,
    KeyFigures,
    Paragraph,
    Table,
    Verdict,
)
from instar.report.grid import Panel, figures
from instar.report.plots import GREY, INK
from instar.results.results import Results

_CASE = ["estimator", "area", "assessments"]
_FEW_REPLICATES = 50
_MOST_PANELS = 48
_ERROR = "Relative error (%)"


def _words(name: str) -> str:
    return name.replace("_", " ")


def _case(estimator: str, area: str, assessments: int) -> str:
    return f"{estimator}: {area}" + (f" (sum of {assessments})" if assessments > 1 else "")


def _statistic(label: str) -> str:
    return "Year " + label.replace("/", " / year ")


def _with_se(value: float, se: float) -> str:
    if pd.isna(value):
        return MISSING
    form = ".1f" if abs(value) < 1e4 else ".1e"
    return (f"{value:{form}}" + ("" if pd.isna(se) else f"\u00a0±\u00a0{se:{form}}")).replace("-", "−")


def _table(results: Results, name: str) -> pd.DataFrame:
    return results.tables.get(f"simtest_{name}", pd.DataFrame())


def _groups(table: pd.DataFrame, keys: Any) -> Any:
    return table.groupby(keys, sort=False, observed=True)


def _verdicts(summary: dict[str, Any]) -> Iterator[Block]:
    if summary["failed_fits"]:
        fate = "are left out of" if summary["failed_fits_dropped"] else "still count in"
        message = f"{summary['failed_fits']:,} of {summary['fits']:,} fits failed from every start. They {fate} the errors."
        yield Verdict("warning", message, "They are listed under Fits.")
    elif summary["fits"]:
        yield Verdict("good", f"All {summary['fits']:,} fits converged.")
    if summary["failed_replicates"]:
        message = f"{summary['failed_replicates']:,} replicates could not be simulated, and are left out."
        yield Verdict(
            "warning" if summary["fits"] else "error", message, "The reasons are listed under Fits."
        )
    if short := sum(each["catch_not_taken"] for each in summary["scenarios"]):
        message = f"In {short:,} replicates the stock could not supply some year's catch."
        yield Verdict("note", message, "The estimators were given the catches that were really taken.")
    if summary["replicates"] < _FEW_REPLICATES:
        yield Verdict(
            "warning",
            f"With {summary['replicates']} replicates, these figures are rough.",
            "Run more with --replicates.",
        )
    yield from (Verdict(**finding) for finding in summary.get("findings", ()))
    for note in summary["notes"]:
        yield Verdict("note", note)


def _overview(summary: dict[str, Any]) -> Iterator[Block]:
    yield from _verdicts(summary)
    counts = {
        "Scenarios": len(summary["scenarios"]),
        "Replicates of each": summary["replicates"],
        "Fits": summary["fits"],
        "Failed fits": summary["failed_fits"],
    }
    yield KeyFigures([KeyFigure(label, f"{count:,}") for label, count in counts.items()])
    if summary["description"]:
        yield Paragraph(summary["description"])
    yield Paragraph(
        "A relative error is 100 × (estimate − truth) / truth. Bias is its mean, and MARE the median of its "
        "absolute value: half of the assessments are further out than that. A figure after ± is the Monte Carlo "
        f"standard error, which more replicates would shrink. Scenarios share their random numbers (seed {summary['seed']})."
    )
    if len(summary["scenarios"]) > 1:
        headers = {
            "name": "Scenario",
            "description": "Description",
            "replicates": "Replicates",
            "catch_not_taken": "With a catch not taken",
        }
        yield Table(
            pd.DataFrame(summary["scenarios"])[list(headers)].rename(columns=headers), "The scenarios."
        )


def _error_table(rows: pd.DataFrame) -> pd.DataFrame:
    lines = []
    for (scenario, *case), part in _groups(rows, ["scenario", *_CASE]):
        labels = {"Scenario": scenario, "Assessment": _case(*case)}
        for name, measure in (("bias", "Bias"), ("mare", "MARE")):
            cells = map(_with_se, part[name], part[f"{name}_se"])
            lines.append(
                labels
                | {"Measure": measure}
                | dict(zip(map(_statistic, part["statistic"]), cells, strict=True))
            )
            labels = dict.fromkeys(labels, "")
    return pd.DataFrame(lines)


def _accuracy(results: Results) -> Iterator[Block]:
    errors = _table(results, "errors")
    if errors.empty:
        return
    first, several = errors["scenario"].iloc[0], errors["scenario"].nunique() > 1
    for number, (quantity, rows) in enumerate(_groups(errors, "quantity")):
        caption = f"Bias and MARE (%) of {_words(quantity)}"
        shown = rows if number else rows[rows["scenario"] == first]
        table = _error_table(shown)
        if not (several and number):
            table, caption = (
                table.drop(columns="Scenario"),
                caption + (f" in scenario {first}" if several else ""),
            )
        yield Table(table, f"{caption}.", folded=number > 0)
        if several and not number:
            for position, (case, part) in enumerate(_groups(rows, _CASE)):
                caption = f"Bias and MARE (%) of {_words(quantity)} by scenario, for {_case(*case)}."
                yield Table(_error_table(part).drop(columns="Assessment"), caption, folded=position > 1)
    if not (parameters := _table(results, "parameters")).empty:
        table = parameters[["scenario", "estimator", "name", "truth"]].rename(columns=str.capitalize)
        for name, header in (("bias", "Bias"), ("median", "Median error"), ("mare", "MARE")):
            table[header] = list(map(_with_se, parameters[name], parameters[f"{name}_se"]))
        yield Table(table, "Relative errors (%) of the parameters that the operating model has too.")


def _pooling(results: Results) -> Iterator[Block]:
    pooling = _table(results, "pooling")
    if pooling.empty or "difference" not in pooling:
        return
    yield Paragraph(
        "The MARE of one assessment of pooled data, less that of the sum of separate assessments, on the same "
        "replicates. A positive number means that separate assessments did better."
    )
    lead = pooling[pooling["quantity"] == pooling["quantity"].iloc[0]]
    for (quantity, area, pooled, separate), rows in _groups(lead, ["quantity", "area", "pooled", "separate"]):
        lines = [
            {"Scenario": scenario}
            | {_statistic(r.statistic): _with_se(r.difference, r.difference_se) for r in part.itertuples()}
            for scenario, part in _groups(rows, "scenario")
        ]
        yield Table(
            pd.DataFrame(lines),
            f"Difference in the MARE of {_words(quantity)} for {area}: {pooled} less {separate}.",
        )


def _trajectory(title: str, rows: pd.DataFrame) -> Panel:
    panel = Panel(title, "Year", _ERROR, ceiling=max(150.0, 1.5 * rows["median"].quantile(0.9)))
    panel.band(rows["year"], rows["lower"], rows["upper"], label="90% of replicates")
    panel.line(rows["year"], rows["median"], label="Median")
    panel.guide(0.0)
    return panel


def _histogram(title: str, errors: np.ndarray) -> Panel:
    panel, errors = Panel(title, _ERROR, "Replicates"), errors[np.isfinite(errors)]
    if len(errors):
        reach = max(float(np.quantile(abs(errors), 0.97)), 0.01)
        counts, edges = np.histogram(errors.clip(-reach, reach), 20, (-reach, reach))
        panel.bars(edges[:-1], edges[1:], counts, "#8CB8D6")
        panel.line([0, 0, 0, 0], np.linspace(0, counts.max(), 4), GREY, "--", 0.8)
    return panel


def _over_time(results: Results) -> Iterator[Block]:
    by_year, errors = _table(results, "errors_by_year"), _table(results, "errors")
    if by_year.empty:
        return
    draws = results.arrays["simtest/errors"].values
    for number, (scenario, rows) in enumerate(_groups(by_year, "scenario")):
        yield Heading(f"Scenario {scenario}")
        quantities, cases = list(_groups(rows, "quantity")), list(_groups(rows, _CASE))
        alt = "Medians and 90% intervals of relative error by year, about a line at zero."
        panels = [
            _trajectory(_words(name).capitalize(), part) for name, part in _groups(cases[0][1], "quantity")
        ]
        caption = f"Relative errors by year for {_case(*cases[0][0])}, in scenario {scenario}."
        yield from figures(f"errors_{scenario}", panels, caption, alt, folded=number > 0)
        for position, (quantity, part) in enumerate(
            quantities[: None if not number else 1] if len(cases) > 1 else []
        ):
            panels = [_trajectory(_case(*case), each) for case, each in _groups(part, _CASE)][:_MOST_PANELS]
            caption = f"Relative errors of {_words(quantity)} for each assessment, in scenario {scenario}."
            yield from figures(
                f"errors_{scenario}_{quantity}", panels, caption, alt, folded=position > 0, shared=True
            )
        case = cases[0][0]
        chosen = (errors[["scenario", "quantity", *_CASE]] == [scenario, quantities[0][0], *case]).all(axis=1)
        panels = [
            _histogram(_statistic(errors["statistic"].iloc[row]), draws[row])
            for row in np.flatnonzero(chosen)
        ]
        caption = f"Relative errors of {_words(quantities[0][0])} for {_case(*case)}, in scenario {scenario}."
        caption += " The end bars take in the tails."
        yield from figures(
            f"distribution_{scenario}", panels, caption, "Histograms of relative error.", folded=number > 0
        )


def _example(results: Results) -> Iterator[Block]:
    example = _table(results, "example")
    if example.empty:
        return
    for (estimator, area, replicate), rows in _groups(
        example[example["scenario"] == example["scenario"].iloc[0]], ["estimator", "area", "replicate"]
    ):
        panels = []
        for name, part in _groups(rows, "quantity"):
            panel = Panel(_words(name).capitalize(), "Year")
            if name.startswith("data: "):
                panel.points(part["year"], part["given"], label="Observed")
            else:
                panel.line(part["year"], part["given"], INK, "--", 1.2, label="Truth")
            panel.line(part["year"], part["estimate"], label="Estimate")
            panels.append(panel)
        caption = f"Replicate {replicate} of scenario {rows['scenario'].iloc[0]}, for {estimator}: {area}."
        yield from figures(
            f"example_{estimator}",
            panels,
            caption,
            "One replicate's estimates beside the truth and the data.",
        )


def _fits(results: Results) -> Iterator[Block]:
    if not (fits := _table(results, "fits")).empty:
        yield Table(
            fits.rename(columns=str.capitalize),
            "Fits, those that needed another start, and those that failed.",
            folded=len(fits) > 12,
        )
    if not (failures := _table(results, "failures")).empty:
        yield Table(failures.rename(columns=str.capitalize), "Each failure.", folded=len(failures) > 12)


def chapters(results: Results) -> Iterator[Chapter]:
    yield Chapter("Simulation test", list(_overview(results.summaries["simtest"])))
    yield Chapter("Bias and precision", list(_accuracy(results)))
    yield Chapter("Pooled against separate", list(_pooling(results)))
    yield Chapter("Errors by year", list(_over_time(results)))
    yield Chapter("One replicate", list(_example(results)))
    yield Chapter("Fits", list(_fits(results)))
