"""The models that `[sensitivities]` declares."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any

from instar.inputs.problems import InputError, Problem, Problems, refuse, suggest
from instar.model.model import Model
from instar.model.overrides import REMOVE, value_at
from instar.model.settings import Key

BASE = "base"
_GRID, _MOST_IN_A_GRID = "grid", 200
_ESTIMATE_KEYS = {"start", "bounds", "prior", "phase", "each", "scale", "log_uniform", "fixed"}


def flattened(changes: Mapping[str, Any], document: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Changes by dotted key. TOML reads an unquoted a.b = 1 as a table, which must not replace all of a."""
    for key, value in changes.items():
        dotted = prefix + key
        if (
            isinstance(value, Mapping)
            and "." not in key
            and isinstance(value_at(document, dotted), Mapping | list)
        ):
            yield from flattened(value, document, f"{dotted}.")
        else:
            yield dotted, value


def _keeping_structure(changes: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """The same changes without a new compilation: weight 0 for a removal, `fixed` for a number."""
    result: dict[str, Any] = {}
    for dotted, value in changes.items():
        old = value_at(model.document, dotted)
        if value == REMOVE and dotted in {f"data.{name}" for name in model.datasets}:
            result[f"{dotted}.weight"] = 0
        elif (
            type(value) in (int, float)
            and isinstance(old, dict)
            and {"start"} <= old.keys() <= _ESTIMATE_KEYS
        ):
            result[dotted] = old | {"start": value, "fixed": True}
        else:
            result[dotted] = value
    return result


def _grid(name: str, raw: Mapping[str, Any], document: Any, key: Key) -> dict[str, dict[str, Any]]:
    """A run for every combination of the values that a sensitivity lists under `grid`."""
    shared = dict(flattened({k: v for k, v in raw.items() if k != _GRID}, document))
    if _GRID not in raw:
        return {name: shared}
    axes = dict(flattened(raw[_GRID], document)) if isinstance(raw[_GRID], Mapping) else {}
    if not axes or not all(isinstance(values, list) and values for values in axes.values()):
        example = '{ "population.natural_mortality" = [0.1, 0.2] }'
        raise refuse(str(key / _GRID), f"expected a list of values for each key, such as {example}")
    if (count := math.prod(map(len, axes.values()))) > _MOST_IN_A_GRID:
        raise refuse(str(key / _GRID), f"this makes {count:,} runs, and the limit is {_MOST_IN_A_GRID}")
    runs = {}
    for point in product(*(enumerate(values, 1) for values in axes.values())):
        labels = [f"choice {n}" if isinstance(value, Mapping | list) else str(value) for n, value in point]
        own = dict(zip(axes, (value for _, value in point), strict=True))
        runs[f"{name} ({', '.join(labels)})"] = shared | own
    if len(runs) < count:
        raise refuse(str(key / _GRID), "a value is listed twice")
    return runs


def _declared(model: Model, problems: Problems) -> dict[str, tuple[dict[str, Any], Key]]:
    runs = {}
    for name, raw in model.settings.sensitivities.items():
        key = Key(model.file) / "sensitivities" / name
        with problems.collecting():
            if not isinstance(raw, Mapping) or not raw:
                example = '"data.cpue.weight" = 2'
                raise refuse(str(key), f"expected a table of changes, such as {example}; found {raw!r}")
            if name == BASE:
                problems.add(str(key), f"'{BASE}' names the unchanged model. Choose another name")
            for run, changes in _grid(name, raw, model.document, key).items():
                if run in runs:
                    problems.add(str(key), f"another sensitivity is called '{run}'")
                runs[run] = changes, key
    return runs


def declared_changes(model: Model) -> dict[str, dict[str, Any]]:
    """The changes of each run by dotted key, with grids spread out."""
    problems = Problems()
    runs = _declared(model, problems)
    problems.raise_if_any()
    return {name: changes for name, (changes, _) in runs.items()}


def runs_named(model: Model, names: Sequence[str] | None, place: Key) -> list[str]:
    """The runs that some names stand for, or all, once each has been checked. A grid's name stands for its runs."""
    problems = Problems()
    runs = _declared(model, problems)
    chosen = list(runs) if names is None else []
    for name in names or ():
        if not (found := [run for run, (_, key) in runs.items() if name in (run, key.path[-1])]):
            problems.add(str(place), f"{model.file} has no sensitivity '{name}'. {suggest(name, runs)}")
        chosen += [run for run in found if run not in chosen]
    for run in chosen:
        with problems.collecting():
            _changed(model, *runs[run])
    problems.raise_if_any()
    return chosen


def _changed(model: Model, changes: Mapping[str, Any], key: Key) -> Model:
    with suppress(InputError):
        return model.changed(_keeping_structure(changes, model))
    try:
        return model.changed(changes)
    except InputError as error:
        raise InputError(*(Problem(str(key), str(problem)) for problem in error.problems)) from None


def sensitivity_model(model: Model, name: str) -> Model:
    problems = Problems()
    runs = _declared(model, problems)
    problems.raise_if_any()
    if name not in runs:
        hint = suggest(name, runs) if runs else "It has no [sensitivities]."
        raise refuse("sensitivity", f"{model.file} declares none called '{name}'. {hint}")
    return _changed(model, *runs[name])


def sensitivity_models(model: Model, problems: Problems) -> dict[str, Model]:
    models = {}
    for name, (changes, key) in _declared(model, problems).items():
        with problems.collecting():
            models[name] = _changed(model, changes, key)
    return models
