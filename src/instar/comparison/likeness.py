"""Whether fits are to the same data, and their information criteria."""

import hashlib
from dataclasses import replace

import numpy as np

from instar.forecast.uncertainty import square_root
from instar.inference.fitting import SavedFit
from instar.model.arrays import Array
from instar.model.compiled import Compiled
from instar.model.engine import Engine
from instar.model.model import Model

# In standard errors.
_STEP = 1e-3


def fingerprints(model: Model) -> dict[str, str]:
    """The name of each fitted data set, by a digest of all that must agree for likelihoods to be compared.

    That is the observations, their years, weights and sample sizes, and the form of the likelihood.
    """
    found: dict[str, str] = {}
    for name, dataset in model.datasets.items():
        term = dataset.term
        if not np.any(term.weight):
            continue
        form = getattr(term, "likelihood", None)
        digest = hashlib.sha256(f"{dataset.type} {form and form.recipe.kind.option_name}".encode())
        sizes = [getattr(term, each, None) for each in ("sample_size", "examined", "count", "released")]
        for array in (term.observed, term.weight, dataset.years, *sizes):
            if isinstance(array, np.ndarray):
                digest.update(np.nan_to_num(array, nan=-1.0).astype(np.float32).tobytes())
        while digest.hexdigest() in found:
            digest.update(b"again")
        found[digest.hexdigest()] = name
    return found


def data_cost(fit: SavedFit) -> float:
    costs = fit.model.engine.run(fit.theta).costs()
    return float(sum(cost.sum() for (kind, _), cost in costs.items() if kind == "data"))


def _constraint_gradient(engine: Engine, theta: Array) -> Array:
    import jax

    return jax.grad(engine.objective)(theta)


def effective_parameters(fit: SavedFit) -> float:
    """k − trace(Σ P), where Σ is the covariance and P the Hessian of the priors, deviations and penalties.

    A parameter that only the data inform counts as 1, and one that only its prior informs as 0. The penalty
    on the exploitation cap is no prior, and is left out. So is any direction in which P curves downwards,
    since a constraint cannot add parameters.
    """
    if not np.isfinite(fit.covariance).all():
        return np.nan
    engine, root = fit.model.engine, square_root(fit.covariance)
    if not root.shape[1]:
        return 0.0
    constraints = replace(engine, data={}, cap_penalty=0 * engine.cap_penalty)
    gradient = Compiled(_constraint_gradient, constraints, len(fit.theta))
    changes = np.array([gradient(fit.theta + step) - gradient(fit.theta - step) for step in _STEP * root.T])
    curvature = changes @ root / (2 * _STEP)
    if not np.isfinite(curvature).all():
        return np.nan
    shares = np.linalg.eigvalsh((curvature + curvature.T) / 2)
    return max(float(len(shares) - shares[shares > 0].sum()), 0.0)
