"""Quantities while a model is being built: trees of arrays on the five axes, before parameters get places."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.settings import Key

SCALAR = (1, 1, 1, 1, 1)
EVERYWHERE = np.ones(SCALAR, dtype=bool)

Cells = tuple[np.ndarray, ...]
"""Positions of some cells along the first four axes, or along all five."""


@dataclass(frozen=True, eq=False)
class Leaf:
    """A constant or a parameter in each cell. An axis of length 1 stands for all its members.

    `parameter` is -1 in cells that are not estimated, and a cell with neither is undefined. Values that the
    user did not write (class sizes, masks, stand-ins for faulty input) have a `role` and are not checked.
    """

    constant: np.ndarray
    parameter: np.ndarray
    key: Key
    role: Literal["value", "size", "structure"] = "value"

    @property
    def undefined(self) -> np.ndarray:
        return np.isnan(self.constant) & (self.parameter < 0)


@dataclass(frozen=True, eq=False)
class Formula:
    """A function applied cell by cell to other expressions."""

    function: Callable[..., Array]
    inputs: dict[str, "Expression"]
    key: Key


Expression = Leaf | Formula


def constant(value: Array, key: Key, role: Literal["value", "size", "structure"] = "value") -> Leaf:
    array = np.array(value, dtype=float, ndmin=5)
    return Leaf(array, np.full(array.shape, -1), key, role)


def formula(function: Callable[..., Array], **inputs: Expression) -> Formula:
    return Formula(function, inputs, next(iter(inputs.values())).key)


def leaves(expression: Expression) -> Iterator[Leaf]:
    if isinstance(expression, Leaf):
        yield expression
    else:
        for each in expression.inputs.values():
            yield from leaves(each)


def is_estimated(expression: Expression) -> bool:
    return any((leaf.parameter >= 0).any() for leaf in leaves(expression))


def shape_of(*expressions: Expression) -> tuple[int, ...]:
    return np.broadcast_shapes(
        SCALAR, *[leaf.constant.shape for each in expressions for leaf in leaves(each)]
    )


def times(base: Array, change: Array) -> Array:
    return base * change


def plus(base: Array, change: Array) -> Array:
    return base + change


def times_exp(base: Array, change: Array) -> Array:
    return base * xp.exp(change)


def plus_on_logit(base: Array, change: Array) -> Array:
    odds = base * xp.exp(change)
    return odds / (1 - base + odds)


EFFECTS = {"log": times_exp, "add": plus, "logit": plus_on_logit}


def choose(chosen: Array, otherwise: Array, condition: Array) -> Array:
    return xp.where(condition > 0, chosen, otherwise)


@dataclass(frozen=True)
class Rescale:
    """Divides a curve by its value in one class, or by its largest value."""

    size_class: int | None

    def __call__(self, base: Array) -> Array:
        if self.size_class is None or base.shape[-1] == 1:
            return base / xp.largest(base, -1)
        return base / base[..., self.size_class : self.size_class + 1]


def product(base: Expression, *factors: Expression) -> Expression:
    for factor in factors:
        base = formula(times, base=base, change=factor)
    return base


def split(branches: list[tuple[np.ndarray, Expression]], key: Key) -> Expression:
    """Each expression where its mask is true, and undefined elsewhere. The masks do not overlap."""
    first = branches[0][1]
    if all(each is first for _, each in branches) and isinstance(first, Leaf) and first.role != "value":
        return first
    if all(isinstance(each, Leaf) and each.role != "size" for _, each in branches):
        constants, parameters = np.full(SCALAR, np.nan), np.full(SCALAR, -1)
        for mask, leaf in branches:
            assert isinstance(leaf, Leaf)
            constants = np.where(mask, leaf.constant, constants)
            parameters = np.where(mask, leaf.parameter, parameters)
        unchecked = any(leaf.role != "value" for _, each in branches for leaf in leaves(each))
        return Leaf(constants, parameters, key, "structure" if unchecked else "value")
    formulas = [(mask, each) for mask, each in branches if isinstance(each, Formula)]
    if len(formulas) == len(branches) and isinstance(first, Formula) and first.function is not choose:
        # One curve with split inputs compiles to half as much as two curves.
        form = (first.function, first.inputs.keys())
        if all((each.function, each.inputs.keys()) == form for _, each in formulas):
            inputs = {
                name: split([(mask, each.inputs[name]) for mask, each in formulas], key)
                for name in first.inputs
            }
            return Formula(first.function, inputs, key)
    result: Expression = constant(np.nan, key)
    plain = [(mask, each) for mask, each in branches if isinstance(each, Leaf) and each.role != "size"]
    if plain:
        result = split(list(plain), key)
    for mask, each in branches:
        if not any(each is leaf for _, leaf in plain):
            condition = constant(mask, key, "structure")
            result = Formula(choose, {"chosen": each, "otherwise": result, "condition": condition}, key)
    return result


def collapse(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A mask brought to a shape: true wherever any of the cells that an entry stands for is true."""
    axes = tuple(axis for axis in range(mask.ndim) if shape[axis] == 1)
    return np.broadcast_to(mask.any(axis=axes, keepdims=True), shape)


def pick(array: np.ndarray, cells: Cells) -> np.ndarray:
    """An array's entries in some cells, with size as the last axis. Axes that it lacks stay of length 1."""
    zero = np.zeros((1,) * cells[0].ndim, dtype=int)
    found = array[tuple(each if array.shape[axis] > 1 else zero for axis, each in enumerate(cells))]
    return found[..., None] if len(cells) == 5 else found


def at_cells(expression: Expression, cells: Cells) -> Expression:
    if isinstance(expression, Leaf):
        constants, parameters = pick(expression.constant, cells), pick(expression.parameter, cells)
        return replace(expression, constant=constants, parameter=parameters)
    return replace(
        expression, inputs={name: at_cells(each, cells) for name, each in expression.inputs.items()}
    )


def identities(*expressions: Expression) -> np.ndarray:
    """Numbers on the first four axes, equal for cells in which the expressions are the same at every size."""
    identity = np.zeros(SCALAR[:4], dtype=np.int64)
    for leaf in {id(leaf): leaf for each in expressions for leaf in leaves(each)}.values():
        if leaf.constant.shape[:4] != SCALAR[:4]:
            both = np.concatenate([np.nan_to_num(leaf.constant), leaf.parameter], axis=-1)
            rows = np.ascontiguousarray(both.reshape(-1, both.shape[-1]))
            own = _number_in_order(rows.view(f"V{rows.strides[0]}")).reshape(both.shape[:4])
            identity = _number_in_order(identity * (own.max() + 1) + own)
    return identity


def _number_in_order(keys: np.ndarray) -> np.ndarray:
    _, first, inverse = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse].reshape(keys.shape)


def distinct(*expressions: Expression) -> tuple[Cells, np.ndarray]:
    """One cell for each distinct version of the expressions, and every cell's position among those."""
    identity = identities(*expressions)
    first = np.unique(identity, return_index=True)[1]
    return np.unravel_index(first, identity.shape), without_repeats(identity)


def without_repeats(array: np.ndarray) -> np.ndarray:
    """The array with length 1 along every axis on which it does not vary."""
    for axis in range(array.ndim):
        head = array.take([0], axis=axis)
        if (array == head).all():
            array = head
    return array


def at_position(expression: Expression, axis: int, position: int) -> Expression:
    """The expression at one position of an axis, which then stands for the whole axis."""
    if isinstance(expression, Formula):
        inputs = {name: at_position(each, axis, position) for name, each in expression.inputs.items()}
        return replace(expression, inputs=inputs)
    constants, parameters = xp.along((expression.constant, expression.parameter), axis, (position,))
    return replace(expression, constant=constants, parameter=parameters)


def by_cohort(expression: Expression, ages: int) -> Expression:
    """Each age takes the value of the year in which it had the first age, or else that of the first year."""
    if isinstance(expression, Formula):
        return replace(
            expression, inputs={name: by_cohort(each, ages) for name, each in expression.inputs.items()}
        )
    shape = (*expression.constant.shape[:4], ages)
    if shape[0] == 1:
        return expression
    born = np.maximum(np.arange(shape[0]).reshape(-1, 1, 1, 1, 1) - np.arange(ages), 0)
    constants, parameters = (
        np.take_along_axis(np.broadcast_to(each, shape), born, axis=0)
        for each in (expression.constant, expression.parameter)
    )
    return replace(expression, constant=constants, parameter=parameters)
