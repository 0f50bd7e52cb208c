"""Makes the pictures of the tutorial and the README, by running the tutorial's two jobs.

    python docs/make_figures.py [RESULTS]

RESULTS is the folder `bay/results` of a finished tutorial, which saves running it again. The picture of the report needs
the `test` extra and Chromium.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import instar

DOCS = Path(__file__).parent
# Each figure's name in the manual, and its name in the report.
FIRST_YEAR = {
    "catch-rates": "fit_cpue",
    "lengths": "lengths_pooled",
    "kobe": "kobe",
    "projections": "projected_biomass_over_target",
    "sensitivities": "runs",
}
SECOND_YEAR = {"bridge": "bridge"}


def run_tutorial(scratch: Path) -> Path:
    folder = instar.example("yearly", scratch / "bay")
    instar.assess(folder / "job.toml", folder / "results", progress=print)
    shutil.copytree(folder / "next-year", folder, dirs_exist_ok=True)
    instar.assess(folder / "job.toml", folder / "results", progress=print)
    return folder / "results"


def copy_figures(results: Path, names: dict[str, str]) -> None:
    for ours, theirs in names.items():
        shutil.copyfile(results / "figures" / f"{theirs}.svg", DOCS / "figures" / f"tutorial-{ours}.svg")


def photograph_summary(results: Path) -> None:
    """The top of the report, down to the end of its first figure."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 1600})
        page.goto((results / "report.html").resolve().as_uri())
        caption = page.locator("figcaption", has_text="Figure 1.").bounding_box()
        bottom = caption["y"] + caption["height"] + 12
        page.screenshot(path=DOCS / "report.png", clip={"x": 0, "y": 0, "width": 1200, "height": bottom})


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        second_year = Path(sys.argv[1]) if len(sys.argv) > 1 else run_tutorial(Path(scratch))
        first_year = second_year / "years" / "2024"
        copy_figures(first_year, FIRST_YEAR)
        copy_figures(second_year, SECOND_YEAR)
        photograph_summary(first_year)


if __name__ == "__main__":
    main()
