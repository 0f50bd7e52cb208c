"""Whole commands beside those of the first release, in one run: `python benchmarks/beside_release.py [JOB...]`.

It needs this repository's history, `../shared/cases`, and for the release's sampler the package blackjax.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from processes import CASES, Targets, instar

RELEASE, ROOT = "b73ab8e", Path(__file__).resolve().parents[1]


class Version:
    """Runs the commands of one version in a folder of its own."""

    def __init__(self, source, folder):
        self.source, self.folder = source, folder

    def __call__(self, *words, cache):
        os.environ["PYTHONPATH"] = str(self.source)
        return instar(*words, cache=self.folder / f"{cache} cache")

    def model(self, name):
        if not (folder := self.folder / name).exists():
            words = (
                ("import", "gmacs", CASES / name / "gmacs", "--out")
                if (CASES / name).is_dir()
                else ("example", name)
            )
            self(*words, folder, cache="other")
        return folder / ("study.toml" if name == "victoria" else "model.toml")

    def fit(self, name):
        return self("fit", self.model(name), "--out", self.folder / f"{name} fit", "--json", cache=name)


def compare(targets, name, timings, times, figure=None):
    ours, theirs = timings
    targets.faster(name, ours.cpu_seconds, theirs.cpu_seconds, times, "CPU s")
    targets.at_most("  memory", ours.gigabytes, round(theirs.gigabytes, 2), "GB")
    if figure:
        targets.at_most(
            "  relative change in the answer", abs(figure(ours.figures) / figure(theirs.figures) - 1), 1e-6
        )


def fits(versions, targets):
    for name, wanted in (("lobster", (2.5, 1.8)), ("smbkc", (2, 2)), ("bbrkc", (3, 2))):
        for cache, times in zip(("cold", "warm"), wanted, strict=True):
            timings = [each.fit(name) for each in versions]
            compare(
                targets, f"{name}, fit, {cache} cache", timings, times, lambda figures: figures["objective"]
            )


def project(versions, targets):
    for each in versions:
        if not (each.folder / "bbrkc fit").exists():
            each.fit("bbrkc")
    catches = [word for catch in range(0, 7000, 1000) for word in ("--catch", catch)]
    timings = [
        each("project", each.folder / "bbrkc fit", *catches, "--json", cache="project") for each in versions
    ]
    compare(
        targets,
        "bbrkc, project, 500 draws",
        timings,
        5,
        lambda figures: figures["reference_points"]["overfishing_limit"]["catch"],
    )


def _sample(versions, name):
    return [
        each("sample", each.model(name), "--out", each.folder / f"{name} draws", "--json", cache=name)
        for each in versions
    ]


def demo_posterior(versions, targets):
    compare(targets, "lobster, sample", timings := _sample(versions, "lobster"), 6)
    figures = timings[0].figures
    targets.at_most("  largest R-hat", figures["max_rhat"], 1.01)
    targets.at_least("  least effective size", figures["min_ess_bulk"], 400)
    targets.at_most("  divergences", figures["divergences"], 1)


def crab_posterior(versions, targets):
    seconds = (1000 * each.cpu_seconds / each.figures["min_ess_bulk"] for each in _sample(versions, "smbkc"))
    targets.faster("smbkc, one effective draw at worst", *seconds, 4, "CPU ms")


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


def main(chosen):
    jobs, targets = (
        {each.__name__: each for each in (fits, project, victoria, crab_posterior, demo_posterior)},
        Targets(),
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        archive = subprocess.run(
            ["git", "archive", RELEASE, "src"], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
        versions = [Version(ROOT / "src", folder / "now"), Version(folder / "src", folder / "release")]
        for each in versions:  # So that neither is timed while Python compiles its modules.
            subprocess.run([sys.executable, "-m", "compileall", "-q", each.source], check=True)
        for name in chosen or jobs:
            jobs[name](versions, targets)
    targets.finish()


if __name__ == "__main__":
    main(sys.argv[1:])
