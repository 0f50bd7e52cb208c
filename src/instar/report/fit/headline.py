"""What a fit alone can say on the first page. It knows no target or limit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from instar.report.blocks import (
    MISSING,
    Block,
    KeyFigure,
    KeyFigures,
    Paragraph,
    Table,
    Verdict,
    number,
    percent,
)
from instar.report.fit.view import FitView, axis_label, label, trajectory
from instar.report.fit.wording import (
    in_words,
    interval,
    known,
    managed_sentences,
    status_sentences,
    status_unit,
)
from instar.report.grid import Panel, figures
from instar.report.plots import BLUE, GREY, VERMILION, with_unit

_TREND_YEARS = 5


def status_blocks(view: FitView) -> Iterator[Block]:
    status = view.summary.get("status")
    if not status:
        return
    sentences, key_figures = status_sentences(view.summary), list(_of_the_spawners(view))
    rows = view.series(view.managed)
    if view.managed == status["quantity"] or rows.empty:
        yield Paragraph(" ".join([*sentences, *trend(rows, view.managed)]))
    else:
        yield Paragraph(" ".join([*managed_sentences(view.results), *trend(rows, view.managed)]))
        yield Paragraph(" ".join(sentences))
        key_figures = [*_of_the_managed(view, rows), *key_figures[1:]]
    yield KeyFigures(key_figures)
    yield from by_area(view, view.managed)
    yield Verdict(
        "note",
        "This is a fit alone, so it has no target, limit or catch advice.",
        "Run `instar project` on these results to add them.",
    )


def trend(rows: pd.DataFrame, quantity: str) -> Iterator[str]:
    """How a quantity's last year compares with five years before."""
    if len(rows) <= _TREND_YEARS:
        return
    earlier, last = rows.iloc[-1 - _TREND_YEARS], rows.iloc[-1]
    if earlier.estimate > 0 and known(last.estimate):
        change = last.estimate / earlier.estimate - 1
        size = f"{abs(change):.0%} {'higher' if change > 0 else 'lower'} than"
        yield (
            f"{in_words(quantity)} in {last.year:.0f} is {size if abs(change) >= 0.005 else 'the same as'} "
            f"in {earlier.year:.0f}."
        )


def _share_of_the_first(rows: pd.DataFrame) -> float:
    first = rows.estimate.iloc[0]
    return rows.estimate.iloc[-1] / first if first > 0 else np.nan


def _amount(row: Any) -> str:
    return f"{number(row.estimate)} {row.unit}".strip()


def _of_the_managed(view: FitView, rows: pd.DataFrame) -> Iterator[KeyFigure]:
    last, name = rows.iloc[-1], in_words(view.managed)
    yield KeyFigure(f"{name}, {last.year:.0f}", _amount(last), interval(last.lower, last.upper))
    if known(share := _share_of_the_first(rows)):
        yield KeyFigure(
            f"{name} / its level in {rows.year.iloc[0]:.0f}", percent(share), "The model's first year"
        )


def _of_the_spawners(view: FitView) -> Iterator[KeyFigure]:
    status = view.summary["status"]
    name = in_words(status["quantity"])
    yield KeyFigure(
        f"{name}, {status['year']}",
        number(status["estimate"]) + status_unit(view.summary),
        interval(status["lower"], status["upper"]),
    )
    if known(status["depletion"]):
        limits = interval(status["depletion_lower"], status["depletion_upper"], percent)
        yield KeyFigure(f"{name} / its unfished level", percent(status["depletion"]), limits)
    if known(status["exploitation_rate"]):
        yield KeyFigure(
            "Latest exploitation rate", percent(status["exploitation_rate"]), "Landings / exploitable biomass"
        )


def by_area(view: FitView, quantity: str) -> Iterator[Block]:
    table = view.table("quantities")
    areas = list(table.area[table.quantity == quantity].unique()) if len(table) else []
    if len(areas) < 2:
        return
    shown = []
    for area in areas:
        rows, fished = view.series(quantity, area), view.series("exploitation_rate", area)
        last = rows.iloc[-1]
        shown.append(
            {
                "Area": "Whole stock" if area == "all" else in_words(label("area", area)),
                with_unit(in_words(quantity), last.unit): number(last.estimate),
                "95% interval": f"{number(last.lower)} to {number(last.upper)}"
                if known(last.lower)
                else MISSING,
                f"Share of its level in {rows.year.iloc[0]:.0f}": percent(_share_of_the_first(rows)),
                "Exploitation rate": percent(fished.estimate.iloc[-1]) if len(fished) else MISSING,
            }
        )
    yield Table(pd.DataFrame(shown), f"The stock by area in {last.year:.0f}.", name="status-by-area")


def figure_blocks(view: FitView) -> Iterator[Block]:
    rows = view.series(view.managed)
    if rows.empty:
        return
    name = in_words(view.managed)
    panel = trajectory(rows, "", with_unit(name, rows.unit.iloc[0]))
    table = view.table("quantities")
    unfished = table.estimate[(table.quantity == f"unfished_{view.managed}") & (table.area == "all")].dropna()
    caption = f"{name}, with its 95% interval where there is one."
    if len(unfished):
        panel.guide(unfished.iloc[0])
        panel.ceiling = max(panel.ceiling, unfished.iloc[0])
        caption += " The dashed line is the unfished level."
    yield from figures("status", [panel], caption, f"{name} by year, {first_and_last(rows)}.")
    yield from phase_plot(view)


def first_and_last(rows: pd.DataFrame) -> str:
    start, end = (f"{number(row.estimate)} in {row.year:.0f}" for row in (rows.iloc[0], rows.iloc[-1]))
    return f"from {start} to {end}"


def phase_plot(view: FitView) -> Iterator[Block]:
    """With no target to judge by, the path of the managed biomass and of exploitation."""
    is_spawning = view.managed == (view.summary.get("status") or {}).get("quantity")
    biomass = view.series("depletion" if is_spawning else view.managed)
    both = biomass.merge(view.series("exploitation_rate"), on="year").dropna(
        subset=["estimate_x", "estimate_y"]
    )
    if len(both) < 2:
        return
    x, y = both.estimate_x.to_numpy(), both.estimate_y.to_numpy()
    across = axis_label(biomass) if is_spawning else with_unit(in_words(view.managed), biomass.unit.iloc[0])
    panel = Panel("", across, "Exploitation rate")
    panel.points(0, np.nan)
    panel.line(x, y, GREY, width=0.7)
    panel.points(x, y, GREY, 3)
    panel.points(x[0], y[0], BLUE, 8, label=f"{both.year.iloc[0]:.0f}")
    panel.points(x[-1], y[-1], VERMILION, 10, label=f"{both.year.iloc[-1]:.0f}")
    yield from figures(
        "status_and_exploitation",
        [panel],
        f"Phase plot: the path of {in_words(view.managed).lower()} and exploitation, with a dot for each year.",
        f"Exploitation rate against {across.lower()}, ending at {number(y[-1])} and {number(x[-1])}.",
    )
