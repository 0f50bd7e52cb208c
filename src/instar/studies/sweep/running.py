"""Running a sweep, and its tables of results."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from instar.inputs.documents import dump_toml
from instar.parallel.controls import OutOfTime, seconds_left
from instar.results.entry_points import entry_point
from instar.results.results import Results
from instar.studies.study import STUDY_FILE
from instar.studies.sweep.crossings import find_crossings
from instar.studies.sweep.plan import DONE, INVALID, NOT_TAKEN, GridPoint, Sweep, prepare

Progress = Callable[[str], None]
_MOST_CROSSING_SERIES = 12


def _row(sweep: Sweep, labels: tuple[Any, ...], outcome: GridPoint) -> dict[str, Any]:
    row = {axis.name: label for axis, label in zip(sweep.axes, labels, strict=True)}
    row |= {name: outcome.number(quantity) for name, quantity in sweep.quantities.items()}
    return row | {"status": outcome.status, "reason": outcome.reason}


def _targets(sweep: Sweep) -> dict[str, float]:
    return {name: each.target for name, each in sweep.quantities.items() if each.target is not None}


def _crossings(sweep: Sweep, grid: pd.DataFrame) -> Iterator[tuple[tuple[Any, ...], bool]]:
    """The labels of each place where the targets are met, for each combination of the further axes."""
    targets = _targets(sweep)
    plane, further = sweep.axes[: len(targets)], sweep.axes[len(targets) :]
    wanted = np.array(list(targets.values()))

    def miss_at(labels: tuple[Any, ...], place: np.ndarray) -> np.ndarray:
        outcome = sweep.at((*place.tolist(), *labels))
        return np.array([outcome.number(sweep.quantities[name]) for name in targets]) - wanted

    misses = (grid[list(targets)].to_numpy(float) - wanted).reshape(
        *sweep.shape[: len(plane)], -1, len(plane)
    )
    for number, labels in enumerate(product(*(axis.labels for axis in further))):
        values = [axis.labels for axis in plane]
        for crossing in find_crossings(values, misses[..., number, :], partial(miss_at, labels)):
            yield (*crossing.place.tolist(), *labels), crossing.solved


def _series(sweep: Sweep, point: str, outcome: GridPoint) -> Iterator[pd.DataFrame]:
    if outcome.status != DONE or outcome.model is None:
        return
    grid = outcome.model.grid
    for name, quantity in sweep.series.items():
        found = outcome.of(quantity)
        values = np.broadcast_to(found, (len(grid.years), found.shape[1]))[grid.reported]
        for area, column in zip(["all", *grid.areas], values.T, strict=False):
            labels = {"point": point, "quantity": name, "area": area}
            yield pd.DataFrame(labels | {"year": grid.years[grid.reported], "value": column})


def _notes(sweep: Sweep, grid: pd.DataFrame) -> Iterator[str]:
    values = grid[list(sweep.quantities)].to_numpy(float).reshape(*sweep.shape, -1)
    for number, axis in enumerate(sweep.axes):
        changes = np.diff(values, axis=number)
        if np.isfinite(changes).any() and not np.nan_to_num(changes).any():
            yield f"The axis '{axis.name}' changes none of the reported quantities."
    for name in sweep.quantities:
        if count := int(grid.loc[grid["status"] == DONE, name].isna().sum()):
            yield f"'{name}' is undefined in {count:,} combinations, as when a ratio divides by 0."
    if len(_targets(sweep)) > len(sweep.plane):
        yield "No crossing is sought: each target needs one of the first two axes, with numbers as its values."


def describe(sweep: Sweep) -> dict[str, Any]:
    """The design of a sweep, as JSON values."""
    last = sweep.model.grid.last_year
    return {
        "name": sweep.settings.name,
        "combinations": math.prod(sweep.shape),
        "axes": [{"name": axis.name, "keys": axis.keys, "values": axis.labels} for axis in sweep.axes],
        "quantities": [
            {"name": name, **each.model_dump(), "year": last if each.year is None else each.year}
            for name, each in sweep.quantities.items()
        ],
    }


def _rows_in_time(sweep: Sweep, progress: Progress | None) -> tuple[Sweep, list[dict[str, Any]]]:
    """The grid's rows. At a time limit, the sweep is cut back to the values of its first axis that are finished."""
    rows, count, (first, *others) = list[dict[str, Any]](), math.prod(sweep.shape), sweep.axes
    each = count // len(first.labels)
    for number, labels in enumerate(product(*(axis.labels for axis in sweep.axes))):
        if seconds_left() <= 0:
            if (finished := number // each) < 2:
                raise OutOfTime
            first = replace(first, labels=first.labels[:finished], values=first.values[:finished])
            note = f"The time limit came first, so '{first.name}' goes only as far as {first.labels[-1]}."
            return replace(sweep, axes=[first, *others], notes=[note, *sweep.notes]), rows[: finished * each]
        if progress and number % max(count // 10, 50) == 0:
            progress(f"Running combination {number + 1:,} of {count:,}")
        rows.append(_row(sweep, labels, sweep.at(labels)))
    return sweep, rows


def run_sweep(sweep: Sweep, progress: Progress | None = None) -> Results:
    sweep, rows = _rows_in_time(sweep, progress)
    grid, sought = pd.DataFrame(rows), 0 < len(_targets(sweep)) <= len(sweep.plane)
    points, crossings, series = [], list[dict[str, Any]](), list[pd.DataFrame]()
    for name, labels in sweep.points.items():
        outcome = sweep.at(labels)
        points.append({"point": name} | _row(sweep, labels, outcome))
        series += _series(sweep, name, outcome)
    for number, (labels, solved) in enumerate(_crossings(sweep, grid) if sought else (), 1):
        name, outcome = f"crossing {number}", sweep.at(labels)
        name += "'" * (name in sweep.points)
        crossings.append({"point": name} | _row(sweep, labels, outcome) | {"solved": solved})
        series += _series(sweep, name, outcome) if number <= _MOST_CROSSING_SERIES else []
    settings = sweep.settings
    summary = describe(sweep) | {
        "description": settings.description,
        "simulated": f"These are runs of a model, fitted to nothing in this sweep. {settings.assumed}".strip(),
        "catch_not_taken": int((grid["status"] == NOT_TAKEN).sum()),
        "invalid": int((grid["status"] == INVALID).sum()),
        "numeric_axes": len(sweep.plane),
        "crossings": crossings if sought else None,
        "points": points,
        "notes": [*sweep.notes, *_notes(sweep, grid)],
        "findings": sweep.study.findings(),
    }
    tables = {"sweep_grid": grid}
    tables |= {f"sweep_{n}": pd.DataFrame(r) for n, r in (("crossings", crossings), ("points", points)) if r}
    tables |= {"sweep_series": pd.concat(series, ignore_index=True)} if series else {}
    inputs = {f"model/{name}": text for name, text in sweep.model.files().items()}
    return Results(
        settings.name, {"sweep": summary}, tables, {}, {STUDY_FILE: dump_toml(sweep.study.document)} | inputs
    )


@entry_point("sweep")
def sweep(study: str | PathLike[str] | Mapping[str, Any], *, progress: Progress | None = None) -> Results:
    """Run a model at every combination of some of its inputs, and find where quantities meet their targets.

    Args:
        study: A sweep's study file, a folder that holds `study.toml`, or the contents of such a file.
        progress: Called with a short message as the work goes on.

    Raises:
        InputError: With every problem that was found, before the grid is run.
    """
    return run_sweep(prepare(study), progress)
