"""What the diagnostics share: the base fit, refits that start from it, and the form of their outcome."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd

from instar.diagnostics.moved_ranges import with_ranges_of
from instar.diagnostics.peels import without_later_years
from instar.inference.estimates import series_labels, with_intervals
from instar.inference.fitter import Fitter
from instar.inference.mode import Mode, Progress, search_space
from instar.inference.objective import Objective
from instar.inference.optimise import Point, hessian_at
from instar.model.engine import Engine
from instar.model.managed import managed_quantity
from instar.model.model import Model

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_FOLLOWED = ("mature_male_biomass", "recruitment", "exploitation_rate", "depletion")


@dataclass
class Outcome:
    """One analysis: headline figures, tidy tables, verdicts, and a record of every refit."""

    figures: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    verdicts: list[dict[str, str]] = field(default_factory=list)
    refits: list[dict[str, Any]] = field(default_factory=list)

    def judge(
        self, level: Literal["good", "note", "warning", "error"], message: str, advice: str = ""
    ) -> None:
        self.verdicts.append({"level": level, "message": message, "advice": advice})

    def record(self, run: str, objective: float, problem: str) -> None:
        self.refits.append({"run": run, "converged": not problem, "objective": objective, "problem": problem})

    def record_mode(self, run: str, mode: Mode) -> None:
        self.record(run, mode.point.value, mode.verdict.failure)


def in_words(quantity: str) -> str:
    return quantity.replace("_", " ")


def labels_of(model: Model, theta: np.ndarray) -> pd.DataFrame:
    with np.errstate(all="ignore"):
        return series_labels(model, model.engine.run(theta))


def followed_quantities(model: Model) -> list[str]:
    derived = model.engine.derived
    return [derived.spawning_name, managed_quantity(model), *_FOLLOWED, *derived.own_names]


def trajectories(model: Model, labels: pd.DataFrame, mode: Mode) -> pd.DataFrame:
    """The main yearly quantities of a fit, with 95% intervals."""
    rows = labels[labels["quantity"].isin(followed_quantities(model))]
    rows = rows.loc[rows["reported"], ["quantity", "year", "area", "unit"]].astype({"year": int})
    return with_intervals(rows, mode.series[rows.index], mode.delta_se(mode.series_jacobian[rows.index]))


class Base:
    """The fit that is being diagnosed.

    Attributes:
        headline: The name of its spawning output.
        managed: The name of the biomass that its advice is about, which may be the same.
        judged: Those two, or the one. Verdicts are on each.
    """

    def __init__(self, model: Model, theta: np.ndarray, progress: Progress) -> None:
        self.model, self.parameters, self.progress = model, model.parameters, progress
        objective = Objective(model.engine)
        hessian = hessian_at(objective, Point(theta, *objective(theta)), search_space(model.parameters))
        self.mode = Fitter(model).fit(objective, theta, hessian)
        self.theta, self.hessian = self.mode.theta, self.mode.point.hessian
        self.labels = labels_of(model, self.theta)
        self.headline, self.managed = model.engine.derived.spawning_name, managed_quantity(model)
        self.judged = list(dict.fromkeys([self.managed, self.headline]))

    def final(self, quantity: str) -> int:
        """The position in the reported series of a quantity in the last year, for the whole stock."""
        rows = self.labels[(self.labels["quantity"] == quantity) & (self.labels["area"] == "all")]
        return int(rows.index[rows["year"] == self.model.grid.last_year][0])

    def trajectories(self, mode: Mode) -> pd.DataFrame:
        return trajectories(self.model, self.labels, mode)

    def refit(self, engine: Engine, free: np.ndarray | None = None) -> Mode:
        """A fit that starts from the base or, if that fails, from the model's own starts.

        Parameters that are not `free` go back to their starts, or deviations to 0, so that no left-out data
        reach the fit.
        """
        return self._refit(self.model, engine, self.parameters.free if free is None else free)

    def peel(self, last: int, fished_until: int | None = None) -> tuple[Model, Engine, Mode]:
        """The assessment that would have been made with data up to an earlier year."""
        model = with_ranges_of(self.model, last)
        engine, free = without_later_years(model, self.near(model), last, fished_until)
        return model, engine, self._refit(model, engine, free)

    def near(self, model: Model) -> np.ndarray:
        """The base's estimates for those of a model's parameters that it has, and their starts for the rest."""
        if model is self.model:
            return self.theta
        own = model.parameters
        estimates = dict(zip(self.parameters.names, self.parameters.natural(self.theta), strict=True))
        theta = own.working(np.array([estimates.get(each.name, each.start) for each in own.each]))
        return np.clip(np.where(np.isfinite(theta), theta, own.start), own.lower, own.upper)

    def _refit(self, model: Model, engine: Engine, free: np.ndarray) -> Mode:
        parameters, hessian = model.parameters, None
        positions = {name: position for position, name in enumerate(self.parameters.names)}
        if self.hessian is not None and positions.keys() >= set(parameters.names):
            shared = [positions[name] for name in parameters.names]
            hessian = self.hessian[np.ix_(shared, shared)]
        dropped = parameters.free & ~free & parameters.column("deviations", bool)
        own_start = np.where(dropped, 0.0, parameters.start)
        objective, fitter = Objective(engine), Fitter(model, free, own_start)
        mode = fitter.fit(objective, np.where(free, self.near(model), own_start), hessian)
        if mode.verdict.converged or not self.mode.verdict.converged:
            return mode
        afresh = fitter.fit(objective)
        return afresh if afresh.verdict.converged else mode

    def each(self, title: str, function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
        """`function` of each item, with progress."""
        self.progress(f"{title}: 0 of {len(items)}")
        results = []
        for result in map(function, items):
            results.append(result)
            if len(results) % max(len(items) // 10, 1) == 0:
                self.progress(f"{title}: {len(results)} of {len(items)}")
        return results
