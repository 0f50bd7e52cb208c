"""Parameters: their descriptions, the scale they are estimated on, and their priors."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from instar.inputs.problems import Problems, suggest
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree
from instar.model.forms.priors import Prior, normal_cost
from instar.model.quantities.nodes import Bound, evaluate

# Deviations that sum to zero are centred, so only this fixes their raw mean. It has no effect on the fit.
_RAW_MEAN_SD = 0.005


@dataclass(frozen=True)
class Parameter:
    """One parameter. Its start and bounds are on its own, natural scale."""

    name: str
    start: float
    lower: float
    upper: float
    log_scale: bool
    phase: int
    fixed: bool
    prior: Prior | None
    deviations: str | None
    """The set of deviations that it belongs to, if any."""
    year: int | None
    path: tuple[str | int, ...]
    """Where the model file declares it."""
    log_uniform: bool = False
    added: bool = False
    """Whether it is of a year that a study has added to the model."""
    random: bool = False
    describes_random: bool = False
    """Whether it is part of the density of random effects, as their sd is."""


@dataclass(frozen=True, eq=False)
class Parameters:
    """A model's parameters in the order of `theta`, the vector on the working scale that optimisers see."""

    each: tuple[Parameter, ...]

    def __len__(self) -> int:
        return len(self.each)

    def column(self, attribute: str, dtype: type = float) -> np.ndarray:
        return np.array([getattr(parameter, attribute) for parameter in self.each], dtype=dtype)

    @cached_property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.each]

    @cached_property
    def log_scale(self) -> np.ndarray:
        return self.column("log_scale", bool)

    @property
    def start(self) -> np.ndarray:
        return self.working(self.column("start"))

    @property
    def lower(self) -> np.ndarray:
        return self.working(self.column("lower"))

    @property
    def upper(self) -> np.ndarray:
        return self.working(self.column("upper"))

    @property
    def free(self) -> np.ndarray:
        return ~self.column("fixed", bool)

    def working(self, natural: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.log_scale, np.log(natural), natural)

    def natural(self, theta: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.where(self.log_scale, np.exp(theta), theta)

    def theta(self, values: Mapping[str, float] | None = None) -> np.ndarray:
        """The starting vector, with the named parameters set to the given natural values."""
        natural, problems = self.column("start"), Problems()
        positions = {name: position for position, name in enumerate(self.names)}
        for name, value in (values or {}).items():
            if name not in positions:
                problems.add(name, f"the model has no such parameter. {suggest(name, self.names)}")
            elif not np.isfinite(value) or (self.log_scale[positions[name]] and value <= 0):
                problems.add(name, f"found {value}, which this parameter cannot be")
            else:
                natural[positions[name]] = value
        problems.raise_if_any()
        return self.working(natural)


@pytree
class Scales:
    """Turns `theta` into natural values. Each row of `centring` averages one series that sums to zero."""

    log_scale: Array
    centring: Array = None

    def uncentred(self, theta: Array) -> Array:
        return xp.where(self.log_scale, xp.exp(xp.where(self.log_scale, theta, 0.0)), theta)

    def __call__(self, theta: Array) -> Array:
        values = self.uncentred(theta)
        if self.centring is None:
            return values
        means = (self.centring * theta).sum(-1, keepdims=True)
        return values - ((self.centring > 0) * means).sum(0)

    def cost(self, theta: Array) -> Array:
        return 0.5 * ((self.centring * theta).sum(-1) / _RAW_MEAN_SD) ** 2


@pytree
class Priors:
    """The priors of one form."""

    form: Bound
    slots: Array
    weight: Array

    def cost(self, values: Array) -> Array:
        return self.weight * self.form.option().cost(xp.take(values, self.slots))


@pytree
class DeviationDensity:
    """The density of one set of deviations. `previous` is the slot of the one `gap` years before each."""

    form: Bound
    slots: Array
    previous: Array
    gap: Array
    weight: Array
    to_come: Array = None
    """1 for deviations that no data bear on yet. They are integrated out, so they say nothing of the sd."""

    def cost(self, values: Array) -> Array:
        form = evaluate(self.form, values).option()
        deviations, previous = xp.take(values, self.slots), xp.take(values, self.previous)
        cost = form.cost(deviations[:, None], previous[:, None], self.gap[:, None])
        if self.to_come is not None:
            sd = form.conditional(previous[:, None], self.gap[:, None])[1]
            cost = cost - self.to_come[:, None] * normal_cost(0.0, sd)
        return self.weight * cost[:, 0]
