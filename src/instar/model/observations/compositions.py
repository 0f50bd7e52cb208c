"""Size and age compositions."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from instar.inputs.problems import refuse
from instar.inputs.tables import Table, size_headers
from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.grid import CATEGORY, Grid
from instar.model.observations.dataset import DATA, Setting
from instar.model.observations.measures import ByLength, Measure
from instar.model.observations.proportions import VALUE_COLUMNS, Bins, Proportions
from instar.model.quantities.context import Context
from instar.model.quantities.nodes import call
from instar.model.sections.structure import Sizes
from instar.model.settings import Key, Positive, parse
from instar.model.sources import Rows, TableSource

_NEARLY = 1e-9


def _with_error(sd: Array, sizes: Array, edges: Array) -> Array:
    below = xp.normal_cdf((edges - sizes[:, None]) / sd.reshape(-1, 1))
    return below[:, 1:] - below[:, :-1]


def _joined(rows: Rows, samples: Rows, context: Context) -> Table:
    """The table with the columns of its samples' own table added, matched on the columns that both have."""
    shared = [column for column in rows.table.columns if samples.table.has(column)]
    if not shared:
        raise refuse(str(samples.key), f"it has no column in common with {rows.table.name}, such as 'sample'")
    theirs, ours = ([table.texts(column) for column in shared] for table in (samples.table, rows.table))
    samples.check_distinct(" and ".join(shared), *theirs)
    position = {key: row for row, key in enumerate(zip(*theirs, strict=True))}
    found = np.array([position.get(key, -1) for key in zip(*ours, strict=True)])
    if not (samples.source.where or samples.source.years):
        rows.table.report(
            found < 0, shared[0], f"but {samples.table.name} has no such sample.", context.problems
        )
    if (found < 0).all():
        raise refuse(str(samples.key), f"none of its samples is in {rows.table.name}")
    rows.keep(found >= 0)
    extra = [column for column in samples.table.columns if column not in shared]
    return rows.table.with_columns(
        {c: np.array(samples.table.texts(c), dtype=object)[found[found >= 0]] for c in extra}
    )


@DATA.member("composition")
class SizeComposition(Proportions):
    """Proportions at size, of a fleet's catch or of what a survey sees.

    Columns: year, size and count (or proportion); optionally sex, maturity, shell or category, sample (to tell
    apart samples of one time and place) and sample_size. Sizes with no row have no animals. A wide table has a
    column for each size instead.
    """

    of_ages: ClassVar[bool] = False
    class_columns: ClassVar[tuple[str, ...]] = ("size", "length", "width")
    layout: Literal["long", "wide", "measurements"] | None = Field(
        None, description="'measurements' has a row for each animal. The other two are recognised."
    )
    samples: Any = Field(None, description="A second table with the year and so on of each sample.")
    groups: Literal["together", "separate"] = Field(
        "together", description="Whether proportions sum to 1 over all the sexes of a sample, or within each."
    )
    bins: Sizes | None = Field(None, description="The data's own bins; by default, the model's classes.")
    size_range: list[float] | dict[str, list[float]] | None = Field(
        None,
        description="The sizes to use, as [lower edge, upper edge], or as such pairs by sex or category.",
    )
    tails: Literal["accumulate", "drop"] = Field(
        "accumulate", description="Whether sizes beyond the bins in use join the end bins or are left out."
    )
    tail_compression: float = Field(
        0.0, ge=0, lt=0.5, description="Joins end bins until they hold this share."
    )
    measurement_sd: Positive = Field(
        None, description="The sd of errors in measuring size; it may vary by size."
    )

    @property
    def separately(self) -> bool:
        return self.groups == "separate"

    def read(self, rows: Rows, key: Key, context: Context) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if self.of_ages and not context.grid.by_age:
            raise refuse(str(key), "age compositions need population.ages")
        if self._through_key(context) and (self.bins is None or self.measurement_sd is not None):
            raise refuse(
                str(key),
                "where classes are ages, length data need 'bins', and length_sd covers all their error",
            )
        size, wide = rows.first_of(*self.class_columns), size_headers(rows.table)
        if self.layout == "wide" or (self.layout is None and not rows.has(size) and len(wide) > 1):
            rows.replace(rows.table.melted(wide, self.class_columns[0], "value"))
            rows.keep(np.array([bool(text) for text in rows.table.texts("value")]))
        if self.samples is not None:
            source = parse(TableSource, self.samples, key / "samples", context.problems)
            rows.replace(_joined(rows, context.rows(source, key / "samples"), context))
        value = rows.first_of(*VALUE_COLUMNS)
        if self.layout != "measurements" and not rows.has(value):
            hint = "Name yours with columns = { value = '...' }, or set layout = 'measurements' if each row is one animal"
            raise refuse(str(key), f"{rows.table.name} has no column 'count' or 'proportion'. {hint}")
        values = np.ones(len(rows)) if self.layout == "measurements" else rows.numbers(value, minimum=0)
        sizes = rows.numbers(rows.first_of(*self.class_columns), minimum=0)
        edges = context.grid.edges if self.bins is None else self.bins.to_edges()
        bin_of = np.searchsorted(edges, np.nan_to_num(sizes) + _NEARLY, side="right") - 1
        outside = (values > 0) & ((sizes < edges[0] - _NEARLY) | (sizes > edges[-1] + _NEARLY))
        if outside.any():
            share = values[outside].sum() / np.nansum(values)
            found = f"{share:.1%} of the animals lie outside the bins, {edges[0]:g} to {edges[-1]:g}"
            if share > 0.5:
                raise refuse(str(key), f"{found}. Are the sizes in the model's units?")
            fate = "join the end bins" if self.tails == "accumulate" else "are left out"
            context.problems.note(rows.table.name, f"{found}, and {fate}.")
        listed = np.unique(bin_of[(bin_of >= 0) & (bin_of < len(edges) - 1) & ~np.isnan(sizes)])
        if len(listed) > 3 and np.diff(listed).min() > 1:
            raise refuse(
                str(key), "no two sizes of the data fall in neighbouring bins. Give the data's own 'bins'"
            )
        return (
            np.where(outside & (self.tails == "drop"), 0.0, values),
            np.clip(bin_of, 0, len(edges) - 2),
            edges,
        )

    def _through_key(self, context: Context) -> bool:
        return context.grid.by_age and not self.of_ages

    def _open_ended(self, edges: np.ndarray, grid: Grid) -> np.ndarray:
        # Far beyond any size, but finite, so that derivatives stay finite.
        far = 1e3 * (grid.edges[-1] + edges[-1])
        return np.concatenate([[-far], edges[1:-1], [far]]) if self.tails == "accumulate" else edges

    def in_bins(self, measure: Measure, edges: np.ndarray, key: Key, setting: Setting) -> Measure | ByLength:
        context = setting.context
        if not self._through_key(context):
            return measure
        if setting.length_at_age is None:
            raise refuse(str(key), "length data need population.ages.length")
        fleet = None if self.fleet is None else setting.fleets[self.fleet].settings
        if fleet and measure.part != "total" and (fleet.minimum_size, fleet.maximum_size) != (None, None):
            hint = "Use part = 'total', with a size_range of the legal sizes and tails = 'drop'"
            raise refuse(str(key / "part"), f"a size limit does not cut the lengths within an age. {hint}")
        return ByLength(
            measure, setting.length_at_age.key(self._open_ended(edges, context.grid), key, context)
        )

    def check_rows(self, rows: Rows, sample: np.ndarray, group: np.ndarray) -> None:
        if self.layout != "measurements":
            rows.check_distinct(
                "sample, group and size", sample, group, rows.numbers(rows.first_of(*self.class_columns))
            )

    def _ranges(self, grid: Grid, key: Key, context: Context) -> np.ndarray:
        """For each category, the lower and upper size to use."""
        ranges = np.array(
            [[grid.edges[c.first_class], grid.edges[c.last_class + 1]] for c in grid.categories]
        )
        ranges = np.where(ranges == grid.edges[[0, -1]], [-np.inf, np.inf], ranges)
        given = {"all": self.size_range} if isinstance(self.size_range, list) else self.size_range or {}
        for label, pair in given.items():
            if len(pair) != 2 or pair[0] >= pair[1]:
                raise refuse(str(key), f"found {pair}, but expected [lower edge, upper edge]")
            ranges[context.scope(CATEGORY, [label], key)] = pair
        return ranges

    def choose_bins(
        self,
        counts: np.ndarray,
        present: np.ndarray,
        groups: np.ndarray,
        edges: np.ndarray,
        key: Key,
        context: Context,
    ) -> Bins:
        lower, upper = self._ranges(context.grid, key / "size_range", context).T
        middle, position = (edges[1:] + edges[:-1]) / 2, np.arange(len(edges) - 1)
        inside = (middle > np.where(groups, lower, np.inf).min(-1, keepdims=True)) & (
            middle < np.where(groups, upper, -np.inf).max(-1, keepdims=True)
        )
        if not inside.any(-1).all():
            raise refuse(str(key / "size_range"), "it leaves a group with no bins")
        eligible = inside if self.tails == "drop" else np.ones_like(inside)
        first = inside.argmax(-1)[..., None]
        last = position[-1] - inside[..., ::-1].argmax(-1)[..., None]
        if self.tail_compression:
            counted = counts * eligible
            enough = self.tail_compression * counted.sum(-1, keepdims=True)
            first = np.clip((np.cumsum(counted, -1) < enough).sum(-1, keepdims=True), first, last)
            last = np.clip(
                position[-1] - (np.cumsum(counted[..., ::-1], -1) < enough).sum(-1, keepdims=True),
                first,
                last,
            )
        live = present[..., None] * 1.0
        used = live * ((position >= first) & (position <= last))
        below, above = live * eligible * (position < first), live * eligible * (position > last)
        # Without a range or compression, the tails are sizes that a category cannot have.
        predicts_tails = (
            self.size_range is not None or self.measurement_sd is not None or self.bins is not None
        )
        if not (self.tail_compression or ((below + above) * (counts + predicts_tails)).any()):
            return Bins(used)
        return Bins(used, below, above, (position == first) * 1.0, (position == last) * 1.0)

    def size_key(self, edges: np.ndarray, key: Key, context: Context) -> Any:
        grid = context.grid
        if self._through_key(context) or (self.measurement_sd is None and np.array_equal(edges, grid.edges)):
            return None
        open_ended = self._open_ended(edges, grid)
        if self.measurement_sd is not None:
            sd = context.require_constant_over(context.quantity(self, "measurement_sd", key), 0, 1, 2, 3)
            return call(_with_error, sd=context.node(sd), sizes=grid.sizes, edges=open_ended)
        below = np.clip((open_ended - grid.edges[:-1, None]) / np.diff(grid.edges)[:, None], 0, 1)
        return np.diff(below, axis=1)


@DATA.member("age_composition")
class AgeComposition(SizeComposition):
    """Proportions at age, where the classes are ages.

    It is a `composition` with a column age in place of size, in which age a is the bin from a − ½ to a + ½.
    `measurement_sd` is then the error in reading ages.
    """

    of_ages = True
    class_columns = ("age",)
