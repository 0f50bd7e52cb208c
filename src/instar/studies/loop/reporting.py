"""Data as they are recorded: by reporting area, each of which may hold several stocks."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from instar.inputs.problems import refuse, suggest
from instar.model.grid import AREA, Grid
from instar.model.settings import Key
from instar.studies.loop.knowledge import Observed
from instar.studies.loop.settings import ReportingSettings
from instar.studies.observing.data import Catches, Data, Index, Lengths, Pooling, Total
from instar.studies.observing.design import Design
from instar.studies.observing.kinds import IndexSampling, Seen
from instar.studies.operating_model import OperatingModel
from instar.studies.random_inputs import stream
from instar.studies.study import area_sets, members


@dataclass(frozen=True, eq=False)
class CatchRate(Index):
    """Areas pool as their total catch over their total effort (Punt and Hobday 2009, Eq. 13)."""

    def pooled(self, shares: np.ndarray, pooling: Pooling) -> Self:
        per_catch = 1 / np.where(self.seen > 0, self.value, 1.0)
        mean = Index(per_catch, self.seen, self.catch).pooled(shares, pooling)
        return type(self)(1 / np.where(mean.seen > 0, mean.value, 1.0), mean.seen, mean.catch)


@dataclass(frozen=True, eq=False)
class Reporting:
    """`design` is on the reporting areas, and `regions[region, area]` says which areas each one holds."""

    design: Design
    regions: np.ndarray
    latest: dict[str, np.ndarray]
    size_correlation: float | None


def _coarser(grid: Grid, names: list[str], regions: np.ndarray) -> Grid:
    groups = {}
    for name, areas in grid.groups.get(AREA, {}).items():
        inside = regions[:, areas].sum(1)
        if ((inside == 0) | (inside == regions.sum(1))).all() and name not in names:
            groups[name] = np.flatnonzero(inside).tolist()
    return replace(grid, areas=tuple(names), groups=grid.groups | {AREA: groups})


def plan_reporting(settings: ReportingSettings, operating: OperatingModel, first: int, key: Key) -> Reporting:
    """`first` is the position of the first managed year, from which on any year may have a catch."""
    grid, names = operating.grid, settings.areas or list(operating.grid.areas)
    regions = area_sets(grid, names, key / "areas") if settings.areas else np.eye(len(names), dtype=bool)
    if not regions.any(0).all():
        raise refuse(
            str(key / "areas"), f"none of these holds the area '{grid.areas[regions.any(0).argmin()]}'"
        )
    coarse, plans = _coarser(grid, names, regions), {}
    for name, plan in operating.design.plans.items():
        if plan.settings.option_name == "tag_increments":
            message = "tags are not collected in the loop. Give real ones in the model files, or fix growth"
            raise refuse(str(Key(key.file, ("sampling", name))), message)
        amount = (plan.amount[:, None] * regions).max(-1)
        if not isinstance(plan.settings, IndexSampling):
            amount = np.ceil(amount * settings.sample_size_times)
        visible = np.concatenate([plan.visible[:first], plan.in_reach[first:]])
        plans[name] = replace(
            plan, amount=amount, in_reach=plan.in_reach @ regions.T, visible=visible @ regions.T
        )
    indices, latest = [name for name, plan in plans.items() if isinstance(plan.settings, IndexSampling)], {}
    for name, by_area in settings.latest_index.items():
        place = key / "latest_index" / name
        if name not in indices:
            raise refuse(str(place), f"[sampling] has no such index. {suggest(name, indices)}")
        latest[name] = np.full(len(names), np.nan)
        for label, value in by_area.items():
            latest[name][members(coarse, AREA, label, place)] = value
    design = Design(coarse, plans, operating.design.fleets)
    return Reporting(design, regions * 1.0, latest, settings.size_correlation)


def _correlated_counts(random: np.random.Generator, counts: np.ndarray, correlation: float) -> np.ndarray:
    """Expected counts plus normal errors with the multinomial's variances. What falls below 0 is cut off."""
    size, order = counts.sum(-1, keepdims=True), np.arange(counts.shape[-1])
    root = np.linalg.cholesky(correlation ** abs(order[:, None] - order))
    sd = np.sqrt(np.maximum(counts * (1 - counts / np.where(size > 0, size, 1.0)), 0.0))
    drawn = np.maximum(counts + sd * (random.standard_normal(counts.shape) @ root.T), 0.0)
    total = drawn.sum(-1, keepdims=True)
    return drawn * size / np.where(total > 0, total, 1.0)


class Recorder:
    """Collects one replicate's data, as the years go by (Punt and Hobday 2009, Eqs. 10 to 14).

    `factors` has, by sample, what multiplies an index, on axes (year, area of the operating model).
    """

    def __init__(
        self, reporting: Reporting, factors: dict[str, np.ndarray], own: dict[str, np.ndarray], seed: Any
    ) -> None:
        self._reporting, self._factors, self._seed = reporting, factors, seed
        design, samples = reporting.design, {}
        years, _, areas, _, _ = design.grid.shape
        for name, plan in design.plans.items():
            sample = plan.settings.empty(
                (years, len(plan.seasons), areas, len(plan.groups), len(plan.edges) - 1)
            )
            kind = Total if plan.adds_up else CatchRate
            samples[name] = kind(**vars(sample)) if isinstance(sample, Index) else sample
        catches = {
            name: Catches(*np.zeros((2, years, len(each), areas))) for name, each in design.fleets.items()
        }
        self.data, self._q = Data(catches, samples, own), dict.fromkeys(samples, np.ones(areas))

    def add(self, first: int, seen: dict[str, Any]) -> None:
        """Record some years, from position `first` on. The first call must have all the years before management."""
        reporting, regions = self._reporting, self._reporting.regions
        for name, catches in self.data.catches.items():
            span = slice(first, first + len(seen["weight"][name]))
            catches.weight[span] = seen["weight"][name] @ regions.T
            catches.numbers[span] = seen["numbers"][name] @ regions.T
        for name, plan in reporting.design.plans.items():
            (animals, caught, by_area), sample = seen["samples"][name], self.data.samples[name]
            factor = np.ones((len(animals), 1, 1))
            if isinstance(plan.settings, IndexSampling):
                total = by_area @ regions.T
                if first == 0 and name in reporting.latest:
                    with np.errstate(divide="ignore"):
                        q = reporting.latest[name] / (total[-1] ** plan.settings.power).mean(0)
                    self._q[name] = np.where(np.isfinite(q), q, 1.0)
                effects = self._factors[name][first : first + len(total), None]
                factor = self._q[name] * ((by_area * effects) @ regions.T) / np.where(total > 0, total, 1.0)
            normal = isinstance(sample, Lengths) and reporting.size_correlation is not None
            noisy = plan.settings.error and not (
                isinstance(plan.settings, IndexSampling) and not plan.settings.sd
            )
            for step in np.flatnonzero(plan.amount[first : first + len(animals)].any(1)).tolist():
                year = first + step
                random = stream(self._seed, "sample", name, year) if noisy else None
                now = Seen(animals[step], caught[step], plan.amount[year], factor[step], None)
                plan.settings.collect(sample, (None if normal else random, year), now)
                if normal and random is not None:
                    assert isinstance(sample, Lengths) and reporting.size_correlation is not None
                    sample.counts[year] = _correlated_counts(
                        random, sample.counts[year], reporting.size_correlation
                    )


def observed(sample: Any, years: np.ndarray) -> Observed:
    """One pooled sample as a rule sees it. An index's seasons are averaged, and lengths added up."""
    if isinstance(sample, Lengths):
        counts = sample.counts.sum((1, 2))
        return Observed(years[counts.any((1, 2))], counts[counts.any((1, 2))])
    seen = sample.seen[:, :, 0] > 0
    some = seen.any(1)
    return Observed(years[some], (sample.value[:, :, 0] * seen).sum(1)[some] / seen.sum(1)[some])
