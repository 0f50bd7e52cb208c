"""Time 1,000 bootstrap fits of each blue king crab stock, as a whole process. The target is 10 s."""

import json
import subprocess
import sys
import tempfile
import time
from statistics import median

from instar.examples import example_folder

TARGET_SECONDS = 10
RUNS = 3


def seconds(stock: str, moult_probability: float, *extra: str) -> float:
    table = example_folder("blue-king-crab") / f"{stock}.csv"
    options = f"--natural-mortality 0.3 --moult-probability {moult_probability} --bootstrap 1000 --json"
    start = time.perf_counter()
    command = [sys.executable, "-m", "instar", "csa", str(table), *options.split(), *extra]
    output = subprocess.run(command, capture_output=True, check=True).stdout
    elapsed = time.perf_counter() - start
    if (converged := json.loads(output)["bootstrap"]["converged"]) < 990:
        sys.exit(f"{stock}: only {converged} of 1,000 fits converged")
    return elapsed


def main() -> int:
    slowest = 0.0
    for stock, moult_probability in {"st_matthew": 0.63, "pribilof": 0.75}.items():
        with tempfile.TemporaryDirectory() as folder:
            for label, extra in {"figures only": (), "with the report": ("--out", folder)}.items():
                typical = median(seconds(stock, moult_probability, *extra) for _ in range(RUNS))
                print(f"{stock}, {label}: {typical:.1f} s (median of {RUNS}; target {TARGET_SECONDS} s)")
                slowest = max(slowest, typical)
    return int(slowest > TARGET_SECONDS)


if __name__ == "__main__":
    sys.exit(main())
