"""The reference points and overfishing limit of a model at its starting values, with no fit."""

import numpy as np
import pandas as pd

import instar
from instar.inference.convergence import Verdict
from instar.inference.fitting import results_of
from instar.inference.mode import Mode
from instar.inference.optimise import Point
from instar.model.model import Model
from instar.results import Results

# Only the reference points are wanted, so the projection is as small as it can be.
_SETTINGS = {"uncertainty": "mode", "draws": 10, "projection": {"length": 1}}


def reference_points(model: Model) -> pd.DataFrame:
    """The table of that name from `instar.project`."""
    return instar.project(_as_if_fitted(model), _SETTINGS).tables["reference_points"]


def _as_if_fitted(model: Model) -> Results:
    """Results that take the starting values as a mode without error."""
    theta = model.parameters.theta()
    run, count = model.engine.run(theta), len(theta)
    series = np.concatenate([values.ravel() for _, values in sorted(run.series().items())])
    verdict = Verdict(np.zeros((count, count)), np.zeros(count, dtype=bool), True, 0.0, ())
    point = Point(theta, float(run.objective()), np.zeros(count))
    return results_of(model, Mode(point, verdict, series, np.zeros((len(series), count))), evaluations=1)
