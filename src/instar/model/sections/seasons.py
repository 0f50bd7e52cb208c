"""The seasons of the year, their steps, and the points between steps at which things are measured."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from pydantic import Field

from instar.inputs import limits
from instar.inputs.problems import InputError, Problems, refuse, suggest
from instar.inputs.text import normalise
from instar.model.calendar import Calendar, Stretch, WholeYear
from instar.model.grid import SEASON, on_axis
from instar.model.processes import PROCESSES, Process
from instar.model.quantities import expressions as ex
from instar.model.quantities.context import Context
from instar.model.sections.structure import check_names
from instar.model.settings import PROPORTION, Key, Label, Proportion, Settings, parse

# Fewer like seasons than this compile faster one by one than as an inner loop.
_SHORTEST_LOOP = 4
LENGTH_TOLERANCE = 2e-3


class SeasonSettings(Settings):
    """A season: an ordered list of processes."""

    name: Label = Field("year", description="Its label in tables and splits.")
    processes: list[Any] = Field(max_length=20, description="Such as ['growth', 'recruitment', 'mortality'].")
    length: Proportion = Field(
        None,
        description="Its share of the year's natural mortality; with `repeat`, that of each. "
        "Seasons without one share the rest equally.",
    )
    repeat: int = Field(1, ge=1, description="Makes this many like seasons, named NAME_1, NAME_2 and so on.")


@dataclass(frozen=True)
class Season:
    name: str
    steps: tuple[Process, ...]
    settings: SeasonSettings
    key: Key

    @property
    def takes_time(self) -> bool:
        return any(step.takes_time for step in self.steps)

    @property
    def fishing_step(self) -> int | None:
        return next((position for position, step in enumerate(self.steps) if step.fishes), None)

    def points(self, at: list[str], key: Key) -> tuple[int, ...]:
        """The points that "start", "end", "before X", "after X" and "mid X" name. Point i is before step i."""
        known: dict[str, list[int]] = {"start": [0], "end": [len(self.steps)]}
        for position, step in enumerate(self.steps):
            for name in {step.option_name, "fishing" if step.fishes else step.option_name}:
                known.setdefault(f"before {name}", [position])
                known[f"after {name}"] = [position + 1]
                known.setdefault(f"mid {name}", [position, position + 1])
        by_normal_form = {normalise(name): points for name, points in known.items()}
        for name in at:
            if normalise(name) not in by_normal_form:
                raise refuse(str(key), f"season '{self.name}' has no point '{name}'. {suggest(name, known)}")
        found = [by_normal_form[normalise(name)] for name in at]
        # Doubling the single points gives every name the same weight in the average.
        pairs = any(len(points) == 2 for points in found)
        return tuple(
            point for points in found for point in (points * 2 if pairs and len(points) == 1 else points)
        )


def _steps(settings: SeasonSettings, key: Key, problems: Problems) -> tuple[Process, ...]:
    steps: list[Any] = []
    for position, raw in enumerate(settings.processes):
        with problems.collecting():
            steps.append(PROCESSES.parse(raw, key / position, problems))
    if len(steps) < len(settings.processes):
        raise InputError()
    if sum(step.fishes for step in steps) > 1:
        raise refuse(
            str(key), "a season may have only one step in which fleets fish. Split it into two seasons"
        )
    timed = [step for step in steps if step.takes_time]
    rest = 1 - sum(step.share or 0.0 for step in timed)
    sharing = sum(step.share is None for step in timed)
    if timed and (rest < -1e-9 or (not sharing and rest > 1e-9)):
        raise refuse(str(key), f"the shares of natural mortality add up to {1 - rest:g}, not 1")
    return tuple(
        step.model_copy(update={"share": rest / sharing}) if step.takes_time and step.share is None else step
        for step in steps
    )


def read_seasons(entries: list[Any], key: Key, problems: Problems) -> list[Season]:
    seasons: list[Season] = []
    complete = True
    for position, raw in enumerate(entries):
        count = len(seasons)
        with problems.collecting():
            settings = parse(SeasonSettings, raw, key / position, problems)
            if count + settings.repeat > limits.MAX_SEASONS:
                raise refuse(str(key / position), f"a year may have at most {limits.MAX_SEASONS} seasons")
            steps = _steps(settings, key / position / "processes", problems)
            for number in range(1, settings.repeat + 1):
                name = f"{settings.name}_{number}" if settings.repeat > 1 else settings.name
                seasons.append(Season(name, steps, settings, key / position))
        complete &= len(seasons) > count
    before = len(problems)
    check_names([season.name for season in seasons], [], key, problems)
    if not complete or len(problems) > before:
        raise InputError()
    return seasons


def seasons_with(seasons: list[Season], kind: type) -> np.ndarray:
    """A mask, on the five axes, of the seasons that have a step of some kind."""
    return on_axis(SEASON, np.array([any(isinstance(step, kind) for step in each.steps) for each in seasons]))


def season_lengths(seasons: list[Season], key: Key, context: Context) -> np.ndarray:
    """Each season's share of the year's natural mortality, by year and season."""
    lengths = np.zeros((len(context.grid.years), len(seasons)))
    sharing = [i for i, season in enumerate(seasons) if season.settings.length is None and season.takes_time]
    before = len(context.problems)
    for position, season in enumerate(seasons):
        if season.settings.length is not None:
            scope = on_axis(SEASON, np.arange(len(seasons)) == position)
            length = context.fitted(
                context.read(season.settings.length, season.key / "length"), PROPORTION, scope
            )
            if ex.is_estimated(context.require_constant_over(length, 2, 3, 4)):
                raise refuse(str(season.key / "length"), "the length of a season cannot be estimated")
            lengths[:, position] = np.broadcast_to(context.node(length)[..., 0, 0, 0], lengths.shape)[
                :, position
            ]
            if lengths[:, position].any() and not season.takes_time:
                message = "the season has a length, but no 'natural_mortality' or 'mortality' step to use it"
                context.problems.add(str(season.key / "length"), message)
    lengths[:, sharing] = np.maximum(1 - lengths.sum(1, keepdims=True), 0) / max(len(sharing), 1)
    wrong = abs(lengths.sum(1) - 1) > LENGTH_TOLERANCE
    if wrong.any() and len(context.problems) == before:
        year = f" in {context.grid.years[wrong][0]}" if not wrong.all() else ""
        found = f"the lengths of the seasons with natural mortality add up to {lengths.sum(1)[wrong][0]:g}{year}, not 1"
        context.problems.add(str(key), found)
    return ex.without_repeats(lengths[:, :, None, None, None])


def build_calendar(
    seasons: list[Season], spawning: dict[int, tuple[int, ...]], always_solved: bool
) -> Calendar:
    """`always_solved` says that some fleet is driven by its catch in every season."""
    stretches = []
    alike = groupby(range(len(seasons)), key=lambda i: (seasons[i].steps, spawning.get(i, ())))
    for (steps, points), group in alike:
        members = tuple(group)
        runs = [members] if len(members) >= _SHORTEST_LOOP else [(member,) for member in members]
        stretches += [Stretch(run, steps, points) for run in runs]
    timed = [[step for step in season.steps if step.takes_time] for season in seasons]
    fish_alike = all(each == timed[0] and len(each) == 1 and each[0].fishes for each in timed)
    as_one = always_solved and fish_alike and len(stretches) >= _SHORTEST_LOOP
    return Calendar(tuple(stretches), WholeYear.of(tuple(stretches)) if as_one else None)
