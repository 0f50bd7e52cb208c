"""The chapters on reference points and projections."""

from collections.abc import Iterator

from instar.report.blocks import Chapter
from instar.results import Results


def chapters(results: Results) -> Iterator[Chapter]:
    # Late, so that the command line can use `wording` without Matplotlib.
    from instar.report.advice import projections, reference_points, zones

    summary = results.summaries["project"]
    of_the_fit = tuple(finding["message"] for finding in results.summaries["fit"]["findings"])
    yield Chapter("Advice", list(reference_points.status_blocks(summary, results.tables, of_the_fit)))
    if summary.get("zones"):
        yield Chapter("Advice by zone", list(zones.blocks(summary, results.tables)))
    yield Chapter("Reference points", list(reference_points.blocks(summary, results.tables)))
    yield Chapter("Projections", list(projections.blocks(summary, results.tables)))
