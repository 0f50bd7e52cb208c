"""Rows of text from a sheet of an Excel workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time
from typing import Any

from instar.inputs.cells import spelled
from instar.inputs.decimals import Exact
from instar.inputs.layout import Row, bounded
from instar.inputs.limits import MAX_FILE_BYTES, MAX_ROWS
from instar.inputs.problems import InputError, refuse, suggest
from instar.inputs.text import normalise


def is_workbook(content: bytes) -> bool:
    """Judged by content, since files are often given the wrong ending."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(content: bytes, name: str, sheet: str | None) -> tuple[list[Row], str]:
    """The rows of a sheet that hold anything, and its title. No formula or macro is run."""
    if not content.startswith(b"PK"):
        raise refuse(name, "this is an old (.xls) or password-protected workbook. Save it as .xlsx or CSV.")
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 2 * MAX_FILE_BYTES:
                raise refuse(name, f"it unpacks to more than the limit of {2 * MAX_FILE_BYTES // 10**6} MB.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, not values.
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only, keep_links=False)
                for only in (True, False)
            )
            title = _choose(values, name, sheet)
            place = f"{name}, sheet '{title}'"
            return bounded(_rows(values[title], formulas[title], place), place), title
    except InputError:
        raise
    except Exception as error:  # A damaged archive can fail anywhere in the zip and XML readers.
        message = f"this is not an Excel workbook, or it is damaged ({error}). Save it as .xlsx or CSV."
        raise refuse(name, message) from None


def _choose(book: Any, name: str, sheet: str | None) -> str:
    titles = [page.title for page in book.worksheets]
    for page in book.worksheets:
        page.reset_dimensions()  # Some programs record too small a range, which would lose rows.
    if sheet is not None:
        alike = [title for title in titles if normalise(title) == normalise(sheet)]
        if sheet in titles or len(alike) == 1:
            return sheet if sheet in titles else alike[0]
        raise refuse(name, f"there is no sheet '{sheet}'. {suggest(sheet, titles)}")
    used = [
        page.title
        for page in book.worksheets
        if page.sheet_state == "visible"
        and any(any(row) for row in page.iter_rows(max_row=1000, values_only=True))
    ]
    if len(used) > 1:
        raise refuse(name, f"it has several sheets ({', '.join(used)}). Say which sheet to read.")
    return (used or titles)[0]


def _rows(values: Any, formulas: Any, place: str) -> Iterator[Row]:
    formulas.reset_dimensions()
    # The second pass over the sheet advances only as far as the last row with a gap.
    written = enumerate(formulas.iter_rows(values_only=True), 1)
    for line, row in enumerate(values.iter_rows(), 1):
        if line > MAX_ROWS:
            raise refuse(place, f"it is past the limit of {MAX_ROWS:,} rows.")
        gaps = [index for index, cell in enumerate(row) if cell.value is None and cell.data_type == "n"]
        if gaps:
            source = next(cells for number, cells in written if number == line)
            if any(source[index] is not None for index in gaps):
                message = (
                    "a formula has no saved value. Open the workbook in a spreadsheet and save it again."
                )
                raise refuse(f"{place}, row {line}", message)
        yield line, [_text(cell.value) for cell in row]


def _text(value: Any) -> str:
    if isinstance(value, float):
        return Exact(spelled(value))
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(value).strip()
