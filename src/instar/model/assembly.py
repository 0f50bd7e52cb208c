"""Building the engine from the sections of a model file, finding every problem on the way."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from instar.inputs.problems import Problems, refuse
from instar.model.derived import Derived, QuantitySettings
from instar.model.engine import Engine
from instar.model.grid import CATEGORY, Grid, on_axis
from instar.model.model_file import FORMAT, ModelFile
from instar.model.observations import DATA, Dataset, Setting
from instar.model.parameters import Parameters
from instar.model.quantities import expressions as ex
from instar.model.quantities.context import Context, scales
from instar.model.quantities.expressions import Expression
from instar.model.rates import Rates
from instar.model.sections import transfers
from instar.model.sections.ages import check_ageing, read_lengths
from instar.model.sections.fleets import build_fleet, plan_fleet
from instar.model.sections.growth import GrowthPart, build_growth
from instar.model.sections.initial import INITIAL_STATES
from instar.model.sections.penalties import PENALTIES
from instar.model.sections.reproduction import Spawning, build_recruitment, build_spawning
from instar.model.sections.seasons import Season, build_calendar, read_seasons, season_lengths
from instar.model.sections.structure import Population, build_grid
from instar.model.settings import Key, parse
from instar.model.sources import Tables

_Part = TypeVar("_Part")


@dataclass(frozen=True, eq=False)
class Assembly:
    settings: ModelFile
    grid: Grid
    engine: Engine
    parameters: Parameters
    fixed_values: dict[str, float]
    datasets: dict[str, Dataset]
    growth: list[GrowthPart]


def _attempt(problems: Problems, build: Callable[..., _Part], *arguments: Any) -> _Part | None:
    """A part of the model, or None if it is faulty, in which case its problems have been recorded."""
    with problems.collecting():
        return build(*arguments)
    return None


def _entries(section: str, settings: ModelFile, context: Context) -> list[tuple[Any, Key]]:
    """The entries of a section that may be one table or a list of them."""
    key, listed = context.root / section, isinstance(context.written((section,)), list)
    return [
        (raw, key / position if listed else key) for position, raw in enumerate(getattr(settings, section))
    ]


def _check_steps(settings: ModelFile, seasons: list[Season], root: Key, problems: Problems) -> None:
    """Each step needs its section, and a section without its step would silently do nothing."""
    needed = {step.needs: season for season in seasons for step in season.steps if step.needs}
    for section in ("growth", "maturation", "transitions", "movement"):
        if section in needed and not getattr(settings, section):
            problems.add(
                str(needed[section].key / "processes"), f"the step '{section}' needs a [{section}] section"
            )
        if section not in needed and getattr(settings, section) and section != "maturation":
            problems.add(str(root / section), f"no season has a '{section}' step")


def _maturity(population: Population, key: Key, context: Context) -> Expression:
    stated = [category.maturity for category in context.grid.categories]
    can_be = ex.without_repeats(on_axis(CATEGORY, np.array([each != "immature" for each in stated])))
    by_category = ex.constant(can_be, key / "maturity", "structure")
    if population.maturity is None:
        return context.known.setdefault((key / "maturity").path, by_category)
    ogive = context.quantity(population, "maturity", key, can_be)
    return ogive if can_be.all() else ex.product(ogive, by_category)


def _read_data(raw: Any, key: Key, setting: Setting) -> Dataset:
    observations = DATA.parse(raw, key, setting.context.problems)
    rows = setting.context.rows(observations, key)
    dataset = observations.build(rows, key, setting)
    rows.note_misspelt_columns()
    if not np.any(dataset.term.weight):
        rows.problems.note(str(key), "its weight is 0, so it is shown in the report but not fitted.")
    return dataset


def _start(
    document: Mapping[str, Any], root: Key, tables: Tables, problems: Problems
) -> tuple[ModelFile, Population, list[Season], Any, Context]:
    """The parts that everything else refers to. A fault in them ends the checking."""
    if isinstance(document.get("format"), int) and document["format"] != FORMAT:
        message = f"found {document['format']}, but this version of Instar reads format {FORMAT}. A later one may read it"
        raise refuse(str(root / "format"), message)
    settings = parse(ModelFile, document, root, problems)
    population = _attempt(problems, parse, Population, settings.population, root / "population", problems)
    seasons = _attempt(problems, read_seasons, settings.seasons, root / "seasons", problems)
    initial = _attempt(problems, INITIAL_STATES.parse, settings.initial, root / "initial", problems)
    if population is None or seasons is None:
        problems.raise_if_any()
    assert population is not None and seasons is not None
    names = {season.name: season.settings.name for season in seasons}
    grid = build_grid(
        settings.years, population, names, getattr(initial, "run_in", 0), root / "population", problems
    )
    _check_steps(settings, seasons, root, problems)
    return settings, population, seasons, initial, Context(document, root, grid, tables, problems)


def assemble(document: Mapping[str, Any], root: Key, tables: Tables, problems: Problems) -> Assembly:
    settings, population, seasons, initial, context = _start(document, root, tables, problems)
    grid, key = context.grid, root / "population"

    def attempt(build: Callable[..., _Part], *arguments: Any) -> _Part | None:
        return _attempt(problems, build, *arguments)

    def each_of(section: str, build: Callable[[Any, Key], _Part]) -> dict[str, _Part]:
        built = {
            name: attempt(build, raw, root / section / name)
            for name, raw in getattr(settings, section).items()
        }
        return {name: part for name, part in built.items() if part is not None}

    lengths = attempt(season_lengths, seasons, root / "seasons", context)
    attempt(check_ageing, population.ages, seasons, root)
    length_at_age = population.ages and read_lengths(population.ages, lengths, key / "ages", context)
    weight, maturity = context.quantity(population, "weight", key), _maturity(population, key, context)
    natural_mortality = context.setting(population, "natural_mortality", key)
    spawning = attempt(
        build_spawning, settings.spawning, weight, maturity, seasons, root / "spawning", context
    )
    spawning = spawning or Spawning({0: (0,)}, None, False)
    recruitment = attempt(
        build_recruitment, settings.recruitment, seasons, spawning, root / "recruitment", context
    )
    growth = (
        attempt(build_growth, _entries("growth", settings, context), seasons, context)
        if settings.growth
        else (None, [])
    )
    maturation = (None, "step")
    if settings.maturation is not None:
        maturation = attempt(
            transfers.build_maturation, settings.maturation, seasons, root / "maturation", context
        )
    transitions = [
        attempt(transfers.build_transition, raw, seasons, place, context)
        for raw, place in _entries("transitions", settings, context)
    ]
    movement = (
        attempt(transfers.build_movement, _entries("movement", settings, context), seasons, context)
        if settings.movement
        else None
    )
    plans = each_of("fleets", lambda raw, place: plan_fleet(raw, seasons, place, context))
    grows = any(step.needs == "growth" for season in seasons for step in season.steps)
    faulty = (set(settings.fleets) - set(plans)) | (
        set() if growth and (grows or not settings.growth) else {"growth"}
    )
    setting = Setting(
        context,
        seasons,
        plans,
        growth[1] if growth else [],
        maturity,
        settings.units.weight,
        faulty,
        length_at_age,
    )
    start = attempt(initial.build, plans, root / "initial", context) if initial else None
    datasets = each_of("data", lambda raw, place: _read_data(raw, place, setting))
    declared = each_of(
        "quantities", lambda raw, place: parse(QuantitySettings, raw, place, problems).build(place, setting)
    )
    fleets = {
        name: attempt(build_fleet, plan, start[1].get(name) if start else None, length_at_age, context)
        for name, plan in plans.items()
    }
    penalties = each_of(
        "penalties", lambda raw, place: PENALTIES.parse(raw, place, problems).build(place, context)
    )
    deviations, centred = context.deviation_densities()
    parameters = Parameters(context.registry.parameters())
    if not len(problems):
        for name in settings.parameters:
            if not any(path[:2] == ("parameters", name) for path in context.known):
                problems.add(str(root / "parameters" / name), "nothing in the model refers to it")
    problems.raise_if_any()
    assert recruitment and growth and maturation and start

    rates = Rates(
        calendar=build_calendar(seasons, spawning.points),
        matures_at=maturation[1],  # type: ignore[arg-type]
        weight=context.field(weight),
        maturity=context.field(maturity),
        spawning_output=spawning.output,
        natural_mortality=natural_mortality,
        season_length=lengths,
        maximum_exploitation=np.full(ex.SCALAR, settings.fishing.maximum_exploitation),
        recruitment=recruitment[0],
        fleets={name: fleet for name, fleet in fleets.items() if fleet},
        growth=growth[0],
        maturation=maturation[0],
        transitions=tuple(filter(None, transitions)),
        movement=movement,
    )
    males = on_axis(CATEGORY, np.array([category.sex == "male" for category in grid.categories], dtype=float))
    engine = Engine(
        years=len(grid.years),
        shape=grid.shape[2:],
        scales=scales(parameters.log_scale, centred),
        rates=rates,
        start=start[0],
        spawning_target=recruitment[1],
        data={name: dataset.term for name, dataset in datasets.items()},
        deviations=deviations,
        priors=context.priors(),
        penalties=penalties,
        cap_penalty=np.array([settings.fishing.penalty]),
        derived=Derived(
            "egg_production" if spawning.counts_eggs else "spawning_biomass",
            next((name for name, plan in plans.items() if plan.seasons), None),
            males if males.any() else None,
            declared,
        ),
    )
    context.check_ranges(engine.scales(parameters.start))
    problems.raise_if_any()
    return Assembly(settings, grid, engine, parameters, context.fixed_values, datasets, growth[1])
