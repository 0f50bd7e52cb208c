"""A model, its saved fit and a study, all of simulated data, as format 1 wrote them. Never rewrite these files."""

import shutil
from pathlib import Path

import pytest

import instar
from instar.cli import main
from instar.inference.fitting import reopen

HERE = Path(__file__).parent


def test_the_model_file_still_gives_the_saved_objective():
    saved = instar.load_results(HERE / "results")
    estimates = saved.tables["parameters"].query("status == 'estimated'").set_index("name")["estimate"]
    run = instar.load_model(HERE).run(estimates.to_dict())
    assert float(run.objective()) == pytest.approx(saved.summaries["fit"]["objective"], rel=1e-9)
    assert reopen(saved).covariance.shape == (32, 32)


@pytest.mark.parametrize("words", [["report", "results"], ["check", "study.toml"]])
def test_the_commands_open_them(words, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE, tmp_path / "copy"))
    with pytest.raises(SystemExit) as ended:
        main(words)
    assert ended.value.code == 0
