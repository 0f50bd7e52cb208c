"""Simulated data, as an estimator gets them, and their pooling over areas. They hold nothing of the truth."""

from dataclasses import dataclass, fields, replace
from typing import Literal, Self

import numpy as np

from instar.forecast.observing import Collected, LazyData, Observed

Pooling = Literal["summed", "catch_weighted"]


def _combined(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Sums along the area axis, which is the third, with `shares` on axes (new area, area)."""
    return np.moveaxis(np.moveaxis(values, 2, -1) @ shares.T, -1, 2)


def _weighted_mean(
    values: np.ndarray, weights: np.ndarray, seen: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """The mean of the areas that were seen; an unweighted one where none of them has any weight."""
    with np.errstate(invalid="ignore", divide="ignore"):
        means = [
            _combined(np.where(seen, values, 0.0) * each, shares) / _combined(each, shares)
            for each in (weights * seen, seen * 1.0)
        ]
    return np.where(np.isnan(means[0]), means[1], means[0])


def rebinned(
    counts: np.ndarray, edges: np.ndarray, new_edges: np.ndarray, *, tails: bool = True
) -> np.ndarray:
    """Counts in other bins, taking animals to be spread evenly in a class. With `tails`, none is left out."""
    bounds = np.concatenate([[-np.inf], new_edges[1:-1], [np.inf]]) if tails else new_edges
    return counts @ np.diff(np.clip((bounds - edges[:-1, None]) / np.diff(edges)[:, None], 0, 1), axis=1)


@dataclass(frozen=True, eq=False)
class Sample:
    """Every array starts with the axes (year, season, area), on all the operating model's years."""

    def observed(self, years: np.ndarray) -> Observed:
        """A sample of one area, by year."""
        raise NotImplementedError

    def of_areas(self, positions: np.ndarray) -> Self:
        return type(self)(**{name: values.take(positions, 2) for name, values in vars(self).items()})

    def pooled(self, shares: np.ndarray, pooling: Pooling) -> Self:
        return replace(
            self, **{each.name: _combined(getattr(self, each.name), shares) for each in fields(self)}
        )


@dataclass(frozen=True, eq=False)
class Catches(Sample):
    """What a fleet caught in each of its seasons, of the part that its catches count. They have no error."""

    weight: np.ndarray
    numbers: np.ndarray


@dataclass(frozen=True, eq=False)
class Index(Sample):
    """`value` counts only where `seen` is above 0. `catch` weights the areas when they are pooled."""

    value: np.ndarray
    seen: np.ndarray
    catch: np.ndarray

    def observed(self, years: np.ndarray) -> Observed:
        seen = self.seen[:, :, 0] > 0
        some = seen.any(1)
        return Observed(years[some], (self.value[:, :, 0] * seen).sum(1)[some] / seen.sum(1)[some])

    def pooled(self, shares: np.ndarray, pooling: Pooling) -> Self:
        mean = np.nan_to_num(_weighted_mean(self.value, self.catch, self.seen > 0, shares))
        return replace(super().pooled(shares, pooling), value=mean)


@dataclass(frozen=True, eq=False)
class CatchRate(Index):
    """Areas pool as their total catch over their total effort (Punt and Hobday 2009, Eq. 13)."""

    def pooled(self, shares: np.ndarray, pooling: Pooling) -> Self:
        per_catch = 1 / np.where(self.seen > 0, self.value, 1.0)
        mean = Index(per_catch, self.seen, self.catch).pooled(shares, pooling)
        return type(self)(1 / np.where(mean.seen > 0, mean.value, 1.0), mean.seen, mean.catch)


@dataclass(frozen=True, eq=False)
class Total(Index):
    """An index of each area's whole stock or catch, so that areas add up. All of them must have been seen."""

    def pooled(self, shares: np.ndarray, pooling: Pooling) -> Self:
        missed = _combined((self.seen == 0) * 1.0, shares)
        return replace(Sample.pooled(self, shares, pooling), seen=(missed == 0) * 1.0)


@dataclass(frozen=True, eq=False)
class Lengths(Sample):
    """`counts` has the further axes (group, class), and `catch`, in numbers, the further axis of groups."""

    counts: np.ndarray
    catch: np.ndarray

    def observed(self, years: np.ndarray) -> Observed:
        counts = self.counts.sum((1, 2))
        return Observed(years[counts.any((1, 2))], counts[counts.any((1, 2))])

    def pooled(self, shares: np.ndarray, pooling: Pooling) -> Self:
        summed = super().pooled(shares, pooling)
        if pooling == "summed":
            return summed
        measured = self.counts.sum(-1, keepdims=True)
        proportions = self.counts / np.where(measured > 0, measured, 1.0)
        mean = np.nan_to_num(_weighted_mean(proportions, self.catch[..., None], measured > 0, shares))
        return replace(summed, counts=mean * summed.counts.sum(-1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Tags(Sample):
    """By group and class at release: recaptures a year later, and the sum of their increments and of the squares.

    A normal likelihood needs no more than these, so the arrays keep their shape whatever was tagged.
    """

    count: np.ndarray
    total: np.ndarray
    squares: np.ndarray

    def observed(self, years: np.ndarray) -> Observed:
        """The mean increment, by the year of release."""
        count, total = (each.sum((1, 2, 3, 4)) for each in (self.count, self.total))
        return Observed(years[count > 0], total[count > 0] / count[count > 0])


@dataclass(frozen=True, eq=False)
class Data:
    """All that has been collected. Years that have not been sampled yet hold zeros.

    Attributes:
        catches: By fleet.
        samples: By their name in the sampling design.
        own: The operating model's own data sets.
    """

    catches: dict[str, Catches]
    samples: dict[str, Sample]
    own: dict[str, Collected]

    def seen_in(self, regions: np.ndarray, areas: np.ndarray, years: np.ndarray) -> LazyData:
        """The data as a rule sees them, from some reporting areas, which are these areas of the operating model."""

        def observed(name: str) -> Observed:
            if name not in self.samples:
                return self.own[name].in_areas(areas)
            return self.samples[name].pooled(regions[None] * 1.0, "summed").observed(years)

        return LazyData(self.own | self.samples, observed)

    def pooled(self, shares: np.ndarray, pooling: Pooling = "summed") -> "Data":
        """The data of larger areas. `shares` has the share of each area's data in each: (new area, area).

        Catches and tags add up, and catch rates are weighted by catch (Punt 2003, section 2.1.3).
        """
        if np.count_nonzero(shares) == len(shares) and (shares.max(1) == 1).all():
            own = shares.argmax(1)
            return Data(
                {name: each.of_areas(own) for name, each in self.catches.items()},
                {name: each.of_areas(own) for name, each in self.samples.items()},
                self.own,
            )
        return Data(
            {name: each.pooled(shares, pooling) for name, each in self.catches.items()},
            {name: each.pooled(shares, pooling) for name, each in self.samples.items()},
            self.own,
        )
