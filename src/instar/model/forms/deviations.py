"""Year-to-year deviations of a quantity, and their densities."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.forms.priors import normal_cost
from instar.model.settings import Domain, Family, Label, Labels, Option, Positive, Quantity

Correlation = Annotated[Any, Domain("a correlation between -1 and 1", -1 + 1e-6, 1 - 1e-6)]
Effect = Literal["log", "add", "logit"]


class Deviations(Option):
    """One estimated deviation, e, for each chosen year."""

    example = {"sd": 0.4}
    persists: ClassVar[bool] = False
    """Whether years without a deviation keep the one before, instead of 0."""

    years: Label | None = Field(None, description="Such as '1977-1996, 2001'. By default, the model's years.")
    sd: Positive = Field(
        description="Their sd, on the scale of `effect`. It may be estimated, best with random = true."
    )
    random: bool = Field(False, description="Integrates the deviations out by the Laplace approximation.")
    mean: Quantity = Field(0.0, description="The mean of a deviation; for a random walk, of a step.")
    effect: Effect = Field("log", description="y exp(e), y + e, or e added to the logit of y.")
    bias_correction: bool = Field(False, description="Uses exp(e − sd² / 2), whose mean is 1.")
    bias_ramp: list[float | str] | None = Field(
        None,
        min_length=4,
        max_length=4,
        description="Uses exp(e − b sd² / 2). b rises from 0 in the first of these years to `most_correction` in "
        "the second, and falls from the third to 0 in the fourth (Methot and Taylor 2011). "
        "A year may be relative, as 'last-2' is.",
    )
    most_correction: float = Field(1.0, gt=0, le=1, description="The highest b of the ramp.")
    each: Labels = Field([], description="Separate series for each area, sex, category, season and so on.")
    sum_to_zero: bool = Field(False, description="Whether the deviations of a series must sum to 0.")
    bounds: list[float] | None = Field(
        None, min_length=2, max_length=2, description="The lower and upper limit of each deviation."
    )
    phase: int = Field(1, ge=1, description="They are held at their start until this phase of the fit.")
    fixed: bool = Field(False, description="Holds the deviations at their starting values.")
    start: Any = Field(None, description="Starting values, if not 0: by year, or from a table.")
    weight: float = Field(1.0, ge=0, description="Multiplies the negative log density.")

    @model_validator(mode="after")
    def _correction_needs_logs(self) -> Self:
        if self.bias_correction and (self.effect != "log" or self.persists):
            raise ValueError("bias_correction needs effect = 'log', and does not apply to a random walk")
        return self

    @model_validator(mode="after")
    def _ramp_needs_a_correction(self) -> Self:
        self.only_if(self.bias_ramp is not None, "bias_ramp", "most_correction")
        if self.bias_ramp is not None:
            self.only_if(self.bias_correction, "bias_correction = true", "bias_ramp")
            self.only_if(not self.random, "deviations that are not random: those need no ramp", "bias_ramp")
        return self

    @model_validator(mode="after")
    def _random_needs_a_whole_density(self) -> Self:
        given = {"bounds": self.bounds, "sum_to_zero": self.sum_to_zero, "weight": self.weight != 1}
        if self.random and (names := [name for name, value in given.items() if value]):
            raise ValueError(f"random effects follow their density alone, so remove {' and '.join(names)}")
        return self

    def conditional(self, previous: Array, gap: Array) -> tuple[Array, Array]:
        """The mean and sd of a deviation, given the one `gap` years before. `gap` is 0 for the first."""
        raise NotImplementedError

    def cost(self, deviations: Array, previous: Array, gap: Array) -> Array:
        """The negative log density of each deviation."""
        mean, sd = self.conditional(previous, gap)
        return normal_cost(deviations - mean, sd)


DEVIATIONS: Family[Deviations] = Family("kind of deviations")


@DEVIATIONS.member("independent")
class Independent(Deviations):
    """e(t) ~ Normal(mean, sd)."""

    def conditional(self, previous: Array, gap: Array) -> tuple[Array, Array]:
        return self.mean, self.sd


@DEVIATIONS.member("autocorrelated")
class Autocorrelated(Deviations):
    """e(t) − mean = ρ (e(t − 1) − mean) + √(1 − ρ²) sd z(t), so that every year's deviation has that sd."""

    example = {"sd": 0.4, "correlation": 0.5}
    correlation: Correlation = Field(description="ρ, between one year and the next.")

    def conditional(self, previous: Array, gap: Array) -> tuple[Array, Array]:
        carried = xp.where(gap > 0, self.correlation ** xp.maximum(gap, 1).astype(int), 0.0)
        return self.mean + carried * (previous - self.mean), self.sd * xp.sqrt(1 - carried**2)


@DEVIATIONS.member("autoregressive")
class Autoregressive(Deviations):
    """e(t) ~ Normal(mean + ρ e(t − 1), sd), where a year without a deviation counts as 0, as in GMACS.

    Unlike 'autocorrelated', `mean` and `sd` are those of the part that is new each year.
    """

    example = {"sd": 0.4, "correlation": 0.5}
    correlation: Correlation = Field(description="ρ, the share of last year's deviation that carries over.")

    @model_validator(mode="after")
    def _sd_is_not_the_whole(self) -> Self:
        needs = "a form whose sd is that of the whole deviation, such as 'autocorrelated'"
        self.only_if(not self.bias_correction, needs, "bias_correction")
        return self

    def conditional(self, previous: Array, gap: Array) -> tuple[Array, Array]:
        return self.mean + xp.where(gap == 1, self.correlation * previous, 0.0), self.sd


@DEVIATIONS.member("random_walk")
class RandomWalk(Deviations):
    """e(t) ~ Normal(e(t − 1) + mean, sd), starting from 0. A year without a deviation keeps the one before."""

    persists = True

    def conditional(self, previous: Array, gap: Array) -> tuple[Array, Array]:
        return xp.where(gap > 0, previous, 0.0) + self.mean, self.sd
