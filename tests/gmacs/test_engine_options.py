"""The options of the model file that GMACS's models need, against plain loops."""

import numpy as np
import pytest
from gmacs.gmacs_files import write
from gmacs.made_up import BREAKS, CLASSES, Stock
from gmacs.plain_loops import SIZES, Loops
from scipy import stats

from instar import InputError
from instar.diagnostics.peels import _penalty_until
from instar.gmacs.importer import convert
from instar.model.grid import YEAR, on_axis
from instar.model.quantities.nodes import evaluate


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return convert(write(Stock(), tmp_path_factory.mktemp("gmacs"))).model


@pytest.mark.parametrize("larger_gains", ["accumulated", "truncated"])
def test_gains_beyond_the_limit_join_it_or_are_left_out(model, larger_gains):
    expected = np.eye(CLASSES)
    for start in range(CLASSES - 1):
        after = stats.gamma((14 - 0.04 * SIZES[start]) / 1.5, SIZES[start], 1.5)
        stays = after.cdf(BREAKS[start + 1])
        one_up = 1 - stays
        if larger_gains == "truncated" and start + 2 < CLASSES:
            one_up = after.cdf(BREAKS[start + 2]) - stays
        expected[start, start : start + 2] = np.array([stays, one_up]) / (stays + one_up)
    limited = model.changed({"growth.most_classes_gained": 1, "growth.larger_gains": larger_gains})
    given = {f"growth.{key}": None for key in ("increment", "spread")} | {"growth.matrix": expected.tolist()}
    np.testing.assert_allclose(limited.run().history.start, model.changed(given).run().history.start)
    assert not np.allclose(limited.run().history.start, model.run().history.start, rtol=1e-3)


def test_larger_gains_needs_a_limit(model):
    with pytest.raises(InputError, match="most_classes_gained"):
        model.changed({"growth.larger_gains": "truncated"})


def test_the_mean_rate_of_some_years_is_drawn_to_an_estimate(model):
    penalty = {"form": "mean_rate", "fleet": "pot", "median": {"start": 0.2}, "sd": 0.5, "weight": 2}
    cost = (
        model.changed({"penalties.level": penalty | {"years": "2002-2003"}}).run().costs()["penalty", "level"]
    )
    mean = np.mean([Loops(Stock()).capture_rates(year, 2)[0, 0] for year in (2002, 2003)])
    assert cost.sum() == pytest.approx(-2 * stats.norm.logpdf(np.log(mean / 0.2), scale=0.5))
    with pytest.raises(InputError, match="some of the model's years"):
        model.changed({"penalties.level": penalty | {"years": "1950"}})


@pytest.mark.parametrize("last", [2008, 2003])
def test_the_mean_rate_per_unit_of_effort_is_of_the_years_that_a_peel_keeps(model, last):
    counts, effort = {2002: 1, 2003: 2, 2006: 1}, {2002: 5, 2003: 7, 2006: 30}
    penalty = {"form": "mean_rate", "fleet": "pot", "median": 0.2, "sd": 0.5, "weight": 1}
    for name, values in (("weighting", counts), ("effort", effort)):
        penalty[name] = {
            "season_2": {str(year): each for year, each in values.items()} | {"otherwise": 0},
            "otherwise": 0,
        }
    run = model.changed({"penalties.level": penalty}).run()
    peeled = _penalty_until(run.engine.penalties["level"], on_axis(YEAR, model.grid.years > last))
    years = [year for year in counts if year <= last]
    ratio = sum(counts[year] * Loops(Stock()).capture_rates(year, 2)[0, 0] for year in years)
    ratio /= sum(counts[year] * effort[year] for year in years)
    cost = evaluate(peeled, run.values).cost(run.history)
    assert cost.sum() == pytest.approx(-stats.norm.logpdf(np.log(ratio / 0.2), scale=0.5))
