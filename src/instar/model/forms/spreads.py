"""How the increments of individual animals spread about their mean."""

from typing import Literal, Self

from pydantic import Field, model_validator

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.forms.curves import gamma_cdf
from instar.model.settings import Family, NonNegative, Option, Positive

_SMALLEST_MEAN = 1e-6
_SMALLEST_VARIANCE = 1e-12


class Spread(Option):
    """The distribution of the increment in one step of growth.

    With m the mean increment and x the size before growth, its variance is
    max(minimum_sd², sd² + (cv m)² + scale |m| + (size_cv (x + m))²). Terms that are not given are 0.
    """

    example = {"sd": 2.0}
    sd: NonNegative = Field(None, description="A constant sd, in units of size.")
    cv: NonNegative = Field(None, description="An sd in proportion to the mean.")
    scale: NonNegative = Field(
        None, description="Variance per unit of mean, in units of size: the scale of a gamma."
    )
    size_cv: NonNegative = Field(None, description="An sd in proportion to the mean size after growth.")
    minimum_sd: Positive = Field(None, description="The least that the sd can be, in units of size.")
    of: Literal["increment", "size"] = Field(
        "increment", description="With 'size', the distribution and m are those of the size after growth."
    )

    @model_validator(mode="after")
    def _some_variance(self) -> Self:
        if all(term is None for term in (self.sd, self.cv, self.scale, self.size_cv, self.minimum_sd)):
            raise ValueError("give at least one of sd, cv, scale, size_cv and minimum_sd")
        return self

    def variance(self, size: Array, increment: Array) -> Array:
        mean = size + increment if self.of == "size" else increment
        variance = 0.0 if self.sd is None else self.sd**2
        if self.cv is not None:
            variance = variance + (self.cv * mean) ** 2
        if self.scale is not None:
            variance = variance + self.scale * abs(mean)
        if self.size_cv is not None:
            variance = variance + (self.size_cv * (size + increment)) ** 2
        return xp.maximum(variance, _SMALLEST_VARIANCE if self.minimum_sd is None else self.minimum_sd**2)

    def below(self, edges: Array, size: Array, increment: Array) -> Array:
        """The probability of ending below each edge, which adds a last axis."""
        variance = self.variance(size, increment)[..., None]
        if self.of == "size":
            return self.cdf(edges, (size + increment)[..., None], variance)
        return self.cdf(edges - size[..., None], increment[..., None], variance)

    def cdf(self, x: Array, mean: Array, variance: Array) -> Array:
        raise NotImplementedError


SPREADS: Family[Spread] = Family("growth spread")


@SPREADS.member("normal")
class Normal(Spread):
    """Normal: P(increment < y) = Φ((y − m) / √variance)."""

    truncate_at: float | None = Field(None, gt=0, description="Cuts both tails at this many sd.")

    def cdf(self, x: Array, mean: Array, variance: Array) -> Array:
        z = (x - mean) / xp.sqrt(variance)
        if self.truncate_at is None:
            return xp.normal_cdf(z)
        tail = xp.normal_cdf(-self.truncate_at)
        z = xp.minimum(xp.maximum(z, -self.truncate_at), self.truncate_at)
        return (xp.normal_cdf(z) - tail) / (1 - 2 * tail)


@SPREADS.member("gamma")
class Gamma(Spread):
    """Gamma with shape m² / variance and scale variance / m (Sullivan and others 1990). No growth if m ≤ 0."""

    example = {"scale": 0.8}

    def cdf(self, x: Array, mean: Array, variance: Array) -> Array:
        mean = xp.maximum(mean, _SMALLEST_MEAN)
        return gamma_cdf(x, mean**2 / variance, variance / mean)


@SPREADS.member("lognormal")
class Lognormal(Spread):
    """Lognormal with mean m: its logarithm has variance ln(1 + variance / m²). No growth if m ≤ 0."""

    example = {"cv": 0.4}

    def cdf(self, x: Array, mean: Array, variance: Array) -> Array:
        mean = xp.maximum(mean, _SMALLEST_MEAN)
        log_variance = xp.log1p(variance / mean**2)
        z = (xp.log(xp.where(x > 0, x, 1.0) / mean) + log_variance / 2) / xp.sqrt(log_variance)
        return xp.where(x > 0, xp.normal_cdf(z), 0.0)
