"""Residuals that are independent and standard normal if the model is right, and tests of whether they are."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from instar.diagnostics.peels import drives_fishing
from instar.diagnostics.refits import Outcome
from instar.model.engine import Run
from instar.model.model import Model
from instar.model.observations.proportions import Composition

SERIES_KEYS = ["season", "area", "group"]
_LEVEL = 0.05
_LEAST_FOR_RUNS = 8
# With thousands of residuals a trivial departure is significant, so it must be of some size too.
_SDNR_LIMITS = (0.8, 1.25)
_ABSORBED = 0.5
_TINY = 1e-15


def _later(values: np.ndarray) -> np.ndarray:
    """The sum of the bins after each."""
    return np.pad(np.cumsum(values[:, :0:-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))


def one_step_ahead(
    observed: np.ndarray,
    predicted: np.ndarray,
    animals: np.ndarray | None,
    concentration: np.ndarray | None,
    random: np.random.Generator,
) -> np.ndarray:
    """Each bin's normal quantile, given the bins before it (Trijoulet and others 2023); axes (sample, bin).

    Given those, a bin is binomial under the multinomial (`animals` alone), beta under the Dirichlet
    (`concentration` alone), and beta-binomial under both. Counts get a random point within their step of the
    distribution function. The result is NaN where nothing is left to chance, as in the last bin.
    """
    here, rest = np.maximum(predicted, _TINY), _later(predicted)
    with np.errstate(all="ignore"):
        if animals is None:
            left = observed + _later(observed)
            below = above = special.betainc(concentration * here, concentration * rest, observed / left)
        elif concentration is None:
            # The binomial's distribution function, in a form that takes fractional counts.
            count, others, share = animals * observed, animals * _later(observed), rest / (here + rest)
            below = np.where(count > 0, special.betainc(others + 1, count, share), 0.0)
            above = np.where(others > 0, special.betainc(others, count + 1, share), 1.0)
            left = count + others
        else:
            from scipy.stats import betabinom

            count = np.diff(np.rint(animals * np.cumsum(observed, axis=1)), axis=1, prepend=0)
            left = count + _later(count)
            law = betabinom(left, concentration * here, concentration * rest)
            below, above = law.cdf(count - 1), law.cdf(count)
        level = below + random.random(observed.shape) * (above - below)
    return np.where((rest > 0) & (left > 0), special.ndtri(np.clip(level, _TINY, 1 - _TINY)), np.nan)


def _composition_residuals(term: Composition, run: Run, random: np.random.Generator) -> np.ndarray:
    likelihood, observed, predicted = term.likelihood.option(), term.observed, term.predicted(run.history)
    size = term.sample_size * term.information[:, None] * (1 if term.multiplier is None else term.multiplier)
    if likelihood.option_name == "dirichlet":
        observed, predicted = (each + likelihood.offset * term.used for each in (observed, predicted))
        return one_step_ahead(observed, predicted, None, size / predicted.sum(1, keepdims=True), random)
    overdispersed = likelihood.option_name == "dirichlet_multinomial"
    return one_step_ahead(
        observed, predicted, size, likelihood.theta * size if overdispersed else None, random
    )


def standardised(model: Model, run: Run, name: str, random: np.random.Generator) -> pd.DataFrame:
    """The residuals of one data set's fitted observations: one step ahead for compositions."""
    dataset, term = model.datasets[name], run.term(name)
    shape, is_composition = term.observed.shape, isinstance(term, Composition)
    residual = (
        _composition_residuals(term, run, random)
        if isinstance(term, Composition)
        else np.broadcast_to(term.details(run.history)["residual"], shape)
    )
    by_row = (-1, *[1] * (len(shape) - 1))
    kept = (term.weight.reshape(by_row) > 0) & np.isfinite(residual)
    kept &= True if dataset.reported is None else dataset.reported
    labels = dataset.labels
    size = (labels["size_lower"] + labels["size_upper"]) / 2 if "size_lower" in labels else np.nan
    columns = {"year": dataset.years.reshape(by_row), **{key: labels.get(key, "") for key in SERIES_KEYS}}
    columns |= {"size": size, "residual": residual}
    table = pd.DataFrame({column: np.broadcast_to(values, shape)[kept] for column, values in columns.items()})
    return table.assign(data=name, kind="one step ahead" if is_composition else "standardised")


def bin_values(model: Model, name: str) -> tuple[str, np.ndarray]:
    """What a composition's mean measures, and each bin's value: its size, or 1 for the first sex."""
    dataset = model.datasets[name]
    sizes = (dataset.labels["size_lower"] + dataset.labels["size_upper"]) / 2
    if np.ptp(sizes) > 0:
        return "mean age" if dataset.type == "age_composition" else "mean size", sizes
    return "share of the first group", 1.0 * (np.arange(dataset.term.observed.shape[1]) == 0)


def time_series(model: Model, run: Run, name: str) -> pd.DataFrame | None:
    """A data set as one number for each time: its value, or a composition's mean. None if it is not a series.

    It has the rows that the model itself fits, whatever their weights in `run`.
    """
    dataset, term = model.datasets[name], run.term(name)
    details, measure = term.details(run.history), "value"
    labels: dict[str, Any] = {key: dataset.labels.get(key, "") for key in SERIES_KEYS}
    observed, predicted, residual = (details[column] for column in ("observed", "predicted", "residual"))
    if isinstance(term, Composition):
        measure, values = bin_values(model, name)
        variance = (predicted * values**2).sum(1) - (predicted * values).sum(1) ** 2
        observed, predicted = (observed * values).sum(1), (predicted * values).sum(1)
        with np.errstate(all="ignore"):
            residual = (observed - predicted) / np.sqrt(variance / details["sample_size"][:, 0])
        groups = np.broadcast_to(labels["group"], term.observed.shape)
        labels = {key: np.broadcast_to(each, term.observed.shape)[:, 0] for key, each in labels.items()}
        labels["group"] = [
            " + ".join(dict.fromkeys(g[u > 0])) for g, u in zip(groups, term.used, strict=True)
        ]
    elif dataset.results_table != "observations" or np.isfinite(dataset.labels.get("size", np.nan)).any():
        return None
    columns = {"year": dataset.years, "observed": observed, "predicted": predicted, "residual": residual}
    table = pd.DataFrame({"data": name, **labels, **columns, "measure": measure})
    table = table[(dataset.term.weight > 0) & table["year"].notna()]
    return table.astype({"year": int}).sort_values("year", kind="stable")


def runs_test(residuals: np.ndarray) -> tuple[int, float]:
    """The runs of one sign, and the exact chance of so few in a random order (Wald and Wolfowitz 1940)."""
    signs = residuals[residuals != 0] > 0
    above, below = int(signs.sum()), int((~signs).sum())
    runs = 1 + int((signs[1:] != signs[:-1]).sum())
    if not above or not below:
        # No order could differ, so this is the chance that all fall on one side.
        return runs, min(1.0, 0.5 ** (len(signs) - 1))
    orders = sum(
        math.comb(above - 1, first - 1) * math.comb(below - 1, count - first - 1)
        for count in range(2, runs + 1)
        for first in (count // 2, (count + 1) // 2)
    )
    return runs, orders / math.comb(above + below, above)


def _spread(residuals: pd.DataFrame) -> pd.DataFrame:
    table = residuals.groupby(["data", "kind"], sort=False)["residual"].agg(
        residuals="count", mean="mean", sdnr="std", median_absolute=lambda each: each.abs().median()
    )
    freedom = table["residuals"] - 1
    lower, upper = (np.sqrt(special.chdtri(freedom, p) / freedom) for p in (1 - _LEVEL / 2, _LEVEL / 2))
    return table.assign(expected_lower=lower, expected_upper=upper).reset_index()


def _runs_tests(series: list[pd.DataFrame]) -> pd.DataFrame:
    rows = []
    for table in series:
        for keys, one in table.groupby(["data", "measure", *SERIES_KEYS], sort=False):
            yearly = one.groupby("year")["residual"].mean().dropna().to_numpy()
            if len(yearly) >= _LEAST_FOR_RUNS:
                rows.append((*keys, len(yearly), *runs_test(yearly)))
    return pd.DataFrame(rows, columns=["data", "measure", *SERIES_KEYS, "years", "runs", "p"])


def residual_checks(model: Model, run: Run, seed: int) -> Outcome:
    outcome, random = Outcome(), np.random.default_rng([seed, 3])
    fitted = [name for name, each in model.datasets.items() if each.term.weight.any()]
    if not fitted:
        outcome.judge("note", "The model fits no data, so it has no residuals.")
        return outcome
    residuals = pd.concat([standardised(model, run, name, random) for name in fitted], ignore_index=True)
    spread = _spread(residuals)
    # Estimated rates follow catches almost exactly, and the signs of what is left mean nothing.
    absorbed = set(spread.loc[spread["sdnr"] < _ABSORBED, "data"])
    tested = [name for name in fitted if not (name in absorbed and drives_fishing(model.datasets[name]))]
    runs = _runs_tests([each for name in tested if (each := time_series(model, run, name)) is not None])
    residuals = residuals[["data", "kind", "year", *SERIES_KEYS, "size", "residual"]].astype(
        {"year": "Int64"}
    )
    outcome.tables = {"residuals": residuals, "residual_spread": spread, "runs_tests": runs}
    # A data set of many series would fail somewhere by chance, so its level is shared among them.
    patterned = runs.loc[runs["p"] * runs.groupby("data")["p"].transform("size") < _LEVEL, "data"].unique()
    outcome.figures = {
        "sdnr": dict(zip(spread["data"], spread["sdnr"], strict=True)),
        "patterned": list(patterned),
    }

    def listed(rows: pd.DataFrame) -> str:
        return ", ".join(f"{row.data} (SDNR {row.sdnr:.2f})" for row in rows.itertuples())

    wide = spread[spread["sdnr"] > np.maximum(spread["expected_upper"], _SDNR_LIMITS[1])]
    narrow = spread[spread["sdnr"] < np.minimum(spread["expected_lower"], _SDNR_LIMITS[0])]
    if len(wide):
        advice = "The model misses something in these data, or they have too much weight."
        outcome.judge("warning", f"Residuals are wider than the stated errors for {listed(wide)}.", advice)
    if len(narrow):
        advice = "These data have little weight for their scatter, or parameters of their own that absorb it."
        outcome.judge("note", f"Residuals are narrower than the stated errors for {listed(narrow)}.", advice)
    if not len(wide) and not len(narrow):
        outcome.judge("good", "The spread of the residuals agrees with the stated errors in every data set.")
    if len(patterned):
        advice = (
            "The model misses a trend in these data. Look for a change over time, or a conflict between data."
        )
        outcome.judge("warning", f"Residuals come in runs of one sign for {', '.join(patterned)}.", advice)
    elif len(runs):
        outcome.judge("good", f"Runs tests find no pattern over time in {len(runs)} series.")
    return outcome
