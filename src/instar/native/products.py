"""Sums of outer products, moved out of the loops that add them up.

The gradient of a matrix that every step uses is such a sum. To add each step's product to it takes a pass over
the whole matrix. It is several times quicker to keep the two vectors, and multiply them all after the loop.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from instar.native.graph import Graph, Node, Shape, Window, reached_from

_LEAST_SAVING = 4
"""How many times smaller than their product its factors must be."""
_MOST_TERMS = 4


@dataclass(frozen=True)
class Product:
    """The `factors` are spread to a `shape`, multiplied, and added over some `axes`."""

    factors: tuple[Node, ...]
    shape: Shape
    axes: Shape

    def over_all_steps(self, graph: Graph, stacks: Iterable[Node], shape: Shape) -> Node:
        """Its sum, from each factor's values in all the steps."""
        spread = [graph.broadcast(each, (each.shape[0], *self.shape)) for each in stacks]
        axes = 0, *(axis + 1 for axis in self.axes)
        return graph.reshape(graph.fold("add", graph.apply("mul", *spread), axes), shape)


def _extent(node: Node) -> Shape:
    """Its shape, but 1 along any axis on which it is known only to repeat."""
    if node.operation != "view":
        return node.shape
    inner, axes = _extent(node.inputs[0]), node.settings.axes
    return tuple(
        1 if axis is None or inner[axis] == 1 else length
        for axis, length in zip(axes, node.shape, strict=True)
    )


def _keeps_order(node: Node) -> bool:
    """Whether it has the elements of its input, each once and in the same order."""
    if node.operation != "view":
        return node.operation == "reshape"
    window, old = node.settings, node.inputs[0].shape
    own = [(axis, length) for axis, length in zip(window.axes, node.shape, strict=True) if length != 1]
    return not window.steps and own == [(axis, length) for axis, length in enumerate(old) if length != 1]


def _as_product(graph: Graph, term: Node) -> Product | None:
    node, axes = term, ()
    while _keeps_order(node):
        node = node.inputs[0]
    if node.operation == "fold" and node.settings[0] == "add":
        node, axes = node.inputs[0], node.settings[1]
    if node.operation != "mul":
        return None
    extents = [_extent(each) for each in node.inputs]
    if not 0 < _LEAST_SAVING * sum(map(math.prod, extents)) <= math.prod(term.shape):
        return None
    whole = Window(tuple(range(len(node.shape))))
    factors = (graph.view(each, extent, whole) for each, extent in zip(node.inputs, extents, strict=True))
    return Product(tuple(factors), node.shape, axes)


def _added_to(carried: Node, following: Node, most: int = _MOST_TERMS) -> list[Node] | None:
    """The terms, if the next value is the present one with a few added."""
    if following is carried:
        return []
    if following.operation == "add" and most:
        for one, other in (following.inputs, following.inputs[::-1]):
            if (terms := _added_to(carried, one, most - 1)) is not None:
                return [*terms, other]
    return None


def take_out_products(
    graph: Graph, carried: list[Node], following: list[Node], stacked: list[Node]
) -> tuple[list[Node], list[tuple[int, Product]]]:
    """The next values of a loop without such products; and each product, with the number of its carried value."""
    sums = {number: _added_to(*pair) for number, pair in enumerate(zip(carried, following, strict=True))}
    all_else = [each for number, terms in sums.items() for each in terms or [following[number]]]
    # A sum that anything in the loop reads must be kept up to date.
    read, following, products = reached_from([*all_else, *stacked]), list(following), []
    for number, terms in sums.items():
        if not terms or carried[number] in read:
            continue
        found = [_as_product(graph, term) for term in terms]
        if any(found):
            following[number] = carried[number]
            for term, product in zip(terms, found, strict=True):
                if product is None:
                    following[number] = graph.apply("add", following[number], term)
                else:
                    products.append((number, product))
    return following, products
