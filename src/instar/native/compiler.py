"""From a traced function to an image of machine code."""

from typing import Any

import llvmlite.binding as llvm
import numpy as np

from instar.native import host, linear_algebra
from instar.native.graph import Graph, count_users
from instar.native.kernels import function_of
from instar.native.lowering import Lowering
from instar.native.program import Image, Result
from instar.native.reading import check_type, read
from instar.native.schedule import Phase, Schedule
from instar.native.values import Region

# Bits of the processor's control register. As under XLA, numbers below 10⁻³⁰⁸ count as 0: they are very slow.
_FLUSH_TO_ZERO = 0x8040


def _entry_point(name: str, phase: Phase) -> str:
    regions = ", ".join(f"ptr %region{region:d}" for region in Region)
    # It only calls kernels, so optimising it would be a waste of time.
    return "\n".join(
        [
            f"define void @{name}({regions}) nounwind noinline optnone {{",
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


def _machine_code(schedule: Schedule) -> bytes:
    needed, width = dict[str, str](), host.register_width()
    functions = [function_of(kernel, name, width, needed) for kernel, name in schedule.kernels.items()]
    functions += [*needed.values(), *linear_algebra.functions()]
    functions += [f"declare void @llvm.x86.sse.{each}mxcsr(ptr)" for each in ("ld", "st")]
    functions += [_entry_point("prepare", schedule.prepare), _entry_point("run", schedule.run)]
    machine, context = host.target_machine(), llvm.create_context()
    module = llvm.parse_assembly("\n".join(functions), context)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    # Kernels are already in vectors. All that they need is to have their running totals put in registers.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(0)))
    return machine.emit_object(module)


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
