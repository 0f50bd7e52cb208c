"""What only a fit can show of its data: observations that it misses grossly, and data that count for nothing."""

from collections.abc import Iterator

import numpy as np

from instar.inference.findings import Finding
from instar.inputs.warning_names import WarningName
from instar.model.engine import Run
from instar.model.model import Model
from instar.model.observations import Dataset, Term
from instar.model.observations.maturity import Binomial
from instar.model.observations.tag_recaptures import Returns

Details = dict[str, np.ndarray]

# In standard deviations. Real residuals have long tails, so a gross one must also stand out from its set.
_GROSS, _STANDS_OUT, _ALL_MISSED = 5.0, 5.0, 2.0
# Shares of a sample's animals that are in other bins than predicted.
_GROSS_SHARE, _SHARE_STANDS_OUT, _ALL_MISPLACED = 0.2, 3.0, 0.4
_FEWEST_PEERS = 3
_MOST_LISTED = 3
_WIDTH_OF_INTERVAL = 3.92
_VAGUE_OBSERVATION, _VAGUE_SET = 1.4, 0.35
_TINY_SAMPLE, _FEW_ANIMALS = 1.5, 50
_NUDGE, _NO_RESPONSE = 0.02, 1e-10

_CHECK_IT = "Check it against the source. If it is right, give it a larger error or use a robust likelihood."
_CHECK_THEM = "Check their units, errors, fleet and season. Otherwise the model cannot explain them."


def _sample_sizes(term: Term, details: Details) -> np.ndarray:
    """The effective number of animals in each sample."""
    if "sample_size" in details:
        return np.broadcast_to(details["sample_size"], term.observed.shape)[:, 0]
    return details["observed"].sum(1) * term.information


def _residuals(term: Term, details: Details) -> np.ndarray:
    """Pearson's residual is huge for one animal where few are expected, so counts get a steadier one."""
    observed, predicted = (np.sqrt(abs(details[name])) for name in ("observed", "predicted"))
    if isinstance(term, Binomial):
        gap = np.arcsin(observed.clip(max=1)) - np.arcsin(predicted.clip(max=1))
        return 2 * np.sqrt(term.examined * term.information) * gap
    if isinstance(term, Returns):
        return details["residual"] * np.minimum(2 * predicted / (observed + predicted), 1)
    return details["residual"]


def _listed(dataset: Dataset, rows: np.ndarray, miss: np.ndarray, what: str, advice: str) -> Finding:
    """`what` describes the worst row, and the next worst are named after it."""
    others = rows[np.argsort(-miss[rows])][1:]
    message = f"{dataset.places(int(rows[miss[rows].argmax()]))}: {what}."
    if len(others):
        more = f"; and {len(others) - _MOST_LISTED} more" if len(others) > _MOST_LISTED else ""
        places = "; ".join(dataset.places(int(row)) for row in others[:_MOST_LISTED])
        message += f" Also far out: {places}{more}."
    return Finding("warning", message, advice, WarningName.GROSS_RESIDUAL)


def _missed_values(name: str, dataset: Dataset, term: Term, details: Details) -> Iterator[Finding]:
    used, residuals = term.weight > 0, np.nan_to_num(_residuals(term, details), posinf=40, neginf=-40)
    miss, enough = abs(residuals), used.sum() > _FEWEST_PEERS
    # One wild value drags the fit, and so shifts all the other residuals together.
    centre = np.median(residuals[used]) if enough else 0.0
    scatter = np.median(abs(residuals[used] - centre)) if enough else 0.0
    gross = np.flatnonzero(used & (miss > _GROSS) & (abs(residuals - centre) > _STANDS_OUT * scatter))
    if len(gross):
        worst = gross[miss[gross].argmax()]
        observed, predicted = details["observed"][worst], details["predicted"][worst]
        what = (
            f"data.{name} has {observed:.4g} where the fit gives {predicted:.4g}, "
            f"a residual of {residuals[worst]:.3g} standard deviations"
        )
        yield _listed(dataset, gross, miss, what, _CHECK_IT)
    if not len(gross) and (typical := np.median(miss[used])) > _ALL_MISSED and enough:
        message = (
            f"The fit misses most of data.{name}: its median residual is {typical:.3g} standard deviations."
        )
        yield Finding("warning", message, _CHECK_THEM, WarningName.DATA_NOT_FITTED)


def _missed_samples(name: str, dataset: Dataset, term: Term, details: Details) -> Iterator[Finding]:
    used = term.weight > 0
    observed, predicted = (
        np.nan_to_num(details[each] / details[each].sum(1, keepdims=True)).clip(0)
        for each in ("observed", "predicted")
    )
    misplaced = abs(observed - predicted).sum(1) / 2
    # Freeman and Tukey's residuals, which are not inflated where a bin is expected to be nearly empty.
    gaps = 2 * np.sqrt(_sample_sizes(term, details))[:, None] * abs(np.sqrt(observed) - np.sqrt(predicted))
    miss, typical = gaps.max(1), np.median(misplaced[used]) if used.sum() > _FEWEST_PEERS else 0.0
    stands_out = misplaced > max(_GROSS_SHARE, min(_SHARE_STANDS_OUT * typical, (2 + typical) / 3))
    if len(gross := np.flatnonzero(used & (miss > _GROSS) & stands_out)):
        share = misplaced[gross[miss[gross].argmax()]]
        what = f"{share:.0%} of this sample of data.{name} is in other bins than the fit expects"
        advice = "Check its counts and labels against the source. If they are right, lower its sample size."
        yield _listed(dataset, gross, miss, what, advice)
    if typical > _ALL_MISPLACED and np.median(miss[used]) > _GROSS:
        message = f"The fit misses most of data.{name}: typically {typical:.0%} of a sample is in other bins."
        yield Finding("warning", message, _CHECK_THEM, WarningName.DATA_NOT_FITTED)


def _relative_errors(details: Details) -> np.ndarray:
    """Each observation's error as a share of its value, or on the log scale."""
    if "lower" not in details:
        return details.get("sd", 0.0) / abs(details["predicted"])
    lower, upper = details["lower"], details["upper"]
    plain = (upper - lower) / abs(details["predicted"])
    return np.log(upper / lower, out=plain, where=lower > 0) / _WIDTH_OF_INTERVAL


def _why_weightless(term: Term, details: Details) -> str:
    """Empty unless the data are too vague to tell any plausible stock from another."""
    used = term.weight > 0
    if term.observed.ndim == 2:
        sizes = _sample_sizes(term, details)[used]
        if "sample_size" in details and sizes.mean() < _TINY_SAMPLE and sizes.sum() < _FEW_ANIMALS:
            return f"after weighting, its samples average {sizes.mean():.2g} animals"
        return ""
    errors = np.nan_to_num(_relative_errors(details)[used], nan=np.inf, posinf=np.inf)
    if np.median(errors) > _VAGUE_OBSERVATION and (errors**-2.0).sum() ** -0.5 > _VAGUE_SET:
        return "after weighting, its errors are so large that it can hardly tell a value from its double"
    return ""


def _unresponsive(model: Model, run: Run) -> set[str]:
    """The data sets whose likelihood stays the same when every estimate is nudged."""
    parameters = model.parameters
    if not parameters.free.any():
        return set()
    size = np.where(parameters.log_scale, 1.0, np.maximum(abs(run.theta), 0.1))
    step = _NUDGE * size * parameters.free * np.random.default_rng(0).uniform(0.5, 1, len(size))
    names = set(model.datasets)
    costs = {name: run.term(name).cost(run.history) for name in names}
    for sign in (1, -1):
        nudged = model.engine.run(np.clip(run.theta + sign * step, parameters.lower, parameters.upper))
        names = {
            name
            for name in names
            if np.allclose(nudged.term(name).cost(nudged.history), costs[name], rtol=1e-13, atol=_NO_RESPONSE)
        }
        if not names:
            break
    return names


def judge_data(model: Model, run: Run, *, converged: bool = True) -> list[Finding]:
    """Warnings on each data set at the estimates. Rows whose weight is 0 were left out on purpose."""
    findings: list[Finding] = []
    # A stock that has run off responds to nothing, which is no fault of the data.
    unresponsive = _unresponsive(model, run) if converged else set()
    for name, dataset in model.datasets.items():
        term = run.term(name)
        if not (term.weight > 0).any():
            continue
        details = term.details(run.history)
        missed = _missed_samples if term.observed.ndim == 2 else _missed_values
        findings += missed(name, dataset, term, details)
        reason, advice = _why_weightless(term, details), "Check its errors, sample sizes and weight."
        if not reason and name in unresponsive:
            reason = "its likelihood is the same whatever the estimates are"
            advice = "Estimate what it measures, or set its weight to 0 if it is only there to be shown."
        if reason:
            message = f"data.{name} carries no weight in the fit: {reason}."
            findings.append(Finding("warning", message, advice, WarningName.NO_WEIGHT))
    return findings
