"""The posterior density on a scale without bounds, compiled as a step of the sampler."""

import numpy as np

from instar.inference import nuts
from instar.inference.compensation import Compensation, compensation_at
from instar.inference.geometry import Geometry, matrix_power
from instar.inference.mode import search_space
from instar.inference.objective import Objective
from instar.inference.optimise import Point, Space, hessian_at, minimise
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree
from instar.model.compiled import Compiled
from instar.model.engine import Engine
from instar.model.parameters import Parameter, Parameters

_FAR = 1e30
_WIDEST = 3.0
"""The largest sd to begin with, in units of a parameter's scale, where the mode is flat."""


def _softplus(x: Array) -> Array:
    above = xp.where(x > 0, x, 0.0)
    return above + xp.log1p(xp.exp(x - 2 * above))


@pytree
class Bounds:
    """Maps free parameters that have no bounds, y, to `theta`. They are bent smoothly away from each bound
    over a distance `width`:

        theta = y + width [softplus((lower − y) / width) − softplus((y − upper) / width)].

    Far from the bounds this changes nothing, so correlations stay straight. Against a bound it is
    logarithmic, so a posterior that is piled up there becomes an ordinary hump.
    """

    held: Array
    """Theta, with 0 for each free parameter."""
    source: Array
    """For each entry of theta, its position among the free parameters."""
    free: Array
    log_scale: Array
    """1 where theta is a logarithm, but the prior is a density of the natural value."""
    lower: Array
    upper: Array
    width: Array

    def __call__(self, y: Array) -> tuple[Array, Array]:
        """Theta, and the log of the Jacobian of the natural values with respect to y, up to a constant."""
        below, above = _softplus((self.lower - y) / self.width), _softplus((y - self.upper) / self.width)
        inside = y + self.width * (below - above)
        theta = xp.where(self.free, xp.take(inside, self.source), self.held)
        return theta, (self.log_scale * inside - below - above).sum()


@pytree
class Posterior:
    """A model's posterior, as a density of y, which has an entry without bounds for each free parameter."""

    engine: Engine
    bounds: Bounds
    compensation: Compensation | None

    def theta(self, y: Array) -> tuple[Array, Array]:
        """With the log of the Jacobian of the natural values, up to a constant."""
        if self.compensation is not None:
            y = y + self.compensation(self.engine, self.bounds(y)[0])
        return self.bounds(y)


def _leapfrog(tree: tuple[Posterior, Geometry], numbers: Array) -> Array:
    import jax

    posterior, geometry = tree

    def log_density(z: Array) -> tuple[Array, Array]:
        y, of_skew = geometry(z)
        theta, of_bounds = posterior.theta(y)
        return of_skew + of_bounds - posterior.engine.objective(theta), theta

    return nuts.leapfrog(jax.value_and_grad(log_density, has_aux=True), numbers, len(geometry.centre))


def dynamics(posterior: Posterior, geometry: Geometry) -> nuts.Dynamics:
    """Its positions are z, and what each state carries is theta."""
    count, carried = len(geometry.centre), len(posterior.bounds.held)
    step = Compiled(_leapfrog, (posterior, geometry), nuts.state_length(count, carried))
    return nuts.Dynamics(step, count, carried)


def _covariance_factor(hessian: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return scale[:, None] * matrix_power(hessian * np.outer(scale, scale), -0.5, _WIDEST**-2)


def posterior_at(objective: Objective, parameters: Parameters, theta: np.ndarray) -> Posterior:
    """`theta` is the mode."""
    space, free = search_space(parameters), parameters.free
    lower, upper = space.lower[free], space.upper[free]
    mode = Point(theta, *objective(theta))
    hessian = hessian_at(objective, mode, space)[np.ix_(free, free)]
    # On a bound it is the slope, not the curvature, that says how far the posterior reaches.
    pressing = np.where(space.held_by_bounds(theta, mode.gradient), mode.gradient, 0.0)[free]
    factor = _covariance_factor(hessian + np.diag(pressing**2 + 12 / (upper - lower) ** 2), space.scale[free])
    bounds = Bounds(
        held=np.where(free, 0.0, theta),
        source=np.maximum(np.cumsum(free) - 1, 0),
        free=free,
        log_scale=(parameters.log_scale & ~parameters.column("log_uniform", bool))[free] * 1.0,
        lower=np.maximum(lower, -_FAR),
        upper=np.minimum(upper, _FAR),
        width=np.linalg.norm(factor, axis=1) / 2,
    )
    inverse = np.linalg.inv(factor)
    with np.errstate(all="ignore"):
        compensation = compensation_at(objective.engine, theta, space, inverse.T @ inverse)
    return Posterior(objective.engine, bounds, compensation)


def first_geometry(posterior: Posterior, parameters: Parameters, theta: np.ndarray) -> Geometry:
    """That from the curvature near the mode, `theta`.

    With its Jacobians the density has a mode of its own, which is never on a bound. That is the centre.
    """
    free = parameters.free
    start, scale = theta[free], search_space(parameters).scale[free]
    of_y = dynamics(posterior, Geometry.unskewed(0 * start, np.eye(len(start))))

    def cost(y: np.ndarray) -> tuple[float, np.ndarray]:
        state = of_y.at(y)
        return -state.log_density, -state.gradient

    # The sd of random effects stays put, as their joint density has no useful mode. The limits on the rest
    # keep a posterior that is improper from leading the search away.
    reach, moving = 20 * posterior.bounds.width, ~parameters.column("describes_random", bool)[free]
    around = Space(start - reach, start + reach, scale, moving)
    point = minimise(cost, start, around, tolerance=1e-3)
    curvature = hessian_at(cost, point, around.with_free(np.ones_like(moving)), central=True)
    return Geometry.unskewed(point.theta, _covariance_factor(curvature, scale))


def improper(parameters: Parameters) -> list[str]:
    """The estimated parameters whose prior is flat over an infinite range."""
    return [each.name for each in parameters.each if is_flat(each) and not np.isfinite(flat_span(each))]


def is_flat(parameter: Parameter) -> bool:
    return not (parameter.fixed or parameter.deviations or parameter.prior)


def flat_span(parameter: Parameter) -> float:
    """The distance between the bounds, on the scale on which a parameter with no prior is uniform."""
    if not parameter.log_uniform:
        return parameter.upper - parameter.lower
    return float(np.log(parameter.upper / parameter.lower)) if parameter.lower > 0 else np.inf
