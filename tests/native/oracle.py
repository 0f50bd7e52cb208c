"""XLA is the oracle for the native compiler."""

import jax
import numpy as np
from numpy.testing import assert_allclose

from instar.native.compiler import compile_jaxpr
from instar.native.program import Program


def natively(function, argument, *data):
    program = Program(compile_jaxpr(jax.make_jaxpr(function)(argument, *data)))
    prepared = program.prepared([np.asarray(each) for each in data])
    # A second call shows anything that the first left behind.
    program(np.asarray(argument)[::-1] + 1 if np.ndim(argument) else argument, prepared)
    return program(argument, prepared)


def by_xla(function, *arguments):
    compiled = jax.jit(function).lower(*arguments).compile({"xla_backend_optimization_level": 0})
    return [np.asarray(each) for each in jax.tree.leaves(compiled(*arguments))]


def assert_as_xla(function, *arguments, rtol=1e-12, atol=1e-13):
    """Of every result. A dictionary of them says by name which differs."""
    paths = [path for path, _ in jax.tree.leaves_with_path(jax.eval_shape(function, *arguments))]
    for path, ours, theirs in zip(
        paths, natively(function, *arguments), by_xla(function, *arguments), strict=True
    ):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype), path
        assert_allclose(ours * 1.0, theirs * 1.0, rtol=rtol, atol=atol, err_msg=str(path))
