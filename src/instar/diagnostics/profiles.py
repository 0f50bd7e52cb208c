"""Likelihood profiles by component, on parameters and on reported quantities."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from instar.diagnostics.refits import Base, Outcome, in_words
from instar.diagnostics.settings import Profiled
from instar.inference.fitter import Fitter
from instar.inference.mode import search_space
from instar.inference.objective import Objective
from instar.inference.optimise import jacobian, minimise

RISE_95 = 1.920729410347062
"""Half the 95% point of χ² with one degree of freedom."""
_REACH = 3.0  # standard errors
_STIFFNESS = 1e3
_MOST_ROUNDS = 30
_SETTLED = 1e-4
_LOWER = 0.01


@dataclass(frozen=True)
class _Step:
    """A point of a profile. `at` is on the working scale, which for a quantity is its logarithm."""

    at: float
    theta: np.ndarray
    objective: float
    problem: str


def _parameter_walker(base: Base, position: int) -> Callable[[float], _Step]:
    """A function that fits with the parameter held at each value in turn, starting from the last good fit."""
    objective, last = Objective(base.model.engine), base.mode
    free = base.parameters.free & (np.arange(len(base.theta)) != position)

    def step(at: float) -> _Step:
        nonlocal last
        start = last.theta.copy()
        start[position] = at
        mode = Fitter(base.model, free).fit(objective, start, last.point.hessian)
        last = mode if mode.verdict.converged else last
        return _Step(at, mode.theta, mode.point.value, mode.verdict.failure)

    return step


class _QuantityWalker:
    """Minimises objective + stiffness × (c − target)² / 2, where c is the logarithm of a quantity.

    The minimum lies exactly on the profile, at a c very near the target. The compiled code has no gradient
    of c, so each round takes one by differences and works on a quadratic model of c, whose curvature is
    learnt by the symmetric rank-one formula.
    """

    def __init__(self, base: Base, position: int, se: float) -> None:
        self.objective, self.theta = Objective(base.model.engine), base.theta
        self.position, self.stiffness = len(base.theta) + position, _STIFFNESS / se**2
        # Without the Laplace term, the sd of random effects would run to 0.
        free = base.parameters.free & ~base.parameters.column("describes_random", bool)
        self.space = search_space(base.parameters).with_free(free)
        self.slope = base.mode.series_jacobian[position] / base.mode.series[position]
        self.curvature = np.zeros((len(base.theta),) * 2)
        self.hessian = base.hessian + self.stiffness * np.outer(self.slope, self.slope)

    def _log_quantity(self, theta: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.log(self.objective.gradient_and_series(theta)[self.position : self.position + 1])

    def _merit(self, theta: np.ndarray, target: float) -> float:
        return self.objective(theta)[0] + self.stiffness * (self._log_quantity(theta)[0] - target) ** 2 / 2

    def _modelled(self, gap_here: float, theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.objective(theta)
        move = theta - self.theta
        bend = self.curvature @ move
        gap = gap_here + (self.slope + bend / 2) @ move
        return value + self.stiffness * gap**2 / 2, gradient + self.stiffness * gap * (self.slope + bend)

    def _move_to(self, theta: np.ndarray) -> None:
        slope = jacobian(self._log_quantity, theta, self.space, self._log_quantity(theta), central=False)[0]
        move, scale = theta - self.theta, self.space.scale
        surprise = (slope - self.slope) * self.space.free - self.curvature @ move
        if abs(surprise @ move) > 1e-2 * np.linalg.norm(surprise * scale) * np.linalg.norm(move / scale):
            self.curvature += np.outer(surprise, surprise) / (surprise @ move)
        self.theta, self.slope = theta, slope

    def __call__(self, target: float) -> _Step:
        problem = "The search for this value did not settle."
        for _ in range(_MOST_ROUNDS):
            merit, gap = self._merit(self.theta, target), self._log_quantity(self.theta)[0] - target
            modelled = partial(self._modelled, gap)
            point = minimise(modelled, self.theta, self.space, hessian=self.hessian, tolerance=1e-7)
            if merit - point.value < _SETTLED:
                problem = ""
                break
            self.hessian = self.hessian if point.hessian is None else point.hessian
            # The objective's valley is curved, so a rise is put up with unless it is a large one.
            trials = (self.theta + (point.theta - self.theta) / 2**halvings for halvings in range(12))
            found = next((each for each in trials if self._merit(each, target) < merit + 1), None)
            if found is None:
                break
            self._move_to(found)
        return _Step(self._log_quantity(self.theta)[0], self.theta, self.objective(self.theta)[0], problem)


def _walk(base: Base, wanted: Profiled, centre: float, se: float, side: int) -> Iterator[_Step]:
    """The points on one side of the mode, outwards. With no range, they go on past the interval."""
    position, parameters = wanted.position, base.parameters
    if wanted.is_parameter:
        step, limits = (
            _parameter_walker(base, position),
            (parameters.lower[position], parameters.upper[position]),
        )
    else:
        step, limits = _QuantityWalker(base, position, se), (-np.inf, np.inf)
    least = step(centre)
    if side > 0:
        yield least
    if wanted.range is not None:
        values = np.linspace(wanted.range[0], wanted.range[1], wanted.points)
        values = np.log(values) if _on_logs(base, wanted) else values
        yield from map(step, sorted(values[side * (values - centre) > 0], key=lambda at: side * at))
        return
    each_side, at = wanted.points // 2, centre
    for number in range(1, 2 * each_side + 1):
        stride = _REACH * se / each_side * 1.5 ** max(number - each_side, 0)
        before, at = at, float(np.clip(at + side * stride, *limits))
        if at == before:
            return
        yield (found := step(at))
        if number >= each_side and (found.problem or found.objective - least.objective > RISE_95):
            return


def _on_logs(base: Base, wanted: Profiled) -> bool:
    return not wanted.is_parameter or bool(base.parameters.log_scale[wanted.position])


def _centre(base: Base, wanted: Profiled) -> tuple[float, float]:
    """The estimate and its standard error on the working scale; a stand-in for an error that is unknown."""
    mode, position = base.mode, wanted.position
    if wanted.is_parameter:
        se = np.sqrt(mode.verdict.covariance[position, position])
        scale = search_space(base.parameters).scale[position]
        return base.theta[position], min(se, scale) if se > 0 else scale / 8
    if not (
        mode.series[position] > 0
        and (abs(mode.series_jacobian[position]) > 1e-7 * mode.series[position]).any()
    ):
        return np.nan, np.nan
    se = mode.delta_se(mode.series_jacobian[position]) / mode.series[position]
    return np.log(mode.series[position]), min(float(se), 0.5) if se > 0 else 0.1


def interval(at: np.ndarray, rise: np.ndarray) -> tuple[float, float]:
    """Where the profile first rises by 1.92 on each side of its least value; NaN where it does not.

    √rise is interpolated, since it is straight for a normal likelihood.
    """
    best, limits = int(rise.argmin()), []
    for outwards in (slice(best, None, -1), slice(best, None)):
        x, root = at[outwards], np.sqrt(rise[outwards])
        beyond = np.flatnonzero(root > np.sqrt(RISE_95))
        pair = slice(beyond[0] - 1, beyond[0] + 1) if len(beyond) else None
        limits.append(np.nan if pair is None else float(np.interp(np.sqrt(RISE_95), root[pair], x[pair])))
    return limits[0], limits[1]


def _components(base: Base, step: _Step) -> dict[tuple[str, str], float]:
    parts: dict[tuple[str, str], float] = {("total", "total"): step.objective}
    with np.errstate(all="ignore"):
        costs = base.model.engine.run(step.theta).costs()
    for (kind, name), cost in costs.items():
        key = (kind, {"prior": "priors", "penalty": "penalties"}.get(kind, name))
        parts[key] = parts.get(key, 0.0) + float(cost.sum())
    if base.parameters.column("random", bool).any():
        parts["laplace", "Laplace approximation"] = 2 * step.objective - sum(parts.values())
    return parts


def _profile(base: Base, wanted: Profiled, outcome: Outcome) -> pd.DataFrame | None:
    name, (centre, se) = wanted.name, _centre(base, wanted)
    if np.isnan(centre):
        outcome.judge(
            "note", f"There is no profile of {name}: it is 0, or no estimated parameter changes it."
        )
        return None
    sides = base.each(
        f"Sides of the profile of {name}", lambda s: list(_walk(base, wanted, centre, se, s)), (1, -1)
    )
    steps = sorted(sides[0] + sides[1], key=lambda step: step.at)
    natural = np.exp if _on_logs(base, wanted) else float
    rows = []
    for step in steps:
        outcome.record(f"{name} = {natural(step.at):.5g}", step.objective, step.problem)
        rows += [
            (name, natural(step.at), not step.problem, kind, component, cost)
            for (kind, component), cost in _components(base, step).items()
        ]
    table = pd.DataFrame(rows, columns=["profile", "value", "converged", "kind", "component", "objective"])
    least = table["objective"].where(table["converged"]).groupby([table["kind"], table["component"]])
    table["rise"] = table["objective"] - least.transform("min")
    good = [step for step in steps if not step.problem]
    if len(good) < 3:
        outcome.judge("warning", f"Too few points of the profile of {name} converged to give an interval.")
        return table
    at, objective = np.array([(step.at, step.objective) for step in good]).T
    lower, upper = map(natural, interval(at, objective - objective.min()))
    outcome.figures[name] = {"estimate": natural(centre), "lower": lower, "upper": upper}
    estimated = not wanted.is_parameter or base.parameters.free[wanted.position]
    comparable = wanted.is_parameter or not base.parameters.column("random", bool).any()
    if estimated and comparable and (gain := base.mode.point.value - objective.min()) > _LOWER:
        message = f"The profile of {name} found an objective lower than the fit's by {gain:.3g}."
        outcome.judge("error", message, "The fit is not the best. Try other starting values.")
    _judge(outcome, name, table[table["converged"]], lower, upper)
    if wanted.is_parameter or wanted.position != base.final(base.managed):
        _follow_managed(base, outcome, name, good, interval(at, objective - objective.min()))
    return table


def _follow_managed(
    base: Base, outcome: Outcome, name: str, steps: list[_Step], ends: tuple[float, float]
) -> None:
    """Say what the managed biomass would be at the ends of a profile's interval."""
    if not np.isfinite(ends).all():
        return
    objective, position = Objective(base.model.engine), len(base.theta) + base.final(base.managed)
    along = [objective.gradient_and_series(step.theta)[position] for step in steps]
    low, high = np.interp(ends, [step.at for step in steps], along)
    outcome.figures[name] |= {"managed_at_lower": low, "managed_at_upper": high}
    estimate = base.mode.series[base.final(base.managed)]
    if estimate > 0:
        outcome.judge(
            "note",
            f"Across that interval of {name}, final {in_words(base.managed)} goes from "
            f"{low / estimate - 1:+.0%} to {high / estimate - 1:+.0%} of its estimate.",
        )


def _judge(outcome: Outcome, name: str, table: pd.DataFrame, lower: float, upper: float) -> None:
    if np.isnan(lower) or np.isnan(upper):
        span = f"{table['value'].min():.4g} to {table['value'].max():.4g}"
        side = (
            "either"
            if np.isnan(lower) and np.isnan(upper)
            else "the lower"
            if np.isnan(lower)
            else "the upper"
        )
        message = f"From {span}, the profile of {name} does not close a 95% interval on {side} side."
        outcome.judge(
            "warning", message, "Widen its range, unless a bound stops it. The data may say little of it."
        )
    else:
        outcome.judge("good", f"The profile of {name} gives a 95% interval of {lower:.4g} to {upper:.4g}.")
    best = table.loc[table.loc[table["kind"] == "total", "rise"].idxmin(), "value"]
    pulls = []
    for component, rows in table[table["kind"] == "data"].groupby("component", sort=False):
        if rows.loc[rows["value"] == best, "rise"].iloc[0] > RISE_95:
            way = "higher" if rows.loc[rows["rise"].idxmin(), "value"] > best else "lower"
            pulls.append(f"{component} would have it {way}")
    if pulls:
        advice = "The estimate is a compromise, and depends on the weights. Try a sensitivity without each."
        outcome.judge("warning", f"The data pull against the estimate of {name}: {'; '.join(pulls)}.", advice)


def profiles(base: Base, wanted: list[Profiled]) -> Outcome:
    outcome = Outcome()
    if tables := [table for each in wanted if (table := _profile(base, each, outcome)) is not None]:
        outcome.tables = {"profiles": pd.concat(tables, ignore_index=True)}
    return outcome
