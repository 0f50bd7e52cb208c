"""Priors. Each is a density of the parameter's own value, whatever scale it is estimated on."""

import math

from pydantic import Field

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.settings import Family, Option

HALF_LN_2PI = 0.5 * math.log(2 * math.pi)


def normal_cost(residual: Array, sd: Array) -> Array:
    """The negative log density of a normal distribution."""
    return HALF_LN_2PI + xp.log(sd) + 0.5 * (residual / sd) ** 2


def student_t_cost(residual: Array, scale: Array, freedom: Array) -> Array:
    """The negative log density of Student's t distribution."""
    constant = xp.log_gamma(freedom / 2) - xp.log_gamma((freedom + 1) / 2) + xp.log(freedom * math.pi) / 2
    return constant + xp.log(scale) + (freedom + 1) / 2 * xp.log1p((residual / scale) ** 2 / freedom)


class Prior(Option):
    """A density that is cut off at the parameter's bounds. With no prior, a parameter is uniform."""

    weight: float = Field(1.0, ge=0, description="Multiplies the negative log density.")

    def cost(self, value: Array) -> Array:
        """The negative log density."""
        raise NotImplementedError

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf


PRIORS: Family[Prior] = Family("prior")


@PRIORS.member("normal")
class Normal(Prior):
    """p(x) = exp(−(x − mean)² / (2 sd²)) / (sd √(2π))."""

    example = {"mean": 0.3, "sd": 0.1}
    mean: float = Field(description="The mean, in the parameter's units.")
    sd: float = Field(gt=0, description="The sd, in the parameter's units.")

    def cost(self, value: Array) -> Array:
        return normal_cost(value - self.mean, self.sd)


@PRIORS.member("lognormal")
class Lognormal(Prior):
    """p(x) = exp(−ln(x / median)² / (2 sd²)) / (x sd √(2π)), where sd is that of ln x."""

    example = {"median": 0.3, "sd": 0.4}
    median: float = Field(gt=0, description="The median, in the parameter's units.")
    sd: float = Field(gt=0, description="The sd of the parameter's logarithm.")

    def cost(self, value: Array) -> Array:
        return normal_cost(xp.log(value / self.median), self.sd) + xp.log(value)

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf


@PRIORS.member("student_t")
class StudentT(Prior):
    """(x − median) / scale ~ Student's t. Its fat tails give way to data that contradict it (Chen and others 2000)."""

    example = {"median": 0.3, "scale": 0.1}
    median: float = Field(description="The median, in the parameter's units.")
    scale: float = Field(gt=0, description="The sd of the normal prior that many degrees of freedom give.")
    degrees_of_freedom: float = Field(
        4.0, gt=0, description="The fewer, the fatter the tails; 1 is Cauchy's."
    )

    def cost(self, value: Array) -> Array:
        return student_t_cost(value - self.median, self.scale, self.degrees_of_freedom)


@PRIORS.member("log_logistic")
class LogLogistic(Prior):
    """ln x ~ Logistic(ln median, sd √3 / π): the lognormal with fat tails, for a positive parameter.

    Student's t is not offered for ln x, because the density of x would rise without limit towards 0.
    """

    example = {"median": 0.3, "sd": 0.4}
    median: float = Field(gt=0, description="The median, in the parameter's units.")
    sd: float = Field(gt=0, lt=1.8, description="The sd of the parameter's logarithm.")

    def cost(self, value: Array) -> Array:
        scale = self.sd * math.sqrt(3) / math.pi
        z = xp.log(value / self.median) / scale
        return xp.softplus(z) + xp.softplus(-z) + xp.log(scale * value)

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf


@PRIORS.member("gamma")
class Gamma(Prior):
    """p(x) = rate^shape x^(shape − 1) exp(−rate x) / Γ(shape)."""

    example = {"shape": 4.0, "rate": 12.0}
    shape: float = Field(gt=0, description="1 / cv².")
    rate: float = Field(gt=0, description="shape / mean.")

    def cost(self, value: Array) -> Array:
        constant = xp.log_gamma(self.shape) - self.shape * xp.log(self.rate)
        return constant - (self.shape - 1) * xp.log(value) + self.rate * value

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf


@PRIORS.member("beta")
class Beta(Prior):
    """p(x) = u^(a − 1) (1 − u)^(b − 1) / (B(a, b) (upper − lower)), with u = (x − lower) / (upper − lower)."""

    example = {"a": 3.0, "b": 6.0}
    a: float = Field(gt=0, description="The first shape. The mean of u is a / (a + b).")
    b: float = Field(gt=0, description="The second shape.")
    lower: float = Field(0.0, description="The value at which u is 0.")
    upper: float = Field(1.0, description="The value at which u is 1.")

    def cost(self, value: Array) -> Array:
        span = self.upper - self.lower
        share = (value - self.lower) / span
        constant = xp.log_gamma(self.a) + xp.log_gamma(self.b) - xp.log_gamma(self.a + self.b) + xp.log(span)
        return constant - (self.a - 1) * xp.log(share) - (self.b - 1) * xp.log1p(-share)

    def support(self) -> tuple[float, float]:
        return self.lower, self.upper
