"""A job whose right answers are plain random numbers."""

import time

import numpy as np

from instar.parallel.runner import run_replicates

SCENARIOS = ["base", "../=shifted"]


def make_job(before=lambda scenario, replicate: None, shift=0):
    class Draws:  # Local, so that it reaches workers by value.
        def setup(self):
            def run(scenario, replicate, seed):
                before(scenario, replicate)
                return {"file": np.random.default_rng(seed).normal(size=3) + len(scenario) + shift}

            return run

    return Draws()


def run(job, directory, **options):
    settings = {"scenarios": SCENARIOS, "replicates": 10, "seed": 7, "study": "a", "workers": 1}
    return run_replicates(job, directory=directory, **settings | options)


def assert_complete(found, count, missing=()):
    children = np.random.SeedSequence(7).spawn(count)
    draws = np.array(
        [np.random.default_rng(c).normal(size=3) for i, c in enumerate(children) if i not in missing]
    )
    for scenario in SCENARIOS:
        np.testing.assert_array_equal(found.stack(scenario)["file"], draws + len(scenario))


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
