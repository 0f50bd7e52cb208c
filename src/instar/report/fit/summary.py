"""The first page, for a manager: where the stock stands, what to do, what has changed and what to beware of."""

from collections.abc import Iterator

from instar.report.advice import council
from instar.report.advice import headline as advice
from instar.report.blocks import Block, Paragraph, Verdict
from instar.report.bridge import what_changed
from instar.report.fit import headline as fit
from instar.report.fit.view import FitView
from instar.report.fit.wording import convergence_sentence
from instar.results import Results

# The analyses whose warnings bear on the advice, with the chapter that has them in full.
_WARNING_CHAPTERS = {"sample": "the posterior", "diagnose": "diagnostics", "project": "advice"}
_WARNING_CHAPTERS |= {"bridge": "what changed", "runs": "sensitivities", "job": "how these results were made"}


def blocks(view: FitView) -> Iterator[Block]:
    summary, results = view.summary, view.results
    headline = advice if "project" in results.summaries else fit
    findings = [Verdict(**finding) for finding in summary["findings"]]
    findings += _later_warnings(results, findings)
    if not summary["converged"]:
        yield Verdict("error", convergence_sentence(summary))
    yield from (each for each in findings if each.level == "error")
    yield from headline.status_blocks(view)
    yield from what_changed(results)
    yield from (each for each in findings if each.level == "warning")
    yield from headline.figure_blocks(view)
    if summary["converged"]:
        yield Verdict("good" if summary["n_parameters"] else "note", convergence_sentence(summary))
    yield from (each for each in findings if each.level == "note")
    if summary.get("description"):
        yield Paragraph(summary["description"])
    yield from (Verdict("note", note) for note in summary.get("notes", ()))
    if "project" in results.summaries:
        yield from council.blocks(results.summaries["project"], results.tables)


def _later_warnings(results: Results, of_the_fit: list[Verdict]) -> list[Verdict]:
    """Those of the analyses that build on the fit, in brief, and without those that they took over from it."""
    said, warnings = [each.message for each in of_the_fit], []
    for analysis, chapter in _WARNING_CHAPTERS.items():
        summary = results.summaries.get(analysis, {})
        checks = summary["analyses"].values() if summary and analysis == "diagnose" else ()
        for found in (
            *summary.get("findings", ()),
            *(each for check in checks for each in check["verdicts"]),
        ):
            if found["level"] in ("warning", "error") and not found["message"].endswith(tuple(said)):
                said.append(found["message"])
                warnings.append(Verdict(found["level"], f"{found['message']} See the chapter on {chapter}."))
    return warnings
