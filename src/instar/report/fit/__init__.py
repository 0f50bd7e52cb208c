"""The chapters on a fitted model."""

from collections.abc import Iterator

from instar.report.blocks import Chapter, Table
from instar.results import Results


def chapters(results: Results) -> Iterator[Chapter]:
    yield Chapter("Parameters", [Table(results.tables["parameters"], "Parameters.")])
