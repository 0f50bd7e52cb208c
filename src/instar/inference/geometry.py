"""The scale on which the sampler moves, where the posterior is near a standard normal."""

from dataclasses import replace

import numpy as np

from instar.inference.skew import Skew, SkewSearch
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree

_ROUNDS = 4
_WORTH_STRETCHING, _MOST_STRETCH = 1.3, 3.0
_PARAMETERS_FOR_EACH_STRETCH = 15
_TRUST_IN_METRIC = 10
"""How many draws the present metric counts for when it is updated."""


@pytree
class Geometry:
    """Maps the sampler's position, z, to that of the `Posterior`: y = skew(centre + factor z)."""

    centre: Array
    factor: Array
    skew: Skew

    @classmethod
    def unskewed(cls, centre: np.ndarray, factor: np.ndarray) -> "Geometry":
        return cls(centre, factor, Skew(centre, np.linalg.norm(factor, axis=1), np.zeros(len(centre))))

    def __call__(self, z: Array) -> tuple[Array, Array]:
        """y, and the log of its Jacobian with respect to z, up to a constant."""
        y, slope = self.skew(self.centre + (self.factor * z[..., None, :]).sum(-1))
        return y, xp.log(slope).sum(-1)

    def whitened(self, y: np.ndarray) -> np.ndarray:
        """z, for any number of points."""
        return np.linalg.solve(self.factor, (self.skew.undone(y) - self.centre).T).T

    def unwhitened(self, z: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """y, and the gradient there of a log density, from those of z; for any number of points."""
        slope, of_jacobian = self.skew.slopes(x := self.centre + z @ self.factor.T)
        return self.skew(x)[0], (gradient @ np.linalg.inv(self.factor) - of_jacobian) / slope

    def adapted(self, y: np.ndarray, gradients: np.ndarray) -> "Geometry":
        """The geometry that best straightens and whitens some draws, given the gradient with respect to y at each."""
        geometry = replace(self, skew=self.skew.around(y))
        search = SkewSearch(geometry.skew, y, gradients)
        for _ in range(_ROUNDS):
            geometry = replace(geometry, skew=search.improved(geometry._whitening(y, gradients).factor))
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
        root, inverse_root = matrix_power(stiffness, 0.5), matrix_power(stiffness, -0.5)
        return replace(
            self, centre=centre, factor=self.factor @ inverse_root @ matrix_power(root @ spread @ root, 0.25)
        )


def matrix_power(matrix: np.ndarray, power: float, least: float = 1e-12) -> np.ndarray:
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix, posinf=0.0, neginf=0.0))
    return (vectors * np.maximum(abs(values), least) ** power) @ vectors.T
