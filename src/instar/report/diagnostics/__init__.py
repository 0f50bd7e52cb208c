"""The chapter on diagnostics."""

from collections.abc import Iterator

from instar.report.blocks import Block, Chapter, Heading, Paragraph, Table, Verdict
from instar.report.diagnostics import refits, residuals
from instar.report.fit.view import FitView
from instar.results import Results

_SECTIONS = {
    "residuals": ("Residuals", residuals.residuals),
    "sample_sizes": ("Effective sample sizes", residuals.sample_sizes),
    "reweighting": ("Iterative reweighting", refits.reweighting),
    "correlations": ("Correlations", residuals.correlations),
    "retrospective": ("Retrospective runs", refits.retrospective),
    "prospective": ("Prospective runs", refits.prospective),
    "hindcast": ("Hindcasts", refits.hindcast),
    "jitter": ("Jittered starts", refits.jitter),
    "profiles": ("Likelihood profiles", refits.profiles),
    "sensitivities": ("Sensitivities", refits.sensitivities),
    "bootstrap": ("Parametric bootstrap", refits.bootstrap),
}


def chapters(results: Results) -> Iterator[Chapter]:
    view, summary = FitView(results), results.summaries["diagnose"]
    analyses = {name: each for name, each in summary["analyses"].items() if name in _SECTIONS}
    levels = {name: {verdict["level"] for verdict in each["verdicts"]} for name, each in analyses.items()}
    flagged = [_SECTIONS[name][0].lower() for name, found in levels.items() if found & {"warning", "error"}]
    blocks: list[Block] = []
    if not results.summaries["fit"]["converged"]:
        blocks.append(
            Verdict("error", "The fit did not converge, so these checks can only help to find out why.")
        )
    if flagged:
        message = f"{len(flagged)} of {len(analyses)} kinds of check need attention: {', '.join(flagged)}."
        blocks.append(
            Verdict("error" if any("error" in each for each in levels.values()) else "warning", message)
        )
    else:
        blocks.append(Verdict("good", f"None of {len(analyses)} kinds of check finds fault with the model."))
    blocks.append(
        Paragraph(f"{summary['refits']} refits were made; {summary['failed_refits']} did not converge.")
    )
    log = results.tables["refits"]
    for name, analysis in analyses.items():
        title, draw = _SECTIONS[name]
        blocks += [Heading(title), *(Verdict(**verdict) for verdict in analysis["verdicts"])]
        if len(failed := log[(log.analysis == name) & ~log.converged]):
            shown = failed[["run", "objective", "problem"]].rename(columns=str.capitalize)
            blocks.append(Table(shown, "The fits that did not converge.", folded=len(failed) > 8, digits=7))
        if analysis["tables"]:
            blocks += draw(view, analysis["figures"])
    yield Chapter("Diagnostics", blocks)
