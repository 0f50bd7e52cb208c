"""Whether a biomass of one name counts the same animals in several fits."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from instar.inference.findings import Finding
from instar.inference.fitting import SavedFit
from instar.model.grid import CATEGORY

_SAME_SHARE = 0.05


@dataclass(frozen=True)
class Counted:
    """What a biomass counts.

    Attributes:
        sexes: Those that it takes in; none if the model does not say.
        share: Of a spawning biomass, the part of all mature weight that it counts.
    """

    sexes: frozenset[str]
    share: float
    unit: str

    def __str__(self) -> str:
        if len(self.sexes) == 1:
            return f"{next(iter(self.sexes))}s only, in {self.unit}"
        who = "both sexes" if self.sexes else "animals of either sex, which the model does not tell apart"
        weighted = "" if np.isclose(self.share, 1) else f", weighted by {self.share:.2g}"
        return f"{who}{weighted}, in {self.unit}"

    def agrees_with(self, other: "Counted") -> bool:
        if self.unit != other.unit or (self.sexes and other.sexes and self.sexes != other.sexes):
            return False
        if len(self.sexes) == len(other.sexes) == 1:
            return True
        # A model without sexes can stand for females, by a spawning weighting of a half.
        return bool(np.isclose(self.share, other.share, rtol=_SAME_SHARE))


def counted(fit: SavedFit, biomass: str) -> Counted:
    model, run = fit.model, fit.model.engine.run(fit.theta)
    history, derived, unit = run.history, model.engine.derived, model.settings.units.weight
    rates, categories = history.rates, model.grid.categories
    taken, share = np.ones(len(categories), dtype=bool), 1.0
    if (parts := derived.ingredients(biomass)) <= derived.declared.keys():
        taken &= np.any([np.ravel(derived.declared[name].categories) > 0 for name in parts], axis=0)
        share = float(history.start[:, :, taken].sum() / history.start.sum())
    elif biomass == "mature_male_biomass":
        taken &= np.array([category.sex == "male" for category in categories])
    elif biomass == derived.spawning_name:
        others = tuple(axis for axis in range(5) if axis != CATEGORY)
        taken &= (np.asarray(rates.spawning_output) > 0).any(others)
        if biomass == "egg_production":
            unit = "eggs"
        else:
            share = float(history.spawning().sum() / history.at_spawning(rates.weight * rates.maturity).sum())
    sexes = {category.sex for category, is_taken in zip(categories, taken, strict=True) if is_taken}
    return Counted(frozenset(filter(None, sexes)), share, unit)


def unlike_biomass(fits: Mapping[str, SavedFit], biomass: str | None, *, pooled: bool) -> list[Finding]:
    """A warning if the fits mean different things by a biomass: by default, by their spawning output."""
    names = {label: biomass or fit.model.engine.derived.spawning_name for label, fit in fits.items()}
    found = {label: counted(fit, names[label]) for label, fit in fits.items()}
    if all(one.agrees_with(other) for one in found.values() for other in found.values()):
        return []
    meanings = "; ".join(f"in {label}, {each}" for label, each in found.items())
    name = next(iter(names.values())).replace("_", " ")
    advice = "Compare their ratios, such as depletion, and not their amounts."
    if pooled:
        advice = (
            "The ensemble's amounts of it, such as final_biomass, mix the two and should not be used. Its "
            "ratios and risks stand. Make them agree by spawning.weighting, or by advice.biomass."
        )
    return [Finding("warning", f"The fits' {name} counts different things: {meanings}.", advice)]
