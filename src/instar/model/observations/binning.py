"""The bins in which a table's size classes are compared with a model's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from instar.inputs.limits import MAX_CLASSES
from instar.inputs.problems import refuse
from instar.inputs.size_classes import SizeClass
from instar.inputs.warning_names import WarningName
from instar.model.sources import Rows

NEARLY = 1e-9
_JUST_BELOW = 1e-3
_CROWDED_SHARE = 0.02
_CROWDED_COUNT = 20


def bin_of(sizes: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The bin of each size: -1 below the first, and one past the last above it."""
    return np.searchsorted(edges, np.nan_to_num(sizes) + NEARLY, side="right") - 1


def size_within(each: SizeClass) -> float:
    """A size that places a class in its bin."""
    return each.upper - _JUST_BELOW if each.lower == -np.inf else each.lower


@dataclass(frozen=True)
class Binning:
    """Edges, and whether the end bins hold all smaller and all larger animals whatever `tails` says."""

    edges: np.ndarray
    open_below: bool = False
    open_above: bool = False


def _nests(each: SizeClass, edges: np.ndarray) -> bool:
    inner = edges[1:-1]
    crossed = inner[(inner > each.lower + NEARLY) & (inner < each.upper - NEARLY)]
    if not crossed.size:
        return True
    # Whole sizes 41-44 lie within a bin from 40.5 to 44.5, though the next class starts at 45.
    width = crossed[0] - edges[edges < crossed[0]][-1]
    return crossed[0] >= each.largest - NEARLY and each.upper - each.lower <= width + NEARLY


def binning_for(classes: Sequence[SizeClass], edges: np.ndarray, stated: bool, rows: Rows) -> Binning:
    """The finest bins that the data can fill: `edges` where every class lies within one, or else the data's own.

    `stated` says that the edges are the user's own `bins`, with which the classes must then agree.
    """
    below = max((each.upper for each in classes if each.lower == -np.inf), default=-np.inf)
    above = min((each.lower for each in classes if each.upper == np.inf), default=np.inf)
    ranges = sorted({each for each in classes if each.is_range}, key=lambda each: each.lower)
    # A wide end class that reaches the end of the bins, such as 0-68 or 96-200, is an open one.
    if len(ranges) > 2 and ranges[0].lower <= edges[0] and not _nests(ranges[0], edges):
        below = ranges.pop(0).upper if all(_nests(each, edges) for each in ranges[1:-1]) else below
    if len(ranges) > 2 and ranges[-1].upper >= edges[-1] and not _nests(ranges[-1], edges):
        above = ranges.pop().lower if all(_nests(each, edges) for each in ranges[:-1]) else above
    if crossing := [each for each in ranges if not _nests(each, edges)]:
        if stated or any(each.is_figure for each in classes):
            found = f"the class {crossing[0].lower:g}-{crossing[0].upper:g} of {rows.table.name} lies across two bins"
            advice = "Remove 'bins', or make them agree" if stated else "Give every class both its edges"
            rows.object(WarningName.MISMATCHED_CLASSES, str(rows.key), f"{found}. {advice}.")
        else:
            own = np.unique([[each.lower, each.upper] for each in ranges])
            # Beyond the data's classes there were no animals, as there are none in a bin that has no column.
            edges = np.concatenate([edges[edges < own[0] - NEARLY], own, edges[edges > own[-1] + NEARLY]])
    if len(edges) > 2 * MAX_CLASSES:
        raise refuse(rows.table.name, f"it has more than the limit of {MAX_CLASSES} size classes.")
    count = len(edges) - 1
    first = int(np.clip(bin_of(np.array(below - _JUST_BELOW), edges), 0, count - 1))
    last = int(np.clip(bin_of(np.array(above), edges), first, count - 1))
    return Binning(edges[first : last + 2], first > 0, last < count - 1)


def within_plus_group(edges: np.ndarray, model_edges: np.ndarray) -> np.ndarray:
    """The edges with those inside the model's last class removed, since it cannot tell those sizes apart."""
    return np.append(edges[edges <= max(model_edges[-2] + NEARLY, edges[0])], max(model_edges[-1], edges[1]))


def check_spacing(figures: np.ndarray, edges: np.ndarray, rows: Rows) -> None:
    """Classes given by one figure each must fit into the bins, or some bins get more classes than others."""
    figures = np.unique(figures[(figures >= edges[0]) & (figures <= edges[-1])])
    gaps = np.diff(figures)
    if len(figures) < 4 or gaps.min() < 1e-6:
        return
    step = gaps.min()
    if not np.allclose(gaps / step, np.round(gaps / step), atol=1e-3) or np.median(gaps) > 1.001 * step:
        return
    first, last = bin_of(figures[[0, -1]], edges).tolist()
    # The end bins take in all that lies beyond them, so their widths say nothing.
    spanned = np.arange(max(first, 1), min(last + 1, len(edges) - 2))
    if not spanned.size:
        return
    per_bin = np.diff(edges)[spanned] / step
    found = f"the sizes of {rows.table.name} are {step:g} apart from {figures[0]:g}"
    count = round((figures[-1] - figures[0]) / step) + 1
    advice = (
        f"Give the data's own bins: if the sizes are lower edges, "
        f"bins = {{ first = {figures[0]:g}, width = {step:g}, count = {count} }}."
    )
    uneven = per_bin[abs(per_bin - np.maximum(np.round(per_bin), 1)) > 0.02]
    offset = (figures[0] - edges[spanned[0]] + NEARLY) % step
    if uneven.size and uneven.min() < 6:
        message = f"{found}, which does not fit bins {uneven[0] * step:g} wide. {advice}"
        complain = rows.object if uneven.min() < 2.2 else rows.problems.warn
        complain(WarningName.MISMATCHED_CLASSES, str(rows.key), message)
    elif not uneven.size and offset > 0.51 and abs(offset - step / 2) > 0.51:
        message = f"{found}, so they are neither the lower edges of the bins nor their midpoints. {advice}"
        rows.problems.warn(WarningName.MISMATCHED_CLASSES, str(rows.key), message)


def crowded(values: np.ndarray, bins: np.ndarray, count: int) -> np.ndarray:
    """Which bins hold so many animals, over all samples, that the next bin cannot be empty by chance."""
    totals = np.bincount(bins, values, count)
    enough = np.bincount(bins, values > 0, count) > 1 if (values % 1).any() else totals >= _CROWDED_COUNT
    return enough & (totals >= _CROWDED_SHARE * totals.sum())


def check_gaps(values: np.ndarray, bins: np.ndarray, edges: np.ndarray, wide: bool, rows: Rows) -> None:
    """A bin with no column or row, beside full ones, was lost or is part of a wider class."""
    listed, full = np.unique(bins), crowded(values, bins, len(edges) - 1)
    full_sides = full[listed[:-1]] * 1 + full[listed[1:]]
    for gap in np.flatnonzero((np.diff(listed) > 1) & (full_sides >= (1 if wide else 2))):
        message = (
            f"it has nothing for sizes {edges[listed[gap] + 1]:g} to {edges[listed[gap + 1]]:g}, which would count "
            "as no animals, though there are many beside them. Add those sizes, or give the data's own 'bins'."
        )
        complain = rows.object if wide and full_sides[gap] == 2 else rows.problems.warn
        complain(WarningName.MISSING_CLASS, rows.table.name, message)
        return
