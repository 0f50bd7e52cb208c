"""Performance measures over replicates, each with its Monte Carlo error (Punt and Hobday 2009)."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from instar.studies.loop.loop import Case
from instar.studies.loop.manager import STATUS

MEDIAN_CATCH, LOW_CATCH, VARIATION = "Median catch", "Lower 5% catch", "Catch variation (AAV)"
ANY_CUT, YEARS_CUT = "Chance of a cut", "Share of years with a cut"
SINGLE_RUNS = 3
_RESAMPLES = 400
_Z90 = 1.6448536269514722
# Less than this is rounding in the search for a TAC, or in taking a catch.
_SMALLEST_CUT, _SMALLEST_SHORTFALL = 1e-3, 0.01


def share_with_error(events: np.ndarray) -> tuple[float, float]:
    """The share of events and its standard error, which adds two of each kind so as never to be 0."""
    adjusted = (events.sum() + 2) / (len(events) + 4)
    return float(events.mean()), float(np.sqrt(adjusted * (1 - adjusted) / (len(events) + 4)))


def quantile_with_error(values: np.ndarray, level: float) -> tuple[float, float]:
    """A quantile and its bootstrap standard error."""
    resampled = np.random.default_rng(0).choice(values, (_RESAMPLES, len(values)))
    error = np.quantile(resampled, level, axis=1).std() if len(values) > 1 else np.nan
    return float(np.quantile(values, level)), float(error)


def _quantiles(values: np.ndarray) -> dict[str, np.ndarray]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Years in which no replicate has an estimate.
        found = (np.quantile if np.isfinite(values).all() else np.nanquantile)(
            values, [0.05, 0.5, 0.95], axis=0
        )
    return dict(zip(("lower", "median", "upper"), found, strict=True))


@dataclass(frozen=True, eq=False)
class Outcome:
    """The finished replicates of one case. Each of `arrays` has them on its first axis."""

    case: Case
    numbers: list[int]
    arrays: dict[str, np.ndarray]

    @cached_property
    def start(self) -> int:
        """The position of the first year that was kept."""
        return min(self.case.yardstick.reference, self.case.fishery.first - 1)

    @cached_property
    def years(self) -> np.ndarray:
        fishery = self.case.fishery
        return fishery.operating.grid.years[self.start : fishery.first + fishery.years]

    @property
    def managed_years(self) -> np.ndarray:
        return self.years[-self.case.fishery.years :]

    def areas(self) -> Iterator[tuple[str, str, np.ndarray]]:
        for level, members in self.case.yardstick.levels.items():
            for name, mask in members.items():
                yield level, name, mask

    def truth(self, quantity: str, areas: np.ndarray) -> np.ndarray:
        """On axes (replicate, year)."""
        return self.arrays["series"][:, self.case.fishery.quantities.index(quantity)] @ areas

    def relative(self, quantity: str, areas: np.ndarray) -> np.ndarray:
        truth = self.truth(quantity, areas)
        return truth / truth[:, self.case.yardstick.reference - self.start, None]

    def meets(self, goal: str, areas: np.ndarray) -> np.ndarray:
        """Whether a goal is met, on axes (replicate, year)."""
        settings = self.case.yardstick.goals[goal]
        return self.relative(settings.quantity, areas) > settings.share

    def at_judgement(self, values: np.ndarray) -> np.ndarray:
        return values[:, self.case.yardstick.year - self.start]

    def _measures(self, areas: np.ndarray) -> Iterator[tuple[str, str, float, float]]:
        yardstick, zones = self.case.yardstick, self.case.strategy.zones
        for goal in yardstick.goals:
            yield "goal", goal, *share_with_error(self.at_judgement(self.meets(goal, areas)))
        for quantity in dict.fromkeys(goal.quantity for goal in yardstick.goals.values()):
            yield (
                "status",
                quantity,
                *quantile_with_error(self.at_judgement(self.relative(quantity, areas)), 0.5),
            )
        landings, years = self.arrays["landings"] @ areas, yardstick.catch_years - self.start
        mean = landings[:, years].mean(1)
        yield "catch", MEDIAN_CATCH, *quantile_with_error(mean, 0.5)
        yield "catch", LOW_CATCH, *quantile_with_error(mean, 0.05)
        change = abs(landings[:, years] - landings[:, years - 1]).mean(1)
        yield "stability", VARIATION, *quantile_with_error(change / np.where(mean > 0, mean, np.inf), 0.5)
        inside = np.array([areas[zone.areas].all() for zone in zones])
        tac = self.arrays["tac"][..., inside].sum(-1)
        if sum(zone.areas.sum() for zone, kept in zip(zones, inside, strict=True) if kept) == areas.sum():
            steps = yardstick.catch_years - self.case.fishery.first
            if np.isfinite(tac[:, steps + 1]).all():
                cut = tac[:, steps + 1] < (1 - _SMALLEST_CUT) * tac[:, steps]
                yield "stability", ANY_CUT, *share_with_error(cut.any(1))
                error = cut.mean(1).std(ddof=1) / np.sqrt(len(cut)) if len(cut) > 1 else np.nan
                yield "stability", YEARS_CUT, float(cut.mean()), float(error)

    def performance(self) -> pd.DataFrame:
        rows = [(level, name, *each) for level, name, areas in self.areas() for each in self._measures(areas)]
        frame = pd.DataFrame(rows, columns=["level", "area", "kind", "measure", "value", "mc_error"])
        return frame.assign(replicates=len(self.numbers))

    def trajectories(self) -> pd.DataFrame:
        """Medians, 90% intervals and a few single runs; for a goal, `median` is the chance that it is met."""
        frames, goals = [], self.case.yardstick.goals
        for level, name, areas in self.areas():
            series = {
                q: self.relative(q, areas) for q in dict.fromkeys(goal.quantity for goal in goals.values())
            }
            label = {"level": level, "area": name}
            for quantity, values in (series | {"landings": self.arrays["landings"] @ areas}).items():
                runs = {f"run_{i + 1}": run for i, run in enumerate(values[:SINGLE_RUNS])}
                frames.append(label | {"quantity": quantity, "year": self.years} | _quantiles(values) | runs)
            for goal in goals:
                frames.append(
                    label | {"quantity": goal, "year": self.years, "median": self.meets(goal, areas).mean(0)}
                )
        return _joined(frames)

    def estimation(self) -> pd.DataFrame:
        """Relative errors. Rows with no `assessment_year` are of each assessment's own last year."""
        frames, fishery, yardstick = [], self.case.fishery, self.case.yardstick
        reference, last_years = yardstick.reference - self.start, slice(fishery.first - 1 - self.start, -1)
        for number, unit in enumerate(self.case.strategy.units):
            for quantity in unit.method.quantities if unit.method else ():
                row, truth = fishery.quantities.index(quantity), self.truth(quantity, unit.areas)
                latest = self.arrays["latest"][:, :, number, row]
                views = [(np.nan, last_years, latest[..., 0], latest[..., 1])]
                for place, year in enumerate(yardstick.review_years):
                    span = slice(0, year + 1 - self.years[0])
                    found = self.arrays["reviewed"][:, place, number, row]
                    views.append((year, span, found[:, span], found[:, reference, None]))
                for assessed, span, estimate, base in views:
                    absolute = estimate / truth[:, span]
                    for scale, error in (
                        ("absolute", absolute),
                        ("relative", absolute * truth[:, reference, None] / base),
                    ):
                        label = {
                            "area": unit.name,
                            "quantity": quantity,
                            "scale": scale,
                            "assessment_year": assessed,
                        }
                        frames.append(label | {"year": self.years[span]} | _quantiles(error - 1))
        return _joined(frames)

    def coverage(self) -> pd.DataFrame:
        """How often an assessment's 90% interval for the latest relative biomass held the truth."""
        rows, row = [], self.case.fishery.quantities.index(STATUS)
        for number, unit in enumerate(self.case.strategy.units):
            se, latest = self.arrays["se"][..., number], self.arrays["latest"][:, :, number, row]
            truth = self.relative(STATUS, unit.areas)[:, -se.shape[1] - 1 : -1]
            covered, known = abs(latest[..., 0] / latest[..., 1] - truth) <= _Z90 * se, se > 0
            if known.any():
                each = covered.sum(1)[known.any(1)] / known.sum(1)[known.any(1)]
                error = each.std(ddof=1) / np.sqrt(len(each)) if len(each) > 1 else np.nan
                rows.append((unit.name, each.mean(), error))
        return pd.DataFrame(rows, columns=["area", "coverage", "mc_error"])

    def events(self) -> pd.DataFrame:
        """Failed assessments and catches that could not be taken."""
        rows, strategy, years = [], self.case.strategy, self.managed_years
        for run, step, unit in np.argwhere(self.arrays["failures"] != ""):
            reason, name = self.arrays["failures"][run, step, unit], strategy.units[unit].name
            rows.append((run, years[step], name, "failed refit", reason, "the area kept its last advice"))
        for zone in strategy.zones:
            wanted = self.arrays["wanted"] @ zone.areas
            taken = self.arrays["landings"][:, -len(years) :] @ zone.areas
            for run, step in np.argwhere(taken < (1 - _SMALLEST_SHORTFALL) * wanted):
                detail = f"{taken[run, step]:.4g} of {wanted[run, step]:.4g} was landed"
                rows.append(
                    (
                        run,
                        years[step],
                        zone.name,
                        "catch not taken",
                        detail,
                        "the exploitation rate was capped",
                    )
                )
        for run in np.flatnonzero(self.arrays["past_shortfall"] > _SMALLEST_SHORTFALL):
            detail = f"an area was up to {self.arrays['past_shortfall'][run]:.0%} short in a year before management"
            rows.append(
                (run, None, "all", "past catch not taken", detail, "the exploitation rate was capped")
            )
        frame = pd.DataFrame(rows, columns=["replicate", "year", "area", "event", "detail", "fallback"])
        return frame.assign(replicate=[self.numbers[run] + 1 for run in frame["replicate"]])

    def refits(self) -> tuple[int, int]:
        """How many assessments were made, and how many of them failed."""
        assessed = sum(unit.method is not None for unit in self.case.strategy.units)
        return assessed * self.case.fishery.years * len(self.numbers), int(
            (self.arrays["failures"] != "").sum()
        )


def _joined(frames: list[dict[str, Any]]) -> pd.DataFrame:
    """One table from blocks of columns, in which a single value is repeated and a missing column is NaN."""
    names = dict.fromkeys(name for frame in frames for name in frame)
    return pd.DataFrame(
        {
            name: np.concatenate(
                [np.broadcast_to(frame.get(name, np.nan), len(frame["year"])) for frame in frames]
            )
            for name in names
        }
    )
