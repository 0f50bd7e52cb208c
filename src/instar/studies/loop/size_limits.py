"""Size limits that advice changes, in the operating model and in the assessment alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from instar.inputs.problems import InputError
from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.grid import CATEGORY, YEAR, Grid
from instar.model.model import Model
from instar.model.quantities import expressions as ex
from instar.model.quantities.nodes import call
from instar.studies.loop.knowledge import Limit

Change = tuple[np.ndarray, Limit | None, Limit | None]
"""Where a minimum and a maximum size apply, and those."""
_ROUNDING = 1e-9


def _share_above(limit: Limit, grid: Grid) -> np.ndarray:
    """On axes (category, size), with NaN for the categories that the limit does not name."""
    if grid.by_age:
        raise ValueError("size limits cannot be changed where the classes are ages")
    sizes = np.full(len(grid.categories), np.nan)
    for label, size in limit if isinstance(limit, tuple) else [("all", limit)]:
        if (found := grid.find(CATEGORY, label)) is None:
            raise ValueError(grid.unknown(CATEGORY, label))
        sizes[found] = size
    return np.clip((grid.edges[1:] - sizes[:, None]) / np.diff(grid.edges), 0.0, 1.0)


def _within(legal: np.ndarray, minimum: Limit | None, maximum: Limit | None, grid: Grid) -> np.ndarray:
    """The legal share under new limits, with the old ones where there are none."""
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
    return within


@dataclass(frozen=True, eq=False)
class Retention:
    """What must be known of a fleet to change its size limits.

    Attributes:
        has_curve: Whether its model file has a `retention`, which multiplies the legal share.
        legal: If so, that share under the file's limits, on the five axes; None if it is not fixed.
    """

    fleet: str
    has_curve: bool
    legal: np.ndarray | None

    def in_year(self, position: int) -> "Retention":
        return replace(self, legal=xp.along(self.legal, YEAR, (position,)))

    def changed(self, retention: Array, changes: Sequence[Change], grid: Grid) -> Array:
        """The file's retention after each change in turn. A class that a limit cuts is legal in part."""
        if not isinstance(legal := self.legal if self.has_curve else retention, np.ndarray):
            raise ValueError(
                f"the size limits of fleet '{self.fleet}' are not fixed, so they cannot be changed"
            )
        for where, minimum, maximum in changes:
            legal = np.where(where, _within(legal, minimum, maximum, grid), legal)
        if not self.has_curve:
            return legal
        # The engine holds only the product of curve and legal share, so the curve is lost where that share is 0.
        if ((legal > _ROUNDING) & (self.legal == 0)).any():
            raise ValueError(
                f"fleet '{self.fleet}' has both a retention curve and size limits, so its limits can only be "
                "made stricter than those of its model file"
            )
        return call(ex.times, base=retention, change=xp.ratio(legal, self.legal))


def retention_of(name: str, model: Model) -> Retention:
    fleet, legal = model.document["fleets"][name], np.ones((1, 1, 1, 1, 1))
    if "retention" in fleet and {"minimum_size", "maximum_size"} & fleet.keys():
        try:
            legal = model.changed({f"fleets.{name}.retention": 1.0}).engine.rates.fleets[name].retention
        except InputError:  # Something else in the file depends on the curve.
            return Retention(name, True, None)
    return Retention(name, "retention" in fleet, legal if isinstance(legal, np.ndarray) else None)
