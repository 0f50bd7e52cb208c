"""Setting chapters as one HTML page and its figure files."""

from base64 import b64encode
from collections.abc import Collection, Iterable
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined

from instar.report.blocks import Block, Chapter, Figure, Heading, Table, Verdict
from instar.report.contents import Names, Simulated
from instar.report.images import to_image
from instar.report.page_scripts import explorer_scripts, permit
from instar.report.plots import add_mark, to_svg
from instar.results import Results

REPORT_FILE = "report.html"


class Page:
    """A report in the making. Its figures are saved as SVG, and in any other `figure_formats` too."""

    def __init__(
        self, results: Results, provenance: dict[str, Any], figure_formats: Collection[str] = ()
    ) -> None:
        self._results = results
        self._provenance = provenance
        self._other_formats = [each for each in dict.fromkeys(figure_formats) if each != "svg"]
        self._chapters: list[dict[str, Any]] = []
        self._files: dict[str, bytes] = {}
        self._figures = self._tables = 0
        self._anchors, self._file_names = Names(), Names()
        self._simulated = Simulated(results)

    def add(self, chapters: Iterable[Chapter], analysis: str = "") -> None:
        """Draw the figures of an analysis's chapters, and add those to the page."""
        for chapter in chapters:
            if blocks := [self._set(block, self._simulated.mark(analysis)) for block in chapter.blocks]:
                entry: dict[str, Any] = {
                    "title": chapter.title,
                    "anchor": self._anchors.new(chapter.title),
                    "simulated": self._simulated.notice(analysis),
                }
                self._chapters.append(entry | {"blocks": blocks})

    def files(self) -> dict[str, bytes]:
        """The page and its figures, by path within the results folder."""
        folder = files("instar.report")
        environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
        explorable = any(
            block["kind"] == "Explorer" for chapter in self._chapters for block in chapter["blocks"]
        )
        scripts = explorer_scripts() if explorable else []
        html = environment.from_string((folder / "page.html").read_text("utf-8")).render(
            title=self._results.title,
            css=(folder / "page.css").read_text("utf-8"),
            simulated=self._simulated.throughout,
            chapters=self._chapters,
            scripts=scripts,
            permits=" ".join(map(permit, scripts)),
            **self._provenance,
        )
        return {REPORT_FILE: html.encode(errors="replace"), **self._files}

    def _set(self, block: Block, mark: str) -> dict[str, Any]:
        entry: dict[str, Any] = {"kind": type(block).__name__}
        if isinstance(block, Figure):
            self._figures += 1
            add_mark(block.figure, mark)
            stem, svg = f"figures/{self._file_names.new(block.name)}", to_svg(block.figure)
            self._files[f"{stem}.svg"] = svg
            self._files |= {f"{stem}.{each}": to_image(block.figure, each) for each in self._other_formats}
            entry |= {"number": self._figures, "image": b64encode(svg).decode()}
        if isinstance(block, Table):
            self._tables += 1
            entry |= {"number": self._tables, **vars(block.text())}
        if isinstance(block, Verdict):
            entry |= {"label": block.label, "headline": block.headline, "small_print": block.small_print}
        if isinstance(block, Heading):
            entry["anchor"] = self._anchors.new(block.text)
        # The drawing is let go, as its SVG is all that the page needs.
        return entry | vars(block) | {"figure": None}
