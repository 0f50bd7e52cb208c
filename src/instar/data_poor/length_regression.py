"""A catch curve on a user's data: its range, interval and warnings."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from instar.data_poor import length_methods as methods
from instar.data_poor.common import finding, listed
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
from instar.inputs.problems import Problems, refuse


def regression_outcome(method: str, lengths: Lengths, settings: LengthSettings) -> Outcome:
    edges, counts = lengths.edges, lengths.counts if method == "seasonal" else lengths.counts[0]
    suggested = suggested_classes(lengths, settings.linf)
    chosen = _chosen_classes(method, lengths, settings, suggested)

    def regress(s: Any, counts: Array = counts) -> methods.CatchCurve:
        if method == "seasonal":
            return methods.seasonal_catch_curve(
                edges, counts, chosen, lengths.times, s.linf, s.k, s.amplitude, s.winter_point
            )
        if method == "cumulative":
            return methods.cumulative_catch_curve(edges, counts, chosen, s.linf, s.k)
        return methods.catch_curve(edges, counts, chosen, s.linf, s.k, s.t0 or 0.0)

    curve = regress(settings)
    used = np.atleast_2d(curve.used).any(axis=0)
    if used.sum() < methods.FEWEST_CLASSES or np.isnan(curve.z):
        which = "chosen" if settings.classes else "well-sampled classes above the peak and below 95% of L∞"
        raise refuse(
            lengths.places[chosen.argmax()] if chosen.any() else lengths.name,
            f"a regression needs {methods.FEWEST_CLASSES} classes with animals, but the {which} "
            f"{'classes ' * bool(settings.classes)}give {used.sum()}. Use narrower classes, or "
            "set --classes.",
        )
    findings = []
    margin = stdtrit(curve.df, 0.975) * curve.se
    figures = {"z": curve.z, "z_se": curve.se, "z_lower": curve.z - margin, "z_upper": curve.z + margin}
    figures |= {"intervals": "regression", "regression_se": curve.se, "slope": curve.slope}
    figures |= {
        "intercept": curve.intercept,
        "n_points": curve.used.sum(),
        "classes": edges[:-1][chosen][[0, -1]],
    }
    figures["suggested_classes"] = edges[:-1][suggested][[0, -1]] if suggested.any() else None
    if method == "cumulative":
        if (draws := resampled(counts, lengths.animals, settings.seed)) is None:
            findings.append(no_sample_size("the interval is the regression's, which is too narrow"))
        else:
            figures |= spread("z", regress(settings, draws).z, findings) | {"intervals": "resampling"}
    if (empty := np.atleast_2d(chosen & ~curve.used).any(axis=0)).any():
        message = f"Empty classes (from {listed(edges[:-1][empty])}) have no logarithm and are left out."
        findings.append(finding("warning", message, "That flattens the slope. End --classes before them."))
    if suggested.any() and chosen.argmax() < suggested.argmax() - 1:
        findings.append(
            finding(
                "warning",
                "The range starts below the peak of the curve.",
                "Those sizes are not fully selected, so Z will be too low.",
            )
        )
    if edges[1:][chosen][-1] > methods.NEAR_LINF * settings.linf:
        findings.append(finding("warning", "The range reaches above 95% of L∞, where ages are unreliable."))
    if used.sum() < 5:
        findings.append(finding("warning", f"The regression rests on only {used.sum()} classes."))
    if settings.classes is None:
        message = (
            f"The suggested range was used: classes from {figures['classes'][0]:g} to "
            f"{figures['classes'][1]:g}."
        )
        findings.append(finding("note", message, "Check it on the plot, and change it with --classes."))
    if method == "seasonal" and len(np.unique(np.floor(lengths.times * 4))) < 4:
        message = "The samples do not cover every quarter of the year."
        findings.append(
            finding("warning", message, "If recruitment is seasonal too, its pulses will bias Z.")
        )
    time = {"time_of_year": lengths.times[:, None]} if method == "seasonal" else {}
    table = class_table(
        lengths, **time, x=curve.x, y=curve.y, fitted=curve.fitted, used=curve.used, suggested=suggested
    )

    def headline(other: LengthSettings) -> float:
        changed = regress(other)
        return changed.z if changed.df == curve.df else np.nan

    return Outcome(figures, table, headline, findings)


def _chosen_classes(
    method: str, lengths: Lengths, settings: LengthSettings, suggested: methods.Mask
) -> methods.Mask:
    if settings.classes is None:
        return suggested
    first, last = (class_at(lengths, value, "--classes") for value in settings.classes)
    if first > last:
        raise refuse("--classes", f"found {listed(settings.classes)}, but expected the smaller edge first.")
    chosen = (np.arange(len(suggested)) >= first) & (np.arange(len(suggested)) <= last)
    problems = Problems()
    reach = lengths.edges[:-1] if method == "cumulative" else lengths.edges[1:]
    for index in np.flatnonzero(chosen & (reach >= settings.linf)):
        message = (
            f"the class from {lengths.edges[index]:g} reaches beyond L∞ = {settings.linf:g}, so "
            "it has no age."
        )
        problems.add(lengths.places[index], f"{message} End --classes below it.")
    problems.raise_if_any()
    return chosen
