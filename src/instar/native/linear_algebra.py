"""Factorisations and solutions, by the LAPACK and BLAS that SciPy ships and that XLA uses too."""

import math
from dataclasses import replace

from instar.native.code import Code
from instar.native.graph import Shape, Window
from instar.native.schedule import Schedule
from instar.native.values import Value, View, dense_strides, through


def _by_reference(code: Code, kind: str, value: str) -> str:
    slot = code.let(f"alloca {kind}")
    code.do(f"store {kind} {value}, ptr {slot}")
    return f"ptr {slot}"


def _lu() -> str:
    """Pivots count from 0, as JAX's do, and `order` is the permutation that they make."""
    code = Code()
    size = _by_reference(code, "i32", code.let("trunc i64 %size to i32"))
    code.do(
        f"call void @instar_dgetrf({size}, {size}, ptr %matrix, {size}, ptr %work, {_by_reference(code, 'i32', '0')})"
    )
    with code.loop("%size") as row:
        code.store(code.let(f"sitofp i64 {row} to double"), code.moved("%order", row))
    with code.loop("%size") as row:
        pivot = code.let(f"load i32, ptr {code.let(f'getelementptr i32, ptr %work, i64 {row}')}")
        pivot = code.let(f"sub i64 {code.let(f'sext i32 {pivot} to i64')}, 1")
        # Some builds of LAPACK return a pivot outside the matrix when it holds NaN.
        pivot = code.let(f"select i1 {code.let(f'icmp ult i64 {pivot}, %size')}, i64 {pivot}, i64 {row}")
        code.store(code.let(f"sitofp i64 {pivot} to double"), code.moved("%pivots", row))
        places = code.moved("%order", row), code.moved("%order", pivot)
        for value, place in zip([code.load(each) for each in places], reversed(places), strict=True):
            code.store(value, place)
    code.do("ret void")
    return code.function("internal void @lu(ptr %matrix, ptr %pivots, ptr %order, ptr %work, i64 %size)")


def _triangular_solve() -> str:
    code, letters, counts = Code(), ("side", "triangle", "turned", "diagonal"), ("rows", "columns", "size")
    flags = ", ".join(_by_reference(code, "i8", f"%{name}") for name in letters)
    rows, columns, size = (_by_reference(code, "i32", f"%{name}") for name in counts)
    one = _by_reference(code, "double", "1.0")
    code.do(
        f"call void @instar_dtrsm({flags}, {rows}, {columns}, {one}, ptr %matrix, {size}, ptr %right, {rows})"
    )
    code.do("ret void")
    arguments = ", ".join([*(f"i8 %{name}" for name in letters), *(f"i32 %{name}" for name in counts)])
    return code.function(f"internal void @triangular_solve(ptr %matrix, ptr %right, {arguments})")


def functions() -> list[str]:
    declared = (
        f"declare void @instar_{name}({', '.join(['ptr'] * count)})"
        for name, count in (("dgetrf", 6), ("dtrsm", 11))
    )
    return [*declared, _lu(), _triangular_solve()]


def _by_columns(schedule: Schedule, value: Value, shape: Shape, *, fresh: bool) -> View:
    """Matrices one after another, each column by column."""
    *batch, rows, columns = shape
    turned = Window((*range(len(batch)), len(batch) + 1, len(batch)))
    view = through(schedule.new((*batch, columns, rows)), shape, turned)
    if not fresh and isinstance(value, View) and value.index is None and value.strides == view.strides:
        return value
    schedule.write(view, value, shape)
    return view


def _item(view: View, counter: str, size: int) -> View:
    return View(view.buffer, view.offset, (), (*view.counters, (counter, size)))


def lu(schedule: Schedule, matrix: Value, shape: Shape) -> list[View]:
    factors, size = _by_columns(schedule, matrix, shape, fresh=True), shape[-1]
    pivots, order, work = schedule.new(shape[:-1]), schedule.new(shape[:-1]), schedule.new((size,))
    for each in (pivots, order):
        schedule.touch(each.buffer)
    if count := math.prod(shape[:-2]):
        with schedule.loop(count) as item:
            arrays = _item(factors, item, size**2), _item(pivots, item, size), _item(order, item, size), work
            schedule.call("lu", arrays, f"i64 {size}")
    return [factors, pivots, order]


def triangular_solve(
    schedule: Schedule, matrix: Value, right: Value, shapes: tuple[Shape, Shape], flags: tuple[bool, ...]
) -> View:
    """`flags` are whether the matrix is on the left, is lower, is to be transposed, and has a unit diagonal."""
    solution = _by_columns(schedule, right, shapes[1], fresh=True)
    if isinstance(matrix, View) and matrix.index is None and matrix.strides == dense_strides(shapes[0]):
        # Row by row it is its own transpose column by column, which saves a copy.
        *batch, by_row, by_column = matrix.strides
        matrix = replace(matrix, strides=(*batch, by_column, by_row))
        flags = flags[0], not flags[1], not flags[2], flags[3]
    if math.prod(shapes[1]):
        matrix, size, (rows, columns) = (
            _by_columns(schedule, matrix, shapes[0], fresh=False),
            shapes[0][-1],
            shapes[1][-2:],
        )
        letters = [
            f"i8 {ord(pair[flag])}" for pair, flag in zip(("RL", "UL", "NT", "NU"), flags, strict=True)
        ]
        with schedule.loop(math.prod(shapes[1][:-2])) as item:
            arrays = _item(matrix, item, size**2), _item(solution, item, rows * columns)
            schedule.call(
                "triangular_solve", arrays, *letters, f"i32 {rows}", f"i32 {columns}", f"i32 {size}"
            )
    return solution
