"""Iterative reweighting of compositions. It finds the weights; a run is what adopts them."""

import numpy as np
import pandas as pd

from instar.diagnostics.changes import BASE
from instar.diagnostics.refits import Base, Outcome, in_words
from instar.diagnostics.sample_sizes import multipliers, reweightable
from instar.diagnostics.sensitivities import column
from instar.inputs.problems import refuse, suggest
from instar.model.model import Model

METHODS = {
    "francis": "the method of Francis (2011)",
    "mcallister_ianelli": "the method of McAllister and Ianelli (1997)",
}
_MOST_ROUNDS = 12
SETTLED = 0.02


def check_reweightable(model: Model, method: str, place: str) -> None:
    if method not in METHODS:
        raise refuse(place, f"found {method!r}. {suggest(str(method), METHODS)}")
    if not reweightable(model):
        needed = "compositions of three or more samples whose effective size is not estimated"
        raise refuse(place, f"the model has nothing to reweight. That needs {needed}")


def reweight(base: Base, method: str) -> Outcome:
    outcome, model, engine, mode = Outcome(), base.model, base.model.engine, base.mode
    names, final = reweightable(model), base.final(base.headline)
    weights = np.array([model.document["data"][name].get("weight", 1.0) for name in names], dtype=float)
    rounds, settled = [], False
    for number in range(_MOST_ROUNDS + 1):
        factors = multipliers(model, engine.run(mode.theta)).set_index("data").loc[names, method].to_numpy()
        columns = {"round": number, "data": names, "weight": weights, "multiplier": factors}
        rounds.append(pd.DataFrame(columns | {base.headline: mode.series[final]}))
        settled = bool((abs(factors - 1) < SETTLED).all())
        if settled or number == _MOST_ROUNDS or not np.isfinite(factors).all():
            break
        base.progress(f"Reweighting: round {number + 1}")
        trial = engine
        for name, factor in zip(names, factors, strict=True):
            trial = trial.with_data(name, weight=trial.data[name].weight * factor)
        found = base.refit(trial)
        outcome.record_mode(f"round {number + 1}", found)
        if not found.verdict.converged:
            break
        engine, mode, weights = trial, found, weights * factors
    runs = {BASE: (model.engine, base.mode), "reweighted": (engine, mode)}
    side_by_side = [column(name, model, *run, base.parameters.free) for name, run in runs.items()]
    outcome.tables = {
        "reweighting": pd.concat(rounds, ignore_index=True),
        "reweighted": pd.concat(side_by_side, ignore_index=True),
    }
    change = mode.series[final] / base.mode.series[final] - 1
    found_weights = dict(zip(names, weights, strict=True))
    outcome.figures = {"method": method, "settled": settled, "weights": found_weights, "change": change}
    listed = ", ".join(f"data.{name}.weight = {weight:.3g}" for name, weight in found_weights.items())
    if settled:
        effect = f"changes final {in_words(base.headline)} by {change:+.1%}"
        message = f"Reweighting settles at {listed}, which {effect}."
        outcome.judge("note", message, f"To adopt these weights, run `instar fit --reweight {method}`.")
    else:
        advice = "A weight that keeps falling points to a misfit that weights cannot mend."
        outcome.judge("warning", f"Reweighting did not settle; it stopped at {listed}.", advice)
    return outcome
