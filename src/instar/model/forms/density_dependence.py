"""Natural mortality that rises with the density of the stock."""

from pydantic import Field

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.settings import Family, NonNegative, Option, Positive

# Keeps the slope of a power finite in an empty area.
_TINY = 1e-12


class DensityResponse(Option):
    """M = natural_mortality + extra_mortality × f(b), where b is an area's density over its reference, and f(1) = 1.

    Density is Σ N × weighting, measured in each season just before its first step with natural mortality.
    """

    extra_mortality: NonNegative = Field(
        description="The rate per year that is added at the reference density."
    )
    weighting: NonNegative = Field(
        None, description="How much each animal adds to the density. By default, its weight."
    )
    reference: Positive = Field(
        None, description="By default, each area's density in that season of the unfished equilibrium."
    )
    ceiling: float | None = Field(None, ge=1, description="A higher b counts as this.")

    def response(self, density: Array) -> Array:
        """f(b)."""
        raise NotImplementedError


DENSITY_RESPONSES: Family[DensityResponse] = Family("form of density dependence")


@DENSITY_RESPONSES.member("power")
class Power(DensityResponse):
    """f = b^power: mortality that rises without limit, as from cannibalism."""

    example = {"extra_mortality": 0.1, "power": 2.0}
    power: Positive = Field(1.0, description="With 1, the extra mortality is in proportion to density.")

    def response(self, density: Array) -> Array:
        return xp.maximum(density, _TINY) ** self.power


@DENSITY_RESPONSES.member("logistic")
class Logistic(DensityResponse):
    """f = 2 / (1 + exp((1 − b) / scale)), as in de Lestang and Punt's model of western rock lobster."""

    example = {"extra_mortality": 0.025, "scale": 0.1}
    scale: Positive = Field(description="The smaller, the sooner the extra mortality ends as density falls.")

    def response(self, density: Array) -> Array:
        return 2 * xp.sigmoid((density - 1) / self.scale)
