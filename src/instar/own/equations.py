"""A user's function as an equation of the engine, and the tests that every such equation must pass."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.compiled import Compiled
from instar.own.definitions import Definition

Contract = Callable[[], Iterator[str]]
"""A test, which yields what it finds wrong."""

POINTS = 25
_STEP = 1e-6


@cache
def _compiled(function: Callable[..., Array]) -> Callable[..., Array]:
    return jax.jit(function)


def on_either(function: Callable[..., Array], *arguments: Array, **settings: Array) -> Array:
    """Call a function that is written with JAX, and answer in the kind and shape of array that it was given."""
    shape = np.broadcast_shapes(*map(np.shape, [*arguments, *settings.values()]))
    if xp.uses_jax(arguments, settings):
        return jnp.broadcast_to(function(*arguments, **settings), shape).astype(float)
    with jax.ensure_compile_time_eval():
        return np.broadcast_to(np.asarray(_compiled(function)(*arguments, **settings), float), shape).copy()


class CallsTheFunction:
    """For the classes of own options."""

    definition: ClassVar[Any]

    def own_settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.definition.defaults}

    def call(self, *arguments: Array) -> Array:
        return on_either(self.definition.function, *arguments, **self.own_settings())


@dataclass(frozen=True)
class EquationDefinition(Definition):
    """A function of arrays, each of whose results depends only on the same cell of each argument."""

    def trial_arguments(self) -> list[np.ndarray]:
        """Values of what Instar supplies, each with `POINTS` of them."""
        raise NotImplementedError

    def _trial_inputs(self) -> dict[str, np.ndarray]:
        settings = {name: np.full(POINTS, float(value)) for name, value in self.typical.items()}
        return dict(zip(self.leading, self.trial_arguments(), strict=True)) | settings

    def _call(self, inputs: dict[str, Array]) -> Array:
        arguments = [inputs[name] for name in self.leading]
        return on_either(self.function, *arguments, **{name: inputs[name] for name in self.defaults})

    def _where(self, faulty: np.ndarray) -> str:
        pairs = zip(self.leading, self.trial_arguments(), strict=True)
        return ", ".join(f"{name} = {values[faulty.argmax()]:.4g}" for name, values in pairs)

    def trial_values(self) -> np.ndarray:
        return self._call(self._trial_inputs())

    def essential_faults(self) -> Iterator[str]:
        inputs = self._trial_inputs()
        alone = [
            self._call({name: each[[cell]] for name, each in inputs.items()})[0] for cell in range(POINTS)
        ]
        if not np.allclose(self._call(inputs), alone, rtol=1e-9, atol=1e-12, equal_nan=True):
            yield (
                "its value at one point depends on the other points, as it does with a sum or a maximum over sizes. "
                "Instar passes all years, areas and sexes at once, so it would mix them up. "
                "A model file can rescale a curve for you."
            )

    def behaviour(self) -> bytes:
        """The operations of the function and of its derivatives, with every constant that they use."""
        slopes = jax.value_and_grad(lambda inputs: self._call(inputs).sum())
        return jax.jit(slopes).lower(self._trial_inputs()).as_text().encode()

    def contracts(self) -> dict[str, Contract]:
        """The tests of the family, by what they show."""
        return {
            "Its values are finite": self._is_finite,
            "Its compiled derivatives agree with differences": self._has_derivatives,
        }

    def _is_finite(self) -> Iterator[str]:
        if (faulty := ~np.isfinite(self.trial_values())).any():
            yield f"it is not finite at {self._where(faulty)}."

    def varying(self) -> list[str]:
        """The inputs that may depend on estimated parameters."""
        return [*self.leading, *self.defaults]

    def _has_derivatives(self) -> Iterator[str]:
        inputs, names = self._trial_inputs(), self.varying()

        def slopes(_: Any, vector: Array) -> Array:
            def total(vector: Array) -> Array:
                return self._call(inputs | dict(zip(names, vector.reshape(-1, POINTS), strict=True))).sum()

            return jax.grad(total)(vector)

        vector, middle = np.concatenate([inputs[name] for name in names]), self._call(inputs)
        found = np.asarray(Compiled(slopes, (), len(vector))(vector)).reshape(-1, POINTS)
        for name, slope in zip(names, found, strict=True):
            step = _STEP * np.where(inputs[name] == 0, 1.0, abs(inputs[name]))
            ahead, behind = (
                (self._call(inputs | {name: inputs[name] + each}) - middle) / each for each in (step, -step)
            )
            # At a corner, any slope between those of its two sides will do.
            margin = 1e-4 * abs(ahead) + 1e-12 * abs(middle).max() / step
            agrees = (slope >= np.fmin(ahead, behind) - margin) & (slope <= np.fmax(ahead, behind) + margin)
            if (faulty := ~agrees & np.isfinite(middle)).any():
                yield (
                    f"its derivative by '{name}' is {slope[faulty][0]:.4g} at {self._where(faulty)}, but "
                    f"differences give {ahead[faulty][0]:.4g}. Both sides of a jnp.where must be finite everywhere."
                )
