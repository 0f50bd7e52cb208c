"""Results as a fit would save them, made without compiling."""

import numpy as np

from instar.results.arrays import labelled
from instar.results.results import Results


def saved(model, se=0.05, converged=True):
    """The starting values as the mode, each with this standard error on the working scale."""
    parameters, names = model.parameters, np.array(model.parameters.names, dtype=object)
    estimate = parameters.natural(parameters.start)
    variances = (se * np.where(parameters.log_scale, estimate, 1.0)) ** 2
    summary = {"converged": converged, "objective": float(model.engine.objective(parameters.start))}
    arrays = {
        "estimate": labelled(estimate, {"parameter": names}),
        "covariance": labelled(np.diag(variances), {"parameter": names, "other_parameter": names}),
    }
    return Results(model.name, {"fit": summary | {"n_parameters": len(names)}}, {}, arrays, model.files())


def figure(results, point, quantity, column="estimate", **where):
    table = results.tables["reference_points"].set_index(["point", "quantity", "area", "season", "fleet"])
    return table.at[
        (point, quantity, *(where.get(each, "all") for each in ("area", "season", "fleet"))), column
    ]


def path(results, quantity, scenario=0):
    """On axes (draw, year)."""
    return results.arrays["projection/draws"].sel(quantity=quantity).values[:, scenario]
