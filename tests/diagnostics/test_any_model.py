"""The parts that look inside a model work on any combination of options. Nothing here is compiled."""

import numpy as np
import pytest
from model.random_models import Draw

from instar.diagnostics import peels
from instar.diagnostics.bootstrap import redrawn
from instar.diagnostics.residuals import residual_checks
from instar.diagnostics.sample_sizes import sample_sizes
from instar.diagnostics.settings import make_plan
from instar.inference.draws import predictive_checks
from instar.model.compiled import pack


@pytest.mark.parametrize("seeds", [range(6), range(6, 12)], ids=str)
def test_residuals_and_peels_of_random_models(seeds, monkeypatch):
    monkeypatch.setattr(peels, "responds", lambda engine, parameters, theta: np.zeros(len(theta), dtype=bool))
    for model in filter(None, (Draw(seed).model() for seed in seeds)):
        theta, last = model.parameters.start, model.grid.last_year - 2
        assert make_plan(model).profiles
        run = redrawn(model.run(), np.random.default_rng(1)).run(theta)
        if model.datasets:
            residuals = residual_checks(model, run, 1).tables["residuals"]
            assert residuals.residual.abs().median() < 1.5
            assert len(predictive_checks(model, theta[None, None], 1)["predictive_checks"])
        assert all(table.francis.notna().all() for table in sample_sizes(model, run).tables.values())

        peeled = peels.without_later_years(model, theta, last)[0]
        assert pack(peeled)[0] == pack(model.engine)[0]
        assert np.isfinite(peeled.objective(theta))
        full, short = run.series().get("landings"), peeled.run(theta).series().get("landings")
        if full is not None:
            assert short[model.grid.years <= last] == pytest.approx(full[model.grid.years <= last])
            assert short[model.grid.years > last].max() <= 1e-9 * full.max()
