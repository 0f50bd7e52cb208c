"""The skew that straightens a posterior."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose

from instar.inference.skew import Skew, SkewSearch

SKEW = Skew(np.array([0.3, -1.5]), np.array([0.5, 0.2]), np.array([-0.9, 0.6]))


def test_it_can_be_undone_and_has_its_slopes():
    x = np.random.default_rng(0).normal(0, 3, (50, 2))
    (y, slope), step = SKEW(x), 1e-6
    assert_allclose(SKEW.undone(y), x)
    assert_allclose(slope, (SKEW(x + step)[0] - SKEW(x - step)[0]) / (2 * step), rtol=1e-6)
    assert_allclose(SKEW.slopes(x)[1], np.log(SKEW(x + step)[1] / SKEW(x - step)[1]) / (2 * step), atol=1e-7)


def test_warm_up_finds_the_skew_that_made_some_draws():
    x = SKEW.middle + SKEW.reach / 2 * np.random.default_rng(0).normal(size=(500, 2))
    slope, of_jacobian = SKEW.slopes(x)
    gradients = (-(x - SKEW.middle) / (SKEW.reach / 2) ** 2 - of_jacobian) / slope
    found, y = replace(SKEW, amount=np.zeros(2)), SKEW(x)[0]
    search = SkewSearch(found, y, gradients)
    for _ in range(4):
        found = search.improved(np.diag(found.undone(y).std(0)))
    assert_allclose(found.amount, SKEW.amount, atol=0.101)
