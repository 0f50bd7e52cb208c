"""The settings and quantities of a model file in words, as the rows of a table."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from instar.model.quantities.syntax import Estimate, Modifiers
from instar.model.settings import Option, Settings
from instar.model.sources import TableSource
from instar.model.years import describe_years, within, year_ranges
from instar.report.document.model.equations import name_of
from instar.report.document.model.reading import ModelAsRead, Path
from instar.report.fit.wording import in_words
from instar.report.labels import key_in_words

Row = tuple[str, str]

_MOST_LISTED = 8
# How a table is read and where a search starts are not part of the model.
_NOT_OF_THE_MODEL = {*TableSource.model_fields, "column", "samples", "start", "bounds", "phase"} - {"years"}
_RESCALED = {"maximum": "its largest value", "last": "its value in the last class"}


def listed(names: Iterable[str]) -> str:
    *others, last = [name.replace("_", " ") for name in names] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def _literal(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:.6g}".replace("-", "−", value < 0)
    if isinstance(value, list):
        return ", ".join(map(_literal, value)) if len(value) <= _MOST_LISTED else f"{len(value)} values"
    if isinstance(value, Mapping):
        return "; ".join(f"{_literal(label)}: {_literal(each)}" for label, each in value.items())
    return str(value).replace("_", " ")


def _part_in_words(part: str | int) -> str:
    return f"class {part + 1}" if isinstance(part, int) else part.replace("_", " ")


def _joined(label: str, part: str | int) -> str:
    words = _part_in_words(part)
    return f"{label}, {words}" if label else in_words(words)


class Phrases:
    def __init__(self, read: ModelAsRead) -> None:
        self._read = read

    def of_settings(
        self,
        settings: Settings,
        path: Path,
        label: str = "",
        *,
        also: Iterable[str] = (),
        but: Iterable[str] = (),
    ) -> Iterator[Row]:
        """A row or more for each key that the file gives, and for those whose default is `also` worth saying."""
        wanted = (settings.model_fields_set | set(also)) - {*but, *_NOT_OF_THE_MODEL}
        for name, field in type(settings).model_fields.items():
            key, value = field.alias or name, getattr(settings, name)
            if name not in wanted or value is None:
                continue
            at, words = (*path, key), _joined(label, key)
            if isinstance(value, Settings):
                yield from self.of_settings(value, at, words)
            elif name in settings.domains() or self._read.under(at, Settings):
                yield from self.of_quantity(value, at, words)
            else:
                yield words, _literal(self._in_numbers(value))

    def of_quantity(self, raw: Any, path: Path, label: str) -> Iterator[Row]:
        modifiers = self._read.at(path, Modifiers)
        if modifiers is None:
            yield from self._unmodified(raw, path, label)
        else:
            yield from self._modified(raw, modifiers, path, label)

    def _unmodified(self, raw: Any, path: Path, label: str) -> Iterator[Row]:
        if (estimate := self._read.at(path, Estimate)) is not None:
            yield label, self._estimate(estimate, path)
        elif (option := self._read.at(path, Option)) is not None:
            yield label, name_of(option)
            yield from self.of_settings(option, path, label)
        elif isinstance(raw, str):
            yield label, self._reference(raw)
        elif _is_table(raw):
            yield label, "given in a table"
        elif isinstance(raw, Mapping):
            yield from self._split(raw.items(), path, label)
        elif isinstance(raw, list) and any(isinstance(each, Mapping | str) for each in raw):
            yield from self._split(enumerate(raw), path, label)
        elif isinstance(raw, list):
            yield label, f"{_literal(raw)}, by class"
        else:
            yield label, _literal(raw)

    def _in_numbers(self, value: Any) -> Any:
        """Years such as "1995 to last-2" as the years that they are in this fit. Anything else stays."""
        grid = self._read.model.grid
        if isinstance(value, str) and "last" in value and (ranges := year_ranges(value, grid.last_year)):
            return describe_years(grid.years[within(grid.years, ranges)])
        return value

    def _reference(self, name: str) -> str:
        if name == "analytic":
            return "its best value given the other parameters"
        if name in self._read.model.settings.parameters:
            return f"the shared quantity '{key_in_words(name)}'"
        if name in ("age", "length"):
            return name
        return f"the same as {key_in_words(name).lower()}"

    def _estimate(self, estimate: Estimate, path: Path) -> str:
        text = "estimated"
        if estimate.fixed:
            text = (
                f"fixed at {_literal(estimate.start)}" if isinstance(estimate.start, int | float) else "fixed"
            )
        if estimate.each:
            text += f" for each {listed(estimate.each)}"
        if not estimate.fixed and (prior := self._read.at((*path, "prior"), Option)) is not None:
            values = [f"{name} {_literal(value)}" for name, value in prior if name in prior.model_fields_set]
            text += f", with a {name_of(prior)} prior ({', '.join(values)})"
        return text + ", uniform on the log scale" * (estimate.log_uniform and not estimate.fixed)

    def _split(self, branches: Iterable[tuple[Any, Any]], path: Path, label: str) -> Iterator[Row]:
        """Branches that take one row each share a row, and those that are treated alike share a phrase."""
        alike: dict[str, list[str]] = {}
        longer: list[Row] = []
        for part, raw in branches:
            rows = list(self.of_quantity(raw, (*path, part), _joined(label, self._in_numbers(part))))
            if len(rows) == 1 and ":" not in rows[0][1]:
                alike.setdefault(rows[0][1], []).append(_part_in_words(self._in_numbers(part)))
            else:
                longer += rows
        if alike:
            phrases = [f"{', '.join(parts)}: {phrase}" for phrase, parts in alike.items()]
            yield label, "; ".join(phrases)
        yield from longer

    def _modified(
        self, raw: Mapping[str, Any], modifiers: Modifiers, path: Path, label: str
    ) -> Iterator[Row]:
        own = {name: each for name, each in raw.items() if name not in Modifiers.model_fields}
        if "base" in raw:
            yield from self.of_quantity(raw["base"], (*path, "base"), label)
        else:
            yield from self._unmodified(own, path, label)
        if (rescale := modifiers.rescale) is not None:
            yield f"{label}, divided by", _RESCALED.get(str(rescale), f"its value at {_literal(rescale)}")
        for name, words in (("times", "times"), ("log_ratio", "times the exponential of")):
            if name in raw:
                yield from self.of_quantity(raw[name], (*path, name), f"{label}, {words}")
        for at, covariate in self._read.under((*path, "covariate"), Settings).items():
            if "coefficient" in type(covariate).model_fields:
                yield from self.of_settings(covariate, at, f"{label}, covariate", also=["effect"])
        for name in ("deviations", "plus"):
            if name in raw:
                yield from self.of_quantity(raw[name], (*path, name), f"{label}, {name}")
        if modifiers.by_cohort:
            yield f"{label}, by cohort", "yes"


def _is_table(raw: Any) -> bool:
    return isinstance(raw, Mapping) and "table" in raw
