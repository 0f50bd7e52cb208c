"""Refusing a model that needs more memory than there is, before the system has to kill it."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from instar.inputs.problems import refuse
from instar.model.grid import Grid

# A run keeps the numbers at each point of a season. This is the measured peak for seasons of four steps.
_BYTES_A_CELL = 56
# Below this the question is not worth the import that answers it.
_SURELY_THERE = 2e8
_OVERRIDE = "INSTAR_MEMORY_GB"
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def check_run_memory(grid: Grid, linked: int = 1) -> None:
    """Refuse a grid on which the model could not be run even once.

    Args:
        linked: The most areas and categories that exchange animals, where that is known.
    """
    years, seasons, areas, categories, classes = grid.shape
    # An equilibrium sends one animal of each linked class through a year, which costs as much as that many years.
    cells = (years + linked * classes) * seasons * areas * categories * classes
    shape = f"{years} years × {seasons} seasons × {areas} areas × {categories} categories × {classes} classes"
    check_memory(_BYTES_A_CELL * cells, "population", f"a run of {shape}")


def check_memory(needed: float, place: str, doing: str) -> None:
    if needed > _SURELY_THERE and needed > (free := available_memory()):
        raise refuse(
            place,
            f"{doing} needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
            f"Use fewer classes, seasons or areas. If more is free, say so in the variable {_OVERRIDE}.",
        )


def available_memory() -> float:
    """Bytes that this process may still take, within the limits of its container, batch job or shell."""
    with suppress(KeyError, ValueError):
        return float(os.environ[_OVERRIDE]) * 1e9
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available + psutil.swap_memory().free]
    room += [limit - used.rss for limit in _group_limits()]
    if hasattr(process, "rlimit"):
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.rss)):
            limit = process.rlimit(kind)[0]
            room.append(limit - taken if limit >= 0 else math.inf)
    return max(min(room), 0)


def _group_limits() -> Iterator[int]:
    """On Linux, the memory limits of this process's control group and of those above it."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                file = "memory.limit_in_bytes" if controllers else "memory.max"
                with suppress(OSError, ValueError):
                    yield int((_CONTROL_GROUPS / controllers / folder / file).read_text())
