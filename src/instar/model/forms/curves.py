"""Curves of size: selectivity, retention, maturity, weight, moult probability, the sizes of recruits."""

import math
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.settings import Family, NonNegative, Option, Positive, Proportion, Quantity

LN19 = math.log(19.0)
LN2 = math.log(2.0)


class Equation(Option):
    """An option whose quantities have become arrays, and which gives an array."""

    def __call__(self) -> Array:
        raise NotImplementedError


class Curve(Equation):
    """A function of size, x."""

    of: Quantity = Field(None, description="What x is, if not the midpoint of the size class: 'age', say.")


CURVES: Family[Curve] = Family("curve")


@CURVES.member("logistic")
class Logistic(Curve):
    """y = 1 / (1 + exp(−(x − size_50) / s)), or one minus that if `falling`.

    The spread is given in one of five ways: s = width / ln 19 = (size_95 − size_50) / ln 19 = scale
    = cv × size_50 = 1 / slope.
    """

    example = {"size_50": 50.0, "width": 8.0}
    size_50: Quantity = Field(description="The size at which the curve is one half.")
    width: Positive = Field(None, description="The distance from 50% to 95%.")
    size_95: Quantity = Field(None, description="The size at which the rising curve is 0.95.")
    scale: Positive = Field(None, description="s itself, in units of x.")
    cv: Positive = Field(None, description="s as a share of `size_50`.")
    slope: Positive = Field(None, description="The change in the logit of y per unit of x.")
    falling: bool = Field(False, description="Makes the curve fall from 1 to 0.")

    @model_validator(mode="after")
    def _one_spread(self) -> Self:
        self.exactly_one("width", "size_95", "scale", "cv", "slope")
        return self

    def __call__(self) -> Array:
        if self.width is not None:
            scale = self.width / LN19
        elif self.size_95 is not None:
            scale = (self.size_95 - self.size_50) / LN19
        elif self.slope is not None:
            scale = 1 / self.slope
        else:
            scale = self.cv * self.size_50 if self.scale is None else self.scale
        return xp.sigmoid((self.of - self.size_50) / (-scale if self.falling else scale))


@CURVES.member("anchored_logistic")
class AnchoredLogistic(Curve):
    """y = 1 / (1 + (1 / value − 1) exp(−slope (x − size))): a logistic curve through one given point."""

    example = {"slope": 0.2, "size": 80.0, "value": 0.999}
    slope: Quantity = Field(description="The change in the logit of y per unit of x.")
    size: Quantity = Field(description="The size of the given point.")
    value: float = Field(gt=0, lt=1, description="What the curve is at that size.")

    def __call__(self) -> Array:
        return xp.sigmoid(self.slope * (self.of - self.size) + math.log(self.value / (1 - self.value)))


@CURVES.member("logistic_mixture")
class LogisticMixture(Curve):
    """y = share × one logistic + (1 − share) × another, each with its 50% size and its scale."""

    example = {"share": 0.4, "first_50": 40.0, "first_scale": 3.0, "second_50": 65.0, "second_scale": 4.0}
    share: Proportion = Field(description="The weight of the first logistic.")
    first_50: Quantity = Field(description="The size at which the first is one half.")
    first_scale: Positive = Field(description="The distance over which its logit rises by 1.")
    second_50: Quantity = Field(description="The size at which the second is one half.")
    second_scale: Positive = Field(description="The distance over which its logit rises by 1.")

    def __call__(self) -> Array:
        first = xp.sigmoid((self.of - self.first_50) / self.first_scale)
        second = xp.sigmoid((self.of - self.second_50) / self.second_scale)
        return self.share * first + (1 - self.share) * second


@CURVES.member("double_logistic")
class DoubleLogistic(Curve):
    """y = rising logistic × falling logistic, each given by its 50% size and its distance from 50% to 95%."""

    example = {"rising_50": 45.0, "rising_width": 8.0, "falling_50": 75.0, "falling_width": 12.0}
    rising_50: Quantity = Field(description="The size at which the rising curve is one half.")
    rising_width: Positive = Field(description="The distance over which it rises from 50% to 95%.")
    falling_50: Quantity = Field(description="The size at which the falling curve is one half.")
    falling_width: Positive = Field(description="The distance over which it falls from 95% to 50%.")

    def __call__(self) -> Array:
        rising = xp.sigmoid(LN19 * (self.of - self.rising_50) / self.rising_width)
        return rising * xp.sigmoid(LN19 * (self.falling_50 - self.of) / self.falling_width)


@CURVES.member("double_normal")
class DoubleNormal(Curve):
    """y = exp(ln(0.5) d² / v), with v = left below the peak and right above it (Breen and others 2001).

    d is the distance from the peak, or from the end of its plateau. The curve is one half at d = √v, so
    v = 2 ln(2) sd² for a normal limb with that sd.
    """

    example = {"peak": 54.0, "left": 50.0, "right": 900.0}
    peak: Quantity = Field(description="The size at which the curve reaches 1.")
    left: Positive = Field(description="v below the peak, in units of size squared.")
    right: Positive = Field(description="v above the peak, in units of size squared.")
    plateau: NonNegative = Field(None, description="How far above the peak the curve stays at 1.")

    def __call__(self) -> Array:
        distance = self.of - self.peak
        above = distance if self.plateau is None else distance - self.plateau
        return xp.exp(
            -LN2 * (xp.minimum(distance, 0.0) ** 2 / self.left + xp.maximum(above, 0.0) ** 2 / self.right)
        )


@CURVES.member("normal_limbs")
class NormalLimbs(Curve):
    """A double normal given by its sds, whose limbs join smoothly. Without `right_sd` it stays at 1.

    Each limb is 1 + j (exp(−d² / (2 sd²)) − 1), where d is the distance outwards from the peak, or from the
    end of its plateau, and j = 1 / (1 + exp(−blend × d)). y is their product.
    """

    example = {"peak": 54.0, "left_sd": 6.0, "right_sd": 25.0}
    peak: Quantity = Field(description="The size at which the curve reaches 1.")
    left_sd: Positive = Field(description="The sd of the rising limb, in units of size.")
    right_sd: Positive = Field(None, description="The sd of the falling limb, in units of size.")
    plateau_end: Quantity = Field(None, description="Where the right limb starts; by default, at the peak.")
    blend: float = Field(5.0, gt=0, description="How sharply a limb takes over, per unit of size.")

    @model_validator(mode="after")
    def _plateau_ends_in_a_limb(self) -> Self:
        self.only_if(self.right_sd is not None, "right_sd", "plateau_end")
        return self

    def _limb(self, distance: Array, sd: Array) -> Array:
        normal = xp.exp(-0.5 * (distance / sd) ** 2)
        return xp.sigmoid(self.blend * distance) * normal + xp.sigmoid(-self.blend * distance)

    def __call__(self) -> Array:
        left = self._limb(self.peak - self.of, self.left_sd)
        if self.right_sd is None:
            return left
        end = self.peak if self.plateau_end is None else self.plateau_end
        return left * self._limb(self.of - end, self.right_sd)


@CURVES.member("gamma")
class Gamma(Curve):
    """y = (x / peak)^(peak / scale) exp((peak − x) / scale): a dome that is 1 at its peak, as for gillnets."""

    example = {"peak": 55.0, "scale": 3.0}
    peak: Positive = Field(description="The size at which the curve is 1.")
    scale: Positive = Field(description="In units of size. The dome's sd is about √(peak × scale).")

    def __call__(self) -> Array:
        return xp.exp((self.peak * xp.log(self.of / self.peak) + self.peak - self.of) / self.scale)


@CURVES.member("broken_stick")
class BrokenStick(Curve):
    """y = max(0, at_break + slope × (x − break_size)), with one slope below the break and another above."""

    example = {"break_size": 55.5, "at_break": 0.9, "slope_below": 0.03, "slope_above": -0.01}
    break_size: Quantity = Field(description="The size at which the slope changes.")
    at_break: NonNegative = Field(1.0, description="What the curve is at that size.")
    slope_below: Quantity = Field(description="The change in y per unit of x below the break.")
    slope_above: Quantity = Field(0.0, description="The change in y per unit of x above the break.")

    def __call__(self) -> Array:
        distance = self.of - self.break_size
        slope = xp.where(distance < 0, self.slope_below, self.slope_above)
        return xp.maximum(self.at_break + slope * distance, 0.0)


@CURVES.member("step")
class Step(Curve):
    """y = 1 from `size` upwards and 0 below it, or the reverse if `falling`.

    A step has no gradient, so its size cannot be estimated: use a narrow `logistic` for that.
    """

    example = {"size": 50.0}
    cannot_estimate: ClassVar[dict[str, str]] = {
        "size": "a step has no gradient. Use form = 'logistic' with a width of about one size class"
    }
    size: Quantity = Field(description="The size at which the curve jumps.")
    falling: bool = Field(False, description="Makes the curve 1 below that size and 0 from it upwards.")

    def __call__(self) -> Array:
        return xp.where((self.of >= self.size) != self.falling, 1.0, 0.0)


@CURVES.member("linear")
class Linear(Curve):
    """y = intercept + slope × x."""

    example = {"intercept": 0.2, "slope": 0.005}
    intercept: Quantity = Field(description="y at x = 0.")
    slope: Quantity = Field(description="The change in y per unit of x.")

    def __call__(self) -> Array:
        return self.intercept + self.slope * self.of


@CURVES.member("power")
class Power(Curve):
    """y = a x^b, as for weight and fecundity."""

    example = {"a": 4e-6, "b": 2.7}
    a: Positive = Field(description="y at x = 1. For weight, it sets the units.")
    b: Quantity = Field(description="The exponent; for weight, about 3.")

    def __call__(self) -> Array:
        return self.a * xp.exp(self.b * xp.log(self.of))


@CURVES.member("von_bertalanffy")
class VonBertalanffy(Curve):
    """y = asymptotic_size (1 − exp(−k (x − age_zero))): length at age x."""

    example = {"asymptotic_size": 0.9, "k": 0.03, "age_zero": -0.5}
    asymptotic_size: Positive = Field(description="L∞, the length that old animals approach.")
    k: Positive = Field(description="The rate of approach to L∞, per year of age.")
    age_zero: Quantity = Field(0.0, description="The age at which length would be 0.")

    def __call__(self) -> Array:
        return -self.asymptotic_size * xp.expm1(-self.k * (self.of - self.age_zero))


class Distribution(Curve):
    """The share of a distribution that lies in each size class, as for the sizes of recruits."""

    tails: Literal["truncate", "accumulate"] = Field(
        "truncate",
        description="Whether what lies beyond the model's first and last class is left out or joins them.",
    )
    lower_edge: Quantity = Field(
        None, description="The lower limit of each class, if not the model's size or age."
    )
    upper_edge: Quantity = Field(
        None, description="The upper limit of each class, if not the model's size or age."
    )

    @model_validator(mode="after")
    def _cut_at_edges(self) -> Self:
        if self.of is not None:
            raise ValueError(
                "a distribution is cut at the edges of classes. Give lower_edge and upper_edge, not of"
            )
        return self

    def cdf(self, size: Array) -> Array:
        raise NotImplementedError

    def __call__(self) -> Array:
        lower, upper = self.cdf(self.lower_edge), self.cdf(self.upper_edge)
        if self.tails == "accumulate":
            position = np.arange(lower.shape[-1])
            # A sex with fewer classes than the other repeats its last.
            last = self.upper_edge == self.upper_edge[..., -1:]
            lower, upper = xp.where(position == 0, 0.0, lower), xp.where(last, 1.0, upper)
        return xp.maximum(upper - lower, 0.0)


@CURVES.member("uniform_distribution")
class UniformDistribution(Distribution):
    """y = the part of the class that lies from `smallest` to `largest`, over the distance between those."""

    example = {"smallest": 30.5, "largest": 41.0}
    smallest: Quantity = Field(description="The lower end of the distribution.")
    largest: Quantity = Field(description="Its upper end.")

    def cdf(self, size: Array) -> Array:
        return xp.minimum(xp.maximum((size - self.smallest) / (self.largest - self.smallest), 0.0), 1.0)


@CURVES.member("normal_distribution")
class NormalDistribution(Distribution):
    """y = Φ((upper − mean) / sd) − Φ((lower − mean) / sd): the class's share of a normal distribution."""

    example = {"mean": 36.0, "sd": 4.0}
    mean: Quantity = Field(description="The mean size.")
    sd: Positive = Field(description="The sd of size.")

    def cdf(self, size: Array) -> Array:
        return xp.normal_cdf((size - self.mean) / self.sd)


@CURVES.member("gamma_distribution")
class GammaDistribution(Distribution):
    """y = G(upper − origin) − G(lower − origin), for a gamma distribution G of shape mean / scale."""

    example = {"mean": 36.0, "scale": 0.6}
    mean: Positive = Field(description="The mean distance above the origin.")
    scale: Positive = Field(description="Variance divided by mean.")
    origin: Quantity = Field(0.0, description="The size at which the distribution starts.")

    def cdf(self, size: Array) -> Array:
        return gamma_cdf(size - self.origin, self.mean / self.scale, self.scale)


@CURVES.member("gamma_density")
class GammaDensity(Curve):
    """Shares in proportion to d^(shape − 1) exp(−d / scale), where d = x − origin, as for recruits.

    Classes above `largest` hand their share to the last class below it.
    """

    example = {"shape": 3.0, "scale": 4.0, "origin": 0.0, "largest": 60.0}
    cannot_estimate: ClassVar[dict[str, str]] = {"largest": "it only picks a class"}
    shape: Positive = Field(description="The mean of d divided by `scale`.")
    scale: Positive = Field(description="The variance of d divided by its mean.")
    origin: Quantity = Field(description="A size below the midpoint of the first class.")
    largest: Quantity = Field(description="Classes whose midpoint is this or more get nothing.")

    def __call__(self) -> Array:
        distance, inside = self.of - self.origin, self.of < self.largest
        logs = (self.shape - 1) * xp.log(distance) - distance / self.scale
        density = xp.exp(logs - xp.stop_gradient(logs).max(-1, keepdims=True))
        last = self.of == xp.where(inside, self.of, 0.0).max(-1, keepdims=True)
        kept = density * inside + last * (density * ~inside).sum(-1, keepdims=True)
        return kept / density.sum(-1, keepdims=True)


def gamma_cdf(x: Array, shape: Array, scale: Any) -> Array:
    """The gamma distribution function, with a finite gradient where x ≤ 0."""
    positive = x > 0
    return xp.where(positive, xp.gamma_cdf(shape, xp.where(positive, x / scale, 1.0)), 0.0)
