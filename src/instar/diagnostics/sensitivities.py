"""Fits of changed models, side by side with the base."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from instar.diagnostics.changes import BASE, declared_changes
from instar.diagnostics.refits import Base, Outcome, in_words, labels_of, trajectories
from instar.diagnostics.residuals import standardised
from instar.diagnostics.uninformed import uninformed
from instar.inference.fitter import Fitter
from instar.inference.mode import Mode, best_of
from instar.inference.objective import Objective
from instar.model.engine import Engine
from instar.model.model import Model

_NOTABLE_CHANGE = 0.2


def _fit(base: Base, model: Model) -> tuple[Mode, np.ndarray]:
    """The better of the fits from the base's estimates and from the model's own starts, and what was free."""
    parameters, objective = model.parameters, Objective(model.engine)
    near = base.near(model)
    # A data set that is left out may take parameters with it, such as its catchability.
    free = parameters.free & ~uninformed(model, near)
    modes = [
        Fitter(model, free).fit(objective, np.where(free, start, parameters.start))
        for start in (near, parameters.start)
    ]
    return best_of(modes), free


def column(name: str, model: Model, engine: Engine, mode: Mode, free: np.ndarray) -> pd.DataFrame:
    """One run's column of the side-by-side table, in long form."""
    rows = [("fit", "objective", mode.point.value), ("fit", "parameters estimated", free.sum())]
    with np.errstate(all="ignore"):
        run = engine.run(mode.theta)
        used = {each for each, term in engine.data.items() if term.weight.any()}
        for (kind, part), cost in run.costs().items():
            if kind != "data" or part in used:
                label = {"prior": f"{part} priors", "penalty": f"penalty: {part}"}.get(kind, part)
                rows.append(("objective", label, cost.sum()))
        for each in filter(used.__contains__, model.datasets):
            residuals = standardised(model, run, each, np.random.default_rng(0))["residual"]
            rows.append(("sdnr", each, residuals.std()))
    for parameter, value, is_free in zip(model.parameters.each, run.values, free, strict=True):
        if parameter.year is None and (is_free or parameter.fixed):
            rows.append(("parameter", parameter.name, value))
    labels = labels_of(model, mode.theta).assign(value=mode.series)
    last = model.grid.last_year
    for row in labels[(labels["area"] == "all") & labels["year"].fillna(last).eq(last)].itertuples():
        rows.append(
            ("quantity", row.quantity if pd.isna(row.year) else f"{row.quantity} in {last}", row.value)
        )
    table = pd.DataFrame(rows, columns=["section", "name", "value"]).astype({"value": float})
    return table.assign(run=name, converged=mode.verdict.converged)[["run", "converged", *table.columns]]


def sensitivities(base: Base, models: Mapping[str, Model]) -> Outcome:
    outcome = Outcome()
    found = base.each("Sensitivities", lambda model: _fit(base, model), list(models.values()))
    runs = {BASE: (base.model, base.mode, base.parameters.free)}
    runs |= {name: (model, *fit) for (name, model), fit in zip(models.items(), found, strict=True)}
    columns, series = [], []
    change: dict[str, dict[str, float]] = {quantity: {} for quantity in base.judged}
    for name, (model, mode, free) in runs.items():
        columns.append(column(name, model, model.engine, mode, free))
        labels = labels_of(model, mode.theta)
        series.append(trajectories(model, labels, mode).assign(run=name, converged=mode.verdict.converged))
        if name != BASE:
            outcome.record_mode(name, mode)
        final = labels[(labels["area"] == "all") & labels["year"].eq(base.model.grid.last_year).fillna(False)]
        for position, quantity in final.loc[final["reported"], "quantity"].items():
            if name != BASE and mode.verdict.converged and quantity in change:
                change[quantity][name] = mode.series[position] / base.mode.series[base.final(quantity)] - 1
    outcome.tables = {
        "sensitivities": pd.concat(columns, ignore_index=True),
        "sensitivity_series": pd.concat(series, ignore_index=True),
    }
    changes = declared_changes(base.model)
    outcome.figures = {"quantity": base.headline, "change": change[base.headline], "changes": changes}
    outcome.figures |= {"managed": base.managed, "managed_change": change[base.managed]}
    for quantity in base.judged:
        judge_changes(outcome, quantity, change[quantity])
    return outcome


def judge_changes(outcome: Outcome, quantity: str, change: Mapping[str, float]) -> None:
    """The verdict on how far each run moves a quantity in the last year, as a share of the base's."""
    what = f"final {in_words(quantity)}"
    if large := [f"{name} ({each:+.0%})" for name, each in change.items() if abs(each) > _NOTABLE_CHANGE]:
        advice = "Carry these alternatives into the advice, or give reasons to set them aside."
        outcome.judge(
            "warning", f"Sensitivities that move {what} by over a fifth: {', '.join(large)}.", advice
        )
    elif change:
        name = max(change, key=lambda name: abs(change[name]))
        outcome.judge("good", f"The sensitivity that moves {what} most is {name}, by {change[name]:+.1%}.")
