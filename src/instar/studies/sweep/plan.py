"""A sweep's study file: what it may say, its checking, and the run of one combination."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from os import PathLike
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from instar.forecast.continuing import values_in
from instar.inputs.problems import InputError, InputWarning, Problems, refuse, suggest
from instar.model.grid import AREA
from instar.model.model import Model
from instar.model.overrides import overridden
from instar.model.settings import Key, Label, Labels, Settings, parse
from instar.model.years import describe_years
from instar.studies.operating_model import shortfall
from instar.studies.study import FORMAT, ModelChoice, Source, Study

MOST_COMBINATIONS, MOST_VALUES, MOST_AXES = 100_000, 500, 6
DONE, NOT_TAKEN, INVALID = "done", "catch not taken", "invalid"
_OUR_COLUMNS = ("status", "reason", "point", "solved")
_SHORTFALL = 1e-4


class AxisSettings(Settings):
    """An input that the sweep varies."""

    key: Labels = Field(min_length=1, description="A dotted key of the model file, or several to set alike.")
    values: Any = Field(None, description="A list, or a table of named values.")
    first: float | None = Field(None, description="In place of values, the first of some evenly spaced ones.")
    last: float | None = Field(None, description="The last of them.")
    count: int | None = Field(None, ge=2, le=MOST_VALUES, description="How many there are.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        spaced = [each is not None for each in (self.first, self.last, self.count)]
        if spaced != [self.values is None] * 3:
            raise ValueError("give either values, or all of first, last and count")
        if self.values is not None and not (
            isinstance(self.values, list | dict) and 0 < len(self.values) <= MOST_VALUES
        ):
            raise ValueError(f"values must be a list, or a table of named values, of 1 to {MOST_VALUES}")
        return self


class ReportedSettings(Settings):
    """A number that is reported for each combination."""

    of: str | None = Field(None, description="A quantity of the model; by default, the one of this name.")
    over: str | None = Field(None, description="Another to divide it by, in the same year and area.")
    year: int | None = Field(None, description="By default, the last.")
    relative_to: int | None = Field(None, description="A year whose value it is divided by.")
    area: Label = Field("all", description="One area, or the whole stock.")
    target: float | None = Field(None, description="A value whose contour is wanted.")


class SeriesSettings(Settings):
    """Quantities by year and area, at each crossing and at chosen points."""

    quantities: Labels = Field([], description="By default, those that the sweep reports.")
    points: dict[str, dict[str, Any]] = Field({}, description="By name, a value for every axis.")


class SweepSettings(ModelChoice):
    """The top level of a sweep's study file."""

    format: int = Field(description=f"The version of the file format: write format = {FORMAT}.")
    name: str = Field("Unnamed sweep", description="The title of the report.")
    description: str = Field("", description="Shown under the title of the report.")
    assumed: str = Field("", description="Says which inputs are assumed. Reports show it prominently.")
    axes: dict[str, Any] = Field(min_length=1, max_length=MOST_AXES, description="The inputs to vary.")
    quantities: dict[str, Any] = Field(min_length=1, description="What to report, such as depletion = {}.")
    series: Any = Field(default_factory=dict, description="What to report by year and area.")


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


@dataclass(frozen=True)
class Axis:
    """`labels` name the values in tables. On a `numeric` axis they are the values, which rise."""

    name: str
    keys: list[str]
    labels: list[Any]
    values: list[Any]
    numeric: bool

    def value(self, label: Any) -> Any:
        return label if self.numeric else self.values[self.labels.index(label)]


def _axis(name: str, raw: Any, key: Key, problems: Problems) -> Axis:
    settings = parse(AxisSettings, raw, key, problems)
    given = settings.values
    if given is None:
        assert settings.first is not None and settings.last is not None and settings.count
        given = [float(f"{each:.12g}") for each in np.linspace(settings.first, settings.last, settings.count)]
    numeric = isinstance(given, list) and all(map(is_number, given))
    if isinstance(given, dict):
        labels, values = list(given), list(given.values())
    elif numeric:
        labels = values = sorted(given)
    else:
        values = given
        labels = [each if isinstance(each, str) else json.dumps(each, default=str) for each in given]
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise refuse(str(key), f"it has the value {repeated[0]} more than once")
    return Axis(name, settings.key, labels, values, numeric)


@dataclass(frozen=True, eq=False)
class GridPoint:
    """One run. Unless its `status` is DONE, it has a `reason` and no series."""

    status: str
    reason: str = ""
    model: Model | None = None
    series: dict[str, np.ndarray] | None = None

    def of(self, quantity: ReportedSettings) -> np.ndarray:
        """The quantity on axes (year, area), where the first of several areas is the whole stock."""
        assert self.model is not None and self.series is not None and quantity.of is not None
        found = self.series[quantity.of]
        if quantity.over is not None:
            found = _ratio(found, self.series[quantity.over])
        if quantity.relative_to is not None:
            found = _ratio(found, found[min(quantity.relative_to - self.model.grid.years[0], len(found) - 1)])
        return found

    def number(self, quantity: ReportedSettings) -> float:
        if self.status != DONE or self.model is None:
            return math.nan
        grid, found = self.model.grid, self.of(quantity)
        year = grid.last_year if quantity.year is None else quantity.year
        row = 0 if len(found) == 1 else year - grid.years[0]
        return float(found[row, _column(self.model, found, quantity.area)])


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below != 0, below, np.nan)


def _column(model: Model, series: np.ndarray, area: str) -> int | None:
    """Where a series has an area, or the whole stock; None if it does not."""
    members = model.grid.find(AREA, area)
    if members is not None and members.all():
        return 0
    single = members is not None and members.sum() == 1 and series.shape[1] > 1
    return int(members.argmax()) + 1 if single and members is not None else None


def _run(source: Source, document: dict[str, Any]) -> GridPoint:
    """Raises InputError if the model is refused. The series are kept even if the catches are not taken."""
    model = Model(document, source.tables, source.file, source.directory)
    with np.errstate(all="ignore"):
        run = model.engine.run(model.parameters.working(values_in(model, source.names, source.values)[0]))
        series = run.series()
        short = shortfall(run.history)
    for allowed in run.history.allowed().values():
        short = np.maximum(short, 1 - allowed.min((1, 2, 3, 4)))
    if (failed := ~(short <= _SHORTFALL)).any():
        years = describe_years(model.grid.years[failed])
        return GridPoint(NOT_TAKEN, f"Up to {short.max():.1%} short, in {years}.", model, series)
    return GridPoint(DONE, "", model, series)


@dataclass(frozen=True, eq=False)
class Sweep:
    """A checked sweep. `document` is the model file before any axis changes it."""

    study: Study
    settings: SweepSettings
    source: Source
    document: dict[str, Any]
    model: Model
    axes: list[Axis]
    quantities: dict[str, ReportedSettings]
    series: dict[str, ReportedSettings]
    points: dict[str, tuple[Any, ...]]
    notes: list[str]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes)

    @property
    def plane(self) -> list[Axis]:
        """The one or two leading axes along which values can be interpolated."""
        usable = [axis.numeric and len(axis.labels) > 1 for axis in self.axes[:2]]
        return self.axes[: [*usable, False].index(False)]

    def checked(self, chosen: Mapping[str, Any]) -> GridPoint:
        """The run with some axes at the given labels. Raises InputError if it cannot give what is asked for."""
        changes = {k: a.value(chosen[a.name]) for a in self.axes if a.name in chosen for k in a.keys}
        outcome = _run(self.source, overridden(self.document, changes, self.source.file))
        _check_quantities(outcome, self.series | self.quantities, self.study.root, self.quantities)
        return outcome

    def at(self, labels: Sequence[Any]) -> GridPoint:
        """The run at a label for every axis. Values that are valid one by one may not be together."""
        try:
            return self.checked({axis.name: label for axis, label in zip(self.axes, labels, strict=True)})
        except InputError as error:
            return GridPoint(INVALID, str(error.problems[0]))


def _check_quantities(
    outcome: GridPoint, quantities: Mapping[str, ReportedSettings], root: Key, declared: Mapping[str, Any]
) -> None:
    model, series, problems = outcome.model, outcome.series, Problems()
    assert model is not None and series is not None
    grid = model.grid
    for name, quantity in quantities.items():
        key = root / "quantities" / name if name in declared else root / "series" / "quantities"
        parts = [part for part in (quantity.of, quantity.over) if part is not None]
        if unknown := [part for part in parts if part not in series]:
            problems.add(str(key), f"the model has no quantity '{unknown[0]}'. {suggest(unknown[0], series)}")
            continue
        for setting, year in (("year", quantity.year), ("relative_to", quantity.relative_to)):
            if year is not None and not grid.first_year <= year <= grid.last_year + 1:
                expected = f"{grid.first_year} to {grid.last_year + 1}"
                problems.add(str(key / setting), f"found {year}, but expected {expected}")
        if any(_column(model, series[part], quantity.area) is None for part in parts):
            areas = ["all", *(grid.areas if all(series[part].shape[1] > 1 for part in parts) else ())]
            problems.add(str(key / "area"), f"found '{quantity.area}'. {suggest(quantity.area, areas)}")
    problems.raise_if_any()


def _check_axes(axes: list[Axis], settings: SweepSettings, root: Key, problems: Problems) -> None:
    for name in [*settings.axes, *settings.quantities]:
        section = "quantities" if name in settings.quantities else "axes"
        if name in _OUR_COLUMNS or (name in settings.axes and name in settings.quantities):
            problems.add(
                str(root / section / name), "the results have another column of this name. Rename it"
            )
    keys = [(axis.name, dotted) for axis in axes for dotted in axis.keys]
    for (first, one), (second, other) in combinations(keys, 2):
        if f"{one}.".startswith(f"{other}.") or f"{other}.".startswith(f"{one}."):
            problems.add(str(root / "axes" / second), f"'{other}' is also set by '{one}' of axis '{first}'")
    if (count := math.prod(len(axis.labels) for axis in axes)) > MOST_COMBINATIONS:
        message = f"they make {count:,} combinations, above the limit of {MOST_COMBINATIONS:,}"
        problems.add(str(root / "axes"), message)


def _point(given: dict[str, Any], axes: list[Axis], key: Key) -> tuple[Any, ...]:
    problems, names = Problems(), [axis.name for axis in axes]
    for name in given:
        if name not in names:
            problems.add(str(key / name), f"there is no such axis. {suggest(name, names)}")
    for axis in axes:
        value = given.get(axis.name)
        if value is None:
            problems.add(str(key), f"it needs a value for the axis '{axis.name}'")
        elif axis.numeric and not is_number(value):
            problems.add(str(key / axis.name), f"expected a number, found {value!r}")
        elif not axis.numeric and value not in axis.labels:
            problems.add(str(key / axis.name), f"found {value!r}. {suggest(str(value), axis.labels)}")
    problems.raise_if_any()
    return tuple(given[name] for name in names)


def _try_values(sweep: Sweep, problems: Problems) -> None:
    """Each value in the model as it stands, and each point. A fault that values share is given once."""
    root, names = sweep.study.root, [axis.name for axis in sweep.axes]
    trials = [
        (root / "axes" / axis.name, f"with the value {label}, ", {axis.name: label})
        for axis in sweep.axes
        for label in axis.labels
    ]
    trials += [
        (root / "series" / "points" / name, "", dict(zip(names, labels, strict=True)))
        for name, labels in sweep.points.items()
    ]
    seen = set()
    for key, opening, chosen in trials:
        try:
            sweep.checked(chosen)
        except InputError as error:
            for problem in [each for each in error.problems if each not in seen]:
                seen.add(problem)
                problems.add(str(key), f"{opening}{problem}")


def prepare(study: str | PathLike[str] | Mapping[str, Any]) -> Sweep:
    """Read and check a sweep, raising every problem at once."""
    read, problems = Study.read(study).expecting("sweep"), Problems()
    root, axes, quantities, points = read.root, [], {}, {}
    with problems.collecting():
        settings = parse(SweepSettings, read.document, root, problems)
        for name, raw in settings.axes.items():
            with problems.collecting():
                axes.append(_axis(name, raw, root / "axes" / name, problems))
        _check_axes(axes, settings, root, problems)
        for name, raw in settings.quantities.items():
            with problems.collecting():
                quantity = parse(ReportedSettings, raw, root / "quantities" / name, problems)
                quantities[name] = quantity.model_copy(update={"of": quantity.of or name})
        wanted = parse(SeriesSettings, settings.series, root / "series", problems)
        series = {
            n: quantities.get(n, ReportedSettings.model_validate({"of": n}))
            for n in wanted.quantities or quantities
        }
        for name, given in wanted.points.items() if len(axes) == len(settings.axes) else ():
            with problems.collecting():
                points[name] = _point(given, axes, root / "series" / "points" / name)
        source = read.source(settings, root)
        source.refuse_new_starts(settings.changes, root / "changes")
        for axis in axes:
            for value in axis.values:
                source.refuse_new_starts(dict.fromkeys(axis.keys, value), root / "axes" / axis.name)
        document = overridden(source.document, settings.changes, source.file)
        plain = _run(source, document)
        assert plain.model is not None
        _check_quantities(plain, series | quantities, root, quantities)
        if settings.fit is None:
            read.keep_warnings(plain.model)
        notes = [str(note) for note in plain.model.notes if not isinstance(note, InputWarning)]
        if settings.fit is None and (free := int(plain.model.parameters.free.sum())):
            notes.append(f"Nothing is fitted: the model's {free} estimates stay at their starting values.")
        sweep = Sweep(read, settings, source, document, plain.model, axes, quantities, series, points, notes)
        if math.prod(len(axis.labels) for axis in axes) <= MOST_COMBINATIONS:
            _try_values(sweep, problems)
    problems.raise_if_any()
    return sweep
