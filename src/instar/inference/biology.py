"""A tidy table of the curves of size or age in a run of the model: growth, selectivity, maturity and the like."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from instar.model.engine import Run
from instar.model.grid import AREA, CATEGORY, SEASON, Grid, on_axis
from instar.model.model import Model
from instar.model.processes import biology
from instar.model.quantities.expressions import EVERYWHERE, collapse, without_repeats
from instar.model.rates import Rates
from instar.model.years import describe_years


def _seasons_of(kind: type, rates: Rates, grid: Grid) -> np.ndarray:
    return on_axis(
        SEASON, np.isin(np.arange(len(grid.seasons)), [s for s, _ in rates.calendar.steps_of(kind)])
    )


def _curves(model: Model, run: Run) -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    """Each curve's name, fleet, values, and the cells in which it applies."""
    grid, rates = model.grid, run.history.rates
    if (lengths := run.lengths()) is not None:
        first_season = on_axis(SEASON, np.arange(len(grid.seasons)) == 0)
        yield "length", "", lengths.mean, first_season
        if lengths.sd is not None:
            yield "length_sd", "", lengths.sd, first_season
    for name in model.settings.fleets:
        fleet = rates.fleets[name]
        used = on_axis(SEASON, np.isin(np.arange(len(grid.seasons)), fleet.seasons)) | (not fleet.seasons)
        yield "selectivity", name, fleet.selectivity, used
        if (fleet.retention < 1).any():
            yield "retention", name, fleet.retention, used
    yield "weight", "", rates.weight, EVERYWHERE
    if rates.maturity.shape[-1] > 1:
        yield "maturity", "", rates.maturity, EVERYWHERE
    if rates.natural_mortality.shape[-1] > 1 or len(rates.natural_mortality) > 1:
        yield "natural_mortality", "", rates.natural_mortality, EVERYWHERE
    growing = _seasons_of(biology.Growth, rates, grid)
    if rates.maturation is not None:
        immature = on_axis(
            CATEGORY, np.array([category.maturity == "immature" for category in grid.categories])
        )
        when = _seasons_of(biology.Maturation, rates, grid) if rates.matures_at == "step" else growing
        yield "maturation", "", rates.maturation.probability, immature & when
    if rates.growth is not None:
        increments = grid.midpoints[..., None, :] - grid.midpoints[..., None]
        mean = (rates.growth.matrix * increments).sum(-1)
        yield "increment", "", mean, growing
        yield (
            "increment_sd",
            "",
            np.sqrt(np.maximum((rates.growth.matrix * increments**2).sum(-1) - mean**2, 0)),
            growing,
        )
        if rates.growth.moult_probability is not None:
            yield "moult_probability", "", rates.growth.moult_probability, growing
    split = rates.recruitment.split
    if grid.by_age and not split[..., 1:].any():
        return
    total = split.sum(-1, keepdims=True)
    yield (
        "recruit_size",
        "",
        split / np.where(total > 0, total, 1),
        (total > 0) & _seasons_of(biology.Recruitment, rates, grid),
    )


def _routes(grid: Grid, rates: Rates) -> Iterator[tuple[str, dict[str, str], np.ndarray, np.ndarray]]:
    """As `_curves`, for movement and transitions, with the label that names each route."""
    for number, (origin, destination) in enumerate(rates.movement.routes if rates.movement else ()):
        assert rates.movement is not None
        route = {"area": f"{grid.areas[origin]} to {grid.areas[destination]}"}
        share = rates.movement.share[:, :, [number]]
        yield "movement", route, share, _seasons_of(biology.Movement, rates, grid)
    for transition in rates.transitions:
        leaving = np.array(transition.route) != np.arange(len(transition.route))
        applies = on_axis(CATEGORY, leaving) & _seasons_of(biology.Transitions, rates, grid)
        yield "transition", {}, transition.probability, applies


def _distinct_rows(
    values: np.ndarray, applies: np.ndarray, grid: Grid
) -> Iterator[tuple[dict[str, str], np.ndarray, np.ndarray]]:
    """Each different curve and its sizes, with labels for the cells that have it."""
    rounded = without_repeats(np.round(values / max(abs(values).max(), 1e-300), 12))
    rounded = np.where(without_repeats(grid.exists), rounded, np.nan) * np.ones(grid.shape[-1])
    shape = np.broadcast_shapes(rounded.shape, (1, 1, 1, applies.shape[CATEGORY], 1), grid.midpoints.shape)
    rounded, sizes = np.broadcast_to(rounded, shape), np.broadcast_to(grid.midpoints, shape)
    applies = collapse(applies & on_axis(0, grid.is_reported), (*shape[:4], 1))[..., 0]
    cells: dict[bytes, list[tuple[int, ...]]] = {}
    for cell in map(tuple, np.argwhere(applies)):
        cells.setdefault(rounded[cell].tobytes() + sizes[cell].tobytes(), []).append(cell)
    for same in cells.values():
        positions = np.array(same).T
        labels = {"years": describe_years(grid.years[positions[0]]) if shape[0] > 1 else ""}
        for axis, column in ((SEASON, "season"), (AREA, "area"), (CATEGORY, "group")):
            members = np.isin(np.arange(grid.shape[axis]), positions[axis])
            labels[column] = "" if shape[axis] == 1 or members.all() else grid.describe(axis, members)
        exact = np.broadcast_to(values, grid.shape)[same[0]]
        yield labels, sizes[same[0]], np.where(np.isnan(rounded[same[0]]), np.nan, exact)


def curve_table(model: Model, run: Run) -> pd.DataFrame:
    grid, rows = model.grid, []
    rates, no_route = run.history.rates, dict[str, str]()
    curves = [
        (curve, fleet, no_route, values, applies) for curve, fleet, values, applies in _curves(model, run)
    ]
    curves += [(curve, "", route, values, applies) for curve, route, values, applies in _routes(grid, rates)]
    for curve, fleet, route, values, applies in curves:
        for labels, sizes, found in _distinct_rows(values, applies, grid):
            if curve in ("movement", "transition") and not np.nansum(found):
                continue
            rows += [
                (curve, fleet, *(labels | route).values(), size, value)
                for size, value in zip(sizes, found, strict=True)
                if not np.isnan(value)
            ]
    return pd.DataFrame(rows, columns=["curve", "fleet", "years", "season", "area", "group", "size", "value"])
