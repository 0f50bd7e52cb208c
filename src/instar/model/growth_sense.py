"""Whether the growth matrices grow animals as the stated increments do.

A small bias in one step adds up over a lifetime. So the unfished stock is worked out twice: with the model's
matrices, and with matrices that keep the stated mean increment in every class.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from instar.inputs.problems import InputWarning
from instar.inputs.warning_names import WarningName
from instar.model.engine import Run
from instar.model.equilibrium import at_mean_recruitment
from instar.model.grid import Grid
from instar.model.quantities.nodes import evaluate, is_constant
from instar.model.rates import Rates
from instar.model.sections.growth import CutAtEdges, GrowthPart, StatedGrowth
from instar.model.settings import Key

_FAR_APART = 0.1
_KEEPS_THE_MEAN = CutAtEdges(shrinkage="allowed", upper_tail="accumulated", within_class="interpolated")


def _unshared(stated: StatedGrowth) -> bool:
    """Whether each step gets all of a spread that may be a year's. One that is estimated is that of a step."""
    return (
        stated.duration is not None and "duration" not in stated.spread.inputs and is_constant(stated.spread)
    )


def _remedies(part: GrowthPart) -> list[str]:
    """The changes that would make this part's matrices keep the stated growth."""
    if part.stated is None:
        return []
    remedies = [
        f'{name} = "{wanted}"'
        for name, wanted in vars(_KEEPS_THE_MEAN).items()
        if getattr(part.settings, name) != wanted
    ]
    if part.settings.most_classes_gained is not None:
        remedies.append("no most_classes_gained")
    if _unshared(part.stated):
        remedies.append("spread.duration (the years in a step) if the spread is a year's")
    return remedies


def _as_stated(parts: list[GrowthPart], grid: Grid, run: Run) -> Rates:
    growth = run.history.rates.growth
    assert growth is not None
    matrix = growth.matrix
    for part in parts:
        assert part.stated is not None
        increment, spread, duration = evaluate(
            (part.stated.increment, part.stated.spread, part.stated.duration), run.values
        )
        if _unshared(part.stated):
            spread = replace(spread, inputs=spread.inputs | {"duration": duration})
        edges = grid.for_categories(part.categories).axis_edges
        versions = _KEEPS_THE_MEAN(increment, spread, edges, **part.stated.ends)
        matrix = np.where(part.categories[:, None, None], versions[part.version], matrix)
    return replace(run.history.rates, growth=replace(growth, matrix=matrix))


def _unfished_stock(rates: Rates, year: int, grid: Grid) -> dict[str, np.ndarray]:
    """In each area: spawning output, and each sex's biomass in each class and all those above it."""
    rates = rates.in_years(year).unfished()
    numbers, spawning = at_mean_recruitment(rates, grid.shape[2:])
    biomass = numbers * rates.weight[0, 0]
    sexes = np.array([category.sex or "" for category in grid.categories])
    measures = {}
    for position, area in enumerate(grid.areas):
        where = f" in '{area}'" if len(grid.areas) > 1 else ""
        measures[f"spawning output per recruit{where}"] = spawning.ravel()[[position]]
        for sex in dict.fromkeys(sexes):
            by_class = biomass[position, sexes == sex].sum(0)
            measures[f"{sex} biomass per recruit{where}".strip()] = by_class[::-1].cumsum()[::-1]
    return measures


class _Gap(NamedTuple):
    """`share` is the difference between the two stocks, over the whole of the stated one."""

    share: float
    ratio: float
    measure: str


def _widest_gap(name: str, ours: np.ndarray, stated: np.ndarray, grid: Grid) -> _Gap:
    shares = abs(ours - stated) / stated[0]
    # The whole is the plainer figure, so a part is named only when the whole would not show the gap.
    at = 0 if shares[0] > _FAR_APART else int(shares.argmax())
    if at:  # Only a sex's biomass has parts, and its name starts with that sex.
        own = np.array([name.startswith(category.sex or "") for category in grid.categories])
        name += f" above size {grid.for_categories(own).axis_edges[at]:g}"
    return _Gap(shares[at], ours[at] / stated[at], name)


def compare_growth(parts: list[GrowthPart], grid: Grid, run: Run, key: Key) -> list[InputWarning]:
    """A warning if classes, steps or shrinkage have changed the stock's productivity."""
    doubtful = [part for part in parts if _remedies(part)]
    if not doubtful:
        return []
    rates, stated = run.history.rates, _as_stated(doubtful, grid, run)
    assert rates.growth is not None
    gaps = []
    for year in {0, len(rates.growth.matrix) - 1}:
        try:
            ours, theirs = _unfished_stock(rates, year, grid), _unfished_stock(stated, year, grid)
        except np.linalg.LinAlgError:
            continue  # Some animals never die, so there is no unfished stock to compare.
        gaps += [_widest_gap(name, ours[name], theirs[name], grid) for name in ours if theirs[name][0] > 0]
    gap = max((each for each in gaps if each.share > _FAR_APART), default=None)
    if gap is None:
        return []
    remedies = dict.fromkeys(remedy for part in doubtful for remedy in _remedies(part))
    message = (
        f"the growth matrices grow animals {'faster' if gap.ratio > 1 else 'more slowly'} than the stated "
        f"increments do: unfished {gap.measure} is {gap.ratio:.2f} times what the increments give. "
        f"These make the two agree: {'; '.join(remedies)}."
    )
    return [InputWarning(str(key), message, WarningName.GROWTH_MISMATCH)]
