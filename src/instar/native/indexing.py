"""Reading and writing at positions that are themselves arrays. No index can reach outside its array."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from instar.native import Unsupported
from instar.native.graph import Graph, Node, Shape, Window
from instar.native.values import dense_strides


@dataclass(frozen=True)
class Indexed:
    """How the blocks that are read or written lie in the array, and in the arrays of their first positions."""

    in_array: Window
    in_positions: Window
    axes: Shape
    """Those of the array that the positions are along."""


def _layout(
    rank: int, block_axes: Shape, left_out: Shape, batched: dict[int, int], count: int, axes: Shape
) -> Indexed:
    """`batched` maps axes of the positions to the axes of the array that run with them."""
    own = iter(axis for axis in range(rank) if axis not in (*left_out, *batched.values()))
    others = iter(range(count))
    in_positions = tuple(None if axis in block_axes else next(others) for axis in range(count))
    in_array = tuple(next(own) if each is None else batched.get(each) for each in in_positions)
    return Indexed(Window(in_array), Window(in_positions), axes)


def _columns(graph: Graph, indices: Node) -> list[Node]:
    *shape, count = indices.shape
    axes, first = tuple(range(len(shape))), (0,) * len(shape)
    return [graph.view(indices, tuple(shape), Window(axes, (*first, column))) for column in range(count)]


def _clamped(graph: Graph, positions: Sequence[Node], highest: Sequence[int]) -> list[Node]:
    pairs = zip(positions, highest, strict=True)
    return [graph.apply("min", graph.apply("max", each, 0.0), float(most)) for each, most in pairs]


def _all_inside(graph: Graph, positions: Sequence[Node], clamped: Sequence[Node]) -> Node:
    inside = graph.constant(1.0)
    for given, kept in zip(positions, clamped, strict=True):
        inside = graph.apply("mul", inside, graph.apply("eq", given, kept))
    return inside


def _read(graph: Graph, array: Node, positions: Sequence[Node], shape: Shape, layout: Indexed) -> Node:
    if 0 in array.shape and 0 not in shape:
        raise Unsupported("it cannot index an empty array")
    return graph.add("lookup", [array, *positions], shape, layout)


def gather(graph: Graph, settings: dict[str, Any], shape: Shape, array: Node, indices: Node) -> Node:
    numbers, positions = settings["dimension_numbers"], _columns(graph, indices)
    axes = tuple(numbers.start_index_map)
    batched = dict(zip(numbers.start_indices_batching_dims, numbers.operand_batching_dims, strict=True))
    layout = _layout(
        len(array.shape), numbers.offset_dims, numbers.collapsed_slice_dims, batched, len(shape), axes
    )
    clamped = _clamped(graph, positions, [array.shape[axis] - settings["slice_sizes"][axis] for axis in axes])
    found = _read(graph, array, clamped, shape, layout)
    if settings["mode"].name != "FILL_OR_DROP" or not positions:
        return found
    inside = graph.view(_all_inside(graph, positions, clamped), shape, layout.in_positions)
    return graph.apply("select", inside, float(settings["fill_value"]), found)


def _whole_block(rank: int) -> Indexed:
    return Indexed(Window(tuple(range(rank))), Window((None,) * rank), tuple(range(rank)))


def dynamic_slice(graph: Graph, shape: Shape, array: Node, *starts: Node) -> Node:
    clamped = _clamped(graph, starts, [whole - part for whole, part in zip(array.shape, shape, strict=True)])
    return _read(graph, array, clamped, shape, _whole_block(len(shape)))


def _write(
    graph: Graph, array: Node, updates: Node, positions: Sequence[Node], layout: Indexed, how: str | None, *, clip: bool
) -> Node:  # fmt: skip
    """A block that would not fit is moved inside, or else written to spare room after the array."""
    if 0 in array.shape:
        return array
    pairs = zip(updates.shape, layout.in_array.axes, layout.in_positions.axes, strict=True)
    sizes = {axis: length for length, axis, among_positions in pairs if among_positions is None}
    clamped = _clamped(graph, positions, [array.shape[axis] - sizes.get(axis, 1) for axis in layout.axes])
    offset, strides = graph.constant(0.0), dense_strides(array.shape)
    for position, axis in zip(clamped, layout.axes, strict=True):
        offset = graph.apply("add", offset, graph.apply("mul", position, float(strides[axis])))
    if not clip:
        offset = graph.apply(
            "select", _all_inside(graph, positions, clamped), float(math.prod(array.shape)), offset
        )
    among = layout.in_positions if positions else Window((None,) * len(updates.shape))
    offset = graph.view(offset, updates.shape, among)
    return graph.add("scatter", [array, updates, offset], array.shape, (how, layout.in_array))


def scatter(
    graph: Graph, settings: dict[str, Any], how: str | None, array: Node, indices: Node, updates: Node
) -> Node:
    numbers = settings["dimension_numbers"]
    batched = dict(zip(numbers.scatter_indices_batching_dims, numbers.operand_batching_dims, strict=True))
    layout = _layout(
        len(array.shape), numbers.update_window_dims, numbers.inserted_window_dims, batched, len(updates.shape),
        tuple(numbers.scatter_dims_to_operand_dims),
    )  # fmt: skip
    return _write(
        graph, array, updates, _columns(graph, indices), layout, how, clip=settings["mode"].name == "CLIP"
    )


def dynamic_update_slice(graph: Graph, array: Node, update: Node, *starts: Node) -> Node:
    return _write(graph, array, update, starts, _whole_block(len(array.shape)), None, clip=True)
