"""Likelihoods of the numbers of tags that come back. Each owns its density and its sampler."""

import numpy as np
from pydantic import Field

from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.settings import Family, Option, Positive

_OFFSET = 1e-10


class CountLikelihood(Option):
    """The distribution of recaptures, o, about their expected numbers, p, from a group of N tagged animals.

    Arrays have axes (group, time and place) in order of time, and N is a column.
    """

    def cost(self, observed: Array, predicted: Array, released: Array) -> Array:
        """Each count's part of the negative log-likelihood."""
        raise NotImplementedError

    def variance(self, predicted: Array, released: Array) -> Array:
        raise NotImplementedError

    def sample(self, random: np.random.Generator, predicted: Array, released: Array) -> Array:
        raise NotImplementedError


COUNT_LIKELIHOODS: Family[CountLikelihood] = Family("likelihood of recaptures")


@COUNT_LIKELIHOODS.member("multinomial")
class Multinomial(CountLikelihood):
    """o ~ Multinomial(N, p / N), with one more outcome for tags that never come back: independent fates.

    Each count's part is its binomial probability given the earlier counts, so later years can be left out.
    """

    def cost(self, observed: Array, predicted: Array, released: Array) -> Array:
        left = xp.maximum(released - observed.cumsum(-1), 0.0)
        expected_left = xp.maximum(released - predicted.cumsum(-1), 0.0) + _OFFSET
        expected = predicted + _OFFSET
        orders = xp.log_gamma(left + observed + 1) - xp.log_gamma(left + 1) - xp.log_gamma(observed + 1)
        whole = expected + expected_left
        return -orders - observed * xp.log(expected / whole) - left * xp.log(expected_left / whole)

    def variance(self, predicted: Array, released: Array) -> Array:
        return predicted * (1 - xp.ratio(predicted, released))

    def sample(self, random: np.random.Generator, predicted: Array, released: Array) -> Array:
        chances = xp.ratio(predicted, np.maximum(released, predicted.sum(-1, keepdims=True)))
        # NumPy gives the last outcome whatever chance the others leave.
        outcomes = np.pad(chances, ((0, 0), (0, 1)))
        return random.multinomial(np.floor(released[:, 0] + 1e-9).astype(np.int64), outcomes)[:, :-1]


@COUNT_LIKELIHOODS.member("poisson")
class Poisson(CountLikelihood):
    """o ~ Poisson(p), which is near the multinomial if few of the tags come back."""

    def cost(self, observed: Array, predicted: Array, released: Array) -> Array:
        return predicted - observed * xp.log(predicted + _OFFSET) + xp.log_gamma(observed + 1)

    def variance(self, predicted: Array, released: Array) -> Array:
        return predicted

    def sample(self, random: np.random.Generator, predicted: Array, released: Array) -> Array:
        return random.poisson(predicted)


@COUNT_LIKELIHOODS.member("negative_binomial")
class NegativeBinomial(CountLikelihood):
    """o ~ Negative binomial with mean p and variance p + p² / k, for tags that come back in clusters."""

    example = {"k": 5.0}
    k: Positive = Field(description="The smaller, the more clustered. 1 / √k is the cv of a large count.")

    def cost(self, observed: Array, predicted: Array, released: Array) -> Array:
        k, mean = self.k, predicted + _OFFSET
        orders = xp.log_gamma(observed + k) - xp.log_gamma(k) - xp.log_gamma(observed + 1)
        return (k + observed) * xp.log1p(mean / k) - observed * xp.log(mean / k) - orders

    def variance(self, predicted: Array, released: Array) -> Array:
        return predicted + predicted**2 / self.k

    def sample(self, random: np.random.Generator, predicted: Array, released: Array) -> Array:
        return random.poisson(random.gamma(self.k, predicted / self.k))
