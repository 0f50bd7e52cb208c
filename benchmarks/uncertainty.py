"""`instar sample` and `instar diagnose` as whole processes, each with its fit and report, from a cold cache.

python benchmarks/uncertainty.py [lobster] [diagnose] [smbkc] [bbrkc] [cra3]
"""

import sys
import tempfile
from pathlib import Path

from processes import CASES, Targets, instar

from instar.examples import example_folder

LOBSTER = example_folder("lobster") / "model.toml"
CRA3 = Path(__file__).resolve().parents[1] / "validation" / "models" / "rock-lobster-cra3.toml"
# Effective draws for each CPU second from GMACS's own NUTS on St Matthew.
GMACS = {"min": 0.12, "median": 3.1}


def measure(name, folder, targets, *words):
    # Chains that have not converged end with the status 3, and their figures show the miss.
    timing = instar(*words, "--out", folder / "results", "--json", cache=folder / "cache", accepted=(0, 3))
    targets.note(f"{name}, CPU time", timing.cpu_seconds, "s")
    targets.at_most(f"{name}, memory", timing.gigabytes, 3, "GB")
    return timing


def sample(name, model, folder, targets):
    timing = measure(name, folder, targets, "sample", model)
    targets.at_most(f"{name}, largest R-hat", timing.figures["max_rhat"], 1.01)
    targets.at_least(f"{name}, least bulk effective size", timing.figures["min_ess_bulk"], 400)
    targets.at_least(f"{name}, least tail effective size", timing.figures["min_ess_tail"], 400)
    targets.note(f"{name}, draws in each chain", timing.figures["draws"])
    targets.note(f"{name}, divergences", timing.figures["divergences"])
    return timing


def lobster(folder, targets):
    targets.at_most("lobster, time", sample("lobster", LOBSTER, folder, targets).seconds, 300, "s")


def diagnose(folder, targets):
    options = ["--peels", 5, "--jitters", 20, "--profile", "depletion"]
    timing = measure("diagnose", folder, targets, "diagnose", LOBSTER, *options)
    targets.at_most("diagnose, time", timing.seconds, 120, "s")
    targets.note(f"diagnose, failed refits of {timing.figures['refits']}", timing.figures["failed_refits"])


def imported(name, folder):
    instar("import", "gmacs", CASES / name / "gmacs", "--out", folder / "model", cache=folder / "cache")
    return folder / "model" / "model.toml"


def smbkc(folder, targets):
    timing = sample("smbkc", imported("smbkc", folder), folder, targets)
    for which, theirs in GMACS.items():
        ours = timing.figures[f"{which}_ess_bulk"] / timing.cpu_seconds
        targets.at_least(f"smbkc, {which} effective draws a CPU second", ours, 30 * theirs)


def bbrkc(folder, targets):
    timing = sample("bbrkc", imported("bbrkc", folder), folder, targets)
    targets.at_most("bbrkc, time", timing.seconds, 900, "s")


def cra3(folder, targets):
    targets.at_most("cra3, time", sample("cra3", CRA3, folder, targets).seconds, 900, "s")


if __name__ == "__main__":
    targets, benchmarks = Targets(), {each.__name__: each for each in (lobster, diagnose, smbkc, bbrkc, cra3)}
    for name in sys.argv[1:] or benchmarks:
        with tempfile.TemporaryDirectory() as folder:
            benchmarks[name](Path(folder), targets)
    targets.finish()
