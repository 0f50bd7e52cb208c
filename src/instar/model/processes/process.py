"""What every step of a season has in common."""

from typing import Any, ClassVar

import numpy as np

from instar.model.arrays import Array, pytree
from instar.model.rates import Rates, Route
from instar.model.settings import Family, Option


@pytree
class State:
    """Numbers by (area, category, size), and the spawning output of this and earlier years, latest first.

    `spawning` has axes (years ago, area, 1, 1), and is None where recruitment does not depend on it.
    """

    numbers: Array
    spawning: Array = None


class Process(Option):
    """A step of a season.

    `prepare` works out, for all years at once, whatever does not depend on the numbers. That keeps the loop
    over years small. `apply` then gets one season of one year of it, with the last three axes left.
    """

    fishes: ClassVar[bool] = False
    takes_time: ClassVar[bool] = False
    needs: ClassVar[str | None] = None
    """The section of the model file that it acts on."""

    def prepare(self, rates: Rates, seasons: tuple[int, ...]) -> Any:
        raise NotImplementedError

    def apply(self, state: State, prepared: Any) -> tuple[Array, Any]:
        """The numbers after this step, and anything to be recorded."""
        raise NotImplementedError

    def with_extra_mortality(self, prepared: Any, extra: Array) -> Any:
        """What was prepared, given more natural mortality over the whole season."""
        return prepared


PROCESSES: Family[Process] = Family("process", chosen_by="process")


def reroute(numbers: Array, route: Route | None) -> Array:
    """Numbers after every category has gone to its destination."""
    if route is None:
        return numbers
    leads_to = np.eye(len(route))[list(route)]
    return (numbers[..., :, None, :] * leads_to[:, :, None]).sum(-3)
