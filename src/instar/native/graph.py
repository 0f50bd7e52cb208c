"""A function as a graph of a few kinds of operation, each in the outermost scope that can hold it."""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Window:
    """Another way to look at an array: new axis d runs along old axis `axes[d]`, or repeats if that is None.

    `starts` has a position for each old axis, and `steps` a step for each new one. Empty, they are 0 and 1.
    """

    axes: tuple[int | None, ...]
    starts: Shape = ()
    steps: Shape = ()


@dataclass(eq=False)
class Scope:
    """What runs together: once for each set of data (depth 0), once a call (1), or in a loop or a branch."""

    depth: int
    nodes: list["Node"] = field(default_factory=list)
    known: dict[Hashable, "Node"] = field(default_factory=dict)


@dataclass(eq=False, slots=True)
class Node:
    """One array.

    Attributes:
        needs: Beside its inputs, the nodes that must be worked out if it is.
        users: How many nodes need it; 0 if it is dead.
        used_deeper: Whether one of them is in a deeper scope.
    """

    operation: str
    inputs: tuple["Node", ...]
    shape: Shape
    settings: Any
    scope: Scope
    needs: tuple["Node", ...] = ()
    users: int = 0
    used_deeper: bool = False


@dataclass(eq=False)
class Loop:
    """Each of `carried` needs its first value and its next, and each of `sliced` the array that it is a row of.

    With no `length`, the loop runs for as long as the last of `carried` is true.
    """

    body: Scope
    carried: list[Node]
    sliced: list[Node]
    stacked: list[Node]
    length: int | None
    reverse: bool = False


@dataclass(eq=False)
class Branch:
    body: Scope
    outputs: list[Node]


class Graph:
    """Merges repeated work, and moves it out of loops and into `data` wherever its inputs allow."""

    def __init__(self) -> None:
        self.data, self.main = Scope(0), Scope(1)
        self.current, self._branch = self.main, self.main

    def add(self, operation: str, inputs: Sequence[Node], shape: Shape, settings: Hashable = None) -> Node:
        key, scope = (operation, tuple(inputs), shape, settings), self.data
        for each in inputs:
            scope = each.scope if each.scope.depth > scope.depth else scope
        # A branch may never be taken, so only its work on the data is worth doing outside it.
        if key not in scope.known and 0 < scope.depth < self._branch.depth:
            scope = self._branch
        if key not in scope.known:
            scope.known[key] = self.place(operation, inputs, shape, settings, scope)
        return scope.known[key]

    def place(
        self, operation: str, inputs: Sequence[Node], shape: Shape, settings: Any, scope: Scope
    ) -> Node:
        """A node that is neither merged nor moved."""
        scope.nodes.append(Node(operation, tuple(inputs), shape, settings, scope))
        return scope.nodes[-1]

    def argument(self, shape: Shape, scope: Scope) -> Node:
        return self.place("argument", (), shape, None, scope)

    def outputs(self, node: Node, shapes: Iterable[Shape]) -> list[Node]:
        """Those of an operation that has several."""
        return [self.place("output", [node], shape, i, node.scope) for i, shape in enumerate(shapes)]

    @contextmanager
    def inner_scope(self, *, is_branch: bool = False) -> Iterator[Scope]:
        before = self.current, self._branch
        self.current = Scope(self.current.depth + 1)
        self._branch = self.current if is_branch else self._branch
        yield self.current
        self.current, self._branch = before

    def constant(self, value: Any) -> Node:
        array = np.asarray(value, dtype=float)
        return self.add("constant", (), array.shape, array.tobytes())

    def view(self, node: Node, shape: Shape, window: Window) -> Node:
        return self.add("view", [node], shape, window)

    def reshape(self, node: Node, shape: Shape) -> Node:
        assert math.prod(shape) == math.prod(node.shape)
        return node if node.shape == shape else self.add("reshape", [node], shape)

    def broadcast(self, node: Node, shape: Shape, axes: Sequence[int] | None = None) -> Node:
        """`axes` are where the node's own go; by default, first."""
        places = range(len(node.shape)) if axes is None else axes
        own = {new: old for old, new in enumerate(places) if node.shape[old] != 1}
        unchanged = node.shape == shape and all(new == old for new, old in own.items())
        return node if unchanged else self.view(node, shape, Window(tuple(map(own.get, range(len(shape))))))

    def apply(self, operation: str, *operands: Node | float) -> Node:
        """Element by element."""
        nodes = [each if isinstance(each, Node) else self.constant(each) for each in operands]
        shapes = {each.shape for each in nodes} - {()}
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        return self.add(operation, [self.broadcast(each, shape) for each in nodes], shape)

    def fold(self, operation: str, node: Node, axes: Iterable[int]) -> Node:
        """A sum, product, maximum or minimum over some axes."""
        axes = tuple(sorted(axes))
        shape = tuple(length for axis, length in enumerate(node.shape) if axis not in axes)
        if all(node.shape[axis] == 1 for axis in axes):
            return self.reshape(node, shape)
        return self.add("fold", [node], shape, (operation, axes))


def reached_from(nodes: Iterable[Node]) -> set[Node]:
    """These, and all that they need."""
    reached, waiting = set[Node](), list(nodes)
    while waiting:
        if (node := waiting.pop()) not in reached:
            reached.add(node)
            waiting += [*node.inputs, *node.needs]
    return reached


def count_users(results: Sequence[Node], scope: Scope) -> None:
    waiting = [(node, scope) for node in results]
    while waiting:
        node, user = waiting.pop()
        node.users += 1
        node.used_deeper |= user.depth > node.scope.depth
        if node.users == 1:
            waiting += [(each, node.scope) for each in (*dict.fromkeys(node.inputs), *node.needs)]
