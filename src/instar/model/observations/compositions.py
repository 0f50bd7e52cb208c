"""Size compositions and sex ratios."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from instar.inputs.problems import InputError, refuse
from instar.inputs.tables import Table, size_headers
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree
from instar.model.forms.composition_likelihoods import COMPOSITION_LIKELIHOODS
from instar.model.grid import CATEGORY, TRAITS, Grid
from instar.model.history import History
from instar.model.observations.dataset import DATA, Dataset, Observations, Placement, Setting, Term
from instar.model.observations.measures import Measure, Measured, Picker, picker, seasons_of
from instar.model.quantities.context import Context
from instar.model.quantities.nodes import Bound, call
from instar.model.sections.structure import Sizes
from instar.model.settings import Key, Positive, parse
from instar.model.sources import Rows, TableSource

_VALUES = ("value", "count", "proportion", "frequency", "number")
_SIZES = ("size", "length", "width")
_NEARLY = 1e-9


@pytree
class Bins:
    """Which bins each sample uses, on axes (sample, group, bin), and which of them take in their tails."""

    used: Array
    below: Array = None
    above: Array = None
    first: Array = None
    last: Array = None

    def __call__(self, values: Array) -> Array:
        kept = values * self.used
        if self.below is None:
            return kept
        lower_tail, upper_tail = ((values * side).sum(-1, keepdims=True) for side in (self.below, self.above))
        return kept + self.first * lower_tail + self.last * upper_tail


@pytree
class Composition(Term):
    """`observed` holds proportions on axes (sample, group × bin)."""

    measure: Measure
    picker: Picker
    groups: Array
    """The categories of each group, on axes (sample or 1, group, category); None if they are the groups."""
    size_key: Array
    """The share of each class that is recorded in each bin; None if the classes are the bins."""
    bins: Bins
    likelihood: Bound
    sample_size: Array
    multiplier: Array = None

    @property
    def used(self) -> Array:
        return self.bins.used.reshape(self.observed.shape)

    def _arguments(self) -> tuple[Array, Array]:
        sample_size = self.sample_size if self.multiplier is None else self.sample_size * self.multiplier
        return sample_size, self.used.sum(-1, keepdims=True)

    def predicted(self, history: History) -> Array:
        seen = self.picker(self.measure(history))
        if self.groups is not None:
            seen = (self.groups[..., None] * seen[:, None]).sum(2)
        if self.size_key is not None:
            seen = xp.matmul(seen, self.size_key)
        seen = self.bins(seen).reshape(self.observed.shape)
        return xp.ratio(seen, seen.sum(-1, keepdims=True))

    def cost(self, history: History) -> Array:
        each = self.likelihood.option().cost(self.observed, self.predicted(history), *self._arguments())
        return self.weight[:, None] * self.used * each

    def sample(self, random: np.random.Generator, history: History) -> np.ndarray:
        sample_size = self._arguments()[0] * self.information[:, None]
        return self.likelihood.option().sample(random, self.predicted(history), sample_size)

    def details(self, history: History) -> dict[str, np.ndarray]:
        likelihood, predicted = self.likelihood.option(), self.predicted(history)
        sample_size, bins = self._arguments()
        sample_size = sample_size * self.information[:, None]
        return {
            "sample_size": likelihood.effective_size(sample_size),
            "observed": self.observed,
            "predicted": predicted,
            "residual": likelihood.residual(self.observed, predicted, sample_size, bins),
        }


def _with_error(sd: Array, sizes: Array, edges: Array) -> Array:
    below = xp.normal_cdf((edges - sizes[:, None]) / sd.reshape(-1, 1))
    return below[:, 1:] - below[:, :-1]


def _first_of_each(*keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct combination of keys, in sorted order, and each row's combination."""
    _, first, inverse = np.unique(np.column_stack(keys), axis=0, return_index=True, return_inverse=True)
    return first, inverse.ravel()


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


class _Proportions(Measured, Observations):
    by_size: ClassVar[bool]

    likelihood: Any = "multinomial"
    sample_size: float | None = Field(
        None,
        gt=0,
        description="That of every sample. By default a column `sample_size`, or else the total count.",
    )
    maximum_sample_size: float | None = Field(None, gt=0)
    sample_size_multiplier: Positive = Field(None, description="Applied after the maximum.")

    def read(self, rows: Rows, key: Key, context: Context) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's value and bin, and the edges of the bins."""
        raise NotImplementedError

    def choose_bins(
        self,
        counts: np.ndarray,
        present: np.ndarray,
        groups: np.ndarray,
        edges: np.ndarray,
        key: Key,
        context: Context,
    ) -> Bins:
        return Bins(present[..., None] * 1.0)

    def size_key(self, edges: np.ndarray, key: Key, context: Context) -> Any:
        return np.ones((len(context.grid.sizes), 1))

    @property
    def separately(self) -> bool:
        return False

    def _per_sample(
        self, rows: Rows, column: str, values: np.ndarray, first: np.ndarray, sample: np.ndarray
    ) -> np.ndarray:
        differs = ~np.isclose(values, values[first][sample], equal_nan=True) & rows.placed & ~np.isnan(values)
        rows.table.report(differs, column, "but other rows of the same sample differ.", rows.problems)
        return values[first]

    def _sample_sizes(
        self, rows: Rows, totals: np.ndarray, first: np.ndarray, sample: np.ndarray, key: Key
    ) -> np.ndarray:
        if self.sample_size is not None:
            sizes = np.full(len(first), self.sample_size)
        elif rows.has("sample_size"):
            sizes = self._per_sample(
                rows, "sample_size", rows.numbers("sample_size", positive=True), first, sample
            )
        elif totals.max() < 3.5 and (totals > 0).all() and self.sample_size_multiplier is None:
            raise refuse(
                str(key), "the values look like proportions, so give a 'sample_size' column or setting"
            )
        else:
            sizes = totals
        return np.minimum(sizes, self.maximum_sample_size or np.inf)[:, None]

    def build(self, rows: Rows, key: Key, setting: Setting) -> Dataset:
        context, grid = setting.context, setting.context.grid
        before = len(context.problems)
        values, bin_of, edges = self.read(rows, key, context)
        placement = self.place(rows, key, setting)
        names = np.unique(
            rows.table.texts("sample") if rows.has("sample") else [""] * len(rows), return_inverse=True
        )[1]
        keys = [placement.year, ~placement.seasons, ~placement.areas, names]
        first, sample = _first_of_each(*keys, *([~placement.categories] if self.separately else []))
        examples, group = _first_of_each(~placement.categories)
        groups = placement.categories[examples]
        if self.separately:
            groups, group = placement.categories[first][:, None], np.zeros_like(group)
        present = np.zeros((len(first), groups.shape[-2]), dtype=bool)
        present[sample, group] = True
        if not self.separately and groups.sum(0).max() == 1:
            # A group that a sample has no rows for was looked for, and none were found.
            present[:] = True
        groups = np.broadcast_to(groups, (*present.shape, grid.shape[CATEGORY]))
        for overlap in np.flatnonzero((groups * present[..., None]).sum(1).max(1) > 1)[:3]:
            context.problems.add(
                rows.table.place(first[overlap]),
                "the groups of this sample overlap, as 'female' and 'all' do",
            )
        self.check_rows(rows, sample, group)
        counts = np.zeros((*present.shape, len(edges) - 1))
        np.add.at(counts, (sample, group, bin_of), np.nan_to_num(values))
        bins = self.choose_bins(counts, present, groups, edges, key, context)
        counts = bins(counts).reshape(len(first), -1)
        totals = counts.sum(1)
        for empty in np.flatnonzero(
            (totals == 0) & rows.placed[first] & ~np.isin(np.arange(len(first)), sample[np.isnan(values)])
        )[:5]:
            context.problems.add(
                rows.table.place(first[empty]), "this sample has no animals in the sizes used. Remove it"
            )
        sample_size = self._sample_sizes(rows, totals, first, sample, key)
        weight = self._per_sample(rows, "weight", self.weights(rows), first, sample)
        likelihood = COMPOSITION_LIKELIHOODS.parse(self.likelihood, key / "likelihood", context.problems)
        each = Placement(
            grid,
            *(getattr(placement[first], name) for name in ("year", "seasons", "areas")),
            (groups & present[..., None]).any(1),
        )
        measure = self.measure(seasons_of(each), "catch", False, key, setting)
        if len(context.problems) > before:
            raise InputError()
        shared = groups[:1] if (groups == groups[:1]).all() else groups
        term = Composition(
            observed=counts / totals[:, None],
            weight=weight,
            measure=measure,
            picker=picker(each, average_seasons=False),
            groups=None if np.array_equal(shared, np.eye(grid.shape[CATEGORY])[None]) else shared * 1.0,
            size_key=self.size_key(edges, key, context),
            bins=bins,
            likelihood=context.bound(
                likelihood,
                key / "likelihood",
                each.scope(context),
                lambda e: context.node(each.take(e, context)),
            ),
            sample_size=sample_size,
            multiplier=each.node(self, "sample_size_multiplier", key, context),
        )
        return self._dataset(term, rows.table.select(first), each, groups, edges)

    def check_rows(self, rows: Rows, sample: np.ndarray, group: np.ndarray) -> None:
        rows.check_distinct("sample and group", sample, group)

    def _dataset(
        self, term: Composition, samples: Table, each: Placement, groups: np.ndarray, edges: np.ndarray
    ) -> Dataset:
        grid, bins = each.grid, len(edges) - 1
        kinds, kind = np.unique(groups.reshape(-1, groups.shape[-1]), axis=0, return_inverse=True)
        group_names = np.array([grid.describe(CATEGORY, mask) for mask in kinds], dtype=object)
        lower, upper = edges[:-1], edges[1:]
        labels = {name: column[:, None] for name, column in each.labels().items()}
        labels |= {
            "sample": np.arange(1, len(samples) + 1)[:, None],
            "group": np.repeat(group_names[kind.reshape(groups.shape[:2])], bins, axis=1),
            "size_lower": np.tile(lower, groups.shape[1]),
            "size_upper": np.tile(upper, groups.shape[1]),
        }
        reported = term.used > 0
        category_names = np.array(
            [" + ".join(np.array(grid.names(CATEGORY))[mask]) for mask in kinds], dtype=object
        )

        def rewrite(observed: np.ndarray) -> tuple[Table, dict[str, Any]]:
            sample, cell = np.nonzero(reported)
            kept = [c for c in ("year", "season", "area", "sample", "weight") if samples.has(c)]
            columns: dict[str, Any] = {c: np.array(samples.texts(c), dtype=object)[sample] for c in kept}
            if len(grid.categories) > 1:
                columns["category"] = category_names[kind.reshape(groups.shape[:2])[sample, cell // bins]]
            if self.by_size:
                columns["size"] = ((lower + upper) / 2)[cell % bins]
            columns |= {"proportion": observed[reported], "sample_size": term.sample_size[sample, 0]}
            table = Table.from_columns(samples.name, np.arange(len(sample)) + 2, []).with_columns(columns)
            return table, dict.fromkeys(("samples", "layout", "sample_size"))

        return Dataset(
            self.option_name, term, "compositions", each.years, labels, samples.place, rewrite, reported
        )


@DATA.member("sex_ratio")
class SexRatio(_Proportions):
    """The shares of the sexes, or of any other categories, among all sizes. With two groups it is binomial.

    Columns: year, sex (or category, maturity, shell), count, and optionally sample and sample_size.
    """

    by_size = False

    def read(self, rows: Rows, key: Key, context: Context) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if not any(rows.has(column) for column in ("category", *TRAITS)):
            raise refuse(str(key), f"{rows.table.name} needs a column 'sex' or 'category'")
        values = rows.numbers(rows.first_of(*_VALUES), minimum=0)
        return values, np.zeros(len(rows), dtype=int), context.grid.edges[[0, -1]]


@DATA.member("composition")
class SizeComposition(_Proportions):
    """Proportions at size, of a fleet's catch or of what a survey sees.

    Columns: year, size and count (or proportion); optionally sex, maturity, shell or category, sample (to tell
    apart samples of one time and place) and sample_size. Sizes with no row have no animals. A wide table has a
    column for each size instead.
    """

    by_size = True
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
        size, wide = rows.first_of(*_SIZES), size_headers(rows.table)
        if self.layout == "wide" or (self.layout is None and not rows.has(size) and len(wide) > 1):
            rows.replace(rows.table.melted(wide, "size", "value"))
            rows.keep(np.array([bool(text) for text in rows.table.texts("value")]))
        if self.samples is not None:
            source = parse(TableSource, self.samples, key / "samples", context.problems)
            rows.replace(_joined(rows, context.rows(source, key / "samples"), context))
        value = rows.first_of(*_VALUES)
        if self.layout != "measurements" and not rows.has(value):
            hint = "Name yours with columns = { value = '...' }, or set layout = 'measurements' if each row is one animal"
            raise refuse(str(key), f"{rows.table.name} has no column 'count' or 'proportion'. {hint}")
        values = np.ones(len(rows)) if self.layout == "measurements" else rows.numbers(value, minimum=0)
        sizes = rows.numbers(rows.first_of(*_SIZES), minimum=0)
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

    def check_rows(self, rows: Rows, sample: np.ndarray, group: np.ndarray) -> None:
        if self.layout != "measurements":
            rows.check_distinct("sample, group and size", sample, group, rows.numbers(rows.first_of(*_SIZES)))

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
        if self.measurement_sd is None and np.array_equal(edges, grid.edges):
            return None
        # Far beyond any size, but finite, so that derivatives stay finite.
        far = 1e3 * (grid.edges[-1] + edges[-1])
        open_ended = np.concatenate([[-far], edges[1:-1], [far]]) if self.tails == "accumulate" else edges
        if self.measurement_sd is not None:
            sd = context.require_constant_over(context.quantity(self, "measurement_sd", key), 0, 1, 2, 3)
            return call(_with_error, sd=context.node(sd), sizes=grid.sizes, edges=open_ended)
        below = np.clip((open_ended - grid.edges[:-1, None]) / np.diff(grid.edges)[:, None], 0, 1)
        return np.diff(below, axis=1)
