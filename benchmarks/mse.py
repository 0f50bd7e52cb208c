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
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from instar.examples import example_folder
from instar.inference.mode import find_mode
from instar.inference.objective import Objective
from instar.model.compiled import compilations
from instar.simulation.closed_loop.evaluation import Evaluation
from instar.simulation.closed_loop.loop import Loop
from instar.simulation.job import replicate_seed
from instar.simulation.study import Study

HERE, EXAMPLE = Path(__file__).parent, example_folder("victoria")
SECONDS, GIGABYTES, FAILING, TIMES_TMB = 300, 4, 0.01, 10
YEARS, REFERENCE = range(2005, 2025), 1951
ASKED = (("exploitable_biomass", 0), ("exploitable_biomass", 5), ("egg_production", 5))


def whole_run(replicates):
    """The command as a user runs it for the first time, with nothing compiled."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "instar", "mse", EXAMPLE, "--out", Path(folder, "out"), "--json"]
        command += ["--replicates", str(replicates), "--workers", "2"]
        started, memory, cpu = time.perf_counter(), 0, {}
        with Path(folder, "out.json").open("w") as out:
            environment = os.environ | {"INSTAR_CACHE": str(Path(folder, "cache"))}
            process = psutil.Popen(command, stdout=out, stderr=subprocess.DEVNULL, env=environment)
            while process.poll() is None:
                with suppress(psutil.Error):
                    family = [process, *process.children(recursive=True)]
                    memory = max(memory, sum(each.memory_info().rss for each in family))
                    cpu |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
                time.sleep(0.25)
        seconds, summary = time.perf_counter() - started, json.loads(Path(folder, "out.json").read_text())
    if "error" in summary:
        sys.exit(summary["error"])
    refits, failed = summary["refits"], summary["failed_refits"]
    print(
        f"{replicates} replicates, {refits:,} refits: {seconds:.0f} s (target {SECONDS} for 100 replicates)"
    )
    print(
        f"CPU {sum(cpu.values()):.0f} s, or {1000 * sum(cpu.values()) / refits:.1f} ms a refit with all else"
    )
    print(f"memory of all processes {memory / 1e9:.2f} GB (target {GIGABYTES}); {failed} refits failed")
    return seconds < SECONDS and memory < GIGABYTES * 1e9 and failed < FAILING * refits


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


def sample_of_refits():
    """One replicate's refits after the first: our CPU seconds and answers, and the inputs for TMB."""
    name, case = Evaluation(Study.read(EXAMPLE), {}).case("A-1", "C")
    loop, (world, _) = Loop({name: case}, {}), case.fishery.draw(replicate_seed(1, 0))
    units = case.strategy.units
    manager = loop.manager(case, world, {unit.name: loop.assessor(case, unit, world) for unit in units})
    world.advance(manager.decide(world.recorder.data, YEARS[0]))
    compiled = compilations()
    for year in YEARS:
        world.advance(manager.decide(world.recorder.data, year + 1))
    print(f"compilations after the first simulated year: {compilations() - compiled}")
    data, seconds, answers, inputs, gaps = world.recorder.data, [], [], [], []
    for unit in units:
        refitter = loop.assessor(case, unit, world)
        refitter.assess(data, YEARS[0] - 1)
        parameters, years = refitter.assessment.parameters, refitter.assessment.grid.years
        order = np.argsort([each.year or 0 for each in parameters.each])
        inputs.append({"start": refitter.optimum.theta[order].tolist(), "years": []})
        for year in YEARS:
            catch = float(world.landings[year - world.grid.years[0]] @ unit.areas)
            started = time.process_time()
            estimate = refitter.assess(data, year)
            asked = [(quantity, year + ahead, REFERENCE, catch) for quantity, ahead in ASKED]
            answers.append(
                [[method(*each) for each in asked] for method in (estimate.ratio, estimate.ratio_se)]
            )
            seconds.append(time.process_time() - started)
            engine, optimum = refitter.engine(data, year), refitter.optimum
            inputs[-1]["years"].append(
                tmb_data(engine, optimum.theta, years, year, catch * unit.method.catch_multiplier)
            )
            if year % 10 == 4:
                gaps.append(optimum.value - find_mode(Objective(engine), parameters).point.value)
    print(
        f"{len(gaps)} cold fits: the objective in the loop is at most {max(map(abs, gaps)):.1e} from theirs"
    )
    return np.array(seconds), np.array(answers), inputs, max(map(abs, gaps)) < 1e-4


def beside_tmb(kept):
    with threadpool_limits(1):
        seconds, answers, inputs, same_optimum = sample_of_refits()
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
    ours = 1000 * seconds.mean()
    print(f"{len(tmb)} warm refits with three standard errors, in CPU ms: Instar {ours:.1f}")
    print(f"TMB {fitting:.0f} for nlminb and sdreport, and {taping:.0f} more for MakeADFun")
    print(f"largest relative differences: estimates {estimates:.1e}, standard errors {errors:.1e}")
    print(f"Instar is {fitting / ours:.1f} times faster (target {TIMES_TMB}), leaving MakeADFun out")
    return same_optimum and estimates < 1e-3 and errors < 1e-2 and fitting / ours >= TIMES_TMB


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100, help="0 leaves out the whole run")
    parser.add_argument("--tmb", metavar="DIR", help="where to keep TMB's compiled model")
    arguments = parser.parse_args()
    met = whole_run(arguments.replicates) if arguments.replicates else True
    sys.exit(int(not (beside_tmb(arguments.tmb) and met)))


if __name__ == "__main__":
    main()
