"""A model's relative ranges of years, as an earlier assessment would have had them."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from instar.inference.reuse import NO_EFFECT_ON_THE_FIT
from instar.inputs.problems import InputError
from instar.inputs.text import normalise
from instar.model.model import Model
from instar.model.years import year_ranges


def _moved(text: str, full_last: int, last: int) -> str:
    now, then = year_ranges(text, full_last), year_ranges(text, last)
    if now is None or then is None:
        return text
    # The later years are still in the model, though nothing is fitted to them, and so must stay covered.
    ranges = [
        (old[0] if old[0] <= last else new[0], old[1] if old[1] < last else new[1])
        for old, new in zip(then, now, strict=True)
    ]
    if ranges == now:
        return text
    return ", ".join("-".join(f"{end:.0f}" if np.isfinite(end) else "" for end in ends) for ends in ranges)


def with_ranges_of(model: Model, last: int) -> Model:
    """The model in which a range such as "1980 to last-2" is relative to an earlier `last`. Its years stay."""
    grid = model.grid
    labels = {name for each in grid.labels.values() for name in each}

    def moved(value: Any, is_years: bool = False) -> Any:
        if isinstance(value, Mapping):
            return {moved(name, True): moved(each, name == "years") for name, each in value.items()}
        if isinstance(value, list):
            return [moved(each) for each in value]
        if is_years and isinstance(value, str) and normalise(value) not in labels:
            return _moved(value, grid.last_written, last)
        return value

    sections = {
        name: each for name, each in model.document.items() if name not in ("years", *NO_EFFECT_ON_THE_FIT)
    }
    changes = {name: new for name, each in sections.items() if (new := moved(each)) != each}
    # Ranges that would then be empty were no part of any earlier assessment.
    with suppress(InputError):
        return model.changed(changes) if changes else model
    return model
