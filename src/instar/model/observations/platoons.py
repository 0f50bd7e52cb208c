"""Tagged animals whose growth platoon nobody knows."""

from dataclasses import replace

import numpy as np

from instar.model import arrays as xp
from instar.model.arrays import Array, pytree, static
from instar.model.grid import SEASON
from instar.model.history import History, Points
from instar.model.observations.dataset import Placement, Setting
from instar.model.observations.tag_tables import Liberty
from instar.model.observations.tagged_animals import shared_as_the_stock
from instar.model.processes import biology


@pytree
class PlatoonShares:
    """The chance that an animal is of each platoon: as in the stock of its size, when it next grows.

    `cells` counts through (year, season, class). `members` has axes (platoon, animal, area, category).
    """

    points: Points = static()
    known_to_moult: bool = static()
    cells: Array
    members: Array

    def __call__(self, history: History) -> Array:
        """On axes (platoon, animal)."""
        seasons, growth = tuple(range(len(self.points))), history.rates.growth
        numbers = history.numbers(seasons, self.points)
        if self.known_to_moult and growth is not None and growth.moult_probability is not None:
            numbers = numbers * xp.along(growth.moult_probability, SEASON, seasons)
        of_that_size = xp.take(numbers.transpose(0, 1, 4, 2, 3).reshape(-1, *numbers.shape[2:4]), self.cells)
        return shared_as_the_stock(self.members, of_that_size, (0, 2, 3)).sum((2, 3))


def in_each_platoon(
    placement: Placement,
    liberty: Liberty,
    sizes: np.ndarray,
    setting: Setting,
    *,
    known_to_moult: bool = False,
) -> tuple[np.ndarray, Placement, PlatoonShares | None]:
    """The rows repeated for each platoon, their placement within it, and the platoons' shares if there are any."""
    grid, count = placement.grid, len(sizes)
    if len(grid.platoons) < 2:
        return np.arange(count), placement, None
    members = placement.categories & np.array(grid.platoons)[:, None]
    # A row that names its platoon stands in for the others too, which then get no share.
    categories = np.where(members.any(-1, keepdims=True), members, placement.categories)
    rows = np.tile(np.arange(count), len(members))
    points = tuple(
        (next((i for i, step in enumerate(season.steps) if isinstance(step, biology.Growth)), 0),)
        for season in setting.seasons
    )
    size_class = grid.class_of(sizes, placement.categories.argmax(1))
    cells = (liberty.year[0] * len(points) + liberty.season[0]) * grid.shape[-1] + size_class
    shares = PlatoonShares(
        points, known_to_moult, cells.astype(np.int32), members[:, :, None] * placement.areas[..., None] * 1.0
    )
    return rows, replace(placement[rows], categories=categories.reshape(len(rows), -1)), shares
