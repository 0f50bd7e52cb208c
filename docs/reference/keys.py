"""What each key may hold, as a schema and in words."""

import inspect
import json
import re
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BeforeValidator

from instar.model.settings import ANY, Domain
from reference.declarations import CONTENTS, PASSED_ON, TITLES, Or

PLAIN = {
    str: ("string", "text"),
    int: ("integer", "whole number"),
    float: ("number", "number"),
    bool: ("boolean", "true or false"),
}
LIMITS = {
    "ge": ("minimum", "≥"),
    "gt": ("exclusiveMinimum", ">"),
    "le": ("maximum", "≤"),
    "lt": ("exclusiveMaximum", "<"),
}


def slug(title):
    return re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")


def link(target):
    return f"[{TITLES[target]}](#{slug(TITLES[target])})"


def reference(name):
    return {"$ref": f"#/$defs/{slug(name)}"}


def either(choices):
    schemas, words = zip(*choices, strict=True)
    return schemas[0] if len(schemas) == 1 else {"anyOf": list(schemas)}, ", or ".join(dict.fromkeys(words))


def value(kind, marks=(), contents=None):
    """The schema of a type, and the same in words. `contents` stands for Any within it."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        more = [each for mark in arguments[1:] for each in getattr(mark, "metadata", [mark])]
        return value(arguments[0], [*marks, *more], contents)
    kind = next((mark for mark in marks if isinstance(mark, Domain)), kind)
    # The only conversions are of one value to a list, and of a whole number to a label.
    converted = any(isinstance(mark, BeforeValidator) for mark in marks)
    if isinstance(kind, Domain):
        return reference("quantity"), "quantity" + ("" if kind is ANY else f": {kind.description}")
    if kind is Any:
        return value(contents) if contents else ({}, "see the description")
    if isinstance(kind, Or):
        schema, words = value(kind.declared)
        return either(
            [(schema, words), ({"type": list(kind.types)}, "a list" if "array" in kind.types else "a name")]
        )
    if isinstance(kind, tuple) or origin in (Union, UnionType):
        return either([value(each, marks, contents) for each in arguments or kind if each is not NoneType])
    if origin is Literal:
        return {"enum": list(arguments)}, ", ".join(f"`{json.dumps(each)}`" for each in arguments)
    if origin is list:
        item, words = value(arguments[0], (), contents)
        schema = {"type": "array", "items": item}
        return (
            ({"anyOf": [item, schema]}, f"one or more: {words}") if converted else (schema, f"list: {words}")
        )
    if origin is dict:
        item, words = value(arguments[1], (), contents)
        return {"type": "object", "additionalProperties": item}, f"by name: {words}" if item else "table"
    if kind in PLAIN:
        found = [
            (*LIMITS[name], getattr(mark, name)) for mark in marks for name in LIMITS if hasattr(mark, name)
        ]
        schema = {"type": ["string", "integer"] if converted else PLAIN[kind][0]} | {
            key: limit for key, _, limit in found
        }
        return schema, " ".join(
            [PLAIN[kind][1], ", ".join(f"{sign} {limit:g}" for _, sign, limit in found)]
        ).strip()
    assert kind in TITLES, f"add {kind} to TITLES"
    return reference(TITLES[kind]), link(kind)


def key(cls, name):
    field = cls.model_fields[name]
    if (cls, name) in PASSED_ON:
        return value(PASSED_ON[cls, name])
    contents = next((CONTENTS[each, name] for each in (*cls.__mro__, None) if (each, name) in CONTENTS), None)
    return value(field.annotation, field.metadata, contents)


def default(field):
    given = field.default
    return given if isinstance(given, str | int | float | list) and given not in ("", []) else None


def prose(cls):
    """The class's own docstring, with each paragraph on one line."""
    paragraphs = re.split(r"\n\n|\n(?=Columns)", inspect.cleandoc(cls.__doc__ or ""))
    return "\n\n".join(" ".join(each.split()) for each in paragraphs)
