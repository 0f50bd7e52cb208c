"""The decision table, risk against catch, and projected paths: for one fit or an ensemble."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from instar.report.advice.wording import Summary, chance, decision_rows, msy_caution, risk_sentence
from instar.report.blocks import MISSING, Block, Paragraph, Table, number
from instar.report.fit.wording import in_words, known
from instar.report.grid import Panel, figures
from instar.report.plots import BLUE, GREEN, INK, ORANGE, VERMILION, with_unit

_PAST_YEARS = 20


def decision_blocks(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> Iterator[Block]:
    header, rows = decision_rows(summary, intervals=True)
    caption = (
        f"Decision table for {summary['length']} years of fishing, from {summary['draws']} draws: medians "
        f"with 90% intervals, then chances. B is {in_words(summary['biomass']).lower()}. 'B rises' and "
        f"'Above target' are of {summary['final_year']}; the others are of any year. The limit is "
        f"{summary['limit']:g} of the target, overfishing is a rate above the target's, and 'Not taken' is a "
        "catch or rate that the stock could not supply."
    )
    yield Table(pd.DataFrame(rows, columns=header), caption, name="decision-table")
    yield Paragraph(risk_sentence(summary))


def _risk(summary: Summary, table: pd.DataFrame) -> Iterator[Block]:
    table, axis = table.sort_values("catch"), with_unit("Median catch a year", summary["catch_unit"])
    risk, outcome = (
        Panel("Chance", axis),
        Panel(f"Biomass in {summary['final_year']} / target", axis, guides=[1.0]),
    )
    for label, values, colour in (
        ("Below the limit in any year", table["p_below_limit"], VERMILION),
        ("Ends below the target", 1 - table["p_above_target"], ORANGE),
        ("Overfishing in any year", table["p_overfishing"], GREEN),
        ("Biomass falls", 1 - table["p_above_current"], BLUE),
    ):
        risk.line(table["catch"], values, colour, width=1.0, label=label)
        risk.points(table["catch"], values, colour)
    outcome.ranges(table["catch"], table["final_over_target_lower"], table["final_over_target_upper"])
    outcome.points(table["catch"], table["final_over_target"], INK, 6)
    caption = "Risk against catch, with a point for each scenario. Bars are 90% intervals."
    alt = "The chance of each bad outcome, and the final biomass, against the catch of each scenario."
    yield from figures("risk", [risk, outcome], caption, alt, columns=2)


def _paths(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> Iterator[Block]:
    paths = tables["projections"].query("area == 'all'")
    for quantity, title, guides in (
        ("biomass_over_target", "Biomass / target", [1.0, summary["limit"]]),
        *(
            []
            if summary["target_found"]
            else [("biomass", with_unit("Biomass", summary["biomass_unit"]), [])]
        ),
        ("rate_over_target", "Fishing rate / target", [1.0]),
        ("yield", with_unit("Catch", summary["catch_unit"]), []),
    ):
        rows, past = paths[paths["quantity"] == quantity], tables.get("status")
        if rows.empty or not np.isfinite(rows["upper"]).all():
            continue
        past = None if past is None else past[past["quantity"] == quantity].tail(_PAST_YEARS)
        if summary.get("fixed_target_biomass") and quantity == "biomass_over_target":
            past = None
        panels = []
        for scenario, part in rows.groupby("scenario", sort=False):
            # A hidden point gives every panel the same scale.
            panel = Panel(str(scenario), "Year", title, guides=list(guides))
            panel.points(part["year"].iloc[0], rows["upper"].max(), opacity=0)
            if past is not None and len(past):
                panel.line(past["year"], past["estimate"], INK)
            panel.band(part["year"], part["lower"], part["upper"])
            panel.line(part["year"], part["estimate"])
            panels.append(panel)
        alt = f"{title} by year, in a panel for each of {len(panels)} scenarios."
        yield from figures(
            f"projected_{quantity}", panels, f"{title}: medians and 90% intervals.", alt, height=1.9
        )


def _indicators(summary: Summary, table: pd.DataFrame) -> Iterator[Block]:
    now, end, last = f"B{summary['current_year']}", f"B{summary['final_year']}", summary["last_year"]
    titles = {
        "current_over_msy": f"{now} / B_MSY",
        "final_over_msy": f"{end} / B_MSY",
        "final_over_current": f"{end} / {now}",
        "current_over_unfished": f"{now} / B0",
        "last_exploitation_rate": f"U{last}",
        "final_exploitation_rate": f"U{last + summary['length']}",
        "last_catch_over_next_biomass": f"U{last}, on the next year's biomass",
        "final_catch_over_next_biomass": f"U{last + summary['length']}, on the next year's biomass",
        "p_current_above_msy": f"P({now} > B_MSY)",
        "p_final_above_current": f"P({end} > {now})",
    }
    rows = []
    for row in table.to_dict("records"):
        is_chance = row["indicator"].startswith("p_")
        rows.append(
            {
                "Scenario": row["scenario"],
                "Indicator": titles[row["indicator"]],
                "Mode": number(row.get("mode")),
                "Median, or chance": chance(row["estimate"]) if is_chance else number(row["estimate"]),
                "90% interval": f"{number(row['lower'])}–{number(row['upper'])}"
                if known(row["lower"])
                else MISSING,
            }
        )
    long = pd.DataFrame(rows).drop(columns=[] if "mode" in table else ["Mode"])
    wide = long.pivot_table("Median, or chance", "Indicator", "Scenario", "first", sort=False).reset_index(
        allow_duplicates=True
    )
    caption = (
        "The fishery indicators of Breen, Starr and Bentley (2001): medians and chances. "
        f"U is landings / {in_words(summary['exploited_biomass']).lower()}."
    )
    yield Table(wide, caption + msy_caution(summary))
    yield Table(
        long, "The indicators with intervals. The mode is projected with expected recruitment.", folded=True
    )


def _method(summary: Summary) -> str:
    recruitment = dict(summary["future_recruitment"])
    form = recruitment.pop("form")
    details = ", ".join(
        f"{name.replace('_', ' ')} {each}" for name, each in recruitment.items() if each is not None
    )
    drawn = {
        "mode": "are those of the mode",
        "covariance": "are drawn from the normal approximation at the mode",
    }
    kept = {"rate": "keep their average rate", "catch": "keep their average catch", "none": "do not fish"}
    text = (
        f"Parameters {drawn.get(summary['uncertainty'], 'are drawn from the posterior')}, with seed "
        f"{summary['seed']}. Future recruitment is '{form}'{f' ({details})' if details else ''}, and the "
        "same in every scenario. "
        f"Catches are the landings of {', '.join(summary['managed_fleets'])}."
    )
    if foreseen := summary.get("foreseen_years"):
        text += f" The recruits of {foreseen} are the fit's own, of which settlement has told."
    if summary["other_fleets"]:
        text += f" The other fleets {kept[summary['other_fleets_keep']]}."
    if fixed := summary["fixed_target_biomass"]:
        text += f" The target biomass is fixed at {number(fixed)} {summary['biomass_unit']}."
    return f"{text} Rules act on each draw's true stock and targets, without assessment error."


def blocks(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> Iterator[Block]:
    if "future_recruitment" in summary:
        yield Paragraph(_method(summary))
    if summary["target_found"]:
        yield from _risk(summary, tables["decision_table"])
    yield from _paths(summary, tables)
    yield from _indicators(summary, tables["indicators"])
