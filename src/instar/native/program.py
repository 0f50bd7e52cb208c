"""Running an image of machine code."""

import ctypes
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np

from instar.native import host
from instar.native.values import Region

_ENTRY_POINT = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(Region))
_ALIGNMENT = 64


class Result(NamedTuple):
    start: int
    shape: tuple[int, ...]
    dtype: str


@dataclass(frozen=True)
class Image:
    """A compiled function. `sizes` and the `data`'s positions in the kept region are counted in doubles."""

    code: tuple[bytes, ...]
    constants: np.ndarray
    sizes: dict[Region, int]
    data: tuple[int, ...]
    results: tuple[Result, ...]

    @property
    def memory(self) -> int:
        """In bytes."""
        return 8 * sum(self.sizes.values())

    @property
    def gives_a_vector(self) -> bool:
        """Whether its only result is a vector of doubles."""
        return [(len(each.shape), each.dtype) for each in self.results] == [(1, "float64")]


class _Block:
    """Doubles that start at a cache line."""

    def __init__(self, size: int) -> None:
        whole = np.empty(size + _ALIGNMENT // 8)
        self.values = whole[-whole.ctypes.data % _ALIGNMENT // 8 :][:size]
        self.size, self.address = size, self.values.ctypes.data


class _Workspace(threading.local):
    """Nothing in it outlives a call, so all the programs of a thread share one."""

    block = _Block(0)

    def of_at_least(self, size: int) -> _Block:
        if size > self.block.size:
            self.block = _Block(size)
        return self.block


_workspace = _Workspace()


class Program:
    """An image that has been loaded."""

    def __init__(self, image: Image) -> None:
        host.link_libraries()
        self.image, self._constants = image, _Block(len(image.constants))
        self._constants.values[:] = image.constants
        exchanged = image.sizes[Region.EXCHANGE]
        self._length = image.results[0].start if image.results else exchanged
        self._results = [
            (slice(start - self._length, start - self._length + math.prod(shape)), shape, np.dtype(dtype))
            for start, shape, dtype in image.results
        ]
        # The workspace holds the argument, the results and then, from a cache line, the scratch region.
        self._all_results = slice(self._length, exchanged)
        self._scratch_offset = -(-8 * exchanged // _ALIGNMENT) * _ALIGNMENT
        self._needed = self._scratch_offset // 8 + image.sizes[Region.SCRATCH]
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), host.target_machine())
        for object_file in image.code:
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
        self._engine.finalize_object()
        self._prepare, self._run = (
            _ENTRY_POINT(self._engine.get_function_address(name)) for name in ("prepare", "run")
        )

    def prepared(self, data: Sequence[np.ndarray]) -> _Block:
        """The data, with all that follows from them alone. They must have the shapes that were traced."""
        kept = _Block(self.image.sizes[Region.KEPT])
        for start, array in zip(self.image.data, data, strict=True):
            kept.values[start : start + array.size] = array.ravel()
        self._prepare(
            self._constants.address, kept.address, _workspace.of_at_least(self._needed).address, None
        )
        return kept

    def flat(self, argument: np.ndarray, prepared: _Block) -> np.ndarray:
        """The results end to end, as doubles, for an argument that is a vector."""
        if len(argument) != self._length:
            raise TypeError(f"expected {self._length} numbers, found {len(argument)}")
        space = _workspace.of_at_least(self._needed)
        space.values[: self._length] = argument
        self._run(
            self._constants.address, prepared.address, space.address + self._scratch_offset, space.address
        )
        return space.values[self._all_results].copy()

    def __call__(self, argument: np.ndarray, prepared: _Block) -> list[np.ndarray]:
        found = self.flat(np.ravel(argument), prepared)
        return [found[span].reshape(shape).astype(dtype, copy=False) for span, shape, dtype in self._results]
