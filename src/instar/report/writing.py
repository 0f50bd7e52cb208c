"""Drawing the report and saving it with the results."""

from collections.abc import Iterable
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

from instar.report.blocks import Chapter, Verdict
from instar.report.registry import CHAPTER_MODULES
from instar.results import Results, check_writable, save_results
from instar.results.folder import current_provenance, load_with_provenance


class ReportError(Exception):
    """The results were saved, but part of the report could not be drawn."""


def write_results(results: Results, directory: str | PathLike[str]) -> Path:
    """Save `results` in `directory` with their report, all at once or not at all. Returns the report's path.

    Raises:
        ReportError: If drawing failed. The numbers, and the chapters that could be drawn, are still saved.
    """
    return _write(results, directory, current_provenance())


def rebuild_report(directory: str | PathLike[str]) -> Path:
    """Draw the report again from the results saved in `directory`. Returns its path."""
    results, provenance = load_with_provenance(directory)
    folder = Path(directory)
    return _write(results, folder.parent if folder.is_file() else folder, provenance)


def _write(results: Results, directory: str | PathLike[str], provenance: dict[str, Any]) -> Path:
    check_writable(directory)
    failures: list[Exception] = []
    try:
        drawn = _draw(results, provenance, failures)
    except Exception as error:  # Hours of computing must not be lost to a fault in a plot.
        drawn = {}
        failures.append(error)
    paths = save_results(results, directory, drawn, provenance=provenance)
    if failures:
        raise ReportError(
            f"The results are saved in {directory}, but drawing the report failed: {failures[0]!r}"
        ) from failures[0]
    return paths["report.html"]


def _draw(results: Results, provenance: dict[str, Any], failures: list[Exception]) -> dict[str, bytes]:
    from instar.report.page import Page
    from instar.report.plots import style

    page = Page(results, provenance)
    known = [key for key in CHAPTER_MODULES if key in results.summaries]
    with style():
        for key in dict.fromkeys([*known, *results.summaries]):
            try:
                page.add(_chapters(key, results))
            except Exception as error:
                failures.append(error)
                message = f"Part of the report on '{key}' could not be drawn: {error!r}"
                page.add([Chapter("Missing chapters", [Verdict("error", message, "The numbers are saved.")])])
    return page.files()


def _chapters(key: str, results: Results) -> Iterable[Chapter]:
    if key in CHAPTER_MODULES:
        return import_module(CHAPTER_MODULES[key]).chapters(results)
    message = f"This version of Instar has no chapter for the analysis '{key}'."
    return [Chapter(key, [Verdict("note", message, "Its numbers are in the tables and in results.nc.")])]
