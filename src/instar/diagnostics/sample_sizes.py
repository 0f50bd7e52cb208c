"""The effective sample sizes that the scatter of compositions implies."""

import numpy as np
import pandas as pd
from scipy.special import chdtri

from instar.diagnostics.refits import Outcome
from instar.diagnostics.residuals import bin_values
from instar.model.engine import Run
from instar.model.model import Model
from instar.model.observations.proportions import Composition
from instar.model.quantities.nodes import is_constant

_LEAST_SAMPLES = 3
_NOTABLE_FACTOR = 1.5


def mcallister_ianelli(observed: np.ndarray, predicted: np.ndarray, sizes: np.ndarray) -> float:
    """The harmonic mean of n̂ / n, with n̂ = Σ p (1 − p) / Σ (o − p)² (McAllister and Ianelli 1997)."""
    return float(
        1 / np.mean(sizes * ((observed - predicted) ** 2).sum(1) / (predicted * (1 - predicted)).sum(1))
    )


def francis(observed: np.ndarray, predicted: np.ndarray, sizes: np.ndarray, values: np.ndarray) -> float:
    """1 / Var((observed mean − predicted mean) / its standard error): method TA1.8 of Francis (2011)."""
    mean = (predicted * values).sum(1)
    variance = (predicted * values**2).sum(1) - mean**2
    return float(1 / np.var(((observed * values).sum(1) - mean) / np.sqrt(variance / sizes), ddof=1))


def _compositions(model: Model) -> dict[str, Composition]:
    return {
        name: term
        for name, term in model.engine.data.items()
        if isinstance(term, Composition) and (term.weight > 0).sum() >= _LEAST_SAMPLES
    }


def reweightable(model: Model) -> list[str]:
    """The compositions whose effective size is not already a parameter."""
    return [n for n, term in _compositions(model).items() if is_constant((term.multiplier, term.likelihood))]


def multipliers(model: Model, run: Run) -> pd.DataFrame:
    """For each composition, the factors on its present sample sizes that the two methods ask for."""
    rows = []
    for name in _compositions(model):
        term = run.term(name)
        details, fitted = term.details(run.history), term.weight > 0
        observed, predicted = details["observed"][fitted], details["predicted"][fitted]
        sizes, freedom = details["sample_size"][fitted, 0], fitted.sum() - 1
        with np.errstate(all="ignore"):
            by_bins = mcallister_ianelli(observed, predicted, sizes)
            by_means = francis(observed, predicted, sizes, bin_values(model, name)[1])
        lower, upper = by_means * chdtri(freedom, [0.975, 0.025]) / freedom
        rows.append((name, len(sizes), sizes.mean(), by_bins, by_means, lower, upper))
    factors = ["mcallister_ianelli", "francis", "francis_lower", "francis_upper"]
    table = pd.DataFrame(rows, columns=["data", "samples", "mean_size", *factors])
    return table.assign(**{f"{method}_size": table[method] * table["mean_size"] for method in factors[:2]})


def sample_sizes(model: Model, run: Run) -> Outcome:
    outcome, table = Outcome(), multipliers(model, run)
    if table.empty:
        return outcome
    outcome.tables = {"sample_sizes": table}
    outcome.figures = table.set_index("data")[["mcallister_ianelli", "francis"]].to_dict()
    heavy = table[(table["francis_upper"] < 1) & (table["francis"] < 1 / _NOTABLE_FACTOR)]
    if len(heavy):
        listed = ", ".join(f"{row.data} (by {row.francis:.2g})" for row in heavy.itertuples())
        advice = "They may be drowning the indices. See what reweight = 'francis' does to the estimates."
        outcome.judge(
            "warning", f"Francis's method would multiply down the sample sizes of {listed}.", advice
        )
    else:
        outcome.judge("good", "By Francis's method, no composition has clearly too much weight.")
    return outcome
