"""What a report holds: every analysis's chapters, in order. The page and the documents all start here."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module

from instar.report.blocks import Chapter, Verdict
from instar.report.labels import Labels
from instar.report.registry import CHAPTER_MODULES
from instar.results import Results

SIMULATED = "Simulated data"


@dataclass(frozen=True)
class Part:
    """The chapters of one analysis."""

    analysis: str
    chapters: list[Chapter]


def analyses_of(results: Results) -> list[str]:
    """Those that the results hold, in the order of the report."""
    known = [key for key in CHAPTER_MODULES if key in results.summaries]
    return list(dict.fromkeys([*known, *results.summaries]))


def parts_of(results: Results, failures: list[Exception] | None = None) -> list[Part]:
    """Every analysis's chapters. Call it under `plots.style()`.

    Args:
        failures: If given, an analysis that cannot be drawn adds its error here, and the rest carry on.
    """
    parts = []
    for key in analyses_of(results):
        chapters: list[Chapter] = []
        try:
            for chapter in chapters_of(key, results):
                chapters.append(chapter)
        except Exception as error:
            if failures is None:
                raise
            failures.append(error)
            chapters.append(missing_chapter(key, error))
        parts.append(Part(key, chapters))
    return parts


def missing_chapter(analysis: str, error: Exception) -> Chapter:
    message = f"Part of the report on '{analysis}' could not be drawn: {error!r}"
    return Chapter("Missing chapters", [Verdict("error", message, "The numbers are saved.")])


def chapters_of(key: str, results: Results) -> Iterable[Chapter]:
    if key in CHAPTER_MODULES:
        return map(Labels(results).chapter, import_module(CHAPTER_MODULES[key]).chapters(results))
    message = f"This version of Instar has no chapter for the analysis '{key}'."
    return [Chapter(key, [Verdict("note", message, "Its numbers are in the tables and in results.nc.")])]


class Simulated:
    """Which analyses rest on simulated data. Any can say so, by a text under "simulated" in its summary."""

    def __init__(self, results: Results) -> None:
        self._notices = {
            analysis: text
            for analysis, summary in results.summaries.items()
            if (text := summary.get("simulated")) and isinstance(text, str)
        }
        # All that is built on a simulated fit is simulated, but a study does not make a real fit so.
        everything = "fit" in self._notices or self._notices.keys() == results.summaries.keys()
        self.throughout = list(dict.fromkeys(self._notices.values())) if everything else []

    def notice(self, analysis: str) -> str:
        """For the head of an analysis's chapters, unless the whole report has one."""
        return "" if self.throughout else self._notices.get(analysis, "")

    def mark(self, analysis: str) -> str:
        """For the corner of an analysis's figures."""
        return SIMULATED if self.throughout or analysis in self._notices else ""


class Names:
    """Gives out unique names of plain letters and digits, for links or files."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, text: str) -> str:
        base = re.sub(r"[^a-z0-9_]+", "-", text.lower()).strip("-")[:60] or "item"
        name, copies = base, 1
        while name in self._taken:
            copies += 1
            name = f"{base}-{copies}"
        self._taken.add(name)
        return name
