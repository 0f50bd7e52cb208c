"""Scaling recruitment so that the catches leave a given depletion (Punt 2003, Appendix A.7)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from instar.forecast.outcome import measured
from instar.model import arrays as xp
from instar.model import trees
from instar.model.arrays import Array
from instar.model.compiled import Compiled
from instar.model.derived import Derived
from instar.model.engine import Engine
from instar.model.equilibrium import unfished_state
from instar.model.history import History
from instar.model.population import run
from instar.model.processes import State
from instar.model.quantities.nodes import evaluate
from instar.model.rates import Rates
from instar.model.sections.initial import Start

_CLOSE_ENOUGH = 1e-6
_MOST_STEPS = 60
_LONGEST_STEP = 1.0
_FURTHEST = 25.0


class OutOfReach(Exception):
    """No recruitment gives the depletion that was asked for."""


@dataclass(frozen=True, eq=False)
class Target:
    """The depletion that each set of areas, a row of `areas`, must have at a position on the year axis.

    That is spawning output over its unfished level, or else a `quantity` over its level at position `reference`.
    """

    labels: tuple[str, ...]
    areas: np.ndarray
    depletion: np.ndarray
    year: int
    quantity: str | None = None
    reference: int = 0

    def solve(self, depletion_at: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> np.ndarray:
        """The logarithm of each set's factor on recruitment. The last call of `depletion_at` is at the answer.

        Depletion rises with recruitment, but is flat where the stock has collapsed or is hardly touched. So
        secant steps are limited, and kept within a bracket; sets that interact may have to reopen theirs.
        """
        here, slope = start.astype(float), np.maximum(1 - self.depletion, 0.05)
        low, high = np.full(len(here), -np.inf), np.full(len(here), np.inf)
        miss = depletion_at(here) - self.depletion
        for _ in range(_MOST_STEPS * min(len(here), 4)):
            if abs(miss).max() < _CLOSE_ENOUGH:
                return here
            if not np.isfinite(miss).all() or abs(here - start).max() > _FURTHEST:
                break
            low, high = np.where(miss < 0, here, low), np.where(miss > 0, here, high)
            stale = (high - low) * np.maximum(slope, 1) < abs(miss) / 20
            if len(here) > 1:
                low, high = (
                    np.where(stale & (miss > 0), -np.inf, low),
                    np.where(stale & (miss < 0), np.inf, high),
                )
            trial = here + np.clip(-miss / slope, -_LONGEST_STEP, _LONGEST_STEP)
            outside = ((trial <= low) | (trial >= high)) & np.isfinite(high - low)
            trial[outside] = (low[outside] + high[outside]) / 2
            found = depletion_at(trial) - self.depletion
            moved = abs(trial - here) > 1e-12
            secant = (found - miss) / np.where(moved, trial - here, 1.0)
            slope = np.where(moved & (secant > 0), secant, np.where(moved, slope / 2, slope))
            here, miss = trial, found
        worst = int(np.nan_to_num(abs(miss), nan=np.inf).argmax())
        raise OutOfReach(
            f"no recruitment gives a depletion of {self.depletion[worst]:g} in '{self.labels[worst]}' with these "
            f"catches; the search ended at {self.depletion[worst] + miss[worst]:.3g}"
        )


@dataclass(frozen=True)
class _Scaled:
    """A run in which the recruitment of each set of areas, and so its starting stock, is multiplied."""

    years: int
    year: int
    quantity: str | None
    reference: int
    proportional: bool

    def __call__(
        self, stock: tuple[Rates, State, Start, Derived, Array], logarithms: Array
    ) -> tuple[Any, ...]:
        """The depletion of each set, the scaled recruitment and density dependence, and the history less its rates."""
        rates, state, start, derived, sets = stock
        factor, shape = xp.exp(logarithms @ sets)[:, None, None], state.numbers.shape
        rates = rates.scaled(factor)
        state = trees.mapped(lambda each: each * factor, state)
        if not self.proportional:
            rates, numbers, spawning = unfished_state(rates, shape)
            if start.numbers is not None or start.rates is not None:
                sizes = trees.mapped(lambda each: each * factor, replace(start, rates=None))
                numbers, spawning = replace(sizes, rates=start.rates).state(rates.in_years(0), shape)
            earlier = None if state.spawning is None else xp.broadcast_to(spawning[0], state.spawning.shape)
            state = State(numbers, earlier)
        history = run(rates, state, self.years)
        series = measured(history, derived, (self.quantity or derived.spawning_name,))[0] @ sets.T
        base = (
            sets @ rates.recruitment.unfished_spawning.ravel()
            if self.quantity is None
            else series[self.reference]
        )
        scaled = rates.recruitment, rates.density_dependence
        return series[self.year] / base, scaled, replace(history, rates=None)  # type: ignore[arg-type]


def conditioned(
    target: Target, engine: Engine, values: np.ndarray, rates: Rates, state: State, usual: History | None
) -> History:
    """The run that meets a target. `usual` is that without randomness, and None while it is being found.

    Replicates use compiled code, which is fifty times as fast. Checking a study compiles nothing.
    """
    start, derived = evaluate((engine.start, engine.derived), values)
    if rates.recruitment.unfished_spawning is None:
        rates = unfished_state(rates, engine.shape)[0]
    # Unless animals or larvae pass between the sets, the start is in proportion to recruitment.
    apart = rates.movement is None and not (rates.recruitment.pooled and start.rates is not None)
    proportional = bool(apart or target.areas[0].all() or target.quantity)
    proportional &= rates.is_proportional
    scaled = _Scaled(engine.years, target.year, target.quantity, target.reference, proportional)
    stock = rates, state, start, derived, target.areas
    at = partial(scaled, stock) if usual is None else Compiled(scaled, stock, len(target.areas))
    guess, latest = np.zeros(len(target.areas)), list[Any]()

    def depletion_at(logarithms: np.ndarray) -> np.ndarray:
        latest[:] = at(logarithms)
        return np.asarray(latest[0])

    if usual is not None:
        theirs, own = (
            target.areas @ each.recruitment.unfished_spawning.ravel() for each in (usual.rates, rates)
        )
        guess = np.log(theirs / own)
    target.solve(depletion_at, guess)
    (recruitment, dependence), history = trees.mapped(np.asarray, latest[1:])
    return replace(history, rates=replace(rates, recruitment=recruitment, density_dependence=dependence))
