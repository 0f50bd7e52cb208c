"""The two tables that open a crab assessment for the North Pacific Fishery Management Council.

In both, the row of an earlier year holds what that year's assessment found and what the council then set.
Today's fit cannot know either, so those cells come from the author's own table or are left empty.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from instar.model.years import describe_years, within, year_ranges
from instar.report.advice.wording import Summary, whole_stock
from instar.report.blocks import MISSING, Block, Heading, Paragraph, Table, cell_text, number
from instar.report.fit.wording import in_words, known

PAST_FILE, PAST_TABLE = "past-specifications.csv", "past_specifications"
PAST_COLUMNS = {
    "msst": "MSST",
    "biomass": "Biomass",
    "tac": "TAC",
    "retained_catch": "Retained catch",
    "total_catch": "Total catch",
    "ofl": "OFL",
    "abc": "ABC",
}
_YEARS_SHOWN = 5
_POUNDS = {"t": 1000 / 0.45359237, "kg": 1 / 0.45359237, "1000 t": 1e6 / 0.45359237, "kt": 1e6 / 0.45359237}


def years_shown(summary: Summary) -> list[int]:
    """Up to the year that the advice is for."""
    coming = summary["last_year"] + 1
    return list(range(coming - _YEARS_SHOWN + 1, coming + 1))


def blocks(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> Iterator[Block]:
    if not (summary["tier"] and summary["target_found"]):
        return
    points, unit = whole_stock(tables["reference_points"])["estimate"], summary["catch_unit"]
    last, biomass = summary["last_year"], in_words(summary["biomass"]).lower()
    found = {
        (last, "msst"): points["limit", "biomass"],
        (summary["current_year"], "biomass"): points["status", "biomass"],
        (last + 1, "biomass"): points["overfishing_limit", "biomass"],
        (last + 1, "ofl"): points["overfishing_limit", "catch"],
        (last + 1, "abc"): points["overfishing_limit", "acceptable_catch"],
    }
    given = _given(tables.get(PAST_TABLE), last)
    yield Heading("Status and catch specifications")
    yield Paragraph(
        f"Biomass is {biomass}, and that of {last + 1} is projected with the overfishing limit (OFL) taken. "
        f"The minimum stock size threshold (MSST) is {summary['limit']:g} of the proxy for B_MSY. "
        "The OFL and the acceptable "
        "biological catch (ABC) count all deaths by fishing, and TAC is the total allowable catch."
    )
    caption = (
        f"Status and catch specifications ({unit}). * marks the figures of this assessment. The rest are those of "
        f"each year's own assessment and fishery, as the author gives them in a document's {PAST_FILE}."
    )
    yield Table(_specifications(summary, found, given, 1), caption, name="specifications")
    if unit in _POUNDS and summary["biomass_unit"] == unit:
        in_pounds = _specifications(summary, found, given, _POUNDS[unit] / 1e6)
        yield Table(in_pounds, "The same in millions of pounds.", name="specifications-in-pounds")
    yield _basis(summary, points, int(tables["status"]["year"].min()))


def _given(past: pd.DataFrame | None, last_year: int) -> dict[tuple[int, str], float]:
    rows = [] if past is None else past[past["year"] <= last_year].to_dict("records")
    return {(row["year"], name): row[name] for row in rows for name in PAST_COLUMNS if known(row[name])}


def _specifications(
    summary: Summary, found: dict[tuple[int, str], float], given: dict[tuple[int, str], float], factor: float
) -> pd.DataFrame:
    cells = {
        at: cell_text(value, 6) if factor == 1 else number(factor * value) for at, value in given.items()
    }
    cells |= {at: f"{number(factor * value)}*" for at, value in found.items()}
    rows = [
        [str(year), *(cells.get((year, name), MISSING) for name in PAST_COLUMNS)]
        for year in years_shown(summary)
    ]
    return pd.DataFrame(rows, columns=["Year", *PAST_COLUMNS.values()])


def stock_status_level(relative_biomass: float, rate: float) -> str:
    """The letter after a tier: above B_MSY, on the slope of the rule, or closed to directed fishing."""
    return "a" if relative_biomass > 1 else "b" if rate > 0 else "c"


def _basis(summary: Summary, points: pd.Series, first_year: int) -> Table:
    settings, tier = summary["settings"].get("overfishing_limit", {}), summary["tier"]
    relative, rate = points["overfishing_limit", "biomass_over_target"], points["overfishing_limit", "rate"]
    row = {
        "Year": str(summary["last_year"] + 1),
        "Tier": f"{tier}{stock_status_level(relative, rate)}",
        "B_MSY proxy": number(points["target", "biomass"]),
        "Biomass": number(points["overfishing_limit", "biomass"]),
        "Biomass / proxy": number(relative),
        "F_MSY proxy": number(points["target", "rate"]),
        "F_OFL": number(rate),
    }
    if summary["target"] == "tier_4":
        years = np.arange(first_year, summary["last_year"] + 1)
        if chosen := year_ranges(str(settings.get("biomass_years") or ""), summary["last_year"]):
            years = years[within(years, chosen)]
        row["Years for B_MSY"] = describe_years(years)
        row["γ"] = f"{settings.get('gamma', 1):g}"
        if isinstance(natural_mortality := settings.get("natural_mortality"), int | float):
            row["Natural mortality (per year)"] = f"{natural_mortality:g}"
    elif summary["target"] == "spawning_ratio":
        row["Years of recruitment"] = summary["averaged_years"].get("recruitment", "None: the model's mean")
    abc, ofl = points["overfishing_limit", "acceptable_catch"], points["overfishing_limit", "catch"]
    row["ABC buffer"] = f"{1 - abc / ofl:.0%}" if ofl > 0 else MISSING
    caption = (
        f"Basis for the OFL, with biomass in {summary['biomass_unit']}. Fishing rates are those of "
        f"{', '.join(summary['managed_fleets'])}."
    )
    return Table(pd.DataFrame([row]), caption, name="basis-for-the-ofl")
