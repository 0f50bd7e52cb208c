import errno
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import typer

from instar import examples
from instar.cli import main
from instar.cli.shell import running
from instar.inputs.problems import InputError, Problem


def instar(*words):
    with pytest.raises(SystemExit) as stopped:
        main([str(word) for word in words])
    return stopped.value.code


def python(*words, **variables):
    return subprocess.run([sys.executable, *words], capture_output=True, env=os.environ | variables)


def test_help_loads_nothing_heavy():
    done = python("-X", "importtime", "-m", "instar", "--help")
    loaded = {line.split("|")[-1].strip() for line in done.stderr.decode().splitlines()}
    assert done.returncode == 0
    assert b"demo" in done.stdout
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "jax", "matplotlib", "pydantic", "dask"}


def test_version(capsys):
    assert instar("--version") == 0
    assert capsys.readouterr().out.startswith("instar ")


def test_json_is_one_strict_object_whatever_else_is_printed(capsys):
    with pytest.raises(typer.Exit) as stopped, running(as_json=True) as run:
        print("a library's chatter")
        run.progress("working")
        run.say("for people")
        run.finish({"a": np.float64("nan"), "b": np.array([1, np.inf]), "c": np.True_}, converged=False)
    assert stopped.value.exit_code == 3
    assert capsys.readouterr().out == '{"a": null, "b": [1.0, null], "c": true}\n'


@pytest.mark.parametrize(
    ("error", "status", "shown"),
    [
        (InputError(Problem("a", "[/bold] \x1b[2J"), Problem("b", "too")), 2, "a: [/bold] ?[2J\nb: too"),
        (OSError(errno.ENOSPC, "No space left", "out"), 2, "out: No space left"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_failures_have_a_message_a_status_and_no_traceback(capsys, error, status, shown):
    with pytest.raises(typer.Exit) as stopped, running(as_json=True):
        raise error
    out, err = capsys.readouterr()
    assert stopped.value.exit_code == status
    assert shown in err
    assert "Traceback" not in err
    assert set(json.loads(out)) == {"error", "problems"}


def test_a_usage_error_is_json_too(capsys):
    assert instar("report", "--json", "--jsno") == 2
    assert "--jsno" in json.loads(capsys.readouterr().out)["error"]


def test_a_console_that_is_not_utf8(tmp_path):
    done = python("-m", "instar", "example", "lobster", str(tmp_path / "龍蝦"), PYTHONIOENCODING="cp1252")
    assert done.returncode == 0
    assert b"is in" in done.stdout


@pytest.mark.parametrize("name", examples.list_examples())
def test_every_example_is_listed_and_copied(name, tmp_path, capsys):
    assert instar("example", "--json") == 0
    assert json.loads(capsys.readouterr().out)["examples"][name]
    assert instar("example", name, tmp_path) == 0
    assert (tmp_path / "README.md").is_file()


def test_copying_keeps_edits_and_restores_what_is_missing(tmp_path, capsys):
    instar("example", "lobster", tmp_path)
    (tmp_path / "model.toml").write_text("mine")
    (tmp_path / "README.md").unlink()
    assert instar("example", "lobster", tmp_path) == 0
    assert (tmp_path / "model.toml").read_text() == "mine"
    assert (tmp_path / "README.md").exists()
    assert "Kept your" in capsys.readouterr().err


def test_an_unknown_example_gets_the_nearest_name(capsys):
    assert instar("example", "lobstre") == 2
    assert "Did you mean 'lobster'?" in capsys.readouterr().err
