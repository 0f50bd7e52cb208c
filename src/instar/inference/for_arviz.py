"""A posterior as ArviZ takes it, with the pointwise log-likelihood for leave-one-out cross-validation."""

import tempfile
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import platformdirs
import xarray as xr

from instar.inference.fitting import reopen
from instar.inputs.problems import refuse
from instar.model import arrays as xp
from instar.model.arrays import Array
from instar.model.compiled import Compiled
from instar.model.engine import Engine
from instar.model.model import Model
from instar.results.results import Results

_BY_DRAW = ("chain", "draw")
_STATISTICS = "sample_stats/"


def import_arviz() -> ModuleType:
    """ArviZ 0.23 cannot be imported without writing to the user's cache folder, so it is lent another."""
    try:
        return import_module("arviz")
    except OSError:
        usual = platformdirs.user_cache_dir
        with tempfile.TemporaryDirectory(prefix="instar-") as folder:
            platformdirs.user_cache_dir = lambda *_, **__: folder
            try:
                return import_module("arviz")
            finally:
                platformdirs.user_cache_dir = usual


def _costs(engine: Engine, theta: Array) -> Array:
    """That of each observation or sample, with the data sets in the order of their names."""
    run = engine.run(theta)
    costs = [run.term(name).cost(run.history) for name in sorted(engine.data)]
    return xp.concatenate([cost.reshape(len(cost), -1).sum(1) for cost in costs])


def _require_draws(results: Results) -> None:
    if "posterior/value" not in results.arrays:
        raise refuse(results.title, "these results hold no posterior draws. Run `sample` first")


def posterior_draws(results: Results) -> xr.DataArray:
    """The draws of the estimated parameters, on axes (chain, draw, parameter)."""
    _require_draws(results)
    return results.arrays["posterior/value"].sel(
        parameter=list(results.tables["posterior_parameters"]["name"])
    )


def _observations(model: Model) -> tuple[np.ndarray, dict[str, Any]]:
    """Which of `_costs` are fitted, and the labels of those."""
    datasets = [(name, model.datasets[name]) for name in sorted(model.datasets)]
    fitted = np.concatenate([each.term.weight > 0 for _, each in datasets])
    labels = {
        "observation": [f"{name}[{row}]" for name, each in datasets for row in range(1, len(each.years) + 1)],
        "data_set": [name for name, each in datasets for _ in each.years],
        "year": np.concatenate([each.years for _, each in datasets]),
    }
    return fitted, {name: ("observation", np.array(each)[fitted]) for name, each in labels.items()}


def log_likelihood(results: Results) -> xr.DataArray:
    """Each observation's weighted log-likelihood at each draw. A whole composition is one observation."""
    _require_draws(results)
    model = reopen(results).model
    if not model.datasets:
        raise refuse(results.title, "the model has no data, and so no log-likelihood")
    theta = results.arrays["posterior/theta"].sel(parameter=list(model.parameters.names))
    fitted, labels = _observations(model)
    costs = Compiled(_costs, model.engine, len(model.parameters))
    values = np.array([[-np.asarray(costs(draw))[fitted] for draw in chain] for chain in theta.values])
    coords = {name: theta[name] for name in _BY_DRAW} | labels
    return xr.DataArray(values, coords, (*_BY_DRAW, "observation"))


def to_arviz(results: Results, with_log_likelihood: bool) -> Any:
    draws = posterior_draws(results)
    statistics = {
        name.removeprefix(_STATISTICS): array
        for name, array in results.arrays.items()
        if name.startswith(_STATISTICS)
    }
    # A slash would start a group of its own in netCDF.
    names = [str(name).replace("/", "∕") for name in draws["parameter"].values]
    groups = {
        "posterior": draws.assign_coords(parameter=names).to_dataset("parameter"),
        "sample_stats": xr.Dataset(statistics),
    }
    if with_log_likelihood:
        groups["log_likelihood"] = log_likelihood(results).to_dataset(name="observations")
    arviz = import_arviz()
    return (
        arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
    )
