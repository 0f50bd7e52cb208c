"""Mean growth increments, as functions of the size before growth, x."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.forms.curves import LN19, Curve
from instar.model.settings import Family, NonNegative, Positive, Quantity


@dataclass(frozen=True)
class TwoIncrements:
    """Roughly how much a small and a large animal grow, in a year or a moult."""

    small_size: float
    large_size: float
    of_small: float
    of_large: float

    @property
    def slope(self) -> float:
        return (self.of_large - self.of_small) / (self.large_size - self.small_size)

    @property
    def intercept(self) -> float:
        return self.of_small - self.slope * self.small_size


class Increment(Curve):
    """The mean increment in one step of growth.

    An annual form describes a year's growth, and a step lasts `duration` years (Δt). The other forms
    describe one moult.
    """

    annual: ClassVar[bool] = False
    duration: NonNegative = Field(
        None,
        description="Years of growth in a step, by default shared equally among a year's steps. "
        "For a form that describes a moult, a multiplier that is 1 by default.",
    )
    floor: bool = Field(False, description="Whether a negative mean increment counts as 0.")
    rounding: float = Field(
        0.0, ge=0, description="Rounds the floor's corner, for estimation: (y + √(y² + rounding²)) / 2."
    )

    @model_validator(mode="after")
    def _rounds_a_floor(self) -> Self:
        self.only_if(self.floor or not self.rounding, "floor = true", "rounding")
        return self

    def increment(self) -> Array:
        raise NotImplementedError

    @classmethod
    def starting_values(cls, seen: TwoIncrements) -> dict[str, float]:
        """Where `instar growth` starts its search. By default, the `example` moved towards the line through both."""
        from scipy.optimize import least_squares

        sizes, names = np.linspace(seen.small_size, seen.large_size, 5), list(cls.example)
        example, domains = np.array(list(cls.example.values()), float), cls.domains()
        scale = np.where(example == 0, 1.0, abs(example))

        def misfit(values: np.ndarray) -> np.ndarray:
            settings: dict[str, Any] = dict(zip(names, values, strict=True))
            gaps = (
                cls.model_construct(of=sizes, duration=1.0, **settings)()
                - seen.intercept
                - seen.slope * sizes
            )
            # The slight pull of the example settles what a line leaves open.
            return np.nan_to_num(np.r_[gaps / seen.of_small, 0.01 * (values - example) / scale], nan=1e3)

        bounds = [domains[name].lower for name in names], [domains[name].upper for name in names]
        with np.errstate(all="ignore"):
            found = least_squares(misfit, example, bounds=bounds, x_scale=scale).x if names else []
        return dict(zip(names, map(float, found), strict=True))

    def __call__(self) -> Array:
        mean = self.increment() if self.annual else self.increment() * self.duration
        if not self.floor:
            return mean
        if self.rounding:
            return (mean + xp.sqrt(mean**2 + self.rounding**2)) / 2
        return xp.maximum(mean, 0.0)


INCREMENTS: Family[Increment] = Family("growth increment")


@INCREMENTS.member("linear")
class Linear(Increment):
    """y = intercept + slope × x, or slope × (x − zero_size) as in Breen and others (2001). Per moult."""

    example = {"slope": -0.1, "zero_size": 95.0}
    slope: Quantity = Field(description="The change in the increment per unit of size.")
    intercept: Quantity = Field(None, description="The increment at size 0.")
    zero_size: Positive = Field(None, description="The size at which growth stops.")

    @model_validator(mode="after")
    def _one_anchor(self) -> Self:
        self.exactly_one("intercept", "zero_size")
        return self

    def increment(self) -> Array:
        if self.intercept is None:
            return self.slope * (self.of - self.zero_size)
        return self.intercept + self.slope * self.of

    @classmethod
    def starting_values(cls, seen: TwoIncrements) -> dict[str, float]:
        return {"intercept": seen.intercept, "slope": seen.slope}


@INCREMENTS.member("quadratic")
class Quadratic(Increment):
    """y = a + b x + c x². Per moult."""

    example = {"a": 2.0, "b": 0.12, "c": -0.0014}
    a: Quantity = Field(description="The increment at size 0.")
    b: Quantity = Field(description="The coefficient of size.")
    c: Quantity = Field(description="The coefficient of size squared.")

    def increment(self) -> Array:
        return self.a + self.of * (self.b + self.c * self.of)

    @classmethod
    def starting_values(cls, seen: TwoIncrements) -> dict[str, float]:
        return {"a": seen.intercept, "b": seen.slope, "c": seen.slope / seen.large_size / 10}


@INCREMENTS.member("exponential")
class Exponential(Increment):
    """y = a exp(b x). Per moult."""

    example = {"a": 14.0, "b": -0.025}
    a: Positive = Field(description="The increment at size 0.")
    b: Quantity = Field(description="The change in ln y per unit of size.")

    def increment(self) -> Array:
        return self.a * xp.exp(self.b * self.of)

    @classmethod
    def starting_values(cls, seen: TwoIncrements) -> dict[str, float]:
        rate = math.log(seen.of_large / seen.of_small) / (seen.large_size - seen.small_size)
        return {"a": seen.of_small * math.exp(-rate * seen.small_size), "b": rate}


@INCREMENTS.member("power")
class Power(Increment):
    """y = a x^b − x: the size after a moult is a power of the size before it."""

    example = {"a": 1.7, "b": 0.89}
    a: Positive = Field(description="The size after a moult from size 1.")
    b: Quantity = Field(description="The exponent of size.")

    def increment(self) -> Array:
        return self.a * xp.exp(self.b * xp.log(self.of)) - self.of

    @classmethod
    def starting_values(cls, seen: TwoIncrements) -> dict[str, float]:
        small, large = seen.small_size + seen.of_small, seen.large_size + seen.of_large
        power = math.log(large / small) / math.log(seen.large_size / seen.small_size)
        return {"a": small / seen.small_size**power, "b": power}


@INCREMENTS.member("two_point_power")
class TwoPointPower(Increment):
    """y = a x^b − x, where a and b make size_1 grow to after_1, and size_2 to after_2. Per moult."""

    example = {"size_1": 30.0, "after_1": 35.0, "size_2": 80.0, "after_2": 84.0}
    size_1: Positive = Field(description="One size before a moult.")
    after_1: Positive = Field(description="The mean size after a moult from `size_1`.")
    size_2: Positive = Field(description="Another size before a moult.")
    after_2: Positive = Field(description="The mean size after a moult from `size_2`.")

    def increment(self) -> Array:
        power = xp.log(self.after_2 / self.after_1) / xp.log(self.size_2 / self.size_1)
        return self.after_1 * xp.exp(power * xp.log(self.of / self.size_1)) - self.of

    @classmethod
    def starting_values(cls, seen: TwoIncrements) -> dict[str, float]:
        return {"after_1": seen.small_size + seen.of_small, "after_2": seen.large_size + seen.of_large}


@INCREMENTS.member("per_class")
class PerClass(Increment):
    """y = values, given as a list with one value for each class or as any other quantity. Per moult."""

    example = {"values": 4.0}
    values: Quantity = Field(description="The mean increment, in units of size.")

    def idle(self) -> dict[str, str]:
        return {"of": "the values are given by class"}

    def increment(self) -> Array:
        return self.values


@INCREMENTS.member("von_bertalanffy")
class VonBertalanffy(Increment):
    """y = (asymptotic_size − x) (1 − exp(−k Δt)) (Fabens 1965). Annual."""

    annual = True
    example = {"asymptotic_size": 95.0, "k": 0.12}
    asymptotic_size: Positive = Field(description="L∞, the size at which growth stops.")
    k: Positive = Field(description="The rate of approach to L∞, per year.")

    def increment(self) -> Array:
        return (self.of - self.asymptotic_size) * xp.expm1(-self.k * self.duration)

    @classmethod
    def starting_values(cls, seen: TwoIncrements) -> dict[str, float]:
        return {"asymptotic_size": -seen.intercept / seen.slope, "k": -math.log1p(seen.slope)}


@INCREMENTS.member("francis")
class Francis(Increment):
    """Von Bertalanffy's curve, by its annual increments at two sizes (Francis 1988). Annual.

    y = g(x) (1 − (1 + b)^Δt) / −b, where g is the line through the two increments and b is its slope. Above a
    `transition_size` the rate of growth decays exponentially instead, and so never reaches 0 (Cranfield and
    others 1996).
    """

    annual = True
    example = {"size_1": 40.0, "size_2": 70.0, "increment_1": 6.0, "increment_2": 2.5}
    size_1: Positive = Field(description="One reference size.")
    size_2: Positive = Field(description="Another reference size.")
    increment_1: Quantity = Field(description="The mean growth in a year from `size_1`.")
    increment_2: Quantity = Field(description="The mean growth in a year from `size_2`.")
    transition_size: Positive = Field(None, description="It must be below the asymptotic size.")

    def increment(self) -> Array:
        slope = (self.increment_2 - self.increment_1) / (self.size_2 - self.size_1)
        level = slope**2 < 1e-18
        safe = xp.where(level, -0.5, slope)
        k = -xp.log1p(safe)
        years = xp.where(level, self.duration, xp.expm1(-k * self.duration) / safe)
        plain = (self.increment_1 + slope * (self.of - self.size_1)) * years
        if self.transition_size is None:
            return plain
        room = self.size_1 - self.increment_1 / safe - self.transition_size
        beyond = (self.of - self.transition_size) / room
        time_beyond = self.duration - xp.log1p(xp.maximum(-beyond, 0.0)) / k
        slowed = room * xp.log(xp.exp(xp.maximum(beyond, 0.0)) + k * xp.maximum(time_beyond, 0.0))
        return xp.where(time_beyond > 0, self.transition_size + slowed - self.of, plain)

    @classmethod
    def starting_values(cls, seen: TwoIncrements) -> dict[str, float]:
        return {"increment_1": seen.of_small, "increment_2": seen.of_large}


@INCREMENTS.member("schnute")
class Schnute(Increment):
    """Schnute's (1981) curve, by its annual increments at two sizes (Francis 1995). Annual.

    (x + y)^b = x^b r^Δt + c (1 − r^Δt), where b is `shape`, and r and c make the increments at size_1 and
    size_2 equal increment_1 and increment_2. Shape 1 is von Bertalanffy's curve (Francis 1988).
    """

    annual = True
    example = {"size_1": 40.0, "size_2": 70.0, "increment_1": 6.0, "increment_2": 2.5, "shape": 1.5}
    size_1: Positive = Field(description="One reference size.")
    size_2: Positive = Field(description="Another reference size.")
    increment_1: Positive = Field(description="The mean growth in a year from `size_1`.")
    increment_2: Positive = Field(description="The mean growth in a year from `size_2`.")
    shape: Quantity = Field(1.0, description="b, which may be any number but 0.")

    def increment(self) -> Array:
        def raised(size: Array) -> Array:
            return xp.exp(self.shape * xp.log(size))

        before_1, after_1 = raised(self.size_1), raised(self.size_1 + self.increment_1)
        before_2, after_2 = raised(self.size_2), raised(self.size_2 + self.increment_2)
        rate = xp.log((after_2 - after_1) / (before_2 - before_1))
        # (1 − r^Δt) / (1 − r) tends to Δt as the two increments become equal.
        level = rate**2 < 1e-18
        safe = xp.where(level, 1.0, rate)
        steps = xp.where(level, self.duration, xp.expm1(safe * self.duration) / xp.expm1(safe))
        after = raised(self.of) * xp.exp(rate * self.duration) + (after_1 - xp.exp(rate) * before_1) * steps
        return xp.exp(xp.log(after) / self.shape) - self.of

    @classmethod
    def starting_values(cls, seen: TwoIncrements) -> dict[str, float]:
        return {"increment_1": seen.of_small, "increment_2": seen.of_large, "shape": 1.0}


@INCREMENTS.member("inverse_logistic")
class InverseLogistic(Increment):
    """y = Δt maximum / (1 + exp(ln(19) (x − size_50) / (size_95 − size_50))) (Haddon and others 2008). Annual."""

    annual = True
    example = {"maximum": 8.0, "size_50": 60.0, "size_95": 85.0}
    maximum: Positive = Field(description="The growth in a year that the smallest animals approach.")
    size_50: Positive = Field(description="The size at which the increment has fallen by half.")
    size_95: Positive = Field(description="The size at which it has fallen by 95%.")

    def increment(self) -> Array:
        fallen = LN19 * (self.of - self.size_50) / (self.size_95 - self.size_50)
        return self.duration * self.maximum * xp.sigmoid(-fallen)

    @classmethod
    def starting_values(cls, seen: TwoIncrements) -> dict[str, float]:
        middle = (seen.small_size + seen.large_size) / 2
        return {"maximum": 1.2 * seen.of_small, "size_50": middle, "size_95": 1.2 * seen.large_size}
