"""An assessment model as an estimator: read once, compiled once, and refitted from a warm start."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from instar.inference.convergence import Verdict, judge
from instar.inference.mode import search_space
from instar.inference.objective import Objective
from instar.inference.optimise import Function, Point, Space, hessian_at, minimise, polish
from instar.model.arrays import Array
from instar.model.compiled import Compiled
from instar.model.engine import Engine, Run
from instar.model.model import Model
from instar.model.quantities.nodes import Lookup, Node, evaluate
from instar.studies.estimators.estimator import Estimate, Estimator, Unit
from instar.studies.estimators.feeds import Feed, IndexFeed, OwnFeed
from instar.studies.observing.data import Data, Pooling
from instar.studies.outputs import Series, outputs

_TOLERANCE, _PHASE_TOLERANCE = 2e-7, 1e-2
_BOUNDLESS = 5.0  # a standard error of log stock size that only a fit running off to infinity has
_FAR = 4.0  # in units of `Space.scale`: this far from its start, an updated Hessian is not trusted
_NO_BETTER = 1e-4


@dataclass(frozen=True, eq=False)
class Fit:
    """`engine` holds the data, and any growth that was fitted first; `verdict.covariance` is that of `point.theta`."""

    engine: Engine
    point: Point
    verdict: Verdict
    first_stage: Point | None
    evaluations: int


def _slots(tree: Any) -> set[int]:
    """The parameters that a tree of nodes depends on."""
    leaves = jax.tree.leaves(tree, is_leaf=lambda each: isinstance(each, Lookup))
    used = [
        each.slots if each.estimated is None else each.slots[each.estimated]
        for each in leaves
        if isinstance(each, Lookup)
    ]
    return {int(slot) for slots in used for slot in np.unique(slots)}


def _first_stage(tree: Any, theta: Array) -> Array:
    scales, terms, priors = tree

    def cost(theta: Array) -> Array:
        values = scales(theta)
        return sum(evaluate(term, values).cost(None).sum() for term in terms) + sum(
            prior.cost(values).sum() for prior in priors
        )

    value, gradient = jax.value_and_grad(cost)(theta)
    return jnp.concatenate([value[None], gradient])


def _history(engine: Engine, theta: Array) -> Any:
    run = engine.run(theta)
    return run.history, run.unfished_spawning()


class Assessment(Estimator):
    """Fits a model to each unit. A warm fit that fails is tried again from a cold start."""

    def __init__(
        self, units: list[Unit], pooling: Pooling, model: Model, start: np.ndarray, feeds: list[Feed],
        years: np.ndarray, covers: np.ndarray, first: list[str], digest: str,
    ) -> None:  # fmt: skip
        super().__init__(units, pooling)
        self.engine, self.grid, self.parameters = model.engine, model.grid, model.parameters
        self.samples = tuple(self.engine.data)
        self.own_data = tuple(feed.name for feed in feeds if isinstance(feed, OwnFeed))
        self.digest, self.start, self._feeds, self._years, self.covers = digest, start, feeds, years, covers
        self._first, self._first_slots = first, _slots([self.engine.data[name] for name in first])
        space = search_space(self.parameters)
        early = np.isin(np.arange(len(start)), list(self._first_slots))
        self._first_space, self.space = (
            space.with_free(space.free & early),
            space.with_free(space.free & ~early),
        )
        self._phases = self.parameters.column("phase", int)
        self._stock_size = [
            slot
            for slot, each in enumerate(self.parameters.each)
            if each.log_scale
            and each.path[:2] in (("recruitment", "mean"), ("recruitment", "unfished_spawning"))
        ]
        self._pilots: dict[str, Fit] = {}

    def with_data(self, data: Data, unit: Unit, last_year: int | None = None) -> Engine:
        """The engine with a unit's data. Later years have no catch, and their observations no weight."""
        known = self._years <= (np.inf if last_year is None else last_year)
        pooled, engine = data.pooled(self.covers * unit.shares, self.pooling), self.engine
        for feed in self._feeds:
            engine = feed(engine, pooled, known)
        return engine

    def end_own_data(self, position: int) -> None:
        """Give no weight to the operating model's own data sets from a position on its year axis."""
        for feed in self._feeds:
            if isinstance(feed, OwnFeed):
                weight = self.engine.data[feed.name].weight * (feed.years < position)
                self.engine = self.engine.with_data(feed.name, weight=weight)

    def warm_up(self, data: Data) -> None:
        self._pilots = {}
        for unit in self.units:
            fit, failure, _ = self.fit(self.with_data(data, unit))
            if not failure:
                self._pilots[unit.name] = fit

    def estimate(self, data: Data, unit: Unit, *, last_year: int | None = None) -> Estimate:
        engine = self.with_data(data, unit, last_year)
        fit, failure, attempts = self.fit(engine, self._pilots.get(unit.name))
        with np.errstate(all="ignore"):
            series, fitted = self._series(fit, last_year)
        natural, free = self.parameters.natural(fit.point.theta), self.parameters.free
        estimates = {
            each.name: float(natural[slot])
            for slot, each in enumerate(self.parameters.each)
            if free[slot] and each.deviations is None and each.year is None
        }
        return Estimate(series, not failure, failure, attempts, fitted, estimates, fit)

    def fit(self, engine: Engine, pilot: Fit | None = None) -> tuple[Fit, str, int]:
        """The fit, why it failed (if it did), and the attempts made: from any pilot, then cold, by phases.

        A warm fit may be judged on the Hessian that the search has updated. That halves its cost, but its
        covariance is then only rough.
        """
        first, failure = None, ""
        if self._first:
            first, failure = self._fit_first(engine, pilot.first_stage if pilot else None)
            engine = self._with_first_fixed(engine, first.theta)
        objective, space = Objective(engine), self.space
        best: tuple[Point, Verdict] | None = None
        attempts = 0
        for start in [pilot, None] if pilot else [None]:
            attempts += 1
            theta, hessian = (start.point.theta, start.point.hessian) if start else (self.start, None)
            theta = theta if first is None else np.where(space.free, theta, first.theta)
            for phase in () if start else np.unique(self._phases[space.free])[:-1]:
                active = space.with_free(space.free & (self._phases <= phase))
                theta = minimise(objective, theta, active, tolerance=_PHASE_TOLERANCE).theta
            point, verdict = self._settle(objective, theta, hessian)
            if best is None or verdict.converged or not best[0].value <= point.value:
                best = point, verdict
            if verdict.converged:
                break
        assert best is not None
        errors = [finding.message for finding in best[1].findings if finding.level == "error"]
        if (np.diag(best[1].covariance)[self._stock_size] > _BOUNDLESS**2).any():
            errors.append("The data put no upper limit on the size of the stock.")
        return Fit(engine, *best, first, objective.evaluations), failure or "".join(errors[:1]), attempts

    def _settle(
        self, objective: Function, theta: np.ndarray, hessian: np.ndarray | None
    ) -> tuple[Point, Verdict]:
        for attempt in range(3):
            point = minimise(objective, theta, self.space, hessian=hessian, tolerance=_TOLERANCE)
            if not (attempt or hessian is None or point.hessian is None):
                verdict = judge(point, self.space, self.parameters.names)
                if verdict.converged and abs((point.theta - theta) / self.space.scale).max() < _FAR:
                    break
            point = replace(point, hessian=hessian_at(objective, point, self.space))
            verdict = judge(point, self.space, self.parameters.names)
            if verdict.positive_definite and not verdict.converged:
                point = polish(objective, point, self.space)
                verdict = judge(point, self.space, self.parameters.names)
            if verdict.converged or not point.is_finite or np.array_equal(point.theta, theta):
                break
            theta, hessian = point.theta, point.hessian
        return point, verdict

    def _fit_first(self, engine: Engine, start: Point | None) -> tuple[Point, str]:
        tree = (
            engine.scales,
            [engine.data[name] for name in self._first],
            [*engine.priors.values(), *engine.deviations.values()],
        )
        compiled = Compiled(_first_stage, tree, len(self.start))

        def objective(theta: np.ndarray) -> tuple[float, np.ndarray]:
            result = np.asarray(compiled(theta))
            return float(result[0]), result[1:]

        # A floor on the spread of growth puts corners in this likelihood, and its minimum is often at one.
        # So the test is that a fresh search gains nothing, not that the gradient vanishes.
        space: Space = self._first_space
        theta, hessian = (start.theta, start.hessian) if start else (self.start, None)
        point = minimise(objective, theta, space, hessian=hessian, tolerance=_TOLERANCE)
        for _ in range(5):
            before, point = point, minimise(objective, point.theta, space, tolerance=_TOLERANCE)
            if before.value - point.value < _NO_BETTER:
                return point, ""
        return point, f"The fit to {' and '.join(self._first)} did not converge."

    def _with_first_fixed(self, engine: Engine, theta: np.ndarray) -> Engine:
        """What was fitted first becomes plain arrays, which cost nothing to work out or to differentiate."""
        values = engine.scales(theta)

        def fixed(node: Any) -> Any:
            return node(values) if isinstance(node, Node) and _slots(node) <= self._first_slots else node

        rates = jax.tree.map(fixed, engine.rates, is_leaf=lambda each: isinstance(each, Node))
        return replace(
            engine, rates=rates, data={n: t for n, t in engine.data.items() if n not in self._first}
        )

    def _series(self, fit: Fit, last_year: int | None) -> tuple[Series, Series]:
        theta = fit.point.theta
        history, unfished = jax.tree.map(np.asarray, Compiled(_history, fit.engine, len(theta))(theta))
        run = Run(fit.engine, theta, fit.engine.scales(theta), history)
        found = outputs(history, evaluate(fit.engine.derived, run.values), unfished)
        last = self.grid.last_year if last_year is None else min(last_year, self.grid.last_year)
        covered = (self._years >= self.grid.first_year) & (self._years <= last + 1)
        rows = np.where(covered, self._years - self.grid.years[0], 0)
        series = {name: np.where(covered, values.sum(1)[rows], np.nan) for name, values in found.items()}
        for name in {"landings", "fishable_biomass"} & series.keys():  # The year after has no catch yet.
            series[name][self._years > last] = np.nan
        fitted = {}
        for feed in self._feeds:
            if isinstance(feed, IndexFeed):
                term = run.term(feed.name)
                both = np.full((2, *feed.cells.shape), np.nan)
                both[:, feed.cells] = np.where(
                    term.weight > 0, [term.observed, term.predicted(run.history)], np.nan
                )
                fitted[feed.name] = np.full((2, len(self._years)), np.nan)
                fitted[feed.name][:, feed.years] = both[..., 0, 0]
        return series, fitted
