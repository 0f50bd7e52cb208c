"""Each zone's status, and its catch and risks under each scenario."""

from collections.abc import Iterator, Mapping

import pandas as pd

from instar.report.advice.wording import Summary, zone_rows
from instar.report.blocks import Block, Table, number
from instar.report.fit.wording import in_words, known
from instar.report.plots import with_unit


def _status(summary: Summary, points: pd.DataFrame) -> Table:
    biomass, last = in_words(summary["biomass"]), summary["last_year"]
    titles = {
        ("status", "biomass"): with_unit(f"{biomass} in {summary['current_year']}", summary["biomass_unit"]),
        ("status", "depletion"): "Share of unfished",
        ("status", "biomass_over_target"): "Share of the target",
        ("target", "biomass"): with_unit("Target", summary["biomass_unit"]),
        ("limit", "biomass"): with_unit("Limit", summary["biomass_unit"]),
        ("status", "exploitation_rate"): f"Exploitation rate in {last}",
        ("target", "exploitation_rate"): "Exploitation rate at the target",
        ("status", "yield"): with_unit(f"Catch in {last}", summary["catch_unit"]),
        ("target", "next_yield"): with_unit(f"Catch in {last + 1} at the target rate", summary["catch_unit"]),
    }
    found = points[points["area"].isin(summary["zones"]) & points["reached"]]
    cells: dict[str, dict[str, str]] = {title: {} for title in titles.values()}
    for row in found.to_dict("records"):
        if (title := titles.get((row["point"], row["quantity"]))) is not None:
            sure = known(row["se"]) and row["se"] > 1e-6 * abs(row["estimate"])
            cells[title][row["area"]] = number(row["estimate"]) + (
                f" ± {number(row['se'], 2)}" if sure else ""
            )
    rows = [
        [title, *(each.get(zone, "") for zone in summary["zones"])] for title, each in cells.items() if each
    ]
    caption = "Status by zone, ± standard errors. A zone's target is its part of the whole stock's."
    return Table(pd.DataFrame(rows, columns=["Quantity", *summary["zones"]]), caption)


def blocks(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> Iterator[Block]:
    yield _status(summary, tables["reference_points"])
    header, rows = zone_rows(summary, intervals=True)
    caption = (
        "Decision table by zone: medians with 90% intervals, then chances. The catch is the mean of the years, and "
        f"U is landings / {in_words(summary['exploited_biomass']).lower()} in the last."
    )
    yield Table(pd.DataFrame(rows, columns=header), caption)
