"""The control file's sections on growth, moulting, maturation and natural mortality."""

from dataclasses import dataclass, field

import numpy as np

from instar.gmacs.reading.data import Data
from instar.gmacs.reading.parameters import Parameter, ParameterReader, Varying

GIVEN, CONSTANT, LOGISTIC, PER_CLASS = range(4)
# The types of growth matrix that follow a mean increment, by what is spread about it and how.
GAMMA_INCREMENT, GAMMA_SIZE, NORMAL_SIZE = (3, 9, 10), (4, 11, 12), (8,)
BY_INCREMENT = GAMMA_INCREMENT + GAMMA_SIZE + NORMAL_SIZE


@dataclass
class Process:
    """Growth, moulting or maturation of one sex: a form with its parameters, or a table for each period."""

    place: str
    form: int
    blocks: tuple[range, ...]
    parameters: list[Varying] = field(default_factory=list)
    tables: list[tuple[list[int], np.ndarray]] = field(default_factory=list)  # years, and their table


@dataclass(frozen=True)
class Growth:
    increment_type: int
    matrix: Process  # a given matrix has a row for each starting class, unlike the file
    moult: Process
    maturation: Process | None

    @property
    def processes(self) -> list[Process]:
        return [self.matrix, self.moult] + ([self.maturation] if self.maturation else [])


@dataclass(frozen=True)
class Mortality:
    """Natural mortality of one sex and maturity state. Other groups are named by number; 0 is none."""

    place: str
    relative_to: int
    copy_of: int
    follows: int
    value: Varying | None
    size_breaks: list[tuple[int, Parameter]]
    knots: list[Parameter]
    knot_values: list[Parameter]


def read_growth(reader: ParameterReader, data: Data) -> list[Growth]:
    tokens, size = reader.tokens, data.size
    sexes = ("males", "females")[: size.sexes]
    matrices, increment_types = [], []
    for sex in sexes:
        form = tokens.integer(f"type of growth matrix of {sex}", 1, 12)
        increment_types.append(
            tokens.integer(f"increment type of {sex}", 1 if form in BY_INCREMENT else -1, 5)
        )
        matrices.append(Process(tokens.place, form, reader.block_group(f"growth of {sex}")))

    def probabilities(kind: str) -> list[Process]:
        processes = []
        for sex in sexes:
            form = tokens.integer(f"type of {kind} of {sex}", GIVEN, PER_CLASS)
            processes.append(Process(tokens.place, form, reader.block_group(f"{kind} of {sex}")))
        return processes

    moults = probabilities("moulting")
    maturations = probabilities("maturation") if size.maturities == 2 else []
    by_increment = {1: 3, 2: size.classes + 1, 3: size.classes + 1, 4: 3, 5: 5}
    for sex, matrix, increment in zip(sexes, matrices, increment_types, strict=True):
        count = {5: 3, 6: 3, 7: 4}.get(matrix.form) or by_increment.get(increment, 0)
        matrix.parameters = reader.rows(f"growth of {sex}, parameter", count)
    for kind, processes in (("moulting", moults), ("maturation", maturations)):
        for sex, process in zip(sexes, processes, strict=False):
            count = {LOGISTIC: 2, PER_CLASS: size.classes}.get(process.form, 0)
            process.parameters = reader.rows(f"{kind} of {sex}, parameter", count)

    for sex, matrix, classes in zip(sexes, matrices, data.classes_by_sex, strict=True):
        for years in _periods(matrix.blocks, reader.table_years) if matrix.form in (1, 2) else []:
            table = tokens.array(f"growth matrix of {sex}", classes, classes, least=0, most=1)
            matrix.tables.append((years, table.T))
    for kind, processes in (("moulting", moults), ("maturation", maturations)):
        for sex, process, classes in zip(sexes, processes, data.classes_by_sex, strict=False):
            for years in _periods(process.blocks, reader.table_years) if process.form == GIVEN else []:
                table = tokens.array(f"probability of {kind} of {sex}", classes, least=0, most=1)
                process.tables.append((years, table))
    return [
        Growth(increment_types[sex], matrices[sex], moults[sex], maturations[sex] if maturations else None)
        for sex in range(size.sexes)
    ]


def block_of(year: int, blocks: tuple[range, ...]) -> int | None:
    """Which block holds a year. Where blocks overlap, the later one wins."""
    return max((number for number, block in enumerate(blocks) if year in block), default=None)


def _periods(blocks: tuple[range, ...], years: range) -> list[list[int]]:
    """The years of each block, and those outside every block, in order of first appearance."""
    periods: dict[int | None, list[int]] = {}
    for year in years:
        periods.setdefault(block_of(year, blocks), []).append(year)
    return list(periods.values())


def read_mortality(reader: ParameterReader, data: Data) -> list[Mortality]:
    tokens, size = reader.tokens, data.size
    groups = size.sexes * size.maturities
    options = []
    for name in (f"natural mortality of group {each + 1}" for each in range(groups)):
        relative_to = tokens.integer(f"{name}, group it is relative to", 0, groups)
        place = tokens.place
        spline = tokens.flag(f"{name}, type")
        knots = tokens.count(f"{name}, number of knots", 2 if spline else 0) * spline
        breaks = tokens.integer(f"{name}, number of size breaks", 0, size.classes)
        copy_of = tokens.integer(f"{name}, group to copy", 0, groups)
        changes = reader.changes(name)
        follows = tokens.integer(f"{name}, group to follow", 0, groups)
        options.append((name, place, relative_to, knots, breaks, copy_of, changes, follows))
    starts = [
        [tokens.integer(f"{name}, class of a size break", 1, size.classes) for _ in range(breaks)]
        for name, _, _, _, breaks, *_ in options
    ]
    mortality = []
    for classes, (name, place, relative_to, knots, _, copy_of, changes, follows) in zip(
        starts, options, strict=True
    ):
        if copy_of:
            mortality.append(Mortality(place, 0, copy_of, 0, None, [], [], []))
            continue
        value = changes.of(reader.row(name))
        by_size = [(start, reader.row(f"{name}, size break")) for start in classes]
        years = [reader.row(f"{name}, knot") for _ in range(knots)]
        values = [reader.row(f"{name}, value at a knot") for _ in range(knots)]
        reader.extra_rows(name, value)
        mortality.append(Mortality(place, relative_to, 0, follows, value, by_size, years, values))
    return mortality
