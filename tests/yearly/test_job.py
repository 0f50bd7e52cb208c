"""The yearly job: what it makes, and that it makes again all that an edit affects and no more."""

import json
import shutil

import numpy as np
import pytest
from diagnostics.made_up_stock import M
from yearly.test_bridge import SOURCE, TABLES

import instar
from instar.cli import main
from instar.diagnostics.changes import sensitivity_model
from instar.inference.fitting import reopen
from instar.inputs.documents import dump_toml
from instar.model.overrides import overridden
from instar.parallel.controls import reusing
from instar.results.arrays import labelled

QUICK = {
    "diagnostics": {"peels": 1, "hindcasts": 0, "prospective": 0, "jitters": 0, "profiles": []},
    "advice": {
        "target": "spawning_ratio",
        "uncertainty": "mode",
        "draws": 2,
        "projection": {"catches": [40]},
    },
    "sensitivities": {"low M": {M: 0.1}},
    "fleets.pots.catch.table": "catch.csv",
    "data.cpue.table": "cpue.csv",
    "data.lengths.table": "lengths.csv",
    "data.lengths.weight": 4.0,
}


def write(folder, last=2020, changes=None, job=None):
    for name, table in TABLES.items():
        table[table["year"] <= last].to_csv(folder / f"{name}.csv", index=False)
    (folder / "model.toml").write_text(
        dump_toml(overridden(overridden(SOURCE, QUICK, ""), changes or {}, ""))
    )
    settings = {"format": 2, "model": "model.toml", "reweight": "francis", "documents": []}
    (folder / "job.toml").write_text(dump_toml(settings | (job or {})))


def assess(folder):
    return instar.assess(folder / "job.toml", folder / "out", workers=1)


def made(results):
    return {each["title"] for each in results.summaries["job"]["parts"] if not each["reused"]}


@pytest.fixture(scope="module", autouse=True)
def without_drawing():
    """Reports have tests of their own, and the tutorial's draws this one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("instar.report.writing._draw", lambda *given: {"report.html": b""})
        yield


@pytest.fixture(scope="module")
def two_years(tmp_path_factory, without_drawing):
    folder = tmp_path_factory.mktemp("job")
    for last in (2019, 2020):
        write(folder, last)
        assess(folder)
    return folder


@pytest.fixture
def job(two_years, tmp_path):
    return shutil.copytree(two_years, tmp_path / "moved")


def test_the_job_gives_what_the_separate_commands_do(job):
    results, base = instar.load_results(job / "out"), instar.fit(job / "model.toml", reweight="francis")
    assert set(results.summaries) == {"fit", "diagnose", "project", "runs", "bridge", "job"}
    assert results.summaries["fit"]["objective"] == pytest.approx(
        base.summaries["fit"]["objective"], abs=1e-8
    )
    low = instar.project(instar.fit(instar.Model.from_files(base.inputs).changed({M: 0.1})))
    status = results.tables["run_status"].set_index(["run", "measure"])["estimate"]
    for name, alone in (("base", instar.project(base)), ("low M", low)):
        expected = alone.summaries["project"]["reference_points"]["status"]["biomass_over_target"]
        assert status[name, "biomass_over_target"] == pytest.approx(expected, rel=1e-6)
    rho = instar.diagnose(base).summaries["diagnose"]["mohn_rho"]
    assert results.summaries["diagnose"]["mohn_rho"] == pytest.approx(rho, abs=1e-7)


def test_last_year_is_kept_and_bridged_from(job):
    old, new = instar.load_results(job / "out/years/2019"), instar.load_results(job / "out")
    steps = new.summaries["bridge"]["steps"]
    assert [steps[0]["objective"], steps[-1]["objective"]] == [
        each.summaries["fit"]["objective"] for each in (old, new)
    ]
    assert instar.load_results(job / "out/years/2019/runs/low-m").summaries["fit"]["last_year"] == 2019


def test_nothing_is_done_if_nothing_has_changed_even_in_a_moved_folder(job):
    before = (job / "out/results.nc").stat().st_mtime_ns
    assess(job)
    assert (job / "out/results.nc").stat().st_mtime_ns == before


@pytest.mark.parametrize(
    ("changes", "redone"),
    [
        ({"description": "Other words"}, set()),
        ({"diagnostics.peels": 2}, {"Diagnostics: retrospective"}),
        ({"sensitivities": {"low M": {M: 0.12}}}, {"Run low M", "Advice for low M"}),
    ],
)
def test_an_edit_redoes_only_what_it_affects(job, changes, redone):
    write(job, changes=changes)
    results = assess(job)
    assert made(results) == redone
    assert results.summaries["fit"]["description"] == changes.get("description", "")


def test_new_advice_needs_no_new_fit_and_reaches_every_run(job):
    write(job, changes={"advice.projection.catches": [55]}, job={"bridge": False})
    results = assess(job)
    assert made(results) == {"Advice", "Advice for low M"}
    assert set(results.tables["run_decisions"]["catch"].round()) == {55}
    assert instar.load_results(job / "out/runs/low-m").tables["decision_table"]["catch"].round().item() == 55
    assert "bridge" not in results.summaries and "bridge" not in instar.load_results(job / "out").tables


def test_an_interrupted_job_carries_on_and_a_damaged_part_is_made_again(job):
    write(job, changes={"data.cpue.sd": 0.15}, job={"bridge": False, "advice": False, "reweight": "francis"})

    def interrupt(message):
        if message == "Run low M":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        instar.assess(job / "job.toml", job / "out", workers=1, progress=interrupt)
    results = assess(job)
    assert made(results) == {"Run low M"}
    key = next(each["key"] for each in results.summaries["job"]["parts"] if each["title"] == "Run low M")
    (job / f"out/work/{key}.nc").write_bytes(b"damaged")
    (job / "out/report.html").unlink()
    assert made(assess(job)) == {"Run low M"}


def test_a_run_can_be_projected_and_diagnosed_from_its_folder(job, capsys):
    for command in ("project", "diagnose"):
        with pytest.raises(SystemExit) as ended:
            main([command, str(job / "out/runs/low-m"), "--json"])
        printed = json.loads(capsys.readouterr().out)
        assert ended.value.code == 0 and "has changed" not in str(printed)
    assert set(instar.load_results(job / "out/runs/low-m").summaries) == {"fit", "project", "diagnose"}


def test_what_a_user_has_added_to_the_results_is_kept(job):
    results = instar.load_results(job / "out")
    instar.write_results(results.extended(instar.Results("", {"sample": {"converged": True}})), job / "out")
    assert "sample" not in assess(job).summaries
    assert "sample" in instar.load_results(job / "out/earlier/1").summaries


def test_results_from_before_a_revision_are_kept(job):
    before = instar.load_results(job / "out").summaries["fit"]["objective"]
    write(job, job={"bridge": False, "advice": False, "diagnose": False, "sensitivities": False})
    TABLES["catch"].assign(catch=lambda rows: 1.01 * rows["catch"]).to_csv(job / "catch.csv", index=False)
    assert assess(job).summaries["fit"]["objective"] != before
    assert instar.load_results(job / "out/earlier/1").summaries["fit"]["objective"] == before


def test_every_fault_of_a_job_is_found_before_any_work(tmp_path):
    write(
        tmp_path,
        changes={"advice.limit": 7},
        job={"sensitivities": ["low m"], "bridge": {"previous": "none"}},
    )
    with pytest.raises(instar.InputError) as refused:
        assess(tmp_path)
    assert len(refused.value.problems) == 3 and "Did you mean 'low M'" in str(refused.value)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("changes", "settings", "words"),
    [
        ({}, {"sample": {"chains": 1}}, "sample.chains"),
        ({"advice.uncertainty": "posterior"}, {}, "sample = true"),
        ({}, {"bridge": {"previous": "out"}}, "own results"),
    ],
)
def test_what_would_go_wrong_only_after_the_fit_is_refused_first(tmp_path, changes, settings, words):
    write(tmp_path, changes=changes, job=settings)
    with pytest.raises(instar.InputError, match=words):
        assess(tmp_path)


def test_a_dropped_run_is_moved_aside_and_a_year_added_by_hand_is_drawn(job):
    write(job, job={"sensitivities": False})
    assess(job)
    assert not (job / "out/runs/low-m").exists()
    assert instar.load_results(job / "out/earlier/runs/low-m-1").converged
    shutil.copytree(job / "out/years/2019", job / "out/years/2018")
    assert assess(job).tables["bridge_history"]["assessment"].nunique() == 3


def test_nothing_from_before_a_fresh_start_survives_its_interruption(job):
    def interrupt(message):
        raise KeyboardInterrupt

    with reusing(fresh=True), pytest.raises(KeyboardInterrupt):
        instar.assess(job / "job.toml", job / "out", workers=1, progress=interrupt)
    assert [file for file in (job / "out/work").rglob("*") if file.is_file()] == []


def test_a_table_edited_during_the_work_does_not_reach_the_variants_of_a_model(tmp_path):
    write(tmp_path)
    model = instar.load_model(tmp_path)
    write(tmp_path, 2015)
    assert model.changed({"name": "Another"}).describe()["data"] == model.describe()["data"]


@pytest.mark.parametrize("change", [{"data.cpue.table": "cpue.csv"}, {"data.cpue.sheet": "Other"}])
def test_a_saved_table_never_stands_in_for_that_of_a_sensitivity(tmp_path, change):
    write(tmp_path, changes={"data.cpue.table": "new/cpue.csv", "sensitivities": {"other": change}})
    (tmp_path / "new").mkdir()
    shutil.copy(tmp_path / "cpue.csv", tmp_path / "new")
    saved = instar.Model.from_files(instar.load_model(tmp_path).files())
    with pytest.raises(instar.InputError, match="give the model file"):
        sensitivity_model(saved, "other")


def test_runs_are_compared_with_the_mode_of_a_base_case_that_is_sampled(job, monkeypatch):
    def far_from_the_mode(model, fit, **settings):
        axes = {"chain": [0], "draw": [0, 1], "parameter": list(model.parameters.names)}
        draws = labelled(np.tile(reopen(fit).theta + 0.05, (1, 2, 1)), axes)
        return fit.extended(instar.Results("", {}, {}, {"posterior/theta": draws}))

    def without_covariances(results, fit, plan):  # They would have to be compiled.
        return "posterior" if "posterior/theta" in results.arrays else "mode"

    monkeypatch.setattr("instar.inference.sampling.sample", far_from_the_mode)
    monkeypatch.setattr("instar.advice.adviser.choose_source", without_covariances)
    unsampled = instar.load_results(job / "out").tables["run_status"]
    write(job, job={"sample": True, "bridge": False})
    results = assess(job)
    assert results.summaries["project"]["uncertainty"] == "posterior"
    assert results.tables["run_status"]["estimate"].tolist() == pytest.approx(unsampled["estimate"].tolist())


def test_an_earlier_year_that_is_damaged_costs_only_the_bridge(job):
    (job / "out/years/2019/results.nc").write_bytes(b"damaged")
    with pytest.warns(instar.ConvergenceWarning, match="The bridge could not be done"):
        results = assess(job)
    assert set(results.summaries) == {"fit", "diagnose", "project", "runs", "job"}
