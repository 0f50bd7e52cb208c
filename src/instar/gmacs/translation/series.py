"""Catches, effort and indices."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from functools import cache
from typing import Any, NamedTuple, TypeVar

from instar.gmacs.document import Section
from instar.gmacs.reading import versions
from instar.gmacs.reading.control import Shared
from instar.gmacs.reading.data import BIOMASS, SMALLEST_CV, CatchRow, IndexRow, Sampled
from instar.gmacs.reading.parameters import LOGNORMAL, UNIFORM, Varying
from instar.gmacs.translation.changes import Changing
from instar.gmacs.translation.draft import MATURITIES, PARTS, Draft, Row
from instar.gmacs.translation.fleets import Fleets
from instar.gmacs.translation.quantities import Quantity, years_label
from instar.inputs.problems import refuse

Item = TypeVar("Item")
_WIDEST_CATCHABILITY = (1e-12, 1e6)


class Entry(NamedTuple):
    """A data set, the name that it should have, and the component of GMACS's likelihood that it is part of."""

    name: str
    section: Section
    component: str


Entries = list[Entry]


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups: dict[Hashable, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def data_sets(
    rows: Iterable[Row], key: Callable[[Row], Hashable], by_maturity: bool = False
) -> list[list[Row]]:
    """Rows grouped by a key. GMACS fits a row that repeats another, which here needs a data set of its own."""
    seen = Counter[Hashable]()

    def key_and_turn(row: Row) -> Hashable:
        seen[cell := (key(row), row.year, row.season, row.sex, row.maturity * by_maturity)] += 1
        return key(row), seen[cell]

    return grouped(rows, key_and_turn)


def when_and_who(draft: Draft, row: Sampled) -> dict[str, Any]:
    return {"year": row.year, "season": row.season, "sex": draft.sex_label(row.sex)}


def title(draft: Draft, rows: list[Any], *words: str) -> str:
    """A name such as "pot_male_retained_catch"."""
    sexes = {draft.sex_label(row.sex) for row in rows}
    sex = sexes.pop() if len(sexes) == 1 else None
    return "_".join(filter(None, (draft.fleets[rows[0].fleet - 1], sex if sex != "all" else None, *words)))


def unless_one(weight: float) -> float | None:
    return None if weight == 1 else float(weight)


def _units(code: int) -> str:
    return "weight" if code == BIOMASS else "numbers"


def catches(draft: Draft, fleets: Fleets) -> Entries:
    entries = []
    for number, (series, weight) in enumerate(
        zip(draft.data.catches, draft.control.catch_weights, strict=True), 1
    ):
        rows = draft.within_years(series, f"catch series {number}", year_after=False)
        empty = [row for row in rows if not row.value and not row.effort]
        if empty and not draft.data.effort_sets_f:
            message = "have no catch or effort. As in GMACS, the fleet still has an F in them."
            draft.problems.note(
                empty[0].place, f"the rows of {years_label(row.year for row in empty)} {message}"
            )
        if rows and (
            (rows[0].maturity and draft.size.maturities == 2) or (rows[0].shell and draft.size.shells == 2)
        ):
            draft.problems.note(rows[0].place, "the maturity and shell of a catch are not used, as in GMACS.")
        known = [row for row in rows if row.value]
        for group in data_sets(known, lambda row: (row.fleet, row.catch_type, row.units)):
            first = group[0]
            units = f"in_{_units(first.units)}" * any(row.units != first.units for row in known)
            name = title(draft, group, PARTS[first.catch_type], "catch", units)
            records = (when_and_who(draft, row) | {"catch": row.value, "cv": row.cv} for row in group)
            section = Section(
                f"GMACS's catch series {number}.",
                type="catch",
                table=draft.table(name, records),
                fleet=draft.fleets[first.fleet - 1],
                part=PARTS[first.catch_type],
                units=_units(first.units),
                weight=unless_one(weight),
            )
            entries.append(Entry(name, section, f"catch {number}"))
        if any(row.effort and not row.value for row in rows) and not draft.data.effort_sets_f:
            entries.append(_effort(draft, fleets, [row for row in rows if row.effort], number, weight))
    return entries


def _effort(draft: Draft, fleets: Fleets, rows: list[CatchRow], number: int, weight: float) -> Entry:
    first, name = rows[0], title(draft, rows, "effort")
    fleet = draft.fleets[first.fleet - 1]
    by_catch = fleet in fleets.female_ratios and any(row.sex == 0 for row in rows)
    if len({(row.fleet, (row.catch_type, row.units) * by_catch) for row in rows}) > 1:
        draft.refuse(first.place, f"effort in catch series {number}, whose fleet, type or units change,")
    calibrated = any(row.value for row in rows)
    records = (
        when_and_who(draft, row)
        | {"effort": row.effort, "cv": row.cv, "weight": int(not row.value)}
        | {"calibrates": int(row.value > 0) if calibrated else None}
        for row in rows
    )
    section = Section(
        f"The rows of GMACS's catch series {number} with unknown catch: F follows effort, in the "
        "ratio of the years that have both.",
        type="effort",
        table=draft.table(name, records),
        fleet=fleet,
        catchability=None if calibrated else 1,
        part=PARTS[first.catch_type] if by_catch else None,
        units=_units(first.units) if by_catch else None,
        weight=unless_one(weight),
    )
    return Entry(name, section, f"catch {number}")


class IndexParameters:
    """The catchability and extra CV of each index series, which count from 1. They are shared by name."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self._value: Callable[[str, int], Quantity] = cache(self._build)

    def owner(self, kind: str, series: int) -> int:
        """The series whose parameter this one uses."""
        for _ in self.draft.control.indices:
            shared: Shared = getattr(self.draft.control.indices[series - 1], kind)
            if not shared.copy_of:
                return series
            series = shared.copy_of
        raise refuse(shared.place, f"the {kind.replace('_', ' ')} of index {series} is a copy of itself.")

    def value(self, kind: str, series: int) -> Quantity:
        return self._value(kind, self.owner(kind, series))

    def _build(self, kind: str, series: int) -> Quantity:
        draft = self.draft
        parameter = getattr(draft.control.indices[series - 1], kind).value
        fleet = next((row.fleet for row in draft.data.indices if row.series == series), None)
        name = f"{draft.fleets[fleet - 1] if fleet else f'index_{series}'}_{kind}"
        if kind == "extra_cv" and draft.estimates(parameter.base.phase) and not parameter.base.flat:
            draft.differs(
                parameter.base.place, "this prior applies to the extra CV. GMACS 2.20.31 misplaces it."
            )
        if kind == "catchability" and draft.control.indices[series - 1].closed_form:
            parameter = self._in_place_of_closed_form(parameter)
        return draft.named(
            name, Changing(draft, name, logged=kind == "extra_cv", observed=True)(parameter, 0)
        )

    def _in_place_of_closed_form(self, parameter: Varying) -> Varying:
        """GMACS's formula gives the best q, with its prior if that is lognormal. An estimate is the same."""
        row = parameter.base
        self.draft.problems.note(row.place, "this catchability is estimated, which gives its closed form.")
        lower, upper = _WIDEST_CATCHABILITY
        prior = LOGNORMAL if row.prior == LOGNORMAL else UNIFORM
        # The row itself changes, so that it does not count as one that was left out.
        row.lower, row.upper, row.prior, row.phase = lower, upper, prior, 1
        return Varying(row)


def indices(draft: Draft, fleets: Fleets, parameters: IndexParameters) -> Entries:
    entries, count, by_ogive = [], len(draft.control.indices), draft.size.maturities == 1

    def extra_cv_of(row: IndexRow) -> Quantity:
        return parameters.value(
            "extra_cv", row.extra_cv_series if row.extra_cv_series <= count else row.series
        )

    for number, settings in enumerate(draft.control.indices, start=1):
        if settings.closed_form and draft.version >= versions.NO_CLOSED_FORM_CATCHABILITY:
            advice = (
                "GMACS stops on it too, since 2.20.27. Set it to 0; the model file can then say "
                "catchability = 'analytic'."
            )
            draft.refuse(
                settings.catchability.place, f"the closed-form catchability of index {number}", advice
            )
        rows = draft.within_years(
            [row for row in draft.data.indices if row.series == number], f"index {number}"
        )
        if other := [row for row in rows if row.extra_cv_series != number]:
            draft.problems.note(
                other[0].place,
                f"rows of index series {number} have another catchability id. As in GMACS, the series id "
                "picks the catchability, and the first column only the extra CV. Check that this is meant.",
            )
        for group in data_sets(
            rows,
            lambda row: (row.fleet, row.units, row.maturity * by_ogive, extra_cv_of(row)),
            by_maturity=True,
        ):
            _check_index(draft, fleets, group)
            first, name = group[0], title(draft, group, "index")
            timings = {row.timing for row in group}
            records = (
                when_and_who(draft, row)
                | {"maturity": None if by_ogive else ("all", *MATURITIES)[row.maturity], "index": row.value}
                | _error(draft, row, settings.precision, extra_cv_of(row))
                | {"timing": row.timing if len(timings) > 1 else None}
                for row in group
            )
            table = draft.table(name, records)
            section = Section(
                f"GMACS's index series {number}.",
                type="index",
                table=table,
                fleet=draft.fleets[first.fleet - 1],
                part=fleets.part(first.fleet, PARTS[draft.data.retained_indices[number - 1]]),
                units=_units(first.units),
                at="start",
                timing={"table": table, "column": "timing", "otherwise": 0}
                if len(timings) > 1
                else first.timing or None,
                mature_only=(by_ogive and first.maturity == 1) or None,
                catchability=parameters.value("catchability", number),
                extra_cv=extra_cv_of(first),
                weight=unless_one(settings.weight),
            )
            entries.append(Entry(name, section, f"index {number}"))
    return entries


def _error(draft: Draft, row: IndexRow, precision: float, extra_cv: Quantity) -> dict[str, float]:
    if row.cv < SMALLEST_CV and extra_cv == 0:
        draft.refuse(row.place, f"an index with a CV of {row.cv:g} and no extra CV")
    # A table's errors must be above 0, even where the extra CV is the whole error.
    cv = max(row.cv, SMALLEST_CV)
    return {"cv": cv} if precision == 1 else {"sd": math.sqrt(math.log1p(cv**2) / precision)}


def _check_index(draft: Draft, fleets: Fleets, rows: list[IndexRow]) -> None:
    first, size = rows[0], draft.size
    if size.maturities == 1 and first.maturity == 2:
        draft.refuse(first.place, "an index of immature animals in a model with one maturity state")
    if size.shells == 2 and first.shell:
        draft.problems.note(first.place, "the shell condition of an index is not used, as in GMACS.")
    if size.sexes == 2 and (both := [row for row in rows if row.sex == 0]):
        timed = any(row.timing for row in both)
        if timed or fleets.selectivity.differs_by_sex(first.fleet - 1):
            message = "each sex in this index has its own selectivity and Z. GMACS uses the females'."
            draft.differs(both[0].place, message)
    if size.maturities == 2 and any(row.timing and row.maturity != 1 for row in rows):
        draft.differs(first.place, "immature animals die at their own rate until an index's timing.")
