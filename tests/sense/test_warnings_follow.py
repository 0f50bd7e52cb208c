"""A fit's warnings come with everything that is built on it."""

import json
import shutil
from pathlib import Path

import pytest

import instar
from instar.cli import main
from instar.inference.findings import of_the_fit
from instar.results import Results

BOUNDED = Path(__file__).parent / "faults" / "project-drops-fit-warnings"
NAMES = {"on-a-bound", "cap-binds"}
SWEEP = """
format = 1
fit = "r"
axes = { mortality = { key = "population.natural_mortality", values = [0.2, 0.25] } }
quantities = { depletion = {} }
"""
MSE = """
format = 2
operating_model = { fit = "r" }
management = { years = 2 }
strategies.fixed.rule = { rule = "constant_catch", catch = 50 }
"""


def run(capsys, *words):
    with pytest.raises(SystemExit):
        main([*map(str, words)])
    return capsys.readouterr().out


def warned_of(findings):
    return {each.get("name") for each in findings if each["level"] == "warning"}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = shutil.copytree(BOUNDED, tmp_path_factory.mktemp("follow") / "stock")
    (folder / "sweep.toml").write_text(SWEEP)
    (folder / "mse.toml").write_text(MSE)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("instar.report.writing._draw", lambda *_: {"report.html": b""})
        with pytest.raises(SystemExit):
            main(["fit", str(folder / "model.toml"), "--out", str(folder / "r")])
        shutil.copytree(folder / "r", folder / "again")
        yield folder


@pytest.fixture
def copy(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(fitted, tmp_path / "copy"))


@pytest.mark.parametrize(
    "command",
    [
        "compare r again --out both",
        "diagnose model.toml --out r --peels 0 --prospective 0 --jitters 0 --profile none",
        "sweep sweep.toml --out swept",
        "check sweep.toml",
    ],
)
def test_a_command_repeats_the_warnings(copy, capsys, command):
    assert warned_of(json.loads(run(capsys, *command.split(), "--json"))["findings"]) >= NAMES


@pytest.mark.parametrize("command", ["project r --draws 10", "check mse.toml"])
def test_the_terminal_has_them_too(copy, capsys, command):
    said = run(capsys, *command.split())
    assert all(f"[{name}]" in said for name in NAMES) and "No problems found" not in said


def test_a_self_test_knows_them(fitted):
    from instar.studies.simtest.running import prepare

    assert warned_of(prepare(fitted / "r").findings) >= NAMES


def test_a_study_of_a_model_file_has_the_warnings_on_its_input():
    axes = {"mortality": {"key": "population.natural_mortality", "values": [0.15, 0.2]}}
    study = {"format": 1, "model": str(BOUNDED.with_name("coarse-classes")), "axes": axes}
    results = instar.sweep(study | {"quantities": {"depletion": {}}})
    assert warned_of(results.summaries["sweep"]["findings"]) == {"growth-mismatch"}


def test_advice_from_a_posterior_has_the_samplers_warnings_and_the_fits_once():
    bound = {"level": "warning", "message": "On a bound.", "advice": ""}
    fit = Results("", {"fit": {"findings": [bound, bound | {"level": "note"}]}})
    drawn = [bound | {"level": "error", "message": "Not mixed."}, *map(vars, of_the_fit(fit))]
    both = fit.extended(Results("", {"sample": {"findings": drawn}}))
    assert [(each.level, each.message) for each in of_the_fit(both, posterior=True)] == [
        ("warning", "From the fit: On a bound."),
        ("warning", "From the sampler: Not mixed."),
    ]


def test_accepting_a_warning_needs_no_new_fit(copy, capsys):
    with Path("model.toml").open("a") as file:
        file.write('\n[accepted_warnings]\non-a-bound = "Set by the survey."\n')
    findings = json.loads(run(capsys, "project", "r", "--draws", 10, "--json"))["findings"]
    assert warned_of(findings) & NAMES == {"cap-binds"}
    assert not any("has changed" in each["message"] for each in findings)
    for summary in instar.load_results("r").summaries.values():
        assert "Set by the survey." in [each["accepted"] for each in summary["findings"]]


def test_a_fit_keeps_what_was_read_from_the_users_own_files(fitted):
    read = instar.load_results(fitted / "r").summaries["fit"]["read"]
    assert read == json.loads(json.dumps(instar.load_model(BOUNDED).describe()["read"]))
