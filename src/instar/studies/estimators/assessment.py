"""An assessment model as an estimator: read once, compiled once, and refitted from a warm start."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from instar.inference.fitter import Fitter, Refit
from instar.inference.objective import Objective
from instar.model import trees
from instar.model.arrays import Array
from instar.model.compiled import Compiled
from instar.model.engine import Engine, Run
from instar.model.model import Model
from instar.model.quantities.bias_ramp import has_ramps, with_ramps_moved
from instar.model.quantities.nodes import Node, evaluate, slots_of
from instar.studies.estimators.estimator import Assessed, AssessedArea, Estimator
from instar.studies.estimators.feeds import Feed, IndexFeed, OwnFeed
from instar.studies.observing.data import Data, Pooling
from instar.studies.outputs import Series, outputs


@dataclass(frozen=True, eq=False)
class Fit:
    """`engine` holds the data, and any growth that was fitted first."""

    engine: Engine
    refit: Refit
    first_stage: Refit | None

    @property
    def theta(self) -> np.ndarray:
        return self.refit.optimum.theta

    @property
    def failure(self) -> str:
        first = self.first_stage.failure if self.first_stage else ""
        return f"In the fit to growth alone: {first}" if first else self.refit.failure


def _first_stage(tree: Any, theta: Array) -> Array:
    import jax
    import jax.numpy as jnp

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
    """Fits a model to each unit.

    Attributes:
        engine: That of the model, with anything that the study adds to it.
        covers: `covers[its area, an area of the data]` is 1 where the one holds the other.
    """

    def __init__(
        self, units: list[AssessedArea], pooling: Pooling, model: Model, engine: Engine, start: np.ndarray,
        feeds: list[Feed], years: np.ndarray, covers: np.ndarray, first: list[str], digest: str,
    ) -> None:  # fmt: skip
        super().__init__(units, pooling)
        self.model, self.engine, self.grid, self.parameters = model, engine, model.grid, model.parameters
        self.samples = tuple(self.engine.data)
        self.own_data = tuple(feed.name for feed in feeds if isinstance(feed, OwnFeed))
        self.digest, self.start, self._feeds, self._years, self.covers = digest, start, feeds, years, covers
        self._first, self._first_slots = first, slots_of([self.engine.data[name] for name in first])
        self._early = np.isin(np.arange(len(start)), list(self._first_slots))
        self._free = self.parameters.free & ~self.parameters.column("describes_random", bool)
        self.fitter = Fitter(model, self._free & ~self._early, start)
        self._has_ramps = has_ramps(engine)
        self._pilots: dict[str, Fit] = {}

    def with_data(self, data: Data, unit: AssessedArea, last_year: int | None = None) -> Engine:
        """The engine with a unit's data. Later years have no catch, and their observations no weight."""
        known = self._years <= (np.inf if last_year is None else last_year)
        pooled, engine = data.pooled(self.covers * unit.shares, self.pooling), self.engine
        for feed in self._feeds:
            engine = feed(engine, pooled, known)
        if last_year is None or not self._has_ramps:
            return engine
        return with_ramps_moved(engine, last_year - self.grid.last_written)

    def warm_up(self, data: Data) -> None:
        self._pilots = {}
        for unit in self.units:
            if not (fit := self.fit(self.with_data(data, unit))).failure:
                self._pilots[unit.name] = fit

    def estimate(self, data: Data, unit: AssessedArea, *, last_year: int | None = None) -> Assessed:
        fit = self.fit(self.with_data(data, unit, last_year), self._pilots.get(unit.name))
        with np.errstate(all="ignore"):
            series, fitted = self._series(fit, last_year)
        natural, free = self.parameters.natural(fit.theta), self.parameters.free
        estimates = {
            each.name: float(natural[slot])
            for slot, each in enumerate(self.parameters.each)
            if free[slot] and each.deviations is None and each.year is None
        }
        return Assessed(series, not fit.failure, fit.failure, fit.refit.attempts, fitted, estimates, fit)

    def fit(self, engine: Engine, pilot: Fit | None = None) -> Fit:
        first, fitter, earlier = None, self.fitter, pilot.refit if pilot else None
        if self._first:
            first = self._fit_first(engine, pilot.first_stage if pilot else None)
            growth = first.optimum.theta
            engine = self._with_first_fixed(engine, growth)
            fitter = Fitter(self.model, fitter.space.free, np.where(self._early, growth, self.start))
        history = Compiled(_history, engine, len(self.start))
        refit = fitter.refit(
            Objective(engine), lambda theta: np.asarray(history(theta)[0].snapshots[0][0]), earlier
        )
        return Fit(engine, refit, first)

    def _fit_first(self, engine: Engine, earlier: Refit | None) -> Refit:
        terms = [engine.data[name] for name in self._first]
        tree = engine.scales, terms, [*engine.priors.values(), *engine.deviations.values()]
        compiled = Compiled(_first_stage, tree, len(self.start))

        def objective(theta: np.ndarray) -> tuple[float, np.ndarray]:
            result = np.asarray(compiled(theta))
            return float(result[0]), result[1:]

        return Fitter(self.model, self._free & self._early, self.start).refit(objective, None, earlier)

    def _with_first_fixed(self, engine: Engine, theta: np.ndarray) -> Engine:
        """What was fitted first becomes plain arrays, which cost nothing to work out or to differentiate."""
        values = engine.scales(theta)

        def fixed(node: Any) -> Any:
            return node(values) if isinstance(node, Node) and slots_of(node) <= self._first_slots else node

        rates = trees.mapped(fixed, engine.rates, is_leaf=lambda each: isinstance(each, Node))
        return replace(
            engine, rates=rates, data={n: t for n, t in engine.data.items() if n not in self._first}
        )

    def _series(self, fit: Fit, last_year: int | None) -> tuple[Series, Series]:
        theta = fit.theta
        history, unfished = Compiled(_history, fit.engine, len(theta))(theta)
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
