"""Age structure: classes that are ages, and the lengths of animals of each age."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from instar.inputs.problems import refuse
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree
from instar.model.grid import SEASON, SIZE, on_axis
from instar.model.processes.biology import Ageing
from instar.model.quantities import expressions as ex
from instar.model.quantities.context import Context
from instar.model.quantities.expressions import Expression
from instar.model.quantities.nodes import call
from instar.model.sections.seasons import Season
from instar.model.sections.structure import Ages, Population
from instar.model.settings import Key


def _longer_than(limit: Array, mean: Array, sd: Array) -> Array:
    return xp.normal_cdf((mean - limit) / sd)


def _mean_longer_than(limit: Array, mean: Array) -> Array:
    return xp.where(mean >= limit, 1.0, 0.0)


def _length_key(mean: Array, sd: Array, edges: Array) -> Array:
    below = xp.normal_cdf((edges - mean[..., None]) / sd[..., None])
    return below[..., 1:] - below[..., :-1]


@pytree
class Lengths:
    """The mean length at each age and its sd, if it has one, on the five axes."""

    mean: Array
    sd: Array

    def key(self, edges: np.ndarray) -> Array:
        """The share of each age in each bin, on a sixth axis. The end bins take in the tails."""
        return _length_key(self.mean, self.sd, np.concatenate([[-np.inf], edges[1:-1], [np.inf]]))


@dataclass(frozen=True)
class LengthAtAge:
    """Lengths are normal about their mean at each age (Fournier and others 1990)."""

    mean: Expression
    sd: Expression | None

    def nodes(self, context: Context) -> Lengths:
        return Lengths(context.node(self.mean), None if self.sd is None else context.node(self.sd))

    def share_above(self, limit: Expression, *, by_mean: bool) -> Expression:
        if by_mean or self.sd is None:
            return ex.formula(_mean_longer_than, limit=limit, mean=self.mean)
        return ex.formula(_longer_than, limit=limit, mean=self.mean, sd=self.sd)

    def key(self, edges: np.ndarray, place: Key, context: Context) -> Any:
        """The node of the share of each age in each bin, on the five axes and a sixth."""
        if self.sd is None:
            raise refuse(str(place), "length data need population.ages.length_sd or length_cv")
        return call(_length_key, mean=context.node(self.mean), sd=context.node(self.sd), edges=edges)


def check_ageing(population: Population, seasons: list[Season], root: Key) -> None:
    steps = [step for season in seasons for step in season.steps]
    ageing = [position for position, step in enumerate(steps) if isinstance(step, Ageing)]
    if population.ages is None and ageing:
        raise refuse(str(root / "seasons"), "the step 'ageing' needs population.ages")
    if population.ages is None:
        return
    if population.sizes is not None:
        if len(ageing) != 1:
            raise refuse(str(root / "seasons"), f"a year needs one 'ageing' step, but has {len(ageing)}")
        return
    if any(step.needs == "growth" for step in steps):
        raise refuse(str(root / "seasons"), "where classes are ages, 'ageing' takes the place of 'growth'")
    last = len(ageing) == 1 and ageing[0] >= len(steps) - len(seasons[-1].steps)
    if not last or any(step.takes_time or step.fishes for step in steps[ageing[0] :]):
        raise refuse(
            str(root / "seasons"),
            "a year needs one 'ageing' step, in its last season and after all mortality",
        )


def read_lengths(
    ages: Ages, season_lengths: np.ndarray | None, key: Key, context: Context
) -> LengthAtAge | None:
    """Defines the quantity "age", and makes mean length what curves are functions of, if it is given."""
    grid = context.grid
    lengths = np.broadcast_to(0.0 if season_lengths is None else season_lengths, (*grid.shape[:2], 1, 1, 1))
    elapsed = ex.without_repeats(np.cumsum(lengths, axis=SEASON) - lengths)
    age = ex.constant(on_axis(SIZE, grid.sizes) + elapsed, key, "structure")
    context.known["age",] = context.class_sizes["of"] = age
    if ages.length is None:
        return None
    mean = context.class_sizes["of"] = context.quantity(ages, "length", key)
    if ages.length_cv is not None:
        return LengthAtAge(mean, ex.product(mean, context.quantity(ages, "length_cv", key)))
    return LengthAtAge(mean, None if ages.length_sd is None else context.quantity(ages, "length_sd", key))
