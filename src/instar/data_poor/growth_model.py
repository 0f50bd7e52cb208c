"""The likelihood of tag increments, after Francis (1988), for any of the engine's growth curves."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from instar.data_poor.grouped_fits import Unknown, Values
from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.forms.increments import INCREMENTS, Increment, TwoIncrements
from instar.model.forms.priors import normal_cost
from instar.model.settings import Key

CURVES = tuple(name for name in INCREMENTS.members if name != "per_class")


@dataclass(frozen=True)
class Tags:
    """`duration` is in years, or in moults. `released` is in years, and matters only for its time of year."""

    size: np.ndarray
    increment: np.ndarray
    duration: np.ndarray
    released: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Tags":
        return Tags(self.size[rows], self.increment[rows], self.duration[rows], self.released[rows])


@dataclass(frozen=True)
class GrowthModel:
    """increment ~ (1 − p) Normal(μ + bias, √((cv μ)² + sd² + measurement_sd²)) + p Uniform(range of increments).

    μ is the curve's increment over Δt + f(recapture) − f(release), with f(t) = amplitude sin(2π (t − peak)) / 2π.
    """

    curve: str
    sizes: tuple[float, float]
    transition_size: float | None
    variability: bool
    seasonal: bool
    bias: bool
    outliers: bool
    measurement_sd: float
    negative_mean: float | None

    @cached_property
    def form(self) -> type[Increment]:
        return INCREMENTS.named(self.curve, Key("--curve"))

    @property
    def given(self) -> dict[str, float]:
        """The curve's settings that are not estimated."""
        given = {"size_1": self.sizes[0], "size_2": self.sizes[1], "transition_size": self.transition_size}
        fields = self.form.model_fields
        return {name: value for name, value in given.items() if name in fields and value is not None}

    def curve_parameters(self, values: Values) -> Values:
        return {name: value for name, value in values.items() if name in self.form.model_fields}

    def increment(self, values: Values, size: Array, duration: Array) -> Array:
        settings: Values = self.given | self.curve_parameters(values)
        return self.form.model_construct(of=size, duration=duration, **settings)()

    def moments(self, values: Values, tags: Tags) -> tuple[Array, Array]:
        duration = tags.duration
        if self.seasonal:
            start, end = (2 * math.pi * (tags.released + each - values["peak"]) for each in (0.0, duration))
            duration = duration + values["amplitude"] * (xp.sin(end) - xp.sin(start)) / (2 * math.pi)
        mean = self.increment(values, tags.size, duration)
        variance = values["sd"] ** 2 + self.measurement_sd**2 + 0 * mean
        if self.variability:
            basis = mean if self.negative_mean is None else xp.where(mean < 0, self.negative_mean, mean)
            variance = variance + (values["cv"] * basis) ** 2
        return mean + values.get("bias", 0.0), xp.sqrt(variance)

    def cost(self, values: Values, tags: Tags) -> Array:
        mean, sd = self.moments(values, tags)
        each = normal_cost(tags.increment - mean, sd)
        if self.outliers:
            share = values["outliers"]
            each = -xp.log((1 - share) * xp.exp(-each) + share / np.ptp(tags.increment))
        return each.sum()

    def starts(self, tags: Tags) -> list[dict[str, Unknown]]:
        """Starting values from a straight line through the rates of growth, and from a flatter one."""
        design = np.column_stack([tags.duration, tags.duration * tags.size])
        line = np.linalg.lstsq(design, tags.increment)[0]
        typical = max(abs(tags.increment).sum() / tags.duration.sum(), 1e-6 * self.sizes[1])
        sd = max(float(np.std(tags.increment - design @ line)), 1e-3 * typical)
        small = max(line[0] + line[1] * self.sizes[0], typical / 2)
        steepest = small - 0.9 * (self.sizes[1] - self.sizes[0])
        large = float(np.clip(line[0] + line[1] * self.sizes[1], max(0.05 * small, steepest), 0.95 * small))
        error = {"cv": Unknown(0.3, 0.0)} if self.variability else {}
        error["sd"] = Unknown(sd, 0.0 if self.measurement_sd else 1e-6 * sd)
        error |= {"bias": Unknown(0.0, scale=sd)} if self.bias else {}
        error |= {"outliers": Unknown(0.01, 0.0, 1.0, scale=0.1)} if self.outliers else {}
        domains, starts = self.form.domains(), []
        for second in (large, (small + large) / 2):
            curve = {
                name: Unknown(
                    start,
                    1e-6 * start if domains[name].positive else domains[name].lower,
                    domains[name].upper,
                )
                for name, start in self.form.starting_values(
                    TwoIncrements(*self.sizes, small, second)
                ).items()
                if name not in self.given
            }
            peaks = (0.125, 0.375, 0.625, 0.875)
            seasons = [{"amplitude": Unknown(0.3, 0, 1), "peak": Unknown(peak, scale=0.1)} for peak in peaks]
            starts += [curve | season | error for season in (seasons if self.seasonal else [{}])]
        return starts
