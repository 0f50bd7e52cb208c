"""From a user's table of lengths (long, wide or single measurements) to counts by class."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from instar.data_poor.common import LENGTH_UNITS, NUMBER_UNITS, find_column, listed, unit_of
from instar.data_poor.least_squares import Array
from instar.inputs.limits import MAX_CLASSES
from instar.inputs.odd_values import check_codes
from instar.inputs.problems import Problems, refuse
from instar.inputs.size_classes import SizeClass, cell_classes, check_headers, header_classes
from instar.inputs.tables import Table, report_duplicates

_MEASURES = ("length", "size", "width")
_LENGTHS = (
    *_MEASURES,
    *(f"{part}_length" for part in ("standard", "total", "fork", "carapace", "shell")),
    *(f"{part}_width" for part in ("carapace", "tail")),
)
_COUNTS = ("count", "counts", "number", "numbers", "frequency", "freq", "n", "catch")
_MOST_SAMPLES = 366
_DIGITS = 9  # Edges are compared after rounding, so that 0.1 + 0.2 meets 0.3.


@dataclass(frozen=True)
class Lengths:
    """A length distribution.

    Attributes:
        edges: Of the classes; the last is infinite for a plus group. Empty for unbinned measurements.
        counts: [sample, class]. There is one sample unless they are kept apart by date.
        times: Of each sample, as a fraction of the year.
        places: Where each class first appears in the table.
        measurements: Single lengths, if that is what the table has.
        largest_place: Where the largest length is in the table.
        animals: How many were measured, or None if the counts are raised or are proportions.
    """

    name: str
    edges: Array
    counts: Array
    times: Array
    places: list[str]
    measurements: Array | None
    largest_place: str
    animals: int | None
    unit: str
    count_unit: str

    def with_plus_group(self, first: int) -> "Lengths":
        """Every class from the `first` (a position) upwards as one."""
        counts = np.column_stack([self.counts[:, :first], self.counts[:, first:].sum(axis=1)])
        return replace(
            self,
            edges=np.append(self.edges[: first + 1], np.inf),
            counts=counts,
            places=self.places[: first + 1],
        )


def read_lengths(
    table: Table,
    problems: Problems,
    *,
    class_width: float | None,
    labels: str | None,
    where: Mapping[str, str],
    by_date: bool,
) -> Lengths:
    """Read any of the three forms, and raise every mistake at once."""
    for column, value in where.items():
        if not (rows := table.matches(column, [value])).any():
            present = ", ".join(list(dict.fromkeys(table.texts(column)))[:15])
            raise refuse("--where", f"no row has '{value}' in the column '{column}', which has: {present}.")
        table = table.select(rows)
    if not len(table):
        raise refuse(table.name, "it has headers but no rows.")

    def find(*ends: str) -> str | None:
        names = [*ends, *(f"{measure}_{end}" for measure in _MEASURES for end in ends)]
        return find_column(
            table,
            names + [f"{end}_{measure}" for measure in _MEASURES for end in ends],
            problems,
            LENGTH_UNITS,
        )

    lower, upper, middle = find("lower"), find("upper"), find("mid", "midpoint")
    plain = find_column(table, _LENGTHS, problems, LENGTH_UNITS)
    count = find_column(table, _COUNTS, problems, NUMBER_UNITS)
    size = lower or middle or plain
    labelled = cell_classes(table, size, problems) if size and not upper else None
    if size is None and len(wide := header_classes(table)) > 1:
        check_headers(table, wide, "remove the column", problems)
        labelled = list(wide.values()) * len(table)
        table, size, count = table.melted(wide.keys(), "size class", "size count"), "size_class", "size_count"
        if labels is None and any(each.is_figure for each in labelled):
            problems.note(table.name, "the headers are taken as lower edges. If not, give --labels midpoint.")
    elif size is None:
        raise refuse(
            table.name,
            "no column of lengths was found. Expected 'length_lower' and 'count', or 'length' with one row "
            f"an animal, or a column for each class. Its columns are: {', '.join(table.columns[:15])}.",
        )
    elif labelled and not count:
        raise refuse(
            table.name, f"its column '{table.header(size)}' holds classes, but no column is named 'count'."
        )
    elif labelled and not any(each.is_figure for each in labelled):
        labels = "lower"
    elif size == plain and count and labels is None:
        message = "these could be lower edges or midpoints. Give --labels lower or --labels midpoint."
        problems.add(f"{table.name}, column '{table.header(size)}'", message)
    elif size != plain:
        labels, count = "lower" if lower else "midpoint", count or "count"

    unit = unit_of(size, LENGTH_UNITS) or next((each.unit for each in labelled or () if each.unit), "")
    stated_tops = None
    if labelled:
        problems.raise_if_any()
        table, labelled = _without_minus_group(table, size, labelled, problems)
        stated_tops = _upper_edges(labelled)
        table = table.with_columns({size: _starts(labelled, labels == "midpoint")})
    sizes = table.numbers(size, problems, minimum=0, positive=count is None)
    counts = table.numbers(count, problems, minimum=0) if count else np.ones(len(table))
    times, dated = _times(table, problems) if by_date else (np.zeros(len(table)), None)
    tops = table.numbers(upper, problems, positive=True, missing_ok=True) if lower and upper else stated_tops
    others = [name for name in table.columns if name not in (lower, upper, middle, size, count)]
    _refuse_look_alikes(table, others, sizes, count, problems)
    if count:
        report_duplicates(table, [sizes.tolist(), *map(table.texts, others)], "length class", problems)
    _note_pooling(table, [name for name in others if name != dated], sizes, count is not None, problems)
    problems.raise_if_any()
    check_codes(table, size, sizes, problems)
    if count:
        check_codes(table, count, counts, problems)
    if not counts.any():
        raise refuse(table.name, "every count is zero.")

    if count is None:
        edges, classes = _bin(table, size, sizes, class_width)
    else:
        edges, classes = _classes(table, size, sizes, tops, labels == "midpoint", class_width, problems)
        if any(each.upper == np.inf for each in labelled or ()):
            edges[-1] = np.inf
    moments, samples = np.unique(times, return_inverse=True)
    if len(moments) > _MOST_SAMPLES * 2:
        raise refuse(
            table.name, f"it has {len(moments)} different times of year. Group them by day or month."
        )
    binned = np.zeros((len(moments), max(len(edges) - 1, 0)))
    places = [table.name] * binned.shape[1]
    if edges.size:
        np.add.at(binned, (samples, classes), counts)
        for index, row in zip(*np.unique(classes, return_index=True), strict=True):
            places[index] = table.place(row, size)
    counted = (
        not (count or "").startswith("catch") and not unit_of(count, NUMBER_UNITS) and not (counts % 1).any()
    )
    return Lengths(
        name=table.name,
        edges=edges,
        counts=binned,
        times=moments,
        places=places,
        measurements=None if count else sizes,
        largest_place=table.place(int(sizes.argmax()), size),
        animals=int(counts.sum()) if counted and counts.sum() < 1e12 else None,
        unit=unit,
        count_unit=unit_of(count, NUMBER_UNITS),
    )


def _without_minus_group(
    table: Table, size: str, classes: list[SizeClass], problems: Problems
) -> tuple[Table, list[SizeClass]]:
    """Every method needs to know where a class starts, and none uses the smallest animals."""
    known = np.array([each.lower > -np.inf for each in classes])
    if not known.any():
        raise refuse(table.name, "none of its classes has a lower edge.")
    if not known.all():
        problems.note(table.place(known.argmin(), size), "this class has no lower edge, so it is left out.")
    return table.select(known), [each for each in classes if each.lower > -np.inf]


def _upper_edges(classes: list[SizeClass]) -> Array | None:
    """Each row's upper edge, NaN for a plus group; None unless the labels give them all."""
    if any(each.is_figure for each in classes):
        return None
    return np.array([each.upper if each.upper < np.inf else np.nan for each in classes])


def _starts(classes: list[SizeClass], midpoints: bool) -> Array:
    """Each row's figure. Among midpoints, a plus group that gives its lower edge takes the next midpoint."""
    starts = np.array([each.lower for each in classes])
    figures = np.unique([each.lower for each in classes if each.is_figure])
    if midpoints and len(figures) > 1:
        width = np.diff(figures).min()
        starts[np.isclose(starts, figures[-1] + width / 2)] = figures[-1] + width
    return starts


def _times(table: Table, problems: Problems) -> tuple[Array, str]:
    if table.has("date"):
        return np.round(table.dates("date", problems) % 1, _DIGITS), "date"
    if table.has("month"):
        return (table.numbers("month", problems, minimum=1, maximum=12, whole=True) - 0.5) / 12, "month"
    raise refuse(
        table.name, "seasonal growth needs a column 'date' or 'month' to say when each sample was taken."
    )


def _refuse_look_alikes(
    table: Table, others: list[str], sizes: Array, count: str | None, problems: Problems
) -> None:
    """Catch what would be misread without a trace: totals, and unnamed counts."""
    for name in others:
        totals = table.matches(name, ["total", "totals", "grand total", "sum"])
        for row in np.flatnonzero(totals)[:1]:
            problems.add(table.place(row, name), "a row of totals would count every animal twice. Remove it.")
    steps = np.diff(sizes)
    if count is None and others and len(steps) > 3 and steps[0] > 0 and np.allclose(steps, steps[0]):
        problems.add(
            table.name, "its lengths rise in equal steps, like classes, but no column is named 'count'."
        )


def _note_pooling(table: Table, others: list[str], sizes: Array, counted: bool, problems: Problems) -> None:
    varying = [f"'{table.header(name)}'" for name in others if len(set(table.texts(name))) > 1]
    if varying and (not counted or len(np.unique(sizes)) < len(sizes)):
        problems.note(
            table.name, f"rows are pooled over {', '.join(varying[:10])}. Use --where to pick some."
        )
    if others and not counted:
        problems.note(table.name, "it has no column 'count', so each row is taken as one animal.")


def _bin(table: Table, column: str, sizes: Array, width: float | None) -> tuple[Array, NDArray[np.intp]]:
    if width is None:
        return np.zeros(0), np.zeros(0, dtype=np.intp)
    steps = np.floor(np.round(sizes / width, _DIGITS))
    if not np.ptp(steps) < MAX_CLASSES:
        raise refuse(
            table.place(int(sizes.argmax()), column),
            f"found {sizes.max():g}, which makes more than {MAX_CLASSES} classes of width {width:g}.",
        )
    classes = (steps - steps.min()).astype(np.intp)
    return np.round(width * (steps.min() + np.arange(classes.max() + 2)), _DIGITS), classes


def _classes(
    table: Table,
    column: str,
    sizes: Array,
    tops: Array | None,
    midpoints: bool,
    width: float | None,
    problems: Problems,
) -> tuple[Array, NDArray[np.intp]]:
    """The edges of the listed classes and of any empty ones between them, and the class of each row."""
    distinct = np.unique(sizes)
    if not 1 < len(distinct) <= MAX_CLASSES:
        raise refuse(table.name, f"found {len(distinct)} length classes, but expected 2 to {MAX_CLASSES}.")
    if tops is None:
        width = width or float(np.diff(distinct).min())
        steps = (sizes - distinct[0]) / width
        reason = f"which is out of step with classes {width:g} wide. Give 'length_lower' and 'length_upper'."
        table.report(np.abs(steps - np.round(steps)) > 1e-6, column, reason, problems)
        sizes = sizes - midpoints * width / 2
        table.report(sizes < 0, column, "whose class would start below zero.", problems)
        tops = sizes + width
    elif width is not None and not np.isclose(tops - sizes, width)[np.isfinite(tops)].all():
        problems.add("--class-width", "the table gives the edges of its classes, so this cannot apply.")
    sizes, tops = sizes.round(_DIGITS), np.where(np.isnan(tops), np.inf, tops).round(_DIGITS)
    edges = np.unique(np.concatenate([sizes, tops]))
    classes = np.searchsorted(edges, sizes)
    table.report(tops <= sizes, column, "which is not below its upper edge.", problems)
    overlaps = tops > np.append(edges, np.inf)[classes + 1]
    table.report(overlaps, column, "but this class overlaps another. Only the last may be open.", problems)
    problems.raise_if_any()
    empty = np.setdiff1d(np.arange(len(edges) - 1), classes)
    if len(empty) == len(distinct) - 1:
        first = int(sizes.argmin())
        message = f"this class ends at {tops[first]:g}, but the next starts at {edges[2]:g}, and so on."
        raise refuse(table.place(first, column), f"{message} Each upper edge must be the next lower edge.")
    if empty.size:
        problems.note(
            table.name, f"no class is listed from {listed(edges[empty])}, so those are taken as empty."
        )
    return edges, classes
