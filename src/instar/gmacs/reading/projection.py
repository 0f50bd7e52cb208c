"""The projection file: settings for reference points, the overfishing limit and projections."""

from dataclasses import dataclass

from instar.gmacs.reading import versions
from instar.gmacs.reading.dimensions import Dimensions
from instar.gmacs.reading.starter import Starter
from instar.gmacs.reading.tokens import Tokens
from instar.gmacs.reading.versions import Layout

Span = tuple[int, int]

_LAYOUTS = versions.layouts("2.20.00-2.20.39", "2.20.40", "2.20.41-3.00.00", "3.00.01")
_SHARE_OF_CURRENT, _SHARE_OF_TARGET = 2, 3


@dataclass(frozen=True)
class ReferenceYears:
    """The first and last year over which each rate is averaged."""

    recruitment: Span
    sex_ratio: Span
    fishing: Span
    natural_mortality: Span
    season_shares: Span
    growth: int
    selectivity: Span


@dataclass(frozen=True)
class Projection:
    """Every field of the file, though some only steer GMACS's output or serve settings that are not imported."""

    msy: bool
    economic_yield: bool
    held_at_average: tuple[bool, ...]
    years: ReferenceYears
    spawners_per_recruit: float
    tier: int
    alpha: float
    beta: float
    gamma: float
    abc_ratio: float
    yield_curve: bool
    last_year: int
    share_of_current: bool
    share_of_target: bool  # the levels multiply F_MSY or its proxy
    levels: tuple[float, ...]
    bycatch: bool
    replicates: int
    fixed_bmsy: float
    future_years: ReferenceYears
    recruitment_type: int
    recruitment_lag: int
    resampled_years: Span
    mean_recruitment: float
    recruitment_sd: float
    autocorrelation: float
    first_deviation: float
    federal_rule: bool
    state_rule: bool
    state_parameters: tuple[float, ...]


def _span(tokens: Tokens, field: str, size: Dimensions, first_for_zero: int) -> Span:
    """As in GMACS, peeled years come off the end of a span."""
    first = tokens.integer(f"first year for {field}")
    first = {0: first_for_zero, -1: size.first_year + 1}.get(first, first)
    last = _year(tokens, f"last year for {field}", size)
    return min(first, last) if size.peeled else first, last


def _year(tokens: Tokens, field: str, size: Dimensions) -> int:
    return (tokens.integer(field) or size.last_written_year) - size.peeled


def _years(tokens: Tokens, size: Dimensions, first_for_rates: int) -> ReferenceYears:
    return ReferenceYears(
        _span(tokens, "mean recruitment", size, size.first_year),
        _span(tokens, "the sex ratio", size, size.first_year),
        _span(tokens, "average F", size, size.first_year),
        _span(tokens, "natural mortality", size, first_for_rates),
        _span(tokens, "season shares", size, first_for_rates),
        _year(tokens, "year for growth", size),
        _span(tokens, "selectivity", size, first_for_rates),
    )


def read_projection(
    tokens: Tokens, size: Dimensions, starter: Starter, known: Layout
) -> tuple[Layout, Projection]:
    """`known` holds the versions that the files read so far allow."""
    in_starter = starter.years_projected is not None
    possible = [each for each in _LAYOUTS if each.has(versions.DIMENSIONS_IN_STARTER) == in_starter]
    candidates = versions.likeliest_first(possible, known)
    return tokens.first_layout(candidates, lambda layout: _read(tokens, size, starter, layout))


def _last_year(tokens: Tokens, size: Dimensions, starter: Starter) -> int:
    if starter.years_projected is None:
        return tokens.integer("last projection year")
    return size.last_year + starter.years_projected


def _read(tokens: Tokens, size: Dimensions, starter: Starter, layout: Layout) -> Projection:
    has_economics = layout.has(versions.ECONOMIC_YIELD)
    projection = Projection(
        msy=tokens.integer("flag for MSY") == 1,
        economic_yield=has_economics and tokens.flag("flag for the maximum economic yield"),
        held_at_average=tuple(
            tokens.flag(f"flag that holds {fleet} at its average F") for fleet in size.fleets
        ),
        years=_years(tokens, size, size.last_year),
        spawners_per_recruit=tokens.number("target spawners per recruit", 0, 1),
        tier=tokens.integer("tier", 1, 5),
        alpha=tokens.number("alpha", 0, 1),
        beta=tokens.number("beta", 0, 1),
        gamma=tokens.number("gamma", 0),
        abc_ratio=tokens.number("ratio of ABC to OFL", 0),
        yield_curve=tokens.integer("flag for a yield curve") == 1,
        last_year=_last_year(tokens, size, starter),
        share_of_current=(kind := tokens.integer("projection type")) == _SHARE_OF_CURRENT,
        share_of_target=kind == _SHARE_OF_TARGET,
        levels=tuple(tokens.array("fishing levels", tokens.count("number of strategies")).tolist()),
        bycatch=tokens.flag("flag for bycatch in projections"),
        replicates=tokens.integer("replicates per draw"),
        fixed_bmsy=tokens.number("fixed BMSY"),
        future_years=_years(tokens, size, size.first_year),
        recruitment_type=tokens.code("future recruitment", (1, 2, 3, 4)),
        recruitment_lag=tokens.integer("years from spawning to recruitment"),
        resampled_years=_span(tokens, "resampled recruitment", size, size.first_year),
        mean_recruitment=tokens.number("mean future recruitment"),
        recruitment_sd=tokens.number("SD of future recruitment"),
        autocorrelation=tokens.number("autocorrelation of future recruitment"),
        first_deviation=tokens.number("first future deviation"),
        federal_rule=tokens.flag("flag for the federal control rule"),
        state_rule=tokens.flag("flag for the state rule"),
        state_parameters=tuple(
            tokens.array("state-rule parameters", tokens.count("number of state-rule parameters")).tolist()
        ),
    )
    if projection.economic_yield or (has_economics and not layout.has(versions.ECONOMICS_ONLY_IF_ASKED)):
        tokens.array("prices", size.classes)
        tokens.array("days per unit of F, and costs per day", 2, len(size.fleets))
        tokens.integer("recruitment for the maximum economic yield")
    tokens.integer("number of draws")
    tokens.integer("flag for full diagnostics")
    tokens.marker("the projection file")
    return projection
