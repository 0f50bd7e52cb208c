"""Stock status, and reference points with the curves that they come from."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from instar.report.advice.projections import decision_blocks
from instar.report.advice.wording import (
    Summary,
    msy_caution,
    point_names,
    status_level,
    status_sentences,
    whole_stock,
)
from instar.report.blocks import Block, Paragraph, Table, Verdict, number
from instar.report.fit.wording import in_words, known
from instar.report.grid import Panel, figures
from instar.report.plots import BLUE, COLOURS, GREEN, INK, with_unit

Tables = Mapping[str, pd.DataFrame]

_NOT_REACHED = " * Not reached: this rests on the highest rate that the model allows."
_SOURCES = {
    "mode": "Figures are those of the mode, without uncertainty.",
    "covariance": "Figures are those of the mode, with standard errors by the delta method.",
    "posterior": "Figures are posterior medians, with posterior standard deviations.",
}


def status_blocks(summary: Summary, tables: Tables, of_the_fit: tuple[str, ...]) -> Iterator[Block]:
    points = tables["reference_points"]
    verdict, *figures_behind = status_sentences(summary, points)
    level: Any = status_level(summary)
    yield Verdict(level, verdict, " ".join(figures_behind))
    # Those of the fit are on the first page.
    own = [finding for finding in summary["findings"] if not finding["message"].endswith(of_the_fit)]
    yield from (Verdict(**finding) for finding in own)
    if len(own) < len(summary["findings"]):
        yield Paragraph("What the summary says of the fit bears on this advice too.")
    yield from decision_blocks(summary, tables)


def _cell(row: Any) -> str:
    sure = known(row["se"]) and row["se"] > 1e-6 * abs(row["estimate"])
    return f"{number(row['estimate'])} ± {number(row['se'], 2)}" if sure else number(row["estimate"])


def _titles(summary: Summary) -> dict[str, str]:
    catch, biomass = summary["catch_unit"], summary["biomass_unit"]
    return {
        "rate": "Fishing rate",
        "exploitation_rate": f"Landings / {in_words(summary['exploited_biomass']).lower()}",
        "yield": with_unit("Managed landings", catch),
        "biomass": with_unit(in_words(summary["biomass"]), biomass),
        "depletion": "Share of unfished",
        "spawning_ratio": "Spawners per recruit / unfished",
        "recruitment": "Recruitment (animals)",
        "yield_per_recruit": with_unit("Yield per recruit", catch),
        "spawners_per_recruit": with_unit(
            f"{in_words(summary['spawners'])} per recruit",
            catch if summary["spawners"].endswith("biomass") else "",
        ),
        "catch": with_unit("Limit on all deaths by fishing", catch),
        "acceptable_catch": with_unit("Acceptable catch", catch),
        "dynamic_depletion": "Share of dynamic B0",
        "biomass_over_msy": "B / B_MSY",
        "exploitation_over_msy": "U / U_MSY",
    }


def _chosen(settings: Mapping[str, Any]) -> str:
    """The settings that the reference points rest on, and the fit does not."""
    text = ""
    if relation := settings.get("stock_recruit"):
        text += (
            f" The stock-recruit relation is assumed for the future alone: {in_words(relation['form'])}, with a "
            f"steepness of {relation['steepness']:g}."
        )
    if rate := settings.get("economics", {}).get("discount_rate"):
        text += f" MEY allows for a discount rate of {100 * rate:g}% a year."
    return text


def _basis(summary: Summary) -> str:
    averaged = summary["averaged_years"]
    years = "; ".join(
        f"{name.replace('_', ' ')} {text}" for name, text in averaged.items() if name != "pattern"
    )
    others = summary["other_fleets"]
    return (
        f"The rate is that of {', '.join(summary['managed_fleets'])}, added over seasons"
        f"{'; ' + ', '.join(others) + ' stay at their average rate' if others else ''}. "
        f"The future is the average of these years: {years}. {_SOURCES[summary['uncertainty']]}"
        f"{msy_caution(summary)}{_chosen(summary['settings'])}"
    )


def blocks(summary: Summary, tables: Tables) -> Iterator[Block]:
    points, titles = tables["reference_points"], _titles(summary)
    names = {
        name: text + "*" * (name in summary["at_end_of_range"]) for name, text in point_names(summary).items()
    }
    shown = points.assign(
        title=[titles.get(name, in_words(name).replace(" over ", " / ")) for name in points["quantity"]],
        text=[_cell(row) for row in points.to_dict("records")],
    )
    yield Paragraph(_basis(summary))
    levels = shown[shown["point"].isin(names)]
    for part, caption in (
        ("", "Equilibrium reference points ± standard errors."),
        ("season", "Reference points by season."),
        ("area", "Reference points by area."),
    ):
        rows = levels[levels[part] != "all"] if part else whole_stock(levels).reset_index()
        if len(rows):
            index = [part, "title"] if part else ["title"]
            wide = rows.pivot_table("text", index, "point", "first", sort=False).rename(columns=names)
            mark = _NOT_REACHED * bool(summary["at_end_of_range"])
            wide = wide.reset_index().rename(columns={"title": "Quantity", part: part.capitalize()})
            yield Table(wide, caption + mark, folded=len(wide) > 12)
    for chosen, caption in (
        (
            ["overfishing_limit"],
            f"The Tier {summary['tier']} overfishing limit for {summary['last_year'] + 1}.",
        ),
        (
            ["status", "target", "limit", "reference_years"],
            f"Status: biomass in {summary['current_year']} and fishing in {summary['last_year']}.",
        ),
    ):
        if len(
            rows := shown[shown["point"].isin(chosen) & shown["estimate"].notna() & (shown["area"] == "all")]
        ):
            marks = np.where(rows["reached"], "", "*") if "reached" in rows else ""
            rows = rows.assign(point=rows["point"].map(in_words), title=rows["title"] + marks)
            caption += _NOT_REACHED * bool(rows["title"].str.endswith("*").any())
            columns = {
                "point": "Of",
                "title": "Quantity",
                "fleet": "Fleet",
                "estimate": "Estimate",
                "se": "SE",
            }
            columns |= {"lower": "Lower 95%", "upper": "Upper 95%"}
            del columns["point" if len(chosen) == 1 else "fleet"]
            yield Table(rows[list(columns)].rename(columns=columns), caption)
    yield from _curves(summary, tables, titles)
    yield from _history(summary, tables["status"], titles)


def _marked(summary: Summary) -> dict[str, str]:
    """The points that lie on the curves."""
    return {
        name: text for name, text in point_names(summary).items() if name not in ("unfished", "msy_by_area")
    }


def _curves(summary: Summary, tables: Tables, titles: dict[str, str]) -> Iterator[Block]:
    curve = tables["equilibrium_curve"]
    whole = tables["reference_points"].query("area == 'all' and season == 'all' and fleet == 'all'")
    at_mode = {
        point: dict(zip(rows["quantity"], rows["mode"], strict=True))
        for point, rows in whole.groupby("point")
    }
    pairs = [
        ("rate", name) for name in ("yield", "yield_per_recruit", "spawning_ratio", "profit") if name in curve
    ]
    panels = []
    for x, y in [*pairs, ("biomass", "yield")]:
        panel = Panel(titles.get(y, in_words(y)), titles[x])
        panel.line(curve[x], curve[y], INK)
        for colour, (point, name) in zip(COLOURS, _marked(summary).items(), strict=False):
            found = at_mode.get(point)
            # These points assume average recruitment, so they are off the curves that follow a relation.
            off = (
                summary["stock_recruit"] and point.startswith(("f_", "spawning")) and y in ("yield", "profit")
            )
            if found and not off and point not in summary["at_end_of_range"]:
                panel.points(found[x], found[y], colour, 7, label=name)
        panels.append(panel)
    alt = (
        "Curves of equilibrium yield and of yield and spawners per recruit, with the reference points marked."
    )
    yield from figures("equilibrium", panels, "The stock at equilibrium, at the mode.", alt, columns=2)


def _history(summary: Summary, status: pd.DataFrame, titles: dict[str, str]) -> Iterator[Block]:
    series = dict(list(status.groupby("quantity", sort=False)))

    def draw(panel: Panel, name: str, colour: str, label: str = "") -> Panel:
        rows = series[name]
        if rows["lower"].notna().all():
            panel.band(rows["year"], rows["lower"], rows["upper"], colour)
        panel.line(rows["year"], rows["estimate"], colour, label=label)
        panel.ceiling = 3 * rows["estimate"].max()
        return panel

    both = draw(Panel(titles["biomass"], "Year"), "biomass", BLUE, "As fished")
    panels = [draw(both, "dynamic_unfished_biomass", GREEN, "Had there been no fishing (dynamic B0)")]
    for name in ("dynamic_depletion", "biomass_over_target", "rate_over_target", "biomass_over_reference"):
        is_judged = summary["target_found"] or not name.endswith("_over_target")
        if is_judged and name in series and series[name]["estimate"].notna().all():
            title = titles.get(name, in_words(name).replace(" over ", " / "))
            panels.append(draw(Panel(title, "Year", guides=[1.0]), name, BLUE))
    alt = (
        "Lines by year of biomass with and without fishing, and of biomass and fishing against their targets."
    )
    yield from figures("status_by_year", panels, "Status by year, with 95% intervals.", alt, columns=2)
