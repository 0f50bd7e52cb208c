"""The gamma distribution function for compiled code.

JAX's own takes four loops for a value and its derivative, and was half the cost of a crab assessment.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import digamma, gammaln

_TERMS_PER_PASS = 6
_MOST_TERMS = 1e6


def _with_derivatives(shape: Array, x: Array) -> tuple[Array, Array, Array]:
    """P(a, x) = x^a exp(−x) / Γ(a + 1) × Σ xⁿ / ((a + 1) ... (a + n)), and its derivatives in a and x."""
    # Beyond this P is 1 to rounding error. Below it, the terms peak at n = x − a and then die away.
    inside = x < shape + 9 * jnp.sqrt(shape) + 36
    x = jnp.where(inside, x, 1.0)
    terms = jnp.nan_to_num(jnp.maximum(x - shape, 0) + 8.5 * jnp.sqrt(x) + 12).max()
    passes = jax.lax.stop_gradient(jnp.ceil(jnp.minimum(terms, _MOST_TERMS) / _TERMS_PER_PASS))

    def add_terms(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        last, total, slope = state
        for back in range(_TERMS_PER_PASS):
            inverse = 1 / (shape + (last - back))
            total, slope = 1 + x * inverse * total, x * inverse * (slope - inverse * total)
        return last - _TERMS_PER_PASS, total, slope

    start = (passes * _TERMS_PER_PASS, jnp.ones(inside.shape), jnp.zeros(inside.shape))
    _, total, slope = jax.lax.while_loop(lambda state: state[0] > 0, add_terms, start)
    log_x = jnp.log(x)
    front = jnp.where(inside, jnp.exp(shape * log_x - x - gammaln(shape + 1)), 0.0)
    by_shape = front * (total * (log_x - digamma(shape + 1)) + slope)
    return jnp.where(inside, front * total, 1.0), by_shape, front * shape / x


@jax.custom_jvp
def gamma_cdf(shape: Array, x: Array) -> Array:
    """The regularised lower incomplete gamma function, for x above 0."""
    return _with_derivatives(shape, x)[0]


@gamma_cdf.defjvp
def _gamma_cdf_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    value, by_shape, by_x = _with_derivatives(*primals)
    return value, by_shape * tangents[0] + by_x * tangents[1]
