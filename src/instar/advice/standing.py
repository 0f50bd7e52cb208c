"""The few figures by which fits are set against each other: status, fishing and next year's catch."""

from typing import Any

import numpy as np
import pandas as pd

from instar.advice.adviser import Adviser
from instar.forecast.reference_points import Label
from instar.model.model import Model
from instar.results.results import Results

# Each measure's point and quantity in `reference_points.csv`.
MEASURES = {
    "biomass": ("status", "biomass"),
    "target_biomass": ("target", "biomass"),
    "limit_biomass": ("limit", "biomass"),
    "biomass_over_target": ("status", "biomass_over_target"),
    "exploitation_rate": ("status", "exploitation_rate"),
    "rate_over_target": ("status", "rate_over_target"),
    "catch_at_target_rate": ("target", "next_yield"),
    "overfishing_limit": ("overfishing_limit", "catch"),
    "acceptable_catch": ("overfishing_limit", "acceptable_catch"),
}


def by_area(model: Model) -> dict[str, Any]:
    """Settings of advice that give each area its own figures, unless the model names its zones."""
    needs_zones = len(model.grid.areas) > 1 and not model.settings.advice.get("zones")
    return {"zones": list(model.grid.areas)} if needs_zones else {}


def standing(points: pd.DataFrame) -> pd.DataFrame:
    """The rows of a table of reference points that are `MEASURES`. One that was not reached has no value."""
    names = pd.DataFrame(MEASURES, index=["point", "quantity"]).T.rename_axis("measure").reset_index()
    rows = names.merge(points[(points["season"] == "all") & (points["fleet"] == "all")])
    figures = [name for name in ("estimate", "lower", "upper") if name in rows]
    rows.loc[~rows["reached"].astype(bool), figures] = np.nan
    return rows[["measure", "area", *figures]]


def standing_at_the_mode(results: Results) -> pd.DataFrame:
    """That of a fit, with no projection. Raises InputError if it has no reference points."""
    status = Adviser(results, {"uncertainty": "mode", "scenarios": {}}).mode
    next_yield = status.prospects(status.basis.reference).at_rate(status.points.target.rate)["yield"]
    rows = [
        {**label._asdict(), "estimate": float(value), "reached": status.is_reached(*label[:2])}
        for label, value in [(Label("target", "next_yield"), next_yield), *status.rows()]
    ]
    return standing(pd.DataFrame(rows))
