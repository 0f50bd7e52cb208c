"""Animals that change category or area: maturation, other transitions and movement."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from instar.inputs.problems import refuse
from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.grid import AREA, CATEGORY, TRAITS, on_axis
from instar.model.processes import biology
from instar.model.quantities import expressions as ex
from instar.model.quantities.context import Context
from instar.model.quantities.nodes import call
from instar.model.rates import Movement, Transition
from instar.model.sections.growth import check_route, counterpart
from instar.model.sections.seasons import Season, seasons_with
from instar.model.settings import Key, Label, Proportion, Settings, parse


class MaturationSettings(Settings):
    """How immature categories become mature."""

    probability: Proportion = Field(description="The share of immature animals that matures.")
    at: Literal["step", "size_before_moult", "size_after_moult"] = Field(
        "step", description="In a 'maturation' step, or as animals moult, by their size before or after."
    )


class TransferSettings(Settings):
    """One entry of [[transitions]] (between categories) or of [[movement]] (between areas)."""

    origin: Label = Field(alias="from", description="An area, or a category or trait such as 'white'.")
    destination: Label = Field(alias="to", description="The area, category or trait that they go to.")
    probability: Proportion = Field(description="The share that goes in each such step.")


def _transition(
    origin: str, destination: str, settings: Settings, seasons: np.ndarray, key: Key, context: Context
) -> Transition:
    grid = context.grid
    origins = context.scope(CATEGORY, [origin], key / "from")
    destinations = np.flatnonzero(context.scope(CATEGORY, [destination], key / "to"))
    shared = {trait: {getattr(grid.categories[each], trait) for each in destinations} for trait in TRAITS}
    changed = {trait: values.pop() for trait, values in shared.items() if values == {destination}}
    route = list(range(len(grid.categories)))
    for position in np.flatnonzero(origins):
        category = grid.categories[position]
        # A category that is named stands for all its platoons and ages, and an animal keeps its own.
        own = [
            each
            for each in destinations
            if (grid.categories[each].platoon, grid.categories[each].age) == (category.platoon, category.age)
        ] or list(destinations)
        found = counterpart(category, grid, **changed) if changed else int(own[0])
        if found is None and category.shell is None:
            found = counterpart(category, grid, **changed, shell="new")
        if found is None or found == position or (not changed and len(own) > 1):
            raise refuse(str(key), f"'{category.name}' has no single counterpart that is '{destination}'")
        route[position] = found
    check_route(tuple(route), grid, key)
    mask = on_axis(CATEGORY, origins)
    probability = context.quantity(settings, "probability", key, seasons & mask)
    return Transition(
        tuple(route), context.field(ex.product(probability, ex.constant(mask, key, "structure")))
    )


def build_maturation(raw: Any, seasons: list[Season], key: Key, context: Context) -> tuple[Transition, Any]:
    settings = parse(MaturationSettings, raw, key, context.problems)
    if not {"immature", "mature"} <= {category.maturity for category in context.grid.categories}:
        raise refuse(
            str(key), "maturation needs immature and mature categories. For an ogive, set population.maturity"
        )
    by_step = seasons_with(seasons, biology.Maturation)
    if by_step.any() != (settings.at == "step"):
        raise refuse(
            str(key), "give either a 'maturation' step in a season, or at = 'size_after_moult', but not both"
        )
    when = by_step if settings.at == "step" else seasons_with(seasons, biology.Growth)
    if not when.any():
        raise refuse(
            str(key / "at"), "no season has a 'growth' step in which to moult. Use a 'maturation' step"
        )
    return _transition("immature", "mature", settings, when, key, context), settings.at


def build_transition(raw: Any, seasons: list[Season], key: Key, context: Context) -> Transition:
    settings = parse(TransferSettings, raw, key, context.problems)
    when = seasons_with(seasons, biology.Transitions)
    return _transition(settings.origin, settings.destination, settings, when, key, context)


def _by_route(shares: list[Array]) -> Array:
    return xp.join(shares, AREA)


def build_movement(entries: list[tuple[Any, Key]], seasons: list[Season], context: Context) -> Movement:
    routes: list[tuple[int, int]] = []
    shares = []
    for raw, key in entries:
        with context.problems.collecting():
            settings = parse(TransferSettings, raw, key, context.problems)
            ends = [
                context.scope(AREA, [settings.origin], key / "from"),
                context.scope(AREA, [settings.destination], key / "to"),
            ]
            route = int(ends[0].argmax()), int(ends[1].argmax())
            if any(end.sum() != 1 for end in ends) or route[0] == route[1] or route in routes:
                raise refuse(str(key), "each route goes from one area to one other, and is given once")
            scope = seasons_with(seasons, biology.Movement) & on_axis(AREA, ends[0])
            share = context.quantity(settings, "probability", key, scope)
            routes.append(route)
            shares.append(context.field(ex.at_position(share, AREA, route[0])))
    return Movement(tuple(routes), call(_by_route, shares=shares) if shares else None)
