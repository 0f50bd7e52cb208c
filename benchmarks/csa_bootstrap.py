"""1,000 bootstrap fits of each blue king crab stock, as a whole process with its report."""

import tempfile
from statistics import median

from processes import Targets, instar

from instar.examples import example_folder

if __name__ == "__main__":
    targets = Targets()
    for stock, moult_probability in {"st_matthew": 0.63, "pribilof": 0.75}.items():
        table = example_folder("blue-king-crab") / f"{stock}.csv"
        options = f"--natural-mortality 0.3 --moult-probability {moult_probability} --bootstrap 1000 --json"
        with tempfile.TemporaryDirectory() as out, tempfile.TemporaryDirectory() as cache:
            runs = [instar("csa", table, *options.split(), "--out", out, cache=cache) for _ in range(3)]
        targets.at_most(f"{stock}, median of 3 runs", median(run.seconds for run in runs), 10, "s")
        targets.at_least(f"{stock}, fits that converged", runs[0].figures["bootstrap"]["converged"], 990)
    targets.finish()
