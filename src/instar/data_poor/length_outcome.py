"""What each length method hands back, and the steps that they share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from instar.data_poor import length_methods as methods
from instar.data_poor.common import Finding, finding
from instar.data_poor.least_squares import Array
from instar.data_poor.length_input import Lengths
from instar.data_poor.length_settings import LengthSettings
from instar.inputs.problems import refuse

_RESAMPLES = 2000
_RESAMPLED_CELLS = 5_000_000


@dataclass
class Outcome:
    """What one method adds. `headline` recomputes its main figure under other settings."""

    figures: dict[str, Any]
    table: pd.DataFrame
    headline: Callable[[LengthSettings], float]
    findings: list[Finding] = field(default_factory=list)


def resampled(counts: Array, animals: int | None, seed: int) -> Array | None:
    """Multinomial resamples of the counts, on their own scale; None if the sample size is unknown."""
    if animals is None:
        return None
    replicates = int(np.clip(_RESAMPLED_CELLS // counts.size, 200, _RESAMPLES))
    draws = np.random.default_rng(seed).multinomial(animals, counts.ravel() / counts.sum(), replicates)
    return draws.reshape(-1, *counts.shape) * (counts.sum() / animals)


def spread(name: str, draws: Array, findings: list[Finding]) -> dict[str, float]:
    good = draws[np.isfinite(draws)]
    if len(good) < 0.95 * len(draws):
        message = f"{1 - len(good) / len(draws):.0%} of the resamples gave no estimate and are left out."
        findings.append(finding("warning", message, "The sample is too small for a reliable interval."))
    if len(good) < 2:
        return {}
    lower, upper = np.quantile(good, [0.025, 0.975])
    return {f"{name}_se": good.std(ddof=1), f"{name}_lower": lower, f"{name}_upper": upper}


def no_sample_size(consequence: str) -> Finding:
    return finding(
        "warning", f"The number of animals measured is unknown, so {consequence}.", "Give --sample-size."
    )


def class_at(lengths: Lengths, value: float, option: str) -> int:
    """The position of the class that starts at `value`."""
    lowers = lengths.edges[:-1]
    nearest = int(np.abs(lowers - value).argmin())
    if not np.isclose(lowers[nearest], value):
        raise refuse(
            option,
            f"found {value:g}, but expected the lower edge of a class. The nearest is {lowers[nearest]:g}.",
        )
    return nearest


def suggested_classes(lengths: Lengths, linf: float) -> methods.Mask:
    pooled = lengths.counts.sum(axis=0)
    # Each sample needs its own few animals in a class, or empty cells flatten the slope.
    fewest = (
        methods.FEWEST_ANIMALS * len(lengths.times) * pooled.sum() / lengths.animals if lengths.animals else 0
    )
    return methods.suggest_classes(lengths.edges, pooled, linf, fewest)


def class_table(lengths: Lengths, **columns: Any) -> pd.DataFrame:
    lower, upper = lengths.edges[:-1], np.where(np.isinf(lengths.edges[1:]), np.nan, lengths.edges[1:])
    columns = {"length_lower": lower, "length_upper": upper, "count": lengths.counts} | columns
    return pd.DataFrame(
        {name: np.broadcast_to(values, lengths.counts.shape).ravel() for name, values in columns.items()}
    )
