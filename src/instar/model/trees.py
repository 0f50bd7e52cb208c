"""Nested containers of arrays, taken apart and put together in the same order as JAX does it.

JAX takes longer to import than a small model takes to fit, and a model that is already compiled needs nothing
else of it. As there, None holds nothing and a dictionary is read in the order of its keys.
"""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

from numpy import ndarray

from instar.model.runtime import when_jax_is_imported

_Class = TypeVar("_Class")

IsLeaf = Callable[[Any], bool]
Structure = Any
"""A tree without its leaves: None for a leaf, and otherwise (type, labels, the structure of each part)."""


_NOTHING = (type(None), (), ())


def _getter(names: tuple[str, ...]) -> Callable[[Any], tuple[Any, ...]]:
    """Gives a tuple of the attributes, however few they are."""
    return (
        attrgetter(*names) if len(names) > 1 else lambda tree: tuple([getattr(tree, name) for name in names])
    )


class _Fields:
    def __init__(self, arrays: tuple[str, ...], static: tuple[str, ...]) -> None:
        self.arrays, self.names = arrays, static + arrays
        self.labels_of, self.parts_of = _getter(static), _getter(arrays)


_FIELDS: dict[type, _Fields] = {}


def static() -> Any:
    """Marks a field of a `pytree` as structure: changing it needs a new compilation."""
    return dataclasses.field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[_Class]) -> type[_Class]:
    """A frozen dataclass whose arrays are arguments of compiled code, so that they can change freely."""
    fields = dataclasses.fields(dataclasses.dataclass(frozen=True, eq=False)(cls))  # type: ignore[arg-type]
    _FIELDS[cls] = _Fields(
        arrays=tuple(each.name for each in fields if not each.metadata.get("static")),
        static=tuple(each.name for each in fields if each.metadata.get("static")),
    )
    when_jax_is_imported(lambda jax: jax.tree_util.register_dataclass(cls))
    return cls


def _opened(tree: Any) -> tuple[tuple[Any, ...], Sequence[Any]] | None:
    """A container's labels and parts; None for a leaf."""
    kind = type(tree)
    if (fields := _FIELDS.get(kind)) is not None:
        return fields.labels_of(tree), fields.parts_of(tree)
    if kind is dict:
        keys = tuple(sorted(tree))
        return keys, [tree[key] for key in keys]
    if tree is None:
        return (), ()
    if kind is tuple or kind is list or (isinstance(tree, tuple) and hasattr(kind, "_fields")):
        return (), tree
    return None


def _closed(kind: type, labels: tuple[Any, ...], parts: list[Any]) -> Any:
    if (fields := _FIELDS.get(kind)) is not None:
        tree: Any = object.__new__(
            kind
        )  # A frozen class's own way of setting fields is several times slower.
        tree.__dict__.update(zip(fields.names, (*labels, *parts), strict=True))
        return tree
    if kind is dict:
        return dict(zip(labels, parts, strict=True))
    if kind is tuple or kind is list:
        return kind(parts)
    return kind(*parts)  # A named tuple, or None.


def _taken_apart(tree: Any, found: list[Any], is_leaf: IsLeaf | None) -> Structure:
    if (is_leaf is not None and is_leaf(tree)) or (opened := _opened(tree)) is None:
        found.append(tree)
        return None
    parts: list[Structure] = []
    for part in opened[1]:  # Most are arrays or None, which are spared a call.
        if type(part) is ndarray:
            found.append(part)
            parts.append(None)
        else:
            parts.append(_NOTHING if part is None else _taken_apart(part, found, is_leaf))
    return type(tree), opened[0], tuple(parts)


def flatten(tree: Any, is_leaf: IsLeaf | None = None) -> tuple[list[Any], Structure]:
    found: list[Any] = []
    return found, _taken_apart(tree, found, is_leaf)


def leaves(tree: Any, is_leaf: IsLeaf | None = None) -> list[Any]:
    return flatten(tree, is_leaf)[0]


def _put_together(structure: Structure, remaining: Iterator[Any]) -> Any:
    kind, labels, parts = structure
    found = []
    for part in parts:
        if part is None:
            found.append(next(remaining))
        else:
            found.append(None if part is _NOTHING else _put_together(part, remaining))
    return _closed(kind, labels, found)


def unflatten(structure: Structure, values: Iterable[Any]) -> Any:
    return next(iter(values)) if structure is None else _put_together(structure, iter(values))


def mapped(function: Callable[..., Any], tree: Any, *others: Any, is_leaf: IsLeaf | None = None) -> Any:
    """The tree with a function applied to each leaf, and to the same leaf of any other trees of its structure."""
    found, structure = flatten(tree, is_leaf)
    columns = [found]
    for other in others:
        found, same = flatten(other, is_leaf)
        if same != structure:
            raise TypeError(f"these trees differ in structure: {structure} and {same}")
        columns.append(found)
    return unflatten(structure, list(map(function, *columns)))


def named_leaves(tree: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Each leaf with the way to it, such as "fleets.pots.selectivity"."""
    if (opened := _opened(tree)) is None:
        yield ".".join(map(str, path)), tree
        return
    labels, parts = opened
    names = _FIELDS[type(tree)].arrays if type(tree) in _FIELDS else labels or range(len(parts))
    for name, part in zip(names, parts, strict=True):
        yield from named_leaves(part, (*path, name))
