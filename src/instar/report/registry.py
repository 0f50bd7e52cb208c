"""Which module draws the chapters of each analysis.

Each key of `Results.summaries` names a module that has `chapters(results: Results) -> Iterable[Chapter]`.
A module is imported only when its key is present. Chapters appear in the order of this table.
"""

CHAPTER_MODULES = {
    "fit": "instar.report.fit",
    "sample": "instar.report.posterior",
    "diagnose": "instar.report.diagnostics",
    "runs": "instar.report.runs",
    "bridge": "instar.report.bridge",
    "project": "instar.report.advice",
    "compare": "instar.report.comparison",
    "simtest": "instar.report.simtest",
    "sweep": "instar.report.sweep",
    "mse": "instar.report.closed_loop",
    "csa": "instar.report.csa",
    "lengths": "instar.report.lengths",
    "growth": "instar.report.growth",
    "maturity": "instar.report.maturity",
    "job": "instar.report.job",
}
