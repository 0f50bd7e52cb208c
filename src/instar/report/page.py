"""Setting chapters as one HTML page and its figure files."""

import re
from base64 import b64encode
from collections.abc import Iterable
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from instar.report.blocks import Block, Chapter, Figure, Heading, Table, cell_text
from instar.report.plots import to_svg
from instar.results import Results

REPORT_FILE = "report.html"
_MOST_ROWS = 2000


class Page:
    """A report in the making."""

    def __init__(self, results: Results, provenance: dict[str, Any]) -> None:
        self._results = results
        self._provenance = provenance
        self._chapters: list[dict[str, Any]] = []
        self._figures: dict[str, bytes] = {}
        self._tables = 0
        self._anchors: set[str] = set()
        # Any analysis can declare its data simulated, by a text under "simulated" in its summary.
        self._notices = {
            analysis: text
            for analysis, summary in results.summaries.items()
            if (text := summary.get("simulated")) and isinstance(text, str)
        }
        # All that is built on a simulated fit is simulated, but a study does not make a real fit so.
        self._all_simulated = "fit" in self._notices or self._notices.keys() == results.summaries.keys()

    def add(self, chapters: Iterable[Chapter], analysis: str = "") -> None:
        """Draw the figures of an analysis's chapters, and add those to the page."""
        notice = "" if self._all_simulated else self._notices.get(analysis, "")
        simulated = bool(notice or (self._all_simulated and self._notices))
        for chapter in chapters:
            if blocks := [self._set(block, simulated) for block in chapter.blocks]:
                entry: dict[str, Any] = {
                    "title": chapter.title,
                    "anchor": self._anchor(chapter.title),
                    "simulated": notice,
                }
                self._chapters.append(entry | {"blocks": blocks})

    def files(self) -> dict[str, bytes]:
        """The page and its figures, by path within the results folder."""
        folder = files("instar.report")
        environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
        html = environment.from_string((folder / "page.html").read_text("utf-8")).render(
            title=self._results.title,
            css=(folder / "page.css").read_text("utf-8"),
            simulated=list(dict.fromkeys(self._notices.values())) if self._all_simulated else [],
            chapters=self._chapters,
            **self._provenance,
        )
        return {REPORT_FILE: html.encode(errors="replace"), **self._figures}

    def _set(self, block: Block, simulated: bool) -> dict[str, Any]:
        entry: dict[str, Any] = {"kind": type(block).__name__}
        if isinstance(block, Figure):
            svg = to_svg(block.figure, "Simulated data" if simulated else "")
            self._figures[f"figures/{self._anchor(block.name, 'figures/')}.svg"] = svg
            entry |= {"number": len(self._figures), "image": b64encode(svg).decode()}
        if isinstance(block, Table):
            self._tables += 1
            shown = block.frame.head(_MOST_ROWS)
            columns = [
                [cell_text(cell, block.digits) for cell in values.tolist()] for _, values in shown.items()
            ]
            entry |= {
                "number": self._tables,
                "header": [str(name) for name in shown.columns],
                "numeric": [is_numeric_dtype(dtype) and not is_bool_dtype(dtype) for dtype in shown.dtypes],
                "rows": list(zip(*columns, strict=True)),
                "left_out": len(block.frame) - len(shown),
            }
        if isinstance(block, Heading):
            entry["anchor"] = self._anchor(block.text)
        # The drawing is let go, as its SVG is all that the page needs.
        return entry | vars(block) | {"figure": None}

    def _anchor(self, text: str, family: str = "") -> str:
        """A unique name of plain letters and digits, for a link or a file."""
        base = re.sub(r"[^a-z0-9_]+", "-", text.lower()).strip("-")[:60] or "item"
        name, copies = base, 1
        while family + name in self._anchors:
            copies += 1
            name = f"{base}-{copies}"
        self._anchors.add(family + name)
        return name
