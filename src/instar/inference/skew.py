"""A smooth skew of each parameter, found in warm-up, that straightens a curved posterior.

Two years' recruits that the data cannot tell apart trade off in numbers, which is a curve in their logarithms.
Skewing each axis makes it nearly a line, along which the sampler can take long steps.
"""

from dataclasses import replace

import numpy as np

from instar.model.arrays import Array, pytree

_AMOUNTS = np.linspace(-0.9, 0.9, 19)
_SWEEPS = 4
_MOST_DRAWS = 1000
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


class SkewSearch:
    """Finds the amounts that bring some draws nearest to a normal distribution.

    For a standard normal, the gradient at z is −z. Each amount in turn minimises the squared gaps from that,
    which is Fisher's divergence.
    """

    def __init__(self, skew: Skew, y: np.ndarray, gradients: np.ndarray) -> None:
        every = -(-len(y) // _MOST_DRAWS)
        y, gradients = y[::every], gradients[::every]
        self._skew, self._chosen = skew, abs(skew.amount[:, None] - _AMOUNTS).argmin(1)
        # On axes (parameter, amount, draw). A skew also stretches its axis, which is left to the factor.
        self._x, self._pulls = np.empty((2, y.shape[1], len(_AMOUNTS), len(y)), dtype=np.float32)
        self._sd = np.empty((y.shape[1], len(_AMOUNTS)))
        for i, (middle, reach) in enumerate(zip(skew.middle, skew.reach, strict=True)):
            tried = Skew(middle, reach, _AMOUNTS[:, None]).pulled_back(y[:, i], gradients[:, i])
            x, pulls = (each - each.mean(1, keepdims=True) for each in tried)
            self._sd[i] = sd = np.maximum(x.std(1), 1e-12 * reach)
            self._x[i], self._pulls[i] = x / sd[:, None], pulls * sd[:, None]

    def improved(self, factor: np.ndarray) -> Skew:
        """The best skew for this factor of the covariance, which goes with the last skew that was found."""
        chosen, parameters = self._chosen, np.arange(len(factor))
        factor = factor / self._sd[parameters, chosen, None]
        inverse = np.linalg.inv(factor)
        gaps = inverse @ self._x[parameters, chosen] + factor.T @ self._pulls[parameters, chosen]
        for _ in range(_SWEEPS):
            before = chosen.copy()
            for i, (x, pulls) in enumerate(zip(self._x, self._pulls, strict=True)):
                effects = np.array([inverse[:, i], factor[i]])
                moved, pulled = x - x[chosen[i]], pulls - pulls[chosen[i]]
                along_x, along_pull = effects @ gaps
                of_x, of_pull = (effects**2).sum(1)
                change = 2 * (moved @ along_x + pulled @ along_pull + np.vecdot(moved, pulled))
                best = (
                    change + of_x * np.vecdot(moved, moved) + of_pull * np.vecdot(pulled, pulled)
                ).argmin()
                if best != chosen[i]:
                    gaps += effects.T @ np.array([moved[best], pulled[best]])
                    chosen[i] = best
            if (chosen == before).all():
                break
        return replace(self._skew, amount=_AMOUNTS[chosen])
