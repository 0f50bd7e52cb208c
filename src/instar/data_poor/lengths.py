"""An equilibrium length method on one table, from the file to labelled results."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from instar.data_poor.common import Finding, finding, title_of, with_notes
from instar.data_poor.length_cohort import cohort_outcome
from instar.data_poor.length_input import Lengths, read_lengths
from instar.data_poor.length_mean import mean_length_outcome
from instar.data_poor.length_outcome import (
    Outcome,
)
from instar.data_poor.length_regression import regression_outcome
from instar.data_poor.length_settings import LengthSettings
from instar.inputs.given_tables import TableSource, as_table
from instar.inputs.problems import Problems, refuse
from instar.results.entry_points import entry_point, with_options
from instar.results.results import Results

_EQUILIBRIUM = finding(
    "note",
    "This method assumes that recruitment and mortality have been constant for a lifetime, and that "
    "growth is known. The intervals allow for none of that.",
    "A trend in either, or large animals that avoid the gear, biases the estimate. Pool several "
    "years if you can.",
)


@entry_point("lengths")
@with_options(LengthSettings)
def length_analysis(method: str, table: TableSource, **options: Any) -> Results:
    """Estimate mortality from a length distribution that is taken to be in equilibrium.

    Args:
        method: "catch-curve", "cumulative", "seasonal", "beverton-holt" or "cohort".
        table: A path or data frame of lengths: long, wide or single measurements.
    """
    settings, problems = LengthSettings(**options), Problems()
    settings.check(method, problems)
    if problems:
        with problems.collecting():
            as_table(table, "lengths")
        problems.raise_if_any()
    source = as_table(table, "lengths")
    lengths = read_lengths(
        source,
        problems,
        class_width=settings.class_width,
        labels=settings.labels,
        where=settings.where,
        by_date=method == "seasonal",
    )
    if not lengths.edges.size and (method != "beverton-holt" or not (settings.full_size or settings.l50)):
        instead = ", or else --full-size" if method == "beverton-holt" else ""
        raise refuse("--class-width", f"it is needed to put single measurements into classes{instead}.")
    if settings.sample_size:
        lengths = replace(lengths, animals=int(settings.sample_size))
    beyond = _beyond_linf(lengths, settings.linf)
    if method == "cohort":
        outcome = cohort_outcome(lengths, settings)
    elif method == "beverton-holt":
        outcome = mean_length_outcome(lengths, settings)
    else:
        outcome = regression_outcome(method, lengths, settings)
    findings = [*outcome.findings, *beyond, *_add_fishing(outcome.figures, settings), _EQUILIBRIUM]
    sensitivities = _sensitivities(method, outcome, settings)
    figures = {key: _plain(value) for key, value in outcome.figures.items()}
    summary = {"method": method, **figures, "unit": lengths.unit, "count_unit": lengths.count_unit}
    summary |= {"settings": asdict(settings), "findings": with_notes(findings, problems)}
    parameters = [
        {"name": name, "estimate": figures[name]}
        | {key: figures.get(f"{name}_{key}") for key in ("se", "lower", "upper")}
        for name in ("z", "f", "mean_f", "recruits")
        if name in figures
    ]
    tables = {
        "parameters": pd.DataFrame(parameters).astype(dict.fromkeys(("se", "lower", "upper"), float)),
        "lengths_classes": outcome.table,
        "lengths_sensitivities": sensitivities,
    }
    return Results(title_of(source), {"lengths": summary}, tables, inputs={"lengths.csv": source.to_csv()})


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _beyond_linf(lengths: Lengths, linf: float) -> list[Finding]:
    if lengths.measurements is not None:
        share, largest = np.mean(lengths.measurements >= linf), lengths.measurements.max()
        place = lengths.largest_place
    else:
        counts = lengths.counts.sum(axis=0)
        beyond = (lengths.edges[:-1] >= linf) | ((lengths.edges[1:] > linf) & np.isfinite(lengths.edges[1:]))
        last = np.flatnonzero(counts)[-1]
        share, largest, place = counts[beyond].sum() / counts.sum(), lengths.edges[last], lengths.places[last]
    if share > 0.5 or largest > 2 * linf:
        advice = "Check that length, and that --linf is in the table's unit."
        raise refuse(
            place, f"found {largest:g}, and {share:.1%} of the lengths are beyond L∞ = {linf:g}. {advice}"
        )
    if largest < 0.2 * linf:
        return [
            finding("warning", f"No length reaches a fifth of L∞ = {linf:g}.", "Check that the units agree.")
        ]
    if not share:
        return []
    message = f"{100 * share:.2g}% of the animals are, or may be, longer than L∞ = {linf:g} ({place})."
    return [finding("warning" if share > 0.01 else "note", message, "If L∞ is too low, so is the mortality.")]


def _add_fishing(figures: dict[str, Any], settings: LengthSettings) -> list[Finding]:
    if "z" not in figures:
        return []
    if figures["z"] <= 0:
        return [
            finding("error", "Z is not above zero: numbers do not fall with age.", "Choose larger classes.")
        ]
    if (natural := settings.natural_mortality) is None:
        return []
    for end in ("", "_lower", "_upper", "_se"):
        if f"z{end}" in figures:
            figures[f"f{end}"] = figures[f"z{end}"] - (natural if end != "_se" else 0)
    figures["f_over_z"] = figures["f"] / figures["z"]
    if figures["f"] < 0:
        return [finding("warning", "Z is below M, so F is negative.", "M is too high, or L∞ or K too low.")]
    return []


def _sensitivities(method: str, outcome: Outcome, settings: LengthSettings) -> pd.DataFrame:
    """The main figure with each assumed input changed in turn, on the same classes."""
    changes = {"linf": 0.1, "k": 0.2} | (
        {"natural_mortality": 0.2, "terminal_exploitation": 0.2} if method == "cohort" else {}
    )
    rows = []
    for name, change in changes.items():
        for multiplier in (1 - change, 1.0, 1 + change):
            value = getattr(settings, name) * multiplier
            if name != "terminal_exploitation" or value < 1:
                with np.errstate(all="ignore"):
                    estimate = float(outcome.headline(replace(settings, **{name: value})))
                rows.append(
                    {
                        "input": name,
                        "multiplier": multiplier,
                        "value": value,
                        "mean_f" if method == "cohort" else "z": estimate,
                    }
                )
    return pd.DataFrame(rows)
