"""Retrospective and prospective runs: do estimates shift one way as years of data are taken away?"""

import numpy as np
import pandas as pd

from instar.diagnostics.peels import data_years, without_earlier_data
from instar.diagnostics.refits import Base, Outcome, in_words
from instar.inference.mode import Mode

# The rule of thumb of Hurtado-Ferro and others (2015) for long-lived species.
RHO_LIMITS = (-0.15, 0.20)
_KEYS = ["quantity", "area", "year"]


def mohn_rho(runs: pd.DataFrame) -> pd.DataFrame:
    """ρ = the mean over peels of (X(peel) − X(full)) / X(full), each in the peel's last year (Mohn 1999).

    Peel 0 is the full fit. Peels that did not converge have no part in ρ; `peels` counts those that do.
    `outside` counts those that lie outside the full fit's 95% interval.
    """
    peeled = runs[(runs["peel"] > 0) & runs["converged"] & (runs["year"] == runs["last_year"])]
    pairs = peeled.merge(runs[runs["peel"] == 0], on=_KEYS, suffixes=("", "_full"))
    pairs["change"] = pairs["estimate"] / pairs["estimate_full"].where(pairs["estimate_full"] > 0) - 1
    pairs["outside"] = (pairs["estimate"] < pairs["lower_full"]) | (pairs["estimate"] > pairs["upper_full"])
    groups = pairs.groupby(["quantity", "area"], sort=False)
    return groups.agg(
        rho=("change", "mean"), peels=("change", "count"), outside=("outside", "sum")
    ).reset_index()


def _runs(base: Base, modes: list[Mode], last_years: list[int]) -> pd.DataFrame:
    parts = []
    for peel, (mode, last) in enumerate(zip([base.mode, *modes], last_years, strict=True)):
        rows = base.trajectories(mode).assign(peel=peel, last_year=last, converged=mode.verdict.converged)
        parts.append(rows[rows["year"] <= last])
    return pd.concat(parts, ignore_index=True)


def _finish(base: Base, outcome: Outcome, name: str, runs: pd.DataFrame) -> pd.DataFrame:
    """Fills in the tables and figures, and gives the rows of the judged quantities that have a ρ."""
    rho = mohn_rho(runs)
    whole = rho[rho["area"] == "all"].set_index("quantity")
    outcome.tables = {name: runs, f"{name}_rho": rho}
    outcome.figures = {"peels": len(outcome.refits), "quantity": base.headline, "managed": base.managed}
    outcome.figures["rho"] = whole["rho"].to_dict()
    return whole.loc[[each for each in base.judged if np.isfinite(whole["rho"].get(each, np.nan))]]


def retrospective(base: Base, peels: int) -> Outcome:
    outcome, model = Outcome(), base.model
    years = [model.grid.last_year - peel for peel in range(peels + 1)]
    modes = base.each(
        "Retrospective runs",
        lambda last: base.peel(last)[-1],
        years[1:],
    )
    for last, mode in zip(years[1:], modes, strict=True):
        outcome.record_mode(f"to {last}", mode)
    rows = _finish(base, outcome, "retrospective", _runs(base, modes, years))
    if rows.empty:
        outcome.judge("warning", "Mohn's rho could not be worked out.")
    for quantity, row in rows.iterrows():
        _judge_rho(outcome, str(quantity), row)
    return outcome


def _judge_rho(outcome: Outcome, quantity: str, row: pd.Series) -> None:
    found = f"Mohn's rho for {in_words(quantity)} is {row['rho']:.3f} over {row['peels']} peels"
    advice = (
        "Something may have changed that the model holds constant, such as natural mortality, growth, "
        "catchability or the reporting of catch."
    )
    if not RHO_LIMITS[0] <= row["rho"] <= RHO_LIMITS[1]:
        way = "down" if row["rho"] > 0 else "up"
        outcome.judge("warning", f"{found}: estimates are revised {way} as years are added.", advice)
    elif row["outside"] > row["peels"] / 2:
        message = (
            f"{found}, which is small, but {row['outside']} peels end outside the full fit's 95% interval."
        )
        outcome.judge("warning", message, f"The intervals may be too narrow. {advice}")
    else:
        outcome.judge("good", f"{found}, within the usual limits of {RHO_LIMITS[0]} to {RHO_LIMITS[1]}.")


def prospective(base: Base, peels: int) -> Outcome:
    """Runs without the first years that have data. Their ρ compares estimates for the model's last year."""
    outcome, model = Outcome(), base.model
    years = data_years(model)[: peels + 1].tolist()
    modes = base.each(
        "Prospective runs",
        lambda first: base.refit(*without_earlier_data(model, base.theta, first)),
        years[1:],
    )
    for first, mode in zip(years[1:], modes, strict=True):
        outcome.record_mode(f"from {first}", mode)
    runs = _runs(base, modes, [model.grid.last_year] * len(years))
    rows = _finish(base, outcome, "prospective", runs.assign(first_year=np.take(years, runs["peel"])))
    if rows.empty:
        outcome.judge("warning", "The effect of the early data could not be worked out.")
    for quantity, rho in rows["rho"].items():
        message = (
            f"Leaving out up to {peels} early years of data changes {in_words(str(quantity))} in "
            f"{model.grid.last_year} by {rho:+.1%} on average."
        )
        if RHO_LIMITS[0] <= rho <= RHO_LIMITS[1]:
            outcome.judge("good", message)
        else:
            advice = "Today's estimate leans on the oldest data. Check that they compare."
            outcome.judge("warning", message, advice)
    return outcome
