"""The report of a closed-loop evaluation."""

from collections.abc import Iterator

from instar.report.blocks import Chapter
from instar.results import Results


def chapters(results: Results) -> Iterator[Chapter]:
    from instar.report.closed_loop import comparison, explorer, reliability, trajectories

    yield Chapter("Which strategy does best", list(comparison.overview(results)))
    yield Chapter("Explore the results", list(explorer.blocks(results)))
    yield Chapter("Trade-offs", list(comparison.trade_offs(results)))
    yield Chapter("If the world is different", list(comparison.robustness(results)))
    yield Chapter("What happens over time", list(trajectories.over_time(results)))
    yield Chapter("Area by area", list(comparison.by_area(results)))
    yield Chapter("How good the assessments were", list(reliability.estimation(results)))
    yield Chapter("What went wrong", list(reliability.events(results)))
