"""Scaling recruitment so that the catches leave a given depletion (Punt 2003, Appendix A.7)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_CLOSE_ENOUGH = 1e-6
_MOST_STEPS = 60
_LONGEST_STEP = 1.0
_FURTHEST = 25.0


class OutOfReach(Exception):
    """No recruitment gives the depletion that was asked for."""


@dataclass(frozen=True, eq=False)
class Target:
    """The depletion that each set of areas, a row of `areas`, must have at a position on the year axis."""

    labels: tuple[str, ...]
    areas: np.ndarray
    depletion: np.ndarray
    year: int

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
