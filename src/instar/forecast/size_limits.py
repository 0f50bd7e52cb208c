"""Size limits that advice changes, in a stock and in its assessment alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.grid import AREA, CATEGORY, YEAR, Grid, on_axis
from instar.model.quantities.nodes import call, is_constant
from instar.model.rates import Fleet
from instar.model.sections.fleets import midpoint_above, share_above

Limit = float | tuple[tuple[str, float], ...]
"""One size, or a size for each of some labels of categories."""


@dataclass(frozen=True, eq=False)
class NewLimits:
    """The size limits of some areas from a year on. None leaves a limit as it was."""

    year: int
    areas: np.ndarray
    minimum: Limit | None
    maximum: Limit | None


def _sizes(limit: Limit | None, grid: Grid) -> np.ndarray:
    """By category, with NaN for those that the limit does not name."""
    if grid.by_age:
        raise ValueError("size limits cannot be changed where the classes are ages")
    sizes = np.full(len(grid.categories), np.nan)
    for label, size in limit if isinstance(limit, tuple) else [] if limit is None else [("all", limit)]:
        if (found := grid.find(CATEGORY, label)) is None:
            raise ValueError(grid.unknown(CATEGORY, label))
        sizes[found] = size
    return on_axis(CATEGORY, sizes)


def _replaced(old: Array, new: Array, where: Array) -> Array:
    return xp.where(where > 0, new, old)


def _retention(wanted: Array, large_enough: Array, too_large: Array) -> Array:
    return wanted * xp.maximum(large_enough - too_large, 0.0)


def with_limits(fleet: Fleet, changes: Sequence[NewLimits], grid: Grid, *, by_year: bool = False) -> Fleet:
    """The fleet after each change in turn. Its arrays may be nodes. Raises ValueError for senseless limits.

    The changes apply at once, or with `by_year` each from its own year of the grid.
    """
    limits, one = fleet.limits, np.ones((1, 1, 1, 1, 1))
    assert limits is not None
    above = midpoint_above if limits.by_midpoint else share_above
    edges = grid.class_limits
    shares = [one if limits.large_enough is None else limits.large_enough]
    shares += [0 * one if limits.too_large is None else limits.too_large]
    changed: Array = False
    for change in changes:
        where = on_axis(AREA, change.areas) & (on_axis(YEAR, grid.years >= change.year) if by_year else True)
        for side, limit in enumerate((change.minimum, change.maximum)):
            sizes = _sizes(limit, grid)
            named, new = where & ~np.isnan(sizes), above(np.nan_to_num(sizes), *edges)
            shares[side], changed = (
                call(_replaced, old=shares[side], new=new, where=named * 1.0),
                changed | named,
            )
    if is_constant(shares) and not ((shares[0] > shares[1]) & changed).any():
        span = f"{grid.size_span[0]:g} to {grid.size_span[1]:g}"
        raise ValueError(f"the size limits leave no animal legal; the model's sizes are {span}")
    wanted = one if limits.wanted is None else limits.wanted
    retention = call(_retention, wanted=wanted, large_enough=shares[0], too_large=shares[1])
    return replace(fleet, retention=call(_replaced, old=fleet.retention, new=retention, where=changed * 1.0))
