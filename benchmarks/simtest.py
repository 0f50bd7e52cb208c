"""The speed and memory of `instar simtest`, as whole processes, on the base case of `spatial-growth`."""

import argparse
import sys
import tempfile

from processes import Targets, instar

from instar.examples import example_folder

STUDY = example_folder("spatial-growth") / "study.toml"


def measure(replicates, workers, cache):
    with tempfile.TemporaryDirectory() as out:
        options = f"--replicates {replicates} --workers {workers} --json".split()
        timing = instar("simtest", STUDY, "--out", out, *options, cache=cache)
    if timing.figures["fits"] != 4 * replicates:
        sys.exit(f"the study did not finish: {timing.figures}")
    return timing


def further_compilations():
    """Compilations for one replicate, and for more replicates, pooled zones and scenarios of the same shape."""
    from instar.model.compiled import compilations
    from instar.studies.simtest.running import simtest

    simtest(STUDY, replicates=1, workers=1)
    first, others = compilations(), ["base", "yearly_catchability", "fewer_tags", "depletion_high"]
    simtest(STUDY.with_name("tables.toml"), replicates=2, scenarios=others, workers=1)
    return first, compilations() - first


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="leave out the runs of 1,000 replicates")
    short, targets = parser.parse_args().short, Targets()
    with tempfile.TemporaryDirectory() as cache:
        base = measure(250, 2, cache)
        targets.at_most(
            f"1,000 fits ({base.figures['failed_fits']} failed), cold cache", base.seconds, 90, "s"
        )
        targets.at_most("a worker's memory", base.worker_gigabytes, 1.5, "GB")
        if not short:
            few, two, one = measure(100, 2, cache), measure(1000, 2, cache), measure(1000, 1, cache)
            targets.faster("4,000 fits, two workers against one", two.seconds, one.seconds, 1.7, "s")
            growth = two.worker_gigabytes / few.worker_gigabytes
            targets.at_most("a worker's memory at ten times the replicates", growth, 1.2, "times")
    first, further = further_compilations()
    targets.at_most(f"compilations for other data, after the first {first}", further, 0)
    targets.finish()


if __name__ == "__main__":
    main()
