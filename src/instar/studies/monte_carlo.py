"""Summaries over replicates, each with its Monte Carlo error. A relative error is 100 (estimate − truth) / truth."""

import warnings
from typing import Any

import numpy as np

_RESAMPLES = 200
_QUANTILES = {"lower": 0.05, "median": 0.5, "upper": 0.95}
Arrays = dict[str, np.ndarray]


def _quantile(ordered: np.ndarray, count: np.ndarray, share: Any) -> np.ndarray:
    """Of columns that are sorted with their NaNs last."""
    place = np.clip(share, 0, 1) * np.maximum(count - 1, 0)
    below, above = (
        np.take_along_axis(ordered, np.asarray(f(place), dtype=int)[None], 0)[0] for f in (np.floor, np.ceil)
    )
    return below + (above - below) * (place % 1)


def quantile_with_error(values: np.ndarray, level: float) -> tuple[Any, Any]:
    """A quantile along the first axis, leaving out NaN, and its standard error.

    That of a quantile p is half the distance between the quantiles p ± √(p (1 − p) / n).
    """
    ordered, count = np.sort(values, 0), np.asarray(np.isfinite(values).sum(0))
    step = np.sqrt(level * (1 - level) / np.maximum(count, 1))
    spread = _quantile(ordered, count, level + step) - _quantile(ordered, count, level - step)
    return _quantile(ordered, count, level), np.where(count > 1, spread / 2, np.nan)[()]


def mean_with_error(values: np.ndarray) -> tuple[Any, Any]:
    """The mean along the first axis, leaving out NaN, and its standard error."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanmean(values, 0), np.nanstd(values, 0, ddof=1) / np.sqrt(np.isfinite(values).sum(0))


def share_with_error(events: np.ndarray) -> tuple[float, float]:
    """The share of events and its standard error, which adds two of each kind so as never to be 0."""
    adjusted = (events.sum() + 2) / (len(events) + 4)
    return float(events.mean()), float(np.sqrt(adjusted * (1 - adjusted) / (len(events) + 4)))


def interval(values: np.ndarray) -> Arrays:
    """The median and the 90% interval along the first axis, leaving out NaN."""
    ordered, count = np.sort(values, 0), np.isfinite(values).sum(0)
    return {name: _quantile(ordered, count, level) for name, level in _QUANTILES.items()}


def error_summary(errors: np.ndarray) -> Arrays:
    """Bias, MARE, median and 90% interval along the first axis, leaving out NaN, with standard errors."""
    found = {"bias": mean_with_error(errors), "mare": quantile_with_error(abs(errors), 0.5)}
    found |= {name: quantile_with_error(errors, level) for name, level in _QUANTILES.items()}
    columns = {
        column: each
        for name, both in found.items()
        for column, each in zip((name, f"{name}_se"), both, strict=True)
    }
    return {"replicates": np.isfinite(errors).sum(0)} | columns


def mare_difference(pooled: np.ndarray, separate: np.ndarray) -> dict[str, float]:
    """The difference in MARE on the replicates that both have, with its standard error from resampling them."""
    pairs = abs(np.column_stack([pooled, separate]))
    pairs = pairs[np.isfinite(pairs).all(1)]
    if not len(pairs):
        return {"replicates": 0}
    random, (first, second) = np.random.default_rng(0), np.median(pairs, 0)
    again = [np.diff(np.median(random.choice(pairs, len(pairs)), 0)) for _ in range(_RESAMPLES)]
    se = float(np.std(again, ddof=1)) if len(pairs) > 1 else np.nan
    return {
        "replicates": len(pairs),
        "pooled_mare": first,
        "separate_mare": second,
        "difference": first - second,
        "difference_se": se,
    }


def relative_errors(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        errors = 100 * (estimate - truth) / abs(truth)
    return np.where(np.isfinite(errors), errors, np.nan)
