"""The report's chapters as a printed document has them: with the model described, and an appendix."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from instar.report.blocks import (
    CHANGES,
    Block,
    Chapter,
    Equation,
    Explorer,
    Figure,
    Heading,
    KeyFigures,
    Paragraph,
    Table,
    TableText,
    Verdict,
)
from instar.report.contents import SIMULATED, Names, Simulated, missing_chapter, parts_of
from instar.report.document import model
from instar.report.document.table_layout import TEXT_WIDTH, TableLayout, laid_out
from instar.report.document.values import values_of
from instar.report.images import to_image
from instar.report.plots import add_mark, style
from instar.results import Results

APPENDIX = "Appendix: further figures and tables"
_TALLEST = 8.2  # inches, which leaves a page room for the caption
_DOTS_PER_INCH = 160  # of the drawing, which is printed smaller
_WORDS_IN_A_NAME = 5
_CHAPTERS_BEFORE_THE_MODEL = 2


@dataclass(frozen=True)
class Picture:
    """A figure, ready to print. `width` is in inches."""

    name: str
    png: bytes
    width: float
    caption: str
    alt: str


@dataclass(frozen=True)
class PrintedTable:
    """A table that fits across the page."""

    name: str
    layout: TableLayout
    caption: str


Item = Verdict | Paragraph | Heading | KeyFigures | Equation | Picture | PrintedTable


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    items: list[Item] = field(default_factory=list)


@dataclass(frozen=True)
class Outline:
    """All that a document says.

    Attributes:
        origin: When the results were made, and by which version.
        notices: Of simulated data, for the head of the document.
        values: Headline numbers as text, for an author to quote.
        us_letter: Whether its readers print on US Letter paper, and not on A4.
    """

    title: str
    origin: str
    notices: list[Verdict]
    sections: list[Section]
    values: dict[str, str]
    us_letter: bool


def outline_of(results: Results, provenance: dict[str, Any], failures: list[Exception]) -> Outline:
    """What the page folds away goes in the appendix, under its chapter's title."""
    simulated, printer, names = Simulated(results), _Printer(), Names()
    sections, appendix = [], Section(names.new("appendix"), APPENDIX)
    with style():
        for analysis, chapter in _chapters(results, failures):
            notice, mark = simulated.notice(analysis), simulated.mark(analysis)
            section = Section(names.new(_lasting(chapter.title)), chapter.title)
            further: list[Item] = []
            for block in chapter.blocks:
                place = further if _is_further(block) else section.items
                place.extend(printer.items(block, mark))
            if further:
                appendix.items.extend([Heading(chapter.title), *_notices([notice]), *further])
                section.items.append(
                    Paragraph("The appendix has further figures or tables for this chapter.")
                )
            section.items[:0] = _notices([notice])
            sections.append(section)
    return Outline(
        title=results.title,
        origin=f"Results of {provenance['created']}, made with Instar {provenance['versions']['instar']}",
        notices=_notices(simulated.throughout),
        sections=[*sections, appendix] if appendix.items else sections,
        values=values_of(results),
        us_letter=bool(results.summaries.get("project", {}).get("tier")),
    )


def _chapters(results: Results, failures: list[Exception]) -> list[tuple[str, Chapter]]:
    """Each with its analysis. The description of the model follows that of its data."""
    chapters = [(part.analysis, chapter) for part in parts_of(results, failures) for chapter in part.chapters]
    if "fit" in results.summaries:
        try:
            described = model.chapter(results)
        except Exception as error:
            failures.append(error)
            described = missing_chapter("the model", error)
        chapters.insert(_CHAPTERS_BEFORE_THE_MODEL, ("fit", described))
    return [
        (analysis, each)
        for analysis, each in chapters
        if not all(isinstance(block, Explorer) for block in each.blocks)
    ]


def _is_further(block: Block) -> bool:
    """A table that quotes the user's files is for checking, not for reading, unless it says what was changed."""
    is_quoted = isinstance(block, Table) and block.verbatim and not block.name.startswith(CHANGES)
    return is_quoted or getattr(block, "folded", False)


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _notices(texts: list[str]) -> list[Verdict]:
    return [Verdict("warning", f"{SIMULATED}. {text}") for text in texts if text]


def _lasting(text: str) -> str:
    """The first words of a title or caption, without the numbers that change from year to year."""
    opening = re.split(r"[.,;] ", text)[0]
    return "-".join(re.findall(r"[^\W\d_]+", opening)[:_WORDS_IN_A_NAME])


class _Printer:
    """Turns blocks into items, and gives each figure and table a name of its own."""

    def __init__(self) -> None:
        self._figures, self._tables = Names(), Names()

    def items(self, block: Block, mark: str) -> Iterator[Item]:
        if isinstance(block, Figure):
            add_mark(block.figure, mark)
            width, height = block.figure.get_size_inches()
            png = to_image(block.figure, "png", _DOTS_PER_INCH)
            printed = min(TEXT_WIDTH, _TALLEST * width / height)
            yield Picture(self._figures.new(block.name), png, printed, _capitalised(block.caption), block.alt)
        elif isinstance(block, Table):
            yield from self._table(block, block.text(), mark)
        elif isinstance(block, Heading):
            yield Heading(_capitalised(block.text))
        elif not isinstance(block, Explorer):
            yield block

    def _table(self, table: Table, text: TableText, mark: str) -> Iterator[Item]:
        caption = _capitalised(table.caption) + (f" {mark}." if mark else "")
        if text.left_out:
            caption += f" {text.left_out:,} more rows are in the results folder's tables."
        for layout in laid_out(text):
            yield PrintedTable(self._tables.new(table.name or _lasting(table.caption)), layout, caption)
            caption = "The same, with further columns."
