"""A whole model as one pytree: from a vector of parameters to the population and the objective."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from instar.model import arrays as xp
from instar.model.arrays import Array, pytree, static
from instar.model.derived import Derived
from instar.model.equilibrium import Shape, unfished_state
from instar.model.history import History
from instar.model.observations import Term
from instar.model.observations.series import Series
from instar.model.parameters import DeviationDensity, Priors, Scales
from instar.model.population import run
from instar.model.processes import State
from instar.model.quantities.nodes import evaluate
from instar.model.rates import Rates
from instar.model.sections.ages import Lengths
from instar.model.sections.initial import Start

Component = tuple[str, str]
"""A part of the objective: its kind ("data", "deviations", "prior" or "penalty") and its name."""


@pytree
class Engine:
    """Every array in it is an argument of the compiled code, so any of them can change without compiling again.

    `rates`, `start`, `data`, `penalties` and `derived` hold nodes; `evaluate(tree, values)` makes arrays of those.
    """

    years: int = static()
    shape: Shape = static()
    scales: Scales
    rates: Rates
    start: Start
    spawning_target: Any
    """The unfished spawning output that mean recruitment is scaled to give, if that is how it was stated."""
    data: dict[str, Term]
    deviations: dict[str, DeviationDensity]
    priors: dict[str, Priors]
    penalties: dict[str, Any]
    cap_penalty: Array
    derived: Derived
    lengths: Lengths | None = None
    """Length at age, where classes are ages, for reports and for simulated samples."""

    def with_data(self, name: str, **changes: Array) -> "Engine":
        """The engine with arrays of one data set replaced, such as `observed` or `weight`."""
        return replace(self, data=self.data | {name: replace(self.data[name], **changes)})

    def term(self, name: str, values: Array) -> Term:
        """A data set with its nodes evaluated, joined by those with which it shares analytic values."""
        term = self.data[name]
        if isinstance(term, Series) and term.shares_with:
            term = replace(
                term, partners={other: cast(Series, self.data[other]) for other in term.shares_with}
            )
        return evaluate(term, values)

    def initial(self, values: Array) -> tuple[Rates, State]:
        """The rates of all years, and the state before the first."""
        rates, start, target = evaluate((self.rates, self.start, self.spawning_target), values)
        unfished_start = start.numbers is None and start.rates is None
        related = rates.recruitment.relation is not None
        crowded = rates.density_dependence is not None and rates.density_dependence.from_unfished
        if unfished_start or related or crowded or target is not None:
            rates, numbers, spawning = unfished_state(rates, self.shape)
            if target is not None:
                factor = target / spawning.sum()
                rates, numbers, spawning = rates.scaled(factor), numbers * factor[0, 0], spawning * factor
        if not unfished_start:
            numbers, spawning = start.state(rates.in_years(0), self.shape)
        earlier = (rates.recruitment.lag + 1, self.shape[0], 1, 1)
        return rates, State(numbers, xp.broadcast_to(spawning[0], earlier) if related else None)

    def run(self, theta: Array) -> "Run":
        values = self.scales(theta)
        return Run(self, theta, values, run(*self.initial(values), self.years))

    def objective(self, theta: Array) -> Array:
        return self.run(theta).objective()


@pytree
class Run:
    """An engine run at some parameters. `values` are those on their natural scale."""

    engine: Engine
    theta: Array
    values: Array
    history: History

    def term(self, name: str) -> Term:
        return self.engine.term(name, self.values)

    def lengths(self) -> Lengths | None:
        return evaluate(self.engine.lengths, self.values)

    def costs(self) -> dict[Component, Array]:
        """The terms of the objective, which is their sum: a negative log-likelihood plus priors and penalties."""
        engine, history, values = self.engine, self.history, self.values
        costs = {("data", name): self.term(name).cost(history) for name in engine.data}
        costs |= {("deviations", name): each.cost(values) for name, each in engine.deviations.items()}
        costs |= {("prior", name): each.cost(values) for name, each in engine.priors.items()}
        costs |= {
            ("penalty", name): evaluate(each, values).cost(history) for name, each in engine.penalties.items()
        }
        if allowed := [(xp.log(share) ** 2).sum() for share in history.allowed().values()]:
            costs["penalty", "exploitation cap"] = engine.cap_penalty * sum(allowed)
        if engine.scales.centring is not None:
            costs["penalty", "deviations that sum to zero"] = engine.scales.cost(self.theta)
        return costs

    def objective(self) -> Array:
        return sum((cost.sum() for cost in self.costs().values()), np.float64(0.0))

    def unfished_spawning(self) -> Array:
        rates = self.history.rates
        if rates.recruitment.unfished_spawning is not None:
            return rates.recruitment.unfished_spawning
        return unfished_state(rates, self.engine.shape)[2]

    def series(self) -> dict[str, Array]:
        """The reported quantities on axes (year, area); those with no year have one row."""
        series = evaluate(self.engine.derived, self.values).series(self.history, self.unfished_spawning())
        for name in sorted(self.engine.data):
            for (quantity, rows), found in self.term(name).derived(self.history).items():
                series[f"{quantity}[{name}, {rows}]" if rows else f"{quantity}[{name}]"] = found.reshape(1, 1)
        return series
