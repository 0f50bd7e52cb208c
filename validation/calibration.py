"""Simulation-based calibration of the sampler (Talts and others 2018): `python validation/calibration.py [STOCKS]`.

Each made-up stock has its parameters drawn from the priors, and its data from the likelihood. If the posterior is
sampled rightly, the truth is equally likely to have any rank among the draws.
"""

import sys
from pathlib import Path

import numpy as np
from comparison import Comparison
from scipy import stats
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from model.small_stock import GEAR, YEARS, every, stock

from instar.inference.chains import Design, run_chains
from instar.inference.fitter import Fitter
from instar.inference.objective import Objective

MEDIANS, SD, DEVIATION_SD = {"population.natural_mortality": 0.3, "recruitment.mean": 1000}, 0.3, 0.8
# Precise surveys of all sizes cannot tell neighbouring years' recruits apart, which curves the posterior.
CHANGES = {
    name: {"start": median, "prior": {"form": "lognormal", "median": median, "sd": SD}}
    for name, median in MEDIANS.items()
} | {
    "recruitment.deviations": {"sd": DEVIATION_SD},
    "fleets.pots": {"rate": 0.3, "selectivity": GEAR},
    "data.survey": {"type": "index", "table": "survey", "catchability": 1.0, "sd": 0.05},
}


# Precise catches tie each year's rate to the size of the stock, and the sampler shifts the rates to suit.
RATE = 0.3
WITH_RATES = CHANGES | {
    "fleets.pots": {
        "rate": {"start": RATE, "each": "year", "prior": {"form": "lognormal", "median": RATE, "sd": SD}},
        "selectivity": GEAR,
    },
    "seasons.1.processes": ["mortality", "growth", "recruitment"],
    "data.catch": {"type": "catch", "table": "catch", "fleet": "pots", "sd": 0.02},
}


def from_the_prior(name, random):
    if name.startswith("recruitment.deviations"):
        return random.normal(0, DEVIATION_SD)
    return MEDIANS.get(name, RATE) * random.lognormal(0, SD)


def ranks(model, seed):
    """Each parameter's rank as a share, among draws that are thinned until they are nearly independent."""
    random = np.random.default_rng(seed)
    truth = {name: from_the_prior(name, random) for name in model.parameters.names}
    simulated = model.simulate(
        truth, seed=int(random.integers(2**32))
    )  # Errors must not depend on the truth.
    mode = Fitter(simulated).fit(Objective(simulated.engine)).theta
    theta = run_chains(simulated, mode, Design(2, 100, 100, seed, 0.8), None, 1, lambda message: None).theta
    draws = model.parameters.natural(theta[:, ::4].reshape(-1, len(truth)))
    return ((draws < list(truth.values())).sum(0) + random.uniform(size=len(truth))) / (len(draws) + 1)


def main(stocks=500):
    comparison, table = Comparison(), every(year=YEARS).assign(value=500.0)
    for title, changes in (("known rates", CHANGES), ("estimated rates", WITH_RATES)):
        model = stock(changes, survey=table, catch=table)
        with threadpool_limits(1):
            found = np.array([ranks(model, seed) for seed in range(stocks)])
        comparison.section(
            f"{stocks} simulated stocks with {title}: the p-value of uniform ranks, at 5% for all parameters together"
        )
        for name, each in zip(model.parameters.names, found.T, strict=True):
            comparison.within(name, stats.kstest(each, "uniform").pvalue, 0.05 / found.shape[1], 1)
        print(f"Central 90% intervals held the truth in {(abs(found - 0.5) < 0.45).mean():.1%} of cases.")
    comparison.finish()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
