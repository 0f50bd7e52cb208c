"""Size and age compositions."""

from functools import partial
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from instar.inputs.problems import Problems, refuse
from instar.model import arrays as xp
from instar.model import sense
from instar.model.arrays import Array
from instar.model.grid import CATEGORY, SIZE, Grid
from instar.model.observations.binning import (
    NEARLY,
    bin_of,
    binning_for,
    check_gaps,
    check_spacing,
    within_plus_group,
)
from instar.model.observations.composition_sense import check_units_by_year, watch_ends
from instar.model.observations.dataset import DATA, Setting
from instar.model.observations.measures import ByLength, Measure
from instar.model.observations.proportions import VALUE_COLUMNS, Bins, Proportions
from instar.model.observations.samples import join_samples
from instar.model.observations.size_tables import SizeColumns, make_long, settle_missing
from instar.model.quantities.context import Context
from instar.model.quantities.nodes import call
from instar.model.sections.structure import Sizes
from instar.model.settings import Key, Positive, parse
from instar.model.sources import Rows, TableSource

_TailShare = Annotated[float, Field(ge=0, lt=0.5)]


def _with_error(sd: Array, sizes: Array, edges: Array) -> Array:
    below = xp.normal_cdf((edges - sizes[..., None]) / sd[0, 0, 0, ..., None])
    key = below[..., 1:] - below[..., :-1]
    return key[0] if len(key) == 1 else key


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
    missing: Literal["refuse", "zero"] = Field(
        "refuse", description="What to do where a sample has no count for a size."
    )
    groups: Literal["together", "separate"] = Field(
        "together", description="Whether proportions sum to 1 over all the sexes of a sample, or within each."
    )
    bins: Sizes | None = Field(
        None,
        description="The data's own bins; by default, those that its labels give, or the model's classes.",
    )
    size_range: list[float] | dict[str, list[float]] | None = Field(
        None,
        description="The sizes to use, as [lower edge, upper edge], or as such pairs by sex or category.",
    )
    tails: Literal["accumulate", "drop"] = Field(
        "accumulate", description="Whether sizes beyond the bins in use join the end bins or are left out."
    )
    tail_compression: _TailShare | dict[str, _TailShare] = Field(
        0.0, description="Joins end bins until they hold this share, which may be given by sex or category."
    )
    measurement_sd: Positive = Field(
        None, description="The sd of errors in measuring size; it may vary by size."
    )

    @property
    def needs_year(self) -> bool:
        return self.samples is None

    @property
    def separately(self) -> bool:
        return self.groups == "separate"

    def read(self, rows: Rows, key: Key, context: Context) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if self.of_ages and not context.grid.by_age:
            hint = ", in place of sizes. For ages within sizes, use type = 'sex_ratio' with a column 'age'"
            has_ages = context.grid.ages_within_sizes > 1
            raise refuse(str(key), "age compositions need population.ages" + hint * has_ages)
        if self._through_key(context) and (self.bins is None or self.measurement_sd is not None):
            raise refuse(
                str(key),
                "where classes are ages, length data need 'bins', and length_sd covers all their error",
            )
        columns = make_long(rows, self.class_columns, VALUE_COLUMNS, self.layout, self.samples is not None)
        if self.samples is not None:
            source = parse(TableSource, self.samples, key / "samples", context.problems)
            join_samples(rows, context.rows(source, key / "samples"))
        if columns.value is not None and not rows.has(columns.value):
            hint = "Name yours with columns = { value = '...' }, or set layout = 'measurements' if each row is one animal"
            raise refuse(str(key), f"{rows.table.name} has no column 'count' or 'proportion'. {hint}")
        if columns.value is not None and (columns.wide or self.missing == "zero"):
            samples = (
                "year",
                "season",
                "area",
                "sample",
                *(rows.label_columns(CATEGORY) if self.separately else ()),
            )
            in_use = partial(self._in_use, rows, columns.size, key, context)
            settle_missing(rows, columns.value, samples, self.missing == "zero", in_use)
        values = np.ones(len(rows)) if columns.value is None else rows.numbers(columns.value, minimum=0)
        sizes = rows.numbers(columns.size, minimum=0)
        if not self.of_ages:
            sense.check_unit(rows, columns.size, rows.units.size, "Convert it, or correct units.size.")
        if self.weight:
            rows.count_as_own(
                f"{self.option_name} {self.size_range} {columns.value and rows.table.header(columns.value)}"
            )
        return self._binned(rows, columns, values, sizes, key, context)

    def _in_use(self, rows: Rows, size: str, key: Key, context: Context) -> np.ndarray:
        """Which rows are of sizes that are fitted for their categories."""
        sizes = rows.table.numbers(size, Problems())
        lower, upper = self._ranges(context.grid, key / "size_range", context).T
        within = (sizes[:, None] >= lower - NEARLY) & (sizes[:, None] < upper - NEARLY)
        return (within & self.members(rows, CATEGORY, key, context)).any(1)

    def _stated_edges(self, grid: Grid) -> np.ndarray:
        return grid.edges if self.bins is None else self.bins.to_edges()

    def _binned(
        self,
        rows: Rows,
        columns: SizeColumns,
        values: np.ndarray,
        sizes: np.ndarray,
        key: Key,
        context: Context,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        stated = self._stated_edges(context.grid)
        binning = binning_for(columns.classes, stated, self.bins is not None, rows)
        edges = binning.edges
        least = stated[0] if binning.open_below else edges[0]
        most = stated[-1] if binning.open_above else edges[-1]
        outside = (values > 0) & ((sizes < least - NEARLY) | (sizes > most + NEARLY))
        # An open class is placed by one size, which may lie outside though most of its animals do not.
        outside &= ~(binning.open_below & (sizes < least))
        if outside.any():
            share = values[outside].sum() / np.nansum(values)
            found = f"{share:.1%} of the animals lie outside the bins, {least:g} to {most:g}"
            if share > 0.5:
                raise refuse(str(key), f"{found}. Are the sizes in the model's units?")
            fate = "join the end bins" if self.tails == "accumulate" else "are left out"
            context.problems.note(rows.table.name, f"{found}, and {fate}.")
            check_units_by_year(rows, values, outside)
        if self.tails == "drop":
            # Nothing joins the end bins, so an open one must itself reach as far as any animal does.
            exact = self.measurement_sd is None and not self._through_key(context)
            least, most = (
                (min(least, context.grid.size_span[0]), max(most, context.grid.size_span[1]))
                if exact
                else (0, 2 * most)
            )
            edges = np.array(
                [
                    least if binning.open_below else edges[0],
                    *edges[1:-1],
                    most if binning.open_above else edges[-1],
                ]
            )
            values = np.where(outside, 0.0, values)
        edges = self._joined_in_plus_group(edges, values, sizes, key, context)
        bins = np.clip(bin_of(sizes, edges), 0, len(edges) - 2)
        if rows.placed.all() and not np.isnan(sizes + values).any():
            self._check_classes(rows, columns, values, sizes, bins, edges)
        return values, bins, edges

    def _joined_in_plus_group(
        self, edges: np.ndarray, values: np.ndarray, sizes: np.ndarray, key: Key, context: Context
    ) -> np.ndarray:
        """Bins that run past the model's last class hold animals that it has in that class."""
        grid = context.grid
        # Where classes differ, the range of the sex that ends sooner joins its own last bins.
        model = max(grid.class_edges.values(), key=max) if grid.classes_differ else grid.edges
        if self._through_key(context) or edges[-1] <= model[-1] + NEARLY or edges[-2] <= model[-2] + NEARLY:
            return edges
        past = edges[1:][np.clip(bin_of(sizes, edges), 0, len(edges) - 2)] > model[-1] + NEARLY
        # Errors of measurement put a few animals there.
        if np.nansum(values[past]) <= (0 if self.measurement_sd is None else 0.01 * np.nansum(values)):
            return edges
        joined = within_plus_group(edges, model)
        message = f"the model's last class holds all animals from {model[-2]:g}, so the bins from {joined[-2]:g} are joined."
        context.problems.note(str(key), message)
        return joined

    def _check_classes(
        self,
        rows: Rows,
        columns: SizeColumns,
        values: np.ndarray,
        sizes: np.ndarray,
        bins: np.ndarray,
        edges: np.ndarray,
    ) -> None:
        first, last = bins.min(), bins.max()
        lowest = (
            f"<{edges[1]:g}"
            if first == 0 and self.tails == "accumulate"
            else f"{edges[first]:g}-{edges[first + 1]:g}"
        )
        is_open = last == len(edges) - 2 and self.tails == "accumulate"
        highest = f"{edges[last]:g}+" if is_open else f"{edges[last]:g}-{edges[last + 1]:g}"
        measured = "" if columns.classes else f"{sizes.min():g} to {sizes.max():g}, "
        rows.show(columns.size, f"{measured}in the bins {lowest} to {highest}")
        listed = np.unique(bins[(sizes >= edges[0] - NEARLY) & (sizes < edges[-1] - NEARLY)])
        if len(listed) > 3 and np.diff(listed).min() > 1:
            raise refuse(
                str(rows.key),
                "no two sizes of the data fall in neighbouring bins. Give the data's own 'bins'",
            )
        before = len(rows.problems)
        if columns.value is not None and not any(each.is_range for each in columns.classes):
            figures = [each.lower for each in columns.classes if each.is_figure]
            check_spacing(np.array(figures) if columns.classes else sizes, edges, rows)
        if len(rows.problems) == before:
            inside = (sizes >= edges[0] - NEARLY) & (sizes <= edges[-1] + NEARLY)
            check_gaps(values[inside], bins[inside], edges, columns.wide, rows)
        watch_ends(rows, values, bins, edges)

    def written_classes(self, edges: np.ndarray, grid: Grid) -> tuple[np.ndarray, dict[str, Any]]:
        middles, changes = super().written_classes(edges, grid)
        if np.array_equal(edges, self._stated_edges(grid)):
            return middles, changes
        if edges[0] >= 0:
            return middles, {"bins": {"edges": edges.tolist()}}
        # The bin of age 0 starts below 0, which `bins` cannot say.
        ages = edges + 0.5
        labels = [f"[{low:g},{high:g})" for low, high in pairwise(ages[:-1])]
        return np.array([*labels, f"{ages[-2]:g}+"], dtype=object), changes

    def _through_key(self, context: Context) -> bool:
        return context.grid.by_age and not self.of_ages

    def _open_ended(self, edges: np.ndarray, grid: Grid) -> np.ndarray:
        # Far beyond any size, but finite, so that derivatives stay finite.
        far = 1e3 * (grid.size_span[1] + edges[-1])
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
                "sample, group and size",
                sample,
                group,
                rows.table.numbers(rows.first_of(*self.class_columns), Problems()),
            )

    def _ranges(self, grid: Grid, key: Key, context: Context) -> np.ndarray:
        """For each category, the lower and upper size to use."""
        lower, upper = (np.where(grid.exists, each, np.nan)[0, 0, 0] for each in grid.class_limits)
        ranges = np.column_stack([np.nanmin(lower, 1), np.nanmax(upper, 1)])
        ranges = np.where(ranges == grid.size_span, [-np.inf, np.inf], ranges)
        given = {"all": self.size_range} if isinstance(self.size_range, list) else self.size_range or {}
        for label, pair in given.items():
            if len(pair) != 2 or pair[0] >= pair[1]:
                raise refuse(str(key), f"found {pair}, but expected [lower edge, upper edge]")
            ranges[context.scope(CATEGORY, [label], key)] = pair
        return ranges

    def _tail_shares(self, key: Key, context: Context) -> np.ndarray:
        """For each category. A group of several takes the largest."""
        given, shares = self.tail_compression, np.zeros(len(context.grid.categories))
        for label, share in (given if isinstance(given, dict) else {"all": given}).items():
            shares[context.scope(CATEGORY, [label], key)] = share
        return shares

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
            shares = self._tail_shares(key / "tail_compression", context)
            enough = (groups * shares).max(-1, keepdims=True) * counted.sum(-1, keepdims=True)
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
            self.size_range is not None
            or self.measurement_sd is not None
            or self.bins is not None
            or not np.array_equal(edges, context.grid.edges)
        )
        if not (self.tail_compression or ((below + above) * (counts + predicts_tails)).any()):
            return Bins(used)
        return Bins(used, below, above, (position == first) * 1.0, (position == last) * 1.0)

    def size_key(self, edges: np.ndarray, key: Key, context: Context) -> Any:
        grid = context.grid
        fills_axis = (
            not grid.classes_differ and np.array_equal(edges, grid.edges) and len(edges) > grid.shape[-1]
        )
        if self._through_key(context) or (self.measurement_sd is None and fills_axis):
            return None
        open_ended = self._open_ended(edges, grid)
        if self.measurement_sd is not None:
            sd = context.quantity(self, "measurement_sd", key)
            context.require_constant_over(sd, *range(CATEGORY if len(grid.class_edges) > 1 else SIZE))
            return call(_with_error, sd=context.node(sd), sizes=grid.midpoints[0, 0, 0], edges=open_ended)
        shares = grid.shares_in_bins(open_ended)[0, 0, 0]
        return shares[0] if len(shares) == 1 else shares


@DATA.member("age_composition")
class AgeComposition(SizeComposition):
    """Proportions at age, where the classes are ages.

    It is a `composition` with a column age in place of size, in which age a is the bin from a − ½ to a + ½.
    `measurement_sd` is then the error in reading ages.
    """

    of_ages = True
    class_columns = ("age",)
