"""The chapter on what changed since the last assessment."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from instar.report.blocks import CHANGES, Block, Chapter, Paragraph, Table, Verdict, number
from instar.results import Results

_THEN = "biomass_in_common_year"
_RECENT_YEARS = 25


class BridgeView:
    def __init__(self, results: Results) -> None:
        self.summary, self.table = results.summaries["bridge"], results.tables["bridge"]
        self.old, self.new = self.summary["steps"][0], self.summary["steps"][-1]
        self.areas = list(dict.fromkeys(["all", *self.table["area"]]))

    def label(self, measure: str) -> str:
        biomass, catch = f" ({self.new['unit']})" * bool(self.new["unit"]), f" ({self.new['catch_unit']})"
        return {
            _THEN: f"Biomass in {self.summary['common_year']}{biomass}",
            "biomass": f"Latest biomass{biomass}",
            "target_biomass": f"Target{biomass}",
            "limit_biomass": f"Limit{biomass}",
            "biomass_over_target": "Biomass / target",
            "exploitation_rate": "Exploitation rate",
            "rate_over_target": "Fishing / target",
            "catch_at_target_rate": f"Catch at target rate{catch}",
            "overfishing_limit": f"Overfishing limit{catch}",
            "acceptable_catch": f"Acceptable catch{catch}",
        }[measure]

    def wide(self, area: str, column: str = "estimate") -> pd.DataFrame:
        """A row for each step, and a column for each measure that the area has."""
        rows = self.table[self.table["area"] == area]
        wide = rows.pivot(index="step", columns="measure", values=column)
        measures = rows.dropna(subset="estimate")["measure"].unique()
        return wide.reindex(index=range(len(self.summary["steps"])), columns=measures)

    @property
    def titles(self) -> list[str]:
        return [
            each["title"] + " (not converged)" * (not each["converged"]) for each in self.summary["steps"]
        ]

    def headline(self, area: str) -> list[str]:
        """The measures that lead: the old year's biomass, status, and the catch that is advised."""
        there = self.wide(area).columns
        catch = "overfishing_limit" if "overfishing_limit" in there else "catch_at_target_rate"
        return [each for each in (_THEN, "biomass_over_target", catch) if each in there]

    def steps(self, area: str) -> pd.DataFrame:
        """The leading measures after each step, each with its change, and then the whole change."""
        values, changes = self.wide(area), self.wide(area, "change")
        columns = {"Step": [*self.titles, "All steps"]}
        for measure in self.headline(area):
            own = values[measure].to_numpy()
            decimals = _decimals(own)
            moved = [*changes[measure], own[-1] - own[0]]
            columns[self.label(measure)] = [
                f"{_fixed(value, decimals, '')} {'' if np.isnan(change) else f'({_fixed(change, decimals, _PLUS)})'}".strip()
                for value, change in zip([*own, own[-1]], moved, strict=True)
            ]
        return pd.DataFrame(columns)

    def sentences(self) -> list[str]:
        values, changes, sentences = self.wide("all"), self.wide("all", "change"), []
        managed = self.new["managed"].replace("_", " ")
        subjects = {
            _THEN: (f"The estimate of {managed} in {self.summary['common_year']}", self.new["unit"]),
            "biomass_over_target": ("The latest biomass, as a multiple of its target,", ""),
            "catch_at_target_rate": ("The coming year's catch at the target rate", self.new["catch_unit"]),
            "overfishing_limit": ("The coming year's overfishing limit", self.new["catch_unit"]),
        }
        for measure in self.headline("all"):
            subject, unit = subjects[measure]
            old, new = values[measure].iloc[[0, -1]]
            if np.isnan(old + new):
                continue
            if abs(new - old) <= 1e-4 * abs(old):
                sentences.append(f"{subject} is unchanged, at {f'{number(new)} {unit}'.strip()}.")
                continue
            share = f" ({_fixed(100 * (new / old - 1), 1, _PLUS)}%)" if old else ""
            sentence = f"{subject} goes from {number(old)} to {f'{number(new)} {unit}'.strip()}{share}"
            if len(values) > 2 and changes[measure].iloc[1:].notna().all():
                sentence += f"; the largest step is '{self.titles[int(changes[measure].abs().argmax())]}'"
            sentences.append(f"{sentence}.")
        return sentences


_PLUS = "+"


def _decimals(values: np.ndarray) -> int:
    """As many as give the largest value four figures."""
    largest = np.nanmax(abs(values), initial=0.0)
    return int(np.clip(3 - np.floor(np.log10(largest)), 0, 8)) if largest else 0


def _fixed(value: float, decimals: int, sign: str) -> str:
    return "–" if np.isnan(value) else f"{value:{sign}z,.{decimals}f}".replace("-", "−")


def what_changed(results: Results) -> list[Block]:
    """For the first page. There is nothing if the results have no bridge."""
    if "bridge" not in results.summaries:
        return []
    view = BridgeView(results)
    sentences = [
        f"This is what has changed since the assessment to {view.old['last_year']}.",
        *view.sentences(),
    ]
    if results.summaries.get("project", {}).get("uncertainty") == "posterior":
        sentences.append("These figures are at the mode, and so differ from the posterior's medians.")
    by_area = [
        f"{area} from {number(ratios.iloc[0])} to {number(ratios.iloc[-1])}"
        for area in view.areas[1:]
        if (ratios := view.wide(area).get("biomass_over_target")) is not None
    ]
    sentences += [f"By area, biomass over its target goes in {', and in '.join(by_area)}."] if by_area else []
    return [Paragraph(" ".join(sentences))]


def chapters(results: Results) -> Iterator[Chapter]:
    yield Chapter("What changed since the last assessment", list(_blocks(results)))


def _blocks(results: Results) -> Iterator[Block]:
    view = BridgeView(results)
    yield Paragraph(" ".join(view.sentences()))
    yield from (Verdict(**finding) for finding in view.summary["findings"])
    rows = [
        (title if not position else "", detail)
        for title, step in zip(view.titles[1:], view.summary["steps"][1:], strict=True)
        for position, detail in enumerate(step["changes"] or ["None that the files show"])
    ]
    yield Table(
        pd.DataFrame(rows, columns=["Step", "Changes"]),
        "What each step changes. It keeps all before it.",
        verbatim=True,
        name=f"{CHANGES}-by-step",
    )
    yield from _waterfalls(view)
    for area in view.areas:
        where = "the whole stock" if area == "all" else area
        caption = (
            f"The bridge for {where}, with each step's change in brackets. All are at the mode, and the last step is "
            "the new assessment. Status and catch move on a year at the step that adds one."
        )
        yield Table(view.steps(area), caption)
    for area in view.areas:
        every = view.wide(area).rename(columns=view.label).rename_axis(columns=None)
        every.insert(0, "Step", view.titles)
        where = "the whole stock" if area == "all" else area
        yield Table(every, f"Every measure for {where} after each step.", folded=True)
    yield from _trajectories(view, results.tables)


def _waterfalls(view: BridgeView) -> Iterator[Block]:
    from instar.report.grid import Panel, figures
    from instar.report.plots import BLUE, GREY, ORANGE

    panels, titles = [], view.titles[::-1]
    for measure in view.headline("all"):
        values = view.wide("all")[measure].to_numpy()
        panel = Panel(view.label(measure), zero=False, rows=titles)
        heights = np.arange(len(values))[::-1]
        for height, before, after in zip(heights[1:], values[:-1], values[1:], strict=True):
            panel.line([before] * 4, np.linspace(height, height + 1, 4), GREY, width=0.7)
            colour, label = (BLUE, "Up") if after >= before else (ORANGE, "Down")
            panel.line(np.linspace(before, after, 4), height, colour, width=5, label=label)
        panel.points(values, heights, size=4, label="After the step")
        panels.append(panel)
    caption = "What each step did, for the whole stock. Read from the old assessment at the top to the new at the foot."
    yield from figures(
        "bridge", panels, caption, " ".join(view.sentences()), columns=1, height=0.2 * len(titles) + 0.8
    )


def _trajectories(view: BridgeView, tables: dict[str, pd.DataFrame]) -> Iterator[Block]:
    from instar.report.diagnostics.refits import overlaid
    from instar.report.grid import figures

    followed = {"quantity": view.new["managed"]}
    series = tables["bridge_series"].sort_values("step", key=lambda step: step != step.max(), kind="stable")
    series = series[series["year"] > view.new["last_year"] - _RECENT_YEARS]
    series = series.assign(run=series["step"].astype(str) + ". " + series["title"])
    caption = "The recent years after each step. The band is the new assessment's 95% interval."
    yield from figures("bridge_steps", overlaid(series, followed), caption, "One line for each step.")
    history = tables["bridge_history"]
    newest_first = pd.concat([rows for _, rows in history.groupby("assessment", sort=False)][::-1])
    for area in view.areas:
        rows = (
            newest_first[newest_first["area"] == area]
            .assign(area="all")
            .rename(columns={"assessment": "run"})
        )
        where = "the whole stock" if area == "all" else area
        caption = (
            f"Each year's assessment of {where}, as it was made. The band is the newest one's 95% interval."
        )
        panels = overlaid(rows, followed)
        yield from figures(
            "assessments", panels, caption, "One line for each assessment.", folded=area != "all"
        )
