"""Warnings on compositions that can be read but make no sense."""

from typing import Any

import numpy as np

from instar.inputs.warning_names import WarningName
from instar.model.history import History
from instar.model.observations.binning import crowded
from instar.model.sources import Rows

_LIKELY_BEYOND = 0.2
"""What the model must predict beyond an end class, as a share of what it predicts in it."""
_LARGEST_SAMPLE = 50_000
_ONE_ANIMAL, _MOST_SPARSE = 1 - 1e-9, 0.2


def watch_ends(rows: Rows, values: np.ndarray, bins: np.ndarray, edges: np.ndarray) -> None:
    """An end class that is full, with nothing beyond it, is usually a plus or minus group that does not say so.

    A size limit gives the same picture, so the warning waits for the model's prediction.
    """
    count, occupied = len(edges) - 1, bins[values > 0]
    if not occupied.size:
        return
    full, first, last = crowded(values, bins, count), occupied.min(), occupied.max()
    ends = [(first, slice(0, first), "below")] if first > 0 and full[first] else []
    ends += [(last, slice(last + 1, count), "above")] if last < count - 1 and full[last] else []

    def check(term: Any, history: History) -> None:
        predicted = term.predicted(history).reshape(-1, count).sum(0)
        for end, beyond, side in ends:
            if predicted[beyond].sum() <= _LIKELY_BEYOND * predicted[end]:
                continue
            edge, label = (
                (edges[end], f"<{edges[end + 1]:g}")
                if side == "below"
                else (edges[end + 1], f"{edges[end]:g}+")
            )
            message = (
                f"{values[bins == end].sum() / values.sum():.0%} of the animals are in the class {edges[end]:g}-"
                f"{edges[end + 1]:g} and none {side} {edge:g}, where the model expects some. If that class holds them, "
                f"label it '{label}'. If they were not measured, give {rows.key.dotted} a size_range and tails = 'drop'."
            )
            rows.problems.warn(WarningName.OPEN_END, rows.table.name, message)

    if ends:
        rows.after_a_run.append(check)


def check_sparse_bins(animals: np.ndarray, fitted: np.ndarray, likelihood: str, rows: Rows) -> None:
    """For a likelihood that nearly empty bins mislead. Those that no sample ever fills do no harm."""
    counted = fitted & (animals >= _ONE_ANIMAL).any(0)
    sparse = counted & (animals < _ONE_ANIMAL)
    if sparse.sum() > _MOST_SPARSE * counted.sum():
        message = (
            f"{sparse.sum() / counted.sum():.0%} of the bins hold less than one animal of the sample size. "
            f"The likelihood '{likelihood}' is biased then, and intervals can miss the truth half the time. "
            "Use 'multinomial' or 'dirichlet_multinomial', or join the end bins with tail_compression = 0.05."
        )
        rows.problems.warn(WarningName.SPARSE_BINS, str(rows.key / "likelihood"), message)


def check_units_by_year(rows: Rows, values: np.ndarray, outside: np.ndarray) -> None:
    """A year whose animals are all outside the bins was measured in another unit."""
    if not outside.any() or not rows.table.has("year"):
        return
    years = np.array(rows.table.texts("year"), dtype=object)
    for year in dict.fromkeys(years[outside]):
        own = (years == year) & (values > 0)
        if outside[own].all():
            message = f"all the animals of {year} lie outside the bins. Are their sizes in the model's units?"
            rows.problems.warn(WarningName.MIXED_UNITS, rows.table.place(own.argmax()), message)
            return


def check_totals(rows: Rows, totals: np.ndarray, first: np.ndarray, fractional: bool) -> None:
    """Totals that are about to serve as sample sizes, with nothing to scale them."""
    shares = (abs(totals - 1) < 0.02) & fractional
    if shares.any() and totals.max() > 10:
        row, found = (
            first[shares.argmax()],
            "this sample is in proportions and others are counts, so it counts as 1 animal",
        )
    elif fractional and len(totals) > 1 and (abs(totals - 100) < 1).all():
        row, found = first[0], "the values look like percentages, so each sample counts as 100 animals"
    elif totals.max() > _LARGEST_SAMPLE:
        row, found = (
            first[totals.argmax()],
            f"this sample counts as {totals.max():,.0f} animals, which swamps other data",
        )
    else:
        return
    message = f"{found}. Give {rows.key.dotted} a 'sample_size' column or setting."
    rows.problems.warn(WarningName.SAMPLE_SIZE, rows.table.place(row), message)
