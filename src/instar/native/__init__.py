"""Compiles a traced JAX function straight to machine code. There is no fisheries science in here.

A model is hundreds of small array operations, and XLA spends most of its time between them. This package reads
the jaxpr into a `graph`, lowers that to a `schedule` of small vector `kernels`, and has LLVM compile them as one
`program`. Every value is held as a double, which is exact for booleans and for integers of any size in use.
"""

BACKENDS_USED: set[str] = set()
"""The compilers whose code this process has run, for the record that results keep."""


class Unsupported(Exception):
    """A function or a machine that is left to XLA. The message says why."""
