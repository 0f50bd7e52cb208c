"""A fitted model as the true stock, run on into years that it has no estimates for."""

import numpy as np
import pandas as pd
import pytest
from closed_loop.small_study import BIOLOGY, GEAR

import instar
from instar.forecast.orders import Quota
from instar.model.overrides import overridden
from instar.studies.loop.assessors import Refitter
from instar.studies.loop.evaluation import Evaluation
from instar.studies.study import Source, Study

MORTALITY = "population.natural_mortality"
INDEX = {"type": "index", "fleet": "pots", "part": "retained", "sd": 0.1}


def fitted(changes, study_changes=None):
    """The run of a model at made-up estimates, and a study that has those for its fit."""
    document = BIOLOGY | {
        "recruitment": {"mean": 4e5},
        "fleets": {"pots": GEAR | {"catch": {"table": "catch"}}},
    }
    catch = pd.DataFrame({"year": np.arange(1990, 2010), "catch": 30.0})
    cpue = catch.rename(columns={"catch": "value"})
    model = instar.load_model(overridden(document, changes, ""), {"catch": catch, "cpue": cpue})
    values = model.parameters.column("start") + np.linspace(0.01, 0.1, len(model.parameters))
    document = {
        "format": 1,
        "operating_model": {"fit": "."},
        "management": {"years": 3},
        "strategies": {"usual": {"rule": "constant_effort"}},
    }
    study = Study(overridden(document, study_changes or {}, ""))
    study.sources["fit", "."] = Source.of(model, values[None])
    return model.engine.run(model.parameters.working(values)).history, Evaluation(study)


def true_history(evaluation):
    return evaluation.scenario("base").fishery.operating.expected.history


def test_added_years_leave_the_past_alone_and_have_no_deviations():
    past, evaluation = fitted(
        {
            MORTALITY: {"base": 0.15, "deviations": {"sd": 0.3, "sum_to_zero": True}},
            "recruitment.deviations": {"years": "1995-", "sd": 0.5, "bias_correction": True},
        }
    )
    history = true_history(evaluation)
    np.testing.assert_allclose(history.start[:21], past.start)
    np.testing.assert_allclose(history.recruits()[20:], 4e5)
    np.testing.assert_allclose(history.rates.natural_mortality[20:], 0.15)


def test_a_yearly_estimate_carries_on_at_its_recent_mean():
    past, evaluation = fitted({MORTALITY: {"start": 0.1, "each": "year"}})
    recent = past.rates.natural_mortality[15:20].mean()
    assert recent > 0.15
    np.testing.assert_allclose(true_history(evaluation).rates.natural_mortality[20:], recent)


@pytest.mark.parametrize("change", [{f"{MORTALITY}.start": 0.3}, {MORTALITY: {"start": 0.3}}])
def test_a_new_start_for_an_estimate_is_refused_as_it_would_do_nothing(change):
    evaluation = fitted({MORTALITY: {"start": 0.1}}, {"operating_model.changes": change})[1]
    with pytest.raises(instar.InputError, match=f"Set '{MORTALITY}' to a number"):
        true_history(evaluation)


def test_real_data_end_when_management_begins():
    study = {
        "management.first_year": 2000,
        "assessments.same": {"fit": "."},
        "strategies.usual.assessment": "same",
    }
    evaluation = fitted({MORTALITY: {"start": 0.1}, "data.cpue": INDEX | {"table": "cpue"}}, study)[1]
    case = evaluation.case("base", "usual")[1]
    engine = Refitter(case.methods["all"], case.fishery.expected.data, Quota()).engine(2002)
    np.testing.assert_array_equal(engine.data["cpue"].weight, [1] * 10 + [0] * 10)


def test_yearly_estimates_in_added_years_vary_as_they_did_in_the_fit():
    study = {
        "sampling.cpue": INDEX,
        "assessments.same": {"fit": ".", "changes": {"data.cpue": INDEX}},
        "strategies.usual.assessment": "same",
    }
    past, evaluation = fitted({MORTALITY: {"start": 0.1, "each": "year"}}, study)
    (prior,) = evaluation.case("base", "usual")[1].methods["all"].estimator.engine.priors.values()
    logs = np.log(past.rates.natural_mortality[:20])
    np.testing.assert_allclose(prior.mean, logs.mean())
    np.testing.assert_allclose(prior.sd, logs.std(ddof=1))
