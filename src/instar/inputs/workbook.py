"""Reading a sheet of an Excel or OpenDocument workbook. No formula or macro is run.

A library reads the values. Hidden and merged cells, and formulas that have no value, come from a pass over
the sheet's XML, since the libraries' streaming readers do not give them.
"""

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any
from xml.etree.ElementTree import Element, iterparse, parse

from instar.inputs.layout import bounded
from instar.inputs.limits import MAX_FILE_BYTES, MAX_ROWS, MAX_TABLE_CELLS
from instar.inputs.problems import InputError, refuse
from instar.inputs.sheets import Merge, Row, Sheet, choose_sheet, place_of, texts_of, unsaved_formula

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_TRUE = ("1", "true")


def is_workbook(content: bytes) -> bool:
    """Judged by content, since files are often given the wrong ending."""
    return content.startswith((_ZIP, _OLD_EXCEL))


def read_sheet(content: bytes, name: str, sheet: str | None) -> Sheet:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, not values.
            if content.startswith(_OLD_EXCEL):
                return _read_xls(content, name, sheet)
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(member.file_size for member in archive.infolist()) > 2 * MAX_FILE_BYTES:
                    limit = 2 * MAX_FILE_BYTES // 10**6
                    raise refuse(name, f"it unpacks to more than the limit of {limit} MB.")
                read = _read_ods if "mimetype" in archive.namelist() else _read_xlsx
                return read(content, archive, name, sheet)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A damaged file can fail anywhere, and a panic in Rust is no Exception.
        found = f"this is not an Excel workbook or an .ods file, or it is damaged or has a password ({error})"
        raise refuse(name, f"{found}. Save it as .xlsx or CSV.") from None


def _local(name: str) -> str:
    """The name of an XML element or attribute, without its namespace."""
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _read_xlsx(content: bytes, archive: zipfile.ZipFile, name: str, wanted: str | None) -> Sheet:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    for page in book.worksheets:
        page.reset_dimensions()  # Some programs record too small a range, which would lose rows.
    title = choose_sheet(
        {page.title: page.sheet_state == "visible" for page in book.worksheets},
        lambda title: any(any(row) for row in book[title].iter_rows(max_row=1000, values_only=True)),
        name,
        wanted,
    )
    place = place_of(name, title)
    sheet = Sheet(title, bounded(_numbered(book[title].iter_rows(values_only=True), place), place))
    part, never_calculated = _xlsx_part(archive, title)
    with archive.open(part) as stream:
        _scan_xlsx(stream, sheet, never_calculated, place)
    return sheet


def _numbered(rows: Any, place: str) -> Iterator[Row]:
    for line, row in enumerate(rows, 1):
        if line > MAX_ROWS:
            raise refuse(place, f"it is past the limit of {MAX_ROWS:,} rows.")
        yield line, texts_of(row)


def _xlsx_part(archive: zipfile.ZipFile, title: str) -> tuple[str, bool]:
    """The member that holds a sheet, and whether the workbook asks to be calculated when it is opened."""

    def elements(member: str, tag: str) -> list[dict[str, str]]:
        with archive.open(member) as stream:
            return [_attributes(each) for each in parse(stream).iter() if _local(each.tag) == tag]

    def target(link: dict[str, str], folder: str) -> str:
        return link["Target"][1:] if link["Target"].startswith("/") else folder + link["Target"]

    links = elements("_rels/.rels", "Relationship")
    book = next(target(link, "") for link in links if link["Type"].endswith("/officeDocument"))
    folder, slash, file = book.rpartition("/")
    identity = next(each["id"] for each in elements(book, "sheet") if each["name"] == title)
    links = elements(f"{folder}{slash}_rels/{file}.rels", "Relationship")
    part = next(target(link, folder + slash) for link in links if link["Id"] == identity)
    return part, any(each.get("fullCalcOnLoad") in _TRUE for each in elements(book, "calcPr"))


def _has_no_value(cell: Element, never_calculated: bool) -> bool:
    """Programs that cannot calculate leave a formula's value out, leave it empty, or write 0 in its place."""
    parts = {_local(part.tag): part.text or "" for part in cell}
    if "f" not in parts or "is" in parts:
        return False
    if "v" not in parts or (never_calculated and parts["v"] in ("", "0")):
        return True
    return not parts["v"] and cell.get("t") != "str"


def _scan_xlsx(stream: IO[bytes], sheet: Sheet, never_calculated: bool, place: str) -> None:
    from openpyxl.utils import range_boundaries

    line = 0
    for _, element in iterparse(stream):
        tag = _local(element.tag)
        if tag == "row":
            line = int(float(element.get("r", line + 1)))
            if element.get("hidden") in _TRUE:
                sheet.hidden_rows.append(range(line, line + 1))
            if any(_has_no_value(cell, never_calculated) for cell in element):
                raise unsaved_formula(f"{place}, row {line}")
            element.clear()
        elif tag == "col" and element.get("hidden") in _TRUE:
            sheet.hidden_columns.append(range(int(element.attrib["min"]), int(element.attrib["max"]) + 1))
        elif tag == "mergeCell":
            left, top, right, bottom = range_boundaries(element.attrib["ref"])
            if left and top and right and bottom:
                sheet.merges.append(Merge(top, bottom, left, right))


def _read_xls(content: bytes, name: str, wanted: str | None) -> Sheet:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    title = choose_sheet(
        {page.name: not page.visibility for page in book.sheets()},
        lambda title: any(
            map(any, map(book.sheet_by_name(title).row_values, range(book.sheet_by_name(title).nrows)))
        ),
        name,
        wanted,
    )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    page, place = book.sheet_by_name(title), place_of(name, title)
    return Sheet(
        title,
        bounded(_numbered((map(value, row) for row in page.get_rows()), place), place),
        [range(row + 1, row + 2) for row, about in page.rowinfo_map.items() if about.hidden],
        [range(column + 1, column + 2) for column, about in page.colinfo_map.items() if about.hidden],
        [Merge(top + 1, bottom, left + 1, right) for top, bottom, left, right in page.merged_cells],
    )


def _read_ods(content: bytes, archive: zipfile.ZipFile, name: str, wanted: str | None) -> Sheet:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    # The scan comes first, since the library reads every sheet at once and a few bytes can repeat a cell without end.
    with archive.open("content.xml") as stream:
        scans = _scan_ods(stream, name)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    visible = {each.name: each.visible == SheetVisibleEnum.Visible for each in book.sheets_metadata}
    title = choose_sheet(visible, lambda title: scans[title].last_row > 0, name, wanted)
    scan, place = scans[title], place_of(name, title)
    if scan.unsaved:
        raise unsaved_formula(f"{place}, row {scan.unsaved[0]}")
    values = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
    for (line, column), error in scan.errors.items():
        if line <= len(values):
            values[line - 1] += [""] * (column - len(values[line - 1]))
            values[line - 1][column - 1] = error
    scan.sheet.rows = bounded(_numbered(values, place), place)
    return scan.sheet


class _OdsScan:
    """What the XML of one OpenDocument sheet says beyond its values."""

    def __init__(self, title: str) -> None:
        self.sheet = Sheet(title)
        self.unsaved: list[int] = []
        self.errors: dict[tuple[int, int], str] = {}
        self.last_row = self.last_column = 0
        self._rows = self._columns = 0

    def add_column(self, about: dict[str, str]) -> None:
        span = range(self._columns + 1, self._columns + 1 + int(about.get("number-columns-repeated", 1)))
        if about.get("visibility", "visible") != "visible":
            self.sheet.hidden_columns.append(span)
        self._columns += len(span)

    def add_row(self, row: Element) -> None:
        about = _attributes(row)
        lines = range(self._rows + 1, self._rows + 1 + int(about.get("number-rows-repeated", 1)))
        if about.get("visibility", "visible") != "visible":
            self.sheet.hidden_rows.append(lines)
        self._rows += len(lines)
        column = 1
        for cell in row:
            about, text = _attributes(cell), "".join(cell.itertext()).strip()
            following = column + int(about.get("number-columns-repeated", 1))
            if "formula" in about and not len(cell) and not any(key.endswith("value") for key in about):
                self.unsaved.append(lines.start)
            elif "formula" in about and text.startswith(("#", "Err:")):
                self.errors[lines.start, column] = text
            if "value-type" in about or "formula" in about:
                self.last_row, self.last_column = self._rows, max(self.last_column, following - 1)
            down, across = (int(about.get(f"number-{each}-spanned", 1)) for each in ("rows", "columns"))
            if down * across > 1:
                self.sheet.merges.append(
                    Merge(lines.start, lines.start + down - 1, column, column + across - 1)
                )
            column = following


def _scan_ods(stream: IO[bytes], name: str) -> dict[str, _OdsScan]:
    scans: dict[str, _OdsScan] = {}
    scan = _OdsScan("")
    for event, element in iterparse(stream, ("start", "end")):
        tag = _local(element.tag)
        if event == "start" and tag == "table":
            title = _attributes(element).get("name", "")
            scan = scans[title] = _OdsScan(title)
        elif event == "end" and tag == "table-column":
            scan.add_column(_attributes(element))
        elif event == "end" and tag == "table-row":
            scan.add_row(element)
            element.clear()
    if sum(each.last_row * each.last_column for each in scans.values()) > MAX_TABLE_CELLS:
        raise refuse(name, f"it is past the limit of {MAX_TABLE_CELLS:,} cells.")
    return scans
