"""What must hold when any fit is run on like its past. validation/combinations.py tries many models."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np
from advice.saved_fits import path, saved
from numpy.testing import assert_allclose

import instar
from instar.forecast.orders import Quota
from instar.parallel.job import replicate_seed
from instar.results.folder import save_results
from instar.studies.loop.assessors import Refitter
from instar.studies.loop.evaluation import Evaluation
from instar.studies.loop.loop import Replicate
from instar.studies.study import Study

SEED = 7


@contextmanager
def uncompiled():
    """The true stock of a closed loop runs on NumPy, which is quicker for a few years."""
    with ExitStack() as stack, np.errstate(all="ignore"):
        for module in ("studies.loop.world", "forecast.observing"):
            stack.enter_context(
                patch(f"instar.{module}.Compiled", lambda call, tree, _: lambda at: call(tree, at))
            )
        yield


def like_the_past(fitted, folder, strategies, years=4, rules=None, **sections):
    save_results(fitted, folder)
    study = {
        "format": 1,
        "operating_model": {"fit": str(folder), "future": "like_the_past"},
        "management": {"years": years},
        "assessments": {"usual": {"fit": str(folder)}},
        "strategies": strategies,
    }
    return Evaluation(Study.read(study | sections), rules)


def replicate(evaluation, strategy, number=0):
    return Replicate(evaluation.case("base", strategy)[1], replicate_seed(SEED, number))


def check_run_on(model, folder, years=3):
    """The loop follows the projection, and its assessment sees the fit's own data and then the true stock's."""
    rule = {"rule": "constant_effort", "times_recent": 0.8}
    projection = {"length": years, "recruitment": "constant"}
    advice = {"uncertainty": "mode", "draws": 1, "target": "reference_years", "reference_years": "2002"}
    fitted = saved(model.changed({"advice": advice | {"projection": projection}}))
    projected = instar.project(fitted, {"scenarios": {"tried": rule}})
    strategies = {name: {"rule": rule, "assessment": name} for name in ("perfect", "usual")}
    with uncompiled():
        evaluation = like_the_past(fitted, folder, strategies, years)
        perfect = replicate(evaluation, "perfect")
        perfect.run()
    for quantity in ("yield", "biomass"):
        assert_allclose(
            perfect.world.stock.past[quantity][-years:], path(projected, quantity)[0, :years], 1e-8
        )

    method, last = evaluation.case("base", "usual")[1].methods["all"], model.grid.last_year
    refitter, start = Refitter(method, perfect.world.data, Quota()), method.estimator.start
    own, first = model.run().costs(), refitter.engine(last).run(start).costs()
    for name in model.datasets:
        assert_allclose(first["data", name].sum(), own["data", name].sum(), 1e-6, 1e-6, err_msg=name)
    assert np.isfinite(refitter.engine(last + years).objective(start))
    return {
        name for name, each in perfect.world.data.own.items() if (each.known & each.schedule.is_new).any()
    }
