"""Fitting a model, and turning the mode into results and back."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from instar.inference.biology import curve_table
from instar.inference.curvature import Optimum
from instar.inference.estimates import parameter_table, quantity_table
from instar.inference.findings import Finding, of_the_input
from instar.inference.fit_sense import judge_data
from instar.inference.fitted import catch_table, data_tables, likelihood_table
from instar.inference.fitter import Fitter
from instar.inference.gradient_check import check_compiled
from instar.inference.mode import Mode, Progress, best_of
from instar.inference.objective import Objective
from instar.inference.optimise import Point
from instar.inputs.problems import InputWarning, refuse
from instar.inputs.warning_names import WarningName
from instar.model.engine import Run
from instar.model.growth_sense import compare_growth
from instar.model.managed import managed_quantity
from instar.model.model import Model
from instar.model.settings import Key
from instar.model.years import describe_years
from instar.results.arrays import Unlabelled, all_labelled
from instar.results.results import Results


def _cap_findings(catches: pd.DataFrame | None) -> list[Finding]:
    findings = []
    if catches is not None and catches["capped"].any():
        years = describe_years(catches.loc[catches["capped"], "year"].to_numpy())
        advice = "The fitted stock is too small for those catches. Check them, or raise fishing.maximum_exploitation."
        message = f"The cap on the exploitation rate binds in {years}."
        findings.append(Finding("warning", message, advice, WarningName.CAP_BINDS))
    return findings


def _findings(model: Model, run: Run, mode: Mode, catches: pd.DataFrame | None) -> list[Finding]:
    """All that there is to say of a fit and of its input, the likeliest causes of trouble first."""
    notes, of_the_data = list(model.notes), []
    if mode.point.is_finite:
        # Growth was first compared at the starting values.
        notes = [each for each in notes if getattr(each, "name", "") != WarningName.GROWTH_MISMATCH]
        with np.errstate(all="ignore"):
            notes += compare_growth(model.growth, model.grid, run, Key(model.file) / "growth")
            of_the_data = judge_data(model, run, converged=mode.verdict.converged)
    findings = [*of_the_input(notes), *of_the_data, *mode.verdict.findings, *_cap_findings(catches)]
    return [each.given(model.settings.accepted_warnings) for each in findings]


def _status(model: Model, quantities: pd.DataFrame) -> dict[str, Any]:
    last = quantities[
        (quantities["area"] == "all") & quantities["year"].eq(model.grid.last_year).fillna(False)
    ].set_index("quantity")
    name = model.engine.derived.spawning_name
    status: dict[str, Any] = {"quantity": name, "year": model.grid.last_year}
    for column in ("estimate", "lower", "upper"):
        status[column] = float(last.at[name, column])
        status["depletion" if column == "estimate" else f"depletion_{column}"] = float(
            last.at["depletion", column]
        )
    status["exploitation_rate"] = float(last["estimate"].get("exploitation_rate", 0.0))
    return status


def _natural_slopes(model: Model, theta: np.ndarray) -> np.ndarray:
    slopes = np.where(model.parameters.log_scale, model.parameters.natural(theta), 1.0)
    return np.outer(slopes, slopes)


def _arrays(model: Model, run: Run, mode: Mode) -> dict[str, Unlabelled]:
    grid, names = model.grid, np.array(model.parameters.names, dtype=object)
    years = slice(grid.run_in, grid.reported.stop + 1)
    axes: dict[str, Any] = {
        "year": grid.years[years],
        "area": list(grid.areas),
        "category": grid.names(3),
        "size": np.array(grid.names(4), dtype=object) if grid.classes_differ else grid.sizes,
    }
    midpoints = np.where(grid.exists, grid.midpoints, np.nan)[0, 0, 0]
    by_sex: dict[str, Unlabelled] = {
        "midpoint": (midpoints, {name: axes[name] for name in ("category", "size")})
    }
    return (by_sex if grid.classes_differ else {}) | {
        "numbers": (run.history.start[years], axes),
        "estimate": (model.parameters.natural(mode.theta), {"parameter": names}),
        "covariance": (
            mode.verdict.covariance * _natural_slopes(model, mode.theta),
            {"parameter": names, "other_parameter": names},
        ),
    }


def results_of(model: Model, mode: Mode, evaluations: int) -> Results:
    with np.errstate(all="ignore"):
        run = model.engine.run(mode.theta)
        catches = catch_table(model, run)
        tables = {
            "parameters": parameter_table(model, mode),
            "quantities": quantity_table(model, run, mode),
            "likelihood": likelihood_table(model, run),
            **({} if catches is None else {"catches": catches}),
            **data_tables(model, run),
            "curves": curve_table(model, run),
        }
    random = model.parameters.column("random", bool)
    laplace = mode.point.value - float(run.objective()) if random.any() else 0.0
    if random.any():
        row = ["Laplace approximation", "random effects", random.sum(), 1.0, laplace]
        tables["likelihood"].loc[len(tables["likelihood"])] = row
    findings = _findings(model, run, mode, catches)
    summary = {
        "converged": all(finding.level != "error" for finding in findings),
        "objective": mode.point.value,
        "max_gradient": mode.verdict.max_gradient,
        "n_parameters": int((model.parameters.free & ~random).sum()),
        "n_random": int(random.sum()),
        "laplace_term": laplace,
        "positive_definite": mode.verdict.positive_definite,
        "findings": [asdict(finding) for finding in findings],
        "simulated": model.settings.simulated,
        "description": model.settings.description,
        "units": model.settings.units.model_dump(),
        "by_age": model.grid.by_age,
        "seasons": list(model.grid.seasons),
        "first_year": model.grid.first_year,
        "last_year": model.grid.last_year,
        "status": _status(model, tables["quantities"]),
        "managed": managed_quantity(model),
        "notes": [str(note) for note in model.notes if not isinstance(note, InputWarning)],
        "read": [reading.as_json() for reading in model.readings],
        "evaluations": evaluations,
    }
    arrays = partial(all_labelled, _arrays(model, run, mode))
    return Results(model.name, {"fit": summary}, tables, arrays, model.files())


def _warm_start(fitter: Fitter, objective: Objective, earlier: Results) -> Optimum:
    """The estimates and covariance of an earlier fit, for the parameters that it had too."""
    parameters, space, names = fitter.parameters, fitter.space, fitter.parameters.names
    theta = parameters.working(earlier.arrays["estimate"].reindex(parameter=names).to_numpy())
    known = space.free & np.isfinite(theta)
    theta = np.clip(np.where(known, theta, fitter.start), space.lower, space.upper)
    covariance = earlier.arrays["covariance"].reindex(parameter=names, other_parameter=names).to_numpy()
    covariance = np.nan_to_num(covariance / _natural_slopes(fitter.model, theta)) * np.outer(known, known)
    start = Point(np.where(space.free, theta, fitter.start), np.nan, np.zeros(len(theta)))
    return Optimum(objective, space, start, covariance)


def fit_from(
    model: Model, earlier: Results | None, progress: Progress | None = None, *, also_cold: bool = False
) -> Results:
    """A fit that starts from one of a like model and, if that fails or `also_cold`, as the model file says too."""
    if progress:
        progress("Compiling")
    objective = Objective(model.engine)
    # The optimiser's matrices are small, and waking a second thread for each costs more than it saves.
    with threadpool_limits(1, "blas"):
        fitter, modes = Fitter(model), list[Mode]()
        if earlier is not None and len(model.parameters):
            warm = _warm_start(fitter, objective, earlier)
            modes.append(fitter.fit(objective, warm.theta, warm.hessian(), progress))
        if also_cold or not modes or not modes[0].verdict.converged:
            modes.insert(0, fitter.fit(objective, progress=progress, doubt_bounds=True))
        mode = best_of(modes)
        if mode.point.is_finite and (faults := check_compiled(objective, mode.theta, fitter.space)):
            mode = replace(mode, verdict=replace(mode.verdict, findings=(*faults, *mode.verdict.findings)))
        results = results_of(model, mode, objective.evaluations)
    results.summaries["fit"]["backend"] = objective.backend
    return results


@dataclass(frozen=True)
class SavedFit:
    """A fit taken up again from its results. `theta` and `covariance` are on the working scale."""

    model: Model
    theta: np.ndarray
    covariance: np.ndarray


def reopen(results: Results) -> SavedFit:
    """The model and mode of saved results, once it is confirmed that they still give the saved objective."""
    if "fit" not in results.summaries or not {"estimate", "covariance"} <= results.arrays.keys():
        raise refuse(results.title, "these results hold no fitted model. Run `instar fit` first")
    model, estimate = Model.from_files(results.inputs), results.arrays["estimate"]
    parameters, mismatch = model.parameters, "the saved fit does not match the model saved with it"
    saved = [str(name) for name in estimate["parameter"].values]
    if sorted(saved) != sorted(parameters.names):
        raise refuse(results.title, f"{mismatch}: their parameters differ. Fit the model again")
    order = [saved.index(name) for name in parameters.names]
    theta = np.clip(parameters.working(estimate.values[order]), parameters.lower, parameters.upper)
    found, expected = float(model.engine.objective(theta)), results.summaries["fit"]["objective"]
    found += results.summaries["fit"].get("laplace_term") or 0.0
    if expected is None or not np.isclose(found, expected, rtol=1e-8, atol=1e-6):
        raise refuse(
            results.title,
            f"{mismatch}: its objective was {expected}, but is now {found}. Fit the model again",
        )
    covariance = results.arrays["covariance"].values[np.ix_(order, order)] / _natural_slopes(model, theta)
    return SavedFit(model, theta, covariance)
