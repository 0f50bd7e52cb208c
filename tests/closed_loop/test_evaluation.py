import json

import numpy as np
import pandas as pd
import pytest
from closed_loop.small_study import ASSESSMENT, GEAR, OWN, REBUILDING, STUDY, write_study

import instar
from instar.cli import main
from instar.examples import example_folder
from instar.harvest.estimate import RefitError
from instar.inference.fitting import reopen
from instar.results import save_results
from instar.studies.loop.assessors import Refitter
from instar.studies.loop.evaluation import Evaluation
from instar.studies.study import Study


def evaluate(folder, strategy, function=None, **options):
    rules = {"own": function} if function else None
    study = write_study(folder, strategy)
    return instar.mse(study, strategies=["tested"], rules=rules, workers=1, **options)


def command(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main([*map(str, words), "--json"])
    return stop.value.code, json.loads(capsys.readouterr().out)


def test_the_command_compares_strategies_and_scenarios(tmp_path, capsys):
    scenarios = {
        "<b>poor</b>": {"condition.times": 0.8},
        "poorer": {"based_on": "<b>poor</b>", "sampling.cpue.sd": 0.2},
    }
    study = write_study(
        tmp_path, {"rule": {"rule": "constant_catch", "catch": [90.0, 45.0]}}, scenarios=scenarios
    )
    status, summary = command(
        capsys, "mse", study, "--out", tmp_path / "out", "--workers", 1, "--replicates", 2
    )
    assert (status, summary["replicates"], summary["refits"], summary["failed_refits"]) == (
        0,
        2,
        3 * 2 * 4 * 2,
        0,
    )
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "Trade-offs" in page and "&lt;b&gt;poor" in page and "<b>poor" not in page
    table = pd.read_csv(tmp_path / "out" / "performance.csv").query("strategy == 'tested' and area == 'all'")
    found = table[table["scenario"] == "base"].set_index("measure")["value"]
    assert found["Median catch"] == pytest.approx(225 / 4)
    assert found["Catch variation (AAV)"] == pytest.approx(45 / 225)  # Eq. 17
    assert (found["Chance of a cut"], found["Share of years with a cut"]) == (1, 0.25)
    assert command(capsys, "check", study)[1]["strategies"] == ["usual", "tested"]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError: division by zero (test_evaluation.py, line"),
        (lambda: None, "the TAC is None"),
        (lambda: float("nan"), "the TAC is nan"),
        (lambda: -1, "0 or more"),
        (lambda: {"quota": 3}, "'quota' is no kind of advice"),
        (lambda: {"tac": 3, "effort": 1}, "exactly one of"),
        (lambda: {"tac": 3, "closed_areas": ["nort"]}, "Did you mean 'north'"),
        (lambda: {"tac": 3, "minimum_size": {"male": 80}}, "no category 'male'"),
    ],
)
def test_a_faulty_rule_is_reported_with_its_replicate_and_year(tmp_path, answer, words):
    calls = []

    def rule(now):
        calls.append(now.year)
        return answer() if len(calls) == 7 else 30

    with pytest.raises(instar.InputError) as error:
        evaluate(tmp_path, OWN, rule)
    for part in (words, "in 2012", "'base / tested', replicate 2", "strategies.tested"):
        assert part in str(error.value)


def test_a_study_file_alone_runs_no_code(tmp_path, capsys):
    study, mark = write_study(tmp_path, OWN), tmp_path / "ran"
    for name in ("own", "rules"):
        (tmp_path / f"{name}.py").write_text(f"open({str(mark)!r}, 'w').close()\ndef own(now): return 30")
    words = "mse", study, "--out", tmp_path / "out", "--strategy", "tested", "--workers", 1
    status, summary = command(capsys, *words)
    assert status == 2 and "--rules" in summary["error"]
    assert command(capsys, "check", study)[0] == 0 and not mark.exists()
    assert command(capsys, *words, "--rules", tmp_path / "rules.py")[0] == 0 and mark.exists()


def test_an_interrupted_run_resumes_and_a_changed_rule_does_not(tmp_path):
    study, rules, log = write_study(tmp_path, OWN), tmp_path / "rules.py", tmp_path / "calls"
    source = f"""
from pathlib import Path
def own(now):
    calls = Path({str(log)!r}).read_text() + "."
    Path({str(log)!r}).write_text(calls)
    if len(calls) == 10:
        raise KeyboardInterrupt
    return 0.1 * now.data["cpue"].values[-1]
"""
    rules.write_text(source), log.write_text("")
    options = {"strategies": ["tested"], "rules": rules, "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        instar.mse(study, directory=tmp_path / "out", **options)
    resumed = instar.mse(study, directory=tmp_path / "out", **options).tables["performance"]
    assert len(log.read_text()) == 10 + 4 + 4  # One saved replicate is run again, as a check.
    pd.testing.assert_frame_equal(resumed, instar.mse(study, **options).tables["performance"])
    rules.write_text(source.replace("0.1 *", "0.05 *"))
    changed = instar.mse(study, directory=tmp_path / "out", **options).tables["performance"]
    assert not np.allclose(changed["value"], resumed["value"])


def test_a_failed_refit_is_recorded_and_the_tac_stays(tmp_path, monkeypatch):
    assess = Refitter.assess

    def failing(self, year, *measures):
        if year == 2011:
            raise RefitError("made to fail")
        return assess(self, year, *measures)

    monkeypatch.setattr(Refitter, "assess", failing)
    results = evaluate(tmp_path, OWN | {"assessment": "model"}, lambda now: now.tac - 10, replicates=1)
    event = results.tables["events"].iloc[0]
    assert (event["replicate"], event["year"], event["detail"]) == (1, 2012, "made to fail")
    assert (results.summaries["mse"]["refits"], results.summaries["mse"]["failed_refits"]) == (4, 1)
    landings = results.tables["trajectories"].query("area == 'all' and quantity == 'landings'")["median"]
    np.testing.assert_allclose(landings[-4:], [80, 70, 70, 60])


def test_a_catch_that_cannot_be_taken_is_recorded(tmp_path):
    results = evaluate(
        tmp_path, {"rule": {"rule": "constant_catch", "catch": [10.0, 1e5, 0.0]}}, replicates=2
    )
    events = results.tables["events"][["replicate", "year", "event"]].to_numpy().tolist()
    assert events == [[1, 2011, "catch not taken"], [2, 2011, "catch not taken"]]


def test_tuning_finds_the_boldest_value_that_meets_the_risk(tmp_path):
    tune = {"setting": "catch", "between": [150, 0], "goal": "healthy", "probability": 0.7, "steps": 5}
    results = evaluate(
        tmp_path, {"rule": {"rule": "constant_catch", "catch": 1.0}, "tune": tune}, replicates=8
    )
    catch, chances = results.summaries["mse"]["tuned"]["tested"], []
    for each in (catch, catch + 150 / 32):
        table = evaluate(tmp_path, {"rule": {"rule": "constant_catch", "catch": each}}, replicates=8).tables
        chances.append(table["performance"].query("area == 'all' and measure == 'healthy'")["value"].item())
    assert chances[0] >= 0.7 > chances[1]


@pytest.mark.parametrize(
    ("strategy", "sections", "words"),
    [
        ({"rule": REBUILDING}, {}, "needs an assessment"),
        ({"rule": "constant_effort", "minimum_size": 800}, {}, "leave no animal legal"),
        ({"rule": "constant_effort", "minimum_size": 90, "maximum_size": 80}, {}, "leave no animal legal"),
        ({"rule": "constant_effort"}, {"performance": {"year": 2000}}, "a managed year, 2010 to 2013"),
        ({"rule": "rebuildin"}, {}, "Did you mean 'rebuilding'"),
        ({"rule": REBUILDING, "assessment": "modl"}, {}, "Did you mean 'model'"),
        ({"rule": REBUILDING | {"reference_year": 1951}, "assessment": "model"}, {}, "must be 1990 to 2009"),
        ({"rule": "constant_effort", "tac_by": "area", "assess_by": "all"}, {}, "within one area of tac_by"),
        (
            {"rule": "constant_effort", "tac_by": "area"},
            {"reporting": {"areas": "all"}},
            "no data of its own",
        ),
        ({"rule": {"rule": "catch_rate_slope", "data": "cpu"}}, {}, "Did you mean 'cpue'"),
        ({"rule": "constant_effort"}, {"levels": {"area": "north"}}, "must hold every area"),
        ({"rule": "constant_effort"}, {"management": {"followers": "diver"}}, "Did you mean 'divers'"),
        ({"rule": "constant_effort"}, {"condition": STUDY["condition"] | {"times": 0.01}}, "condition"),
    ],
)
def test_a_study_that_cannot_work_is_refused_before_the_run(tmp_path, strategy, sections, words):
    with pytest.raises(instar.InputError, match=words):
        Evaluation(Study.read(write_study(tmp_path, strategy, **sections))).cases([("base", "tested")])


def test_one_report_cannot_hold_scenarios_that_are_judged_in_different_years(tmp_path):
    study = write_study(tmp_path, {"rule": "constant_effort"}, scenarios={"short": {"management.years": 2}})
    evaluation = Evaluation(Study.read(study))
    evaluation.cases([("short", "tested")])
    with pytest.raises(instar.InputError, match="years differ from those of 'base'"):
        evaluation.cases([("base", "tested"), ("short", "tested")])


def test_a_strategy_that_gets_no_new_data_is_noted(tmp_path, capsys):
    sampling = STUDY["sampling"] | {"cpue": STUDY["sampling"]["cpue"] | {"years": "1990-2009"}}
    study = write_study(tmp_path, {"rule": {"rule": "catch_rate_slope", "data": "cpue"}}, sampling=sampling)
    (note,) = command(capsys, "check", study)[1]["notes"]
    assert "strategy 'tested', 'cpue' is not sampled" in note


def test_a_file_for_another_command_is_sent_there(tmp_path):
    with pytest.raises(instar.InputError, match="for `instar mse`"):
        instar.simtest(write_study(tmp_path))
    with pytest.raises(instar.InputError, match="a model file, not a study"):
        instar.mse(tmp_path / "operating.toml")


def test_the_victorian_example_has_the_papers_models_and_strategies():
    evaluation = Evaluation(Study.read(example_folder("victoria")))
    assert evaluation.pairs(None, None) == [("A-1", "C")]
    scenarios, strategies = map(set, zip(*evaluation.pairs(["all"], ["all"]), strict=True))
    assert scenarios - {"A-1-coarse"} == {
        f"{kind}-{n + 1}" for kind, count in zip("ABC", (11, 9, 5), strict=True) for n in range(count)
    }
    assert strategies == {*"ABCDEF", "C-1", "C-2"}
    case = evaluation.case("C-2", "A")[1]
    biomass = case.fishery.expected.stock.past.quantity("exploitable_biomass")
    by_region = biomass @ case.fishery.reporting.regions.T
    assert len(case.yardstick.levels["stock"]) == 12
    np.testing.assert_allclose(
        by_region[99] / by_region[46], [0.343, 0.27, 0.218, 0.226, 0.242, 0.325], atol=1e-5
    )


def test_a_saved_fit_is_both_truth_and_assessment_and_keeps_its_real_data(tmp_path):
    years = np.arange(1990, 2010)
    index = {"type": "index", "fleet": "pots", "part": "retained", "sd": 0.1}
    tables = {
        "catch.csv": pd.DataFrame({"year": years, "catch": 60.0}),
        "cpue.csv": pd.DataFrame({"year": years, "value": np.exp(-0.04 * (years - 1990))}),
    }
    fleets = {"pots": GEAR | {"catch": {"table": "catch.csv"}}}
    model = instar.load_model(
        ASSESSMENT | {"fleets": fleets, "data": {"cpue": index | {"table": "cpue.csv"}}}, tables
    )
    fit = instar.fit(model)
    save_results(fit, tmp_path / "fit", {})
    study = {
        "format": 1,
        "operating_model": {"fit": str(tmp_path / "fit")},
        "management": {"years": 3},
        "sampling": {"future": index | {"years": "2010-"}},
        "assessments": {"same": {"fit": str(tmp_path / "fit"), "changes": {"data.future": index}}},
        "strategies": {"rate": {"assessment": "same", "rule": {"rule": "constant_rate", "rate": 0.1}}},
    }
    results = instar.mse(study, replicates=1, workers=1)
    fitted = model.engine.run(reopen(fit).theta).series()["exploitable_biomass"][20, 0]
    landings = (
        results.tables["trajectories"].query("quantity == 'landings' and year == 2010")["median"].item()
    )
    assert landings == pytest.approx(0.1 * fitted, rel=1e-3)
    assert abs(results.tables["estimation"].query("assessment_year == 2009")["median"]).max() < 1e-3


def test_workers_give_the_same_results_as_one_process(tmp_path):
    study, rules = write_study(tmp_path, OWN | {"assessment": "model"}), tmp_path / "rules.py"
    rules.write_text("def own(now):\n    return 0.1 * now.estimate.value('exploitable_biomass', now.year)")
    one, two = (instar.mse(study, rules=rules, workers=n).tables["performance"] for n in (1, 2))
    pd.testing.assert_frame_equal(one, two, rtol=1e-9)
