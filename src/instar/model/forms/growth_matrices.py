"""Growth matrices that come from differences among animals, not from a mean increment and its spread."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.settings import Family, Option, Positive

_NODES = 24
# Keeps a probability finite for animals so large that almost none could have a larger asymptotic size.
_TINY = 1e-12


class GrowthMatrix(Option):
    """Animals never shrink, and those that would outgrow the last class join it."""

    def below(self, edges: Array) -> Array:
        """The probability of ending below each edge, on axes (version, class before growth, edge)."""
        raise NotImplementedError


GROWTH_MATRICES: Family[GrowthMatrix] = Family("growth matrix")


@GROWTH_MATRICES.member("individual_von_bertalanffy")
class IndividualVonBertalanffy(GrowthMatrix):
    """An animal of size x grows by (L∞ − x) (1 − exp(−k)) in a step. Its own L∞, k or both are lognormal.

    x is uniform within its class, and an L∞ that varies is known to exceed x.
    """

    example = {"asymptotic_size": 95.0, "k": 0.12, "k_sd": 0.3}
    asymptotic_size: Positive = Field(description="The median of L∞.")
    k: Positive = Field(description="The median of k, per step.")
    asymptotic_size_sd: Positive = Field(None, description="The sd of ln L∞.")
    k_sd: Positive = Field(None, description="The sd of ln k.")

    @model_validator(mode="after")
    def _some_variation(self) -> Self:
        if self.asymptotic_size_sd is None and self.k_sd is None:
            raise ValueError("give asymptotic_size_sd, k_sd or both")
        return self

    def below(self, edges: Array) -> Array:
        # The last two axes are for quadrature, over the size within its class and over k.
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        lower, upper = edges[:-1, None, None, None], edges[1:, None, None, None]
        size = lower + (upper - lower) * (nodes[:, None] + 1) / 2
        gain = xp.maximum(edges[:, None, None] - size, _TINY)
        limit, k = self.asymptotic_size[..., None, None, None], self.k[..., None, None, None]
        limit_sd, k_sd = (
            None if sd is None else sd[..., None, None, None] for sd in (self.asymptotic_size_sd, self.k_sd)
        )
        if limit_sd is None:
            reachable = size + gain < limit
            needed = -xp.log1p(-xp.where(reachable, gain / xp.where(reachable, limit - size, 1.0), 0.5))
            below = xp.where(reachable, xp.normal_cdf(xp.log(needed / k) / k_sd), 1.0)[..., 0]
            return (below * weights).sum(-1) / 2
        scores, masses = np.polynomial.hermite_e.hermegauss(1 if k_sd is None else _NODES)
        own_k = k if k_sd is None else k * xp.exp(k_sd * scores)
        beyond, possible = (
            xp.normal_cdf(xp.log(limit / each) / limit_sd) for each in (size - gain / xp.expm1(-own_k), size)
        )
        above = (beyond / (possible + _TINY) * masses).sum(-1) / masses.sum()
        return 1 - (above * weights).sum(-1) / 2
