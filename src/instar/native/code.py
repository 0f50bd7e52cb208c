"""Writing LLVM's assembly language. Text is many times quicker to make than llvmlite's objects."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


def vector_of(width: int, element: str = "double") -> str:
    return element if width == 1 else f"<{width} x {element}>"


def exact(number: float) -> str:
    return f"0x{struct.pack('>d', number).hex()}"


def repeated(literal: str | int, width: int, element: str = "double") -> str:
    return str(literal) if width == 1 else f"splat ({element} {literal})"


class Code:
    """The body of one function. Methods return the name of the register that holds their result."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._count = 0

    def name(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def do(self, *lines: str) -> None:
        self.lines += lines

    def let(self, instruction: str) -> str:
        name = f"%{self.name()}"
        self.lines.append(f"{name} = {instruction}")
        return name

    @contextmanager
    def loop(self, end: int | str, step: int = 1) -> Iterator[str]:
        """Over 0, step, ... up to `end`, which must be above 0. Yields the counter."""
        if isinstance(end, int) and end <= step:
            yield "0"
            return
        label = self.name()
        self.do(f"br label %{label}.before", f"{label}.before:", f"br label %{label}.body", f"{label}.body:")
        self.do(f"%{label} = phi i64 [0, %{label}.before], [%{label}.next, %{label}.latch]")
        yield f"%{label}"
        self.do(
            f"br label %{label}.latch", f"{label}.latch:", f"%{label}.next = add nsw i64 %{label}, {step}"
        )
        more = self.let(f"icmp slt i64 %{label}.next, {end}")
        self.do(f"br i1 {more}, label %{label}.body, label %{label}.after", f"{label}.after:")

    def moved(self, pointer: str, count: int | str, stride: int = 1) -> str:
        """A pointer, count × stride doubles further on."""
        if not stride or count in (0, "0"):
            return pointer
        if isinstance(count, int):
            count *= stride
        elif stride != 1:
            count = self.let(f"mul nsw i64 {count}, {stride}")
        return self.let(f"getelementptr double, ptr {pointer}, i64 {count}")

    def load(self, pointer: str, width: int = 1) -> str:
        return self.let(f"load {vector_of(width)}, ptr {pointer}, align 8")

    def load_integer(self, pointer: str) -> str:
        return self.let(f"fptosi double {self.load(pointer)} to i64")

    def store(self, value: str, pointer: str, width: int = 1) -> None:
        self.do(f"store {vector_of(width)} {value}, ptr {pointer}, align 8")

    def lane(self, vector: str, lane: int, width: int) -> str:
        return vector if width == 1 else self.let(f"extractelement {vector_of(width)} {vector}, i32 {lane}")

    def joined(self, lanes: Sequence[str]) -> str:
        if len(lanes) == 1:
            return lanes[0]
        vector = "poison"
        for number, lane in enumerate(lanes):
            vector = self.let(f"insertelement {vector_of(len(lanes))} {vector}, double {lane}, i32 {number}")
        return vector

    def spread(self, value: str, width: int, element: str = "double") -> str:
        """In every lane."""
        if width == 1:
            return value
        kind = vector_of(width, element)
        first = self.let(f"insertelement {kind} poison, {element} {value}, i32 0")
        return self.let(f"shufflevector {kind} {first}, {kind} poison, <{width} x i32> zeroinitializer")

    def halves(self, vector: str, width: int) -> list[str]:
        if width == 2:
            return [self.lane(vector, lane, 2) for lane in (0, 1)]
        kind, half = vector_of(width), width // 2
        picks = (", ".join(f"i32 {lane}" for lane in range(first, first + half)) for first in (0, half))
        return [
            self.let(f"shufflevector {kind} {vector}, {kind} poison, <{half} x i32> <{each}>")
            for each in picks
        ]

    def function(self, header: str) -> str:
        return "\n".join([f"define {header} {{", *self.lines, "}"])
