"""The state that a step leaves as it is, found by repeating the step. It serves equilibria that are not linear."""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from instar.model import arrays as xp
from instar.model import trees
from instar.model.arrays import Array

_Tree = TypeVar("_Tree")

# Reference points are differences of differences of equilibria, so these must be exact to the last digits.
_SETTLED = 1e-14
# On the very edge of collapse a stock hardly moves, and never quite settles.
_NEARLY_SETTLED = 1e-6
_MOST_STEPS = 6000
# A state that is still moving after this many steps may be cycling, which shorter steps damp.
_WHOLE_STEPS, _SHORT_STEP = 3000, 0.25


def _repeated(step: Callable[[_Tree], _Tree], start: _Tree, *, compiled: bool) -> _Tree:
    """The fixed point of a step, or NaN if it is not reached."""

    def change_of(first: Array, before: Array, after: Array) -> Array:
        return xp.ratio(abs(after - before).max(), xp.maximum(abs(first).max(), abs(after).max()))

    def onward(carry: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        count, _, before = carry
        after, length = step(before), xp.where(count < _WHOLE_STEPS, 1.0, _SHORT_STEP)
        change = reduce(xp.maximum, trees.leaves(trees.mapped(change_of, start, before, after)))
        return count + 1, change, trees.mapped(lambda old, new: old + length * (new - old), before, after)

    def moving(carry: tuple[Any, Any, Any]) -> Array:
        return (carry[0] < _MOST_STEPS) & (carry[1] > _SETTLED)

    carry = xp.repeat_while(moving, onward, (0, np.float64(np.inf), start), compiled=compiled)
    return trees.mapped(lambda each: xp.where(carry[1] < _NEARLY_SETTLED, each, np.nan), carry[2])


def _less(one: _Tree, other: _Tree) -> _Tree:
    return trees.mapped(lambda a, b: a - b, one, other)


def _solve_linear(linear: Callable[[_Tree], _Tree], right: _Tree) -> _Tree:
    """JAX can transpose a solution only if it is one array, but each part of the state settles on its own scale."""
    import jax
    from jax.flatten_util import ravel_pytree

    flat, unravel = ravel_pytree(right)

    def on_vectors(function: Callable[[Any], Any]) -> Callable[[Array], Array]:
        return lambda vector: ravel_pytree(function(unravel(vector)))[0]

    def solve(product: Callable[[Array], Array], vector: Array) -> Array:
        def step(state: _Tree) -> _Tree:
            return _less(state, unravel(product(ravel_pytree(state)[0]) - vector))

        return ravel_pytree(_repeated(step, unravel(vector), compiled=True))[0]

    return unravel(jax.lax.custom_linear_solve(on_vectors(linear), flat, solve, solve))


def settled(step: Callable[[_Tree], _Tree], start: _Tree, *, compiled: bool) -> _Tree:
    """The state x = step(x) that `start` leads to. Derivatives are implicit: they pass through one step only."""
    if not compiled:
        return _repeated(step, start, compiled=False)

    import jax

    return jax.lax.custom_root(
        lambda state: _less(state, step(state)),
        xp.stop_gradient(start),
        lambda moved, first: _repeated(lambda state: _less(state, moved(state)), first, compiled=True),
        _solve_linear,
    )
