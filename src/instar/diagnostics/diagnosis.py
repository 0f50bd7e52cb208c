"""Running the diagnostics of a fit, and gathering them into its results."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from instar.diagnostics.bootstrap import bootstrap as run_bootstrap
from instar.diagnostics.correlations import correlations
from instar.diagnostics.hindcast import hindcast
from instar.diagnostics.jitter import jitter
from instar.diagnostics.profiles import profiles as run_profiles
from instar.diagnostics.refits import Base, Outcome
from instar.diagnostics.residuals import residual_checks
from instar.diagnostics.resuming import ResumingBase
from instar.diagnostics.retrospective import prospective as run_prospective
from instar.diagnostics.retrospective import retrospective
from instar.diagnostics.reweighting import reweight as run_reweighting
from instar.diagnostics.sample_sizes import sample_sizes
from instar.diagnostics.sensitivities import sensitivities
from instar.diagnostics.settings import Plan, make_plan
from instar.inference.findings import of_the_fit
from instar.inference.mode import Progress
from instar.inference.reuse import fitted
from instar.model.given import ModelLike, ResultsLike, as_model_and_fit
from instar.model.managed import managed_quantity
from instar.model.model import Model
from instar.parallel.checkpoints import fingerprint
from instar.parallel.controls import OutOfTime
from instar.results.entry_points import entry_point
from instar.results.plain import plain
from instar.results.results import Results

_ORDER = (
    "residuals",
    "sample_sizes",
    "reweighting",
    "correlations",
    "retrospective",
    "prospective",
    "hindcast",
    "jitter",
    "profiles",
    "sensitivities",
    "bootstrap",
)
_REFIT_COLUMNS = ["analysis", "run", "converged", "objective", "problem"]


_WITHOUT_REFITS = "residuals"
"""Stands for all the checks that need no refit."""


@dataclass(frozen=True)
class _Analysis:
    """One that refits. `count` is how many refits it asks for, and `settings` is all else that affects them."""

    name: str
    count: int
    settings: Any
    run: Callable[[Base], Outcome]


def _with_refits(model: Model, plan: Plan) -> list[_Analysis]:
    settings, seed = plan.settings, plan.settings.seed
    variants = {name: each.files() for name, each in plan.sensitivities.items()}
    analyses = [
        _Analysis("sensitivities", len(variants), variants, partial(sensitivities, models=plan.sensitivities))
    ]
    if model.parameters.free.any():
        method, sd, starts, fits = (
            settings.reweight or "",
            settings.jitter_sd,
            settings.jitters,
            settings.bootstrap,
        )
        analyses += [
            _Analysis("reweighting", 1 if method else 0, method, lambda base: run_reweighting(base, method)),
            _Analysis("retrospective", plan.peels, None, lambda base: retrospective(base, plan.peels)),
            _Analysis(
                "prospective", plan.prospective, None, lambda base: run_prospective(base, plan.prospective)
            ),
            _Analysis("hindcast", plan.hindcasts, None, lambda base: hindcast(base, plan.hindcasts)),
            _Analysis("jitter", starts, [sd, seed], lambda base: jitter(base, starts, sd, seed)),
            _Analysis(
                "profiles",
                len(plan.profiles),
                repr(plan.profiles),
                lambda base: run_profiles(base, plan.profiles),
            ),
            _Analysis("bootstrap", fits, seed, lambda base: run_bootstrap(base, fits, seed)),
        ]
    return [analysis for analysis in analyses if analysis.count]


def _outcomes(base: Base, plan: Plan, only: str | None = None) -> tuple[dict[str, Outcome], list[str]]:
    """Those of the analyses that finished, and the names of any that a command's time limit cut off."""
    outcomes, unfinished = {}, []
    if only in (None, _WITHOUT_REFITS):
        run = base.model.engine.run(base.theta)
        base.progress("Residuals")
        outcomes = {
            "residuals": residual_checks(base.model, run, plan.settings.seed),
            "sample_sizes": sample_sizes(base.model, run),
            "correlations": correlations(base),
        }
    for analysis in _with_refits(base.model, plan):
        if only not in (None, analysis.name):
            continue
        try:
            if isinstance(base, ResumingBase):
                settings = fingerprint(analysis.name, analysis.settings)
                outcomes[analysis.name] = base.analysis(settings, analysis.count, partial(analysis.run, base))
            else:
                outcomes[analysis.name] = analysis.run(base)
        except OutOfTime:
            unfinished.append(analysis.name)
    return outcomes, unfinished


def _gathered(results: Results, outcomes: Mapping[str, Outcome], unfinished: list[str]) -> Results:
    """The results with these analyses added. Earlier ones stay, but for sensitivities no longer declared."""
    analyses, tables = dict(results.summaries.get("diagnose", {}).get("analyses", {})), dict(results.tables)
    for name in [*outcomes, *({"sensitivities"} - set(unfinished))]:
        for table in analyses.pop(name, {}).get("tables", ()):
            tables.pop(table, None)
    earlier = tables["refits"].to_dict("records") if "refits" in tables else []
    rows = [row for row in earlier if row["analysis"] in analyses]
    for name, outcome in outcomes.items():
        if failed := sum(not row["converged"] for row in outcome.refits):
            message = f"{failed} of the {len(outcome.refits)} fits for the {name} did not converge."
            outcome.judge(
                "warning", message, "Each is listed with its reason, and is left out of the averages."
            )
        rows += [{"analysis": name, **row} for row in outcome.refits]
        tables |= outcome.tables
        if outcome.verdicts or outcome.tables:
            parts = {"figures": outcome.figures, "verdicts": outcome.verdicts, "tables": list(outcome.tables)}
            analyses[name] = plain(parts)
    tables["refits"] = pd.DataFrame(rows, columns=_REFIT_COLUMNS).astype(
        {"converged": bool, "objective": float}
    )
    retro = analyses.get("retrospective", {}).get("figures")
    summary = {
        "converged": results.summaries["fit"]["converged"],
        "findings": [asdict(finding) for finding in of_the_fit(results)],
        "mohn_rho": retro["rho"].get(retro["quantity"]) if retro else None,
        "refits": len(rows),
        "failed_refits": sum(not row["converged"] for row in rows),
        "analyses": {name: analyses[name] for name in _ORDER if name in analyses},
    }
    if unfinished:
        summary["unfinished"] = unfinished
    return replace(results, summaries=results.summaries | {"diagnose": summary}, tables=tables)


def analyses_asked(model: Model) -> dict[str, Any]:
    """For a job: the model's analyses that can run apart, longest first, each with all that affects it."""
    plan = make_plan(model)
    asked = {each.name: [each.count, each.settings] for each in reversed(_with_refits(model, plan))}
    asked[_WITHOUT_REFITS] = [plan.settings.seed]
    return {name: [managed_quantity(model), *settings] for name, settings in asked.items()}


def one_analysis(model: Model, fit: Results, name: str, checkpoints: Path) -> Results:
    """One of `analyses_asked`, in the form that `with_analyses` takes."""
    theta = fitted(model, fit, None)[1]
    with threadpool_limits(1, "blas"):
        base = ResumingBase(model, theta, lambda message: None, checkpoints)
        outcomes, unfinished = _outcomes(base, make_plan(model), name)
    if unfinished:
        raise OutOfTime
    tables = {name: table for each in outcomes.values() for name, table in each.tables.items()}
    summaries = {name: plain(vars(each) | {"tables": list(each.tables)}) for name, each in outcomes.items()}
    return Results(fit.title, summaries, tables)


def with_analyses(results: Results, parts: Sequence[Results]) -> Results:
    outcomes = {}
    for part in parts:
        for name, summary in deepcopy(part.summaries).items():
            summary["tables"] = {each: part.tables[each] for each in summary["tables"]}
            outcomes[name] = Outcome(**summary)
    return _gathered(results, {name: outcomes[name] for name in _ORDER if name in outcomes}, [])


@entry_point("diagnose")
def diagnose(
    model: ModelLike,
    fit: ResultsLike | None = None,
    *,
    peels: int | None = None,
    hindcasts: int | None = None,
    prospective: int | None = None,
    jitters: int | None = None,
    profiles: Sequence[str | Mapping[str, Any]] | str | None = None,
    bootstrap: int | None = None,
    reweight: str | None = None,
    seed: int | None = None,
    checkpoints: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Results:
    """Test whether a model can be trusted: residuals, retrospectives, hindcasts, jitter, profiles and more.

    Each setting replaces that of the same name under `[diagnostics]` in the model file.

    Args:
        model: A model, its file or its contents; or the results of a fit, or their folder, to add to.
        fit: Results of this model to add to, or their folder. Without them the model is fitted first.
        peels: How many years to take off the end, one at a time, for the retrospective analysis.
        hindcasts: How many of the last years to predict from the years before.
        prospective: How many years to take off the start, one at a time.
        jitters: How many refits to make from scattered starting values.
        profiles: The parameters or quantities whose likelihood is profiled.
        bootstrap: How many data sets to simulate from the fit, and refit.
        reweight: The method by which the compositions are weighted again.
        seed: The same seed gives the same results.
        progress: Called with a short message as each stage begins.
        checkpoints: A folder in which to save the refits as they finish. The same call then carries on from
            there, and so does one that asks for more of them.

    Returns:
        The fit's results with the diagnostics' tables, and their verdicts in `summaries["diagnose"]`.

    Raises:
        InputError: Before any work starts, if a request is impossible or `fit` is of another model.
    """
    model, fit = as_model_and_fit(model, fit)
    given = {"peels": peels, "hindcasts": hindcasts, "prospective": prospective, "jitters": jitters}
    given |= plain({"profiles": profiles, "bootstrap": bootstrap, "reweight": reweight, "seed": seed})
    plan = make_plan(model, plain(given))
    results, theta = fitted(model, fit, progress)
    with threadpool_limits(1, "blas"):
        say = progress or (lambda message: None)
        base = (
            Base(model, theta, say)
            if checkpoints is None
            else ResumingBase(model, theta, say, Path(checkpoints))
        )
        return _gathered(results, *_outcomes(base, plan))
