"""The control file: the model's options, parameters and weights."""

from dataclasses import dataclass, field

import numpy as np

from instar.gmacs.reading import versions
from instar.gmacs.reading.biology import Growth, Mortality, read_growth, read_mortality
from instar.gmacs.reading.curves import Curve, read_curves
from instar.gmacs.reading.data import Data
from instar.gmacs.reading.dimensions import read_season_shares
from instar.gmacs.reading.parameters import Parameter, ParameterReader, Varying
from instar.gmacs.reading.projection import Projection
from instar.gmacs.reading.tokens import Tokens
from instar.gmacs.reading.versions import Layout
from instar.inputs.problems import refuse

UNFISHED, FISHED, FREE, SCALED, EMPTY = 0, 1, 2, 3, 5
BY_SIZE_AFTER_MOULT, BY_SIZE_BEFORE_MOULT = 1, 2

_LAYOUTS = versions.layouts(
    "2.20.00-2.20.07",
    "2.20.08-2.20.11",
    "2.20.11+",
    "2.20.12-2.20.14",
    "2.20.14+",
    "2.20.15-2.20.28",
    "2.20.29-2.20.31a",
    "2.20.32-2.20.32b",
    # These two differ only in where open-ended blocks stop. Unless another file tells, the older is likelier.
    "2.20.39-3.00.00",
    "2.20.33-2.20.38",
    "3.00.01",
)
_FULL_BIAS_CORRECTION = (0, 0, 9999, 9999)


@dataclass(frozen=True)
class General:
    place: str
    deviation_years: range
    terminal_moult: int  # 0, or the size by which animals mature
    recruitment_phase: int
    sex_ratio_phase: int
    male_share: float
    initial_state: int
    reference_cell: int
    male_weight: float
    beverton_holt: bool
    average_sex_ratio: bool  # only for MSY in projections, which is not imported
    equilibrium_years: int
    deviation_phase: int
    bias_ramp: tuple[int, ...]
    recruit_density: bool
    shared_growth: bool


@dataclass(frozen=True)
class Core:
    log_unfished_recruits: Varying
    log_initial: Varying
    log_mean_recruits: Varying
    recruit_size: list[Varying]  # mean and scale, then the females' log ratios to them
    log_sigma: Varying
    steepness: Varying
    autocorrelation: Varying
    initial: list[Varying]
    rows: list[Varying]


@dataclass(frozen=True)
class Shared:
    """An index's catchability or extra CV: its own parameter, or the number of the series that it copies."""

    place: str
    copy_of: int
    value: Varying | None


@dataclass(frozen=True)
class IndexControl:
    closed_form: bool
    precision: float
    weight: float
    catchability: Shared
    extra_cv: Shared


@dataclass
class Fishing:
    """A fleet's F. A pin file replaces the starting values, which are logarithms."""

    place: str
    mean: float
    female_ratio: float
    penalty_sd: float
    phase: int
    female_phase: int
    log_mean_bounds: tuple[float, float]
    deviation_bounds: tuple[float, float]
    log_ratio_bounds: tuple[float, float]
    log_mean: float
    log_ratio: float
    deviations: list[float] = field(default_factory=list)
    female_deviations: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class CompositionControl:
    place: str
    likelihood: int
    compress_tails: bool
    tail_share: float
    joined: int
    snapshot: bool
    by_sample_size: bool  # whether a joined part is weighted by its sample size
    multiplier: float
    weight: float
    catchability_of: int


@dataclass
class Control:
    general: General
    core: Core
    weight_type: int
    weights: np.ndarray  # sex, maturity, and then (a, b), class, or year and class
    mature: np.ndarray  # sex, class
    legal: np.ndarray  # sex, class
    recruit_classes: tuple[int, ...]
    functional_maturity: bool
    growth: list[Growth]  # by sex
    mortality: list[Mortality]  # by sex, then maturity
    season_shares: np.ndarray | None  # before GMACS 3 they are in the data file
    selectivity: list[list[Curve]]  # by sex, then fleet
    retention: list[list[Curve]]
    indices: list[IndexControl]
    fishing: list[Fishing]
    compositions: list[CompositionControl]
    sample_multipliers: list[Parameter]
    tag_weight: float
    catch_weights: np.ndarray
    fishing_penalties: np.ndarray  # fleet; squared mean of male and female deviations, their sums of squares
    penalties: dict[int, float]  # by GMACS's number
    recruitment_deviations: list[float] = field(default_factory=list)
    sex_ratio_logits: list[float] = field(default_factory=list)


def read_control(tokens: Tokens, data: Data, projection: Projection, known: Layout) -> tuple[Layout, Control]:
    """`known` holds the versions that the other files allow."""
    version_3 = known.has(versions.DIMENSIONS_IN_STARTER)
    possible = [each for each in _LAYOUTS if each.has(versions.DIMENSIONS_IN_STARTER) == version_3]

    def read(layout: Layout) -> Control:
        return _read(ParameterReader(tokens, data, layout, projection.last_year), data)

    return tokens.first_layout(versions.likeliest_first(possible, known), read)


def _read(reader: ParameterReader, data: Data) -> Control:
    tokens, layout, size = reader.tokens, reader.layout, data.size
    general = _general(tokens, data, layout)
    core = _core(reader, data, general)
    weight_type = tokens.code("type of weight at size", (1, 2, 3))
    years = len(size.years_and_next) + size.peeled
    shape = {1: [2], 2: [size.classes], 3: [years, size.classes]}[weight_type]
    weights = tokens.array("weight at size", size.sexes, size.maturities, *shape, least=0)
    mature = tokens.array("proportion mature", size.sexes, size.classes, least=0, most=1)
    legal = tokens.array("proportion legal", size.sexes, size.classes, least=0, most=1)
    recruit_classes = tuple(tokens.integer("last class of recruits", 1, size.classes) for _ in mature)
    functional_maturity = tokens.flag("flag for functional maturity")
    growth = read_growth(reader, data)
    mortality = read_mortality(reader, data)
    season_shares = read_season_shares(tokens, size) if layout.has(versions.DIMENSIONS_IN_STARTER) else None
    selectivity, retention = read_curves(reader, size)
    indices = _indices(reader, len(data.retained_indices))
    fishing = [_fishing(tokens, fleet, layout) for fleet in size.fleets]
    compositions = _compositions(tokens, data, layout)
    multipliers = len(compositions)
    if layout.has(versions.MULTIPLIER_PER_JOINED_SERIES):
        multipliers = max((each.joined for each in compositions), default=0)
    control = Control(
        general,
        core,
        weight_type,
        weights,
        mature,
        legal,
        recruit_classes,
        functional_maturity,
        growth,
        mortality,
        season_shares,
        selectivity,
        retention,
        indices,
        fishing,
        compositions,
        sample_multipliers=[reader.row(f"sample-size multiplier {each + 1}") for each in range(multipliers)],
        tag_weight=tokens.number("weight of the tags", 0),
        catch_weights=tokens.array("weight of a catch series", len(data.catches), least=0),
        fishing_penalties=tokens.array("weight of a penalty on F", len(size.fleets), 4, least=0),
        penalties={each: tokens.number(f"weight of penalty {each}", 0) for each in range(1, 14)},
    )
    tokens.marker("the control file")
    return control


def _deviation_years(tokens: Tokens, data: Data) -> range:
    size = data.size
    first = tokens.integer("first year of recruitment deviations", 0, size.last_year) or size.first_year
    if first < size.first_year:
        raise tokens.wrong("first year of recruitment deviations", f"0, or {size.first_year} or later.")
    last = tokens.integer("last year of recruitment deviations", first + size.peeled, size.last_written_year)
    return range(first, last - size.peeled + 1)


def _general(tokens: Tokens, data: Data, layout: Layout) -> General:
    def terminal_moult() -> int:
        return tokens.code("option for a terminal moult", (0, BY_SIZE_AFTER_MOULT, BY_SIZE_BEFORE_MOULT))

    def bias_ramp() -> tuple[int, ...]:
        return tuple(tokens.integer("year of the bias-correction ramp") for _ in range(4))

    size, moult_comes_late = data.size, layout.has(versions.DIMENSIONS_IN_STARTER)
    deviation_years = _deviation_years(tokens, data)
    place = tokens.place
    early_moult = 0 if moult_comes_late else terminal_moult()
    general = General(
        place,
        deviation_years,
        recruitment_phase=tokens.integer("phase of recruitment deviations"),
        sex_ratio_phase=tokens.integer("phase of the sex ratio"),
        male_share=tokens.number("male share of recruits", 0, 1),
        initial_state=tokens.code("initial state", (UNFISHED, FISHED, FREE, SCALED, EMPTY)),
        reference_cell=tokens.integer("reference cell") if layout.has(versions.REFERENCE_CELL) else 1,
        male_weight=tokens.number("weight of males in mature biomass", most=1),
        beverton_holt=tokens.flag("stock-recruit relation"),
        average_sex_ratio=tokens.flag("flag for an average sex ratio"),
        equilibrium_years=tokens.integer("years to equilibrium", 1),
        deviation_phase=tokens.integer("phase of parameter deviations"),
        bias_ramp=bias_ramp() if layout.has(versions.BIAS_RAMP) else _FULL_BIAS_CORRECTION,
        recruit_density=layout.has(versions.RECRUIT_SIZE_OPTION) and tokens.flag("sizes of recruits"),
        terminal_moult=terminal_moult() if moult_comes_late else early_moult,
        shared_growth=layout.has(versions.SHARED_GROWTH) and tokens.flag("flag for the males' growth"),
    )
    if general.terminal_moult and size.maturities == 1:
        raise refuse(general.place, "a terminal moult needs two maturity states, and the data file has one.")
    return general


def _core(reader: ParameterReader, data: Data, general: General) -> Core:
    size = data.size
    cells = size.sexes * size.maturities * size.shells * size.classes
    if general.initial_state == SCALED and not 1 <= general.reference_cell <= cells:
        raise refuse(general.place, f"reference cell: found {general.reference_cell}, expected 1 to {cells}.")
    leading = 6 + 2 * size.sexes
    count = leading + {FISHED: len(size.fleets), FREE: cells, SCALED: cells - 1}.get(general.initial_state, 0)
    if reader.layout.has(versions.TREATMENTS):
        rows = reader.rows("core parameter", count)
    else:
        rows = [
            Varying(reader.row(f"core parameter {n + 1} of {count}", phase_first=True)) for n in range(count)
        ]
    log_sigma, steepness, autocorrelation = rows[leading - 3 : leading]
    sizes = rows[3 : leading - 3]
    return Core(rows[0], rows[1], rows[2], sizes, log_sigma, steepness, autocorrelation, rows[leading:], rows)


def _indices(reader: ParameterReader, count: int) -> list[IndexControl]:
    tokens = reader.tokens

    def shared(kind: str, leading: list[tuple[bool, float, float]] | None) -> list[Shared]:
        options = []
        for name in (f"{kind} of index {each + 1}" for each in range(count)):
            if leading is not None:
                closed_form = tokens.flag(f"{name}, closed form")
                precision = tokens.positive(f"{name}, lambda")
                leading.append((closed_form, precision, tokens.number(f"{name}, weight", 0)))
            copy_of = tokens.integer(f"{name}, series to copy", 0, count)
            options.append((name, tokens.place, copy_of, reader.changes(name, has_block_function=False)))
        return [
            Shared(place, copy_of, None if copy_of else reader.extra_rows(name, changes.of(reader.row(name))))
            for name, place, copy_of, changes in options
        ]

    weights: list[tuple[bool, float, float]] = []
    catchabilities = shared("catchability", weights)
    extra_cvs = shared("extra CV", None)
    return [IndexControl(*weights[each], catchabilities[each], extra_cvs[each]) for each in range(count)]


def _fishing(tokens: Tokens, fleet: str, layout: Layout) -> Fishing:
    name = f"F of {fleet}"

    def bounds(kind: str) -> tuple[float, float]:
        return tokens.number(f"{name}, lower bound of {kind}"), tokens.number(
            f"{name}, upper bound of {kind}"
        )

    mean = tokens.number(f"{name}, initial mean", 0)
    place = tokens.place
    ratio = tokens.number(f"{name}, initial female ratio", 0)
    if layout.last < versions.FEMALE_RATIO_USED:
        ratio = 1.0
    tokens.number(f"{name}, early penalty SD")
    return Fishing(
        place,
        mean,
        ratio,
        tokens.number(f"{name}, last penalty SD"),
        tokens.integer(f"{name}, phase"),
        tokens.integer(f"{name}, female phase"),
        bounds("the log mean"),
        bounds("deviations"),
        bounds("the log female ratio"),
        log_mean=float(np.log(mean)) if mean else -np.inf,
        log_ratio=float(np.log(ratio)) if ratio else -np.inf,
    )


def _compositions(tokens: Tokens, data: Data, layout: Layout) -> list[CompositionControl]:
    series = range(len(data.compositions))
    likelihoods = [tokens.code("composition likelihood", (0, 1, 2, 5, 6, 7)) for _ in series]
    place = tokens.place
    compressed = [tokens.flag("flag for tail compression") for _ in series]
    thresholds = [0.0] * len(series)
    if layout.has(versions.TAIL_THRESHOLD):
        thresholds = [tokens.number("threshold for tail compression", 0, 1) for _ in series]
    joined = [tokens.integer("joined-series number", 1, len(series)) for _ in series]
    predictions = [tokens.code("kind of composition prediction", (1, 2, -1, -2)) for _ in series]
    multipliers = [tokens.number("sample-size multiplier", 0) for _ in series]
    weights = [tokens.number("weight of a composition series", 0) for _ in series]
    indices = [0] * len(series)
    if layout.has(versions.COMPOSITION_CATCHABILITY):
        count = len(data.retained_indices)
        indices = [tokens.integer("index that scales a composition", 0, count) for _ in series]
    return [
        CompositionControl(
            place,
            likelihoods[each],
            compressed[each],
            thresholds[each],
            joined[each],
            snapshot=abs(predictions[each]) == 2,
            by_sample_size=predictions[each] > 0,
            multiplier=multipliers[each],
            weight=weights[each],
            catchability_of=indices[each],
        )
        for each in series
    ]
