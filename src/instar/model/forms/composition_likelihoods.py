"""Likelihoods of proportions that sum to one. Each owns its density and its sampler."""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.forms.priors import HALF_LN_2PI
from instar.model.settings import Family, Option, Positive


class CompositionLikelihood(Option):
    """The distribution of observed proportions, o, about predicted ones, p, in B bins with sample size n.

    Arrays have axes (sample, bin), and n and B are columns.
    """

    tells_sample_size: ClassVar[bool] = True
    """Whether n can be estimated. If not, the cost falls as n goes to 0, however good the fit."""
    needs_full_bins: ClassVar[bool] = False
    """Whether it is biased when many bins expect few animals."""

    def cost(self, observed: Array, predicted: Array, sample_size: Array, bins: Array) -> Array:
        """Each bin's part of the negative log-likelihood."""
        raise NotImplementedError

    def effective_size(self, sample_size: Array) -> Array:
        """The size of a multinomial sample with the same variance."""
        return sample_size

    def residual(self, observed: Array, predicted: Array, sample_size: Array, bins: Array) -> Array:
        """Pearson residuals."""
        variance = np.maximum(predicted * (1 - predicted), 1e-12) / self.effective_size(sample_size)
        return (observed - predicted) / np.sqrt(variance)

    def sample(self, random: np.random.Generator, predicted: Array, sample_size: Array) -> Array:
        """Proportions in a multinomial sample, whose size is rounded to a whole number of at least 1."""
        animals = np.maximum(np.rint(sample_size[:, 0]), 1).astype(np.int64)
        return random.multinomial(animals, predicted / predicted.sum(-1, keepdims=True)) / animals[:, None]


COMPOSITION_LIKELIHOODS: Family[CompositionLikelihood] = Family("composition likelihood")


@COMPOSITION_LIKELIHOODS.member("multinomial")
class Multinomial(CompositionLikelihood):
    """n Σ o ln(o / p), which is the multinomial's negative log-likelihood less that of a perfect fit."""

    tells_sample_size = False
    offset: float = Field(1e-10, gt=0, description="Added to o and p within the logarithm.")

    def cost(self, observed: Array, predicted: Array, sample_size: Array, bins: Array) -> Array:
        return sample_size * observed * xp.log((observed + self.offset) / (predicted + self.offset))


@COMPOSITION_LIKELIHOODS.member("continuous_multinomial")
class ContinuousMultinomial(CompositionLikelihood):
    """Σ (ln Γ(n o) − n o ln p) − ln Γ(n), over the bins that hold animals, as in GMACS.

    For a given n it differs from 'multinomial' by a constant. Its other terms let n be estimated.
    """

    offset: float = Field(1e-10, gt=0, description="Added to p within the logarithm.")

    def cost(self, observed: Array, predicted: Array, sample_size: Array, bins: Array) -> Array:
        counts = sample_size * observed
        # ln Γ(1) is 0, which leaves the empty bins out.
        arrangements = xp.log_gamma(xp.where(observed > 0, counts, 1.0)) - xp.log_gamma(sample_size) / bins
        return arrangements - counts * xp.log(predicted + self.offset)


@COMPOSITION_LIKELIHOODS.member("robust_normal")
class RobustNormal(CompositionLikelihood):
    """Σ ½ ln(2π v) − ln(exp(−(o − p)² / (2 v)) + 0.01), with v = (o (1 − o) + 0.1 / B) / n.

    This is the form of Breen and others (2001) and of GMACS. It approximates the multinomial, which is what
    it samples from. It is biased where many bins hold few animals, whether the variance comes from o or, as in
    Fournier and others (1990), from p. `tail_compression` or wider bins cure that.
    """

    needs_full_bins = True
    variance_from: Literal["observed", "predicted"] = Field(
        "observed", description="Whether v uses o, as above, or p in its place."
    )

    def _variance(self, observed: Array, predicted: Array, sample_size: Array, bins: Array) -> Array:
        share = observed if self.variance_from == "observed" else predicted
        return (share * (1 - share) + 0.1 / bins) / sample_size

    def cost(self, observed: Array, predicted: Array, sample_size: Array, bins: Array) -> Array:
        variance = self._variance(observed, predicted, sample_size, bins)
        density = xp.exp(-0.5 * (observed - predicted) ** 2 / variance) + 0.01
        return xp.log(xp.sqrt(2 * math.pi * variance) / density)

    def residual(self, observed: Array, predicted: Array, sample_size: Array, bins: Array) -> Array:
        return (observed - predicted) / np.sqrt(self._variance(observed, predicted, sample_size, bins))


@COMPOSITION_LIKELIHOODS.member("least_squares")
class LeastSquares(CompositionLikelihood):
    """Σ (o − p)² / (2 v), with v = (o (1 − o) + offset) / n. Twice this is Eq. 2 of Punt (2003).

    It approximates the multinomial, which is what it samples from.
    """

    tells_sample_size = False
    offset: float = Field(0.025, gt=0, description="Keeps the variance of an empty bin above 0.")

    def cost(self, observed: Array, predicted: Array, sample_size: Array, bins: Array) -> Array:
        return (observed - predicted) ** 2 * (0.5 * sample_size / (observed * (1 - observed) + self.offset))

    def residual(self, observed: Array, predicted: Array, sample_size: Array, bins: Array) -> Array:
        return (observed - predicted) * np.sqrt(sample_size / (observed * (1 - observed) + self.offset))


@COMPOSITION_LIKELIHOODS.member("weighted_normal")
class WeightedNormal(CompositionLikelihood):
    """o ~ Normal(p, √v) in each bin, with v = (p + offset) / n, so that the variance follows the proportion.

    It approximates the multinomial, which is what it samples from.
    """

    needs_full_bins = True
    offset: float = Field(1e-3, gt=0, description="Keeps the variance above 0 where p is 0.")

    def cost(self, observed: Array, predicted: Array, sample_size: Array, bins: Array) -> Array:
        variance = (predicted + self.offset) / sample_size
        return HALF_LN_2PI + 0.5 * (xp.log(variance) + (observed - predicted) ** 2 / variance)

    def residual(self, observed: Array, predicted: Array, sample_size: Array, bins: Array) -> Array:
        return (observed - predicted) / np.sqrt((predicted + self.offset) / sample_size)


@COMPOSITION_LIKELIHOODS.member("weighted_lognormal")
class WeightedLognormal(CompositionLikelihood):
    """ln(o + offset) ~ Normal(ln(p + offset), √v), with v = 1 / (n (o + offset)) (Punt and Kennedy 1997).

    It approximates the multinomial, which is what it samples from.
    """

    needs_full_bins = True
    offset: float = Field(1e-4, gt=0, description="Keeps the logarithm of an empty bin finite.")

    def cost(self, observed: Array, predicted: Array, sample_size: Array, bins: Array) -> Array:
        precision = sample_size * (observed + self.offset)
        residual = self.residual(observed, predicted, sample_size, bins)
        return HALF_LN_2PI + 0.5 * (residual**2 - xp.log(precision))

    def residual(self, observed: Array, predicted: Array, sample_size: Array, bins: Array) -> Array:
        gap = xp.log((observed + self.offset) / (predicted + self.offset))
        return gap * xp.sqrt(sample_size * (observed + self.offset))


def _dirichlet(random: np.random.Generator, concentration: Array) -> Array:
    return np.array([random.dirichlet(row) for row in concentration])


@COMPOSITION_LIKELIHOODS.member("dirichlet")
class Dirichlet(CompositionLikelihood):
    """o ~ Dirichlet(n p). Empty bins have no density, so `offset` is added to o and p, which are rescaled."""

    needs_full_bins = True
    offset: float = Field(1e-4, gt=0, description="Added to o and p in every bin.")

    def cost(self, observed: Array, predicted: Array, sample_size: Array, bins: Array) -> Array:
        total = 1 + bins * self.offset
        alpha = sample_size * (predicted + self.offset) / total
        shared = xp.log_gamma(sample_size) / bins
        return xp.log_gamma(alpha) - (alpha - 1) * xp.log((observed + self.offset) / total) - shared

    def effective_size(self, sample_size: Array) -> Array:
        return sample_size + 1

    def sample(self, random: np.random.Generator, predicted: Array, sample_size: Array) -> Array:
        return _dirichlet(random, sample_size * predicted)


@COMPOSITION_LIKELIHOODS.member("dirichlet_multinomial")
class DirichletMultinomial(CompositionLikelihood):
    """n o ~ Dirichlet-multinomial(n, θ n p), of effective size (1 + θ n) / (1 + θ) (Thorson and others 2017)."""

    tells_sample_size = False
    example = {"theta": 2.0}
    theta: Positive = Field(description="θ. The effective size is about θ / (1 + θ) of the sample size.")
    offset: float = Field(1e-10, gt=0, description="Added to p.")

    def cost(self, observed: Array, predicted: Array, sample_size: Array, bins: Array) -> Array:
        counts, total = sample_size * observed, self.theta * sample_size
        alpha = total * (predicted + self.offset)
        shared = xp.log_gamma(sample_size + total) - xp.log_gamma(total) - xp.log_gamma(sample_size + 1)
        return shared / bins + xp.log_gamma(counts + 1) + xp.log_gamma(alpha) - xp.log_gamma(counts + alpha)

    def effective_size(self, sample_size: Array) -> Array:
        return (1 + self.theta * sample_size) / (1 + self.theta)

    def sample(self, random: np.random.Generator, predicted: Array, sample_size: Array) -> Array:
        return super().sample(random, _dirichlet(random, self.theta * sample_size * predicted), sample_size)
