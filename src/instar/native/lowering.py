"""From a graph to a schedule. Element-wise work and changes of view are left to whatever uses them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from instar.native import linear_algebra
from instar.native.graph import Branch, Loop, Node, Scope, Shape, Window
from instar.native.indexing import Indexed
from instar.native.operations import OPERATIONS
from instar.native.schedule import Schedule
from instar.native.values import (
    Formula,
    Value,
    View,
    extent,
    formula,
    is_pending,
    reshaped,
    seen_through,
    through,
    views_in,
)

# A longer formula is worked out in parts, since it would not fit in the processor's registers.
_LONGEST_FORMULA = 40
_USUAL_ROUNDS = 10
"""A guess, for a loop of no set length."""


class Lowering:
    """Each kind of node is lowered by the method `on_` and its name. `values` must have those of the arguments."""

    def __init__(self, schedule: Schedule, values: dict[Node, Any]) -> None:
        self.schedule, self.values = schedule, values

    def lower(self, scope: Scope) -> None:
        for node in scope.nodes:
            if node.users and node.operation != "argument":
                self.values[node] = self._lowered(node)

    def _lowered(self, node: Node) -> Any:
        if 0 in node.shape:
            return 0.0
        inputs = [self.values[each] for each in node.inputs]
        if node.operation in OPERATIONS:
            value = formula(node.operation, *inputs)
        else:
            value = getattr(self, f"on_{node.operation}")(node, *inputs)
        return self.schedule.stored(value, node.shape) if self._is_worth_storing(node, value) else value

    def _is_worth_storing(self, node: Node, value: Any) -> bool:
        """Nothing is worked out twice. That also keeps it equal to itself, on which the gradient of a maximum relies."""
        if not is_pending(value):
            return False
        is_long = isinstance(value, Formula) and value.size > _LONGEST_FORMULA
        return node.users > 1 or node.used_deeper or is_long or extent(value, node.shape) != node.shape

    def on_constant(self, node: Node) -> Value:
        array = np.frombuffer(node.settings).reshape(node.shape)
        bits = array.view(np.int64)
        return float(array.flat[0]) if (bits == bits.flat[0]).all() else self.schedule.constant(array)

    def on_output(self, node: Node, outputs: list[Value]) -> Value:
        return outputs[node.settings]

    def on_view(self, node: Node, value: Value) -> Value:
        return seen_through(value, node.shape, node.settings)

    def on_reshape(self, node: Node, value: Value) -> Value | None:
        old = node.inputs[0].shape
        found = reshaped(value, old, node.shape)
        return reshaped(self.schedule.copy(value, old), old, node.shape) if found is None else found

    def on_fold(self, node: Node, value: Value) -> Value:
        (combine, axes), old = node.settings, node.inputs[0].shape
        if 0 in old:
            return self.schedule.filled(node.shape, combine)
        result, kept = self.schedule.new(node.shape), iter(range(len(node.shape)))
        spread = Window(tuple(None if axis in axes else next(kept) for axis in range(len(old))))
        self.schedule.write(through(result, old, spread), value, old, combine)
        return result

    def on_assemble(self, node: Node, *parts: Value) -> Value:
        result = self.schedule.new(node.shape)
        for part, source, window in zip(parts, node.inputs, node.settings, strict=True):
            self.schedule.write(through(result, source.shape, window), part, source.shape)
        return result

    def on_running(self, node: Node, value: Value) -> Value:
        """A running sum or the like, a row at a time."""
        (combine, axis, reverse), schedule, axes = node.settings, self.schedule, range(len(node.shape))
        order, length = (axis, *(each for each in axes if each != axis)), node.shape[axis]
        shape, step = tuple(node.shape[each] for each in order), -1 if reverse else 1

        def rows(view: View, first: int) -> View:
            start = length - 1 - first if reverse else first
            window = Window(
                order, tuple(start * (each == axis) for each in axes), (step, *[1] * len(shape[1:]))
            )
            return through(view, shape, window)

        source, result = schedule.stored(value, node.shape), schedule.new(node.shape)
        schedule.write(rows(result, 0).row("0"), rows(source, 0).row("0"), shape[1:])
        if length > 1:
            with schedule.loop(length - 1) as row:
                following = formula(combine, rows(result, 0).row(row), rows(source, 1).row(row))
                schedule.write(rows(result, 1).row(row), following, shape[1:])
        return result

    def on_lookup(self, node: Node, array: Value, *positions: Value) -> Value:
        layout: Indexed = node.settings
        schedule, sources = self.schedule, node.inputs[1:]
        if isinstance(array, float):
            return array
        stored, offset = schedule.stored(array, node.inputs[0].shape), 0.0
        found = through(stored, node.shape, layout.in_array)
        for position, axis in zip(positions, layout.axes, strict=True):
            if stored.strides[axis]:
                offset = formula("add", offset, formula("mul", position, float(stored.strides[axis])))  # type: ignore[assignment]
        if offset == 0.0:
            return found
        is_fixed = all(each.scope.depth == 0 for each in sources)
        with schedule.in_phase(schedule.prepare if is_fixed else schedule.phase):
            index = schedule.stored(offset, sources[0].shape)
        return found.indexed(through(index, node.shape, layout.in_positions))

    def on_scatter(self, node: Node, array: Value, updates: Value, offsets: Value) -> Value:
        (combine, window), schedule, shape = node.settings, self.schedule, node.inputs[1].shape
        result = schedule.new(node.shape, spare=math.prod(node.shape))
        schedule.write(result, array, node.shape)
        schedule.write(
            through(result, shape, window).indexed(schedule.stored(offsets, shape)), updates, shape, combine
        )
        return result

    def on_lu(self, node: Node, matrix: Value) -> list[View]:
        return linear_algebra.lu(self.schedule, matrix, node.inputs[0].shape)

    def on_triangular_solve(self, node: Node, matrix: Value, right: Value) -> Value:
        shapes = node.inputs[0].shape, node.shape
        return linear_algebra.triangular_solve(self.schedule, matrix, right, shapes, node.settings)

    def _results_for(self, node: Node, first: int = 0) -> dict[int, View]:
        """Room for those of a node's outputs that are used, which follow it in its scope."""
        outputs = (each for each in node.scope.nodes if each.operation == "output" and each.inputs[0] is node)
        views = {
            each.settings: self.schedule.new(each.shape)
            for each in outputs
            if each.users and each.settings >= first
        }
        for view in views.values():
            self.schedule.touch(view.buffer)
        return views

    def on_branches(self, node: Node, which: Value) -> dict[int, View]:
        branches: list[Branch] = node.settings
        schedule, code = self.schedule, self.schedule.phase.code
        chosen = code.load_integer(schedule.pointer(schedule.stored(which, ())))
        results, label = self._results_for(node), code.name()
        cases = " ".join(f"i64 {number}, label %{label}.{number}" for number in range(len(branches) - 1))
        code.do(f"switch i64 {chosen}, label %{label}.{len(branches) - 1} [{cases}]")
        for number, branch in enumerate(branches):
            code.do(f"{label}.{number}:")
            self.lower(branch.body)
            for position, result in results.items():
                schedule.write(result, self.values[branch.outputs[position]], branch.outputs[position].shape)
            code.do(f"br label %{label}.after")
        code.do(f"{label}.after:")
        return results

    @contextmanager
    def _while(self, goes_on: View) -> Iterator[str]:
        code = self.schedule.phase.code
        label = code.name()
        with self.schedule.repeating(_USUAL_ROUNDS):
            code.do(f"br label %{label}.test", f"{label}.test:")
            test = code.let(f"fcmp one double {code.load(self.schedule.pointer(goes_on))}, 0.0")
            code.do(f"br i1 {test}, label %{label}.body, label %{label}.after", f"{label}.body:")
            yield "0"
            code.do(f"br label %{label}.test", f"{label}.after:")

    def on_loop(self, node: Node) -> dict[int, View]:
        loop: Loop = node.settings
        schedule, values = self.schedule, self.values
        carried = {number: each for number, each in enumerate(loop.carried) if each.users}
        for each in carried.values():
            values[each] = schedule.copy(values[each.needs[0]], each.shape)
        arrays = {
            row: schedule.stored(values[row.needs[0]], row.needs[0].shape) for row in loop.sliced if row.users
        }
        stacks = self._results_for(node, len(loop.carried))
        if loop.length != 0:
            is_while = loop.length is None
            steps = (
                self._while(values[loop.carried[-1]])
                if is_while
                else schedule.loop(loop.length or 0, reverse=loop.reverse)
            )
            with steps as counter:
                values |= {row: array.row(counter) for row, array in arrays.items()}
                self.lower(loop.body)
                for number, stack in stacks.items():
                    row = loop.stacked[number - len(loop.carried)]
                    schedule.write(stack.row(counter), values[row], row.shape)
                self._carry_on(list(carried.values()))
        return stacks | {number: values[each] for number, each in carried.items()}

    def _carry_on(self, carried: list[Node]) -> None:
        """A next value that reads the present ones, but for its own in place, is found before they are overwritten."""
        values, buffers = self.values, {self.values[each].buffer for each in carried}
        updates: list[tuple[View, Value, Shape]] = []
        for each in carried:
            if (following := values[each.needs[1]]) != values[each]:
                reads_them = any(
                    view.buffer in buffers and view != values[each] for view in views_in(following)
                )
                updates.append(
                    (
                        values[each],
                        self.schedule.copy(following, each.shape) if reads_them else following,
                        each.shape,
                    )
                )
        for update in updates:
            self.schedule.write(*update)
