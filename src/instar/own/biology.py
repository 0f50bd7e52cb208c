"""A user's own curves, growth increments and stock-recruit relations."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from instar.model.arrays import Array
from instar.model.forms.curves import CURVES, Curve
from instar.model.forms.increments import INCREMENTS, Increment
from instar.model.forms.stock_recruit import STOCK_RECRUIT, StockRecruit
from instar.model.quantities.syntax import Modifiers
from instar.model.settings import ANY
from instar.own.equations import POINTS, CallsTheFunction, Contract, EquationDefinition, on_either

USUAL_SIZES = (20.0, 200.0)
# Where an equilibrium is looked for, as multiples of unfished spawning.
_SPAWNING = np.geomspace(1e-8, 1e3, 256)
_HALVINGS = 40


class OwnCurve(CallsTheFunction, Curve):
    def __call__(self) -> Array:
        return self.call(self.of)


@dataclass(frozen=True)
class CurveDefinition(EquationDefinition):
    family = CURVES
    base = OwnCurve
    supplied = ("size",)
    reserved = tuple(Modifiers.model_fields)

    sizes: tuple[float, float] = USUAL_SIZES

    def trial_arguments(self) -> list[np.ndarray]:
        return [np.linspace(*self.sizes, POINTS)]

    def contracts(self) -> dict[str, Contract]:
        return super().contracts() | {"It is never negative, and changes with size": self._has_a_shape}

    def _has_a_shape(self) -> Iterator[str]:
        values = self.trial_values()
        if (values < 0).any():
            yield f"it is negative at {self._where(values < 0)}."
        if np.ptp(values) == 0:
            yield f"it is {values[0]:g} at every size from {self.sizes[0]:g} to {self.sizes[1]:g}. Give other `sizes`."


class OwnIncrement(CallsTheFunction, Increment):
    def increment(self) -> Array:
        return self.call(self.of, self.duration) if self.annual else self.call(self.of)


@dataclass(frozen=True)
class IncrementDefinition(EquationDefinition):
    family = INCREMENTS
    base = OwnIncrement
    supplied = ("size", "years")

    sizes: tuple[float, float] = USUAL_SIZES
    annual: bool = False

    @property
    def leading(self) -> tuple[str, ...]:
        return self.supplied if self.annual else self.supplied[:1]

    def class_attributes(self) -> dict[str, Any]:
        return {"annual": self.annual}

    def trial_arguments(self) -> list[np.ndarray]:
        return [np.linspace(*self.sizes, POINTS), np.full(POINTS, 0.5)][: len(self.leading)]

    def essential_faults(self) -> Iterator[str]:
        yield from super().essential_faults()
        if self.annual:
            at_once = self._call(self._trial_inputs() | {"years": np.zeros(POINTS)})
            if (abs(at_once) > 1e-8 * self.sizes[1]).any():
                yield "it is not 0 when years is 0. It must give the growth in that time, and not the size after it."

    def contracts(self) -> dict[str, Contract]:
        return super().contracts() | {"Small animals grow, and none passes a larger one": self._grows}

    def _grows(self) -> Iterator[str]:
        sizes, increments = self.trial_arguments()[0], self.trial_values()
        if not increments[0] > 0:
            yield f"it is {increments[0]:g} at the smallest size, {sizes[0]:g}."
        if (passed := np.diff(sizes + increments) < 0).any():
            yield f"an animal of {self._where(passed)} ends up larger, on average, than one that began larger."


@cache
def _solver(relation: Callable[..., Array]) -> Callable[..., Array]:
    def equilibrium(per_recruit: Array, /, **settings: Array) -> Array:
        """Recruitment at the greatest spawning that replaces itself, or −1 if none does."""
        shape = jnp.broadcast_shapes(*map(jnp.shape, [per_recruit, *settings.values()]))

        def surplus(spawning: Array) -> Array:
            return per_recruit * relation(spawning, **settings) / spawning - 1

        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            grows = jax.lax.stop_gradient(surplus(middle)) >= 0
            return jnp.where(grows, middle, ends[0]), jnp.where(grows, ends[1], middle)

        tried = _SPAWNING.reshape(-1, *[1] * len(shape)) * jnp.ones(shape)
        lower = jnp.where(surplus(tried) >= 0, tried, 0.0).max(0)
        persists = lower > 0
        lower = jnp.where(persists, lower, 1.0)
        spawning = jax.lax.fori_loop(0, _HALVINGS, halve, (lower, lower * _SPAWNING[1] / _SPAWNING[0]))[0]
        # Halving finds the root but not its derivatives, which two steps of Newton's method supply.
        for _ in range(2):
            excess, slope = jax.jvp(surplus, (spawning,), (jnp.ones(shape),))
            moves = persists & (slope != 0)
            spawning = spawning - jnp.where(moves, excess / jnp.where(moves, slope, 1.0), 0.0)
        return jnp.where(persists, spawning / per_recruit, -1.0)

    return equilibrium


class OwnStockRecruit(CallsTheFunction, StockRecruit):
    def recruitment(self, spawning: Array) -> Array:
        return self.call(spawning)

    def equilibrium(self, per_recruit: Array) -> Array:
        return on_either(_solver(self.definition.function), per_recruit, **self.own_settings())


@dataclass(frozen=True)
class StockRecruitDefinition(EquationDefinition):
    family = STOCK_RECRUIT
    base = OwnStockRecruit
    supplied = ("spawning",)

    def trial_arguments(self) -> list[np.ndarray]:
        return [np.linspace(0.02, 1.5, POINTS)]

    def essential_faults(self) -> Iterator[str]:
        yield from super().essential_faults()
        nudged = [{name: 0.99 * value} for name, value in self.typical.items()]
        for change in [{}, *nudged]:
            if any(self.domains.get(name, ANY).excludes(value) for name, value in change.items()):
                continue
            settings = {name: float(value) for name, value in (self.typical | change).items()}
            unfished = on_either(self.function, np.ones(1), **settings)[0]
            if not abs(unfished - 1) < 1e-8:
                yield (
                    f"it gives {unfished:.6g} where spawning is 1, with {settings}. Spawning and recruitment are "
                    "both shares of their unfished values, so it must give 1 there, whatever its settings."
                )

    def contracts(self) -> dict[str, Contract]:
        return super().contracts() | {
            "No spawners give no recruits, and some give some": self._needs_spawners,
            "The unfished stock is its greatest equilibrium": self._settles,
        }

    def _needs_spawners(self) -> Iterator[str]:
        if (none := self._call(self._trial_inputs() | {"spawning": np.zeros(POINTS)})[0]) != 0:
            yield f"it gives {none:g} where spawning is 0."
        if (negative := self.trial_values() < 0).any():
            yield f"it is negative at {self._where(negative)}."

    def _settles(self) -> Iterator[str]:
        if not abs((found := self.example_option().equilibrium(np.ones(1))[0]) - 1) < 1e-6:
            yield f"without fishing the stock would settle at {max(found, 0):.4g} times its unfished level."
