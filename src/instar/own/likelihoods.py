"""A user's own likelihoods, of single numbers and of compositions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import permutations
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator
from scipy.special import ndtr

from instar.model.arrays import Array
from instar.model.forms.composition_likelihoods import COMPOSITION_LIKELIHOODS, CompositionLikelihood
from instar.model.forms.likelihoods import LIKELIHOODS, Likelihood, OnLogScale
from instar.model.settings import ANY, Option
from instar.own.equations import POINTS, CallsTheFunction, Contract, EquationDefinition

# Beyond this residual, a probability cannot be told from 1.
_LARGEST_RESIDUAL = 8.0
_HALVINGS = 45
_OFFSET = 1e-10
_PREDICTED, _SD = 9.0, 0.4


class OwnLikelihood(CallsTheFunction, Likelihood):
    def cost(self, observed: Array, predicted: Array, sd: Array) -> Array:
        return self.call(self.transform(observed), self.transform(predicted), sd)

    def _transformed_quantile(self, z: Array, predicted: Array, sd: Array) -> Array:
        found = self.definition.quantile(ndtr(z), self.transform(predicted), sd, **self.own_settings())
        return np.asarray(found, float)

    def quantile(self, z: Array, predicted: Array, sd: Array) -> Array:
        return self.restore(self._transformed_quantile(z, predicted, sd))

    def residual(self, observed: Array, predicted: Array, sd: Array) -> Array:
        """The z whose quantile is the observation, found by halving."""
        z, step = np.zeros(np.broadcast(observed, predicted, sd).shape), _LARGEST_RESIDUAL / 2
        for _ in range(_HALVINGS):
            z = z + step * np.sign(self.transform(observed) - self._transformed_quantile(z, predicted, sd))
            step /= 2
        return z


class OwnLikelihoodOnLogScale(OwnLikelihood, OnLogScale):
    pass


@dataclass(frozen=True)
class LikelihoodDefinition(EquationDefinition):
    family = LIKELIHOODS
    supplied = ("observed", "predicted", "sd")

    quantile: Callable[..., Any] = field(kw_only=True)
    log_scale: bool = False

    @property
    def base(self) -> type[Option]:  # type: ignore[override]
        return OwnLikelihoodOnLogScale if self.log_scale else OwnLikelihood

    def annotation(self, name: str) -> Any:
        """Like those of the built-in likelihoods, its settings are plain numbers."""
        domain = self.domains.get(name, ANY)

        def within(value: float) -> float:
            if domain.excludes(value):
                raise ValueError(f"found {value:g}, but expected {domain.description}")
            return value

        return Annotated[float, AfterValidator(within)]

    def _quantiles(self, probabilities: np.ndarray, sd: float = _SD) -> np.ndarray:
        return np.asarray(
            self.quantile(probabilities, np.array(_PREDICTED), np.array(sd), **self.typical), float
        )

    def trial_arguments(self) -> list[np.ndarray]:
        observed = self._quantiles(np.linspace(0.02, 0.97, POINTS))
        return [observed, np.full(POINTS, _PREDICTED), np.full(POINTS, _SD)]

    def varying(self) -> list[str]:
        return ["predicted", "sd"]

    def behaviour(self) -> bytes:
        return super().behaviour() + " ".join(f"{each:.9g}" for each in self.trial_arguments()[0]).encode()

    def essential_faults(self) -> Iterator[str]:
        yield from super().essential_faults()
        # The midpoint rule, between quantiles that are close enough for any peak or tail.
        for sd in (_SD, 3 * _SD):
            edges = self._quantiles(np.linspace(0.05, 0.95, 9001), sd)
            inputs = {"observed": (edges[1:] + edges[:-1]) / 2, "predicted": _PREDICTED, "sd": sd}
            shares = np.exp(-self._call(self.typical | inputs)) * np.diff(edges)
            tenths = shares.reshape(9, -1).sum(1)
            if not np.allclose(tenths, 0.1, atol=1e-4):
                worst = int(np.nan_to_num(abs(tenths - 0.1), nan=np.inf).argmax())
                yield (
                    f"its density puts {tenths[worst]:.4g} of the probability between the {5 + 10 * worst}% and "
                    f"{15 + 10 * worst}% quantiles, and not 0.1. It must be the whole negative log density, "
                    "with its constants, of the distribution that `quantile` describes."
                )


class OwnCompositionLikelihood(CallsTheFunction, CompositionLikelihood):
    tells_sample_size = False

    def cost(self, observed: Array, predicted: Array, sample_size: Array, bins: Array) -> Array:
        return self.call(observed, predicted + _OFFSET, sample_size, 1.0 * bins)


@dataclass(frozen=True)
class CompositionDefinition(EquationDefinition):
    family = COMPOSITION_LIKELIHOODS
    base = OwnCompositionLikelihood
    supplied = ("observed", "predicted", "sample_size", "bins")

    def trial_arguments(self) -> list[np.ndarray]:
        """The first bin is empty, as some in real samples are."""
        observed, predicted = np.arange(POINTS) ** 1.5, np.arange(POINTS) + 2.0
        shares = [observed / observed.sum(), predicted / predicted.sum()]
        return [*shares, np.full(POINTS, 50.0), np.full(POINTS, float(POINTS))]

    def varying(self) -> list[str]:
        return ["predicted", "sample_size", *self.defaults]

    def contracts(self) -> dict[str, Contract]:
        return super().contracts() | {
            "Multinomial samples favour their true proportions": self._favours_the_truth
        }

    def _favours_the_truth(self) -> Iterator[str]:
        option, truth, size = (
            self.example_option(),
            np.array([[0.1, 0.2, 0.3, 0.4]]),
            np.full((6000, 1), 200.0),
        )
        drawn = option.sample(np.random.default_rng(1), truth * np.ones_like(size), size)
        at_truth = option.cost(drawn, truth, size, 4).sum()
        for giver, taker in permutations(np.eye(4), 2):
            other = truth + 0.015 * (taker - giver)
            if not option.cost(drawn, other, size, 4).sum() > at_truth:
                yield f"samples from {truth[0].tolist()} are fitted as well or better by {other[0].round(3).tolist()}."
                return
