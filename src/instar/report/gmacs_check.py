"""The page that sets an imported assessment beside GMACS's own results."""

from collections.abc import Iterator
from typing import Literal

import pandas as pd

from instar.gmacs_check.check import ADVICE_TOLERANCE, BIOMASS_TOLERANCE, LIKELIHOOD_TOLERANCE, Check, Pair
from instar.inputs.problems import Problem
from instar.report.blocks import Block, Chapter, Paragraph, Table, Verdict, number
from instar.report.grid import Panel, figures
from instar.report.page import REPORT_FILE, Page
from instar.report.plots import line_style, style
from instar.results import Results
from instar.results.folder import current_provenance

_LEVELS: dict[str, Literal["good", "warning", "error"]] = {"agree": "good", "differ": "error"}
# The footer that reports share says this, but this page stands alone.
_RESULTS_BESIDE_IT = b"The numbers behind this report are in the CSV files and results.nc saved beside it."
_METHOD = (
    "Instar read the GMACS input files, took GMACS's own estimates of every parameter, and ran its own model "
    "once. Nothing was fitted. Agreement shows that the two programs describe the same stock and score the "
    "data alike. It does not show that the estimates are the best ones, or that the model suits the stock."
)


def draw_check(stock: str, check: Check, notes: tuple[Problem, ...]) -> bytes:
    """The page as one file, with its figures in it."""
    page = Page(Results(f"{stock}: Instar beside GMACS", {}), current_provenance())
    with style():
        page.add(
            [
                Chapter("Verdict", list(_verdict(check))),
                Chapter("Reference points", list(_reference_points(check.reference_points))),
                Chapter("Mature biomass", list(_biomass(check.biomass))),
                Chapter("Likelihood", list(_likelihood(check.likelihood))),
                Chapter("Notes on the import", [Paragraph(str(note)) for note in notes]),
            ]
        )
    return page.files()[REPORT_FILE].replace(_RESULTS_BESIDE_IT, b"")


def side_by_side(pairs: list[Pair], heading: str, relative: bool) -> tuple[list[str], list[list[str]]]:
    """The header and rows of a table, for the page and the terminal alike."""
    rows = []
    for pair in pairs:
        if relative:
            cells = [number(pair.gmacs, 7), number(pair.instar, 7), f"{pair.difference:z.4%}"]
        else:
            cells = [f"{value:z.4f}" for value in (pair.gmacs, pair.instar, pair.difference)]
        rows.append([pair.name, *cells, "yes" if pair.agrees else "NO"])
    return [heading, "GMACS", "Instar", "Difference", "Agrees"], rows


def _table(pairs: list[Pair], heading: str, relative: bool, caption: str, folded: bool = False) -> Table:
    header, rows = side_by_side(pairs, heading, relative)
    return Table(pd.DataFrame(rows, columns=header), caption, folded)


def _verdict(check: Check) -> Iterator[Block]:
    yield Verdict(_LEVELS.get(check.outcome, "warning"), check.verdict)
    yield from (Verdict("warning", remark) for remark in check.remarks)
    if check.outcome != "not checked":
        yield Paragraph(_METHOD)


def _reference_points(pairs: list[Pair]) -> Iterator[Block]:
    if pairs:
        caption = f"With the settings of the projection file. Agreement is to {ADVICE_TOLERANCE:.1%}."
        yield _table(pairs, "Quantity", True, caption)


def _biomass(pairs: list[Pair]) -> Iterator[Block]:
    if not pairs:
        return
    years, panel = [int(pair.name) for pair in pairs], Panel("Mature biomass", "Year", "Weight")
    series = {"GMACS": [pair.gmacs for pair in pairs], "Instar": [pair.instar for pair in pairs]}
    for position, (label, values) in enumerate(series.items()):
        panel.line(years, values, line_style(position)["color"], ("-", "--")[position], label=label)
    worst = furthest(pairs)
    caption = f"Both programs' mature biomass. They are furthest apart in {worst.name}, by {abs(worst.difference):.4%}."
    yield from figures("biomass", [panel], caption, "Two lines of mature biomass by year.", columns=1)
    yield _table(
        pairs, "Year", True, f"Mature biomass by year. Agreement is to {BIOMASS_TOLERANCE:.1%}.", True
    )


def furthest(pairs: list[Pair]) -> Pair:
    return max(pairs, key=lambda pair: (not pair.agrees, abs(pair.difference)))


def _likelihood(pairs: list[Pair]) -> Iterator[Block]:
    if pairs:
        caption = (
            "Weighted negative log-likelihoods, priors and penalties, by GMACS's series. Instar's have GMACS's "
            f"constants, so they differ from those of its own reports. Agreement is to {LIKELIHOOD_TOLERANCE}."
        )
        yield _table(pairs, "Component", False, caption)
