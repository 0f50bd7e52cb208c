"""Harvest rules: from what is known of a stock to next year's catch or fishing rate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from instar.model.settings import Family, OneOrMore, Option

Amount = Annotated[float, Field(ge=0)]


@dataclass(frozen=True)
class Status:
    """What a rule may know.

    Attributes:
        year: Years since the rule began, from 0.
        biomass: The latest biomass.
        biomass_at: The coming year's biomass if it is fished at some rate, where that can be foreseen.
    """

    year: int
    biomass: float
    target_biomass: float
    target_rate: float
    recent_catch: float
    recent_rate: float
    biomass_at: Callable[[float], float] | None = None


@dataclass(frozen=True)
class Decision:
    kind: Literal["catch", "rate"]
    amount: float


class Rule(Option):
    def __call__(self, status: Status) -> Decision:
        raise NotImplementedError


RULES: Family[Rule] = Family("harvest rule", chosen_by="rule")


@RULES.member("constant_catch")
class ConstantCatch(Rule):
    """C = catch, or a multiple of the recent catch."""

    example = {"catch": [100.0]}
    catch: Annotated[list[Amount], OneOrMore, Field(min_length=1)] | None = Field(
        default=None, description="Landed weight a year. In a list by year, the last value carries on."
    )
    times_recent: Amount | None = Field(
        default=None, description="In place of `catch`: a multiple of the recent catch."
    )

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        self.exactly_one("catch", "times_recent")
        return self

    def __call__(self, status: Status) -> Decision:
        if self.catch is None:
            return Decision("catch", (self.times_recent or 0.0) * status.recent_catch)
        return Decision("catch", self.catch[min(status.year, len(self.catch) - 1)])


class _AtRate(Rule):
    rate: Amount | None = Field(default=None, description="By default, the target rate.")
    times_recent: Amount | None = Field(
        default=None, description="In place of `rate`: a multiple of the recent rate."
    )
    times_target: Amount | None = Field(
        default=None, description="In place of `rate`: a multiple of the target rate."
    )

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        self.exactly_one("rate", "times_recent", "times_target", or_none=True)
        return self

    def full_rate(self, status: Status) -> float:
        if self.rate is not None:
            return self.rate
        if self.times_recent is not None:
            return self.times_recent * status.recent_rate
        return status.target_rate * (1.0 if self.times_target is None else self.times_target)


@RULES.member("constant_rate")
class ConstantRate(_AtRate):
    """F = rate, or a multiple of the recent or the target rate."""

    example = {"rate": 0.2}

    def __call__(self, status: Status) -> Decision:
        return Decision("rate", self.full_rate(status))


@RULES.member("sliding_rate")
class SlidingRate(_AtRate):
    """F = rate × min(1, (b − zero_at) / (full_at − zero_at)), or 0 if b < closed_below.

    b is the latest biomass as a share of the target biomass.
    """

    example = {"closed_below": 0.5}
    full_at: float = Field(1.0, gt=0, description="The b from which the whole rate applies.")
    zero_at: Amount = Field(0.0, description="The b at which the slope reaches 0.")
    closed_below: Amount = Field(0.0, description="The b below which the fishery closes.")

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.zero_at >= self.full_at:
            raise ValueError(f"zero_at ({self.zero_at:g}) must be below full_at ({self.full_at:g})")
        return self

    def __call__(self, status: Status) -> Decision:
        relative = status.biomass / status.target_biomass
        share = 0.0 if relative < self.closed_below else ramp(relative, self.zero_at, self.full_at)
        return Decision("rate", share * self.full_rate(status))


@RULES.member("overfishing_limit")
class OverfishingRate(Rule):
    """F = F* min(1, (B(F) / B* − α) / (1 − α)), or 0 if B(0) < β B*: the rule for Bering Sea crab.

    F* and B* are the targets, and B(F) is the biomass of the same year when it is fished at F.
    """

    alpha: float = Field(0.1, ge=0, lt=1, description="α, the relative biomass at which the slope reaches 0.")
    beta: float = Field(
        0.25, ge=0, le=1, description="β, the relative biomass below which the fishery closes."
    )
    maximum_rate: Amount | None = Field(default=None, description="A ceiling on the result.")

    def excess(self, rate: float, status: Status) -> float:
        """How far a rate is above the one that the rule gives at the biomass which it leaves."""
        biomass = status.biomass if status.biomass_at is None else status.biomass_at(rate)
        return rate - status.target_rate * ramp(biomass / status.target_biomass, self.alpha, 1.0)

    def is_closed(self, status: Status) -> bool:
        biomass = status.biomass if status.biomass_at is None else status.biomass_at(0.0)
        return biomass < self.beta * status.target_biomass

    def __call__(self, status: Status) -> Decision:
        from scipy.optimize import brentq

        highest = status.target_rate if self.maximum_rate is None else self.maximum_rate
        if self.is_closed(status):
            return Decision("rate", 0.0)
        if self.excess(highest, status) <= 0:
            return Decision("rate", highest)
        return Decision("rate", brentq(self.excess, 0.0, highest, (status,), rtol=1e-8))


def ramp(value: float, zero_at: float, full_at: float) -> float:
    return min(max((value - zero_at) / (full_at - zero_at), 0.0), 1.0)
