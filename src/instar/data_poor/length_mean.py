"""The Beverton-Holt estimators on a user's data, with their intervals and warnings."""

from dataclasses import replace
from typing import Any

import numpy as np

from instar.data_poor import length_methods as methods
from instar.data_poor.common import finding
from instar.data_poor.least_squares import Array
from instar.data_poor.length_input import Lengths
from instar.data_poor.length_outcome import (
    Outcome,
    class_at,
    class_table,
    no_sample_size,
    resampled,
    spread,
    suggested_classes,
)
from instar.data_poor.length_settings import LengthSettings
from instar.inputs.problems import refuse


def mean_length_outcome(lengths: Lengths, settings: LengthSettings) -> Outcome:
    findings, full_size = [], settings.full_size
    if full_size is None and settings.l50 is None:
        if not (suggested := suggested_classes(lengths, settings.linf)).any():
            raise refuse("--full-size", "it is needed, since no class above the peak is well sampled.")
        full_size = float(lengths.edges[suggested.argmax()])
        message = f"Full selection was taken to start at {full_size:g}, just above the peak."
        findings.append(finding("note", message, "Check it on the plot, and change it with --full-size."))
    if lengths.measurements is not None:
        sizes, tally = np.unique(lengths.measurements, return_counts=True)
        counts = tally.astype(float)
    else:
        sizes, counts = (lengths.edges[:-1] + lengths.edges[1:]) / 2, lengths.counts[0]
        if np.isinf(sizes[-1]) and counts[-1]:
            raise refuse(
                lengths.places[-1], "a plus group has no mean length. Give this class an upper edge."
            )
        sizes, counts = sizes[np.isfinite(sizes)], counts[np.isfinite(sizes)]
        if full_size is not None:
            class_at(lengths, full_size, "--full-size")
    kept = sizes >= (full_size or 0)

    def estimate(s: LengthSettings, sizes: Array = sizes, counts: Array = counts) -> tuple[Any, Any]:
        return methods.beverton_holt(sizes, counts, s.linf, s.k, full_size=full_size, l50=s.l50)

    z, mean = estimate(settings)
    if np.isnan(z):
        found = "no animal is that long" if np.isnan(mean) else f"the mean length is {mean:.4g}"
        expected = f"a mean between {full_size or settings.l50:g} and L∞ = {settings.linf:g} is needed"
        raise refuse("--full-size" if full_size else "--l50", f"in {lengths.name} {found}, but {expected}.")
    figures = {
        "z": z,
        "mean_length": mean,
        "full_size": full_size,
        "l50": settings.l50,
        "n": counts[kept].sum(),
    }
    if lengths.animals is None:
        findings.append(no_sample_size("there is no interval"))
    else:
        animals = max(1, round(lengths.animals * counts[kept].sum() / counts.sum()))
        points, weights = _condensed(sizes[kept], counts[kept])
        draws: Any = resampled(weights, animals, settings.seed)
        figures |= spread("z", estimate(settings, points, draws)[0], findings) | {"intervals": "resampling"}
        if animals < 50:
            findings.append(finding("warning", f"The mean rests on only {animals} animals."))
    if settings.l50 is not None:
        message = "The form with the length at 50% selection is exact only if selection is knife-edged."
        findings.append(finding("note", message, "Compare it with the estimate from --full-size."))
    if not lengths.edges.size:
        binned, edges = np.histogram(sizes, 30, weights=counts)
        lengths = replace(lengths, edges=edges, counts=binned[None])
    return Outcome(figures, class_table(lengths), lambda other: estimate(other)[0], findings)


def _condensed(sizes: Array, counts: Array, most: int = 2000) -> tuple[Array, Array]:
    """Neighbouring lengths merged at their mean, so that resampling costs no more for a huge sample."""
    if len(sizes) <= most:
        return sizes, counts
    starts = np.arange(most) * len(sizes) // most
    totals = np.add.reduceat(counts, starts)
    return np.add.reduceat(sizes * counts, starts) / totals, totals
