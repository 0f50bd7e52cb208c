"""Joining the data sets that share an analytic catchability or error."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from instar.inputs.problems import Problems
from instar.inputs.warning_names import WarningName
from instar.model.observations.closed_forms import CATCHABILITY, SD_MULTIPLIER, Groups
from instar.model.observations.dataset import Dataset
from instar.model.observations.measures import Total
from instar.model.observations.series import Series
from instar.model.settings import Key

_FEWEST_FOR_AN_ERROR = 5


def _groups(term: Series) -> dict[str, Groups]:
    both = {CATCHABILITY.setting: term.catchability_groups, SD_MULTIPLIER.setting: term.error_groups}
    return {setting: groups for setting, groups in both.items() if groups is not None}


def _check_catchability(term: Series, owner: Series, place: Key, problems: Problems) -> None:
    assert term.catchability_groups is not None
    theirs = f"data.{term.catchability_groups.owner}"
    if term.likelihood.recipe != owner.likelihood.recipe or type(term.basis) is not type(owner.basis):
        problems.add(str(place), f"to share it, these data need the type and likelihood of {theirs}")
    elif term.calibrating is not None or owner.calibrating is not None:
        problems.add(str(place), "it cannot be shared by data with a column 'calibrates'")
    elif isinstance(term.basis, Total) and term.basis.measure.by_weight != owner.basis.measure.by_weight:
        problems.note(
            str(place), f"it is shared with {theirs}, though one counts animals and one weighs them."
        )


def _check_sharing(series: dict[str, Series], key: Key, problems: Problems) -> None:
    for name, term in series.items():
        for setting, groups in _groups(term).items():
            # An owner that is missing has faults of its own, which have been reported.
            if groups.owner == name or groups.owner not in series:
                continue
            owner, place = series[groups.owner], key / name / setting
            if setting == CATCHABILITY.setting:
                _check_catchability(term, owner, place, problems)
            if alone := [each for each in groups.names if each not in _groups(owner)[setting].names]:
                problems.note(
                    str(place), f"data.{groups.owner} has no rows for '{alone[0]}' to share it with."
                )


def _check_error_groups(series: dict[str, Series], key: Key, problems: Problems) -> None:
    rows: Counter[tuple[str, str]] = Counter()
    for term in series.values():
        if (groups := term.error_groups) is not None:
            for name, members in zip(groups.names, groups.members, strict=True):
                rows[groups.owner, name] += int((members * term.weight > 0).sum())
    for (owner, name), count in rows.items():
        if 0 < count < _FEWEST_FOR_AN_ERROR:
            message = (
                f"it rests on {count} rows{f' in {name!r}' if name else ''}, which the fit can match too well "
                "and so give too much weight. Join them with others, or raise least_sd_multiplier."
            )
            problems.warn(WarningName.FEW_ROWS_FOR_ERROR, str(key / owner / "sd_multiplier"), message)


def _note_unequal_errors(series: dict[str, Series], key: Key, problems: Problems) -> None:
    """The catchability is worked out first, so it cannot give less weight to rows that prove noisier."""
    errors: dict[tuple[str, str], set[tuple[str, str] | None]] = defaultdict(set)
    for term in series.values():
        if (groups := term.catchability_groups) is None or term.calibrating is not None:
            continue
        own = term.error_groups
        for group, row in zip(*np.nonzero(groups.members * term.weight), strict=True):
            error = None if own is None else (own.owner, own.names[own.members[:, row].argmax()])
            errors[groups.owner, groups.names[group]].add(error)
    for owner in dict.fromkeys(owner for (owner, _), each in errors.items() if len(each) > 1):
        message = (
            "it weights rows by their stated errors, though they get different analytic multipliers, so noisy "
            "rows count too much. For its best value, estimate it or the multipliers: { start = ... }."
        )
        problems.note(str(key / owner / CATCHABILITY.setting), message)


def joined(datasets: dict[str, Dataset], key: Key, problems: Problems) -> dict[str, Dataset]:
    """The data sets, each knowing the others that its analytic values rest on, directly or not."""
    series = {name: each.term for name, each in datasets.items() if isinstance(each.term, Series)}
    _check_sharing(series, key, problems)
    _check_error_groups(series, key, problems)
    _note_unequal_errors(series, key, problems)
    circles = {name: {name} for name in series}
    for name, term in series.items():
        for groups in _groups(term).values():
            together = circles[name] | circles.get(groups.owner, set())
            circles |= dict.fromkeys(together, together)
    return datasets | {
        name: replace(datasets[name], term=replace(series[name], shares_with=tuple(sorted(circle - {name}))))
        for name, circle in circles.items()
        if len(circle) > 1
    }
