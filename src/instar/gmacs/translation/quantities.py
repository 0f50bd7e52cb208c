"""Putting together the quantities of a model file, in their shortest form."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from instar.model.years import describe_years, year_ranges

Quantity = Any
"""A number, name, list or table, as the model file has it."""

_MODIFIERS = ("base", "rescale", "times", "log_ratio", "covariate", "deviations", "plus")
_PLAIN_SETTINGS = ("form", "falling", "blend", "rescale")


def years_label(years: Iterable[int]) -> str:
    return describe_years(np.array(list(years)))


def is_number(quantity: Quantity) -> bool:
    return isinstance(quantity, int | float)


def is_estimated(quantity: Quantity) -> bool:
    """Whether a parameter is declared within it. A name only refers to one."""
    if isinstance(quantity, dict):
        return "start" in quantity or "deviations" in quantity or any(map(is_estimated, quantity.values()))
    return isinstance(quantity, list) and any(map(is_estimated, quantity))


def modified(base: Quantity, **changes: Quantity) -> Quantity:
    """A quantity with changes made after those that it already has. Changes that do nothing are left out."""
    for name, change in changes.items():
        if change is None or (is_number(change) and change == (1 if name == "times" else 0)):
            continue
        if is_number(base) and is_number(change) and name in ("times", "log_ratio"):
            base = base * (change if name == "times" else float(np.exp(change)))
            continue
        beside = isinstance(base, dict) and {"start", "form", "table", "base"} & base.keys()
        if not beside or base.keys() & set(_MODIFIERS[_MODIFIERS.index(name) :]):
            base = {"base": base}
        base = base | {name: change}
    return base


def raised(base: Quantity, power: Quantity, factor: Quantity = 1) -> Quantity:
    """factor × base^power."""
    if all(map(is_number, (base, power, factor))) and base > 0:
        return factor * float(np.float64(base) ** power)
    return {"form": "power", "of": base, "a": factor, "b": power}


def split(parts: Mapping[str, Quantity]) -> Quantity:
    """Quantities by label. What is fixed and the same for all is written once, and so is a shared form."""
    first = next(iter(parts.values()))
    if len(parts) == 1 or (all(each == first for each in parts.values()) and not is_estimated(first)):
        return first
    if not same_form(list(parts.values())):
        return dict(parts)
    return {key: split({label: each[key] for label, each in parts.items()}) for key in first}


def same_form(options: list[Quantity]) -> bool:
    def shape(option: dict[str, Any]) -> Any:
        plain = [value for key, value in option.items() if key in _PLAIN_SETTINGS or value == "size"]
        return list(option), plain

    simple = all(
        isinstance(o, dict) and "form" in o and not o.keys() & {"covariate", "deviations"} for o in options
    )
    return simple and all(shape(each) == shape(options[0]) for each in options)


def by_year(values: Mapping[int, Quantity]) -> Quantity:
    """Fixed values by year. The commonest stands for the years that are not named."""
    years: dict[str, list[int]] = {}
    for year, value in values.items():
        years.setdefault(repr(value), []).append(year)
    commonest = max(years.values(), key=len)
    others = {years_label(each): values[each[0]] for each in years.values() if each is not commonest}
    return split(others | {"otherwise": values[commonest[0]]})


def by_class(values: list[Quantity]) -> Quantity:
    """One quantity for each size class."""
    tables = [each for each in values if not is_number(each)]
    first = tables[0] if tables else None
    if first is None or not all(isinstance(each, dict) and each.keys() == first.keys() for each in tables):
        return values
    if all(key == "otherwise" or year_ranges(key) for key in first):
        return {
            years: by_class([each if is_number(each) else each[years] for each in values]) for years in first
        }
    if len(tables) < len(values):
        return values
    alike = all(each | {"start": 0} == first | {"start": 0} for each in values)
    if alike and "start" in first and not first.keys() & set(_MODIFIERS):
        return first | {"start": [each["start"] for each in values], "each": "size"}
    return values
