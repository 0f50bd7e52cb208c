"""The quantities on which an estimate is compared with the truth. All of them add up over areas."""

from collections.abc import Mapping

import numpy as np

from instar.model.derived import Derived, parts_of_ratio, ratio_with_part
from instar.model.history import History, per_area
from instar.model.processes.mortality import Fishing, NaturalMortality

Series = dict[str, np.ndarray]


def _survival(history: History) -> np.ndarray:
    """The share of each class that would live through the year if it did not grow: (year, area, category, size)."""
    survival = np.ones(history.start.shape)
    for stretch, snapshots in zip(history.rates.calendar.loops, history.snapshots, strict=True):
        for point, step in enumerate(stretch.steps):
            if isinstance(step, Fishing | NaturalMortality):
                before, after = snapshots[point], snapshots[point + 1]
                survival *= (after / np.where(before > 0, before, 1.0)).prod(1)
    return survival


def oldest_exploitation(history: History, fleets: list[str], areas: np.ndarray) -> np.ndarray:
    """F/Z by year in the last class of some areas: what the fleets catch there, over all that die."""
    gears = {name: history.rates.fleets[name] for name in fleets}
    caught = sum(history.caught(name, each.catch_part, each.seasons).sum(1) for name, each in gears.items())
    caught, deaths = (
        np.asarray(each)[..., -1][:, areas].sum((1, 2))
        for each in (caught, history.start * (1 - _survival(history)))
    )
    return np.minimum(caught / np.where(deaths > 0, deaths, np.nan), 1.0)


def outputs(history: History, derived: Derived, unfished_spawning: np.ndarray) -> Series:
    """The model's reported quantities on axes (year, area), less the ratios, and four more.

    `fishable_biomass` is exploitable biomass halfway through fishing, and `recruitment_to_fishery` is what
    growth and recruitment added to it since the start of the year before (Punt 2003, Appendix A.6).
    `legal_numbers` are those of a size that the main fleet may keep, at the start of the year.
    `mean_numbers` are all animals, averaged over the time in which that fleet fishes.
    """
    years, areas = history.start.shape[:2]
    series = {
        name: np.broadcast_to(values, (years, areas))
        for name, values in derived.amounts(history, unfished_spawning).items()
        if name not in ("depletion", "exploitation_rate")
    }
    if derived.main_fleet is None:
        return series
    rates = history.rates.in_seasons(history.rates.fleets[derived.main_fleet].seasons)
    fleet, numbers = rates.fleets[derived.main_fleet], history.start
    legal = fleet.retention * (fleet.selectivity > 0)
    kept = np.broadcast_to((fleet.share("retained") * rates.weight).mean(1), numbers.shape)
    gained = np.full((years, areas), np.nan)
    gained[1:] = (kept[:-1] * (numbers[1:] - (numbers * _survival(history))[:-1])).sum((-2, -1))
    added = {
        "fishable_biomass": series["exploitable_biomass"] - series["landings"] / (2 * len(fleet.seasons)),
        "recruitment_to_fishery": gained,
        "mean_numbers": per_area(history.exposed(fleet.seasons)).mean(1)[..., 0, 0],
        "legal_numbers": per_area(numbers * legal.max(1))[..., 0, 0],
    }
    return added | series


def with_ratios(series: Mapping[str, np.ndarray]) -> Series:
    """The series with depletion and the other ratios, which must be worked out after areas are added up."""
    found = {
        name: values
        for name, values in series.items()
        if not (name.startswith("unfished_") or ratio_with_part(name))
    }
    with np.errstate(divide="ignore", invalid="ignore"):
        for name in ("spawning_biomass", "egg_production"):
            if f"unfished_{name}" in series:
                found["depletion"] = series[name] / series[f"unfished_{name}"]
        if {"landings", "exploitable_biomass"} <= series.keys():
            found["exploitation_rate"] = series["landings"] / series["exploitable_biomass"]
        for ratio in filter(None, map(ratio_with_part, series)):
            above, below = parts_of_ratio(ratio)
            found[ratio] = series[above] / series[below]
    return found
