"""Compiled functions of an engine, shared by every model of the same structure."""

import logging
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from instar.inputs.problems import refuse
from instar.model import kept_programs, runtime, trees
from instar.model.arrays import Array
from instar.model.memory import check_memory
from instar.native import BACKENDS_USED, Unsupported, host
from instar.native.program import Image, Program
from instar.parallel.controls import check_time

_TYPES = {"f": np.float64, "i": np.int32, "b": np.bool_}
_SETTING = "INSTAR_BACKEND"
_log = logging.getLogger("instar")

Function = Callable[[Any, Array], Any]
Buffers = dict[str, np.ndarray]


@dataclass(frozen=True)
class Layout:
    """All that compiled code knows about a pytree: its structure, and the shape and kind of each array."""

    structure: Any
    arrays: tuple[tuple[str, tuple[int, ...]], ...]

    def unpack(self, buffers: dict[str, Array]) -> Any:
        import jax

        offsets, leaves = dict.fromkeys(_TYPES, 0), []
        for kind, shape in self.arrays:
            first, offsets[kind] = offsets[kind], offsets[kind] + math.prod(shape)
            leaves.append(jax.lax.slice(buffers[kind], (first,), (offsets[kind],)).reshape(shape))
        return trees.unflatten(self.structure, leaves)


def pack(tree: Any) -> tuple[Layout, dict[str, np.ndarray]]:
    """A pytree as three flat buffers, which are far quicker to pass than hundreds of small arrays."""
    leaves, structure = trees.flatten(tree)
    parts: dict[str, list[np.ndarray]] = {kind: [] for kind in _TYPES}
    arrays = []
    for array in map(np.asarray, leaves):
        kind = array.dtype.kind
        parts[kind].append(array)
        arrays.append((kind, array.shape))
    buffers: Buffers = {
        kind: np.concatenate([*parts[kind], np.zeros(1, dtype)], axis=None, dtype=dtype)
        for kind, dtype in _TYPES.items()
    }
    return Layout(structure, tuple(arrays)), buffers


def _traced(function: Function, layout: Layout, length: int) -> Any:
    import jax

    sizes = {
        kind: 1 + sum(math.prod(shape) for each, shape in layout.arrays if each == kind) for kind in _TYPES
    }
    buffers = {kind: jax.ShapeDtypeStruct((size,), _TYPES[kind]) for kind, size in sizes.items()}

    def instar_model(vector: Array, buffers: dict[str, Array]) -> Any:
        return function(layout.unpack(buffers), vector)

    return jax.jit(instar_model).trace(jax.ShapeDtypeStruct((length,), np.float64), buffers)


class _Xla:
    backend = "xla"

    def __init__(self, traced: Any) -> None:
        runtime.keep_compilations()
        self._executable = runtime.compile_lowered(traced.lower())
        if (memory := self._executable.memory_analysis()) is not None:
            check_memory(memory.temp_size_in_bytes, "population", "the compiled model")

    def bound_to(self, buffers: Buffers) -> Callable[[np.ndarray], Any]:
        import jax

        on_device = jax.device_put(buffers)
        return lambda vector: trees.mapped(np.array, self._executable(vector, on_device))


class _Native:
    backend = "native"

    def __init__(self, image: Image, structure: Any) -> None:
        check_memory(image.memory, "population", "the compiled model")
        self._program, self._structure = Program(image), structure

    def bound_to(self, buffers: Buffers) -> Callable[[np.ndarray], Any]:
        program, prepared = self._program, self._program.prepared(trees.leaves(buffers))
        if self._structure is None and program.image.gives_a_vector:
            return lambda vector: program.flat(vector, prepared)
        return lambda vector: trees.unflatten(self._structure, program(vector, prepared))


@lru_cache(maxsize=64)
def _compile(function: Function, layout: Layout, length: int, forced: str) -> _Native | _Xla:
    check_time()
    if forced not in ("", "native", "xla"):
        raise refuse(_SETTING, f"found '{forced}', but expected 'native' or 'xla'")
    traced = None
    if forced != "xla":
        try:
            host.description()
            path = kept_programs.path_for((function, layout, length))
            if (program := kept_programs.fetch(path)) is None:
                from instar.native.compiler import compile_jaxpr

                traced = _traced(function, layout, length)
                program = compile_jaxpr(traced.jaxpr), trees.flatten(traced.out_info)[1]
                kept_programs.keep(path, program)
            return _Native(*program)
        except Unsupported as reason:
            if forced:
                raise refuse(_SETTING, f"the native compiler cannot be used: {reason}") from None
            _log.info("XLA is used in place of the native compiler: %s", reason)
    return _Xla(traced or _traced(function, layout, length))


def compilations() -> int:
    """How many functions this process has had to compile or fetch from the cache."""
    return _compile.cache_info().misses


class Compiled:
    """`function(tree, vector)` for one pytree, as a function of the vector. Its results are new NumPy arrays.

    The function must be defined at the top of a module (or be a frozen dataclass), so that it can be recognised.

    Attributes:
        backend: "native" if that compiler can do it, and otherwise "xla". INSTAR_BACKEND forces either.
    """

    def __init__(self, function: Function, tree: Any, length: int) -> None:
        layout, buffers = pack(tree)
        compiled = _compile(function, layout, length, os.environ.get(_SETTING, "").lower())
        self.backend, self._run = compiled.backend, compiled.bound_to(buffers)
        BACKENDS_USED.add(self.backend)

    def __call__(self, vector: np.ndarray) -> Any:
        check_time()  # Every long calculation comes through here, so this is where a time limit stops it.
        return self._run(vector)
