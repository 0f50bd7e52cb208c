"""Runs: fits of a model under one of its sensitivities, or with its compositions reweighted.

A run is a fit like any other, of the changed model. Its summary also says how that came from the model file.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from instar.diagnostics.changes import declared_changes, sensitivity_model
from instar.diagnostics.refits import Base
from instar.diagnostics.reweighting import METHODS, SETTLED, check_reweightable
from instar.diagnostics.reweighting import reweight as iterate_weights
from instar.diagnostics.sample_sizes import multipliers
from instar.diagnostics.uninformed import with_uninformed_fixed
from instar.inference.findings import Finding
from instar.inference.fitting import fit_from, reopen
from instar.inference.mode import Progress
from instar.inputs.problems import refuse
from instar.model.given import ModelLike, ResultsLike, as_model, as_results
from instar.model.model import Model
from instar.model.overrides import value_at
from instar.results.entry_points import entry_point
from instar.results.plain import plain
from instar.results.results import Results

# Few enough to be typed into a model file. The iteration itself stops within 2%.
_WEIGHT_DIGITS, _ROUNDING = 3, 0.005
_MOST_OPTIMA = 3


@dataclass(frozen=True)
class Recipe:
    """How a run's model comes from the model file.

    Attributes:
        changes: Those that the sensitivity made, by dotted key.
        weights: Those that reweighting then gave, by data set.
    """

    sensitivity: str | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)
    reweight: str | None = None
    weights: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, results: Results) -> "Recipe":
        return cls(**results.summaries["fit"].get("run", {}))

    def applied(self, model: Model) -> Model:
        changed = model if self.sensitivity is None else run_model(model, self.sensitivity)
        return with_weights(changed, self.weights)


def with_weights(model: Model, weights: Mapping[str, float]) -> Model:
    """The model with new weights. A sensitivity that halved a weight still halves it."""
    if not weights:
        return model
    changes: dict[str, Any] = {f"data.{name}.weight": weight for name, weight in weights.items()}
    factors = {key: weight / (value_at(model.document, key) or 1.0) for key, weight in changes.items()}
    if declared := declared_changes(model):
        changes["sensitivities"] = {
            name: {
                key: value * factors[key] if key in factors and type(value) in (int, float) else value
                for key, value in own.items()
            }
            for name, own in declared.items()
        }
    return model.changed(changes)


def run_model(model: Model, sensitivity: str) -> Model:
    """The model of a sensitivity, standing on its own."""
    return with_uninformed_fixed(sensitivity_model(model, sensitivity).changed({"sensitivities": None}))


def _labelled(results: Results, recipe: Recipe, finding: Finding) -> Results:
    summary = results.summaries["fit"]
    summary = summary | {"run": plain(asdict(recipe)), "findings": [asdict(finding), *summary["findings"]]}
    return replace(results, summaries=results.summaries | {"fit": summary})


def fit_sensitivity(
    changed: Model, recipe: Recipe, start: Results | None, progress: Progress | None = None
) -> Results:
    """The better of the fits from `start` and from the model's own starting values."""
    results = fit_from(changed, start, progress, also_cold=True)
    listed = ", ".join(f"{key} = {value}" for key, value in recipe.changes.items())
    finding = Finding("note", f"This is the sensitivity '{recipe.sensitivity}': {listed}.", "")
    return replace(_labelled(results, recipe, finding), title=f"{results.title}: {recipe.sensitivity}")


def reweighted(model: Model, first: Results, method: str, progress: Progress | None = None) -> Results:
    """The fit at which the compositions' weights agree with their residuals. `first` is the model's own."""
    if not first.summaries["fit"]["converged"]:
        finding = Finding("warning", "The weights are unchanged, since this first fit did not converge.", "")
        return _labelled(first, Recipe.of(first), finding)
    results, weighted = first, model
    for _ in range(_MOST_OPTIMA):
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            base = Base(weighted, reopen(results).theta, progress or (lambda message: None))
            found = iterate_weights(base, method).figures
        weights = {name: float(f"{each:.{_WEIGHT_DIGITS}g}") for name, each in found["weights"].items()}
        weighted = with_weights(model, weights)
        # The rounds follow one optimum. Under the new weights, a fresh start may find a better one.
        results = fit_from(weighted, results, progress, also_cold=True)
        run = weighted.engine.run(reopen(results).theta)
        factors = multipliers(weighted, run).set_index("data").loc[list(weights), method]
        settled = bool((abs(factors - 1) < SETTLED + _ROUNDING).all())
        if settled or not found["settled"] or not results.converged:
            break
    listed = ", ".join(f"data.{name}.weight = {weight:g}" for name, weight in weights.items())
    if settled:
        finding = Finding("note", f"The compositions are reweighted by {METHODS[method]}: {listed}.", "")
    else:
        message = f"Reweighting by {METHODS[method]} did not settle. This fit has its last weights: {listed}."
        finding = Finding("warning", message, "A weight that keeps falling points to a misfit.")
    if (earlier := Recipe.of(first)).sensitivity is not None:
        results = _labelled(results, earlier, Finding(**first.summaries["fit"]["findings"][0]))
    recipe = replace(earlier, reweight=method, weights=weights)
    return replace(_labelled(results, recipe, finding), title=first.title)


def earlier_fit(start: ResultsLike, model: Model) -> Results:
    earlier = as_results(start)
    if not {"estimate", "covariance"} <= earlier.arrays.keys():
        raise refuse("start", f"the results for {earlier.title!r} hold no fitted model")
    if not set(map(str, earlier.arrays["estimate"]["parameter"].values)) & set(model.parameters.names):
        raise refuse("start", f"the fit of {earlier.title!r} has no parameter in common with this model")
    return earlier


@entry_point("fit")
def fit(
    model: ModelLike,
    *,
    start: ResultsLike | None = None,
    sensitivity: str | None = None,
    reweight: str | None = None,
    progress: Progress | None = None,
) -> Results:
    """Find the mode of a model, with standard errors from the Hessian and the delta method.

    A fit that does not converge gives a `ConvergenceWarning` that says why, and results whose `converged` is false.

    Args:
        model: A model, a model file, the folder that holds it, or its contents as a dictionary.
        start: An earlier fit, or its folder, whose estimates are the starting values. Its years and parameters
            may differ. If the fit from there does not converge, the model's own starting values are tried.
        sensitivity: Fit the run of this name under the model's `[sensitivities]`, and not the model itself.
        reweight: "francis" or "mcallister_ianelli", to refit until the compositions' weights settle.
        progress: Called with a short message as each stage begins.
    """
    written = as_model(model)
    model = written if sensitivity is None else run_model(written, sensitivity)
    earlier = None if start is None else earlier_fit(start, model)
    if reweight is not None:
        check_reweightable(model, reweight, "reweight")
    if sensitivity is None:
        results = fit_from(model, earlier, progress)
    else:
        recipe = Recipe(sensitivity, declared_changes(written)[sensitivity])
        results = fit_sensitivity(model, recipe, earlier, progress)
    return results if reweight is None else reweighted(model, results, reweight, progress)
