"""The banded morwong example in plain loops, which use nothing of Instar and so can check it."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

CATCH_FILE = Path(__file__).parents[1] / "src/instar/examples/banded-morwong/assumed_catch.csv"
CATCHES = pd.read_csv(CATCH_FILE).query("area == 'fished'").catch.to_numpy()
AGE, NATURAL_MORTALITY, STEEPNESS = np.arange(41), 0.05, 0.75
# Rows are females and males.
LENGTH = np.array([[442], [520]]) * (1 - np.exp(-0.2 * (AGE + np.array([[3.9], [2.3]]))))
WEIGHT = 1.641e-11 * LENGTH**2.989
MATURE = 1 / (1 + 19 ** (2.5 - AGE))
LEGAL = stats.norm.cdf(460, LENGTH, 0.05 * LENGTH) - stats.norm.cdf(360, LENGTH, 0.05 * LENGTH)
KEPT = (LENGTH / 400) ** 50 * np.exp((400 - LENGTH) / 8) * LEGAL


def _landed(numbers, fishing):
    total = NATURAL_MORTALITY + fishing * KEPT
    return numbers * fishing * KEPT / total * (1 - np.exp(-total))


def _shortfall(fishing, numbers, catch):
    return catch - (_landed(numbers, fishing) * WEIGHT).sum()


def catch_shares(mobility, fished_share, unfished_biomass):
    """In the last year: the female share of the catch, and the share of those females aged 15 and over."""
    habitat = np.array([fished_share, 1 - fished_share])[:, None, None]
    per_recruit = np.exp(-NATURAL_MORTALITY * AGE)
    per_recruit[-1] /= 1 - np.exp(-NATURAL_MORTALITY)
    # Spawning comes before the year's recruits arrive.
    recruits = unfished_biomass / (per_recruit * MATURE * WEIGHT[0])[1:].sum()
    numbers = habitat * np.ones((2, 1)) * recruits * per_recruit
    for catch in CATCHES:
        numbers[..., 0] = 0
        spawners = (numbers[:, 0] * MATURE * WEIGHT[0]).sum() / unfished_biomass
        response = 4 * STEEPNESS * spawners / (1 - STEEPNESS + (5 * STEEPNESS - 1) * spawners)
        numbers[..., :1] = habitat * recruits * response
        fishing = optimize.brentq(_shortfall, 0, 1e4, (numbers[0], catch))
        landed = _landed(numbers[0], fishing)
        survivors = numbers * np.exp(-NATURAL_MORTALITY - np.array([fishing * KEPT, 0 * KEPT]))
        numbers = np.roll(survivors, 1, axis=-1)
        numbers[..., -1] += survivors[..., -1]
        numbers[..., 0] = 0
        moving = numbers * MATURE * mobility
        numbers += habitat * moving.sum(0) - moving
    return np.array([landed[0].sum() / landed.sum(), landed[0, 15:].sum() / landed[0].sum()])


def crossing(targets, unfished_biomass):
    """The mobility and fished share that give these two shares of the catch."""
    return optimize.fsolve(lambda point: catch_shares(*point, unfished_biomass) - targets, [0.2, 0.4])
