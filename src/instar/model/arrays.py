"""Array functions that use NumPy on NumPy arrays and JAX on JAX arrays.

The engine is written once against these. Given NumPy input it runs at once, without compiling and in the
ordinary debugger: that is how models are checked and reported on. Under `jax.jit` it yields derivatives.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from instar.model import incomplete_gamma, runtime

runtime.configure()

Array = Any
"""A NumPy or JAX array."""

_Class = TypeVar("_Class")
_Tree = TypeVar("_Tree")


def static() -> Any:
    """Marks a field of a `pytree` as structure: changing it needs a new compilation."""
    return dataclasses.field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[_Class]) -> type[_Class]:
    """A frozen dataclass whose arrays are arguments of compiled code, so that they can change freely."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


def uses_jax(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees))


def _either(on_numpy: Callable[..., Array], on_jax: Callable[..., Array]) -> Callable[..., Array]:
    def call(*arguments: Any, **options: Any) -> Array:
        return (on_jax if uses_jax(arguments) else on_numpy)(*arguments, **options)

    return call


def _special(name: str, compiled: Callable[..., Array] | None = None) -> Callable[..., Array]:
    def on_numpy(*arguments: Array) -> Array:
        import scipy.special

        return getattr(scipy.special, name)(*arguments)

    def on_jax(*arguments: Array) -> Array:
        import jax.scipy.special

        return getattr(jax.scipy.special, name)(*arguments)

    return _either(on_numpy, compiled or on_jax)


@jax.custom_jvp
def _erf(x: Array) -> Array:
    return jax.lax.erf(x)


@_erf.defjvp
def _erf_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # From 0.12, JAX's own rule takes numbers apart into bits, which the native compiler cannot do.
    (x,), (tangent,) = primals, tangents
    return _erf(x), tangent * (2 / np.sqrt(np.pi) * jnp.exp(-(x * x)))


exp = _either(np.exp, jnp.exp)
expm1 = _either(np.expm1, jnp.expm1)
log = _either(np.log, jnp.log)
log1p = _either(np.log1p, jnp.log1p)
sqrt = _either(np.sqrt, jnp.sqrt)
sin = _either(np.sin, jnp.sin)
where = _either(np.where, jnp.where)
maximum = _either(np.maximum, jnp.maximum)
minimum = _either(np.minimum, jnp.minimum)
stack = _either(np.stack, jnp.stack)
concatenate = _either(np.concatenate, jnp.concatenate)
broadcast_to = _either(np.broadcast_to, jnp.broadcast_to)
einsum = _either(np.einsum, jnp.einsum)
matmul = _either(np.matmul, jnp.matmul)
stop_gradient = _either(lambda tree: tree, jax.lax.stop_gradient)
sigmoid = _either(lambda x: np.exp(-np.logaddexp(0.0, -x)), jax.nn.sigmoid)
softplus = _either(lambda x: np.logaddexp(0.0, x), jax.nn.softplus)
erf = _special("erf", _erf)
log_gamma = _special("gammaln")
gamma_cdf = _special("gammainc", incomplete_gamma.gamma_cdf)
take = _either(
    lambda values, index: values[index],
    lambda values, index: (
        jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
    ),
)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _largest(values: Array, axes: Any) -> Array:
    return values.max(axes, keepdims=True)


@_largest.defjvp
def _largest_jvp(axes: Any, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # JAX's own rule looks for entries equal to the maximum. Compiled code may work them out twice with different
    # rounding, find none, and give NaN.
    top = _largest(primals[0], axes)
    at_top = jnp.where(primals[0] >= top - 1e-13 * abs(top), 1.0, 0.0)
    return top, (at_top * tangents[0]).sum(axes, keepdims=True) / jnp.maximum(
        at_top.sum(axes, keepdims=True), 1.0
    )


largest = _either(lambda values, axes: values.max(axes, keepdims=True), _largest)
"""The maximum along some axes, which are kept."""


def normal_cdf(z: Array) -> Array:
    return 0.5 + 0.5 * erf(z * 0.5**0.5)


def ratio(numerator: Array, denominator: Array) -> Array:
    """numerator / denominator, or the numerator where the denominator is 0 (as in 0 / 0)."""
    return numerator / where(denominator == 0, 1.0, denominator)


def join(parts: list[Array], axis: int, lengths: list[int] | None = None) -> Array:
    """Concatenate along `axis`, broadcasting the other axes (and this one to `lengths`, if given)."""
    if len(parts) == 1 and lengths is None:
        return parts[0]
    shape = list(np.broadcast_shapes(*[(*p.shape[:axis], 1, *p.shape[axis + 1 :]) for p in parts]))
    lengths = lengths or [part.shape[axis] for part in parts]
    full = [
        broadcast_to(part, (*shape[:axis], length, *shape[axis + 1 :]))
        for part, length in zip(parts, lengths, strict=True)
    ]
    return concatenate(full, axis=axis)


def along(tree: _Tree, axis: int, positions: tuple[int, ...]) -> _Tree:
    """The given positions along one axis of every array. An axis of length 1 stands for all, and stays."""
    first, count = positions[0], len(positions)
    before = (slice(None),) * axis

    def pick(array: Array) -> Array:
        if array.shape[axis] == 1 or positions == tuple(range(array.shape[axis])):
            return array
        if positions == tuple(range(first, first + count)):
            return array[(*before, slice(first, first + count))]
        return array[(*before, np.array(positions))]

    return jax.tree.map(pick, tree)


_KEEP = jax.checkpoint_policies.save_only_these_names("kept")
kept = _either(lambda tree: tree, lambda tree: checkpoint_name(tree, "kept"))
"""Marks small arrays that were costly to find, so that `scan` stores them for the way back."""


def scan(
    step: Callable[[Any, Any], tuple[Any, Any]],
    carry: Any,
    inputs: Any,
    length: int,
    *,
    unroll: bool = False,
    recompute: bool = True,
) -> tuple[Any, Any]:
    """`jax.lax.scan` along the first axis of `inputs`, where an axis of length 1 stands for every step.

    A step that is only another such scan need not `recompute`.
    """
    leaves, structure = jax.tree.flatten(inputs)
    varying = [leaf if leaf.shape[0] > 1 else None for leaf in leaves]
    constant = [leaf[0] if leaf.shape[0] == 1 else None for leaf in leaves]

    def body(carry: Any, now: list[Array]) -> tuple[Any, Any]:
        merged = [each if every is None else every for each, every in zip(now, constant, strict=True)]
        return step(carry, jax.tree.unflatten(structure, merged))

    if length > 1 and not unroll and uses_jax(carry, inputs):
        # Recomputing a step on the way back is cheaper than storing its intermediate arrays.
        each = jax.checkpoint(body, prevent_cse=False, policy=_KEEP) if recompute else body
        return jax.lax.scan(each, carry, varying, length=length)
    outputs = []
    for position in range(length):
        carry, output = body(carry, [None if leaf is None else leaf[position] for leaf in varying])
        outputs.append(output)
    return carry, jax.tree.map(lambda *parts: stack(parts), *outputs)


def only_if(condition: Array, change: Callable[[Array, Any], Array], value: Array, inputs: Any) -> Array:
    """`change(value, inputs)` if a single condition holds, and otherwise the value, at no cost."""
    if uses_jax(condition):
        return jax.lax.cond(condition.reshape(()), change, lambda value, _: value, value, inputs)
    return change(value, inputs) if condition else value


def unless_idle(idle: Array, work: Callable[[Any], _Tree], inputs: Any, otherwise: _Tree) -> _Tree:
    """`work(inputs)`, whose result is small; or, at no cost, `otherwise`."""
    if not uses_jax(inputs):
        return otherwise if idle else work(inputs)
    work = jax.checkpoint(work, prevent_cse=False, policy=_KEEP)
    return kept(jax.lax.cond(idle, lambda _: otherwise, work, inputs))


def repeat_while(
    going: Callable[[Any], Array], step: Callable[[Any], Any], value: Any, *, compiled: bool
) -> Any:
    """Apply `step` for as long as a condition holds. It cannot be differentiated."""
    if compiled:
        return jax.lax.while_loop(going, step, value)
    while going(value):
        value = step(value)
    return value


def repeat(step: Callable[[Any], Any], value: Any, times: int, *, compiled: bool) -> Any:
    """Apply `step` a number of times, as a loop in compiled code if `compiled`."""
    if compiled:
        return jax.lax.fori_loop(0, times, lambda _, carry: step(carry), value)
    for _ in range(times):
        value = step(value)
    return value
