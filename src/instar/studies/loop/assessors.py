"""The ways in which a strategy comes by an estimate of the stock."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from instar.inputs.problems import suggest
from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.compiled import Compiled
from instar.model.engine import Engine
from instar.model.equilibrium import at_mean_recruitment
from instar.model.grid import YEAR, on_axis
from instar.model.population import run
from instar.model.quantities.nodes import call, evaluate, is_constant
from instar.model.sections.initial import Start
from instar.studies.estimators.assessment import Assessment
from instar.studies.estimators.estimator import Estimator
from instar.studies.loop.curvature import Optimum, RefitError
from instar.studies.loop.knowledge import Estimate, Limit
from instar.studies.loop.size_limits import Change, Retention
from instar.studies.loop.world import ONE, Orders, World, by_area
from instar.studies.observing.data import Catches, Data

Pilot = tuple[np.ndarray, np.ndarray | None]
"""The optimum and inverse Hessian of a fit to other data."""

_OBJECTIVE, _SERIES, _SLOPES = range(3)
# A row with no weight must still have a finite logarithm of its predicted catch.
_NO_CATCH = 1e-12
_CONTROLS = 5  # What to work out; a future catch; and a quantity, year and reference year.


class Projected(Estimate):
    """An estimate whose `series(catch)` has axes (quantity, year)."""

    def __init__(
        self,
        year: int,
        years: range,
        quantities: tuple[str, ...],
        series: Callable[[float], np.ndarray],
        se: Callable[[int, int, int, float], float] | None = None,
    ) -> None:
        self.year, self.years, self._quantities, self._series, self._se = year, years, quantities, series, se
        self._known: dict[float, np.ndarray] = {}
        self._errors: dict[tuple[int, int, int, float], float] = {}

    def _cell(self, quantity: str, year: int) -> tuple[int, int]:
        if quantity not in self._quantities:
            hint = f"List it in the rule's 'uses'. {suggest(str(quantity), self._quantities)}"
            raise ValueError(f"the assessment does not report {quantity!r}. {hint}")
        if year not in self.years:
            raise ValueError(f"the assessment covers {self.years[0]} to {self.years[-1]}, not {year}")
        return self._quantities.index(quantity), int(year) - self.years[0]

    def value(self, quantity: str, year: int, catch: float = 0.0) -> float:
        cell = self._cell(quantity, year)
        if year <= self.year and self._known:
            catch = next(iter(self._known))
        if catch not in self._known:
            if not 0 <= catch < np.inf:
                raise ValueError(f"a projection needs a catch of 0 or more, not {catch!r}")
            self._known[catch] = self._series(catch)
        if np.isnan(value := float(self._known[catch][cell])):
            raise RefitError(f"the assessment has no estimate of {quantity} in {year}")
        return value

    def past(self) -> tuple[int, dict[str, np.ndarray]]:
        self.value(self._quantities[0], self.year)
        series = next(iter(self._known.values()))[:, : self.year + 1 - self.years[0]]
        return self.years[0], dict(zip(self._quantities, series.copy(), strict=True))

    def ratio_se(self, quantity: str, year: int, reference_year: int, catch: float = 0.0) -> float:
        asked = (*self._cell(quantity, year), self._cell(quantity, reference_year)[1], catch)
        if self._se is not None and asked not in self._errors:
            self._errors[asked] = self._se(*asked)
        return self._errors.get(asked, 0.0)


@dataclass(frozen=True)
class _Evaluate:
    """One compiled function for the objective, for projections, and for the derivatives of those."""

    quantities: tuple[str, ...]

    def __call__(self, tree: Any, vector: Array) -> Array:
        engine, (steady, per_unit) = tree
        theta, (task, catch, *cell) = vector[:-_CONTROLS], vector[-_CONTROLS:]
        quantity, year, reference = (each.astype(np.int32) for each in cell)
        length = max(len(theta) + 1, len(self.quantities) * engine.years)

        def series(theta: Array) -> Array:
            values = engine.scales(theta)
            rates, state = engine.initial(values)
            coming = steady | {name: catch * each for name, each in per_unit.items()}
            catches = {name: rates.fleets[name].catch + each for name, each in coming.items()}
            history = run(rates.with_fleets(catch=catches), state, engine.years)
            return by_area(history, evaluate(engine.derived, values), self.quantities).sum(-1)

        def ratio(theta: Array) -> Array:
            found = series(theta)[quantity]
            return found[year] / found[reference]

        def with_gradient(function: Callable[[Array], Array]) -> Array:
            value, gradient = jax.value_and_grad(function)(theta)
            return jnp.concatenate([value[None], gradient, jnp.zeros(length - len(theta) - 1)])

        branches = (
            lambda: with_gradient(engine.objective),
            lambda: jnp.pad(series(theta).ravel(), (0, length - len(self.quantities) * engine.years)),
            lambda: with_gradient(ratio),
        )
        return jax.lax.switch(task.astype(np.int32), branches)


def _first_year_times(per_recruit: Array, mean: Array) -> Array:
    return per_recruit * mean[:1]


def _quick_start(engine: Engine) -> Start:
    """With fixed biology the unfished start is in proportion to mean recruitment, and need not be solved again."""
    rates, start = engine.rates, engine.start
    biology = replace(rates, fleets={}).with_recruitment(mean=ONE, multiplier=ONE)
    others = start.numbers, start.rates, engine.spawning_target, rates.recruitment.relation, rates.movement
    if any(each is not None for each in others) or not is_constant(biology):
        return start
    per_recruit = at_mean_recruitment(biology.in_years(0), engine.shape)[0][None, None]
    return Start(numbers=call(_first_year_times, per_recruit=per_recruit, mean=rates.recruitment.mean))


@dataclass(frozen=True, eq=False)
class Method:
    """One area's estimator.

    Attributes:
        first_year: The first that is managed. From then on, fleets whose rates were estimated take their catches.
        catch_multiplier: What the assessment multiplies reported catches by, for those that it assumes.
    """

    estimator: Estimator
    quantities: tuple[str, ...]
    years: np.ndarray
    first_year: int
    managed: tuple[str, ...]
    followers: tuple[str, ...]
    catch_multiplier: float
    retention: dict[str, Retention]

    @cached_property
    def start(self) -> Start:
        assert isinstance(self.estimator, Assessment)
        return _quick_start(self.estimator.engine)

    def scaled(self, data: Data) -> Data:
        times = self.catch_multiplier
        catches = {name: Catches(times * c.weight, times * c.numbers) for name, c in data.catches.items()}
        return replace(data, catches=catches)


class Assessor:
    """One replicate's assessments of one area. This base class runs the methods that cannot project."""

    def __init__(self, method: Method) -> None:
        self.method = method

    def tell_limits(self, year: int, minimum: Limit | None, maximum: Limit | None) -> None:
        """Learn of size limits that apply from a year on."""

    def assess(self, data: Data, year: int) -> Estimate:
        """The estimate from the data up to a year. Raises RefitError if there is none."""
        method, estimator = self.method, self.method.estimator
        found = estimator.estimate(method.scaled(data), estimator.units[0], last_year=year)
        if not found.converged:
            raise RefitError(found.message)
        names = tuple(name for name in method.quantities if name in found.series)
        series = np.array([found.series[name] for name in names])
        known = np.flatnonzero(np.isfinite(series).all(0) & (method.years <= year))
        due = method.years[estimator.years_sampled(estimator.units[0]) & (method.years <= year)]
        if not len(known):
            raise RefitError("the method gave no estimate")
        if method.years[known[-1]] < due[-1]:
            raise RefitError(
                f"the method gave no estimate for {due[-1]}, as when there is no catch to measure"
            )
        # The latest estimate stands for the years after it.
        series[:, known[-1] :] = series[:, known[-1], None]
        return Projected(year, range(method.years[0], method.years[-1] + 1), names, lambda _: series)


class Refitter(Assessor):
    """Refits a model each year, from the last optimum, or at first from that of `pilot`."""

    def __init__(self, method: Method, pilot: Pilot | None = None) -> None:
        super().__init__(method)
        assert isinstance(method.estimator, Assessment)
        self.assessment, self._pilot = method.estimator, pilot
        self._limits: list[Change] = []
        self._retention: dict[str, Array] = {}
        self._vector = np.zeros(len(self.assessment.space.free) + _CONTROLS)
        self._restart()

    def _restart(self) -> None:
        pilot, assessment = self._pilot, self.assessment
        self.optimum = Optimum(self._objective, assessment.space, pilot[0] if pilot else assessment.start)
        if pilot and pilot[1] is not None:
            self.optimum.inverse = pilot[1].copy(order="F")

    def tell_limits(self, year: int, minimum: Limit | None, maximum: Limit | None) -> None:
        grid, fleets = self.assessment.grid, self.assessment.engine.rates.fleets
        self._limits.append((on_axis(YEAR, grid.years >= year), minimum, maximum))
        for name, each in self.method.retention.items():
            self._retention[name] = each.changed(fleets[name].retention, self._limits, grid)

    def engine(self, data: Data, year: int) -> Engine:
        """The model with the data up to a year. Later years have no catch, and their observations no weight."""
        method, assessment = self.method, self.assessment
        data, unit = method.scaled(data), assessment.units[0]
        engine = assessment.with_data(data, unit, year)
        fleets, years = dict(engine.rates.fleets), assessment.grid.years
        for name, fleet in fleets.items():
            if fleet.seasons and fleet.catch is None and name in data.catches:
                caught = data.catches[name].pooled(assessment.covers * unit.shares, "summed").weight
                rows = np.flatnonzero((years >= method.first_year) & (years <= year))
                catch = np.zeros((*assessment.grid.shape[:3], 1, 1))
                catch[rows[:, None], list(fleet.seasons), :, 0, 0] = caught[years[rows] - method.years[0]]
                fleet = replace(fleet, catch=catch)
            if fleet.catch is not None:
                fleets[name] = replace(fleet, catch=np.maximum(fleet.catch, _NO_CATCH))
        for name, retention in self._retention.items():
            fleets[name] = replace(fleets[name], retention=retention)
        return replace(engine, rates=replace(engine.rates, fleets=fleets), start=method.start)

    def _future(self, engine: Engine, data: Data, year: int) -> tuple[dict[str, Any], dict[str, Any]]:
        """Coming catches: those that stay as in the last year, and those per unit of managed landings.

        The managed fleets and their followers share a unit as in the latest year that had any landings.
        """
        method, assessment = self.method, self.assessment
        shares, years = assessment.covers * assessment.units[0].shares, assessment.grid.years
        landed = sum(data.catches[name].weight.sum(1) for name in method.managed) @ shares.sum(0)
        landed = landed[: year + 1 - method.years[0]]
        latest = len(landed) - 1 - (landed[::-1] > 0).argmax()
        steady, per_unit = dict[str, Any](), dict[str, Any]()
        for name, fleet in engine.rates.fleets.items():
            if fleet.catch is not None and name in data.catches:
                follows = name in (*method.managed, *method.followers)
                caught = data.catches[name].numbers if fleet.catch_in_numbers else data.catches[name].weight
                caught = caught[latest if follows else len(landed) - 1] @ shares.T
                pattern = np.zeros((1, *fleet.catch.shape[1:]))
                pattern[0, list(fleet.seasons), :, 0, 0] = xp.ratio(
                    caught, landed[latest] if follows else 1.0
                )
                if fleet.pool is not None:
                    pattern = (fleet.pool * pattern.swapaxes(2, 3)).sum(3, keepdims=True)
                coming = method.catch_multiplier * pattern * on_axis(YEAR, years > year)
                (per_unit if follows else steady)[name] = coming
        return steady, per_unit

    def _call(self, theta: np.ndarray, *controls: float) -> np.ndarray:
        self._vector[:-_CONTROLS], self._vector[-_CONTROLS:] = theta, controls
        return np.asarray(self._compiled(self._vector))

    def _objective(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        result = self._call(theta, _OBJECTIVE, 0, 0, 0, 0)
        return float(result[0]), result[1 : len(theta) + 1]

    def assess(self, data: Data, year: int) -> Estimate:
        engine, quantities = self.engine(data, year), self.method.quantities
        tree = engine, self._future(engine, data, year)
        self._compiled = Compiled(_Evaluate(quantities), tree, len(self._vector))
        try:
            self.optimum.follow()
        except RefitError:
            self.optimum = Optimum(self._objective, self.assessment.space, self.assessment.start)
            try:
                self.optimum.follow()
            except RefitError:
                self._restart()
                raise
        optimum, years, compiled = self.optimum, self.assessment.grid.years, self._compiled

        def at_optimum(*controls: float) -> np.ndarray:
            if self._compiled is not compiled:
                raise ValueError(f"the assessment of {year} has been replaced. Remember its numbers instead")
            return self._call(optimum.theta, *controls)

        def series(catch: float) -> np.ndarray:
            found = at_optimum(_SERIES, catch, 0, 0, 0)
            return found[: len(quantities) * len(years)].reshape(-1, len(years))

        def se(quantity: int, year: int, reference: int, catch: float) -> float:
            slopes = at_optimum(_SLOPES, catch, quantity, year, reference)
            return optimum.variance(slopes[1 : len(optimum.theta) + 1]) ** 0.5

        return Projected(year, range(years[0], years[-1] + 1), quantities, series, se)


@dataclass(frozen=True)
class _Foresee:
    years: int
    quantities: tuple[str, ...]

    def __call__(self, tree: Any, vector: Array) -> Array:
        rates, per_tac, state, derived, areas = tree
        catches = {name: rates.fleets[name].catch + vector[0] * each for name, each in per_tac.items()}
        return (
            by_area(run(rates.with_fleets(catch=catches), state, self.years), derived, self.quantities)
            @ areas
        )


class Oracle(Assessor):
    """Perfect information: the true stock and its true rates, with mean recruitment to come."""

    def __init__(self, world: World, areas: np.ndarray, ahead: int) -> None:
        self._world, self._areas, self._ahead = world, areas, ahead
        self._limits: list[Change] = []

    def tell_limits(self, year: int, minimum: Limit | None, maximum: Limit | None) -> None:
        self._limits.append((self._areas, minimum, maximum))

    def assess(self, data: Data, year: int) -> Estimate:
        world, areas, quantities = self._world, self._areas, self._world.fishery.quantities
        everywhere = np.ones(world.grid.shape[1:3], dtype=bool)
        orders = [Orders([(areas, tac)], 1.0 * ~areas, everywhere, self._limits) for tac in (0.0, 1.0)]
        none, one = (world.fished(each, exactly=True).with_recruitment(multiplier=ONE) for each in orders)
        per_tac = {n: one.fleets[n].catch - f.catch for n, f in none.fleets.items() if f.catch is not None}
        tree = none, per_tac, world.state, xp.along(world.derived, YEAR, (world.now,)), areas * 1.0
        compiled = Compiled(_Foresee(self._ahead, quantities), tree, 1)
        past = world.series[:, : world.now] @ areas

        def series(catch: float) -> np.ndarray:
            return np.concatenate([past, compiled(np.array([float(catch)]))], axis=1)

        return Projected(year, range(world.grid.years[0], year + self._ahead + 1), quantities, series)
