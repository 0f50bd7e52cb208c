"""Setting an outline as a Word file, with Word's own headings, captions, equations and table of contents."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import zip_longest
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from docx.oxml.ns import qn
from docx.shared import Inches

from instar.report.blocks import Equation, Heading, KeyFigures, Paragraph, Verdict
from instar.report.document.formulas import SUBSCRIPT, to_omml
from instar.report.document.outline import APPENDIX, Item, Outline, Picture, PrintedTable
from instar.report.document.table_layout import TEXT_WIDTH
from instar.report.document.word_styles import (
    add_field,
    begin_field,
    blank_document,
    element,
    end_field,
    to_bytes,
)
from instar.report.plots import NOT_XML
from instar.results.swap import replace_files

WORD_FILE = "assessment.docx"
_TWIPS = 1440  # to the inch


def is_own(name: str) -> bool:
    return name.endswith(".docx") and "/" not in name


def write(outline: Outline, home: Path) -> Path:
    return replace_files(home, {WORD_FILE: _Word(outline).to_bytes()})[WORD_FILE]


def _clean(text: str) -> str:
    return NOT_XML.sub("?", re.sub(r"[\r\n\t]+", " ", text))


def _runs(text: str) -> Iterator[str]:
    for position, part in enumerate(SUBSCRIPT.split(_clean(text))):
        look = '<w:rPr><w:vertAlign w:val="subscript"/></w:rPr>' * (position % 2)
        yield f'<w:r>{look}<w:t xml:space="preserve">{escape(part)}</w:t></w:r>'


def _add_text(paragraph: Any, text: str) -> None:
    paragraph._p.extend(map(element, _runs(text) if text else ()))


class _Word:
    def __init__(self, outline: Outline) -> None:
        self._document: Any = blank_document(outline.us_letter)
        self._counts: Counter[str] = Counter()
        self._headings: list[tuple[int, str, str]] = []  # level, text and bookmark
        self._title(outline)
        starts = []
        for number, section in enumerate(outline.sections, 1):
            is_appendix = section.title == APPENDIX
            starts.append(self._heading(section.title if is_appendix else f"{number}. {section.title}", 1))
            starts[-1].paragraph_format.page_break_before = is_appendix or None
            for item, following in zip_longest(section.items, section.items[1:]):
                self._add(item)
                if isinstance(item, Paragraph) and isinstance(following, Equation):
                    self._document.paragraphs[-1].paragraph_format.keep_with_next = True
        if len(starts) > 1:  # The summary has the first page, so the contents follow it.
            self._contents(before=starts[1])

    def to_bytes(self) -> bytes:
        return to_bytes(self._document)

    def _title(self, outline: Outline) -> None:
        properties = self._document.core_properties
        properties.title, properties.language = _clean(outline.title)[:255], "en"
        properties.created = properties.modified = datetime.now(UTC)
        self._paragraph(outline.title, "Title")
        self._paragraph(outline.origin, "Subtitle")
        for notice in outline.notices:
            self._add(notice)
        footer = self._document.sections[0].footer.paragraphs[0]
        running_title = footer.add_run(
            _clean(outline.title) + " · simulated data" * bool(outline.notices) + " · "
        )
        footer.runs[0].element.addprevious(running_title.element)

    def _paragraph(self, text: str, style: str = "Normal") -> Any:
        paragraph = self._document.add_paragraph(style=style)
        _add_text(paragraph, text)
        return paragraph

    def _add(self, item: Item) -> None:
        match item:
            case Paragraph():
                self._paragraph(item.text)
            case Heading():
                self._heading(item.text, 2)
            case Verdict():
                paragraph = self._paragraph("", f"Verdict {item.level}")
                paragraph.add_run(f"{item.label}: ", "Strong")
                _add_text(paragraph, f"{item.headline} {item.small_print}".strip())
            case KeyFigures():
                self._key_figures(item)
            case Equation():
                self._equation(item)
            case Picture():
                self._picture(item)
            case PrintedTable():
                self._table(item)

    def _heading(self, text: str, level: int) -> Any:
        paragraph, number = self._paragraph(text, f"Heading {level}"), len(self._headings)
        bookmark = f"_Toc{number:06}"
        paragraph._p.insert(1, element(f'<w:bookmarkStart w:id="{number}" w:name="{bookmark}"/>'))
        paragraph._p.append(element(f'<w:bookmarkEnd w:id="{number}"/>'))
        self._headings.append((level, _clean(text), bookmark))
        return paragraph

    def _contents(self, before: Any) -> None:
        """Only a word processor knows the page numbers, so it is asked to fill them in on opening."""
        before.insert_paragraph_before("Contents", "TOC Heading")
        for position, (level, text, bookmark) in enumerate(self._headings):
            entry = before.insert_paragraph_before("", f"toc {level}")
            if position == 0:
                begin_field(entry, r'TOC \o "1-2" \h')
            link = element(f'<w:hyperlink w:anchor="{bookmark}"/>')
            link.append(entry.add_run(text).element)
            entry._p.append(link)
        end_field(entry)
        self._document.settings.element.find(qn("w:compat")).addprevious(
            element('<w:updateFields w:val="true"/>')
        )

    def _add_number(self, paragraph: Any, kind: str) -> None:
        """As a field, so that Word numbers again when the author adds or moves one."""
        self._counts[kind] += 1
        add_field(paragraph, rf"SEQ {kind} \* ARABIC", str(self._counts[kind]))

    def _caption(self, kind: str, text: str, style: str) -> None:
        paragraph = self._paragraph(f"{kind} ", style)
        self._add_number(paragraph, kind)
        paragraph.add_run(". ")
        for run in paragraph.runs:
            run.bold = True
        _add_text(paragraph, text)

    def _equation(self, equation: Equation) -> None:
        paragraph = self._paragraph("", "Equation")
        paragraph.add_run("\t")
        paragraph._p.append(element(f"<m:oMath>{to_omml(_clean(equation.text))}</m:oMath>"))
        paragraph.add_run("\t(")
        self._add_number(paragraph, "Equation")
        paragraph.add_run(")")

    def _picture(self, picture: Picture) -> None:
        shape = (
            self._paragraph("", "Figure")
            .add_run()
            .add_picture(io.BytesIO(picture.png), Inches(picture.width))
        )
        shape._inline.docPr.set("descr", _clean(picture.alt))
        self._caption("Figure", picture.caption, "Caption")

    def _key_figures(self, block: KeyFigures) -> None:
        if figures := block.figures:
            cells = [
                _line(each.label, "Compact") + _line(each.value, "KeyFigure") + _line(each.detail, "Compact")
                for each in figures
            ]
            self._add_table([_row(cells)], [TEXT_WIDTH / len(figures)] * len(figures), "Key figures", False)

    def _table(self, table: PrintedTable) -> None:
        self._caption("Table", table.caption, "Table Caption")
        text = table.layout.text
        styles = ["CompactNumber" if numeric else "Compact" for numeric in text.numeric]
        # A short table stays on one page, and a long one keeps its first rows with its caption.
        held = len(text.rows) if table.layout.is_short else 2
        rows = [
            _row(
                [_line(*cell, keep=number < held) for cell in zip(row, styles, strict=True)],
                header=number == 0,
            )
            for number, row in enumerate([text.header, *text.rows])
        ]
        self._add_table(rows, table.layout.widths, table.caption, True)

    def _add_table(self, rows: list[str], widths: list[float], description: str, has_header: bool) -> None:
        """As XML, since the library takes seconds to fill a long table cell by cell."""
        twips = [round(_TWIPS * width) for width in widths]
        grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in twips)
        look = 'w:val="0020" w:firstRow="1"' if has_header else 'w:val="0000" w:firstRow="0"'
        table = element(
            f'<w:tbl><w:tblPr><w:tblStyle w:val="Table"/><w:tblW w:w="{sum(twips)}" w:type="dxa"/>'
            f'<w:tblLayout w:type="fixed"/><w:tblLook {look}/><w:tblDescription/></w:tblPr>'
            f"<w:tblGrid>{grid}</w:tblGrid>{''.join(rows)}</w:tbl>"
        )
        table.tblPr.find(qn("w:tblDescription")).set(qn("w:val"), _clean(description))
        self._document.element.body.sectPr.addprevious(table)


def _line(text: str, style: str, keep: bool = False) -> str:
    properties = f'<w:pPr><w:pStyle w:val="{style}"/>{"<w:keepNext/>" * keep}</w:pPr>'
    return f"<w:p>{properties}{''.join(_runs(text))}</w:p>"


def _row(cells: list[str], header: bool = False) -> str:
    """A header is repeated on every page."""
    properties = f"<w:trPr><w:cantSplit/>{'<w:tblHeader/>' * header}</w:trPr>"
    return f"<w:tr>{properties}{''.join(f'<w:tc>{cell}</w:tc>' for cell in cells)}</w:tr>"
