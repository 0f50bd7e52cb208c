"""What is known of an array while a program is laid out: a number, a place in memory, or work still to be done."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum

from instar.native.graph import Shape, Window


class Region(IntEnum):
    """The blocks of memory that a program is handed, in order."""

    CONSTANTS = 0
    KEPT = 1
    """The data, and what follows from them alone."""
    SCRATCH = 2
    EXCHANGE = 3
    """One call's argument and results."""


@dataclass(eq=False, slots=True)
class Buffer:
    """Some doubles. `first` and `last` are the steps of the schedule between which they matter."""

    size: int
    region: Region
    first: int | None = None
    last: int = 0
    start: int = 0


@dataclass(frozen=True, slots=True)
class View:
    """The element at i is buffer[offset + i · strides + Σ counter × stride + index[i]].

    `counters` are those of loops, each with its stride. An axis of length 1 has a stride of 0.
    """

    buffer: Buffer
    offset: int
    strides: Shape
    counters: tuple[tuple[str, int], ...] = ()
    index: "View | None" = None

    def row(self, counter: str) -> "View":
        return View(self.buffer, self.offset, self.strides[1:], (*self.counters, (counter, self.strides[0])))

    def indexed(self, index: "View") -> "View":
        return View(self.buffer, self.offset, self.strides, self.counters, index)


@dataclass(frozen=True, slots=True)
class Formula:
    """An element-wise operation that is left for whatever uses it. `size` counts those within it."""

    operation: str
    operands: tuple["Value", ...]
    size: int


Value = float | View | Formula


def formula(operation: str, *operands: Value) -> Value:
    neutral = {"mul": 1.0, "add": 0.0}.get(operation)
    for side, operand in enumerate(operands):
        if isinstance(operand, float) and operand == neutral:
            return operands[1 - side]
    if operation == "select" and isinstance(operands[0], float):
        return operands[2 if operands[0] else 1]
    return Formula(operation, operands, 1 + sum(each.size for each in operands if isinstance(each, Formula)))


def is_pending(value: Value) -> bool:
    return isinstance(value, Formula) or (isinstance(value, View) and value.index is not None)


def dense_strides(shape: Shape) -> Shape:
    return tuple(math.prod(shape[axis + 1 :]) if length > 1 else 0 for axis, length in enumerate(shape))


def views_in(value: Value) -> Iterator[View]:
    if isinstance(value, Formula):
        for operand in value.operands:
            yield from views_in(operand)
    elif isinstance(value, View):
        yield value
        if value.index is not None:
            yield value.index


def extent(value: Value, shape: Shape) -> Shape:
    """The shape, but 1 along any axis on which the value only repeats."""
    strides = [view.strides for view in views_in(value)]
    return tuple(
        length if any(each[axis] for each in strides) else min(length, 1) for axis, length in enumerate(shape)
    )


def _with_views(value: Value, change: Callable[[View], View]) -> Value:
    if isinstance(value, Formula):
        return Formula(
            value.operation, tuple(_with_views(each, change) for each in value.operands), value.size
        )
    if isinstance(value, View):
        return change(value) if value.index is None else change(value).indexed(change(value.index))
    return value


def through(view: View, shape: Shape, window: Window) -> View:
    """But for any index."""
    old, steps = view.strides, window.steps or (1,) * len(shape)
    strides = tuple(
        0 if axis is None or length < 2 else old[axis] * step
        for axis, step, length in zip(window.axes, steps, shape, strict=True)
    )
    offset = view.offset + sum(start * stride for start, stride in zip(window.starts, old, strict=False))
    return View(view.buffer, offset, strides, view.counters)


def seen_through(value: Value, shape: Shape, window: Window) -> Value:
    return _with_views(value, lambda view: through(view, shape, window))


def merged_axes(shape: Shape, strides: list[Shape]) -> list[tuple[int, Shape]]:
    """The fewest axes that walk the same way through each of some arrays: a length, and the stride in each."""
    axes: list[tuple[int, Shape]] = []
    for length, each in zip(shape, zip(*strides, strict=True), strict=True):
        if length == 1:
            continue
        if axes and axes[-1][1] == tuple(length * stride for stride in each):
            length *= axes.pop()[0]
        axes.append((length, each))
    return axes


def _restrided(strides: Shape, old: Shape, new: Shape) -> Shape | None:
    """The strides of the same elements in another shape, if there are any."""
    runs, found, left, stride = merged_axes(old, [strides]), [], 1, 0
    for length in reversed(new):
        if left == 1 and length > 1:
            left, (stride,) = runs.pop()
        if left % length:
            return None
        found.append(stride if length > 1 else 0)
        left, stride = left // length, stride * length
    return tuple(reversed(found))


def reshaped(value: Value, old: Shape, new: Shape) -> Value | None:
    """None if that needs a copy."""
    strides = {view.strides: _restrided(view.strides, old, new) for view in views_in(value)}
    if None in strides.values():
        return None
    return _with_views(
        value, lambda view: View(view.buffer, view.offset, strides[view.strides] or (), view.counters)
    )
