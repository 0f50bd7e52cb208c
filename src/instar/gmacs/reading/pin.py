"""Parameter files (`gmacs.pin`, `gmacs.par`), which give every parameter a value on GMACS's own scale."""

import math
from collections.abc import Iterable

from instar.gmacs.reading.control import Control
from instar.gmacs.reading.data import Data
from instar.gmacs.reading.parameters import Parameter, Varying
from instar.gmacs.reading.tokens import Tokens
from instar.inputs.problems import refuse

_LARGEST_LOG = 700


def fished(data: Data, fleet: int, females_only: bool = False) -> list[tuple[int, int]]:
    """The years and seasons in which a fleet has an F, or a female deviation: those of its catch rows."""
    rows = (row for series in data.catches for row in series if row.fleet == fleet)
    return sorted(
        {
            (row.year, row.season)
            for row in rows
            if row.year in data.size.years and (row.sex == 2 or not females_only)
        }
    )


def apply_pin(tokens: Tokens, data: Data, control: Control) -> None:
    """Replace the control file's values with the file's, those of fixed parameters too, as ADMB does."""
    varying: list[Varying] = []

    def take(name: str, parameters: Iterable[Parameter], logged: bool = False) -> None:
        for parameter in parameters:
            value = tokens.number(name, most=_LARGEST_LOG if logged else math.inf)
            parameter.initial = math.exp(value) if logged else value

    def take_set(name: str, rows: list[Varying], logged: bool = False) -> None:
        varying.extend(rows)
        take(name, (row.base for row in rows), logged)
        for row in rows:
            take(name, row.block_values, logged)
            take(name, row.coefficients)

    def values(name: str, count: int) -> list[float]:
        """An empty vector is written as one dummy value."""
        return tokens.array(name, max(count, 1), least=-_LARGEST_LOG, most=_LARGEST_LOG).tolist()[:count]

    take_set("core parameters", control.core.rows)
    for processes in zip(*(growth.processes for growth in control.growth), strict=True):
        for process in processes:
            take_set("growth parameters", process.parameters)
    for group in control.mortality:
        if group.value:
            varying.append(group.value)
            by_size = [parameter for _, parameter in group.size_breaks]
            rows = [group.value.base, *by_size, *group.knots, *group.knot_values, *group.value.extra_rows]
            take("natural mortality", rows)
    for curves in control.selectivity + control.retention:
        for curve in curves:
            take_set("selectivity and retention", curve.parameters, logged=True)

    fleets = list(enumerate(control.fishing, start=1))
    for _, fishing in fleets:
        (fishing.log_mean,) = values("log mean F", 1)
    for fleet, fishing in fleets:
        fishing.deviations = values("F deviations", len(fished(data, fleet)))
    for _, fishing in fleets:
        (fishing.log_ratio,) = values("log female F ratio", 1)
    for fleet, fishing in fleets:
        fishing.female_deviations = values("female F deviations", len(fished(data, fleet, females_only=True)))
    years = len(control.general.deviation_years)
    control.recruitment_deviations = values("recruitment deviations", years)
    control.sex_ratio_logits = values("sex ratios", years)
    take("sample-size multipliers", control.sample_multipliers, logged=True)
    for shared in [index.catchability for index in control.indices]:
        take_set("catchabilities", [shared.value] if shared.value else [])
    for shared in [index.extra_cv for index in control.indices]:
        take_set("extra CVs", [shared.value] if shared.value else [], logged=True)
    deviations = iter(values("parameter deviations", sum(len(each.deviations) for each in varying)))
    for each in varying:
        each.deviations = [next(deviations) for _ in each.deviations]
    if tokens.remaining:
        raise refuse(tokens.name, f"has {tokens.remaining} more values than the control file has parameters.")
