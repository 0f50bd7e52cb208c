"""The pairs of parameters that the data can least tell apart."""

import numpy as np
import pandas as pd

from instar.diagnostics.refits import Base, Outcome

_LISTED, _HIGH = 30, 0.95


def correlations(base: Base) -> Outcome:
    outcome, covariance = Outcome(), base.mode.verdict.covariance
    known = np.flatnonzero(np.diag(covariance) > 0)
    if len(known) < 2:
        return outcome
    first, second = (known[each] for each in np.triu_indices(len(known), 1))
    variance, names = np.diag(covariance), np.array(base.parameters.names)
    values = covariance[first, second] / np.sqrt(variance[first] * variance[second])
    top = np.argsort(-abs(values))[:_LISTED]
    table = pd.DataFrame(
        {"first": names[first[top]], "second": names[second[top]], "correlation": values[top]}
    )
    high, (one, other, largest) = int((abs(values) > _HIGH).sum()), table.iloc[0]
    outcome.tables, outcome.figures = {"correlations": table}, {"largest": largest, "high": high}
    message = f"The strongest correlation is {largest:.3f}, between {one} and {other}."
    if high:
        advice = (
            f"Pairs beyond ±{_HIGH}: {high}. The data fix a combination of each pair better than either one."
        )
        outcome.judge("note", message, advice)
    else:
        outcome.judge("good", message)
    return outcome
