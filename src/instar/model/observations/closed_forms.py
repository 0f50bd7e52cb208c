"""Catchabilities and errors that are worked out from the data, for groups of rows that may span data sets."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from instar.inputs.problems import refuse, suggest
from instar.model import arrays as xp
from instar.model.arrays import Array, pytree, static
from instar.model.grid import AREA, CATEGORY, SEASON
from instar.model.observations.dataset import Placement
from instar.model.overrides import key_path
from instar.model.quantities.context import Context
from instar.model.settings import Key

ANALYTIC = "analytic"
_AXES = {"area": AREA, "season": SEASON, "category": CATEGORY}


@pytree
class Groups:
    """The rows of a data set that have one value in common, on axes (group, row).

    Groups of the same name and `owner` are one, whichever data set they are in.
    """

    owner: str = static()
    names: tuple[str, ...] = static()
    members: Array

    def in_order(self, names: tuple[str, ...]) -> Array:
        """The members of the groups with these names, of which some may have none here."""
        if names == self.names:
            return self.members
        return xp.matmul(
            np.array([[name == own for own in self.names] for name in names], float), self.members
        )

    def by_row(self, values: Array) -> Array:
        return (self.members * values[:, None]).sum(0)


def weights_within(members: Array, weight: Array) -> Array:
    """Each row's weight in each group. One that is left out of the fit still needs a finite value."""
    weighted = members * weight
    return xp.where(weighted.sum(-1, keepdims=True) > 0, weighted, members)


def root_mean_square(residuals: Array, weights: Array, least: Array) -> Array:
    """Of each group's residuals, kept smoothly above `least`."""
    mean_square = (weights * residuals**2).sum(-1) / weights.sum(-1)
    return (mean_square**2 + least**4) ** 0.25


@dataclass(frozen=True)
class ClosedForm:
    """A key of a data set that may say 'analytic', and the key that divides its rows into groups."""

    setting: str
    divided_by: str
    by_default: bool

    def _owner(self, name: str, context: Context) -> str | None:
        """The data set that says 'analytic', which may be reached through references; None for any other value."""
        followed = [name]
        while True:
            raw: Any = context.written(("data", followed[-1], self.setting))
            if raw is None:
                kind = context.written(("data", followed[-1], "type"))
                has_it = self.by_default and kind in ("index", "settlement", "effort")
                return followed[-1] if has_it else None
            if raw == ANALYTIC and (self.by_default or context.written(("parameters", ANALYTIC)) is None):
                return followed[-1]
            path = key_path(context.document, raw) if isinstance(raw, str) else []
            if len(path) != 3 or path[::2] != ["data", self.setting] or path[1] in followed:
                return None
            followed.append(path[1])

    def groups(self, placement: Placement, key: Key, context: Context) -> Groups | None:
        """Those of the data set at a key, or None if its value is not analytic."""
        name = str(key.path[-1])
        owner, own = self._owner(name, context), context.written((*key.path, self.divided_by))
        if owner is None:
            if own:
                hint = "An estimate takes each = 'area' and so on instead"
                raise refuse(
                    str(key), f"{self.divided_by} can only go with {self.setting} = 'analytic'. {hint}"
                )
            return None
        if own and owner != name:
            raise refuse(str(key / self.divided_by), f"leave this out: it follows that of data.{owner}")
        given = context.written(("data", owner, self.divided_by)) or []
        axes = [str(each) for each in given] if isinstance(given, list) else [str(given)]
        for axis in axes:
            if axis not in _AXES:
                place = context.root / "data" / owner / self.divided_by
                raise refuse(str(place), f"found '{axis}'. {suggest(axis, _AXES)}")
        columns = [placement.names(_AXES[axis]) for axis in axes]
        labels = [
            ", ".join(filter(None, (each[row] for each in columns))) for row in range(len(placement.year))
        ]
        names = tuple(dict.fromkeys(labels))
        return Groups(owner, names, np.array([[label == each for label in labels] for each in names], float))


CATCHABILITY = ClosedForm("catchability", "analytic_by", by_default=True)
SD_MULTIPLIER = ClosedForm("sd_multiplier", "sd_multiplier_by", by_default=False)
