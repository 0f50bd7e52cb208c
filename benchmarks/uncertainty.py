"""Time `instar sample` and `instar diagnose` as whole processes, each with its fit and report.

python benchmarks/uncertainty.py [lobster] [diagnose] [smbkc]

Compiled models come from the cache if it has them; point INSTAR_CACHE at an empty folder for a first run.
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from instar.examples import example_folder

SMBKC = Path(__file__).resolve().parents[2] / "shared" / "cases" / "smbkc" / "gmacs"
MOST_GIGABYTES = 3
# Effective draws for each CPU second from GMACS's own NUTS on this case.
GMACS_WORST, GMACS_MEDIAN, FACTOR = 0.12, 3.1, 30


def instar(*words):
    """The command's JSON, with its seconds, and the CPU seconds and peak memory of all its processes."""
    start, peak, cpu = time.perf_counter(), 0, {}
    with tempfile.TemporaryFile() as output:
        command = [sys.executable, "-m", "instar", *map(str, words), "--json"]
        process = psutil.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                cpu |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.3)
        output.seek(0)
        answer = json.load(output)
    if "error" in answer:
        sys.exit(answer["error"])
    return answer | {
        "seconds": time.perf_counter() - start,
        "cpu": sum(cpu.values()),
        "gigabytes": peak / 1e9,
    }


def line(name, value, *, below=None, above=None):
    met = (below is None or value < below) and (above is None or value > above)
    target = f"below {below:g}" if below is not None else f"above {above:g}" if above is not None else ""
    print(f"  {name:42}{value:10.4g}  {target}{'' if met else '  MISS'}", flush=True)
    return met


def costs(found, most_seconds=None):
    return [
        line("seconds", found["seconds"], below=most_seconds),
        line("CPU seconds", found["cpu"]),
        line("peak memory (GB)", found["gigabytes"], below=MOST_GIGABYTES),
    ]


def mixing(found):
    return [
        line("largest R-hat", found["max_rhat"], below=1.01),
        line("least bulk effective size", found["min_ess_bulk"], above=400),
        line("divergences", found["divergences"]),
        line("gradients for each draw", found["steps_per_draw"]),
    ]


def lobster(folder):
    found = instar("sample", example_folder("lobster") / "model.toml", "--out", folder)
    return costs(found, 300) + mixing(found)


def diagnose(folder):
    options = "--peels 5 --jitters 20 --profile depletion"
    found = instar("diagnose", example_folder("lobster") / "model.toml", "--out", folder, *options.split())
    return [
        *costs(found, 120),
        line("refits", found["refits"]),
        line("failed refits", found["failed_refits"]),
    ]


def smbkc(folder):
    if not SMBKC.is_dir():
        print("  skipped: the reference cases are not at ../shared/cases")
        return []
    instar("import", "gmacs", SMBKC, "--out", folder / "model")
    found = instar("sample", folder / "model" / "model.toml", "--out", folder / "results")
    worst, median = (found[name] / found["cpu"] for name in ("min_ess_bulk", "median_ess_bulk"))
    return [
        *costs(found),
        *mixing(found),
        line("effective draws a CPU second, worst", worst, above=FACTOR * GMACS_WORST),
        line("effective draws a CPU second, median", median, above=FACTOR * GMACS_MEDIAN),
    ]


def main():
    met, benchmarks = [], {each.__name__: each for each in (lobster, diagnose, smbkc)}
    for name in sys.argv[1:] or benchmarks:
        print(name, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            met += benchmarks[name](Path(folder))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
