"""An assessment model as an estimator: read once, compiled once, and refitted from a warm start."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import Field

from instar.inference.convergence import Verdict, judge
from instar.inference.mode import search_space
from instar.inference.objective import Objective
from instar.inference.optimise import Function, Point, Space, hessian_at, minimise, polish
from instar.inputs.problems import Problems, refuse, suggest
from instar.model.arrays import Array
from instar.model.compiled import Compiled
from instar.model.engine import Engine, Run
from instar.model.grid import AREA, Grid, within, year_ranges
from instar.model.model import Model
from instar.model.model_file import ModelFile
from instar.model.observations.tag_increments import Increments
from instar.model.overrides import overridden
from instar.model.quantities.nodes import Lookup, Node, evaluate
from instar.model.sections.seasons import read_seasons
from instar.model.sections.structure import Population, build_grid
from instar.model.settings import Key, Labels, parse
from instar.simulation.estimators import ESTIMATORS, Estimate, Estimator, EstimatorSettings, Unit
from instar.simulation.feeds import Feed, IndexFeed, OwnFeed, StandIns, on_table
from instar.simulation.operating_model import OperatingModel, values_for
from instar.simulation.outputs import Series, outputs
from instar.simulation.samples import Data, Pooling
from instar.simulation.study import ModelChoice, Source, Study, members

_TOLERANCE, _PHASE_TOLERANCE = 2e-7, 1e-2
_BOUNDLESS = 5.0  # a standard error of log stock size that only a fit running off to infinity has
_FAR = 4.0  # in units of `Space.scale`: this far from its start, an updated Hessian is not trusted
_NO_BETTER = 1e-4
_FURTHER_ANALYSES = ("advice", "diagnostics", "sensitivities")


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
    """Fits a model to each unit. A fit that fails is tried again from other starts."""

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

    def warm_up(self, data: Data, last_year: int | None = None) -> None:
        self._pilots = {}
        for unit in self.units:
            fit, failure, _ = self.fit(self.with_data(data, unit, last_year), [])
            if not failure:
                self._pilots[unit.name] = fit

    def estimate(
        self, data: Data, unit: Unit, *, last_year: int | None = None, previous: Estimate | None = None
    ) -> Estimate:
        starts = [previous.fit if previous and previous.converged else None, self._pilots.get(unit.name)]
        engine = self.with_data(data, unit, last_year)
        fit, failure, attempts = self.fit(engine, [s for s in starts if s], exact=self.exact_hessian)
        with np.errstate(all="ignore"):
            series, fitted = self._series(fit, last_year)
        natural, free = self.parameters.natural(fit.point.theta), self.parameters.free
        estimates = {
            each.name: float(natural[slot])
            for slot, each in enumerate(self.parameters.each)
            if free[slot] and each.deviations is None and each.year is None
        }
        return Estimate(series, not failure, failure, attempts, fitted, estimates, fit)

    def fit(self, engine: Engine, starts: list[Fit], *, exact: bool = True) -> tuple[Fit, str, int]:
        """The fit, why it failed (if it did), and the attempts made: from each start, then cold, by phases.

        Unless `exact`, a warm fit may be judged on the Hessian that the search has updated. That halves its
        cost, but its covariance is then only rough.
        """
        first, failure = None, ""
        if self._first:
            first, failure = self._fit_first(engine, starts[0].first_stage if starts else None)
            engine = self._with_first_fixed(engine, first.theta)
        objective, space = Objective(engine), self.space
        best: tuple[Point, Verdict] | None = None
        attempts = 0
        for start in [*starts, None]:
            attempts += 1
            theta, hessian = (start.point.theta, start.point.hessian) if start else (self.start, None)
            theta = theta if first is None else np.where(space.free, theta, first.theta)
            for phase in () if start else np.unique(self._phases[space.free])[:-1]:
                active = space.with_free(space.free & (self._phases <= phase))
                theta = minimise(objective, theta, active, tolerance=_PHASE_TOLERANCE).theta
            point, verdict = self._settle(objective, theta, hessian, exact)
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
        self, objective: Function, theta: np.ndarray, hessian: np.ndarray | None, exact: bool
    ) -> tuple[Point, Verdict]:
        for attempt in range(3):
            point = minimise(objective, theta, self.space, hessian=hessian, tolerance=_TOLERANCE)
            if not (exact or attempt or hessian is None or point.hessian is None):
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
                both = np.where(term.weight > 0, [term.observed, term.predicted(run.history)], np.nan)
                fitted[feed.name] = np.full((2, len(self._years)), np.nan)
                fitted[feed.name][:, feed.years] = both.reshape(2, len(feed.years), -1)[..., 0]
        return series, fitted


def _grid(document: dict[str, Any], root: Key) -> Grid:
    """The axes of a model that cannot be read in full until it has its tables."""
    problems = Problems()
    with problems.collecting():
        settings = parse(ModelFile, document, root, problems)
        population = parse(Population, settings.population, root / "population", problems)
        names = {
            each.name: each.settings.name
            for each in read_seasons(settings.seasons, root / "seasons", problems)
        }
        run_in = settings.initial.get("run_in", 0) if isinstance(settings.initial, dict) else 0
        run_in = run_in if isinstance(run_in, int) and 0 <= run_in <= 200 else 0
        grid = build_grid(settings.years, population, names, run_in, root / "population", problems)
    problems.raise_if_any()
    return grid


@ESTIMATORS.member("assessment")
class AssessmentSettings(EstimatorSettings, ModelChoice):
    """Any model file, fitted to its mode.

    Each of its data sets gets the sample of the same name; failing that, observations drawn for the operating
    model's own data set of that name. Each fleet gets the catches of the operating model's fleet of its name.
    """

    fit_first: Labels = Field(
        [], description="Data sets of growth increments. Growth is fitted to them alone, and then held fixed."
    )

    def build(self, study: Study, operating: OperatingModel, key: Key) -> Assessment:
        units, source = self.units(operating.grid, key), study.source(self, key)
        document = overridden(source.document, self.changes, source.file)
        document = {name: value for name, value in document.items() if name not in _FURTHER_ANALYSES}
        theirs, ours = operating.grid, _grid(document, Key(source.file))
        if ours.first_year < theirs.first_year or ours.last_year > theirs.last_year:
            spans = [f"{grid.first_year} to {grid.last_year}" for grid in (ours, theirs)]
            raise refuse(
                str(key), f"{source.file} covers {spans[0]}, but the operating model only {spans[1]}"
            )
        covers = np.ones((1, len(theirs.areas)))
        if len(ours.areas) > 1:
            covers = np.array([members(theirs, AREA, area, key) for area in ours.areas]) * 1.0
            if any((covers.sum(0) != unit.areas).any() for unit in units):
                raise refuse(str(key / "assess"), f"the areas of {source.file} must make up what is assessed")
        feeds, tables = _connect(document, source, operating, StandIns(theirs, ours), units, key)
        model, digest = study.model(source, document, tables)
        problems = Problems()
        for name, dataset in model.datasets.items():
            if name not in operating.design.plans:
                kind, years = operating.own_data[name]
                same = dataset.term.observed.shape == operating.engine.data[name].observed.shape
                if not (
                    same and kind == dataset.type and np.array_equal(years, dataset.years, equal_nan=True)
                ):
                    problems.add(
                        str(key),
                        f"its data set '{name}' must have the same rows and bins as the operating model's",
                    )
                rows = np.clip(
                    np.nan_to_num(dataset.years - theirs.years[0], nan=-1), -1, len(theirs.years) - 1
                )
                feeds.append(OwnFeed(name, rows.astype(int)))
        growth = [name for name, term in model.engine.data.items() if isinstance(term, Increments)]
        for name in self.fit_first:
            if name not in growth:
                problems.add(
                    str(key / "fit_first"),
                    f"'{name}' is not a data set of increments. {suggest(name, growth)}",
                )
        if (model.parameters.free & model.parameters.column("random", bool)).any():
            hint = "Fix their sd at its estimate, and take out `random = true`, under `changes`"
            problems.add(
                str(key), f"studies cannot integrate over the random effects of {source.file}. {hint}"
            )
        if not model.datasets:
            problems.add(str(key), f"{source.file} has no data, so nothing would be estimated")
        problems.raise_if_any()
        parameters = model.parameters
        start = np.clip(parameters.working(values_for(source, model)[0]), parameters.lower, parameters.upper)
        return Assessment(
            units, self.pooling, model, start, feeds, theirs.years, covers, self.fit_first, digest
        )


def _can_fish(
    name: str, settings: dict[str, Any], operating: OperatingModel, stand_ins: StandIns, years: np.ndarray
) -> np.ndarray:
    """For each row of a stand-in table of catches, whether both models let the fleet fish there and then."""
    theirs, ours, seasons = stand_ins.theirs, stand_ins.ours, list(operating.design.fleets[name])
    fleet = operating.expected.history.rates.fleets[name]
    reach = fleet.share(fleet.catch_part)
    if reach.shape[AREA] > len(theirs.areas):  # The data are recorded by larger areas than the stock's.
        reach = reach.max(AREA, keepdims=True)
    open_to_it = np.broadcast_to(reach, theirs.shape)[years][:, seasons].any((3, 4))
    covers = [theirs.find(AREA, area if len(ours.areas) > 1 else "all") for area in ours.areas]
    possible = np.stack([open_to_it[..., each].any(-1) for each in covers], axis=-1)
    if ranges := year_ranges(str(settings.get("years", ""))):
        possible &= within(theirs.years[years], ranges)[:, None, None]
    labels = settings.get("areas") or "all"
    areas = ours.find(AREA, " + ".join(map(str, labels)) if isinstance(labels, list) else str(labels))
    return (possible if areas is None else possible & areas).ravel()


def _same_pool(name: str, document: dict[str, Any], operating: OperatingModel, stand_ins: StandIns) -> Any:
    """Where both models have the same catch for several areas together, the assessment is not told its split."""
    theirs, ours = stand_ins.theirs, stand_ins.ours
    same = (
        document["fleets"][name]["catch"] == operating.document["fleets"][name].get("catch")
        and document["seasons"] == operating.document["seasons"]
        and ours.areas == theirs.areas
        and np.array_equal(ours.years, theirs.years)
    )
    return operating.engine.rates.fleets[name].pool if same else None


def _connect(
    document: dict[str, Any],
    source: Source,
    operating: OperatingModel,
    stand_ins: StandIns,
    units: list[Unit],
    key: Key,
) -> tuple[list[Feed], dict[str, dict[str, Any]]]:
    """Point the document's catches and data at stand-in tables, and return those with their feeds."""
    root, design, problems = Key(source.file), operating.design, Problems()
    feeds, tables = list[Feed](), dict[str, dict[str, Any]]()
    whole = all(unit.shares.min() == 1 for unit in units)
    for name, fleet in document.get("fleets", {}).items():
        if isinstance(fleet, dict) and isinstance(fleet.get("catch"), dict):
            with problems.collecting():
                if name not in design.fleets:
                    hint = suggest(name, design.fleets)
                    raise refuse(
                        str(root / "fleets" / name), f"the operating model has no such fishing fleet. {hint}"
                    )
                counted = operating.engine.rates.fleets[name].catch_part
                if fleet["catch"].get("part", "retained") != counted:
                    raise refuse(
                        str(root / "fleets" / name / "catch"),
                        f"its part must be '{counted}', as in the operating model",
                    )
                table = f"simulated catches of {name}"
                caught, tables[table] = stand_ins.catch(name, design.fleets[name], root / "fleets" / name)
                feed: Feed = replace(caught, pool=_same_pool(name, document, operating, stand_ins))
                fleet["catch"] = {
                    "table": table,
                    "part": counted,
                    "units": fleet["catch"].get("units", "weight"),
                }
                tables[table]["catch"] = 1e-9 * _can_fish(name, fleet, operating, stand_ins, caught.years)
                fleet["seasons"] = list(dict.fromkeys(tables[table]["season"]))
                feeds.append(feed)
    for name, settings in document.get("data", {}).items():
        with problems.collecting():
            if name in design.plans and isinstance(settings, dict):
                table = f"simulated {name}"
                feed, tables[table] = stand_ins.data(name, design.plans[name], settings, root / "data" / name)
                document["data"][name] = on_table(settings, table)
                feeds.append(feed)
            elif name not in operating.own_data:
                hint = suggest(name, [*design.plans, *operating.own_data])
                raise refuse(
                    str(root / "data" / name),
                    f"neither [sampling] nor the operating model has such data. {hint}",
                )
            elif not whole:
                raise refuse(
                    str(key / "assess"),
                    f"'{name}' covers the whole stock. To assess parts of it, add '{name}' to [sampling]",
                )
    problems.raise_if_any()
    return feeds, tables
