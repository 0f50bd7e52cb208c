"""Strategy C on operating model A-1 of the Victorian example, and a sample of its refits beside TMB's.

The comparison needs R with TMB and jsonlite. Compiling victoria.cpp takes about two minutes; `--tmb DIR` keeps it.
"""

import argparse
import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from processes import Targets, instar
from threadpoolctl import threadpool_limits

from instar.examples import example_folder
from instar.inference.fitter import Fitter
from instar.inference.objective import Objective
from instar.model.compiled import compilations
from instar.parallel.job import replicate_seed
from instar.studies.loop.assessors import Refitter
from instar.studies.loop.evaluation import Evaluation
from instar.studies.loop.loop import Loop, Replicate
from instar.studies.study import Study

HERE, EXAMPLE = Path(__file__).parent, example_folder("victoria")
YEARS, REFERENCE = range(2005, 2025), 1951
ASKED = (("exploitable_biomass", 0), ("exploitable_biomass", 5), ("egg_production", 5))


def whole_run(replicates, targets):
    """The command as a user runs it for the first time, with nothing compiled."""
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryDirectory() as cache:
        options = f"--replicates {replicates} --workers 2 --json".split()
        timing = instar("mse", EXAMPLE, "--out", out, *options, cache=cache)
    refits, failed = timing.figures["refits"], timing.figures["failed_refits"]
    targets.at_most(f"{replicates} replicates, {refits:,} refits", timing.seconds, 300, "s")
    targets.at_most("memory of all processes", timing.gigabytes, 4, "GB")
    targets.at_most("failed refits", 100 * failed / refits, 1, "%")


def tmb_data(engine, theta, years, year, catch):
    """One refit's inputs: only the years and samples that it has, so that TMB does no needless work."""
    run, last = engine.run(theta), year - years[0]
    rates, data = run.history.rates, {name: run.term(name) for name in engine.data}
    fleet, shape = rates.fleets["commercial"], engine.shape[1:]
    over_animals = {
        "per_recruit": run.history.start[0, 0] / rates.recruitment.mean.item(),
        "selectivity": fleet.selectivity,
        "kept": fleet.share("retained"),
        "weight": rates.weight,
        "eggs": rates.spawning_output,
    }
    seen, lengths = data["cpue"].weight > 0, [data["catch_lengths"], data["research_lengths"]]

    def samples(of):
        return np.concatenate([of(each)[each.weight > 0] for each in lengths])

    inputs = {name: np.broadcast_to(each, (1, 1, 1, *shape)).ravel() for name, each in over_animals.items()}
    inputs |= {
        "male_growth": rates.growth.matrix[0, 0, 0, 0].T,
        "female_growth": rates.growth.matrix[0, 0, 0, 1].T,
        "catches": np.append(fleet.catch.ravel()[: last + 1], [catch] * 5),
        "last": last,
        "reference": REFERENCE - years[0],
        "index_year": data["cpue"].basis.picker.cells[seen, 0],
        "cpue": data["cpue"].observed[seen],
        "numbers": data["numbers"].observed[seen],
        "settings": [data["cpue"].sd[0], data["numbers"].sd[0], data["numbers"].basis.measure.factor.max()],
        "sample_year": samples(lambda each: each.picker.cells[:, 0]),
        "sample_sex": samples(lambda each: each.groups[:, 0].argmax(1)),
        "sample_of_catch": samples(lambda each: np.full(len(each.weight), int(each is lengths[0]))),
        "sample_size": samples(lambda each: each.sample_size[:, 0]),
        "proportions": samples(lambda each: each.observed),
    }
    return {name: np.asarray(each).tolist() for name, each in inputs.items()}


def sample_of_refits(targets):
    """One replicate's refits after the first: our CPU seconds and answers, and the inputs for TMB."""
    name, case = Evaluation(Study.read(EXAMPLE), {}).case("A-1", "C")
    Loop({name: case}).setup()
    replicate = Replicate(case, replicate_seed(1, 0))
    replicate.year()
    compiled, world = compilations(), replicate.world
    for _ in YEARS:
        replicate.year()
    targets.at_most("compilations after the first simulated year", compilations() - compiled, 0)
    landings, seconds, answers, inputs, gaps = world.stock.past.by_area("taken"), [], [], [], []
    for unit in case.strategy.units:
        method = case.methods[unit.name]
        refitter = Refitter(method, world.data, case.strategy.quota, defer=True)
        refitter.assess(YEARS[0] - 1)
        parameters, years = refitter.assessment.parameters, refitter.assessment.grid.years
        order = np.argsort([each.year or 0 for each in parameters.each])
        inputs.append({"start": refitter.refit.optimum.theta[order].tolist(), "years": []})
        for year in YEARS:
            catch = float(landings[year - case.fishery.grid.years[0]] @ unit.areas)
            started = time.process_time()
            estimate = refitter.assess(year)
            asked = [(quantity, year + ahead, REFERENCE, catch) for quantity, ahead in ASKED]
            answers.append(
                [[figure(*each) for each in asked] for figure in (estimate.ratio, estimate.ratio_se)]
            )
            seconds.append(time.process_time() - started)
            engine, optimum = refitter.engine(year), refitter.refit.optimum
            inputs[-1]["years"].append(
                tmb_data(engine, optimum.theta, years, year, catch * method.settings.catch_multiplier)
            )
            if year % 10 == 4:
                gaps.append(
                    optimum.value - Fitter(refitter.assessment.model).fit(Objective(engine)).point.value
                )
    targets.at_most(f"objective, largest gap from {len(gaps)} cold fits", max(map(abs, gaps)), 1e-4)
    return np.array(seconds), np.array(answers), inputs


def beside_tmb(kept, targets):
    with threadpool_limits(1):
        seconds, answers, inputs = sample_of_refits(targets)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(kept or scratch) / hashlib.sha256((HERE / "victoria.cpp").read_bytes()).hexdigest()[:12]
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(HERE / "victoria.cpp", folder)
        (folder / "input.json").write_text(json.dumps(inputs))
        command, environment = (
            ["Rscript", HERE / "victoria.R", folder],
            os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        if done.returncode:
            sys.exit(done.stdout[-3000:] + done.stderr[-3000:])
        tmb = json.loads((folder / "output.json").read_text())
    taping, fitting = (1000 * np.mean([each[part] for each in tmb]) for part in ("taping", "fitting"))
    estimates, errors = abs(answers / [[each["ratios"], each["se"]] for each in tmb] - 1).max((0, 2))
    targets.at_most("estimates, largest relative difference from TMB", estimates, 1e-3)
    targets.at_most("standard errors, the same", errors, 1e-2)
    targets.faster(
        f"{len(tmb)} warm refits, against nlminb and sdreport", 1000 * seconds.mean(), fitting, 10, "CPU ms"
    )
    targets.note("TMB's MakeADFun, which that leaves out", taping, "CPU ms")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100, help="0 leaves out the whole run")
    parser.add_argument("--tmb", metavar="DIR", help="where to keep TMB's compiled model")
    arguments, targets = parser.parse_args(), Targets()
    if arguments.replicates:
        whole_run(arguments.replicates, targets)
    beside_tmb(arguments.tmb, targets)
    targets.finish()


if __name__ == "__main__":
    main()
