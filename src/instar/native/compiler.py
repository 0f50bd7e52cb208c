"""From a traced function to an image of machine code."""

from itertools import accumulate
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from instar.native import host, linear_algebra
from instar.native.graph import Graph, count_users
from instar.native.kernels import Kernel, function_of, work_of
from instar.native.lowering import Lowering
from instar.native.program import Image, Result
from instar.native.reading import check_type, read
from instar.native.schedule import Phase, Schedule
from instar.native.values import Region

# Bits of the processor's control register. As under XLA, numbers below 10⁻³⁰⁸ count as 0: they are very slow.
_FLUSH_TO_ZERO = 0x8040
_MINOR_SHARE = 0.01
"""Of all the work. Code that is not optimised compiles in a third of the time, and takes three times as long."""


def _entry_point(name: str, phase: Phase) -> str:
    regions = ", ".join(f"ptr %region{region:d}" for region in Region)
    return "\n".join(
        [
            f"define void @{name}({regions}) nounwind {{",
            "%before = alloca i32",
            "%during = alloca i32",
            "call void @llvm.x86.sse.stmxcsr(ptr %before)",
            "%control = load i32, ptr %before",
            f"%flushing = or i32 %control, {_FLUSH_TO_ZERO}",
            "store i32 %flushing, ptr %during",
            "call void @llvm.x86.sse.ldmxcsr(ptr %during)",
            *phase.code.lines,
            "call void @llvm.x86.sse.ldmxcsr(ptr %before)",
            "ret void",
            "}",
        ]
    )


def _object_file(functions: list[str], *, optimised: bool) -> bytes:
    machine, context = host.target_machine(optimised=optimised), llvm.create_context()
    module = llvm.parse_assembly("\n".join(functions), context)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    # Kernels are already in vectors. All that they need is to have their running totals put in registers.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(0)))
    return machine.emit_object(module)


def _minor_kernels(schedule: Schedule, width: int) -> set[Kernel]:
    """The many that together do too little work to repay the time that optimising them would take."""
    work = {kernel: uses * work_of(kernel, width) for kernel, uses in schedule.uses.items()}
    kernels, allowed = sorted(work, key=work.__getitem__), _MINOR_SHARE * sum(work.values())
    so_far = accumulate(work[kernel] for kernel in kernels)
    return {kernel for kernel, total in zip(kernels, so_far, strict=True) if total <= allowed}


def _machine_code(schedule: Schedule) -> tuple[bytes, bytes]:
    """The kernels that are optimised; and the rest, with the entry points."""
    width, minor = host.register_width(), _minor_kernels(schedule, host.register_width())
    major_code, minor_code = list[str](), list[str]()
    major_needs, minor_needs = dict[str, str](), dict[str, str]()
    for kernel, name in schedule.kernels.items():
        if kernel in minor:
            minor_code.append(function_of(kernel, name, width, minor_needs))
        else:
            major_code.append(function_of(kernel, name, width, major_needs))
            minor_code.append(f"declare void @{name}({', '.join(['ptr'] * len(kernel.indices))})")
    minor_code += [*minor_needs.values(), *linear_algebra.functions()]
    minor_code += [f"declare void @llvm.x86.sse.{each}mxcsr(ptr)" for each in ("ld", "st")]
    minor_code += [_entry_point("prepare", schedule.prepare), _entry_point("run", schedule.run)]
    return (
        _object_file([*major_code, *major_needs.values()], optimised=True),
        _object_file(minor_code, optimised=False),
    )


def compile_jaxpr(closed: Any) -> Image:
    """Its first argument changes from call to call, and the rest are data. Raises Unsupported if XLA must do it."""
    host.description()
    graph, schedule = Graph(), Schedule()
    for argument in closed.in_avals:
        check_type(argument.dtype)
    changing, *fixed = (tuple(each.shape) for each in closed.in_avals)
    values = {graph.argument(changing, graph.main): schedule.new(changing, Region.EXCHANGE)}
    values |= {graph.argument(shape, graph.data): schedule.new(shape, Region.KEPT) for shape in fixed}
    arguments, data = list(values), list(values.values())[1:]
    results = read(graph, closed, arguments)
    count_users(results, graph.main)

    lowering = Lowering(schedule, values)
    lowering.lower(graph.data)
    schedule.phase = schedule.run
    lowering.lower(graph.main)
    outputs = [schedule.copy(values[node], node.shape, Region.EXCHANGE).buffer for node in results]
    sizes = schedule.allocate()

    constants = np.zeros(sizes[Region.CONSTANTS])
    for buffer, array in schedule.constants:
        constants[buffer.start :][: buffer.size] = array.ravel()
    found = (
        Result(each.start, tuple(aval.shape), aval.dtype.name)
        for each, aval in zip(outputs, closed.out_avals, strict=True)
    )
    return Image(
        _machine_code(schedule), constants, sizes, tuple(view.buffer.start for view in data), tuple(found)
    )
