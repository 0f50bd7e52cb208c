"""Building the engine from the sections of a model file, finding every problem on the way."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from instar.inputs import limits
from instar.inputs.problems import InputError, Problem, Problems, refuse
from instar.model.acceptance import check_accepted
from instar.model.derived import Derived
from instar.model.engine import Engine
from instar.model.equilibrium import connected, system_cells
from instar.model.grid import CATEGORY, ClassesDiffer, Extension, Grid, on_axis
from instar.model.memory import check_run_memory
from instar.model.model_file import FORMAT, ModelFile
from instar.model.observations import DATA, Dataset, Setting
from instar.model.observations.sharing import joined
from instar.model.parameters import Parameters
from instar.model.quantities import expressions as ex
from instar.model.quantities.context import Context, RangeCheck, scales
from instar.model.quantities.expressions import Expression
from instar.model.rates import Ageing, Rates
from instar.model.sections import transfers
from instar.model.sections.ages import check_ageing, read_lengths
from instar.model.sections.density import build_density_dependence
from instar.model.sections.fleets import build_fleet, plan_fleet
from instar.model.sections.growth import GrowthPart, build_growth
from instar.model.sections.initial import INITIAL_STATES
from instar.model.sections.penalties import PENALTIES
from instar.model.sections.reported import QuantitySettings, with_declared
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
    range_checks: tuple[RangeCheck, ...]

    def out_of_range(self, theta: np.ndarray, when: str) -> list[Problem]:
        values = self.engine.scales(theta)
        return list(
            dict.fromkeys(filter(None, (each.problem(values, self.grid, when) for each in self.range_checks)))
        )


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
    if rows.grid.classes_differ:
        categories = observations.members(rows, CATEGORY, key, setting.context)
        context = setting.context.for_categories(np.asarray(categories.any(0)))
        setting, rows.grid = replace(setting, context=context), context.grid
    try:
        dataset = observations.build(rows, key, setting)
    except ClassesDiffer:
        advice = "Use a data set for each sex, with where = { sex = '...' }"
        advice += ", or give 'bins' for both" * hasattr(observations, "bins")
        raise refuse(str(key), f"the sexes have different size classes. {advice}") from None
    rows.note_misspelt_columns()
    if not np.any(dataset.term.weight):
        rows.problems.note(str(key), "its weight is 0, so it is shown in the report but not fitted.")
    return dataset


class _Sections:
    """Reads the sections in turn. A faulty one is recorded and gives None, and the rest are still checked."""

    def __init__(
        self,
        document: Mapping[str, Any],
        root: Key,
        tables: Tables,
        problems: Problems,
        extension: Extension | None,
    ) -> None:
        self.root, self.problems = root, problems
        if isinstance(document.get("format"), int) and not 1 <= document["format"] <= FORMAT:
            message = f"found {document['format']}, but this version of Instar reads formats 1 to {FORMAT}"
            raise refuse(str(root / "format"), f"{message}. A later one may read it")
        self.settings = settings = parse(ModelFile, document, root, problems)
        check_accepted(settings.accepted_warnings, root / "accepted_warnings", problems)
        population = self.attempt(parse, Population, settings.population, root / "population", problems)
        seasons = self.attempt(read_seasons, settings.seasons, root / "seasons", problems)
        self.initial = self.attempt(INITIAL_STATES.parse, settings.initial, root / "initial", problems)
        if population is None or seasons is None:
            # Everything else refers to these two, so the checking ends here.
            raise InputError()
        self.population, self.seasons = population, seasons
        names = {season.name: season.settings.name for season in seasons}
        run_in = getattr(self.initial, "run_in", 0)
        grid = build_grid(settings.years, population, names, run_in, root / "population", problems)
        grid = grid if extension is None else grid.extended(extension)
        self.context = Context(document, root, grid, tables, problems)
        _check_steps(settings, seasons, root, problems)
        self.attempt(check_ageing, population, seasons, root)

    def attempt(self, build: Callable[..., _Part], *arguments: Any) -> _Part | None:
        with self.problems.collecting():
            return build(*arguments)
        return None

    def one(self, section: str, build: Callable[..., _Part], *arguments: Any) -> _Part | None:
        """A section that is one table; None if it is absent."""
        raw = getattr(self.settings, section)
        return (
            None if raw is None else self.attempt(build, raw, *arguments, self.root / section, self.context)
        )

    def entries(self, section: str) -> list[tuple[Any, Key]]:
        """The entries of a section that may be one table or a list of them."""
        key, listed = self.root / section, isinstance(self.context.written((section,)), list)
        return [(raw, key / i if listed else key) for i, raw in enumerate(getattr(self.settings, section))]

    def listed(self, section: str, build: Callable[..., _Part]) -> _Part | None:
        entries = self.entries(section)
        return self.attempt(build, entries, self.seasons, self.context) if entries else None

    def named(self, section: str, build: Callable[[Any, Key], _Part]) -> dict[str, _Part]:
        """A section of named tables, without the faulty ones."""
        tables = getattr(self.settings, section)
        built = {name: self.attempt(build, raw, self.root / section / name) for name, raw in tables.items()}
        return {name: part for name, part in built.items() if part is not None}

    def parameters(self) -> Parameters:
        parameters, known = Parameters(self.context.registry.parameters()), self.context.known
        for name in () if len(self.problems) else self.settings.parameters:
            if not any(path[:2] == ("parameters", name) for path in known):
                self.problems.add(str(self.root / "parameters" / name), "nothing in the model refers to it")
        return parameters


def _derived(grid: Grid, spawning: Spawning, setting: Setting) -> Derived:
    males = on_axis(CATEGORY, np.array([category.sex == "male" for category in grid.categories], dtype=float))
    return Derived(
        "egg_production" if spawning.counts_eggs else "spawning_biomass",
        next((name for name, plan in setting.fleets.items() if plan.seasons), None),
        males if males.any() else None,
        {},
    )


def assemble(
    document: Mapping[str, Any],
    root: Key,
    tables: Tables,
    problems: Problems,
    extension: Extension | None = None,
) -> Assembly:
    sections = _Sections(document, root, tables, problems, extension)
    settings, population, seasons, context = (
        sections.settings,
        sections.population,
        sections.seasons,
        sections.context,
    )
    grid, key = context.grid, root / "population"

    lengths = sections.attempt(season_lengths, seasons, root / "seasons", context)
    ages = population.ages if grid.by_age else None
    length_at_age = read_lengths(ages, lengths, key / "ages", context) if ages else None
    weight, maturity = context.quantity(population, "weight", key), _maturity(population, key, context)
    natural_mortality = context.setting(population, "natural_mortality", key)
    crowding = population.density_dependence
    if crowding is not None:
        crowding = sections.attempt(
            build_density_dependence, crowding, weight, key / "density_dependence", context
        )
    spawning = sections.one("spawning", build_spawning, weight, maturity, seasons) or Spawning(
        {0: (0,)}, None, False
    )
    recruitment, target = sections.one("recruitment", build_recruitment, seasons, spawning) or (None, None)
    growth, growth_parts = sections.listed("growth", build_growth) or (None, [])
    matures_at: Any
    maturation, matures_at = sections.one("maturation", transfers.build_maturation, seasons) or (None, "step")
    transitions = [
        sections.attempt(transfers.build_transition, raw, seasons, place, context)
        for raw, place in sections.entries("transitions")
    ]
    movement = sections.listed("movement", transfers.build_movement)

    # Data come between a fleet's fishing and its gear, because they say in which seasons the gear is needed.
    plans = sections.named("fleets", lambda raw, place: plan_fleet(raw, seasons, place, context))
    grows = growth is not None and any(step.needs == "growth" for season in seasons for step in season.steps)
    faulty = (set(settings.fleets) - set(plans)) | ({"growth"} if settings.growth and not grows else set())
    setting = Setting(
        context, seasons, plans, growth_parts, maturity, settings.units.weight, faulty, length_at_age
    )
    begun = (
        sections.attempt(sections.initial.build, plans, root / "initial", context)
        if sections.initial
        else None
    )
    start, run_in_rates = begun or (None, {})
    datasets = sections.named("data", lambda raw, place: _read_data(raw, place, setting))
    datasets = joined(datasets, root / "data", problems)
    declared = sections.named(
        "quantities", lambda raw, place: parse(QuantitySettings, raw, place, problems).build(place, setting)
    )
    unsound = set(settings.quantities) - set(declared)
    derived = with_declared(_derived(grid, spawning, setting), declared, unsound, problems)
    fleets = {
        name: sections.attempt(build_fleet, plan, run_in_rates.get(name), length_at_age, context)
        for name, plan in plans.items()
    }
    penalties = sections.named(
        "penalties", lambda raw, place: PENALTIES.parse(raw, place, problems).build(place, context)
    )
    deviations, centred = context.deviation_densities()
    parameters = sections.parameters()
    problems.raise_if_any()
    assert recruitment and start

    always_solved = any(
        plan.catch is not None and len(plan.seasons) == len(seasons) for plan in plans.values()
    )
    rates = Rates(
        calendar=build_calendar(seasons, spawning.points, always_solved),
        matures_at=matures_at,
        weight=context.field(weight),
        maturity=context.field(maturity),
        spawning_output=spawning.output,
        natural_mortality=natural_mortality,
        season_length=lengths,
        maximum_exploitation=np.full(ex.SCALAR, settings.fishing.maximum_exploitation),
        recruitment=recruitment,
        fleets={name: fleet for name, fleet in fleets.items() if fleet},
        growth=growth,
        maturation=maturation,
        transitions=tuple(filter(None, transitions)),
        movement=movement,
        density_dependence=crowding,
        ageing=Ageing(grid.ages_within_sizes) if grid.ages_within_sizes > 1 else None,
    )
    if target is not None and not rates.is_proportional:
        message = "this cannot go with a stated density_dependence.reference. Give recruitment.mean instead"
        raise refuse(str(root / "recruitment" / "unfished_spawning"), message)
    if (cells := system_cells(rates, grid.shape[2:])) > limits.MAX_CELLS:
        found = (
            f"the areas, categories and classes that exchange animals give an equilibrium of {cells:,} terms"
        )
        raise refuse(str(key), f"{found}, above the limit of {limits.MAX_CELLS:,}")
    check_run_memory(grid, linked=connected(rates, grid.shape[2:]).shape[1])
    engine = Engine(
        years=len(grid.years),
        shape=grid.shape[2:],
        scales=scales(parameters.log_scale, centred),
        rates=rates,
        start=start,
        spawning_target=target,
        data={name: dataset.term for name, dataset in datasets.items()},
        deviations=deviations,
        priors=context.priors(),
        penalties=penalties,
        cap_penalty=np.array([settings.fishing.penalty]),
        derived=derived,
        lengths=length_at_age.nodes(context) if length_at_age else None,
    )
    checks = context.range_checks()
    assembly = Assembly(
        settings, grid, engine, parameters, context.fixed_values, datasets, growth_parts, checks
    )
    if impossible := assembly.out_of_range(parameters.start, "at the starting values"):
        raise InputError(*impossible)
    return assembly
