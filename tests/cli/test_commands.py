"""The commands from end to end, on the lobster example."""

import dataclasses
import io
import json
import re
from contextlib import redirect_stdout

import pandas as pd
import pytest

from instar.cli import main
from instar.examples import copy_example
from instar.results import load_results


def instar(*words):
    with redirect_stdout(io.StringIO()) as stdout, pytest.raises(SystemExit) as stopped:
        main([*map(str, words), "--json"])
    return stopped.value.code, json.loads(stdout.getvalue())


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The demo, run on a model file that the user has edited."""
    folder = tmp_path_factory.mktemp("démo ")
    copy_example("lobster", folder)
    model = folder / "model.toml"
    model.write_text(re.sub(r"(?m)^name = .*", 'name = "Edited"', model.read_text("utf-8"), count=1), "utf-8")
    return folder, *instar("demo", folder)


def test_the_demo_fits_the_users_edit(demo):
    folder, status, figures = demo
    assert (status, figures["converged"]) == (0, True)
    assert "<h1>Edited</h1>" in (folder / "results" / "report.html").read_text("utf-8")
    likelihood = pd.read_csv(folder / "results" / "likelihood.csv")
    assert likelihood.value.sum() == pytest.approx(figures["objective"])


def test_the_report_is_rebuilt_exactly(demo):
    report = demo[0] / "results" / "report.html"
    before = report.read_bytes()
    report.unlink()
    assert instar("report", report.parent) == (0, {"report": str(report.resolve())})
    assert report.read_bytes() == before


def test_check_describes_the_saved_model(demo):
    status, summary = instar("check", demo[0] / "results" / "inputs" / "model.toml")
    assert (status, summary["name"], summary["n_parameters"]) == (0, "Edited", demo[2]["n_parameters"])


def test_bad_input_leaves_earlier_results(demo):
    folder = demo[0]
    before = (folder / "results" / "results.nc").read_bytes()
    (folder / "bad.toml").write_text("nmae = 1\n" + (folder / "model.toml").read_text("utf-8"), "utf-8")
    status, answer = instar("fit", folder / "bad.toml", "--out", folder / "results")
    assert status == 2
    assert "nmae" in str(answer["problems"])
    assert (folder / "results" / "results.nc").read_bytes() == before


def test_a_fit_that_does_not_converge_is_saved_with_status_3(demo, tmp_path, monkeypatch):
    good = load_results(demo[0] / "results")
    bad = dataclasses.replace(good, summaries={"fit": good.summaries["fit"] | {"converged": False}})
    monkeypatch.setattr("instar.diagnostics.runs.fit", lambda model, **options: bad)
    status, figures = instar("fit", demo[0] / "model.toml", "--out", tmp_path)
    assert (status, figures["converged"]) == (3, False)
    assert "did not converge" in (tmp_path / "report.html").read_text("utf-8")
