"""Cross-validation: how well each model predicts blocks of years that were left out of its fit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from instar.comparison.likeness import fingerprints
from instar.inference.fitter import Fitter
from instar.inference.fitting import SavedFit
from instar.inference.mode import Progress, search_space
from instar.inference.objective import Objective
from instar.inputs.problems import refuse
from instar.model.engine import Engine
from instar.model.years import describe_years

# Without these a year's fishing rate could not be estimated at all.
_ALWAYS_FITTED = ("catch", "effort")
# Scoring at this share of their weight keeps left-out observations from setting their own catchability.
_WHISPER = 1e-9
_STACKING_ROUNDS = 5000


@dataclass(frozen=True)
class Folds:
    """The fold of each observation of the data sets that all fits share, by fingerprint."""

    of: dict[str, np.ndarray]
    years: list[str]


def make_folds(fits: Mapping[str, SavedFit], count: int) -> Folds:
    """Blocks of consecutive years. Observations without a year are split in the order of their rows."""
    first, *others = (fit.model for fit in fits.values())
    prints = [fingerprints(model) for model in others]
    shared = {
        digest: first.datasets[name].years
        for digest, name in fingerprints(first).items()
        if all(digest in each for each in prints) and first.datasets[name].type not in _ALWAYS_FITTED
    }
    if not shared:
        raise refuse("folds", "the fits share no data set but catches, so there is nothing to predict")
    every = np.concatenate(list(shared.values()))
    years = np.unique(every[~np.isnan(every)])
    most = len(years) or max(map(len, shared.values()))
    if not 2 <= count <= most:
        raise refuse("folds", f"found {count}, but the shared data can be split into 2 to {most} blocks")
    folds = {}
    for digest, each in shared.items():
        by_row = np.arange(len(each)) * count // len(each)
        folds[digest] = np.where(np.isnan(each), by_row, np.searchsorted(years, each) * count // most)
    blocks = np.arange(len(years)) * count // most
    return Folds(folds, [describe_years(years[blocks == fold].astype(int)) for fold in range(count)])


def _hessian(fit: SavedFit) -> np.ndarray:
    """That of the full fit, with a plain guess for parameters that have no variance."""
    hessian = np.diag(search_space(fit.model.parameters).scale ** -2.0)
    known = np.ix_(*[np.flatnonzero(np.diag(fit.covariance) > 0)] * 2)
    hessian[known] = np.linalg.inv(fit.covariance[known])
    return hessian


def _reweighted(engine: Engine, left_out: dict[str, np.ndarray], factor: float) -> Engine:
    for name, mask in left_out.items():
        engine = engine.with_data(name, weight=engine.data[name].weight * np.where(mask, factor, 1.0))
    return engine


def cross_validate(label: str, fit: SavedFit, folds: Folds, say: Progress) -> tuple[pd.DataFrame, np.ndarray]:
    """A table of scores by fold and data set, and each observation's score: its negative log-likelihood."""
    model, names = fit.model, fingerprints(fit.model)
    scores = {digest: np.zeros(len(each)) for digest, each in folds.of.items()}
    rows, hessian = [], _hessian(fit)
    for fold, years in enumerate(folds.years):
        say(f"Cross-validating {label}: block {fold + 1} of {len(folds.years)}")
        left_out = {names[digest]: each == fold for digest, each in folds.of.items()}
        objective = Objective(_reweighted(model.engine, left_out, 0.0))
        mode = Fitter(model).fit(objective, fit.theta, hessian)
        run = _reweighted(model.engine, left_out, _WHISPER).run(mode.theta)
        problem = next((each.message for each in mode.verdict.findings if each.level == "error"), "")
        for digest, score in scores.items():
            name = names[digest]
            mask = left_out[name]
            score[mask] = run.term(name).cost(run.history).reshape(len(mask), -1).sum(1)[mask] / _WHISPER
            rows.append((label, fold + 1, years, name, mask.sum(), score[mask].sum(), not problem, problem))
    columns = ["model", "fold", "years", "data", "observations", "score", "converged", "problem"]
    return pd.DataFrame(rows, columns=columns), np.concatenate(list(scores.values()))


def stacking_weights(scores: np.ndarray) -> np.ndarray:
    """The mixture of models that predicts best, from left-out scores on axes (model, observation).

    It maximises Σ ln Σ w exp(−score), by expectation-maximisation.
    """
    density, weights = np.exp(scores.min(0) - scores), np.full(len(scores), 1 / len(scores))
    for _ in range(_STACKING_ROUNDS):
        weights = weights * (density / (weights @ density)).mean(1)
    return weights
