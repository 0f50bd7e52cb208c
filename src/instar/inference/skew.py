"""A smooth skew of each parameter, found in warm-up, that straightens a curved posterior.

Two years' recruits that the data cannot tell apart trade off in numbers, which is a curve in their logarithms.
Skewing each axis makes it nearly a line, along which the sampler can take long steps.
"""

from dataclasses import replace

import numpy as np

from instar.model.arrays import Array, pytree

_AMOUNTS = np.linspace(-0.9, 0.9, 19)
_SWEEPS = 4
_REACH = 2.0
"""In standard deviations: how far from its middle a skew keeps bending."""


@pytree
class Skew:
    """y = middle + reach [u + amount (√(1 + u²) − 1)], where u = (x − middle) / reach and |amount| < 1.

    It is the sinh-arcsinh family of Jones and Pewsey (2009) with straight tails. The sampler works on x.
    """

    middle: Array
    reach: Array
    amount: Array

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """y, and its slope."""
        u = (x - self.middle) / self.reach
        root = (1 + u * u) ** 0.5
        return self.middle + self.reach * (u + self.amount * (root - 1)), 1 + self.amount * u / root

    def undone(self, y: np.ndarray) -> np.ndarray:
        shifted, rest = (y - self.middle) / self.reach + self.amount, 1 - self.amount**2
        return self.middle + self.reach * (shifted - self.amount * np.sqrt(shifted**2 + rest)) / rest

    def slopes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """dy/dx, and the derivative of its logarithm."""
        u = (x - self.middle) / self.reach
        root = np.sqrt(square := 1 + u * u)
        rise = root + self.amount * u
        return rise / root, self.amount / self.reach / (rise * square)

    def pulled_back(self, y: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the gradients of a log density there, in terms of x."""
        slope, of_jacobian = self.slopes(x := self.undone(y))
        return x, gradients * slope + of_jacobian

    def around(self, y: np.ndarray) -> "Skew":
        """The same amounts, centred on some draws."""
        spread = y.std(0)
        return replace(self, middle=np.median(y, 0), reach=np.where(spread > 0, _REACH * spread, self.reach))

    def improved(self, y: np.ndarray, gradients: np.ndarray, factor: np.ndarray) -> "Skew":
        """The amounts that bring some draws nearest to a normal distribution with this factor of its covariance.

        For a standard normal, the gradient at z is −z. Each amount in turn minimises the squared gaps from that,
        which is Fisher's divergence.
        """
        inverse, amounts = np.linalg.inv(factor), self.amount.copy()
        x, pulls = (each - each.mean(0) for each in self.pulled_back(y, gradients))
        gaps = x @ inverse.T + pulls @ factor
        for _ in range(_SWEEPS):
            for i, (of_x, of_pull) in enumerate(zip(inverse.T, factor, strict=True)):
                tried = Skew(self.middle[i], self.reach[i], _AMOUNTS[:, None]).pulled_back(
                    y[:, i], gradients[:, i]
                )
                new_x, new_pull = (each - each.mean(1, keepdims=True) for each in tried)
                # A skew also stretches its axis, which the next factor will take up.
                stretch = (new_x.std(1, keepdims=True) / (x[:, i].std() or 1.0)).clip(1e-3)
                moved, pulled = new_x / stretch - x[:, i], new_pull * stretch - pulls[:, i]
                change = 2 * (moved * (gaps @ of_x) + pulled * (gaps @ of_pull) + moved * pulled)
                best = (change + moved**2 * (of_x @ of_x) + pulled**2 * (of_pull @ of_pull)).sum(1).argmin()
                gaps += np.array([moved[best], pulled[best]]).T @ np.array([of_x, of_pull])
                x[:, i], pulls[:, i], amounts[i] = (
                    x[:, i] + moved[best],
                    pulls[:, i] + pulled[best],
                    _AMOUNTS[best],
                )
        return replace(self, amount=amounts)
