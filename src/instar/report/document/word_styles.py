"""An empty Word document in the report's look. Quarto takes its styles from it too, so some have Pandoc's names."""

import io
from typing import Any

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT, WD_TAB_LEADER
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Inches, Mm, Pt, RGBColor

from instar.report.document.table_layout import FONT_SIZE, TEXT_WIDTH

_FONT, _HEADINGS, _QUIET = "Arial", "005A8E", "444444"
# The bar and the shading of each level of verdict, as on the page.
VERDICT_COLOURS = {
    "good": ("009E73", "EBF8F3"),
    "note": ("0072B2", "EDF5FA"),
    "warning": ("E69F00", "FDF4E0"),
    "error": ("D55E00", "FCEBDF"),
}
_TABLE_STYLE = """<w:style w:type="table" w:customStyle="1" w:styleId="Table"><w:name w:val="Table"/>
<w:tblPr><w:tblBorders>RULES<w:insideH w:val="single" w:sz="2" w:color="DDDDDD"/>
</w:tblBorders><w:tblCellMar><w:left w:w="70" w:type="dxa"/><w:right w:w="70" w:type="dxa"/></w:tblCellMar>
</w:tblPr><w:tblStylePr w:type="firstRow"><w:rPr><w:b/></w:rPr><w:tcPr><w:tcBorders>
<w:bottom w:val="single" w:sz="6" w:color="777777"/></w:tcBorders><w:vAlign w:val="bottom"/></w:tcPr>
</w:tblStylePr></w:style>"""
_RULES = (
    '<w:top w:val="single" w:sz="8" w:color="777777"/><w:bottom w:val="single" w:sz="8" w:color="777777"/>'
)


def element(xml: str) -> Any:
    """One element of Word's XML, whose prefixes need no declaring."""
    return parse_xml(f"<w:body {nsdecls('w', 'm')}>{xml}</w:body>")[0]


def add_field(paragraph: Any, instruction: str, shown: str) -> None:
    """A number that Word keeps up to date, such as that of a page or a figure."""
    begin_field(paragraph, instruction)
    paragraph.add_run(shown)
    end_field(paragraph)


def begin_field(paragraph: Any, instruction: str) -> None:
    for xml in (
        '<w:fldChar w:fldCharType="begin"/>',
        f'<w:instrText xml:space="preserve"> {instruction} </w:instrText>',
        '<w:fldChar w:fldCharType="separate"/>',
    ):
        paragraph.add_run().element.append(element(xml))


def end_field(paragraph: Any) -> None:
    paragraph.add_run().element.append(element('<w:fldChar w:fldCharType="end"/>'))


def blank_document(us_letter: bool, *, ruled: bool = True) -> Document:
    """`ruled` tables have a line above and below. Quarto puts figures in tables too, so there they cannot."""
    document = docx.Document()
    page = document.sections[0]
    page.page_width, page.page_height = (Inches(8.5), Inches(11)) if us_letter else (Mm(210), Mm(297))
    page.left_margin = page.right_margin = Inches((page.page_width.inches - TEXT_WIDTH) / 2)
    page.top_margin = page.bottom_margin = Inches(0.8)
    _text_styles(document)
    _verdict_styles(document)
    document.styles.element.append(element(_TABLE_STYLE.replace("RULES", _RULES * ruled)))
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    add_field(footer, "PAGE", "1")
    # The library's template is of an old Word, which would open in compatibility mode.
    for setting in document.settings.element.iter(qn("w:compatSetting")):
        if setting.get(qn("w:name")) == "compatibilityMode":
            setting.set(qn("w:val"), "15")
    document.core_properties.author = document.core_properties.comments = ""
    return document


def to_bytes(document: Document) -> bytes:
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()


def _style(
    document: Document,
    name: str,
    size: float,
    before: float,
    after: float,
    colour: str = "",
    bold: bool = False,
) -> Any:
    styles: Any = document.styles
    if name not in styles:
        styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
    style = styles[name]
    for inherited in style.element.xpath("w:rPr | w:pPr/w:pBdr"):
        inherited.getparent().remove(inherited)
    style.font.name, style.font.size, style.font.bold = _FONT, Pt(size), bold or None
    if colour:
        style.font.color.rgb = RGBColor.from_string(colour)
    spacing = style.paragraph_format
    spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.05
    return style


def _text_styles(document: Document) -> None:
    for name in ("Normal", "Body Text", "First Paragraph"):
        _style(document, name, 10, 5, 5)
    _style(document, "Title", 20, 0, 2, _HEADINGS, bold=True)
    _style(document, "Subtitle", 9, 0, 6, _QUIET)
    _style(document, "Heading 1", 14, 14, 4, _HEADINGS, bold=True)
    _style(document, "Heading 2", 11.5, 12, 3, _HEADINGS, bold=True)
    _style(document, "TOC Heading", 14, 14, 4, _HEADINGS, bold=True).paragraph_format.keep_with_next = True
    _style(document, "Footer", 8, 0, 0, _QUIET)
    _style(document, "Compact", FONT_SIZE, 1.5, 1.5)
    _style(document, "Key Figure", 13, 0, 0, bold=True)
    _style(document, "Figure", 10, 8, 0).paragraph_format.keep_with_next = True
    for name in ("Caption", "Image Caption"):
        _style(document, name, 9, 3, 10, _QUIET).paragraph_format.keep_together = True
    _style(document, "Table Caption", 9, 10, 3, _QUIET).paragraph_format.keep_with_next = True
    _style(
        document, "Compact Number", FONT_SIZE, 1.5, 1.5
    ).paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    tabs = _style(document, "Equation", 10, 3, 3).paragraph_format.tab_stops
    tabs.add_tab_stop(Inches(TEXT_WIDTH / 2), WD_TAB_ALIGNMENT.CENTER)
    tabs.add_tab_stop(Inches(TEXT_WIDTH), WD_TAB_ALIGNMENT.RIGHT)
    for level in (1, 2):
        entry = _style(document, f"toc {level}", 10 if level == 1 else 9, 3 if level == 1 else 0, 0)
        entry.paragraph_format.left_indent = Inches(0.25 * (level - 1))
        entry.paragraph_format.tab_stops.add_tab_stop(
            Inches(TEXT_WIDTH), WD_TAB_ALIGNMENT.RIGHT, WD_TAB_LEADER.DOTS
        )


def _verdict_styles(document: Document) -> None:
    for level, (bar, shading) in VERDICT_COLOURS.items():
        style = _style(document, f"Verdict {level}", 9.5, 5, 5)
        style.paragraph_format.left_indent, style.paragraph_format.keep_together = Inches(0.1), True
        spacing = style.element.pPr.find(qn("w:spacing"))
        spacing.addprevious(
            element(f'<w:pBdr><w:left w:val="single" w:sz="24" w:space="4" w:color="{bar}"/></w:pBdr>')
        )
        spacing.addprevious(element(f'<w:shd w:val="clear" w:color="auto" w:fill="{shading}"/>'))
