"""The first chapter: can the fit be trusted, and what does it say about the stock?"""

from collections.abc import Iterator

from instar.report.blocks import Block, KeyFigure, KeyFigures, Paragraph, Verdict, number, percent
from instar.report.fit.view import FitView, trajectory
from instar.report.fit.wording import (
    convergence_sentence,
    in_words,
    interval,
    known,
    status_sentences,
    status_unit,
)
from instar.report.grid import figures
from instar.report.plots import with_unit

_TREND_YEARS = 5
_LEVELS = ("error", "warning", "note")


def blocks(view: FitView) -> Iterator[Block]:
    summary = view.summary
    if not summary["converged"]:
        yield Verdict("error", convergence_sentence(summary))
    if summary.get("status"):
        yield Paragraph(" ".join([*status_sentences(summary), *_trend(view)]))
        yield KeyFigures(list(_key_figures(view)))
    if summary["converged"]:
        yield Verdict("good" if summary["n_parameters"] else "note", convergence_sentence(summary))
    for finding in sorted(summary["findings"], key=lambda finding: _LEVELS.index(finding["level"])):
        yield Verdict(**finding)
    if summary.get("status"):
        yield from _status_figure(view)
    if summary.get("description"):
        yield Paragraph(summary["description"])
    yield from (Verdict("note", note) for note in summary.get("notes", ()))


def _trend(view: FitView) -> Iterator[str]:
    status = view.summary["status"]
    rows = view.series(status["quantity"])
    if rows.empty:
        return
    year = status["year"] - _TREND_YEARS
    earlier = rows.estimate[rows.year == year]
    if len(earlier) and earlier.iloc[0] > 0 and known(status["estimate"]):
        change = status["estimate"] / earlier.iloc[0] - 1
        size = (
            f"{abs(change):.0%} {'higher' if change > 0 else 'lower'} than"
            if abs(change) >= 0.005
            else "the same as"
        )
        yield f"{in_words(status['quantity'])} is {size} in {year}."


def _key_figures(view: FitView) -> Iterator[KeyFigure]:
    status = view.summary["status"]
    yield KeyFigure(
        f"{in_words(status['quantity'])}, {status['year']}",
        number(status["estimate"]) + status_unit(view.summary),
        interval(status["lower"], status["upper"]),
    )
    if known(status["depletion"]):
        limits = interval(status["depletion_lower"], status["depletion_upper"], percent)
        yield KeyFigure("Share of the unfished level", percent(status["depletion"]), limits)
    if known(status["exploitation_rate"]):
        yield KeyFigure(
            "Latest exploitation rate", percent(status["exploitation_rate"]), "Landings / exploitable biomass"
        )


def _status_figure(view: FitView) -> Iterator[Block]:
    quantity = view.summary["status"]["quantity"]
    rows = view.series(quantity)
    if rows.empty:
        return
    name = in_words(quantity)
    panel = trajectory(rows, "", with_unit(name, rows.unit.iloc[0]))
    table = view.table("quantities")
    unfished = table.estimate[(table.quantity == f"unfished_{quantity}") & (table.area == "all")].dropna()
    caption = f"{name}, with its 95% interval where there is one."
    if len(unfished):
        panel.guide(unfished.iloc[0])
        panel.ceiling = max(panel.ceiling, unfished.iloc[0])
        caption += " The dashed line is the unfished level."
    first, last = rows.iloc[0], rows.iloc[-1]
    start, end = (f"{number(row.estimate)} in {row.year:.0f}" for row in (first, last))
    alt = f"{name} by year, from {start} to {end}."
    yield from figures("status", [panel], caption, alt)
