"""The rows of a control file that give a parameter, and the ways in which one may change with time."""

from dataclasses import dataclass, field

from instar.gmacs.reading import versions
from instar.gmacs.reading.data import Data
from instar.gmacs.reading.tokens import Tokens
from instar.gmacs.reading.versions import Layout

NO_PRIOR, UNIFORM, NORMAL, LOGNORMAL, BETA, GAMMA = range(-1, 5)


@dataclass
class Parameter:
    """One row. A pin file replaces `initial`."""

    place: str
    initial: float
    lower: float
    upper: float
    prior: int
    prior_1: float
    prior_2: float
    phase: int
    relative: bool = False

    @property
    def flat(self) -> bool:
        return self.prior in (NO_PRIOR, UNIFORM)


@dataclass(frozen=True)
class Term:
    """A polynomial in one environmental series, standardised over `years` if there are any."""

    series: int
    degree: int
    years: range


@dataclass
class Varying:
    """A base value and its changes with time. `years` are those of the deviations and the covariates."""

    base: Parameter
    blocks: tuple[range, ...] = ()
    blocks_multiply: bool = False
    link: int = 0
    terms: tuple[Term, ...] = ()
    deviation_type: int = 0
    years: tuple[range, ...] = ()
    deviation_sd: float = 0.0
    block_values: list[Parameter] = field(default_factory=list)
    coefficients: list[Parameter] = field(default_factory=list)
    deviations: list[float] = field(default_factory=list)

    @property
    def extra_rows(self) -> list[Parameter]:
        return self.block_values + self.coefficients

    @property
    def constant(self) -> bool:
        return not (self.blocks or self.link or self.deviation_type)


@dataclass(frozen=True)
class Changes:
    """The columns that say how a parameter changes with time, read before its rows in some sections."""

    blocks: tuple[range, ...]
    blocks_multiply: bool
    link: int
    terms: tuple[Term, ...]
    deviation_type: int
    years: tuple[range, ...]
    deviation_sd: float

    def of(self, base: Parameter) -> Varying:
        count = sum(map(len, self.years)) if self.deviation_type else 0
        return Varying(base, **vars(self), deviations=[0.0] * count)


class ParameterReader:
    """Reads the block groups and treatments that open a control file, and then rows that refer to them."""

    def __init__(self, tokens: Tokens, data: Data, layout: Layout, last_projected: int) -> None:
        self.tokens, self.layout = tokens, layout
        self._last_year = data.size.last_year
        self.table_years = data.size.years_and_next
        """The years whose blocks each need a given table."""
        if layout.has(versions.BLOCKS_INTO_PROJECTION):
            self._last_year = min(max(last_projected, self._last_year), 9998)
            self.table_years = range(data.size.first_year, self._last_year + 1)
        counts = [tokens.count("blocks in a group") for _ in range(tokens.count("number of block groups"))]
        self._groups = [tuple(self._block() for _ in range(count)) for count in counts]
        series = len(data.environment)
        if layout.has(versions.TREATMENTS):
            counts = [tokens.count("terms in a treatment", 1) for _ in range(tokens.count("treatments"))]
            self._treatments = [tuple(self._term(series) for _ in range(count)) for count in counts]
        else:
            self._treatments = [(Term(each + 1, 1, range(0)),) for each in range(series)]

    def _block(self) -> range:
        first = self.tokens.integer("first year of a block", 1, 9998)
        last = self.tokens.integer("last year of a block", 0, 9998) or self._last_year
        return range(first, last + 1)

    def _term(self, series: int) -> Term:
        which = self.tokens.integer("treatment, environmental series", 1, series)
        degree = self.tokens.integer("treatment, degree", 1, 9)
        first = self.tokens.integer("treatment, first year", 0, 9998)
        last = self.tokens.integer("treatment, last year", first, 9998)
        # Equal years ask for the series as it stands.
        return Term(which, degree, range(first, last + 1) if last > first else range(0))

    def block_group(self, name: str) -> tuple[range, ...]:
        group = self.tokens.integer(f"{name}, block group", 0, len(self._groups))
        return self._groups[group - 1] if group else ()

    def row(self, name: str, phase_first: bool = False) -> Parameter:
        """Seven columns. Before 2.20.32 the core parameters had their phase ahead of their prior."""
        tokens = self.tokens
        initial = tokens.number(f"{name}, initial value")
        place = tokens.place
        lower, upper = tokens.number(f"{name}, lower bound"), tokens.number(f"{name}, upper bound")
        phase = tokens.integer(f"{name}, phase") if phase_first else 0
        prior = tokens.integer(f"{name}, prior type", NO_PRIOR, GAMMA)
        prior_1, prior_2 = tokens.number(f"{name}, prior"), tokens.number(f"{name}, prior")
        phase = phase if phase_first else tokens.integer(f"{name}, phase")
        return Parameter(place, initial, lower, upper, prior, prior_1, prior_2, phase)

    def changes(self, name: str, has_block_function: bool = True) -> Changes:
        tokens = self.tokens
        blocks = self.block_group(name)
        multiply = has_block_function and tokens.flag(f"{name}, block function")
        link = tokens.integer(f"{name}, environmental link", 0, 3)
        terms: tuple[Term, ...] = ()
        if link:
            terms = self._treatments[tokens.integer(f"{name}, treatment", 1, len(self._treatments)) - 1]
        else:
            tokens.integer(f"{name}, treatment")
        deviation_type = tokens.code(f"{name}, deviation type", (0, 1, 2, 3, 11, 12, 13))
        years: tuple[range, ...] = ()
        if link or deviation_type:
            years = self._groups[tokens.integer(f"{name}, years of change", 1, len(self._groups)) - 1]
        else:
            tokens.integer(f"{name}, years of change")
        sd = (tokens.positive if deviation_type else tokens.number)(f"{name}, SD of deviations")
        return Changes(blocks, multiply, link, terms, deviation_type, years, sd)

    def extra_rows(self, name: str, parameter: Varying, flagged: bool = False) -> Varying:
        """A row for each block and each coefficient. `flagged` rows have an eighth column, `relative`."""
        for rows, count, kind in (
            (parameter.block_values, len(parameter.blocks), "block value"),
            (parameter.coefficients, sum(term.degree for term in parameter.terms), "coefficient"),
        ):
            for _ in range(count):
                rows.append(self.row(f"{name}, {kind}"))
                rows[-1].relative = flagged and self.tokens.flag(f"{name}, relative flag")
        return parameter

    def rows(self, name: str, count: int) -> list[Varying]:
        """A set of 14-column rows, followed by their extra rows."""
        names = [f"{name} {each + 1} of {count}" for each in range(count)]
        parameters = []
        for each in names:
            base = self.row(each)
            parameters.append(self.changes(each).of(base))
        return [self.extra_rows(*pair, flagged=True) for pair in zip(names, parameters, strict=True)]
