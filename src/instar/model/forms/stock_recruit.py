"""Relations between spawning output and recruitment, both relative to their unfished values."""

from typing import Annotated, Any

from pydantic import Field

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.settings import Domain, Family, Option


class StockRecruit(Option):
    """r = R / R0 as a function of s = S / S0. Steepness, h, is r at s = 0.2."""

    example = {"steepness": 0.75}

    def recruitment(self, spawning: Array) -> Array:
        raise NotImplementedError

    def equilibrium(self, per_recruit: Array) -> Array:
        """r at equilibrium, given spawning per recruit relative to unfished. Negative if the stock dies out."""
        raise NotImplementedError


STOCK_RECRUIT: Family[StockRecruit] = Family("stock-recruit relation")


@STOCK_RECRUIT.member("beverton_holt")
class BevertonHolt(StockRecruit):
    """r = 4 h s / (1 − h + (5 h − 1) s)."""

    steepness: Annotated[Any, Domain("a steepness above 0.2, up to 1", 0.2 + 1e-6, 1.0)] = Field(
        description="h: recruitment at a fifth of unfished spawning, as a share of unfished."
    )

    def recruitment(self, spawning: Array) -> Array:
        h = self.steepness
        return xp.ratio(4 * h * spawning, 1 - h + (5 * h - 1) * spawning)

    def equilibrium(self, per_recruit: Array) -> Array:
        h = self.steepness
        return (4 * h - (1 - h) / per_recruit) / (5 * h - 1)


@STOCK_RECRUIT.member("ricker")
class Ricker(StockRecruit):
    """r = s exp(1.25 ln(5 h) (1 − s)). Steepness may exceed 1."""

    steepness: Annotated[Any, Domain("a steepness above 0.2", 0.2 + 1e-6)] = Field(
        description="h: recruitment at a fifth of unfished spawning, as a share of unfished."
    )

    def recruitment(self, spawning: Array) -> Array:
        return spawning * xp.exp(1.25 * xp.log(5 * self.steepness) * (1 - spawning))

    def equilibrium(self, per_recruit: Array) -> Array:
        return (1 + xp.log(per_recruit) / (1.25 * xp.log(5 * self.steepness))) / per_recruit
