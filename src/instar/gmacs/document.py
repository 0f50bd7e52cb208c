"""Writing TOML for people: commented, with short settings on one line and long ones under a heading."""

import json
import re
import textwrap
from typing import Any

_WIDTH = 108
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


class Section(dict[str, Any]):
    """A table that always gets its own heading, with a comment above it."""

    def __init__(self, comment: str = "", /, **entries: Any) -> None:
        super().__init__(entries)
        self.comment = comment


def comment_lines(text: str) -> list[str]:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return [f"# {line}" for line in textwrap.wrap(printable, _WIDTH - 2, break_on_hyphens=False)]


def render(document: dict[str, Any]) -> str:
    """Entries that are None are left out."""
    return "\n".join(_table((), document)).strip() + "\n"


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) and not key[0].isdigit() and key[0] != "-" else _text(key)


def _inline(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, dict):
        entries = [f"{_key(key)} = {_inline(each)}" for key, each in value.items() if each is not None]
        return f"{{ {', '.join(entries)} }}" if entries else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    # Twelve digits keep every value that was typed, and hide the last bits of those that were computed.
    return f"{value:.12g}"


def _list(values: list[Any]) -> list[str]:
    items = [f"{_inline(value)}," for value in values]
    if any(isinstance(value, dict | list) for value in values):
        return [f"  {item}" for item in items]
    rows = ["  "]
    for item in items:
        if len(rows[-1]) + len(item) > _WIDTH:
            rows.append("  ")
        rows[-1] += f"{item} "
    return [row.rstrip() for row in rows]


def _table(path: tuple[str, ...], table: dict[str, Any], repeated: bool = False) -> list[str]:
    lines, below = [], []
    for key, value in table.items():
        if value is None:
            continue
        line = f"{_key(key)} = {_inline(value)}"
        if isinstance(value, dict) and (
            _has_heading(value) or (len(line) > _WIDTH and not _is_estimate(value))
        ):
            below += _table((*path, key), value)
        elif isinstance(value, list) and value and all(isinstance(each, Section) for each in value):
            below += [line for each in value for line in _table((*path, key), each, repeated=True)]
        elif isinstance(value, list) and len(line) > _WIDTH:
            lines += [f"{_key(key)} = [", *_list(value), "]"]
        else:
            lines.append(line)
    comment = comment_lines(table.comment) if isinstance(table, Section) else []
    if not path or not (lines or repeated or comment or not below):
        return lines + below
    heading = ".".join(map(_key, path))
    return ["", *comment, f"[[{heading}]]" if repeated else f"[{heading}]", *lines, *below]


def _is_estimate(table: dict[str, Any]) -> bool:
    """A single parameter reads best on one line, however long."""
    nested = [key for key, value in table.items() if isinstance(value, dict) and key != "prior"]
    return isinstance(table.get("start"), int | float) and not nested


def _has_heading(value: Any) -> bool:
    return isinstance(value, Section) or (isinstance(value, dict) and any(map(_has_heading, value.values())))
