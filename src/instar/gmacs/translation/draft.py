"""A model file in the making: the assessment, and what its sections share."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from instar.gmacs.reading import parameters as rows
from instar.gmacs.reading.assessment import Assessment
from instar.gmacs.reading.biology import Growth
from instar.gmacs.reading.data import Sampled
from instar.gmacs.reading.pin import fished
from instar.gmacs.translation.quantities import Quantity, is_number, split, years_label
from instar.inputs.problems import Problems

Row = TypeVar("Row", bound=Sampled)

SEXES = ("male", "female")
MATURITIES = ("mature", "immature")
SHELLS = ("new", "old")
PARTS = ("total", "retained", "discarded")
DIFFERS = "DIFFERS FROM GMACS"
INITIAL_SIZES = 0
"""Stands among the numbers of GMACS's penalties for the one on initial sizes, which has none."""


def unused_name(wanted: str, taken: Iterable[str]) -> str:
    """A name that is safe as a key and in a file's name, whatever the user's text was."""
    plain = unicodedata.normalize("NFKD", wanted).encode("ascii", "ignore").decode()
    stem = re.sub(r"[^a-z0-9]+", "_", plain.lower()).strip("_")[:80]
    name = stem = stem if stem[:1].isalpha() else f"fleet_{stem}".strip("_")
    used, number = set(taken), 1
    while name in used:
        number += 1
        name = f"{stem}_{number}"
    return name


class Draft:
    def __init__(self, assessment: Assessment, problems: Problems) -> None:
        self.assessment, self.problems = assessment, problems
        self.data, self.control, self.size = assessment.data, assessment.control, assessment.data.size
        self.version = assessment.version
        self.sexes = SEXES[: self.size.sexes]
        self.fleets: list[str] = []
        for name in self.size.fleets:
            self.fleets.append(unused_name(name, self.fleets))
        self.fished = [fished(self.data, fleet + 1) for fleet in range(len(self.fleets))]
        self.parameters: dict[str, Quantity] = {}
        self.penalties: dict[str, Any] = {}
        self.tables: dict[str, list[dict[str, Any]]] = {}
        self.kept: set[str] = set()
        self.base_mortality: Quantity = None
        """That of the first group, before any change with size or time."""
        self.components: dict[str, str] = {}
        """For each data set, the component of GMACS's likelihood that it belongs to, such as "index 2"."""
        self.penalty_numbers: dict[str, int | None] = {}
        """For each penalty, GMACS's number for it, if it has one."""
        self._carried: set[int] = set()

    def refuse(self, place: str, option: str, advice: str = "") -> None:
        self.problems.add(place, f"{option} cannot be imported. {advice}".strip())

    def differs(self, place: str, message: str) -> None:
        """A note on something that makes the fit differ from GMACS's."""
        self.problems.note(place, f"{DIFFERS}: {message}")

    def named(self, name: str, quantity: Quantity) -> Quantity:
        """A name for a quantity, through which several places share its parameters."""
        if is_number(quantity) or isinstance(quantity, str):
            return quantity
        name = unused_name(name, self.parameters)
        self.parameters[name] = quantity
        return name

    def keep(self, name: str) -> str:
        """Keep a quantity under its name, however few places use it."""
        self.kept.add(name)
        return name

    def table(self, name: str, records: Iterable[dict[str, Any]]) -> str:
        """The file name of a new table."""
        file = unused_name(name, (each.removesuffix(".csv") for each in self.tables)) + ".csv"
        self.tables[file] = list(records)
        return file

    def penalty(self, name: str, form: str, weight: float, number: int | None, **settings: Any) -> None:
        if weight:
            name = unused_name(name, self.penalties)
            self.penalties[name] = {"form": form, **settings, "weight": weight}
            self.penalty_numbers[name] = number

    def by_sex(self, quantity: Callable[[int], Quantity]) -> Quantity:
        return split({name: quantity(sex) for sex, name in enumerate(self.sexes)})

    def by_group(self, quantity: Callable[[int, int], Quantity]) -> Quantity:
        """A quantity by sex and maturity."""
        states = list(enumerate(MATURITIES[: self.size.maturities]))
        return self.by_sex(lambda sex: split({name: quantity(sex, state) for state, name in states}))

    def growth_of(self, sex: int) -> Growth:
        """Whose growth and moulting a sex has. Its maturation is always its own."""
        return self.control.growth[0 if self.control.general.shared_growth else sex]

    def estimates(self, phase: int) -> bool:
        return 0 < phase <= self.assessment.starter.last_phase

    def phase(self, phase: int) -> dict[str, Any]:
        if not self.estimates(phase):
            return {"fixed": True}
        return {"phase": phase} if phase > 1 else {}

    def estimate(self, row: rows.Parameter, least: float = -math.inf, most: float = math.inf) -> Quantity:
        """A parameter or a fixed number. Its bounds are narrowed to the values that have a meaning."""
        self._carried.add(id(row))
        lower, upper = max(row.lower, least), min(row.upper, most)
        if not self.estimates(row.phase):
            return row.initial
        if lower >= upper:
            self.refuse(row.place, f"an estimate with the bounds {row.lower:g} and {row.upper:g}")
        start = min(max(row.initial, lower), upper)
        if not math.isclose(start, row.initial, rel_tol=1e-6):
            self.problems.note(row.place, f"the start {row.initial:g} is out of bounds, so it is {start:g}.")
        first, second = row.prior_1, row.prior_2
        if not row.flat and (second <= 0 or (first <= 0 and row.prior != rows.NORMAL)):
            self.refuse(row.place, f"a prior of type {row.prior} with the values {first:g} and {second:g}")
        prior = {
            rows.NORMAL: {"form": "normal", "mean": first, "sd": second},
            rows.LOGNORMAL: {"form": "lognormal", "median": first, "sd": second},
            rows.BETA: {"form": "beta", "a": first, "b": second, "lower": row.lower, "upper": row.upper},
            rows.GAMMA: {"form": "gamma", "shape": first, "rate": second},
        }.get(row.prior)
        return (
            {"start": start, "bounds": [lower, upper]}
            | ({"prior": prior} if prior else {})
            | self.phase(row.phase)
        )

    def carries(self, row: rows.Parameter) -> bool:
        return id(row) in self._carried

    def note_idle(self, parameters: Iterable[rows.Parameter]) -> None:
        """Point out the estimates that the model file has no place for, because nothing depends on them."""
        for row in parameters:
            if self.estimates(row.phase) and not self.carries(row):
                self.problems.note(row.place, "this parameter has no effect on the stock, and is left out.")

    def starts(self, name: str, values: Mapping[tuple[int, int], float]) -> Quantity:
        """Starting values by year and season, which only a pin file makes differ."""
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        seasonal = len({season for _, season in values}) > 1
        records = (
            {"year": year, "season": season if seasonal else None, "value": value}
            for (year, season), value in values.items()
        )
        return {"table": self.table(f"start_of_{name}", records)}

    def yearly_starts(self, name: str, years: Iterable[int], values: Sequence[float]) -> dict[str, Quantity]:
        """The `start` of some deviations, if they are not all 0."""
        if not any(values):
            return {}
        found = {(year, 1): value for year, value in zip(years, values, strict=True)}
        return {
            "start": self.starts(name, {k: v for k, v in found.items() if k[0] in self.size.years_and_next})
        }

    def within_years(self, records: Sequence[Row], kind: str, year_after: bool = True) -> list[Row]:
        """The rows that GMACS fits: those of the model's years, and of the first season after them."""
        after = (self.size.last_year + 1, 1) if year_after else None
        used = [row.year in self.size.years or (row.year, row.season) == after for row in records]
        if left := [row for row, each in zip(records, used, strict=True) if not each]:
            years = years_label(row.year for row in left)
            self.problems.note(left[0].place, f"{kind}: rows of {years} are left out, as they are by GMACS.")
        return [row for row, each in zip(records, used, strict=True) if each]

    def sex_label(self, code: int) -> str | None:
        """For a table's column, which a model of one sex does without."""
        return ("all", *SEXES)[code] if self.size.sexes == 2 else None


def season_name(season: int) -> str:
    return f"season_{season}"
