"""Recruitment, and the stock at the start."""

import math
from typing import Any

import numpy as np

from instar.gmacs.document import Section
from instar.gmacs.reading.control import EMPTY, FISHED, SCALED, UNFISHED
from instar.gmacs.translation.changes import Changing
from instar.gmacs.translation.draft import INITIAL_SIZES, Draft, season_name
from instar.gmacs.translation.population import categories, category_name
from instar.gmacs.translation.quantities import (
    Quantity,
    by_class,
    by_year,
    is_estimated,
    is_number,
    modified,
    raised,
    split,
    years_label,
)

_SEX_RATIO_SD = 2.0
_NO_ANIMALS = -15


def recruitment(draft: Draft) -> Section:
    general, core = draft.control.general, draft.control.core
    for row in core.rows:
        if not row.constant and (row is not core.log_mean_recruits or general.initial_state == UNFISHED):
            draft.problems.note(row.base.place, "this parameter's changes with time have no effect in GMACS.")
    if general.initial_state == UNFISHED or general.beverton_holt:
        log_mean = draft.estimate(core.log_unfished_recruits.base)
    else:
        mean = core.log_mean_recruits
        for block in mean.block_values:
            if block.relative != mean.blocks_multiply:
                message = (
                    "as in GMACS, the block function says how this value is used, not its relative flag."
                )
                draft.problems.note(block.place, message)
        log_mean = Changing(draft, "mean_recruitment")(mean, blocks_multiply=mean.blocks_multiply)
    return Section(
        "Recruits a year"
        + (", of both sexes" * (draft.size.sexes - 1))
        + ": base × exp(log_ratio) × exp(deviation).",
        mean={"base": draft.size.sexes, "log_ratio": log_mean},
        relation=_relation(draft),
        deviations=_deviations(draft),
        male_share=_male_share(draft) if draft.size.sexes == 2 else None,
        size=_sizes(draft),
    )


def _relation(draft: Draft) -> dict[str, Any] | None:
    general = draft.control.general
    if not general.beverton_holt:
        return None
    if draft.size.maturities == 2 or draft.size.sexes == 2:
        advice = (
            "GMACS has no such curve for two maturity states, and for two sexes it gives half the recruits. "
            "Set it to 0, and then add a `relation` to [recruitment]."
        )
        draft.refuse(general.place, "the Beverton-Holt relation in this model", advice)
    draft.differs(
        general.place,
        "recruits deviate from the Beverton-Holt curve, through the model's own unfished mature biomass. "
        "GMACS approximates that biomass, leaves the first year free, and keeps deviations from a mean, so "
        "those of a parameter file do not give its recruits here.",
    )
    return {"form": "beverton_holt", "steepness": draft.estimate(draft.control.core.steepness.base, 0.201, 1)}


def bias_share(year: int, ramp: tuple[int, ...]) -> float:
    start, full, last_full, end = ramp
    if year <= start:
        return 0.0
    if year <= full:
        return (year - start) / (full - start)
    if year <= last_full:
        return 1.0
    return (end - year) / (end - last_full) if year <= end else 0.0


def _deviations(draft: Draft) -> dict[str, Any]:
    general, core, size = draft.control.general, draft.control.core, draft.size
    years = general.deviation_years
    sd = draft.named("recruitment_sd", modified(1, log_ratio=draft.estimate(core.log_sigma.base)))
    correlation = draft.estimate(core.autocorrelation.base, -0.999, 0.999)
    # GMACS reads its ramp only in the first year, and in the second for all later years.
    shares = {year: -bias_share(min(year, size.first_year + 1), general.bias_ramp) / 2 for year in years}
    if is_number(sd):
        mean = by_year({year: share * sd * sd + 0.0 for year, share in shares.items()})
    else:
        mean = modified(raised(sd, 2), times=by_year(shares)) if any(shares.values()) else 0
    estimated = draft.estimates(general.recruitment_phase)
    if (years[-1] < size.last_year and correlation != 0) or (
        len(years) < len(size.years) and not is_number(sd)
    ):
        draft.differs(general.place, "years without a recruitment deviation add nothing to its density.")
    if estimated:
        weight = draft.control.penalties[6] / 2
        draft.penalty(
            "recruitment", "smoothness", weight, 6, of="recruitment.deviations", along="year", scale="linear"
        )
    return (
        ({"form": "autoregressive", "correlation": correlation} if correlation != 0 else {})
        | {"years": years_label(years), "sd": sd, "mean": mean or None, "bounds": [-12, 12]}
        | draft.phase(general.recruitment_phase)
        | draft.yearly_starts("recruitment_deviations", years, draft.control.recruitment_deviations)
    )


def _male_share(draft: Draft) -> Quantity:
    general, logits = draft.control.general, draft.control.sex_ratio_logits
    years, share = general.deviation_years, None
    if draft.estimates(general.sex_ratio_phase):
        deviations = {
            "years": years_label(years),
            "sd": _SEX_RATIO_SD,
            "effect": "logit",
            "sum_to_zero": True,
        }
        deviations |= draft.phase(general.sex_ratio_phase) | draft.yearly_starts("sex_ratio", years, logits)
        share = modified(0.5, deviations=deviations)
    else:
        shares = [1 / (1 + math.exp(-each)) for each in logits] or [general.male_share] * len(years)
        share = by_year(dict.fromkeys(draft.size.years, 0.5) | dict(zip(years, shares, strict=True)))
    if share != 0.5:
        draft.penalty("overall_sex_ratio", "recruit_sex_ratio", draft.control.penalties[7], 7)
    return share


def _sizes(draft: Draft) -> Quantity:
    data, rows = draft.data, [row.base for row in draft.control.core.recruit_size]
    last = [min(pair) for pair in zip(draft.control.recruit_classes, data.classes_by_sex, strict=True)]
    if max(last) == 1:
        return None

    def by_sex(name: str, position: int) -> Quantity:
        males = draft.estimate(rows[position], 0)
        ratio = draft.estimate(rows[position + 2]) if len(rows) > 2 else 0
        if ratio == 0:
            return males
        males = draft.named(f"male_recruit_size_{name}", males)
        return {"male": males, "female": modified(males, log_ratio=ratio)}

    mean, scale = by_sex("mean", 0), by_sex("scale", 1)
    largest = draft.by_sex(lambda sex: float(data.breaks[last[sex]]))
    if not draft.control.general.recruit_density:
        below = {"form": "step", "size": largest, "falling": True}
        return {"form": "gamma_distribution", "mean": mean, "scale": scale, "times": below}
    scale = draft.named("recruit_size_scale", scale)
    return {
        "form": "gamma_density",
        "shape": raised(scale, -2, mean),
        "scale": scale,
        "origin": float(1.5 * data.midpoints[0] - 0.5 * data.midpoints[1]),
        "largest": largest,
    }


def initial(draft: Draft, female_ratios: dict[str, Quantity]) -> Section:
    general, core = draft.control.general, draft.control.core
    state = general.initial_state
    if state == EMPTY:
        return Section("The stock starts with no animals.", form="free", numbers=0)
    if state not in (UNFISHED, FISHED):
        return _free(draft)
    if general.equilibrium_years < 100:
        message = (
            f"the stock starts in equilibrium. GMACS stops {general.equilibrium_years} years on the way."
        )
        draft.differs(general.place, message)
    if state == UNFISHED and draft.size.sexes == 1:
        return Section("The stock starts in equilibrium.", form="unfished")
    if state == UNFISHED:
        comment = "GMACS starts two sexes in equilibrium with half the recruits that later years have."
        draft.problems.note(general.place, f"{comment} So does this model; see [initial].")
        return Section(comment, form="fished", rates={}, recruitment=modified("recruitment.mean", times=0.5))
    rates = {}
    for name, times, row in zip(draft.fleets, draft.fished, core.initial, strict=True):
        first = {season_name(season) for year, season in times if year == draft.size.first_year}
        if first:
            rate = modified(draft.estimate(row.base, 0), times=female_ratios.get(name))
            everywhere = len(first) == len({season for _, season in times})
            rates[name] = rate if everywhere else {", ".join(sorted(first)): rate, "otherwise": 0}
    draft.differs(general.place, "the initial F rows are used. GMACS 2.20.31 reads them but fishes at 0.")
    return Section(
        "The stock starts in equilibrium with the fleets that fish in the first year.",
        form="fished",
        rates=rates,
        recruitment={"base": 1, "log_ratio": draft.estimate(core.log_initial.base)},
    )


def _free(draft: Draft) -> Section:
    general, core, classes = draft.control.general, draft.control.core, draft.size.classes
    scaled = general.initial_state == SCALED
    cells: list[Any] = [row.base for row in core.initial]
    if scaled:
        cells.insert(general.reference_cell - 1, None)
    logs = {}
    for traits, rows in zip(categories(draft), np.reshape(cells, (-1, classes)), strict=True):
        count = draft.data.classes_by_sex[draft.sexes.index(traits["sex"])]
        logs[category_name(traits)] = by_class([draft.estimate(row) if row else 0 for row in rows[:count]])
        beyond = [row for row in rows[count:] if row]
        smoothed = beyond and draft.control.penalties[10]
        if smoothed or any(draft.estimates(row.phase) or row.initial > _NO_ANIMALS for row in beyond):
            draft.differs(beyond[0].place, "initial numbers past the last class of their sex are left out.")
    estimated = [name for name, each in logs.items() if is_estimated(each)]
    if estimated:
        common = {"of": "initial.numbers.log_ratio", "scale": "linear"}
        common |= {"categories": estimated} if len(estimated) < len(logs) else {}  # type: ignore[dict-item]
        draft.penalty("initial_numbers", "smoothness", float(scaled), INITIAL_SIZES, **common, order=0)
        draft.penalty("smooth_initial_numbers", "smoothness", draft.control.penalties[10] / 2, 10, **common)
    return Section(
        "Numbers at the start, by their logarithms" + ", scaled to a total." * scaled + "." * (not scaled),
        form="free",
        total={"base": 1, "log_ratio": draft.estimate(core.log_initial.base)} if scaled else None,
        numbers={"base": 1, "log_ratio": split(logs)},
    )
