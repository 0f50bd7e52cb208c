"""A GMACS file as GMACS sees it: one stream of words, in which only position gives meaning."""

import codecs
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import groupby
from pathlib import Path
from typing import TypeVar

import numpy as np

from instar.gmacs.reading.versions import Layout
from instar.inputs.problems import InputError, Problem, refuse, suggest

Read = TypeVar("Read")

_MOST_BYTES = 20_000_000
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_LINE_BREAK = re.compile(r"\r\n|\r|\n")
_LONGEST_SHOWN = 40


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", errors="replace")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", errors="replace")
    # Without a mark, UTF-16 shows as a zero in every other byte.
    for zeros, encoding in ((raw[1::2], "utf-16-le"), (raw[0::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return raw.decode(encoding, errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Published files hold bytes of several code pages, but only in comments.
        return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def read_lines(path: Path, most_bytes: int = _MOST_BYTES) -> list[str]:
    try:
        if path.stat().st_size > most_bytes:
            raise refuse(str(path), f"is larger than the limit of {most_bytes // 10**6} MB.")
        text = _decode(path.read_bytes())
    except OSError as error:
        raise refuse(str(path), f"cannot be read ({error.strerror}).") from None
    return _LINE_BREAK.split(text.rstrip("\x1a\0"))


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


class Tokens:
    """The words of one file. Each read names its field, so that an error can."""

    def __init__(self, source: Path, lines: list[str] | None = None) -> None:
        """`lines` stand in for the file's own."""
        self.name = source.name
        self._words: list[str] = []
        self._lines: list[int] = []
        for number, line in enumerate(read_lines(source) if lines is None else lines, start=1):
            words = line.partition("#")[0].split()
            self._words += words
            self._lines += [number] * len(words)
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self._words) - self.position

    @property
    def place(self) -> str:
        """The file and line of the word read last."""
        if not self._words:
            return self.name
        return f"{self.name}, line {self._lines[max(self.position - 1, 0)]}"

    def first_words(self, count: int) -> list[str]:
        return self._words[:count]

    def by_line(self) -> list[list[str]]:
        pairs = groupby(zip(self._lines, self._words, strict=True), key=lambda pair: pair[0])
        return [[word for _, word in line] for _, line in pairs]

    def wrong(self, field: str, expected: str) -> InputError:
        """The error for the word read last."""
        found = self._words[self.position - 1][:_LONGEST_SHOWN]
        return refuse(self.place, f"{field}: found {found!r}, expected {expected}")

    def word(self, field: str) -> str:
        if not self.remaining:
            raise refuse(self.place, f"the file ends before {field}.")
        self.position += 1
        return self._words[self.position - 1]

    def number(self, field: str, least: float = -math.inf, most: float = math.inf) -> float:
        word = self.word(field)
        if not is_number(word) or not math.isfinite(value := float(word)):
            raise self.wrong(field, "a number.")
        if not least <= value <= most:
            raise self.wrong(field, f"a number {_range(least, most)}.")
        return value

    def positive(self, field: str) -> float:
        if (value := self.number(field)) <= 0:
            raise self.wrong(field, "a number above 0.")
        return value

    def integer(self, field: str, least: int = -(10**9), most: int = 10**9) -> int:
        value = self.number(field)
        if not value.is_integer():
            raise self.wrong(field, "a whole number.")
        if not least <= value <= most:
            raise self.wrong(field, f"a whole number {_range(least, most)}.")
        return int(value)

    def count(self, field: str, least: int = 0) -> int:
        """A number of things to come. Each takes a word at least, which bounds what is allocated."""
        value = self.integer(field, least)
        if value > self.remaining:
            raise self.wrong(field, f"a count that fits in the {self.remaining} values that follow.")
        return value

    def code(self, field: str, valid: Collection[int]) -> int:
        value = self.integer(field)
        if value not in valid:
            raise self.wrong(field, f"one of {', '.join(map(str, valid))}.")
        return value

    def flag(self, field: str) -> bool:
        return bool(self.code(field, (0, 1)))

    def choice(self, field: str, meanings: Mapping[str, Read]) -> Read:
        """The meaning of the next word, whatever its letter case."""
        word = self.word(field)
        for key in (word, word.lower()):
            if key in meanings:
                return meanings[key]
        raise self.wrong(field, f"a name. {suggest(word, meanings)}")

    def array(self, field: str, *shape: int, least: float = -math.inf, most: float = math.inf) -> np.ndarray:
        values = [self.number(field, least, most) for _ in range(math.prod(shape))]
        return np.array(values, dtype=float).reshape(shape)

    def marker(self, field: str, value: int = 9999) -> None:
        if self.number(f"the marker {value} that ends {field}") != value:
            raise self.wrong(
                f"the marker that ends {field}",
                f"{value}. A count above may not match the rows that follow it.",
            )

    def first_layout(self, layouts: Iterable[Layout], read: Callable[[Layout], Read]) -> tuple[Layout, Read]:
        """Try each layout in turn. If none fits, report the one that got furthest."""
        failures = []
        for layout in layouts:
            self.position = 0
            try:
                return layout, read(layout)
            except InputError as error:
                failures.append((self.position, layout, error))
        _, layout, furthest = max(failures, key=lambda failure: failure[0])
        aside = f" (No known layout fits this file; that of GMACS {layout} fits furthest.)"
        raise InputError(*(Problem(each.place, each.message + aside) for each in furthest.problems))


def _range(least: float, most: float) -> str:
    if most >= 10**9:
        return f"of {least:g} or more"
    return f"of {most:g} or less" if least <= -(10**9) else f"from {least:g} to {most:g}"
