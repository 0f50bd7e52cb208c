"""Parameters that change with time: blocks, environmental links and deviations."""

import math
from dataclasses import replace
from itertools import accumulate, islice
from typing import Any

import numpy as np

from instar.gmacs.reading.biology import block_of
from instar.gmacs.reading.parameters import Varying
from instar.gmacs.translation.draft import Draft
from instar.gmacs.translation.quantities import Quantity, is_number, modified, raised, years_label

ADD, MULTIPLY, EXPONENTIAL = 1, 2, 3


class Changing:
    """Translates the parameters of one part of the model.

    Args:
        name: For the tables that it may need.
        logged: Whether GMACS changes the logarithm of these parameters.
        observed: Whether they matter in the year after the last. If not, that year follows the last.
        deviation_types: The usual code of each deviation type, where this part has its own.
    """

    def __init__(
        self,
        draft: Draft,
        name: str,
        *,
        logged: bool = False,
        observed: bool = False,
        deviation_types: dict[int, int] | None = None,
    ) -> None:
        self.draft, self.name, self.logged, self.observed = draft, name, logged, observed
        self.deviation_types = deviation_types
        self.years = draft.size.years_and_next if observed else draft.size.years

    def __call__(
        self,
        parameter: Varying,
        least: float = -math.inf,
        most: float = math.inf,
        *,
        base: Quantity = None,
        blocks_multiply: bool | None = None,
    ) -> Quantity:
        """`base` stands in for the parameter's own. Without `blocks_multiply`, each block's row says if it does."""
        limits = (max(least, 0) if self.logged else least), most
        value = self._blocks(parameter, limits, base, blocks_multiply)
        if self.deviation_types is not None:
            self._note_joint_changes(parameter)
        if parameter.link:
            value = self._linked(value, parameter)
        if parameter.deviation_type:
            value = self._deviating(value, parameter)
        return value

    def label(self, years: list[int]) -> str:
        last = self.draft.size.last_year
        return years_label([*years, last + 1] if last in years and not self.observed else years)

    def _note_joint_changes(self, parameter: Varying) -> None:
        """In growth and gear, GMACS has room for one kind of change in a year."""
        kinds = [parameter.blocks] + [parameter.years] * (
            bool(parameter.link) + bool(parameter.deviation_type)
        )
        if any(sum(block_of(year, each) is not None for each in kinds) > 1 for year in self.years):
            message = (
                "where a block, a covariate or deviations share a year, all apply. GMACS keeps only one."
            )
            self.draft.differs(parameter.base.place, message)

    def _blocks(
        self, parameter: Varying, limits: tuple[float, float], base: Quantity, multiply: bool | None
    ) -> Quantity:
        replaced, covered = {}, 0
        layers: list[dict[str, Quantity]] = [{}]
        for number, row in enumerate(parameter.block_values):
            years = [year for year in self.years if block_of(year, parameter.blocks) == number]
            if multiply and years != (
                whole := [year for year in self.years if year in parameter.blocks[number]]
            ):
                # A later block overlaps this one, and GMACS multiplies by both.
                layers.append({self.label(whole): self.draft.estimate(row)})
            elif years and (row.relative if multiply is None else multiply):
                layers[0][self.label(years)] = self.draft.estimate(row)
            elif years:
                replaced[self.label(years)] = self.draft.estimate(row, *limits)
                covered += len(years)
        if covered < len(self.years):
            replaced["otherwise"] = self.draft.estimate(parameter.base, *limits) if base is None else base
        values = list(replaced.values())
        unchanging = len(values) == 1 or (is_number(values[0]) and values.count(values[0]) == len(values))
        value = values[0] if unchanging else replaced
        if layers[0] and self.logged:
            message = (
                "GMACS logs this row, so a relative block raises the base to its value. So does this model."
            )
            self.draft.problems.note(parameter.block_values[0].place, message)
            return raised(value, layers[0] | {"otherwise": 1})
        for ratios in filter(None, layers):
            value = modified(value, log_ratio=ratios | {"otherwise": 0})
        return value

    def _changed(self, value: Quantity, how: int, years: list[int], key: str, settings: Any) -> Quantity:
        """The value with covariates or deviations. `settings` gives those for an effect."""
        if how == ADD or (how == EXPONENTIAL and not self.logged):
            return modified(value, **{key: settings("add" if how == ADD and not self.logged else "log")})
        if how == EXPONENTIAL:
            return raised(value, modified(1, **{key: settings("log")}))
        factor = modified({years_label(years): 0, "otherwise": 1}, **{key: settings("add")})
        return raised(value, factor) if self.logged else modified(value, times=factor)

    def _linked(self, value: Quantity, parameter: Varying) -> Quantity:
        draft = self.draft
        years = sorted({year for block in parameter.years for year in block if year in draft.size.years})
        if not years:
            return value
        columns = {}
        for number, term in enumerate(parameter.terms, start=1):
            series = draft.data.environment[term.series - 1]
            if missing := [year for year in [*years, *term.years] if year not in series]:
                message = f"environmental series {term.series} is 0 in {years_label(missing)}, as in GMACS."
                draft.problems.note(parameter.base.place, message)
            sample = [series.get(year, 0.0) for year in term.years] or [-1.0, 1.0]
            if not np.std(sample):
                draft.refuse(parameter.base.place, f"a link to series {term.series}, which is constant,")
                return value
            scores = (np.array([series.get(year, 0.0) for year in years]) - np.mean(sample)) / np.std(sample)
            for power in range(1, term.degree + 1):
                columns[f"term_{number}_power_{power}"] = (scores**power).tolist()
        records = [
            {"year": year} | {name: each[i] for name, each in columns.items()} for i, year in enumerate(years)
        ]
        if draft.size.last_year in years and self.observed:
            records.append({"year": draft.size.last_year + 1} | dict.fromkeys(columns, 0))
        table = draft.table(f"covariates_of_{self.name}", records)

        def covariates(effect: str) -> list[dict[str, Any]]:
            return [
                {
                    "values": {"table": table, "column": column, "otherwise": 0},
                    "coefficient": draft.estimate(row),
                    "effect": effect,
                }
                for column, row in zip(columns, parameter.coefficients, strict=True)
            ]

        return self._changed(value, parameter.link, years, "covariate", covariates)

    def _deviating(self, value: Quantity, parameter: Varying) -> Quantity:
        draft, code = self.draft, parameter.deviation_type
        if self.deviation_types is not None:
            if code not in self.deviation_types:
                draft.refuse(parameter.base.place, f"deviation type {code} for {self.name}")
            code = self.deviation_types.get(code, ADD)
        every = [year for block in parameter.years for year in block]
        if len(set(every)) < len(every):
            return self._deviating_by_block(value, parameter)
        if not (years := [year for year in every if year in self.years]):
            return value

        def deviations(effect: str, span: list[int], starts: list[float]) -> dict[str, Any]:
            weight = draft.control.penalties[13]
            return (
                {"years": years_label(set(span) & set(years)), "sd": parameter.deviation_sd, "effect": effect}
                | ({} if weight == 1 else {"weight": weight})
                | draft.phase(draft.control.general.deviation_phase)
                | draft.yearly_starts(f"{self.name}_deviations", span, starts)
            )

        if code < 10:
            return self._changed(
                value,
                code,
                years,
                "deviations",
                lambda effect: deviations(effect, every, parameter.deviations),
            )
        # Each block has a walk of its own, and the years between blocks have none.
        steps, walks = iter(parameter.deviations), {}
        for block in parameter.years:
            walked = list(accumulate(islice(steps, len(block))))
            if inside := [year for year in block if year in years]:
                walk = {"form": "random_walk"} | deviations("add", list(block), walked)
                walks[self.label(inside)] = {"base": 0, "deviations": walk}
        how = code - 10
        change = walks | {"otherwise": int(how == MULTIPLY)}
        if self.logged and how != ADD:
            return raised(value, change if how == MULTIPLY else modified(1, log_ratio=change))
        key = {ADD: "log_ratio" if self.logged else "plus", MULTIPLY: "times", EXPONENTIAL: "log_ratio"}[how]
        return modified(value, **{key: change})

    def _deviating_by_block(self, value: Quantity, parameter: Varying) -> Quantity:
        """Where blocks overlap, a year has a deviation from each."""
        if self.deviation_types is not None:
            message = "where blocks of deviations overlap, all apply. GMACS keeps only the last."
            self.draft.differs(parameter.base.place, message)
        starts = iter(parameter.deviations)
        for block in parameter.years:
            alone = replace(parameter, years=(block,), deviations=list(islice(starts, len(block))))
            value = self._deviating(value, alone)
        return value


def spline_weights(knots: list[float], at: np.ndarray) -> np.ndarray:
    """How much the value at each knot adds to ADMB's cubic spline, which is level at its ends."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(knots, np.eye(len(knots)), bc_type="clamped")(at).T
