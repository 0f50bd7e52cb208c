"""The data file: dimensions, catches, indices, size compositions, growth data and environmental series."""

from dataclasses import dataclass, replace

import numpy as np

from instar.gmacs.reading import versions
from instar.gmacs.reading.dimensions import Dimensions, Frame, read_frame_of_data_file
from instar.gmacs.reading.starter import Starter
from instar.gmacs.reading.tokens import Tokens
from instar.gmacs.reading.versions import Layout
from instar.inputs import limits
from instar.inputs.problems import refuse

TOTAL, RETAINED, DISCARDED = 0, 1, 2
BIOMASS, NUMBERS = 1, 2
SMALLEST_CV, _LARGEST_CV = 1e-9, 1e6

_UNITS = {"biomass": BIOMASS, "abundance": NUMBERS}
_CATCH_TYPES = {"total": TOTAL, "retained": RETAINED, "discard": DISCARDED, "discarded": DISCARDED}
_SEXES = {"undetermined": 0, "male": 1, "males": 1, "female": 2, "females": 2}
_MATURITIES = {"undetermined": 0, "mature": 1, "immature": 2}
_SHELLS = {"undetermined": 0, "new_shell": 1, "old_shell": 2}
_LAYOUTS = versions.layouts(
    "2.20.00-2.20.11",
    "2.20.11+-2.20.26",
    "2.20.27-2.20.28",
    "2.20.29-2.20.35",
    "2.20.35a",
    "2.20.35b-3.00.00",
    "3.00.01",
)


@dataclass(frozen=True)
class Sampled:
    """When and by whom a row was observed, and which animals it holds. Codes count from 1; 0 means all."""

    place: str
    year: int
    season: int
    fleet: int
    sex: int
    maturity: int
    shell: int


@dataclass(frozen=True)
class CatchRow(Sampled):
    value: float
    cv: float
    catch_type: int
    units: int
    effort: float
    discard_mortality: float
    averaged: bool  # whether the row counts towards the mean F per unit of effort


@dataclass(frozen=True)
class IndexRow(Sampled):
    value: float
    cv: float
    units: int
    timing: float
    series: int
    extra_cv_series: int


@dataclass(frozen=True)
class CompositionRow(Sampled):
    catch_type: int
    sample_size: float
    values: np.ndarray
    dropped: bool  # GMACS discards bins past the last class of a sex; here they were not all 0


@dataclass(frozen=True)
class IncrementRow:
    place: str
    size: float
    sex: int
    increment: float
    log_sd: float


@dataclass(frozen=True)
class TagRow:
    """Sizes are class numbers when the growth data are of type 3."""

    place: str
    release: float
    sex: int
    recapture: float
    years_at_liberty: int
    growth_period: int
    fleet: int
    year: int
    count: float


@dataclass(frozen=True)
class MaturityRow:
    """The mature share of the new-shelled males that a survey examined in one bin. Bins count from 1."""

    place: str
    year: int
    season: int
    fleet: int
    size_bin: int
    sample_size: float
    mature: float


@dataclass(frozen=True)
class MaturityData:
    weight: float
    edges: np.ndarray
    rows: list[MaturityRow]


@dataclass(frozen=True)
class Data(Frame):
    season_shares: np.ndarray  # year, season
    effort_sets_f: bool  # where a catch is unknown, in place of being fitted
    catches: list[list[CatchRow]]
    retained_indices: tuple[bool, ...]
    indices: list[IndexRow]
    compositions: list[list[CompositionRow]]
    growth_type: int
    increments: list[IncrementRow]
    tags: list[TagRow]
    maturity: MaturityData | None
    environment: list[dict[int, float]]


def read_data(tokens: Tokens, starter: Starter, known: Layout) -> tuple[Layout, Data]:
    """`known` holds the versions that the files read so far allow."""
    in_starter = starter.frame is not None
    possible = [each for each in _LAYOUTS if each.has(versions.DIMENSIONS_IN_STARTER) == in_starter]
    candidates = versions.likeliest_first(possible, known)
    return tokens.first_layout(candidates, lambda layout: _read(tokens, starter, layout))


def _read(tokens: Tokens, starter: Starter, layout: Layout) -> Data:
    # GMACS 3 gives the shares of M in the control file.
    frame, shares = (starter.frame, np.empty(0)) if starter.frame else read_frame_of_data_file(tokens)
    size = frame.size.without_last(starter.years_peeled, "the starter file")
    effort_sets_f, catches = _catches(tokens, size, layout)
    retained_indices, indices = _indices(tokens, size, layout)
    compositions = _compositions(tokens, size, frame.classes_by_sex)
    growth_type = tokens.code("type of growth data", (0, 1, 2, 3, 4))
    count = tokens.count("rows of growth data")
    increments = [_increment(tokens, size) for _ in range(count if growth_type in (1, 4) else 0)]
    tags = [_tag(tokens, frame.size) for _ in range(count - len(increments))]
    has_maturity = layout.has(versions.MATURITY_DATA) and tokens.flag("flag for male maturity data")
    maturity = _maturity(tokens, size) if has_maturity else None
    environment = _environment(tokens, layout)
    tokens.marker("the data file")
    return Data(
        **vars(replace(frame, size=size)),
        season_shares=shares[: len(size.years)],
        effort_sets_f=effort_sets_f,
        catches=catches,
        retained_indices=retained_indices,
        indices=indices,
        compositions=compositions,
        growth_type=growth_type,
        increments=increments,
        tags=tags,
        maturity=maturity,
        environment=environment,
    )


def _when(tokens: Tokens, kind: str, size: Dimensions) -> tuple[str, int, int]:
    year = tokens.integer(f"{kind}, year", 1, 9998)
    return tokens.place, year, tokens.integer(f"{kind}, season", 1, size.seasons)


def _fleet_and_sex(tokens: Tokens, kind: str, size: Dimensions) -> tuple[int, int]:
    return tokens.integer(f"{kind}, fleet", 1, len(size.fleets)), tokens.integer(
        f"{kind}, sex", 0, size.sexes
    )


def _heading(tokens: Tokens, kind: str, size: Dimensions) -> tuple[int, int, int, int]:
    """The words for fleet, sex, maturity and shell that head a series in the newer format."""
    sexes = {word: code for word, code in _SEXES.items() if code <= size.sexes}
    return (
        tokens.choice(f"{kind}, fleet", {name: fleet for fleet, name in enumerate(size.fleets, start=1)}),
        tokens.choice(f"{kind}, sex", sexes),
        tokens.choice(f"{kind}, maturity", _MATURITIES),
        tokens.choice(f"{kind}, shell condition", _SHELLS),
    )


def _catches(tokens: Tokens, size: Dimensions, layout: Layout) -> tuple[bool, list[list[CatchRow]]]:
    headed = tokens.flag("format of the catch data")
    has_effort_option = layout.has(versions.EFFORT_OPTION)
    effort_sets_f = has_effort_option and tokens.flag("option for effort extrapolation")
    if effort_sets_f and not headed:
        raise tokens.wrong("option for effort extrapolation", "0. Option 1 needs catch data of format 1.")
    number = tokens.count("number of catch series")
    counts = [] if headed else [tokens.count("rows in a catch series") for _ in range(number)]
    catches: list[list[CatchRow]] = []
    for series in range(number):
        kind = f"catch series {series + 1}"
        if headed:
            units = tokens.choice(f"{kind}, units", _UNITS)
            catch_type = tokens.choice(f"{kind}, type", _CATCH_TYPES)
            who = _heading(tokens, kind, size)
            counts.append(tokens.count(f"{kind}, number of rows"))
        catches.append([])
        for _ in range(counts[series]):
            when = _when(tokens, kind, size)
            if not headed:
                who = (*_fleet_and_sex(tokens, kind, size), 0, 0)
            value, cv = tokens.number(f"{kind}, value", 0), tokens.number(f"{kind}, CV", 0, _LARGEST_CV)
            if not headed:
                catch_type = tokens.code(f"{kind}, type", (TOTAL, RETAINED, DISCARDED))
                units = tokens.code(f"{kind}, units", (BIOMASS, NUMBERS))
            value *= tokens.number(f"{kind}, multiplier", 0)
            effort = tokens.number(f"{kind}, effort", 0)
            if cv < SMALLEST_CV and (value or effort):
                raise refuse(
                    when[0], f"{kind}, CV: found {cv:g}, but a row with a catch or effort needs more."
                )
            averaged = headed and has_effort_option and tokens.flag(f"{kind}, flag to average its effort")
            deaths = tokens.number(f"{kind}, discard mortality", 0, 1)
            catches[-1].append(CatchRow(*when, *who, value, cv, catch_type, units, effort, deaths, averaged))
    return effort_sets_f, catches


def _indices(tokens: Tokens, size: Dimensions, layout: Layout) -> tuple[tuple[bool, ...], list[IndexRow]]:
    headed = tokens.flag("format of the indices")
    number = tokens.count("number of index series")
    series_column = layout.has(versions.INDEX_SERIES_COLUMN)

    def row(kind: str, series: int | None, who: tuple[int, int, int, int] | None) -> IndexRow:
        catchability = tokens.integer(f"{kind}, catchability id", 1)
        when = _when(tokens, kind, size)
        who = who or (*_fleet_and_sex(tokens, kind, size), tokens.integer(f"{kind}, maturity", 0, 2), 0)
        value, cv = tokens.positive(f"{kind}, value"), tokens.number(f"{kind}, CV", 0, _LARGEST_CV)
        units = tokens.code(f"{kind}, units", (BIOMASS, NUMBERS))
        timing = tokens.number(f"{kind}, timing", 0)
        if series is None:
            series = tokens.integer(f"{kind}, series id", 1, number) if series_column else catchability
        if series > number:
            raise refuse(when[0], f"{kind}, catchability id: found {series}, expected 1 to {number}.")
        return IndexRow(*when, *who, value, cv, units, timing, series, catchability)

    if not headed:
        retained = [tokens.code("type of an index series", (1, 2)) == 2 for _ in range(number)]
        rows = [row("indices", None, None) for _ in range(tokens.count("number of index rows"))]
        if layout.has(versions.INDEX_MARKER):
            tokens.marker("the indices", 999)
        return tuple(retained), rows
    retained, rows = [], []
    for series in range(1, number + 1):
        kind = f"index series {series}"
        tokens.choice(f"{kind}, units", _UNITS)
        retained.append(tokens.choice(f"{kind}, type", {"sel": False, "sel+ret": True}))
        who = _heading(tokens, kind, size)
        rows += [row(kind, series, who) for _ in range(tokens.count(f"{kind}, number of rows"))]
    return tuple(retained), rows


def _compositions(
    tokens: Tokens, size: Dimensions, classes_by_sex: tuple[int, ...]
) -> list[list[CompositionRow]]:
    headed = tokens.flag("format of the size compositions")
    number = tokens.count("number of composition series")
    listed = range(0 if headed else number)
    counts = [tokens.count("rows in a composition series") for _ in listed]
    bins = [tokens.integer("bins in a composition series", 1, size.classes) for _ in listed]
    compositions: list[list[CompositionRow]] = []
    for series in range(number):
        kind = f"composition series {series + 1}"
        if headed:
            catch_type = tokens.choice(f"{kind}, catch type", _CATCH_TYPES)
            fleet, sex, maturity, shell = _heading(tokens, kind, size)
            counts.append(tokens.count(f"{kind}, number of rows"))
            bins.append(tokens.integer(f"{kind}, number of bins", 1, limits.MAX_CLASSES))
        compositions.append([])
        for _ in range(counts[series]):
            when = _when(tokens, kind, size)
            if not headed:
                fleet, sex = _fleet_and_sex(tokens, kind, size)
                catch_type = tokens.code(f"{kind}, catch type", (TOTAL, RETAINED, DISCARDED))
                shell = tokens.integer(f"{kind}, shell condition", 0, 2)
                maturity = tokens.integer(f"{kind}, maturity", 0, 2)
            sample_size = tokens.number(f"{kind}, sample size", 0)
            values = tokens.array(f"{kind}, values", bins[series], least=0)
            kept = classes_by_sex[sex - 1] if headed and sex else size.classes
            compositions[-1].append(
                CompositionRow(
                    *when,
                    fleet,
                    sex,
                    maturity,
                    shell,
                    catch_type,
                    sample_size,
                    values[:kept],
                    dropped=bool(values[kept:].any()),
                )
            )
    return compositions


def _increment(tokens: Tokens, size: Dimensions) -> IncrementRow:
    before = tokens.positive("growth data, size before the moult")
    return IncrementRow(
        tokens.place,
        before,
        tokens.integer("growth data, sex", 1, size.sexes),
        tokens.positive("growth data, increment"),
        tokens.number("growth data, SD", 0),
    )


def _tag(tokens: Tokens, size: Dimensions) -> TagRow:
    release = tokens.number("tags, size at release", 0)
    return TagRow(
        tokens.place,
        release,
        tokens.integer("tags, sex", 1, size.sexes),
        tokens.number("tags, size at recapture", 0),
        tokens.integer("tags, years at liberty", 1, len(size.years)),
        tokens.integer("tags, growth period", 1),
        tokens.integer("tags, fleet", 1, len(size.fleets)),
        tokens.integer("tags, year of recapture", size.first_year, size.last_year + 1),
        tokens.number("tags, count", 0),
    )


def _maturity(tokens: Tokens, size: Dimensions) -> MaturityData:
    kind = "male maturity data"
    if size.maturities == 1:
        raise tokens.wrong(f"flag for {kind}", "0, since they need two maturity states.")
    tokens.choice(f"{kind}, likelihood", {"binomial": None})
    weight = tokens.number(f"{kind}, weight", 0)
    bins = tokens.integer(f"{kind}, number of bins", 1, limits.MAX_CLASSES)
    edges = tokens.array(f"{kind}, edges of the bins", bins + 1, least=0)
    if np.any(np.diff(edges) <= 0):
        raise refuse(tokens.place, f"{kind}, edges of the bins: each must be larger than the one before.")
    rows = []
    for _ in range(tokens.count(f"{kind}, number of rows")):
        when = _when(tokens, kind, size)
        fleet = tokens.integer(f"{kind}, fleet", 1, len(size.fleets))
        # Catchability cancels from a share, and the bin's number says what its size does.
        tokens.array(f"{kind}, index, catchability and size", 3)
        size_bin = tokens.integer(f"{kind}, bin", 1, bins)
        sample_size, mature = tokens.number(f"{kind}, sample size", 0), tokens.number(f"{kind}, share", 0, 1)
        tokens.number(f"{kind}, uncertainty")
        rows.append(MaturityRow(*when, fleet, size_bin, sample_size, mature))
    return MaturityData(weight, edges, rows)


def _environment(tokens: Tokens, layout: Layout) -> list[dict[int, float]]:
    named = layout.has(versions.ENVIRONMENT_FORMAT) and tokens.flag("format of the environmental series")
    number = tokens.count("number of environmental series")
    rows = 0
    for _ in range(number):
        if named:
            tokens.integer("number of an environmental series")
        first = tokens.integer("first year of an environmental series", 1, 9998)
        rows += tokens.integer("last year of an environmental series", first, 9998) - first + 1
        if named:
            tokens.word("the name of an environmental series")
    series: list[dict[int, float]] = [{} for _ in range(number)]
    for _ in range(rows):
        values = series[tokens.integer("environmental data, series", 1, number) - 1]
        year = tokens.integer("environmental data, year", 1, 9998)
        values[year] = tokens.number("environmental data, value")
        if named:
            tokens.word("the name of an environmental series")
    return series
