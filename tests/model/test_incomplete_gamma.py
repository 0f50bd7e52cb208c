import jax
import numpy as np
import pytest
from scipy import special, stats

from instar.model import arrays as xp


@pytest.mark.parametrize("shape", [1e-9, 0.05, 0.8, 1.0, 7.3, 60.0, 900.0])
def test_values_and_derivatives_agree_with_scipy(shape):
    x = np.concatenate([np.geomspace(1e-6, 5000, 300), shape + np.sqrt(shape) * np.linspace(0, 14, 60)])
    shapes = np.full(x.shape, shape)
    value, pull_back = jax.jit(lambda a, x: jax.vjp(xp.gamma_cdf, a, x))(shapes, x)
    by_shape, by_x = pull_back(np.ones(x.shape))
    step = 1e-5 * max(shape, 1e-4) ** 0.5 if shape > 1e-6 else shape / 2
    differences = (special.gammaincc(shape - step, x) - special.gammaincc(shape + step, x)) / (2 * step)
    np.testing.assert_allclose(value, special.gammainc(shape, x), rtol=1e-11, atol=1e-14)
    np.testing.assert_allclose(by_x, stats.gamma.pdf(x, shape), rtol=1e-10, atol=1e-14)
    np.testing.assert_allclose(by_shape, differences, rtol=1e-6, atol=1e-9)
