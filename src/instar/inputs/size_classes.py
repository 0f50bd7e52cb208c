"""Size classes as people label them, in the headers of a wide table or the cells of a long one."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from instar.inputs.cells import MISSING
from instar.inputs.problems import Problems
from instar.inputs.table import Table
from instar.inputs.warning_names import WarningName

EXAMPLES = "30, 30-32, [30,32), <30 or 90+"

_FIGURE = r"\d+(?:[.,]\d+)?"
_POINTED = r"\d+(?:\.\d+)?(?:e\+?\d{1,2})?"
_MEASURE = r"(?:(?:carapace|tail|shell|total|fork) )?(?:length|width|size|len|age)(?: (?:class|bin))?"
_PREFIX = re.compile(rf"(?:{_MEASURE}|class|bin|cl|cw|tw|sl|tl|fl|lf|x|l|a)(?![a-z])[ .]*")
_UNIT = re.compile(r" ?(?:\((mm|cm)\)|\[(mm|cm)\]|(?<![a-z])(mm|cm)(?![a-z]))")
_JOIN = r"(?:and|or|&)"
_LARGER = r"(?:over|above|up|more|greater|larger|longer|older|plus)"
_SMALLER = r"(?:under|below|less|smaller|shorter|younger|minus)"
_INTERVAL = re.compile(rf"[\[(\]] ?(-inf|-?{_POINTED}) ?[,;] ?(\+?inf|{_POINTED}) ?[\])\[]")
# The last separator is what is left of an interval in the saved copy of a table.
_RANGE = re.compile(rf"[\[(]?(?:>=)? ?({_FIGURE}) ?(?:-|to|;|\.\.| |, ) ?<? ?({_FIGURE})[\])]?")
_AT_LEAST = re.compile(
    rf"(?:>=|=>|ge|at least|\+) ?({_FIGURE})|({_FIGURE}) ?(?:\+|-|{_JOIN}? ?{_LARGER})(?: group)?"
)
_MORE_THAN = re.compile(rf"(?:>|gt|{_LARGER}(?: than)?) ?({_FIGURE})")
_AT_MOST = re.compile(rf"(?:<=|=<|le|up to|at most) ?({_FIGURE})|({_FIGURE}) ?{_JOIN}? ?{_SMALLER}")
_LESS_THAN = re.compile(rf"(?:<|lt|{_SMALLER}(?: than)?) ?({_FIGURE})")
# R's read.csv puts an X before a name that starts with a figure or a sign, and a point for each sign.
_R_INTERVAL = re.compile(r"x\.(\d+)\.+(\d+|inf)\.")
_R_OPEN_END = re.compile(rf"x\.\.?({_POINTED})")
_R_PLUS = re.compile(rf"x({_POINTED})\.")
_LOOK_ALIKE = re.compile(
    rf"(?!\d+(?:st|nd|rd|th)\b)\W*\d.*|.*[<>].*\d.*|.*\d ?\+.*|(?:{_LARGER}|{_SMALLER}|\+)(?: ?(?:group|gp|than))?[ \d]*"
)


@dataclass(frozen=True)
class SizeClass:
    """A class as its label gives it. An open end is infinite; a lone figure is both `lower` and `upper`.

    `largest` is the upper figure as written: 43 for a class 40-43 that ends where 44-47 begins.
    """

    lower: float
    upper: float
    largest: float
    unit: str = ""

    @property
    def is_figure(self) -> bool:
        return self.lower == self.upper

    @property
    def is_range(self) -> bool:
        return 0 < self.upper - self.lower < math.inf


@dataclass(frozen=True)
class _Label:
    """A label on its own, before its neighbours settle what it leaves open."""

    lower: float
    upper: float
    holds_edge: bool | None = True
    """Whether an open class includes its figure. None after R's read.csv, which hides even which end it is."""


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).casefold().replace("≥", ">=").replace("≤", "<=")
    return " ".join(re.sub("[\u2010-\u2015−]", "-", text).replace("_", " ").split())


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _parse(text: str) -> _Label | None:
    """One label in plain form, with no unit."""
    if found := _R_INTERVAL.fullmatch(text):
        return _Label(float(found[1]), float(found[2]))
    if found := _R_OPEN_END.fullmatch(text):
        return _Label(float(found[1]), float(found[1]), None)
    if found := _R_PLUS.fullmatch(text):
        return _Label(float(found[1]), math.inf)
    if prefix := _PREFIX.match(text):
        text = text[prefix.end() :]
    if found := _INTERVAL.fullmatch(text) or _RANGE.fullmatch(text):
        # pandas lowers the first edge by a thousandth, to take in the smallest value.
        lower = _number(found[1])
        return _Label(round(lower, 2) if found[1].endswith((".999", ".001")) else lower, _number(found[2]))
    if found := re.fullmatch(rf"({_FIGURE}(?:e\+\d\d)?)\.?|[\[(]({_POINTED})[\])]", text):
        return _Label(_number(found[1] or found[2]), _number(found[1] or found[2]))
    if found := _AT_LEAST.fullmatch(text) or _MORE_THAN.fullmatch(text):
        return _Label(_number(found[1] or found[2]), math.inf, found.re is _AT_LEAST)
    if found := _AT_MOST.fullmatch(text) or _LESS_THAN.fullmatch(text):
        return _Label(-math.inf, _number(found[1] or found[2]), found.re is _AT_MOST)
    return None


def _without_r_decimals(labels: dict[str, _Label]) -> dict[str, _Label]:
    """R turns the ranges 30-32 and 32-34 into X30.32 and X32.34, which are not decimals."""
    found = {
        text: re.search(r"(\d+)\.(\d+)", text) for text, each in labels.items() if each.lower == each.upper
    }
    ranges = {text: _Label(float(each[1]), float(each[2])) for text, each in found.items() if each}
    ordered = sorted(ranges.values(), key=lambda each: each.lower)
    chained = all(
        one.lower < one.upper and other.lower - one.upper in (0, 1) for one, other in pairwise(ordered)
    )
    if len(ranges) < max(3, len(found) - 2) or not chained:
        return labels
    # The last may lose its zeros on the way through a spreadsheet, as 96.100 does.
    last = ordered[-1]
    mended = _Label(last.lower, last.lower + ordered[-2].upper - ordered[-2].lower)
    return labels | {text: each if each.lower < each.upper else mended for text, each in ranges.items()}


def _precision(figures: Iterable[float]) -> float:
    """One unit of the last digit that the figures use."""
    finite = [figure for figure in figures if math.isfinite(figure)]
    return next((10.0**-n for n in range(3) if all(round(figure, n) == figure for figure in finite)), 0.001)


def _settled(labels: dict[str, _Label]) -> dict[str, _Label]:
    """Labels with edges that meet: 40-43 before 44-47 ends at 44, and >47 after that starts at 48."""
    closed = [each for each in labels.values() if math.isfinite(each.upper - each.lower)]
    closed = [each for each in closed if each.holds_edge is not None]
    step = _precision(edge for each in labels.values() for edge in (each.lower, each.upper))
    starts, ends = {each.lower for each in closed}, {each.upper for each in closed}
    ranges = [each for each in closed if each.lower < each.upper]
    following = starts | {
        each.lower for each in labels.values() if each.upper == math.inf and each.holds_edge
    }
    inclusive = not any(each.upper in following for each in ranges) and any(
        round(each.upper + step, 9) in following for each in ranges
    )
    settled = {}
    for text, label in labels.items():
        if label.holds_edge is None:
            is_first = label.lower <= min(starts, default=math.inf)
            label = (
                _Label(-math.inf, label.upper, False) if is_first else _Label(label.lower, math.inf, False)
            )
        lower, upper = label.lower, label.upper
        if upper == math.inf:
            if not label.holds_edge and lower in ends and (inclusive or lower in starts):
                lower += step
        elif lower == -math.inf:
            if label.holds_edge and upper not in starts and (inclusive or round(upper + step, 9) in starts):
                upper += step
        elif inclusive and (lower < upper or round(upper + step, 9) in starts):
            upper += step
        settled[text] = replace(label, lower=round(lower, 9), upper=round(upper, 9))
    return settled


def read_classes(texts: Iterable[str]) -> dict[str, SizeClass]:
    """The class of each text that is one. They are read together, since each says where its neighbour ends."""
    labels, units = {}, {}
    for text in dict.fromkeys(texts):
        plain = _plain(text[:100])
        unit = _UNIT.search(plain)
        label = _parse(_UNIT.sub("", plain).strip())
        if label is not None and label.lower <= label.upper and label.lower < math.inf:
            labels[text], units[text] = label, unit[unit.lastindex or 0] if unit else ""
    labels = _without_r_decimals(labels)
    settled = _settled(labels)
    return {
        text: SizeClass(each.lower, each.upper, labels[text].upper, units[text])
        for text, each in settled.items()
    }


def check_classes(classes: dict[str, SizeClass], place: Callable[[str], str], problems: Problems) -> None:
    """Report classes that overlap or differ in their unit. `place` says where a label is."""
    ordered = sorted(classes.items(), key=lambda item: (item[1].lower, item[1].upper))
    for (text, one), (other_text, other) in pairwise(ordered):
        inside = other.lower < one.upper or (one.is_figure and one.lower == other.lower)
        if inside and one != other:
            problems.add(place(other_text), f"the class '{other_text}' overlaps '{text}'.")
            break
    with_unit = {each.unit: text for text, each in classes.items() if each.unit}
    if len(with_unit) > 1:
        first, second = with_unit.values()
        problems.add(place(second), f"the classes '{first}' and '{second}' are in different units.")


def header_classes(table: Table) -> dict[str, SizeClass]:
    """The columns of a wide table that are classes, in the table's order."""
    classes = read_classes(map(table.header, table.columns))
    return {
        column: classes[table.header(column)] for column in table.columns if table.header(column) in classes
    }


def check_headers(table: Table, classes: dict[str, SizeClass], advice: str, problems: Problems) -> None:
    """Report the headers of a wide table that would otherwise lose their animals without a trace."""
    check_classes(
        {table.header(column): each for column, each in classes.items()},
        lambda header: f"{table.name}, column '{header}'",
        problems,
    )
    edges = [edge for each in classes.values() for edge in (each.lower, each.upper) if math.isfinite(edge)]
    if not edges:
        return
    margin = (max(edges) - min(edges)) / max(len(classes) - 1, 1)
    for position, column in enumerate(table.columns):
        if column in classes or np.isnan(table.numbers(column, Problems())).all():
            continue
        place, plain = f"{table.name}, column '{table.header(column)}'", _plain(table.header(column))
        is_beside = any(other in classes for other in table.columns[max(position - 1, 0) : position + 2])
        if plain.startswith("unnamed "):
            if is_beside:
                problems.add(
                    place, f"it has numbers, next to the classes, but no header. Give it one, or {advice}."
                )
            continue
        if is_beside and (plain in MISSING or re.fullmatch(r"#\S+[!?]|inf(inity)?", plain)):
            problems.warn(WarningName.MISSING_CLASS, place, "these animals have no size, and are not used.")
        # A small figure is more often part of a name, as in 'tow2', than a size.
        figures = [figure for figure in map(_number, re.findall(_FIGURE, plain)) if figure > 3]
        among_classes = any(min(edges) - margin <= figure <= max(edges) + 2 * margin for figure in figures)
        prefix = _PREFIX.match(plain)
        if among_classes or _LOOK_ALIKE.fullmatch(plain[prefix.end() :] if prefix else plain):
            message = f"this looks like a size class, but expected a header such as {EXAMPLES}."
            problems.add(place, f"{message} If it is not a class, {advice}.")


def cell_classes(table: Table, column: str, problems: Problems) -> list[SizeClass] | None:
    """Each row's class, if a column of a long table has labels such as 30-32. None if it has only figures."""
    if not table.has(column) or table.holds_numbers(column):
        return None
    texts = table.texts(column)
    classes = read_classes(texts)
    if all(each.is_figure and not each.unit for each in classes.values()):
        return None
    unread = np.array([text not in classes for text in texts])
    table.report(unread, column, f"but expected a size class such as {EXAMPLES}.", problems)
    check_classes(classes, lambda text: table.place(texts.index(text), column), problems)
    return [classes.get(text, SizeClass(math.nan, math.nan, math.nan)) for text in texts]
