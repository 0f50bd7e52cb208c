"""Fitting one step of a bridge, and taking the figures that the bridge follows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from instar.advice.standing import standing_at_the_mode
from instar.comparison.side_by_side import main_series
from instar.diagnostics.uninformed import with_uninformed_fixed
from instar.inference.fitting import fit_from
from instar.inputs.problems import InputError
from instar.model.managed import managed_quantity
from instar.model.model import Model
from instar.results.results import Results
from instar.results.soundness import faults

IN_THE_COMMON_YEAR = "biomass_in_common_year"


def measured(fit: Results, common_year: int) -> Results:
    """What a bridge keeps of a fit. The common year is the last that both of its ends have."""
    model, summary = Model.from_files(fit.inputs), fit.summaries["fit"]
    managed, series = managed_quantity(model), main_series(fit, model)
    then = series[(series["quantity"] == managed) & (series["year"] == common_year)]
    measures, no_advice = then[["area", "estimate"]].assign(measure=IN_THE_COMMON_YEAR), ""
    try:
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            measures = pd.concat([measures, standing_at_the_mode(fit)], ignore_index=True)
    except InputError as error:
        no_advice = str(error.problems[0])
    step = {
        "converged": summary["converged"],
        "failure": " ".join(faults("fit", summary)),
        "objective": summary["objective"],
        "last_year": summary["last_year"],
        "managed": managed,
        "unit": str(then["unit"].iloc[0]) if len(then) else "",
        "catch_unit": model.settings.units.weight,
        "no_advice": no_advice,
    }
    return Results(fit.title, {"step": step}, {"measures": measures, "series": series})


def fitted_and_measured(start: Results, files: Mapping[str, str], common_year: int) -> Results:
    """A step may have a fleet or a parameter whose data come only in a later one."""
    return measured(fit_from(with_uninformed_fixed(Model.from_files(files)), start), common_year)
