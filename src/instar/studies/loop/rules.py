"""The rules of a strategy: from what is known to next year's TAC or effort."""

from collections.abc import Callable
from functools import cache
from statistics import NormalDist
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.optimize import brentq

from instar.forecast import rules as harvest
from instar.forecast.rules import Amount
from instar.inputs.problems import Problems, refuse, suggest
from instar.model.settings import Family, Key, Label, OneOrMore, Option, Settings
from instar.studies.loop.knowledge import Estimate, Situation

# Of the latest TAC: how closely a TAC is searched for, and how far.
_PRECISION, _MOST_INCREASE = 1e-4, 64


class Rule(Option):
    needs_estimate: ClassVar[bool] = False

    def __call__(self, situation: Situation) -> Any:
        """A TAC, or a dictionary of advice."""
        raise NotImplementedError

    @property
    def quantities(self) -> list[str]:
        """Those that it asks of the assessment."""
        return []

    @property
    def years_ahead(self) -> int:
        return 1


RULES: Family[Rule] = Family("rule", chosen_by="rule")


class Goal(Settings):
    """P(quantity some years ahead > share × its value in the reference year) ≥ probability."""

    quantity: str = Field(description="A quantity that the assessment reports.")
    share: float = Field(gt=0, description="Of its value in the reference year.")
    probability: float = Field(0.5, gt=0, lt=1, description="The least chance of exceeding that share.")
    or_growth: float | None = Field(
        None, gt=-1, description="The goal also counts as met if the quantity is to grow by this share."
    )


@RULES.member("rebuilding")
class Rebuilding(Rule):
    """The rule of Punt and Hobday (2009), on projections at a constant catch.

    If the latest TAC would miss anything in `require`, the TAC is the largest catch that meets it all.
    Otherwise it is the largest that meets `aim`, but no less than before. Probabilities come from a normal
    distribution of the ratio to the reference year, with its asymptotic standard error.
    """

    needs_estimate = True
    reference_year: int = Field(description="The year that the goals are shares of.")
    ahead: int = Field(5, ge=1, le=50, description="Years from the last data to the goals.")
    require: Annotated[list[Goal], OneOrMore] = Field([], description="Goals for which the TAC is cut.")
    aim: Goal = Field(description="The goal that limits a rise in the TAC.")

    @property
    def quantities(self) -> list[str]:
        return [goal.quantity for goal in (*self.require, self.aim)]

    @property
    def years_ahead(self) -> int:
        return self.ahead

    def margin(self, goal: Goal, estimate: Estimate, catch: float) -> float:
        """Positive where a catch meets the goal. It falls as the catch rises."""
        arguments = goal.quantity, estimate.year + self.ahead, self.reference_year, catch
        ratio = estimate.ratio(*arguments)
        margin = ratio - goal.share
        if goal.probability != 0.5:
            margin -= NormalDist().inv_cdf(goal.probability) * estimate.ratio_se(*arguments)
        if goal.or_growth is None:
            return margin
        now = estimate.ratio(goal.quantity, estimate.year, self.reference_year)
        return max(margin, ratio - (1 + goal.or_growth) * now)

    def __call__(self, situation: Situation) -> float:
        estimate, tac = situation.estimate, situation.tac
        assert estimate is not None
        scale = tac or situation.recent_catch or float(situation.landings.values.max()) or 1.0

        def margin_of(goal: Goal) -> Callable[[float], float]:
            return cache(lambda catch: self.margin(goal, estimate, catch))

        # Goals that need no standard error are cheaper, and often settle the matter.
        margins = [margin_of(goal) for goal in sorted(self.require, key=lambda goal: goal.probability != 0.5)]
        catch = tac
        for margin in margins:
            if margin(catch) < 0:
                catch = 0.0 if margin(0.0) <= 0 else brentq(margin, 0.0, catch, xtol=_PRECISION * scale)
        aim = margin_of(self.aim)
        if catch < tac or aim(tac) <= 0:
            return catch
        above = 1.5 * scale
        while aim(above) > 0:
            catch, above = above, 2 * above
            if above > _MOST_INCREASE * scale:
                return catch
        return brentq(aim, catch, above, xtol=_PRECISION * scale)


@RULES.member("constant_catch")
class ConstantCatch(Rule, harvest.ConstantCatch):
    """TAC = catch, or a multiple of the recent catch."""

    times_recent: Amount | None = Field(None, description="Of the mean landings of management.recent_years.")

    def __call__(self, situation: Situation) -> float:  # type: ignore[override]
        unknown = dict.fromkeys(("biomass", "target_biomass", "target_rate", "recent_rate"), np.nan)
        year = situation.year - situation.first_year
        status = harvest.Status(year=year, recent_catch=situation.recent_catch, biomass_at=None, **unknown)
        return harvest.ConstantCatch.__call__(self, status).amount


@RULES.member("constant_effort")
class ConstantEffort(Rule):
    """The true fishing rate is a multiple of that of the recent years, but for changes in catchability."""

    times_recent: Amount = Field(1.0, description="A multiple of the effort of management.recent_years.")

    def __call__(self, situation: Situation) -> dict[str, float]:
        return {"effort": self.times_recent}


@RULES.member("constant_rate")
class ConstantRate(Rule):
    """TAC = rate × next year's estimated exploitable biomass, as it would be if none of that TAC were taken."""

    needs_estimate = True
    rate: Amount = Field(description="The TAC as a share of exploitable biomass, before any reduction.")

    @property
    def quantities(self) -> list[str]:
        return ["exploitable_biomass"]

    def rate_in(self, situation: Situation) -> float:
        return self.rate

    def __call__(self, situation: Situation) -> float:
        assert situation.estimate is not None
        return self.rate_in(situation) * situation.estimate.value("exploitable_biomass", situation.year)


@RULES.member("sliding_rate")
class SlidingRate(ConstantRate):
    """The rate is rate × min(1, (b − zero_at) / (full_at − zero_at)), or 0 if b < closed_below.

    b is the latest estimate of `quantity`, as a share of that in the reference year.
    """

    quantity: str = Field("exploitable_biomass", description="The estimate by which status is judged.")
    reference_year: int = Field(description="The year that b is a share of.")
    full_at: float = Field(gt=0, description="The b from which the whole rate applies.")
    zero_at: Amount = Field(0.0, description="The b at which the rate falls to 0.")
    closed_below: Amount = Field(0.0, description="The b below which the TAC is 0.")

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.zero_at >= self.full_at:
            raise ValueError(f"zero_at ({self.zero_at:g}) must be below full_at ({self.full_at:g})")
        return self

    @property
    def quantities(self) -> list[str]:
        return ["exploitable_biomass", self.quantity]

    def rate_in(self, situation: Situation) -> float:
        estimate = situation.estimate
        assert estimate is not None
        share = estimate.ratio(self.quantity, estimate.year, self.reference_year)
        return (
            0.0 if share < self.closed_below else self.rate * harvest.ramp(share, self.zero_at, self.full_at)
        )


class OnCatchRate(Rule):
    data: Label = Field(description="The name of an index among the study's data.")
    years: int = Field(3, ge=1, description="How many of its latest values are used.")

    def latest(self, situation: Situation) -> tuple[np.ndarray, np.ndarray]:
        index = situation.data[self.data]
        return index.years[-self.years :], index.values[-self.years :]


@RULES.member("catch_rate_target")
class CatchRateTarget(OnCatchRate):
    """TAC′ = TAC × max(0, 1 + gain (I / target − 1)), where I is the mean of the latest catch rates."""

    target: float = Field(
        gt=0, description="The catch rate at which the TAC stays as it is, in the index's units."
    )
    gain: Amount = Field(0.5, description="The share of the gap to the target that is passed on to the TAC.")

    def __call__(self, situation: Situation) -> float:
        index = self.latest(situation)[1]
        change = self.gain * (index.mean() / self.target - 1) if len(index) else 0.0
        return situation.tac * max(0.0, 1 + change)


@RULES.member("catch_rate_slope")
class CatchRateSlope(OnCatchRate):
    """TAC′ = TAC × max(0, 1 + gain (s − target_slope)), where s is the slope of ln I against year."""

    years: int = Field(5, ge=2, description="How many of the index's latest values the slope is fitted to.")
    gain: Amount = Field(1.0, description="The change in the TAC for each unit of slope.")
    target_slope: float = Field(
        0.0, description="The slope at which the TAC stays as it is; above 0, the rule rebuilds."
    )

    def __call__(self, situation: Situation) -> float:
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

    def __call__(self, situation: Situation) -> float:
        index = self.latest(situation)[1]
        if not len(index):
            return situation.tac
        above = self.slope * max(0.0, index.mean() / self.plateau_to - 1)
        return self.catch * (harvest.ramp(index.mean(), self.zero_at, self.plateau_from) + above)


@RULES.member("python")
class Python(Rule):
    """Your own function of a situation. It runs only if you also supply it, with `--rules` or `rules=`."""

    function: str = Field(description="Its name among the functions that you supply.")
    settings: dict[str, Any] = Field({}, description="Passed to the function as keyword arguments.")
    ahead: int = Field(5, ge=1, le=50, description="How many years ahead it may ask the assessment about.")
    uses: list[str] = Field([], description="Quantities that it asks for, beyond those of [performance].")

    @property
    def quantities(self) -> list[str]:
        return self.uses

    @property
    def years_ahead(self) -> int:
        return self.ahead


def read_rule(raw: Any, named: dict[str, Any], key: Key, problems: Problems) -> Rule:
    """A rule written in place, or the name of one under [rules]."""
    if isinstance(raw, str) and raw in named:
        return RULES.parse(named[raw], Key(key.file, ("rules", raw)), problems)
    if isinstance(raw, str) and raw not in RULES.members:
        raise refuse(str(key), f"there is no rule '{raw}'. {suggest(raw, [*named, *RULES.members])}")
    return RULES.parse(raw, key, problems)
