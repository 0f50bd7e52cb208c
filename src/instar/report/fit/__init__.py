"""The chapters on a fitted model."""

from collections.abc import Iterator

from instar.report.blocks import Chapter
from instar.results import Results


def chapters(results: Results) -> Iterator[Chapter]:
    """Stock status first, then the evidence for it. A chapter whose data are absent is left out."""
    # Late, so that the command line can use `wording` without Matplotlib.
    from instar.report.fit import biology, compositions, coverage, estimates, series, stock, summary, tags
    from instar.report.fit.view import FitView

    view = FitView(results)
    for title, blocks in (
        ("Summary", summary.blocks),
        ("Data and catches", coverage.blocks),
        ("The stock over time", stock.blocks),
        ("Fits to data series", series.blocks),
        ("Fits to compositions", compositions.blocks),
        ("Fits to tags", tags.blocks),
        ("Growth, maturity and selectivity", biology.blocks),
        ("Parameters", estimates.parameter_blocks),
        ("Likelihood", estimates.likelihood_blocks),
    ):
        yield Chapter(title, list(blocks(view)))
