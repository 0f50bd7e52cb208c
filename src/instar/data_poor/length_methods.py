"""Equilibrium length methods: arrays in, arrays out.

All assume constant recruitment and mortality, and von Bertalanffy growth with no variation between animals.
They are reviewed by Punt, Huang and Maunder (2013). Classes are given by their `edges`, one more than the
classes, the last of which may be infinite. `counts` may carry leading axes of replicates.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from instar.data_poor.least_squares import Array

Mask = NDArray[np.bool_]

NEAR_LINF = 0.95  # Above this share of L∞, a small error in length is a large one in age.
FEWEST_ANIMALS = 5
FEWEST_CLASSES = 3


@dataclass(frozen=True)
class CatchCurve:
    """A regression for total mortality Z.

    Attributes:
        se: The least-squares standard error of Z, on `df` degrees of freedom.
        intercept: One for each sample in the seasonal form.
        x, y, fitted: The plotted point of each class and the line there; NaN where there is no point.
        used: The classes in the regression: those chosen that have a point. With too few, Z is NaN.
    """

    z: Any
    se: Any
    df: Any
    slope: Any
    intercept: Any
    x: Array
    y: Array
    fitted: Array
    used: Mask


@dataclass(frozen=True)
class Cohort:
    """By class: the numbers reaching its lower edge each year, the mean number in it, and its F."""

    numbers: Array
    mean_numbers: Array
    fishing_mortality: Array


def relative_age(lengths: ArrayLike, linf: float, k: float) -> Array:
    """t − t0 = −ln(1 − L / L∞) / K; NaN from L∞ up."""
    share = np.asarray(lengths, dtype=float) / linf
    return -np.log1p(-np.where(share < 1, share, np.nan)) / k


def seasonal_age(
    lengths: ArrayLike, times: ArrayLike, linf: float, k: float, amplitude: float, winter_point: float
) -> Array:
    """The age a at which an animal measured at time t (in years) has its length, under seasonal growth.

    Growth runs at K (1 − C cos 2π(t − w)), slowest at the winter point w, so that
    −ln(1 − L / L∞) / K = a − C [sin 2π(t − w) − sin 2π(t − a − w)] / 2π, which rises with a for C ≤ 1.
    """
    target, phase = np.broadcast_arrays(
        relative_age(lengths, linf, k), 2 * np.pi * (np.asarray(times) - winter_point)
    )
    low, high = target - amplitude / np.pi, target + amplitude / np.pi
    for _ in range(55):
        age = (low + high) / 2
        too_old = age - amplitude * (np.sin(phase) - np.sin(phase - 2 * np.pi * age)) / (2 * np.pi) > target
        low, high = np.where(too_old, low, age), np.where(too_old, age, high)
    return (low + high) / 2


def catch_curve(
    edges: Array, counts: Array, chosen: Mask, linf: float, k: float, t0: float = 0.0
) -> CatchCurve:
    """Pauly's length-converted catch curve: ln(C / Δt) = a − Z t.

    Δt is the time taken to grow through a class, and t the age at its middle length.
    """
    ages = t0 + relative_age((edges[:-1] + edges[1:]) / 2, linf, k)
    return _regress(ages, _log(counts / np.diff(relative_age(edges, linf, k))), chosen, -1.0)


def cumulative_catch_curve(edges: Array, counts: Array, chosen: Mask, linf: float, k: float) -> CatchCurve:
    """Jones and van Zalinge's form: ln C(L and over) = a + (Z / K) ln(L∞ − L), at each lower edge L.

    Its points share their data, so the least-squares standard error is too small.
    """
    above = np.cumsum(counts[..., ::-1], axis=-1)[..., ::-1]
    return _regress(_log(linf - edges[:-1]), _log(above), chosen, k)


def seasonal_catch_curve(
    edges: Array,
    counts: Array,
    chosen: Mask,
    times: Array,
    linf: float,
    k: float,
    amplitude: float,
    winter_point: float,
) -> CatchCurve:
    """A catch curve for seasonal growth, from `counts` [sample, class] taken at `times` in the year.

    As Pauly (1990) saw, a length then has a different age at each date. Here every class of every sample
    gets its own Δt and t (the mean of its edges' ages) from `seasonal_age`, and ln(C / Δt) = a[sample] − Z t.
    """
    ages = seasonal_age(edges, times[:, None], linf, k, amplitude, winter_point)
    x = (ages[:, :-1] + ages[:, 1:]) / 2
    return _regress(x, _log(counts / np.diff(ages)), chosen, -1.0, by_sample=True)


def suggest_classes(edges: Array, counts: Array, linf: float, fewest: float = FEWEST_ANIMALS) -> Mask:
    """Classes that are probably fully selected and well sampled, for one length distribution.

    They start after the peak of C / Δt, and stop before the first that has under `fewest` animals (or none)
    or reaches above 95% of L∞.
    """
    usable = (counts >= fewest) & (counts > 0) & (edges[1:] <= NEAR_LINF * linf)
    peak = np.where(usable, counts / np.diff(relative_age(edges, linf, 1.0)), 0).argmax()
    after = np.arange(len(counts)) > peak
    return after & (np.cumsum(after & ~usable) == 0)


def beverton_holt(
    lengths: Array,
    counts: Array,
    linf: float,
    k: float,
    *,
    full_size: float | None = None,
    l50: float | None = None,
) -> tuple[Any, Any]:
    """Total mortality Z = K (L∞ − mean) / (mean − L), and the mean length (Beverton and Holt 1956).

    With `full_size`, L is that length, from which selection is full, and the mean is of those at least as
    long. With `l50`, L is the length at 50% selection and the mean is of the whole catch (Sparre and Venema
    1998). `lengths` are measurements or class midpoints. Z is NaN unless the mean is between L and L∞.
    """
    if (full_size is None) == (l50 is None):
        raise ValueError("give exactly one of full_size and l50")
    start = l50 if full_size is None else full_size
    kept = counts * (lengths >= (full_size or 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = kept @ lengths / kept.sum(axis=-1)
        return np.where((mean > start) & (mean < linf), k * (linf - mean) / (mean - start), np.nan)[()], mean


def cohort_analysis(
    edges: Array,
    catch: Array,
    linf: float,
    k: float,
    natural_mortality: float,
    terminal_exploitation: float,
    *,
    exact: bool = False,
) -> Cohort:
    """Jones' (1984) length cohort analysis, worked down from the last class, which is a plus group.

    There N = C / (F/Z), with F/Z given. Below it N1 = (N2 H + C) H, with H = exp(M Δt / 2), as if the catch
    were taken halfway through the class. If `exact`, F instead solves C = N2 (F / Z) (exp(Z Δt) − 1).
    """
    durations = np.diff(relative_age(edges[:-1], linf, k))
    numbers = np.empty(np.shape(catch))
    numbers[..., -1] = catch[..., -1] / terminal_exploitation
    with np.errstate(divide="ignore", invalid="ignore"):
        for index in reversed(range(len(durations))):
            survivors, caught, duration = numbers[..., index + 1], catch[..., index], durations[index]
            if exact:
                fishing = _baranov(caught / survivors, natural_mortality, duration)
                numbers[..., index] = survivors * np.exp((fishing + natural_mortality) * duration)
            else:
                half = np.exp(natural_mortality * duration / 2)
                numbers[..., index] = (survivors * half + caught) * half
        deaths = -np.diff(numbers, append=0.0)
        mean_numbers = (deaths - catch) / natural_mortality
        return Cohort(numbers, mean_numbers, catch / mean_numbers)


def _baranov(caught_per_survivor: Array, natural_mortality: float, duration: float) -> Array:
    """F by bisection. It cannot exceed what it would be if the whole catch were taken at the last moment."""
    low, high = 0 * caught_per_survivor, np.log1p(caught_per_survivor) / duration
    for _ in range(55):
        fishing = (low + high) / 2
        total = fishing + natural_mortality
        too_high = fishing / total * np.expm1(total * duration) > caught_per_survivor
        low, high = np.where(too_high, low, fishing), np.where(too_high, fishing, high)
    return (low + high) / 2


def _log(values: Array) -> Array:
    return np.log(np.where(values > 0, values, np.nan))


def _regress(x: Array, y: Array, chosen: Mask, z_per_slope: float, by_sample: bool = False) -> CatchCurve:
    """Least squares along the last axis; `by_sample` shares the slope along the axis before it."""
    x = np.where(np.isnan(y), np.nan, x)
    used = chosen & ~np.isnan(x)
    axes = (-2, -1) if by_sample else (-1,)
    with np.errstate(divide="ignore", invalid="ignore"):
        points = used.sum(axis=-1, keepdims=True)
        mean_x, mean_y = (np.where(used, values, 0).sum(axis=-1, keepdims=True) / points for values in (x, y))
        dx, dy = np.where(used, x - mean_x, 0), np.where(used, y - mean_y, 0)
        df = np.maximum(points - 1, 0).sum(axis=axes) - 1
        spread = (dx**2).sum(axis=axes)
        slope = np.where(df > 0, (dx * dy).sum(axis=axes) / spread, np.nan)[()]
        each = np.expand_dims(slope, axes)
        se = np.sqrt(((dy - each * dx) ** 2).sum(axis=axes) / df / spread)
    intercept = mean_y - each * mean_x
    return CatchCurve(
        z_per_slope * slope,
        abs(z_per_slope) * se,
        df,
        slope,
        intercept[..., 0][()],
        x,
        y,
        intercept + each * x,
        used,
    )
