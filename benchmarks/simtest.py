"""The speed and memory of `instar simtest`, as whole processes, on the base case of `spatial-growth`.

Targets, on two cores: 250 replicates of four zones (1,000 fits) in 90 s from an empty compilation cache; one
compilation for each model shape; two workers 1.7 times as fast as one on a long run; and under 1.5 GB a
worker, with no growth at ten times the replicates. All of it takes about a quarter of an hour.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from instar.examples import example_folder

STUDY = example_folder("spatial-growth") / "study.toml"
TARGET_SECONDS, TARGET_SPEED_UP, TARGET_MEGABYTES, MOST_GROWTH = 90, 1.7, 1500, 1.2


def measure(replicates: int, workers: int, cache: Path) -> tuple[float, float]:
    """Seconds, and the megabytes of the largest process that fits."""
    with tempfile.TemporaryDirectory() as out:
        options = f"--replicates {replicates} --workers {workers} --json".split()
        command = [sys.executable, "-m", "instar", "simtest", str(STUDY), "--out", out, *options]
        start, largest, cpu = time.perf_counter(), 0, {}
        environment = os.environ | {"INSTAR_CACHE": str(cache)}
        process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment)
        while True:
            with suppress(psutil.Error):
                children = process.children(recursive=True)
                largest = max([largest, *(each.memory_info().rss for each in children or [process])])
                cpu |= {each.pid: sum(each.cpu_times()[:2]) for each in [process, *children]}
            with suppress(subprocess.TimeoutExpired):
                output = process.communicate(timeout=0.5)[0]
                break
        seconds, figures = time.perf_counter() - start, json.loads(output)
    if process.returncode or figures["fits"] != 4 * replicates:
        sys.exit(f"the study did not finish: {figures}")
    print(
        f"{figures['fits']:,} fits ({figures['failed_fits']} failed) on {workers} workers: {seconds:.0f} s, "
        f"{sum(cpu.values()):.0f} s of CPU, {largest / 1e6:.0f} MB",
        flush=True,
    )
    return seconds, largest / 1e6


def further_compilations() -> tuple[int, int]:
    """Compilations for one replicate, and for more replicates, pooled zones and scenarios of the same shape."""
    from instar.model.compiled import compilations
    from instar.simulation.simtest import simtest

    simtest(STUDY, replicates=1, workers=1)
    first, others = compilations(), ["base", "yearly_catchability", "fewer_tags", "depletion_high"]
    simtest(STUDY.with_name("tables.toml"), replicates=2, scenarios=others, workers=1)
    return first, compilations() - first


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="leave out the long runs")
    short, met = parser.parse_args().short, {}
    with tempfile.TemporaryDirectory() as folder:
        seconds, memory = measure(250, 2, Path(folder))
        met[f"1,000 fits: {seconds:.0f} s (target {TARGET_SECONDS})"] = seconds <= TARGET_SECONDS
        met[f"a worker: {memory:.0f} MB (target {TARGET_MEGABYTES})"] = memory < TARGET_MEGABYTES
        if not short:
            (two, later), (one, _) = (measure(2500, workers, Path(folder)) for workers in (2, 1))
            met[f"two workers: {one / two:.2f} times one (target {TARGET_SPEED_UP})"] = (
                one / two >= TARGET_SPEED_UP
            )
            met[f"a worker at ten times the replicates: {later:.0f} MB"] = later < MOST_GROWTH * memory
    first, further = further_compilations()
    met[f"compiled functions: {first}, and {further} more for other data (target 0 more)"] = not further
    for text, passed in met.items():
        print(f"{'met' if passed else 'MISSED'}: {text}")
    return int(not all(met.values()))


if __name__ == "__main__":
    sys.exit(main())
