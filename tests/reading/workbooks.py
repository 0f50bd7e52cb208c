"""Writing one sheet as .xlsx, .xls or .ods. Merged cells are (first row, last row, first column, last column), from 1."""

import zipfile
from xml.sax.saxutils import escape

import openpyxl
import xlwt

_ODS_TYPE = "application/vnd.oasis.opendocument.spreadsheet"
_SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text", "manifest")
)


def write_workbook(path, rows, merges=(), hidden=()):
    {".xlsx": _xlsx, ".xls": _xls, ".ods": _ods}[path.suffix](path, rows, merges, hidden)
    return path


def _xlsx(path, rows, merges, hidden):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    for top, bottom, left, right in merges:
        book.active.merge_cells(start_row=top, end_row=bottom, start_column=left, end_column=right)
    for line in hidden:
        book.active.row_dimensions[line].hidden = True
    book.save(path)


def _xls(path, rows, merges, hidden):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet")
    for line, row in enumerate(rows):
        for position, cell in enumerate(row):
            if cell != "":
                sheet.write(line, position, cell)
    sheet.merged_ranges.extend(tuple(edge - 1 for edge in merge) for merge in merges)
    for line in hidden:
        sheet.row(line - 1).hidden = True
    book.save(str(path))


def _ods_cell(cell, span):
    if cell == "":
        return "<table:table-cell/>"
    if str(cell).startswith("="):
        return f'<table:table-cell table:formula="of:{cell}"/>'
    kind = '"string"' if isinstance(cell, str) else f'"float" office:value="{cell}"'
    return f"<table:table-cell office:value-type={kind} {span}><text:p>{escape(str(cell))}</text:p></table:table-cell>"


def _ods(path, rows, merges, hidden):
    spans = {
        (
            top,
            left,
        ): f'table:number-rows-spanned="{bottom - top + 1}" table:number-columns-spanned="{right - left + 1}"'
        for top, bottom, left, right in merges
    }
    body = ""
    for line, row in enumerate(rows, 1):
        cells = "".join(_ods_cell(cell, spans.get((line, at), "")) for at, cell in enumerate(row or [""], 1))
        visibility = ' table:visibility="collapse"' if line in hidden else ""
        body += f"<table:table-row{visibility}>{cells}</table:table-row>"
    sheet = f'<office:spreadsheet><table:table table:name="Sheet">{body}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", _ODS_TYPE)
        archive.writestr("META-INF/manifest.xml", f"<manifest:manifest {_SPACES}/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {_SPACES}><office:body>{sheet}</office:body></office:document-content>",
        )


def rewrite_member(path, member, change):
    """Change the text of one member of a zipped workbook."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members[member] = change(members[member].decode()).encode()
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
