"""TOML files: reading them with errors that explain, and writing them for people to edit."""

import re
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w

from instar.inputs.limits import MAX_NESTING
from instar.inputs.problems import Problems, refuse
from instar.inputs.text import read_text

_WIDTH = 100
_POSITION = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)$")
_BACKSLASH = "A backslash in double quotes starts an escape: write a path with / or in 'single quotes'."
_HINTS = (
    (r"[“”‘’„«»]", 'It has curly quotes, as a word processor makes: use straight ones (").'),
    (r'"[^"]*\\', _BACKSLASH),
    (r"=\s*[+-]?\d{1,3}(,\d{3})+(?!\d)", "Write numbers with a decimal point and no thousands separator."),
    (r"=\s*[+-]?\d+,\d", "It has a decimal comma: write 0.5, not 0,5. A list goes in [square brackets]."),
    (r"[−–—]\s*\d", "It has a typographic dash: use the plain minus sign (-)."),
    (r"[\u00a0\u202f\u200b\u3000]", "It has a non-breaking or invisible space: retype the spaces."),
    (r"[=\[,]\s*[+-]?\.\d|\d\.\s*($|[,\]}#])", "A decimal point needs a digit on each side: 0.5, 5.0."),
    (r"=\s*(True|False|TRUE|FALSE|T|F)\b", "Write true and false in lower case."),
    (r"=\s*c\(|<-", "This looks like R: write name = [1, 2, 3]."),
    (r"=\s*\d+:\d+", "Write a list or a range in square brackets: [1990, 2020]."),
    (r"=\s*(#|$)", "The value is missing."),
    (r"=\s*(?!true\b|false\b|inf\b|nan\b)[^\W\d]", 'Text goes in quotes: name = "text".'),
    (r"^\s*[\w.]+\s*:", "Write name = value, with an equals sign."),
    (r"^\s*\[*\w+ +\w[\w ]*[=\]]", "A name with spaces goes in quotes; settings use underscores."),
)


def read_toml(path: str | PathLike[str], *, problems: Problems | None = None) -> dict[str, Any]:
    """The contents of a TOML file. `problems` gets a note if its encoding had to be assumed."""
    return parse_toml(read_text(path, problems=problems), Path(path).name)


def _check_one_format(family: dict[Path, dict[str, Any]], place: str) -> None:
    """A format gives meaning to what a file leaves unsaid, so one file's must not be imposed on another's."""
    formats = [(path.name, each["format"]) for path, each in family.items() if "format" in each]
    if any(number != formats[0][1] for _, number in formats):
        found = " and ".join(f"{name} has format {number!r}" for name, number in (formats[0], formats[-1]))
        raise refuse(place, f"{found}, and their defaults differ. Give both files the same format")


def read_with_parents(path: Path) -> dict[str, Any]:
    """A study file laid over the one that it `extends`. Named entries, such as scenarios, add to those there."""
    family = {path: read_toml(path)}
    while (parent := family[path].pop("extends", None)) is not None:
        place = f"{path.name}, key 'extends'"
        if not isinstance(parent, str) or not parent.strip(". ") or set(parent) & set("/\\\0"):
            raise refuse(place, f"found {parent!r}, but expected the name of a study file in the same folder")
        path = path.with_name(parent)
        if path in family:
            raise refuse(place, "the study extends itself")
        family[path] = read_toml(path)
        _check_one_format(family, place)
    merged: dict[str, Any] = {}
    for document in reversed(family.values()):
        for name, value in document.items():
            both = isinstance(value, dict) and isinstance(merged.get(name), dict)
            merged[name] = merged[name] | value if both else value
    return merged


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """The contents of TOML text; `name` stands for the file in messages."""
    text = text.lstrip("\ufeff")
    lines = text.split("\n")
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise refuse(name, "its brackets are nested too deeply.") from None
    except ValueError as error:
        position = _POSITION.search(str(error))
        number = int(position[1]) if position and position[1] else len(text.rstrip().split("\n"))
        line = lines[number - 1].strip(" \t\r")
        reason = _POSITION.sub("", str(error))
        message = f"cannot read `{line[:120]}` ({reason[0].lower()}{reason[1:]}). {_hint(line, reason)}"
        raise refuse(f"{name}, line {number}", message.strip()) from None
    _refuse_escaped_paths(lines, name)
    _refuse_deep_tables(document, name)
    return document


def _refuse_deep_tables(document: dict[str, Any], name: str) -> None:
    """A long dotted key nests tables without any brackets."""
    level: list[Any] = [document]
    for _ in range(MAX_NESTING):
        inner = (item for each in level for item in (each.values() if isinstance(each, dict) else each))
        if not (level := [item for item in inner if isinstance(item, dict | list)]):
            return
    raise refuse(name, f"its tables are nested over {MAX_NESTING} levels deep.")


def _hint(line: str, reason: str) -> str:
    if "overwrite" in reason or "twice" in reason:
        return "This name is given twice."
    if "Unclosed" in reason:
        return "A comma or a closing bracket is missing here or on a line above."
    return next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")


def _refuse_escaped_paths(lines: list[str], name: str) -> None:
    r"""Catch "data\tags.csv", which is valid TOML but holds a tab."""
    problems = Problems()
    for number, line in enumerate(lines, start=1):
        for token in re.findall(r'"(?:[^"\\]|\\.)*"|\'[^\']*\'|#.*', line):
            is_path = re.fullmatch(r'".*\.(csv|tsv|txt|xlsx|xlsm|toml|py|dat)"', token, re.IGNORECASE)
            if is_path and re.search(r"\\[btnfr]", token.replace("\\\\", "")):
                problems.add(f"{name}, line {number}", f"found {token}. {_BACKSLASH}")
    problems.raise_if_any()


def dump_toml(document: Mapping[str, Any]) -> str:
    """TOML as a person would lay it out. Floats read back exactly; keys whose value is None are left out."""
    return "\n".join(_section(_plain(document), ())).strip("\n") + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return value.as_posix()
    return value.tolist() if hasattr(value, "tolist") else value


def _section(table: dict[str, Any], path: tuple[str, ...]) -> list[str]:
    lines: list[str] = []
    below: list[str] = []
    # TOML puts sub-tables last. Order can carry meaning, so tables after the first long one follow it.
    for key, value in table.items():
        line = f"{_key(key)} = {_inline(value)}"
        fits = len(line) <= _WIDTH
        title = ".".join(map(_key, (*path, key)))
        is_tables = isinstance(value, list) and value and all(isinstance(item, dict) for item in value)
        if isinstance(value, dict) and (not path or not fits or below):
            body = _section(value, (*path, key))
            below += body if body and not body[0] else ["", f"[{title}]", *body]
        elif is_tables and (not path or any(len(_inline(item)) > _WIDTH for item in value)):
            for item in value:
                below += ["", f"[[{title}]]", *_section(item, (*path, key))]
        elif isinstance(value, list) and not fits:
            lines += [f"{_key(key)} = [", *_wrapped(value), "]"]
        else:
            lines.append(line)
    return lines + below


def _wrapped(items: list[Any]) -> list[str]:
    lines: list[str] = []
    for item in items:
        text = f"{_inline(item)},"
        if lines and not isinstance(item, list | dict) and len(lines[-1]) + len(text) < _WIDTH:
            lines[-1] += f" {text}"
        else:
            lines.append(f"    {text}")
    return lines


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"x": value})[len("x = ") : -1]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _inline(key)
