"""Reading a jaxpr into a graph, primitive by primitive."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from instar.native import Unsupported, indexing
from instar.native.elementwise import elementwise
from instar.native.graph import Branch, Graph, Loop, Node, Shape, Window
from instar.native.products import take_out_products

_HELD_EXACTLY = {np.dtype(name) for name in ("float64", "int64", "int32", "bool")}
_CALLS = {"jit", "closed_call", "eval_jaxpr", "remat2", "custom_jvp_call", "custom_vjp_call"}
_IDENTITIES = {"stop_gradient", "copy", "optimization_barrier", "name"}
_FOLDS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "or": "max", "and": "min"}
_LONGEST_SORT = 1000
_SCATTERS = {"scatter": None, "scatter-add": "add", "scatter-mul": "mul", "scatter-sub": "sub"}


def check_type(dtype: Any) -> None:
    if dtype not in _HELD_EXACTLY:
        raise Unsupported(f"it has no numbers of the type {dtype}")


def read(graph: Graph, closed: Any, arguments: Sequence[Node]) -> list[Node]:
    """The results of a jaxpr, with or without its constants."""
    jaxpr, constants = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
    for variable in jaxpr.constvars:
        check_type(variable.aval.dtype)
    nodes = dict(
        zip([*jaxpr.constvars, *jaxpr.invars], [*map(graph.constant, constants), *arguments], strict=True)
    )

    def node_of(atom: Any) -> Node:
        return graph.constant(atom.val) if hasattr(atom, "val") else nodes[atom]

    if jaxpr.effects:
        raise Unsupported("it has no side effects, such as printing")
    for equation in jaxpr.eqns:
        results = _Equation(graph, equation, [node_of(each) for each in equation.invars]).results()
        for variable, node in zip(equation.outvars, results, strict=True):
            check_type(variable.aval.dtype)
            assert node.shape == variable.aval.shape, equation.primitive.name
            nodes[variable] = node
    return [node_of(each) for each in jaxpr.outvars]


def _along(rank: int, axis: int, start: int, *, without_it: bool = False) -> Window:
    """From a position along one axis."""
    axes = tuple(each for each in range(rank) if each != axis or not without_it)
    return Window(axes, tuple(start * (each == axis) for each in range(rank)))


def _scan_counts(settings: dict[str, Any]) -> tuple[int, int]:
    """How many of a scan's inputs are fixed, and how many are carried. Later JAX gives the groups themselves."""
    if "num_consts" in settings:
        return settings["num_consts"], settings["num_carry"]
    fixed, carried, _ = settings["ft_in"].unpack()
    return len(list(fixed)), len(list(carried))


class _Equation:
    """A primitive that is not element-wise is read by the method `on_` and its name."""

    def __init__(self, graph: Graph, equation: Any, inputs: list[Node]) -> None:
        self.graph, self.equation, self.inputs, self.settings = graph, equation, inputs, equation.params
        self.shapes: list[Shape] = [tuple(map(int, each.aval.shape)) for each in equation.outvars]
        self.shape = self.shapes[0] if self.shapes else ()

    def results(self) -> list[Node]:
        name, graph, inputs, settings = self.equation.primitive.name, self.graph, self.inputs, self.settings
        method: Callable[..., Any] | None = getattr(self, f"on_{name}", None)
        if method is not None:
            found = method(*inputs)
            return found if isinstance(found, list) else [found]
        if name in _CALLS:
            return read(graph, settings.get("jaxpr") or settings["call_jaxpr"], inputs)
        if name in _IDENTITIES:
            return inputs
        if name in _SCATTERS:
            return [indexing.scatter(graph, settings, _SCATTERS[name], *inputs)]
        if name.startswith("reduce_") and name[7:] in _FOLDS:
            return [self._folded(name[7:], inputs[0])]
        if name.startswith("cum") and name[3:] in _FOLDS:
            along = _FOLDS[name[3:]], settings["axis"], settings["reverse"]
            return [graph.add("running", inputs, self.shape, along)]
        return [elementwise(graph, self.equation, inputs)]

    def _folded(self, name: str, x: Node) -> Node:
        if name in ("or", "and") and self.equation.outvars[0].aval.dtype.kind != "b":
            raise Unsupported("it has no operations on bits")
        folded = self.graph.fold(_FOLDS[name], x, self.settings["axes"])
        # Of no elements at all, these would otherwise be infinite.
        return self.graph.apply("gt", folded, 0.0) if name in ("or", "and") else folded

    def _first_extreme(self, operation: str, x: Node) -> Node:
        graph, (axis,) = self.graph, self.settings["axes"]
        others = [each for each in range(len(x.shape)) if each != axis]
        extreme = graph.broadcast(graph.fold(operation, x, [axis]), x.shape, others)
        found = graph.apply("max", graph.apply("eq", x, extreme), graph.apply("ne", x, x))
        positions = graph.broadcast(graph.constant(np.arange(x.shape[axis])), x.shape, [axis])
        return graph.fold("min", graph.apply("select", found, np.inf, positions), [axis])

    def on_argmax(self, x: Node) -> Node:
        return self._first_extreme("max", x)

    def on_argmin(self, x: Node) -> Node:
        return self._first_extreme("min", x)

    def on_sort(self, key: Node, *others: Node) -> list[Node]:
        """Each element's rank is the number that come before it, which suits the short lists of a permutation."""
        graph, (*batch, count) = self.graph, key.shape
        if (
            self.settings["num_keys"] != 1
            or self.settings["dimension"] != len(batch)
            or count > _LONGEST_SORT
        ):
            raise Unsupported("it sorts only short rows, by one key")
        if self.equation.invars[0].aval.dtype.kind == "f":
            raise Unsupported("it sorts only whole numbers")
        pairs, last = (*key.shape, count), len(key.shape)

        def across(x: Node) -> Node:
            return graph.broadcast(x, pairs, [*range(len(batch)), last])

        def down(x: Node) -> Node:
            return graph.broadcast(x, pairs)

        place = graph.broadcast(graph.constant(np.arange(count)), key.shape, [len(batch)])
        tied = graph.apply("eq", across(key), down(key))
        smaller, earlier = (graph.apply("lt", across(each), down(each)) for each in (key, place))
        rank = graph.fold("add", graph.apply("select", tied, smaller, earlier), [last])
        here = graph.apply("eq", across(rank), down(place))
        return [
            graph.fold("add", graph.apply("select", here, 0.0, across(x)), [last]) for x in (key, *others)
        ]

    def on_reduce_precision(self, x: Node) -> Node:
        """JAX puts this where it wants a value kept as it is."""
        if (self.settings["exponent_bits"], self.settings["mantissa_bits"]) != (11, 52):
            raise Unsupported("it has no lower precision")
        return x

    def on_iota(self) -> Node:
        axis = self.settings["dimension"]
        return self.graph.broadcast(self.graph.constant(np.arange(self.shape[axis])), self.shape, [axis])

    def on_empty(self) -> Node:
        return self.graph.broadcast(self.graph.constant(0.0), self.shape)

    on_empty2 = on_empty

    def on_broadcast_in_dim(self, x: Node) -> Node:
        return self.graph.broadcast(x, self.shape, self.settings["broadcast_dimensions"])

    def on_reshape(self, x: Node) -> Node:
        order = self.settings["dimensions"]
        return self.graph.reshape(x if order is None else self._transposed(x, order), self.shape)

    def on_squeeze(self, x: Node) -> Node:
        return self.graph.reshape(x, self.shape)

    def _transposed(self, x: Node, order: Sequence[int]) -> Node:
        return self.graph.view(x, tuple(x.shape[axis] for axis in order), Window(tuple(order)))

    def on_transpose(self, x: Node) -> Node:
        return self._transposed(x, self.settings["permutation"])

    def on_slice(self, x: Node) -> Node:
        starts, steps = (tuple(map(int, self.settings[name] or ())) for name in ("start_indices", "strides"))
        return self.graph.view(x, self.shape, Window(tuple(range(len(x.shape))), starts, steps))

    def on_rev(self, x: Node) -> Node:
        axes, turned = tuple(range(len(x.shape))), self.settings["dimensions"]
        starts = tuple(x.shape[axis] - 1 if axis in turned else 0 for axis in axes)
        return self.graph.view(
            x, x.shape, Window(axes, starts, tuple(-1 if axis in turned else 1 for axis in axes))
        )

    def on_split(self, x: Node) -> list[Node]:
        axis = self.settings["axis"]
        starts = accumulate((shape[axis] for shape in self.shapes), initial=0)
        pairs = zip(self.shapes, starts, strict=False)
        return [self.graph.view(x, shape, _along(len(shape), axis, start)) for shape, start in pairs]

    def on_unstack(self, x: Node) -> list[Node]:
        windows = (
            _along(len(x.shape), self.settings["axis"], i, without_it=True) for i in range(len(self.shapes))
        )
        return [self.graph.view(x, self.shape, window) for window in windows]

    def on_concatenate(self, *parts: Node) -> Node:
        axis = self.settings["dimension"]
        starts = accumulate((part.shape[axis] for part in parts[:-1]), initial=0)
        return self.graph.add(
            "assemble", parts, self.shape, tuple(_along(len(self.shape), axis, i) for i in starts)
        )

    def on_stack(self, *parts: Node) -> Node:
        windows = (
            _along(len(self.shape), self.settings["axis"], i, without_it=True) for i in range(len(parts))
        )
        return self.graph.add("assemble", parts, self.shape, tuple(windows))

    def on_pad(self, x: Node, filling: Node) -> Node:
        """Negative padding is cut off afterwards."""
        graph, axes = self.graph, tuple(range(len(x.shape)))
        low, high, gaps = np.array(self.settings["padding_config"], dtype=int).reshape(-1, 3).T
        cut = np.maximum(-low, 0)
        whole = tuple((np.array(self.shape, dtype=int) + cut + np.maximum(-high, 0)).tolist())
        inside = Window(axes, tuple((low + cut).tolist()), tuple((gaps + 1).tolist()))
        padded = graph.add("assemble", [graph.broadcast(filling, whole), x], whole, (Window(axes), inside))
        return graph.view(padded, self.shape, Window(axes, tuple(cut.tolist())))

    def on_dot_general(self, left: Node, right: Node) -> Node:
        """The products on axes (batch, left's own, right's own, summed), added over the last."""
        if self.equation.outvars[0].aval.dtype.kind == "b":
            raise Unsupported("it has no products of boolean matrices")
        (summed, batch), graph = self.settings["dimension_numbers"], self.graph
        own = [
            [axis for axis in range(len(x.shape)) if axis not in (*summed[side], *batch[side])]
            for side, x in enumerate((left, right))
        ]
        shape = (*self.shape, *(left.shape[axis] for axis in summed[0]))
        left = graph.view(left, shape, Window((*batch[0], *own[0], *[None] * len(own[1]), *summed[0])))
        right = graph.view(right, shape, Window((*batch[1], *[None] * len(own[0]), *own[1], *summed[1])))
        return graph.fold("add", graph.apply("mul", left, right), range(len(self.shape), len(shape)))

    def on_gather(self, array: Node, indices: Node) -> Node:
        return indexing.gather(self.graph, self.settings, self.shape, array, indices)

    def on_dynamic_slice(self, *inputs: Node) -> Node:
        return indexing.dynamic_slice(self.graph, self.shape, *inputs)

    def on_dynamic_update_slice(self, *inputs: Node) -> Node:
        return indexing.dynamic_update_slice(self.graph, *inputs)

    def on_lu(self, matrix: Node) -> list[Node]:
        if not 0 < matrix.shape[-1] == matrix.shape[-2]:
            raise Unsupported("it factorises only square matrices")
        return self.graph.outputs(self.graph.add("lu", [matrix], ()), self.shapes)

    def on_triangular_solve(self, matrix: Node, right: Node) -> Node:
        flags = tuple(
            bool(self.settings[name]) for name in ("left_side", "lower", "transpose_a", "unit_diagonal")
        )
        return self.graph.add("triangular_solve", [matrix, right], self.shape, flags)

    def on_custom_linear_solve(self, *inputs: Node) -> list[Node]:
        lengths = self.settings["const_lengths"]
        own = inputs[lengths.matvec + lengths.vecmat :][: lengths.solve]
        return read(self.graph, self.settings["jaxprs"].solve, [*own, *inputs[sum(lengths) :]])

    def on_cond(self, which: Node, *operands: Node) -> list[Node]:
        graph, branches = self.graph, []
        for jaxpr in self.settings["branches"]:
            with graph.inner_scope(is_branch=True) as body:
                branches.append(Branch(body, read(graph, jaxpr, operands)))
        outputs = graph.outputs(graph.place("branches", [which], (), branches, graph.current), self.shapes)
        for number, output in enumerate(outputs):
            output.needs = tuple(branch.outputs[number] for branch in branches)
        return outputs

    def _loop(self, loop: Loop, first: Sequence[Node], following: Sequence[Node]) -> list[Node]:
        for carried, *values in zip(loop.carried, first, following, strict=True):
            carried.needs = tuple(values)
        node = self.graph.place("loop", [], (), loop, self.graph.current)
        node.needs = (loop.carried[-1],) if loop.length is None else ()
        shapes = [each.shape for each in loop.carried]
        shapes += [(loop.length or 0, *each.shape) for each in loop.stacked]
        outputs = self.graph.outputs(node, shapes)
        for output, inside in zip(outputs, (*loop.carried, *loop.stacked), strict=True):
            output.needs = (inside,)
        return outputs

    def on_scan(self, *inputs: Node) -> list[Node]:
        graph, settings = self.graph, self.settings
        fixed, count = _scan_counts(settings)
        first, arrays = inputs[fixed : fixed + count], inputs[fixed + count :]
        with graph.inner_scope() as body:
            carried = [graph.argument(each.shape, body) for each in first]
            sliced = [graph.argument(each.shape[1:], body) for each in arrays]
            results = read(graph, settings["jaxpr"], [*inputs[:fixed], *carried, *sliced])
            following, products = take_out_products(graph, carried, results[:count], results[count:])
        for row, array in zip(sliced, arrays, strict=True):
            row.needs = (array,)
        stacked = [*results[count:], *(each for _, product in products for each in product.factors)]
        loop = Loop(body, carried, sliced, stacked, int(settings["length"]), settings["reverse"])
        outputs = self._loop(loop, first, following)
        outputs, stacks = outputs[: len(results)], iter(outputs[len(results) :])
        for number, product in products:
            total = product.over_all_steps(graph, [next(stacks), next(stacks)], outputs[number].shape)
            outputs[number] = graph.apply("add", outputs[number], total)
        return outputs

    def on_while(self, *inputs: Node) -> list[Node]:
        graph, settings = self.graph, self.settings
        of_test, fixed = settings["cond_nconsts"], settings["cond_nconsts"] + settings["body_nconsts"]

        def with_test(values: Sequence[Node]) -> list[Node]:
            (test,) = read(graph, settings["cond_jaxpr"], [*inputs[:of_test], *values])
            if test.shape:
                raise Unsupported("it has no loops that end at different times in one batch")
            return [*values, test]

        first = with_test(inputs[fixed:])
        with graph.inner_scope() as body:
            carried = [graph.argument(each.shape, body) for each in first]
            following = with_test(
                read(graph, settings["body_jaxpr"], [*inputs[of_test:fixed], *carried[:-1]])
            )
        return self._loop(Loop(body, carried, [], [], None), first, following)[:-1]
