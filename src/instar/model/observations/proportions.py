"""Samples whose groups and bins make up a whole, and the simplest of them: sex ratios."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from instar.inputs.problems import InputError, refuse
from instar.inputs.tables import Table
from instar.model import arrays as xp
from instar.model import sense
from instar.model.arrays import Array, pytree
from instar.model.forms.composition_likelihoods import COMPOSITION_LIKELIHOODS, CompositionLikelihood
from instar.model.grid import CATEGORY, Grid
from instar.model.history import History
from instar.model.observations.composition_sense import check_sparse_bins, check_totals
from instar.model.observations.dataset import DATA, Dataset, Observations, Placement, Setting, Term
from instar.model.observations.measures import ByLength, Measure, Measured, Picker, picker, seasons_of
from instar.model.quantities.context import Context
from instar.model.quantities.nodes import Bound
from instar.model.settings import Key, Positive
from instar.model.sources import Rows

VALUE_COLUMNS = ("value", "count", "proportion", "frequency", "number")
_EFFECTIVE_SIZES = ("neff", "n_eff", "effn", "eff_n", "ess", "nsamp", "effective_n", "effective_sample_size")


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

    measure: Measure | ByLength
    picker: Picker
    groups: Array
    """The categories of each group, on axes (sample or 1, group, category); None if they are the groups."""
    size_key: Array
    """The share of each class that is recorded in each bin; None if the classes are the bins.

    It has the category as a first axis where the sexes have their own classes.
    """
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
        by_category = self.size_key is not None and self.size_key.ndim == 3
        if by_category:
            seen = xp.einsum("scl,clb->scb", seen, self.size_key)
        if self.groups is not None:
            seen = (self.groups[..., None] * seen[:, None]).sum(2)
        if self.size_key is not None and not by_category:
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


def _first_of_each(*keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct combination of keys, in sorted order, and each row's combination."""
    _, first, inverse = np.unique(np.column_stack(keys), axis=0, return_index=True, return_inverse=True)
    return first, inverse.ravel()


class Proportions(Measured, Observations):
    class_columns: ClassVar[tuple[str, ...]] = ()

    likelihood: Any = Field("multinomial", description="The distribution of the observed proportions.")
    sample_size: float | None = Field(
        None,
        gt=0,
        description="That of every sample. By default a column `sample_size`, or else the total count.",
    )
    maximum_sample_size: float | None = Field(None, gt=0, description="Larger sample sizes are cut to this.")
    sample_size_multiplier: Positive = Field(
        None, description="Multiplies the sample sizes, after the maximum."
    )

    @property
    def needs_year(self) -> bool:
        return True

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
        return np.ones((context.grid.shape[-1], 1))

    def in_bins(self, measure: Measure, edges: np.ndarray, key: Key, setting: Setting) -> Measure | ByLength:
        return measure

    def written_classes(self, edges: np.ndarray, grid: Grid) -> tuple[np.ndarray, dict[str, Any]]:
        """What a rewritten table calls each bin, and the settings under which that gives the same bins."""
        return (edges[:-1] + edges[1:]) / 2, {}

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
        self, rows: Rows, counts: np.ndarray, first: np.ndarray, sample: np.ndarray, key: Key
    ) -> np.ndarray:
        totals = counts.sum(1)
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
            advice = rows.line_naming("sample_size", "...")
            sense.check_unused(
                rows, _EFFECTIVE_SIZES, f"so the totals are the sample sizes. To use it, add {advice}"
            )
            if self.weight == 1 and (self.sample_size_multiplier, self.maximum_sample_size) == (None, None):
                check_totals(rows, totals, first, bool((counts % 1).any()))
        return np.minimum(sizes, self.maximum_sample_size or np.inf)[:, None]

    def _check_multiplier(self, likelihood: CompositionLikelihood, key: Key, context: Context) -> None:
        if self.sample_size_multiplier is None or likelihood.tells_sample_size:
            return
        if context.registry.any_free(context.read(self.sample_size_multiplier, key)):
            found = f"with the likelihood '{likelihood.option_name}' its estimate would be 0, which drops the data"
            context.problems.add(
                str(key), f"{found}. Fix it, and estimate the theta of 'dirichlet_multinomial'"
            )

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
            if not present.all():
                found = "this sample has no rows for some groups, which is taken to mean that none were found"
                hint = "If they were not looked for, use a separate data set, or groups = 'separate'."
                context.problems.note(rows.table.place(first[present.all(1).argmin()]), f"{found}. {hint}")
            present[:] = True
        groups = np.broadcast_to(groups, (*present.shape, grid.shape[CATEGORY]))
        overlapping = (groups * present[..., None]).sum(1).max(1) > 1
        for overlap in np.flatnonzero(overlapping & rows.placed.all())[:3]:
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
        sample_size = self._sample_sizes(rows, counts, first, sample, key)
        weight = self._per_sample(rows, "weight", self.weights(rows), first, sample)
        likelihood = COMPOSITION_LIKELIHOODS.parse(self.likelihood, key / "likelihood", context.problems)
        self._check_multiplier(likelihood, key / "sample_size_multiplier", context)
        each = replace(placement[first], categories=(groups & present[..., None]).any(1))
        measure = self.in_bins(
            self.measure(seasons_of(each), "catch", False, key, setting), edges, key, setting
        )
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
        if likelihood.needs_full_bins:
            fitted = (term.used > 0) & (weight[:, None] > 0)
            check_sparse_bins(term.observed * sample_size, fitted, likelihood.option_name, rows)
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
        classes, changes = self.written_classes(edges, grid)
        category_names = np.array(
            [" + ".join(np.array(grid.names(CATEGORY))[mask]) for mask in kinds], dtype=object
        )

        def rewrite(observed: np.ndarray) -> tuple[Table, dict[str, Any]]:
            sample, cell = np.nonzero(reported)
            kept = [c for c in ("year", "season", "area", "sample", "weight") if samples.has(c)]
            columns: dict[str, Any] = {c: np.array(samples.texts(c), dtype=object)[sample] for c in kept}
            if len(grid.categories) > 1:
                columns["category"] = category_names[kind.reshape(groups.shape[:2])[sample, cell // bins]]
            if self.class_columns:
                columns[self.class_columns[0]] = classes[cell % bins]
            columns |= {"proportion": observed[reported], "sample_size": term.sample_size[sample, 0]}
            table = Table.from_columns(samples.name, np.arange(len(sample)) + 2, []).with_columns(columns)
            return table, dict.fromkeys(("samples", "layout", "sample_size")) | changes

        return Dataset(
            self.option_name, term, "compositions", each.years, labels, samples.place, rewrite, reported
        )


@DATA.member("sex_ratio")
class SexRatio(Proportions):
    """The shares of the sexes, or of any other categories, among all sizes. With two groups it is binomial.

    Columns: year, sex (or category, maturity, shell, age), count, and optionally sample and sample_size.
    """

    def read(self, rows: Rows, key: Key, context: Context) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if not any(rows.has(column) for column in rows.label_columns(CATEGORY)):
            raise refuse(str(key), f"{rows.table.name} needs a column 'sex' or 'category'")
        values = rows.numbers(rows.choose(*VALUE_COLUMNS), minimum=0)
        return values, np.zeros(len(rows), dtype=int), np.array(context.grid.size_span)
