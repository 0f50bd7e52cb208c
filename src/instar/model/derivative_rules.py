"""Functions for compiled code whose derivatives JAX's own rules would get wrong, or could not compile."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


@jax.custom_jvp
def erf(x: Array) -> Array:
    return jax.lax.erf(x)


@erf.defjvp
def _erf_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # From 0.12, JAX's own rule takes numbers apart into bits, which the native compiler cannot do.
    (x,), (tangent,) = primals, tangents
    return erf(x), tangent * (2 / np.sqrt(np.pi) * jnp.exp(-(x * x)))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def largest(values: Array, axes: Any) -> Array:
    return values.max(axes, keepdims=True)


@largest.defjvp
def _largest_jvp(axes: Any, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # JAX's own rule looks for entries equal to the maximum. Compiled code may work them out twice with different
    # rounding, find none, and give NaN.
    top = largest(primals[0], axes)
    at_top = jnp.where(primals[0] >= top - 1e-13 * abs(top), 1.0, 0.0)
    return top, (at_top * tangents[0]).sum(axes, keepdims=True) / jnp.maximum(
        at_top.sum(axes, keepdims=True), 1.0
    )
