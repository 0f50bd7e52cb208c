"""Whole commands beside those of the first release, in one run: `python benchmarks/beside_release.py [ROW...]`.

`--help` lists the rows. It needs this repository's history, `../shared/cases`, and for the release's sampler the
package blackjax.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from processes import CASES, Targets, instar

RELEASE, ROOT = "b73ab8e", Path(__file__).resolve().parents[1]
REPEATS = 5
"""Of each fit, by the two versions in turn, since a short time can be out by a quarter on a shared host."""


class Version:
    """Runs the commands of one version in a folder of its own."""

    def __init__(self, source, folder, release=None):
        self.source, self.folder, self.release = source, folder, release

    def __call__(self, *words, cache, accepted=(0,)):
        os.environ["PYTHONPATH"] = str(self.source)
        return instar(*words, cache=self.folder / f"{cache} cache", accepted=accepted)

    def model(self, name):
        """Both versions are given the release's files."""
        if self.release:
            return self.release.model(name)
        if not (folder := self.folder / name).exists():
            words = (
                ("import", "gmacs", CASES / name / "gmacs", "--out")
                if (CASES / name).is_dir()
                else ("example", name)
            )
            self(*words, folder, cache="other")
        return folder / ("study.toml" if name == "victoria" else "model.toml")

    def fit(self, name, cache=None):
        out = self.folder / f"{name} fit"
        shutil.rmtree(out, ignore_errors=True)  # Earlier results would have to be opened.
        return self("fit", self.model(name), "--out", out, "--json", cache=cache or name)


def middle(timings):
    """The run of median CPU time, with the most memory of any."""
    timing = sorted(timings, key=lambda each: each.cpu_seconds)[len(timings) // 2]
    return replace(timing, gigabytes=max(each.gigabytes for each in timings))


def compare(targets, name, timings, times, figure=None):
    ours, theirs = timings
    targets.faster(name, ours.cpu_seconds, theirs.cpu_seconds, times, "CPU s")
    targets.at_most("  memory", ours.gigabytes, round(theirs.gigabytes, 2), "GB")
    if figure:
        targets.at_most(
            "  relative change in the answer", abs(figure(ours.figures) / figure(theirs.figures) - 1), 1e-6
        )


def fits(name, wanted, versions, targets):
    runs = {"cold": [], "warm": []}
    for repeat in range(REPEATS):
        for so_far in runs.values():  # The first leaves a cache for the second.
            so_far.append([each.fit(name, f"{name} {repeat}") for each in versions])
    for (cache, found), times in zip(runs.items(), wanted, strict=True):
        timings = list(map(middle, zip(*found, strict=True)))
        compare(targets, f"{name}, fit, {cache} cache", timings, times, lambda figures: figures["objective"])


def project(versions, targets):
    for each in versions:
        if not (each.folder / "bbrkc fit").exists():
            each.fit("bbrkc")
    catches = [word for catch in range(0, 7000, 1000) for word in ("--catch", catch)]
    for name, flags in (("its own advice", []), ("7 constant catches", catches)):
        timings = [
            each(
                "project",
                each.folder / "bbrkc fit",
                *flags,
                "--out",
                each.folder / name,
                "--json",
                cache=name,
            )
            for each in versions
        ]
        compare(
            targets,
            f"bbrkc, project, 500 draws, {name}",
            timings,
            5,
            lambda figures: figures["reference_points"]["overfishing_limit"]["catch"],
        )


def _sample(versions, name, seed=1):
    """From a cold cache, with the fit."""
    options = "--seed", seed, "--json"
    for each in versions:
        shutil.rmtree(each.folder / f"{name} draws", ignore_errors=True)
    return [
        each(
            "sample",
            each.model(name),
            "--out",
            each.folder / f"{name} draws",
            *options,
            cache=f"{name} draws {seed}",
            accepted=(0, 3),  # The release has a fixed number of draws, which may be too few.
        )
        for each in versions
    ]


def _same_posterior(versions, name, targets):
    ours, theirs = (
        pd.read_csv(each.folder / f"{name} draws" / "posterior_parameters.csv") for each in versions
    )
    error = np.sqrt(sum(each["sd"] ** 2 / each["ess_bulk"] for each in (ours, theirs)))
    targets.at_most(
        "  largest gap in a mean, in Monte Carlo errors",
        (abs(ours["mean"] - theirs["mean"]) / error).max(),
        4,
    )
    targets.note("  median ratio of sds", (ours["sd"] / theirs["sd"]).median())


def demo_posterior(versions, targets):
    compare(targets, "lobster, sample", timings := _sample(versions, "lobster"), 6)
    figures = timings[0].figures
    targets.at_most("  largest R-hat", figures["max_rhat"], 1.01)
    targets.at_least("  least effective size", figures["min_ess_bulk"], 400)
    targets.at_most("  divergences", figures["divergences"], 1)
    _same_posterior(versions, "lobster", targets)


def smbkc_posterior(versions, targets):
    """The median of three seeds, since one visit to a far tail can halve an effective size."""
    costs = []
    for seed in (1, 2, 3):
        timings = _sample(versions, "smbkc", seed)
        costs.append([1000 * each.cpu_seconds / each.figures["min_ess_bulk"] for each in timings])
        targets.note(
            f"smbkc, seed {seed}, one effective draw at worst",
            costs[-1][0],
            f"CPU ms, against {costs[-1][1]:.3g}",
        )
        targets.at_most("  memory", timings[0].gigabytes, round(timings[1].gigabytes, 2), "GB")
        targets.at_most("  largest R-hat", timings[0].figures["max_rhat"], 1.01)
        _same_posterior(versions, "smbkc", targets)
    targets.faster("smbkc, one effective draw at worst", *np.median(costs, axis=0), 4, "CPU ms")


def victoria(versions, targets):
    timings = [
        each(
            "mse",
            each.model("victoria"),
            "--out",
            each.folder / "loop",
            "--workers",
            2,
            "--json",
            cache="victoria",
        )
        for each in versions
    ]
    compare(targets, f"Victoria, {timings[0].figures['refits']:,} refits", timings, 2)
    targets.note("  elapsed", timings[0].seconds, f"s, against {timings[1].seconds:.0f}")
    targets.at_most(
        "  failed refits", timings[0].figures["failed_refits"], timings[1].figures["failed_refits"]
    )


def watch(versions, targets):
    """From a saved edit to the printed result. The release has no such command."""
    for name, old, new, limit in (
        ("lobster", "discard_mortality = 0.1", "discard_mortality = 0.12", 1),
        ("bbrkc", "discard_mortality = 0.8", "discard_mortality = 0.7", 3),
    ):
        model, seconds = versions[0].model(name), []
        text, environment = model.read_text(), os.environ | {"PYTHONPATH": str(versions[0].source)}
        assert old in text
        command = [sys.executable, "-m", "instar", "watch", model]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
            for edited in (None, text.replace(old, new), text, text.replace(old, new), text):
                started = time.perf_counter()
                if edited:
                    model.write_text(edited)
                next(line for line in process.stdout if line.startswith("Watching"))
                seconds.append(time.perf_counter() - started)
            process.kill()
        targets.at_most(f"{name}, watch", np.median(seconds[1:]), limit, "s")


ROWS = {
    "demo_fit": partial(fits, "lobster", (2.5, 1.8)),
    "smbkc_fit": partial(fits, "smbkc", (2, 2)),
    "bbrkc_fit": partial(fits, "bbrkc", (3, 2)),
    "watch": watch,
    "project": project,
    "victoria": victoria,
    "smbkc_posterior": smbkc_posterior,
    "demo_posterior": demo_posterior,
}


def main():
    parser, targets = argparse.ArgumentParser(description=__doc__), Targets()
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"By default all: {', '.join(ROWS)}.")
    chosen = parser.parse_args().rows or ROWS
    if unknown := [name for name in chosen if name not in ROWS]:
        parser.error(f"there is no row '{unknown[0]}'. Choose from {', '.join(ROWS)}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        archive = subprocess.run(
            ["git", "archive", RELEASE, "src"], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
        release = Version(folder / "src", folder / "release")
        versions = [Version(ROOT / "src", folder / "now", release), release]
        for each in versions:  # So that neither is timed while Python compiles its modules.
            subprocess.run([sys.executable, "-m", "compileall", "-q", each.source], check=True)
        for name, row in ROWS.items():  # In this order, so that no row warms a cache that another needs cold.
            if name in chosen:
                started = time.perf_counter()
                row(versions, targets)
                print(f"({name} took {time.perf_counter() - started:.0f} s)", flush=True)
    targets.finish()


if __name__ == "__main__":
    main()
