"""The frame of a model: years, seasons, fleets and classes. It moved to the starter file in GMACS 3."""

from dataclasses import dataclass, replace

import numpy as np

from instar.gmacs.reading.tokens import Tokens
from instar.inputs import limits
from instar.inputs.problems import refuse
from instar.model.sections.seasons import LENGTH_TOLERANCE

# Type 3 is continuous too. It differs only in how GMACS averages rates for its advice.
_INSTANTANEOUS, _CONTINUOUS, _CONTINUOUS_WITH_AVERAGED_CURVES = 0, 1, 3


@dataclass(frozen=True)
class Dimensions:
    """`last_year` is what is left after `peeled` years are taken off."""

    first_year: int
    last_year: int
    seasons: int
    fleets: tuple[str, ...]
    sexes: int
    shells: int
    maturities: int
    classes: int
    peeled: int = 0

    @property
    def years(self) -> range:
        return range(self.first_year, self.last_year + 1)

    @property
    def years_and_next(self) -> range:
        """The model's years and the one after, whose first season may be observed."""
        return range(self.first_year, self.last_year + 2)

    @property
    def last_written_year(self) -> int:
        """The last year that the files give values for, peeled or not."""
        return self.last_year + self.peeled

    def without_last(self, years: int, place: str) -> "Dimensions":
        if years > len(self.years) - 2:
            raise refuse(place, f"years to peel: found {years}, but the model has {len(self.years)} years.")
        return replace(self, last_year=self.last_year - years, peeled=years)


@dataclass(frozen=True)
class Frame:
    size: Dimensions
    recruitment_season: int
    growth_season: int
    spawning_season: int
    classes_by_sex: tuple[int, ...]
    breaks: np.ndarray
    continuous: tuple[bool, ...]

    @property
    def midpoints(self) -> np.ndarray:
        return (self.breaks[1:] + self.breaks[:-1]) / 2


def read_frame_of_data_file(tokens: Tokens) -> tuple[Frame, np.ndarray]:
    """The frame, and the shares of M that stand in the middle of it."""
    first, last, seasons = _time(tokens)
    fleets = tokens.integer("number of fleets", 1, limits.MAX_FLEETS)
    size = Dimensions(first, last, seasons, (), *_kinds(tokens))
    events = _events(tokens, size)
    classes_by_sex, breaks = _classes_by_sex(tokens, size), _breaks(tokens, size)
    shares = read_season_shares(tokens, size)
    size = replace(size, fleets=_names(tokens, fleets))
    return Frame(size, *events, classes_by_sex, breaks, _continuous(tokens, size)), shares


def read_frame_of_starter(tokens: Tokens) -> Frame:
    first, last, seasons = _time(tokens)
    size = Dimensions(first, last, seasons, (), *_kinds(tokens))
    breaks, classes_by_sex = _breaks(tokens, size), _classes_by_sex(tokens, size)
    size = replace(size, fleets=_names(tokens, tokens.integer("number of fleets", 1, limits.MAX_FLEETS)))
    continuous = _continuous(tokens, size)
    return Frame(size, *_events(tokens, size), classes_by_sex, breaks, continuous)


def read_season_shares(tokens: Tokens, size: Dimensions) -> np.ndarray:
    """The share of M in each season, with a row for each year."""
    years = len(size.years) + size.peeled
    rows = years if tokens.code("layout of the shares of M", (1, 2)) == 2 else 1
    shares = tokens.array("share of M in a season", rows, size.seasons, least=0, most=1)
    for year, total in enumerate(shares.sum(1), start=size.first_year):
        if abs(total - 1) > LENGTH_TOLERANCE:
            raise refuse(tokens.place, f"the shares of M in {year} add up to {total:g}, not 1.")
    return np.broadcast_to(shares, (years, size.seasons))[: len(size.years)]


def _time(tokens: Tokens) -> tuple[int, int, int]:
    first = tokens.integer("first year", 1, 9998)
    last = tokens.integer("last year", first + 1, first + limits.MAX_YEARS - 1)
    return first, last, tokens.integer("number of seasons", 1, limits.MAX_SEASONS)


def _kinds(tokens: Tokens) -> tuple[int, int, int, int]:
    sexes, shells, maturities = (
        tokens.integer(f"number of {kind}", 1, 2) for kind in ("sexes", "shell conditions", "maturity states")
    )
    return sexes, shells, maturities, tokens.integer("number of size classes", 2, limits.MAX_CLASSES)


def _events(tokens: Tokens, size: Dimensions) -> tuple[int, int, int]:
    recruitment, growth, spawning, _ = (
        tokens.integer(f"season of {event}", 1, size.seasons)
        for event in ("recruitment", "growth", "mature biomass", "reported numbers")
    )
    return recruitment, growth, spawning


def _classes_by_sex(tokens: Tokens, size: Dimensions) -> tuple[int, ...]:
    return tuple(tokens.integer("size classes of a sex", 1, size.classes) for _ in range(size.sexes))


def _breaks(tokens: Tokens, size: Dimensions) -> np.ndarray:
    breaks = tokens.array("size breaks", size.classes + 1, least=0)
    if np.any(np.diff(breaks) <= 0):
        raise refuse(tokens.place, "size breaks: each must be larger than the one before.")
    return breaks


def _names(tokens: Tokens, fleets: int) -> tuple[str, ...]:
    return tuple(tokens.word("a fleet's name") for _ in range(fleets))


def _continuous(tokens: Tokens, size: Dimensions) -> tuple[bool, ...]:
    types = (_INSTANTANEOUS, _CONTINUOUS, _CONTINUOUS_WITH_AVERAGED_CURVES)
    return tuple(tokens.code("season type", types) != _INSTANTANEOUS for _ in range(size.seasons))
