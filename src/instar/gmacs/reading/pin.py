"""Parameter files (`gmacs.pin`, `gmacs.par`), which give every parameter a value on GMACS's own scale."""

import math
from collections.abc import Iterable
from pathlib import Path

from instar.gmacs.reading.control import Control
from instar.gmacs.reading.curves import SCALED_PLATEAU, Curve
from instar.gmacs.reading.data import Data
from instar.gmacs.reading.output import Output, read_output
from instar.gmacs.reading.parameters import Parameter, Varying
from instar.gmacs.reading.tokens import Tokens
from instar.inputs.problems import refuse

_LARGEST_LOG = 700
_LARGEST_LOG_SIZE = 10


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


def with_deviation(data: Data, fleet: int, females_only: bool = False) -> list[tuple[int, int]]:
    """Of those times, the ones for which GMACS has a parameter. Where effort sets F, it needs a catch."""
    times = fished(data, fleet, females_only)
    if not data.effort_sets_f:
        return times
    first_catches: dict[tuple[int, int], float] = {}
    for row in (row for series in data.catches for row in series):
        if row.fleet == fleet and (row.sex == 2 or not females_only):
            first_catches.setdefault((row.year, row.season), row.value)
    return [time for time in times if first_catches[time] > 0]


def _unlog_plateau(curve: Curve) -> None:
    """GMACS once kept the last two rows of this curve on the natural scale. Their values show which it was."""
    share, largest = curve.parameters[3:5]
    for row in (share.base, *share.block_values):
        row.initial = math.log(row.initial) if row.initial > 1 else row.initial
    for row in (largest.base, *largest.block_values):
        row.initial = math.log(row.initial) if row.initial > math.exp(_LARGEST_LOG_SIZE) else row.initial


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
            if curve.form == SCALED_PLATEAU and curve.parameters:
                _unlog_plateau(curve)

    fleets = list(enumerate(control.fishing, start=1))
    for _, fishing in fleets:
        (fishing.log_mean,) = values("log mean F", 1)
    for fleet, fishing in fleets:
        fishing.deviations = values("F deviations", len(with_deviation(data, fleet)))
    for _, fishing in fleets:
        (fishing.log_ratio,) = values("log female F ratio", 1)
    for fleet, fishing in fleets:
        times = with_deviation(data, fleet, females_only=True)
        fishing.female_deviations = values("female F deviations", len(times))
    years = len(control.general.deviation_years)
    control.recruitment_deviations = values("recruitment deviations", years)
    control.sex_ratio_logits = values("sex ratios", years)
    joined = max((each.joined for each in control.compositions), default=0)
    take("sample-size multipliers", control.sample_multipliers[:joined], logged=True)
    for shared in [index.catchability for index in control.indices]:
        take_set("catchabilities", [shared.value] if shared.value else [])
    for shared in [index.extra_cv for index in control.indices]:
        take_set("extra CVs", [shared.value] if shared.value else [], logged=True)
    deviations = iter(values("parameter deviations", sum(len(each.deviations) for each in varying)))
    for each in varying:
        each.deviations = [next(deviations) for _ in each.deviations]
    if tokens.remaining:
        raise refuse(tokens.name, f"has {tokens.remaining} more values than the control file has parameters.")


def parameter_values(path: Path, data: Data) -> Tokens:
    """Those of a parameter file, or of the table of parameters in a file such as `Gmacsall.out`."""
    if path.suffix.lower() != ".out":
        return Tokens(path)
    output = read_output(path)
    if not output.estimates:
        raise refuse(path.name, "its table of parameters was not found.")
    return Tokens(path, [repr(value) for value in _as_parameter_file(output, data)])


def _as_parameter_file(output: Output, data: Data) -> list[float]:
    """The output lists parameters in the same order, but without a value for each fleet that has no F."""
    names = [name.lower() for name, _ in output.estimates]
    values: list[float] = []
    for position, (name, (_, value)) in enumerate(zip(names, output.estimates, strict=True)):
        if not name.startswith(("log_fdev", "log_fdov")):
            values.append(value)
        following = names[position + 1] if position + 1 < len(names) else ""
        for level, deviation, females in (("log_fbar", "log_fdev", False), ("log_foff", "log_fdov", True)):
            if name.startswith(level) and not following.startswith(level):
                values += _deviations(output, data, deviation, females)
    return values


def _deviations(output: Output, data: Data, prefix: str, females: bool) -> list[float]:
    listed = [value for name, value in output.estimates if name.lower().startswith(prefix) and "year" in name]
    values: list[float] = []
    for fleet in range(1, len(data.size.fleets) + 1):
        count = len(with_deviation(data, fleet, females_only=females))
        values += listed[:count] or [0.0]
        listed = listed[count:]
    return values + listed
