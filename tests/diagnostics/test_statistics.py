from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from instar.diagnostics.hindcast import mase
from instar.diagnostics.profiles import interval
from instar.diagnostics.residuals import one_step_ahead, runs_test
from instar.diagnostics.retrospective import mohn_rho
from instar.diagnostics.sample_sizes import francis, mcallister_ianelli

SHARES = np.array([0.02, 0.1, 0, 0.3, 0.38, 0.15, 0.05])


def test_mohn_rho_of_southern_hake():
    """The worked example of ICES (2018), for which its package icesAdvice gives -0.2310701."""
    full = dict(zip(range(2011, 2017), [0.82, 0.80, 0.67, 0.74, 0.63, 0.57], strict=True))
    rows = [(0, 2016, year, value, True) for year, value in full.items()]
    rows += [(i, 2016 - i, 2016 - i, x, True) for i, x in enumerate([0.52, 0.63, 0.51, 0.54, 0.60], 1)]
    rows += [(1, 2015, 2014, 0.66, True), (6, 2014, 2014, 9.0, False)]
    runs = pd.DataFrame(rows, columns=["peel", "last_year", "year", "estimate", "converged"])
    found = mohn_rho(runs.assign(quantity="F", area="all", lower=0.55, upper=1.0)).iloc[0]
    assert (found.rho, found.peels, found.outside) == (pytest.approx(-0.2310701, abs=1e-7), 5, 3)


def test_mase_by_hand():
    table = pd.DataFrame({"data": "a", "error": [0.1, -0.3], "naive_error": [-0.5, 0.3]})
    assert mase(table)["mase"].item() == pytest.approx(0.5)


def test_runs_test_against_every_order():
    orders = [np.where(np.isin(range(9), above), 1, -1) for above in combinations(range(9), 4)]
    runs = np.array([1 + np.count_nonzero(np.diff(order)) for order in orders])
    for order, count in zip(orders, runs, strict=True):
        assert runs_test(order) == (count, pytest.approx((runs <= count).mean()))


@pytest.mark.parametrize(("animals", "concentration"), [(40, None), (None, 60.0), (40, 20.0)])
def test_one_step_ahead_residuals_are_independent_and_normal(animals, concentration):
    random, predicted = np.random.default_rng(1), np.tile(SHARES, (600, 1))
    observed = random.dirichlet(concentration * SHARES, 600) if concentration else predicted
    observed = random.multinomial(animals, observed) / animals if animals else observed
    found = one_step_ahead(observed, predicted, animals, concentration, random)
    assert np.isnan(found[:, -1]).all()
    found = found[:, [0, 1, 3, 4]]
    assert stats.kstest(found.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(found.T) - np.eye(4)).max() < 0.13


def test_sample_sizes_are_recovered_when_overstated_four_times():
    observed = np.random.default_rng(1).multinomial(50, SHARES, 4000) / 50
    arguments = observed, np.tile(SHARES, (4000, 1)), np.full(4000, 200)
    assert mcallister_ianelli(*arguments) == pytest.approx(0.25, rel=0.05)
    assert francis(*arguments, np.arange(7.0)) == pytest.approx(0.25, rel=0.07)


def test_profile_interval_of_a_normal_likelihood():
    at = np.arange(-3.0, 4)
    assert interval(at, at**2 / 2) == pytest.approx(stats.norm.interval(0.95))
    assert np.isnan(interval(at[2:], at[2:] ** 2 / 2)[0])
