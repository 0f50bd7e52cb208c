"""Hindcasts: how well does the model predict next year's observations when it has not seen them?"""

import numpy as np
import pandas as pd

from instar.diagnostics.peels import drives_fishing, lead
from instar.diagnostics.refits import Base, Outcome
from instar.diagnostics.residuals import SERIES_KEYS, time_series
from instar.inference.mode import Mode

_LEAST_TO_JUDGE = 3
_COLUMNS = ["data", *SERIES_KEYS, "year", "observed", "predicted", "naive", "error", "naive_error"]


def mase(predictions: pd.DataFrame) -> pd.DataFrame:
    """MASE = mean |error| / mean |error of the latest observation as a forecast| (Kell and others 2021)."""
    errors = predictions.assign(
        error=predictions["error"].abs(), naive_error=predictions["naive_error"].abs()
    )
    table = errors.groupby("data", sort=False).agg(
        predictions=("error", "count"), mean_error=("error", "mean"), mean_naive_error=("naive_error", "mean")
    )
    return table.assign(mase=table["mean_error"] / table["mean_naive_error"]).reset_index()


def _predictions(series: pd.DataFrame, year: int) -> list[dict[str, object]]:
    rows = []
    on_logs = (series["measure"] == "value").all() and (series[["observed", "predicted"]] > 0).all(axis=None)
    scale = np.log if on_logs else float
    for _, one in series.groupby(SERIES_KEYS, sort=False):
        earlier = one[one["year"] < year]
        naive = earlier.loc[earlier["year"] == earlier["year"].max(), "observed"].mean()
        for row in one[one["year"] == year].to_dict("records") if len(earlier) else ():
            error, naive_error = (scale(row["observed"]) - scale(each) for each in (row["predicted"], naive))
            rows.append(row | {"naive": naive, "error": error, "naive_error": naive_error})
    return rows


def hindcast(base: Base, count: int) -> Outcome:
    outcome, model = Outcome(), base.model
    leads = {name: lead(model, each) for name, each in model.datasets.items() if not drives_fishing(each)}
    ahead = 1 + max(leads.values(), default=0)

    def predict(last: int) -> tuple[Mode, list[dict[str, object]]]:
        then, engine, mode = base.peel(last, min(last + ahead, model.grid.last_year))
        rows = []
        if mode.verdict.converged:
            run = engine.run(mode.theta)
            for name, later in leads.items():
                if (series := time_series(then, run, name)) is not None:
                    rows += _predictions(series, last + later + 1)
        return mode, rows

    years = list(range(model.grid.last_year - count, model.grid.last_year))
    found = base.each("Hindcasts", predict, years)
    for last, (mode, _) in zip(years, found, strict=True):
        outcome.record_mode(f"to {last}", mode)
    predictions = pd.DataFrame([row for _, rows in found for row in rows], columns=[*_COLUMNS, "measure"])
    if predictions.empty:
        outcome.figures = {"hindcasts": count, "mase": {}}
        outcome.judge("note", f"There are no hindcasts of the last {count} years to score.")
        return outcome
    skill = mase(predictions)
    scores = dict(zip(skill["data"], skill["mase"], strict=True))
    outcome.tables = {"hindcast": predictions, "hindcast_skill": skill}
    outcome.figures = {"hindcasts": count, "mase": scores}
    few = skill.loc[skill["predictions"] < _LEAST_TO_JUDGE, "data"].tolist()
    scores = {name: score for name, score in scores.items() if name not in few}
    if few:
        outcome.judge("note", f"There are too few predictions to judge the skill for {', '.join(few)}.")
    for good in (True, False):
        listed = ", ".join(
            f"{name} (MASE {score:.2f})" for name, score in scores.items() if (score < 1) == good
        )
        if listed and good:
            outcome.judge("good", f"A year ahead, the model predicts better than 'no change' for {listed}.")
        elif listed:
            advice = (
                "A few predictions make a noisy score, and a steady series is hard to beat. See the plots."
            )
            outcome.judge(
                "warning", f"A year ahead, 'no change' predicts as well or better for {listed}.", advice
            )
    return outcome
