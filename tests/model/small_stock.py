"""A small made-up stock to try options on, and its dynamics as plain loops."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize, stats

from instar.model.model import load_model
from instar.model.overrides import overridden

YEARS = range(2001, 2009)
EDGES = np.arange(30.0, 81, 5)
SIZES = EDGES[:-1] + 2.5
WEIGHT = 4e-6 * SIZES**2.7
GEAR = {"form": "logistic", "size_50": 50, "scale": 4}
SELECTIVITY = stats.logistic.cdf(SIZES, 50, 4)
RECRUITS = 1000 * np.eye(10)[0]
CRAB = [
    {"maturity": "immature", "shell": "new"},
    *({"maturity": "mature", "shell": s} for s in ("new", "old")),
]
BASE = {
    "format": 1,
    "years": {"first": 2001, "last": 2008},
    "population": {
        "sizes": {"first": 30, "width": 5, "count": 10},
        "weight": {"form": "power", "a": 4e-6, "b": 2.7},
        "natural_mortality": 0.2,
    },
    "seasons": [{"processes": ["fishing", "natural_mortality", "growth", "recruitment"]}],
    "growth": {
        "increment": {"form": "linear", "intercept": 12, "slope": -0.12},
        "spread": {"form": "normal", "sd": 3},
    },
    "recruitment": {"mean": 1000},
    "fleets": {"pots": {}},
}


def stock(changes=None, **tables):
    """The stock with some dotted keys changed. Tables go by their keyword."""
    return load_model(overridden(BASE, changes or {}, "model.toml"), tables)


def steps(*processes):
    return {"seasons.1.processes": list(processes)}


def every(**columns):
    return pd.MultiIndex.from_product(columns.values(), names=columns).to_frame(index=False)


def growth_matrix(increment=12 - 0.12 * SIZES, sd=3):
    matrix = np.zeros((10, 10))
    for start, end in product(range(10), repeat=2):
        if end >= start:
            below = stats.norm.cdf(EDGES[end : end + 2], (SIZES + increment)[start], sd)
            matrix[start, end] = (1 if end == 9 else below[1]) - (0 if end == start else below[0])
    return matrix


GROWTH = growth_matrix()


def settled(year, numbers, years=400):
    for _ in range(years):
        numbers = year(numbers)
    return numbers


def unfished(recruits=RECRUITS):
    return np.linalg.solve(np.eye(10) - np.exp(-0.2) * GROWTH.T, recruits)


class PlainLoops:
    """The documented steps, one area and category at a time. It takes the rates as given, with no cap."""

    def __init__(self, model, rates):
        self.grid, self.rates = model.grid, rates
        self.cells = list(product(*map(range, model.grid.shape[2:4])))

    def now(self, array):
        return np.broadcast_to(array, self.grid.shape + array.shape[5:])[self.time]

    def change(self, numbers, transition):
        after = numbers.copy()
        for area, category in self.cells:
            going = numbers[area, category] * self.now(transition.probability)[area, category]
            after[area, category] -= going
            after[area, transition.route[category]] += going
        return after

    def growth(self, numbers, step):
        growth, matures_at = self.rates.growth, self.rates.matures_at
        moulting = numbers * (1 if growth.moult_probability is None else self.now(growth.moult_probability))
        resting = numbers - moulting
        if matures_at == "size_before_moult":
            moulting = self.change(moulting, self.rates.maturation)
        for cell in self.cells:
            moulting[cell] = moulting[cell] @ self.now(growth.matrix)[cell]
        if matures_at == "size_after_moult":
            moulting = self.change(moulting, self.rates.maturation)
        after = np.zeros_like(numbers)
        for area, category in self.cells:
            for animals, route in ((moulting, growth.moulted_to), (resting, growth.unmoulted_to)):
                after[area, route[category] if route else category] += animals[area, category]
        return after

    def ageing(self, numbers, step):
        after = np.zeros_like(numbers)
        for age in range(10):
            after[..., min(age + 1, 9)] += numbers[..., age]
        return after

    def maturation(self, numbers, step):
        return self.change(numbers, self.rates.maturation)

    def transitions(self, numbers, step):
        for transition in self.rates.transitions:
            numbers = self.change(numbers, transition)
        return numbers

    def movement(self, numbers, step):
        after, movement = numbers.copy(), self.rates.movement
        for number, (origin, destination) in enumerate(movement.routes):
            going = numbers[origin] * self.now(movement.share[:, :, [number]])[origin]
            after[origin] -= going
            after[destination] += going
        return after

    def natural(self, step):
        return self.now(self.rates.natural_mortality) * self.now(self.rates.season_length) * step.share

    def natural_mortality(self, numbers, step):
        return numbers * np.exp(-self.natural(step))

    def recruitment(self, numbers, step):
        each, response = self.rates.recruitment, 1.0
        if each.relation is not None:
            spawning, virgin = self.spawned[-1 - each.lag], each.unfished_spawning[0, 0]
            groups = [np.equal(each.spawner_groups, own) for own in each.spawner_groups]
            relative = np.reshape([spawning[g].sum() / virgin[g].sum() for g in groups], (-1, 1, 1))
            response = np.ravel(each.relation.option().recruitment(relative)).reshape(-1, 1, 1)
        return numbers + response * self.now(each.mean) * self.now(each.multiplier) * self.now(each.split)

    def fish(self, numbers, step):
        kind, shares, given, wanted = step.option_name, {}, {}, {}
        for name, fleet in self.rates.fleets.items():
            if self.time[1] in fleet.seasons:
                total, kept = self.now(fleet.selectivity), self.now(fleet.retention)
                dead = total * (kept + (1 - kept) * self.now(fleet.discard_mortality))
                shares[name] = {"total": total, "retained": total * kept, "dead": dead}
                given[name] = 0 if fleet.rate is None else self.now(fleet.rate)
                if fleet.catch is not None and self.now(fleet.catch).any():
                    wanted[name] = self.now(fleet.catch)[:, 0, 0]

        def outcome(solved):
            own = dict(zip(wanted, solved.reshape(len(wanted), len(numbers), 1, 1), strict=True))
            rates = {name: given[name] + own.get(name, 0) for name in shares}
            dead, met = (sum(rates[n] * shares[n][part] for n in rates) for part in ("dead", "total"))
            z = {"fishing": 0, "instantaneous_fishing": met}.get(kind)
            z = dead + self.natural(step) if z is None else z
            exposure = -np.expm1(-(z + 1e-300)) / (z + 1e-300)
            errors = []
            for name, catch in wanted.items():
                fleet = self.rates.fleets[name]
                each = shares[name][fleet.catch_part] * (
                    1 if fleet.catch_in_numbers else self.now(self.rates.weight)
                )
                available = (numbers * exposure * each).sum((1, 2))
                if fleet.pool is not None:
                    pools = np.broadcast_to(fleet.pool, (*self.grid.shape[:2], *fleet.pool.shape[2:]))
                    available = pools[self.time][..., 0] @ available
                errors += list(own[name].ravel() - catch / np.where(catch > 0, available, 1))
            return errors, np.exp(-z) if kind == "mortality" else 1 - dead * exposure

        solved = np.zeros(len(wanted) * len(numbers))
        if wanted:
            solved = optimize.root(lambda rates: outcome(rates)[0], solved, tol=1e-13).x
        return numbers * outcome(solved)[1]

    def run(self, state):
        """Numbers at the start of every year."""
        numbers, starts = np.array(state.numbers), []
        self.spawned = [] if state.spawning is None else list(state.spawning[:-1][::-1])
        for year in range(len(self.grid.years)):
            starts.append(numbers)
            self.spawned.append(np.zeros((len(numbers), 1, 1)))
            for season in range(len(self.grid.seasons)):
                self.time, stretch = (year, season), self.rates.calendar.stretch_of(season)
                for point, step in enumerate([*stretch.steps, None]):
                    if point in stretch.spawning:
                        output = (numbers * self.now(self.rates.spawning_output)).sum((1, 2), keepdims=True)
                        self.spawned[-1] += output * stretch.spawning.count(point) / len(stretch.spawning)
                    if step is not None:
                        numbers = (self.fish if step.fishes else getattr(self, step.option_name))(
                            numbers, step
                        )
        return np.array(starts)
