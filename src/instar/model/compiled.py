"""Compiled functions of an engine, shared by every model of the same structure."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from instar.model import runtime
from instar.model.arrays import Array
from instar.model.memory import check_memory, keep_working_memory
from instar.parallel.controls import check_time

_TYPES = {"f": np.float64, "i": np.int32, "b": np.bool_}


@dataclass(frozen=True)
class Layout:
    """All that compiled code knows about a pytree: its structure, and the shape and kind of each array."""

    structure: Any
    arrays: tuple[tuple[str, tuple[int, ...]], ...]

    def unpack(self, buffers: dict[str, Array]) -> Any:
        offsets, leaves = dict.fromkeys(_TYPES, 0), []
        for kind, shape in self.arrays:
            first, offsets[kind] = offsets[kind], offsets[kind] + math.prod(shape)
            leaves.append(jax.lax.slice(buffers[kind], (first,), (offsets[kind],)).reshape(shape))
        return jax.tree.unflatten(self.structure, leaves)


def pack(tree: Any) -> tuple[Layout, dict[str, np.ndarray]]:
    """A pytree as three flat buffers, which are far quicker to pass than hundreds of small arrays."""
    leaves, structure = jax.tree.flatten(tree)
    arrays = [np.asarray(leaf) for leaf in leaves]
    buffers: dict[str, np.ndarray] = {
        kind: np.concatenate(
            [a.ravel() for a in arrays if a.dtype.kind == kind] + [np.zeros(1, dtype)]
        ).astype(dtype)
        for kind, dtype in _TYPES.items()
    }
    return Layout(structure, tuple((array.dtype.kind, array.shape) for array in arrays)), buffers


@lru_cache(maxsize=32)
def _compile(function: Callable[[Any, Array], Any], layout: Layout, length: int) -> Any:
    check_time()
    runtime.keep_compilations()
    sizes = {
        kind: 1 + sum(math.prod(shape) for each, shape in layout.arrays if each == kind) for kind in _TYPES
    }
    buffers = {kind: jax.ShapeDtypeStruct((size,), _TYPES[kind]) for kind, size in sizes.items()}

    def instar_model(vector: Array, buffers: dict[str, Array]) -> Any:
        return function(layout.unpack(buffers), vector)

    lowered = jax.jit(instar_model).lower(jax.ShapeDtypeStruct((length,), np.float64), buffers)
    executable = runtime.compile_lowered(lowered)
    if (memory := executable.memory_analysis()) is not None:
        check_memory(memory.temp_size_in_bytes, "population", "the compiled model")
        keep_working_memory(memory.temp_size_in_bytes)
    return executable


def compilations() -> int:
    """How many functions this process has had to compile or fetch from the cache."""
    return _compile.cache_info().misses


class Compiled:
    """`function(tree, vector)` for one pytree, as a function of the vector.

    The function must be defined at the top of a module (or be a frozen dataclass), so that it can be recognised.
    """

    def __init__(self, function: Callable[[Any, Array], Any], tree: Any, length: int) -> None:
        layout, buffers = pack(tree)
        self._executable = _compile(function, layout, length)
        self._buffers = jax.device_put(buffers)

    def __call__(self, vector: np.ndarray) -> Any:
        check_time()  # Every long calculation comes through here, so this is where a time limit stops it.
        return self._executable(vector, self._buffers)
