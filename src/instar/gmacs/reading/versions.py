"""The versions of GMACS at which its files, or what it makes of them, changed. From its change log."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

_WRITTEN = re.compile(r"(\d{1,3})\.(\d{1,3})\.(\d{1,3})([a-z+]?)", re.ASCII)


class Version(NamedTuple):
    """Such as 2.20.35b. The suffix "+" stands for a later build that kept the number of the one before."""

    major: int
    minor: int
    patch: int
    suffix: str = ""

    @classmethod
    def parse(cls, text: str) -> "Version":
        found = _WRITTEN.match(text)
        if found is None:
            raise ValueError(f"{text!r} is not a version of GMACS")
        return cls(int(found[1]), int(found[2]), int(found[3]), found[4])

    def __str__(self) -> str:
        return f"{self.major}.{self.minor:02}.{self.patch:02}{self.suffix.strip('+')}"


@dataclass(frozen=True)
class Layout:
    """The versions that read a file alike."""

    first: Version
    last: Version

    def has(self, change: Version) -> bool:
        return self.first >= change

    def __contains__(self, version: Version) -> bool:
        return self.first <= version <= self.last

    def shared_with(self, other: "Layout") -> "Layout | None":
        first, last = max(self.first, other.first), min(self.last, other.last)
        return Layout(first, last) if first <= last else None

    def __str__(self) -> str:
        return " to ".join(dict.fromkeys((str(self.first), str(self.last))))


def layouts(*spans: str) -> tuple[Layout, ...]:
    """Layouts from text such as "2.20.29-2.20.31a", newest first."""
    ends = ([Version.parse(end) for end in span.split("-")] for span in reversed(spans))
    return tuple(Layout(each[0], each[-1]) for each in ends)


def likeliest_first(candidates: Iterable[Layout], known: Layout) -> list[Layout]:
    """Those that agree with what the other files have shown come first."""
    return sorted(candidates, key=lambda layout: layout.shared_with(known) is None)


ANY = Layout(Version.parse("2.20.00"), Version.parse("3.00.01"))

# Changes of layout. Each is the first version that has the thing named.
MULTIPLIER_PER_JOINED_SERIES = Version.parse("2.20.08")
BIAS_RAMP = Version.parse("2.20.11+")
ENVIRONMENT_FORMAT = Version.parse("2.20.11+")
REFERENCE_CELL = Version.parse("2.20.12")
COMPOSITION_CATCHABILITY = Version.parse("2.20.14+")
TAIL_THRESHOLD = Version.parse("2.20.15")
INDEX_SERIES_COLUMN = Version.parse("2.20.27")
INDEX_MARKER = Version.parse("2.20.29")
RECRUIT_SIZE_OPTION = Version.parse("2.20.29")
TREATMENTS = Version.parse("2.20.32")
SHARED_GROWTH = Version.parse("2.20.33")
JITTER_ABOUT_PIN = Version.parse("2.20.34")
MATURITY_DATA = Version.parse("2.20.35a")
EFFORT_OPTION = Version.parse("2.20.35b")
BLOCKS_INTO_PROJECTION = Version.parse("2.20.39")
ECONOMIC_YIELD = Version.parse("2.20.40")
ECONOMICS_ONLY_IF_ASKED = Version.parse("2.20.41")
DIMENSIONS_IN_STARTER = Version.parse("3.00.01")

# Changes of meaning. The log dates the first from 2.20.06, but a published run of that version fits increments.
INCREMENTS_IGNORED = Layout(Version.parse("2.20.07"), Version.parse("2.20.21"))
FEMALE_RATIO_USED = Version.parse("2.20.11")
MEAN_F_PENALTY_IN_EVERY_SEASON = Version.parse("2.20.13")
PARTS_SCALED_TO_SAMPLE_SIZE = Version.parse("2.20.15")
PARTS_TIMES_SAMPLE_SIZE = Version.parse("2.20.20")
NO_CLOSED_FORM_CATCHABILITY = Version.parse("2.20.27")
FLAT_CURVES_AS_DOCUMENTED = Version.parse("2.20.29")
ADDITIVE_GEAR_DEVIATIONS = Version.parse("2.20.29")
COMPOSITIONS_WEIGHTED_BY_F = Version.parse("2.20.37")
LARGER_MULTINOMIAL_OFFSET = Version.parse("2.20.45")
