"""The term of data with one number in each row, and the catchability that several such sets may share."""

from dataclasses import field, replace
from typing import Any

import numpy as np

from instar.model import arrays as xp
from instar.model.arrays import Array, pytree
from instar.model.history import History
from instar.model.observations.closed_forms import (
    Groups,
    root_mean_square,
    weights_within,
)
from instar.model.observations.dataset import Term
from instar.model.quantities.nodes import Bound

_Z95 = 1.959963984540054
_SMALL = 1e-3


@pytree
class Series(Term):
    """predicted = catchability × basis^power.

    The catchability and the multiplier of the sd are analytic where they have groups. `Engine.term` fills in
    the `partners`, which are the data sets that it `shares_with`.
    """

    basis: Any
    likelihood: Bound
    sd: Array
    extra_sd: Array = None
    sd_multiplier: Array = None
    catchability: Array = None
    power: Array = None
    catchability_groups: Groups | None = None
    calibrating: Array = None
    """Weights in the analytic catchability, where they are not those of the likelihood."""
    error_groups: Groups | None = None
    least_multiplier: Array = None
    shares_with: tuple[str, ...] = field(default=(), metadata={"static": True})
    partners: dict[str, "Series"] = field(default_factory=dict)
    sd_rounding: Array = None
    """If given, the sd is worked out from the residuals. This rounds the corner at a perfect fit."""

    @property
    def total_sd(self) -> Array:
        sd = self.sd if self.extra_sd is None else xp.sqrt(self.sd**2 + self.extra_sd[:, 0] ** 2)
        return sd if self.sd_multiplier is None else sd * self.sd_multiplier[:, 0]

    def unscaled(self, history: History) -> Array:
        basis = self.basis(history)
        return basis if self.power is None else basis ** self.power[:, 0]

    def _analytic_catchability(self, circle: "_Circle") -> Array:
        """That of each of its groups."""
        own, parts = self.catchability_groups, []
        assert own is not None
        for term in circle.terms:
            if term.catchability_groups is not None and term.catchability_groups.owner == own.owner:
                plain = term.calibrating is None
                sd, weight = (term.total_sd, term.weight) if plain else (1 + 0 * term.sd, term.calibrating)
                members = term.catchability_groups.in_order(own.names)
                parts.append((term.observed, circle.unscaled(term), sd, members, weight))
        observed, unscaled, sd, members, weight = _end_to_end(parts)
        return self.likelihood.option().catchability(observed, unscaled, sd, weights_within(members, weight))

    def _analytic_multiplier(self, circle: "_Circle") -> Array:
        """That of each of its groups."""
        own, parts, least = self.error_groups, [], []
        assert own is not None
        for term in circle.terms:
            if term.error_groups is not None and term.error_groups.owner == own.owner:
                residual = term.likelihood.option().residual(
                    term.observed, term._predicted(circle), term.total_sd
                )
                parts.append((residual, term.error_groups.in_order(own.names), term.weight))
                least += [] if term.least_multiplier is None else [term.least_multiplier]
        residuals, members, weight = _end_to_end(parts)
        return root_mean_square(residuals, weights_within(members, weight), least[0])

    def _catchability(self, circle: "_Circle") -> Array:
        if self.catchability_groups is None:
            return self.catchability
        return self.catchability_groups.by_row(self._analytic_catchability(circle))[:, None]

    def _predicted(self, circle: "_Circle") -> Array:
        unscaled, catchability = circle.unscaled(self), self._catchability(circle)
        return unscaled if catchability is None else unscaled * catchability[:, 0]

    def _with_multiplier(self, circle: "_Circle") -> "Series":
        if self.error_groups is None:
            return self
        multiplier = self.error_groups.by_row(self._analytic_multiplier(circle))[:, None]
        return replace(self, sd_multiplier=multiplier, error_groups=None)

    def settled(self, history: History) -> "Series":
        """The term with its analytic values held as they are, whatever is observed later."""
        circle = _Circle(self, history)
        known = replace(self._with_multiplier(circle), catchability=self._catchability(circle))
        return replace(known, catchability_groups=None, shares_with=(), partners={})

    def predicted(self, history: History) -> Array:
        return self._predicted(_Circle(self, history))

    def _predicted_and_sd(self, history: History) -> tuple[Array, Array]:
        circle = _Circle(self, history)
        predicted = self._predicted(circle)
        return predicted, self._with_multiplier(circle)._sd(predicted)

    def _sd(self, predicted: Array) -> Array:
        if self.sd_rounding is None:
            return self.total_sd
        squares = self.weight * self.likelihood.option().residual(self.observed, predicted, 1.0) ** 2
        return self.sd + xp.sqrt(xp.ratio(squares.sum(), self.weight.sum()) + self.sd_rounding**2)

    def cost(self, history: History) -> Array:
        predicted, sd = self._predicted_and_sd(history)
        if self.sd_rounding is not None:
            return self.weight * xp.log(sd)
        return self.weight * self.likelihood.option().cost(self.observed, predicted, sd)

    def precision(self, history: History) -> np.ndarray:
        """The curvature of each cost in the logarithm of its prediction, where that is what was observed."""
        likelihood, (predicted, sd) = self.likelihood.option(), self._predicted_and_sd(history)
        lower, middle, upper = (
            likelihood.cost(predicted, predicted * np.exp(step), sd) for step in (-_SMALL, 0.0, _SMALL)
        )
        return self.weight * np.nan_to_num((lower - 2 * middle + upper) / _SMALL**2, posinf=0.0).clip(0)

    def sample(self, random: np.random.Generator, history: History) -> np.ndarray:
        predicted, sd = self._predicted_and_sd(history)
        return self.likelihood.option().sample(random, predicted, sd / np.sqrt(self.information))

    def details(self, history: History) -> dict[str, np.ndarray]:
        likelihood, (predicted, sd) = self.likelihood.option(), self._predicted_and_sd(history)
        sd = sd / np.sqrt(self.information)
        return {
            "observed": self.observed,
            "predicted": predicted,
            "lower": likelihood.quantile(-_Z95, self.observed, sd),
            "upper": likelihood.quantile(_Z95, self.observed, sd),
            "residual": likelihood.residual(self.observed, predicted, sd),
        }

    def derived(self, history: History) -> dict[tuple[str, str], Array]:
        circle, found = _Circle(self, history), dict[tuple[str, str], Array]()
        for quantity, groups, work_out in (
            ("catchability", self.catchability_groups, self._analytic_catchability),
            ("sd_multiplier", self.error_groups, self._analytic_multiplier),
        ):
            if groups is not None:
                values = work_out(circle)
                found |= {(quantity, name): values[i] for i, name in enumerate(groups.names)}
        return found


class _Circle:
    """A data set and its partners, with what each sees of one history worked out only once."""

    def __init__(self, term: Series, history: History) -> None:
        assert len(term.partners) == len(term.shares_with), "take this term from Engine.term"
        self.terms, self._history, self._seen = (
            (term, *term.partners.values()),
            history,
            dict[Series, Array](),
        )

    def unscaled(self, term: Series) -> Array:
        if term not in self._seen:
            self._seen[term] = term.unscaled(self._history)
        return self._seen[term]


def _end_to_end(parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    """The arrays of several data sets as those of one."""
    if len(parts) == 1:
        return parts[0]
    return tuple(xp.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
