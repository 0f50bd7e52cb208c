"""The data from which a reader's browser draws the trade-offs and scorecards that they choose.

Every number and its text is made here, as for the fixed tables. `scripts/explorer.js` only picks among them.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from instar.report.blocks import Block, Explorer
from instar.report.closed_loop.scorecard import (
    AMOUNTS,
    CARDS,
    cell_of,
    headline_level,
    measure_title,
    place,
)
from instar.report.fit.wording import in_words
from instar.report.labels import spaced
from instar.report.plots import COLOURS
from instar.results import Results

_CATCH = "Median catch"


def blocks(results: Results) -> Iterator[Block]:
    summary, rows = results.summaries["mse"], results.tables["performance"]
    keys = {
        "scenarios": rows["scenario"].tolist(),
        "strategies": rows["strategy"].tolist(),
        "areas": list(zip(rows["level"], rows["area"], strict=True)),
        "measures": list(zip(rows["kind"], rows["measure"], strict=True)),
    }
    positions = {axis: {key: at for at, key in enumerate(dict.fromkeys(each))} for axis, each in keys.items()}
    cells = [
        [
            [positions[axis][keys[axis][number]] for axis in keys],
            *(_plotted(row["kind"], row[name]) for name in ("value", "mc_error")),
            cell_of(row, summary),
        ]
        for number, row in enumerate(rows.to_dict("records"))
    ]
    level, measures = headline_level(rows), list(positions["measures"])
    names = [name for _, name in measures]
    # A goal that every strategy meets shows no trade-off, so the hardest is plotted first.
    hardest = rows[rows["kind"] == "goal"].groupby("measure")["value"].mean().sort_values().index
    data = {
        "scenarios": [
            _named(name, summary["scenarios"], at == 0) for name, at in positions["scenarios"].items()
        ],
        "strategies": [_named(name, summary["strategies"], True) for name in positions["strategies"]],
        "areas": [{"name": _area(*area), "chosen": area[0] == level} for area in positions["areas"]],
        "measures": [_measure(kind, name, summary) for kind, name in measures],
        "across": names.index(_CATCH) if _CATCH in names else 0,
        "up": names.index(hardest[0]) if len(hardest) else len(measures) - 1,
        "colours": COLOURS,
        "cells": cells,
    }
    yield Explorer(data)


def _plotted(kind: str, value: float) -> float | None:
    """Shares are plotted as percentages."""
    return float(f"{value if kind in AMOUNTS else 100 * value:.6g}") if np.isfinite(value) else None


def _named(name: str, descriptions: Mapping[str, str], chosen: bool) -> dict[str, Any]:
    return {"name": name, "about": descriptions.get(name, ""), "chosen": chosen}


def _area(level: str, area: str) -> str:
    return in_words(place(area)) + ("" if level == "all" else f" ({spaced(level)})")


def _measure(kind: str, name: str, summary: Mapping[str, Any]) -> dict[str, Any]:
    title = spaced(measure_title(kind, name, summary))
    if kind == "goal":
        title = f"Chance of '{title}'"
    return {
        "name": title,
        "title": title if kind in AMOUNTS else f"{title} (%)",
        "goal": 100 * summary["goals"][name]["probability"] if kind == "goal" else None,
        "isChance": kind in ("goal", "risk") or name.startswith(("Chance", "Share")),
        "chosen": kind in CARDS["Goals and catch"] and not name.startswith("Share"),
    }
