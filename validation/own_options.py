"""The options of docs/own-options.md through every command that can meet them, as a user would run them.

    python validation/own_options.py [contracts]

Each command is a new process. The studies run here, on local workers and on a Dask scheduler's, and must agree.
With `contracts`, only `instar check-options` is run, which is quick.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from distributed import LocalCluster

import instar
from instar.inputs.documents import dump_toml, read_toml
from instar.model.overrides import overridden

PAGE = Path(__file__).parents[1] / "docs" / "own-options.md"
OPTIONS = ("--options", "my_options.py")
MODEL = {
    "fleets.divers.selectivity": {"form": "own:bell", "peak": 160, "sd": 60},
    "growth.increment": {"form": "own:gompertz", "asymptotic_size": {"start": 170}, "rate": {"start": 0.3}},
    "recruitment.relation": {"form": "own:hockey_stick", "hinge": 0.15},
    "data.lengths.likelihood": "own:hellinger",
    "data.cpue.likelihood": "own:log_logistic",
    "data.cpue.catchability": {"start": 1},
    "advice": {"draws": 20, "scenarios": {"steps": {"rule": "own:steps", "step": 0.05}}},
}
STUDY = {
    "management.years": 2,
    "strategies.same_catch": None,
    "strategies.follow_catch_rates": {"rule": {"rule": "own:steps", "step": 0.1}},
}
SECRET = """
from instar import own

calls = []

@own.rule()
def counting(situation):
    calls.append(1)
    return len(calls) / 10
"""


def run(*words, status=0):
    done = subprocess.run([sys.executable, "-m", "instar", *words, "--json"], capture_output=True, text=True)
    assert done.returncode == status, (words, done.returncode, done.stderr)
    print("instar", *words, flush=True)
    return json.loads(done.stdout)


def edit(file, changes):
    Path(file).write_text(dump_toml(overridden(read_toml(Path(file)), changes, file)), "utf-8")


def compiled():
    return set(Path("cache").rglob("*"))


def check_fits():
    assert "never runs code" in run("check", "model.toml", status=2)["error"]
    first = run("fit", "model.toml", "--out", "results", *OPTIONS)
    kept = compiled()
    assert run("fit", "model.toml", "--out", "results", *OPTIONS)["objective"] == first["objective"]
    assert kept and compiled() == kept, "the second fit should find the model compiled"
    run("project", "results", *OPTIONS)
    run(
        "sample",
        "model.toml",
        "--out",
        "short",
        "--draws",
        "10",
        "--warmup",
        "20",
        "--workers",
        "2",
        *OPTIONS,
        status=3,
    )
    return first


def check_contracts():
    run("fit", "model.toml", "--out", "plain")
    assert len(run("check-options", "my_options.py", "--fit", "plain")["passed"]) == 6
    Path("secret.py").write_text(SECRET)
    assert (
        "other advice the second time"
        in run("check-options", "secret.py", "--fit", "plain", status=2)["error"]
    )


def check_without_the_code():
    assert not run("report", "results").get("notices")
    assert "own:gompertz" in Path("results/report.html").read_text("utf-8")
    assert instar.load_results("results").converged
    assert "--options" in run("project", "results", status=2)["error"]


def check_studies():
    def performance(out, *where):
        run("mse", "study.toml", "--out", out, "--replicates", "2", *where, *OPTIONS)
        return instar.load_results(out).tables["performance"]

    here = performance("here", "--workers", "1")
    pd.testing.assert_frame_equal(performance("workers", "--workers", "2"), here)
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        pd.testing.assert_frame_equal(performance("cluster", "--scheduler", cluster.scheduler_address), here)
    run("simtest", "results", "--out", "self", "--replicates", "2", "--workers", "2", *OPTIONS)


def check_an_edit(first):
    file = Path("my_options.py")
    file.write_text(file.read_text("utf-8").replace("-0.5 * ((size", "-0.6 * ((size"), "utf-8")
    assert "own-options.json" in " ".join(run("report", "results", *OPTIONS)["notices"])
    assert run("fit", "model.toml", "--out", "edited", *OPTIONS)["objective"] != first["objective"]


def main(only_contracts):
    start = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(instar.example("workbook", folder))
        os.environ["INSTAR_CACHE"] = str(Path("cache").resolve())
        try:
            blocks = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
            Path("my_options.py").write_text("\n\n".join(blocks), "utf-8")
            check_contracts()
            if only_contracts:
                return
            edit("model.toml", MODEL)
            edit("study.toml", STUDY)
            first = check_fits()
            check_without_the_code()
            check_studies()
            check_an_edit(first)
        finally:
            os.chdir(start)
    print("All agree.")


if __name__ == "__main__":
    main(sys.argv[1:] == ["contracts"])
