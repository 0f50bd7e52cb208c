"""From a user's table and options to the arrays of a catch-survey analysis."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from instar.data_poor.common import (
    NUMBER_UNITS,
    check_option,
    find_column,
    flag,
    listed,
    note_unused,
    unit_of,
)
from instar.data_poor.csa_model import STAGES, CatchSurvey
from instar.data_poor.least_squares import Array
from instar.inputs.limits import MAX_REPLICATES, MAX_YEARS
from instar.inputs.odd_values import check_codes, check_series
from instar.inputs.problems import Problems
from instar.inputs.tables import Table, report_duplicates

_FEWEST_YEARS = 5
_MOST_MORTALITY = 5.0
_MOST_WORK = 5e10  # replicates × years³, which is about a quarter of an hour
_FEWEST_REPLICATES = 20
_STAGE_NAMES = {
    stage: [
        f"{stem}{ending}"
        for stem in dict.fromkeys((stage[:-1], stage[:-1].replace("_", "")))
        for ending in ("s", "", "_index")
    ]
    for stage in STAGES
}


@dataclass(frozen=True)
class CatchSurveySettings:
    """The options of a catch-survey analysis.

    Attributes:
        stages: 2 (recruits and post-recruits) or 3 (pre-recruits too). By default, all that the table has.
        natural_mortality: M per year, for years with none in a column `natural_mortality`.
        catch_timing: Years from the survey to mid-fishery, for years with none in a column `catch_timing`.
        moult_probability: Of pre-recruits, for three stages, unless it is estimated from tags.
        recruit_catchability: Relative to post-recruits.
        recruit_weight, pre_recruit_weight: Multiply residuals before squaring; post-recruits have 1.
        offset: Added to the indices before taking logarithms.
        first_year, last_year: Analyse only these years.
        bootstrap: Replicates for intervals; 0 for none.
        bootstrap_sd: The observation error to simulate; that of the residuals by default.
        monte_carlo: Replicates of each scenario of the simulation test; 0 for none.
        seed: The same seed gives the same replicates.
        pre_recruit_sizes: With tags, the lengths between which moult probability is averaged.
        moult_increments: With tags, the most growth that is no moult, the growth above which it is a moult,
            and the most that is a single moult.
    """

    stages: int | None = None
    natural_mortality: float | None = None
    catch_timing: float | None = None
    moult_probability: float | None = None
    recruit_catchability: float = 1.0
    recruit_weight: float = 1.0
    pre_recruit_weight: float = 1.0
    offset: float = 0.001
    first_year: int | None = None
    last_year: int | None = None
    bootstrap: int = 0
    bootstrap_sd: float | None = None
    monte_carlo: int = 0
    seed: int = 1
    pre_recruit_sizes: tuple[float, float] | None = None
    moult_increments: tuple[float, float, float] | None = None

    def check(self, stages: int, has_tags: bool, problems: Problems) -> None:
        check_option(problems, "natural_mortality", self.natural_mortality, above=0, at_most=_MOST_MORTALITY)
        check_option(problems, "catch_timing", self.catch_timing, at_least=0, at_most=1)
        check_option(problems, "moult_probability", self.moult_probability, above=0, at_most=1)
        for name in ("recruit_catchability", "recruit_weight", "pre_recruit_weight"):
            check_option(problems, name, getattr(self, name), at_least=0.001, at_most=1000)
        check_option(problems, "offset", self.offset, at_least=0)
        check_option(problems, "bootstrap_sd", self.bootstrap_sd, above=0, at_most=3)
        check_option(problems, "seed", self.seed, at_least=0)
        for name in ("bootstrap", "monte_carlo"):
            count = getattr(self, name) or None
            check_option(problems, name, count, at_least=_FEWEST_REPLICATES, at_most=MAX_REPLICATES)
        if self.stages not in (None, 2, 3):
            problems.add("--stages", f"found {self.stages}, but expected 2 or 3.")
        if self.bootstrap_sd and not self.bootstrap:
            problems.add("--bootstrap-sd", "it has no effect without --bootstrap.")
        if stages == 2 and (has_tags or self.moult_probability or self.pre_recruit_weight != 1):
            problems.note("", "With two stages, the options for pre-recruits and moulting are not used.")
        if stages == 3 and has_tags == (self.moult_probability is not None):
            problems.add("--moult-probability", "three stages need either this or --tags, and not both.")
        if has_tags and self.pre_recruit_sizes is None:
            problems.add(
                "--pre-recruit-sizes", "it is needed with --tags, as in --pre-recruit-sizes 105 119."
            )
        for name in ("pre_recruit_sizes", "moult_increments"):
            values = getattr(self, name)
            if values is not None and not has_tags:
                problems.add(flag(name), "it has no effect without --tags.")
            elif values is not None and not (
                np.isfinite(values).all() and (np.diff([0, *values]) >= 0).all()
            ):
                problems.add(flag(name), f"found {listed(values)}, but expected sizes in rising order.")


@dataclass(frozen=True)
class Series:
    """The data in order of year, with the rows of the table that they came from."""

    table: Table
    years: NDArray[np.int64]
    data: CatchSurvey
    catch_column: str

    @property
    def unit(self) -> str:
        return unit_of(self.catch_column, NUMBER_UNITS)


def read_series(table: Table, settings: CatchSurveySettings, has_tags: bool, problems: Problems) -> Series:
    """Check the table and the options, and raise every mistake at once."""
    found = {
        stage: find_column(table, names, problems, NUMBER_UNITS) for stage, names in _STAGE_NAMES.items()
    }
    wants_three = found["pre_recruits"] or has_tags or settings.moult_probability is not None
    stages = settings.stages if settings.stages in (2, 3) else 3 if wants_three else 2
    settings.check(stages, has_tags, problems)
    table, years = _in_order(table, settings, problems)
    columns = [found[stage] or stage for stage in STAGES[-stages:]]
    indices = np.array([table.numbers(column, problems, minimum=0, missing_ok=True) for column in columns])
    catch_column = find_column(table, ["catch"], problems, NUMBER_UNITS) or "catch"
    catch = table.numbers(catch_column, problems, minimum=0, missing_ok=True)
    last = np.arange(len(table)) == len(table) - 1
    if table.has(catch_column):
        unknown = table.matches(catch_column, [""]) & ~last
        table.report(unknown, catch_column, "but a catch is needed. Write 0 for a closed year.", problems)

    mortality = _by_year(
        table, "natural_mortality", settings.natural_mortality, _MOST_MORTALITY, True, problems
    )
    timing = _by_year(table, "catch_timing", settings.catch_timing, 1, catch > 0, problems)
    young = mortality
    if table.has("pre_recruit_mortality"):
        given = table.numbers(
            "pre_recruit_mortality", problems, minimum=0, maximum=_MOST_MORTALITY, missing_ok=True
        )
        young = np.where(np.isnan(given), mortality, given)
    optional = ("natural_mortality", "catch_timing", "pre_recruit_mortality")
    note_unused(table, ["year", catch_column, *found.values(), *optional], problems)
    if settings.offset == 0:
        for column, values in zip(columns, indices, strict=True):
            if table.has(column):
                table.report(
                    values == 0, column, "which has no logarithm. Give an --offset above 0.", problems
                )
    if not problems:
        for column, values in zip([*columns, catch_column], [*indices, catch], strict=True):
            check_codes(table, column, values, problems)
            check_series(table, column, values, years, [], problems, may_stop=True)
        _check_information(table, columns, indices, catch, problems)
        if (settings.bootstrap + 12 * settings.monte_carlo) * float(len(table)) ** 3 > _MOST_WORK:
            problems.add(
                table.name, f"{len(table)} years are too many for so many replicates. Ask for fewer."
            )
    problems.raise_if_any()
    data = CatchSurvey(
        indices=indices,
        catch=catch,
        natural_mortality=mortality,
        catch_timing=np.nan_to_num(timing),
        moult_probability=settings.moult_probability or 1.0,
        recruit_catchability=settings.recruit_catchability,
        pre_recruit_mortality=young,
        weights=np.array([settings.pre_recruit_weight, settings.recruit_weight, 1.0])[-stages:],
        offset=settings.offset,
    )
    return Series(table, years, data, catch_column)


def _in_order(
    table: Table, settings: CatchSurveySettings, problems: Problems
) -> tuple[Table, NDArray[np.int64]]:
    years = table.years("year", problems)
    if (years < 0).any() or not table.has("year"):
        return table, years
    report_duplicates(table, [years.tolist()], "year", problems)
    for name in ("first_year", "last_year"):
        if len(years) and (year := getattr(settings, name)) is not None and year not in years:
            problems.add(flag(name), f"found {year}, but the table covers {years.min()} to {years.max()}.")
    order = np.argsort(years, kind="stable")
    order = order[
        (years[order] >= (settings.first_year or 0)) & (years[order] <= (settings.last_year or 9999))
    ]
    table, years = table.select(order), years[order]
    for row in np.flatnonzero(np.diff(years) > 1) + 1:
        first, final = years[row - 1] + 1, years[row] - 1
        gap = f"{first} is" if first == final else f"{first} to {final} are"
        advice = "Every year needs a row with its catch; write NA for indices that were not surveyed."
        problems.add(
            table.place(row, "year"), f"found {years[row]} after {years[row - 1]}: {gap} missing. {advice}"
        )
    if not _FEWEST_YEARS <= len(years) <= MAX_YEARS:
        problems.add(table.name, f"found {len(years)} years, but expected {_FEWEST_YEARS} to {MAX_YEARS}.")
    return table, years


def _by_year(
    table: Table,
    name: str,
    default: float | None,
    maximum: float,
    needed: NDArray[np.bool_] | bool,
    problems: Problems,
) -> Array:
    """A column's values, with the option of the same name filling its gaps."""
    if not table.has(name):
        if default is None:
            problems.add(flag(name), f"it is needed, since {table.name} has no column '{name}'.")
        return np.full(len(table), np.nan if default is None else default)
    values = table.numbers(name, problems, minimum=0, maximum=maximum, missing_ok=True)
    empty = table.matches(name, [""])
    if default is None:
        table.report(empty & needed, name, f"but a number is needed here, or else {flag(name)}.", problems)
        return values
    used = (
        f"only for the {empty.sum()} years where"
        if empty.any()
        else "for no year, since it applies only where"
    )
    problems.note(flag(name), f"it is used {used} the column '{table.header(name)}' is empty.")
    return np.where(empty, default, values)


def _check_information(
    table: Table, columns: list[str], indices: Array, catch: Array, problems: Problems
) -> None:
    if not (catch[:-1] > 0).any():
        problems.add(
            table.name, "there is no catch before the last year, and only catch can scale the survey."
        )
    for column, values in zip(columns, indices, strict=True):
        if (values > 0).sum() < 3:
            problems.add(f"{table.name}, column '{table.header(column)}'", "fewer than 3 years are above 0.")
    unsurveyed = np.isnan(indices)
    stages, years = indices.shape
    if unsurveyed[:, -1].any():
        advice = "the last year needs every index. End the series earlier with --last-year."
        problems.add(table.place(years - 1), advice)
    elif (~unsurveyed).sum() - 1 - (years + 2 * stages - 3) < 1:
        problems.add(table.name, "too many indices are missing: there are no more data than parameters.")
    elif unsurveyed.any():
        rows = listed(table.lines[unsurveyed.any(axis=0)])
        problems.note(table.name, f"indices are missing in rows {rows}; the model fills those years.")
