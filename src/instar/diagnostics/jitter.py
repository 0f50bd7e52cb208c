"""Fits from scattered starting values: is the mode the best one, and is it easy to find?"""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from instar.diagnostics.refits import Base, Outcome, in_words
from instar.inference.fitter import Fitter
from instar.inference.mode import Mode, search_space
from instar.inference.objective import Objective
from instar.model.parameters import Parameters

_SAME_OBJECTIVE = 0.01
_HALVINGS = 6


def jittered(parameters: Parameters, sd: float, random: np.random.Generator) -> np.ndarray:
    """Starts from normal distributions about the model's own, cut off at the bounds."""
    space, start = search_space(parameters), parameters.start
    spread = sd * space.scale
    low, high = (ndtr((bound - start) / spread) for bound in (space.lower, space.upper))
    return np.where(space.free, start + spread * ndtri(random.uniform(low, high)), start)


def jitter(base: Base, count: int, sd: float, seed: int) -> Outcome:
    outcome, parameters = Outcome(), base.parameters

    def fit(number: int) -> Mode:
        objective = Objective(base.model.engine)
        start = jittered(parameters, sd, np.random.default_rng([seed, 1, number]))
        for _ in range(_HALVINGS):  # A start at which the model cannot be run would test nothing.
            if np.isfinite(objective(start)[0]):
                break
            start = (start + parameters.start) / 2
        return Fitter(base.model).fit(objective, start)

    modes = base.each("Jittered starts", fit, range(count))
    for number, mode in enumerate(modes, 1):
        outcome.record_mode(f"start {number}", mode)
    change = np.array([mode.point.value for mode in modes]) - base.mode.point.value
    converged = np.array([mode.verdict.converged for mode in modes])
    kinds = {
        "better": change < -_SAME_OBJECTIVE,
        "failed": ~converged,
        "worse": change > _SAME_OBJECTIVE,
        "same": converged,
    }
    found = np.select(list(kinds.values()), list(kinds), "failed")
    table = pd.DataFrame({"start": np.arange(1, count + 1), "outcome": found, "converged": converged})
    table["objective_change"] = change
    for quantity in (*base.judged, "depletion"):
        position = base.final(quantity)
        table[quantity] = [mode.series[position] for mode in modes]
    counts = {kind: int((found == kind).sum()) for kind in kinds}
    outcome.tables, outcome.figures = {"jitter": table}, {"starts": count, "sd": sd, **counts}
    message = f"{counts['same']} of {count} jittered starts reached the same mode"
    message += f", and {counts['worse']} a worse one." if counts["worse"] else "."
    if counts["better"]:
        best = modes[int(np.nanargmin(change))]
        values = {"estimate": parameters.natural(base.theta), "better": parameters.natural(best.theta)}
        outcome.tables["jitter_best"] = pd.DataFrame({"name": parameters.names, **values})
        shift = best.series[base.final(base.managed)] / base.mode.series[base.final(base.managed)] - 1
        outcome.judge(
            "error",
            f"The fit is not the best: {counts['better']} of {count} starts found an objective lower by "
            f"up to {-np.nanmin(change):.3g}, which changes final {in_words(base.managed)} by {shift:+.1%}.",
            "Start the model from the values in jitter_best.csv, and fit it again.",
        )
    elif counts["same"] >= count / 2:
        outcome.judge("good", f"{message} None found a better one.")
    else:
        advice = (
            "None found a better one, but this mode is hard to find. Run more, check the phases, and bound "
            "parameters that must keep their order, such as the sizes at 50% and 95%."
        )
        outcome.judge("warning", message, advice)
    return outcome
