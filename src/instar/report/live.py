"""What `instar watch` shows: the latest fit beside the one before."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from instar.report.blocks import Block, Chapter, Table, Verdict, number
from instar.report.fit.wording import convergence_sentence, in_words, stock_in_words
from instar.report.grid import Panel, figures
from instar.report.plots import BLUE, INK, ORANGE
from instar.results import Results

_MOST_PARAMETERS = 5
_NOTABLE = 0.05
"""A parameter's move, in standard errors."""


@dataclass(frozen=True)
class State:
    """`before` is the last converged fit before `latest`. `error` is that of the last edit, if it could not be fitted."""

    edits: int = 0
    latest: Results | None = None
    before: Results | None = None
    error: str = ""

    @property
    def converged(self) -> Results | None:
        """The last fit that did."""
        return self.latest if self.latest and self.latest.summaries["fit"]["converged"] else self.before


class Runs:
    """Its state is replaced whole, since the server's threads read it."""

    def __init__(self) -> None:
        self.state = State()

    def add(self, results: Results) -> None:
        self.state = State(self.state.edits + 1, results, self.state.converged)

    def failed(self, error: str) -> None:
        self.state = replace(self.state, edits=self.state.edits + 1, error=error)


def _whole_stock(results: Results) -> pd.DataFrame:
    return results.tables["quantities"].query("area == 'all'").dropna(subset="year")


def _series(results: Results, name: str) -> pd.DataFrame:
    rows = _whole_stock(results)
    return rows[rows["quantity"] == name]


def _shown(results: Results) -> list[str]:
    names = (
        "depletion",
        results.summaries["fit"]["status"]["quantity"],
        "exploitable_biomass",
        "exploitation_rate",
    )
    return [name for name in (*names, "recruitment") if name in set(_whole_stock(results)["quantity"])]


def what_moved(before: Results, now: Results) -> pd.DataFrame:
    """The objective, the stock in the last year that both have, and the parameters that moved most."""
    pair, rows = (before, now), []
    old, new = (each.summaries["fit"]["objective"] for each in pair)
    rows.append(("Objective", number(old, 7), number(new, 7), f"{new - old:+.2f}"))
    year = min(each.summaries["fit"]["last_year"] for each in pair)
    stock = [_whole_stock(each).query(f"year == {year}").set_index("quantity")["estimate"] for each in pair]
    for name in (each for each in _shown(now) if each in stock[0] and each in stock[1]):
        old, new = (each[name] for each in stock)
        rows.append(
            (f"{in_words(name)}, {year}", number(old), number(new), f"{new / old - 1:+.1%}" if old else "")
        )
    old, new = (each.tables["parameters"].set_index("name") for each in pair)
    moves = ((new["estimate"] - old["estimate"]) / old["se"].where(old["se"] > 0)).dropna()
    for name in moves.abs()[moves.abs() > _NOTABLE].nlargest(_MOST_PARAMETERS).index:
        rows.append(
            (
                name,
                number(old.at[name, "estimate"]),
                number(new.at[name, "estimate"]),
                f"{moves[name]:+.1f} SE",
            )
        )
    return pd.DataFrame(rows, columns=["What", "Before", "Now", "Change"])


def _verdicts(state: State) -> Iterator[Block]:
    if state.error:
        yield Verdict("error", state.error, "Anything below is from before that edit.")
    if state.latest is None:
        yield Verdict("note", "There is no fit yet.")
        return
    summary = state.latest.summaries["fit"]
    status = stock_in_words(state.latest) if summary["converged"] else ""
    yield Verdict("good" if summary["converged"] else "error", convergence_sentence(summary), status)
    if state.before is not None:
        yield Table(what_moved(state.before, state.latest), "What moved since the last fit that converged.")
    yield from (Verdict(**finding) for finding in summary["findings"])


def _stock(latest: Results, before: Results | None) -> Iterator[Block]:
    panels = {name: Panel(in_words(name), "Year") for name in _shown(latest)}
    for name, panel in panels.items():
        rows = _series(latest, name)
        panel.band(rows["year"], rows["lower"], rows["upper"])
        panel.line(rows["year"], rows["estimate"], BLUE, label="Now")
        panel.ceiling = 3 * rows["estimate"].max()
        if before is not None and len(rows := _series(before, name)):
            panel.line(rows["year"], rows["estimate"], ORANGE, "--", label="Before")
    caption = "The whole stock, with 95% intervals."
    yield from figures("stock", list(panels.values()), caption, caption)


def _indices(results: Results | None) -> dict[str, pd.DataFrame]:
    if results is None or "observations" not in results.tables:
        return {}
    rows = results.tables["observations"].query("type == 'index'")
    series = rows.groupby(
        [name for name in ("data", "season", "area") if name in rows], sort=False, dropna=False
    )
    return {
        ", ".join(each for each in labels if isinstance(each, str) and each): part for labels, part in series
    }


def _fits(latest: Results, before: Results | None) -> Iterator[Block]:
    panels, earlier = [], _indices(before)
    for title, rows in _indices(latest).items():
        panels.append(panel := Panel(title, "Year"))
        panel.points(rows["year"], rows["observed"], INK, label="Observed")
        panel.line(rows["year"], rows["predicted"], BLUE, label="Now")
        if title in earlier:
            panel.line(earlier[title]["year"], earlier[title]["predicted"], ORANGE, "--", label="Before")
    yield from figures("indices", panels, "Fits to the indices.", "Observed and predicted indices by year.")
    fits = {"Now": latest} if before is None else {"Before": before, "Now": latest}
    costs = {title: _costs(each) for title, each in fits.items()}
    yield Table(
        pd.DataFrame(costs).rename_axis("Part").reset_index(),
        "Each part of the objective; lower fits better.",
        digits=6,
    )


def _costs(results: Results) -> pd.Series:
    table = results.tables["likelihood"]
    return table["value"].groupby(table["component"] + " (" + table["kind"] + ")", sort=False).sum()


def chapters(state: State) -> Iterator[Chapter]:
    yield Chapter("The latest fit", list(_verdicts(state)))
    if state.latest is not None:
        yield Chapter("The stock", list(_stock(state.latest, state.before)))
        yield Chapter("Fits to the data", list(_fits(state.latest, state.before)))
