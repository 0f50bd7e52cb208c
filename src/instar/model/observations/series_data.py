"""Reading data with one number in each row: their values, errors and catchability."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from instar.inputs.problems import refuse
from instar.model import arrays as xp
from instar.model import sense
from instar.model.arrays import Array
from instar.model.forms.likelihoods import LIKELIHOODS, Likelihood
from instar.model.observations.closed_forms import (
    CATCHABILITY,
    SD_MULTIPLIER,
)
from instar.model.observations.dataset import Dataset, Observations, Placement, Setting
from instar.model.observations.series import Series
from instar.model.observations.series_columns import error_column, value_column
from instar.model.quantities.context import Context
from instar.model.quantities.nodes import Bound, call
from instar.model.settings import Key, Labels, NonNegative, Positive, Quantity
from instar.model.sources import Rows


def _log_sd(cv: Array) -> Array:
    return xp.sqrt(xp.log1p(cv**2))


class SeriesData(Observations):
    """Columns: year, value, and `sd` or `cv` unless that is a setting. Rows with no value are skipped."""

    value_columns: ClassVar[tuple[str, ...]] = ()
    usual_likelihood: ClassVar[str] = "lognormal"

    likelihood: Any = Field(None, description="By default 'lognormal', or 'normal' for change-in-ratio data.")
    sd: float | None = Field(
        None, gt=0, description="The sd of every row, on the likelihood's scale. It overrides a column."
    )
    cv: float | None = Field(None, gt=0, description="The cv of every row. It overrides a column.")
    extra_sd: NonNegative = Field(None, description="Its square is added to each row's variance.")
    extra_cv: NonNegative = Field(None, description="In place of `extra_sd`: its square is ln(1 + cv²).")
    sd_multiplier: Positive = Field(
        None,
        description="Multiplies each row's sd; estimate it to weight the data. 'analytic' is the root mean square "
        "of the residuals, and 'data.NAME.sd_multiplier' shares that of another data set.",
    )
    sd_multiplier_by: Labels = Field(
        [], description="Separate analytic multipliers by 'area', 'season' or 'category'."
    )
    least_sd_multiplier: float = Field(
        0.01,
        gt=0,
        description="An analytic multiplier is (root mean square⁴ + this⁴)^¼, which stops a perfect fit.",
    )

    sd_from_residuals: bool = Field(
        False,
        description="The cost of a row is ln(s + sd), where s is the root mean square of the log residuals and "
        "`sd` a small setting that stops a perfect fit (Punt 2003, Eq. 2).",
    )

    @property
    def needs_year(self) -> bool:
        return True

    def basis(self, placement: Placement, key: Key, setting: Setting) -> Any:
        """A pytree that, called with a history, gives what each row measures."""
        raise NotImplementedError

    def unit(self, setting: Setting) -> str:
        return ""

    def finish(self, term: Series, rows: Rows, placement: Placement, key: Key, setting: Setting) -> Series:
        return term

    def _sd(
        self, rows: Rows, column: str, likelihood: Likelihood, observed: np.ndarray, key: Key
    ) -> np.ndarray:
        stated = [name for name in ("sd", "cv") if getattr(self, name) is not None]
        found = stated or error_column(rows, column)
        if len(found) != 1:
            raise refuse(
                str(key), "give the error of these data once: as 'sd' or 'cv', in a column or as a setting"
            )
        values = (
            np.full(len(rows), getattr(self, found[0])) if stated else rows.numbers(found[0], positive=True)
        )
        sd = values if found[0] == "sd" else likelihood.sd_from_cv(values, observed)
        header = "" if stated else rows.table.header(found[0])
        place = str(key / found[0]) if stated else f"{rows.table.name}, column '{header}'"
        if stated:
            sense.note_overruled_errors(rows, place)
        if found[0] == "cv":
            sense.check_cv(rows, values, place, header)
        elif likelihood.sd_scale == "log":
            sense.check_log_sd(rows, values, observed, place)
        elif self.option_name == "index" and likelihood.sd_scale == "natural":
            sense.check_natural_sd(rows, values, observed, place)
        for row in np.flatnonzero(sd == 0)[:3]:
            rows.problems.add(
                rows.table.place(row), "a cv gives no error to a value of 0. Give an sd instead"
            )
        return sd

    def _extra_sd(self, likelihood: Likelihood, placement: Placement, key: Key, context: Context) -> Any:
        if self.extra_cv is None:
            return placement.node(self, "extra_sd", key, context)
        if self.extra_sd is not None or likelihood.sd_scale != "log":
            raise refuse(str(key / "extra_cv"), "this needs a likelihood on the log scale, and no extra_sd")
        return call(_log_sd, cv=placement.node(self, "extra_cv", key, context))

    def _with_sd_multiplier(self, term: Series, placement: Placement, key: Key, context: Context) -> Series:
        groups = SD_MULTIPLIER.groups(placement, key, context)
        owns = groups is not None and groups.owner == key.path[-1]
        if "least_sd_multiplier" in self.model_fields_set and not owns:
            raise refuse(str(key / "least_sd_multiplier"), "this can only go with sd_multiplier = 'analytic'")
        if groups is None:
            return replace(term, sd_multiplier=placement.node(self, "sd_multiplier", key, context))
        if not term.likelihood.option().has_analytic_error:
            message = "this likelihood has no analytic multiplier. Estimate it: { start = 1 }"
            raise refuse(str(key / "sd_multiplier"), message)
        least = np.array([self.least_sd_multiplier]) if owns else None
        return replace(term, error_groups=groups, least_multiplier=least)

    def build(self, rows: Rows, key: Key, setting: Setting) -> Dataset:
        context = setting.context
        column = value_column(rows, self.value_columns, setting.fleets)
        rows.skip_empty(column)
        likelihood = LIKELIHOODS.parse(
            self.likelihood or self.usual_likelihood, key / "likelihood", context.problems
        )
        signed = likelihood.needs_positive or likelihood.sd_scale == "natural"
        observed = rows.numbers(column, positive=likelihood.needs_positive, minimum=None if signed else 0)
        sd, weight = self._sd(rows, column, likelihood, observed, key), self.weights(rows)
        placement = self.place(rows, key, setting)
        keys = placement.year, placement.seasons, placement.areas, placement.categories
        rows.check_distinct("year, season, area and category", *keys)
        log_sd = sd if likelihood.sd_scale == "log" else sd / np.maximum(abs(observed), sd / 10)
        may_stop = self.option_name != "index"
        sense.check_series(rows, column, observed, keys[0], keys[1:], may_stop=may_stop, log_sd=log_sd)
        sense.check_unit(rows, column, self.unit(setting), "Convert it, or correct units.weight.")
        if self.weight:
            rows.count_as_own("series", column)
            for name in ("sd", "cv") if self.sd is None and self.cv is None else ():
                if rows.table.has(name):
                    rows.count_as_own("errors", name)
        term = Series(
            observed,
            weight,
            self.basis(placement, key, setting),
            Bound(context.parts(likelihood, key / "likelihood")[0], {}),
            sd,
            self._extra_sd(likelihood, placement, key, context),
        )
        term = self._with_sd_multiplier(term, placement, key, context)
        if self.sd_from_residuals:
            scaled = term.extra_sd is not None or self.sd_multiplier is not None
            if self.likelihood not in (None, "lognormal") or not likelihood.needs_positive or scaled:
                message = "this needs the plain lognormal likelihood, with no extra_sd or sd_multiplier"
                raise refuse(str(key / "sd_from_residuals"), message)
            term = replace(term, sd_rounding=sd / 10)
        table = rows.table

        def rewrite(values: np.ndarray) -> tuple[Any, dict[str, Any]]:
            # A cv may be relative to the observation, so the sd that the values were drawn with is written.
            used = table.without(rows.unasked())
            without_cv = used.renamed({"sd": "cv"} if used.has("cv") else {})
            return without_cv.with_columns({column: values, "sd": sd}), {"sd": None, "cv": None}

        labels = placement.labels() | {"row": table.lines, "size": np.nan, "unit": self.unit(setting)}
        years = self.years_of(placement)
        term = self.finish(term, rows, placement, key, setting)
        return Dataset(self.option_name, term, "observations", years, labels, table.place, rewrite)

    def years_of(self, placement: Placement) -> np.ndarray:
        return placement.years


class ScaledSeries(SeriesData):
    catchability: Positive = Field(
        "analytic",
        description="'analytic' for its best value given the rest; 1 for an absolute index; "
        "'data.NAME.catchability' to share that of another data set.",
    )
    analytic_by: Labels = Field(
        [], description="Separate analytic catchabilities by 'area', 'season' or 'category'."
    )
    power: Quantity = Field(None, description="Below 1, the index changes less than the stock does.")

    def finish(self, term: Series, rows: Rows, placement: Placement, key: Key, setting: Setting) -> Series:
        term = replace(term, power=placement.node(self, "power", key, setting.context))
        groups = CATCHABILITY.groups(placement, key, setting.context)
        if groups is None:
            return replace(term, catchability=placement.node(self, "catchability", key, setting.context))
        if not term.likelihood.option().has_analytic_catchability:
            raise refuse(
                str(key / "catchability"),
                "this likelihood has no analytic catchability. Estimate it: { start = ... }",
            )
        return replace(term, catchability_groups=groups)
