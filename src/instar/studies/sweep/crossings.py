"""Where as many quantities as there are axes, one or two, all meet their targets."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from scipy.optimize import least_squares

_SOLVED = 1e-6  # of each quantity's range over the grid
_SAME = 1e-4  # of each axis's range
_MOST_STEPS, _FURTHER_STARTS = 25, 2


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


def _interpolated(places: np.ndarray, misses: np.ndarray) -> Iterator[np.ndarray]:
    """The zeros of the linear interpolation within each segment or triangle."""
    for corners in _simplices(misses.shape[:-1]):
        at, values = places[tuple(corners.T)], misses[tuple(corners.T)]
        if not ((values.min(0) <= 0) & (values.max(0) >= 0)).all():
            continue
        rises = (values[1:] - values[0]).T
        if abs(np.linalg.det(rises)) > 1e-14:
            weights = np.linalg.solve(rises, -values[0])
            if weights.min() > -1e-9 and weights.sum() < 1 + 1e-9:
                yield np.clip(at[0] + weights @ (at[1:] - at[0]), 0, 1)


def _solved(miss_at: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> np.ndarray | None:
    if not np.isfinite(miss := miss_at(start)).all():
        return None
    if abs(miss).max() < _SOLVED:
        return start
    try:
        found = least_squares(miss_at, start, bounds=(0, 1), gtol=1e-12, xtol=1e-7, max_nfev=_MOST_STEPS)
    except ValueError:  # A derivative was taken across the edge of the runs that have values.
        return None
    return found.x if abs(found.fun).max() < _SOLVED else None


def _is_new(place: np.ndarray, others: list[np.ndarray]) -> bool:
    return all(abs(place - each).max() > _SAME for each in others)


def find_crossings(
    axes: Sequence[Sequence[float]], misses: np.ndarray, miss_at: Callable[[np.ndarray], np.ndarray]
) -> list[Crossing]:
    """The zeros of `misses`, which has the grid's axes and then one for the quantities, and may hold NaN.

    Each is found by linear interpolation, and then solved for with `miss_at`, which gives the misses anywhere.
    Interpolation overlooks contours that are nearly parallel, or that cross beside a gap in the grid. So if it
    finds none, the search also starts from the grid's nearest points.
    """
    known = np.isfinite(misses).all(-1)
    if not known.any() or not (scale := np.ptp(misses[known], axis=0)).all():
        return []
    first, span = np.array([[axis[0], axis[-1] - axis[0]] for axis in axes], dtype=float).T
    places, misses = (np.stack(np.meshgrid(*axes, indexing="ij"), -1) - first) / span, misses / scale

    def scaled(place: np.ndarray) -> np.ndarray:
        return miss_at(first + span * place) / scale

    starts, solved, unconfirmed = list[np.ndarray](), list[np.ndarray](), list[np.ndarray]()
    for start in _interpolated(places, misses):
        if _is_new(start, starts):
            starts.append(start)
            if (exact := _solved(scaled, start)) is None:
                unconfirmed.append(start)
            elif _is_new(exact, solved):
                solved.append(exact)
    for start in places[known][np.argsort((misses[known] ** 2).sum(-1))[:_FURTHER_STARTS]]:
        if not solved and (exact := _solved(scaled, start)) is not None:
            solved.append(exact)
    kinds = ((solved, True), (unconfirmed, False))
    return [Crossing(first + span * place, is_solved) for found, is_solved in kinds for place in found]
