"""How the increments of individual animals spread about their mean."""

from math import pi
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
    With a `duration` Δt those terms describe a year: m is the step's mean over Δt, and the step has Δt times
    the variance.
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
    duration: NonNegative = Field(
        None,
        description="Years of growth in a step. By default it is that of an annual increment, and otherwise "
        "1, with which the spread is that of one step. In format 1 it is always 1 by default.",
    )

    @model_validator(mode="after")
    def _some_variance(self) -> Self:
        if all(term is None for term in (self.sd, self.cv, self.scale, self.size_cv, self.minimum_sd)):
            raise ValueError("give at least one of sd, cv, scale, size_cv and minimum_sd")
        return self

    def variance(self, size: Array, increment: Array) -> Array:
        if self.duration is None:
            return self._stated_variance(size, increment)
        yearly = self._stated_variance(size, xp.ratio(increment, self.duration))
        return xp.maximum(self.duration * yearly, _SMALLEST_VARIANCE)

    def _stated_variance(self, size: Array, increment: Array) -> Array:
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
        return self.cdf(*self._arguments(edges, size, increment))

    def below_between(self, points: Array, size: Array, increment: Array) -> Array:
        """That probability, averaged from each point to the next."""
        integral = self.cdf_integral(*self._arguments(points, size, increment))
        return (integral[..., 1:] - integral[..., :-1]) / (points[1:] - points[:-1])

    def _arguments(self, points: Array, size: Array, increment: Array) -> tuple[Array, Array, Array]:
        variance = self.variance(size, increment)[..., None]
        if self.of == "size":
            return points, (size + increment)[..., None], variance
        return points - size[..., None], increment[..., None], variance

    def cdf(self, x: Array, mean: Array, variance: Array) -> Array:
        raise NotImplementedError

    def cdf_integral(self, x: Array, mean: Array, variance: Array) -> Array:
        """The integral of the cdf up to x, which is the mean of max(x − y, 0)."""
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

    def cdf_integral(self, x: Array, mean: Array, variance: Array) -> Array:
        z = (x - mean) / xp.sqrt(variance)
        if self.truncate_at is None:
            density = xp.exp(-(z**2) / 2)
        else:
            cut = self.truncate_at
            density = xp.exp(-xp.minimum(z**2, cut**2) / 2) - xp.exp(-(cut**2) / 2)
            density = density / (1 - 2 * xp.normal_cdf(-cut))
        return (x - mean) * self.cdf(x, mean, variance) + xp.sqrt(variance / (2 * pi)) * density


@SPREADS.member("gamma")
class Gamma(Spread):
    """Gamma with shape m² / variance and scale variance / m (Sullivan and others 1990). No growth if m ≤ 0."""

    example = {"scale": 0.8}

    def cdf(self, x: Array, mean: Array, variance: Array) -> Array:
        mean = xp.maximum(mean, _SMALLEST_MEAN)
        return gamma_cdf(x, mean**2 / variance, variance / mean)

    def cdf_integral(self, x: Array, mean: Array, variance: Array) -> Array:
        mean = xp.maximum(mean, _SMALLEST_MEAN)
        return x * self.cdf(x, mean, variance) - mean * gamma_cdf(x, mean**2 / variance + 1, variance / mean)


@SPREADS.member("lognormal")
class Lognormal(Spread):
    """Lognormal with mean m: its logarithm has variance ln(1 + variance / m²). No growth if m ≤ 0."""

    example = {"cv": 0.4}

    def cdf(self, x: Array, mean: Array, variance: Array) -> Array:
        mean = xp.maximum(mean, _SMALLEST_MEAN)
        log_variance = xp.log1p(variance / mean**2)
        z = (xp.log(xp.where(x > 0, x, 1.0) / mean) + log_variance / 2) / xp.sqrt(log_variance)
        return xp.where(x > 0, xp.normal_cdf(z), 0.0)

    def cdf_integral(self, x: Array, mean: Array, variance: Array) -> Array:
        mean = xp.maximum(mean, _SMALLEST_MEAN)
        # Weighting a lognormal by its value gives the same distribution, stretched by this factor.
        stretch = 1 + variance / mean**2
        return x * self.cdf(x, mean, variance) - mean * self.cdf(x / stretch, mean, variance)
