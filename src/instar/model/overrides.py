"""Small changes to a model or study file, written as dotted keys."""

from collections.abc import Mapping
from copy import deepcopy
from functools import reduce
from typing import Any

from instar.inputs.problems import Problems, suggest

REMOVE = "remove"


def _child(holder: Any, part: str) -> Any:
    if isinstance(holder, list):
        holder = {str(number): entry for number, entry in enumerate(holder, 1)}
    return holder.get(part) if isinstance(holder, Mapping) else None


def key_path(document: Any, dotted: str) -> list[str]:
    """The parts of a dotted key. A name in the document may itself have dots, as a fleet "St. Paul" has."""
    parts, path = dotted.split("."), []
    while parts:
        known = document if isinstance(document, Mapping) else ()
        count = next((n for n in range(len(parts), 1, -1) if ".".join(parts[:n]) in known), 1)
        path.append(".".join(parts[:count]))
        document, parts = _child(document, path[-1]), parts[count:]
    return path


def value_at(document: Any, dotted: str) -> Any:
    """What a dotted key names, or None."""
    return reduce(_child, key_path(document, dotted), document)


def overridden(document: Mapping[str, Any], changes: Mapping[str, Any], file: str) -> dict[str, Any]:
    """A copy with each dotted key set, or taken out if its value is None or "remove". Lists count from 1."""
    result, problems = deepcopy(dict(document)), Problems()
    for dotted, value in changes.items():
        *path, last = key_path(result, dotted)
        removing = value is None or (isinstance(value, str) and value == REMOVE)
        holder: Any = result
        for depth, part in enumerate([*path, last]):
            key: Any = int(part) - 1 if isinstance(holder, list) and part.isdecimal() else part
            keys: Any = (
                range(len(holder)) if isinstance(holder, list) else holder if isinstance(holder, dict) else ()
            )
            settable = isinstance(holder, dict) and not removing and (depth == len(path) or depth == 0)
            if key not in keys and not settable:
                known = [str(each + 1 if isinstance(each, int) else each) for each in keys]
                found = f"{file} has no key '{'.'.join([*path, last][: depth + 1])}'"
                problems.add(f"change '{dotted}'", f"{found}. {suggest(part, known)}")
                break
            if depth < len(path):
                holder = holder.setdefault(key, {}) if isinstance(holder, dict) else holder[key]
            elif removing:
                del holder[key]
            else:
                holder[key] = deepcopy(value)
    problems.raise_if_any()
    return result
