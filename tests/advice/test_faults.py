"""Made-up inputs that once gave wrong advice, each with its right value."""

import shutil
from math import exp, log, sqrt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from advice.saved_fits import figure, path, saved

import instar
from instar.cli import main
from instar.inputs.documents import read_toml
from instar.studies.loop.evaluation import Evaluation
from instar.studies.study import Study

FAULTS = Path(__file__).with_name("faults")
FEW = {"draws": 10}


def advice(name, settings=None, changes=None):
    model = instar.load_model(FAULTS / name / "model.toml").changed(changes or {})
    return instar.project(saved(model), FEW | (settings or {}))


def warnings(results):
    findings = results.summaries["project"]["findings"]
    return " ".join(each["message"] for each in findings if each["level"] == "warning")


def in_copy(name, folder, *, fitted=False):
    shutil.copytree(FAULTS / name, folder, dirs_exist_ok=True)
    if fitted:
        instar.write_results(instar.fit(instar.load_model(folder / "model.toml")), folder / "fit")
    return folder / "study.toml"


def changed(study, old, new):
    text = study.read_text()
    assert old in text
    study.write_text(text.replace(old, new))
    return study


def median(results, quantity):
    rows = results.tables["trajectories"]
    return rows[rows["quantity"] == quantity].set_index("year")["median"]


@pytest.mark.parametrize("study", ["check-refuses-extends/more.toml", "dotted-fleet-name/study.toml"])
def test_a_valid_study_passes_the_check(study):
    with pytest.raises(SystemExit) as stop:
        main(["check", str(FAULTS / study)])
    assert stop.value.code == 0


def test_dynamic_b0_leaves_out_the_fishing_before_the_first_year():
    status = advice("dynamic-b0-fished-start").tables["status"]
    depletion = status.query("quantity == 'dynamic_depletion'")["estimate"]
    assert list(depletion) == pytest.approx([0.289] * len(depletion), abs=5e-4)


def test_one_unusual_last_year_is_pointed_out():
    def biomass(rate):
        def per_recruit(rate):
            alive, left = exp(-0.2), exp(-0.2) * (1 - rate)
            middle = alive / 2 / (1 - alive / 2) / (1 - left / 2)
            return 0.001 * middle + 0.002 * left / 2 * middle / (1 - left)

        ratio = per_recruit(rate) / per_recruit(0)
        return 2e6 * per_recruit(rate) * (2.8 * ratio - 0.3) / (2.5 * ratio)

    msy = max(rate * biomass(rate) for rate in np.linspace(0, 0.9, 9001))
    usual = advice("one-year-closure-halves-msy", {"years": {"fishing": "2019"}})
    assert figure(usual, "msy", "yield") == pytest.approx(msy, rel=1e-6)
    status = usual.tables["status"].query("quantity == 'biomass_over_target' and year == 2020")
    assert status["estimate"].item() == pytest.approx(1.49, abs=0.005)
    assert "alone stands for the future" not in warnings(usual)
    assert "pattern of fishing of 2020 alone" in warnings(advice("one-year-closure-halves-msy"))


def test_a_relation_does_not_hide_a_gap_in_recruitment():
    settings = {"projection": {"length": 60, "recruitment": "constant"}}
    assert "averaged 150%" in warnings(advice("relation-hides-recruitment-gap"))
    closed = advice("relation-hides-recruitment-gap", settings | {"years": {"multiplier": "2011-2020"}})
    assert "Recruitment in" not in warnings(closed)
    assert path(closed, "yield")[0, -1] == pytest.approx(figure(closed, "msy", "yield"), rel=1e-3)


def test_estimated_deviations_from_a_relation_show_their_gap():
    fitted = instar.fit(instar.load_model(FAULTS / "recruitment-gap-with-relation" / "model.toml"))
    results = instar.project(fitted, FEW | {"uncertainty": "mode"})
    assert "of the stock-recruit relation's, on which the reference points rest" in warnings(results)


def test_a_future_size_limit_changes_no_animal_that_is_alive_today():
    results = advice(
        "size-limit-moves-status", read_toml(FAULTS / "size-limit-moves-status" / "new_limit.toml")["advice"]
    )
    assert figure(results, "status", "biomass_over_target") == pytest.approx(1.0)


def test_tier_4_takes_natural_mortality_as_an_instantaneous_rate():
    results = advice("tier4-pulse")
    assert figure(results, "overfishing_limit", "catch") == pytest.approx((1 - exp(-0.3)) * 2701.3, abs=0.05)


def test_no_ratio_is_given_to_an_msy_that_was_not_reached():
    results = advice("unreached-msy-ratios")
    points = results.tables["reference_points"]
    assert not points.query("point == 'msy'")["reached"].any()
    assert points.query("quantity == 'biomass_over_msy'")["estimate"].isna().all()
    assert not results.tables["indicators"]["indicator"].str.contains("msy").any()


def test_a_rate_means_the_same_in_both_unless_the_study_is_of_format_1(tmp_path):
    projected = path(advice("same-rule-two-meanings"), "yield")[0, 0]
    study = in_copy("same-rule-two-meanings", tmp_path)
    released = instar.mse(study, workers=1)
    assert median(released, "landings")[2021] == pytest.approx(275.0, abs=0.05)
    assert "rate_is" in released.summaries["mse"]["notes"][0]
    for old, new in (("format = 1", "format = 2"), ("rate = 0.5", "rate = 0.5, rate_is = 'fishing_rate'")):
        results = instar.mse(changed(in_copy("same-rule-two-meanings", tmp_path), old, new), workers=1)
        assert median(results, "landings")[2021] == pytest.approx(projected, rel=1e-9)
    assert projected == pytest.approx(197.7, abs=0.05)


def test_years_that_have_not_come_do_not_shrink_the_sd_of_recruitment(tmp_path):
    logs = np.log(
        pd.read_csv(FAULTS / "loop-future-deviations-shrink-sd" / "data.csv")["recruits"].to_numpy()
    )
    sd, log_q = 0.5, log(1.0)
    for _ in range(20000):
        deviations = (logs[1:] - log_q) * sd**2 / (sd**2 + 0.1**2)
        log_q, sd = (logs.sum() - deviations.sum()) / len(logs), sqrt(np.mean(deviations**2))
    seen = []

    def look(situation):
        asked = "recruitment", situation.year, 2001
        seen.append(situation.estimate.ratio_se(*asked) / situation.estimate.ratio(*asked))
        return 500

    study = changed(in_copy("loop-future-deviations-shrink-sd", tmp_path), "years = 20", "years = 6")
    instar.mse(study, rules={"look": look}, workers=1)
    assert seen[0] == pytest.approx(sd, rel=2e-3) and sd == pytest.approx(0.566, abs=5e-4)


def test_a_refit_whose_scale_has_run_off_fails_in_a_loop_as_in_a_simulation_test(tmp_path):
    study = changed(in_copy("loop-unbounded-refit", tmp_path), "years = 5", "years = 1")
    loop, test = instar.mse(study, workers=1), instar.simtest(tmp_path / "simtest.toml", workers=1)
    failed = loop.tables["events"].query("event == 'failed refit'")
    assert 3 <= len(failed) == test.summaries["simtest"]["failed_fits"]
    assert set(failed["replicate"]) == set(test.tables["simtest_failures"]["replicate"])
    assert loop.summaries["mse"]["catches_not_taken"] == 0


def test_an_index_goes_on_in_the_units_of_the_fit_and_a_table_of_limits_carries_on(tmp_path):
    study = in_copy("mse-year-table", tmp_path, fitted=True)
    evaluation = Evaluation(Study.read(study))
    notes = " ".join(evaluation.notes(evaluation.pairs(None, None)))
    assert "not in the units of the model's index" in notes and "same units?" in notes
    results = instar.mse(changed(study, "format = 1", "format = 2"), replicates=2, workers=1)
    assert median(results, "tac")[2011] == 100
    assert all(note.startswith("Of the true target") for note in results.summaries["mse"]["notes"])
    projected = instar.project(
        instar.load_results(tmp_path / "fit"), FEW | {"projection": {"catches": [100]}}
    )
    assert median(results, "landings")[2011] == pytest.approx(path(projected, "yield")[0, 0])
