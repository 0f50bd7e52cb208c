"""Drawing the report and saving it with the results."""

import logging
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import Any

from instar.inputs.problems import refuse
from instar.results import Results, check_writable, save_results
from instar.results.earlier import make_room
from instar.results.folder import current_provenance, load_with_provenance, results_folder, where_from
from instar.results.lock import locked
from instar.results.swap import LISTING

DOCUMENT_FOLDERS = {"docx": "word", "quarto": "quarto"}
"""Where each format of document goes within a folder of results."""

_log = logging.getLogger("instar")


class ReportError(Exception):
    """The results were saved, but part of the report could not be drawn."""


def write_results(results: Results, directory: str | PathLike[str]) -> Path:
    """Save `results` in `directory` with their report, all at once or not at all. Returns the report's path.

    They replace earlier results of the same analyses. Those of other analyses stay if they still apply, and
    are otherwise moved to the sub-folder `earlier`.

    Args:
        results: What any analysis returned.
        directory: The folder, which is made if need be.

    Raises:
        InputError: If the folder cannot be written, or another run is using it.
        ReportError: If drawing failed. The numbers, and the chapters that could be drawn, are still saved.
    """
    if not isinstance(results, Results):
        raise refuse("results", f"found a {type(results).__name__}, but expected results, as `fit` returns")
    return write_analyses(results, Path(directory), made=results.summaries.keys())


def write_analyses(
    results: Results, folder: Path, made: Collection[str], model_file: Path | None = None
) -> Path:
    """`write_results` for a command, which may replace only the analyses that it `made`.

    Args:
        model_file: Where the fitted model came from, so that later edits to it can be noticed.
    """
    check_writable(folder)
    with locked(folder):
        results, earlier = make_room(folder, results, made, _same_model)
        provenance = earlier | current_provenance()
        if model_file is not None:
            provenance |= where_from(model_file, folder)
        if "job" not in made:  # A job writes its documents again.
            _note_documents(folder)
        return _write(results, folder, provenance)


def _note_documents(folder: Path) -> None:
    for format, name in DOCUMENT_FOLDERS.items():
        if (folder / name / LISTING).is_file():
            message = (
                "The document in %s is of the earlier results. Refresh it with `instar report --format %s`."
            )
            _log.warning(message, folder / name, format)


def rebuild_report(directory: str | PathLike[str], figure_formats: Collection[str] = ()) -> Path:
    """Draw the report again from the results saved in `directory`. Returns its path.

    Args:
        figure_formats: "png" or "pdf", to save beside each SVG figure.
    """
    folder = results_folder(directory)
    check_writable(folder)
    with locked(folder):
        results, provenance = load_with_provenance(folder)
        return _write(results, folder, provenance, figure_formats)


def _same_model(earlier: Results, results: Results) -> bool:
    from instar.inference.reuse import essence
    from instar.model.model import MODEL_FILE

    if not all(MODEL_FILE in each.inputs for each in (earlier, results)):
        return False
    # Either may also hold the inputs of a study. The model file names the tables that matter.
    old, new = essence(earlier.inputs), essence(results.inputs)
    named = [name for name in new if name == MODEL_FILE or f'"{name}"' in results.inputs[MODEL_FILE]]
    return all(old.get(name) == new[name] for name in named)


def _write(
    results: Results, directory: Path, provenance: dict[str, Any], figure_formats: Collection[str] = ()
) -> Path:
    failures: list[Exception] = []
    try:
        drawn = _draw(results, provenance, failures, figure_formats)
    except Exception as error:  # Hours of computing must not be lost to a fault in a plot.
        drawn = {}
        failures.append(error)
    paths = save_results(results, directory, drawn, provenance=provenance)
    if failures:
        raise ReportError(
            f"The results are saved in {directory}, but drawing the report failed: {failures[0]!r}"
        ) from failures[0]
    return paths["report.html"]


def _draw(
    results: Results,
    provenance: dict[str, Any],
    failures: list[Exception],
    figure_formats: Collection[str] = (),
) -> dict[str, bytes]:
    from instar.report.contents import missing_chapter, parts_of
    from instar.report.page import Page
    from instar.report.plots import style

    page = Page(results, provenance, figure_formats)
    with style():
        for part in parts_of(results, failures):
            try:
                page.add(part.chapters, part.analysis)
            except Exception as error:
                failures.append(error)
                page.add([missing_chapter(part.analysis, error)])
    return page.files()
