"""The objective of an engine, compiled with its gradient."""

from collections.abc import Callable

import numpy as np

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.compiled import Compiled
from instar.model.engine import Engine, Run
from instar.model.history import History


def flat_series(run: Run) -> Array:
    """The reported quantities end to end, in the order of their names."""
    series = run.series()
    return xp.concatenate([series[name].ravel() for name in sorted(series)])


def _evaluate(engine: Engine, vector: Array) -> Array:
    import jax
    import jax.numpy as jnp

    def objective(theta: Array) -> tuple[Array, Run]:
        run = engine.run(theta)
        return run.objective(), run

    (value, run), gradient = jax.value_and_grad(objective, has_aux=True)(vector[:-1])
    nothing = jnp.zeros(jax.eval_shape(flat_series, run).shape)
    series = jax.lax.cond(vector[-1] > 0, lambda: flat_series(run), lambda: nothing)
    return jnp.concatenate([value[None], gradient, series])


class Objective:
    """Call it with `theta` for the objective and its gradient.

    The same compiled code gives the reported quantities on request, so their derivatives come from the
    differences that make the Hessian, with nothing more to compile.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine, self._count = engine, len(engine.scales.log_scale)
        self._compiled = Compiled(_evaluate, engine, self._count + 1)
        self.backend, self.evaluations = self._compiled.backend, 0

    def _run(self, theta: np.ndarray, with_series: bool) -> np.ndarray:
        vector = np.empty(self._count + 1)
        vector[:-1], vector[-1] = theta, with_series
        self.evaluations += 1
        return np.asarray(self._compiled(vector))

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        result = self._run(theta, False)
        return float(result[0]), result[1 : self._count + 1]

    def gradient_and_series(self, theta: np.ndarray) -> np.ndarray:
        """The gradient, followed by `flat_series`."""
        return self._run(theta, True)[1:]


def _history(engine: Engine, theta: Array) -> History:
    return engine.run(theta).history


def compiled_runs(engine: Engine) -> Callable[[np.ndarray], Run]:
    """`engine.run`, for when there are many to make."""
    history = Compiled(_history, engine, len(engine.scales.log_scale))
    return lambda theta: Run(engine, theta, engine.scales(theta), history(theta))
