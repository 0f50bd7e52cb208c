"""Where as many quantities as there are axes, one or two, all meet their targets."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

_SOLVED = 1e-7  # of each quantity's range over the grid
_SAME = 1e-4  # of each axis's range
_MOST_STEPS = 12


@dataclass(frozen=True, eq=False)
class Crossing:
    """A `solved` one has been confirmed by runs of the model; any other is only interpolated."""

    place: np.ndarray
    solved: bool


def _simplices(shape: tuple[int, ...]) -> Iterator[np.ndarray]:
    """The corners of the segments or triangles that fill a grid, as (corner, axis)."""
    steps = np.eye(len(shape), dtype=int)
    for cell in product(*(range(length - 1) for length in shape)):
        for order in permutations(range(len(shape))):
            yield np.cumsum([cell, *steps[list(order)]], axis=0)


def _refined(
    miss_at: Callable[[np.ndarray], np.ndarray], place: np.ndarray, slopes: np.ndarray, limits: np.ndarray
) -> np.ndarray | None:
    """Broyden's method from the grid's own slopes, within the axes. None if it finds no solution."""
    miss = miss_at(place)
    for _ in range(_MOST_STEPS):
        if not np.isfinite(miss).all() or abs(miss).max() < _SOLVED:
            break
        step = np.clip(place - np.linalg.lstsq(slopes, miss)[0], *limits) - place
        if not step.any():
            break
        place, before = place + step, miss
        miss, direction = miss_at(place), step / np.ptp(limits, axis=0) ** 2
        slopes = slopes + np.outer(miss - before - slopes @ step, direction) / (direction @ step)
    return place if abs(miss).max() < _SOLVED else None


def find_crossings(
    axes: Sequence[Sequence[float]], misses: np.ndarray, miss_at: Callable[[np.ndarray], np.ndarray]
) -> list[Crossing]:
    """The zeros of `misses`, which has the grid's axes and then one for the quantities, and may hold NaN.

    Each is found by linear interpolation, and then solved for with `miss_at`, which gives the misses anywhere.
    """
    known = misses[np.isfinite(misses).all(-1)]
    if not len(known) or not (scale := np.ptp(known, axis=0)).all():
        return []
    limits, found = np.array([[axis[0], axis[-1]] for axis in axes], dtype=float).T, list[Crossing]()
    starts = list[np.ndarray]()

    def is_among(place: np.ndarray, others: list[np.ndarray]) -> bool:
        return any((abs(place - each) <= _SAME * np.ptp(limits, axis=0)).all() for each in others)

    for corners in _simplices(misses.shape[:-1]):
        values = misses[tuple(corners.T)] / scale
        if not ((values.min(0) <= 0) & (values.max(0) >= 0)).all():
            continue
        places = np.array([[axis[i] for axis, i in zip(axes, corner, strict=True)] for corner in corners])
        rises, sides = (values[1:] - values[0]).T, (places[1:] - places[0]).T
        if abs(np.linalg.det(rises)) < 1e-14:
            continue
        weights = np.linalg.solve(rises, -values[0])
        start = np.clip(places[0] + sides @ weights, *limits)
        if weights.min() < -1e-9 or weights.sum() > 1 + 1e-9 or is_among(start, starts):
            continue
        starts.append(start)
        exact = _refined(lambda place: miss_at(place) / scale, start, rises @ np.linalg.inv(sides), limits)
        crossing = Crossing(start if exact is None else exact, exact is not None)
        if not is_among(crossing.place, [each.place for each in found]):
            found.append(crossing)
    return found
