"""The control file's section on selectivity and retention."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from instar.gmacs.reading import versions
from instar.gmacs.reading.dimensions import Dimensions
from instar.gmacs.reading.parameters import ParameterReader, Varying

Value = TypeVar("Value")

ZERO, ONE, GIVEN, SCALED_PLATEAU = 5, 6, 11, 15
_ROWS = {2: 2, 3: 2, 4: 3, 7: 4, 10: 1, 13: 5, 14: 2, SCALED_PLATEAU: 5}


@dataclass
class Curve:
    """Selectivity or retention of one fleet and sex. A negative `form` is the fleet that it copies."""

    place: str
    form: int
    same_as_males: bool
    extra: int
    within: int = 0
    class_at_one: int = 0
    kept: bool = True
    asymptote: bool = False
    parameters: list[Varying] = field(default_factory=list)
    table: np.ndarray | None = None  # year, class


def read_curves(reader: ParameterReader, size: Dimensions) -> tuple[list[list[Curve]], list[list[Curve]]]:
    tokens = reader.tokens
    flat_types_swapped = not reader.layout.has(versions.FLAT_CURVES_AS_DOCUMENTED)
    sexes = ("males", "females")[: size.sexes]

    def line(name: str, read: Callable[[str], Value]) -> list[Value]:
        return [read(f"{name}, {fleet}") for fleet in size.fleets]

    def lines(name: str, read: Callable[[str], Value]) -> list[list[Value]]:
        return [line(f"{name} of {sex}", read) for sex in sexes]

    def up_to(most: int) -> Callable[[str], int]:
        return lambda name: tokens.integer(name, 0, most)

    def form(name: str) -> tuple[str, int]:
        code = tokens.integer(name, -len(size.fleets), SCALED_PLATEAU)
        return tokens.place, {ZERO: ONE, ONE: ZERO}.get(code, code) if flat_types_swapped else code

    def curves(kind: str) -> list[list[Curve]]:
        by_sex = line(f"flag for {kind} by sex", tokens.flag)
        return [
            [
                Curve(place, code, sex > 0 and not own and code >= 0 and code not in (ZERO, ONE, GIVEN), 0)
                for (place, code), own in zip(forms, by_sex, strict=True)
            ]
            for sex, forms in enumerate(lines(f"type of {kind}", form))
        ]

    def assign(target: list[list[Curve]], key: str, values: list[list[Value]]) -> None:
        for of_sex, values_of_sex in zip(target, values, strict=True):
            for curve, value in zip(of_sex, values_of_sex, strict=True):
                setattr(curve, key, value)

    selectivity = curves("selectivity")
    assign(selectivity, "within", [line("fleet within which it lies", up_to(len(size.fleets)))] * size.sexes)
    assign(selectivity, "extra", lines("extra selectivity parameters", up_to(size.classes)))
    last_is_one = np.array(lines("flag for selectivity of 1 in the last class", tokens.flag))
    class_at_one = lines("class with selectivity of 1", up_to(size.classes))
    assign(selectivity, "class_at_one", np.where(last_is_one, size.classes, class_at_one).tolist())
    retention = curves("retention")
    assign(retention, "kept", lines("flag for keeping", tokens.flag))
    assign(retention, "extra", lines("extra retention parameters", up_to(size.classes)))
    assign(retention, "asymptote", lines("flag for an asymptote of retention", tokens.flag))

    named = [
        (f"{kind} of {sex} by {fleet}", curve)
        for kind, of_kind in (("selectivity", selectivity), ("retention", retention))
        for sex, of_sex in zip(sexes, of_kind, strict=True)
        for fleet, curve in zip(size.fleets, of_sex, strict=True)
    ]
    for name, curve in named:
        by_extra = {
            0: size.classes,
            1: curve.extra,
            8: 2 + curve.extra,
            9: 2 * curve.extra,
            12: 2 * curve.extra,
        }
        count = 0 if curve.same_as_males else (_ROWS | by_extra).get(curve.form, 0)
        curve.parameters = reader.rows(f"{name}, parameter", count + curve.asymptote if count else 0)
    for name, curve in named:
        if curve.form == GIVEN:
            years = len(size.years_and_next)
            curve.table = tokens.array(f"given {name}", years + size.peeled, size.classes, least=0)[:years]
    return selectivity, retention
