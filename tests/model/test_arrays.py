import jax
import numpy as np
from numpy.testing import assert_allclose

from instar.model import arrays as xp


def test_the_largest_value_passes_its_gradient_to_the_entries_that_tie_for_it():
    """A tie includes an entry that differs only by rounding, as compiled code may work one value out twice."""
    values = np.array([[1.0, 5.0, 2.0], [-3.0, -3.0, -4.0], [0.3, 0.1 + 0.2, 0.2], [0.0, 0.0, 0.0]])
    for function in (xp.largest, jax.jit(xp.largest, static_argnums=1)):
        assert_allclose(function(values, -1), [[5], [-3], [0.3], [0]])
    gradient = jax.jit(jax.grad(lambda values: xp.largest(values, -1).sum()))(values)
    assert_allclose(gradient, [[0, 1, 0], [0.5, 0.5, 0], [0.5, 0.5, 0], [1 / 3] * 3])
    curvature = jax.hessian(lambda row: xp.largest(row**3, -1)[0])(values[0])
    assert_allclose(curvature, np.diag([0, 30, 0]))
