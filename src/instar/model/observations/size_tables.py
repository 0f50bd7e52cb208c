"""From a table of sizes in any layout to one row for each sample, group and class."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from instar.inputs import cells
from instar.inputs.problems import refuse
from instar.inputs.size_classes import SizeClass, cell_classes, check_headers, header_classes
from instar.inputs.warning_names import WarningName
from instar.model import sense
from instar.model.observations.binning import size_within
from instar.model.sources import Rows

_FEWEST_CLASS_COLUMNS = 4
_MEASURED = ("carapace_length", "carapace_width", "shell_length", "tail_width", "total_length", "cl", "cw")


@dataclass(frozen=True)
class SizeColumns:
    """Where the sizes and the counts are, once the table is long.

    Attributes:
        value: None if each row is one animal.
        classes: Those that labels gave; empty if the sizes were plain figures in a column.
        wide: Whether the counts were spread over columns, where a cell can be empty.
    """

    size: str
    value: str | None
    classes: list[SizeClass]
    wide: bool


def _in_years(classes: list[SizeClass]) -> list[SizeClass]:
    """Age a is the bin from a − ½ to a + ½. Among single ages, a range such as 3-4 includes both."""
    if all(each.is_figure for each in classes):
        return classes
    has_single_ages = any(each.is_figure for each in classes)
    ends = [each.largest + 1 if has_single_ages and each.lower > -np.inf else each.upper for each in classes]
    return [
        SizeClass(each.lower - 0.5, end - 0.5, end - 0.5) for each, end in zip(classes, ends, strict=True)
    ]


def make_long(
    rows: Rows,
    size_names: tuple[str, ...],
    value_names: tuple[str, ...],
    layout: str | None,
    has_samples: bool,
) -> SizeColumns:
    value: str | None
    of_ages = "age" in size_names
    others = (
        () if of_ages else (*_MEASURED, *(f"{name}_{end}" for name in size_names for end in ("class", "bin")))
    )
    size = rows.choose(*size_names, otherwise=others, unit=rows.units.size)
    in_headers = header_classes(rows.table)
    years = [column for column in rows.table.columns if 1800 <= cells.year(rows.table.header(column)) < 2300]
    if layout is None and rows.has(size) and years and not (has_samples or rows.has("year")):
        rows.melt({column: rows.table.header(column) for column in years}, "year", "value")
        value, wide = "value", True
    elif layout == "wide" or (layout is None and not rows.has(size) and len(in_headers) > 1):
        if not in_headers:
            raise refuse(rows.table.name, "none of its headers is a size class, such as 30 or 30-32.")
        if not rows.table.saved:
            check_headers(
                rows.table, in_headers, f"add it to the list 'ignore' of {rows.key.dotted}", rows.problems
            )
        classes = (
            dict(zip(in_headers, _in_years([*in_headers.values()]), strict=True)) if of_ages else in_headers
        )
        rows.melt(
            {column: max(size_within(each), 0) for column, each in classes.items()}, size_names[0], "value"
        )
        return SizeColumns(size_names[0], "value", list(classes.values()), True)
    else:
        if layout is None and len(in_headers) >= _FEWEST_CLASS_COLUMNS and not years:
            message = f"it has both a column '{rows.table.header(size)}' and a column for each class"
            advice = f"Add ignore = ['{rows.table.header(size)}'], or layout = 'long', to {rows.key.dotted}."
            rows.object(WarningName.AMBIGUOUS_COLUMN, rows.table.name, f"{message}. {advice}")
        value, wide = _counts(rows, value_names, layout), False
    labelled = cell_classes(rows.table, size, rows.problems) or _both_edges(rows, size, size_names)
    labelled = _in_years(labelled) if of_ages else labelled
    if labelled:
        # A label that was not understood has been reported.
        sizes = np.nan_to_num([size_within(each) for each in labelled]).clip(0)
        rows.placed &= [each.lower == each.lower for each in labelled]
        rows.table = rows.table.with_columns({size: sizes})
    return SizeColumns(size, value, [each for each in set(labelled) if each.lower == each.lower], wide)


def _both_edges(rows: Rows, size: str, names: tuple[str, ...]) -> list[SizeClass]:
    """The classes of a table with a column for each edge, such as length_lower and length_upper."""
    if rows.has(size):
        return []
    lower, upper = (
        rows.choose(
            f"{size}_{end}", otherwise=(end, *(f"{name}_{end}" for name in names)), unit=rows.units.size
        )
        for end in ("lower", "upper")
    )
    if not (rows.has(lower) and rows.has(upper)):
        return []
    edges = rows.numbers(lower, minimum=0), rows.numbers(upper, positive=True, missing_ok=True)
    labels = [
        f"{low:f}+" if np.isnan(high) else f"{low:f}-{high:f}" for low, high in zip(*edges, strict=True)
    ]
    rows.table = rows.table.with_columns({size: labels})
    return cell_classes(rows.table, size, rows.problems) or []


def _counts(rows: Rows, names: tuple[str, ...], layout: str | None) -> str | None:
    if layout != "measurements":
        return rows.choose(*names, otherwise=("counts", "numbers", "freq"))
    counts = [name for name in (*names, "n", "freq") if name not in ("value", "number")]
    sense.check_unused(rows, counts, "since layout = 'measurements' takes each row as one animal")
    return None


def settle_missing(
    rows: Rows, value: str, sample_columns: tuple[str, ...], as_zero: bool, in_use: Callable[[], np.ndarray]
) -> None:
    """Remove the cells of a wide table that have no count, refusing those that would count as no animals.

    `in_use` says which cells are of sizes that are fitted.
    """
    missing = rows.table.missing(value)
    if not missing.any():
        return
    if missing.all():
        raise refuse(rows.table.name, "it has no counts.")
    labels = [rows.table.texts(column) for column in sample_columns if rows.table.has(column)]
    samples = list(zip(*labels, strict=True)) or [()] * len(rows)
    taken = {sample for sample, empty in zip(samples, missing, strict=True) if not empty}
    unsampled = np.array([sample not in taken for sample in samples])
    doubtful = missing & ~unsampled & in_use()
    if doubtful.any() and not as_zero:
        setting = f"missing = 'zero' to {rows.key.dotted}"
        # A pivot table leaves its cells empty where there were no animals, and so has no zeros.
        is_pivot = rows.table.blank(value)[doubtful].all() and not rows.table.matches(value, 0).any()
        if is_pivot or rows.table.saved:
            message = f"this and {doubtful.sum() - 1} more empty cells count as no animals. If that is right, add {setting}."
            rows.problems.warn(WarningName.EMPTY_AS_ZERO, rows.table.place(doubtful.argmax(), value), message)
        else:
            advice = f"Write 0 for none, remove the sample, or add {setting}."
            rows.table.report(
                doubtful, value, f"but a missing count would be taken as no animals. {advice}", rows.problems
            )
    if unsampled.any():
        lines = cells.in_runs(rows.table.lines[unsampled].tolist())
        rows.problems.note(rows.table.name, f"samples with no counts are not used (row {lines}).")
    rows.leave_out(unsampled, "with no counts")
    rows.keep(~missing[~unsampled])
