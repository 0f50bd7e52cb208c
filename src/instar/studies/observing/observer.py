"""Collecting the samples of a design from a stock's history, all at once or as the years go by."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from instar.model import arrays as xp
from instar.model.arrays import Array, pytree, static
from instar.model.engine import Run
from instar.model.grid import SEASON
from instar.model.history import History
from instar.model.observations.measures import ByLength, Measure
from instar.model.quantities.nodes import evaluate
from instar.model.rates import Part
from instar.studies.observing.data import Catches, CatchRate, Data, Index, Lengths, Tags, Total
from instar.studies.observing.design import Design, SamplePlan
from instar.studies.observing.kinds import IndexSampling, Seen, TagSampling
from instar.studies.observing.reporting import Reporting
from instar.studies.random_inputs import Effects, stream


@pytree
class View:
    """What one sample sees. `key` turns classes into bins; `groups` and `regions` add up categories and areas."""

    measure: Measure
    key: Array
    groups: Array
    regions: Array

    def __call__(self, history: History) -> tuple[Array, Array, Array]:
        """The animals and the catch on axes (year, season, region, group, class), and the animals by area."""
        measure = self.measure
        animals = caught = self._by_group(measure, history)
        if measure.fleet is not None and set(measure.seasons) & set(
            history.rates.fleets[measure.fleet].seasons
        ):
            caught = self._by_group(replace(measure, at="catch"), history)
        animals_by_region, caught = (
            xp.matmul(each.swapaxes(2, 4), self.regions.T).swapaxes(2, 4) for each in (animals, caught)
        )
        return animals_by_region, caught, animals.sum((3, 4))

    def _by_group(self, measure: Measure, history: History) -> Array:
        return xp.matmul(self.groups, (measure if self.key is None else ByLength(measure, self.key))(history))

    def in_year(self, position: int) -> "View":
        measure, key = xp.along((self.measure, self.key), 0, (position,))
        return replace(self, measure=measure, key=key)


@pytree
class Views:
    """All that a design sees. `parts` has the part of each fleet's catch that is reported."""

    parts: tuple[tuple[str, Part], ...] = static()
    samples: dict[str, View]

    def __call__(self, history: History) -> dict[str, Any]:
        catches = {}
        for name, part in self.parts:
            seasons = history.rates.fleets[name].seasons
            caught = history.caught(name, part, seasons)
            catches[name] = (
                (caught * xp.along(history.rates.weight, SEASON, seasons)).sum((3, 4)),
                caught.sum((3, 4)),
            )
        return {"catches": catches, "samples": {name: view(history) for name, view in self.samples.items()}}

    def in_year(self, position: int) -> "Views":
        return replace(self, samples={name: view.in_year(position) for name, view in self.samples.items()})


def _correlated_counts(random: np.random.Generator, counts: np.ndarray, correlation: float) -> np.ndarray:
    """Expected counts plus normal errors with the multinomial's variances. What falls below 0 is cut off."""
    size, order = counts.sum(-1, keepdims=True), np.arange(counts.shape[-1])
    root = np.linalg.cholesky(correlation ** abs(order[:, None] - order))
    sd = np.sqrt(np.maximum(counts * (1 - counts / np.where(size > 0, size, 1.0)), 0.0))
    drawn = np.maximum(counts + sd * (random.standard_normal(counts.shape) @ root.T), 0.0)
    total = drawn.sum(-1, keepdims=True)
    return drawn * size / np.where(total > 0, total, 1.0)


class Observer:
    """Collects one replicate's `data`, by reporting area (Punt and Hobday 2009, Eqs. 10 to 14).

    A year's random numbers depend only on the seed, the sample's name and the year. With no seed, the data
    have no error.
    """

    def __init__(
        self,
        design: Design,
        reporting: Reporting,
        run: Run,
        effects: Effects,
        seed: np.random.SeedSequence | None,
    ) -> None:
        self._reporting, self._effects, self._seed = reporting, effects, seed
        self._plans, self._samples, self._growth = dict[str, SamplePlan](), dict[str, Any](), dict[str, Any]()
        years, views = len(design.grid.years), {}
        for name, plan in reporting.design.plans.items():
            internal, regions, lengths = design.internal(name), reporting.regions, run.lengths()
            if isinstance(plan.settings, TagSampling):  # Each area's tags grow in their own way.
                plan, regions = design.plans[name], np.eye(len(design.grid.areas))
            measure = evaluate(run.engine.derived.declared[internal].measure, run.values)
            key = lengths.key(plan.edges) if lengths and plan.through_key else None
            if plan.through_key and not lengths:
                key = design.grid.shares_in_bins(np.array([-np.inf, *plan.edges[1:-1], np.inf]))
            views[name], self._plans[name] = View(measure, key, plan.members, regions), plan
            sample = plan.settings.empty(
                (years, len(plan.seasons), len(regions), len(plan.groups), len(plan.edges) - 1)
            )
            if isinstance(sample, Index):
                sample = (Total if plan.adds_up else CatchRate if reporting.by_effort else Index)(
                    **vars(sample)
                )
            if isinstance(sample, Tags):
                details = run.term(internal).details(run.history)
                self._growth[name] = [
                    details[each].reshape(-1, *sample.count.shape[1:]) for each in ("predicted", "sd")
                ]
            self._samples[name] = sample
        self.views, self._q = Views(tuple(design.parts.items()), views), dict(reporting.catchability)
        shapes = {
            name: (2, years, len(seasons), len(reporting.regions)) for name, seasons in design.fleets.items()
        }
        self.data = Data({name: Catches(*np.zeros(shape)) for name, shape in shapes.items()}, {}, {})

    def record(
        self,
        seen: Mapping[str, Any],
        first: int,
        count: int,
        fished: Callable[[str], np.ndarray] | None = None,
    ) -> Data:
        """Record what `views` saw in some years from position `first`. The first call must have all the past.

        `fished(fleet)`, on axes (year, season, area), says where a fishery was open and so could give data.
        """
        reporting, years = self._reporting, slice(first, first + count)

        def is_open(fleet: str, seasons: tuple[int, ...]) -> Any:
            return True if fished is None else fished(fleet)[years][:, list(seasons)]

        for name, catches in self.data.catches.items():
            for kept, caught in zip((catches.weight, catches.numbers), seen["catches"][name], strict=True):
                kept[years] = (
                    caught[:count] * is_open(name, reporting.design.fleets[name])
                ) @ reporting.regions.T
        for name, plan in self._plans.items():
            (animals, caught, by_area), view = (
                (each[:count] for each in seen["samples"][name]),
                self.views.samples[name],
            )
            is_catch = view.measure.at == "catch" and isinstance(plan.settings, IndexSampling)
            if fished is not None and plan.needs_fishing and (is_catch or name not in reporting.research):
                opened = is_open(str(view.measure.fleet), plan.seasons) @ view.regions.T > 0
                animals = animals * opened[..., None, None]
            factor = self._factor(name, by_area, years)
            for step in np.flatnonzero(plan.amount[years].any(1)).tolist():
                self._draw(name, first + step, animals[step], caught[step], factor[step])
            sample = self._samples[name]
            self.data.samples[name] = (
                sample.pooled(reporting.regions, "summed") if name in self._growth else sample
            )
        return self.data

    def _factor(self, name: str, by_area: np.ndarray, years: slice) -> np.ndarray:
        """An index's catchability in each year, with the random effects of its areas weighted by what is seen."""
        settings, measure, regions = (
            self._plans[name].settings,
            self.views.samples[name].measure,
            self._reporting.regions,
        )
        if not isinstance(settings, IndexSampling):
            return np.ones(len(by_area))
        total = by_area @ regions.T
        if years.start == 0 and name in self._reporting.latest:
            with np.errstate(divide="ignore"):
                q = self._reporting.latest[name] / (total[-1] ** settings.power).mean(0)
            self._q[name] = np.where(np.isfinite(q), q, self._q.get(name, 1.0))
        fleet = "" if measure.at == "catch" else measure.fleet or ""
        effects = self._effects.of("sample", name) * self._effects.of("catchability", fleet)
        return self._q.get(name, 1.0) * xp.ratio((by_area * effects[years, None]) @ regions.T, total)

    def _draw(
        self, name: str, year: int, animals: np.ndarray, caught: np.ndarray, factor: np.ndarray
    ) -> None:
        plan, sample, correlation = self._plans[name], self._samples[name], self._reporting.size_correlation
        exact = not plan.settings.error or (isinstance(plan.settings, IndexSampling) and not plan.settings.sd)
        random = None if exact or self._seed is None else stream(self._seed, "sample", name, year)
        growth = min(int(np.searchsorted(plan.growth_years, year)), len(plan.growth_years) - 1)
        mean_and_sd: Any = tuple(each[growth] for each in self._growth.get(name, ())) or None
        seen = Seen(animals, caught, plan.amount[year], factor, mean_and_sd)
        if isinstance(sample, Lengths) and correlation is not None and random is not None:
            plan.settings.collect(sample, (None, year), seen)
            sample.counts[year] = _correlated_counts(random, sample.counts[year], correlation)
        else:
            plan.settings.collect(sample, (random, year), seen)
