"""Recruitment in the years of a projection, as multipliers of its expected value."""

import numpy as np
from pydantic import Field

from instar.model.settings import Family, Label, Option


class FutureRecruitment(Option):
    def multipliers(self, random: np.random.Generator, past: np.ndarray, years: int) -> np.ndarray:
        """Multipliers on axes (year, area). `past` holds those of the years that may be resampled."""
        raise NotImplementedError


FUTURE_RECRUITMENT: Family[FutureRecruitment] = Family("form of future recruitment")


@FUTURE_RECRUITMENT.member("constant")
class Constant(FutureRecruitment):
    """Recruitment is its expected value in every year."""

    def multipliers(self, random: np.random.Generator, past: np.ndarray, years: int) -> np.ndarray:
        return np.ones((years, past.shape[1]))


@FUTURE_RECRUITMENT.member("resample")
class Resample(FutureRecruitment):
    """Each year takes the recruitment of a past year in all areas, or its deviation from a relation."""

    years: Label | None = Field(None, description="By default, the years in which recruitment is estimated.")

    def multipliers(self, random: np.random.Generator, past: np.ndarray, years: int) -> np.ndarray:
        return past[random.integers(len(past), size=years)]


@FUTURE_RECRUITMENT.member("lognormal")
class Lognormal(FutureRecruitment):
    """R = expected × exp(ε − sd² / 2), with ε = ρ ε′ + √(1 − ρ²) sd z. All areas share ε."""

    example = {"sd": 0.5}
    sd: float = Field(ge=0, le=5, description="The sd of ε, the deviation on the log scale.")
    autocorrelation: float = Field(0.0, gt=-1, lt=1, description="ρ, between one year's ε and the next.")
    last_deviation: float | None = Field(
        None, ge=-10, le=10, description="ε in the year before the projection; by default it is drawn."
    )
    mean: float | None = Field(
        None, gt=0, description="Recruits a year, of all sexes and areas, in place of the model's mean."
    )

    def multipliers(self, random: np.random.Generator, past: np.ndarray, years: int) -> np.ndarray:
        deviations, rho = random.normal(0.0, self.sd, years + 1), self.autocorrelation
        if self.last_deviation is not None:
            deviations[0] = self.last_deviation
        for year in range(1, years + 1):
            deviations[year] = rho * deviations[year - 1] + np.sqrt(1 - rho**2) * deviations[year]
        return np.exp(deviations[1:, None] - self.sd**2 / 2) * np.ones(past.shape[1])


def recruitment_seed(seed: int, draw: int, stream: int = 0) -> np.random.SeedSequence:
    """The seed of a draw's future recruitment, which the replicate of that number in a closed loop shares."""
    return np.random.SeedSequence([seed, stream], spawn_key=(draw + 1,))
