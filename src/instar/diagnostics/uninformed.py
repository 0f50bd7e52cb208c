"""Parameters that nothing bears on any more, as a survey's catchability when the survey is left out."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from instar.diagnostics.peels import responds
from instar.inference.mode import search_space
from instar.inference.objective import Objective
from instar.model.model import Model
from instar.model.overrides import value_at
from instar.model.settings import Key


def _moves_the_stock(model: Model, positions: list[int]) -> bool:
    """Whether the numbers of animals, or any reported quantity, respond to these parameters."""
    space, start = search_space(model.parameters), model.parameters.start
    step = np.zeros(len(start))
    step[positions] = 0.02 * space.scale[positions]
    above, below = (np.clip(start + side * step, space.lower, space.upper) for side in (1, -1))
    objective = Objective(model.engine)
    one, other = (
        np.append(model.engine.run(theta).history.start, objective.gradient_and_series(theta)[len(theta) :])
        for theta in (above, below)
    )
    return not np.allclose(one, other, equal_nan=True)


def _wholly_among(model: Model, chosen: np.ndarray) -> dict[str, list[int]]:
    """The declarations whose parameters are all chosen, each with the positions of those parameters."""
    declarations = defaultdict[str, list[int]](list)
    for position, parameter in enumerate(model.parameters.each):
        declarations[Key("", parameter.path).dotted].append(position)
    return {key: positions for key, positions in declarations.items() if chosen[positions].all()}


def uninformed(model: Model, theta: np.ndarray) -> np.ndarray:
    """The estimates that can be held, because the objective ignores them near `theta`.

    A declaration that sets the stock or a reported quantity is not among them. It stays free so that the fit
    fails, since its starting value would otherwise pass for an estimate.
    """
    with np.errstate(all="ignore"):
        ignored = model.parameters.free & ~responds(model.engine, model.parameters, theta)
        for positions in _wholly_among(model, ignored).values():
            ignored[positions] = not _moves_the_stock(model, positions)
    return ignored


def with_uninformed_fixed(model: Model) -> Model:
    """The model with each declaration fixed at its start if all its parameters are `uninformed`."""
    if not model.parameters.free.any():
        return model
    keys = _wholly_among(model, uninformed(model, model.parameters.start))
    fixed = {f"{key}.fixed": True for key in keys if isinstance(value_at(model.document, key), Mapping)}
    return model.changed(fixed) if fixed else model
