"""The models that `[sensitivities]` declares."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from instar.inputs.problems import InputError, Problems
from instar.model.model import Model
from instar.model.overrides import REMOVE, value_at
from instar.model.settings import Key

BASE = "base"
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


def sensitivity_models(model: Model, problems: Problems) -> dict[str, Model]:
    models = {}
    for name, raw in model.settings.sensitivities.items():
        place = str(Key(model.file) / "sensitivities" / name)
        if not isinstance(raw, Mapping) or not raw:
            problems.add(place, f'expected a table of changes, such as "data.cpue.weight" = 2; found {raw!r}')
            continue
        if name == BASE:
            problems.add(place, f"'{BASE}' names the unchanged model. Choose another name")
        changes = dict(flattened(raw, model.document))
        with suppress(InputError):
            models[name] = model.changed(_keeping_structure(changes, model))
            continue
        try:
            models[name] = model.changed(changes)
        except InputError as error:
            for problem in error.problems:
                problems.add(place, str(problem))
    return models
