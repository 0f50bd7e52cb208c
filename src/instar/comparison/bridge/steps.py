"""The steps of a bridge: its changes grouped and put in order, so that each step is a model that can be fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from instar.advice.scenarios import read_request
from instar.comparison.bridge.differences import Change, Differences
from instar.inference.findings import Finding
from instar.inputs.problems import InputError, refuse
from instar.inputs.warning_names import WarningName
from instar.model.model import Model

Wanted = Mapping[str, Sequence[str] | str]
"""Titles of steps, in order, each with the names of its changes, in which * stands for any text."""


@dataclass(frozen=True)
class Step:
    """`model` has this step's changes and all those before."""

    title: str
    changes: list[Change]
    model: Model


def _matches(name: str, pattern: str) -> bool:
    """A key stands for all the keys within it too."""
    return name == pattern or fnmatchcase(name, pattern) or name.startswith(f"{pattern}.")


def _ambiguous(model: Model) -> set[str]:
    return {each.place for each in model.warnings if each.name == WarningName.AMBIGUOUS_COLUMN}


def _advises(model: Model) -> bool:
    try:
        read_request(model, {"scenarios": {}})
    except InputError:
        return False
    return True


class Route:
    """The steps from the old model to the new, and whatever had to be altered in the order asked for.

    Args:
        strict: Refuse a step that names no change. A job's steps serve every year, so there it is only noted.
    """

    def __init__(
        self, differences: Differences, wanted: Wanted | None = None, *, strict: bool = True
    ) -> None:
        self._differences, self.findings = differences, list[Finding]()
        ends = (differences.old.model, differences.new.model)
        self._advises = all(map(_advises, ends))
        self._ambiguous = _ambiguous(ends[0]) | _ambiguous(ends[1])
        self._titles = {change.name: change.title for change in differences.changes}
        self.steps: list[Step] = []
        applied: list[str] = []
        if (start := self._model([])) is not None and not _same(start, ends[0]):
            # Whatever the comparison of the files has missed must not be put down to the first change.
            self.steps.append(Step("Other changes", [], start))
        for title, listed in self._groups(wanted or {}, strict):
            if names := [name for name in listed if name not in applied]:
                needed, model = self._completed([*applied, *names])
                if needed:
                    others = ", ".join(f"'{name}'" for name in needed)
                    message = f"The step '{title}' is no model without {others}, so it includes that."
                    self.findings.append(Finding("note", message, ""))
                applied += [*names, *needed]
                own = [change for change in differences.changes if change.name in (*names, *needed)]
                self.steps.append(Step(title, own, model))

    def _groups(self, wanted: Wanted, strict: bool) -> list[tuple[str, list[str]]]:
        if not isinstance(wanted, Mapping):
            raise refuse(
                "steps", "expected titles with their changes, as in {'New data': ['years', 'new *']}"
            )
        groups = []
        for title, given in wanted.items():
            names: list[str] = []
            for pattern in map(str, given if isinstance(given, list | tuple) else [given]):
                if not (found := [name for name in self._titles if _matches(name, pattern)]):
                    message = f"'{pattern}' names no change. They are: {', '.join(self._titles) or 'none'}"
                    if strict:
                        raise refuse(f"step '{title}'", message)
                    self.findings.append(Finding("note", f"In the step '{title}', {message}.", ""))
                names += found
            groups.append((str(title), list(dict.fromkeys(names))))
        return groups + [(title, [name]) for name, title in self._titles.items()]

    def _model(self, applied: list[str]) -> Model | None:
        """None unless the changes make sense together."""
        changes = self._differences.changes
        if any(each.name in applied and not set(each.needs) <= set(applied) for each in changes):
            return None
        if set(applied) == self._titles.keys():
            return self._differences.new.model
        try:
            model = self._differences.model(applied)
        except InputError:
            return None
        is_sound = _ambiguous(model) <= self._ambiguous and (not self._advises or _advises(model))
        return model if is_sound else None

    def _completed(self, applied: list[str]) -> tuple[list[str], Model]:
        """The few further changes that make a model of these, and that model."""
        pending = [name for name in self._titles if name not in applied]
        for needed in ([], *([name] for name in pending)):
            if (model := self._model(applied + needed)) is not None:
                return needed, model
        needed, model = pending, self._differences.new.model
        for name in reversed(pending):
            fewer = [each for each in needed if each != name]
            if (smaller := self._model(applied + fewer)) is not None:
                needed, model = fewer, smaller
        return needed, model


def _same(one: Model, other: Model) -> bool:
    """Whether two models give the same stock and objective, at values of the parameters that are nothing special."""
    if sorted(one.parameters.names) != sorted(other.parameters.names):
        return False
    parameters = other.parameters
    nudges = np.random.default_rng(0).uniform(-1e-3, 1e-3, len(parameters)) * parameters.free
    theta = np.clip(parameters.start * (1 + nudges) + nudges / 100, parameters.lower, parameters.upper)
    natural = zip(parameters.names, parameters.natural(theta), parameters.free, strict=True)
    values = {name: value for name, value, is_free in natural if is_free}
    with np.errstate(all="ignore"):
        runs = [model.run(values) for model in (one, other)]
        figures = [np.append(run.history.start, run.objective()) for run in runs]
    return figures[0].shape == figures[1].shape and np.allclose(
        figures[0], figures[1], 1e-9, 0, equal_nan=True
    )
