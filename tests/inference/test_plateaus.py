"""A fit does not stay where a parameter is too small to matter, if a larger value is better."""

import numpy as np
import pytest
from model.small_stock import YEARS, every, stock

from instar.inference.fitter import Fitter, _round_bounds
from instar.inference.objective import Objective
from instar.inference.optimise import Point, Space


def test_an_extra_sd_that_starts_far_down_reaches_its_closed_form():
    residuals = np.tile([0.3, -0.3], 4)
    index = {"type": "index", "table": "index", "sd": 0.1, "extra_sd": {"start": 1e-9}}
    model = stock({"data.index": index}, index=every(year=YEARS).assign(value=np.exp(residuals)))
    mode = Fitter(model).fit(Objective(model.engine))
    assert mode.verdict.converged
    assert np.exp(mode.theta) == pytest.approx(np.sqrt(0.3**2 - 0.1**2))


def test_a_parameter_that_ran_to_its_bound_is_tried_again_after_the_others():
    def function(theta):
        """While y is far from 3, x is pushed down to its bound, where it stays. The best is (1, 3)."""
        x, y = theta
        well = np.exp(-((x - 1) ** 2) * 4)
        value = (y - 3) ** 2 * (1 + x) + 0.1 * x - well
        return value, np.array([(y - 3) ** 2 + 0.1 + 8 * (x - 1) * well, 2 * (y - 3) * (1 + x)])

    space = Space(
        lower=np.array([-0.5, -9]), upper=np.array([9.0, 9]), scale=np.ones(2), free=np.ones(2, bool)
    )
    trapped = Point(np.array([-0.5, 3]), *function([-0.5, 3]))
    assert _round_bounds(function, np.array([0.8, -5]), trapped, space) == pytest.approx([1, 3], abs=0.1)
