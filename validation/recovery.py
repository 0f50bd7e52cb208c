"""Bias and coverage over many simulated stocks, each with its own true values and data."""

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from instar.inference.estimates import series_labels
from instar.inference.fitter import Fitter
from instar.inference.objective import Objective

Z90 = stats.norm.ppf(0.95)
MOST_MONTE_CARLO_ERRORS = 3


def _errors(model, truth, mode):
    """Errors and standard errors: of the logarithm of final spawning biomass, and then of each parameter."""
    run = model.run(truth)
    labels = series_labels(model, run)
    last = labels.year.eq(model.grid.last_year).fillna(False)
    (final,) = labels.index[last & (labels.area == "all") & (labels.quantity == "spawning_biomass")]
    estimate, true = mode.series[final], run.series()["spawning_biomass"][model.grid.reported, 0][-1]
    errors = [np.log(estimate / true), *(mode.theta - run.theta)]
    ses = [
        mode.delta_se(mode.series_jacobian[[final]])[0] / estimate,
        *np.diag(mode.verdict.covariance) ** 0.5,
    ]
    return errors, ses


@threadpool_limits.wrap(1, "blas")
def check_recovery(simulated, replicates, comparison):
    """`simulated(number)` gives a model with its data, and the truth. Every fit begins at the file's starts.

    A fit that fails, and an estimate on a bound, count as intervals that miss.
    """
    found = []
    for number in range(replicates):
        model, truth = simulated(number)
        mode = Fitter(model).fit(Objective(model.engine))
        errors = np.array(_errors(model, truth, mode))
        found.append(errors if mode.verdict.converged else np.full_like(errors, np.nan))
    errors, ses = np.array(found).transpose(1, 0, 2)
    covered, converged = abs(errors) < Z90 * ses, ~np.isnan(errors[:, 0])
    biomass = errors[converged, 0]
    bias, monte_carlo_error = 100 * biomass.mean(), 100 * stats.sem(biomass)
    allowed = round(MOST_MONTE_CARLO_ERRORS * monte_carlo_error, 2)
    by_chance = np.round(100 * np.array(stats.binom.interval(0.99, replicates, 0.9)) / replicates, 1)

    comparison.section(f"{model.name}: {len(truth)} parameters, {replicates} simulated stocks")
    comparison.within("fits that converge (%)", 100 * converged.mean(), 95, 100)
    comparison.within("final spawning biomass: bias (%)", bias, -allowed, allowed)
    comparison.within("final spawning biomass: coverage (%)", 100 * covered[:, 0].mean(), *by_chance)
    comparison.within("all parameters: coverage (%)", 100 * covered[:, 1:].mean(), 85, 95)
    # The allowance is for the worst of this many parameters.
    fewest = round(100 * stats.binom.ppf(0.01 / len(truth), replicates, 0.9) / replicates, 1)
    worst = covered[:, 1:].mean(0).argmin()
    comparison.within("worst parameter: coverage (%)", 100 * covered[:, 1 + worst].mean(), fewest, 100)
    print(
        f"    The worst is {model.parameters.names[worst]}. Errors in biomass have an sd of {100 * biomass.std():.1f}%."
    )
