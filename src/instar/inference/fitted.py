"""Tidy tables of how a run of the model fits its data, and of its catches."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from instar.model import arrays as xp
from instar.model.engine import Run
from instar.model.grid import SEASON
from instar.model.history import per_area
from instar.model.model import Model


def data_tables(model: Model, run: Run) -> dict[str, pd.DataFrame]:
    """The tables `observations`, `compositions` and `tags`, for those kinds of data that the model has."""
    parts = defaultdict(list)
    for name, dataset in model.datasets.items():
        term = run.term(name)
        shape = term.observed.shape
        years = dataset.years.reshape(-1, *[1] * (len(shape) - 1))
        columns: dict[str, Any] = (
            {"data": name, "type": dataset.type, "year": years} | dataset.labels | term.details(run.history)
        )
        columns["contribution"] = term.cost(run.history)
        kept = np.ones(shape, dtype=bool) if dataset.reported is None else dataset.reported
        table = pd.DataFrame(
            {column: np.broadcast_to(values, shape)[kept] for column, values in columns.items()}
        )
        parts[dataset.results_table].append(table.astype({"year": "Int64"}))
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}


def likelihood_table(model: Model, run: Run) -> pd.DataFrame:
    rows = []
    for (kind, name), cost in run.costs().items():
        if kind == "prior":
            priors = model.engine.priors[name]
            for slot, weight, value in zip(priors.slots, priors.weight, cost, strict=True):
                if weight:
                    rows.append((model.parameters.names[slot], kind, 1, weight, value))
            continue
        weighted = {"data": model.engine.data, "deviations": model.engine.deviations}.get(kind)
        weight = 1.0 if weighted is None else weighted[name].weight.mean()  # type: ignore[index]
        rows.append((name, kind, 1 if weighted is None else len(cost), weight, float(np.sum(cost))))
    return pd.DataFrame(rows, columns=["component", "kind", "observations", "weight", "value"])


def catch_table(model: Model, run: Run) -> pd.DataFrame | None:
    """What each fleet took. Where areas share a catch, each one's `requested` is its part of it."""
    grid, history, parts = model.grid, run.history, []
    allowed = np.ones((*grid.shape[:3], 1, 1))
    for seasons, share in history.allowed().items():
        allowed[:, seasons] = share
    for name in model.settings.fleets:
        fleet = history.rates.fleets[name]
        if not fleet.seasons:
            continue
        shape = (grid.shape[0], len(fleet.seasons), grid.shape[2], 1, 1)
        weight = 1.0 if fleet.catch_in_numbers else xp.along(history.rates.weight, SEASON, fleet.seasons)
        taken = {
            part: per_area(history.caught(name, part, fleet.seasons) * weight)
            for part in ("retained", "dead", fleet.catch_part)
        }
        share = allowed[:, fleet.seasons]
        rate = history.rate(name, fleet.seasons).max(3, keepdims=True)
        year, season, area = np.indices(shape)[:3]
        columns = {
            "fleet": name,
            "year": grid.years[year],
            "season": np.array(grid.seasons if len(grid.seasons) > 1 else [""])[
                np.array(fleet.seasons)[season]
            ],
            "area": np.array(grid.areas if len(grid.areas) > 1 else [""])[area],
            "requested": np.nan if fleet.catch is None else taken[fleet.catch_part] / share,
            "retained": taken["retained"],
            "dead": taken["dead"],
            "rate": rate,
            "capped": (share < 1 - 1e-9) & (rate > 0),
            "unit": "animals" if fleet.catch_in_numbers else model.settings.units.weight,
        }
        parts.append(
            pd.DataFrame({c: np.broadcast_to(v, shape)[grid.reported].ravel() for c, v in columns.items()})
        )
    return pd.concat(parts, ignore_index=True) if parts else None
