"""GMACS's own results: `Gmacsall.out`, and the first line of `gmacs.par`.

The output is laid out for people and changes from version to version, so figures are found by their labels,
and one that is not found is left out.
"""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from instar.gmacs.reading.tokens import is_number, read_lines
from instar.gmacs.reading.versions import Version
from instar.inputs.problems import InputError

_MOST_BYTES = 200_000_000
_VERSION = re.compile(r"GMACS Version (\d{1,3}\.\d{1,3}\.\d{1,3}[a-z]?)", re.ASCII)
_OBJECTIVE = re.compile(r"Objective function value =\s*(\S+)")
_PENALTY = re.compile(r"(\d{1,2})\. ", re.ASCII)
_SERIES_HEADINGS = {"catch": "catch", "index": "index", "size": "composition"}


@dataclass(frozen=True)
class CatchFit:
    series: int
    year: int
    fleet: str
    observed: float
    cv: float
    predicted: float
    multiplier: float
    log_residual: float


@dataclass
class Output:
    """Likelihoods are weighted. `labelled` has the numbers after each label, such as "bmsy", as first met."""

    labelled: dict[str, list[float]] = field(default_factory=dict)
    by_series: dict[str, list[float]] = field(default_factory=dict)
    penalties: dict[int, float] = field(default_factory=dict)
    estimates: list[tuple[str, float]] = field(default_factory=list)
    biomass: dict[int, float] = field(default_factory=dict)
    catches: list[CatchFit] = field(default_factory=list)

    def value(self, label: str, position: int = 0) -> float | None:
        numbers = self.labelled.get(_plain(label), [])
        return numbers[position] if -len(numbers) <= position < len(numbers) else None


def stated_version(path: Path) -> Version | None:
    try:
        found = _VERSION.search(" ".join(read_lines(path, _MOST_BYTES)[:5]))
    except InputError:
        return None
    return Version.parse(found[1]) if found else None


def stated_objective(path: Path) -> float | None:
    """The objective that ADMB writes at the top of a parameter file."""
    found = _OBJECTIVE.search(read_lines(path, _MOST_BYTES)[0])
    return next(iter(_leading_numbers([found[1]])), None) if found else None


def read_output(path: Path) -> Output:
    lines, output, heading = read_lines(path, _MOST_BYTES), Output(), ""
    for position, line in enumerate(lines):
        label, _, rest = line.partition(":")
        key, numbers = _plain(label), _leading_numbers(rest.split())
        if key.startswith("parametercount"):
            output.estimates = output.estimates or _estimates(lines[position + 1 :])
        elif key.startswith("yearssb"):
            output.biomass = output.biomass or _biomass(_rows_below(lines, position))
        elif key.startswith("seriesyearfleetseasonsexcatchcv"):
            output.catches = output.catches or _catches(
                list(map(_plain, line.lstrip("# ").split())), _rows_below(lines, position)
            )
        elif not numbers:
            heading = next((kind for start, kind in _SERIES_HEADINGS.items() if key.startswith(start)), "")
        elif key == "netlikelihood" and heading:
            output.by_series.setdefault(heading, numbers)
        elif (penalty := _PENALTY.match(label)) and len(numbers) == 3:
            output.penalties.setdefault(int(penalty[1]), numbers[-1])
        else:
            output.labelled.setdefault(key, numbers)
    return output


def _plain(label: str) -> str:
    return re.sub(r"[^a-z0-9]", "", label.lower())


def _leading_numbers(words: list[str]) -> list[float]:
    numbers = []
    for word in words:
        if not is_number(word) or not math.isfinite(float(word)):
            break
        numbers.append(float(word))
    return numbers


def _rows_below(lines: list[str], header: int) -> list[list[str]]:
    """The rows of a table, each of which starts with a number."""
    rows = []
    for line in lines[header + 1 :]:
        words = line.split()
        if words and not _leading_numbers(words[:1]):
            break
        rows += [words] if words else []
    return rows


def _estimates(lines: list[str]) -> list[tuple[str, float]]:
    """Rows of a count, a name that may hold spaces, a colon and the value."""
    estimates = []
    for words in _rows_below(lines, -1):
        name, _, rest = " ".join(words[1:]).rpartition(":")
        estimates += [(name.strip(" :"), value) for value in _leading_numbers(rest.split()[:1])]
    return estimates


def _biomass(rows: list[list[str]]) -> dict[int, float]:
    pairs = (_leading_numbers(words[:2]) for words in rows)
    return {int(pair[0]): pair[1] for pair in pairs if len(pair) == 2}


def _catches(columns: list[str], rows: list[list[str]]) -> list[CatchFit]:
    fits = []
    for words in (words for words in rows if len(words) == len(columns)):
        row = dict(zip(columns, words, strict=True))
        keys = ("series", "year", "catch", "cv", "predicted", "mult", "residual")
        numbers = _leading_numbers([row.get(key, "") for key in keys])
        if len(numbers) == len(keys):
            fits.append(CatchFit(int(numbers[0]), int(numbers[1]), row.get("fleet", ""), *numbers[2:]))
    return fits
