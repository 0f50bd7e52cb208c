"""One nest of loops that works out a formula, with one of its axes in vectors."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from instar.native.code import Code, exact, repeated, vector_of
from instar.native.graph import Shape
from instar.native.operations import FROM_THE_C_LIBRARY, NEUTRAL, Arithmetic, cost_of

Term = int | str | tuple["Term", ...]
"""The number of an array to load; a number's literal; or the name of an operation followed by its operands."""
_WIDTHS = (1, 2, 4, 8, 16)
# Each step of a fold waits about this long for the last, in simple instructions.
_FOLD_DELAY = 8


class Axis(NamedTuple):
    length: int
    strides: Shape


@dataclass(frozen=True)
class Kernel:
    """Array 0 is written. It shares no memory with the others.

    Attributes:
        indices: For each array, the number of the array whose values are added to its positions, if any.
        combine: How the values that go to one place are combined. An indexed array 0 is combined with too.
    """

    axes: tuple[Axis, ...]
    indices: tuple[int | None, ...]
    term: Term
    combine: str | None

    @property
    def scatters(self) -> bool:
        return self.indices[0] is not None

    def is_folded(self, axis: Axis) -> bool:
        return self.combine is not None and not self.scatters and not axis.strides[0]

    def is_regular(self, array: int, axis: Axis) -> bool:
        """Whether its elements along an axis are neighbours, or all the same one."""
        index = self.indices[array]
        return axis.strides[array] in (0, 1) and (index is None or not axis.strides[index])


def _operations(term: Term) -> list[str]:
    if not isinstance(term, tuple):
        return []
    return [str(term[0]), *(each for operand in term[1:] for each in _operations(operand))]


def _choices(kernel: Kernel, register_width: int) -> Iterator[tuple[float, int, int]]:
    """For each axis and width that could be used: a rough cost, the width and the axis."""
    operations = _operations(kernel.term)
    by_lane = sum(cost_of(each) for each in operations if each in FROM_THE_C_LIBRARY)
    by_register = sum(map(cost_of, operations)) - by_lane
    loaded = [array for array in range(1, len(kernel.indices)) if array not in kernel.indices]
    elements = math.prod(axis.length for axis in kernel.axes)
    outputs = math.prod(axis.length for axis in kernel.axes if not kernel.is_folded(axis))
    for number, axis in enumerate(kernel.axes):
        scattered = sum(not kernel.is_regular(array, axis) for array in loaded)
        is_contiguous = kernel.is_regular(0, axis) and axis.strides[0] == 1
        for width in _WIDTHS:
            if width > axis.length or (
                kernel.scatters and width > 1 and (axis.length % width or not is_contiguous)
            ):
                continue
            registers, share = math.ceil(width / register_width), math.ceil(axis.length / width) / axis.length
            step = 2 + registers * (by_register + len(loaded) - scattered) + width * (by_lane + 2 * scattered)
            step = max(step, _FOLD_DELAY) if outputs < elements else step
            if kernel.is_folded(axis):
                writing = outputs * (1 + 4 * math.log2(width))
            else:
                writing = outputs * share * (registers if is_contiguous else 2 * width)
            starting = 2 * elements / axis.length
            yield elements * share * step + writing + starting + width / 4, width, -number


class _Writer:
    """The last block of the vector axis overlaps the one before it, so that no block is partial."""

    def __init__(self, kernel: Kernel, register_width: int, needed: dict[str, str]) -> None:
        _, self.width, number = min(_choices(kernel, register_width))
        self.kernel, self.code, self.needed = kernel, Code(), needed
        self.axis, self.others = kernel.axes[-number], [*kernel.axes[:-number], *kernel.axes[1 - number :]]
        self.do = Arithmetic(self.code, self.width, needed)
        self.pointers = [f"%array{array}" for array in range(len(kernel.indices))]
        self._repeated_lanes: str | None = None

    @contextmanager
    def _over(self, axes: list[Axis], *, and_vector_axis: bool) -> Iterator[None]:
        code, before = self.code, self.pointers
        with ExitStack() as loops:
            for axis in axes:
                self._move(loops.enter_context(code.loop(axis.length)), axis)
            if and_vector_axis:
                self._move(
                    self._block(loops.enter_context(code.loop(self.axis.length, self.width))), self.axis
                )
            yield
        self.pointers = before

    def _move(self, counter: str, axis: Axis) -> None:
        moves = zip(self.pointers, axis.strides, strict=True)
        self.pointers = [self.code.moved(pointer, counter, stride) for pointer, stride in moves]

    def _block(self, counter: str) -> str:
        """Where the block that is due at this position starts."""
        code, width, last = self.code, self.width, self.axis.length - self.width
        if not self.axis.length % width:
            return counter
        start = code.let(
            f"select i1 {code.let(f'icmp slt i64 {counter}, {last}')}, i64 {counter}, i64 {last}"
        )
        if self.kernel.is_folded(self.axis):
            overlap = code.spread(code.let(f"sub i64 {counter}, {start}"), width, "i64")
            lanes = ", ".join(f"i64 {lane}" for lane in range(width))
            self._repeated_lanes = code.let(f"icmp sgt {vector_of(width, 'i64')} {overlap}, <{lanes}>")
        return start

    def _address(self, array: int, lane: int = 0) -> str:
        pointer, index = (
            self.code.moved(self.pointers[array], lane, self.axis.strides[array]),
            self.kernel.indices[array],
        )
        return (
            pointer
            if index is None
            else self.code.moved(pointer, self.code.load_integer(self._address(index, lane)))
        )

    def _load(self, array: int) -> str:
        code, width = self.code, self.width
        if not self.kernel.is_regular(array, self.axis):
            return code.joined([code.load(self._address(array, lane)) for lane in range(width)])
        if self.axis.strides[array]:
            return code.load(self._address(array), width)
        return code.spread(code.load(self._address(array)), width)

    def _store(self, value: str) -> None:
        if self.axis.strides[0] == 1:
            self.code.store(value, self._address(0), self.width)
            return
        for lane in range(self.width):
            self.code.store(self.code.lane(value, lane, self.width), self._address(0, lane))

    def _value(self, term: Term, known: dict[Term, str]) -> str:
        if isinstance(term, str):
            return repeated(term, self.width)
        if term not in known:
            if isinstance(term, int):
                known[term] = self._load(term)
            else:
                known[term] = self.do(str(term[0]), *(self._value(each, known) for each in term[1:]))
        return known[term]

    def _fold(self, combine: str) -> None:
        kernel, code, width = self.kernel, self.code, self.width
        across, total = kernel.is_folded(self.axis), code.let(f"alloca {vector_of(width)}")
        with self._over(
            [axis for axis in self.others if not kernel.is_folded(axis)], and_vector_axis=not across
        ):
            code.store(repeated(exact(NEUTRAL[combine]), width), total, width)
            with self._over([axis for axis in self.others if kernel.is_folded(axis)], and_vector_axis=across):
                value = self._value(kernel.term, {})
                if self._repeated_lanes is not None:
                    value = self.do.choose(self._repeated_lanes, NEUTRAL[combine], value)
                code.store(self.do(combine, code.load(total, width), value), total, width)
            result = code.load(total, width)
            if not across:
                self._store(result)
                return
            while width > 1:
                result = Arithmetic(code, width // 2, self.needed)(combine, *code.halves(result, width))
                width //= 2
            code.store(result, self.pointers[0])

    def write(self) -> Code:
        kernel = self.kernel
        if kernel.combine is not None and not kernel.scatters:
            self._fold(kernel.combine)
        else:
            with self._over(self.others, and_vector_axis=True):
                value = self._value(kernel.term, {})
                self._store(
                    value if kernel.combine is None else self.do(kernel.combine, self._load(0), value)
                )
        self.code.do("ret void")
        return self.code


def function_of(kernel: Kernel, name: str, register_width: int, needed: dict[str, str]) -> str:
    """`register_width` is the number of doubles in one of the processor's vectors."""
    arrays = ", ".join(f"ptr %array{array}" for array in range(len(kernel.indices)))
    return (
        _Writer(kernel, register_width, needed).write().function(f"internal void @{name}({arrays}) nounwind")
    )
