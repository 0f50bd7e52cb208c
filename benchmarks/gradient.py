"""The objective and gradient of the `lobster` example, beside the same model in TMB.

    python benchmarks/gradient.py [BUILD_FOLDER]

Needs R with TMB, RcppEigen and jsonlite; the faster of TMB's two frameworks is the baseline.
Fails if the two disagree, or if Instar is not 12 times faster.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from processes import Targets
from scipy.stats import norm

import instar
from instar.inference.objective import Objective

HERE = Path(__file__).parent
EXAMPLE = Path(instar.__file__).parent / "examples" / "lobster"
CALLS, ROUNDS = 150, 7

# TMB's parameters, in its order, by the start of their names in the model.
PARAMETERS = {
    "M": ["population.natural_mortality"],
    "mean_recruitment": ["recruitment.mean"],
    "deviation": ["recruitment.deviations"],
    "second_moult": ["growth.moult_probability"],
    "slope": ["growth.increment.slope"],
    "zero_size": ["growth.increment.zero_size"],
    "maturing": ["maturation.probability.size_50", "maturation.probability.width"],
    "left": ["selectivity.left.1945", "selectivity.left.1993"],
    "vulnerability": [
        *(f"vulnerability.autumn_winter.{each}" for each in ("male", "immature", "mature")),
        "vulnerability.spring_summer",
    ],
}


def tmb_data():
    """Made from the example's tables alone, so that the comparison also checks how Instar reads them."""
    names = ("cpue", "lengths", "tags", "settlement")
    cpue, lengths, tags, settlement = (pd.read_csv(EXAMPLE / f"simulated_{name}.csv") for name in names)
    catch = pd.read_csv(EXAMPLE / "catch.csv")

    def step(table, prefix=""):
        return 2 * (table[f"{prefix}year"] - 1945) + (table[f"{prefix}season"] == "spring_summer")

    size = np.arange(31.0, 92, 2)
    entering = np.diff(norm.cdf(np.arange(30, 93, 2), 32, 2))
    counts = lengths.iloc[:, 3:].to_numpy().reshape(-1, 3 * len(size))
    data = {
        "size": size,
        "weight": [4.16e-9 * size**2.935, *[1.3e-8 * size**2.545] * 2],
        "recruit_size": entering / entering.sum(),
        "catches": np.column_stack([catch.commercial + catch.recreational, catch.illegal]),
        "second_epoch": 1993 - 1945,
        "first_deviation": 1977 - 1945,
        "cpue_step": step(cpue),
        "cpue": cpue.cpue,
        "cpue_sd": cpue.sd,
        "length_step": step(lengths)[::3],
        "lengths": counts / counts.sum(1, keepdims=True),
        "sample_size": counts.sum(1),
        "settlement_year": settlement.year + 2 - 1945,
        "settlement": settlement.settlement,
        "settlement_sd": settlement.sd,
        "tag_sex": (tags.sex == "female") * 1,
        "tag_released": step(tags, "release_"),
        "tag_caught": step(tags, "recapture_"),
        "tag_size": tags.release_size,
        "tag_increment": tags.recapture_size - tags.release_size,
    }
    return {name: np.asarray(values).tolist() for name, values in data.items()}


def run_tmb(parameters, folder):
    """TMB's results with the derivative framework that the folder is named after."""
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy2(HERE / "lobster.cpp", folder)
    inputs = {"data": tmb_data(), "parameters": parameters, "calls": CALLS, "rounds": ROUNDS}
    (folder / "input.json").write_text(json.dumps(inputs))
    done = subprocess.run(
        ["Rscript", HERE / "lobster.R", folder, folder.name], capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stdout[-3000:] + done.stderr[-3000:])
    result = json.loads((folder / "output.json").read_text())
    print(f"TMB with {folder.name}: {np.median(result['both']):.3f} ms")
    return result


def main(build):
    model = instar.load_model(EXAMPLE)
    truth = pd.read_csv(EXAMPLE / "true_values.csv").set_index("name")["value"]
    names, theta = model.parameters.names, model.parameters.theta(truth.to_dict())
    chosen = {
        theirs: [name for stem in stems for name in names if name.startswith(stem)]
        for theirs, stems in PARAMETERS.items()
    }
    parameters = {theirs: truth[ours].tolist() for theirs, ours in chosen.items()}
    runs = [run_tmb(parameters, build / framework) for framework in ("CppAD", "TMBad")]
    tmb = min(runs, key=lambda run: np.median(run["both"]))

    objective = Objective(model.engine)
    value, gradient = objective(theta)
    rounds = []
    for _ in range(ROUNDS):
        started = time.thread_time()
        for call in range(CALLS):
            objective(theta + 1e-9 * call)
        rounds.append(1000 * (time.thread_time() - started) / CALLS)

    natural = gradient / np.where(model.parameters.log_scale, np.exp(theta), 1.0)
    natural = natural[[names.index(name) for ours in chosen.values() for name in ours]]
    disagreement = max(abs(value / tmb["objective"] - 1), abs(natural / tmb["gradient"] - 1).max())
    targets = Targets()
    targets.at_most("largest relative difference from TMB", disagreement, 1e-6)
    targets.faster("objective and gradient", np.median(rounds), np.median(tmb["both"]), 12, "ms")
    targets.note("TMB's gradient alone", np.median(tmb["gradient_alone"]), "ms")
    targets.finish()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch).resolve())
