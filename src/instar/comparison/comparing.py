"""Several fits side by side: their estimates, information criteria, predictive skill and joint advice."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from instar.advice.ensemble import Ensemble
from instar.comparison.cross_validation import cross_validate, make_folds, stacking_weights
from instar.comparison.likeness import data_cost, effective_parameters, fingerprints
from instar.comparison.meaning import unlike_biomass
from instar.comparison.side_by_side import advice_tables, stacked
from instar.harvest.functions import Functions, read_functions
from instar.inference.findings import Finding, inherited
from instar.inference.fitting import SavedFit, reopen
from instar.inference.mode import Progress
from instar.inputs.problems import InputError, Problems, refuse, suggest
from instar.model.given import ResultsLike, as_results
from instar.results.entry_points import entry_point
from instar.results.plain import plain
from instar.results.results import Results

WEIGHTINGS = ("equal", "aic", "stacking")
_SIDE_BY_SIDE = ("quantities", "parameters", "likelihood", "reference_points")
_USUAL_FOLDS = 5


def _reopened(fits: Mapping[str, Results]) -> dict[str, SavedFit]:
    if len(fits) < 2:
        raise refuse("", f"a comparison needs two fits or more, but found {len(fits)}")
    problems, saved = Problems(), {}
    for label, results in fits.items():
        try:
            saved[label] = reopen(results)
        except InputError as error:
            for problem in error.problems:
                problems.add(label, problem.message)
    problems.raise_if_any()
    return saved


def _differences(saved: Mapping[str, SavedFit]) -> tuple[list[int], list[str]]:
    """For each fit, the number of its group of fits to the same data; and what sets the groups apart."""
    prints = {label: fingerprints(fit.model) for label, fit in saved.items()}
    kinds = list(dict.fromkeys(frozenset(each) for each in prints.values()))
    (first, own), *others = prints.items()
    sentences = []
    for label, theirs in others:
        names = sorted({(own | theirs)[digest] for digest in own.keys() ^ theirs.keys()})
        sentences += [f"{label} differs from {first} in {', '.join(names)}."] if names else []
    return [kinds.index(frozenset(each)) + 1 for each in prints.values()], sentences


def _criteria(fits: Mapping[str, Results], saved: Mapping[str, SavedFit], groups: list[int]) -> pd.DataFrame:
    """AIC = 2 × the data's negative log-likelihood + 2 × effective parameters (Akaike 1974)."""
    summaries = [results.summaries["fit"] for results in fits.values()]
    table = pd.DataFrame(
        {
            "model": list(fits),
            **{
                name: [each[name] for each in summaries]
                for name in ("converged", "objective", "n_parameters")
            },
            "effective_parameters": [effective_parameters(fit) for fit in saved.values()],
            "data_likelihood": [data_cost(fit) for fit in saved.values()],
            "data_group": groups,
        }
    )
    aic = (2 * table["data_likelihood"] + 2 * table["effective_parameters"]).where(table["converged"])
    rivals = aic.groupby(table["data_group"])
    delta = (aic - rivals.transform("min")).where(rivals.transform("count") > 1)
    support = np.exp(-delta / 2)
    weight = support / support.sum() if len(set(groups)) == 1 else np.nan
    return table.assign(aic=aic, delta_aic=delta, aic_weight=weight)


def _given_weights(ensemble: str | Sequence[float], count: int, differences: list[str]) -> np.ndarray | None:
    """The weights of an ensemble, or None if they have yet to be worked out."""
    if isinstance(ensemble, str):
        if ensemble not in WEIGHTINGS:
            raise refuse(
                "ensemble",
                f"found '{ensemble}'. {suggest(ensemble, WEIGHTINGS)} Or give a weight for each fit",
            )
        if ensemble == "aic" and differences:
            message = f"AIC cannot weigh fits to different data. {' '.join(differences)}"
            raise refuse("ensemble", f"{message} Use 'stacking', 'equal' or your own weights")
        return np.full(count, 1 / count) if ensemble == "equal" else None
    weights = np.array(ensemble, dtype=float)
    if weights.shape != (count,) or not (np.isfinite(weights).all() and weights.min() >= 0 < weights.sum()):
        raise refuse(
            "ensemble", f"found {weights.tolist()}, but expected {count} weights of 0 or more, not all 0"
        )
    return weights / weights.sum()


def _with_scores(models: pd.DataFrame, folds: pd.DataFrame) -> pd.DataFrame:
    by_fold = (
        folds.groupby(["fold", "model"])["score"].sum(skipna=False).unstack()[models["model"]].to_numpy()
    )
    totals = by_fold.sum(0)
    gaps = by_fold - by_fold[:, [np.nan_to_num(totals, nan=np.inf).argmin()]]
    failed = folds[~folds["converged"]].groupby("model")["fold"].nunique()
    return models.assign(
        cross_validation=totals,
        delta_cross_validation=gaps.sum(0),
        delta_cross_validation_se=gaps.std(0, ddof=1) * np.sqrt(len(gaps)),
        failed_refits=failed.reindex(models["model"], fill_value=0).to_numpy(),
    )


def _findings(models: pd.DataFrame, differences: list[str]) -> list[Finding]:
    findings = [
        Finding("error", f"{label} did not converge.", "It is shown, but has no AIC.")
        for label in models["model"][~models["converged"]]
    ]
    if differences:
        message = "AIC cannot compare fits whose data, weights or likelihoods differ."
        advice = "It is compared only among fits to the same data. Cross-validation uses what all share."
        findings.append(Finding("warning", f"{message} {' '.join(differences)}", advice))
    for label, failed in zip(models["model"], models.get("failed_refits", [0] * len(models)), strict=True):
        if failed:
            message = f"In the cross-validation of {label}, {failed} of the refits did not converge."
            findings.append(
                Finding("warning", message, "Their scores are counted. The table of blocks says why.")
            )
    return findings


def _of_each_fit(fits: Mapping[str, Results]) -> list[Finding]:
    """The fits' own warnings. One that several share is given once."""
    labels: dict[Finding, list[str]] = {}
    for label, results in fits.items():
        for finding in inherited(results):
            labels.setdefault(finding, []).append(label)
    return [finding.about(f"From {' and '.join(each)}") for finding, each in labels.items()]


def _capped(fits: Mapping[str, Results]) -> list[Finding]:
    advice = "The cap, and not the data alone, holds its stock up."
    return [
        Finding(
            "warning", f"The AIC of {label} is rough, since the cap on the exploitation rate binds.", advice
        )
        for label, results in fits.items()
        if "catches" in results.tables and results.tables["catches"]["capped"].any()
    ]


def _named(fits: Mapping[str, ResultsLike] | Sequence[ResultsLike]) -> dict[str, Results]:
    """Fits in a list go by the names of their folders, or else by their titles. Numbers tell like names apart."""
    if isinstance(fits, Mapping):
        return {str(label): as_results(each) for label, each in fits.items()}
    given: list[Any] = fits if isinstance(fits, list) else [fits]
    opened = [as_results(each) for each in given]
    labels = [each.title if isinstance(each, Results) else Path(each).resolve().name for each in given]
    if len(set(labels)) < len(labels):
        labels = [f"{number}: {label}" for number, label in enumerate(labels, 1)]
    return dict(zip(labels, opened, strict=True))


@entry_point("compare")
def compare(
    fits: Mapping[str, ResultsLike] | Sequence[ResultsLike],
    *,
    folds: int | None = None,
    ensemble: str | Sequence[float] | None = None,
    settings: Mapping[str, Any] | None = None,
    rules: str | PathLike[str] | Functions | None = None,
    progress: Progress | None = None,
) -> Results:
    """Set fits side by side, with their AIC and, on request, cross-validation and joint advice.

    Args:
        fits: Results of `fit`, or their folders: in a list, or by the names that they are to go by.
        folds: Cross-validate, leaving out each of this many blocks of years in turn.
        ensemble: Pool the projections, with weights "equal", "aic", "stacking" or a number for each fit.
        settings: For the ensemble; laid over each model's `[advice]` section.
        rules: For the ensemble: your own rules, as `project` takes them.
        progress: Called with a short message as each stage begins.

    Raises:
        InputError: Before any long work, if the request is impossible.
    """
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        return _compare(
            _named(fits), folds, ensemble, settings, read_functions(rules), progress or (lambda message: None)
        )


def _compare(
    fits: Mapping[str, Results],
    folds: int | None,
    ensemble: str | Sequence[float] | None,
    settings: Mapping[str, Any] | None,
    functions: Functions,
    say: Progress,
) -> Results:
    if settings and ensemble is None:
        raise refuse("settings", "advice settings are used only by an ensemble, and none was asked for")
    saved = _reopened(fits)
    groups, differences = _differences(saved)
    weights = None if ensemble is None else _given_weights(ensemble, len(fits), differences)
    method = ensemble if isinstance(ensemble, str) else "given"
    folds = _USUAL_FOLDS if folds is None and method == "stacking" else folds
    blocks = None if folds is None else make_folds(saved, folds)
    pool = None if ensemble is None else Ensemble(fits, settings, functions)

    say("Information criteria")
    models = _criteria(fits, saved, groups)
    tables = {
        name: stacked(parts, "model")
        for name in _SIDE_BY_SIDE
        if (parts := {label: each.tables[name] for label, each in fits.items() if name in each.tables})
    }
    tables |= advice_tables(fits)
    if blocks is not None:
        found, scores = zip(*(cross_validate(*each, blocks, say) for each in saved.items()), strict=True)
        tables["cross_validation"] = pd.concat(found, ignore_index=True)
        models = _with_scores(models, tables["cross_validation"])
        # A prediction that is not finite has no support at all.
        models["stacking_weight"] = stacking_weights(np.nan_to_num(np.array(scores), nan=1e300))
    summary: dict[str, Any] = {"folds": folds, "ensemble": None}
    if pool is not None:
        models["weight"] = models[f"{method}_weight"] if weights is None else weights
        advice, pooled = pool.advice(models["weight"].to_numpy(), say)
        summary["ensemble"] = advice | {"weights": method}
        tables |= pooled
    judged = None if pool is None else summary["ensemble"]["biomass"]
    findings = (
        _findings(models, differences)
        + _capped(fits)
        + unlike_biomass(saved, judged, pooled=pool is not None)
        + _of_each_fit(fits)
    )
    notices = dict.fromkeys(filter(None, (each.summaries["fit"].get("simulated") for each in fits.values())))
    summary |= {
        "converged": bool(models["converged"].all()),
        "same_data": not differences,
        "models": models.to_dict("records"),
        "findings": [asdict(finding) for finding in findings],
        "simulated": " ".join(notices) or None,
    }
    inputs = {
        f"fit_{number}/{name}": text
        for number, results in enumerate(fits.values(), 1)
        for name, text in results.inputs.items()
    }
    title = " and ".join(dict.fromkeys(results.title for results in fits.values()))
    return Results(
        f"Comparison: {title}",
        {"compare": plain(summary, keep_nan=True)},
        {"models": models} | tables,
        {},
        inputs,
    )
