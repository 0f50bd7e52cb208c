"""The series that a model file adds to the standard ones: measures of the stock, and their sums and ratios."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from instar.inputs.problems import InputError, Problems, refuse, suggest
from instar.model.derived import Declared, Derived, Sum, parts_of_ratio, ratio_with_part
from instar.model.grid import AREA, CATEGORY, SEASON, SIZE, on_axis
from instar.model.observations import Setting
from instar.model.observations.measures import Measured
from instar.model.quantities import expressions as ex
from instar.model.settings import Key, Label, Labels

_COMBINING = ("of", "sum", "mean", "ratio")


class QuantitySettings(Measured):
    """A series of your own to report. It replaces a standard one of the same name.

    It measures the stock, or else is made from others by one of `of`, `sum`, `mean` and `ratio`. Those go
    with `areas` and `times` alone.
    """

    seasons: Labels = Field(
        [], description="By default the first. Several are averaged, or for a catch added up."
    )
    categories: Labels = Field([], description="By default, all.")
    areas: Labels = Field([], description="The areas, or groups of them, that it covers. By default, all.")
    units: Literal["weight", "numbers"] = Field("weight", description="Whether it weighs or counts animals.")
    of: Label | None = Field(None, description="Another reported quantity, to be limited to some `areas`.")
    sum: list[Label] | None = Field(None, min_length=1, description="Reported quantities to add up.")
    mean: list[Label] | None = Field(None, min_length=1, description="Reported quantities to average.")
    ratio: list[Label] | None = Field(
        None,
        min_length=2,
        max_length=2,
        description="One reported quantity over another. Each is added up over the areas first.",
    )

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        self.exactly_one(*_COMBINING, or_none=True)
        measuring = [name for name in type(self).model_fields if name not in (*_COMBINING, "areas", "times")]
        self.only_if(not self.terms, "a quantity that is not made from others", *measuring)
        return self

    @property
    def terms(self) -> tuple[str, ...]:
        return (self.of,) if self.of is not None else tuple(self.sum or self.mean or self.ratio or ())

    def build(self, key: Key, setting: Setting) -> "Declared | Combination":
        context = setting.context
        if ratio_with_part(str(key.path[-1])) is not None:
            raise refuse(str(key), "names that end like this are reserved")
        areas = on_axis(AREA, context.scope(AREA, self.areas, key / "areas")) * 1.0
        if self.terms:
            factor: ex.Expression = ex.constant(1 / len(self.mean) if self.mean else 1.0, key, "structure")
            if self.times is not None:
                times = context.quantity(self, "times", key, areas > 0)
                factor = ex.product(factor, context.require_constant_over(times, SEASON, CATEGORY, SIZE))
            return Combination(self, key, Sum(self.terms, context.node(factor), areas))
        seasons = context.scope(SEASON, self.seasons or [context.grid.seasons[0]], key / "seasons")
        measure = self.measure(
            tuple(np.flatnonzero(seasons).tolist()), "start", self.units == "weight", key, setting
        )
        categories = on_axis(CATEGORY, context.scope(CATEGORY, self.categories, key / "categories"))
        return Declared(measure, categories * 1.0, areas)


@dataclass(frozen=True)
class Combination:
    """A quantity that is made from others, whose names have yet to be checked."""

    settings: QuantitySettings
    key: Key
    terms: Sum


class _Resolver:
    """Turns combinations into sums, each after those that it is made from."""

    def __init__(self, derived: Derived, waiting: dict[str, Combination], faulty: set[str]) -> None:
        self.derived, self._waiting, self._faulty = derived, dict(waiting), faulty
        self._names, self._open = list(waiting), list[str]()

    def resolve(self, name: str) -> None:
        if name in self._open:
            raise refuse(str(self._waiting[name].key), "this quantity is made from itself")
        if name in self._faulty:
            raise InputError()
        if name in self._waiting:
            self._open.append(name)
            self._faulty.add(name)  # Until it proves sound, so that its fault is reported only once.
            try:
                sums = self._sums(name, self._waiting[name])
            finally:
                self._open.pop()
            self._faulty.remove(name)
            del self._waiting[name]
            self.derived = replace(self.derived, sums=self.derived.sums | sums)

    def _parts(self, name: str, key: Key) -> tuple[str, ...]:
        """The name itself if it adds up over areas, or else the two that it is the ratio of."""
        self.resolve(name)
        derived = self.derived
        if parts_of_ratio(name)[0] in derived.sums:
            return parts_of_ratio(name)
        if name in (*derived.standard_units, *derived.own_amounts):
            return (name,)
        if name in derived.standard_ratios:
            if replaced := set(derived.standard_ratios[name]) & {*derived.declared, *self._names}:
                raise refuse(
                    str(key), f"'{name}' rests on the standard '{replaced.pop()}'. Declare a ratio instead"
                )
            return derived.standard_ratios[name]
        known = [*derived.standard_units, *derived.standard_ratios, *derived.declared, *self._names]
        raise refuse(str(key), f"'{name}' is not a reported quantity. {suggest(name, known)}")

    def _sums(self, name: str, combination: Combination) -> dict[str, Sum]:
        settings, key, whole = combination.settings, combination.key, combination.terms
        parts = [self._parts(term, key) for term in whole.terms]
        if settings.of is None and (
            ratios := [t for t, each in zip(whole.terms, parts, strict=True) if each[1:]]
        ):
            hint = "Add up or average its parts, and take the ratio last"
            raise refuse(str(key), f"'{ratios[0]}' is a ratio, which does not add up over areas. {hint}")
        if settings.ratio is not None or parts[0][1:]:
            if name in self.derived.standard_units:
                raise refuse(str(key), f"the standard '{name}' is an amount, which a ratio cannot replace")
            above, below = (term for each in parts for term in each)
            pair = replace(whole, terms=(above,)), Sum((below,), np.ones(ex.SCALAR), whole.areas)
            return dict(zip(parts_of_ratio(name), pair, strict=True))
        if len(units := {self.derived.unit(term) for term in whole.terms}) > 1:
            raise refuse(str(key), f"these are in different units: {' and '.join(sorted(units))}")
        if self.derived.needs_unfished(whole.terms):
            raise refuse(str(key), "the unfished level has no years, and can only be part of a ratio")
        return {name: whole}


def with_declared(derived: Derived, built: dict[str, Any], faulty: set[str], problems: Problems) -> Derived:
    """The standard series with those that were `built`. The faults of the `faulty` ones have been reported."""
    measured = {name: each for name, each in built.items() if isinstance(each, Declared)}
    combined = {name: each for name, each in built.items() if isinstance(each, Combination)}
    resolver = _Resolver(replace(derived, declared=measured), combined, faulty)
    for name in combined:
        with problems.collecting():
            resolver.resolve(name)
    return resolver.derived
