"""Quantities in their final form: small trees that turn the vector of parameter values into arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from instar.model import arrays as xp
from instar.model import trees
from instar.model.arrays import Array, pytree, static
from instar.model.settings import Option

_Tree = TypeVar("_Tree")


@dataclass(frozen=True)
class Recipe:
    """An option's class and plain settings: all of it but the arrays."""

    kind: type[Option]
    settings: tuple[tuple[str, Any], ...] = ()

    def option(self, **arrays: Array) -> Any:
        return self.kind.model_construct(**dict(self.settings), **arrays)

    def __call__(self, **arrays: Array) -> Array:
        return self.option(**arrays)()


@pytree
class Bound:
    """An option with its quantities, which are nodes until `evaluate` makes arrays of them."""

    recipe: Recipe = static()
    inputs: dict[str, Any]

    def option(self, size: Array = None) -> Any:
        return self.recipe.option(**{name: at_size(each, size) for name, each in self.inputs.items()})


class Node:
    """An array that depends on the parameters."""

    def __call__(self, values: Array) -> Array:
        raise NotImplementedError


def evaluate(tree: _Tree, values: Array) -> _Tree:
    """The same tree with an array in place of every node."""
    return trees.mapped(
        lambda each: each(values) if isinstance(each, Node) else each,
        tree,
        is_leaf=lambda each: isinstance(each, Node),
    )


def is_constant(tree: Any) -> bool:
    leaves = trees.leaves(tree, is_leaf=lambda each: isinstance(each, Node))
    return not any(isinstance(leaf, Node) for leaf in leaves)


@pytree
class Lookup(Node):
    """Parameter values by position, with constants in the cells where `estimated` is false."""

    slots: Array
    estimated: Array = None
    constants: Array = None

    def __call__(self, values: Array) -> Array:
        found = xp.take(values, self.slots)
        return found if self.estimated is None else xp.where(self.estimated, found, self.constants)


def slots_of(tree: Any) -> set[int]:
    """The parameters that a tree of nodes depends on."""
    leaves = trees.leaves(tree, is_leaf=lambda each: isinstance(each, Lookup))
    lookups = [each for each in leaves if isinstance(each, Lookup)]
    used = [each.slots if each.estimated is None else each.slots[each.estimated] for each in lookups]
    return {slot for slots in used for slot in slots.ravel().tolist()}


@pytree
class Call(Node):
    function: Callable[..., Array] = static()
    inputs: dict[str, Any]

    def __call__(self, values: Array) -> Array:
        return self.function(**evaluate(self.inputs, values))


def call(function: Callable[..., Array], **inputs: Any) -> Any:
    """A node that applies a function, or the result itself if no parameter enters it."""
    if is_constant(inputs):
        with np.errstate(all="ignore"):
            return np.asarray(function(**inputs), dtype=float)
    return Call(function, inputs)


@pytree
class OfSize:
    """A function of a size that is known only later, as for a tagged animal. With no function, that size."""

    function: Callable[..., Array] | None = static()
    inputs: dict[str, Any]


def at_size(tree: Any, size: Array) -> Array:
    if not isinstance(tree, OfSize):
        return tree
    if tree.function is None:
        return size
    return tree.function(**{name: at_size(each, size) for name, each in tree.inputs.items()})
