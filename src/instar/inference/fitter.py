"""Fitting a model from a cold or a warm start, with one verdict on every fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from instar.inference.convergence import BOUNDLESS, Verdict, judge, judge_numbers, judge_scale, on_a_plateau
from instar.inference.curvature import Optimum
from instar.inference.findings import Finding
from instar.inference.laplace import marginal_minimum
from instar.inference.mode import Mode, Progress, search_space
from instar.inference.objective import Objective
from instar.inference.optimise import (
    Function,
    Point,
    Space,
    exact_jacobian,
    hessian_at,
    jacobian,
    minimise,
    polish,
    symmetric,
)
from instar.model.model import Model
from instar.model.quantities.nodes import evaluate, slots_of

Numbers = Callable[[np.ndarray], np.ndarray]
"""From parameters to the numbers of animals, of which the least and the most are enough."""

# In units of log-likelihood.
_PHASE_TOLERANCE, _REFIT_TOLERANCE, _TOLERANCE = 1e-2, 2e-7, 1e-9
_FINAL_ROUNDS = 4
# In units of `Space.scale`: this far from the last full test, an updated Hessian is not trusted.
_FAR = 4.0
_LEAPS = np.arange(-24.0, 25, 2)
# Forward differences cannot tell a variance that confounding has inflated this much from an infinite one.
_INFLATED = 1e4


@dataclass(frozen=True, eq=False)
class Refit:
    """A fit that the next can start from.

    Attributes:
        verdict: None while its full test is deferred.
        tested: The parameters at the latest full test.
        attempts: 2 if the warm start failed, and a cold one was tried.
    """

    optimum: Optimum
    verdict: Verdict | None
    tested: np.ndarray
    attempts: int = 1

    @property
    def failure(self) -> str:
        return "" if self.verdict is None else self.verdict.failure


class Fitter:
    """Fits one model, again and again as its data change.

    Args:
        free: The parameters that may move; by default, all that the model estimates.
        start: Where a cold fit starts; by default, where the model says.
    """

    def __init__(self, model: Model, free: np.ndarray | None = None, start: np.ndarray | None = None) -> None:
        self.model, self.parameters = model, model.parameters
        self.space = search_space(self.parameters).with_free(self.parameters.free if free is None else free)
        self.start = self.parameters.start if start is None else start
        self._is_deviation = self.parameters.column("deviations", bool)
        target = model.engine.spawning_target
        self._scale = model.engine.rates.recruitment.mean if target is None else target
        self._of_scale = np.isin(np.arange(len(self.start)), list(slots_of(self._scale)))

    def fit(
        self,
        objective: Objective,
        warm: np.ndarray | None = None,
        hessian: np.ndarray | None = None,
        progress: Progress | None = None,
        *,
        doubt_bounds: bool = False,
    ) -> Mode:
        """The mode and its derivatives: by phases, or in one go given the `hessian` of a nearby fit.

        A numerical breakdown is one more fit that did not converge. With `doubt_bounds`, a search that ends on
        a bound is made again by another way.
        """
        say, theta = progress or (lambda message: None), self.start if warm is None else warm
        count, derivatives = len(theta), list[np.ndarray]()

        def examined(point: Point) -> Point:
            say("Standard errors")
            here = objective.gradient_and_series(point.theta)
            found = exact_jacobian(objective.gradient_and_series, point.theta, self.space, here)
            derivatives[:] = [found[count:]]
            return replace(point, hessian=symmetric(found[:count], self.space.free))

        with np.errstate(all="ignore"):
            try:
                if (self.space.free & self.parameters.column("random", bool)).any():
                    point = self._integrated(objective, theta, hessian, say)
                    examined(point)
                else:
                    if hessian is None:
                        theta, hessian = self._early_phases(objective, theta, self.space, say)
                    say(f"Fitting all {self.space.free.sum()} parameters")
                    point = self._settled(objective, theta, hessian, examined)
                    if (
                        doubt_bounds
                        and (better := _round_bounds(objective, theta, point, self.space)) is not None
                    ):
                        point = self._settled(objective, better, None, examined)
                    if (better := _past_plateaus(objective, point, self.space)) is not None:
                        point = self._settled(objective, better, None, examined)
            except np.linalg.LinAlgError:
                point = _broken(theta)
            series = objective.gradient_and_series(point.theta)[count:]
            verdict = self._verdict(objective, point, lambda at: objective.engine.run(at).history.start)
        return Mode(point, verdict, series, derivatives[0] if derivatives else np.zeros((len(series), count)))

    def refit(
        self, function: Function, numbers: Numbers | None, earlier: Refit | None, *, defer: bool = False
    ) -> Refit:
        """The minimum from an earlier fit to like data or, failing that, from a cold start.

        Random effects are not integrated out. With `defer`, a fit that a few quick steps have reached, and
        that gives no cause for doubt, is left for a later fit's full test to vouch for.
        """
        best: Refit | None = None
        with np.errstate(all="ignore"):
            if earlier is not None and not earlier.failure:
                optimum = earlier.optimum.carried_to(function)
                optimum.theta = np.where(self.space.free, optimum.theta, self.start)
                if optimum.follow() and defer and not self._in_doubt(optimum, earlier.tested):
                    return Refit(optimum, None, earlier.tested)
                best = self._tested(function, numbers, optimum.theta, optimum.hessian())
                if not best.failure:
                    return best
            theta, hessian = self._early_phases(function, self.start, self.space, lambda message: None)
            cold = self._tested(function, numbers, theta, hessian)
        if best is None:
            return cold
        return replace(
            best if cold.failure and best.optimum.value <= cold.optimum.value else cold, attempts=2
        )

    def _tested(
        self, function: Function, numbers: Numbers | None, theta: np.ndarray, hessian: np.ndarray | None
    ) -> Refit:
        def examined(point: Point) -> Point:
            rough = replace(point, hessian=hessian_at(function, point, self.space))
            verdict = judge(rough, self.space, self.parameters.names)
            assert rough.hessian is not None
            if (
                verdict.positive_definite
                and (verdict.covariance * rough.hessian).diagonal().max() < _INFLATED
            ):
                return rough
            return replace(point, hessian=hessian_at(function, point, self.space, central=True))

        try:
            point = self._settled(function, theta, hessian, examined, _REFIT_TOLERANCE)
        except np.linalg.LinAlgError:
            point = _broken(theta)
        verdict = self._verdict(function, point, numbers)
        return Refit(Optimum(function, self.space, point, verdict.covariance), verdict, point.theta)

    def _in_doubt(self, optimum: Optimum, tested: np.ndarray) -> bool:
        """Deviations are left out of the distance moved, since their own density holds them."""
        moved = abs(optimum.theta - tested) / self.space.scale
        slopes = self._scale_slopes(optimum.theta)
        variances = ((slopes @ optimum.inverse) * slopes).sum(1)
        far = moved[~self._is_deviation].max(initial=0.0) > _FAR
        return bool(far or variances.max() > (BOUNDLESS / 5) ** 2)

    def _scale_slopes(self, theta: np.ndarray) -> np.ndarray:
        """The derivatives of the logarithm of mean recruitment, on axes (area, parameter)."""

        def logarithm(theta: np.ndarray) -> np.ndarray:
            scale = evaluate(self._scale, self.model.engine.scales(theta))
            return np.log(np.maximum(scale.mean(0).ravel(), 1e-300))

        space = self.space.with_free(self.space.free & self._of_scale)
        return jacobian(logarithm, theta, space, logarithm(theta), central=False)

    def _verdict(self, function: Function, point: Point, numbers: Numbers | None) -> Verdict:
        verdict = judge(point, self.space, self.parameters.names, function)
        if not point.is_finite:
            return verdict
        findings = judge_scale(self._scale_slopes(point.theta), point, self.space, verdict, function)
        findings += [] if numbers is None else judge_numbers(numbers(point.theta))
        advice = "Bound its parameters, or let its deviations act on the log or logit scale."
        findings += [Finding("error", f"{each}.", advice) for each in self.model.out_of_range(point.theta)]
        return replace(verdict, findings=(*verdict.findings, *findings))

    def _early_phases(
        self, function: Function, theta: np.ndarray, space: Space, say: Progress
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Rough fits of all phases but the last. Each hands on its Hessian, extended to the next phase."""
        hessian, phases = None, self.parameters.column("phase", int)
        for phase, following in pairwise(np.unique(phases[space.free])):
            active, joining = space.free & (phases <= phase), space.free & (phases == following)
            say(f"Phase {phase}: {active.sum()} parameters")
            point = minimise(
                function, theta, space.with_free(active), hessian=hessian, tolerance=_PHASE_TOLERANCE
            )
            theta, hessian = point.theta, None
            if point.hessian is not None and joining.sum() < active.sum() / 4:
                columns = jacobian(
                    lambda at: function(at)[1], theta, space.with_free(joining), point.gradient, central=False
                )
                hessian = point.hessian + symmetric(
                    columns * np.where(active, 2, 1)[:, None], active | joining
                )
        return theta, hessian

    def _integrated(
        self, objective: Objective, theta: np.ndarray, hessian: np.ndarray | None, say: Progress
    ) -> Point:
        random = self.space.free & self.parameters.column("random", bool)
        if hessian is None:
            # Until random effects are integrated out, their sd would run to 0.
            joint = self.space.with_free(self.space.free & ~self.parameters.column("describes_random", bool))
            theta, hessian = self._early_phases(objective, theta, joint, say)
            theta = minimise(objective, theta, joint, hessian=hessian, tolerance=_PHASE_TOLERANCE).theta
        say(f"Integrating over {random.sum()} random effects")
        return marginal_minimum(objective, theta, self.space, random)

    def _settled(
        self,
        function: Function,
        theta: np.ndarray,
        hessian: np.ndarray | None,
        examined: Callable[[Point], Point],
        tolerance: float = _TOLERANCE,
    ) -> Point:
        """A minimum, with the exact Hessian that `examined` gives it."""
        # A single fit is polished to the last digit, and a refit only as far as its verdict needs.
        space, enough = self.space, 0.0 if tolerance == _TOLERANCE else tolerance / 10
        for _ in range(_FINAL_ROUNDS):
            point = minimise(function, theta, space, hessian=hessian, tolerance=tolerance)
            if point.hessian is not None:
                point = polish(function, point, space, enough)
            exact = examined(point)
            point = polish(function, exact, space, enough)
            # The Hessian stands only if the last Newton steps hardly moved the point where it was worked out.
            stayed = abs((point.theta - exact.theta) / space.scale).max(initial=0.0) < (
                5e-3 if enough else 1e-4
            )
            stuck = abs((point.theta - theta) / space.scale).max(initial=0.0) < 1e-7
            if (
                stuck
                or not point.is_finite
                or (stayed and judge(point, space, self.parameters.names).converged)
            ):
                break
            theta, hessian = point.theta, point.hessian
        return point


def _round_bounds(function: Function, start: np.ndarray, point: Point, space: Space) -> np.ndarray | None:
    """A better start, if there is one where the parameters that ran to their bounds wait for the others.

    While the rest are far from their estimates, one long step can take a parameter such as a cv to its bound.
    The others then settle around it, in a lesser optimum.
    """
    if not point.is_finite:
        return None
    ran = space.free & space.held_by_bounds(point.theta, point.gradient) & (point.theta != start)
    if not ran.any() or not (space.free & ~ran).any():
        return None
    waiting = minimise(function, start, space.with_free(space.free & ~ran), tolerance=_PHASE_TOLERANCE)
    other = minimise(function, waiting.theta, space, tolerance=_PHASE_TOLERANCE)
    return other.theta if other.value < point.value - _PHASE_TOLERANCE else None


def _past_plateaus(function: Function, point: Point, space: Space) -> np.ndarray | None:
    """A better start, if there is one beyond a plateau, as where the logarithm of an extra sd has run far down."""
    theta, least = point.theta, point.value - _PHASE_TOLERANCE
    for position in np.flatnonzero(on_a_plateau(point, space)):
        values = point.theta[position] + space.scale[position] * _LEAPS
        for value in np.unique(np.clip(values, space.lower[position], space.upper[position])):
            trial = np.where(np.arange(len(theta)) == position, value, theta)
            if (found := function(trial)[0]) < least:
                theta, least = trial, found
    return None if theta is point.theta else theta


def _broken(theta: np.ndarray) -> Point:
    return Point(theta, np.nan, np.full(len(theta), np.nan), np.zeros((len(theta),) * 2))
