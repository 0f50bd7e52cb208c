"""Warnings on biology that no stock has, as when a size is in other units than the classes."""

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
    for part in assembly.growth:
        if part.stated is None:
            continue
        increment, spread = evaluate((part.stated.increment, part.stated.spread), run.values)
        if increment.max() < 0:
            warn(root / "growth", f"the mean increment is negative in every class. {units}")
        for name, largest in _LARGEST_SPREAD.items():
            if (least := np.min(spread.inputs.get(name, 0.0))) >= largest:
                warn(root / "growth", f"a {name} of {least:g} means {least:,.0%}. Is it in percent?")
