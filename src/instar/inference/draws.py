"""Tables that sum up posterior draws: of parameters, of reported quantities, and of predicted data."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from instar.inference.estimates import series_labels
from instar.inference.mixing import mixing
from instar.inference.objective import Objective, compiled_runs
from instar.inference.posterior import flat_span
from instar.model.history import History
from instar.model.model import Model
from instar.model.observations import Term
from instar.model.parameters import Parameters

_QUANTILES = {"lower": 0.025, "lower_quartile": 0.25, "median": 0.5, "upper_quartile": 0.75, "upper": 0.975}
_SERIES_DRAWS, _PREDICTIVE_DRAWS = 1000, 100
_DENSITY_POINTS = 60


def _spread(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Columns that describe draws on axes (draw, thing)."""
    quantiles = dict(zip(_QUANTILES, np.quantile(draws, list(_QUANTILES.values()), axis=0), strict=True))
    return {"mean": draws.mean(0), "sd": draws.std(0, ddof=1), **quantiles}


def _thinned(theta: np.ndarray, most: int) -> np.ndarray:
    every = np.concatenate(theta)
    return every[np.linspace(0, len(every) - 1, min(most, len(every))).round().astype(int)]


def parameter_summary(parameters: Parameters, theta: np.ndarray, mode: np.ndarray) -> pd.DataFrame:
    free = parameters.free
    values = parameters.natural(theta)[..., free]
    columns = {
        "name": np.array(parameters.names)[free],
        "kind": np.where(parameters.column("year", bool), "yearly", "parameter")[free],
        "mode": parameters.natural(mode)[free],
    }
    return pd.DataFrame(columns | _spread(np.concatenate(values)) | mixing(values))


def quantity_summary(model: Model, theta: np.ndarray, mode: np.ndarray) -> pd.DataFrame:
    objective = Objective(model.engine)

    def series(draws: np.ndarray) -> np.ndarray:
        return np.array([objective.gradient_and_series(each)[len(mode) :] for each in draws])

    draws = series(_thinned(theta, _SERIES_DRAWS))
    with np.errstate(all="ignore"):
        labels = series_labels(model, model.engine.run(mode))
        table = labels.assign(mode=series(mode[None])[0], **_spread(draws))
    return table[table["reported"]].drop(columns="reported").reset_index(drop=True)


def prior_densities(parameters: Parameters, theta: np.ndarray) -> pd.DataFrame:
    """Each proper prior's density, within its bounds, over a range that takes in the posterior."""
    parts = [pd.DataFrame({"name": pd.Series(dtype=str), "value": [], "density": []})]
    for each, draws in zip(parameters.each, parameters.natural(np.concatenate(theta)).T, strict=True):
        if each.fixed or each.deviations or not (each.prior or np.isfinite(flat_span(each))):
            continue
        low, high, span = draws.min(), draws.max(), np.ptp(draws) or 1.0
        shown = np.linspace(
            max(low - span / 2, each.lower), min(high + span / 2, each.upper), _DENSITY_POINTS
        )
        density = 1 / (flat_span(each) * (shown if each.log_uniform else np.ones_like(shown)))
        if each.prior:
            # A grid that is fine near the posterior and reaches far beyond it gives the prior's total.
            grid = np.median(draws) + span * np.sinh(np.linspace(-16, 16, 8001))
            grid = np.unique(np.clip(grid, each.lower, each.upper))
            with np.errstate(all="ignore"):
                density, whole = (np.exp(-each.prior.weight * each.prior.cost(x)) for x in (shown, grid))
            density = np.nan_to_num(density, posinf=np.nan) / np.trapezoid(
                np.nan_to_num(whole, posinf=0.0), grid
            )
        parts.append(pd.DataFrame({"name": each.name, "value": shown, "density": density}))
    return pd.concat(parts, ignore_index=True)


def _misfit(term: Term, observed: np.ndarray, history: History) -> float:
    """A discrepancy: the sum of squared residuals, or for compositions that of Freeman and Tukey."""
    details = replace(term, observed=observed).details(history)
    if "sample_size" in details:
        # Squared Pearson residuals would be ruled by the bins that are nearly empty.
        squares = 4 * details["sample_size"] * (np.sqrt(observed) - np.sqrt(details["predicted"])) ** 2
    else:
        squares = details["residual"] ** 2
    return float(np.nansum(np.broadcast_to(squares, observed.shape)[term.weight > 0]))


def predictive_checks(model: Model, theta: np.ndarray, seed: int) -> dict[str, pd.DataFrame]:
    """Data drawn from the posterior, against the real data: by data set, and by observation for series.

    `p` is the chance that drawn data fit worse than the real data do (Gelman, Meng and Stern 1996).
    """
    random = np.random.default_rng([seed, 2**32])
    drawn: dict[str, list[np.ndarray]] = defaultdict(list)
    worse: dict[str, list[bool]] = defaultdict(list)
    fitted = {name: each for name, each in model.datasets.items() if each.term.weight.any()}
    run_at = compiled_runs(model.engine)
    for draw in _thinned(theta, _PREDICTIVE_DRAWS) if fitted else ():
        with np.errstate(all="ignore"):
            run = run_at(draw)
            for name in fitted:
                term = run.term(name)
                replicate, another = (term.sample(random, run.history) for _ in range(2))
                drawn[name] += [replicate, another]
                worse[name].append(
                    _misfit(term, replicate, run.history) >= _misfit(term, term.observed, run.history)
                )
    rows, series = [], []
    for name, dataset in fitted.items():
        observed, used = dataset.term.observed, dataset.term.weight > 0
        lower, median, upper = np.quantile(drawn[name], [0.025, 0.5, 0.975], axis=0)
        real = np.ones(observed.shape, dtype=bool) if dataset.reported is None else dataset.reported
        inside = ((observed >= lower - 1e-12) & (observed <= upper + 1e-12))[used][real[used]]
        rows.append((name, dataset.type, inside.size, inside.mean(), np.mean(worse[name])))
        if dataset.results_table == "observations":
            labels = {key: dataset.labels.get(key, "") for key in ("season", "area", "group")}
            columns = {
                "year": dataset.years,
                "size": dataset.labels.get("size", np.nan),
                "observed": observed,
            }
            table = pd.DataFrame(
                {"data": name, **labels, **columns, "lower": lower, "median": median, "upper": upper}
            )
            series.append(table[used].astype({"year": "Int64"}))
    tables = {"predictive_checks": pd.DataFrame(rows, columns=["data", "type", "values", "inside_95", "p"])}
    return tables | ({"predictive_series": pd.concat(series, ignore_index=True)} if series else {})
