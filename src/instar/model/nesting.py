"""Refusing a file that is nested too deep to be read, before anything recurses through it."""

from collections.abc import Mapping
from typing import Any

from instar.inputs.limits import MAX_NESTING
from instar.inputs.problems import refuse


def check_nesting(document: Mapping[str, Any], file: str) -> None:
    """Count a level for each table or list within another, and for each name that refers to another key."""
    depths: dict[int, int] = {}
    open_now: set[int] = set()
    named = _table(document, "parameters")

    def referred_to(name: str, key: Any) -> list[Any]:
        """What a text may stand for, as a list of one or none."""
        if key == "based_on":
            return [_table(document, "scenarios").get(name)]
        if name in named:
            return [named[name]]
        parts = name.split(".")
        found: Any = document if parts[0] in document else named
        for part in parts:
            if isinstance(found, list) and part.isdecimal() and 0 < int(part[:9]) <= len(found):
                found = found[int(part[:9]) - 1]
            elif isinstance(found, Mapping) and part in found:
                found = found[part]
            else:
                return []
        return [found] if len(parts) > 1 else []

    def depth(value: Any, key: Any, above: int, section: str) -> int:
        if not isinstance(value, str | list | Mapping) or id(value) in open_now:
            return 0  # A circle of names is refused later, with a message of its own.
        if id(value) not in depths and above <= MAX_NESTING:
            open_now.add(id(value))
            if isinstance(value, Mapping):
                inner = list(value.items())
            else:
                inner = [
                    (None, item) for item in (referred_to(value, key) if isinstance(value, str) else value)
                ]
            deepest = 0
            for name, item in inner:
                deepest = max(deepest, depth(item, name, above + 1, section))
            open_now.discard(id(value))
            depths[id(value)] = 1 + deepest
        if above + depths.get(id(value), 0) > MAX_NESTING:
            raise refuse(
                f"{file}, key '{section}'",
                f"tables within tables, and names that refer to other names, go over {MAX_NESTING} levels deep. "
                "Refer to the first of a chain directly, or give its values in a table.",
            )
        return depths[id(value)]

    for section, value in document.items():
        depth(value, section, 0, section)


def _table(document: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    found = document.get(name)
    return found if isinstance(found, Mapping) else {}
