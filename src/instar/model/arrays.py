"""Array functions that use NumPy on NumPy arrays and JAX on JAX arrays.

The engine is written once against these. Given NumPy input it runs at once, without compiling and in the
ordinary debugger: that is how models are checked and reported on. Under `jax.jit` it yields derivatives.
"""

import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

import numpy as np

from instar.model import trees
from instar.model.trees import pytree as pytree
from instar.model.trees import static as static

Array = Any
"""A NumPy or JAX array."""

_Tree = TypeVar("_Tree")
_Function = Callable[..., Array]
_PLAIN = {np.ndarray, np.float64, float, int}


def uses_jax(*parts: Any) -> bool:
    """JAX is imported only to compile, and until then no array can be one of its own."""
    if (jax := sys.modules.get("jax")) is None:
        return False
    others = [each for each in parts if type(each) not in _PLAIN]
    return bool(others) and any(
        type(leaf) not in _PLAIN and isinstance(leaf, jax.Array) for leaf in trees.leaves(others)
    )


@cache
def _imported(name: str) -> _Function:
    module, _, function = name.rpartition(".")
    return getattr(import_module(module), function)


def _either(on_numpy: _Function | str, on_jax: _Function | str) -> _Function:
    """A function that is given by name is imported when it is first called."""

    def call(*arguments: Any, **options: Any) -> Array:
        function = on_jax if uses_jax(*arguments) else on_numpy
        return (_imported(function) if isinstance(function, str) else function)(*arguments, **options)

    return call


def _take_on_jax(values: Array, index: Array) -> Array:
    import jax.numpy as jnp

    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


exp = _either(np.exp, "jax.numpy.exp")
expm1 = _either(np.expm1, "jax.numpy.expm1")
log = _either(np.log, "jax.numpy.log")
log1p = _either(np.log1p, "jax.numpy.log1p")
sqrt = _either(np.sqrt, "jax.numpy.sqrt")
sin = _either(np.sin, "jax.numpy.sin")
where = _either(np.where, "jax.numpy.where")
maximum = _either(np.maximum, "jax.numpy.maximum")
minimum = _either(np.minimum, "jax.numpy.minimum")
stack = _either(np.stack, "jax.numpy.stack")
concatenate = _either(np.concatenate, "jax.numpy.concatenate")
broadcast_to = _either(np.broadcast_to, "jax.numpy.broadcast_to")
einsum = _either(np.einsum, "jax.numpy.einsum")
matmul = _either(np.matmul, "jax.numpy.matmul")
stop_gradient = _either(lambda tree: tree, "jax.lax.stop_gradient")
sigmoid = _either(lambda x: np.exp(-np.logaddexp(0.0, -x)), "jax.nn.sigmoid")
softplus = _either(lambda x: np.logaddexp(0.0, x), "jax.nn.softplus")
erf = _either("scipy.special.erf", "instar.model.derivative_rules.erf")
log_gamma = _either("scipy.special.gammaln", "jax.scipy.special.gammaln")
gamma_cdf = _either("scipy.special.gammainc", "instar.model.incomplete_gamma.gamma_cdf")
take = _either(lambda values, index: values[index], _take_on_jax)
largest = _either(
    lambda values, axes: values.max(axes, keepdims=True), "instar.model.derivative_rules.largest"
)
"""The maximum along some axes, which are kept."""


def arange(count: int, *, compiled: bool) -> Array:
    """In compiled code, what is made from it is worked out there, and is not stored as a large constant."""
    return _imported("jax.numpy.arange")(count) if compiled else np.arange(count)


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

    return trees.mapped(pick, tree)


def kept(tree: _Tree) -> _Tree:
    """Marks small arrays that were costly to find, so that `scan` stores them for the way back."""
    return _imported("jax.ad_checkpoint.checkpoint_name")(tree, "kept") if uses_jax(tree) else tree


def _recomputed(function: _Function) -> _Function:
    """On the way back it is run again, which is cheaper than storing all but what is `kept`."""
    import jax

    policy = jax.checkpoint_policies.save_only_these_names("kept")
    return jax.checkpoint(function, prevent_cse=False, policy=policy)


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
    leaves, structure = trees.flatten(inputs)
    varying = [leaf if leaf.shape[0] > 1 else None for leaf in leaves]
    constant = [leaf[0] if leaf.shape[0] == 1 else None for leaf in leaves]

    def body(carry: Any, now: list[Array]) -> tuple[Any, Any]:
        merged = [each if every is None else every for each, every in zip(now, constant, strict=True)]
        return step(carry, trees.unflatten(structure, merged))

    if length > 1 and not unroll and uses_jax(carry, inputs):
        return _imported("jax.lax.scan")(
            _recomputed(body) if recompute else body, carry, varying, length=length
        )
    outputs = []
    for position in range(length):
        carry, output = body(carry, [None if leaf is None else leaf[position] for leaf in varying])
        outputs.append(output)
    return carry, trees.mapped(lambda *parts: stack(parts), *outputs)


def traced_once(function: _Function, *arguments: Any) -> Any:
    """`function(*arguments)`, for a large function that compiled code calls in several places."""
    return (_imported("jax.jit")(function) if uses_jax(*arguments) else function)(*arguments)


def only_if(condition: Array, change: Callable[[Array, Any], Array], value: Array, inputs: Any) -> Array:
    """`change(value, inputs)` if a single condition holds, and otherwise the value, at no cost."""
    if uses_jax(condition):
        return _imported("jax.lax.cond")(condition.reshape(()), change, lambda value, _: value, value, inputs)
    return change(value, inputs) if condition else value


def unless_idle(idle: Array, work: Callable[[Any], _Tree], inputs: Any, otherwise: _Tree) -> _Tree:
    """`work(inputs)`, whose result is small; or, at no cost, `otherwise`."""
    if not uses_jax(inputs):
        return otherwise if idle else work(inputs)
    return kept(_imported("jax.lax.cond")(idle, lambda _: otherwise, _recomputed(work), inputs))


def repeat_while(
    going: Callable[[Any], Array], step: Callable[[Any], Any], value: Any, *, compiled: bool
) -> Any:
    """Apply `step` for as long as a condition holds. It cannot be differentiated."""
    if compiled:
        return _imported("jax.lax.while_loop")(going, step, value)
    while going(value):
        value = step(value)
    return value


def repeat(step: Callable[[Any], Any], value: Any, times: int, *, compiled: bool) -> Any:
    """Apply `step` a number of times, as a loop in compiled code if `compiled`."""
    if compiled:
        return _imported("jax.lax.fori_loop")(0, times, lambda _, carry: step(carry), value)
    for _ in range(times):
        value = step(value)
    return value
