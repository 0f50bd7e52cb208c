"""One nest of loops that works out a formula, with one of its axes in vectors."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from typing import NamedTuple

from instar.native.code import Code, exact, repeated, vector_of
from instar.native.graph import Shape
from instar.native.operations import FROM_THE_C_LIBRARY, NEUTRAL, OWN_FUNCTIONS, Arithmetic, cost_of

Term = int | str | tuple["Term", ...]
"""The number of an array to load; a number's literal; or the name of an operation followed by its operands."""
_WIDTHS = (1, 2, 4, 8, 16)
# Each step of a fold waits about this long for the last, in simple instructions.
_FOLD_DELAY = 8
# A call to exp or log takes as long for one register as for this many, which the processor works on at once.
_REGISTERS_AT_ONCE = 3
_MOST_TOTALS = 12
"""Registers that may hold a fold's running totals. Every processor has 16 or more."""
_LARGEST_TILE = 4
_WORTH_TILING = 500
"""Elements."""


class Axis(NamedTuple):
    length: int
    strides: Shape


@dataclass(frozen=True)
class Kernel:
    """Array 0 is written, and the term may read it first. It shares no memory with the others.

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

    @property
    def updates(self) -> bool:
        """Whether it reads what it writes, so that no element may be done twice."""
        return (self.scatters and self.combine is not None) or 0 in _leaves(self.term)

    @property
    def elements(self) -> int:
        return math.prod(axis.length for axis in self.axes)

    def is_folded(self, axis: Axis) -> bool:
        return self.combine is not None and not self.scatters and not axis.strides[0]

    def is_regular(self, array: int, axis: Axis) -> bool:
        """Whether its elements along an axis are neighbours, or all the same one."""
        index = self.indices[array]
        return axis.strides[array] in (0, 1) and (index is None or not axis.strides[index])


def _leaves(term: Term) -> list[Term]:
    return [each for operand in term[1:] for each in _leaves(operand)] if isinstance(term, tuple) else [term]


def _operations(term: Term) -> list[str]:
    if not isinstance(term, tuple):
        return []
    return [str(term[0]), *(each for operand in term[1:] for each in _operations(operand))]


def _choices(kernel: Kernel, register_width: int) -> Iterator[tuple[float, int, int]]:
    """For each axis and width that could be used: a rough cost, the width and the axis."""
    operations = _operations(kernel.term)
    by_lane = sum(cost_of(each) for each in operations if each in FROM_THE_C_LIBRARY)
    by_call = sum(cost_of(each) for each in operations if each in OWN_FUNCTIONS)
    by_register = sum(map(cost_of, operations)) - by_lane - by_call
    loaded = [array for array in range(1, len(kernel.indices)) if array not in kernel.indices]
    elements = kernel.elements
    outputs = math.prod(axis.length for axis in kernel.axes if not kernel.is_folded(axis))
    for number, axis in enumerate(kernel.axes):
        scattered = sum(not kernel.is_regular(array, axis) for array in loaded)
        is_contiguous = kernel.is_regular(0, axis) and axis.strides[0] == 1
        for width in _WIDTHS:
            if width > axis.length or (kernel.scatters and width > 1 and not is_contiguous):
                continue
            registers, share = math.ceil(width / register_width), math.ceil(axis.length / width) / axis.length
            step = 2 + registers * (by_register + len(loaded) - scattered) + width * (by_lane + 2 * scattered)
            step += by_call * max(registers, _REGISTERS_AT_ONCE)
            step = max(step, _FOLD_DELAY) if outputs < elements else step
            if kernel.is_folded(axis):
                writing = outputs * (1 + 4 * math.log2(width))
            else:
                writing = outputs * share * (registers if is_contiguous else 2 * width)
            starting = 2 * elements / axis.length
            yield elements * share * step + writing + starting + width / 4, width, -number


def work_of(kernel: Kernel, register_width: int) -> float:
    """Roughly, in simple instructions."""
    return min(_choices(kernel, register_width))[0]


class _Writer:
    """The last block of an axis overlaps the one before it, so that no block is partial."""

    def __init__(self, kernel: Kernel, register_width: int, needed: dict[str, str]) -> None:
        _, self.width, number = min(_choices(kernel, register_width))
        self.kernel, self.code, self.needed = kernel, Code(), needed
        self.axis, self.others = kernel.axes[-number], [*kernel.axes[:-number], *kernel.axes[1 - number :]]
        self.do = Arithmetic(self.code, self.width, needed)
        self.pointers = [f"%array{array}" for array in range(len(kernel.indices))]
        self._registers = math.ceil(self.width / register_width)

    @contextmanager
    def _at(self, position: int | str, axis: Axis) -> Iterator[None]:
        before = self.pointers
        moves = zip(before, axis.strides, strict=True)
        self.pointers = [self.code.moved(pointer, position, stride) for pointer, stride in moves]
        yield
        self.pointers = before

    @contextmanager
    def _over(self, axes: list[Axis]) -> Iterator[None]:
        with ExitStack() as loops:
            for axis in axes:
                loops.enter_context(self._in_blocks(axis, 1))
            yield

    @contextmanager
    def _in_blocks(self, axis: Axis, size: int) -> Iterator[None]:
        code, last = self.code, axis.length - size
        with code.loop(axis.length, size) as start:
            if axis.length % size:
                is_whole = code.let(f"icmp slt i64 {start}, {last}")
                start = code.let(f"select i1 {is_whole}, i64 {start}, i64 {last}")
            with self._at(start, axis):
                yield

    def _in_whole_blocks(self) -> AbstractContextManager[None]:
        """Along the vector axis, but for any remainder."""
        whole = self.axis.length - self.axis.length % self.width
        return self._in_blocks(self.axis._replace(length=whole), self.width)

    def _in_last_block(self) -> AbstractContextManager[None]:
        return self._at(self.axis.length - self.width, self.axis)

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

    def _tile(self, kept: list[Axis]) -> tuple[Axis, int]:
        """An axis, and how many of its totals to find together. They share loads, and do not wait for each other."""
        kernel = self.kernel
        if not kept or kernel.elements < _WORTH_TILING or len(_operations(kernel.term)) > 1:
            return Axis(1, (0,) * len(self.pointers)), 1
        axis = kept.pop()

        def cost(count: int) -> int:
            return math.ceil(axis.length / count) * max(count * self._registers, _FOLD_DELAY)

        most = min(_MOST_TOTALS // self._registers, _LARGEST_TILE, axis.length)
        return axis, min(range(1, most + 1), key=cost)

    def _add_to(self, totals: list[str], tiled: Axis, combine: str, done: int = 0) -> None:
        """Combine a block with each total, but for its first lanes if they are `done` already."""
        code, width = self.code, self.width
        for number, total in enumerate(totals):
            with self._at(number, tiled):
                value = self._value(self.kernel.term, {})
            if done:
                lanes = ", ".join(f"i1 {lane < done:d}" for lane in range(width))
                value = self.do.choose(f"<{lanes}>", NEUTRAL[combine], value)
            code.store(self.do(combine, code.load(total, width), value), total, width)

    def _store_across(self, total: str, combine: str) -> None:
        width = self.width
        while width > 1:
            total = Arithmetic(self.code, width // 2, self.needed)(combine, *self.code.halves(total, width))
            width //= 2
        self.code.store(total, self.pointers[0])

    def _fold(self, combine: str) -> None:
        kernel, code, width = self.kernel, self.code, self.width
        across = kernel.is_folded(self.axis)
        kept = [axis for axis in self.others if not kernel.is_folded(axis)]
        tiled, count = self._tile(kept)
        totals = [code.let(f"alloca {vector_of(width)}") for _ in range(count)]
        with (
            self._over(kept),
            nullcontext() if across else self._in_blocks(self.axis, width),
            self._in_blocks(tiled, count),
        ):
            for total in totals:
                code.store(repeated(exact(NEUTRAL[combine]), width), total, width)
            with self._over([axis for axis in self.others if kernel.is_folded(axis)]):
                with self._in_whole_blocks() if across else nullcontext():
                    self._add_to(totals, tiled, combine)
                if across and self.axis.length % width:
                    with self._in_last_block():
                        self._add_to(totals, tiled, combine, done=-self.axis.length % width)
            for number, total in enumerate(totals):
                with self._at(number, tiled):
                    if across:
                        self._store_across(code.load(total, width), combine)
                    else:
                        self._store(code.load(total, width))

    def _result(self) -> str:
        value, combine = self._value(self.kernel.term, {}), self.kernel.combine
        return value if combine is None else self.do(combine, self._load(0), value)

    def _row(self) -> None:
        if not (self.kernel.updates and self.axis.length % self.width):
            with self._in_blocks(self.axis, self.width):
                self._store(self._result())
            return
        # The last block is worked out before the one that it overlaps is changed.
        with self._in_last_block():
            last = self._result()
        with self._in_whole_blocks():
            self._store(self._result())
        with self._in_last_block():
            self._store(last)

    def write(self) -> Code:
        if self.kernel.combine is not None and not self.kernel.scatters:
            self._fold(self.kernel.combine)
        else:
            with self._over(self.others):
                self._row()
        self.code.do("ret void")
        return self.code


def function_of(kernel: Kernel, name: str, register_width: int, needed: dict[str, str]) -> str:
    """`register_width` is the number of doubles in one of the processor's vectors."""
    arrays = ", ".join(f"ptr %array{array}" for array in range(len(kernel.indices)))
    return _Writer(kernel, register_width, needed).write().function(f"void @{name}({arrays}) nounwind")
