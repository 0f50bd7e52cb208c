"""JAX's element-wise primitives, in terms of the operations that kernels have."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from instar.native import Unsupported
from instar.native.graph import Graph, Node
from instar.native.operations import OPERATIONS

Apply = Callable[..., Node]
_RENAMED = {"add_any": "add"}
_OF_BOOLEANS = {"and": "mul", "or": "max", "xor": "ne"}
_BERNOULLI_TERMS = (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760, 1 / 12)
_SHIFT = 10


def _integer_power(do: Apply, x: Node, power: int) -> Node:
    if power < 0:
        return do("div", 1.0, _integer_power(do, x, -power))
    if power < 2:
        return x if power else do("select", x, 1.0, 1.0)
    half = _integer_power(do, do("mul", x, x), power // 2)
    return do("mul", half, x) if power % 2 else half


def _sign(do: Apply, x: Node) -> Node:
    return do("select", do("gt", x, 0.0), do("select", do("lt", x, 0.0), x, -1.0), 1.0)


def _digamma(do: Apply, x: Node) -> Node:
    """The asymptotic series after a shift by recurrence, with reflection below a half."""
    reflected = do("lt", x, 0.5)
    y = do("select", reflected, x, do("sub", 1.0, x))
    z = do("add", y, float(_SHIFT))
    inverse_square = do("div", 1.0, do("mul", z, z))
    series = do("mul", inverse_square, _BERNOULLI_TERMS[-1])
    for term in _BERNOULLI_TERMS[-2::-1]:
        series = do("mul", inverse_square, do("add", series, term))
    value = do("sub", do("sub", do("log", z), do("div", 0.5, z)), series)
    for step in range(_SHIFT):
        value = do("sub", value, do("div", 1.0, do("add", y, float(step))))
    fraction = do("sub", x, do("floor", do("add", x, 0.5)))
    mirrored = do("sub", value, do("div", math.pi, do("tan", do("mul", math.pi, fraction))))
    return do("select", reflected, value, do("select", do("eq", fraction, 0.0), mirrored, math.nan))


def _select(do: Apply, which: Node, *cases: Node) -> Node:
    if len(cases) == 2:
        return do("select", which, *cases)
    chosen = cases[0]
    for number, case in enumerate(cases[1:], 1):
        chosen = do("select", do("ge", which, float(number)), chosen, case)
    return chosen


def _converted(do: Apply, x: Node, old: np.dtype, new: np.dtype) -> Node:
    if new.kind == "b" and old.kind != "b":
        return do("ne", x, 0.0)
    if new.kind == "i" and old.kind == "f":
        limits = np.iinfo(new)
        within = do("min", do("max", do("trunc", x), float(limits.min)), float(limits.max))
        return do("select", do("eq", x, x), 0.0, within)
    return x


_EXPANSIONS: dict[str, Callable[..., Node]] = {
    "square": lambda do, x: do("mul", x, x),
    "one_minus_square": lambda do, x: do("mul", do("add", 1.0, x), do("sub", 1.0, x)),
    "rsqrt": lambda do, x: do("div", 1.0, do("sqrt", x)),
    "logistic": lambda do, x: do("div", 1.0, do("add", 1.0, do("exp", do("neg", x)))),
    "is_finite": lambda do, x: do("lt", do("abs", x), math.inf),
    "clamp": lambda do, low, x, high: do("min", do("max", x, low), high),
    "sign": _sign,
    "digamma": _digamma,
    "select_n": _select,
}
_OF_INTEGERS: dict[str, Callable[..., Node]] = {
    "div": lambda do, x, y: do("select", do("eq", y, 0.0), do("trunc", do("div", x, y)), -1.0),
    "rem": lambda do, x, y: do("select", do("eq", y, 0.0), do("rem", x, y), x),
}


def elementwise(graph: Graph, equation: Any, inputs: list[Node]) -> Node:
    """Raises Unsupported for any other primitive."""
    name, do = equation.primitive.name, partial(Graph.apply, graph)
    dtype = equation.outvars[0].aval.dtype
    if name == "convert_element_type":
        return _converted(do, inputs[0], equation.invars[0].aval.dtype, dtype)
    if name == "integer_pow":
        return _integer_power(do, inputs[0], int(equation.params["y"]))
    if dtype.kind == "b" and name in _OF_BOOLEANS:
        return do(_OF_BOOLEANS[name], *inputs)
    if dtype.kind == "b" and name == "not":
        return do("eq", inputs[0], 0.0)
    if dtype.kind == "i" and name in _OF_INTEGERS:
        return _OF_INTEGERS[name](do, *inputs)
    if name in _EXPANSIONS:
        return _EXPANSIONS[name](do, *inputs)
    if (name := _RENAMED.get(name, name)) not in OPERATIONS:
        raise Unsupported(f"it has no '{name}' of {dtype}")
    return do(name, *inputs)
