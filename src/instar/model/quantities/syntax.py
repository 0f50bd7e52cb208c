"""The tables that may stand for a quantity in a model file."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from instar.model.forms.deviations import Effect
from instar.model.settings import Labels, OneOrMore, Quantity, Settings
from instar.model.sources import TableSource

Limit = Annotated[float, Field(allow_inf_nan=True)]


class Estimate(Settings):
    """A parameter to estimate."""

    start: Any = Field(description="The starting value: a number, or any fixed quantity if `each` is given.")
    bounds: list[Limit] | None = Field(
        None, min_length=2, max_length=2, description="By default, all values that make sense in its place."
    )
    prior: Any = Field(None, description="Such as { form = 'lognormal', median = 0.12, sd = 0.5 }.")
    phase: int = Field(1, ge=1, description="It is held at its start until this phase of the fit.")
    fixed: bool = Field(False, description="Holds it at its start throughout.")
    each: Labels = Field(
        [],
        description="A separate estimate for each year, season, area, category, sex, maturity, shell, stage, age or size.",
    )
    scale: Literal["log", "linear"] | None = Field(
        None, description="The scale that the optimiser works on; by default, log if it must be positive."
    )
    log_uniform: bool = Field(
        False,
        description="With no prior, `instar sample` takes its logarithm as uniform. The mode is the same.",
    )

    @model_validator(mode="after")
    def _one_prior(self) -> Self:
        if self.log_uniform and (self.prior is not None or self.scale == "linear"):
            raise ValueError("log_uniform cannot go with a prior, or with scale = 'linear'")
        return self

    @model_validator(mode="after")
    def _ordered_bounds(self) -> Self:
        if self.bounds and not self.bounds[0] < self.bounds[1]:
            raise ValueError(f"the lower bound must be below the upper one, but the bounds are {self.bounds}")
        return self


class FromTable(TableSource):
    """Fixed values from a table, by whichever of year, season, area, category, sex and size it has as columns."""

    column: str = Field("value", description="The column that holds the values.")
    otherwise: float | None = Field(None, description="The value where the table has no row.")


class Covariate(Settings):
    """An effect of coefficient × values."""

    values: Quantity = Field(description="Usually a table by year.")
    coefficient: Quantity = Field(description="The effect, e, of one unit of `values`.")
    effect: Effect = Field("log", description="y exp(e), y + e, or e added to the logit of y.")


class Modifiers(Settings):
    """Changes to a quantity, made in this order. They go beside its other keys, or beside `base`."""

    base: Quantity = Field(None, description="The quantity to change, such as the name of another.")
    rescale: Literal["maximum", "last"] | float | None = Field(
        None,
        description="Divides a curve by its largest value, or by its value in the model's last class "
        "or in the class that holds a size (an age, where classes are ages).",
    )
    times: Quantity = Field(None, description="Multiplies by this.")
    log_ratio: Quantity = Field(None, description="Multiplies by the exponential of this.")
    covariate: Annotated[list[Any], OneOrMore] = Field(
        [], description="The effects of other series, such as temperature."
    )
    deviations: Any = Field(None, description="Estimated changes from year to year.")
    plus: Quantity = Field(None, description="Adds this.")
    by_cohort: bool = Field(
        False,
        description="Where classes are ages: animals keep the value of the year in which they had the first age.",
    )
