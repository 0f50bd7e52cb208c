"""Samples of animals that were found to be mature or not."""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from instar.inputs.problems import refuse
from instar.inputs.warning_names import WarningName
from instar.model import arrays as xp
from instar.model import sense
from instar.model.arrays import Array, pytree
from instar.model.grid import AREA, CATEGORY, SEASON
from instar.model.history import History
from instar.model.observations.dataset import DATA, Dataset, Observations, Placement, Setting, Term
from instar.model.observations.measures import Measure, Measured, Picker, picker, seasons_of
from instar.model.quantities import expressions as ex
from instar.model.quantities.nodes import at_size
from instar.model.settings import Key
from instar.model.sources import Rows

_OFFSET = 1e-12


@pytree
class _Ogive:
    curve: Any
    sizes: Array

    def __call__(self, history: History) -> Array:
        return xp.broadcast_to(at_size(self.curve, self.sizes), self.sizes.shape)[:, 0]


@pytree
class _MatureShare:
    measure: Measure
    picker: Picker
    sampled: Array
    mature: Array
    by_ogive: Array
    """The categories that are neither immature nor mature."""

    def __call__(self, history: History) -> Array:
        seen = self.measure(history)
        share = self.mature + self.by_ogive * xp.along(history.rates.maturity, SEASON, self.measure.seasons)
        mature, examined = ((self.picker(each) * self.sampled).sum((1, 2)) for each in (seen * share, seen))
        return xp.ratio(mature, examined)


@pytree
class Binomial(Term):
    """`observed` is the share of `examined` animals that is mature."""

    share: Any
    examined: Array

    def predicted(self, history: History) -> Array:
        return self.share(history)

    def cost(self, history: History) -> Array:
        predicted = self.predicted(history)
        sides = ((self.observed, predicted), (1 - self.observed, 1 - predicted))
        return self.weight * self.examined * sum(o * xp.log((o + _OFFSET) / (p + _OFFSET)) for o, p in sides)

    def sample(self, random: np.random.Generator, history: History) -> np.ndarray:
        animals = np.maximum(np.rint(self.examined * self.information), 1).astype(np.int64)
        return random.binomial(animals, self.predicted(history)) / animals

    def details(self, history: History) -> dict[str, np.ndarray]:
        from scipy.special import betaincinv

        predicted, animals = self.predicted(history), self.examined * self.information
        mature = animals * self.observed
        lower, upper = (betaincinv(mature + 0.5, animals - mature + 0.5, tail) for tail in (0.025, 0.975))
        variance = np.maximum(predicted * (1 - predicted), _OFFSET) / animals
        return {
            "observed": self.observed,
            "predicted": predicted,
            "lower": np.minimum(lower, self.observed),
            "upper": np.maximum(upper, self.observed),
            "residual": (self.observed - predicted) / np.sqrt(variance),
        }


@DATA.member("maturity")
class Maturity(Measured, Observations):
    """The number mature is binomial, less the cost of a perfect fit.

    Its probability is `population.maturity` at the animal's size. Where the rows cover immature and mature
    categories, it is instead the mature share of the size class in that year and season, in which any other
    categories still follow `population.maturity`.
    Columns: size, mature, and `examined` unless each row is one animal; year where it matters.
    """

    @model_validator(mode="after")
    def _sees_immature_animals(self) -> Self:
        if self.mature_only:
            raise ValueError("with mature_only, every animal that is examined would be mature")
        return self

    def build(self, rows: Rows, key: Key, setting: Setting) -> Dataset:
        context, grid = setting.context, setting.context.grid
        if grid.by_age:
            raise refuse(
                str(key), "maturity samples need classes that are sizes. Fit the ogive with `instar growth`"
            )
        size = rows.choose("size", "length", "width", unit=rows.units.size)
        sizes = rows.numbers(size, positive=True)
        sense.check_unit(rows, size, rows.units.size, "Convert it, or correct units.size.")
        examined = rows.numbers("examined", positive=True) if rows.has("examined") else np.ones(len(rows))
        mature = rows.numbers("mature", minimum=0)
        rows.table.report(mature > examined, "mature", "which is more than were examined.", rows.problems)
        if 0 < np.nanmax(mature, initial=0) <= 1 and (mature % 1 > 0).sum() > len(rows) / 4:
            place = f"{rows.table.name}, column '{rows.table.header('mature')}'"
            message = "these look like proportions, but are taken as numbers of animals, out of those in 'examined'."
            rows.problems.warn(WarningName.SAMPLE_SIZE, place, message)
        categories = self.members(rows, CATEGORY, key, context)
        by_category = np.array([category.maturity is not None for category in grid.categories])
        share: Any
        if (categories & by_category).any():
            placement = self.place(rows, key, setting)
            classes = grid.class_of(np.nan_to_num(sizes)[:, None], np.arange(len(grid.categories)))
            in_class = classes[..., None] == np.arange(grid.shape[-1])
            share = _MatureShare(
                self.measure(seasons_of(placement), "catch", False, key, setting),
                picker(placement, average_seasons=False),
                (categories[:, :, None] & in_class) * 1.0,
                np.array([[category.maturity == "mature"] for category in grid.categories], dtype=float),
                1.0 - by_category[:, None],
            )
        elif context.written(("population", "maturity")) is None:
            raise refuse(
                str(key), "the model has no population.maturity, so no likelihood would use these data"
            )
        else:
            dated = rows.has("year") or ex.shape_of(setting.maturity)[0] > 1
            year = rows.year_positions(years_after=1) if dated else np.full(len(rows), grid.run_in)
            seasons, areas = (self.members(rows, axis, key, context, needed=False) for axis in (SEASON, AREA))
            placement = Placement(grid, year, seasons, areas, categories)
            size_class = grid.class_of(np.nan_to_num(sizes), categories.argmax(1))
            share = _Ogive(
                context.node_of_size(placement.take(setting.maturity, context, size_class)), sizes[:, None]
            )
        table = rows.table
        return Dataset(
            self.option_name,
            Binomial(mature / examined, self.weights(rows), share, examined),
            "observations",
            placement.years if rows.has("year") else np.full(len(rows), np.nan),
            placement.labels() | {"row": table.lines, "size": sizes, "unit": ""},
            table.place,
            lambda observed: (table.with_columns({"mature": observed * examined}), {}),
        )
