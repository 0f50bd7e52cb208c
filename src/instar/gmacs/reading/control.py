"""The control file: the model's options, parameters and weights."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from instar.gmacs.reading.biology import Growth, Mortality, read_growth, read_mortality
from instar.gmacs.reading.curves import Curve, read_curves
from instar.gmacs.reading.data import Data
from instar.gmacs.reading.parameters import Parameter, ParameterReader, Varying
from instar.gmacs.reading.tokens import Tokens
from instar.inputs.problems import refuse

UNFISHED, FISHED, FREE, SCALED, EMPTY = 0, 1, 2, 3, 5


@dataclass(frozen=True)
class General:
    place: str
    deviation_years: range
    terminal_moult: bool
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
    recruit_classes: tuple[int, ...]
    functional_maturity: bool
    growth: list[Growth]  # by sex
    mortality: list[Mortality]  # by sex, then maturity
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


@dataclass(frozen=True)
class _Layout:
    controls: int
    has_treatments: bool


_LAYOUTS = {
    "2.20.32": _Layout(18, has_treatments=True),
    "2.20.29 to 2.20.31": _Layout(18, has_treatments=False),
    "2.20 to 2.20.28": _Layout(17, has_treatments=False),
    "2.20.33 and 2.20.34": _Layout(19, has_treatments=True),
}


def read_control(tokens: Tokens, data: Data) -> tuple[str, Control]:
    """The versions of GMACS whose layout the file has, and its contents."""
    return tokens.first_layout({name: partial(_read, tokens, data, each) for name, each in _LAYOUTS.items()})


def _read(tokens: Tokens, data: Data, layout: _Layout) -> Control:
    size = data.size
    reader = ParameterReader(tokens, data, layout.has_treatments)
    general = _general(tokens, data, layout.controls)
    core = _core(reader, data, general, layout)
    weight_type = tokens.code("type of weight at size", (1, 2, 3))
    shape = {1: [2], 2: [size.classes], 3: [len(size.years_and_next), size.classes]}[weight_type]
    weights = tokens.array("weight at size", size.sexes, size.maturities, *shape, least=0)
    mature = tokens.array("proportion mature", size.sexes, size.classes, least=0, most=1)
    tokens.array("proportion legal", size.sexes, size.classes, least=0, most=1)
    recruit_classes = tuple(tokens.integer("last class of recruits", 1, size.classes) for _ in mature)
    functional_maturity = tokens.flag("flag for functional maturity")
    growth = read_growth(reader, data)
    mortality = read_mortality(reader, data)
    selectivity, retention = read_curves(reader, size, flat_types_swapped=layout.controls == 17)
    indices = _indices(reader, len(data.retained_indices))
    fishing = [_fishing(tokens, fleet) for fleet in size.fleets]
    compositions = _compositions(tokens, data)
    joined = max((each.joined for each in compositions), default=0)
    control = Control(
        general,
        core,
        weight_type,
        weights,
        mature,
        recruit_classes,
        functional_maturity,
        growth,
        mortality,
        selectivity,
        retention,
        indices,
        fishing,
        compositions,
        sample_multipliers=[reader.row(f"sample-size multiplier {each + 1}") for each in range(joined)],
        tag_weight=tokens.number("weight of the tags", 0),
        catch_weights=tokens.array("weight of a catch series", len(data.catches), least=0),
        fishing_penalties=tokens.array("weight of a penalty on F", len(size.fleets), 4, least=0),
        penalties={each: tokens.number(f"weight of penalty {each}", 0) for each in range(1, 14)},
    )
    tokens.marker("the control file")
    return control


def _general(tokens: Tokens, data: Data, controls: int) -> General:
    size = data.size
    first = tokens.integer("first year of recruitment deviations", 0, size.last_year) or size.first_year
    if first < size.first_year:
        raise tokens.wrong("first year of recruitment deviations", f"0, or {size.first_year} or later.")
    general = General(
        tokens.place,
        range(first, tokens.integer("last year of recruitment deviations", first, size.last_year) + 1),
        terminal_moult=tokens.flag("flag for a terminal moult"),
        recruitment_phase=tokens.integer("phase of recruitment deviations"),
        sex_ratio_phase=tokens.integer("phase of the sex ratio"),
        male_share=tokens.number("male share of recruits", 0, 1),
        initial_state=tokens.code("initial state", (UNFISHED, FISHED, FREE, SCALED, EMPTY)),
        reference_cell=tokens.integer("reference cell"),
        male_weight=tokens.number("weight of males in mature biomass", most=1),
        beverton_holt=tokens.flag("stock-recruit relation"),
        average_sex_ratio=tokens.flag("flag for an average sex ratio"),
        equilibrium_years=tokens.integer("years to equilibrium", 1),
        deviation_phase=tokens.integer("phase of parameter deviations"),
        bias_ramp=tuple(tokens.integer("year of the bias-correction ramp") for _ in range(4)),
        recruit_density=controls >= 18 and tokens.flag("size distribution of recruits"),
        shared_growth=controls >= 19 and tokens.flag("flag that gives females the males' growth"),
    )
    if general.terminal_moult and size.maturities == 1:
        raise refuse(general.place, "a terminal moult needs two maturity states, and the data file has one.")
    return general


def _core(reader: ParameterReader, data: Data, general: General, layout: _Layout) -> Core:
    size = data.size
    cells = size.sexes * size.maturities * size.shells * size.classes
    if general.initial_state == SCALED and not 1 <= general.reference_cell <= cells:
        raise refuse(general.place, f"reference cell: found {general.reference_cell}, expected 1 to {cells}.")
    leading = 6 + 2 * size.sexes
    count = leading + {FISHED: len(size.fleets), FREE: cells, SCALED: cells - 1}.get(general.initial_state, 0)
    if layout.has_treatments:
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


def _fishing(tokens: Tokens, fleet: str) -> Fishing:
    name = f"F of {fleet}"

    def bounds(kind: str) -> tuple[float, float]:
        return tokens.number(f"{name}, lower bound of {kind}"), tokens.number(
            f"{name}, upper bound of {kind}"
        )

    mean = tokens.number(f"{name}, initial mean", 0)
    place = tokens.place
    ratio = tokens.number(f"{name}, initial female ratio", 0)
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


def _compositions(tokens: Tokens, data: Data) -> list[CompositionControl]:
    series = range(len(data.compositions))
    likelihoods = [tokens.code("composition likelihood", (0, 1, 2, 5, 6)) for _ in series]
    place = tokens.place
    columns = zip(
        likelihoods,
        [tokens.flag("flag for tail compression") for _ in series],
        [tokens.number("threshold for tail compression", 0, 1) for _ in series],
        [tokens.integer("joined-series number", 1, len(series)) for _ in series],
        [tokens.code("kind of composition prediction", (1, 2)) == 2 for _ in series],
        [tokens.number("sample-size multiplier", 0) for _ in series],
        [tokens.number("weight of a composition series", 0) for _ in series],
        [tokens.integer("index that scales a composition", 0, len(data.retained_indices)) for _ in series],
        strict=True,
    )
    return [CompositionControl(place, *column) for column in columns]
