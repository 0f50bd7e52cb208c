"""What a simulation test reports, and the tables that it makes from the saved replicates."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from instar.inputs.problems import Problems, suggest
from instar.model.derived import parts_of_ratio
from instar.model.grid import Grid
from instar.model.settings import Key, Labels, Settings
from instar.parallel.runner import Replicates
from instar.results.arrays import labelled
from instar.studies.estimators.estimator import AssessedArea
from instar.studies.monte_carlo import Arrays, error_summary, mare_difference, relative_errors
from instar.studies.outputs import with_ratios

_NOTICEABLE_SHORTFALL = 0.01


@dataclass(frozen=True)
class Measures:
    """`statistics` has, by label, the position of a year and perhaps that of one to divide by."""

    quantities: list[str]
    needed: list[str]
    statistics: dict[str, tuple[int, ...]]
    drop_failed: bool


class SummarySettings(Settings):
    """What a simulation test reports."""

    quantities: Labels = Field([], description="The first leads the report. By default, the main ones.")
    statistics: Labels = Field(
        [],
        description="Years, and ratios such as '2020/1990'. By default the first, the last, and their ratio.",
    )
    failed_fits: Literal["keep", "drop"] = Field(
        "keep", description="Whether fits that did not converge count in the errors."
    )

    def measures(self, grid: Grid, additive: list[str], key: Key) -> Measures:
        problems, available = Problems(), list(with_ratios(dict.fromkeys(additive, np.ones(1))))
        spawning = "egg_production" if "egg_production" in available else "spawning_biomass"
        usual = ["fishable_biomass", spawning, "depletion", "recruitment", "recruitment_to_fishery"]
        quantities = list(dict.fromkeys(self.quantities)) or [name for name in usual if name in available]
        for name in quantities:
            if name not in available:
                problems.add(str(key / "quantities"), f"found '{name}'. {suggest(name, available)}")
        first, last, statistics = grid.first_year, grid.last_year, {}
        for text in self.statistics or [f"{first}", f"{last}", f"{last}/{first}"]:
            match = re.fullmatch(r"\s*(\d{1,9})\s*(?:/\s*(\d{1,9})\s*)?", text)
            years = [int(year) for year in match.groups() if year] if match else []
            if not years or not all(first <= year <= last for year in years):
                expected = f"a year from {first} to {last}, or a ratio such as '{last}/{first}'"
                problems.add(str(key / "statistics"), f"found '{text}', but expected {expected}")
            statistics["/".join(map(str, years))] = tuple(year - int(grid.years[0]) for year in years)
        problems.raise_if_any()
        parts = {
            "depletion": [spawning, f"unfished_{spawning}"],
            "exploitation_rate": ["landings", "exploitable_biomass"],
        }
        parts |= {
            name: list(parts_of_ratio(name)) for name in quantities if parts_of_ratio(name)[0] in additive
        }
        needed = sorted({part for name in quantities for part in parts.get(name, [name])})
        return Measures(quantities, needed, statistics, self.failed_fits == "drop")


@dataclass(frozen=True, eq=False)
class Outline:
    """What must be known of a scenario to sum it up."""

    name: str
    label: str
    description: str
    grid: Grid
    units: dict[str, list[AssessedArea]]
    measures: Measures


@dataclass(frozen=True, eq=False)
class Case:
    """An estimator's results for some areas: one of its assessments, or several added up."""

    estimator: str
    number: int
    name: str
    areas: np.ndarray
    parts: list[int]


def cases(units: dict[str, list[AssessedArea]]) -> list[Case]:
    """Every assessment, and the sum of one estimator's wherever they make up what another assesses whole."""
    wholes = {unit.areas.tobytes(): unit for each in units.values() for unit in each}
    found = []
    for number, (estimator, own) in enumerate(units.items()):
        found += [Case(estimator, number, unit.name, unit.areas, [i]) for i, unit in enumerate(own)]
        for whole in wholes.values():
            inside = [i for i, unit in enumerate(own) if (unit.areas <= whole.areas).all()]
            if len(inside) > 1 and np.array_equal(np.sum([own[i].areas for i in inside], 0), whole.areas):
                found.append(Case(estimator, number, whole.name, whole.areas, inside))
    return found


class _Summariser:
    def __init__(self) -> None:
        self.rows: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self.lead: list[np.ndarray] = []

    def add(self, table: str, **columns: Any) -> None:
        flat = {
            name: np.ravel(each) if isinstance(each, np.ndarray) else each for name, each in columns.items()
        }
        length = max((len(each) for each in flat.values() if isinstance(each, list | np.ndarray)), default=1)
        self.rows[table].append(pd.DataFrame(flat, index=range(length)))

    def _series(
        self, outline: Outline, case: Case, arrays: Arrays
    ) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Each quantity's estimates and true values, on axes (replicate, year)."""
        measures, own = outline.measures, f"{case.number}/"
        estimates = {name: arrays[f"{own}series/{name}"][:, case.parts].sum(1) for name in measures.needed}
        truths = {name: arrays[f"truth/{name}"][..., case.areas].sum(-1) for name in measures.needed}
        usable = arrays[f"{own}converged"][:, case.parts].all(1) | (not measures.drop_failed)
        estimates, truths = with_ratios(estimates), with_ratios(truths)
        for name in measures.quantities:
            yield name, np.where(np.reshape(usable, (-1, 1)), estimates[name], np.nan), truths[name]

    def scenario(self, outline: Outline, numbers: np.ndarray, arrays: Arrays, count: int) -> None:
        grid, statistics = outline.grid, outline.measures.statistics
        found: dict[tuple[Case, str], np.ndarray] = {}
        for case in cases(outline.units):
            labels = {
                "scenario": outline.name,
                "estimator": case.estimator,
                "area": case.name,
                "assessments": len(case.parts),
            }
            for name, estimate, truth in self._series(outline, case, arrays):
                by_year = error_summary(relative_errors(estimate, truth)[:, grid.reported])
                if not by_year["replicates"].any():
                    continue
                self.add("errors_by_year", **labels, quantity=name, year=grid.years[grid.reported], **by_year)
                with np.errstate(all="ignore"):
                    picked = [
                        np.column_stack(
                            [each[:, at[0]] / (each[:, at[1]] if at[1:] else 1) for at in statistics.values()]
                        )
                        for each in (estimate, truth)
                    ]
                errors = found[case, name] = relative_errors(*picked)
                self.add(
                    "errors", **labels, quantity=name, statistic=list(statistics), **error_summary(errors)
                )
                self.lead.append(np.full((len(statistics), count), np.nan, dtype=np.float32))
                self.lead[-1][:, numbers] = errors.T.clip(-1e30, 1e30)
                if case.parts == [0]:
                    self._example(outline, labels, name, int(numbers[0]), truth[0], estimate[0])
        for (pooled, name), errors in found.items():
            for (separate, other), theirs in found.items():
                if (
                    other == name
                    and len(pooled.parts) == 1 < len(separate.parts)
                    and (pooled.areas == separate.areas).all()
                ):
                    labels = {
                        "scenario": outline.name,
                        "area": pooled.name,
                        "pooled": pooled.estimator,
                        "separate": separate.estimator,
                    }
                    rows = [mare_difference(*pair) for pair in zip(errors.T, theirs.T, strict=True)]
                    self.add(
                        "pooling",
                        **labels,
                        quantity=name,
                        statistic=list(statistics),
                        **pd.DataFrame(rows).to_dict("list"),
                    )
        for number, (estimator, units) in enumerate(outline.units.items()):
            own = {
                name.partition("/")[2]: each for name, each in arrays.items() if name.startswith(f"{number}/")
            }
            self._estimator(outline, estimator, units, numbers, own)

    def _example(
        self,
        outline: Outline,
        labels: dict[str, Any],
        name: str,
        number: int,
        given: np.ndarray,
        found: np.ndarray,
    ) -> None:
        shown, where = outline.grid.reported, {key: labels[key] for key in ("scenario", "estimator", "area")}
        years = outline.grid.years[shown]
        self.add(
            "example",
            **where,
            replicate=number + 1,
            quantity=name,
            year=years,
            given=given[shown],
            estimate=found[shown],
        )

    def _estimator(
        self, outline: Outline, estimator: str, units: list[AssessedArea], numbers: np.ndarray, own: Arrays
    ) -> None:
        labels, names = (
            {"scenario": outline.name, "estimator": estimator},
            np.array([unit.name for unit in units], dtype=object),
        )
        failed = ~own["converged"]
        self.add(
            "fits",
            **labels,
            area=names,
            fits=len(numbers),
            retried=(own["attempts"] > 1).sum(0),
            failed=failed.sum(0),
        )
        replicate, unit = np.nonzero(failed)
        if len(unit):
            self.add(
                "failures",
                **labels,
                area=names[unit],
                replicate=numbers[replicate] + 1,
                message=own["message"][failed].tolist(),
            )
        for name, values in own.items():
            kind, _, which = name.partition("/")
            if kind == "fitted":
                self._example(
                    outline, labels | {"area": names[0]}, f"data: {which}", int(numbers[0]), *values[0]
                )
            elif kind == "parameter":
                values = values[~failed[:, 0] | (not outline.measures.drop_failed)]
                if len(values):
                    summary = error_summary(relative_errors(values[:, :1], values[:, 1:]))
                    self.add("parameters", **labels, name=which, truth=values[:, 1].mean(), **summary)


def _stacked(finished: Replicates, label: str) -> tuple[np.ndarray, Arrays]:
    """A fit that broke down has no parameters or fitted values; they become NaN."""
    rows = dict(finished.each(label))
    blank = {name: each for row in rows.values() for name, each in row.items()}
    arrays = {
        name: np.stack([row[name] if name in row else np.full(like.shape, np.nan) for row in rows.values()])
        for name, like in blank.items()
    }
    return np.array(list(rows), dtype=int), arrays


def summarise(
    outlines: list[Outline], finished: Replicates
) -> tuple[dict[str, Any], dict[str, pd.DataFrame], dict[str, Any]]:
    """The summary, tables and arrays of a simulation test. One scenario is in memory at a time."""
    work, scenarios = _Summariser(), []
    for outline in outlines:
        numbers, arrays = _stacked(finished, outline.label)
        if len(numbers):
            work.scenario(outline, numbers, arrays, finished.count)
        short = int((arrays.get("shortfall", np.zeros(0)) > _NOTICEABLE_SHORTFALL).sum())
        scenarios.append(
            {
                "name": outline.name,
                "description": outline.description,
                "replicates": len(numbers),
                "catch_not_taken": short,
            }
        )
        for failure in finished.failures:
            if failure.scenario == outline.label:
                message = failure.error.removeprefix("OutOfReach: ")
                work.add(
                    "failures",
                    scenario=outline.name,
                    estimator="",
                    area="",
                    replicate=failure.replicate + 1,
                    message=message,
                )
    tables = {name: pd.concat(parts, ignore_index=True) for name, parts in work.rows.items()}
    fits, errors = (
        tables.get("fits", pd.DataFrame(columns=["fits", "retried", "failed"])),
        tables.get("errors"),
    )
    lead = outlines[0].measures.quantities[0]
    headline = (
        []
        if errors is None
        else errors[(errors["quantity"] == lead) & (errors["scenario"] == errors["scenario"][0])].to_dict(
            "records"
        )
    )
    summary = {
        "replicates": finished.count,
        "fits": int(fits["fits"].sum()),
        "retried_fits": int(fits["retried"].sum()),
        "failed_fits": int(fits["failed"].sum()),
        "failed_replicates": len(finished.failures),
        "failed_fits_dropped": outlines[0].measures.drop_failed,
        "quantities": outlines[0].measures.quantities,
        "scenarios": scenarios,
        "errors": headline,
    }
    saved = {}
    if errors is not None:
        axes = {"errors_row": np.arange(1, len(errors) + 1), "replicate": np.arange(1, finished.count + 1)}
        saved["simtest/errors"] = labelled(np.concatenate(work.lead), axes)
    return summary, {f"simtest_{name}": table for name, table in tables.items()}, saved
