"""Length cohort analysis on a user's data, with its intervals and warnings."""

from typing import Any

import numpy as np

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
)
from instar.data_poor.length_settings import LengthSettings
from instar.inputs.problems import refuse


def cohort_outcome(lengths: Lengths, settings: LengthSettings) -> Outcome:
    findings, natural = [], settings.natural_mortality
    assert natural is not None
    last = int(np.flatnonzero(lengths.counts[0])[-1])
    if settings.plus_group is not None:
        last = min(last, class_at(lengths, settings.plus_group, "--plus-group"))
    elif np.isfinite(lengths.edges[last + 1]):
        message = f"The last class with a catch, from {lengths.edges[last]:g}, is treated as a plus group."
        findings.append(finding("note", message, "Start it lower with --plus-group if it has few animals."))
    lengths = lengths.with_plus_group(last)
    edges, catch = lengths.edges, lengths.counts[0]
    if edges[last] >= settings.linf:
        index = int((edges[1:] >= settings.linf).argmax())
        message = (
            f"the class from {edges[index]:g} reaches beyond L∞ = {settings.linf:g}, so none can "
            "grow out of it."
        )
        raise refuse(
            lengths.places[index],
            f"{message} Merge the largest classes with --plus-group {edges[index]:g} or less.",
        )
    if len(catch) < methods.FEWEST_CLASSES:
        raise refuse(
            lengths.name, f"found {len(catch)} classes, but at least {methods.FEWEST_CLASSES} are needed."
        )

    def analyse(s: Any, catch: Array = catch) -> methods.Cohort:
        return methods.cohort_analysis(
            edges, catch, s.linf, s.k, s.natural_mortality, s.terminal_exploitation, exact=s.exact
        )

    def mean_f(cohort: methods.Cohort, catch: Array = catch) -> Any:
        """Weighted by the catch, so that it describes the sizes that the fishery takes."""
        return (cohort.fishing_mortality * catch).sum(axis=-1) / catch.sum(axis=-1)

    with np.errstate(over="ignore"):
        cohort = analyse(settings)
    if not np.isfinite(cohort.numbers[0]):
        raise refuse(
            "--natural-mortality", "it is so large beside --k that no animal could reach the last class."
        )
    figures = {
        "mean_f": mean_f(cohort),
        "recruits": cohort.numbers[0],
        "mean_number": cohort.mean_numbers.sum(),
    }
    columns = {"numbers": cohort.numbers, "mean_numbers": cohort.mean_numbers, "f": cohort.fishing_mortality}
    columns["f_over_z"] = columns["f"] / (columns["f"] + natural)
    if settings.length_weight is not None:
        a, b = settings.length_weight
        columns["mean_biomass"] = (
            cohort.mean_numbers * a * ((edges[:-1] + np.minimum(edges[1:], settings.linf)) / 2) ** b
        )
        figures["mean_biomass"] = columns["mean_biomass"].sum()
    if (draws := resampled(catch, lengths.animals, settings.seed)) is None:
        findings.append(no_sample_size("there are no intervals"))
    else:
        others = analyse(settings, draws)
        usable = draws[:, -1] > 0
        figures |= spread("mean_f", np.where(usable, mean_f(others, draws), np.nan), findings)
        figures |= spread("recruits", np.where(usable, others.numbers[:, 0], np.nan), []) | {
            "intervals": "resampling"
        }
        if usable.sum() > 1:
            columns["f_lower"], columns["f_upper"] = np.quantile(
                others.fishing_mortality[usable], [0.025, 0.975], axis=0
            )
    durations = np.diff(methods.relative_age(edges[:-1], settings.linf, settings.k))
    coarse = (durations * natural > 0.3) | (durations * columns["f"][:-1] > 1.2)
    if coarse.any() and not settings.exact:
        message = (
            f"Jones' approximation is poor for the classes from {listed(edges[:-2][coarse])}, "
            "where M Δt > 0.3 or F Δt > 1.2."
        )
        findings.append(finding("warning", message, "Use --exact."))
    if edges[last] > 0.8 * settings.linf:
        message = "The last class starts above 80% of L∞, where results are very sensitive to L∞."
        findings.append(finding("warning", message, "Start it lower with --plus-group."))
    findings.append(
        finding("note", "Numbers are those of the stock only if the table is a whole year's catch.")
    )
    return Outcome(figures, class_table(lengths, **columns), lambda other: mean_f(analyse(other)), findings)
