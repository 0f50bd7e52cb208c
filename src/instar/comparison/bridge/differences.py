"""What differs between two editions of a model, as changes that can be undone one by one."""

import re
from collections.abc import Collection, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from instar.comparison.bridge.edition import CHOOSING_ROWS, Edition, KeyPath, at
from instar.inputs.documents import dump_toml
from instar.model.model import Model
from instar.model.quantities.syntax import Estimate
from instar.model.settings import Key
from instar.model.years import describe_years, year_ranges

YEARS, WEIGHTS = "years", "weights"
_ABSENT = None  # A model file has no null.
_LONGEST_VALUE = 70
# Recruitment is often estimated up to a year or two before the last.
_LAGGING = 2

Edits = tuple[tuple[KeyPath, Any], ...]


class Kind(IntEnum):
    """In the usual order of a bridge."""

    REVISED_ROWS = 1
    YEARS = 2
    NEW_ROWS = 3
    DATA_SET = 4
    SETTING = 5
    WEIGHT = 6
    ADVICE = 7


@dataclass(frozen=True)
class Change:
    """One difference.

    Attributes:
        name: What a user's steps call it. Changes with one name go together.
        undo: The values that the keys had before it.
        needs: The names of the changes that it cannot come before.
    """

    kind: Kind
    name: str
    title: str
    detail: str
    undo: Edits
    needs: tuple[str, ...] = ()


def _dotted(path: KeyPath) -> str:
    return Key("", path).dotted


def _subject(path: KeyPath) -> str:
    """What a table holds, for a title: "cpue", or "catch of pots"."""
    if path[0] == "fleets" and len(path) == 3:
        return f"{path[2]} of {path[1]}"
    return _dotted(path[1:] if path[0] in ("data", "population", "parameters") else path)


def _shown(value: Any) -> str:
    if value is _ABSENT:
        return "not set"
    if isinstance(value, Mapping):
        text = "{ " + ", ".join(f"{name} = {_shown(each)}" for name, each in value.items()) + " }"
    elif isinstance(value, list):
        text = f"[{', '.join(map(_shown, value))}]"
    else:
        text = dump_toml({"x": value}).removeprefix("x = ").strip()
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 1]}…"


def _rows(count: int, years: Collection[int] = ()) -> str:
    return f"{count:,} row{'s' * (count != 1)}" + (f" in {describe_years(np.array(years))}" if years else "")


class Differences:
    def __init__(self, old: Edition, new: Edition) -> None:
        self.old, self.new = old, new
        self._added_years = new.last_year - old.last_year
        self.changes = sorted(self._within(()), key=lambda change: change.kind)

    def model(self, applied: Collection[str]) -> Model:
        """The old model with the changes of these names. Raises InputError if they do not make a model."""
        document = deepcopy(self.new.document)
        # In reverse, so that a table's old rows replace the new table that has been cut short.
        for change in reversed(self.changes):
            for path, value in () if change.name in applied else change.undo:
                holder = at(document, path[:-1])
                if value is not _ABSENT:
                    holder[path[-1]] = deepcopy(value)
                else:
                    holder.pop(path[-1], None)
        labels = {k: v for k, v in self.new.labels.items() if k not in ("sensitivities", "diagnostics")}
        return Model(labels | document, self.old.tables | self.new.tables)

    def _within(self, path: KeyPath) -> Iterator[Change]:
        """The changes among the parts of a key that both editions have."""
        old, new = at(self.old.document, path), at(self.new.document, path)
        has_rows = path in self.old.taken
        if has_rows:
            yield from self._of_rows(path)
        for name in range(len(new)) if isinstance(new, list) else {**old, **new}:
            place = (*path, name)
            if has_rows and name in CHOOSING_ROWS:
                continue
            if isinstance(new, Mapping) and not (name in old and name in new):
                if name != "phase":
                    yield self._setting(place, old.get(name), new.get(name))
            elif self.old.meaning(place) == self.new.meaning(place) or name == "phase":
                continue
            elif self._alike(place):
                yield from self._within(place)
            else:
                yield self._setting(place, old[name], new[name])

    def _alike(self, path: KeyPath) -> bool:
        """Whether a key has the same form in both, so that its parts can change separately."""
        old, new = at(self.old.document, path), at(self.new.document, path)
        if isinstance(old, list) and isinstance(new, list):
            return len(old) == len(new) and all(isinstance(each, Mapping) for each in old + new)
        if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
            return False
        is_estimate = any(
            "start" in each and each.keys() <= Estimate.model_fields.keys() for each in (old, new)
        )
        other_blocks = any(year_ranges(name, 0) for name in old.keys() ^ new.keys())
        # The first fleet is the main one, so their order has a meaning.
        reordered = path == ("fleets",) and next(iter(old), None) != next(iter(new), None)
        return (
            all(old.get(name) == new.get(name) for name in ("form", "type", "rule"))
            and (path in self.old.taken) == (path in self.new.taken)
            and not (is_estimate or other_blocks or reordered)
        )

    def _setting(self, path: KeyPath, old: Any, new: Any) -> Change:
        key, undo = _dotted(path), ((path, old),)
        detail = f"{key}: {_shown(old)} → {_shown(new)}"
        if path == ("years", "last") or self._moved_with_the_years(old, new):
            return self._of_the_years(detail, undo)
        if path[0] == "data" and len(path) == 2 and _ABSENT in (old, new):
            verb = "Added" if old is _ABSENT else "Removed"
            return Change(Kind.DATA_SET, key, f"{verb} {path[1]}", f"{key} is {verb.lower()}", undo)
        if path[0] == "data" and path[2:] == ("weight",):
            return Change(Kind.WEIGHT, WEIGHTS, "Weights of the data", detail, undo)
        return Change(Kind.ADVICE if path[0] == "advice" else Kind.SETTING, key, key, detail, undo)

    def _of_the_years(self, detail: str, undo: Edits, needs: tuple[str, ...] = ()) -> Change:
        last = self.new.last_year
        title = f"The fishery to {last}" if self._added_years else "Ranges of years"
        return Change(Kind.YEARS, YEARS, title, detail, undo, needs)

    def _moved_with_the_years(self, old: Any, new: Any) -> bool:
        """Whether all that differs is ranges that reach the recent years, and that have kept pace with the last."""
        if old == new:
            return True
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            return self._moved_with_the_years([*map(list, old.items())], [*map(list, new.items())])
        if isinstance(old, list) and isinstance(new, list):
            return len(old) == len(new) and all(map(self._moved_with_the_years, old, new))
        if not all(type(each) in (str, int) and re.search(r"\d{4}|last", str(each)) for each in (old, new)):
            return False
        before, after = year_ranges(str(old), self.old.last_year), year_ranges(str(new), self.new.last_year)
        if not (before and after and len(before) == len(after)):
            return False
        if "last" in str(old):
            return after == year_ranges(str(old), self.new.last_year)
        if (
            np.max(np.ravel(before), initial=0, where=np.isfinite(np.ravel(before)))
            < self.old.last_year - _LAGGING
        ):
            return after == before
        ends = zip(np.ravel(before), np.ravel(after), strict=True)
        return all(later in (earlier, earlier + self._added_years) for earlier, later in ends)

    def _of_rows(self, path: KeyPath) -> Iterator[Change]:
        old, new, key = self.old.taken[path], self.new.taken[path], _dotted(path)
        source = at(self.old.document, path)
        old_table: Edits = tuple(((*path, name), source.get(name)) for name in CHOOSING_ROWS)
        dated = old.years is not None and new.years is not None
        until = old.years.max() if old.years is not None and dated else np.inf
        before, after = old.counted(), new.counted(until)
        gone, come = before - after, after - before
        relabelled = source.get("labels") != at(self.new.document, path).get("labels")
        later = [] if new.years is None else new.years[new.years > until].tolist()
        if not (dated or gone or relabelled):  # Rows without years are new if none has gone.
            if come:
                yield self._new_rows(path, _rows(come.total()), old_table)
            return
        if not (gone or come or relabelled):
            if later:
                yield self._new_rows(path, _rows(len(later), later), old_table)
            return
        touched = {
            int(year)
            for taken, rows in ((old, gone), (new, come))
            if taken.years is not None
            for row, year in zip(taken.rows, taken.years, strict=True)
            if row in rows
        }
        detail = f"{key}: {_rows(max(gone.total(), come.total()), sorted(touched))} changed"
        detail = detail if gone or come else f"{key}: its labels changed"
        yield Change(Kind.REVISED_ROWS, f"revised {key}", f"Revised {_subject(path)}", detail, old_table)
        if later and new.years is not None and after:
            cut_short = (((*new.dated_by, "years"), describe_years(new.years[new.years <= until])),)
            yield self._new_rows(path, _rows(len(later), later), cut_short, (f"revised {key}",))

    def _new_rows(self, path: KeyPath, rows: str, undo: Edits, needs: tuple[str, ...] = ()) -> Change:
        key = _dotted(path)
        observes = path[0] == "data" and self.new.document["data"][path[1]]["type"] not in ("catch", "effort")
        if self._added_years and not observes:  # A year cannot be added without its fishing and its rates.
            return self._of_the_years(f"{key}: {rows} added", undo, needs)
        years = self.new.taken[path].years
        # A model takes observations of the year after its last, but as if nothing had been caught in it.
        if self._added_years > 0 and years is not None and years.max() > self.old.last_year:
            needs = (*needs, YEARS)
        return Change(
            Kind.NEW_ROWS, f"new {key}", f"New {_subject(path)}", f"{key}: {rows} added", undo, needs
        )

    def left_behind(self) -> list[str]:
        """The ranges that reached the old last year, or nearly, and that are the same in the longer model."""
        found: list[str] = []

        def has_stayed(text: str) -> bool:
            end = max((last for _, last in year_ranges(text) or ()), default=0)
            return self.old.last_year - _LAGGING <= end <= self.old.last_year + 1

        def search(old: Any, new: Any, path: KeyPath) -> None:
            if isinstance(old, list) and isinstance(new, list):
                old, new = dict(enumerate(old)), dict(enumerate(new))
            if isinstance(old, Mapping) and isinstance(new, Mapping):
                for name in (name for name in new if name in old):
                    if has_stayed(str(name)):
                        found.append(f"{_dotted(path)}: '{name}'")
                    search(old[name], new[name], (*path, name))
            elif old == new and any("years" in str(part) for part in path[-2:]) and has_stayed(str(new)):
                found.append(f"{_dotted(path)} = '{new}'")

        if self._added_years > 0:
            old, new = (each.model.document for each in (self.old, self.new))
            for section in (name for name in self.new.document if name in old and name != YEARS):
                search(old[section], new[section], (section,))
        return found
