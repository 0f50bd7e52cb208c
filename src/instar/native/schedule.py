"""The steps of a program in order, and the memory that they use."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from instar.native.code import Code, exact
from instar.native.graph import Shape
from instar.native.kernels import Axis, Kernel, Term
from instar.native.operations import NEUTRAL
from instar.native.values import (
    Buffer,
    Formula,
    Region,
    Value,
    View,
    dense_strides,
    extent,
    is_pending,
    merged_axes,
    views_in,
)

_CACHE_LINE = 8
"""In doubles."""
_PREPARATIONS = 0.02
"""A guess at how many sets of data there are for each call."""


@dataclass(eq=False)
class Phase:
    """One function of the program. `places` has the lines of its code that await the position of a buffer."""

    code: Code = field(default_factory=Code)
    places: list[tuple[int, Buffer, int]] = field(default_factory=list)
    buffers: dict[Buffer, None] = field(default_factory=dict)
    loops: list[tuple[int, int]] = field(default_factory=list)
    step: int = 0
    repeats: float = 1.0
    """Roughly how often the step that is being added runs, for each call of the program."""


class Schedule:
    """`prepare` runs once for each set of data, and `run` for each call. Steps are added to `phase`.

    `uses` has roughly how often each kernel runs in a call.
    """

    def __init__(self) -> None:
        self.prepare, self.run = Phase(repeats=_PREPARATIONS), Phase()
        self.phase, self.kernels = self.prepare, dict[Kernel, str]()
        self.uses = defaultdict[Kernel, float](float)
        self.constants: list[tuple[Buffer, np.ndarray]] = []
        self._buffers: list[Buffer] = []

    @contextmanager
    def in_phase(self, phase: Phase) -> Iterator[None]:
        before, self.phase = self.phase, phase
        yield
        self.phase = before

    def new(self, shape: Shape, region: Region = Region.SCRATCH, *, spare: int = 0) -> View:
        self._buffers.append(Buffer(math.prod(shape) + spare, region))
        return View(self._buffers[-1], 0, dense_strides(shape))

    def constant(self, array: np.ndarray) -> View:
        view = self.new(array.shape, Region.CONSTANTS)
        self.constants.append((view.buffer, array))
        return view

    def touch(self, buffer: Buffer) -> None:
        """Note that a buffer matters at this step."""
        self.phase.buffers[buffer] = None
        buffer.first, buffer.last = self.phase.step if buffer.first is None else buffer.first, self.phase.step

    def pointer(self, view: View) -> str:
        phase, code = self.phase, self.phase.code
        self.touch(view.buffer)
        phase.places.append((len(code.lines), view.buffer, view.offset))
        pointer = code.let("")
        for counter, stride in view.counters:
            pointer = code.moved(pointer, counter, stride)
        return pointer

    def call(self, function: str, views: Sequence[View], *further: str) -> None:
        self.phase.step += 1
        arguments = [*(f"ptr {self.pointer(view)}" for view in views), *further]
        self.phase.code.do(f"call void @{function}({', '.join(arguments)})")

    @contextmanager
    def repeating(self, times: int) -> Iterator[None]:
        """Around steps that may run again, so that what came before them must outlast them all."""
        self.phase.step += 1
        first, repeats = self.phase.step, self.phase.repeats
        self.phase.repeats *= times
        yield
        self.phase.repeats = repeats
        self.phase.step += 1
        self.phase.loops.append((first, self.phase.step))

    @contextmanager
    def loop(self, length: int, *, reverse: bool = False) -> Iterator[str]:
        with self.repeating(length), self.phase.code.loop(length) as counter:
            yield self.phase.code.let(f"sub i64 {length - 1}, {counter}") if reverse else counter

    def write(self, target: View, value: Value, shape: Shape, combine: str | None = None) -> None:
        """With `combine`, along each axis on which the target has no stride.

        The value may read the target's memory only without `combine`, and through that very view.
        """
        if 0 in shape:
            return
        arrays = {target: 0}
        for view in (*views_in(target), *views_in(value)):
            arrays.setdefault(view, len(arrays))

        def term(value: Value) -> Term:
            if isinstance(value, Formula):
                return (value.operation, *map(term, value.operands))
            return arrays[value] if isinstance(value, View) else exact(value)

        axes = tuple(Axis(*each) for each in merged_axes(shape, [view.strides for view in arrays]))
        if target.index is None and all(axis.strides[0] for axis in axes):
            combine = None
        indices = tuple(None if view.index is None else arrays[view.index] for view in arrays)
        kernel = Kernel(axes or (Axis(1, (0,) * len(arrays)),), indices, term(value), combine)
        self.uses[kernel] += self.phase.repeats
        self.call(self.kernels.setdefault(kernel, f"kernel{len(self.kernels)}"), list(arrays))

    def copy(self, value: Value, shape: Shape, region: Region = Region.SCRATCH) -> View:
        self.write(target := self.new(shape, region), value, shape)
        return target

    def stored(self, value: Value, shape: Shape) -> View:
        """In memory, with no copy of what is there already, nor of what only repeats."""
        if isinstance(value, View) and not is_pending(value):
            return value
        return self.copy(value, extent(value, shape))

    def filled(self, shape: Shape, combine: str) -> View:
        return self.copy(NEUTRAL[combine], shape)

    def allocate(self) -> dict[Region, int]:
        """Give every buffer its place, and finish the code. Returns the size of each region."""
        for buffer in self.prepare.buffers.keys() & self.run.buffers.keys():
            buffer.region = Region.KEPT if buffer.region == Region.SCRATCH else buffer.region
        sizes = dict.fromkeys(Region, 0)
        for buffer in self._buffers:
            if buffer.region != Region.SCRATCH:
                buffer.start = sizes[buffer.region]
                sizes[buffer.region] += (
                    buffer.size if buffer.region == Region.EXCHANGE else _rounded(buffer.size)
                )
        for phase in (self.prepare, self.run):
            sizes[Region.SCRATCH] = max(sizes[Region.SCRATCH], _share_scratch(phase))
            for line, buffer, offset in phase.places:
                phase.code.lines[line] += (
                    f"getelementptr double, ptr %region{buffer.region:d}, i64 {buffer.start + offset}"
                )
        return sizes


def _rounded(size: int) -> int:
    return math.ceil(size / _CACHE_LINE) * _CACHE_LINE


def _share_scratch(phase: Phase) -> int:
    """Buffers that never matter at once share memory: each takes the lowest gap that fits. Returns the most used."""
    buffers, live, most = [each for each in phase.buffers if each.region == Region.SCRATCH], list[Buffer](), 0
    for buffer in buffers:  # They are in the order of their first steps, and loops in that of their last.
        assert buffer.first is not None
        for first, last in phase.loops:
            if buffer.first < first <= buffer.last < last:
                buffer.last = last
        live = sorted((each for each in live if each.last >= buffer.first), key=lambda each: each.start)
        for other in live:
            if other.start - buffer.start >= buffer.size:
                break
            buffer.start = other.start + _rounded(other.size)
        live.append(buffer)
        most = max(most, buffer.start + _rounded(buffer.size))
    return most
