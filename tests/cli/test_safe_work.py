"""No command loses, reverts or silently reuses work. All data are made up."""

import io
import json
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path

import pytest
import typer

from instar import load_results
from instar.cli import main
from instar.cli.interrupts import quiet_interrupts
from instar.cli.shell import running
from instar.results.lock import locked

STUDY = """
format = 1
[operating_model]
fit = "r"
[management]
years = 3
[strategies.mine]
rule = { rule = "python", function = "quota" }
"""
MSE = ["mse", "study.toml", "--rules", "rules.py", "--workers", 1]
FEW_REFITS = ["--peels", 0, "--prospective", 0, "--profile", "none"]


def instar(*words):
    with redirect_stdout(io.StringIO()) as stdout, pytest.raises(SystemExit) as stopped:
        main([*map(str, words), "--json"])
    return stopped.value.code, json.loads(stdout.getvalue())


def notices(answer):
    return " ".join(answer[1].get("notices", []))


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def mortality(folder):
    text = load_results(folder).inputs["model.toml"]
    return float(text.split("natural_mortality = ")[1].split()[0])


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A folder with a model, its fit in `r`, and a study. No report is drawn, to save time."""
    folder = shutil.copytree(
        Path(__file__).parent / "made_up_stock", tmp_path_factory.mktemp("safe") / "stock"
    )
    (folder / "study.toml").write_text(STUDY)
    (folder / "rules.py").write_text("def quota(situation):\n    return 100.0\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("instar.report.writing._draw", lambda *_: {"report.html": b""})
        assert instar("fit", folder / "model.toml", "--out", folder / "r")[0] == 0
        yield folder


@pytest.fixture
def copy(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(fitted, tmp_path / "copy"))


def test_a_study_joins_the_fit_that_it_draws_on(copy):
    for replicates in (3, 2):
        assert instar(*MSE, "--out", "r", "--replicates", replicates)[0] == 0
    assert instar("fit", "model.toml", "--out", "r")[0] == 0
    saved = load_results("r")
    assert list(saved.summaries) == ["fit", "mse"] and saved.summaries["mse"]["replicates"] == 2
    assert Path("r/parameters.csv").exists() and Path("r/performance.csv").exists()


def test_a_new_fit_sets_aside_what_was_built_on_the_old_one(copy):
    instar("diagnose", "model.toml", "--out", "r", *FEW_REFITS, "--jitters", 0)
    edit("model.toml", "mortality = 0.2", "mortality = 0.1")
    assert str(Path("r/earlier/1")) in notices(instar("fit", "model.toml", "--out", "r"))
    assert (list(load_results("r").summaries), mortality("r")) == (["fit"], 0.1)
    assert (list(load_results("r/earlier/1").summaries), mortality("r/earlier/1")) == (
        ["fit", "diagnose"],
        0.2,
    )


@pytest.mark.parametrize(
    "words",
    [[name, "model.toml", "--out", "r"] for name in ("fit", "sample", "diagnose")]
    + [["project", "r"], ["report", "r"], [*MSE, "--out", "r"]],
)
def test_a_folder_in_use_refuses_a_second_run(copy, words):
    with locked(Path("r"), "`instar sample`"), ThreadPoolExecutor(1) as other:
        status, answer = other.submit(instar, *words).result()
        assert "fit" in other.submit(load_results, "r").result().summaries
    assert status == 2 and "in use by `instar sample`" in answer["error"]


def test_a_killed_run_leaves_no_lock(tmp_path):
    script = (
        "import os, pathlib\nfrom instar.results.lock import locked\nwith locked(pathlib.Path()): os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 9
    with locked(tmp_path), locked(tmp_path / "new" / "deep"):
        pass
    assert not list(tmp_path.iterdir())


def test_project_follows_edited_advice_and_names_other_edits(copy):
    project = ["project", "r", "--draws", 3, "--uncertainty", "mode"]
    with Path("model.toml").open("a") as file:
        file.write(
            '\n# A comment changes nothing.\n[advice]\ntarget = "spawning_ratio"\nspawning_ratio = 0.5\n'
        )
    answer = instar(*project)
    assert "[advice] of model.toml has changed" in notices(answer)
    assert (answer[1]["target"], answer[1]["spawning_ratio"]) == ("spawning_ratio", 0.5)
    assert "has changed" not in str(instar(*project)[1])
    edit("model.toml", "mortality = 0.2", "mortality = 0.1")
    edit("fishery.csv", "\n2001,", "\n2001,1")
    named = "has changed since the fit in r (population.natural_mortality, fishery.csv)"
    assert named in instar(*project)[1]["findings"][-1]["message"]
    assert named in notices(instar("report", "r"))
    assert named in notices(instar(*MSE, "--out", "other", "--replicates", 2))


@pytest.mark.parametrize(
    ("source", "said"),
    [
        (
            'TAC = float(open("tac.txt").read())\ndef quota(now): return TAC',
            "read tac.txt, which has changed",
        ),
        ('def quota(now): return float(open("tac.txt").read())', "read tac.txt, which has changed"),
        ('import os\ndef quota(now): return float(os.environ["TAC"])', "gives other numbers"),
    ],
)
def test_replicates_go_stale_with_whatever_a_rule_reads(copy, monkeypatch, source, said):
    Path("rules.py").write_text(source)
    for tac, expected in ((100, ""), (100, ""), (300, said), (300, "")):
        Path("tac.txt").write_text(str(tac))
        monkeypatch.setenv("TAC", str(tac))
        found = notices(instar(*MSE, "--out", "out", "--replicates", 2))
        assert expected in found and bool(found) == bool(expected)
        catch = load_results("out").tables["performance"].query("measure == 'Median catch'")["value"]
        assert catch.to_numpy() == pytest.approx(tac)


def test_a_study_stops_at_its_time_limit_with_what_it_has(copy, clock, capsys):
    Path("rules.py").write_text(
        "from instar.parallel import controls\ndef quota(now):\n    controls.time.advance(20)\n    return 100.0"
    )
    words = [*MSE, "--out", "out", "--replicates", 5]
    status, answer = instar(*words, "--time-limit", "30s")
    assert status == 4 and "no new results" in answer["error"] and not Path("out/results.nc").exists()
    status, answer = instar(*words, "--time-limit", "2.5m")  # A replicate takes a minute.
    assert (status, answer["replicates"], answer["stopped_early"]) == (4, 2, True)
    assert instar(*words)[0] == 0 and "Resuming: 2 of 5" in capsys.readouterr().err
    assert instar(*words, "--fresh")[0] == 0 and "Resuming" not in capsys.readouterr().err


def test_diagnose_stops_at_its_time_limit_and_resumes_within_an_analysis(copy, clock, monkeypatch):
    from instar.diagnostics import jitter

    starts, jittered = [], jitter.jittered

    def slow(*arguments):
        clock.advance(10)
        starts.append(1)
        return jittered(*arguments)

    def tables(*more):
        starts.clear()
        answer = instar(
            "diagnose", "model.toml", "--out", "r", "--peels", 1, "--prospective", 1, "--jitters", 4, *more
        )
        return *answer, load_results("r").tables

    monkeypatch.setattr(jitter, "jittered", slow)
    status, answer, _ = tables("--time-limit", 25)
    assert (status, answer["unfinished"]) == (4, ["jitter", "profiles"]) and "retrospective" in answer[
        "analyses"
    ]
    status, answer, resumed = tables()
    assert (status, len(starts)) == (0, 2) and "unfinished" not in answer
    _, again, fresh = tables("--fresh")
    assert len(starts) == 4 and again == answer
    assert all(resumed[name].equals(table) for name, table in fresh.items())


@pytest.mark.parametrize("text", ["soon", "0", "-5", "2 weeks", "1:30", "nan"])
def test_a_time_limit_must_be_a_time(text):
    status, answer = instar("project", "r", f"--time-limit={text}")
    assert status == 2 and "such as 90s" in answer["error"]


def test_ctrl_c_that_a_library_disguises_is_still_ctrl_c(capsys):
    with pytest.raises(typer.Exit) as stopped, quiet_interrupts(until_exit=False), running(False):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError("initialization failed") from None
    assert stopped.value.exit_code == 130 and "Traceback" not in capsys.readouterr().err


def test_ctrl_c_that_python_would_drop_is_raised_again(capsys):
    import time

    class Garbage:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt), quiet_interrupts(until_exit=False):
        Garbage()
        for _ in range(6000):
            time.sleep(0.01)
    assert not capsys.readouterr().err
