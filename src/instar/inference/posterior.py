"""The posterior density on a scale without bounds, where it is near a standard normal."""

from dataclasses import replace

import numpy as np

from instar.inference.mode import search_space
from instar.inference.objective import Objective
from instar.inference.optimise import Point, Space, hessian_at, minimise
from instar.inference.skew import Skew
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree
from instar.model.parameters import Parameter, Parameters

_FAR = 1e30
_WIDEST = 3.0
"""The largest sd to begin with, in units of a parameter's scale, where the mode is flat."""
_ROUNDS = 4
_WORTH_STRETCHING, _MOST_STRETCH = 1.3, 3.0
_PARAMETERS_FOR_EACH_STRETCH = 15
_TRUST_IN_METRIC = 10
"""How many draws the present metric counts for when it is updated."""


def _softplus(x: Array) -> Array:
    above = xp.where(x > 0, x, 0.0)
    return above + xp.log1p(xp.exp(x - 2 * above))


@pytree
class Geometry:
    """Maps the sampler's position, z, to `theta`.

    y = skew(centre + factor z) has no bounds. The free entries of theta are y, bent smoothly away from each bound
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
    centre: Array
    factor: Array
    skew: Skew

    def unbounded(self, z: Array) -> tuple[Array, Array]:
        """y, and the log of its Jacobian with respect to z, up to a constant."""
        y, slope = self.skew(self.centre + (self.factor * z[..., None, :]).sum(-1))
        return y, xp.log(slope).sum(-1)

    def whitened(self, y: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """z, and the gradient there of a log density, from those of y."""
        x, pull = self.skew.pulled_back(y, gradient)
        return np.linalg.solve(self.factor, x - self.centre), pull @ self.factor

    def unwhitened(self, z: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The reverse of `whitened`, for any number of points."""
        slope, of_jacobian = self.skew.slopes(x := self.centre + z @ self.factor.T)
        return self.skew(x)[0], (gradient @ np.linalg.inv(self.factor) - of_jacobian) / slope

    def _beyond(self, y: Array) -> tuple[Array, Array]:
        return (self.lower - y) / self.width, (y - self.upper) / self.width

    def bent(self, y: Array) -> tuple[Array, Array]:
        """Theta, and the log of the Jacobian of the natural values with respect to y, up to a constant.

        Any axes of y before the last are those of several points.
        """
        below, above = map(_softplus, self._beyond(y))
        inside = y + self.width * (below - above)
        theta = xp.where(self.free, xp.take(inside.T, self.source).T, self.held)
        return theta, (self.log_scale * inside - below - above).sum(-1)

    def cost(self, objective: Objective, y: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log posterior density of y, and its gradient."""
        theta, log_jacobian = self.bent(y)
        value, gradient = objective(theta)
        below, above = map(xp.sigmoid, self._beyond(y))
        slope = (gradient[self.free] - self.log_scale) * (1 - below - above)
        return value - log_jacobian, slope + (above - below) / self.width

    def adapted(self, y: np.ndarray, gradients: np.ndarray) -> "Geometry":
        """The geometry that best straightens and whitens some draws, given the gradient with respect to y at each."""
        geometry = replace(self, skew=self.skew.around(y))
        for _ in range(_ROUNDS):
            factor = geometry._whitening(y, gradients).factor
            geometry = replace(geometry, skew=geometry.skew.improved(y, gradients, factor))
        return geometry._whitening(y, gradients)._stretched(y)

    def _stretched(self, y: np.ndarray) -> "Geometry":
        """Wider along the few parameters whose draws reach much further than the factor says.

        Those are the ones that a chain is slow to cross. A few stiffer directions among many hardly shorten its step.
        """
        factor, spread = self.factor, self.skew.undone(y).std(0)
        for _ in range(len(factor) // _PARAMETERS_FOR_EACH_STRETCH):
            widths = np.linalg.norm(factor, axis=1)
            worst = int((spread / widths).argmax())
            if (ratio := spread[worst] / widths[worst]) < _WORTH_STRETCHING:
                break
            along = factor[worst] / widths[worst]
            factor = factor + (min(ratio, _MOST_STRETCH) - 1) * np.outer(factor @ along, along)
        return replace(self, factor=factor)

    def _whitening(self, y: np.ndarray, gradients: np.ndarray) -> "Geometry":
        """The same skew, with the centre and factor that suit it best.

        Its covariance is the geometric mean of that of the draws and the inverse of that of the gradients.
        For a normal posterior their sampling errors cancel, so a few draws can improve a large matrix.
        """
        x, gradients = self.skew.pulled_back(y, gradients)
        centre = x.mean(0)
        z, pulls = (
            np.linalg.solve(self.factor, (x - centre).T).T,
            (gradients - gradients.mean(0)) @ self.factor,
        )
        spread, stiffness = (each.T @ each + _TRUST_IN_METRIC * np.eye(len(centre)) for each in (z, pulls))
        root, inverse_root = _power(stiffness, 0.5), _power(stiffness, -0.5)
        return replace(
            self, centre=centre, factor=self.factor @ inverse_root @ _power(root @ spread @ root, 0.25)
        )


def _power(matrix: np.ndarray, power: float, least: float = 1e-12) -> np.ndarray:
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix, posinf=0.0, neginf=0.0))
    return (vectors * np.maximum(abs(values), least) ** power) @ vectors.T


def _covariance_factor(hessian: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return scale[:, None] * _power(hessian * np.outer(scale, scale), -0.5, _WIDEST**-2)


def geometry_at(objective: Objective, parameters: Parameters, theta: np.ndarray) -> Geometry:
    """The geometry from the curvature near the mode, `theta`.

    With its Jacobians the density has a mode of its own, which is never on a bound. That is the centre.
    """
    space, free = search_space(parameters), parameters.free
    lower, upper, scale = space.lower[free], space.upper[free], space.scale[free]
    mode = Point(theta, *objective(theta))
    hessian = hessian_at(objective, mode, space)[np.ix_(free, free)]
    # On a bound it is the slope, not the curvature, that says how far the posterior reaches.
    pressing = np.where(space.held_by_bounds(theta, mode.gradient), mode.gradient, 0.0)[free]
    hessian = hessian + np.diag(pressing**2 + 12 / (upper - lower) ** 2)
    factor = _covariance_factor(hessian, scale)
    geometry = Geometry(
        held=np.where(free, 0.0, theta),
        source=np.maximum(np.cumsum(free) - 1, 0),
        free=free,
        log_scale=(parameters.log_scale & ~parameters.column("log_uniform", bool))[free] * 1.0,
        lower=np.maximum(lower, -_FAR),
        upper=np.minimum(upper, _FAR),
        width=np.linalg.norm(factor, axis=1) / 2,
        centre=theta[free],
        factor=factor,
        skew=Skew(theta[free], scale, np.zeros(len(scale))),
    )

    def cost(y: np.ndarray) -> tuple[float, np.ndarray]:
        return geometry.cost(objective, y)

    # The sd of random effects stays put, as their joint density has no useful mode. The limits on the rest
    # keep a posterior that is improper from leading the search away.
    reach = 20 * geometry.width
    moving = ~parameters.column("describes_random", bool)[free]
    around = Space(geometry.centre - reach, geometry.centre + reach, scale, moving)
    point = minimise(cost, geometry.centre, around, tolerance=1e-3)
    curvature = hessian_at(cost, point, around.with_free(np.ones_like(moving)), central=True)
    return replace(geometry, centre=point.theta, factor=_covariance_factor(curvature, scale))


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
