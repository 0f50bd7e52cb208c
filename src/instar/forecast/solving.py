"""Finding the rates that define reference points: afresh, from a nearby answer, or to first order."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import brentq, minimize_scalar

Curve = Callable[[float], float]

_GRID = np.concatenate([[0.0], np.geomspace(1e-3, 1.0, 28)])
_STEP = 1e-4
_SECANT_STEPS = 8


@dataclass(frozen=True)
class Root:
    """Where a condition falls through 0, and its slope; or the `end` of the range that this lies beyond."""

    rate: float
    slope: float = 0.0
    end: Literal["lowest", "highest"] | None = None


def slope_of(curve: Curve, highest: float) -> Curve:
    def slope(rate: float) -> float:
        step = _STEP * max(rate, 1e-3 * highest)
        low = max(rate - step, 0.0)
        return (curve(rate + step) - curve(low)) / (rate + step - low)

    return slope


class Search:
    """Searches the whole range of rates, and remembers what it found."""

    def __init__(self) -> None:
        self.roots: dict[str, Root] = {}

    def _keep(self, name: str, rate: float, condition: Curve) -> float:
        slope = (condition(rate * 1.001) - condition(rate * 0.999)) / (0.002 * rate)
        self.roots[name] = Root(rate, slope)
        return rate

    def _end(self, name: str, rate: float) -> float:
        self.roots[name] = Root(rate, end="highest" if rate else "lowest")
        return rate

    def root(self, name: str, condition: Curve, highest: float) -> float:
        """The lowest rate at which the condition falls to 0."""
        if not condition(0.0) > 0:
            return self._end(name, 0.0)
        rates = highest * _GRID
        above = next((i for i, rate in enumerate(rates) if condition(rate) <= 0), None)
        if above is None:
            return self._end(name, highest)
        return self._keep(name, brentq(condition, rates[above - 1], rates[above], rtol=1e-9), condition)

    def peak(self, name: str, curve: Curve, highest: float) -> float:
        """The rate at which the curve is highest."""
        rates, slope = highest * _GRID, slope_of(curve, highest)
        best = int(np.argmax([curve(rate) for rate in rates]))
        if best == 0 and not slope(0.0) > 0:
            return self._end(name, 0.0)
        if best == len(rates) - 1 and slope(highest) >= 0:
            return self._end(name, highest)
        bounds = rates[max(best - 1, 0)], rates[min(best + 1, len(rates) - 1)]
        options = {"xatol": 1e-7 * bounds[1]}
        found = minimize_scalar(lambda rate: -curve(rate), bounds=bounds, method="bounded", options=options)
        return self._keep(name, float(found.x), slope)


class FirstOrder(Search):
    """One Newton step from known roots.

    For a small change in the parameters that is the implicit function theorem, dx = −dg / g′(x), so
    differences of its answers are the derivatives of reference points.
    """

    def __init__(self, known: dict[str, Root]) -> None:
        super().__init__()
        self.known = known

    def root(self, name: str, condition: Curve, highest: float) -> float:
        known = self.known[name]
        if known.end is not None:
            return highest if known.end == "highest" else 0.0
        return known.rate - condition(known.rate) / known.slope if known.slope < 0 else known.rate

    def peak(self, name: str, curve: Curve, highest: float) -> float:
        return self.root(name, slope_of(curve, highest), highest)


class Nearby(Search):
    """The secant method from known roots, with the full search to fall back on."""

    def __init__(self, known: dict[str, Root]) -> None:
        super().__init__()
        self.known = known

    def _secant(self, name: str, condition: Curve, highest: float) -> float | None:
        rate, slope = self.known[name].rate, self.known[name].slope
        if self.known[name].end == "highest" and condition(highest) > 0:
            return highest
        value = condition(rate) if slope < 0 else 0.0
        for _ in range(_SECANT_STEPS):
            # A condition of exactly 0 is the flat yield of a stock that has collapsed.
            if not slope < 0 or value == 0 or not 0 < (after := rate - value / slope) < highest:
                return None
            if abs(after - rate) < 1e-4 * rate:
                return after
            following = condition(after)
            rate, value, slope = after, following, (following - value) / (after - rate)
        return None

    def root(self, name: str, condition: Curve, highest: float) -> float:
        return self._secant(name, condition, highest) or super().root(name, condition, highest)

    def peak(self, name: str, curve: Curve, highest: float) -> float:
        return self._secant(name, slope_of(curve, highest), highest) or super().peak(name, curve, highest)
