"""Relative errors, 100 (estimate − truth) / truth, and their summaries with Monte Carlo errors."""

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
        np.take_along_axis(ordered, f(place).astype(int)[None], 0)[0] for f in (np.floor, np.ceil)
    )
    return below + (above - below) * (place % 1)


def error_summary(errors: np.ndarray) -> Arrays:
    """Bias, MARE, median and 90% interval along the first axis, leaving out NaN, with standard errors.

    That of a quantile p is half the distance between the quantiles p ± √(p (1 − p) / n).
    """
    count = np.isfinite(errors).sum(0)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        summary = {"replicates": count, "bias": np.nanmean(errors, 0)}
        summary["bias_se"] = np.nanstd(errors, 0, ddof=1) / np.sqrt(count)
        sizes, signed = np.sort(abs(errors), 0), np.sort(errors, 0)
        for name, share in {"mare": 0.5, **_QUANTILES}.items():
            ordered, step = (
                sizes if name == "mare" else signed,
                np.sqrt(share * (1 - share) / np.maximum(count, 1)),
            )
            summary[name] = _quantile(ordered, count, share)
            spread = _quantile(ordered, count, share + step) - _quantile(ordered, count, share - step)
            summary[f"{name}_se"] = np.where(count > 1, spread / 2, np.nan)
    return summary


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
