"""The commands of the guide to a first model. The yearly tutorial takes longer, so .ci/run has it."""

import re
import shlex
from pathlib import Path

import pytest

import instar
from instar.cli import main

PAGE = (Path(__file__).parents[1] / "docs" / "first-model.md").read_text("utf-8")


def test_every_command_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)).splitlines():
        with pytest.raises(SystemExit) as ended:
            # The other core is busy with other tests.
            main(shlex.split(line)[1:] + (["--workers", "1"] if " mse " in line else []))
        assert ended.value.code == 0, line
    assert set(instar.load_results("reef/results").summaries) == {"fit", "diagnose", "project"}
    assert instar.load_results("reef/strategies").summaries["mse"]["refits"] == 100
    shown = re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1].splitlines()
    assert set(shown) <= set(Path("reef/model.toml").read_text().splitlines())
