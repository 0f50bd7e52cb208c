"""Sampling a model's posterior, and judging whether the draws can be used."""

import hashlib
import json
from dataclasses import asdict, replace
from importlib.metadata import version
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from instar.inference.chains import FIRST_LOOK, FORMAT, LEAST_DRAWS, MOST_DOUBLINGS, Design, run_chains
from instar.inference.draws import (
    parameter_summary,
    predictive_checks,
    prior_densities,
    quantity_summary,
)
from instar.inference.findings import Finding, of_the_fit
from instar.inference.mixing import mixing
from instar.inference.mode import Progress
from instar.inference.posterior import improper, is_flat
from instar.inference.reuse import essence, fitted
from instar.inputs.problems import Problems
from instar.model.given import ModelLike, ResultsLike, as_model_and_fit
from instar.model.model import Model
from instar.model.parameters import Parameters
from instar.parallel.controls import time_limit
from instar.results.arrays import labelled
from instar.results.entry_points import entry_point
from instar.results.plain import plain
from instar.results.results import Results

# The advice of Vehtari and others (2021).
_MOST_RHAT, _LEAST_ESS = 1.01, 400
_MOST_DIVERGENT = 0.01
_MOST_NUMBERS = 2e8
_MOST_NAMED = 6
_SUSPECTS = 10
# As multiples of a posterior's median. The 97.5% point of an exponential distribution is at 5.3.
_LONG_TAIL, _FAR_BEYOND = 6, 1000
_MOST_UNASKED = 10_000


def _most_draws(model: Model, design: Design) -> int:
    """Of each chain, that there is memory for."""
    return int(_MOST_NUMBERS / (design.chains * (len(model.parameters) + 10))) - design.warmup


def _check(model: Model, design: Design, workers: int | None) -> None:
    problems, counts = Problems(), vars(design) | {"workers": 1 if workers is None else workers}
    for name, least in {"chains": 2, "warmup": 20, "draws": LEAST_DRAWS, "seed": 0, "workers": 1}.items():
        if not isinstance(counts[name], Integral) or counts[name] < least:
            problems.add(name, f"found {counts[name]!r}, but expected a whole number of {least} or more")
    if not 0.5 <= design.target_acceptance < 1:
        problems.add(
            "target_acceptance", f"found {design.target_acceptance}, but expected 0.5 to just below 1"
        )
    if not model.parameters.free.any():
        problems.add(model.file, "the model estimates no parameters, so there is nothing to sample")
    problems.raise_if_any()
    if design.draws > _most_draws(model, design):
        problems.add("draws", f"that many would need over {8 * _MOST_NUMBERS / 1e9:g} GB. Ask for fewer")
    problems.raise_if_any()


def _checkpoint(model: Model, design: Design, directory: str | PathLike[str]) -> Path:
    """A file named for all that affects the draws, but for how many there are."""
    identity = [
        essence(model.files()),
        asdict(design) | {"draws": None},
        version("instar"),
        FORMAT,
    ]
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True, default=str).encode()).hexdigest()
    return Path(directory) / "chains" / f"{digest[:16]}.npz"


def _listed(names: Any) -> str:
    names = list(names)
    return ", ".join(names[:_MOST_NAMED]) + (
        f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
    )


def _led_by_a_flat_prior(parameters: Parameters, table: pd.DataFrame) -> list[str]:
    """Those with a long upper tail, and a flat prior that has nearly all its weight far beyond the draws."""
    found = table.set_index("name")
    return [
        each.name
        for each in parameters.each
        if is_flat(each)
        and each.log_scale
        and not each.log_uniform
        and each.name in found.index
        and found.at[each.name, "upper"] > _LONG_TAIL * found.at[each.name, "median"]
        and each.upper > _FAR_BEYOND * found.at[each.name, "median"]
    ]


def _findings(
    model: Model, tables: dict[str, pd.DataFrame], statistics: dict[str, np.ndarray]
) -> list[Finding]:
    findings, table, checks = [], tables["posterior_parameters"], tables["predictive_checks"]
    if len(apart := table[~(table["rhat"] < _MOST_RHAT)].sort_values("rhat", ascending=False)):
        message = f"The chains do not agree yet: R-hat is {_MOST_RHAT} or more for {_listed(apart['name'])}."
        advice = "Ask for more draws, which carries on from these. If it persists, look at the traces."
        findings.append(Finding("error", message, advice))
    if len(few := table[table[["ess_bulk", "ess_tail"]].min(axis=1) < _LEAST_ESS].sort_values("ess_bulk")):
        message = f"There are fewer than {_LEAST_ESS} effective draws of {_listed(few['name'])}."
        findings.append(Finding("warning", message, "Their intervals are rough. Ask for more draws."))
    if (diverging := statistics["diverging"]).any():
        message = (
            f"{diverging.sum()} of {diverging.size} draws diverged, so part of the posterior may be missed."
        )
        advice = "Raise the target acceptance to 0.95, or give priors to poorly known parameters."
        findings.append(
            Finding("error" if diverging.mean() > _MOST_DIVERGENT else "warning", message, advice)
        )
    if (longest := (statistics["n_steps"] >= 2**MOST_DOUBLINGS - 1).mean()) > 0.05:
        message = f"{longest:.0%} of the draws took the longest path allowed, which is slow but not wrong."
        findings.append(Finding("warning", message, "Some parameters may be confounded, or without limit."))
    if flat := improper(model.parameters):
        message = f"The prior is flat over an infinite range for {_listed(flat)}."
        advice = "The data must rule out extreme values. If a trace drifts, set bounds or a prior."
        findings.append(Finding("note", message, advice))
    yearly = [
        each.name
        for each in model.parameters.each
        if is_flat(each) and each.log_scale and each.year is not None and not each.log_uniform
    ]
    if yearly:
        message = (
            f"These yearly estimates have priors that are uniform on their natural scale: {_listed(yearly)}."
        )
        advice = (
            "Together they favour high values, and can shift the stock's size. Consider log_uniform = true."
        )
        findings.append(Finding("warning", message, advice))
    if led := _led_by_a_flat_prior(model.parameters, table):
        message = f"The data hardly rule out far larger values of {_listed(led)}, which a flat prior favours."
        advice = "Most of the posterior may lie where the chains have not been. Set log_uniform = true, or a prior."
        findings.append(Finding("warning", message, advice))
    if len(misfit := checks[checks["p"] < 0.025]):
        message = (
            f"Data drawn from the posterior nearly always fit better than the real {_listed(misfit['data'])}."
        )
        findings.append(
            Finding("warning", message, "The model misses something there, or the errors are too small.")
        )
    return sorted(findings, key=lambda finding: ("error", "warning", "note").index(finding.level))


def _status(fit_status: dict[str, Any], quantities: pd.DataFrame) -> dict[str, Any]:
    last = quantities[(quantities["area"] == "all") & quantities["year"].eq(fit_status["year"]).fillna(False)]
    rows = last.set_index("quantity")[["median", "lower", "upper"]]
    status = {key: fit_status[key] for key in ("quantity", "year")} | rows.loc[
        fit_status["quantity"]
    ].to_dict()
    return status | {f"depletion_{column}": value for column, value in rows.loc["depletion"].items()}


class _Judge:
    """Says whether draws are enough. The parameters that were furthest from it last time are tried first, to save time."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self._suspect = parameters, list[int]()

    def _shortfalls(self, values: np.ndarray) -> np.ndarray:
        """Above 1 for each parameter that fails, by roughly how many times as many draws it needs."""
        found = mixing(values)
        few = _LEAST_ESS / np.minimum(found["ess_bulk"], found["ess_tail"])
        return np.nan_to_num(np.maximum(few, (found["rhat"] - 1) / (_MOST_RHAT - 1)), nan=np.inf)

    def __call__(self, theta: np.ndarray) -> bool:
        values = self._parameters.natural(theta)[..., self._parameters.free]
        if self._suspect and self._shortfalls(values[..., self._suspect]).max() >= 1:
            return False
        shortfalls = self._shortfalls(values)
        self._suspect = np.argsort(-shortfalls)[:_SUSPECTS].tolist()
        return bool(shortfalls.max() < 1)


@entry_point("sample")
def sample(
    model: ModelLike,
    fit: ResultsLike | None = None,
    *,
    chains: int = 4,
    warmup: int = 250,
    draws: int | None = None,
    seed: int = 1,
    target_acceptance: float = 0.8,
    workers: int | None = None,
    checkpoints: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Results:
    """Draw from the posterior by NUTS. Priors are densities of the natural values, and uniform if not given.

    Args:
        model: A model, its file or its contents; or the results of a fit, or their folder, to add to.
        fit: Results of this model to add to, or their folder. Without them the model is fitted first.
        chains: How many chains to run, each from its own starting point.
        warmup: Iterations of each chain that tune the sampler, and are not kept.
        draws: Those of each chain that are kept. By default, as many as give every parameter an R-hat below
            1.01 and effective sizes above 400, up to 10,000.
        seed: The same seed gives the same draws.
        target_acceptance: Raise it towards 1 if draws diverge. The steps are then shorter.
        workers: Chains to run at once; by default one a core, if that saves time. It does not change the draws.
        checkpoints: A folder in which to save the chains as they run. The same call then carries on from
            there, and so does one that asks for more draws.
        progress: Called with a short message as each stage begins.

    Returns:
        The fit's results with the draws in `arrays["posterior/value"]`, and the verdict in
        `summaries["sample"]`.

    Raises:
        InputError: Before any work starts, if a request is impossible or `fit` is of another model.
    """
    model, fit = as_model_and_fit(model, fit)
    design = Design(chains, warmup, FIRST_LOOK if draws is None else draws, seed, target_acceptance)
    say = progress or (lambda message: None)
    _check(model, design, workers)
    if draws is None:
        design = replace(design, draws=min(_MOST_UNASKED, _most_draws(model, design)))
    results, mode = fitted(model, fit, progress)
    parameters, checkpoint = (
        model.parameters,
        None if checkpoints is None else _checkpoint(model, design, checkpoints),
    )
    with threadpool_limits(1, "blas"):
        enough = _Judge(parameters) if draws is None else None
        theta, statistics, resumed, draws = run_chains(model, mode, design, checkpoint, workers, say, enough)
    with threadpool_limits(1, "blas"), time_limit(None):
        say("Summing up the draws")
        tables = {
            "posterior_parameters": parameter_summary(parameters, theta, mode),
            "posterior_quantities": quantity_summary(model, theta, mode),
            "prior_densities": prior_densities(parameters, theta),
            **predictive_checks(model, theta, seed),
        }
    findings, table = _findings(model, tables, statistics), tables["posterior_parameters"]
    if (made := theta.shape[1]) < draws:
        message = f"The chains were stopped at the time limit, after {made:,} of {draws:,} draws each."
        findings.append(Finding("note", message, "Sampling again carries on from there."))
    findings += of_the_fit(results)
    summary = {
        "converged": all(finding.level != "error" for finding in findings),
        "max_rhat": table["rhat"].max(skipna=False),
        "min_ess_bulk": table["ess_bulk"].min(skipna=False),
        "min_ess_tail": table["ess_tail"].min(skipna=False),
        "median_ess_bulk": table["ess_bulk"].median(),
        "divergences": statistics["diverging"].sum(),
        **asdict(design),
        "draws": made,
        **({} if made == draws else {"draws_asked": draws}),
        "resumed": resumed,
        "steps_per_draw": statistics["n_steps"].mean(),
        "status": _status(results.summaries["fit"]["status"], tables["posterior_quantities"]),
        "findings": [asdict(finding) for finding in findings],
    }
    axes = {"chain": np.arange(chains), "draw": np.arange(made)}
    named = axes | {"parameter": np.array(parameters.names, dtype=object)}
    arrays = {
        "posterior/theta": labelled(theta, named),
        "posterior/value": labelled(parameters.natural(theta), named),
    }
    arrays |= {f"sample_stats/{name}": labelled(values, axes) for name, values in statistics.items()}
    return results.extended(Results(results.title, {"sample": plain(summary)}, tables, arrays))
