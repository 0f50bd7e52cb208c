"""Installs Instar in each way that the manual gives, and runs the demo outside the checkout.

    python validation/installation.py [python | r | platforms]

With no argument, the wheel and a git URL are each tried from Python and from R, as is R from a checkout. What is
tried is the latest commit. It needs git, uv and the network, and for R, `Rscript` with reticulate and withr.
`platforms` asks which systems and versions of Python have wheels of all that Instar needs.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[1]
PROGRAMS = "Scripts" if os.name == "nt" else "bin"
# These would let a test find some other copy of Instar.
UNSET = ("PYTHONPATH", "VIRTUAL_ENV", "RETICULATE_PYTHON", "INSTAR_SOURCE")
PLATFORMS = {
    "Linux, x86-64": "x86_64-manylinux_2_28",
    "Linux, ARM": "aarch64-manylinux_2_28",
    "macOS, Apple silicon": "aarch64-apple-darwin",
    "Windows, x86-64": "x86_64-pc-windows-msvc",
    "macOS, Intel": "x86_64-apple-darwin",
    "Windows, ARM": "aarch64-pc-windows-msvc",
    "Alpine Linux": "x86_64-unknown-linux-musl",
}
VERSIONS = ("3.11", "3.12", "3.13", "3.14", "3.15")

IN_R = """
library(instar, warn.conflicts = FALSE)
choice <- commandArgs(TRUE)
if (length(choice)) do.call(use_instar, setNames(list(choice[2]), choice[1]))
results <- fit(instar_example("lobster", "instar-demo"))
answer <- list(
  converged = results$converged,
  objective = results$summaries$fit$objective,
  report = write_results(results, "instar-demo/results"),
  home = reticulate::import("instar")$`__file__`
)
writeLines(jsonlite::toJSON(answer, auto_unbox = TRUE, digits = NA))
"""


def run(*words, cwd=None, **variables):
    environment = {name: value for name, value in os.environ.items() if name not in UNSET} | variables
    done = subprocess.run(list(map(str, words)), cwd=cwd, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, words))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout.strip()


class Trial:
    """A copy of the repository, its wheel, and the objective that each installation finds."""

    def __init__(self, folder):
        self.folder, self.objectives = folder, []
        self.checkout = folder / "a checkout"
        run("git", "clone", "--quiet", REPOSITORY, self.checkout)
        # The wheel is made from the source archive, which is thereby tested too.
        run("uv", "build", "--quiet", "--python", sys.executable, "--out-dir", folder / "dist", self.checkout)
        self.wheel = next((folder / "dist").glob("*.whl"))
        run("git", "clone", "--quiet", "--bare", REPOSITORY, folder / "instar.git")
        self.url = (folder / "instar.git").as_uri()

    def elsewhere(self):
        return Path(tempfile.mkdtemp(dir=self.folder))

    def judge(self, title, answer, home):
        assert answer["converged"] and Path(answer["report"]).stat().st_size > 100_000, answer
        assert "site-packages" in Path(home).parts, home
        self.objectives.append(answer["objective"])
        assert abs(self.objectives[-1] - self.objectives[0]) < 1e-6, self.objectives
        print(f"{title:<36}converged, objective {answer['objective']:.6f}", flush=True)

    def from_python(self, title, requirement):
        environment, work = self.elsewhere(), self.elsewhere()
        run(sys.executable, "-m", "venv", environment)
        python = environment / PROGRAMS / "python"
        run(python, "-m", "pip", "install", "--quiet", requirement)
        answer = json.loads(run(environment / PROGRAMS / "instar", "demo", "--json", cwd=work))
        self.judge(title, answer, run(python, "-c", "import instar; print(instar.__file__)", cwd=work))

    def environment_with_the_wheel(self):
        environment = self.elsewhere() / ".venv"
        run("uv", "venv", "--python", sys.executable, environment)
        run("uv", "pip", "install", "--python", environment, self.wheel)
        return environment

    def from_r(self, title, *choice):
        library, work = self.folder / "library", self.elsewhere()
        if not library.exists():
            library.mkdir()
            run("R", "CMD", "INSTALL", f"--library={library}", self.checkout / "r")
        (work / "demo.R").write_text(IN_R)
        answer = json.loads(run("Rscript", "demo.R", *choice, cwd=work, R_LIBS=str(library)).splitlines()[-1])
        self.judge(title, answer, answer["home"])


def show_platforms():
    for title, platform in PLATFORMS.items():
        words = ["uv", "pip", "compile", REPOSITORY / "pyproject.toml", "--only-binary", ":all:"]
        words += ["--python", sys.executable, "--python-platform", platform, "--python-version"]
        variables = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
        found = [
            version
            for version in VERSIONS
            if not subprocess.run([*map(str, words), version], env=variables, capture_output=True).returncode
        ]
        print(f"{title:<24}{', '.join(found) or 'none'}", flush=True)


def main(wanted):
    if not set(wanted) <= {"python", "r", "platforms"}:
        sys.exit(__doc__)
    if missing := [each for each in ("git", "uv", *["Rscript"] * ("r" in wanted)) if not shutil.which(each)]:
        sys.exit(f"This needs {' and '.join(missing)}.")
    if "platforms" in wanted:
        return show_platforms()
    with tempfile.TemporaryDirectory() as folder:
        trial = Trial(Path(folder).resolve())
        if "python" in wanted:
            trial.from_python("Python, from the wheel", trial.wheel)
            trial.from_python("Python, from a git URL", f"git+{trial.url}")
        if "r" in wanted:
            trial.from_r("R, from its own checkout")
            trial.from_r("R, from the wheel", "source", trial.wheel)
            trial.from_r("R, from a git URL", "source", trial.url)
            trial.from_r("R, with an existing environment", "python", trial.environment_with_the_wheel())
    return None


if __name__ == "__main__":
    main(sys.argv[1:] or ["python", "r"])
