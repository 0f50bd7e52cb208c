"""A run at the starting values, which finds the mistakes that only show once the model is put together."""

from dataclasses import replace

import jax
import numpy as np

from instar.inputs.problems import Problems
from instar.model.assembly import Assembly
from instar.model.engine import Run
from instar.model.grid import AREA, CATEGORY, SEASON
from instar.model.processes.biology import Recruitment
from instar.model.settings import Key

_MOST_LISTED = 3
_SMALL_INCREMENT = 1 / 3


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
        problems.add(str(root / "recruitment"), "'size' or 'season_share' is 0 everywhere for some recruits")
    if not len(problems) and not (
        np.isfinite(run.history.start).all() and run.history.start.min() > -1e-6 * run.history.start.max()
    ):
        unrelated = replace(rates.recruitment, unfished_spawning=None)
        undefined = [
            jax.tree_util.keystr(path, simple=True, separator=".")
            for path, values in jax.tree.leaves_with_path(replace(rates, recruitment=unrelated))
            if not np.isfinite(values).all()
        ]
        cause = f"Some of {', '.join(undefined)} is not a number" if undefined else "Is natural mortality 0?"
        problems.add(str(root), f"at the starting values the numbers are not finite and positive. {cause}")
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
    barren = (spawning.sum() if recruitment.pooled else spawning) <= 0
    if (barren := barren & (recruitment.mean[:1] > 0)).any():
        where = assembly.grid.describe_cell(barren)
        hint = (
            f" in {where}. Set spawners = 'pooled'" if spawning.any() else ". Check maturity and [spawning]"
        )
        problems.add(str(root / "recruitment" / "relation"), f"even with no fishing nothing spawns{hint}")


def _note_empty_categories(assembly: Assembly, run: Run, root: Key, problems: Problems) -> None:
    present = sum(numbers.sum((0, 1, 2, 4)) for stretch in run.history.snapshots for numbers in stretch)
    for category in np.array(assembly.grid.names(CATEGORY))[present == 0]:
        problems.note(str(root / "population" / "categories"), f"no animal is ever in '{category}'.")


def _note_small_increments(assembly: Assembly, run: Run, root: Key, problems: Problems) -> None:
    grid, growth = assembly.grid, run.history.rates.growth
    for part in assembly.growth:
        if growth is None or part.increment is None or part.settings.within_class != "midpoint":
            continue
        classes = (growth.matrix * (grid.sizes - grid.sizes[:, None])).sum(-1) / np.diff(grid.edges)
        if (classes * part.categories[:, None]).max() < _SMALL_INCREMENT:
            problems.note(
                str(root / "growth"),
                "no animal grows a third of a class in a step, so the stock may not grow as the increments "
                "say. Use within_class = 'uniform', narrower classes or fewer steps.",
            )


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
        for check in (_check_spawners, _note_empty_categories, _note_small_increments):
            check(assembly, run, root, problems)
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
