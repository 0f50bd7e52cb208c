"""Likelihoods of single numbers: indices, catches and increments. Each owns its density and its sampler."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.forms.priors import normal_cost, student_t_cost
from instar.model.settings import Family, Option


class Likelihood(Option):
    """The distribution of an observation, o, about its prediction, p.

    Unless a member says otherwise, o is normal with sd σ after a transformation, and the density is that
    of the transformed observation.
    """

    needs_positive: ClassVar[bool] = False
    sd_scale: ClassVar[Literal["natural", "log", "square_root"]] = "natural"
    has_analytic_catchability: ClassVar[bool] = False

    @property
    def has_analytic_error(self) -> bool:
        """Whether the best multiplier of σ is the root mean square of the residuals."""
        return type(self).cost is Likelihood.cost

    def transform(self, value: Array) -> Array:
        return value

    def restore(self, transformed: Array) -> Array:
        return transformed

    def centre(self, predicted: Array, sd: Array) -> Array:
        return self.transform(predicted)

    def sd_from_cv(self, cv: Array, value: Array) -> Array:
        return cv * abs(value)

    def cost(self, observed: Array, predicted: Array, sd: Array) -> Array:
        """The negative log density."""
        return normal_cost(self.transform(observed) - self.centre(predicted, sd), sd)

    def residual(self, observed: Array, predicted: Array, sd: Array) -> Array:
        """A residual that is standard normal if the model is right."""
        return (self.transform(observed) - self.centre(predicted, sd)) / sd

    def quantile(self, z: Array, predicted: Array, sd: Array) -> Array:
        """The observation whose residual is z."""
        return self.restore(self.centre(predicted, sd) + z * sd)

    def sample(self, random: np.random.Generator, predicted: Array, sd: Array) -> Array:
        return self.quantile(random.standard_normal(np.broadcast(predicted, sd).shape), predicted, sd)

    def catchability(self, observed: Array, unscaled: Array, sd: Array, weight: Array) -> Array:
        """The q that best fits p = q × unscaled, for each row of `weight` (group, observation)."""
        raise NotImplementedError


LIKELIHOODS: Family[Likelihood] = Family("likelihood")


@LIKELIHOODS.member("normal")
class Normal(Likelihood):
    """o ~ Normal(p, σ). A cv gives σ = cv × o."""

    has_analytic_catchability = True

    def catchability(self, observed: Array, unscaled: Array, sd: Array, weight: Array) -> Array:
        precision = weight * unscaled / sd**2
        return xp.ratio((precision * observed).sum(-1), (precision * unscaled).sum(-1))


class OnLogScale(Likelihood):
    sd_scale = "log"
    needs_positive = True

    def transform(self, value: Array) -> Array:
        return xp.log(value)

    def restore(self, transformed: Array) -> Array:
        return xp.exp(transformed)

    def sd_from_cv(self, cv: Array, value: Array) -> Array:
        return xp.sqrt(xp.log1p(cv**2))


@LIKELIHOODS.member("lognormal")
class Lognormal(OnLogScale):
    """ln o ~ Normal(ln p, σ). A cv gives σ² = ln(1 + cv²)."""

    has_analytic_catchability = True
    bias_correction: bool = Field(False, description="Makes p the mean, not the median: ln p − σ² / 2.")

    @property
    def has_analytic_error(self) -> bool:
        return not self.bias_correction

    def centre(self, predicted: Array, sd: Array) -> Array:
        return xp.log(predicted) - sd**2 / 2 if self.bias_correction else xp.log(predicted)

    def catchability(self, observed: Array, unscaled: Array, sd: Array, weight: Array) -> Array:
        precision = weight / sd**2
        gap = xp.log(observed) - self.centre(unscaled, sd)
        return xp.exp(xp.ratio((precision * gap).sum(-1), precision.sum(-1)))


@LIKELIHOODS.member("student_t")
class StudentT(OnLogScale):
    """(ln o − ln p) / σ has Student's t distribution, which forgives outliers (Chen and others 2000)."""

    degrees_of_freedom: float = Field(4.0, gt=0, description="The fewer, the heavier the tails.")

    def cost(self, observed: Array, predicted: Array, sd: Array) -> Array:
        return student_t_cost(xp.log(observed / predicted), sd, self.degrees_of_freedom)

    def residual(self, observed: Array, predicted: Array, sd: Array) -> Array:
        from scipy.special import ndtri, stdtr

        t = np.log(observed / predicted) / sd
        return -np.sign(t) * ndtri(stdtr(self.degrees_of_freedom, -abs(t)))

    def quantile(self, z: Array, predicted: Array, sd: Array) -> Array:
        from scipy.special import ndtr, stdtrit

        return predicted * np.exp(sd * stdtrit(self.degrees_of_freedom, ndtr(z)))


@LIKELIHOODS.member("square_root")
class SquareRoot(Likelihood):
    """√o ~ Normal(√p, σ), which suits catches with many small values. A cv gives σ = cv √o / 2."""

    sd_scale = "square_root"

    def transform(self, value: Array) -> Array:
        return xp.where(value > 0, xp.sqrt(xp.where(value > 0, value, 1.0)), 0.0)

    def restore(self, transformed: Array) -> Array:
        return xp.maximum(transformed, 0.0) ** 2

    def sd_from_cv(self, cv: Array, value: Array) -> Array:
        return cv * xp.sqrt(value) / 2


@LIKELIHOODS.member("gamma")
class Gamma(Likelihood):
    """o ~ Gamma with mean p and sd σ. A cv gives σ = cv × o."""

    needs_positive = True

    def cost(self, observed: Array, predicted: Array, sd: Array) -> Array:
        shape, rate = (predicted / sd) ** 2, predicted / sd**2
        return xp.log_gamma(shape) - shape * xp.log(rate) - (shape - 1) * xp.log(observed) + rate * observed

    def residual(self, observed: Array, predicted: Array, sd: Array) -> Array:
        from scipy.special import gammainc, gammaincc, ndtri

        shape, scaled = (predicted / sd) ** 2, observed * predicted / sd**2
        return np.where(
            observed < predicted, ndtri(gammainc(shape, scaled)), -ndtri(gammaincc(shape, scaled))
        )

    def quantile(self, z: Array, predicted: Array, sd: Array) -> Array:
        from scipy.special import gammaincinv, ndtr

        # Where the sd dwarfs the mean, most of the distribution is too near 0 for floating point.
        return np.maximum(gammaincinv((predicted / sd) ** 2, ndtr(z)) * sd**2 / predicted, 1e-300)
