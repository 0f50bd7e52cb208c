"""The assessments of a closed loop, year after year."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from instar.forecast.basis import Basis
from instar.forecast.future import pooled
from instar.forecast.orders import Quota
from instar.forecast.outcome import ONE, measured
from instar.forecast.prospects import Prospects
from instar.forecast.reference_points import ReferencePoints
from instar.forecast.size_limits import NewLimits, with_limits
from instar.forecast.solving import FirstOrder, Nearby, Search
from instar.forecast.uncertainty import delta_method
from instar.harvest.estimate import Estimate, Fraction, RefitError
from instar.harvest.manager import Assess
from instar.inference.fitter import Refit
from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.compiled import Compiled
from instar.model.engine import Engine, Run
from instar.model.equilibrium import at_mean_recruitment
from instar.model.grid import YEAR, on_axis
from instar.model.population import run
from instar.model.quantities.nodes import call, evaluate, is_constant
from instar.model.sections.initial import Start
from instar.studies.estimators.assessment import Assessment
from instar.studies.estimators.estimator import Estimator
from instar.studies.loop.settings import InTheLoop
from instar.studies.observing.data import Catches, Data

_OBJECTIVE, _SERIES, _SLOPES = range(3)
_CELLS = 4
_CONTROLS = (
    2 + 3 * _CELLS
)  # What to work out; a future catch; and the quantity, year and power of some cells.


class Unvouched(Exception):
    """A full test of convergence has failed, and so cannot vouch for the refits whose tests were deferred."""


@dataclass(frozen=True, eq=False)
class Method:
    """One area's estimator.

    Attributes:
        years: Those of the operating model.
        obeying: The managed fleets and their followers.
        areas: For each area of a model, which of the operating model's it holds.
        basis, search: For a model's reference points, and where they lay at the outset.
        has_target: Whether a rule uses the target, and it lay within the rates that the model allows.
    """

    estimator: Estimator
    settings: InTheLoop
    quantities: tuple[str, ...]
    years: np.ndarray
    managed: tuple[str, ...]
    obeying: tuple[str, ...]
    areas: np.ndarray | None = None
    basis: Basis | None = None
    search: Search = field(default_factory=Search)
    has_target: bool = False

    @cached_property
    def start(self) -> Start:
        """With fixed biology the unfished start is in proportion to mean recruitment, and need not be solved again."""
        assert isinstance(self.estimator, Assessment)
        engine = self.estimator.engine
        rates, start = engine.rates, engine.start
        biology = replace(rates, fleets={}).with_recruitment(mean=ONE, multiplier=ONE)
        others = (
            start.numbers,
            start.rates,
            engine.spawning_target,
            rates.recruitment.relation,
            rates.movement,
            rates.density_dependence,
        )
        if any(each is not None for each in others) or not is_constant(biology):
            return start
        per_recruit = at_mean_recruitment(biology.in_years(0), engine.shape)[0][None, None]
        return Start(numbers=call(_first_year_times, per_recruit=per_recruit, mean=rates.recruitment.mean))

    def scaled(self, data: Data) -> Data:
        times = self.settings.catch_multiplier
        catches = {name: Catches(times * c.weight, times * c.numbers) for name, c in data.catches.items()}
        return replace(data, catches=catches)


def _first_year_times(per_recruit: Array, mean: Array) -> Array:
    return per_recruit * mean[:1]


class _Latest(Estimate):
    """That of a method which cannot project. Its latest estimate stands for the years after it."""

    def __init__(self, method: Method, data: Data, year: int) -> None:
        estimator, years = method.estimator, method.years
        found = estimator.estimate(method.scaled(data), estimator.units[0], last_year=year)
        if not found.converged:
            raise RefitError(found.message)
        names = tuple(name for name in method.quantities if name in found.series)
        super().__init__(year, range(years[0], years[-1] + 1), names)
        self._table = np.array([found.series[name] for name in names])
        known = np.flatnonzero(np.isfinite(self._table).all(0) & (years <= year))
        due = years[estimator.years_sampled(estimator.units[0]) & (years <= year)]
        if not len(known):
            raise RefitError("the method gave no estimate")
        if years[known[-1]] < due[-1]:
            raise RefitError(
                f"the method gave no estimate for {due[-1]}, as when there is no catch to measure"
            )
        self._table[:, known[-1] :] = self._table[:, known[-1], None]

    def _series(self, catch: float) -> np.ndarray:
        return self._table


def simple_assessor(method: Method, data: Data) -> Assess:
    return lambda year, limits, opened: _Latest(method, data, year)


@dataclass(frozen=True)
class _Evaluate:
    """One compiled function for the objective, for the model run on under a catch, and for derivatives of that."""

    quantities: tuple[str, ...]

    def __call__(self, tree: Any, vector: Array) -> Array:
        import jax
        import jax.numpy as jnp

        engine, gear, (steady, per_unit) = tree
        theta, task, catch = vector[:-_CONTROLS], vector[-_CONTROLS], vector[1 - _CONTROLS]
        quantity, year, power = vector[2 - _CONTROLS :].reshape(_CELLS, 3).T.astype(np.int32)
        length = max(len(theta) + 1, len(self.quantities) * engine.years + 2)

        def series(theta: Array) -> tuple[Array, Array]:
            values = engine.scales(theta)
            rates, state = engine.initial(values)
            coming = steady | {name: catch * each for name, each in per_unit.items()}
            catches = {name: rates.fleets[name].catch + each for name, each in coming.items()}
            history = run(rates.with_fleets(catch=catches), state, engine.years)
            wanted = engine.derived.needs_unfished(self.quantities)
            unfished = Run(engine, theta, values, history).unfished_spawning() if wanted else None
            derived, fleets = evaluate((engine.derived, gear), values)
            return measured(history, derived, self.quantities, fleets, unfished).sum(-1), history.start

        def fraction(theta: Array) -> Array:
            cells = jnp.where(power == 0, 1.0, series(theta)[0][quantity, year])
            return jnp.where(power > 0, cells, 1.0).prod() / jnp.where(power < 0, cells, 1.0).prod()

        def padded(*parts: Array) -> Array:
            flat = jnp.concatenate([part.ravel() for part in parts])
            return jnp.pad(flat, (0, length - len(flat)))

        def with_extremes() -> Array:
            found, numbers = series(theta)
            return padded(numbers.min(), numbers.max(), found)

        branches = (
            lambda: padded(*jax.value_and_grad(engine.objective)(theta)),
            with_extremes,
            lambda: padded(*jax.value_and_grad(fraction)(theta)),
        )
        return jax.lax.switch(task.astype(np.int32), branches)


class _Problem:
    """One year's assessment, compiled."""

    def __init__(self, quantities: tuple[str, ...], engine: Engine, gear: Any, future: Any) -> None:
        self.engine, self._count = engine, len(engine.scales.log_scale)
        self._compiled = Compiled(_Evaluate(quantities), (engine, gear, future), self._count + _CONTROLS)

    def call(self, theta: np.ndarray, *controls: float) -> np.ndarray:
        vector = np.zeros(self._count + _CONTROLS)
        vector[: self._count], vector[self._count : self._count + len(controls)] = theta, controls
        return np.asarray(self._compiled(vector))

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        result = self.call(theta, _OBJECTIVE)
        return float(result[0]), result[1 : self._count + 1]

    def extreme_numbers(self, theta: np.ndarray) -> np.ndarray:
        return self.call(theta, _SERIES)[:2]


class _Refitted(Estimate):
    """That of a model. `prospects_at` gives its reference points at any parameters."""

    def __init__(
        self, method: Method, problem: _Problem, refit: Refit, year: int, years: range,
        prospects_at: Callable[[np.ndarray, Search], Prospects],
    ) -> None:  # fmt: skip
        super().__init__(year, years, method.quantities)
        self._method, self._problem, self._refit, self._prospects_at = method, problem, refit, prospects_at
        self._theta = refit.optimum.theta

    def _series(self, catch: float) -> np.ndarray:
        found = self._problem.call(self._theta, _SERIES, catch)[2:]
        return found[: len(self._quantities) * len(self.years)].reshape(-1, len(self.years))

    def _se(self, fraction: Fraction, catch: float) -> float:
        cells = [
            each
            for power, side in zip((1, -1), fraction, strict=True)
            for cell in side
            for each in (*cell, power)
        ]
        slopes = self._problem.call(self._theta, _SLOPES, catch, *cells)[1 : len(self._theta) + 1]
        if not (variance := self._refit.optimum.variance(slopes)) >= 0:
            raise RefitError("the Hessian is not positive definite")
        return variance**0.5

    def _prospects(self) -> Prospects:
        prospects = self._prospects_at(self._theta, Nearby(self._method.search))
        points = prospects.points
        if self._method.has_target and not (
            points.target.biomass > 0 and points.is_reached(points.plan.target)
        ):
            raise RefitError("the assessment has no target within the rates that its model allows")
        return prospects

    def figure_se(self, figure: Callable[[Prospects], float]) -> float:
        figure(self.prospects)  # So that the roots which it needs are known.
        verdict, search = self._refit.verdict, self.prospects.points.search
        covariance = self._refit.optimum.covariance() if verdict is None else verdict.covariance
        if not np.isfinite(covariance).all():
            raise RefitError("the Hessian is not positive definite")
        return float(
            delta_method(
                lambda at: np.array([figure(self._prospects_at(at, FirstOrder(search)))]),
                self._theta,
                covariance,
            )[0]
        )


class Refitter:
    """Refits a model each year, from the last optimum, or at first from that of `pilot`.

    With `defer`, most refits take a fast path, and a later full test vouches for them. Call `vouch` at the end.
    """

    def __init__(
        self, method: Method, data: Data, quota: Quota, pilot: Refit | None = None, *, defer: bool = False
    ) -> None:
        assert isinstance(method.estimator, Assessment) and method.areas is not None
        self.method, self.assessment, self._areas, self._data = method, method.estimator, method.areas, data
        self.refit, self._quota, self._defer, self._deferred = pilot, Quota(quota.in_numbers), defer, False

    def _own_limits(self, limits: tuple[NewLimits, ...]) -> tuple[NewLimits, ...]:
        own = (replace(each, areas=self._areas @ each.areas > 0) for each in limits)
        return tuple(each for each in own if each.areas.any())

    def _own_closures(self, opened: np.ndarray | None) -> np.ndarray | None:
        """An area of the model is closed only if all that it holds are; and so is a year that it divides otherwise."""
        if opened is None:
            return None
        own, seasons = opened @ self._areas.T > 0, len(self.assessment.grid.seasons)
        return own if len(own) == seasons else np.tile(own.any(0), (seasons, 1))

    def engine(self, year: int, limits: tuple[NewLimits, ...] = ()) -> Engine:
        """The model with the data up to a year. Later years have no catch, and their observations no weight."""
        method, assessment = self.method, self.assessment
        engine = assessment.with_data(method.scaled(self._data), assessment.units[0], year)
        fleets = dict(engine.rates.fleets)
        for name in fleets.keys() & method.obeying if (limits := self._own_limits(limits)) else ():
            fleets[name] = with_limits(fleets[name], limits, assessment.grid, by_year=True)
        return replace(engine, rates=replace(engine.rates, fleets=fleets), start=method.start)

    def _landed(self, year: int) -> np.ndarray:
        """By the managed fleets up to a year, as the TAC counts it."""
        assessment, counted = self.assessment, "numbers" if self._quota.in_numbers else "weight"
        landed = sum(getattr(self._data.catches[name], counted).sum(1) for name in self.method.managed)
        return (landed @ (assessment.covers * assessment.units[0].shares).sum(0))[
            : year + 1 - self.method.years[0]
        ]

    def _future(self, engine: Engine, year: int) -> tuple[dict[str, Any], dict[str, Any]]:
        """Coming catches: those that stay as in the last year, and those per unit of managed landings.

        The managed fleets and their followers share a unit as in the latest year that had any landings.
        """
        method, assessment, catches, landed = (
            self.method,
            self.assessment,
            self._data.catches,
            self._landed(year),
        )
        shares, latest = (
            assessment.covers * assessment.units[0].shares,
            len(landed) - 1 - (landed[::-1] > 0).argmax(),
        )
        coming = method.settings.catch_multiplier * on_axis(YEAR, assessment.grid.years > year)
        steady, per_unit = dict[str, Any](), dict[str, Any]()
        for name, fleet in engine.rates.fleets.items():
            if fleet.catch is not None and name in catches:
                follows = name in method.obeying
                caught = catches[name].numbers if fleet.catch_in_numbers else catches[name].weight
                caught = caught[latest if follows else len(landed) - 1] @ shares.T
                pattern = np.zeros((1, *fleet.catch.shape[1:]))
                pattern[0, list(fleet.seasons), :, 0, 0] = xp.ratio(
                    caught, landed[latest] if follows else 1.0
                )
                (per_unit if follows else steady)[name] = pooled(pattern, fleet.pool) * coming
        return steady, per_unit

    def assess(
        self, year: int, limits: tuple[NewLimits, ...] = (), opened: np.ndarray | None = None
    ) -> Estimate:
        """Raises RefitError if the refit fails."""
        method, grid, engine = self.method, self.assessment.grid, self.engine(year, limits)
        gear = (
            self.assessment.engine.rates.unfished().fleets if (limits := self._own_limits(limits)) else None
        )
        self._problem = _Problem(method.quantities, engine, gear, self._future(engine, year))
        refit = self._refit(defer=self._defer)
        if refit.failure:
            raise RefitError(refit.failure)
        landed, later = self._landed(year)[grid.years[0] - method.years[0] :] > 0, list[Basis]()

        def prospects_at(theta: np.ndarray, search: Search) -> Prospects:
            if method.basis is None:
                raise ValueError(
                    "the [advice] of this assessment's model cannot be read, so it has no reference points"
                )
            if not later:
                later.append(
                    method.basis.later(
                        engine, year - grid.years[0], np.pad(landed, (0, len(grid.years) - len(landed)))
                    )
                )
            basis, outlook = later[0], later[0].outlook(theta)
            stock, fixed = (
                basis.stock(outlook, basis.reference).under(self._quota),
                basis.plan.projection.target_biomass,
            )
            everywhere = np.ones(len(grid.areas), dtype=bool)
            return Prospects(
                stock,
                ReferencePoints(basis, outlook, search),
                everywhere,
                limits,
                fixed,
                method.settings.catch_multiplier,
                self._own_closures(opened),
            )

        return _Refitted(
            method, self._problem, refit, year, range(grid.years[0], grid.years[-1] + 1), prospects_at
        )

    def _refit(self, *, defer: bool) -> Refit:
        refit = self.assessment.fitter.refit(
            self._problem, self._problem.extreme_numbers, self.refit, defer=defer
        )
        if self._deferred and (refit.failure or refit.attempts > 1):
            raise Unvouched
        self._deferred = refit.verdict is None
        self.refit = self.refit if refit.failure else refit
        return refit

    def vouch(self) -> None:
        """Give the latest refit its full test, if that was deferred. Raises Unvouched if it fails."""
        if self._deferred:
            self._refit(defer=False)
