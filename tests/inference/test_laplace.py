import numpy as np
import pytest
from diagnostics.made_up_stock import MEAN, SD, SIZE_50, M, stock
from scipy import optimize, stats

from instar import InputError, diagnose, fit
from instar.inference.fitting import reopen
from instar.inference.laplace import Marginal
from instar.inference.optimise import Space

RANDOM = {"recruitment.deviations.random": True, f"{SD}.fixed": False}


def test_a_linear_model_has_the_closed_form_estimates_and_errors():
    """With settlement alone, ln(index) ~ Normal(ln mean, √(sd² + 0.2²)), and the approximation is exact."""
    unfitted = {"data.cpue.weight": 0, "data.lengths.weight": 0, "fishing": {"penalty": 1e-12}}
    model = stock(RANDOM | unfitted | {f"{M}.fixed": True, f"{SIZE_50}.fixed": True})
    results, logs = fit(model), np.log(model.datasets["settlement"].term.observed)
    table, summary = results.tables["parameters"].set_index("name"), results.summaries["fit"]
    total, count = logs.std(), len(logs)
    sd = np.sqrt(total**2 - 0.2**2)
    assert (summary["converged"], summary["n_parameters"], summary["n_random"]) == (True, 2, count)
    assert summary["objective"] == pytest.approx(-stats.norm.logpdf(logs, logs.mean(), total).sum(), abs=1e-6)
    assert results.tables["likelihood"].value.sum() == pytest.approx(summary["objective"])
    assert table.estimate[[MEAN, SD]].tolist() == pytest.approx([np.exp(logs.mean()), sd], rel=1e-5)
    errors = [np.exp(logs.mean()) * total / np.sqrt(count), total**2 / sd / np.sqrt(2 * count)]
    assert table.se[[MEAN, SD]].tolist() == pytest.approx(errors, rel=1e-3)
    shrunk = sd**2 / total**2 * (logs - logs.mean())
    assert table[table.kind == "deviation"].estimate.tolist() == pytest.approx(shrunk, abs=1e-5)
    assert reopen(results).model.parameters.names == model.parameters.names


def test_the_gradient_holds_where_the_curvature_changes():
    counts = np.array([0.0, 3, 9])

    def objective(theta):
        mean, effects = np.exp(theta[0] + theta[2:]), theta[2:] / np.exp(theta[1])
        value = (mean - counts * np.log(mean) + effects**2 / 2 + theta[1]).sum()
        slopes = mean - counts + effects / np.exp(theta[1])
        return value, np.r_[(mean - counts).sum(), (1 - effects**2).sum(), slopes]

    def by_hand(fixed):
        best = optimize.root(lambda u: objective(np.r_[fixed, u])[1][2:], np.zeros(3), tol=1e-14).x
        curvature = np.exp(fixed[0] + best) + np.exp(-2 * fixed[1])
        return objective(np.r_[fixed, best])[0] + np.log(curvature / (2 * np.pi)).sum() / 2

    theta, ones = np.r_[1.0, -0.3, 0, 0, 0], np.ones(5)
    space = Space(-np.inf * ones, np.inf * ones, ones, ones > 0)
    value, gradient = Marginal(objective, theta, space, np.arange(5) > 1)(theta)
    assert value == pytest.approx(by_hand(theta[:2]), abs=2e-5)
    assert gradient[:2] == pytest.approx(optimize.approx_fprime(theta[:2], by_hand), abs=2e-5)


def test_diagnostics_refit_the_marginal_likelihood():
    options = {"peels": 1, "hindcasts": 0, "prospective": 0, "jitters": 0}
    results = diagnose(
        stock(RANDOM), **options, profiles=[{"of": SD, "points": 5}, {"of": "depletion", "points": 3}]
    )
    assert results.summaries["fit"]["converged"] and results.summaries["diagnose"]["failed_refits"] == 0
    found = results.summaries["diagnose"]["analyses"]["profiles"]["figures"][SD]
    assert 0.1 < found["lower"] < found["estimate"] < found["upper"] < 0.6


def test_random_effects_cannot_be_bounded():
    with pytest.raises(InputError, match="remove bounds"):
        stock(RANDOM | {"recruitment.deviations.bounds": [-2, 2]})
