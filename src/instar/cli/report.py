"""`instar report`."""

from enum import StrEnum
from typing import Annotated

import typer

from instar.cli.shell import AsJson, ResultsFolder, running
from instar.cli.stale import open_fit


class FigureFormat(StrEnum):
    svg = "svg"
    png = "png"
    pdf = "pdf"


Figures = Annotated[
    list[FigureFormat] | None,
    typer.Option(
        "--figures", case_sensitive=False, help="Save every figure in this format too. May be repeated."
    ),
]


def report(directory: ResultsFolder, figures: Figures = None, as_json: AsJson = False) -> None:
    """Rebuild the report from saved results."""
    with running(as_json) as run:
        from instar.report import rebuild_report

        for finding in open_fit(run, directory, follow_advice=False).findings:
            run.notice(finding["message"])
        run.progress("Drawing the report")
        path = rebuild_report(directory, [each.value for each in figures or ()]).resolve()
        run.say(f"Report: {path}")
        run.finish({"report": path})
