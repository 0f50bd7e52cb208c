"""Whole fits, with their reports: `python benchmarks/fits.py [demo] [smbkc] [bbrkc]`.

The crab assessments stand beside stated figures for GMACS 2.20.32, optimised, on the same kind of machine.
"""

import statistics
import sys
import tempfile
import timeit
from pathlib import Path

from processes import CASES, Targets, instar

# GMACS's CPU seconds for a fit with standard errors, its milliseconds for a gradient, and our cold and warm targets.
GMACS = {"smbkc": (15.7, 7.3, 1, 2), "bbrkc": (725.0, 38.0, 15, 40)}


def demo(folder, targets):
    cache, model = folder / "cache", folder / "demo" / "model.toml"
    cold = instar("demo", model.parent, cache=cache)
    model.write_text(model.read_text().replace("discard_mortality = 0.1", "discard_mortality = 0.12"))
    edited = instar("demo", model.parent, cache=cache)
    targets.at_most("demo, cold cache", cold.seconds, 40, "s")
    targets.at_most("demo, after editing a number", edited.seconds, 12, "s")
    targets.at_most("demo, memory", cold.gigabytes, 1.5, "GB")
    for arguments, limit in ((["--help"], 0.5), (["check", model], 2)):
        seconds = statistics.median(instar(*arguments, cache=cache).seconds for _ in range(5))
        targets.at_most(arguments[0], seconds, limit, "s")


def crab(stock, folder, targets):
    from instar import load_model
    from instar.inference.objective import Objective

    whole, gradient, cold_target, warm_target = GMACS[stock]
    cache, model = folder / "cache", folder / stock / "model.toml"
    instar("import", "gmacs", CASES / stock / "gmacs" / "gmacs.dat", "--out", model.parent, cache=cache)
    cold, warm = (instar("fit", model, "--out", folder / "results", "--json", cache=cache) for _ in range(2))
    targets.faster(f"{stock}, cold cache", cold.cpu_seconds, whole, cold_target, "CPU s")
    targets.faster(
        f"{stock}, warm cache ({warm.figures['evaluations']} gradients)",
        warm.cpu_seconds,
        whole,
        warm_target,
        "CPU s",
    )
    targets.at_most(f"{stock}, memory", cold.gigabytes, 2, "GB")
    loaded = load_model(model)
    objective, theta = Objective(loaded.engine), loaded.parameters.start
    milliseconds = 10 * statistics.median(timeit.repeat(lambda: objective(theta), number=100, repeat=9))
    targets.faster(f"{stock}, objective and gradient", milliseconds, gradient, 20, "ms")


if __name__ == "__main__":
    targets = Targets()
    for name in sys.argv[1:] or ["demo", *GMACS]:
        with tempfile.TemporaryDirectory() as folder:
            demo(Path(folder), targets) if name == "demo" else crab(name, Path(folder), targets)
    targets.finish()
