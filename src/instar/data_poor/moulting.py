"""The probability of moulting within a year, by logistic regression on tag returns."""

from dataclasses import dataclass

import numpy as np

from instar.data_poor.common import LENGTH_UNITS, find_column, listed, unit_of
from instar.data_poor.least_squares import Array
from instar.inputs.problems import Problems, refuse
from instar.inputs.tables import Table

_ANSWERS = {1.0: ("1", "yes", "y", "true", "t"), 0.0: ("0", "no", "n", "false", "f")}
_FEWEST_TAGS = 10


@dataclass(frozen=True)
class MoultCurve:
    """P(L) = 1 / (1 + a exp(b L)), as in Collie, DeLong and Kruse; `covariance` is that of (ln a, b)."""

    log_a: float
    b: float
    covariance: Array

    def probability(self, lengths: Array) -> Array:
        return np.exp(-np.logaddexp(0, self.log_a + self.b * lengths))

    def mean(self, smallest: float, largest: float) -> tuple[float, float]:
        """The average of P between two lengths, and its standard error."""
        nodes, weights = np.polynomial.legendre.leggauss(48)
        lengths = smallest + (largest - smallest) * (nodes + 1) / 2
        chances = self.probability(lengths)
        slopes = -np.stack([np.ones_like(lengths), lengths]) @ (chances * (1 - chances) * weights / 2)
        return float(chances @ weights / 2), float(np.sqrt(slopes @ self.covariance @ slopes))


def fit_moult_curve(lengths: Array, moulted: Array) -> MoultCurve | None:
    """Maximum likelihood by Newton's method; None if moulters and the rest do not overlap in length."""
    did, did_not = lengths[moulted == 1], lengths[moulted == 0]
    if not (did.size and did_not.size and did.max() > did_not.min() and did_not.max() > did.min()):
        return None
    centre = lengths.mean()
    design = np.column_stack([np.ones_like(lengths), lengths - centre])
    coefficients = np.zeros(2)
    for _ in range(100):
        chances = np.exp(-np.logaddexp(0, design @ coefficients))
        information = design.T @ (design * (chances * (1 - chances))[:, None])
        step = np.linalg.solve(information, design.T @ (chances - moulted))
        coefficients += step
        if step @ information @ step < 1e-18:
            uncentre = np.array([[1, -centre], [0, 1]])
            log_a, b = uncentre @ coefficients
            return MoultCurve(float(log_a), float(b), uncentre @ np.linalg.inv(information) @ uncentre.T)
    return None


def read_moults(
    table: Table, increments: tuple[float, float, float] | None, problems: Problems
) -> tuple[Array, Array, str]:
    """Release lengths, whether each animal moulted in its first year (1 or 0), and the unit of length.

    A column `moulted` is taken as it is. Otherwise growth decides, by three `increments`: the most that is no
    moult, the least above which it is a moult, and the most that is one moult. Returns after 1 to 1.5 years
    had one chance to moult. Those after 2 to 2.5 years had two, and one moult is put in the first year if
    the shell is old.
    """

    def size_column(event: str) -> str:
        names = [f"{event}_{word}" for word in ("length", "width", "size")]
        return find_column(table, names, problems, LENGTH_UNITS) or names[0]

    release = size_column("release")
    lengths = table.numbers(release, problems, positive=True)
    if column := find_column(table, ("moulted", "molted"), problems):
        moulted = np.select(
            [table.matches(column, words) for words in _ANSWERS.values()], list(_ANSWERS), np.nan
        )
        table.report(np.isnan(moulted), column, "but expected 1 or 0 (or yes or no).", problems)
    elif increments is None:
        raise refuse(
            table.name, "it has no column 'moulted', so --moult-increments is needed to judge growth."
        )
    else:
        growth = table.numbers(size_column("recapture"), problems, positive=True) - lengths
        moulted = _judge(table, np.round(growth, 9), increments, problems)
    problems.raise_if_any()
    known = ~np.isnan(moulted)
    if known.sum() < _FEWEST_TAGS:
        raise refuse(table.name, f"{known.sum()} tags are usable, but at least {_FEWEST_TAGS} are needed.")
    return lengths[known], moulted[known], unit_of(release, LENGTH_UNITS)


def _judge(table: Table, growth: Array, increments: tuple[float, float, float], problems: Problems) -> Array:
    none, some, one = increments
    if table.has("release_date") and not table.has("years_at_liberty"):
        years = table.dates("recapture_date", problems) - table.dates("release_date", problems)
        table.report(years < 0, "recapture_date", "which is before the release.", problems)
    else:
        years = table.numbers("years_at_liberty", problems, minimum=0)
    old = new = np.zeros(len(table), dtype=bool)
    if shell := find_column(table, ("shell", "shell_condition"), problems):
        old, new = table.matches(shell, ["old", "old shell"]), table.matches(shell, ["new", "new shell"])
        table.report(~old & ~new & ~table.matches(shell, [""]), shell, "but expected new or old.", problems)
    first, second = (years >= 1) & (years <= 1.5), (years >= 2) & (years <= 2.5)
    still, grew = np.abs(growth) <= none, growth > some
    once = second & grew & (growth <= one)
    moulted = np.select([still | (once & new), grew], [0.0, 1.0], np.nan)
    reasons = {
        "were not at liberty for 1 to 1.5 or 2 to 2.5 years": ~first & ~second,
        "changed by an amount that is neither a moult nor none": (first | second) & ~still & ~grew,
        "moulted once in two years and have no shell condition": once & ~old & ~new,
    }
    for reason, rows in reasons.items():
        moulted[rows] = np.nan
        if rows.any():
            problems.note(
                table.name, f"left out {rows.sum()} tags that {reason} (rows {listed(table.lines[rows])})."
            )
    return moulted
