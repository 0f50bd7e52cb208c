"""The structure of the stock, its weight and maturity, and the seasons of its year."""

from itertools import product
from typing import Any

import numpy as np

from instar.gmacs.document import Section
from instar.gmacs.translation.draft import MATURITIES, SHELLS, Draft, season_name
from instar.gmacs.translation.mortality import natural_mortality
from instar.gmacs.translation.quantities import Quantity, split


def categories(draft: Draft) -> list[dict[str, str]]:
    """The traits of each category, in GMACS's order."""
    size = draft.size
    traits = {"sex": draft.sexes, "maturity": MATURITIES[: size.maturities], "shell": SHELLS[: size.shells]}
    traits = {name: values for name, values in traits.items() if name == "sex" or len(values) > 1}
    return [dict(zip(traits, values, strict=True)) for values in product(*traits.values())]


def category_name(traits: dict[str, str]) -> str:
    shell = [f"{traits['shell']}_shell"] if "shell" in traits else []
    return "_".join(shell + [traits[name] for name in ("maturity", "sex") if name in traits])


def population(draft: Draft) -> Section:
    data, control = draft.data, draft.control
    breaks, widths = data.breaks.tolist(), np.diff(data.breaks)
    sizes: dict[str, Any] = {"first": breaks[0], "width": float(widths[0]), "count": len(widths)}
    entries: list[Any] = []
    for traits in categories(draft):
        classes = data.classes_by_sex[draft.sexes.index(traits["sex"])]
        entry: dict[str, Any] = traits | (
            {"size_range": [breaks[0], breaks[classes]]} if classes < len(widths) else {}
        )
        entries.append(entry if len(entry) > 1 else traits["sex"])
    by_ogive = draft.size.maturities == 1 or control.functional_maturity
    return Section(
        "Size classes and kinds of animal. A list gives one value for each class.",
        sizes=sizes if np.ptp(widths) < 1e-9 else {"edges": breaks},
        categories=entries,
        weight=_weight(draft),
        maturity=draft.by_sex(lambda sex: control.mature[sex].tolist()) if by_ogive else None,
        natural_mortality=natural_mortality(draft),
    )


def _weight(draft: Draft) -> Quantity:
    weights, size = draft.control.weights, draft.size
    if draft.control.weight_type == 1:
        return draft.by_group(
            lambda sex, state: {"form": "power"} | dict(zip("ab", weights[sex, state].tolist(), strict=True))
        )
    yearly = draft.control.weight_type == 3
    records = (
        {
            "year": year if yearly else None,
            "sex": draft.sex_label(sex + 1),
            "maturity": MATURITIES[state] if size.maturities == 2 else None,
            "size": draft.data.midpoints[size_class],
            "weight": weights[sex, state].reshape(-1, size.classes)[year - size.first_year, size_class],
        }
        for year in (size.years_and_next if yearly else [size.first_year])
        for sex, state in product(range(size.sexes), range(size.maturities))
        for size_class in range(draft.data.classes_by_sex[sex])
    )
    return {"table": draft.table("weight_at_size", records), "column": "weight"}


def seasons(draft: Draft) -> list[Section]:
    data, size = draft.data, draft.size
    fished = {season for times in draft.fished for _, season in times}
    # Data that are timed within a season need its total mortality, even if nothing fishes then.
    timed = {row.season for row in data.indices if row.timing}
    for series, settings in zip(data.compositions, draft.control.compositions, strict=True):
        timed |= {row.season for row in series if not settings.snapshot}
    varying = [season for season in range(size.seasons) if np.ptp(data.season_shares[:, season])]
    records = [
        {"year": year, "season": season + 1, "value": shares[season]}
        for year, shares in zip(size.years, data.season_shares, strict=True)
        for season in varying
    ]
    by_year = {"table": draft.table("season_lengths", records)} if varying else None
    sections = []
    for season, (shares, continuous) in enumerate(zip(data.season_shares.T, data.continuous, strict=True), 1):
        length = by_year if season - 1 in varying else float(shares[0])
        processes = ["mortality"] if season in fished | timed else ["natural_mortality"] * bool(shares.any())
        if season in fished and not continuous:
            processes = ["natural_mortality"] * bool(shares.any()) + ["instantaneous_fishing"]
            years = {year for times in draft.fished for year, each in times if each == season}
            if any(shares[year - size.first_year] for year in years):
                place = draft.assessment.starter.data_file
                draft.refuse(
                    place,
                    f"instantaneous fishing with natural mortality, in season {season},",
                    "GMACS stops on it too.",
                )
        timeless = processes in ([], ["instantaneous_fishing"])
        processes += ["growth"] * (season == data.growth_season)
        processes += ["recruitment"] * (season == data.recruitment_season)
        comment = "The year, in order. A season's length is its share of natural mortality." * (season == 1)
        sections.append(
            Section(
                comment, name=season_name(season), length=None if timeless else length, processes=processes
            )
        )
    return sections


def spawning(draft: Draft) -> Section:
    males = draft.control.general.male_weight
    weights = (1, 1) if males < 0 else (males, 1 - males)
    return Section(
        "Mature biomass is measured at the start of this season.",
        seasons=season_name(draft.data.spawning_season),
        weighting=split(dict(zip(draft.sexes, weights, strict=False))),
    )
