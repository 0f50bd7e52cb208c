"""A fit does not stay where a parameter is too small to matter, if a larger value is better."""

import numpy as np
import pytest
from model.small_stock import YEARS, every, stock

from instar.inference.fitter import Fitter
from instar.inference.objective import Objective


def test_an_extra_sd_that_starts_far_down_reaches_its_closed_form():
    residuals = np.tile([0.3, -0.3], 4)
    index = {"type": "index", "table": "index", "sd": 0.1, "extra_sd": {"start": 1e-9}}
    model = stock({"data.index": index}, index=every(year=YEARS).assign(value=np.exp(residuals)))
    mode = Fitter(model).fit(Objective(model.engine))
    assert mode.verdict.converged
    assert np.exp(mode.theta) == pytest.approx(np.sqrt(0.3**2 - 0.1**2))
