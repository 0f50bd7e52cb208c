"""`instar report`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from instar.cli.shell import AsJson, ResultsFolder, running
from instar.cli.stale import open_fit
from instar.inputs.problems import refuse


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


class ReportFormat(StrEnum):
    html = "html"
    docx = "docx"
    quarto = "quarto"


Format = Annotated[
    ReportFormat,
    typer.Option("--format", case_sensitive=False, help="The web page, a Word file or a Quarto project."),
]
DocumentFolder = Annotated[
    Path | None,
    typer.Option("--out", "-o", metavar="DIR", help="For the document, in place of DIR/word or DIR/quarto."),
]


def report(
    directory: ResultsFolder,
    format: Format = ReportFormat.html,
    out: DocumentFolder = None,
    figures: Figures = None,
    as_json: AsJson = False,
) -> None:
    """Rebuild the report from saved results, or write it as a document to edit."""
    with running(as_json) as run:
        from instar.report import rebuild_report
        from instar.report.document import write_document

        if format is ReportFormat.html and out is not None:
            raise refuse(
                "--out", "the web page stays with its results. Add --format docx or --format quarto."
            )
        for finding in open_fit(run, directory, follow_advice=False).findings:
            run.notice(finding["message"])
        written = {}
        if format is ReportFormat.html or figures:
            run.progress("Drawing the report")
            written["report"] = rebuild_report(directory, [each.value for each in figures or ()]).resolve()
        if format is not ReportFormat.html:
            run.progress("Writing the document")
            written["document"] = write_document(directory, format.value, out).resolve()
        for kind, path in written.items():
            run.say(f"{kind.capitalize()}: {path}")
        if format is ReportFormat.quarto:
            run.say(f"Write in that file, and then run: quarto render {written['document'].parent}")
        run.finish(written)
