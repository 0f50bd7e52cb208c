"""Performance measures over replicates, each with its Monte Carlo error (Punt and Hobday 2009)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from instar.forecast.outcome import EXPLOITABLE
from instar.studies.loop.loop import Case
from instar.studies.loop.yardstick import OVER_TARGET
from instar.studies.monte_carlo import interval, mean_with_error, quantile_with_error, share_with_error

MEDIAN_CATCH, LOW_CATCH, VARIATION = "Median catch", "Lower 5% catch", "Catch variation (AAV)"
ANY_CUT, YEARS_CUT = "Chance of a cut", "Share of years with a cut"
SINGLE_RUNS = 3
MEDIAN_TAC, YEARS_CLOSED = "Median TAC", "Share of years closed"
OVERFISHING, OVERFISHED = "Chance of overfishing", "Chance of being overfished"
LIMIT_BIAS, LIMIT_ERROR = "Median error in the limit", "Median absolute error in the limit"
_Z90 = 1.6448536269514722
# Less than this is rounding in the search for a TAC, or in taking a catch.
_SMALLEST_CUT, _SMALLEST_SHORTFALL, _SMALLEST_EXCESS = 1e-3, 0.01, 1e-4


@dataclass(frozen=True, eq=False)
class Performance:
    """The finished replicates of one case. Each of `arrays` has them on its first axis."""

    case: Case
    numbers: list[int]
    arrays: dict[str, np.ndarray]

    @cached_property
    def years(self) -> np.ndarray:
        fishery = self.case.fishery
        return fishery.grid.years[self.case.start : fishery.first + fishery.years]

    @property
    def managed_years(self) -> np.ndarray:
        return self.years[-self.case.fishery.years :]

    def truth(self, quantity: str, areas: np.ndarray) -> np.ndarray:
        """On axes (replicate, year)."""
        return self.arrays["series"][:, self.case.yardstick.quantities.index(quantity)] @ areas

    def relative(self, quantity: str, areas: np.ndarray) -> np.ndarray:
        if quantity == OVER_TARGET:
            return (self.arrays["biomass"] @ areas) / (self.arrays["target"] @ areas)[:, None]
        truth = self.truth(quantity, areas)
        return truth / truth[:, self.case.yardstick.reference - self.case.start, None]

    def meets(self, goal: str, areas: np.ndarray) -> np.ndarray:
        """Whether a goal is met, on axes (replicate, year)."""
        settings = self.case.yardstick.goals[goal]
        return self.relative(settings.quantity, areas) > settings.share

    def at_judgement(self, values: np.ndarray) -> np.ndarray:
        return values[:, self.case.yardstick.year - self.case.start]

    def _zones_of(self, areas: np.ndarray) -> np.ndarray | None:
        """The zones that make up some areas, if any do."""
        zones = self.case.strategy.zones
        inside = np.array([areas[zone.areas].all() for zone in zones])
        return (
            inside
            if sum(zone.areas.sum() for zone, kept in zip(zones, inside, strict=True) if kept) == areas.sum()
            else None
        )

    def tac(self, areas: np.ndarray) -> np.ndarray | None:
        """On axes (replicate, year from the one before management); None unless the areas have one in every year."""
        zones = self._zones_of(areas)
        tac = None if zones is None else self.arrays["tac"][..., zones].sum(-1)
        return tac if tac is not None and np.isfinite(tac).all() else None

    def catch_rates(self, number: int) -> dict[str, np.ndarray]:
        """Those observed in the yardstick's set of areas of this number, on axes (replicate, year)."""
        rates = zip(
            self.case.yardstick.catch_rates,
            self.arrays["catch_rates"][:, :, number].swapaxes(0, 1),
            strict=True,
        )
        return {
            name: values for name, values in rates if np.isfinite(values[:, -self.case.fishery.years :]).any()
        }

    def _risks(self, areas: np.ndarray) -> Iterator[tuple[str, str, float, float]]:
        """Each chance is that of any one managed year."""
        if (zones := self._zones_of(areas)) is not None:
            yield "risk", YEARS_CLOSED, *mean_with_error(self.arrays["closed"][..., zones].all(-1).mean(1))
        if not self.case.yardstick.has_target:
            return
        dead, limit = self.arrays["dead"] @ areas, self.arrays["limit"] @ areas
        yield "risk", OVERFISHING, *mean_with_error((dead > (1 + _SMALLEST_EXCESS) * limit).mean(1))
        status = self.relative(OVER_TARGET, areas)[:, -self.case.fishery.years :]
        yield (
            "risk",
            OVERFISHED,
            *mean_with_error((status < self.case.fishery.basis.plan.settings.limit).mean(1)),
        )
        units = np.array([areas[unit.areas].all() for unit in self.case.strategy.units])
        # A true limit of 0 has no relative error.
        errors = self.arrays["estimated_limit"][..., units].sum(-1) / np.where(limit > 0, limit, np.nan) - 1
        if self._zones_of(areas) is not None and (known := np.isfinite(errors).any(1)).any():
            yield "error", LIMIT_BIAS, *quantile_with_error(np.nanmedian(errors[known], 1), 0.5)
            yield "error", LIMIT_ERROR, *quantile_with_error(np.nanmedian(abs(errors[known]), 1), 0.5)

    def _measures(self, number: int, areas: np.ndarray) -> Iterator[tuple[str, str, float, float]]:
        yardstick = self.case.yardstick
        for goal in yardstick.goals:
            yield "goal", goal, *share_with_error(self.at_judgement(self.meets(goal, areas)))
        for quantity in dict.fromkeys(goal.quantity for goal in yardstick.goals.values()):
            yield (
                "status",
                quantity,
                *quantile_with_error(self.at_judgement(self.relative(quantity, areas)), 0.5),
            )
        landings, years = self.arrays["landings"] @ areas, yardstick.catch_years - self.case.start
        mean = landings[:, years].mean(1)
        yield "catch", MEDIAN_CATCH, *quantile_with_error(mean, 0.5)
        yield "catch", LOW_CATCH, *quantile_with_error(mean, 0.05)
        change = abs(landings[:, years] - landings[:, years - 1]).mean(1)
        yield "stability", VARIATION, *quantile_with_error(change / np.where(mean > 0, mean, np.inf), 0.5)
        if (tac := self.tac(areas)) is not None:
            steps = yardstick.catch_years - self.case.fishery.first
            cut = tac[:, steps + 1] < (1 - _SMALLEST_CUT) * tac[:, steps]
            yield "stability", ANY_CUT, *share_with_error(cut.any(1))
            yield "stability", YEARS_CUT, *mean_with_error(cut.mean(1))
            name = f"{MEDIAN_TAC} (animals)" if self.case.strategy.quota.in_numbers else MEDIAN_TAC
            yield "tac", name, *quantile_with_error(tac[:, steps + 1].mean(1), 0.5)
        for name, rates in self.catch_rates(number).items():
            yield (
                "catch_rate",
                f"Median catch rate ({name})",
                *quantile_with_error(mean_with_error(rates[:, years].T)[0], 0.5),
            )
        yield from self._risks(areas)

    def performance(self) -> pd.DataFrame:
        places = enumerate(self.case.yardstick.areas())
        rows = [
            (level, name, *each)
            for number, (level, name, areas) in places
            for each in self._measures(number, areas)
        ]
        frame = pd.DataFrame(rows, columns=["level", "area", "kind", "measure", "value", "mc_error"])
        return frame.assign(replicates=len(self.numbers))

    def trajectories(self) -> pd.DataFrame:
        """Medians, 90% intervals and a few single runs; for a goal, `median` is the chance that it is met."""
        frames, goals = [], self.case.yardstick.goals
        quantities = [
            *(goal.quantity for goal in goals.values()),
            *[OVER_TARGET] * self.case.yardstick.has_target,
        ]
        for number, (level, name, areas) in enumerate(self.case.yardstick.areas()):
            series = {quantity: self.relative(quantity, areas) for quantity in quantities}
            series["landings"], label = self.arrays["landings"] @ areas, {"level": level, "area": name}
            if (tac := self.tac(areas)) is not None:
                series["tac_in_numbers" if self.case.strategy.quota.in_numbers else "tac"] = tac
            series |= {f"catch_rate[{index}]": rates for index, rates in self.catch_rates(number).items()}
            for quantity, values in series.items():
                runs = {f"run_{i + 1}": run for i, run in enumerate(values[:SINGLE_RUNS])}
                frames.append(
                    label
                    | {"quantity": quantity, "year": self.years[-values.shape[1] :]}
                    | interval(values)
                    | runs
                )
            for goal in goals:
                frames.append(
                    label | {"quantity": goal, "year": self.years, "median": self.meets(goal, areas).mean(0)}
                )
        return _joined(frames)

    def estimation(self) -> pd.DataFrame:
        """Relative errors. Rows with no `assessment_year` are of each assessment's own last year."""
        frames, fishery, yardstick = [], self.case.fishery, self.case.yardstick
        reference, last_years = (
            yardstick.reference - self.case.start,
            slice(fishery.first - 1 - self.case.start, -1),
        )
        for number, unit in enumerate(self.case.strategy.units):
            method = self.case.methods.get(unit.name)
            for quantity in (each for each in yardstick.quantities if method and each in method.quantities):
                row, truth = yardstick.quantities.index(quantity), self.truth(quantity, unit.areas)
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
                        frames.append(label | {"year": self.years[span]} | interval(error - 1))
        return _joined(frames)

    def coverage(self) -> pd.DataFrame:
        """How often an assessment's 90% interval for the latest relative biomass held the truth."""
        rows, row = [], self.case.yardstick.quantities.index(EXPLOITABLE)
        for number, unit in enumerate(self.case.strategy.units):
            se, latest = self.arrays["se"][..., number], self.arrays["latest"][:, :, number, row]
            truth = self.relative(EXPLOITABLE, unit.areas)[:, -se.shape[1] - 1 : -1]
            covered, known = abs(latest[..., 0] / latest[..., 1] - truth) <= _Z90 * se, se > 0
            if known.any():
                each = covered.sum(1)[known.any(1)] / known.sum(1)[known.any(1)]
                rows.append((unit.name, *mean_with_error(each)))
        return pd.DataFrame(rows, columns=["area", "coverage", "mc_error"])

    def events(self) -> pd.DataFrame:
        """Failed assessments and catches that could not be taken."""
        rows, strategy, years = [], self.case.strategy, self.managed_years
        for run, step, unit in np.argwhere(self.arrays["failures"] != ""):
            reason, name = self.arrays["failures"][run, step, unit], strategy.units[unit].name
            rows.append((run, years[step], name, "failed refit", reason, "the area kept its last advice"))
        for zone in strategy.zones:
            wanted = self.arrays["wanted"] @ zone.areas
            taken = self.arrays["counted"] @ zone.areas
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
        return int(self.arrays["assessed"].sum()) * bool(self.case.methods), int(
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
