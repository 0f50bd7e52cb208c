"""Warnings on biology that no stock has, as when a size is in other units than the classes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from instar.inputs.problems import Problems
from instar.inputs.warning_names import WarningName
from instar.model.assembly import Assembly
from instar.model.engine import Run
from instar.model.quantities.nodes import evaluate
from instar.model.settings import Key

# Per year. The shortest-lived prawns have about 5.
_HIGHEST_MORTALITY = 9.0
_HARDLY_MATURE = 0.01
_LARGEST_SPREAD = {"cv": 5.0, "size_cv": 1.0}


def _stated_sizes(raw: Any, key: Key) -> Iterator[tuple[Key, float]]:
    """The midpoints of curves and the size limits in a section, where they are plain numbers."""
    for name, each in raw.items() if isinstance(raw, Mapping) and "of" not in raw else ():
        if isinstance(each, int | float) and {"size_50", "minimum_size"} & {name, *key.path}:
            yield key / name, each
        yield from _stated_sizes(each, key / name) if name not in ("prior", "deviations") else ()


def check_biology(assembly: Assembly, run: Run, root: Key, problems: Problems) -> None:
    grid, rates = assembly.grid, run.history.rates
    lowest_size, highest_size = grid.size_span
    units = f"Are its sizes in the units of the classes, which run from {lowest_size:g} to {highest_size:g}?"

    def warn(key: Key, message: str) -> None:
        problems.warn(WarningName.IMPOSSIBLE_BIOLOGY, str(key), message)

    mortality, exists = np.broadcast_arrays(rates.natural_mortality, grid.exists)
    if (lowest := mortality[exists].min()) > _HIGHEST_MORTALITY:
        found = f"a rate of {lowest:g} a year leaves almost no animal alive"
        warn(root / "population" / "natural_mortality", f"{found}. Is it in percent?")
    if (rates.maturity * grid.exists).max() < _HARDLY_MATURE:
        warn(root / "population" / "maturity", f"under {_HARDLY_MATURE:.0%} of any class is mature. {units}")
    for section in () if grid.by_age else ("population", "maturation", "fleets"):
        for key, size in _stated_sizes(getattr(assembly.settings, section), root / section):
            if (
                key.path[-1] in ("size_50", "minimum_size", "start", "male", "female")
                and 2 * size < lowest_size < 10 * size < highest_size
            ):
                warn(key, f"{size:g} is far below every class, so it acts on them all alike. {units}")
    for part in assembly.growth:
        if part.stated is None:
            continue
        increment, spread = evaluate((part.stated.increment, part.stated.spread), run.values)
        if increment.max() < 0:
            warn(root / "growth", f"the mean increment is negative in every class. {units}")
        for name, largest in _LARGEST_SPREAD.items():
            if (least := np.min(spread.inputs.get(name, 0.0))) >= largest:
                warn(root / "growth", f"a {name} of {least:g} means {least:,.0%}. Is it in percent?")
