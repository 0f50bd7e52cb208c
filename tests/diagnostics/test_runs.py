"""Reweighted fits, sensitivities and grids of them are fits like any other."""

import numpy as np
import pandas as pd
import pytest
from diagnostics.made_up_stock import M, stock

import instar
from instar.diagnostics.changes import declared_changes
from instar.diagnostics.runs import Recipe, with_weights
from instar.diagnostics.sample_sizes import multipliers
from instar.diagnostics.uninformed import with_uninformed_fixed
from instar.inference.fitting import reopen
from instar.inference.reuse import is_fit_of

GRID = {"grid": {M: [0.15, 0.3], "data.lengths.weight": [0.5, 2]}, "data.cpue.weight": 3}


def estimates(results):
    return results.arrays["estimate"].to_series()


def test_a_fit_from_an_earlier_year_with_other_parameters_reaches_the_same_mode():
    earlier, model = instar.fit(stock({M: 0.25}, last=2017)), stock()
    warm, cold = instar.fit(model, start=earlier), instar.fit(model)
    pd.testing.assert_series_equal(estimates(warm), estimates(cold), atol=1e-6)
    again = instar.fit(model, start=cold)
    assert again.summaries["fit"]["evaluations"] < cold.summaries["fit"]["evaluations"]


def test_a_reweighted_fit_is_that_of_the_model_with_its_weights_typed_in():
    model = stock({"data.lengths.weight": 8.0})
    run = instar.fit(model, reweight="francis")
    weight = run.summaries["fit"]["run"]["weights"]["lengths"]
    typed = model.changed({"data.lengths.weight": weight})
    assert weight < 3 and is_fit_of(run, typed) and is_fit_of(run, Recipe.of(run).applied(model))
    pd.testing.assert_series_equal(estimates(run), estimates(instar.fit(typed)), atol=1e-6)
    saved = reopen(run)
    assert multipliers(typed, typed.engine.run(saved.theta))["francis"][0] == pytest.approx(1, abs=0.025)


def test_a_sensitivity_that_halves_a_weight_halves_the_new_one():
    model = stock({"data.lengths.weight": 4.0, "sensitivities": {"half": {"data.lengths.weight": 2}}})
    assert declared_changes(with_weights(model, {"lengths": 0.3})) == {"half": {"data.lengths.weight": 0.15}}


def test_a_grid_has_a_run_for_every_combination():
    model = stock({"sensitivities": {"both": GRID}})
    assert list(declared_changes(model)) == [f"both ({m}, {w})" for m in (0.15, 0.3) for w in (0.5, 2)]
    run = instar.fit(model, sensitivity="both (0.3, 0.5)")
    by_hand = instar.fit(stock({M: 0.3, "data.lengths.weight": 0.5, "data.cpue.weight": 3}))
    np.testing.assert_allclose(run.arrays["numbers"], by_hand.arrays["numbers"], rtol=1e-6, atol=1e-9)


def test_leaving_out_a_data_set_takes_its_own_parameters_with_it():
    changes = {"data.cpue.catchability": {"start": 0.01}}
    run = instar.fit(stock(changes | {"sensitivities": {"out": {"data.cpue": "remove"}}}), sensitivity="out")
    by_hand = instar.fit(stock().changed({"data.cpue": "remove"}))
    assert run.converged
    np.testing.assert_allclose(run.arrays["numbers"], by_hand.arrays["numbers"], rtol=1e-6, atol=1e-9)


def test_a_run_with_nothing_to_tell_the_size_of_the_stock_does_not_converge():
    blind = {f"data.{name}.weight": 0 for name in stock().datasets}
    with pytest.warns(instar.ConvergenceWarning, match="recruitment.mean"):
        run = instar.fit(stock({"sensitivities": {"blind": blind}}), sensitivity="blind")
    assert not run.converged


@pytest.mark.parametrize(
    ("declared", "options", "message"),
    [
        ({"low": {M: 0.1}}, {"sensitivity": "lwo"}, "none called 'lwo'"),
        ({"g": {"grid": {M: 0.1}}}, {"sensitivity": "g"}, "a list of values for each key"),
        ({"g": {"grid": {M: [0.1, 0.1]}}}, {"sensitivity": "g"}, "listed twice"),
        ({}, {"reweight": "franics"}, "Did you mean 'francis'"),
    ],
)
def test_faulty_runs_are_refused(declared, options, message):
    with pytest.raises(instar.InputError, match=message):
        instar.fit(stock({"sensitivities": declared}), **options)


def test_diagnostics_are_judged_on_the_managed_biomass_too():
    model = stock({"advice": {"biomass": "exploitable_biomass"}, "sensitivities": {"low": {M: 0.1}}})
    results = instar.diagnose(model, peels=2, hindcasts=0, prospective=0, jitters=0)
    analyses = results.summaries["diagnose"]["analyses"]
    for name in ("retrospective", "sensitivities", "profiles"):
        assert "exploitable" in " ".join(each["message"] for each in analyses[name]["verdicts"])
    final = "quantity == 'exploitable_biomass' and year == 2020 and area == 'all'"
    base, low = (each.tables["quantities"].query(final) for each in (results, instar.fit(stock({M: 0.1}))))
    change = low["estimate"].item() / base["estimate"].item() - 1
    assert analyses["sensitivities"]["figures"]["managed_change"]["low"] == pytest.approx(change, abs=1e-6)


def test_a_peel_moves_relative_ranges_as_the_shorter_model_would():
    relative = {
        "recruitment.deviations": {"years": "2001 to last-2", "sd": 0.3, "bias_correction": True},
        "data.cpue.catchability": {"2001 to last-5": {"start": 0.01}, "last-4 to last": {"start": 0.01}},
    }
    results = instar.diagnose(stock(relative), peels=2, hindcasts=1, prospective=0, jitters=0, profiles=[])
    peel = results.tables["retrospective"].query("peel == 2 and quantity == 'spawning_biomass'")
    shorter = instar.fit(stock(relative, last=2018)).tables["quantities"]
    expected = shorter.query("quantity == 'spawning_biomass' and year <= 2018")
    np.testing.assert_allclose(peel["estimate"], expected["estimate"], rtol=1e-6)
    assert results.summaries["diagnose"]["failed_refits"] == 0


def test_a_refit_with_a_named_warning_can_be_saved(tmp_path):
    model = stock({M: {"start": 0.1, "bounds": [0.05, 0.1001]}})
    asked = {
        "peels": 1,
        "hindcasts": 0,
        "prospective": 0,
        "jitters": 0,
        "profiles": [],
        "checkpoints": tmp_path,
    }
    first = instar.diagnose(model, **asked)
    assert any(each["name"] for each in first.summaries["fit"]["findings"])
    assert instar.diagnose(model, first, **asked).summaries["diagnose"] == first.summaries["diagnose"]


def test_a_starting_value_is_not_held_where_it_would_set_a_reported_quantity():
    survey = {"fleets.survey": {"vulnerability": {"start": 0.5}}, "data.cpue.fleet": "survey"}
    survey |= {"data.cpue.catchability": 0.01, "data.cpue.weight": 0}
    reported = {"quantities": {"seen": {"fleet": "survey"}}}
    assert with_uninformed_fixed(stock(survey)).document["fleets"]["survey"]["vulnerability"]["fixed"]
    assert (
        "fixed"
        not in with_uninformed_fixed(stock(survey | reported)).document["fleets"]["survey"]["vulnerability"]
    )
