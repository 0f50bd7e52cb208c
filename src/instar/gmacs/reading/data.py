"""The data file: dimensions, catches, indices, size compositions, growth data and environmental series."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from instar.gmacs.reading.tokens import Tokens
from instar.inputs import limits
from instar.inputs.problems import refuse
from instar.model.sections.seasons import LENGTH_TOLERANCE

TOTAL, RETAINED, DISCARDED = 0, 1, 2
BIOMASS, NUMBERS = 1, 2
SMALLEST_CV, _LARGEST_CV = 1e-9, 1e6

_UNITS = {"biomass": BIOMASS, "abundance": NUMBERS}
_CATCH_TYPES = {"total": TOTAL, "retained": RETAINED, "discard": DISCARDED, "discarded": DISCARDED}
_SEXES = {"undetermined": 0, "male": 1, "males": 1, "female": 2, "females": 2}
_MATURITIES = {"undetermined": 0, "mature": 1, "immature": 2}
_SHELLS = {"undetermined": 0, "new_shell": 1, "old_shell": 2}


@dataclass(frozen=True)
class Dimensions:
    first_year: int
    last_year: int
    seasons: int
    fleets: tuple[str, ...]
    sexes: int
    shells: int
    maturities: int
    classes: int

    @property
    def years(self) -> range:
        return range(self.first_year, self.last_year + 1)

    @property
    def years_and_next(self) -> range:
        """The model's years and the one after, whose first season may be observed."""
        return range(self.first_year, self.last_year + 2)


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
class Data:
    size: Dimensions
    recruitment_season: int
    growth_season: int
    spawning_season: int
    classes_by_sex: tuple[int, ...]
    breaks: np.ndarray
    season_shares: np.ndarray  # year, season
    continuous: tuple[bool, ...]
    catches: list[list[CatchRow]]
    retained_indices: tuple[bool, ...]
    indices: list[IndexRow]
    compositions: list[list[CompositionRow]]
    growth_type: int
    increments: list[IncrementRow]
    tags: list[TagRow]
    environment: list[dict[int, float]]

    @property
    def midpoints(self) -> np.ndarray:
        return (self.breaks[1:] + self.breaks[:-1]) / 2


def read_data(tokens: Tokens) -> Data:
    layouts = {
        "2.20.29 to 2.20.34": partial(_read, tokens, series_column=True, index_marker=True),
        "2.20.27 and 2.20.28": partial(_read, tokens, series_column=True, index_marker=False),
        "2.20 to 2.20.26": partial(_read, tokens, series_column=False, index_marker=False),
    }
    return tokens.first_layout(layouts)[1]


def _read(tokens: Tokens, series_column: bool, index_marker: bool) -> Data:
    first = tokens.integer("first year", 1, 9998)
    last = tokens.integer("last year", first + 1, first + limits.MAX_YEARS - 1)
    seasons = tokens.integer("number of seasons", 1, limits.MAX_SEASONS)
    fleets = tokens.integer("number of fleets", 1, limits.MAX_FLEETS)
    sexes, shells, maturities = (
        tokens.integer(f"number of {kind}", 1, 2) for kind in ("sexes", "shell conditions", "maturity states")
    )
    classes = tokens.integer("number of size classes", 2, limits.MAX_CLASSES)
    recruitment, growth, spawning, _ = (
        tokens.integer(f"season of {event}", 1, seasons)
        for event in ("recruitment", "growth", "mature biomass", "reported numbers")
    )
    classes_by_sex = tuple(tokens.integer("size classes of a sex", 1, classes) for _ in range(sexes))
    breaks = tokens.array("size breaks", classes + 1, least=0)
    if np.any(np.diff(breaks) <= 0):
        raise refuse(tokens.place, "size breaks: each must be larger than the one before.")
    rows = last - first + 1 if tokens.code("layout of the shares of M", (1, 2)) == 2 else 1
    shares = tokens.array("share of M in a season", rows, seasons, least=0, most=1)
    for year, total in enumerate(shares.sum(1), start=first):
        if abs(total - 1) > LENGTH_TOLERANCE:
            raise refuse(tokens.place, f"the shares of M in {year} add up to {total:g}, not 1.")
    names = tuple(tokens.word("a fleet's name") for _ in range(fleets))
    size = Dimensions(first, last, seasons, names, sexes, shells, maturities, classes)
    continuous = tuple(tokens.flag("season type") for _ in range(seasons))
    catches = _catches(tokens, size)
    retained_indices, indices = _indices(tokens, size, series_column, index_marker)
    compositions = _compositions(tokens, size, classes_by_sex)
    growth_type = tokens.code("type of growth data", (0, 1, 2, 3, 4))
    count = tokens.count("rows of growth data")
    increments = [_increment(tokens, size) for _ in range(count if growth_type in (1, 4) else 0)]
    tags = [_tag(tokens, size) for _ in range(count - len(increments))]
    environment = _environment(tokens)
    tokens.marker("the data file")
    return Data(
        size,
        recruitment,
        growth,
        spawning,
        classes_by_sex,
        breaks,
        np.broadcast_to(shares, (len(size.years), seasons)),
        continuous,
        catches,
        retained_indices,
        indices,
        compositions,
        growth_type,
        increments,
        tags,
        environment,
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


def _catches(tokens: Tokens, size: Dimensions) -> list[list[CatchRow]]:
    headed = tokens.flag("format of the catch data")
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
            deaths = tokens.number(f"{kind}, discard mortality", 0, 1)
            catches[-1].append(CatchRow(*when, *who, value, cv, catch_type, units, effort, deaths))
    return catches


def _indices(
    tokens: Tokens, size: Dimensions, series_column: bool, marker: bool
) -> tuple[tuple[bool, ...], list[IndexRow]]:
    headed = tokens.flag("format of the indices")
    number = tokens.count("number of index series")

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
        if marker:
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


def _environment(tokens: Tokens) -> list[dict[int, float]]:
    named = tokens.flag("format of the environmental series")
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
