"""The column that multiplies the likelihood of each row, which must never be mistaken for a weight in kg."""

import numpy as np

from instar.inputs.warning_names import WarningName
from instar.model.sources import Rows

_LARGEST_USUAL_WEIGHT = 10


def row_weights(rows: Rows) -> np.ndarray:
    ones = np.ones(len(rows))
    if rows.names("weight"):
        return rows.numbers("weight", minimum=0)
    if not rows.table.has("weight"):
        rows.has("weight")  # So that a misspelling is pointed out.
        return ones
    header, holder = rows.table.header("weight"), rows.holder("weight")
    if any(claim.role not in ("weight", "name") for claim in holder.claims("weight")):
        rows.table = rows.table.without(["weight"])
        return ones
    weights = rows.numbers("weight", minimum=0)
    known, place = weights[~np.isnan(weights)], f"{holder.table.name}, column '{header}'"
    choices = (
        f"Add to {holder.key.dotted} either {holder.line_naming('weight', header)}, "
        f"or ignore = ['{header}'] if it is a weight of animals."
    )
    if len(known) < len(weights) or rows.table.unit("weight"):
        rows.problems.add(place, f"it would multiply the likelihood of each row. {choices}")
    elif not np.isin(known, (0, 1)).all():
        effect = f"the likelihood of each row, by {known.min():g} to {known.max():g}. {choices}"
        if holder.from_file and np.median(known) > _LARGEST_USUAL_WEIGHT and np.ptp(known):
            rows.problems.add(place, f"it would multiply {effect}")
        else:
            rows.problems.warn(WarningName.UNNAMED_WEIGHT, place, f"it multiplies {effect}")
    elif known.any() and not known.all() and not rows.table.has("calibrates"):  # Those rows still set q.
        rows.problems.note(
            place, f"its zeros leave {(known == 0).sum()} rows out of the fit of {rows.key.dotted}."
        )
    return weights
