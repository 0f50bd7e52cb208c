"""A run at the starting values, which finds the mistakes that only show once the model is put together."""

from dataclasses import replace

import numpy as np

from instar.inputs.problems import Problems
from instar.model import trees
from instar.model.assembly import Assembly
from instar.model.biology_sense import check_biology
from instar.model.engine import Run
from instar.model.equilibrium import equilibrium
from instar.model.grid import AREA, CATEGORY, SEASON
from instar.model.growth_sense import compare_growth
from instar.model.history import per_area
from instar.model.processes.biology import Recruitment, pooled_spawning
from instar.model.quantities.nodes import evaluate
from instar.model.settings import Key

_MOST_LISTED = 3
_CRASHED = 1e-6
_UNSUSTAINED = "the stock-recruit relation cannot sustain this much fishing"
_SUSTAIN = "Lower the rate, or raise the steepness"


def _why_no_stock(assembly: Assembly, run: Run, root: Key) -> tuple[str, str]:
    """The place and the cause of starting numbers that are not finite and positive."""
    rates, start = run.history.rates, evaluate(assembly.engine.start, run.values)
    unrelated = replace(rates.recruitment, unfished_spawning=None)
    undefined = [
        name
        for name, values in trees.named_leaves(replace(rates, recruitment=unrelated))
        if not np.isfinite(values).all()
    ]
    found = "at the starting values the numbers are not finite and positive"
    if undefined:
        return str(root), f"{found}. Some of {', '.join(undefined)} is not a number"
    if _crashed_at_the_start(assembly, run).any():
        return _initial_rates(assembly, root), f"{_UNSUSTAINED}, so the stock would start empty. {_SUSTAIN}"
    if not run.history.start.any():
        if start.numbers is not None:
            return str(root / "initial" / "numbers"), "they are all 0, and no recruits ever join them"
        return str(root / "recruitment"), f"{found}: no recruits ever enter the stock"
    if rates.density_dependence is not None and not rates.density_dependence.from_unfished:
        return str(
            root / "population" / "density_dependence"
        ), f"{found}. If it is too strong, no stock is steady"
    if (rates.natural_mortality * assembly.grid.exists == 0)[..., -1].any():
        return str(root / "population" / "natural_mortality"), f"{found}. Is natural mortality 0?"
    return str(root), found


def _crashed_at_the_start(assembly: Assembly, run: Run) -> np.ndarray:
    """The areas whose recruitment cannot persist under the initial fishing rates."""
    first_year, start = run.history.rates.in_years(0), evaluate(assembly.engine.start, run.values)
    recruitment = first_year.recruitment
    if start.rates is None or recruitment.relation is None or not recruitment.unfished_spawning.any():
        return np.zeros((1, 1, 1, 1, 1), dtype=bool)
    share = equilibrium(first_year.unfished().with_fleets(rate=start.rates), assembly.engine.shape)[2]
    return (share < _CRASHED) & (recruitment.mean > 0)


def _initial_rates(assembly: Assembly, root: Key) -> str:
    fleets, key = list(assembly.engine.start.rates or ()), root / "initial" / "rates"
    return str(key / fleets[0] if len(fleets) == 1 else key)


def _check_population(assembly: Assembly, run: Run, root: Key, problems: Problems) -> None:
    grid, rates = assembly.grid, run.history.rates
    if rates.movement is not None:
        origins = np.array([origin for origin, _ in rates.movement.routes])
        for origin in np.unique(origins):
            if (leaving := rates.movement.share.compress(origins == origin, AREA).sum(AREA).max()) > 1 + 1e-9:
                problems.add(
                    str(root / "movement"),
                    f"the shares that leave '{grid.areas[origin]}' add up to {leaving:g}",
                )
    split = rates.recruitment.split
    entering = np.broadcast_to(split, (len(split), len(grid.seasons), *split.shape[2:]))
    seasons = [season for season, _ in rates.calendar.steps_of(Recruitment)]
    if not np.allclose(entering[:, seasons].sum((SEASON, 3, 4)), 1):
        problems.add(
            str(root / "recruitment"),
            "'size', 'season_share' or 'platoon_share' is 0 everywhere for some recruits",
        )
    if not len(problems) and not (
        np.isfinite(run.history.start).all() and run.history.start.min() > -1e-6 * run.history.start.max()
    ):
        problems.add(*_why_no_stock(assembly, run, root))
    for name, fleet in rates.fleets.items():
        if fleet.catch is not None:
            reach = (fleet.share(fleet.catch_part) * grid.exists).sum((3, 4), keepdims=True) * np.ones_like(
                fleet.catch
            )
            reach = reach if fleet.pool is None else (fleet.pool * reach.swapaxes(2, 3)).sum(3, keepdims=True)
            if (futile := (fleet.catch > 0) & (reach == 0)).any():
                message = (
                    f"it has a catch in {grid.describe_cell(futile)}, but can keep no animal of any size then"
                )
                problems.add(str(root / "fleets" / name), message)


def _check_spawners(assembly: Assembly, run: Run, root: Key, problems: Problems) -> None:
    """Without spawners a relation gives no recruits, although the start has its mean recruitment."""
    recruitment = run.history.rates.recruitment
    if recruitment.relation is None:
        return
    spawning = recruitment.unfished_spawning
    barren = pooled_spawning(spawning, recruitment.spawner_groups) <= 0
    if (barren := barren & (recruitment.mean[:1] > 0)).any():
        where = assembly.grid.describe_cell(barren)
        hint = (
            f" in {where}. Set spawners = 'pooled'" if spawning.any() else ". Check maturity and [spawning]"
        )
        problems.add(str(root / "recruitment" / "relation"), f"even with no fishing nothing spawns{hint}")


def _check_reference_density(assembly: Assembly, run: Run, root: Key, problems: Problems) -> None:
    """The unfished stock is solved at its reference density, which means nothing where that is 0."""
    history, rates = run.history, run.history.rates
    if (dependence := rates.density_dependence) is None or not dependence.from_unfished:
        return
    numbers = history.at_density_points(rates.calendar.seasons)
    at_risk = per_area(numbers * dependence.extra_mortality * rates.season_length) > 0
    if (undefined := at_risk & (dependence.reference == 0)).any():
        where = assembly.grid.describe_cell(undefined)
        advice = "State a reference, or make extra_mortality 0 there"
        message = f"for {where}, the unfished density is 0, so none can be relative to it. {advice}"
        problems.add(str(root / "population" / "density_dependence"), message)


def _note_empty_areas(assembly: Assembly, run: Run, root: Key, problems: Problems) -> None:
    first = run.history.start[0].sum((1, 2))
    if first.min() < _CRASHED * first.max() and (crashed := _crashed_at_the_start(assembly, run)).any():
        found = f"{_UNSUSTAINED} in {assembly.grid.describe_cell(crashed)}, which starts empty"
        problems.note(_initial_rates(assembly, root), f"{found}. {_SUSTAIN}.")


def _note_empty_categories(assembly: Assembly, run: Run, root: Key, problems: Problems) -> None:
    present = sum(numbers.sum((0, 1, 2, 4)) for stretch in run.history.snapshots for numbers in stretch)
    for category in np.array(assembly.grid.names(CATEGORY))[present == 0]:
        problems.note(str(root / "population" / "categories"), f"no animal is ever in '{category}'.")


def _note_alike_platoons(assembly: Assembly, run: Run, root: Key, problems: Problems) -> None:
    first, *others = assembly.grid.platoons
    arrays = trees.leaves((replace(run.history.rates, recruitment=None), run.lengths()))  # type: ignore[arg-type]
    by_category = [each for each in arrays if each.ndim > CATEGORY and each.shape[CATEGORY] == len(first)]
    if others and all(
        np.array_equal(each[:, :, :, first], each[:, :, :, other]) for each in by_category for other in others
    ):
        found = "at the starting values they are all alike, so a fit may not be able to tell them apart"
        problems.note(str(root / "population" / "platoons"), f"{found}. Split growth by their names.")


def try_starting_values(assembly: Assembly, root: Key, problems: Problems) -> None:
    with np.errstate(all="ignore"):
        try:
            run = assembly.engine.run(assembly.parameters.start)
        except np.linalg.LinAlgError:
            problems.add(
                str(root / "population" / "natural_mortality"),
                "some animals never die, so there is no equilibrium",
            )
            return
        _check_population(assembly, run, root, problems)
        if len(problems):
            return
        for check in (
            _check_spawners,
            _check_reference_density,
            _note_empty_areas,
            _note_empty_categories,
            _note_alike_platoons,
            check_biology,
        ):
            check(assembly, run, root, problems)
        problems.keep(compare_growth(assembly.growth, assembly.grid, run, root / "growth"))
        for (kind, name), cost in run.costs().items():
            if kind != "data" and not np.isfinite(cost).all():
                declared = kind == "penalty" and name in assembly.engine.penalties
                problems.add(
                    str(root / "penalties" / name if declared else root),
                    f"the {kind} term '{name}' is not finite at the starting values"
                    + (". Does it take the logarithm of 0?" if declared else ""),
                )
            if kind != "data":
                continue
            term, dataset = run.term(name), assembly.datasets[name]
            if assembly.grid.extension is not None and (dataset.years > assembly.grid.last_data_year).any():
                continue  # Nobody has fished yet in the years that a study manages.
            predicted = term.predicted(run.history).reshape(len(cost), -1)
            unusable = ~np.isfinite(cost.reshape(len(cost), -1)).all(1)
            if term.observed.ndim == 2:
                unusable |= predicted.sum(1) == 0
                if (impossible := (predicted == 0) & (term.observed > 0) & ~unusable[:, None]).any():
                    found = f"{impossible.sum()} bins hold animals that the model cannot produce, which adds only a constant"
                    problems.note(
                        dataset.places(int(impossible.any(1).argmax())), f"here and later, {found}."
                    )
            for row in np.flatnonzero(unusable)[:_MOST_LISTED]:
                problems.add(
                    dataset.places(int(row)),
                    f"at the starting values the model predicts {predicted[row].sum():g} here, which the likelihood of "
                    f"data.{name} cannot use. Check its fleet, part, season and categories",
                )
