"""Size limits that advice changes, in the operating model and in the assessment alike."""

from dataclasses import dataclass

import numpy as np

from instar.model.arrays import Array
from instar.model.grid import CATEGORY, Grid
from instar.model.quantities import expressions as ex
from instar.model.quantities.nodes import call
from instar.simulation.closed_loop.knowledge import Limit


def _share_above(limit: Limit, grid: Grid) -> np.ndarray:
    """On axes (category, size), with NaN for the categories that the limit does not name."""
    if grid.by_age:
        raise ValueError("a rule cannot change size limits in a model whose classes are ages")
    sizes = np.full(len(grid.categories), np.nan)
    for label, size in limit if isinstance(limit, tuple) else [("all", limit)]:
        if (found := grid.find(CATEGORY, label)) is None:
            raise ValueError(grid.unknown(CATEGORY, label))
        sizes[found] = size
    return np.clip((grid.edges[1:] - sizes[:, None]) / np.diff(grid.edges), 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Retention:
    """A fleet's retention, and whether its model file gives it a retention curve and size limits."""

    fleet: str
    has_curve: bool
    has_limits: bool

    def changed(
        self, retention: Array, minimum: Limit | None, maximum: Limit | None, where: np.ndarray, grid: Grid
    ) -> Array:
        """The file's retention with new limits in the cells `where`. A class that they cut is legal in part."""
        if grid.by_age:
            raise ValueError("size limits cannot be changed where the classes are ages")
        if self.has_curve and self.has_limits:
            raise ValueError(
                f"fleet '{self.fleet}' has both a retention curve and size limits, so its limits cannot be changed"
            )
        legal = np.ones((1, 1, 1, 1, 1)) if self.has_curve else retention
        if not isinstance(legal, np.ndarray):
            raise ValueError(
                f"the size limits of fleet '{self.fleet}' are estimated, so they cannot be changed"
            )
        legal = np.broadcast_to(legal, (*legal.shape[:3], *grid.shape[3:]))
        large_enough = np.maximum.accumulate(legal, -1)
        small_enough = np.maximum.accumulate(legal[..., ::-1], -1)[..., ::-1]
        if minimum is not None:
            large_enough = np.where(np.isnan(share := _share_above(minimum, grid)), large_enough, share)
        if maximum is not None:
            small_enough = np.where(np.isnan(share := _share_above(maximum, grid)), small_enough, 1 - share)
        within = np.maximum(large_enough + small_enough - 1, 0.0)
        if not within.any():
            sizes = f"{grid.edges[0]:g} to {grid.edges[-1]:g}"
            raise ValueError(f"the size limits leave no animal legal; the model's sizes are {sizes}")
        legal = np.where(where, within, legal)
        return call(ex.times, base=retention, change=legal) if self.has_curve else legal


def retention_of(name: str, fleet: dict[str, object]) -> Retention:
    return Retention(name, "retention" in fleet, "minimum_size" in fleet or "maximum_size" in fleet)
