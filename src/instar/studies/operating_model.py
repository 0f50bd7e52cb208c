"""The operating model: the stock as it truly is in each replicate of a study."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import Field

from instar.forecast.continuing import Continued, Schedule, continued, schedules, values_in
from instar.inputs.problems import Problems, refuse, suggest
from instar.model import own_options
from instar.model.derived import Derived
from instar.model.engine import Engine, Run
from instar.model.grid import Extension, Grid
from instar.model.history import History
from instar.model.model import Model
from instar.model.overrides import overridden
from instar.model.parameters import Parameters
from instar.model.population import run
from instar.model.quantities.nodes import evaluate
from instar.model.rates import Rates
from instar.model.settings import Key, parse
from instar.model.years import describe_years
from instar.parallel.checkpoints import fingerprint
from instar.studies.conditioning import OutOfReach, Target, conditioned
from instar.studies.observing.design import Design, plan_sampling
from instar.studies.outputs import Series, outputs
from instar.studies.random_inputs import (
    Effects,
    RandomInput,
    RandomSettings,
    random_input,
    stream,
    with_effect,
)
from instar.studies.study import ModelChoice, Study, area_sets

MOST_SHORTFALL = 0.02


class OperatingSettings(ModelChoice):
    """The truth of a study."""

    posterior: str | None = Field(None, description="A folder of results: a draw from it in each replicate.")
    random: dict[str, Any] = Field({}, description="Random inputs, by name.")
    depletion: float | dict[str, float] | None = Field(
        None, description="Recruitment is scaled in each replicate to give this; one for all, or by area."
    )
    depletion_year: int | None = Field(None, description="By default, the last.")
    future: Literal["as_written", "like_the_past"] | None = Field(
        None,
        description="In a closed loop: the model file run on; or the future of its projections, with its data sets "
        "still being collected.",
    )


@dataclass(frozen=True, eq=False)
class Truth:
    """One replicate of the operating model.

    Attributes:
        run: Its `history.rates` hold the random inputs and the scaled recruitment, for all years.
    """

    run: Run
    effects: Effects
    derived: Derived

    @property
    def history(self) -> History:
        return self.run.history

    def series(self) -> Series:
        return outputs(self.history, self.derived, self.run.unfished_spawning())


def shortfall(history: History) -> np.ndarray:
    """For each year, the largest share of a fleet's given catch that the stock could not supply."""
    worst = np.zeros(len(history.start))
    for name, fleet in history.rates.fleets.items():
        if fleet.catch is not None and fleet.seasons:
            rates = history.rates.in_seasons(fleet.seasons)
            taken = history.caught(name, fleet.catch_part, fleet.seasons)
            taken = (taken * (1.0 if fleet.catch_in_numbers else rates.weight)).sum((1, 2, 3, 4))
            pool, catch = rates.fleets[name].pool, rates.fleets[name].catch
            given = (catch / (1 if pool is None else (pool > 0).sum(3, keepdims=True))).sum((1, 2, 3, 4))
            worst = np.maximum(worst, (given - taken) / np.where(given > 0, given, 1.0))
    return worst


def _with_effects(rates: Rates, effects: Effects) -> Rates:
    """Rates under which a catch for several areas is shared in proportion to catch rate (Punt 2003, Eq. A.10).

    A fleet that is driven by its rate or effort has that rate multiplied by its catchability.
    """
    fleets = dict(rates.fleets)
    for (kind, name), effect in effects.factors.items():
        factor, fleet = effect[:, None, :, None, None], fleets.get(name)
        if fleet is None or kind == "sample":
            continue
        if kind == "catch" and fleet.catch is not None:
            fleet = replace(fleet, catch=fleet.catch * factor)
        if kind != "catch" and fleet.pool is not None:
            fleet = replace(fleet, pool=fleet.pool * factor.swapaxes(2, 3) / factor)
        if kind == "catchability" and fleet.rate is not None:
            fleet = replace(fleet, rate=fleet.rate * factor)
        fleets[name] = fleet
    return replace(rates, fleets=fleets)


@dataclass(frozen=True, eq=False)
class OperatingModel:
    """The true stock of every replicate.

    Attributes:
        values: Natural values of the parameters: a row for each posterior draw, or else one.
        effects: The random inputs that act on something other than parameters, each with what that is.
        targets: Recruitment is scaled to meet each in turn.
        own_data: When each of the model's own data sets is collected.
        future: How those of them go on that do.
        document: Its model file, before the study added to it.
        digest: Changes whenever anything that affects a replicate does.
    """

    model: Model
    grid: Grid
    values: np.ndarray
    inputs: tuple[RandomInput, ...]
    effects: tuple[tuple[tuple[str, str], RandomInput], ...]
    targets: tuple[Target, ...]
    design: Design
    own_data: dict[str, Schedule]
    future: Continued | None
    digest: str
    document: dict[str, Any]

    @property
    def engine(self) -> Engine:
        return self.model.engine

    @property
    def parameters(self) -> Parameters:
        return self.model.parameters

    def drawn_inputs(self, seed: np.random.SeedSequence | None) -> tuple[np.ndarray, Effects]:
        """A replicate's parameters on the working scale, and its other random effects."""
        values, effects = (
            self.values.mean(0),
            Effects((len(self.model.grid.years), len(self.model.grid.areas))),
        )
        if seed is not None:
            values = self.values[stream(seed, "posterior").integers(len(self.values))].copy()
        for each in self.inputs:
            values[each.slots] = each.effect(seed)[each.cells]
        for what, each in self.effects:
            effects.factors[what] = effects.of(*what) * np.exp(each.effect(seed))
        return self.parameters.working(values), effects

    def draw(self, seed: np.random.SeedSequence | None) -> Truth:
        """A replicate; with no seed, the one without any randomness. Raises OutOfReach if it cannot be conditioned."""
        theta, effects = self.drawn_inputs(seed)
        values = self.engine.scales(theta)
        engine = replace(self.engine, derived=self.design.without_measures(self.engine.derived))
        with np.errstate(all="ignore"):
            rates, state = engine.initial(values)
            rates, usual = _with_effects(rates, effects), None if seed is None else self.expected.history
            history = None if self.targets else run(rates, state, engine.years)
            for target in self.targets:
                history = conditioned(target, engine, values, rates, state, usual)
                rates, state = history.rates, history.state(0)
        assert history is not None
        if not (np.isfinite(history.start).all() and history.start.min() >= -1e-9 * history.start.max()):
            raise OutOfReach("the random inputs gave numbers of animals that are negative or not finite")
        return Truth(Run(self.engine, theta, values, history), effects, evaluate(engine.derived, values))

    @cached_property
    def expected(self) -> Truth:
        """The replicate without any randomness."""
        return self.draw(None)


def _targets(settings: OperatingSettings, grid: Grid, key: Key) -> tuple[Target, ...]:
    if settings.depletion is None:
        if settings.depletion_year is not None:
            raise refuse(str(key / "depletion_year"), "this needs a depletion")
        return ()
    given = settings.depletion if isinstance(settings.depletion, dict) else {"all": settings.depletion}
    year = grid.last_data_year if settings.depletion_year is None else settings.depletion_year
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
    return (Target(tuple(given), areas, np.array(list(given.values())), int(year - grid.years[0])),)


def try_without_randomness(operating: OperatingModel, key: Key) -> None:
    """`key` is that of whatever scales recruitment."""
    try:
        missing = shortfall(operating.expected.history)
    except OutOfReach as error:
        raise refuse(str(key), str(error)) from None
    if operating.targets and (short := missing[: operating.targets[-1].year] > MOST_SHORTFALL).any():
        years = describe_years(operating.grid.years[np.flatnonzero(short)])
        raise refuse(
            str(key),
            f"the catches cannot bring the stock this low: one that small could not supply those of {years} (up to "
            f"{missing.max():.0%} short). Raise the depletion, or change the catches or size limits",
        )


def _read_random(
    settings: OperatingSettings, plain: Model, document: dict[str, Any], key: Key, problems: Problems
) -> tuple[dict[str, RandomSettings], dict[str, Any]]:
    """The random inputs, and the model file with parameters for them."""
    random: dict[str, RandomSettings] = {}
    for name, each in settings.random.items():
        with problems.collecting():
            effect = parse(RandomSettings, each, key / name, problems)
            if effect.catchability is not None and effect.catchability not in plain.settings.fleets:
                hint = suggest(effect.catchability, plain.settings.fleets)
                raise refuse(str(key / name), f"there is no fleet '{effect.catchability}'. {hint}")
            random_input(name, effect, plain.grid, plain.parameters, key / name)
            document = with_effect(document, name, effect, plain.file, key / name)
            random[name] = effect
    return random, document


def build_operating_model(
    study: Study,
    settings: OperatingSettings,
    sampling: Mapping[str, Any],
    problems: Problems,
    extension: Extension | None = None,
) -> OperatingModel:
    """From the `operating_model` and `sampling` sections of one scenario. Raises every problem found so far."""
    key, before = study.root / "operating_model", len(problems)
    if settings.future is not None and extension is None:
        problems.add(str(key / "future"), "only a closed loop has a future")
    source = study.source(settings, key)
    source.refuse_new_starts(settings.changes, key / "changes")
    document = overridden(source.document, settings.changes, source.file)
    plain, future = study.model(source, document, None, extension)[0], None
    with np.errstate(all="ignore"):
        theta = plain.parameters.working(values_in(plain, source.names, source.values).mean(0))
        history = plain.engine.run(theta).history
    if settings.future == "like_the_past" and extension is not None:
        future = continued(plain, history, left_out=sampling)
        document = overridden(document, future.changes, source.file)
    random, document = _read_random(settings, plain, document, key / "random", problems)
    targets: tuple[Target, ...] = ()
    with problems.collecting():
        targets = _targets(settings, plain.grid, key)
    growth_varies = any(
        "year" in each.axes and (each.quantity or "").startswith(("growth", "parameters"))
        for each in random.values()
    )
    design, changes, tables = plan_sampling(
        sampling, plain, history, growth_varies, study.root / "sampling", problems
    )
    if len(problems) > before:
        problems.raise_if_any()
    with design.naming_its_own_keys(source.file, study.root / "sampling"):
        tables |= future.tables if future else {}
        model, digest = study.model(source, overridden(document, changes, source.file), tables, extension)
    inputs = tuple(
        random_input(n, each, model.grid, model.parameters, key / "random" / n) for n, each in random.items()
    )
    real = {name: each for name, each in plain.datasets.items() if name not in design.tables}
    operating = OperatingModel(
        model,
        model.grid,
        values_in(model, source.names, source.values),
        inputs,
        tuple((("catchability", fleet), each) for each in inputs if (fleet := each.settings.catchability)),
        targets,
        design,
        schedules(model, real, [*real, *design.tables]),
        future,
        fingerprint(
            digest, settings.model_dump(), dict(sampling), *own_options.fingerprints(sampling).values()
        ),
        plain.document,
    )
    try_without_randomness(operating, key / "depletion" if targets else key)
    return operating
