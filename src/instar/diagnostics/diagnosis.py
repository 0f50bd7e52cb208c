"""Running the diagnostics of a fit, and gathering them into its results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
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
from instar.diagnostics.retrospective import prospective as run_prospective
from instar.diagnostics.retrospective import retrospective
from instar.diagnostics.reweighting import reweight as run_reweighting
from instar.diagnostics.sample_sizes import sample_sizes
from instar.diagnostics.sensitivities import sensitivities
from instar.diagnostics.settings import Plan, make_plan
from instar.inference.mode import Progress
from instar.inference.reuse import fitted
from instar.model.model import Model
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


def _outcomes(base: Base, plan: Plan) -> Iterator[tuple[str, Outcome]]:
    settings, run = plan.settings, base.model.engine.run(base.theta)
    base.progress("Residuals")
    yield "residuals", residual_checks(base.model, run, settings.seed)
    yield "sample_sizes", sample_sizes(base.model, run)
    yield "correlations", correlations(base)
    if plan.sensitivities:
        yield "sensitivities", sensitivities(base, plan.sensitivities)
    if not base.parameters.free.any():
        return
    if settings.reweight:
        yield "reweighting", run_reweighting(base, settings.reweight)
    if plan.peels:
        yield "retrospective", retrospective(base, plan.peels)
    if plan.prospective:
        yield "prospective", run_prospective(base, plan.prospective)
    if plan.hindcasts:
        yield "hindcast", hindcast(base, plan.hindcasts)
    if settings.jitters:
        yield "jitter", jitter(base, settings.jitters, settings.jitter_sd, settings.seed)
    if plan.profiles:
        yield "profiles", run_profiles(base, plan.profiles)
    if settings.bootstrap:
        yield "bootstrap", run_bootstrap(base, settings.bootstrap, settings.seed)


def _gathered(results: Results, outcomes: Mapping[str, Outcome]) -> Results:
    """The results with these analyses added. Earlier ones stay, but for sensitivities no longer declared."""
    analyses, tables = dict(results.summaries.get("diagnose", {}).get("analyses", {})), dict(results.tables)
    for name in [*outcomes, "sensitivities"]:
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
        "mohn_rho": retro["rho"].get(retro["quantity"]) if retro else None,
        "refits": len(rows),
        "failed_refits": sum(not row["converged"] for row in rows),
        "analyses": {name: analyses[name] for name in _ORDER if name in analyses},
    }
    return replace(results, summaries=results.summaries | {"diagnose": summary}, tables=tables)


def diagnose(
    model: Model,
    fit: Results | None = None,
    *,
    peels: int | None = None,
    hindcasts: int | None = None,
    prospective: int | None = None,
    jitters: int | None = None,
    profiles: Sequence[str | Mapping[str, Any]] | str | None = None,
    bootstrap: int | None = None,
    reweight: str | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Results:
    """Test whether a model can be trusted: residuals, retrospectives, hindcasts, jitter, profiles and more.

    Each setting replaces that of the same name under `[diagnostics]` in the model file.

    Args:
        fit: Results of this model to add to. Without them the model is fitted first.

    Returns:
        The fit's results with the diagnostics' tables, and their verdicts in `summaries["diagnose"]`.

    Raises:
        InputError: Before any work starts, if a request is impossible or `fit` is of another model.
    """
    listed = list(profiles) if isinstance(profiles, tuple) else profiles
    given = {"peels": peels, "hindcasts": hindcasts, "prospective": prospective, "jitters": jitters}
    given |= plain({"profiles": listed, "bootstrap": bootstrap, "reweight": reweight, "seed": seed})
    plan = make_plan(model, plain(given))
    results, theta = fitted(model, fit, progress)
    with threadpool_limits(1, "blas"):
        base = Base(model, theta, progress or (lambda message: None))
        return _gathered(results, dict(_outcomes(base, plan)))
