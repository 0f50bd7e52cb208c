"""A bias correction that follows how well the data determine each deviation (Methot and Taylor 2011)."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from instar.model import arrays as xp
from instar.model import trees
from instar.model.arrays import Array
from instar.model.quantities.nodes import Call

_Tree = TypeVar("_Tree")


def less_ramped_variance(
    base: Array, sd: Array, most: Array, rising: Array, falling: Array, fall_years: Array, moved: Array
) -> Array:
    """e − b sd² / 2. `falling` counts the years to the end of the ramp, which has been `moved` later."""
    share = xp.minimum(xp.minimum(rising, (falling + moved) / fall_years), 1.0)
    return base - most * xp.maximum(share, 0.0) * sd**2 / 2


def has_ramps(tree: Any) -> bool:
    nodes = trees.leaves(tree, is_leaf=lambda each: isinstance(each, Call))
    calls = (node for node in nodes if isinstance(node, Call))
    return any(each.function is less_ramped_variance or has_ramps(each.inputs) for each in calls)


def with_ramps_moved(tree: _Tree, years: int) -> _Tree:
    """The same nodes for data that end some years after the model file's, so that each ramp falls that much later."""

    def move(node: Any) -> Any:
        if not isinstance(node, Call):
            return node
        inputs = with_ramps_moved(node.inputs, years)
        if node.function is less_ramped_variance:
            inputs = inputs | {"moved": np.full_like(inputs["moved"], years)}
        return replace(node, inputs=inputs)

    return trees.mapped(move, tree, is_leaf=lambda each: isinstance(each, Call))
