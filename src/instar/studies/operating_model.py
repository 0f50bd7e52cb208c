"""The operating model: the stock as it truly is in each replicate of a study."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from pydantic import Field

from instar.inputs.problems import Problems, refuse, suggest
from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.compiled import Compiled
from instar.model.derived import Derived
from instar.model.engine import Engine, Run
from instar.model.equilibrium import Shape, at_mean_recruitment
from instar.model.grid import Grid, describe_years
from instar.model.history import History
from instar.model.model import Model
from instar.model.overrides import overridden
from instar.model.parameters import Parameters
from instar.model.population import run
from instar.model.processes import State
from instar.model.quantities.nodes import evaluate
from instar.model.rates import Rates
from instar.model.sections.initial import Start
from instar.model.settings import Key, parse
from instar.parallel.checkpoints import fingerprint
from instar.studies.conditioning import OutOfReach, Target
from instar.studies.observing.design import Design, plan_sampling
from instar.studies.observing.observer import Sampler
from instar.studies.outputs import Series, outputs
from instar.studies.random_inputs import RandomInput, RandomSettings, random_input, stream, with_effect
from instar.studies.study import ModelChoice, Source, Study, area_sets

MOST_SHORTFALL = 0.02
RECENT_YEARS = 5


class OperatingSettings(ModelChoice):
    """The truth of a study."""

    posterior: str | None = Field(None, description="A folder of results: a draw from it in each replicate.")
    random: dict[str, Any] = Field({}, description="Random inputs, by name.")
    depletion: float | dict[str, float] | None = Field(
        None, description="Recruitment is scaled in each replicate to give this; one for all, or by area."
    )
    depletion_year: int | None = Field(None, description="By default, the last.")


@dataclass(frozen=True, eq=False)
class Truth:
    """One replicate of the operating model.

    Attributes:
        run: Its `history.rates` hold the random inputs and the scaled recruitment, for all years.
        catchability: By fleet, the factor on axes (year, 1, area, 1, 1) that its indices are subject to.
    """

    run: Run
    catchability: dict[str, np.ndarray]
    derived: Derived

    @property
    def history(self) -> History:
        return self.run.history

    def series(self) -> Series:
        return outputs(self.history, self.derived, self.run.unfished_spawning())

    def shortfall(self) -> np.ndarray:
        """For each year, the largest share of a fleet's given catch that the stock could not supply."""
        history, worst = self.history, np.zeros(len(self.history.start))
        for name, fleet in history.rates.fleets.items():
            if fleet.catch is not None and fleet.seasons:
                rates = history.rates.in_seasons(fleet.seasons)
                taken = history.caught(name, fleet.catch_part, fleet.seasons)
                taken = (taken * (1.0 if fleet.catch_in_numbers else rates.weight)).sum((1, 2, 3, 4))
                pool, catch = rates.fleets[name].pool, rates.fleets[name].catch
                given = (catch / (1 if pool is None else (pool > 0).sum(3, keepdims=True))).sum((1, 2, 3, 4))
                worst = np.maximum(worst, (given - taken) / np.where(given > 0, given, 1.0))
        return worst


def with_catchability(rates: Rates, catchability: Mapping[str, np.ndarray]) -> Rates:
    """Rates under which a catch for several areas is shared in proportion to catch rate (Punt 2003, Eq. A.10).

    A fleet that is driven by its rate or effort has that rate multiplied.
    """
    pools, scaled = {}, {}
    for name, q in catchability.items():
        fleet = rates.fleets[name]
        if fleet.pool is not None:
            pools[name] = fleet.pool * q.swapaxes(2, 3) / q
        if fleet.rate is not None:
            scaled[name] = fleet.rate * q
    return rates.with_fleets(pool=pools, rate=scaled)


def _with_unfished(rates: Rates, shape: Shape) -> Rates:
    spawning = at_mean_recruitment(rates.in_years(0).unfished(), shape)[1]
    return rates.with_recruitment(unfished_spawning=spawning)


@dataclass(frozen=True)
class _Scaled:
    """A run in which the recruitment of each set of areas, and so its starting stock, is multiplied."""

    years: int
    year: int
    proportional: bool

    def __call__(self, stock: tuple[Rates, State, Start, Array], logarithms: Array) -> tuple[Any, ...]:
        """The depletion of each set, the scaled recruitment, and the history less its rates."""
        rates, state, start, sets = stock
        factor, shape = xp.exp(logarithms @ sets)[:, None, None], state.numbers.shape
        unfished = rates.recruitment.unfished_spawning * factor
        rates = rates.with_recruitment(mean=rates.recruitment.mean * factor, unfished_spawning=unfished)
        state = jax.tree.map(lambda each: each * factor, state)
        if not self.proportional:
            rates = _with_unfished(rates, shape)
            if start.numbers is None and start.rates is None:
                numbers, spawning = at_mean_recruitment(rates.in_years(0).unfished(), shape)
            else:
                sizes = jax.tree.map(lambda each: each * factor, replace(start, rates=None))
                numbers, spawning = replace(sizes, rates=start.rates).state(rates.in_years(0), shape)
            earlier = None if state.spawning is None else xp.broadcast_to(spawning[0], state.spawning.shape)
            state = State(numbers, earlier)
        history = run(rates, state, self.years)
        spawning, unfished = history.spawning()[self.year].sum(0), rates.recruitment.unfished_spawning
        depletion = (sets @ spawning.ravel()) / (sets @ unfished.ravel())
        return depletion, rates.recruitment, replace(history, rates=None)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class OperatingModel:
    """It holds only arrays and settings, so it can be sent to a worker.

    Attributes:
        values: Natural values of the parameters: a row for each posterior draw, or else one.
        own_data: The model's own data sets, by name, with their type.
        document: Its model file, before the study added to it.
        digest: Changes whenever anything that affects a replicate does.
    """

    engine: Engine
    grid: Grid
    parameters: Parameters
    values: np.ndarray
    inputs: tuple[RandomInput, ...]
    target: Target | None
    design: Design
    own_data: dict[str, Any]
    digest: str
    document: dict[str, Any]

    def drawn_inputs(self, seed: np.random.SeedSequence | None) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """A replicate's parameters on the working scale, and its catchabilities."""
        values, catchability = self.values.mean(0), dict[str, np.ndarray]()
        if seed is not None:
            values = self.values[stream(seed, "draw").integers(len(self.values))].copy()
        for each in self.inputs:
            effect = each.effect(seed)
            values[each.slots] = effect[each.cells]
            if (fleet := each.settings.catchability) is not None:
                catchability[fleet] = catchability.get(fleet, 1.0) * np.exp(effect)[:, None, :, None, None]
        return self.parameters.working(values), catchability

    def draw(self, seed: np.random.SeedSequence | None) -> Truth:
        """A replicate; with no seed, the one without any randomness. Raises OutOfReach if it cannot be conditioned."""
        theta, catchability = self.drawn_inputs(seed)
        values = self.engine.scales(theta)
        with np.errstate(all="ignore"):
            rates, state = self.engine.initial(values)
            rates = with_catchability(rates, catchability)
            if self.target is None:
                history = run(rates, state, self.engine.years)
            else:
                history = self._conditioned(rates, state, values, seed is not None)
        if not (np.isfinite(history.start).all() and history.start.min() >= -1e-9 * history.start.max()):
            raise OutOfReach("the random inputs gave numbers of animals that are negative or not finite")
        derived = evaluate(self.design.without_measures(self.engine.derived), values)
        return Truth(Run(self.engine, theta, values, history), catchability, derived)

    @cached_property
    def expected(self) -> Truth:
        """The replicate without any randomness."""
        return self.draw(None)

    def _conditioned(self, rates: Rates, state: State, values: np.ndarray, random: bool) -> History:
        """Replicates use compiled code, which is fifty times as fast. Checking a study compiles nothing."""
        target, start = self.target, evaluate(self.engine.start, values)
        assert target is not None
        if rates.recruitment.unfished_spawning is None:
            rates = _with_unfished(rates, self.engine.shape)
        # Unless animals or larvae pass between the sets, the start is in proportion to recruitment.
        apart = rates.movement is None and not (rates.recruitment.pooled and start.rates is not None)
        scaled = _Scaled(self.engine.years, target.year, bool(apart or target.areas[0].all()))
        stock = rates, state, start, target.areas
        at = Compiled(scaled, stock, len(target.areas)) if random else partial(scaled, stock)
        guess, latest = np.zeros(len(target.areas)), list[Any]()

        def depletion_at(logarithms: np.ndarray) -> np.ndarray:
            latest[:] = at(logarithms)
            return np.asarray(latest[0])

        if random:
            usual, own = (
                target.areas @ each.recruitment.unfished_spawning.ravel()
                for each in (self.expected.history.rates, rates)
            )
            guess = np.log(usual / own)
        target.solve(depletion_at, guess)
        recruitment, history = jax.tree.map(np.asarray, latest[1:])
        return replace(history, rates=replace(rates, recruitment=recruitment))

    def sampler(self, truth: Truth, seed: np.random.SeedSequence | None) -> Sampler:
        """What collects this replicate's data; with no seed, free of error."""
        return Sampler(self.design, truth.run, truth.catchability, seed)


def _target(settings: OperatingSettings, grid: Grid, key: Key) -> Target | None:
    if settings.depletion is None:
        if settings.depletion_year is not None:
            raise refuse(str(key / "depletion_year"), "this needs a depletion")
        return None
    given = settings.depletion if isinstance(settings.depletion, dict) else {"all": settings.depletion}
    year = grid.last_year if settings.depletion_year is None else settings.depletion_year
    if not grid.first_year < year <= grid.last_year + 1:
        raise refuse(
            str(key / "depletion_year"),
            f"found {year}, but expected {grid.first_year + 1} to {grid.last_year + 1}",
        )
    if not given or not all(0 < each < 1 for each in given.values()):
        raise refuse(
            str(key / "depletion"), f"found {settings.depletion}, but expected a share above 0 and below 1"
        )
    areas = area_sets(grid, list(given), key / "depletion") * 1.0
    return Target(tuple(given), areas, np.array(list(given.values())), int(year - grid.years[0]))


def values_for(source: Source, model: Model) -> np.ndarray:
    """A variant's parameters at the source's estimates or draws. Those that are new or fixed keep their start.

    But a yearly estimate in an added year is the mean of the source's latest.
    """
    column = {name.replace(".base", ""): i for i, name in enumerate(source.names)}
    values = np.tile(model.parameters.column("start"), (len(source.values), 1))
    for slot, parameter in enumerate(model.parameters.each):
        names = [name := parameter.name.replace(".base", "")]
        if name not in column and (year := parameter.year) is not None and parameter.deviations is None:
            names = [name.replace(str(year), str(each), 1) for each in range(model.grid.first_year, year)]
        if (found := [column[each] for each in names if each in column]) and not parameter.fixed:
            values[:, slot] = source.values[:, found[-RECENT_YEARS:]].mean(1)
    return values


def _try_without_randomness(operating: OperatingModel, key: Key) -> None:
    try:
        shortfall = operating.expected.shortfall()
    except OutOfReach as error:
        raise refuse(str(key / "depletion" if operating.target else key), str(error)) from None
    if operating.target is not None and (short := shortfall[: operating.target.year] > MOST_SHORTFALL).any():
        years = describe_years(operating.grid.years[np.flatnonzero(short)])
        raise refuse(
            str(key / "depletion"),
            f"the catches cannot bring the stock this low: one that small could not supply those of {years} (up to "
            f"{shortfall.max():.0%} short). Raise the depletion, or change the catches or size limits",
        )


def build_operating_model(
    study: Study, raw: Any, sampling: Mapping[str, Any], problems: Problems
) -> OperatingModel:
    """From the `operating_model` and `sampling` sections of one scenario. Raises every problem found so far."""
    key, before = study.root / "operating_model", len(problems)
    settings = parse(OperatingSettings, raw, key, problems)
    source = study.source(settings, key)
    source.refuse_new_starts(settings.changes, key / "changes")
    document = overridden(source.document, settings.changes, source.file)
    plain = study.model(source, document)[0]
    random: dict[str, RandomSettings] = {}
    for name, each in settings.random.items():
        with problems.collecting():
            effect = parse(RandomSettings, each, key / "random" / name, problems)
            if effect.catchability is not None and effect.catchability not in plain.settings.fleets:
                hint = suggest(effect.catchability, plain.settings.fleets)
                raise refuse(str(key / "random" / name), f"there is no fleet '{effect.catchability}'. {hint}")
            random_input(name, effect, plain.grid, plain.parameters, key / "random" / name)
            document = with_effect(document, name, effect, source.file, key / "random" / name)
            random[name] = effect
    target = None
    with problems.collecting():
        target = _target(settings, plain.grid, key)
    growth_varies = any(
        "year" in each.axes and (each.quantity or "").startswith(("growth", "parameters"))
        for each in random.values()
    )
    design, changes, tables = plan_sampling(sampling, plain, growth_varies, study.root / "sampling", problems)
    if len(problems) > before:
        problems.raise_if_any()
    with design.naming_its_own_keys(source.file, study.root / "sampling"):
        model, digest = study.model(source, overridden(document, changes, source.file), tables)
    operating = OperatingModel(
        model.engine,
        model.grid,
        model.parameters,
        values_for(source, model),
        tuple(
            random_input(n, each, model.grid, model.parameters, key / "random" / n)
            for n, each in random.items()
        ),
        target,
        design,
        {name: (each.type, each.years) for name, each in plain.datasets.items()},
        fingerprint(digest, settings.model_dump(), dict(sampling)),
        plain.document,
    )
    _try_without_randomness(operating, key)
    return operating
