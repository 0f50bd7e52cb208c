"""How a scenario is judged: the goals, the years and the areas."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from instar.forecast.basis import measurable
from instar.forecast.outcome import AVAILABLE, EXPLOITABLE
from instar.harvest.reading import quantities_for
from instar.harvest.rules import Rule
from instar.inputs.problems import refuse, suggest
from instar.model.derived import ratio_with_part
from instar.model.grid import Grid
from instar.model.settings import Key
from instar.studies.loop.settings import (
    EvaluationSettings,
    GoalSettings,
    PerformanceSettings,
)
from instar.studies.loop.world import Fishery
from instar.studies.operating_model import (
    OperatingModel,
)
from instar.studies.study import area_sets, years_in

OVER_TARGET = "biomass_over_target"


@dataclass(frozen=True, eq=False)
class Yardstick:
    """How one scenario is judged. Years are positions, and each of `levels` maps names to masks of areas.

    Attributes:
        has_target: Whether the true stock has reference points to be judged by.
        quantities: Those whose truth and estimates are kept.
        catch_rates: The indices that come from fishing.
    """

    goals: dict[str, GoalSettings]
    reference: int
    year: int
    catch_years: np.ndarray
    review_years: tuple[int, ...]
    levels: dict[str, dict[str, np.ndarray]]
    has_target: bool
    quantities: tuple[str, ...]
    catch_rates: tuple[str, ...]

    def areas(self) -> Iterator[tuple[str, str, np.ndarray]]:
        for level, members in self.levels.items():
            for name, mask in members.items():
                yield level, name, mask


def position(year: int, grid: Grid, last: int, key: Key) -> int:
    """A year's position, which may be `last` at most."""
    if not grid.first_year <= year <= grid.years[last]:
        raise refuse(str(key), f"found {year}, but expected {grid.first_year} to {grid.years[last]}")
    return int(year - grid.years[0])


def known_quantity(name: str, operating: OperatingModel, key: Key) -> str:
    hidden = (AVAILABLE, *map(operating.design.internal, operating.design.plans))
    known = [each for each in measurable(operating.model) if each not in hidden and not ratio_with_part(each)]
    if name not in known:
        raise refuse(
            str(key), f"found '{name}', which is not a reported quantity that adds up. {suggest(name, known)}"
        )
    return name


def indices_of(operating: OperatingModel) -> list[str]:
    kinds = {name: each.type for name, each in operating.own_data.items()}
    kinds |= {name: plan.settings.option_name for name, plan in operating.design.plans.items()}
    return [name for name, kind in kinds.items() if kind == "index"]


def _levels(given: Mapping[str, list[str]], grid: Grid, key: Key) -> dict[str, dict[str, np.ndarray]]:
    levels = {"all": {"all": np.ones(len(grid.areas), dtype=bool)}}
    for name, labels in given.items():
        levels[name] = dict(zip(labels, area_sets(grid, labels or ["all"], key / name), strict=False))
        if not labels or not sum(levels[name].values(), np.zeros(len(grid.areas))).all():
            raise refuse(str(key / name), "together these must hold every area of the operating model")
    return levels


def yardstick_of(
    settings: EvaluationSettings,
    given: PerformanceSettings,
    fishery: Fishery,
    has_target: bool,
    rules: Sequence[Rule],
    root: Key,
) -> Yardstick:
    key, operating, grid = root / "performance", fishery.operating, fishery.grid
    managed = range(fishery.first, fishery.first + fishery.years)
    last, usual = managed[-1], (operating.engine.derived.spawning_name, 0.2, 0.4)
    quantity, limit, target = (
        (OVER_TARGET, fishery.basis.plan.settings.limit, 1.0)
        if has_target and settings.follows_advice
        else usual
    )
    goals = given.goals or {
        "Above the limit": GoalSettings(quantity=quantity, share=limit, probability=0.9),
        "Above the target": GoalSettings(quantity=quantity, share=target, probability=0.5),
    }
    for name, goal in goals.items():
        if goal.quantity == OVER_TARGET and not has_target:
            raise refuse(
                str(key / "goals" / name), "the operating model has no target. Give it one under [advice]"
            )
    catch_years = np.array(managed)
    if given.catch_years is not None:
        catch_years = np.flatnonzero(years_in(grid, given.catch_years, key / "catch_years"))
        catch_years = catch_years[catch_years <= last] if given.catch_years.endswith("-") else catch_years
        if not len(catch_years) or not np.isin(catch_years, managed).all():
            raise refuse(
                str(key / "catch_years"),
                f"expected years from {grid.years[managed[0]]} to {grid.years[last]}",
            )
    if given.year is not None and given.year not in grid.years[managed]:
        expected = f"{grid.years[managed[0]]} to {grid.years[last]}"
        raise refuse(str(key / "year"), f"found {given.year}, but expected a managed year, {expected}")
    assessed = grid.years[managed[0] - 1 : last].tolist()
    for year in set(given.review_years) - set(assessed):
        raise refuse(str(key / "review_years"), f"found {year}, but expected {assessed[0]} to {assessed[-1]}")
    kept = {EXPLOITABLE, *(goal.quantity for goal in goals.values()), *quantities_for(rules, operating.model)}
    kept |= {fishery.basis.roles.biomass} if has_target else set()
    plans, own = operating.design.plans, operating.own_data
    return Yardstick(
        goals,
        position(given.reference_year or grid.first_year, grid, managed[0] - 1, key / "reference_year"),
        last if given.year is None else position(given.year, grid, last, key / "year"),
        catch_years,
        tuple(sorted(set(given.review_years or (assessed[0], assessed[-1])))),
        _levels(settings.levels, grid, root / "levels"),
        has_target,
        tuple(
            sorted(
                name
                for name in kept - {OVER_TARGET, AVAILABLE}
                if not (name.startswith("unfished_") or ratio_with_part(name))
            )
        ),
        tuple(
            name
            for name in indices_of(operating)
            if (not plans[name].adds_up if name in plans else own[name].fleet and own[name].is_new.any())
        ),
    )
