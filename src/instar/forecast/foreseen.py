"""Recruits after the last year with data, of which settlement has already told."""

import numpy as np

from instar.forecast.plan import Plan, Positions
from instar.inputs.problems import refuse
from instar.model.engine import Engine


def foreseen_years(plan: Plan, engine: Engine, last: int) -> Positions:
    """The positions after `last` whose recruitment is estimated, and is seen by the settlement in the engine's fit."""
    model, grid = plan.model, plan.model.grid
    seen: set[float] = set()
    for name, dataset in model.datasets.items():
        if dataset.type == "settlement":
            # The later rows of an extended model only stand in for those that a study will collect.
            is_real = (dataset.years <= grid.years[last]) | (grid.extension is None)
            seen |= set(
                dataset.years[is_real & (engine.data[name].weight > 0)] + model.document["data"][name]["lag"]
            )
    estimated = {each.year for each in model.parameters.each if each.path[0] == "recruitment"}
    years = np.isin(grid.years, list(seen & estimated)) & (grid.years > grid.years[last])
    positions = tuple(np.flatnonzero(years).tolist())
    if positions and plan.relation is not None and plan.relation.lag < positions[-1] - last:
        found = f"settlement has already told of the recruits of {grid.years[positions[-1]]}"
        raise refuse(
            str(plan.key / "stock_recruit" / "lag"), f"{found}, so it must be {positions[-1] - last} or more"
        )
    return positions
