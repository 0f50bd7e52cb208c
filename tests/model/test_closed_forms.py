"""Analytic catchabilities and errors that data sets share, against SciPy's minimum of the same likelihood."""

import numpy as np
import pytest
from model.small_stock import GEAR, YEARS, every, stock
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from instar.inputs.problems import InputError
from instar.model.model import Model

RANDOM = np.random.default_rng(4)
TABLES = {
    name: every(year=YEARS, area=areas).assign(
        value=lambda rows: RANDOM.lognormal(0, 0.2, len(rows)),
        sd=lambda rows: RANDOM.uniform(0.1, 0.3, len(rows)),
    )
    for name, areas in (("fishery", ["north", "south"]), ("survey", ["south"]))
}
STOCK = {
    "population.areas": ["north", "south"],
    "fleets.pots": {"rate": {"north": 0.1, "south": 0.3}, "selectivity": GEAR},
    "data.fishery": {"type": "index", "table": "fishery", "fleet": "pots"},
    "data.survey": {"type": "index", "table": "survey", "weight": 2.0},
    "data.survey.catchability": "data.fishery.catchability",
    "data.survey.sd_multiplier": "data.fishery.sd_multiplier",
}
ANALYTIC = {"data.fishery.analytic_by": "area", "data.fishery.sd_multiplier": "analytic"}


@pytest.mark.parametrize("by", [[], ["area"]])
def test_shared_closed_forms_are_the_best_values(by):
    free = {"catchability": {"start": 0.003, "each": "area"}, "sd_multiplier": {"start": 1, "each": by}}
    estimated = stock(STOCK | {f"data.fishery.{name}": each for name, each in free.items()}, **TABLES)
    best = minimize(estimated.engine.objective, estimated.parameters.start, tol=1e-7)
    model = stock(STOCK | ANALYTIC | {"data.fishery.sd_multiplier_by": by}, **TABLES)
    run = Model.from_files(model.files()).run()
    assert_allclose(run.objective(), best.fun, atol=1e-8)
    found, values = run.series(), dict(zip(estimated.parameters.names, np.exp(best.x), strict=True))
    assert_allclose(
        found["catchability[survey, south]"], values["data.fishery.catchability[south]"], rtol=1e-4
    )
    assert_allclose(
        found["sd_multiplier[survey, south]" if by else "sd_multiplier[survey]"],
        values["data.fishery.sd_multiplier" + "[south]" * len(by)],
        rtol=1e-4,
    )


def test_rows_left_out_of_one_data_set_leave_the_closed_forms_of_both():
    model = stock(STOCK | ANALYTIC, **TABLES)
    alone = model.changed({"data.survey": None})
    without = model.engine.with_data("survey", weight=np.zeros(8))
    assert_allclose(without.objective(model.parameters.start), alone.run().objective())


def test_a_catchability_that_spans_unlike_errors_is_noted():
    def noted(changes):
        return any("noisy rows" in str(note) for note in stock(STOCK | ANALYTIC | changes, **TABLES).notes)

    assert noted({"data.survey.sd_multiplier": "analytic"})
    assert not noted({"data.fishery.sd_multiplier_by": "area"})


def test_data_without_noise_have_the_least_error():
    exact = stock(STOCK | ANALYTIC | {"data.fishery.least_sd_multiplier": 0.05}, **TABLES).simulate(
        noise=False
    )
    assert_allclose(exact.run().series()["sd_multiplier[survey]"], 0.05)


def test_an_error_from_few_rows_is_warned_of():
    few = {"data.fishery.sd_multiplier_by": "area", "data.fishery.years": "2001-2003"}
    (warning,) = stock(STOCK | ANALYTIC | few, **TABLES).warnings
    assert warning.name == "few-rows-for-error" and "3 rows in 'north'" in str(warning)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data.survey.likelihood": "normal"}, "need the type and likelihood of data.fishery"),
        ({"data.survey.analytic_by": "season"}, "follows that of data.fishery"),
        ({"data.survey.catchability": "data.fisheries.catchability"}, "neither in .parameters. nor a key"),
        ({"data.fishery.catchability": "data.survey.catchability"}, "can only go with|refers to itself"),
        ({"data.fishery.likelihood": "student_t"}, "no analytic multiplier"),
        ({"data.survey.least_sd_multiplier": 0.1}, "can only go with sd_multiplier = 'analytic'"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        stock(STOCK | ANALYTIC | changes, **TABLES)
