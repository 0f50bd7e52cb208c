"""The native compiler beside XLA, on every example and real case: `python validation/native.py [NAME...]`.

The objective, its gradient and every reported series are compared at a point just off the starting values.
"""

import os
import sys
from pathlib import Path

import numpy as np
from comparison import CASES, Comparison

import instar
from instar.examples import example_folder
from instar.gmacs.importer import convert
from instar.inference.mode import search_space
from instar.inference.objective import Objective

EXAMPLES = ("lobster", "crab", "abalone", "prawn", "workbook")
REAL = ("abalone-block12", "rock-lobster-cra3")


def models():
    """Each by its name, as a function that reads it."""
    files = {name: example_folder(name) / "model.toml" for name in EXAMPLES}
    files |= {name: Path(__file__).with_name("models") / f"{name}.toml" for name in REAL}
    starters = [*CASES.glob("*/gmacs/gmacs.dat"), *CASES.glob("more-crab/*/gmacs.dat")]
    folders = {
        each.parent.name.replace("gmacs", each.parents[1].name): each.parent for each in sorted(starters)
    }
    readers = {name: lambda file=file: instar.load_model(file) for name, file in files.items()}
    return readers | {name: lambda folder=folder: convert(folder).model for name, folder in folders.items()}


def found_by(backend, model, theta):
    os.environ["INSTAR_BACKEND"] = backend
    objective = Objective(model.engine)
    return objective(theta)[0], *np.split(objective.gradient_and_series(theta), [len(theta)])


def main(chosen):
    comparison = Comparison()
    for name, read in models().items():
        if chosen and name not in chosen:
            continue
        comparison.section(name)
        model = read()
        space = search_space(model.parameters)
        shift = 0.01 * space.free * space.scale * np.random.default_rng(1).uniform(-1, 1, len(space.scale))
        theta = np.clip(model.parameters.start + shift, space.lower, space.upper)
        (value, gradient, series), oracle = (found_by(each, model, theta) for each in ("native", "xla"))
        comparison.close("objective", value, oracle[0], relative=1e-10)
        if len(theta):
            largest = abs(oracle[1] * space.scale).max()
            scaled = (each * space.scale / largest for each in (gradient, oracle[1]))
            comparison.close("gradient, over its largest", *scaled, absolute=1e-10)
        comparison.close("series", 1 + abs(series), 1 + abs(oracle[2]), relative=1e-10)
        nudged = theta * (1 + 4e-16 * np.random.default_rng(2).normal(size=(5, len(theta))))
        noise = np.ptp([found_by("xla", model, each)[0] for each in nudged]) / abs(value)
        print(f"  Changing the last bit of the parameters moves XLA's objective by {noise:.0e}.")
    comparison.finish()


if __name__ == "__main__":
    main(sys.argv[1:])
