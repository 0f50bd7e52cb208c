"""Rules that read an index, and need no assessment."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from instar.forecast.prospects import ramp
from instar.forecast.settings import Amount
from instar.harvest.knowledge import Advice, Situation
from instar.harvest.rules import RULES, Rule
from instar.model.settings import Label


class OnCatchRate(Rule):
    data: Label = Field(description="The name of an index among the data of the model or study.")
    years: int = Field(3, ge=1, description="How many of its latest values are used.")

    def latest(self, situation: Situation) -> tuple[np.ndarray, np.ndarray]:
        index = situation.data[self.data]
        return index.years[-self.years :], index.values[-self.years :]

    @property
    def level(self) -> float | None:
        """The catch rate that its settings are built around, if they depend on the index's units."""
        return None

    def tac(self, situation: Situation) -> float:
        raise NotImplementedError

    def advise(self, situation: Situation) -> Advice:
        return Advice(tac=float(self.tac(situation)))


@RULES.member("catch_rate_target")
class CatchRateTarget(OnCatchRate):
    """TAC′ = TAC × max(0, 1 + gain (I / target − 1)), where I is the mean of the latest catch rates."""

    example = {"data": "cpue", "target": 1.0}
    target: float = Field(
        gt=0, description="The catch rate at which the TAC stays as it is, in the index's units."
    )
    gain: Amount = Field(0.5, description="The share of the gap to the target that is passed on to the TAC.")

    @property
    def level(self) -> float:
        return self.target

    def tac(self, situation: Situation) -> float:
        index = self.latest(situation)[1]
        change = self.gain * (index.mean() / self.target - 1) if len(index) else 0.0
        return situation.tac * max(0.0, 1 + change)


@RULES.member("catch_rate_slope")
class CatchRateSlope(OnCatchRate):
    """TAC′ = TAC × max(0, 1 + gain (s − target_slope)), where s is the slope of ln I against year."""

    example = {"data": "cpue"}
    years: int = Field(5, ge=2, description="How many of the index's latest values the slope is fitted to.")
    gain: Amount = Field(1.0, description="The change in the TAC for each unit of slope.")
    target_slope: float = Field(
        0.0, description="The slope at which the TAC stays as it is; above 0, the rule rebuilds."
    )

    def tac(self, situation: Situation) -> float:
        years, index = self.latest(situation)
        if len(years) < 2:
            return situation.tac
        slope = np.polyfit(years - years[0], np.log(index), 1)[0]
        return situation.tac * max(0.0, 1 + self.gain * (slope - self.target_slope))


@RULES.member("catch_rate_plateau")
class CatchRatePlateau(OnCatchRate):
    """The TAC is 0 below the catch rate `zero_at`, and rises to `catch` at `plateau_from`.

    Above `plateau_to` it rises again, as catch × (1 + slope (I / plateau_to − 1)).
    """

    example = {"data": "cpue", "catch": 30.0, "plateau_from": 0.8, "plateau_to": 1.2}
    catch: Amount = Field(description="The TAC on the plateau.")
    zero_at: Amount = Field(0.0, description="The catch rate below which the TAC is 0.")
    plateau_from: float = Field(gt=0, description="The catch rate at which the plateau begins.")
    plateau_to: float = Field(gt=0, description="The catch rate at which it ends.")
    slope: Amount = Field(0.5, description="How steeply the TAC rises beyond it.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.zero_at < self.plateau_from <= self.plateau_to:
            raise ValueError("expected zero_at < plateau_from ≤ plateau_to")
        return self

    @property
    def level(self) -> float:
        return (self.plateau_from * self.plateau_to) ** 0.5

    def tac(self, situation: Situation) -> float:
        index = self.latest(situation)[1]
        if not len(index):
            return situation.tac
        above = self.slope * max(0.0, index.mean() / self.plateau_to - 1)
        return self.catch * (ramp(index.mean(), self.zero_at, self.plateau_from) + above)
