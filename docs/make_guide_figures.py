"""Draws the figures of the how-to guides: `python docs/make_guide_figures.py`.

Each guide's own commands are run, and the figures are those of the reports that they make.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib

import instar

DOCS = Path(__file__).resolve().parent
# For each file: the guide, the results that it makes, and the name of the figure in their report.
FIGURES = {
    "first-model-cpue": ("first-model", "reef/results", "fit_cpue"),
    "first-model-projection": ("first-model", "reef/results", "projected_biomass_over_target"),
    "size-classes": ("size-classes", "reef/classes", "compared"),
    "weighting-mean-size": ("weighting", "bay/stated", "lengths_mean_size"),
    "testing-a-rule": ("testing-a-rule", "trial", "trajectories_2"),
}


def run_guides(folder: Path) -> None:
    guides = sorted({guide for guide, _, _ in FIGURES.values()})
    manual = DOCS.parent / "validation" / "manual.py"
    subprocess.run([sys.executable, manual, *guides, "--keep", folder], check=True)


def draw(folder: Path) -> None:
    for file, (guide, results, name) in FIGURES.items():
        figure = instar.load_results(folder / guide / results).plot(name)
        # With a fixed salt and no date, a figure that has not changed gives the same file.
        with matplotlib.rc_context({"svg.hashsalt": "instar", "svg.fonttype": "none"}):
            figure.savefig(DOCS / "figures" / f"{file}.svg", facecolor="white", metadata={"Date": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "kept", nargs="?", type=Path, help="a folder from validation/manual.py --keep, to reuse"
    )
    kept = parser.parse_args().kept
    with tempfile.TemporaryDirectory() as scratch:
        if kept is None:
            run_guides(Path(scratch))
        draw(kept or Path(scratch))


if __name__ == "__main__":
    main()
