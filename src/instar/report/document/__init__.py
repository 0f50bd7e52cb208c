"""The report as a document to edit: a Word file, or a Quarto project.

Each has a folder of its own, with its own list of Instar's files. So saving new results never touches a
document, and writing a document again treats an edited file as `results.swap` treats any other.
"""

from importlib import import_module
from os import PathLike
from pathlib import Path

from instar.inputs.problems import refuse, suggest
from instar.report.writing import DOCUMENT_FOLDERS, ReportError
from instar.results import check_writable
from instar.results.folder import load_with_provenance, results_folder
from instar.results.lock import locked
from instar.results.swap import RESULTS_FILE, listed_files


def write_document(folder: str | PathLike[str], format: str, out: str | PathLike[str] | None = None) -> Path:
    """Write the results saved in `folder` as a document. Returns the file that the author opens.

    Args:
        format: "docx" or "quarto".
        out: The document's folder. By default it is `word` or `quarto`, within `folder`.

    Raises:
        InputError: If the results cannot be opened, or the document's folder cannot be used.
        ReportError: If a chapter could not be drawn. The document is written, and says what it lacks.
    """
    from instar.report.document.outline import outline_of
    from instar.report.document.past_specifications import with_past_specifications

    if format not in DOCUMENT_FOLDERS:
        raise refuse("format", f"found '{format}'. {suggest(format, DOCUMENT_FOLDERS)}")
    writer = import_module(f"{__name__}.{DOCUMENT_FOLDERS[format]}")
    results, provenance = load_with_provenance(folder)
    home = results_folder(folder) / DOCUMENT_FOLDERS[format] if out is None else Path(out)
    check_writable(home)
    # Writing here would retire the files that are listed for something else.
    if (home / RESULTS_FILE).exists() or not all(map(writer.is_own, listed_files(home))):
        message = "this folder holds results, or a document of another format. Choose one for this alone."
        raise refuse(str(home), message)
    failures: list[Exception] = []
    with locked(home):
        path = writer.write(outline_of(with_past_specifications(results, home), provenance, failures), home)
    if failures:
        message = f"{path} is written, but part of it could not be drawn: {failures[0]!r}"
        raise ReportError(message) from failures[0]
    return path
