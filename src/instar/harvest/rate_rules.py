"""Rules that fish at a rate, which may fall as the stock does."""

import math
from statistics import NormalDist, fmean
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from instar.forecast.outcome import AVAILABLE, EXPLOITABLE
from instar.forecast.plan import Plan
from instar.forecast.prospects import Prospects, ramp
from instar.forecast.settings import Amount
from instar.harvest.estimate import Estimate
from instar.harvest.knowledge import Advice, Situation
from instar.harvest.rules import RULES, Needs, Rule
from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.settings import Label
from instar.model.years import year_ranges


def _estimate(situation: Situation) -> Estimate:
    assert situation.estimate is not None
    return situation.estimate


@RULES.member("constant_rate")
class ConstantRate(Rule):
    """F = rate, or a multiple of the recent or the target rate.

    With rate_is = "share_of_biomass", TAC = rate × next year's exploitable biomass before that TAC is taken.
    """

    example = {"rate": 0.2}
    rate: Amount | None = Field(default=None, description="By default, the target rate.")
    rate_is: Literal["fishing_rate", "share_of_biomass"] = Field(
        "fishing_rate",
        description="The fleets' u or F, or the TAC over exploitable biomass. A study of format 1 assumes the "
        "latter, unless it has operating_model.future.",
    )
    times_recent: Amount | None = Field(
        default=None, description="In place of `rate`: a multiple of the recent rate."
    )
    times_target: Amount | None = Field(
        default=None, description="In place of `rate`: a multiple of the target rate."
    )

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        self.exactly_one("rate", "times_recent", "times_target", or_none=not self.is_share)
        self.only_if(not self.is_share, "rate_is = 'fishing_rate'", "times_recent", "times_target")
        return self

    @property
    def is_share(self) -> bool:
        return self.rate_is == "share_of_biomass"

    @property
    def knowledge_needed(self) -> Needs:
        return "estimate" if self.is_share and not self.uses_target else "model"

    @property
    def uses_target(self) -> bool:
        return self.rate is None and self.times_recent is None

    @property
    def quantities(self) -> list[str]:
        return [AVAILABLE] if self.is_share else []

    def share_of_rate(self, estimate: Estimate) -> float:
        return 1.0

    def advise(self, situation: Situation) -> Advice:
        estimate = _estimate(situation)
        if self.rate is not None:
            rate = self.rate
        elif self.times_recent is not None:
            rate = self.times_recent * estimate.prospects.recent_rate
        else:
            rate = estimate.prospects.target.rate * (1.0 if self.times_target is None else self.times_target)
        rate *= self.share_of_rate(estimate)
        if self.is_share:
            return Advice(tac=rate * estimate.value(AVAILABLE, situation.year) / situation.unit_weight)
        return Advice(rate=rate)


def sloped(relative: Array, zero_at: Array, full_at: Array, closed_below: Array) -> Array:
    return xp.where(relative < closed_below, 0.0, ramp(relative, zero_at, full_at))


class _Sloping(Rule):
    full_at: float = Field(1.0, gt=0, description="The b from which the whole rate applies.")
    zero_at: Amount = Field(0.0, description="The b at which the slope reaches 0.")
    closed_below: Amount = Field(0.0, description="The b below which the fishery closes.")

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.zero_at >= self.full_at:
            raise ValueError(f"zero_at ({self.zero_at:g}) must be below full_at ({self.full_at:g})")
        return self

    def slope(self, relative: float) -> float:
        return float(sloped(relative, self.zero_at, self.full_at, self.closed_below))


@RULES.member("sliding_rate")
class SlidingRate(_Sloping, ConstantRate):
    """The rate of 'constant_rate' × min(1, (b − zero_at) / (full_at − zero_at)), or 0 if b < closed_below.

    b is the latest biomass as a share of the target biomass. With a `reference_year`, it is the last year's
    `quantity` as a share of that year's.
    """

    example = {"rate": 0.2, "closed_below": 0.5}
    reference_year: int | None = Field(
        None, description="The year that b is a share of, in place of the target."
    )
    quantity: str = Field(
        EXPLOITABLE, description="With a reference year: the estimate by which status is judged."
    )

    @model_validator(mode="after")
    def _quantity_needs_a_year(self) -> Self:
        self.only_if(self.reference_year is not None, "a reference_year", "quantity")
        return self

    @property
    def uses_target(self) -> bool:
        return self.reference_year is None or super().uses_target

    @property
    def quantities(self) -> list[str]:
        return super().quantities + ([] if self.reference_year is None else [self.quantity])

    def share_of_rate(self, estimate: Estimate) -> float:
        if self.reference_year is None:
            return self.slope(xp.ratio(estimate.prospects.biomass, estimate.prospects.target.biomass))
        now, then = (estimate.value(self.quantity, year) for year in (estimate.year, self.reference_year))
        return self.slope(xp.ratio(now, then))


@RULES.member("threshold")
class Threshold(_Sloping):
    """TAC = rate × min(1, (b − zero_at) / (full_at − zero_at)) × A × mean_weight, or 0 if b < closed_below.

    A is the coming year's `quantity` before any TAC is taken, and b is A over its mean in `reference_years`.
    The State of Alaska's rule for St Matthew blue king crab is one of these, capped by another.
    """

    needs = "estimate"
    example = {"quantity": "total_biomass", "rate": 0.1, "reference_years": "2001-2003", "closed_below": 0.5}
    quantity: str = Field(description="A reported quantity, such as the number of mature males.")
    rate: Amount = Field(description="The share of it that may be taken.")
    reference_years: Label | None = Field(None, description="Such as '1982-2012'. Without them, b is 1.")
    mean_weight: float | None = Field(
        None, gt=0, description="Of an animal. It is needed if, and only if, the quantity counts animals."
    )

    @field_validator("reference_years")
    @classmethod
    def _closed_ranges(cls, text: str | None) -> str | None:
        ranges = year_ranges(text or "0")
        if ranges is None or not all(0 <= first <= last < math.inf for first, last in ranges):
            raise ValueError(
                f"found '{text}', but expected years with a first and a last, such as '1982-2012'"
            )
        return text

    @model_validator(mode="after")
    def _slope_needs_years(self) -> Self:
        self.only_if(
            self.reference_years is not None, "reference_years", "full_at", "zero_at", "closed_below"
        )
        return self

    @property
    def years(self) -> list[int]:
        ranges = year_ranges(self.reference_years or "") or []
        return sorted({year for first, last in ranges for year in range(int(first), int(last) + 1)})

    @property
    def quantities(self) -> list[str]:
        return [self.quantity]

    def advise(self, situation: Situation) -> Advice:
        estimate = _estimate(situation)
        amount = estimate.value(self.quantity, situation.year)
        usual = fmean(estimate.value(self.quantity, year) for year in self.years) if self.years else amount
        weight = self.rate * self.slope(xp.ratio(amount, usual)) * amount * (self.mean_weight or 1.0)
        return Advice(tac=weight / situation.unit_weight)


@RULES.member("overfishing_limit")
class OverfishingLimit(Rule):
    """F = F* min(1, (B(F) / B* − α) / (1 − α)), or 0 if B(0) < β B*: the federal rule for Bering Sea crab.

    F* and B* are the targets, and B(F) is the biomass of the same year when it is fished at F. The limit is all
    that the fleets then kill. A `buffer` or `p_star` lowers it, and the rate is the one that kills no more.
    With P* (Prager and others 2003), it is lowered to that quantile of a lognormal distribution about it.
    """

    needs = "model"
    alpha: float = Field(0.1, ge=0, lt=1, description="α, the relative biomass at which the slope reaches 0.")
    beta: float = Field(
        0.25, ge=0, le=1, description="β, the relative biomass below which the fishery closes."
    )
    maximum_rate: Amount | None = Field(default=None, description="A ceiling on the rate.")
    p_star: float | None = Field(
        None, gt=0, le=0.5, description="P*, the chance of overfishing that is accepted."
    )
    sd: Amount | None = Field(
        None, description="With P*: the limit's error on the log scale, beyond the assessment's own."
    )
    assessment_error: bool = Field(
        True,
        description="With P*: whether the assessment's own standard error adds to `sd`. That makes refits slower.",
    )

    @model_validator(mode="after")
    def _p_star_needs_an_sd(self) -> Self:
        self.only_if(self.p_star is not None, "p_star", "sd", "assessment_error")
        if self.p_star is not None and self.sd is None:
            raise ValueError(
                "p_star needs an sd, since perfect knowledge has no error. Write sd = 0 if that is meant"
            )
        return self

    @property
    def uses_target(self) -> bool:
        return True

    def settings_under(self, plan: Plan) -> tuple[float, float, float]:
        """α, β and the buffer."""
        return self.alpha, self.beta, self.buffer

    def limit_rate(self, prospects: Prospects) -> float:
        alpha, beta, _ = self.settings_under(prospects.points.plan)
        return prospects.limit_rate(alpha, beta, self.maximum_rate)

    def quantile(self, cv: float) -> float:
        """The share of the limit that P* allows, if the assessment's own error has this cv."""
        if self.p_star is None:
            return 1.0
        variance = (self.sd or 0.0) ** 2 + math.log1p(cv**2)
        return math.exp(NormalDist().inv_cdf(self.p_star) * math.sqrt(variance))

    def advise(self, situation: Situation) -> Advice:
        return Advice(rate=self.limit_rate(_estimate(situation).prospects))

    def buffered(self, advice: Advice, situation: Situation) -> Advice:
        estimate, rate = _estimate(situation), advice.rate or 0.0
        share = 1 - self.settings_under(estimate.prospects.points.plan)[2]
        if not rate or (share == 1 and self.p_star is None):
            return advice
        limit, cv = estimate.prospects.at_rate(rate)["dead"], 0.0
        if self.p_star is not None and self.assessment_error:
            cv = estimate.figure_se(lambda each: each.at_rate(self.limit_rate(each))["dead"]) / limit
        return Advice(rate=estimate.prospects.rate_that_kills(share * self.quantile(cv) * limit, rate))


@RULES.member("acceptable_catch")
class AcceptableCatch(OverfishingLimit):
    """The rule 'overfishing_limit', with the α, β and buffer of [advice.overfishing_limit] unless it has its own."""

    def settings_under(self, plan: Plan) -> tuple[float, float, float]:
        alpha, beta, buffer = (
            getattr(self if name in self.model_fields_set else plan.overfishing, name)
            for name in ("alpha", "beta", "buffer")
        )
        return alpha, beta, buffer
