"""A rule that searches for the catch which meets goals some years ahead."""

from collections.abc import Callable
from functools import cache
from statistics import NormalDist
from typing import Annotated

from pydantic import Field

from instar.forecast.solving import root_between
from instar.harvest.estimate import Estimate
from instar.harvest.knowledge import Advice, Situation
from instar.harvest.rules import RULES, Rule
from instar.model.settings import OneOrMore, Settings

# Of the latest TAC: how closely a TAC is searched for, and how far.
_PRECISION, _MOST_INCREASE = 1e-4, 64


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

    needs = "model"
    example = {"reference_year": 2001, "aim": {"quantity": "exploitable_biomass", "share": 0.4}}
    reference_year: int = Field(description="The year that the goals are shares of.")
    ahead: int = Field(5, ge=1, le=50, description="Years from the last data to the goals.")
    require: Annotated[list[Goal], OneOrMore] = Field([], description="Goals for which the TAC is cut.")
    aim: Goal = Field(description="The goal that limits a rise in the TAC.")

    @property
    def quantities(self) -> list[str]:
        return [goal.quantity for goal in (*self.require, self.aim)]

    @property
    def looks_at_rates(self) -> bool:
        return False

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

    def advise(self, situation: Situation) -> Advice:
        return Advice(tac=self._tac(situation))

    def _tac(self, situation: Situation) -> float:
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
                catch = 0.0 if margin(0.0) <= 0 else root_between(margin, 0.0, catch, xtol=_PRECISION * scale)
        aim = margin_of(self.aim)
        if catch < tac or aim(tac) <= 0:
            return catch
        above = 1.5 * scale
        while aim(above) > 0:
            catch, above = above, 2 * above
            if above > _MOST_INCREASE * scale:
                return catch
        return root_between(aim, catch, above, xtol=_PRECISION * scale)
