"""Parameters that nothing bears on any more, as a survey's catchability when the survey is left out."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from instar.diagnostics.peels import responds
from instar.model.model import Model
from instar.model.overrides import value_at
from instar.model.settings import Key


def with_uninformed_fixed(model: Model) -> Model:
    """The model with each declaration fixed at its start if the objective ignores all its parameters."""
    parameters = model.parameters
    if not parameters.free.any():
        return model
    with np.errstate(all="ignore"):
        ignored = parameters.free & ~responds(model.engine, parameters, parameters.start)
    declarations = defaultdict[str, list[bool]](list)
    for parameter, is_ignored in zip(parameters.each, ignored, strict=True):
        declarations[Key("", parameter.path).dotted].append(is_ignored)
    keys = [key for key, each in declarations.items() if all(each)]
    fixed = {f"{key}.fixed": True for key in keys if isinstance(value_at(model.document, key), Mapping)}
    return model.changed(fixed) if fixed else model
