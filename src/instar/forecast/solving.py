"""Finding the rates that define reference points: afresh, from a nearby answer, or to first order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy  # Its optimisers are imported on first use, which a fit never makes.

Curve = Callable[[float], float]
Surface = Callable[[np.ndarray], float]

_GRID = np.concatenate([[0.0], np.geomspace(1e-3, 1.0, 28)])
_STEP = 1e-4
_SECANT_STEPS = 8
# Beyond the usual range, each rate that is tried is this many times the last.
_STRIDE = 1.5
_SWEEPS = 30


@dataclass(frozen=True)
class Range:
    """The rates that are searched first, and the highest that the model allows."""

    usual: float
    highest: float

    def beyond(self) -> np.ndarray:
        count = int(np.ceil(np.log(self.highest / self.usual) / np.log(_STRIDE)))
        return np.geomspace(self.usual, self.highest, count + 1)[1:]


@dataclass(frozen=True)
class Root:
    """Where a condition falls through 0, and its slope; or the `end` of the range that this lies beyond."""

    rate: float
    slope: float = 0.0
    end: Literal["lowest", "highest"] | None = None


@dataclass(frozen=True, eq=False)
class Summit:
    """The best rate of each area. `curvature` is among those `inside` their ranges."""

    rates: np.ndarray
    inside: np.ndarray
    curvature: np.ndarray
    reached: bool

    def stepped(self, surface: Surface, rates: np.ndarray) -> np.ndarray:
        """One Newton step towards the summit of a nearby surface."""
        rates = rates.copy()
        rates[self.inside] -= np.linalg.lstsq(self.curvature, _slopes(surface, rates, self.inside))[0]
        return rates


def _along(surface: Surface, rates: np.ndarray, area: int) -> Curve:
    return lambda rate: surface(np.where(np.arange(len(rates)) == area, rate, rates))


def _slopes(surface: Surface, rates: np.ndarray, areas: np.ndarray) -> np.ndarray:
    return np.array([slope_of(_along(surface, rates, area), 0.0)(rates[area]) for area in areas])


def root_between(curve: Curve, low: float, high: float, **tolerances: float) -> float:
    """SciPy's `brentq`, which would keep the curve, and any large arrays in it, until garbage is next collected."""
    lent = [curve]
    try:
        return scipy.optimize.brentq(lambda x: lent[0](x), low, high, **tolerances)
    finally:
        lent.clear()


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
        self.summits: dict[str, Summit] = {}

    def _keep(self, name: str, rate: float, condition: Curve) -> float:
        slope = (condition(rate * 1.001) - condition(rate * 0.999)) / (0.002 * rate)
        self.roots[name] = Root(rate, slope)
        return rate

    def _end(self, name: str, rate: float) -> float:
        self.roots[name] = Root(rate, end="highest" if rate else "lowest")
        return rate

    def root(self, name: str, condition: Curve, span: Range) -> float:
        """The lowest rate at which the condition falls to 0; failing that, the end of the usual range."""
        if not condition(0.0) > 0:
            return self._end(name, 0.0)
        rates = np.concatenate([span.usual * _GRID, span.beyond()])
        above = next((i for i, rate in enumerate(rates) if condition(rate) <= 0), None)
        if above is None:
            return self._end(name, span.usual)
        return self._keep(name, root_between(condition, rates[above - 1], rates[above], rtol=1e-9), condition)

    def peak(self, name: str, curve: Curve, span: Range) -> float:
        """The rate at which the curve is highest; if it only rises or levels off, the end of the usual range."""
        rates, slope = span.usual * _GRID, slope_of(curve, span.usual)
        best = int(np.argmax([curve(rate) for rate in rates]))
        if best == 0 and not slope(0.0) > 0:
            return self._end(name, 0.0)
        if best == len(rates) - 1 and slope(span.usual) >= 0:
            rates = np.concatenate([rates, span.beyond()])
            heights = np.array([curve(rate) for rate in rates])
            best = int(np.nanargmax(heights))
            if not heights[best] > heights[-1] + 1e-6 * abs(heights[-1]):
                return self._end(name, span.usual)
        bounds = rates[max(best - 1, 0)], rates[min(best + 1, len(rates) - 1)]
        options = {"xatol": 1e-7 * bounds[1]}
        found = scipy.optimize.minimize_scalar(
            lambda rate: -curve(rate), bounds=bounds, method="bounded", options=options
        )
        return self._keep(name, float(found.x), slope)

    def summit(self, name: str, surface: Surface, spans: list[Range]) -> np.ndarray:
        """The rates, one for each area, at which the surface is highest. Each is moved in turn until none gains."""
        rates, search = np.zeros(len(spans)), Search()
        for _ in range(_SWEEPS):
            before = rates.copy()
            for area, span in enumerate(spans):
                rates[area] = search.peak(str(area), _along(surface, rates, area), span)
            if np.allclose(rates, before, rtol=1e-5, atol=0):
                break
        ends = [search.roots[str(area)].end for area in range(len(spans))]
        inside = np.flatnonzero([end is None for end in ends])
        steps = [1e-3 * rates[area] * (np.arange(len(rates)) == area) for area in inside]
        curvature = [
            (_slopes(surface, rates + step, inside) - _slopes(surface, rates - step, inside))
            / (2 * step.sum())
            for step in steps
        ]
        self.summits[name] = Summit(
            rates, inside, np.reshape(curvature, (len(inside),) * 2), "highest" not in ends
        )
        return rates


class FirstOrder(Search):
    """One Newton step from known roots.

    For a small change in the parameters that is the implicit function theorem, dx = −dg / g′(x), so
    differences of its answers are the derivatives of reference points.
    """

    def __init__(self, known: Search) -> None:
        super().__init__()
        self.known = known

    def root(self, name: str, condition: Curve, span: Range) -> float:
        known = self.roots[name] = self.known.roots[name]
        if known.end is not None:
            return span.usual if known.end == "highest" else 0.0
        return known.rate - condition(known.rate) / known.slope if known.slope < 0 else known.rate

    def peak(self, name: str, curve: Curve, span: Range) -> float:
        return self.root(name, slope_of(curve, span.usual), span)

    def summit(self, name: str, surface: Surface, spans: list[Range]) -> np.ndarray:
        known = self.summits[name] = self.known.summits[name]
        return known.stepped(surface, known.rates)


class Nearby(Search):
    """The secant method from known roots, with the full search to fall back on."""

    def __init__(self, known: Search) -> None:
        super().__init__()
        self.known = known

    def _secant(self, name: str, condition: Curve, span: Range) -> float | None:
        if (known := self.known.roots.get(name)) is None:
            return None
        if (
            known.end == "highest"
            and condition(span.usual) > 0
            and condition(min(span.highest, 1e3 * span.usual)) > 0
        ):
            return self._end(name, span.usual)
        rate, slope = known.rate, known.slope
        value = condition(rate) if slope < 0 else 0.0
        for _ in range(_SECANT_STEPS):
            # A condition of exactly 0 is the flat yield of a stock that has collapsed.
            if not slope < 0 or value == 0 or not 0 < (after := rate - value / slope) < span.highest:
                return None
            if abs(after - rate) < 1e-4 * rate:
                self.roots[name] = Root(after, slope)
                return after
            following = condition(after)
            rate, value, slope = after, following, (following - value) / (after - rate)
        return None

    def root(self, name: str, condition: Curve, span: Range) -> float:
        return self._secant(name, condition, span) or super().root(name, condition, span)

    def peak(self, name: str, curve: Curve, span: Range) -> float:
        return self._secant(name, slope_of(curve, span.usual), span) or super().peak(name, curve, span)

    def summit(self, name: str, surface: Surface, spans: list[Range]) -> np.ndarray:
        if (known := self.known.summits.get(name)) is not None:
            rates = known.rates
            for _ in range(4 * _SECANT_STEPS):
                rates, before = known.stepped(surface, rates), rates
                if not all(0 < rates[area] < spans[area].highest for area in known.inside):
                    break
                if np.allclose(rates, before, rtol=1e-4, atol=0):
                    self.summits[name] = replace(known, rates=rates)
                    return rates
        return super().summit(name, surface, spans)
