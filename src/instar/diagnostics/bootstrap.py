"""The parametric bootstrap: refits to data drawn from the fitted model's own likelihoods."""

import numpy as np
import pandas as pd

from instar.diagnostics.refits import Base, Outcome, in_words
from instar.model.engine import Engine, Run

_NOTABLE_BIAS = 0.5  # standard errors
_SPREAD_LIMITS = (2 / 3, 3 / 2)


def redrawn(run: Run, random: np.random.Generator) -> Engine:
    """The run's engine with every observation drawn afresh about the run's predictions."""
    engine = run.engine
    for name in run.engine.data:
        engine = engine.with_data(name, observed=run.term(name).sample(random, run.history))
    return engine


def _summarised(
    labels: pd.DataFrame, estimate: np.ndarray, se: np.ndarray, draws: np.ndarray
) -> pd.DataFrame:
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    columns = {"estimate": estimate, "se": se, "mean": draws.mean(0), "sd": draws.std(0, ddof=1)}
    return labels.assign(**columns, lower=lower, median=median, upper=upper)


def bootstrap(base: Base, count: int, seed: int) -> Outcome:
    outcome, parameters, mode = Outcome(), base.parameters, base.mode
    truth = base.model.engine.run(base.theta)

    def replicate(number: int) -> tuple[float, str, np.ndarray, np.ndarray]:
        found = base.refit(redrawn(truth, np.random.default_rng([seed, 2, number])))
        return found.point.value, found.verdict.failure, parameters.natural(found.theta), found.series

    replicates = base.each("Bootstrap", replicate, range(count))
    for number, (objective, problem, _, _) in enumerate(replicates, 1):
        outcome.record(f"replicate {number}", objective, problem)
    good = [(values, series) for _, problem, values, series in replicates if not problem]
    outcome.figures = {"replicates": count, "quantity": base.headline}
    if len(good) < 2:
        outcome.judge("warning", "Too few bootstrap fits converged to give a spread.")
        return outcome
    values, series = map(np.array, zip(*good, strict=True))
    estimate = parameters.natural(base.theta)
    se = np.sqrt(np.diag(mode.verdict.covariance)) * np.where(parameters.log_scale, estimate, 1.0)
    quantities = _summarised(base.labels, mode.series, mode.delta_se(mode.series_jacobian), series)
    outcome.tables = {
        "bootstrap": quantities[quantities["reported"]].drop(columns="reported").reset_index(drop=True),
        "bootstrap_parameters": _summarised(pd.DataFrame({"name": parameters.names}), estimate, se, values)[
            parameters.free
        ].reset_index(drop=True),
    }
    final = quantities.loc[base.final(base.headline)]
    bias, error = final["mean"] - final["estimate"], final["sd"] / np.sqrt(len(good))
    ratio = final["sd"] / final["se"] if final["se"] > 0 else np.nan
    outcome.figures |= {"bias": bias / final["estimate"], "sd_ratio": ratio}
    outcome.figures |= {"lower": final["lower"], "upper": final["upper"]}
    message = (
        f"In {len(good)} bootstrap fits, final {in_words(base.headline)} has a bias of "
        f"{bias / final['estimate']:+.1%}, and a spread {ratio:.2f} times its standard error."
    )
    if (
        abs(bias) - 2 * error > _NOTABLE_BIAS * final["sd"]
        or not _SPREAD_LIMITS[0] < ratio < _SPREAD_LIMITS[1]
    ):
        advice = "Intervals from the Hessian may mislead. Check the priors and the composition likelihoods."
        outcome.judge("warning", message, advice)
    else:
        outcome.judge("good", message)
    return outcome
