"""The projection file, as settings for reference points and projections."""

from typing import Any

from instar.gmacs.document import Section
from instar.gmacs.reading.projection import ReferenceYears, Span
from instar.gmacs.translation.draft import Draft
from instar.gmacs.translation.fleets import Fleets
from instar.gmacs.translation.quantities import by_year, years_label
from instar.gmacs.translation.scenarios import left_out, scenarios

_RESAMPLE, _GIVEN_MEAN = 1, 4
_LONGEST_PROJECTION = 200


def advice(draft: Draft, fleets: Fleets) -> Section:
    settings = draft.assessment.projection
    managed = [
        name
        for name, held, times in zip(draft.fleets, settings.held_at_average, draft.fished, strict=True)
        if times and not held
    ]
    if not managed:
        left_out(draft, "holding every fleet at its average F. Those that land a catch are managed.")
    if not 0 < settings.spawners_per_recruit < 1:
        left_out(draft, f"the target of {settings.spawners_per_recruit:g} spawners per recruit.")
    if settings.msy and settings.recruitment_type not in (_RESAMPLE, _GIVEN_MEAN):
        left_out(
            draft, "MSY under the stock-recruit relation of projections, and the sex ratio that it uses."
        )
    if settings.economic_yield:
        left_out(draft, "the maximum economic yield, with its prices and costs.")
    years, limit = _years(draft, settings.years), _overfishing_limit(draft)
    return Section(
        "Reference points and projections, for `instar project`.",
        fleets=managed or None,
        spawning_ratio=settings.spawners_per_recruit if 0 < settings.spawners_per_recruit < 1 else None,
        years=Section("The years whose average stands for the future.", **years),
        changes=_changes(draft, fleets),
        overfishing_limit=limit,
        projection=_projection(draft, years),
        scenarios=scenarios(draft, has_limit=limit is not None),
    )


def _span(draft: Draft, span: Span, purpose: str) -> str | None:
    if not draft.size.first_year <= span[0] <= span[1] <= draft.size.last_year:
        left_out(draft, f"{span[0]} to {span[1]} for {purpose}, which are not years of the model.")
        return None
    return years_label(range(span[0], span[1] + 1))


def _years(draft: Draft, years: ReferenceYears) -> dict[str, str | None]:
    spans = {
        "recruitment": years.recruitment,
        "sex_ratio": years.sex_ratio,
        "fishing": years.fishing,
        "natural_mortality": years.natural_mortality,
        "season_length": years.season_shares,
        "growth": (years.growth, years.growth),
        "selectivity": years.selectivity,
    }
    if draft.size.sexes == 1:
        del spans["sex_ratio"]
    return {name: _span(draft, span, name.replace("_", " ")) for name, span in spans.items()}


def _changes(draft: Draft, fleets: Fleets) -> Section | None:
    settings, changes, reasons = draft.assessment.projection, dict(fleets.without_female_deviations), []
    if changes:
        reasons.append("Future female F has no yearly deviations.")
    spans = (settings.years.selectivity, settings.future_years.selectivity)
    averaged = {year for year in draft.size.years for first, last in spans if first <= year <= last}
    for name, rates in fleets.discard_mortality.items():
        if idle := averaged - rates.keys():
            changes[f"fleets.{name}.discard_mortality"] = by_year(rates | dict.fromkeys(sorted(idle), 0))
            message = (
                f"as in GMACS, advice averages in a discard mortality of 0 for {name} in "
                f"{years_label(idle)}, when it did not fish. To count those deaths, delete its entry under "
                "[advice.changes]."
            )
            draft.problems.note(draft.assessment.starter.projection_file, message)
            reasons.append("GMACS counts a discard mortality of 0 for years in which a fleet did not fish.")
    return Section(" ".join(dict.fromkeys(reasons)), **changes) if changes else None


def _overfishing_limit(draft: Draft) -> Section | None:
    settings = draft.assessment.projection
    if settings.tier not in (3, 4) or settings.alpha == 1 or settings.abc_ratio > 1:
        left_out(draft, "the overfishing limit, which needs Tier 3 or 4, alpha below 1 and ABC up to OFL.")
        return None
    limit = Section(
        tier=settings.tier, alpha=settings.alpha, beta=settings.beta, buffer=1 - settings.abc_ratio
    )
    if settings.tier == 4:
        mortality = draft.base_mortality
        limit["gamma"] = settings.gamma
        limit["natural_mortality"] = draft.keep(mortality) if isinstance(mortality, str) else mortality
        limit["biomass_years"] = _span(draft, settings.years.recruitment, "mean biomass")
    return limit


def _projection(draft: Draft, reference: dict[str, str | None]) -> Section:
    settings = draft.assessment.projection
    length = settings.last_year - draft.size.last_year
    if not 1 <= length <= _LONGEST_PROJECTION:
        left_out(draft, f"{settings.last_year} as the last year of projections.")
    recruitment: dict[str, Any] | None = None
    if settings.recruitment_type == _RESAMPLE:
        recruitment = {"form": "resample", "years": _span(draft, settings.resampled_years, "resampling")}
    elif settings.recruitment_type == _GIVEN_MEAN and settings.mean_recruitment > 0:
        recruitment = {"form": "lognormal", "sd": 0, "mean": settings.mean_recruitment}
        left_out(
            draft, "the SD, autocorrelation and first deviation of future recruitment, which is constant."
        )
    else:
        left_out(draft, f"future recruitment of type {settings.recruitment_type}. Past years are resampled.")
    future = _years(draft, settings.future_years)
    return Section(
        length=length if 1 <= length <= _LONGEST_PROJECTION else None,
        other_fleets="rate" if settings.bycatch else "none",
        recruitment=recruitment,
        years={name: years for name, years in future.items() if years and years != reference[name]} or None,
        target_biomass=settings.fixed_bmsy if settings.fixed_bmsy > 0 else None,
    )
